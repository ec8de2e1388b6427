"""Distributions of a continuous-time Markov chain, given as a sparse matrix of rates."""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse, stats
from scipy.sparse import csgraph
from scipy.sparse.linalg import LinearOperator, gmres

from ecoagents._ext.states import sweep
from ecoagents.data.checks import Floats, Integers
from ecoagents.data.errors import InputError

# Up to these numbers of states, a dense method is used first, and as a last resort.
_DENSE, _DENSE_AT_MOST = 600, 4000
_TOLERANCE = 1e-11

# Given some states and chances for them, how far these are from balance in what the caller reads.
Imbalance = Callable[[Integers, Floats], float]


def long_run(moves: sparse.csr_array, imbalance: Imbalance) -> Floats:
    """The long-run chance of each state, from state 0, which reaches them all."""
    count, labels = csgraph.connected_components(moves, connection="strong")
    size = len(labels)
    if count == 1:
        return _stationary(moves, lambda chances: imbalance(np.arange(size), chances))
    origins = np.repeat(labels, np.diff(moves.indptr))
    is_closed = np.ones(count, dtype=bool)
    is_closed[origins[origins != labels[moves.indices]]] = False
    shares = _absorption(moves, labels, is_closed)
    chances = shares[labels]  # right already for a class of one state
    order = np.argsort(labels, kind="stable")
    bounds = np.concatenate([[0], np.bincount(labels).cumsum()])
    for label in np.flatnonzero((shares > 0) & (np.diff(bounds) > 1)):
        members = order[bounds[label] : bounds[label + 1]]
        within = moves[members][:, members]
        chances[members] *= _stationary(within, lambda c, m=members: imbalance(m, c))  # type: ignore[misc]
    return chances


def at_time(moves: sparse.csr_array, time: float, imbalance: Imbalance) -> Floats:
    """The chance of each state at a time, from state 0."""
    leaving = moves.sum(axis=1)
    size, pace = len(leaving), 1.05 * leaving.max()
    chances = np.zeros(size)
    chances[0] = 1
    if pace * time == 0:
        return chances
    if size <= _DENSE or (size <= _DENSE_AT_MOST / 2 and pace * time > 1e5):
        # Squaring, with each row's sum kept at 1, stays accurate however stiff the rates are.
        halvings = max(0, math.ceil(math.log2(pace) + math.log2(time)))
        step = linalg.expm((moves.toarray() - np.diag(leaving)) * math.ldexp(time, -halvings))
        for _ in range(halvings):
            step = np.maximum(step, 0)
            step = step @ step
            step /= step.sum(axis=1, keepdims=True)
        return np.maximum(step[0], 0)
    # Uniformization: a Poisson number of steps of a discrete chain, until that has settled.
    steps = stats.poisson(min(pace * time, 1e15))
    last = int(steps.mean() + 9 * steps.std() + 30)
    limit = long_run(moves, imbalance) if last > 2000 else None
    inward, total = moves.T.tocsr(), np.zeros(size)
    for step in range(last + 1):
        if limit is not None and np.abs(chances - limit).sum() < 1e-9:
            return total + steps.sf(step - 1) * limit
        if step * (moves.nnz + 1e5) > 1e11:
            raise InputError(
                "The rates span too wide a range to solve for this time. Use simulation: average "
                "the state after run_until over replicate models."
            )
        if step > steps.mean() - 9 * steps.std():
            total += steps.pmf(step) * chances
        chances = chances * (1 - leaving / pace) + inward @ chances / pace
    return total / total.sum()


def residual(moves: sparse.csr_array, chances: Floats) -> float:
    """How far the flows into and out of the states differ, as a share of all flow."""
    outflow = chances * moves.sum(axis=1)
    return float(np.abs(moves.T @ chances - outflow).sum() / (outflow.sum() or 1.0))


def _absorption(moves: sparse.csr_array, labels: Integers, is_closed: np.ndarray) -> Floats:
    """The chance of ending in each class."""
    if is_closed.sum() == 1:
        return is_closed.astype(float)
    # Let each closed class be one state that leads back to the start. Their shares of the visits
    # to such states are then the chances of ending in them.
    passing = np.flatnonzero(~is_closed[labels])
    ends = int(is_closed.sum())
    node = len(passing) + is_closed.cumsum()[labels] - 1
    node[passing] = np.arange(len(passing))
    jumps = moves[passing].tocoo()
    odds = jumps.data / moves.sum(axis=1)[passing][jumps.row]
    origins = np.concatenate([jumps.row, len(passing) + np.arange(ends)])
    targets = np.concatenate([node[jumps.col], np.zeros(ends, dtype=int)])
    loop = sparse.csr_array((np.concatenate([odds, np.ones(ends)]), (origins, targets)))

    def imbalance(chances: Floats) -> float:
        return residual(loop, chances) / max(chances[len(passing) :].sum(), 1e-300) / 100

    visits = _stationary(loop, imbalance)[len(passing) :]
    shares = np.zeros(len(is_closed))
    shares[is_closed] = visits / visits.sum()
    return shares


def _stationary(moves: sparse.csr_array, imbalance: Callable[[Floats], float]) -> Floats:
    """The stationary distribution of an irreducible chain."""
    size = moves.shape[0]
    chances = _iterate(moves, imbalance) if size > _DENSE else None
    if chances is None and size <= _DENSE_AT_MOST:
        chances = _eliminate(moves.toarray())
    if chances is None or not np.isfinite(chances).all():
        raise InputError(
            "The exact solution didn't converge, as the rates span too wide a range. "
            "Use simulation: model.run(events=...)."
        )
    return chances


def _eliminate(rates: Floats) -> Floats:
    """The method of Grassmann, Taksar & Heyman (1985). It never subtracts, so no digit is lost."""
    size = len(rates)
    chances = np.ones(size)
    with np.errstate(all="ignore"):
        for k in range(size - 1, 0, -1):
            rates[:k, k] /= rates[k, :k].sum()
            sources = np.flatnonzero(rates[:k, k])
            rates[sources, :k] += np.outer(rates[sources, k], rates[k, :k])
        for k in range(1, size):
            chances[k] = chances[:k] @ rates[:k, k]
            chances[: k + 1] /= max(1.0, chances[k])
        return chances / chances.sum()


def _iterate(moves: sparse.csr_array, imbalance: Callable[[Floats], float]) -> Floats | None:
    """GMRES on the flows through the states, preconditioned by symmetric Gauss-Seidel sweeps."""
    leaving = moves.sum(axis=1)
    size = len(leaving)
    inward = moves.T.tocsr()
    inward.data /= leaving[inward.indices]
    arrays = inward.data, inward.indices.astype(np.int32), inward.indptr.astype(np.int32)

    def correction(flows: Floats) -> Floats:
        return sweep(*arrays, inward @ flows - flows)

    operator = LinearOperator((size, size), lambda flows: -correction(flows), dtype=float)
    flows = np.full(size, 1 / size)
    best, stalled = math.inf, 0
    while stalled < 8:
        flows = np.abs(
            flows + gmres(operator, correction(flows), rtol=1e-7, restart=40, maxiter=1)[0]
        )
        for _ in range(3):  # sweeps mend the small flows, which GMRES hardly sees
            flows = np.abs(flows + correction(flows))
        flows /= flows.sum()
        chances = flows / leaving
        chances /= chances.sum()
        gap = max(residual(moves, chances), imbalance(chances) / 100)
        if gap < _TOLERANCE:
            return chances
        best, stalled = (gap, 0) if gap < best / 2 else (best, stalled + 1)
    return None
