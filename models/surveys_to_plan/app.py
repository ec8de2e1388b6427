"""Run with ``ecoagents app models/surveys_to_plan/app.py``."""

import tempfile
from pathlib import Path

from model import fit_files, lose_small_meadows, write_synthetic_files

import ecoagents as eco

with tempfile.TemporaryDirectory() as folder:
    FIT = fit_files(*write_synthetic_files(Path(folder), meadows=30), sweeps=300, chains=2)


def future(*, lose_small: bool = False, rng: int | None = None) -> eco.Metacommunity:
    """One draw of the rates, from the last survey on."""
    model = FIT.model(rng=rng)
    if lose_small:
        lose_small_meadows(model)
    return model


page = eco.ModelPage(
    future,
    controls={"lose_small": [False, True]},
    about="A butterfly in 30 synthetic meadows, from its last survey on. Each seed draws other "
    "rates from a short fit, which is too rough to quote.",
)
