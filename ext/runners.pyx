"""The compiled loops of the general schedulers. They know no ecology.

A runner holds what one scheduler has drawn for one model. It keeps its next event when it is
stopped before it, so a run is the same however it is cut into steps.
"""

from libc.math cimport INFINITY

from ecoagents._ext.process cimport Process
from ecoagents._ext.queue cimport EventQueue
from ecoagents._ext.stream cimport Bits, Stream


cdef class Clock:
    """A model's time and count of events. Runners move it, so it holds even after a Ctrl-C."""

    def __init__(self, double time=0, int64_t events=0):
        self.time = time
        self.events = events

    def __reduce__(self):
        return Clock, (self.time, self.events)


cdef class _Runner:
    cdef Process process
    cdef Clock clock
    cdef Stream stream
    cdef int64_t version

    def __init__(self, Process process not None, Clock clock not None, Stream stream not None):
        self.process, self.clock, self.stream = process, clock, stream
        self.version = -1
        process.reserve()

    def __reduce__(self):
        return type(self), (self.process, self.clock, self.stream), self.__getstate__()


cdef class DirectRunner(_Runner):
    """The direct method, with every rate read anew after each event."""

    cdef double due

    def advance(self, double until, int64_t last_event):
        """Run events up to and at `until`, while the clock counts fewer than `last_event`."""
        cdef Outcome outcome
        with nogil:
            outcome = self._advance(until, last_event)
        return outcome

    cdef Outcome _advance(self, double until, int64_t last_event) noexcept nogil:
        self.process.work = 0
        while True:
            if self.version != self.process.version:
                self.version = self.process.version
                self.due = self.clock.time + self.process.draw_directly(&self.stream.bits)
            if self.due == INFINITY:
                return STILL
            if self.due > until:
                self.clock.time = until
                return REACHED
            self.process.apply(self.process.proposed, self.due, &self.stream.bits)
            self.clock.time = self.due
            self.clock.events += 1
            self.version = -1
            self.process.work += 50
            if (
                self.clock.events >= last_event
                or self.process.has_news
                or self.process.work > WORK_BETWEEN_PAUSES
            ):
                return PAUSED

    def __getstate__(self):
        return self.version, self.due

    def __setstate__(self, state):
        self.version, self.due = state


cdef class QueueRunner(_Runner):
    """The next-reaction method over sites: the queue holds the time of each site's candidate."""

    cdef EventQueue queue
    cdef int64_t misses  # candidates thinned away since the last event
    cdef bint still

    def advance(self, double until, int64_t last_event):
        """Run events up to and at `until`, while the clock counts fewer than `last_event`."""
        cdef Outcome outcome
        if self.version != self.process.version:
            self._draw_anew()
        if self.still:
            return STILL
        with nogil:
            outcome = self._advance(until, last_event)
        return outcome

    cdef _draw_anew(self):
        cdef Process process = self.process
        cdef Py_ssize_t site
        everywhere = self.queue is None or self.still or not process.touched
        if self.queue is None:
            self.queue = EventQueue(process.n_sites)
        for site in range(process.n_sites) if everywhere else sorted(process.touched):
            self.queue.put(site, self.clock.time + process.propose(site, &self.stream.bits))
        process.touched = set()
        self.version, self.misses, self.still = process.version, 0, False

    cdef Outcome _advance(self, double until, int64_t last_event) noexcept nogil:
        cdef Bits* bits = &self.stream.bits
        cdef int64_t patience = 1000 + 50 * self.process.n_channels
        cdef Py_ssize_t site, following = 0
        cdef double time
        cdef bint changed
        # Beyond this size the state outgrows a core's own cache, and each event would wait for it.
        cdef bint looks_ahead = self.process.n_sites > 64 and self.process.n_channels > 40_000
        self.process.work = 0
        while self.process.work < WORK_BETWEEN_PAUSES:
            time = self.queue.first_time()
            if time == INFINITY:
                return STILL
            if time > until:
                self.clock.time = until
                return REACHED
            site = self.queue.first_slot()
            if looks_ahead:
                following = min(self.queue.second_slot(), self.process.n_sites - 1)
                self.queue.expect(following)
                self.process.expect(following, False)
            changed = self.process.commit(site, time, bits)
            if looks_ahead:
                self.process.expect(following, True)
            if self.process.reaches_all:
                self.process.reaches_all = False
                for site in range(self.process.n_sites):
                    self.queue.put(site, time + self.process.propose(site, bits))
            else:
                self.queue.put(site, time + self.process.propose(site, bits))
            self.process.work += 50
            if changed:
                self.clock.time = time
                self.clock.events += 1
                self.misses = 0
                if self.clock.events >= last_event or self.process.has_news:
                    break
                if self.version != self.process.version:
                    break
            else:
                # Candidates can go on for ever after the last real event has happened.
                self.misses += 1
                if self.misses % patience == 0 and self.process.is_still():
                    self.still = True
                    return STILL
        return PAUSED

    def __getstate__(self):
        return self.version, self.queue, self.misses, self.still

    def __setstate__(self, state):
        self.version, self.queue, self.misses, self.still = state
