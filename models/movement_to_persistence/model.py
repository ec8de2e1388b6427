"""From observed movements to the persistence of a species, under each way of building a network."""

import numpy as np
import pandas as pd

import ecoagents as eco

SPECIES = "marsh snail"
HORIZON = 100


def fit_networks(
    patches: eco.PatchNetwork, movements: pd.DataFrame, *, rng: int = 1
) -> dict[str, eco.results.ConnectivityFit]:
    """The five constructions of Fletcher et al. (2011), by name."""
    constructions = [
        eco.MaxDistance(),
        eco.TheoreticalKernel(),
        eco.EmpiricalKernel(),
        eco.LatentSpace(chains=2),
        eco.SenderReceiver(chains=2),
    ]
    return {each.name: each.fit(patches, movements, rng=rng) for each in constructions}


class Metapopulation(eco.Metacommunity):
    """One species without a mainland, which starts in every patch."""

    def __init__(
        self,
        patches: eco.PatchNetwork,
        *,
        dispersal: float = 0.4,
        rng: int | np.random.Generator | None = None,
    ) -> None:
        super().__init__(
            eco.FoodWeb.from_links([], species=[SPECIES]),
            patches,
            rates=eco.Rates(colonization=0, extinction=1),
            dispersal=dispersal,
            mainland=0,
            initial=[SPECIES],
            rng=rng,
        )


def study(
    patches: eco.PatchNetwork, movements: pd.DataFrame, *, replicates: int = 50, rng: int = 1
) -> pd.DataFrame:
    """For each network: two formulas for persistence, and what the simulated species does."""
    fits = fit_networks(patches, movements, rng=rng)

    def measure(network: str, rng: np.random.Generator) -> dict[str, float]:
        if network == "observed":
            weights = movements > 0
        elif isinstance(fit := fits[network], eco.results.PosteriorFit):
            weights = fit.draw(rng.integers(len(fit.draws)))  # each run has its own draw
        else:
            weights = fit.probabilities
        result = Metapopulation(patches.with_weights(weights), rng=rng).run(time=HORIZON)
        return {
            "occupancy": result.occupancy[SPECIES].mean(),
            "survival": float(result.final[SPECIES].any()),
        }

    grid = {"network": ["observed", *fits]}
    runs = eco.Experiment(measure, grid=grid, replicates=replicates, rng=rng).run()
    simulated = runs.groupby("network")[["occupancy", "survival"]].mean()
    formulas = eco.compare_networks(patches, movements, fits).measures
    return formulas[["connectance", "capacity", "log10_lifetime"]].join(simulated)


if __name__ == "__main__":
    print(study(*eco.examples.synthetic_movements()).round(2).to_string())
