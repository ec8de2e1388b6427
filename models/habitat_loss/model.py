"""Which trophic levels go first as habitat is destroyed? The web and its rates are synthetic."""

from collections.abc import Callable
from typing import Any

import pandas as pd

import ecoagents as eco

WEB = eco.FoodWeb.from_links(
    [
        *[("grasshopper", "grass"), ("leafhopper", "grass"), ("caterpillar", "herb")],
        *[("spider", "grasshopper"), ("spider", "leafhopper"), ("wasp", "caterpillar")],
        *[("shrike", "spider"), ("shrike", "wasp")],
    ]
)


class Fragmented(eco.Metacommunity):
    """A closed lattice of meadows, of which the share `loss` is destroyed at random.

    All species have the same rates, so only their place in the web tells them apart.
    """

    def __init__(
        self, loss: float = 0.3, side: int = 20, dispersal: float = 0.2, rng: Any = None
    ) -> None:
        super().__init__(
            WEB,
            eco.lattice_patches(side, neighbours=8, torus=True),
            rates=eco.Rates(colonization=0, extinction=0.15),
            dispersal=dispersal,
            mainland=0,
            rng=rng,
        )
        for patch in self.random.sample(list(self.patches.values()), round(loss * side**2)):
            patch.destroy()

    def measure(self, result: eco.results.MetacommunityResult) -> pd.DataFrame:
        """By trophic level, the share of its species left, and of all patches they hold."""
        columns = {"surviving": result.final.any(), "occupancy": result.occupancy.mean()}
        return pd.DataFrame(columns).groupby(WEB.trophic_levels().astype(int)).mean()


def lose(share: float) -> Callable[[Fragmented], None]:
    """A scenario in which other meadows are destroyed in each replicate."""

    def scenario(model: Fragmented) -> None:
        meadows = list(model.patches.values())
        for patch in model.random.sample(meadows, round(share * len(meadows))):
            patch.destroy()

    return scenario


def outlook(replicates: int = 100, side: int = 20) -> eco.results.Forecast:
    """Each species' risk within 200 time units, as more of the meadows are lost."""
    scenarios = {f"{share:.0%} lost": lose(share) for share in (0.4, 0.5, 0.6, 0.7, 0.8, 0.9)}
    intact = Fragmented(loss=0, side=side)
    return eco.forecast(intact, horizon=200, scenarios=scenarios, replicates=replicates, rng=1)


if __name__ == "__main__":
    found = outlook()
    print(found.risk["estimate"].unstack()[list(WEB.species)].round(2))
    eco.plot_risk(found).savefig("habitat_loss.png", dpi=150)
