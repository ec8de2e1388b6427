"""`ecoagents experiment`."""

import contextlib
from pathlib import Path
from typing import Annotated, Any

import typer

from ecoagents.cli import options
from ecoagents.cli.printing import note, print_facts, print_table
from ecoagents.data.errors import InputError


def command(
    file: Annotated[
        Path | None, typer.Argument(help="An experiment in TOML. Left out, a built-in example.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Keep the runs here. A second call resumes, or adds to them."
        ),
    ] = None,
    replicates: Annotated[int | None, typer.Option(help="In place of the file's.")] = None,
    workers: options.Workers = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="In place of the file's.")] = None,
    json: options.Json = False,
) -> None:
    """Sweep a model over a grid of parameters, with replicates. It exits with 1 if a run failed."""
    from ecoagents.data import examples
    from ecoagents.experiments.experiment import Experiment
    from ecoagents.experiments.summaries import summarize
    from ecoagents.io import output

    if cluster is not None and workers is not None:
        raise InputError("Give --workers or --cluster, but not both.")
    example = Path(examples.__file__).with_name("areas.toml")
    experiment = Experiment.from_file(file or example, replicates=replicates, rng=seed)
    with contextlib.nullcontext() if cluster is None else _client(cluster) as executor:
        try:
            table = experiment.run(out=out, workers=workers, executor=executor)
        except KeyboardInterrupt:
            if out is not None:
                note(f"Stopped. The runs so far are in {out}, and the same command resumes.")
            raise
    means, failed = summarize(table), len(experiment.failures)
    if out is not None:
        from ecoagents.plots.experiments import plot_experiment
        from ecoagents.plots.style import save

        for name, frame in (("results.csv", table), ("summary.csv", means)):
            with output.atomic_file(out / name, inputs=[file]) as draft:
                output.write_table(frame, draft, index=False)
        with output.atomic_file(out / "summary.png") as draft:
            save(plot_experiment(table), draft)
        note(f"Wrote {out}")
    manifest = table.attrs["manifest"]
    if json:
        print(
            output.to_json(
                {"seed": experiment.seed, "failed": failed, "summary": means, "manifest": manifest}
            )
        )
    else:
        runs = f"{manifest['points']:,} points × {experiment.replicates:,} replicates"
        print_facts(
            {
                "Experiment": file or f"built in; copy {example} to make your own",
                "Runs": runs + (f"; {failed:,} failed" if failed else ""),
                "Seed": experiment.seed,
                "Intervals": "95%, over the replicates",
            }
        )
        order = {name: i for i, name in enumerate(means["measure"].unique())}
        shown = means.sort_values("measure", key=lambda names: names.map(order), kind="stable")
        keys = list(means.columns[: means.columns.get_loc("measure")])
        shown = shown.astype(dict.fromkeys(keys, str)).set_index("measure")
        print_table(shown, most=max(40, min(manifest["points"], 200)))
    if failed:
        raise typer.Exit(1)


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--cluster needs Dask. In the ecoagents folder, run: pip install '.[cluster]'"
        ) from None
    try:
        return Client(address, timeout="10s", set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
