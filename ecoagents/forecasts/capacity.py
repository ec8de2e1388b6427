"""Orders of the patches that need no simulation: the search's starts, and the plan's rivals."""

import numpy as np
from scipy import sparse

from ecoagents.connectivity.persistence import capacity
from ecoagents.data.checks import Flags, Floats
from ecoagents.forecasts.options import Options
from ecoagents.seno.dynamics import OccupancyDynamics
from ecoagents.seno.packing import pruned

_ITERATIONS = 20


def rivals(dynamics: OccupancyDynamics, options: Options) -> dict[str, list[int]]:
    """The largest patches first; and those that add most to the capacity for their cost."""
    network, orders = dynamics.region.network, {}
    if network is None:
        return {}
    areas = np.ones(len(network)) if network.areas is None else network.areas.to_numpy()
    if network.areas is not None:
        orders["by area"] = np.argsort(-areas, kind="stable").tolist()
    if network.arrays.weights is not None and network.arrays.weights.nnz:
        orders["by capacity"] = options.ranked(capacity(network.arrays.weights, areas)[1])
    return orders


def by_elimination(dynamics: OccupancyDynamics, options: Options, weights: Floats) -> list[int]:
    """Drop the patches that add least to the species' capacities for their cost, and repeat.

    A species' capacity is that of its own rates, over the patches where it can feed. The last to be
    dropped come first.
    """
    table, size = dynamics.table, len(options.patches)
    rates, links = table.rates[table.kinds], table.links
    fed = pruned(dynamics.process.support, dynamics.region.allowed)
    losses = rates[:, :, 2] + rates[:, :, 3] / 2
    reach = fed * rates[:, :, 1] / (losses + 1e-3 * losses.mean() + 1e-300)
    inward = sparse.csr_array(
        (links.weights, links.origins, links.starts), shape=(len(links.inflow), size)
    )
    layers = [
        (inward[layer * size : (layer + 1) * size], links.layers == layer)
        for layer in np.unique(links.layers)
    ]
    kept: Flags = (options.free | options.locked)[:size]
    dropped: list[int] = []
    # So much of what is left goes before the capacities are found again: more, where that is slow.
    work = sum(matrix.nnz * users.sum() for matrix, users in layers)
    share = np.clip(work / 2e7, 0.05, 0.3)
    while (left := kept & options.free[:size]).any():
        values = np.zeros(size)
        for matrix, users in layers:
            values += _shares(matrix, reach[:, users] * kept[:, None]) @ weights[users].clip(0)
        worst = [p for p in reversed(options.ranked(values)) if left[p]]
        dropped += worst[: max(1, int(share * len(worst)))]
        kept[dropped] = False
    return dropped[::-1]


def _shares(inward: sparse.csr_array, reach: Floats) -> Floats:
    """Patch × species, the product of the leading eigenvectors, by a few steps of the power method.

    Stopping early leaves some value to clusters other than the best.
    """
    right = left = (reach > 0) * 1.0
    for _ in range(_ITERATIONS):
        right = _unit(_unit(reach * (inward @ right)) + right / 2)
        left = _unit(_unit((inward.T @ (reach * left)) * (reach > 0)) + left / 2)
    return _unit(left * right)


def _unit(columns: Floats) -> Floats:
    return columns / np.maximum(columns.sum(axis=0), 1e-300)
