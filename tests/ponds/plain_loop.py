"""The paper's method, written as plainly as can be."""

import random
from collections import Counter

import ecoagents as eco
from tests.ponds.making import RULES


def class_rates(classes: list, before: list[int], after: list[int]) -> dict:
    """The share of sites that changed, for each class and first state."""
    sites, changed = {}, {}
    for label, first, second in zip(classes, before, after, strict=True):
        sites[label, first] = sites.get((label, first), 0) + 1
        changed[label, first] = changed.get((label, first), 0) + (first != second)
    return {cell: changed[cell] / sites[cell] for cell in sites}


def plain_loop(surveys: eco.Surveys, runs: int) -> dict[tuple[str, str], Counter]:
    """The paper's method as a loop over runs and sites: mistakes by species, and pooled.

    A fixed rule's rates are worked out once. It makes none of the tests.
    """
    draw = random.Random(1)
    before, after = (surveys.presence(name).astype(int).to_dict("list") for name in surveys.names)
    size, counts = len(surveys.sites), {}
    for name, rule in RULES.items():
        if name != "null":
            model = eco.PondModel(surveys, rule, rng=1)
            classes = {s: model.pond_table(s)["class"].tolist() for s in surveys.species}
            rates = {s: class_rates(classes[s], before[s], after[s]) for s in surveys.species}
        counts |= {(row, name): Counter() for row in (*surveys.species, "composition", "richness")}
        for _ in range(runs):
            if name == "null":
                classes = dict.fromkeys(surveys.species, draw.choices(range(3), k=size))
                rates = {s: class_rates(classes[s], before[s], after[s]) for s in surveys.species}
            surplus, total = [0] * size, 0
            for species in surveys.species:
                mistakes, rate, labels = 0, rates[species], classes[species]
                firsts, seconds = before[species], after[species]
                for site in range(size):
                    state = firsts[site]
                    if draw.random() < rate[labels[site], state]:
                        state = 1 - state
                    if state != seconds[site]:
                        mistakes += 1
                        surplus[site] += state - seconds[site]
                counts[species, name][mistakes] += 1
                total += mistakes
            counts["composition", name][total] += 1
            counts["richness", name][sum(map(abs, surplus))] += 1
    return counts
