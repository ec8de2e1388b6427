"""Asking the agents for their rates. Only a method that someone overrode is called."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ecoagents.core.agents import Patch, Roster, Species, overrides
from ecoagents.data import checks, limits
from ecoagents.data.checks import Floats, Integers
from ecoagents.data.errors import InputError
from ecoagents.data.food_web import FoodWeb
from ecoagents.data.rates import basal_pairs
from ecoagents.seno.given import GivenRates
from ecoagents.seno.packing import AskedRates, ByPatch

# A column of the rates, the call that fills it for a patch, and how to name that call.
_Question = tuple[int, Callable[[Patch], Any], Callable[[], str]]


def ask(
    web: FoodWeb,
    species: Roster[Species],
    patches: Sequence[Patch],
    given: GivenRates,
) -> AskedRates:
    """The given rates, with those of overridden methods in their place."""
    agents, (table, kinds) = species.in_order, given.table()

    def by_species(method: str, rows: Floats) -> ByPatch:
        questions = [
            (s, getattr(agent, method), partial(_name_call, agent, method))
            for s, agent in enumerate(agents)
            if overrides(agent, method)
        ]
        return _fill(ByPatch(rows, kinds), rows.shape[1], questions, patches)

    dispersal = given.dispersals()
    for s, agent in enumerate(agents):
        if overrides(agent, "dispersal_rate"):
            what = _name_call(agent, "dispersal_rate")
            dispersal[s] = checks.number(agent.dispersal_rate(), what)
    pairs, questions = _effect_questions(web, species, given)
    return AskedRates(
        by_species("colonization_rate", table.colonization),
        by_species("extinction_rate", table.extinction),
        pairs,
        _fill(ByPatch(table.effects, kinds), len(pairs), questions, patches),
        dispersal,
    )


def _effect_questions(
    web: FoodWeb, species: Roster[Species], given: GivenRates
) -> tuple[Integers, list[_Question]]:
    """All pairs with an effect, the given ones first, and the questions about them."""
    agents = species.in_order
    actors = {s for s, agent in enumerate(agents) if overrides(agent, "effect_on")}
    if not actors:
        return given.table()[0].pairs, []
    usual = np.concatenate([web.arrays.feeding, basal_pairs(web)])
    further = [(a, v) for a, v in usual.tolist() if a in actors]
    for a in sorted(actors):
        named = agents[a].affects()
        if named is None or isinstance(named, str | Species):
            raise InputError(f"{_name_call(agents[a], 'affects')} must return a list of species.")
        further += [(a, species.position(other)) for other in named]
    pairs = [(a, v) for a, v in dict.fromkeys([*given.columns(), *further]) if a != v]
    questions: list[_Question] = [
        (
            column,
            partial(agents[a].effect_on, agents[v]),
            partial(_name_call, agents[a], "effect_on", f" on {agents[v].name!r}"),
        )
        for column, (a, v) in enumerate(pairs)
        if a in actors
    ]
    return np.array(pairs, dtype=np.int32).reshape(-1, 2), questions


def _fill(
    given: ByPatch, width: int, questions: Sequence[_Question], patches: Sequence[Patch]
) -> ByPatch:
    """Ask in every patch. Patches that come out alike share a row."""
    if not questions:
        return given
    columns = np.array([column for column, _, _ in questions])
    distinct: dict[bytes, int] = {}
    kinds = np.empty(len(patches), dtype=np.int32)
    row = np.zeros(width)
    for p, patch in enumerate(patches):
        answers = [call(patch) for _, call, _ in questions]
        for i, answer in enumerate(answers):
            if not (type(answer) is float and 0 <= answer <= checks.LARGEST):
                checks.number(answer, f"{questions[i][2]()} in the patch {patch.name!r}")
        row[: given.rows.shape[1]] = given.rows[given.kinds[p]]
        row[columns] = answers
        kinds[p] = distinct.setdefault(row.tobytes(), len(distinct))
        if len(distinct) * width > limits.PAIRS:
            what, cure = "effects that differ by patch", "Let fewer patches differ."
            limits.check_limit(len(distinct) * width, limits.PAIRS, what, cure)
    return ByPatch(np.frombuffer(b"".join(distinct)).reshape(-1, width), kinds)


def _name_call(agent: Species, method: str, more: str = "") -> str:
    return f"{type(agent).__name__}.{method} of {agent.name!r}{more}"
