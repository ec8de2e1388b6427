"""Surveys that `Metacommunity` simulates, and a likelihood that shares no code with the fit's."""

import itertools

import numpy as np
import pandas as pd
from scipy import linalg

import ecoagents as eco
from ecoagents.data.errors import collected_warnings

CHAIN = eco.FoodWeb([("moth", "plant")])
# Three plants, three herbivores and two predators, which can form 132 communities.
EIGHT = eco.FoodWeb(map(tuple, ["da", "db", "eb", "ec", "fa", "fc", "gd", "ge", "he", "hf"]))
TIMES = (0, 1, 2, 4, 5, 5.5, 7, 8, 9, 10)


def surveyed(web, rates, rng, *, sites=100, times=TIMES, visits=3, detection=0.6, initial=0.5):
    """The surveys, and who was really there as survey × site × species. Sites have a `size`."""
    rng = np.random.default_rng(rng)
    table = pd.DataFrame({"size": np.linspace(-1, 1, sites)}, [f"s{i}" for i in range(sites)])
    model = eco.Metacommunity(
        web, eco.PatchNetwork(table), rates=rates, dispersal=0, initial=initial, rng=rng
    )
    truth = []
    for time in times:
        model.run_until(time)
        truth.append(model.presence.to_numpy())
    shape = len(times), sites, visits, len(model.species)
    seen = np.array(truth)[:, :, None] & (rng.random(shape) < detection)
    seen = np.where(rng.random((*shape[:3], 1)) < 0.1, np.nan, seen)
    return eco.Surveys(seen, surveys=times, sites=table, species=model.species), np.array(truth)


def quiet_fit(surveys, **options):
    with collected_warnings():
        return eco.fit_occupancy(surveys, **options)


def dense(surveys, web, value):
    """The log-likelihood over all subsets of the species, and who was there at each survey.

    `value(parameter, species, site)` gives a rate or a chance; `value(consumer, resource, site)`
    gives an effect.
    """
    names = surveys.species
    subsets = [
        frozenset(c) for n in range(len(names) + 1) for c in itertools.combinations(names, n)
    ]
    held = np.array([[name in subset for name in names] for subset in subsets])

    def rooted(subset):
        kept = set()
        for _ in names:
            kept |= {s for s in subset if s in web.basal or kept & set(web.resources(s))}
        return subsets.index(frozenset(kept))

    total, smoothed = 0.0, []
    for i, site in enumerate(surveys.sites.index):
        rates, start = np.zeros((len(subsets),) * 2), np.zeros(len(subsets))
        first, seen = (
            np.array([value(p, s, site) for s in names]) for p in ("initial", "detection")
        )
        for row, subset in enumerate(subsets):
            start[rooted(subset)] += np.where(held[row], first, 1 - first).prod()
            for s in names:
                rate = value("extinction" if s in subset else "colonization", s, site)
                rate += sum(value(c, s, site) for c, r in web.links if r == s and {c, s} <= subset)
                rates[row, rooted(subset ^ {s})] += rate
        rates -= np.diag(rates.sum(axis=1))
        steps = []
        for gap, visits in zip(
            np.diff(surveys.times, prepend=surveys.times[0]),
            surveys.arrays.detections[:, i],
            strict=True,
        ):
            chance = (held * seen)[:, None]
            chances = np.where(visits == 1, chance, np.where(visits == 0, 1 - chance, 1))
            steps.append(linalg.expm(rates * gap) * chances.prod(axis=(1, 2)))
        forward = list(itertools.accumulate(steps, np.matmul, initial=start))[1:]
        backward = list(
            itertools.accumulate(steps[:0:-1], lambda v, m: m @ v, initial=np.ones(len(start)))
        )
        total += np.log(forward[-1].sum())
        smoothed.append((np.array(forward) * backward[::-1]) @ held / forward[-1].sum())
    return total, np.swapaxes(smoothed, 0, 1)
