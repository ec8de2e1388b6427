"""Species and patches. They declare rates, and are live views of their model's state."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Generic, SupportsIndex, TypeVar

import mesa

from ecoagents.core.copying import being_packed
from ecoagents.data import checks
from ecoagents.data.errors import InputError, unknown

if TYPE_CHECKING:
    from ecoagents.core.landscape import Landscape

# The methods of Species that a model may ask or call.
DECLARATIONS = (
    *("colonization_rate", "extinction_rate", "dispersal_rate", "effect_on", "affects"),
    *("immigration_rate", "death_rate", "growth_rate", "interaction_rate"),
    *("on_colonize", "on_extinction"),
)


class _Named(mesa.Agent):
    _roster: str

    def __init__(self, model: "Landscape", name: str) -> None:
        self.name = checks.name(name, self._roster)
        self._position, self.traits = model._enrol(self)
        super().__init__(model)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}>"

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if being_packed.get() is self.model:
            return super().__reduce_ex__(protocol)
        return _find, (self.model, self._roster, self.name)  # the one in the model's copy

    def _ask(self, method: str, *arguments: Any) -> Any:
        """Hand a call on to the model's method of that name, if this kind of model has one."""
        answer = getattr(self.model, f"_{method}", None)
        if answer is None:
            raise InputError(f"{method} has no meaning in a {type(self.model).__name__}.")
        return answer(self, *arguments)


class Patch(_Named):
    """A place. Subclass it, and name the subclass as the model's `patch_class`.

    Attributes:
        name: Its name in `model.patches` and in results.
        traits: Its row of the table of patches, as a dict. Rates follow a change to it at the next
            `model.refresh_rates()`.
    """

    _roster = "patch"

    @property
    def area(self) -> float | None:
        """The trait ``area``, or None."""
        return self.traits.get("area")

    @area.setter
    def area(self, area: float) -> None:
        self.traits["area"] = checks.number(area, f"The area of {self.name!r}", strict=True)

    @property
    def community(self) -> tuple[str, ...]:
        """The names of the species that are here now."""
        return self._ask("community")

    @property
    def richness(self) -> int:
        """How many species are here now."""
        return len(self.community)

    @property
    def destroyed(self) -> bool:
        """Whether the patch is destroyed."""
        return self._ask("destroyed")

    def destroy(self) -> None:
        """Empty the patch, and let nothing settle until it is restored."""
        self._ask("destroy")

    def restore(self) -> None:
        """Let species settle again in a destroyed patch."""
        self._ask("restore")

    def remove(self) -> None:
        """Destroy the patch, and take it out of `model.agents`."""
        if hasattr(self.model, "_destroy"):
            self.destroy()
        super().remove()


Place = Patch | str | None


class Species(_Named):
    """A species. Subclass it, and name the subclass as the model's `species_class`.

    The rate methods give the model's own rates unless they are overridden. They are asked when the
    model is built and at `model.refresh_rates()`, never during a run, so an override costs no
    speed and may not read who is present.

    Where a method takes a patch, its name will do, and a model with one patch needs none.

    Attributes:
        name: Its name in `model.species` and in results.
        traits: Its row of the web's traits, as a dict.
    """

    _roster = "species"

    # Rates of occupancy models

    def colonization_rate(self, patch: Patch) -> float:
        """How often it arrives in a patch from the mainland."""
        return self._ask("colonization_rate", patch)

    def extinction_rate(self, patch: Patch) -> float:
        """How often it is lost from a patch for reasons of its own."""
        return self._ask("extinction_rate", patch)

    def effect_on(self, other: "Species", patch: Patch) -> float:
        """How often it removes `other` from a patch that holds both.

        This is asked for its resources, for pairs of basal species, and for those it `affects`.
        """
        return self._ask("effect_on", other, patch)

    def affects(self) -> Iterable["Species | str"]:
        """Further species, or their names, for which `effect_on` is to be asked."""
        return ()

    def dispersal_rate(self) -> float:
        """How often it spreads from an occupied patch along a link of weight 1."""
        return self._ask("dispersal_rate")

    # Rates of abundance models

    def immigration_rate(self) -> float:
        """How often an individual arrives from outside, for each empty site."""
        return self._ask("immigration_rate")

    def death_rate(self) -> float:
        """How often each individual dies."""
        return self._ask("death_rate")

    def growth_rate(self) -> float:
        """How often each individual takes an empty site, were all sites empty."""
        return self._ask("growth_rate")

    def interaction_rate(self, other: "Species") -> float:
        """Its entry for `other` in the interaction matrix."""
        return self._ask("interaction_rate", other)

    # Hooks

    def on_colonize(self, patch: Patch) -> None:
        """Called after it has settled in a patch."""

    def on_extinction(self, patch: Patch, cause: str) -> None:
        """Called after it has been lost from a patch, once the whole cascade is over.

        The cause is "background", "consumer", "competition", "secondary" (it lost what it needs),
        "removed" (by an intervention) or "destroyed" (with the patch).
        """

    # State

    def occupies(self, patch: Place = None) -> bool:
        """Whether it is in the patch now."""
        return self._ask("occupies", patch)

    @property
    def occupancy(self) -> float:
        """The share of all patches that it is in now."""
        return self._ask("occupancy")

    @property
    def abundance(self) -> int:
        """How many individuals it has now, in an abundance model. It can be set."""
        return self._ask("abundance")

    @abundance.setter
    def abundance(self, count: int) -> None:
        self._ask("set_abundance", count)

    # Interventions

    def introduce(self, patch: Place = None) -> bool:
        """Put it in a patch. Return whether it is there afterwards: without food, it can't stay."""
        return self._ask("introduce", patch)

    def extirpate(self, patch: Place = None) -> None:
        """Take it out of a patch, with all that depend on it there. It may return."""
        self._ask("extirpate", patch)

    def eradicate(self) -> None:
        """Take it out everywhere and for good, with all that depend on it."""
        self._ask("eradicate")

    def arrive_from(self, time: float) -> None:
        """Make it an invader: absent from now until `time`, or until it is introduced."""
        self._ask("arrive_from", time)

    def remove(self) -> None:
        """Eradicate it, and take it out of `model.agents`."""
        if hasattr(self.model, "_eradicate"):
            self.eradicate()
        super().remove()


def overrides(agent: Species, method: str) -> bool:
    """Whether the agent's class, or the agent itself, has its own version of a method."""
    own = vars(agent).get(method, getattr(type(agent), method))
    if own is getattr(Species, method):
        return False
    if not callable(getattr(agent, method)):
        raise InputError(
            f"{type(agent).__name__}.{method} of {agent.name!r} must be a method, which returns "
            f"the value; got {own!r}."
        )
    return True


Member = TypeVar("Member", bound=_Named)


class UnknownName(InputError, KeyError):
    """A name that a model doesn't have."""

    __str__ = InputError.__str__


class Roster(Mapping[str, Member], Generic[Member]):
    """A model's species or patches, by name."""

    def __init__(self, what: str) -> None:
        self._what = what
        self._by_name: dict[str, Member] = {}
        self._in_order: list[Member] = []

    def __getitem__(self, name: Any) -> Member:
        if type(name) is str and name in self._by_name:
            return self._by_name[name]
        if isinstance(name, _Named):
            if self._by_name.get(name.name) is name:
                return name  # type: ignore[return-value]
            raise UnknownName(f"{name!r} is no {self._what} of this model. Use its name.")
        if str(name) not in self._by_name:
            raise UnknownName(str(unknown(self._what, name, self._by_name)))
        return self._by_name[str(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self._by_name)

    def __repr__(self) -> str:
        return repr(self._by_name)

    def _add(self, agent: Member) -> int:
        if agent.name in self._by_name:
            raise InputError(f"The model already has a {self._what} called {agent.name!r}.")
        self._by_name[agent.name] = agent
        self._in_order.append(agent)
        return len(self._in_order) - 1


def _find(model: "Landscape", roster: str, name: str) -> _Named:
    return model.species[name] if roster == "species" else model.patches[name]
