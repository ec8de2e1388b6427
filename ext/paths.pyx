"""The unseen history of some linked species in every patch, and the moves that sample it.

Time is cut into slices, within which no rate changes but by an event. A visit to a patch reads its
neighbours' histories, redraws each species and then some blocks of them, and tells the neighbours.

Arrays are species x patch x slice, or species x patch x edge, where the edges bound the slices.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, M_PI, copysign, cos, exp, fabs, log, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memset

from ecoagents._ext.stream cimport Bits, Stream, exponential, uniform

import numpy as np

include "paths_parts.pxi"
include "paths_neighbours.pxi"
include "paths_pieces.pxi"
include "paths_species.pxi"
include "paths_blocks.pxi"


@cython.no_gc_clear
cdef class Paths:
    """Starts with every patch empty. `restore` gives it a history, and `follow` its rates.

    Args:
        feeding: Rows of (consumer, resource).
        is_looped: For each of those, whether both lie on one loop.
        blocks: Block x species, the sets that `_reblock` redraws together.
        incoming, outgoing: The `Links` between patches, as (first, other, step).
    """

    cdef World w
    cdef list kept, rates  # the arrays that `w` points into

    def __cinit__(self, count, patches, lengths, feeding, is_looped, blocks, incoming, outgoing):
        cdef World* w = &self.w
        cdef int i, s, consumer, resource
        cdef Py_ssize_t size = count * patches * len(lengths)
        cdef Kind* kind
        w.count, w.patches, w.slices = count, patches, len(lengths)
        w.link_count, w.block_count = len(feeding), len(blocks)
        self.kept = []
        w.lengths = <double*> self._keep(lengths, np.float64)
        w.feeding = <int32_t*> self._keep(feeding, np.int32)
        w.incoming, w.outgoing = self._links(incoming), self._links(outgoing)
        w.kinds = <Kind*> self._zeros(count, sizeof(Kind))
        w.blocks = <Set*> self._zeros(len(blocks), sizeof(Set))
        w.states = <Set*> self._zeros(patches * (w.slices + 1), sizeof(Set))
        w.cells = <Cell*> self._zeros(patches * w.slices, sizeof(Cell))
        w.shares = <double*> self._zeros(size, sizeof(double))
        w.tracks[0] = <Track*> self._zeros(2 * count * patches, sizeof(Track))
        w.tracks[1] = w.tracks[0] + w.count * w.patches
        w.opens = <double*> self._zeros(size, sizeof(double))
        w.harms = <double*> self._zeros(w.slices, sizeof(double))
        w.first_spans = <Py_ssize_t*> self._zeros(count * w.slices, sizeof(Py_ssize_t))
        w.mean_arrivals = <double*> self._zeros(count * w.slices, sizeof(double))
        w.draft_states = <Set*> self._zeros(w.slices + 1, sizeof(Set))
        w.draft_first = <int32_t*> self._zeros(w.slices + 1, sizeof(int32_t))
        for s in range(count):
            kind = &w.kinds[s]
            up, down = (np.flatnonzero(feeding[:, 1] == s), np.flatnonzero(feeding[:, 0] == s))
            kind.eater_count, kind.diet_count = len(up), len(down)
            kind.eater_links = <int32_t*> self._keep(up, np.int32)
            kind.diet_links = <int32_t*> self._keep(down, np.int32)
        for i in range(w.link_count):
            consumer, resource = w.feeding[2 * i], w.feeding[2 * i + 1]
            put(&w.kinds[consumer].diet, resource, True)
            put(&w.kinds[consumer].lower_diet, resource, not is_looped[i])
            put(&w.kinds[resource].eaters, consumer, True)
        has_loops = np.any(is_looped)
        for s in range(count):
            kind = &w.kinds[s]
            kind.blanket = either(kind.diet, kind.eaters)
            for i in range(count):
                if has(kind.eaters, i):
                    kind.blanket = either(kind.blanket, w.kinds[i].diet)
                if has_loops:
                    put(&kind.blanket, i, True)
        for i, s in np.argwhere(blocks):
            put(&w.blocks[i], s, True)

    def __dealloc__(self):
        cdef World* w = &self.w
        cdef Py_ssize_t i
        for i in range(w.patches * w.slices if w.tracks[0] != NULL else 0):
            free(w.cells[i].events)
        for i in range(2 * w.count * w.patches if w.tracks[0] != NULL else 0):
            free(w.tracks[0][i].turns)
        for i in range(BUFFERS):
            free(w.buffers[i].items)

    def follow(self, mainland, spread, loss, effects, weights, leaving, starts, missed):
        """Take the rates. A species' gain is mainland + spread x arrivals.

        Args:
            effects: By link.
            weights: Species x step. They end in zeros, and are all 0 for one that doesn't spread.
            leaving, starts: Species x patch, the factor on its colonists, and the first chance.
            missed: By edge, the chance that the visits miss a species, or -1 if it was seen.
        """
        cdef World* w = &self.w
        cdef int s
        given = mainland, spread, loss, effects, weights, leaving, starts, missed
        self.rates = [np.array(array, np.float64, order="C") for array in given]
        w.mainland, w.spread, w.loss, w.effects = (
            doubles(self.rates[0]), doubles(self.rates[1]), doubles(self.rates[2]),
            doubles(self.rates[3]),
        )
        w.starts, w.missed = doubles(self.rates[6]), doubles(self.rates[7])
        for s in range(w.count):
            w.kinds[s].way = way_of(self.rates[4][s], self.rates[5][s])

    def restore(self, first, cells, times, species):
        """Take a history: species x patch at the start, then each event that began a change."""
        cdef World* w = &self.w
        cdef const uint8_t[:, ::1] start = np.ascontiguousarray(first, np.uint8)
        cdef const int32_t[::1] where = cells, who = species
        cdef const double[::1] when = times
        cdef Py_ssize_t p, k, s, e = 0
        cdef Set state
        for p in range(w.patches):
            for s in range(WORDS * 64):
                put(&state, s, s < w.count and start[s, p])
            for k in range(w.slices):
                w.draft_states[k], w.draft_first[k] = state, w.buffers[DRAFT].count
                while e < where.shape[0] and where[e] == p * w.slices + k:
                    if not (0 <= who[e] < w.count and 0 <= when[e] <= w.lengths[k]):
                        raise ValueError("an event lies outside the history")
                    state = flipped(w, state, who[e])
                    add_event(w, when[e], who[e], state)
                    e += 1
            w.draft_states[w.slices], w.draft_first[w.slices] = state, w.buffers[DRAFT].count
            commit(w, p, 0, w.slices)
            for s in range(w.count):
                _track(w, s, p)
            w.buffers[DRAFT].count = 0

    def history(self):
        """The cells, times and species that `restore` takes."""
        cdef World* w = &self.w
        cdef Py_ssize_t cell, e, at = 0, total = 0
        for cell in range(w.patches * w.slices):
            total += w.cells[cell].count
        made = np.empty(total, np.int32), np.empty(total), np.empty(total, np.int32)
        cdef int32_t[::1] where = made[0], who = made[2]
        cdef double[::1] when = made[1]
        for cell in range(w.patches * w.slices):
            for e in range(w.cells[cell].count):
                where[at], when[at] = cell, w.cells[cell].events[e].time
                who[at] = w.cells[cell].events[e].species
                at += 1
        return made

    def sweep(
        self, Stream stream, double[:, :, ::1] effects=None, const double[:, ::1] spreads=None
    ):
        """Visit each patch. Any `effects` of the patches move too, and the rates with them.

        Args:
            effects: Species x patch x those on the logs of gain and of loss.
            spreads: Species x the standard deviations of those two.
        """
        cdef World* w = &self.w
        cdef Py_ssize_t p, s, k, _
        cdef bint is_varying = effects is not None
        w.bits = &stream.bits
        with nogil:
            for p in range(w.patches):
                w.buffers[SPANS].count = 0
                for s in range(w.count):
                    _survey(w, s, p)
                for s in range(w.count):
                    if is_varying:
                        _redraw(w, s, p, &effects[s, p, 0], &spreads[s, 0])
                    else:
                        _redraw(w, s, p, NULL, NULL)
                for k in range(w.slices):
                    for _ in range(1 + w.block_count // 8 if w.block_count else 0):
                        _reblock(w, w.blocks[<int> (uniform(w.bits) * w.block_count)], p, k)
                for s in range(w.count):
                    if w.kinds[s].way.reach:
                        _publish(w, s, p)
                if p % 64 == 63:
                    with gil:
                        PyErr_CheckSignals()

    def tally(
        self, Stream stream, uint8_t[:, :, ::1] statuses, double[:, :, :, ::1] sums,
        double[:, ::1] attacks,
    ):
        """Count what the rates depend on. Each loss is given a cause at random.

        Args:
            statuses: By edge: 0 for open to colonists, 1 for present, 2 for absent without food.
            sums: The gains, the time open, the background losses and the time present.
            attacks: By link, the losses to the consumer, and the time that both were present.
        """
        cdef World* w = &self.w
        cdef Py_ssize_t p, k, s, e, i
        cdef Cell* cell
        cdef Set state
        cdef double time, span, share
        cdef int status
        sums[...] = 0
        attacks[...] = 0
        with nogil:
            for p in range(w.patches):
                for k in range(w.slices + 1):
                    state, time = w.states[p * (w.slices + 1) + k], 0
                    for s in range(w.count):
                        statuses[s, p, k] = status_of(w, state, s)
                    if k == w.slices:
                        break
                    cell = &w.cells[p * w.slices + k]
                    for e in range(cell.count + 1):
                        span = (cell.events[e].time if e < cell.count else w.lengths[k]) - time
                        for s in range(w.count):
                            status = status_of(w, state, s)
                            if status != STARVED:
                                sums[2 * status + 1, s, p, k] += span
                        for i in range(w.link_count):
                            if has(state, w.feeding[2 * i]) and has(state, w.feeding[2 * i + 1]):
                                attacks[1, i] += span
                        if e == cell.count:
                            break
                        s = cell.events[e].species
                        if has(state, s):
                            share = uniform(&stream.bits) * loss_of(w, state, s, p, k)
                            i = attacker(w, state, s, share)
                            if i < 0:
                                sums[2, s, p, k] += 1
                            else:
                                attacks[0, i] += 1
                        else:
                            sums[0, s, p, k] += 1
                        state, time = cell.events[e].after, cell.events[e].time

    def arrivals(self, int s, weights, leaving, double[:, ::1] exposure, double[::1] at_gains):
        """For any weights: the arrivals summed over each cell's open time, and those at each gain.

        This overwrites the pressures, so `adopt` must come before the next sweep.
        """
        cdef World* w = &self.w
        cdef Way way = way_of(weights, leaving)
        cdef double[::1] lines = np.empty(2 * w.patches)
        cdef double* sums = &exposure[0, 0]
        cdef Py_ssize_t i, m, at = 0
        cdef Track* track
        with nogil:
            _whole_slices(w, &way, s, sums)
            _replay(w, &way, s, sums, &lines[0])
            for i in range(w.patches * w.slices):
                sums[i] = max(sums[i], 0.0)
            for i in range(s * w.patches, (s + 1) * w.patches):
                track = w.tracks[OPEN] + i
                for m in range(track.count):
                    if track.turns[m].pressure >= 0:
                        at_gains[at], at = track.turns[m].pressure, at + 1

    def adopt(self, int s, const double[::1] at_gains):
        """Set the pressure at each gain, from the arrivals under the rates that it follows."""
        cdef World* w = &self.w
        cdef Py_ssize_t i, m, cell, at = 0
        cdef Turn* turn
        for i in range(s * w.patches, (s + 1) * w.patches):
            for m in range(w.tracks[OPEN][i].count):
                turn = w.tracks[OPEN][i].turns + m
                if turn.pressure >= 0:
                    cell = i * w.slices + turn.slice
                    turn.pressure, at = w.mainland[cell] / w.spread[cell] + at_gains[at], at + 1

    def simulate(self, Stream stream, uint8_t[:, :, ::1] present, int first):
        """Fill in who is present at the edges after the `first`, whose own state is pruned."""
        cdef World* w = &self.w
        cdef Py_ssize_t p, k, s
        states = np.zeros((w.patches, WORDS), np.uint64)
        sums = np.zeros((3, w.count * w.patches))
        cdef Set* now = <Set*> address(states)
        cdef double* room = doubles(sums)
        w.bits = &stream.bits
        for p in range(w.patches):
            for s in range(w.count):
                put(&now[p], s, present[s, p, first])
            now[p] = pruned(w, now[p])
        for k in range(first, w.slices + 1):
            with nogil:
                if k == first:
                    _sum_inflows(w, room)
                for p in range(w.patches):
                    for s in range(w.count):
                        present[s, p, k] = has(now[p], s)
                if k < w.slices:
                    _advance(w, now, k, room, room + w.count * w.patches)
            PyErr_CheckSignals()

    cdef void* _keep(self, values, dtype) except? NULL:
        self.kept.append(np.ascontiguousarray(values, dtype))
        return address(self.kept[len(self.kept) - 1])

    cdef void* _zeros(self, Py_ssize_t count, Py_ssize_t size) except? NULL:
        return self._keep(np.zeros(count * size // 8 + 1, np.uint64), np.uint64)

    cdef Links _links(self, given) except *:
        cdef Links links
        links.first = <int32_t*> self._keep(given[0], np.int32)
        links.other = <int32_t*> self._keep(given[1], np.int32)
        links.step = <uint16_t*> self._keep(given[2], np.uint16)
        return links


cdef void* address(array) except? NULL:
    return <void*> <size_t> array.__array_interface__["data"][0]


cdef double* doubles(array) except? NULL:
    return <double*> address(array)


cdef Way way_of(const double[::1] weights, const double[::1] leaving) except *:
    cdef Way way
    way.weights, way.leaving, way.reach = &weights[0], &leaving[0], weights.shape[0]
    while way.reach and weights[way.reach - 1] == 0:
        way.reach -= 1
    return way


cdef void _sum_inflows(World* w, double* inflows) noexcept nogil:
    """The arrivals of each species in each patch, were all its sources held."""
    cdef Py_ssize_t s, p, i
    cdef Way* way
    for s in range(w.count):
        way = &w.kinds[s].way
        for p in range(w.patches):
            for i in range(w.incoming.first[p], w.incoming.first[p + 1]):
                if w.incoming.step[i] >= way.reach:
                    break
                inflows[s * w.patches + p] += (
                    way.weights[w.incoming.step[i]] * way.leaving[w.incoming.other[i]]
                )


cdef void _advance(World* w, Set* now, Py_ssize_t k, double* inflows, double* sums) noexcept nogil:
    """One slice. An open patch draws arrivals as if all its sources were held, and thins them.

    `sums` is a binary tree of those rates, whose leaves are species x patch.
    """
    cdef Py_ssize_t size = w.count * w.patches, i, p, s, at
    cdef double time, share
    cdef Way* way
    for i in range(size):
        sums[size + i] = rate_of(w, now[i % w.patches], i // w.patches, i % w.patches, k, inflows[i])
    for i in reversed(range(1, size)):
        sums[i] = sums[2 * i] + sums[2 * i + 1]
    time = exponential(w.bits) / sums[1]
    while time < w.lengths[k]:
        share, i = uniform(w.bits) * sums[1], 1
        while i < size:
            at = share >= sums[2 * i] and sums[2 * i + 1] > 0
            share, i = share - at * sums[2 * i], 2 * i + at
        s, p, at = (i - size) // w.patches, (i - size) % w.patches, (i - size) * w.slices + k
        share, way, i = share - w.mainland[at], &w.kinds[s].way, w.incoming.first[p]
        if has(now[p], s):
            share = -1
        while share >= 0 and i < w.incoming.first[p + 1] and w.incoming.step[i] < way.reach:
            share -= (
                w.spread[at] * way.weights[w.incoming.step[i]] * way.leaving[w.incoming.other[i]]
                * has(now[w.incoming.other[i]], s)
            )
            i += 1
        if share < 0:
            now[p] = flipped(w, now[p], s)
            for s in range(w.count):
                i = size + s * w.patches + p
                sums[i] = rate_of(w, now[p], s, p, k, inflows[i - size])
                while i > 1:
                    sums[i // 2], i = sums[i] + sums[i ^ 1], i // 2
        time += exponential(w.bits) / sums[1]
