"""Slice sampling of the coefficients of a Poisson or a binomial regression, under normal priors.

A move is a direction among the coefficients. `directions` and `effects` are the (first, index,
value) of sparse columns, which give its change to each coefficient, and to each row's log or logit.
An effect's entries are sorted by value, so that the Poisson rows of one value count as one.

Unseen events pull each value back to where it was when they were drawn. So some moves mostly leap
to the far side of their slice, which undoes that pull (Neal 2003, section 6).
"""

from libc.math cimport exp, fabs, log, log1p, sqrt
from libc.stdint cimport int32_t

from ecoagents._ext.stream cimport Bits, Stream, exponential, uniform

import numpy as np

cdef enum:
    COUNTS, CHANCES, STRETCH

cdef struct Effect:  # a random one
    double count, expected  # over its rows, were it 0
    double pull, precision  # of its approximate likelihood, whose log is x (pull - precision x / 2)
    double place  # in its approximate posterior, in standard deviations

cdef struct Line:  # a log-density along one direction, as a function of the shift
    int kind
    Py_ssize_t size
    double slope, curvature  # of its quadratic part
    double width, highest
    double* values
    double* weights  # the expected counts, or the trials
    double* logits
    Effect* effects  # in a stretch, with the precision of their prior
    double precision


def move_coefficients(
    Stream stream, double[::1] values, const double[::1] centres, const double[::1] spreads,
    directions, effects, const double[::1] counts, double[::1] weights, double[::1] logits=None,
    Py_ssize_t leaping=0,
):
    """Each move in turn, of which the last `leaping` ones leap.

    `weights` are the expected counts, or with `logits` the trials.
    """
    cdef const int32_t[::1] first = directions[0], coefficient = directions[1]
    cdef const int32_t[::1] begins = effects[0], row = effects[1]
    cdef const double[::1] amount = directions[2], effect = effects[2]
    cdef double[:, ::1] room = np.empty((3, counts.shape[0] + 1))
    cdef Line line
    cdef Py_ssize_t move, i, j
    cdef double shift, information, factor = 1
    line.kind, line.highest = COUNTS if logits is None else CHANCES, 1e300
    line.values, line.weights, line.logits = &room[0, 0], &room[1, 0], &room[2, 0]
    with nogil:
        for move in range(first.shape[0] - 1):
            line.size, line.slope, line.curvature, information = 0, 0, 0, 0
            for i in range(first[move], first[move + 1]):
                j = coefficient[i]
                line.slope -= amount[i] * (values[j] - centres[j]) / (spreads[j] * spreads[j])
                line.curvature += amount[i] * amount[i] / (spreads[j] * spreads[j])
            for i in range(begins[move], begins[move + 1]):
                j = row[i]
                if line.kind == CHANCES:
                    line.logits[line.size] = logits[j]
                if line.kind == CHANCES or i == begins[move] or effect[i] != effect[i - 1]:
                    line.values[line.size], line.weights[line.size] = effect[i], 0
                    line.size += 1
                line.weights[line.size - 1] += weights[j]
                line.slope += counts[j] * effect[i]
                information += counts[j] * effect[i] * effect[i]
            line.width = 3 / sqrt(line.curvature + information)
            shift = _slice(&line, &stream.bits, move + leaping >= first.shape[0] - 1)
            for i in range(first[move], first[move + 1]):
                values[coefficient[i]] += shift * amount[i]
            for i in range(begins[move], begins[move + 1]):
                if line.kind == CHANCES:
                    logits[row[i]] += shift * effect[i]
                    continue
                if i == begins[move] or effect[i] != effect[i - 1]:
                    factor = exp(min(shift * effect[i], 300))
                weights[row[i]] *= factor


def move_trades(
    Stream stream, double[::1] values, const double[::1] centres, const double[::1] spreads,
    trades, Py_ssize_t first_site, members, const double[::1] counts, double[::1] expected,
):
    """Directions in which the sites' effects make up for other coefficients, so no rate changes.

    Here each effect makes up only for as much as its counts pin it.

    Args:
        first_site: The position from which coefficients are the sites' effects.
        members: The (first, index) of the rows that each coefficient acts on.
    """
    cdef const int32_t[::1] first = trades[0], coefficient = trades[1]
    cdef const int32_t[::1] begins = members[0], row = members[1]
    cdef const double[::1] amount = trades[2]
    cdef double[:, ::1] room = np.empty((2, values.shape[0] + 1))
    cdef Py_ssize_t move, i, j, m, at
    cdef double shift, information, count, step, factor
    cdef Line line
    line.kind, line.highest, line.values, line.weights = COUNTS, 1e300, &room[0, 0], &room[1, 0]
    with nogil:
        for move in range(first.shape[0] - 1):
            line.size, line.slope, line.curvature, information = 0, 0, 0, 0
            for i in range(first[move], first[move + 1]):
                j, at, line.size = coefficient[i], line.size, line.size + 1
                count = line.values[at] = line.weights[at] = 0
                if j >= first_site:
                    for m in range(begins[j], begins[j + 1]):
                        count += counts[row[m]]
                        line.weights[at] += expected[row[m]]
                    line.values[at] = -amount[i] / (1 + (count + 0.2) * spreads[j] * spreads[j])
                step = (amount[i] + line.values[at]) / spreads[j]
                line.slope += count * line.values[at] - step * (values[j] - centres[j]) / spreads[j]
                line.curvature += step * step
                information += count * line.values[at] * line.values[at]
            line.width = 3 / sqrt(line.curvature + information)
            shift = _slice(&line, &stream.bits, True)
            for at in range(line.size):
                j, factor = coefficient[first[move] + at], exp(shift * line.values[at])
                values[j] += shift * (amount[first[move] + at] + line.values[at])
                for m in range(begins[j], begins[j + (j >= first_site)]):
                    expected[row[m]] *= factor


def move_spreads(
    Stream stream, double[::1] values, const double[::1] centres, double[::1] spreads,
    const int32_t[:, ::1] groups, members, const double[::1] counts, double[::1] expected,
    double highest,
):
    """Each standard deviation of random effects, along with the effects.

    Each effect keeps its place within a normal approximation of its posterior. So those that the
    counts pin stay where they are, and the others stretch with the standard deviation.

    Args:
        groups: Rows of the coefficient that is its log, its first effect, and the end of those.
        members: The (first, index) of the rows that each coefficient acts on.
        highest: The limit of a log.
    """
    cdef const int32_t[::1] begins = members[0], row = members[1]
    cdef double[:, ::1] room = np.empty((values.shape[0] + 1, sizeof(Effect) // sizeof(double)))
    cdef Py_ssize_t group, own, low, high, i, j
    cdef double shift, information, precision, value, factor
    cdef Effect* effect
    cdef Line line
    line.kind, line.effects = STRETCH, <Effect*> &room[0, 0]
    with nogil:
        for group in range(groups.shape[0]):
            own, low, high = groups[group, 0], groups[group, 1], groups[group, 2]
            line.size, line.precision = high - low, exp(-2 * values[own])
            information = line.curvature = 1 / (spreads[own] * spreads[own])
            for j in range(low, high):
                effect = line.effects + j - low
                effect.count = effect.expected = 0
                for i in range(begins[j], begins[j + 1]):
                    effect.count += counts[row[i]]
                    effect.expected += expected[row[i]]
                effect.expected *= exp(-values[j])
                _approximate(effect)
                precision = line.precision + effect.precision
                effect.place = (values[j] - effect.pull / precision) * sqrt(precision)
                information += 2 * (effect.precision / (1 + effect.precision)) ** 2
            line.slope = (centres[own] - values[own]) * line.curvature - line.size
            line.width, line.highest = 4 / sqrt(information), highest - values[own]
            shift = _slice(&line, &stream.bits, True)
            values[own] += shift
            for j in range(low, high):
                value = _stretched(line.effects + j - low, exp(-2 * values[own]))
                factor, values[j], spreads[j] = exp(value - values[j]), value, exp(values[own])
                for i in range(begins[j], begins[j + 1]):
                    expected[row[i]] *= factor


cdef void _approximate(Effect* effect) noexcept nogil:
    """Its likelihood as a normal one, near its mode under a standard normal prior."""
    cdef double mode = log((effect.count + 1) / (effect.expected + 1))
    cdef double mean = effect.expected * exp(mode)
    mode += (effect.count - mean - mode) / (mean + 1)
    effect.precision = effect.expected * exp(mode)
    effect.pull = effect.count + effect.precision * (mode - 1)


cdef inline double _stretched(Effect* effect, double precision) noexcept nogil:
    """Its value under a prior of this precision."""
    precision += effect.precision
    return (effect.pull + effect.place * sqrt(precision)) / precision


cdef double _density(Line* line, double shift) noexcept nogil:
    cdef double total = shift * (line.slope - line.curvature * shift / 2), value, precision
    cdef Effect* effect
    cdef Py_ssize_t i
    if shift > line.highest:
        return -1e300
    if line.kind == STRETCH:
        precision = line.precision * exp(-2 * shift)
        for i in range(line.size):
            effect = line.effects + i
            value = _stretched(effect, precision)
            total += value * (effect.count - precision * value / 2) - effect.expected * exp(value)
            total -= log(precision + effect.precision) / 2
        return total
    for i in range(line.size):
        if line.weights[i] > 0 and line.kind == CHANCES:
            value = line.logits[i] + line.values[i] * shift
            total -= line.weights[i] * (max(value, 0) + log1p(exp(-fabs(value))))
        elif line.weights[i] > 0:
            total -= line.weights[i] * (exp(line.values[i] * shift) - 1)
    return total


cdef double _slice(Line* line, Bits* bits, bint may_leap) noexcept nogil:
    """Neal's (2003) stepping out and shrinking. The width mustn't depend on where it starts."""
    cdef double level = (0 if line.kind == COUNTS else _density(line, 0)) - exponential(bits)
    cdef double low = -uniform(bits) * line.width, high = low + line.width, shift
    cdef int down = <int> (uniform(bits) * 100), up = 99 - down, _
    while down and _density(line, low) > level:
        low, down = low - line.width, down - 1
    while up and _density(line, high) > level:
        high, up = high + line.width, up - 1
    if may_leap and uniform(bits) < 0.85:
        return _leap(line, level, low, high)
    for _ in range(200):
        shift = low + uniform(bits) * (high - low)
        if _density(line, shift) > level:
            return shift
        if shift < 0:
            low = shift
        else:
            high = shift
    return 0


cdef double _leap(Line* line, double level, double low, double high) noexcept nogil:
    """The reflection about the middle of the slice, whose ends are found by bisection."""
    cdef double width = line.width, left, right, middle
    cdef int halvings = 5, _
    if high - low < 1.1 * width:
        while halvings and not _density(line, (low + high) / 2) > level:
            middle, halvings, width = (low + high) / 2, halvings - 1, width / 2
            low, high = (middle, high) if middle < 0 else (low, middle)
    left, right = low, high
    for _ in range(halvings):
        width /= 2
        left += width * (not _density(line, left + width) > level)
        right -= width * (not _density(line, right - width) > level)
    middle = left + right
    return middle if low <= middle <= high and _density(line, middle) > level else 0
