"""`ecoagents seno`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ecoagents.cli import occupancy_input as shared
from ecoagents.cli import options
from ecoagents.cli.groups import (
    refuse_unused,
    with_groups,
)
from ecoagents.cli.printing import note, print_facts, print_json, print_table, saving
from ecoagents.cli.web_input import WebInput, web_facts
from ecoagents.data.errors import InputError


@with_groups
def command(
    source: WebInput,
    rates: shared.RatesFile = None,
    effects: shared.EffectsFile = None,
    needs: shared.NeedsFile = None,
    area: Annotated[float | None, typer.Option(help="For allometric rates. [default: 25]")] = None,
    area_scale: shared.AreaScale = None,
    events: shared.Events = None,
    time: shared.Time = None,
    burn_in: shared.BurnIn = None,
    scheduler: shared.SchedulerName = None,
    history: Annotated[
        bool, typer.Option("--history", help="With --out: list every change.")
    ] = False,
    exact: Annotated[bool, typer.Option("--exact", help="Solve the master equation.")] = False,
    report: Annotated[
        bool, typer.Option("--report", help="With --out: every analysis of the paper, and a page.")
    ] = False,
    workers: options.Workers = None,
    seed: options.Seed = None,
    json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Which species of a web are in a patch, and how often?

    A run has a million events, unless --events or --time says otherwise.
    """
    from ecoagents.data import examples
    from ecoagents.io import output
    from ecoagents.seno.single_patch import SENO

    if (report or history) and out is None:
        raise InputError(f"--{'report' if report else 'history'} needs a folder: add --out DIR.")
    if report or exact:
        refuse_unused(
            "with --report or --exact", time=time, burn_in=burn_in, history=history or None
        )
    if not report:
        refuse_unused("without --report", workers=workers)
    if exact and not report:
        refuse_unused("with --exact", events=events, scheduler=scheduler)
    output.check_output_folder(out)
    web = source.read(examples.lafferty_dunne)
    settings = shared.model_options(source, web, rates, effects, needs, scheduler)
    model = SENO(web, area=area, area_scale=area_scale, rng=seed, **settings)
    facts = web_facts(source, web) | shared.rate_facts(model._inputs(), rates)
    if rates is None:
        facts["Area"] = f"{model.patch.area:g}"
    task: Any
    if report:
        task = _Report(model, events, exact, workers, source.file.name if source.file else "")
    elif exact:
        task = _Solution(model)
    else:
        length = 1_000_000 if events is None and time is None else events
        task = _Run(model, history=history, **shared.run_options(length, time, burn_in))
    if out is not None:
        inputs = [*source.paths, rates, effects, needs]
        with saving(out, task.result.provenance, inputs) as folder:
            task.write(folder)
        if report:
            note(f"Open {out / 'report.html'} in a browser.")
    if json:
        print_json({**task.fields, **dict(task.table.items())}, task.result.provenance)
    else:
        print_facts(facts | task.facts)
        print_table(task.table)


class _Solution:
    def __init__(self, model: Any) -> None:
        self.model, self.result = model, model.exact()
        self.table = model.web.trophic_levels().to_frame().join(self.result.occupancy)
        names = ("richness", "states", "residual")
        self.fields = {name: getattr(self.result, name) for name in names}
        self.facts: dict[str, object] = {
            "Solved": f"exactly, over {self.result.states:,} states",
            "Richness": f"{self.result.richness:.4f} species in a patch, on average",
        }

    def write(self, folder: Path) -> None:
        from ecoagents.io.output import write_table
        from ecoagents.plots import style, webs

        numbered = self.table.assign(number=range(1, len(self.table) + 1))
        write_table(numbered, folder / "occupancy.csv")
        style.save(webs.plot_web(self.model.web, self.result.occupancy), folder / "web.png")


class _Run(_Solution):
    def __init__(self, model: Any, **request: Any) -> None:
        self.model, self.result = model, model.run(**request)
        columns = [self.result.occupancy, self.result.standard_error]
        self.table = model.web.trophic_levels().to_frame().join(columns)
        self.fields = {**shared.run_fields(self.result), "losses": self.result.losses}
        losses = self.result.losses.sum()
        shares = [f"{count / losses.sum():.0%} {cause}" for cause, count in losses.items() if count]
        self.facts = shared.run_facts(self.result) | {"Losses": ", ".join(shares) or "none"}

    def write(self, folder: Path) -> None:
        from ecoagents.io.output import write_table
        from ecoagents.plots import seno, style
        from ecoagents.seno.analyses.estimates import record

        super().write(folder)
        write_table(self.result.losses, folder / "losses.csv")
        style.save(seno.occupancy_bars(self.result, None), folder / "occupancy.png")
        shown, changes = self.result, min(2000, max(250, 6 * len(self.table)))
        if shown.history is None:  # the timeline shows the stretch that follows the run
            shown = record(self.model, changes, history=True)
        else:
            write_table(shown.history, folder / "history.csv", index=False)
        style.save(seno.plot_timeline(shown, changes=changes), folder / "timeline.png")


class _Report:
    def __init__(
        self, model: Any, events: Any, exact: bool, workers: int | None, title: str
    ) -> None:
        from ecoagents.seno.analyses.report import seno_report

        length: Any = {} if events is None else {"events": events}
        method = "exact" if exact else "auto"
        self.result = seno_report(model, method=method, workers=workers, progress=None, **length)
        self.title, self.table = title, self.result.species
        summary = self.result.summary()
        self.fields = {"method": self.result.method, **summary}
        self.facts = {"Method": self.result.method, "Seed": model.seed} | {
            name.replace("_", " ").capitalize(): f"{value:.4g}"
            for name, value in summary.items()
            if ":" not in name
        }
        for order, found in self.result.robustness.items():
            sampled = f"{found.r50:.3f} ± {found.standard_error:.3f}, from sampled sequences"
            self.facts[f"R50, {order.replace('_', ' ')}"] = sampled

    def write(self, folder: Path) -> None:
        from ecoagents.plots.seno_report import fill_folder

        fill_folder(self.result, folder, self.title)
