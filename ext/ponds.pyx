"""The runs of rule-based models, and their permutation tests."""

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int8_t, int32_t, int64_t, uint32_t, uint64_t
from libc.stdlib cimport abs
from libc.string cimport memset

import numpy as np

from ecoagents._ext.stream cimport Bits, Stream, next_bits

cdef enum:
    LANES = 64  # runs that are made side by side, so that the compiler can vectorize over them
    CERTAIN = 1 << 30  # a chance of 1

# Two sums of the same terms may differ in their last digits, and must still count as a tie.
cdef double TIE = 1e-9


cdef inline int breathe(int64_t* work, int64_t more) except -1 nogil:
    """Let Python see a Ctrl-C, about every tenth of a second."""
    work[0] += more
    if work[0] > 50_000_000:
        work[0] = 0
        with gil:
            PyErr_CheckSignals()
    return 0


def simulate(
    const int64_t[:, ::1] cells,
    const int32_t[::1] members,
    Py_ssize_t n_species,
    Py_ssize_t n_sites,
    splits,
    Py_ssize_t runs,
    Stream stream not None,
):
    """The mistakes of each species in each run, and those in richness in each run.

    A row of `cells` holds a species, a first state, and how many of the cell's sites changed and
    stayed. `members` lists those sites cell by cell, the changed ones first. `splits` is the number
    of random classes for each first state. In a run, all species meet the same random classes.
    """
    cdef Py_ssize_t padded = (runs + LANES - 1) // LANES * LANES
    cdef int32_t[:, ::1] mistakes = np.zeros((n_species, padded), np.int32)
    cdef int32_t[::1] richness = np.zeros(padded, np.int32)
    cdef int32_t[:, ::1] surplus = np.empty((n_sites, LANES), np.int32)
    cdef int[2] k = splits
    cdef bint is_random = k[0] > 1 or k[1] > 1
    cdef int32_t[:, :, ::1] slots = np.empty((2, n_sites if is_random else 1, LANES), np.int32)
    cdef int32_t[:, ::1] tallies = np.empty((3, max(k[0], k[1]) * LANES), np.int32)
    cdef Bits bits = stream.bits
    cdef Py_ssize_t block, first, cell, site, lane, state, changed, size, at
    cdef uint64_t draw
    cdef int64_t work = 0
    with nogil:
        for block in range(padded // LANES):
            first, at = block * LANES, 0
            memset(&surplus[0, 0], 0, n_sites * LANES * sizeof(int32_t))
            for site in range(n_sites if is_random else 0):
                for lane in range(LANES):
                    draw = next_bits(&bits) >> 32
                    slots[0, site, lane] = (draw * k[0] >> 32) * LANES + lane
                    slots[1, site, lane] = (draw * k[1] >> 32) * LANES + lane
            for cell in range(cells.shape[0]):
                state, changed = cells[cell, 1], cells[cell, 2]
                size = changed + cells[cell, 3]
                if 0 < changed < size:  # or else the rule can't be wrong
                    run_cell(
                        &members[at], changed, size, state, k[state], &slots[state, 0, 0],
                        &tallies[0, 0], &mistakes[cells[cell, 0], first], &surplus[0, 0], &bits,
                    )
                at += size
                breathe(&work, size * LANES)
            for site in range(n_sites):
                for lane in range(LANES):
                    richness[first + lane] += abs(surplus[site, lane])
    stream.bits = bits
    return np.asarray(mistakes)[:, :runs], np.asarray(richness)[:runs]


cdef void run_cell(
    const int32_t* members, Py_ssize_t changed, Py_ssize_t size, bint occupied, int k,
    const int32_t* slots, int32_t* tallies, int32_t* mistakes, int32_t* surplus, Bits* stream,
) noexcept nogil:
    """Redraw the sites of one cell in every lane. `surplus` is predicted less observed richness."""
    cdef int32_t[LANES] chance, wrong, total
    cdef uint32_t[LANES] draws
    cdef int32_t* moved = tallies
    cdef int32_t* stayed = tallies + k * LANES
    cdef int32_t* rate = tallies + 2 * k * LANES
    cdef int32_t* row
    cdef const int32_t* slot
    cdef Bits bits = stream[0]
    cdef Py_ssize_t i, lane
    cdef int32_t did_change, everywhere = <int32_t>(<double>changed / size * CERTAIN + 0.5)
    cdef uint64_t word
    for lane in range(LANES):
        chance[lane], total[lane] = everywhere, 0
    if k > 1:
        memset(tallies, 0, 2 * k * LANES * sizeof(int32_t))
        for i in range(size):
            row, slot = moved if i < changed else stayed, slots + members[i] * LANES
            for lane in range(LANES):
                row[slot[lane]] += 1
        for i in range(k * LANES):  # an empty class divides by 1, and is never looked up
            rate[i] = <int32_t>(
                <double>moved[i] * CERTAIN / (moved[i] + stayed[i] + (moved[i] + stayed[i] == 0))
            )
    for i in range(size):
        if k > 1:
            slot = slots + members[i] * LANES
            for lane in range(LANES):
                chance[lane] = rate[slot[lane]]
        for lane in range(LANES // 2):
            word = next_bits(&bits)
            draws[2 * lane], draws[2 * lane + 1] = <uint32_t>word, <uint32_t>(word >> 32)
        did_change, row = i < changed, surplus + members[i] * LANES
        for lane in range(LANES):
            wrong[lane] = (<int32_t>(draws[lane] >> 2) < chance[lane]) ^ did_change
            total[lane] += wrong[lane]
        if did_change == occupied:  # absent in the second survey
            for lane in range(LANES):
                row[lane] += wrong[lane]
        else:
            for lane in range(LANES):
                row[lane] -= wrong[lane]
    for lane in range(LANES):
        mistakes[lane] += total[lane]
    stream[0] = bits


cdef inline Py_ssize_t below(Py_ssize_t count, Bits* bits) noexcept nogil:
    """Uniform from 0 to count - 1, for a count below a million."""
    return (next_bits(bits) >> 20) * <uint64_t>count >> 44


cdef inline void deal(
    int32_t* deck, Py_ssize_t size, Py_ssize_t cards, int64_t* counts, Bits* stream
) noexcept nogil:
    """Draw some cards without putting them back, and count those of each class."""
    cdef Bits bits = stream[0]
    cdef Py_ssize_t i, j
    cdef int32_t card
    for i in range(cards):
        j = i + below(size - i, &bits)
        card = deck[j]
        deck[j], deck[i] = deck[i], card
        counts[card] += 1
    stream[0] = bits


def shuffle_interval(
    const int64_t[:, ::1] cells, int64_t most, int64_t enough, Stream stream not None
):
    """Shuffle the classes among sites of one first state, for one species in one interval.

    Returns how many shuffles expected no more mistakes than `cells`, and how many were made:
    `most`, or fewer once `enough` have done so. Only the rarer outcome needs to be dealt out.
    """
    cdef Py_ssize_t n_cells = cells.shape[0], cell, state, i, j
    cdef int64_t[2] size = [0, 0], dealt = [0, 0], start = [0, 0]
    cdef int64_t hits = 0, made = 0, work = 0
    cdef double observed = 0, expected
    cdef double[::1] sizes = np.empty(n_cells), weights = np.empty(n_cells)
    cdef int64_t[::1] counts = np.zeros(n_cells, np.int64)
    for cell in range(n_cells):
        sizes[cell] = cells[cell, 2] + cells[cell, 3]
        weights[cell] = 1 / sizes[cell]
        observed += cells[cell, 2] * cells[cell, 3] * weights[cell]
        size[cells[cell, 1]] += cells[cell, 2] + cells[cell, 3]
        dealt[cells[cell, 1]] += cells[cell, 2]
    cdef int32_t[::1] classes = np.empty(size[0] + size[1], np.int32)
    cdef Bits bits = stream.bits
    with nogil:
        j = 0
        for cell in range(n_cells):  # those of empty sites come first
            for i in range(cells[cell, 2] + cells[cell, 3]):
                classes[j] = cell
                j += 1
        start[1] = size[0]
        for state in range(2):
            dealt[state] = min(dealt[state], size[state] - dealt[state])
        while made < most and hits < enough:
            for state in range(2):
                deal(&classes[0] + start[state], size[state], dealt[state], &counts[0], &bits)
            expected = 0
            for cell in range(n_cells):
                expected += counts[cell] * (sizes[cell] - counts[cell]) * weights[cell]
                counts[cell] = 0
            made += 1
            hits += expected <= observed + TIE
            breathe(&work, dealt[0] + dealt[1] + n_cells)
    stream.bits = bits
    return hits, made


def shuffle_histories(
    const int8_t[:, ::1] fates,
    const int32_t[:, :, ::1] classes,
    Py_ssize_t n_empty,
    int64_t most,
    int64_t enough,
    Stream stream not None,
):
    """The same over several intervals, in which a site takes another's whole history of classes.

    `fates` is interval × site: 4 if left out, else twice the first state, plus 1 for a change.
    `classes` is interval × first state × site, with -1 for none. The `n_empty` sites that began
    empty come first, and are shuffled apart from the others.
    """
    cdef Py_ssize_t n_sites = fates.shape[1], i, j, low
    cdef int32_t[::1] donors = np.arange(n_sites, dtype=np.int32)
    cdef int32_t[:, ::1] counts = np.zeros((5, np.max(classes) + 2), np.int32)
    cdef int64_t hits = 0, made = 0, work = 0
    cdef Bits bits = stream.bits
    cdef double observed
    with nogil:
        observed = excess(fates, classes, donors, counts)
        while made < most and hits < enough:
            for i in range(n_sites):
                low = 0 if i < n_empty else n_empty
                j = low + below(i - low + 1, &bits)
                donors[i], donors[j] = donors[j], donors[i]
            made += 1
            hits += excess(fates, classes, donors, counts) <= observed + TIE
            breathe(&work, fates.shape[0] * (n_sites + counts.shape[1]))
    stream.bits = bits
    return hits, made


cdef double excess(
    const int8_t[:, ::1] fates,
    const int32_t[:, :, ::1] classes,
    const int32_t[::1] donors,
    int32_t[:, ::1] counts,
) noexcept nogil:
    """Half the expected mistakes, less what unrelated classes of the same sizes would give."""
    cdef double total = 0, a, b, changed, stayed, used
    cdef Py_ssize_t interval, site, state, label, fate
    cdef Py_ssize_t n_sites = fates.shape[1], width = counts.shape[1]
    cdef int32_t* tally = &counts[0, 0]
    cdef const int8_t* own
    cdef const int32_t* theirs
    for interval in range(fates.shape[0]):
        memset(tally, 0, 5 * width * sizeof(int32_t))
        own, theirs = &fates[interval, 0], &classes[interval, 0, 0]
        for site in range(n_sites):  # without a branch, as gaps can't be foreseen
            fate = own[site]
            tally[fate * width + theirs[(fate >> 1 & 1) * n_sites + donors[site]] + 1] += 1
        for state in range(2):
            changed = stayed = used = 0
            for label in range(1, width):
                a, b = counts[2 * state + 1, label], counts[2 * state, label]
                if a + b > 0:
                    total += a * b / (a + b)
                    changed, stayed, used = changed + a, stayed + b, used + 1
            a = changed + stayed
            if a > 1:
                total -= changed * stayed * (a - used) / (a * (a - 1))
    return total
