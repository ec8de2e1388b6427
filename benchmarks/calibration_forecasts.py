"""The coverage of forecasts, against their master equations."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import ecoagents as eco
from benchmarks.calibration_cases import NOTHING, Case, Rng, inside
from tests.forecasts.cases import single, three

LOSSES = {p: lambda model, p=p: model.patches[p].destroy() for p in "01234"}
ONE = {"2": LOSSES["2"]}


def covers(table: Any, truth: Any, prefix: str = "") -> Any:
    return inside(table[f"{prefix}low"], table[f"{prefix}high"], truth)


def cases() -> Iterator[Case]:
    case = partial(Case, flag=NOTHING)
    chain, scarce, rare = three(), single(1), single(2, n=8)
    exact = eco.forecast(chain, horizon=10, scenarios=LOSSES, method="exact")

    def trial(name: str, runs: int, rng: Rng) -> Any:
        table = getattr(
            eco.forecast(chain, horizon=10, scenarios=ONE, replicates=runs, rng=rng), name
        )
        return covers(table, getattr(exact, name).loc[table.index, "estimate"])

    setting = "a chain of three, {} runs"
    for name in ("risk", "differences", "survivor_differences"):
        yield case(f"`forecast`, {name}", setting.format(50), 100, partial(trial, name, 50))

    def risk(model: Any, truth: float, name: str, rng: Rng, **options: Any) -> Any:
        return covers(getattr(eco.forecast(model, rng=rng, **options), name), truth)

    few = partial(risk, scarce, 3.925605e-3, "risk", horizon=20, replicates=200)
    yield case("`forecast`, risk", "a risk of 0.004, 200 runs", 150, few)
    life = partial(risk, single(0.2, rescue=2), 19.09985, "lifetime", horizon=400, replicates=100)
    yield case("`forecast`, lifetime", "100 runs, which all end", 150, life)
    truth = eco.forecast(rare, horizon=5, method="exact").risk["estimate"].item()
    split = partial(risk, rare, truth, "risk", horizon=5, replicates=2000, method="splitting")
    yield case("`forecast`, splitting", f"a risk of {truth:.0e}, 200 paths", 100, split)

    models = [single(rate, n=6) for rate in np.geomspace(0.3, 0.9, 25)]
    risks = [eco.forecast(m, horizon=5, method="exact").risk["estimate"].item() for m in models]

    def uncertain(prefix: str, rng: Rng) -> Any:
        options = {"horizon": 5, "replicates": 2000, "draws": 20, "rng": rng}
        table = eco.forecast(lambda rng: models[rng.integers(25)], **options).risk
        return covers(table, np.mean(risks) if prefix else rng.choice(risks), prefix)

    name = "`forecast`, uncertain rates"
    yield case(name, "20 draws: the true rates' risk", 60, partial(uncertain, ""))
    yield case(name, "20 draws: the mean risk", 60, partial(uncertain, "sampling_"))

    values = -exact.survivor_differences["estimate"].to_numpy()

    def ranking(is_joint: bool, rng: Rng) -> Any:
        table = eco.patch_values(chain, horizon=10, replicates=200, rng=rng).table
        ranks = inside(table["best_rank"], table["worst_rank"], (-values).argsort().argsort() + 1)
        return ranks.all() if is_joint else covers(table, values)

    yield case("`patch_values`", "values, 200 runs", 100, partial(ranking, False))
    yield case("`patch_values`", "all five ranks at once", 100, partial(ranking, True), "≥ 95%")
