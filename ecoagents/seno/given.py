"""The model's own rates, which the methods of `Species` give unless they are overridden."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ecoagents.core.agents import Patch
from ecoagents.data import allometric, checks, rates
from ecoagents.data.allometric import Allometric
from ecoagents.data.checks import Floats, Integers
from ecoagents.data.food_web import FoodWeb
from ecoagents.data.rates import Rates, RateTable

DEFAULT_AREA = 25.0
ByName = float | Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Settings:
    """The attributes of a model that `refresh_rates` reads, unchecked as the user has set them."""

    rates: Rates | Allometric
    area: float | None = None  # of a model's only patch
    dispersal: ByName = 0.0
    mainland: ByName = 1.0
    rescue: float = 0.0

    def by_name(self) -> dict[str, object]:
        """By the names under which users set them."""
        return {"patch.area" if name == "area" else name: v for name, v in vars(self).items()}

    def rescue_strength(self) -> float:
        return checks.number(self.rescue, "rescue")

    def described(self, web: FoodWeb, is_regional: bool) -> dict[str, Any]:
        """What provenance records."""
        law = self.rates
        own = rates.described(law) if isinstance(law, Rates) else allometric.described(law, web)
        if is_regional:
            names = ("dispersal", "mainland", "rescue")
            return {"rates": own, **{name: _plain(getattr(self, name)) for name in names}}
        return {"rates": own, **({} if isinstance(law, Rates) else {"area": self.area})}


class GivenRates:
    """The rates of a model's law, by the positions of species and patches."""

    def __init__(
        self,
        web: FoodWeb,
        patches: Sequence[Patch],
        area_scale: float,
        read_settings: Callable[[], Settings],
    ) -> None:
        self.area_scale = area_scale
        self._web, self._patches, self._read_settings = web, patches, read_settings
        self._made: tuple[RateTable, Integers] | None = None
        self._made_for: tuple[Rates | Allometric, bytes] | None = None
        self._columns: dict[tuple[int, int], int] | None = None

    def update(self) -> tuple[RateTable, Integers]:
        """Follow the law and the patches as they are now, and give `table`."""
        law, areas = self._read_settings().rates, np.zeros(len(self._patches))
        if isinstance(law, Allometric):
            areas = self.area_scale * np.array([_area_of(patch) for patch in self._patches])
        if self._made is None or self._made_for != (law, areas.tobytes()):
            distinct, kinds = np.unique(areas, return_inverse=True)
            if isinstance(law, Rates):
                self._made = rates.rate_table(law, self._web), kinds
            else:
                self._made = allometric.rate_table(law, self._web, distinct), kinds
            self._made_for, self._columns = (law, areas.tobytes()), None
        return self._made

    def table(self) -> tuple[RateTable, Integers]:
        """The rates of each kind of patch, and the kind of each patch."""
        return self._made or self.update()

    def columns(self) -> dict[tuple[int, int], int]:
        """Where each (actor, victim) stands among the effects."""
        if self._columns is None:
            pairs = self.table()[0].pairs.tolist()
            self._columns = {(a, v): column for column, (a, v) in enumerate(pairs)}
        return self._columns

    def colonization(self, s: int, p: int) -> float:
        table, kinds = self.table()
        return table.colonization.item(kinds.item(p), s)

    def extinction(self, s: int, p: int) -> float:
        table, kinds = self.table()
        return table.extinction.item(kinds.item(p), s)

    def effect(self, actor: int, victim: int, p: int) -> float:
        (table, kinds), column = self.table(), self.columns().get((actor, victim))
        return 0.0 if column is None else table.effects.item(kinds.item(p), column)

    def dispersals(self) -> Floats:
        return checks.by_name(self._read_settings().dispersal, self._web.species, "dispersal")

    def described(self, settings: Settings) -> dict[str, float]:
        """What provenance records."""
        return {"area_scale": self.area_scale} if isinstance(settings.rates, Allometric) else {}


def _area_of(patch: Patch) -> float:
    area = patch.traits.get("area", DEFAULT_AREA)
    return checks.number(area, f"The area of {patch.name!r}", strict=True)


def _plain(value: ByName) -> ByName:
    if isinstance(value, Mapping | pd.Series):
        return {str(key): float(entry) for key, entry in value.items()}
    return float(value)
