"""The likelihood of detection histories in separate patches, with its derivatives.

A series is one site's history of one species, or of some that are linked. All arrays are flat:

- `values` holds the distinct rates and chances. `slopes` gains the derivative of the
  log-likelihood by the log of each rate, and by the logit of each chance.
- `starts` (series x species) and `rates` (series x survey x gain, loss x species) point into
  `values`. A survey's rates hold for the time before it, which `gaps` gives.
- `missed` (series x survey x species) is the chance that all visits miss a species that is there,
  or -1 if it was seen. `presence`, of the same shape, receives the chance that it was there.
- `totals` receives the log-likelihood of each series, which is -inf for one that can't happen.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport ceil, exp, expm1, lgamma, log, sqrt
from libc.stdint cimport int32_t
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memcpy, memset

cdef enum:
    LANES = 20  # series that go side by side. GCC unrolls loops up to 16, and vectorizes longer ones

ctypedef double Lanes[LANES]

cdef struct Step:
    int32_t gain, loss
    double stays_out, enters, leaves, stays_in
    double span, span_slope  # (1 - exp(-s gap)) / s for s = gain + loss, and its derivative by s
    double absent, present  # the chances before this step, given the earlier surveys
    double scale


def one_species(
    const double[::1] values, const int32_t[::1] starts, const int32_t[::1] rates,
    const double[::1] gaps, const double[::1] missed,
    double[::1] totals, double[::1] slopes, double[::1] presence,
):
    """The forward and backward passes for two states, whose exponential has a closed form."""
    cdef Py_ssize_t surveys = gaps.shape[0], series, t, at
    cdef Step* steps = <Step*> calloc(surveys, sizeof(Step))
    cdef Step* step
    cdef double absent, present, if_absent, if_present, gain, loss, x, left, product, up, down, both
    if steps == NULL:
        raise MemoryError
    with nogil:
        for series in range(totals.shape[0]):
            present = values[starts[series]]
            absent, product, totals[series] = 1 - present, 1, 0
            for t in range(surveys):
                step, at = &steps[t], series * surveys + t
                if series == 0 or step.gain != rates[2 * at] or step.loss != rates[2 * at + 1]:
                    step.gain, step.loss = rates[2 * at], rates[2 * at + 1]
                    gain, loss = values[step.gain], values[step.loss]
                    x = (gain + loss) * gaps[t]
                    left = exp(-x)
                    step.span = gaps[t] * (-expm1(-x) / x if x > 0 else 1)
                    if x > 1e-4:
                        step.span_slope = (gaps[t] * left - step.span) / (gain + loss)
                    else:
                        step.span_slope = gaps[t] * gaps[t] * (x / 3 - 0.5 - x * x / 8)
                    step.enters, step.leaves = gain * step.span, loss * step.span
                    step.stays_out, step.stays_in = step.leaves + left, step.enters + left
                step.absent, step.present = absent, present
                absent = step.absent * step.stays_out + step.present * step.leaves
                present = step.absent * step.enters + step.present * step.stays_in
                if missed[at] < 0:
                    absent = 0
                else:
                    present *= missed[at]
                product *= absent + present
                if product < 1e-100:
                    totals[series] += log(product)
                    product = 1
                step.scale = 1 / (absent + present) if absent + present > 1e-300 else 0
                absent, present = absent * step.scale, present * step.scale
                presence[at] = present
            totals[series] += log(product)
            if_absent = if_present = 1
            for t in range(surveys - 1, -1, -1):
                step, at = &steps[t], series * surveys + t
                presence[at] *= if_present
                if_absent *= 0 if missed[at] < 0 else step.scale
                if_present *= step.scale if missed[at] < 0 else step.scale * missed[at]
                gain, loss = values[step.gain], values[step.loss]
                up = step.absent * (if_present - if_absent)
                down = step.present * (if_absent - if_present)
                both = (up * gain + down * loss) * step.span_slope
                slopes[step.gain] += gain * (up * step.span + both)
                slopes[step.loss] += loss * (down * step.span + both)
                if_absent, if_present = (
                    step.stays_out * if_absent + step.enters * if_present,
                    step.leaves * if_absent + step.stays_in * if_present,
                )
            present = values[starts[series]]
            slopes[starts[series]] += present * (1 - present) * (if_present - if_absent)
    free(steps)


cdef struct Chain:
    Py_ssize_t species, states
    const int32_t* first  # where each state's moves begin
    const int32_t* target
    const int32_t* channel  # the species that arrives, or `species` plus the one that is lost
    const double* pressure  # what consumers add to a move's rate
    Lanes* rate  # by channel, over `fastest`
    double fastest
    Py_ssize_t terms, room
    Lanes* powers  # term x state, and then each term's Poisson weight
    double* weights


cdef bint expand(
    Chain* chain, const Lanes* start, const double* values, const int32_t** rates, double gap
) noexcept nogil:
    """Uniformization: with B = I + Q / fastest, keep start Bᵏ for each k that has any weight."""
    cdef Py_ssize_t n = chain.states, i, k, m, lane
    cdef Lanes here, kept, flow
    cdef Lanes* now
    cdef double extra, mean, share
    cdef void* grown
    for i in range(2 * chain.species):
        for lane in range(LANES):
            chain.rate[i][lane] = values[rates[lane][i]]
    chain.fastest = 1e-100
    for i in range(n):
        memset(flow, 0, sizeof(Lanes))
        for m in range(chain.first[i], chain.first[i + 1]):
            for lane in range(LANES):
                flow[lane] += chain.rate[chain.channel[m]][lane] + chain.pressure[m]
        for lane in range(LANES):
            chain.fastest = max(chain.fastest, flow[lane])
    # Rounding in 1 - exits must not pass for the chance of staying.
    chain.fastest *= 1.001
    mean, share = chain.fastest * gap, 1 / chain.fastest
    chain.terms = 1
    if mean > 0:  # the Poisson tail is below 1e-10, and every species has room to change
        chain.terms = max(<Py_ssize_t> ceil(mean + 6.4 * sqrt(mean) + 7), chain.species + 5)
    if chain.terms > chain.room:
        grown = realloc(chain.powers, chain.terms * (n + 1) * sizeof(Lanes))
        if grown == NULL:
            return False
        chain.powers, chain.room = <Lanes*> grown, chain.terms
    chain.weights = <double*> &chain.powers[chain.terms * n]
    chain.weights[0] = exp(-mean)
    for i in range(2 * chain.species):
        for lane in range(LANES):
            chain.rate[i][lane] *= share
    memcpy(chain.powers, start, n * sizeof(Lanes))
    for k in range(1, chain.terms):
        if mean < 500:
            chain.weights[k] = chain.weights[k - 1] * mean / k
        else:
            chain.weights[k] = exp(k * log(mean) - mean - lgamma(k + 1))
        now = &chain.powers[k * n]
        memset(now, 0, n * sizeof(Lanes))
        for i in range(n):
            for lane in range(LANES):
                here[lane] = kept[lane] = now[i - n][lane]
            for m in range(chain.first[i], chain.first[i + 1]):
                extra = chain.pressure[m] * share
                for lane in range(LANES):
                    flow[lane] = here[lane] * (chain.rate[chain.channel[m]][lane] + extra)
                    kept[lane] -= flow[lane]
                add(now[chain.target[m]], flow)
            add(now[i], kept)
    return True


cdef inline void add(double* total, const double* more) noexcept nogil:
    cdef Py_ssize_t lane
    for lane in range(LANES):
        total[lane] += more[lane]


cdef void retreat(
    Chain* chain, const Lanes* end, Lanes* later, Lanes* earlier, Lanes* by_move
) noexcept nogil:
    """The adjoint of `expand`, by Horner's rule. Leaves exp(Q gap) end in `later`."""
    cdef Py_ssize_t n = chain.states, i, k, m, lane
    cdef Lanes here, total, before, change
    cdef double extra, share = 1 / chain.fastest
    memset(by_move, 0, chain.first[n] * sizeof(Lanes))
    for i in range(n):
        for lane in range(LANES):
            later[i][lane] = chain.weights[chain.terms - 1] * end[i][lane]
    for k in range(chain.terms - 2, -1, -1):
        for i in range(n):
            for lane in range(LANES):
                here[lane], before[lane] = later[i][lane], chain.powers[k * n + i][lane]
                total[lane] = here[lane] + chain.weights[k] * end[i][lane]
            for m in range(chain.first[i], chain.first[i + 1]):
                extra = chain.pressure[m] * share
                for lane in range(LANES):
                    change[lane] = later[chain.target[m]][lane] - here[lane]
                    total[lane] += (chain.rate[chain.channel[m]][lane] + extra) * change[lane]
                    change[lane] *= before[lane]
                add(by_move[m], change)
            memcpy(earlier[i], total, sizeof(Lanes))
        memcpy(later, earlier, n * sizeof(Lanes))


cdef void observe(Chain* chain, Lanes* vector, const double** missed) noexcept nogil:
    """Multiply by the chance of one survey's detections in each state."""
    cdef Py_ssize_t i, m, s, lane, species = chain.species
    cdef bint is_there
    for s in range(species):
        for lane in range(LANES):
            chain.rate[s][lane] = missed[lane][s] >= 0
            chain.rate[species + s][lane] = missed[lane][s] if missed[lane][s] >= 0 else 1
    for i in range(chain.states):
        m = chain.first[i]
        for s in range(species):  # a state's moves are in the order of the species
            is_there = m < chain.first[i + 1] and chain.channel[m] == species + s
            m += is_there or (m < chain.first[i + 1] and chain.channel[m] == s)
            for lane in range(LANES):
                vector[i][lane] *= chain.rate[species * is_there + s][lane]


def linked_species(
    const double[::1] values, const int32_t[::1] starts, const int32_t[::1] rates,
    const double[::1] gaps, const double[::1] missed,
    double[::1] totals, double[::1] slopes, double[::1] presence,
    const int32_t[::1] first, const int32_t[::1] target, const int32_t[::1] channel,
    const double[::1] pressure, double[::1] pressure_slopes, double[::1] last, bint backward,
):
    """The same for the states of a web, whose moves are given as in `Chain`.

    `pressure_slopes` gains the derivative by each move's rate, and `last` (series x state) receives
    the chances at the last survey. Without `backward`, only that and `totals` are filled.
    """
    cdef Py_ssize_t surveys = gaps.shape[0], count = totals.shape[0], n = first.shape[0] - 1
    cdef Py_ssize_t species = starts.shape[0] // count, moves = first[n]
    cdef Py_ssize_t base, used, t, i, k, m, s, lane, at
    cdef Lanes* filtered = <Lanes*> calloc(
        (surveys + 4) * n + surveys + moves + 2 * species, sizeof(Lanes)
    )
    if filtered == NULL:
        raise MemoryError
    cdef Lanes* end = filtered + (surveys + 1) * n
    cdef Lanes* later = end + n
    cdef Lanes* scales = later + 2 * n
    cdef Lanes* by_move = scales + surveys
    cdef Lanes* now
    cdef Chain chain = Chain(
        species, n, &first[0], &target[0], &channel[0], &pressure[0], by_move + moves,
        0, 0, 0, NULL, NULL,
    )
    cdef const int32_t* lane_rates[LANES]
    cdef const double* lane_missed[LANES]
    cdef Py_ssize_t series[LANES]
    cdef double chance, total
    cdef bint has_room = True
    try:
        for base in range(0, count, LANES):
            PyErr_CheckSignals()
            used = min(<Py_ssize_t> LANES, count - base)
            with nogil:
                for lane in range(LANES):
                    series[lane] = base + min(lane, used - 1)
                    totals[series[lane]] = 0
                    # Of species that are drawn and then pruned, only those with food can tell.
                    for i in range(n):
                        total = 1
                        for m in range(first[i], first[i + 1]):
                            chance = values[starts[series[lane] * species + channel[m] % species]]
                            total *= chance if channel[m] >= species else 1 - chance
                        filtered[i][lane] = total
                for t in range(surveys):
                    for lane in range(LANES):
                        at = (series[lane] * surveys + t) * species
                        lane_rates[lane], lane_missed[lane] = &rates[2 * at], &missed[at]
                    has_room = expand(&chain, filtered + t * n, &values[0], lane_rates, gaps[t])
                    if not has_room:
                        break
                    now = filtered + (t + 1) * n
                    memset(now, 0, n * sizeof(Lanes))
                    for k in range(chain.terms):
                        chance = chain.weights[k]
                        for i in range(n * LANES):
                            (<double*> now)[i] += chance * (<double*> &chain.powers[k * n])[i]
                    observe(&chain, now, lane_missed)
                    for lane in range(LANES):
                        total = 0
                        for i in range(n):
                            total += now[i][lane]
                        scales[t][lane] = 1 / total if total > 1e-300 else 0
                        for i in range(n):
                            now[i][lane] *= scales[t][lane]
                        if lane < used:
                            totals[series[lane]] += log(total)
                for lane in range(LANES):
                    for i in range(n):
                        last[series[lane] * n + i] = filtered[surveys * n + i][lane]
                        later[i][lane] = lane < used
                for t in range(surveys * backward * has_room - 1, -1, -1):
                    now = filtered + (t + 1) * n
                    for lane in range(LANES):
                        at = (series[lane] * surveys + t) * species
                        lane_rates[lane], lane_missed[lane] = &rates[2 * at], &missed[at]
                        if lane < used:
                            memset(&presence[at], 0, species * sizeof(double))
                        for i in range(n):
                            end[i][lane] = later[i][lane] * scales[t][lane]
                            chance = now[i][lane] * later[i][lane]
                            for m in range(first[i], first[i + 1] if chance else 0):
                                if channel[m] >= species:
                                    presence[at + channel[m] - species] += chance
                    observe(&chain, end, lane_missed)
                    expand(&chain, now - n, &values[0], lane_rates, gaps[t])
                    retreat(&chain, end, later, later + n, by_move)
                    memset(chain.rate, 0, 2 * species * sizeof(Lanes))
                    for m in range(moves):
                        add(chain.rate[channel[m]], by_move[m])
                        total = 0
                        for lane in range(LANES):
                            total += by_move[m][lane]
                        pressure_slopes[m] += total / chain.fastest
                    for lane in range(used):
                        for s in range(2 * species):
                            at = lane_rates[lane][s]
                            slopes[at] += values[at] * chain.rate[s][lane] / chain.fastest
                for lane in range(used * backward):
                    for i in range(n):
                        chance = filtered[i][lane] * later[i][lane]
                        for m in range(first[i], first[i + 1]):
                            at = starts[series[lane] * species + channel[m] % species]
                            slopes[at] += chance * ((channel[m] >= species) - values[at])
            if not has_room:
                raise MemoryError
    finally:
        free(filtered)
        free(chain.powers)
