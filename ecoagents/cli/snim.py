"""`ecoagents snim`: individuals that compete for sites, from the original program's files."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecoagents.cli import options
from ecoagents.cli.groups import (
    FileInput,
    refuse_unused,
    with_groups,
)
from ecoagents.cli.printing import note, print_facts, print_json, print_table
from ecoagents.data.errors import InputError, warn

if TYPE_CHECKING:
    import pandas as pd

    from ecoagents.core.schedulers import Scheduler
    from ecoagents.snim.mean_field import FixedPoint, MeanField
    from ecoagents.snim.model import SNIM
    from ecoagents.snim.result import SNIMResult

_MANY_EVENTS = 1e10  # minutes of exact simulation


@with_groups
def command(
    saved: FileInput,
    cfg: Annotated[
        Path | None, typer.Argument(metavar="SIM.cfg", help="nEvals, iniCond, rndSeed and tau.")
    ] = None,
    par: Annotated[
        Path | None, typer.Argument(metavar="MODEL.par", help="The rates and the matrix omega.")
    ] = None,
    output: Annotated[
        Path | None, typer.Argument(metavar="OUT", help="For the counts, as snim writes them.")
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(
            help="Rejection (exact; the default), TauLeap (approximate, as the original, and "
            "faster in large habitats), NextReaction, Direct or FirstReaction."
        ),
    ] = None,
    tau: Annotated[
        float | None, typer.Option(help="Leap by this, in place of the file's tau.")
    ] = None,
    time: Annotated[float | None, typer.Option(help="In place of the file's nEvals.")] = None,
    burn_in: Annotated[float, typer.Option(help="Time to run before the record starts.")] = 0,
    record_interval: Annotated[float, typer.Option(help="The time between two records.")] = 1,
    mean_field: Annotated[
        bool, typer.Option("--mean-field", help="Add the mean-field solution and fixed point.")
    ] = False,
    gif: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write an animation of the abundances.")
    ] = None,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print only warnings and errors.")] = False,
    seed: Annotated[int | None, typer.Option(help="In place of the file's rndSeed.")] = None,
    json: options.Json = False,
    out: options.Out = None,
) -> None:
    """How common does each species of a network become?

    It takes the arguments of Saravia's snim program, and reads and writes the same files.
    """
    from ecoagents.data import checks
    from ecoagents.io.output import check_output_file, check_output_folder

    if cfg is not None and par is None:
        raise InputError("Give both files: ecoagents snim SIM.cfg MODEL.par OUT.")
    check_output_folder(out)
    for file in filter(None, (output, gif)):
        check_output_file(file, inputs=[cfg, par])
    if output and gif and output.resolve() == gif.resolve():
        raise InputError(f"OUT and --gif are both {gif}. Give each a file of its own.")
    model = _build(cfg, par, saved, scheduler, tau, rng=seed, record_interval=record_interval)
    time = checks.number(model._duration if time is None else time, "time")
    burn_in = checks.number(burn_in, "burn_in")
    _check_size(model, time, burn_in)
    smooth = model.mean_field(time=burn_in + time) if mean_field else None
    rest = model.fixed_point() if mean_field else None
    result = model.run(time=time, burn_in=burn_in, progress=False if quiet else None)

    if output is not None:
        result.write_out(output)
    if gif is not None:
        from ecoagents.plots.snim import animate_abundance

        animate_abundance(result, gif)
    if out is not None:
        _write(out, result, smooth, rest, [cfg, par])
    if json:
        print_json(_report(result, rest), result.provenance)
    elif not quiet:
        _print(model, result, rest, f"{par}, with {cfg}" if cfg else "the tutorial's example")
    for written in () if quiet else filter(None, (output, gif, out)):
        note(f"Wrote {written}")


def _build(
    cfg: Path | None,
    par: Path | None,
    saved: FileInput,
    scheduler: str | None,
    tau: float | None,
    **more: Any,
) -> "SNIM":
    from ecoagents.data.examples.snim import snim_tutorial
    from ecoagents.io.snim import read_cfg, read_par
    from ecoagents.snim.model import SNIM

    if cfg is None or par is None:
        refuse_unused("without the files SIM.cfg and MODEL.par", **saved.given)
        return SNIM(**snim_tutorial(), scheduler=_scheduler(scheduler, tau, 0.01), **more)
    settings, parameters = read_cfg(cfg, **saved.given), read_par(par, **saved.given)
    more["scheduler"] = _scheduler(scheduler, tau, settings.tau)
    return SNIM._from_settings(settings, parameters, (cfg, par), more)


def _scheduler(name: str | None, tau: float | None, file_tau: float | None) -> "Scheduler":
    from ecoagents.core.schedulers import Direct, FirstReaction, NextReaction, named
    from ecoagents.snim.schedulers import Rejection, TauLeap

    kinds = (Rejection, TauLeap, NextReaction, Direct, FirstReaction)
    kind = named(name or ("Rejection" if tau is None else "TauLeap"), kinds)
    if kind is not TauLeap:
        if tau is not None:
            raise InputError(f"{kind.__name__} is exact and takes no leaps: leave --tau out.")
        return kind()
    tau = file_tau if tau is None else tau
    if tau is None:
        raise InputError("TauLeap needs a tau. Add 'tau = 0.01' to the .cfg file, or give --tau.")
    return TauLeap(tau)


def _check_size(model: "SNIM", time: float, burn_in: float) -> None:
    from ecoagents.data import limits
    from ecoagents.snim.schedulers import TauLeap

    rows = int(min(time / model._record_interval, 1e30)) + 2
    cure = "Run for less time, or raise --record-interval."
    limits.check_limit(
        rows * (len(model.species) + 1), limits.TABLE_CELLS, "counts to record", cure
    )
    events = model._process.rates().sum() * (time + burn_in)
    if events > _MANY_EVENTS and not isinstance(model.scheduler, TauLeap):
        warn(
            f"At its first rates this run has {events:.0e} events, which an exact scheduler takes "
            "one by one. --scheduler TauLeap is approximate, and far faster in a large habitat."
        )


def _by_species(result: "SNIMResult", rest: "FixedPoint | None") -> "pd.DataFrame":
    import pandas as pd

    counts = result.abundance
    columns = {"mean": counts.mean(), "sd": counts.std(), "final": counts.iloc[-1]}
    return pd.DataFrame(columns if rest is None else {**columns, "fixed_point": rest.abundance})


def _report(result: "SNIMResult", rest: "FixedPoint | None") -> dict[str, Any]:
    report = {
        **result.summary(),
        **{name: getattr(result, name) for name in ("start", "time", "events", "habitat")},
        "species": _by_species(result, rest),
    }
    if rest is not None:
        pairs = [{"real": value.real, "imaginary": value.imag} for value in rest.eigenvalues]
        report["fixed_point"] = {"stable": rest.stable, "empty": rest.empty, "eigenvalues": pairs}
    return report


def _print(model: "SNIM", result: "SNIMResult", rest: "FixedPoint | None", source: str) -> None:
    from ecoagents.snim.schedulers import TauLeap

    summary, size = result.summary(), len(model.species)
    is_exact = not isinstance(model.scheduler, TauLeap)
    facts = {
        "Model": f"{source}: {size:,} species in {model.habitat:,} sites",
        "Scheduler": f"{model.scheduler!r}, " + ("exact" if is_exact else "approximate"),
        "Run": f"time {result.start:g} to {result.start + result.time:g}, {result.events:,} events",
        "Seed": model.seed,
        "Richness": f"{summary['richness']:.2f} on average, {summary['final_richness']:.0f} at the "
        f"end, with {len(result.realized_links):,} links among them",
        "Shannon": f"{summary['shannon']:.3f} on average",
        "Occupied": f"{summary['occupied']:.1%} of the sites on average",
    }
    if rest is not None:
        verdict = "stable" if rest.stable else "not stable"
        facts["Fixed point"] = f"{verdict}; largest real part {rest.eigenvalues[0].real:.3g}"
    print_facts(facts)
    table = _by_species(result, rest).sort_values("mean", ascending=False, kind="stable")
    print_table(table, digits=1, most=20)


def _write(
    out: Path,
    result: "SNIMResult",
    smooth: "MeanField | None",
    rest: "FixedPoint | None",
    inputs: list[Path | None],
) -> None:
    import pandas as pd

    from ecoagents.io.output import output_folder, write_table
    from ecoagents.plots import snim as plots
    from ecoagents.plots.style import save

    with output_folder(out, result.provenance, inputs=inputs) as folder:
        write_table(pd.concat([result.empty, result.abundance], axis=1), folder / "abundance.csv")
        write_table(result.to_frame(), folder / "long.csv", index=False)
        write_table(pd.concat([result.richness, result.shannon], axis=1), folder / "diversity.csv")
        write_table(_by_species(result, rest), folder / "species.csv")
        write_table(result.rank_abundance(), folder / "rank_abundance.csv")
        write_table(result.realized_links, folder / "realized_links.csv", index=False)
        if smooth is not None:
            write_table(
                pd.concat([smooth.empty, smooth.abundance], axis=1), folder / "mean_field.csv"
            )
        save(plots.plot_abundance(result, mean_field=smooth), folder / "abundance.png")
        save(plots.richness_and_shannon(result), folder / "diversity.png")
        save(plots.plot_rank_abundance(result), folder / "rank_abundance.png")
        save(plots.plot_realized_network(result), folder / "realized_network.png")
