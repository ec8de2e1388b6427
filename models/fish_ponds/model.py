"""Did stocked fish drive newts out of the ponds, and would removing them help?"""

import numpy as np
import pandas as pd

import ecoagents as eco


class WithFish(eco.Rule):
    """Sorts ponds by whether they held fish when the interval began."""

    def classify(self, ponds: eco.PondState) -> pd.Series:
        return ponds.community["fish"].map({0: "no fish", 1: "fish"})


RULES = {
    "fish": WithFish(),
    "canopy": eco.ByTrait("canopy"),
    "isolation": eco.ByIsolation([250]),
    "null": eco.AtRandom(2),
}


def synthetic_surveys(ponds: int = 60, rng: int = 2) -> eco.Surveys:
    """Four invented surveys. Newts suffer from fish; fish and toads come and go by chance."""
    random = np.random.default_rng(rng)
    names = [f"pond {number + 1}" for number in range(ponds)]
    sites = pd.DataFrame(random.uniform(0, 2000, (ponds, 2)).round(), names, ["x", "y"])
    sites["canopy"] = random.choice(["open", "closed"], ponds)
    held = pd.DataFrame(random.random((ponds, 3)) < 0.5, names, ["fish", "newt", "toad"])
    frames = {}
    for year in (2005, 2010, 2015, 2020):
        frames[year] = held
        gain = pd.DataFrame({"fish": 0.15, "newt": np.where(held["fish"], 0.1, 0.6)}, names)
        loss = pd.DataFrame({"fish": 0.1, "newt": np.where(held["fish"], 0.7, 0.1)}, names)
        gain["toad"] = loss["toad"] = 0.25
        held = held ^ (random.random(held.shape) < loss.where(held, gain))
    return eco.Surveys.from_frames(frames, sites=sites)


class FishPonds(eco.PondModel):
    """The ponds under the fish rule, with the fish removed for good after the last survey."""

    def __init__(self, *, remove_fish: bool = False, rng: int | None = None) -> None:
        surveys = synthetic_surveys()
        super().__init__(surveys, WithFish(), rng=rng)
        if remove_fish:
            self.schedule_event(self.species["fish"].eradicate, at=len(surveys.names) - 1)


def newt_outlook(*, remove_fish: bool, replicates: int = 20) -> float:
    """The mean share of ponds with newts, four steps (twenty years) after the last survey."""
    start = FishPonds(remove_fish=remove_fish)
    models = (start.copy(rng=seed) for seed in range(replicates))
    return float(np.mean([model.run(time=7).occupancy["newt"].iloc[-1] for model in models]))


def main() -> None:
    comparison = eco.compare_rules(synthetic_surveys(), RULES, rng=1)
    print("Leave-one-out mistakes", comparison.leave_one_out.round(1), sep="\n", end="\n\n")
    print(comparison.conclusion, end="\n\n")
    for remove_fish, label in ((False, "as things are"), (True, "without fish")):
        print(f"Ponds with newts in 2040, {label}: {newt_outlook(remove_fish=remove_fish):.0%}")


if __name__ == "__main__":
    main()
