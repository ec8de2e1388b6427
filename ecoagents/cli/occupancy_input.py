"""What `seno` and `metacommunity` share: their rates, schedulers and lengths of run."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecoagents.cli.web_input import WebInput
from ecoagents.data.errors import InputError

if TYPE_CHECKING:
    from ecoagents.data.food_web import FoodWeb

RatesFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="Columns species, colonization, extinction. Else allometric."
    ),
]
EffectsFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="With --rates: columns actor, victim, effect.")
]
NeedsFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Extensions: columns species, kind, needs.")
]
AreaScale = Annotated[float | None, typer.Option(help="Multiplies areas, for allometric rates.")]
Events = Annotated[float | None, typer.Option(metavar="N", help="Run for so many events.")]
Time = Annotated[float | None, typer.Option(help="Run for so long.")]
BurnIn = Annotated[
    float | None, typer.Option(help="In the unit of the run. [default: a tenth of it]")
]
SchedulerName = Annotated[
    str | None, typer.Option(help="NextReaction (the default), Direct or FirstReaction.")
]


def model_options(
    source: WebInput,
    web: "FoodWeb",
    rates: Path | None,
    effects: Path | None,
    needs: Path | None,
    scheduler: str | None,
) -> dict[str, Any]:
    """The arguments `rates`, `needs` and `scheduler` of a model."""
    from ecoagents.core import schedulers
    from ecoagents.io.rates import read_needs, read_rates

    if effects is not None and rates is None:
        raise InputError("--effects goes with --rates, which gives colonization and extinction.")
    kinds = schedulers.NextReaction, schedulers.Direct, schedulers.FirstReaction
    return {
        "rates": rates and read_rates(rates, web, effects=effects, **source.file_options),
        "needs": needs and read_needs(needs, web, **source.file_options),
        "scheduler": schedulers.named(scheduler or "NextReaction", kinds)(),
    }


def run_options(events: float | None, time: float | None, burn_in: float | None) -> dict[str, Any]:
    """The arguments of `run`."""
    if events is not None and time is not None:
        raise InputError("Give --events or --time, but not both.")
    if burn_in is None:
        burn_in = (events or 0) // 10 if time is None else time / 10
    return {"events": events, "time": time, "burn_in": burn_in, "progress": None}


def rate_facts(inputs: Any, rates: Path | None) -> dict[str, object]:
    """The line of a summary that says where the rates came from."""
    if rates is not None:
        return {"Rates": f"from {rates}"}
    return {
        "Rates": f"allometric, with body size from {inputs['rates']['body_size']}. "
        "They illustrate the method, and are no estimate for your system."
    }


def run_facts(result: Any) -> dict[str, object]:
    """The lines of a summary that describe a run."""
    early = f"; ended early, as {result.stop_reason}" if result.stop_reason else ""
    length = f"{result.events:,} events in {result.time:,.6g} time units"
    error = "" if math.isnan(result.richness_error) else f" ± {result.richness_error:.2g}"
    return {
        "Run": f"{length}, after a burn-in of {result.start:,.6g}{early}",
        "Seed": result.provenance.seed,
        "Richness": f"{result.richness:.3f}{error} species in a patch, on average",
    }


def run_fields(result: Any) -> dict[str, object]:
    """The same for JSON."""
    names = ("richness", "richness_error", "events", "time", "stop_reason", "caution")
    return {name: getattr(result, name) for name in names}
