from libc.stdint cimport int64_t

from ecoagents._ext.stream cimport Bits


cdef class Process:
    cdef readonly Py_ssize_t n_channels
    cdef readonly Py_ssize_t n_sites
    # Moves when what was drawn may no longer hold. A runner that sees it move draws anew.
    cdef public int64_t version
    # The sites that changes from outside have touched. None, or no site, stands for all.
    cdef public object touched
    # Set by an event that changes the rates of all sites. The queue clears it, and draws anew.
    cdef bint reaches_all
    # Set by an event that Python must hear of before the next one. Whoever listens clears it.
    cdef public bint has_news
    # Roughly the nanoseconds spent, by which a runner knows when to let Python see a Ctrl-C.
    cdef int64_t work
    cdef public Py_ssize_t proposed
    cdef double[::1] scratch

    cdef void fill_rates(self, double* rates) noexcept nogil
    cdef void apply(self, Py_ssize_t channel, double time, Bits* bits) noexcept nogil
    cdef double propose(self, Py_ssize_t site, Bits* bits) noexcept nogil
    cdef bint commit(self, Py_ssize_t site, double time, Bits* bits) noexcept nogil
    cdef void expect(self, Py_ssize_t site, bint is_near) noexcept nogil
    cdef double draw_directly(self, Bits* bits) noexcept nogil
    cdef bint is_still(self) noexcept nogil
    cdef void reserve(self)


cdef Py_ssize_t pick(const double* weights, Py_ssize_t count, double point) noexcept nogil
