"""Means over replicates, with their intervals."""

import numpy as np
import pandas as pd
from scipy import special

from ecoagents.data import checks
from ecoagents.data.errors import InputError, warn


def summarize(table: pd.DataFrame, *, level: float = 0.95) -> pd.DataFrame:
    """For each point and measure of an experiment's table: n, mean, standard_error, low and high.

    The interval is Student's t at the `level`, over the n replicates that have a value. Rows are
    grouped by the parameters, by the index of a table that the measure returned, and by columns of
    text if a run has several rows even so. Rows of one run that are left in one group are averaged
    first, with a warning: they are no replicates.
    """
    keys, measures = split_columns(table)
    level = checks.number(level, "level", strict=True, high=0.999999)
    values = table[measures].astype(float)
    groups = [table[key] for key in keys] or [pd.Series(0, table.index)]
    runs = values.groupby([*groups, *_runs(table, keys)], sort=False, dropna=False)
    by_run = runs.mean()
    grouped = by_run.groupby(level=list(range(len(groups))), sort=False, dropna=False)
    n, mean = grouped.count(), grouped.mean()
    error = grouped.std() / np.sqrt(n)
    margin = error * special.stdtrit(n - 1, (1 + level) / 2)
    columns = {
        "n": n,
        "mean": mean,
        "standard_error": error,
        "low": mean - margin,
        "high": mean + margin,
    }
    figures = {name: frame.to_numpy().ravel() for name, frame in columns.items()}
    points = mean.index.repeat(len(measures)).to_frame(index=False)[keys]
    return pd.concat([points, pd.DataFrame({"measure": measures * len(mean), **figures})], axis=1)


def _runs(table: pd.DataFrame, keys: list[str]) -> list[pd.Series]:
    """The columns that tell runs apart, with a warning where rows are taken together."""
    labels = [name for name in ("replicate", "seed") if name in table]
    cure = "If a column tells them apart, move it to the left of replicate, among the parameters."
    if table.duplicated([*keys, *labels]).any():
        warn(f"Several rows have one point and one run, and are averaged. {cure}")
    elif table.duplicated([*keys, "replicate"]).any():
        warn(f"The table joins experiments of different seeds, whose runs are pooled. {cure}")
    return [table[name] for name in labels]


def split_columns(table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The columns that an experiment's rows are grouped by, and its numeric measures."""
    if "replicate" not in checks.instance(table, pd.DataFrame, "table"):
        raise InputError(
            "Give the table of Experiment.run or read_results, with its replicate column."
        )
    cut = table.columns.get_loc("replicate")
    rest = [column for column in table.columns[cut + 1 :] if column != "seed"]
    words = [
        c
        for c in rest
        if pd.api.types.infer_dtype(table[c]) in ("string", "mixed", "mixed-integer")
    ]
    keys, measures = [*table.columns[:cut]], [c for c in rest if c not in words]
    # Text that isn't needed to tell rows apart is an outcome, and means by outcome would be biased.
    if table.duplicated([*keys, "replicate"]).any():
        keys += words
    if not measures or not len(table):
        raise InputError("The table has no numbers to summarize.")
    for clash in {"measure", "n", "mean", "standard_error", "low", "high"}.intersection(keys):
        raise InputError(
            f"The summary has a column {clash!r} of its own. Rename that of the table."
        )
    return keys, measures
