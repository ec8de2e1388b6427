"""How many species of a pool persist, as interactions and immigration become more common?"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

import ecoagents as eco

CONNECTANCE = (0.0, 0.05, 0.1, 0.2, 0.3, 0.45)
IMMIGRATION = (1e-5, 1e-4, 3e-4, 1e-3)


class RandomCommunity(eco.SNIM):
    """A pool of species with random growth rates and links, which start equally common."""

    def __init__(
        self,
        *,
        connectance: float = 0.1,
        immigration: float = 1e-4,
        pool: int = 50,
        habitat: int = 5000,
        rng: int | np.random.Generator | None = None,
    ) -> None:
        super().__init__(
            eco.random_omega(pool, connectance, rng=rng),
            immigration=immigration,
            death=1,
            habitat=habitat,
            initial=habitat // (2 * pool),
            rng=rng,
        )


def measure(rng: np.random.Generator, connectance: float, immigration: float) -> dict[str, float]:
    """The diversity of one new community, once its start is forgotten."""
    model = RandomCommunity(connectance=connectance, immigration=immigration, rng=rng)
    return model.run(time=100, burn_in=200).summary()


def sweep(
    *,
    connectance: Sequence[float] = CONNECTANCE,
    immigration: Sequence[float] = IMMIGRATION,
    replicates: int = 20,
    workers: int | None = None,
    rng: int = 1,
) -> pd.DataFrame:
    """Mean richness and its standard error over random communities, at each pair of values."""
    grid = {"connectance": connectance, "immigration": immigration}
    runs = eco.Experiment(measure, grid=grid, replicates=replicates, rng=rng).run(workers=workers)
    return runs.groupby(["connectance", "immigration"])["richness"].agg(["mean", "sem"])


if __name__ == "__main__":
    cells = sweep().apply(lambda row: f"{row['mean']:.1f} ± {row['sem']:.1f}", axis=1)
    print("Species present, of a pool of 50 (mean ± standard error)\n")
    print(cells.unstack().to_string())
