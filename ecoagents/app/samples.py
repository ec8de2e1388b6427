"""The named examples. Each is a few sample files, which are read just as uploads are."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import pandas as pd

import ecoagents as eco
from ecoagents.app.data import KINDS, Source, slot
from ecoagents.app.uploads import written
from ecoagents.app.visitor import kept


@dataclass(frozen=True)
class Example:
    """`tables` gives its files by their kind, and `settings` the controls that suit it."""

    name: str
    title: str
    story: str
    page: str
    tables: Callable[[], dict[str, pd.DataFrame]]
    settings: Mapping[str, object] = field(default_factory=dict)

    def file(self, kind: str) -> dict[str, bytes]:
        """One of its files, by name."""
        text = self.tables()[kind].to_csv(index=False, float_format="%g")
        return {f"{self.name}_{kind}.csv": text.encode()}

    def files(self) -> dict[str, bytes]:
        """All its files, by name."""
        return {name: text for kind in self.tables() for name, text in self.file(kind).items()}

    def load(self) -> None:
        """Make it the visitor's data, in place of any files about the same things."""
        own = set(self.tables())
        for name, kind in KINDS.items():
            if name in own:
                slot(name).set(Source(written(self.file(name)), is_sample=True))
            elif own & {kind.part_of, *kind.about}:
                slot(name).set(None)
        for key, value in self.settings.items():
            kept(key, object()).set(value)


def _links(diets: Mapping[str, str]) -> pd.DataFrame:
    links = [(eater, food) for eater, diet in diets.items() for food in diet.split()]
    return pd.DataFrame(links, columns=["consumer", "resource"])


def _island() -> dict[str, pd.DataFrame]:
    diets = {"beetle": "tussock shrub", "moth": "shrub", "skink": "beetle moth"}
    diets |= {"wren": "beetle moth", "falcon": "wren skink"}
    diets |= {"rat": "tussock shrub beetle skink wren"}
    names = ["tussock", "shrub", *diets]
    arrivals = [0.5, 0.5, 0.5, 0.5, 0.05, 0.15, 0.3, 0.5]
    rates = pd.DataFrame({"species": names, "colonization": arrivals, "extinction": 0.01})
    raids = pd.DataFrame({"species": "rat", "victim": ["skink", "wren"], "effect": 0.6})
    traits = pd.DataFrame({"species": names, "life_span": [5, 20, 0.5, 0.2, 8, 3, 12, 1]})
    return {"web": _links(diets), "traits": traits, "rates": pd.concat([rates, raids])}


def _meadows() -> dict[str, pd.DataFrame]:
    diets = {"grasshopper": "grass", "leafhopper": "grass", "caterpillar": "herb"}
    diets |= {"spider": "grasshopper leafhopper", "wasp": "caterpillar", "shrike": "spider wasp"}
    names = ["grass", "herb", *diets]
    losses = [0.05, 0.1, 0.1, 0.15, 0.15, 0.2, 0.2, 0.25]
    rates = pd.DataFrame({"species": names, "colonization": 0.2, "extinction": losses})
    meadows = eco.clustered_patches(60, clusters=5, spread=0.9, area=4, area_spread=0.5, rng=3)
    patches = meadows.table.round(2).reset_index()
    patches["patch"] = "meadow " + patches["patch"]
    return {"web": _links(diets), "rates": rates, "patches": patches}


def _ponds() -> dict[str, pd.DataFrame]:
    surveys = eco.examples.synthetic_visits()
    sites = surveys.sites.reset_index()
    visits = surveys.to_records(visits=True).rename(columns={"survey": "year"})
    return {"surveys": visits, "sites": sites}


def _wetlands() -> dict[str, pd.DataFrame]:
    patches, moves = eco.examples.synthetic_movements()
    counts = moves.rename_axis(index="from", columns=None).reset_index()
    return {"patches": patches.table[["x", "y", "area"]].reset_index(), "movements": counts}


EXAMPLES = {
    example.name: example
    for example in (
        Example(
            "island",
            "Wrens and rats",
            "Rats raid the nests of wrens and skinks on an island, and the falcon goes hungry. "
            "Remove the rat for good, and see who returns. Time is in years.",
            "",
            _island,
        ),
        Example(
            "meadows",
            "Shrikes in the meadows",
            "Eight species live in 60 meadows with no mainland. Lower the dispersal or destroy "
            "meadows, and the top of the web goes first. Time is in years, and distance in km.",
            "metacommunity",
            _meadows,
            {"region.mainland": 0, "region.dispersal": 1, "region.reach": 1.5},
        ),
        Example(
            "ponds",
            "Frogs, newts and toads",
            "120 ponds were visited three times in each of 12 years. Frogs last longer in large "
            "ponds, newts settle in wooded ones, and toads suffer in dry years. Can a fit tell?",
            "fit",
            _ponds,
            {
                "fit.colonization": ["shade"],
                "fit.extinction": ["log(area)", "rain"],
                "fit.detection": ["day, curved"],
            },
        ),
        Example(
            "wetlands",
            "Birds among wetlands",
            "Marked birds moved among 24 wetlands. Some wetlands send out many and some draw "
            "many, which distance alone can't tell.",
            "connectivity",
            _wetlands,
        ),
    )
}
