"""The mark on rates that were fitted to surveys."""

from ecoagents.data.rates import Rates


class FittedRates(Rates):
    """Rates whose colonization already holds all arrivals, so that dispersal would count twice."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rates) and self._plain() == other._plain()
