"""Small surveys for the tests."""

import warnings

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import expit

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


def smooth(points, reach, rng, count=1):
    """Site × count standard normal values, whose correlation is exp(−distance / reach)."""
    correlation = np.exp(-cdist(points, points) / reach) + 1e-9 * np.identity(len(points))
    return np.linalg.cholesky(correlation) @ rng.normal(size=(len(points), count))


def with_smooth_traits(surveys, count, rng):
    """Surveys with made-up traits 0, 1, ..., in thirds, that are smooth on the map."""
    sites = surveys.sites[["x", "y"]]
    values = smooth(sites.to_numpy(), np.ptp(sites.to_numpy(), axis=0).max() / 4, rng, count)
    thirds = pd.DataFrame(3 * values.argsort(axis=0).argsort(axis=0) // len(sites), sites.index)
    frames = {name: surveys.presence(name) for name in surveys.names}
    return eco.Surveys.from_frames(frames, sites=sites.join(thirds.rename(columns=str)))


def patchy(rng, *, sites=80, surveys=20, habitat=1.0, reach=250, dispersal=0.0, slow=0.0):
    """One species on a square of 1,000, where an unrecorded quality sets both of its chances."""
    points = rng.uniform(0, 1000, (sites, 2))
    quality = habitat * smooth(points, reach, rng)[:, 0]
    near = (cdist(points, points) < 900 / sites**0.5) & ~np.identity(sites, bool)
    states = [rng.random(sites) < expit(2 * quality - 0.5)]
    for _ in range(surveys - 1):
        odds = quality + dispersal * ((near @ states[-1]) - 0.5)
        states.append(
            rng.random(sites) < expit(odds + np.where(states[-1], 0.8 + slow, -1.4 - slow))
        )
    table = pd.DataFrame(points, columns=["x", "y"]).assign(quality=quality)
    presence = np.array(states)[..., None]
    return eco.Surveys(presence, surveys=range(surveys), sites=table, species=["frog"])


def turning_over(rng, *, sites, surveys, species, rates=(0.2, 0.3), years=0.0):
    """Yearly surveys at known rates, which vary between years by factors whose log has an SD."""
    states = [rng.random((sites, species)) < rates[0] / sum(rates)]
    for _ in range(surveys - 1):
        c, e = np.array(rates)[:, None] * rng.lognormal(-(years**2) / 2, years, (2, species))
        chance = np.where(states[-1], e, c) / (c + e) * -np.expm1(-c - e)
        states.append(states[-1] ^ (rng.random((sites, species)) < chance))
    return eco.Surveys(states, surveys=range(surveys), sites=range(sites), species=range(species))
