# Part of occupancy.pyx: the rates as they are, given who is present.

cdef double _harm(Occupancy self, Py_ssize_t patch, Py_ssize_t s) noexcept nogil:
    """The sum of the effects on a species of those that are present."""
    cdef const uint64_t* present = &self.present[patch, 0]
    cdef Py_ssize_t kind = self.sites[patch].effect_kind, i
    cdef double total = 0
    for i in range(self.effect_starts[s], self.effect_starts[s + 1]):
        total += self.effects[kind, i] * has(present, (self.effect_codes[i] - EFFECT) >> 1)
    return total


cdef int _cause(Occupancy self, Py_ssize_t patch, Py_ssize_t s, double point) noexcept nogil:
    """The effect whose share of `_harm` holds the point, or BACKGROUND if that is negative."""
    cdef Py_ssize_t kind = self.sites[patch].effect_kind, i
    cdef const uint64_t* present = &self.present[patch, 0]
    cdef int code = BACKGROUND
    for i in range(self.effect_starts[s], self.effect_starts[s + 1]):
        if point < 0:
            break
        if self.effects[kind, i] and has(present, (self.effect_codes[i] - EFFECT) >> 1):
            code = self.effect_codes[i]
            point -= self.effects[kind, i]
    return code


cdef double _occupied_inflow(Occupancy self, Py_ssize_t patch, Py_ssize_t s) noexcept nogil:
    """The sum of the weights into a patch from those that hold a species."""
    cdef Py_ssize_t row = self.layer_starts[s] + patch, i
    cdef double total = 0
    for i in range(self.link_starts[row], self.link_starts[row + 1]):
        total += self.link_weights[i] * has(&self.present[self.link_origins[i], 0], s)
    self.work += 2 * (self.link_starts[row + 1] - self.link_starts[row])
    return total


cdef inline double _rescue_factor(Occupancy self, Py_ssize_t patch, Py_ssize_t s) noexcept nogil:
    """What background extinction is divided by."""
    return 1 + self.rescue[s] * _occupied_inflow(self, patch, s) if self.rescue[s] else 1


cdef inline double _background(Occupancy self, Py_ssize_t patch, Py_ssize_t s) noexcept nogil:
    return _rate(self, patch, s).extinction / _rescue_factor(self, patch, s)
