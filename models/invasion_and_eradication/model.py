"""Rats reach an island, and are eradicated. All species and rates are synthetic."""

import numpy as np
import pandas as pd

import ecoagents as eco

DIETS = {
    "beetle": ["tussock", "shrub"],
    "moth": ["shrub"],
    "skink": ["beetle", "moth"],
    "wren": ["beetle", "moth"],
    "falcon": ["wren", "skink"],
    "rat": ["tussock", "shrub", "beetle", "skink", "wren"],
}
WEB = eco.FoodWeb.from_links([(eater, food) for eater, diet in DIETS.items() for food in diet])
RATES = eco.Rates(
    colonization=dict.fromkeys(WEB.species, 0.5) | {"skink": 0.02, "wren": 0.15, "falcon": 0.3},
    extinction=0.01,
    consumer_effect=0.005,
)


class Rat(eco.Species):
    """It raids nests, and does little to plants."""

    def effect_on(self, other: eco.Species, patch: eco.Patch) -> float:
        return 0.6 if other.name in ("skink", "wren") else super().effect_on(other, patch)


class Island(eco.SENO):
    """Rats can arrive from the time `arrival`, and are gone for good at `eradication`."""

    species_class = {"rat": Rat}

    def __init__(
        self,
        arrival: float = 20,
        eradication: float | None = 60,
        rng: int | np.random.Generator | None = None,
    ) -> None:
        super().__init__(WEB, rates=RATES, rng=rng)
        self.species["rat"].arrive_from(arrival)
        if eradication is not None:
            self.schedule_event(self.species["rat"].eradicate, at=eradication)


def survey(rng: np.random.Generator, eradication: float | None) -> pd.DataFrame:
    """Who is on one island, every five years."""
    island, seen = Island(eradication=eradication, rng=rng), {}
    for year in range(0, 125, 5):
        island.run_until(year)
        seen[year] = {
            name: island.species[name].occupies() for name in ("rat", "wren", "skink", "falcon")
        }
    return pd.DataFrame.from_dict(seen, orient="index").rename_axis("year")


def study(replicates: int = 400, workers: int | None = None) -> pd.DataFrame:
    """Many islands, with and without the eradication."""
    grid = {"eradication": {"never": None, "in year 60": 60}}
    return eco.Experiment(survey, grid=grid, replicates=replicates, rng=1).run(workers=workers)


if __name__ == "__main__":
    table = study()
    means = table.drop(columns=["replicate", "seed"]).groupby(["year", "eradication"]).mean()
    print(means.loc[[15, 55, 80, 120]].round(2))
    eco.plot_experiment(table).savefig("invasion_and_eradication.png", dpi=150)
