"""Exact simulation of SNIM by rejection, at a cost for each event that is nearly constant.

Every count has a bound a little above it, so every rate has one too. Attempts come at the sum of
those bounds, each for a channel drawn from an alias table, and succeed with the chance rate / bound.
No attempt needs a time of its own: their number in a window of time is Poisson, and where the
window must end early, the time of the k-th of n is a Beta(k, n - k + 1) share of its length. The
rest of that window is then dropped, which a Poisson process, having no memory, allows.
"""

cimport cython
from libc.math cimport floor, sqrt
from libc.stdint cimport int32_t, int64_t, uint16_t

import numpy as np

from ecoagents._ext.alias cimport Choice, fill_table
from ecoagents._ext.runners cimport PAUSED, REACHED, STILL, WORK_BETWEEN_PAUSES, Clock, Outcome
from ecoagents._ext.snim_draws cimport beta, poisson
from ecoagents._ext.snim_process cimport Abundances, Channel
from ecoagents._ext.stream cimport Bits, Stream, next_bits

cdef double MOST_ATTEMPTS = 1e6  # expected in one window, so that a Ctrl-C is seen

cdef enum:
    BLOCK = 64


cdef struct Attempt:
    double level  # it succeeds if counts[loser] × counts[partner] is above this
    uint16_t winner, loser, partner


# A cell of the alias table. A random point in it picks the side below the cut or that above, and
# its distance from the cut, being uniform again, gives the level: each side holds the factor.
cdef struct Cell:
    double cut
    Attempt sides[2]


cdef struct Tally:
    int64_t attempts, events
    int64_t last_event  # which attempt was the last to succeed
    int32_t winner, loser  # of the last attempt
    bint crossed  # whether that took a count past its ceiling or down to its floor


@cython.final
cdef class RejectionRunner:
    """The rejection method for one `Abundances`."""

    cdef Abundances process
    cdef Clock clock
    cdef Stream stream
    cdef int64_t version
    cdef double slack  # scales the room between each count and its bound
    cdef int64_t wasted  # attempts that have failed since the bounds were set
    cdef double total
    cdef bint is_wide  # whether a product of two counts could overflow 64 bits
    cdef int64_t[::1] bounds, ceilings, floors, stack
    cdef int32_t[::1] labels
    cdef double[::1] weights
    cdef double[:, ::1] table, cells
    cdef unsigned char[::1] immigrates

    def __init__(self, Abundances process not None, Clock clock not None, Stream stream not None):
        self.process, self.clock, self.stream = process, clock, stream
        self.version, self.slack = -1, 1
        self.bounds, self.ceilings, self.floors = np.zeros((3, process.n_species + 2), np.int64)
        self.weights = None

    def advance(self, double until, int64_t last_event):
        """Run events up to and at `until`, while the clock counts fewer than `last_event`."""
        cdef Outcome outcome
        if self.version != self.process.version:
            self.version = self.process.version
            self._make_room()
            self._set_bounds()
        with nogil:
            outcome = self._advance(until, last_event)
        return outcome

    cdef Outcome _advance(self, double until, int64_t last_event) noexcept nogil:
        cdef double length
        cdef int64_t planned, position
        cdef bint is_last
        cdef Tally tally
        self.process.work = 0
        while self.process.work < WORK_BETWEEN_PAUSES:
            if self.process.is_still():
                return STILL
            length = until - self.clock.time
            is_last = length * self.total <= MOST_ATTEMPTS
            if not is_last:
                length = MOST_ATTEMPTS / self.total
            planned = poisson(&self.stream.bits, length * self.total)
            position = self._run_window(planned, last_event - self.clock.events, &tally)
            self.clock.events += tally.events
            self.process.work += 200 + 10 * tally.attempts
            if position:
                length *= beta(&self.stream.bits, position, planned - position + 1)
            elif is_last:
                self.clock.time = until
                return REACHED
            self.clock.time = min(self.clock.time + length, until)
            if self.clock.events >= last_event or self.process.has_news:
                break
        return PAUSED

    cdef int64_t _run_window(self, int64_t planned, int64_t most, Tally* tally) noexcept nogil:
        """Make the attempts of a window. Return the one at which it ends early, or else 0."""
        # New bounds cost about as much as `cost` attempts. The slack is steered so that the time
        # spent on them stays in step with the time wasted on attempts that fail.
        cdef int64_t cost = 100 + 3 * self.process.n_channels
        cdef int64_t waste, batch, position = 0
        tally.attempts = tally.events = tally.last_event = 0
        while tally.attempts < planned and not position:
            waste = tally.attempts - tally.events
            batch = min(planned - tally.attempts, most - tally.events, BLOCK)
            self._attempt(batch, tally)
            self.wasted += tally.attempts - tally.events - waste
            if tally.crossed:
                position = tally.attempts
                self._cross(tally.winner, tally.loser, cost)
            elif self.wasted > 16 * cost:
                position = tally.attempts
                self.slack = max(0.8 * self.slack, 1e-3)
                self._set_bounds()
            elif tally.events == most:
                position = tally.attempts
        if tally.events and self.process.is_still():
            return tally.last_event
        return position

    cdef void _attempt(self, int64_t batch, Tally* tally) noexcept nogil:
        """Make up to BLOCK attempts. All are drawn first, so that no draw waits for a count."""
        cdef Bits bits = self.stream.bits  # a local copy stays in registers
        cdef const Cell* cells = <Cell*>&self.cells[0, 0]
        cdef const int64_t* ceilings = &self.ceilings[0]
        cdef const int64_t* floors = &self.floors[0]
        cdef int64_t* counts = &self.process.counts[0]
        cdef double point, step = self.process.n_channels / 4503599627370496.0  # 2⁵²
        cdef int64_t i, cell, succeeds, gained, left
        cdef int64_t done = 0, events = 0, last_event = 0
        cdef bint is_wide = self.is_wide
        cdef Attempt block[BLOCK]
        cdef Attempt drawn
        for i in range(batch):
            point = <int64_t>(next_bits(&bits) >> 12) * step
            cell = <int64_t>point
            point = point - cell - cells[cell].cut
            block[i] = cells[cell].sides[point >= 0]
            block[i].level *= point
        self.stream.bits = bits
        tally.crossed = False
        while done < batch:
            drawn = block[done]
            done += 1
            left = counts[drawn.loser]
            if is_wide:
                succeeds = drawn.level < <double>left * counts[drawn.partner]
            else:
                succeeds = <int64_t>drawn.level < left * counts[drawn.partner]
            # No branch on success, as the processor couldn't predict it.
            gained = counts[drawn.winner] + succeeds
            left -= succeeds
            counts[drawn.winner], counts[drawn.loser] = gained, left
            events += succeeds
            last_event = max(last_event, done & -succeeds)
            if gained > ceilings[drawn.winner] or left < floors[drawn.loser]:
                tally.crossed, tally.winner, tally.loser = True, drawn.winner, drawn.loser
                break
        if events:
            tally.last_event = tally.attempts + last_event
        tally.attempts += done
        tally.events += events

    cdef void _cross(self, int32_t winner, int32_t loser, int64_t cost) noexcept nogil:
        self.process.notice(winner, loser)
        if self.process.counts[winner] > self.bounds[winner]:
            if self.wasted < cost:
                self.slack = min(1.1 * self.slack, 1e3)
            self._set_bounds()
        else:
            self._set_alarms(winner)
            self._set_alarms(loser)

    cdef void _set_bounds(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef int64_t count
        for i in range(self.process.n_species + 1):
            self.bounds[i] = count = self.process.counts[i]
            if count or self.immigrates[i]:
                self.bounds[i] += <int64_t>floor(self.slack * (3 * sqrt(count + 1.0) + count / 32.0))
        self.bounds[self.process.n_species + 1] = 1
        self.wasted = 0
        self._fill_tables()

    cdef void _fill_tables(self) noexcept nogil:
        cdef Py_ssize_t i, size = self.process.n_channels
        cdef const Channel* channels = &self.process.channels[0]
        cdef Choice* table = <Choice*>&self.table[0, 0]
        cdef Cell* cells = <Cell*>&self.cells[0, 0]
        cdef double cut
        self.is_wide = False
        for i in range(self.process.n_species + 1):
            self.is_wide |= self.bounds[i] > 2_000_000_000
            self._set_alarms(i)
        for i in range(size):
            self.weights[i] = channels[i].constant * self._bound(&channels[i])
        self.total = fill_table(table, &self.weights[0], &self.labels[0], size, &self.stack[0])
        for i in range(size if self.total else 0):
            cut = min(table[i].cut, 1.0)
            cells[i].cut = cut = cut if cut > 1e-18 else 0  # no point could resolve less
            self._fill_side(&cells[i].sides[0], &channels[i], -cut)
            self._fill_side(&cells[i].sides[1], &channels[table[i].labels[1]], 1 - cut)
        self.process.work += 20 * size

    cdef inline void _fill_side(
        self, Attempt* side, const Channel* channel, double reach
    ) noexcept nogil:
        side.level = self._bound(channel) / reach if reach else 0
        side.winner, side.loser, side.partner = channel.winner, channel.loser, channel.partner

    cdef inline double _bound(self, const Channel* channel) noexcept nogil:
        return <double>self.bounds[channel.loser] * self.bounds[channel.partner]

    cdef void _set_alarms(self, Py_ssize_t i) noexcept nogil:
        """Stop the attempts when a count passes its bound, or a watched species comes or goes."""
        cdef bint watched = self.process.watched[i], present = self.process.counts[i] > 0
        self.ceilings[i] = 0 if watched and not present else self.bounds[i]
        self.floors[i] = watched and present

    cdef _make_room(self):
        cdef Py_ssize_t i, size = self.process.n_channels + 1
        cdef const Channel* channels = &self.process.channels[0]
        if self.weights is None or self.weights.shape[0] != size:
            self.weights, self.table = np.zeros(size), np.zeros((size, 2))
            self.cells = np.zeros((size, sizeof(Cell) // sizeof(double)))
            self.labels, self.stack = np.arange(size, dtype=np.int32), np.zeros(size, np.int64)
        self.immigrates = np.zeros(self.process.n_species + 1, np.uint8)
        for i in range(size - 1):
            if channels[i].partner != channels[i].winner:  # it can gain a site while it has none
                self.immigrates[channels[i].winner] = True

    def __reduce__(self):
        state = self.version, self.slack, self.wasted, np.array(self.bounds)
        return RejectionRunner, (self.process, self.clock, self.stream), state

    def __setstate__(self, state):
        self.version, self.slack, self.wasted, bounds = state
        self.bounds = np.array(bounds)
        self._make_room()
        self._fill_tables()
