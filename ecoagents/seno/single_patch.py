"""SENO in one patch."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ecoagents.core.agents import Patch, Species
from ecoagents.core.schedulers import Scheduler
from ecoagents.data import checks
from ecoagents.data.allometric import Allometric
from ecoagents.data.errors import InputError
from ecoagents.data.food_web import FoodWeb
from ecoagents.data.needs import Needs
from ecoagents.data.rates import Rates
from ecoagents.data.seeds import Seed
from ecoagents.seno import packing
from ecoagents.seno.occupancy_model import DEFAULT_AREA, OccupancyModel
from ecoagents.seno.records import OccupancyRecord


class SENO(OccupancyModel):
    """Stochastic ecological network occupancy (Lafferty & Dunne 2010): a food web in one patch.

    An absent species arrives at its colonization rate, and stays if it is basal or has a resource
    there. A present species is lost at its extinction rate plus the effects on it of the consumers
    and competitors that are present. After each loss, every species with no chain of resources
    down to a basal one goes too.

    Args:
        rates: `Rates`, or by default `Allometric()`.
        area: For `Allometric` rates; 25 by default. It is multiplied by `area_scale`.
        needs: What species depend on, beyond any one of their resources.
        initial: The species present at the start. By default, all that can be.
        traits: Those of the patch, for rate methods to read.
        history: Whether records list every change. That takes 16 bytes for each.
        species_class: In place of the class attribute of that name.

    >>> web = FoodWeb.from_links([("hare", "grass")])
    >>> model = SENO(web, rates=Rates(colonization={"grass": 3, "hare": 1}, extinction=1), rng=1)
    >>> model.run(events=1_000_000).occupancy.round(2).to_dict()
    {'grass': 0.75, 'hare': 0.25}
    """

    def __init__(
        self,
        web: FoodWeb,
        *,
        rates: Rates | Allometric | None = None,
        area: float | None = None,
        area_scale: float | None = None,
        needs: Needs | None = None,
        initial: Iterable[str] | None = None,
        traits: Mapping[str, Any] | None = None,
        history: bool = False,
        species_class: type[Species] | Mapping[str, type[Species]] | None = None,
        scheduler: Scheduler | None = None,
        rng: Seed = None,
    ) -> None:
        own = dict(checks.instance({} if traits is None else traits, Mapping, "traits"))
        if not isinstance(rates, Rates):
            area = own.get("area", DEFAULT_AREA) if area is None else area
            own["area"] = checks.number(area, "area", strict=True)
        elif area is not None:
            raise InputError(
                "Rates are taken as given and ignore area. Leave area out, or use Allometric rates."
            )
        super().__init__(
            web,
            {"patch": own},
            rates=rates,
            area_scale=area_scale,
            needs=needs,
            history=history,
            species_class=species_class,
            scheduler=scheduler,
            rng=rng,
        )
        anywhere = packing.ByPatch.uniform(np.ones(len(web)), 1)
        self._start(initial, packing.no_links(len(web), 1), anywhere)

    @property
    def patch(self) -> Patch:
        """The one patch."""
        return self.patches._in_order[0]

    @property
    def presence(self) -> pd.Series:
        """Whether each species is present now."""
        self._before_reading_state()
        return self._labelled(self._flags(), "presence")

    def _changeable(self) -> dict[str, Any]:
        return super()._changeable() | {"patch.area": self.patch.area}

    def _new_record(self, *, burning_in: bool = False) -> OccupancyRecord:
        return OccupancyRecord(self, burning_in)

    def _labelled(self, values: Any, name: str) -> pd.Series:
        return pd.Series(values[0], index=self._web.arrays.labels, name=name, copy=True)

    def _inputs(self) -> dict[str, Any]:
        area = {"area": self.patch.area} if isinstance(self._law, Allometric) else {}
        return {**super()._inputs(), **area}
