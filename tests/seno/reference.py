"""The master equation in plain Python, from the definitions. It shares no code with the package."""

from dataclasses import dataclass, field

import numpy as np
from scipy import linalg

import ecoagents as eco


@dataclass
class Reference:
    """Rates are functions of (species, patch), and an effect one of (actor, victim, patch)."""

    web: eco.FoodWeb
    colonization: object
    extinction: object
    effect: object
    weights: np.ndarray = field(default_factory=lambda: np.zeros((1, 1)))
    dispersal: dict = field(default_factory=dict)
    own_weights: dict = field(default_factory=dict)
    rescue: float = 0.0
    food: dict = field(default_factory=dict)
    habitat: dict = field(default_factory=dict)
    groups: tuple = ()

    @classmethod
    def of(cls, web, rates, mainland=1.0, **more):
        effects = {**rates.consumer_effect, **rates.competition}
        return cls(
            web,
            lambda s, p: mainland * rates.colonization[s],
            lambda s, p: rates.extinction[s],
            lambda a, v, p: effects.get((a, v), 0.0),
            **more,
        )

    def __post_init__(self):
        diets = {s: set(self.web.resources(s)) - {s} for s in self.web.species}
        self.needs = {s: self.food.get(s) or ([diet] if diet else []) for s, diet in diets.items()}
        self.group = {s: {s} for s in diets} | {s: set(g) for g in self.groups for s in g}

    def settle(self, community):
        while True:
            fed = set()
            for _ in community:
                fed = {s for s in community if all(fed & set(need) for need in self.needs[s])}
            housed = {s for s in fed if all(fed & set(n) for n in self.habitat.get(s, ()))}
            kept = frozenset(s for s in housed if self.group[s] <= fed)
            if kept == community:
                return kept
            community = kept

    def moves(self, state):
        for p, here in enumerate(state):
            for s in self.web.species:
                group = self.group[s]
                weights = next(
                    (self.own_weights[m] for m in group & set(self.own_weights)), self.weights
                )
                flow = sum(weights[q, p] for q, c in enumerate(state) if q != p and s in c)
                arrivals = min(self.dispersal.get(m, 0) for m in group) * flow
                if s in here:
                    rate = self.extinction(s, p) / (1 + self.rescue * arrivals)
                    rate += sum(self.effect(a, s, p) for a in here if a != s)
                    after = self.settle(here - {s})
                else:
                    rate = min(self.colonization(m, p) for m in group)
                    rate = (rate + arrivals) / len(group)
                    after = self.settle(here | group)
                if rate and after != here:
                    yield rate, (*state[:p], after, *state[p + 1 :])

    def chain(self):
        states = [(self.settle(frozenset(self.web.species)),) * len(self.weights)]
        index, entries = {states[0]: 0}, []
        for i, state in enumerate(states):
            for rate, after in self.moves(state):
                if index.setdefault(after, len(states)) == len(states):
                    states.append(after)
                entries.append((i, index[after], rate))
        generator = np.zeros((len(states), len(states)))
        for i, j, rate in entries:
            generator[i, j] += rate
            generator[i, i] -= rate
        return states, generator

    def distribution(self, time=None):
        """From the full start. The long run is that of a chain with one closed class."""
        states, generator = self.chain()
        if time is not None:
            return states, linalg.expm(generator * time)[0]
        vector = linalg.null_space(generator.T)[:, 0]
        return states, vector / vector.sum()

    def occupancy(self, time=None):
        """Patch × species."""
        states, chances = self.distribution(time)
        flags = [[[s in here for s in self.web.species] for here in state] for state in states]
        return np.tensordot(chances, np.array(flags), 1)


def random_case(seed, size=6):
    """A rooted web with loops and cannibals, and uneven rates."""
    rng = np.random.default_rng(seed)
    names = [f"s{i}" for i in range(size)]
    links = {(names[i], names[rng.integers(i)]) for i in range(2, size)}
    links |= {(a, b) for a in names[2:] for b in names[2:] if rng.random() < 0.35}
    links |= {(names[2], names[0]), (names[rng.integers(2, size)], names[1])}
    web = eco.FoodWeb(sorted(links), species=names)
    rates = eco.Rates(
        colonization={s: rng.uniform(0.5, 3) for s in names},
        extinction={s: rng.uniform(0.1, 1) for s in names},
        consumer_effect={(a, b): rng.uniform(0, 1.5) for a, b in sorted(links) if a != b},
        competition={("s0", "s1"): rng.uniform(0, 2), ("s1", "s0"): rng.uniform(0, 0.3)},
    )
    return web, rates


def chain(*names):
    """A food chain, from its base up."""
    return eco.FoodWeb.from_links(list(zip(names[1:], names, strict=False)), species=names)
