"""Small surveys for the tests."""

import warnings

import numpy as np
import pandas as pd

import ecoagents as eco

RULES = {
    "succession": eco.ByTrait("canopy"),
    "isolation": eco.ByIsolation([80, 420]),
    "null": eco.AtRandom(3),
}


def histories(*rows, years=None, **traits):
    """One species' surveys, each written as "110-", with a dash for a gap."""
    values = [[[np.nan if c == "-" else int(c)] for c in row] for row in rows]
    sites = pd.DataFrame({k: list(v) for k, v in traits.items()}, range(len(rows[0])))
    return eco.Surveys(values, surveys=years or range(len(rows)), sites=sites, species=["frog"])


def quietly(function, *arguments, **options):
    """Call without the warnings that tiny surveys bring."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eco.InputWarning)
        return function(*arguments, **options)


def compare(surveys, rules, **options):
    return quietly(eco.compare_rules, surveys, rules, **{"rng": 1, "runs": 64} | options)


def with_gaps(surveys, share, rng):
    values = np.array([surveys.presence(name) for name in surveys.names])
    values[np.random.default_rng(rng).random(values.shape) < share] = np.nan
    return eco.Surveys(values, surveys=surveys.names, sites=surveys.sites, species=surveys.species)
