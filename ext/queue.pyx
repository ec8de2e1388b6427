"""The event queue."""

cimport cython
from libc.math cimport INFINITY

import numpy as np


@cython.final
cdef class EventQueue:
    """An indexed priority queue: each of `size` slots holds one time, or infinity if it is idle.

    It is a tournament tree, in which each node holds the earlier of its two children. A change
    replays one path to the root, and unlike a sift through a heap it takes no branch that depends
    on the times.
    """

    def __init__(self, Py_ssize_t size, saved=None):
        if size < 1:
            raise ValueError("A queue needs at least one slot.")
        self.size = size
        self.leaves = 1 << (<object>(size - 1)).bit_length()
        self.memory = np.zeros((2 * self.leaves, 2), dtype=np.int64)
        if saved is None:
            self.memory.view(np.float64)[:, 0] = INFINITY
            self.memory[self.leaves:, 1] = np.arange(self.leaves)
        else:
            self.memory[:] = saved
        cdef int64_t[:, ::1] view = self.memory
        self.nodes = <Node*>&view[0, 0]

    def schedule(self, Py_ssize_t slot, double time):
        """Set a slot's time, in place of any that it had. Infinity makes it idle."""
        if not 0 <= slot < self.size:
            raise IndexError(f"Slot {slot} is not among the queue's {self.size}.")
        if not time >= 0:
            raise ValueError(f"A time must be at least 0; got {time}.")
        self.put(slot, time + 0.0)  # the sum turns -0.0 into 0.0

    def peek(self):
        """The earliest time and its slot."""
        if self.first_time() == INFINITY:
            raise IndexError("The queue is empty.")
        return self.first_time(), self.first_slot()

    def pop(self):
        """The earliest time and its slot, which becomes idle."""
        first = self.peek()
        self.put(self.first_slot(), INFINITY)
        return first

    def hold(self, const double[::1] waits):
        """For each wait, put the earliest slot off by that long. This is the loop of a run."""
        cdef Py_ssize_t i
        if not np.all(np.asarray(waits) >= 0):
            raise ValueError("A wait must be at least 0.")
        with nogil:
            for i in range(waits.shape[0]):
                self.put(self.first_slot(), self.first_time() + waits[i])

    def __reduce__(self):
        return EventQueue, (self.size, self.memory)
