"""What is forecast: a model or draws of one, and a scenario that is played on a copy of it."""

import contextlib
import io
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Protocol, TypeAlias, cast

import cloudpickle
import numpy as np

from ecoagents.core.landscape import Landscape
from ecoagents.data import checks
from ecoagents.data.errors import InputError, warn
from ecoagents.forecasts import luck
from ecoagents.forecasts.course import Course, Model, NotPlain, course_of, state_names
from ecoagents.forecasts.plain import INTERVENTIONS, Proof
from ecoagents.forecasts.tables import Changes
from ecoagents.seno.occupancy_model import OccupancyModel, dynamics_of

BASELINE = "baseline"
Scenario: TypeAlias = Callable[[Any], object]


class Fit(Protocol):
    def model(self, *, rng: Any) -> Model: ...


Source: TypeAlias = Model | Fit | Callable[[Any], Model]


def is_fit(source: object) -> bool:
    return not isinstance(source, type | Landscape) and callable(getattr(source, "model", None))


def draw_model(source: Source, seed: int) -> Model:
    """The model itself, or one draw of a fit or of a function."""
    model: object = source
    if is_fit(source):
        model = cast(Fit, source).model(rng=seed)
    elif isinstance(source, type):
        model = source(rng=seed) if issubclass(source, OccupancyModel) else source
    elif callable(source) and not isinstance(source, Landscape):
        model = source(np.random.default_rng(seed))
    if not isinstance(model, OccupancyModel):
        verb = "got" if model is source else "it gave"
        raise InputError(
            "The model must be a Metacommunity, a SENO, a fit, or a function from rng to one of "
            f"the first two; {verb} {type(model).__name__}."
        )
    return model


def checked_scenarios(scenarios: Mapping[str, Scenario] | None) -> dict[str, Scenario | None]:
    """The scenarios by name, after the baseline."""
    cure = 'Name each: {"road": lambda model: model.patches["north"].destroy()}.'
    given = checks.instance({} if scenarios is None else scenarios, Mapping, "scenarios", cure)
    named = dict(zip(checks.names(given, "scenario"), given.values(), strict=True))
    if BASELINE in named:
        raise InputError(
            f"The model as it stands is the scenario {BASELINE!r}. Give yours another name."
        )
    for name, scenario in named.items():
        if not callable(scenario):
            raise InputError(
                f"The scenario {name!r} must be a function of the model; got {scenario!r}. {cure}"
            )
    return {BASELINE: None, **named}


class Stage:
    """One scenario on one model, which is never changed.

    Attributes:
        is_random: Whether the scenario drew random numbers, so that each replicate needs its own.
        first: The course when it was first played, or why there is none.
    """

    def __init__(
        self, base: Model, name: str, scenario: Scenario | None, horizon: float, seed: int
    ) -> None:
        self.base, self.name, self.horizon, self._scenario = base, name, horizon, scenario
        self.is_random = False
        self._undo: Callable[[int], None] | None = None  # to before the scenario
        self._reset: Callable[[int], None] | None = None  # to after it
        self._twin: Model | None = None
        if scenario is not None or dynamics_of(base).engine.pending():
            self._twin = twin = base.copy(rng=seed)
            proof = Proof(twin, state_names(twin), of_scenario=True)
            is_table = isinstance(scenario, Changes) and all(map(proof.may_read, INTERVENTIONS))
            if is_table or proof.is_plain(scenario):
                self._undo = dynamics_of(twin).engine.checkpoint()
            self.is_random = self._play(twin, notices=self._undo is None)
        self.first = self._course(self._twin or base)
        if isinstance(self.first, NotPlain) and self._twin is not None:
            self._refuse_strays(self._twin)

    @property
    def needs_copies(self) -> bool:
        """Whether the scenario is random, and may change more than a checkpoint puts back."""
        return self.is_random and self._undo is None

    def course(self, seed: int) -> Course | NotPlain:
        """That of one replicate."""
        return self._course(self._replayed(seed)) if self.is_random else self.first

    def copy(self, seed: int) -> Model:
        """A model of its own for one replicate, with the scenario played."""
        twin = self.base.copy(rng=seed)
        self._play(twin, notices=self._undo is None)
        return twin

    def rewound(self, seed: int) -> Model:
        """The same without a copy, for a model with a course. It lasts until the next call."""
        if self.is_random:
            return self._replayed(seed)
        if self._twin is None:
            self._twin = self.base.copy()
        if self._reset is None:
            self._reset = dynamics_of(self._twin).engine.checkpoint()
        self._reset(seed)
        return self._twin

    def _replayed(self, seed: int) -> Model:
        if self._undo is None or self._twin is None or isinstance(self.first, NotPlain):
            return self.copy(seed)
        self._undo(seed)
        self._twin.reset_rng(seed)
        self._play(self._twin, notices=False)
        return self._twin

    def _course(self, model: Model) -> Course | NotPlain:
        try:
            with self._blamed():
                course = course_of(model, self.horizon)
        except NotPlain as reason:
            return reason
        # Scenarios with the very same rates can share a kernel.
        is_shared = model is self.base or self._keeps_rates
        return replace(course, table=dynamics_of(self.base).table) if is_shared else course

    def _play(self, model: Model, *, notices: bool) -> bool:
        """Play the scenario, and say whether it drew random numbers."""
        self._keeps_rates = True
        if self._scenario is None:
            return False
        dynamics = dynamics_of(model)
        table, before = dynamics.table, luck.of_model(model)
        settings, shared = (_settings(model), luck.of_modules()) if notices else (None, None)
        own = luck.held_by(self._scenario) if notices else []
        with self._blamed(), dynamics.engine.guard.running():
            answer = self._scenario(model)
            if notices and dynamics.table is table and _differ(settings, _settings(model)):
                model.refresh_rates()
        if isinstance(answer, Landscape) and answer is not model:
            raise InputError(
                f"The scenario {self.name!r} returns another model. Let it change the one that it "
                "is given."
            )
        self._keeps_rates = dynamics.table is table
        if notices and shared != luck.of_modules():
            warn(
                f"The scenario {self.name!r} draws from a global generator, so the seed doesn't "
                "reproduce it. Draw from model.rng."
            )
            return True
        if notices and own != luck.held_by(self._scenario):
            raise InputError(
                f"The scenario {self.name!r} draws from a generator of its own, which replicates "
                "and workers can't share. Draw from model.rng."
            )
        is_random = before != luck.of_model(model)
        if not is_random and luck.makes_generator(self._scenario):
            warn(
                f"The scenario {self.name!r} makes a generator of its own, so one draw of it may "
                "stand for all replicates. Draw from model.rng."
            )
        return is_random

    @contextlib.contextmanager
    def _blamed(self) -> Any:
        try:
            yield
        except NotPlain:
            raise
        except Exception as error:
            if self._scenario is None:
                raise
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            raise InputError(f"The scenario {self.name!r} failed. {kind}{error}") from error

    def _refuse_strays(self, twin: Model) -> None:
        """An action on another model would do nothing here, and in a worker no guard sees that."""
        name, base = self.name, self.base

        class Finder(cloudpickle.Pickler):
            def persistent_id(self, value: object) -> int | None:
                if value is base:
                    raise InputError(
                        f"The scenario {name!r} schedules an action on the original model. Let it "
                        "use the copy that it is given as its argument."
                    )
                return 0 if isinstance(value, Landscape | type) else None

        if self._scenario is not None:
            with contextlib.suppress(TypeError, AttributeError):
                Finder(io.BytesIO()).dump(dynamics_of(twin).engine.agenda)


def _settings(model: Model) -> list[tuple[str, object]]:
    """What rate methods may read, as far as a glance can tell."""
    agents = [*model.species.in_order, *model.patches.in_order]
    tables = [vars(model), *map(vars, agents), *(agent.traits for agent in agents)]
    tables += [value for value in vars(model).values() if type(value) is dict]
    return [item for table in tables for item in table.items()]


def _differ(before: Any, after: list[tuple[str, object]]) -> bool:
    return len(before) != len(after) or any(
        old is not new for (_, old), (_, new) in zip(before, after, strict=True)
    )
