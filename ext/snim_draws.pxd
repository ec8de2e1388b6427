from libc.stdint cimport int64_t

from ecoagents._ext.stream cimport Bits


cdef int64_t poisson(Bits* bits, double mean) noexcept nogil
cdef int64_t binomial(Bits* bits, int64_t trials, double chance) noexcept nogil
cdef double beta(Bits* bits, double a, double b) noexcept nogil
cdef double quick_exponential(Bits* bits) noexcept nogil
