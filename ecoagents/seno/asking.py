"""Asking the agents for their rates. Only a method that someone overrode is called."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal

import numpy as np

from ecoagents.core.agents import Patch, Roster, Species, overrides
from ecoagents.core.slips import noting_calls
from ecoagents.core.states import declared
from ecoagents.data import limits
from ecoagents.data.checks import Floats, Integers
from ecoagents.data.errors import InputError, warn
from ecoagents.data.food_web import FoodWeb
from ecoagents.data.rates import basal_pairs
from ecoagents.seno.given import GivenRates
from ecoagents.seno.packed_rates import AskedRates, ByPatch
from ecoagents.seno.probe import Probe, Question
from ecoagents.seno.states import StateLayout
from ecoagents.seno.trees import Bounded

Questions = dict[int, Question]  # by the column of the rates that each fills


class Asker:
    """One round of questions. `groups` holds the members of each species' group."""

    def __init__(
        self,
        probe: Probe,
        species: Roster[Species],
        patches: Sequence[Patch],
        groups: Sequence[Sequence[int]],
    ) -> None:
        self._probe, self._species, self._patches, self._groups = probe, species, patches, groups

    def rates(self, web: FoodWeb, given: GivenRates, switches: Bounded) -> AskedRates:
        """The given rates, with those of overridden methods in their place.

        Methods may draw random numbers, so the order of the calls belongs to a seed's result.
        """
        law, anywhere = given.law(), ByPatch.uniform(np.ones(len(web)), len(self._patches))
        limit = self._fill(anywhere, self._about_each("can_live_in", 1, "truth"))
        self._probe.can_live = lambda s, p: self._probe.forest.tree(*limit.entry(p, s))
        dispersal = self._dispersal(given.dispersals())
        pairs, effects = self._effects(web, given)
        settling, agents = self._about_each("settling_chance", 0, "chance"), self._species.in_order
        with noting_calls((agents[s], "settling_chance") for s in settling) as called:
            colonization = self._fill(law.colonization, self._about_each("colonization_rate", 0))
        for kind, _ in called:
            settling = {s: asked for s, asked in settling.items() if type(agents[s]) is not kind}
            warn(
                f"A colonization_rate calls {kind.__name__}.settling_chance, so the model doesn't "
                "apply that again, nor to arrivals from other patches. Rename it, or drop the call."
            )
        return AskedRates(
            colonization=colonization,
            extinction=self._fill(law.extinction, self._about_each("extinction_rate", 1)),
            effects=self._fill(law.effects, effects, len(pairs)),
            settling=self._fill(anywhere, settling),
            limit=limit,
            gain=law.gain,
            pairs=pairs,
            dispersal=dispersal,
            switches=switches,
            forest=self._probe.forest,
        )

    def switches(self, layout: StateLayout, model: object) -> Bounded:
        """The rate of each switch in each of the kernel's rows: the patches, and then the model."""
        shape = len(self._patches) + 1, len(layout.switches)
        found = Bounded(np.zeros(shape), np.zeros(shape, dtype=np.int32))
        first = 0
        for owners, row in ((self._patches, 0), ([model], len(self._patches))):
            rows, questions = slice(row, row + len(owners)), {}
            for name, state in declared(type(owners[0])).items():
                variable = len(self._species) + layout.index[name]
                for t, ((before, after), rate) in enumerate(state.rates.items(), first):
                    if callable(rate):
                        what = f"The rate of {name} from {before!r} to {after!r}"
                        given = {variable: state.values.index(before)}
                        questions[t] = Question(what.__str__, rate, given)
                    else:
                        found.highest[rows, t] = rate
                first += len(state.rates)
            for at, owner in enumerate(owners if questions else (), row):
                p = None if owner is model else at
                self._write(questions, owner, p, found.highest[at], found.roots[at])
        return found

    def _about_each(
        self, method: str, is_there: int, answer: Literal["rate", "chance", "truth"] = "rate"
    ) -> Questions:
        return {
            s: Question(
                partial(_name_call, agent, method),
                getattr(agent, method),
                dict.fromkeys(self._groups[s], is_there),
                self._groups[s],
                answer,
            )
            for s, agent in enumerate(self._species.in_order)
            if overrides(agent, method)
        }

    def _dispersal(self, given: Floats) -> Bounded:
        questions = {
            s: Question(partial(_name_call, agent, "dispersal_rate"), _blind(agent.dispersal_rate))
            for s, agent in enumerate(self._species.in_order)
            if overrides(agent, "dispersal_rate")
        }
        found = Bounded(given, np.zeros(len(given), dtype=np.int32))
        self._write(questions, None, None, *found)
        return found

    def _effects(self, web: FoodWeb, given: GivenRates) -> tuple[Integers, Questions]:
        """All pairs with an effect, the given ones first, and the questions about them."""
        agents = self._species.in_order
        actors = {s for s, agent in enumerate(agents) if overrides(agent, "effect_on")}
        if not actors:
            return given.law().pairs, {}
        usual = np.concatenate([web.arrays.feeding, basal_pairs(web)])
        further = [(a, v) for a, v in usual.tolist() if a in actors]
        for a in sorted(actors):
            named = self._probe.unconditionally(agents[a].affects)
            if named is None or isinstance(named, str | Species):
                what = _name_call(agents[a], "affects")
                raise InputError(f"{what} must return a list of species.")
            further += [(a, self._species.position(other)) for other in named]
        pairs = [(a, v) for a, v in dict.fromkeys([*given.law().columns, *further]) if a != v]
        questions = {
            column: Question(
                partial(_name_call, agents[a], "effect_on", f" on {agents[v].name!r}"),
                partial(agents[a].effect_on, agents[v]),
                dict.fromkeys(both := [*self._groups[a], *self._groups[v]], 1),
                both,
            )
            for column, (a, v) in enumerate(pairs)
            if a in actors
        }
        return np.array(pairs, dtype=np.int32).reshape(-1, 2), questions

    def _fill(self, given: ByPatch, questions: Questions, width: int | None = None) -> ByPatch:
        """Ask in every patch. Patches that come out alike share a row."""
        if not questions:
            return given
        width = given.rows.shape[1] if width is None else width
        distinct: dict[tuple[bytes, bytes], int] = {}
        kinds = np.empty(len(self._patches), dtype=np.int32)
        row, roots = np.zeros(width), np.zeros(width, dtype=np.int32)
        for p, patch in enumerate(self._patches):
            row[: given.rows.shape[1]], roots[:] = given.rows[given.kinds[p]], 0
            is_conditional = self._write(questions, patch, p, row, roots)
            key = row.tobytes(), roots.tobytes() if is_conditional else b""
            kinds[p] = distinct.setdefault(key, len(distinct))
            what, cure = "effects that differ by patch", "Let fewer patches differ."
            limits.check_limit(len(distinct) * width, limits.PAIRS, what, cure)
        rows = np.frombuffer(b"".join(rates for rates, _ in distinct)).reshape(-1, width)
        if not any(shapes for _, shapes in distinct):
            return ByPatch(rows, kinds)
        joined = b"".join(shapes or bytes(4 * width) for _, shapes in distinct)
        return ByPatch(rows, kinds, np.frombuffer(joined, np.int32).reshape(-1, width))

    def _write(
        self, questions: Questions, owner: object, p: int | None, row: Floats, roots: Integers
    ) -> bool:
        """Put the answers in their columns, and return whether any is conditional."""
        columns = list(questions)
        row[columns], found = self._probe.ask(list(questions.values()), owner, p)
        for i, root in found.items():
            roots[columns[i]] = root
        return any(found.values())


def _blind(method: Callable[[], float]) -> Callable[[object], float]:
    return lambda owner: method()


def _name_call(agent: Species, method: str, more: str = "") -> str:
    return f"{type(agent).__name__}.{method} of {agent.name!r}{more}"
