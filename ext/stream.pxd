from libc.math cimport log
from libc.stdint cimport int64_t, uint64_t


cdef struct Bits:
    uint64_t a, b, c, counter


cdef class Stream:
    cdef Bits bits


cdef inline uint64_t next_bits(Bits* bits) noexcept nogil:
    """One step of SFC64, the same sequence as numpy.random.SFC64 gives."""
    cdef uint64_t result = bits.a + bits.b + bits.counter
    bits.counter += 1
    bits.a = bits.b ^ (bits.b >> 11)
    bits.b = bits.c + (bits.c << 3)
    bits.c = ((bits.c << 24) | (bits.c >> 40)) + result
    return result


cdef inline double uniform(Bits* bits) noexcept nogil:
    """Strictly between 0 and 1."""
    return (<int64_t>(next_bits(bits) >> 12) + 0.5) * (1.0 / 4503599627370496.0)


cdef inline double exponential(Bits* bits) noexcept nogil:
    """With mean 1, and above 0."""
    return -log(uniform(bits))
