"""Canopies close over ponds, fish arrive and droughts dry them out. Which amphibians lose?"""

import numpy as np
import pandas as pd

import ecoagents as eco

# Invented rates, for each year.
RATES = eco.Rates(
    colonization=0,
    extinction={"chorus frog": 0.05, "wood frog": 0.05, "green frog": 0.05, "fish": 0.01},
)
DISPERSAL = {"chorus frog": 0.25, "wood frog": 0.25, "green frog": 0.25, "fish": 0.02}


def drying(pond: "Pond") -> float:
    """Shallow ponds dry often, and deep ones only in a drought."""
    is_drought = pond.model.weather == "drought"
    return (3 if is_drought else 0.1) if pond.traits["shallow"] else 0.15 * is_drought


class Pond(eco.Patch):
    canopy = eco.State(
        "open", {("open", "closed"): 1 / 40, ("closed", "open"): lambda pond: pond.model.cutting}
    )
    water = eco.State("wet", {("wet", "dry"): drying, ("dry", "wet"): 2})


class Fish(eco.Species):
    def can_live_in(self, patch: Pond) -> bool:
        return patch.water == "wet"


class WoodFrog(eco.Species):
    """Its adults outlast a dry spell. It shuns fish, and doesn't mind shade."""

    def settling_chance(self, patch: Pond) -> float:
        return 0.1 if patch.holds("fish") else 1

    def extinction_rate(self, patch: Pond) -> float:
        return super().extinction_rate(patch) + 0.5 * patch.holds("fish")


class ChorusFrog(WoodFrog):
    """The same, but its tadpoles need sun."""

    def can_live_in(self, patch: Pond) -> bool:
        return patch.canopy == "open"


class GreenFrog(eco.Species):
    """Its tadpoles overwinter, so a dry spell ends a population. Fish leave them alone."""

    can_live_in = Fish.can_live_in


def synthetic_ponds(count: int = 40) -> eco.PatchNetwork:
    """Scattered ponds, of which two in three are shallow."""
    table = eco.random_patches(count, rng=1).table[["x", "y"]]
    table["shallow"] = np.arange(count) % 3 > 0
    return eco.PatchNetwork(table).with_kernel(eco.ExponentialKernel(0.7))


class Reserve(eco.Metacommunity):
    """Abandoned farmland. `cutting` is how often a closed canopy is opened again, each year."""

    patch_class = Pond
    species_class = {
        "chorus frog": ChorusFrog,
        "wood frog": WoodFrog,
        "green frog": GreenFrog,
        "fish": Fish,
    }
    weather = eco.State("usual", {("usual", "drought"): 1 / 7, ("drought", "usual"): 1})

    def __init__(
        self, *, cutting: float = 0.0, rng: int | np.random.Generator | None = None
    ) -> None:
        options = {"rates": RATES, "dispersal": DISPERSAL, "mainland": 0, "initial": 0.5}
        super().__init__(None, synthetic_ponds(), **options, rng=rng)
        self.cutting = cutting


def after_sixty_years(cutting: float, rng: np.random.Generator) -> dict[str, float]:
    model = Reserve(cutting=cutting, rng=rng)
    return model.run(time=60).final.mean().to_dict()


def study(replicates: int = 100, workers: int | None = None) -> pd.DataFrame:
    grid = {"cutting": [0, 1 / 50, 1 / 10]}
    experiment = eco.Experiment(after_sixty_years, grid=grid, replicates=replicates, rng=1)
    return experiment.run(workers=workers)


if __name__ == "__main__":
    print("The share of ponds held after sixty years")
    print(eco.summarize(study()).round(2).to_string())
