"""Small models whose answers are known from the master equation, and checks against those."""

import numpy as np
import pandas as pd
from scipy import stats

import ecoagents as eco
from tests.seno.reference import chain

CHAIN = chain("s0", "s1", "s2")
LOOP = eco.FoodWeb(
    [("s2", "s0"), ("s2", "s3"), ("s3", "s1"), ("s3", "s2")], species=["s0", "s1", "s2", "s3"]
)


class Uneven(eco.Species):
    def extinction_rate(self, patch):
        return super().extinction_rate(patch) / (1 + int(patch.name) % 3)


def row(n):
    """Patches in a row, with weights that fall with the distance."""
    gaps = np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    table = pd.DataFrame({"area": 1.0 + np.arange(n) % 3}, index=[str(p) for p in range(n)])
    return eco.PatchNetwork(table, np.exp(-gaps / 2) * (gaps > 0))


def build(web, losses, n, dispersal=1.0, effect=0.0, mainland=0.0, **options):
    rates = eco.Rates(
        colonization=1,
        extinction=dict(zip(web.species, losses, strict=True)),
        consumer_effect=effect,
    )
    options = {"species_class": Uneven, "rates": rates, "rng": 1} | options
    return eco.Metacommunity(web, row(n), dispersal=dispersal, mainland=mainland, **options)


def single(dispersal=0.5, n=12, **options):
    return eco.Metacommunity(
        ["s0"],
        row(n),
        rates=eco.Rates(colonization=0, extinction=1),
        dispersal=dispersal,
        mainland=0,
        **{"species_class": Uneven, "rng": 1} | options,
    )


def three(n=5, effect=0.2, **options):
    return build(CHAIN, (0.2, 0.3, 0.4), n, effect=effect, **options)


def nine():
    """The best four patches are 2 to 5, with 1.335062 species alive."""
    suitability = pd.DataFrame({"s2": [float(p not in (2, 5)) for p in range(9)]}, row(9).names)
    return three(9, suitability=suitability)


def chances_agree(found, expected, runs):
    """An exact binomial test of each share. A result without runs must be right to six digits."""
    found, expected = np.asarray(found, float), np.clip(expected, 0, 1)
    if not runs:
        return bool(np.allclose(found, expected, rtol=1e-6, atol=1e-9))
    hits = np.round(found * runs)
    tails = np.minimum(
        stats.binom.cdf(hits, runs, expected), stats.binom.sf(hits - 1, runs, expected)
    )
    return bool((tails > 2e-6).all())
