"""The base model."""

import copy
import math
import secrets
from collections.abc import Callable, Mapping
from typing import Any, Self, SupportsIndex

from ecoagents._ext.process import Process
from ecoagents._ext.runners import Clock
from ecoagents.core import copying, loop, mesa_versions, stepping
from ecoagents.core.agenda import Action, Agenda, Pending, Timed
from ecoagents.core.agents import DECLARATIONS, Patch, Roster, Species
from ecoagents.core.finishing import Finishing
from ecoagents.core.guards import Guards
from ecoagents.core.hooks import Hooks
from ecoagents.core.progress import Progress, Report, progress_bar
from ecoagents.core.random_events import RandomEvent, RandomEvents, Rate
from ecoagents.core.records import NEVER, Record, RunResult
from ecoagents.core.schedulers import NextReaction, Scheduler
from ecoagents.data import checks
from ecoagents.data.errors import InputError, unknown, warn
from ecoagents.data.seeds import Seed, generator, resolve_seed


class Landscape(Guards, mesa_versions.Model, metaclass=Finishing):
    """A Mesa model in continuous time. It owns the agents, one scheduler and the record.

    With `add_event` alone it is a whole model:

    >>> class Decay(Landscape):
    ...     def __init__(self, rng=None):
    ...         super().__init__(rng=rng)
    ...         self.left = 10
    ...         self.add_event(self.lose_one, rate=lambda model: 0.5 * model.left)
    ...     def lose_one(self):
    ...         self.left -= 1
    >>> Decay(rng=1).run(time=100).events
    10

    Args:
        scheduler: Decides which event happens when.
        rng: An int, a `SeedSequence` or a `Generator`. Without one, a seed is drawn.

    Attributes:
        species: The species agents, by name.
        patches: The patch agents, by name.
        seed: The integer that reproduces this model's runs.
        species_class: The class of its species, or a mapping from names to classes.
        patch_class: The class of its patches.
    """

    species_class: type[Species] | Mapping[str, type[Species]] = Species
    patch_class: type[Patch] = Patch

    # A kind of model sets these, and overrides the methods at the end of this class.
    _schedulers: tuple[str, ...] = ("NextReaction", "Direct", "FirstReaction")
    _declarations: tuple[str, ...] = DECLARATIONS  # the methods of Species that it asks or calls

    def __init__(self, *, scheduler: Scheduler | None = None, rng: Seed = None) -> None:
        self._clock = Clock()
        self.seed, self._seed_was_drawn = resolve_seed(rng), rng is None
        super().__init__(self.seed)
        self._scheduler = NextReaction() if scheduler is None else scheduler
        cure = f"Give an object, such as eco.{self._schedulers[0]}()."
        checks.instance(self._scheduler, Scheduler, "scheduler", cure)
        self.species: Roster[Species] = Roster("species")
        self.patches: Roster[Patch] = Roster("patch")
        self._agenda, self._hooks = Agenda(), Hooks()
        self._eradicated: set[int] = set()
        self._held_back: dict[int, Pending] = {}  # by species, the action that lets it in
        self._random_events = RandomEvents(generator(self.seed, 1))
        self._traits_to_give: dict[str, Any] | None = {}
        self._lineage: tuple[int, ...] = (secrets.randbits(64),)  # it, and what it was copied from
        self._attach(Process())
        self._record = Record(self)

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "step" in vars(cls):
            cls.step = stepping.counted(vars(cls)["step"])  # type: ignore[method-assign]

    @property
    def time(self) -> float:
        """The present time. Only running the model moves it."""
        self._time_was_read = True
        return self._clock.time

    @time.setter
    def time(self, time: float) -> None:
        if time != self._clock.time:
            raise InputError("The time can't be set. Use run_for or run_until.")

    @property
    def scheduler(self) -> Scheduler:
        """The scheduler that the model was built with."""
        return self._scheduler

    # Running

    def run(
        self,
        *,
        events: int | None = None,
        time: float | None = None,
        burn_in: float = 0,
        progress: Progress = False,
    ) -> Any:
        """Go on from the present state: a burn-in, then a fresh record, which is returned.

        Args:
            events: How many events to record. If none is left to happen, the run ends sooner,
                with a warning and a `stop_reason`.
            time: How long to record, in place of `events`.
            burn_in: How much to run before the record starts, in the same unit.
            progress: True for a progress bar, or None for one on a terminal alone.
        """
        if (events is None) == (time is None):
            raise InputError("Say how long to run, with either events= or time=.")
        by_time = time is not None
        length = checks.number(time, "time") if by_time else checks.whole(events, "events")
        burn_in = (checks.number if by_time else checks.whole)(burn_in, "burn_in")
        self._before_running()

        def go(amount: Any, done: float, report: Report) -> str | None:
            def partly(share: float) -> None:
                report((done + share * amount) / (burn_in + length))

            until = self._clock.time + amount if by_time else math.inf
            last_event = NEVER if by_time else self._clock.events + amount
            return loop.advance(self, until, last_event, None if progress is False else partly)

        with progress_bar("Running", progress) as report:
            if burn_in:
                self._record = self._new_record(burning_in=True)
                try:
                    go(burn_in, 0, report)
                finally:
                    self._record = self._new_record()
            else:
                self._record = self._new_record()
            self._record.request = {"time" if by_time else "events": length, "burn_in": burn_in}
            self._record.stop_reason = reason = go(length, burn_in, report)
        self._after_running()
        if reason and self.running:
            done = self._clock.events - self._record.first_event
            warn(f"The run ended after {done:,} of {length:,} events: {reason}.")
        elif reason and length and self._clock.time == self._record.start:
            warn(f"Nothing was recorded, as {reason}: the result is the last state alone.")
        return self.result()

    def run_for(self, duration: float) -> None:
        """Run for a while, adding to the current record."""
        self.run_until(self._clock.time + checks.number(duration, "The duration"))

    def run_until(self, end_time: float) -> None:
        """Run up to and including a time, adding to the current record."""
        end_time = self._future(end_time, "The end time")
        self._before_running()
        self._record.request = {}
        self._record.stop_reason = loop.advance(self, end_time)
        self._after_running()

    @stepping.counted
    def step(self) -> None:
        """Run for one time unit. `run`, `run_for` and `run_until` don't call this."""
        self.run_for(1)

    def result(self) -> RunResult:
        """The result of the current record so far."""
        return self._record.result()

    # Events of your own. An action takes no argument, or the model.

    def schedule_event(
        self,
        function: Action,
        *,
        at: float | None = None,
        after: float | None = None,
        priority: int = 5,
    ) -> Pending:
        """Call a function once, `at` a time or `after` a wait. The answer has `cancel()`.

        Actions at one time go by `priority`, lowest first, and then in the order of scheduling.
        """
        if (at is None) == (after is None):
            raise InputError("Say when, with either at= or after=.")
        if at is None:
            at = self._clock.time + checks.number(after, "after")
        return self.schedule_recurring(function, interval=1, start=at, count=1, priority=priority)

    def schedule_recurring(
        self,
        function: Action,
        schedule: Any = None,
        *,
        interval: float | None = None,
        start: float | None = None,
        end: float | None = None,
        count: int | None = None,
        priority: int = 5,
    ) -> Pending:
        """Call a function every `interval`. The answer has `cancel()`.

        The first call is at `start`, or one interval from now. The calls go on up to and including
        `end`, or `count` times. `schedule` may hold these four as Mesa's `Schedule`, or be the
        interval.
        """
        if schedule is not None and interval is not None:
            raise InputError("Give either a schedule or interval=, but not both.")
        if hasattr(schedule, "interval"):
            start, end, count = schedule.start, schedule.end, schedule.count
        if schedule is not None:
            interval = getattr(schedule, "interval", schedule)
        interval = checks.number(interval, "interval", strict=True)
        entry = Timed(
            function,
            self._clock.time + interval if start is None else self._future(start, "The time"),
            interval,
            math.inf if end is None else self._future(end, "end"),
            math.inf if count is None else checks.whole(count, "count"),
        )
        self._agenda.add(entry, checks.whole(priority, "priority"))
        return entry

    def add_event(
        self,
        action: Action,
        *,
        rate: Rate | None = None,
        rate_at: Callable[[float], float] | None = None,
        bound: float | None = None,
    ) -> Pending:
        """Add a kind of random event, such as a drought. The answer has `cancel()`.

        Args:
            action: What happens.
            rate: A number, or a function of the model, which is read again after every event.
            rate_at: In place of `rate`, a function of the time. It is simulated exactly, by
                thinning.
            bound: With `rate_at`, a rate that it never exceeds. One found above it is an error.
        """
        kind = RandomEvent(action, rate, rate_at, bound)
        self._random_events.add(kind)
        return kind

    def refresh_rates(self) -> None:
        """Ask the agents for their rates again. If one raises, the old rates stay."""
        self._before_change()
        self._rates_follow_time = False
        if self._is_built:
            with self._asking():
                self._read_rates()
            self._check_settings()

    # Copies

    def copy(self, *, rng: Seed = None) -> Self:
        """A model that goes on exactly as this one would, or by other chances if `rng` is given.

        Its pending actions act on the copy. `copy.deepcopy` and `pickle` give the same.
        """
        twin = copy.deepcopy(self)
        if rng is not None:
            twin.reset_rng(rng)
        return twin

    def reset_rng(self, rng: Seed = None) -> None:
        """Go on from the present state with another seed."""
        self.seed = resolve_seed(rng)
        self._seed_generators(self.seed)
        self._random_events.reseed(generator(self.seed, 1))
        self._attach(self._process)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if copying.being_packed.get() is self:
            return super().__reduce_ex__(protocol)
        return copying.pack(self)

    def _became_copy(self) -> None:
        self._lineage = (*self._lineage, secrets.randbits(64))
        self._is_stepping = self._hooks.is_calling = False

    # Building

    def species_class_for(self, name: str, traits: Mapping[str, Any]) -> type[Species]:
        """The class of one species. Override this to choose by trait."""
        if isinstance(self.species_class, Mapping):
            return self.species_class.get(name, Species)
        return self.species_class

    def _make_agents(
        self,
        species: Mapping[str, Mapping[str, Any]],
        patches: Mapping[str, Mapping[str, Any]],
    ) -> None:
        """Make the agents from their names and traits. No others can be added afterwards."""
        for name in self.species_class if isinstance(self.species_class, Mapping) else ():
            if name not in species:
                raise unknown("species", name, species, "species_class")
        for base, members in ((Patch, patches), (Species, species)):
            for name, traits in members.items():
                self._traits_to_give = dict(traits)
                kind = self.patch_class if base is Patch else self.species_class_for(name, traits)
                if not (isinstance(kind, type) and issubclass(kind, base)):
                    raise InputError(f"The class of {name!r} must extend eco.{base.__name__}.")
                kind(self, name)
        self._traits_to_give = None
        self._check_classes()

    def _enrol(self, agent: Any) -> tuple[int, dict[str, Any]]:
        """A new agent's position and traits."""
        if self._traits_to_give is None:
            raise InputError(
                f"{agent.name!r} can't be added to a {type(self).__name__} that is built. Build it "
                "with all its species and patches, and use arrive_from or destroy to hold one back."
            )
        roster: Roster[Any] = self.species if isinstance(agent, Species) else self.patches
        return roster._add(agent), dict(self._traits_to_give)

    def _attach(self, process: Process) -> None:
        """Make `process` the model's kernel."""
        scheduler = self._scheduler
        if type(scheduler).next_event is Scheduler.next_event:
            raise InputError(f"{type(scheduler).__name__} must define next_event(rates, rng).")
        self._process = process
        if scheduler._serves(process):
            self._runner = scheduler._runner(process, self._clock, generator(self.seed, 0))

    def _finish_building(self) -> None:
        if self._is_built:
            self._check_settings()
            return
        if not self._scheduler._serves(self._process):
            raise InputError(
                f"{type(self._scheduler).__name__} can't drive a {type(self).__name__}. "
                f"These schedulers can: {', '.join(self._schedulers)}."
            )
        with self._asking():
            self._read_rates()
        self._rates_follow_time = self._time_was_read
        self._is_built, self._own_settings = True, self._named_like_options()
        self._record = self._new_record()

    # What the kinds of model share

    def _hold_back(self, species: Species, time: float, let_in: Callable[[], None]) -> None:
        """Schedule the end of a species' wait, in place of any earlier one."""
        s, time = species._position, self._future(time, "The time of arrival")
        self._refuse_if_eradicated(species)
        if s in self._held_back:
            self._held_back[s].cancel()
        self._held_back[s] = self.schedule_event(let_in, at=time, priority=0)

    def _refuse_if_eradicated(self, species: Species) -> None:
        if species._position in self._eradicated:
            raise InputError(
                f"{species.name!r} was eradicated, which is for good. To bring a species back "
                "later, use extirpate or arrive_from."
            )

    def _future(self, time: Any, what: str) -> float:
        time = checks.number(time, what)
        if time < self._clock.time:
            raise InputError(f"{what}, {time:g}, is before the model's time, {self._clock.time:g}.")
        return time

    def _tell_news(self) -> None:
        """Call the hooks of what has just happened."""
        if self._process.has_news:
            self._collect_news()
        self._hooks.call_due(self)

    def _pending(self) -> list[Pending]:
        """The scheduled actions and added events that may still happen."""
        added = (kind for kind in self._random_events.kinds if not kind._cancelled)
        return [*self._agenda.entries(), *added]

    def _described(self) -> dict[str, Any]:
        """The inputs, and whatever sets the model apart from one just built from them."""
        since = {
            "model_time": self._clock.time,
            "interventions": self._interventions,
            "pending_actions": len(self._pending()),
        }
        return self._inputs() | {name: value for name, value in since.items() if value}

    # For a kind of model to override. Its agents find further methods by name: see `_Named._ask`.

    def _read_rates(self) -> None:
        """Ask the agents, and hand the rates to the process once all of them are known."""

    def _collect_news(self) -> None:
        """Clear `has_news` on the process, and add to the hooks that are due."""

    def _new_record(self, *, burning_in: bool = False) -> Record:
        """A record that starts now. That of a burn-in is thrown away."""
        return Record(self)

    def _state(self) -> Any:
        """The kernel's state and rates, as arrays and plain values that tell two models apart."""
        return None

    def _inputs(self) -> dict[str, Any]:
        """What provenance records of the model's inputs."""
        return {}
