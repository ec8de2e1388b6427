from libc.stdint cimport int64_t


cdef extern from "prefetch.h" nogil:
    void prefetch(const void* address)


cdef union Moment:
    # Times are never negative, so their bit patterns sort as they do, and integer comparisons
    # compile to conditional moves where those of doubles would branch.
    double time
    int64_t order


cdef struct Node:
    Moment when
    int64_t slot


cimport cython

@cython.final
cdef class EventQueue:
    cdef readonly Py_ssize_t size
    cdef Py_ssize_t leaves
    cdef object memory
    cdef Node* nodes

    cdef inline double first_time(self) noexcept nogil:
        return self.nodes[1].when.time

    cdef inline Py_ssize_t first_slot(self) noexcept nogil:
        return self.nodes[1].slot

    cdef inline Py_ssize_t second_slot(self) noexcept nogil:
        """The slot that would be first without the first: the best of those that lost to it."""
        cdef Node* nodes = self.nodes
        cdef Py_ssize_t at = self.leaves + nodes[1].slot
        cdef int64_t rival, best = nodes[at ^ 1].when.order, winner = nodes[at ^ 1].slot
        while at > 3:
            at >>= 1
            rival = nodes[at ^ 1].when.order
            winner ^= (winner ^ nodes[at ^ 1].slot) & -<int64_t>(rival < best)
            best = rival if rival < best else best
        return winner

    cdef inline void expect(self, Py_ssize_t slot) noexcept nogil:
        """Start fetching the lowest nodes above a slot, which are seldom in the cache."""
        cdef Py_ssize_t level
        for level in range(6):
            prefetch(self.nodes + ((self.leaves + slot) >> level))

    cdef inline void put(self, Py_ssize_t slot, double time) noexcept nogil:
        cdef Node* nodes = self.nodes
        cdef Py_ssize_t at = self.leaves + slot
        cdef Moment best
        cdef int64_t rival, winner = slot
        best.time = time
        nodes[at].when = best
        while at > 1:
            rival = nodes[at ^ 1].when.order
            winner ^= (winner ^ nodes[at ^ 1].slot) & -<int64_t>(rival < best.order)
            best.order = rival if rival < best.order else best.order
            at >>= 1
            nodes[at].when = best
            nodes[at].slot = winner
