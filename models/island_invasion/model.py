"""Four invaders on a synthetic island, in the manner of Doizy et al. (2018)."""

import numpy as np
import pandas as pd

import ecoagents as eco

# The sizes of the groups on Flat Holm. Who eats whom is drawn at random.
SIZES = {"bird": 23, "reptile": 2, "invertebrate": 133, "plant": 68, "fungus": 1}
PREDATORY, UNSTUDIED = 20, 10  # invertebrates that eat others, and that have no food on record


def members(group: str) -> list[str]:
    """The names of a group's species."""
    return [f"{group} {number + 1}" for number in range(SIZES[group])]


def synthetic_island(rng: int = 1) -> eco.FoodWeb:
    """A web of 227 species, in which insects are specialists and vertebrates generalists."""
    random = np.random.default_rng(rng)
    plants, invertebrates = members("plant"), members("invertebrate")
    predatory, grazing = invertebrates[:PREDATORY], invertebrates[PREDATORY:-UNSTUDIED]

    def some(names: list[str], fewest: int, most: int) -> list[str]:
        return random.choice(names, random.integers(fewest, most + 1), replace=False).tolist()

    diets = {name: some(plants, 1, 4) for name in grazing}
    diets |= {name: some(grazing, 3, 10) for name in predatory}
    diets |= {name: some(invertebrates, 30, 60) for name in members("reptile")}
    diets |= {name: some(invertebrates, 5, 60) + some(plants, 0, 25) for name in members("bird")}
    for name in members("bird")[:3]:
        diets[name] += members("reptile") + members("fungus")
    groups = {name: group for group in SIZES for name in members(group)}
    links = [(consumer, resource) for consumer, diet in diets.items() for resource in diet]
    return eco.FoodWeb(links, species=groups, traits={"group": groups}, source="synthetic island")


def invaders() -> dict[str, list[str]]:
    """A cat, a goat, a hedgehog, and a rat that eats a part of most groups."""
    small_food = members("invertebrate") + members("plant")
    return {
        "cat": ["bird", "reptile"],
        "goat": ["plant", "fungus"],
        "hedgehog": ["invertebrate"],
        "rat": [*members("bird")[:16], "reptile", *small_food[::3]],
    }


def study(
    stable: int = 300, sensitivity_draws: int | None = None, rng: int = 1
) -> eco.results.ResolutionComparison:
    """The impacts on the 227 species, and on their five groups."""
    return eco.compare_resolutions(
        synthetic_island(),
        invaders(),
        turnover="group",
        switching=0.8,
        stable=stable,
        sensitivity_draws=sensitivity_draws,
        rng=rng,
        progress=None,
    )


def false_winners(impact: eco.results.InvasionImpact) -> pd.Series:
    """The goat's median impact on invertebrates with and without food on record."""
    goat = impact.median.loc[members("invertebrate"), "goat"]
    unstudied = goat.index.isin(impact.assumed_producers)
    return goat.groupby(np.where(unstudied, "no food listed", "food listed")).median()


if __name__ == "__main__":
    comparison = study()
    print(comparison.full, comparison.table.round(3).to_string(index=False), sep="\n\n")
    print("\nThe goat's impact on invertebrates:")
    print(false_winners(comparison.full).round(3).to_string())
