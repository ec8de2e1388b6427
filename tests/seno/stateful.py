"""Random small systems with states, and their master equation in plain Python.

A system's rules are functions of (species, patch, water, weather, community). The equation is built
from those alone, and the model from agents that look them up.
"""

import itertools

import numpy as np
import pandas as pd
from scipy import linalg

import ecoagents as eco
from tests.seno.reference import Reference, random_case

WATER, WEATHER = ("wet", "low", "dry"), ("usual", "drought")
SWITCHES = [("wet", "low"), ("low", "dry"), ("low", "wet"), ("dry", "wet")]


class System:
    def __init__(self, seed, patches):
        self.rng = rng = np.random.default_rng(seed)
        if patches == 1:
            self.web = random_case(seed, 5)[0]
        else:
            self.web = eco.FoodWeb([("s1", "s0"), ("s2", "s0")])
        self.names, self.patches = self.web.species, patches
        self.groups = (self.names[-2:],) if seed % 3 == 2 else ()
        self.weights = rng.uniform(0.3, 1, (patches, patches)) * ~np.identity(patches, bool)
        self.rescue = rng.uniform(0, 2) * (seed % 2)
        self.colonization, self.extinction = self.rule(0.5, 3), self.rule(0.1, 1)
        self.settling, self.effect = self.rule(0.2, 1), self.rule(0, 1)
        self.switch = self.rule(0.2, 1.5, keys=SWITCHES)
        self.dispersal = {(s, w): rng.uniform(0, 2) for s in self.names for w in WEATHER}
        self.turn = {w: rng.uniform(0.3, 1) for w in WEATHER}
        # The first species may be lost in a dry drought, the second to the third, and the last dry.
        first, second, third = self.names[:3]
        self.can_live = lambda s, p, water, weather, holds: (
            not (
                (s == first and p == 0 and water == "dry" and weather == "drought")
                or (s == second and water == "low" and holds(third))
                or (s == self.names[-1] and water == "dry")
            )
        )

    def rule(self, low, high, keys=None):
        """Each key reads its own few things, and a neighbour only where the patch is wet."""
        keys, rng = keys or self.names, self.rng
        reads = {key: (*(rng.random(3) < 0.6), rng.choice(self.names)) for key in keys}
        combinations = itertools.product(
            keys, range(self.patches), (None, *WATER), (None, *WEATHER), (False, True)
        )
        table = {combination: rng.uniform(low, high) for combination in combinations}

        def rate(key, p, water, weather, holds):
            by_water, by_weather, by_neighbour, neighbour = reads[key]
            there = bool(by_neighbour and water() == "wet" and holds(neighbour))
            return table[
                key, p, water() if by_water else None, weather() if by_weather else None, there
            ]

        return rate

    def model(self, **options):
        system = self

        def at(patch):
            p = list(patch.model.patches).index(patch.name)
            return p, lambda: patch.water, lambda: patch.model.weather, patch.holds

        class Pool(eco.Patch):
            water = eco.State(
                "wet",
                {
                    pair: lambda patch, pair=pair: system.switch(pair, *at(patch))
                    for pair in SWITCHES
                },
            )

        class Animal(eco.Species):
            def colonization_rate(self, patch):
                return system.colonization(self.name, *at(patch))

            def extinction_rate(self, patch):
                return system.extinction(self.name, *at(patch))

            def settling_chance(self, patch):
                return system.settling(self.name, *at(patch))

            def effect_on(self, other, patch):
                return system.effect(self.name, *at(patch)) * system.acts(self.name, other.name)

            def dispersal_rate(self):
                return system.dispersal[self.name, self.model.weather]

            def can_live_in(self, patch):
                p = at(patch)[0]
                return system.can_live(self.name, p, patch.water, self.model.weather, patch.holds)

        class Wetland(eco.SENO if self.patches == 1 else eco.Metacommunity):
            patch_class, species_class = Pool, Animal
            weather = eco.State(
                "usual", {WEATHER: self.turn["usual"], WEATHER[::-1]: self.turn["drought"]}
            )

        options |= {"rates": eco.Rates(colonization=0, extinction=0)}
        options["needs"] = eco.Needs(groups=self.groups)
        if self.patches == 1:
            return Wetland(self.web, **options)
        network = eco.PatchNetwork(pd.DataFrame(index=list("ab")), self.weights)
        return Wetland(self.web, network, rescue=self.rescue, **options)

    def acts(self, actor, victim):
        return actor != victim and victim in self.web.resources(actor)

    def solve(self, time=None, evicts=True):
        """Patch × species occupancy, the chances of the waters by patch, and of the weathers."""
        plain = Reference(self.web, None, None, None, groups=self.groups)

        def lives(s, p, water, weather, here):
            return self.can_live(s, p, water, weather, (here | plain.group[s]).__contains__)

        def settled(weather, places):
            def settle(p, water, here):
                here = plain.settle(frozenset(here))
                doomed = {s for s in here if evicts and not lives(s, p, water, weather, here)}
                return settle(p, water, here - doomed) if doomed else (water, here)

            return weather, tuple(settle(p, *place) for p, place in enumerate(places))

        def moves(weather, places):
            yield self.turn[weather], WEATHER[1 - WEATHER.index(weather)], places
            for p, (water, here) in enumerate(places):
                now = p, water.__str__, weather.__str__, here.__contains__
                changes = [
                    (self.switch(pair, *now), pair[1], here)
                    for pair in SWITCHES
                    if pair[0] == water
                ]
                for s in self.names:
                    group = plain.group[s]
                    flow = sum(self.weights[q, p] * (s in c) for q, (_, c) in enumerate(places))
                    flow *= min(self.dispersal[m, weather] for m in group)
                    if s in here:
                        rate = self.extinction(s, *now) / (1 + self.rescue * flow)
                        rate += sum(self.effect(a, *now) * self.acts(a, s) for a in here)
                        changes.append((rate, water, here - {s}))
                    elif s in plain.settle(here | group):
                        rate = min(self.colonization(m, *now) for m in group) + flow
                        rate *= min(
                            self.settling(m, *now) * lives(m, p, water, weather, here)
                            for m in group
                        )
                        changes.append((rate / len(group), water, here | group))
                for rate, *place in changes:
                    yield rate, weather, (*places[:p], place, *places[p + 1 :])

        states = [settled("usual", [("wet", self.names)] * self.patches)]
        index, entries = {states[0]: 0}, []
        for i, state in enumerate(states):
            for rate, *after in (move for move in moves(*state) if move[0]):
                if index.setdefault(after := settled(*after), len(states)) == len(states):
                    states.append(after)
                entries.append((i, index[after], rate))
        generator = np.zeros((len(states), len(states)))
        for i, j, rate in entries:
            generator[i, j] += rate
            generator[i, i] -= rate
        chances = linalg.expm(generator * (400 if time is None else time))[0]
        rows = [
            [
                [s in here for s in self.names]
                + [water == w for w in WATER]
                + [weather == w for w in WEATHER]
                for water, here in places
            ]
            for weather, places in states
        ]
        shares = np.tensordot(chances, np.array(rows), 1)
        return shares[:, : len(self.names)], shares[:, len(self.names) :]
