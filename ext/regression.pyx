"""Slice sampling of the coefficients of a Poisson or a binomial regression, under normal priors.

A move is a direction among the coefficients. `directions` and `effects` are the (first, index,
value) of sparse columns, which give its change to each coefficient, and to each row's log or logit.
An effect's entries are sorted by value, so that the Poisson rows of one value count as one.
"""

from libc.math cimport exp, expm1, fabs, log1p, sqrt
from libc.stdint cimport int32_t

from ecoagents._ext.stream cimport Bits, Stream, exponential, uniform

import numpy as np

cdef enum:
    COUNTS, CHANCES, STRETCH

cdef struct Line:  # a log-density along one direction, as a function of the shift
    int kind
    Py_ssize_t size
    double slope, curvature  # of its quadratic part
    double pull  # in a stretch, the counts times the effects
    double width, highest
    double* values
    double* weights  # the expected counts, or the trials
    double* logits


def move_coefficients(
    Stream stream, double[::1] values, const double[::1] centres, const double[::1] spreads,
    directions, effects, const double[::1] counts, double[::1] weights, double[::1] logits=None,
):
    """Each move in turn. `weights` are the expected counts, or with `logits` the trials."""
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
            shift = _slice(&line, &stream.bits)
            for i in range(first[move], first[move + 1]):
                values[coefficient[i]] += shift * amount[i]
            for i in range(begins[move], begins[move + 1]):
                if line.kind == CHANCES:
                    logits[row[i]] += shift * effect[i]
                    continue
                if i == begins[move] or effect[i] != effect[i - 1]:
                    factor = exp(min(shift * effect[i], 300))
                weights[row[i]] *= factor


def move_spreads(
    Stream stream, double[::1] values, const double[::1] centres, double[::1] spreads,
    const int32_t[:, ::1] groups, members, const double[::1] counts, double[::1] expected,
    double highest,
):
    """Each standard deviation of random effects: given the effects, and then along with them.

    Args:
        groups: Rows of the coefficient that is its log, its first effect, and the end of those.
        members: The (first, index) of the rows that each coefficient acts on.
        highest: The limit of a log.
    """
    cdef const int32_t[::1] begins = members[0], row = members[1]
    cdef double[:, ::1] room = np.empty((2, values.shape[0] + 1))
    cdef Line line
    cdef Py_ssize_t group, own, low, high, i, j
    cdef double shift, information, factor
    line.values, line.weights = &room[0, 0], &room[1, 0]
    with nogil:
        for group in range(groups.shape[0]):
            own, low, high = groups[group, 0], groups[group, 1], groups[group, 2]
            line.kind, line.size, line.curvature = COUNTS, 1, 1 / (spreads[own] * spreads[own])
            line.values[0], line.weights[0] = -2, 0
            for j in range(low, high):
                line.weights[0] += values[j] * values[j] / 2
            line.weights[0] *= exp(-2 * values[own])
            line.slope = (centres[own] - values[own]) * line.curvature - (high - low)
            line.width, line.highest = 3 / sqrt(2.0 * (high - low)), highest - values[own]
            values[own] += _slice(&line, &stream.bits)

            line.kind, line.size, line.pull, information = STRETCH, high - low, 0, 0
            for j in range(low, high):
                line.values[j - low], line.weights[j - low] = values[j], 0
                for i in range(begins[j], begins[j + 1]):
                    line.weights[j - low] += expected[row[i]]
                    line.pull += counts[row[i]] * values[j]
                    information += counts[row[i]]
            line.slope = (centres[own] - values[own]) * line.curvature
            line.width, line.highest = 6 / sqrt(information + 4), highest - values[own]
            shift = _slice(&line, &stream.bits)
            values[own] += shift
            for j in range(low, high):
                factor = exp(values[j] * expm1(shift))
                for i in range(begins[j], begins[j + 1]):
                    expected[row[i]] *= factor
                values[j], spreads[j] = values[j] * exp(shift), exp(values[own])


cdef double _density(Line* line, double shift) noexcept nogil:
    cdef double total = shift * (line.slope - line.curvature * shift / 2), logit
    cdef Py_ssize_t i
    if shift > line.highest:
        return -1e300
    if line.kind == STRETCH:
        shift = expm1(shift)
        total += line.pull * shift
    for i in range(line.size):
        if line.weights[i] > 0 and line.kind == CHANCES:
            logit = line.logits[i] + line.values[i] * shift
            total -= line.weights[i] * (max(logit, 0) + log1p(exp(-fabs(logit))))
        elif line.weights[i] > 0:
            total -= line.weights[i] * (exp(line.values[i] * shift) - 1)
    return total


cdef double _slice(Line* line, Bits* bits) noexcept nogil:
    """Neal's (2003) stepping out and shrinking. The width mustn't depend on where it starts."""
    cdef double level = (_density(line, 0) if line.kind == CHANCES else 0) - exponential(bits)
    cdef double low = -uniform(bits) * line.width, high = low + line.width, shift
    cdef int down = <int> (uniform(bits) * 100), up = 99 - down, _
    while down and _density(line, low) > level:
        low, down = low - line.width, down - 1
    while up and _density(line, high) > level:
        high, up = high + line.width, up - 1
    for _ in range(200):
        shift = low + uniform(bits) * (high - low)
        if _density(line, shift) > level:
            return shift
        if shift < 0:
            low = shift
        else:
            high = shift
    return 0
