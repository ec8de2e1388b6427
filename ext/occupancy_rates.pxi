# Part of occupancy.pyx: the rates as they are, given who is present.

cdef double _harm(Occupancy self, Py_ssize_t patch, Py_ssize_t s) noexcept nogil:
    """The sum of the effects on a species of those that are present."""
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(self.effect_starts[s], self.effect_starts[s + 1]):
        total += _effect(self, patch, i)
    return total


cdef inline double _effect(Occupancy self, Py_ssize_t patch, Py_ssize_t i) noexcept nogil:
    cdef bint acts = has(&self.present[patch, 0], (self.effect_codes[i] - EFFECT) >> 1)
    return self.effects[self.sites[patch].effect_kind, i] * acts * _effect_share(self, patch, i)


cdef int _cause(Occupancy self, Py_ssize_t patch, Py_ssize_t s, double point) noexcept nogil:
    """The effect whose share of `_harm` holds the point, or BACKGROUND if that is negative."""
    cdef Py_ssize_t i
    cdef int code = BACKGROUND
    for i in range(self.effect_starts[s], self.effect_starts[s + 1]):
        if point < 0:
            break
        if _effect(self, patch, i):
            code = self.effect_codes[i]
            point -= _effect(self, patch, i)
    return code


cdef inline Rate _rate_now(Occupancy self, Py_ssize_t patch, Py_ssize_t s) noexcept nogil:
    """A species' rates under the present states and neighbours in the patch, but for the harm."""
    cdef Rate rate = _rate(self, patch, s)[0]
    cdef const Roots* roots
    cdef double entry
    if self.nodes == NULL:
        return rate
    roots = _roots(self, patch, s)
    if has(&self.present[patch, 0], s):
        rate.extinction *= _share(self, patch, roots.extinction)
    else:
        entry = _share(self, patch, roots.entry)
        rate.mainland *= entry * _share(self, patch, roots.mainland)
        rate.dispersal *= entry * _share(self, patch, roots.dispersal)
    return rate


cdef double _occupied_inflow(Occupancy self, Py_ssize_t patch, Py_ssize_t s) noexcept nogil:
    """The sum of the weights into a patch from those that hold a species."""
    cdef Py_ssize_t row = self.layer_starts[s] + patch, i
    cdef double total = 0
    for i in range(self.link_starts[row], self.link_starts[row + 1]):
        total += self.link_weights[i] * has(&self.present[self.link_origins[i], 0], s)
    self.work += 2 * (self.link_starts[row + 1] - self.link_starts[row])
    return total


cdef inline double _rescue(Occupancy self, Py_ssize_t patch, Py_ssize_t s) noexcept nogil:
    """What a unit of occupied inflow adds to the divisor of background extinction."""
    if self.nodes == NULL:
        return self.rescue[s]
    return self.rescue[s] * _share(self, patch, _roots(self, patch, s).dispersal)


cdef inline double _background(Occupancy self, Py_ssize_t patch, Py_ssize_t s) noexcept nogil:
    cdef double rate = _rate_now(self, patch, s).extinction
    if not self.rescue[s]:
        return rate
    return rate / (1 + _rescue(self, patch, s) * _occupied_inflow(self, patch, s))


cdef inline double _species_rate(Occupancy self, Py_ssize_t patch, Py_ssize_t s) noexcept nogil:
    cdef Rate rate
    if has(&self.present[patch, 0], s):
        return _background(self, patch, s) + _harm(self, patch, s)
    if not (self.is_open[s] and self.sites[patch].intact):
        return 0
    if not self.support.admits(&self.present[patch, 0], s):
        return 0
    rate = _rate_now(self, patch, s)
    return rate.mainland + rate.dispersal * _occupied_inflow(self, patch, s)


cdef inline bint _is_rescued(
    Occupancy self, Py_ssize_t patch, Py_ssize_t s, double chance
) noexcept nogil:
    """Whether a uniform `chance` lies above 1 / (1 + rescue × occupied inflow).

    The heaviest links come first, so a few of them mostly settle that, one way or the other.
    """
    cdef Py_ssize_t row = self.layer_starts[s] + patch, i = self.link_starts[row]
    cdef Py_ssize_t end = self.link_starts[row + 1], stop
    cdef double needed = (1 - chance) / (chance * _rescue(self, patch, s))
    cdef double occupied = 0, seen = 0, weight
    while i < end and occupied <= needed < occupied + (self.inflow[row] - seen):
        stop = min(i + 8, end)
        while i < stop:
            weight = self.link_weights[i]
            occupied += weight * has(&self.present[self.link_origins[i], 0], s)
            seen += weight
            i += 1
    self.work += 2 * (i - self.link_starts[row])
    return occupied > needed
