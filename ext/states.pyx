"""The states of an occupancy process, and the sweeps that solve its master equation."""

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcmp, memcpy

import numpy as np

from ecoagents._ext.occupancy cimport Occupancy


cdef class _Explorer:
    """A breadth-first search. It overwrites the process's state, so it must be given a copy."""

    cdef Occupancy process
    cdef uint64_t[:, ::1] states
    cdef int32_t[::1] places  # a hash table of positions in `states`, plus 1
    cdef uint64_t[::1] trial
    cdef Py_ssize_t width, presence, count, moves
    cdef bint is_writing
    cdef int32_t[::1] starts, targets
    cdef double[::1] rates

    def __init__(self, Occupancy process, Py_ssize_t limit):
        self.process, self.presence = process, process.n_patches * process.words
        self.width = self.presence + (process.n_patches + 1) * process.width // 8
        self.states = np.empty((limit + process.n_channels + 1, self.width), dtype=np.uint64)
        self.places = np.zeros(2 << len(self.states).bit_length(), dtype=np.int32)
        self.trial = np.zeros(self.width, dtype=np.uint64)
        self.place()

    cdef Py_ssize_t place(self) noexcept nogil:
        """The position of the process's state, which is added if it is new."""
        cdef uint64_t mixed = 0, mask = self.places.shape[0] - 1
        cdef Py_ssize_t w, found
        memcpy(&self.trial[0], &self.process.present[0, 0], 8 * self.presence)
        memcpy(&self.trial[self.presence], self.process.values, 8 * (self.width - self.presence))
        for w in range(self.width):
            mixed = (mixed ^ self.trial[w]) * 0x9E3779B97F4A7C15ULL
            mixed ^= mixed >> 32
        while self.places[mixed & mask]:
            found = self.places[mixed & mask] - 1
            if memcmp(&self.states[found, 0], &self.trial[0], 8 * self.width) == 0:
                return found
            mixed += 1
        memcpy(&self.states[self.count, 0], &self.trial[0], 8 * self.width)
        self.count += 1
        self.places[mixed & mask] = self.count
        return self.count - 1

    cdef void load(self, Py_ssize_t state) noexcept nogil:
        cdef const uint64_t* words = &self.states[state, 0]
        memcpy(&self.process.present[0, 0], words, 8 * self.presence)
        memcpy(self.process.values, words + self.presence, 8 * (self.width - self.presence))

    cdef void expand(self, Py_ssize_t state) noexcept nogil:
        cdef Py_ssize_t channel, target
        cdef double rate
        self.load(state)
        for channel in range(self.process.n_channels):
            rate = self.process.exact_rate(channel)
            if rate == 0:
                continue
            self.process.jump(channel)
            target = self.place()
            self.load(state)
            if self.is_writing:
                self.targets[self.moves], self.rates[self.moves] = target, rate
            self.moves += 1
        if self.is_writing:
            self.starts[state + 1] = self.moves

    cdef bint search(self, Py_ssize_t limit, Py_ssize_t most_moves) except -1:
        cdef Py_ssize_t state = 0, pause
        self.moves = 0
        while state < self.count <= limit and self.moves <= most_moves:
            pause = state + 1 + 200000 // self.process.n_channels
            with nogil:
                while state < min(self.count, pause) and self.count <= limit:
                    self.expand(state)
                    state += 1
            PyErr_CheckSignals()
        return self.count <= limit and self.moves <= most_moves


def explore(Occupancy process not None, Py_ssize_t limit):
    """The states that the process can reach, its own first, and the moves between them.

    A state is a row of words: those of `present`, and then those of `values`.
    The moves are the (rates, targets, starts) of a sparse matrix. Past the `limit` on states, the
    answer is None. The process is spoilt.
    """
    cdef _Explorer explorer = _Explorer(process, limit)
    if not explorer.search(limit, 64 * limit):
        return None
    explorer.starts = starts = np.zeros(explorer.count + 1, dtype=np.int32)
    explorer.targets = targets = np.empty(explorer.moves, dtype=np.int32)
    explorer.rates = rates = np.empty(explorer.moves)
    explorer.is_writing = True
    explorer.search(limit, 64 * limit)
    return np.array(explorer.states[:explorer.count]), (rates, targets, starts)


def sweep(
    const double[::1] shares, const int32_t[::1] origins, const int32_t[::1] starts,
    const double[::1] given,
):
    """One symmetric Gauss-Seidel sweep for x − A x = given, from x = 0. A is in CSR form."""
    cdef Py_ssize_t size = given.shape[0], step, i, k
    solution = np.zeros(size)
    cdef double[::1] x = solution
    cdef double total
    with nogil:
        for step in range(2 * size):
            i = step if step < size else 2 * size - 1 - step
            total = given[i]
            for k in range(starts[i], starts[i + 1]):
                total += shares[k] * x[origins[k]]
            x[i] = total
    return solution
