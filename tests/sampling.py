"""Checks of random samples against independent answers, with tolerances from standard errors."""

import numpy as np
import pandas as pd
from scipy import stats


def agrees(estimate, expected, standard_error, z=4.5):
    """Whether every estimate is within z standard errors of its expected value."""
    gap = np.abs(np.asarray(estimate, float) - np.asarray(expected, float))
    return bool(np.all(gap <= z * np.asarray(standard_error, float) + 1e-12))


def mean_agrees(samples, expected, z=4.5):
    """The same for the means of independent samples, which run along the first axis."""
    samples = np.asarray(samples, float)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    return agrees(samples.mean(axis=0), expected, error, z)


def counts_agree(counts, probabilities, alpha=1e-4):
    """A chi-square test. Rare classes are pooled, and an impossible one fails it outright."""
    counts, expected = np.asarray(counts, float), np.sum(counts) * np.asarray(probabilities)
    if counts[expected < 1e-12].any():
        return False
    rare = expected < 5
    if expected[rare].sum() < 5:  # so the least of the others joins them
        rare[np.where(rare, np.inf, expected).argmin()] = True
    counts = np.append(counts[~rare], counts[rare].sum())
    expected = np.append(expected[~rare], expected[rare].sum())
    used = expected > 1e-12
    statistic = ((counts - expected)[used] ** 2 / expected[used]).sum()
    return bool(stats.chi2.sf(statistic, used.sum() - 1) > alpha)


def dsmts_misses(data, case, runs):
    """How many of the suite's tests of means and variances fail. `runs` is run × time × species."""
    mean, sd = (
        pd.read_csv(data / "dsmts" / f"dsmts-{case}-{what}.csv").to_numpy()[1:, -runs.shape[2] :]
        for what in ("mean", "sd")
    )
    runs, n = runs[:, 1:], len(runs)
    z = np.sqrt(n) * (runs.mean(axis=0) - mean) / sd
    y = np.sqrt(n / 2) * (((runs - mean) ** 2).mean(axis=0) / sd**2 - 1)
    return int((np.abs(z) > 3).sum() + (np.abs(y) > 5).sum())
