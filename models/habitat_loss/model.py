"""Which trophic levels go first as habitat is destroyed? The web and its rates are synthetic."""

from pathlib import Path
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


if __name__ == "__main__":
    table = eco.Experiment.from_file(Path(__file__).with_name("experiment.toml")).run()
    print(table.pivot_table("surviving", "loss", "trophic_level").round(2))
    eco.plot_experiment(table).savefig("habitat_loss.png", dpi=150)
