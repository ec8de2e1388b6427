# Part of occupancy.pyx: what an arrival or a loss does to the state and to the record.

cdef inline void _arrive(
    Occupancy self, Py_ssize_t patch, Py_ssize_t s, int code, double time
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(self.support.arrive(&self.present[patch, 0], s, &self.changed[0])):
        _note(self, patch, self.changed[i], code, time, 1)


cdef inline void _lose(
    Occupancy self, Py_ssize_t patch, Py_ssize_t s, int code, int further_code, double time
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(self.support.lose(&self.present[patch, 0], s, &self.changed[0])):
        s = self.changed[i]
        _note(self, patch, s, further_code if i else code, time, -1)
        self.gone_at[s] = time
        if self.rates_of != NULL and not (self.counts[s] | self.has_mainland[s]):
            _stop_dispersal(self, s)
    self.work += self.support.cost


cdef inline void _note(
    Occupancy self, Py_ssize_t patch, Py_ssize_t s, int code, double time, int step
) noexcept nogil:
    """Bring the tree, the record and the log up to an arrival (step 1) or a loss (step -1)."""
    cdef Change* entry
    cdef uint8_t hook = HOOK_ON_ARRIVAL if step > 0 else HOOK_ON_LOSS
    if self.rates_of != NULL:
        _reweigh(self, patch, s, step * (
            _weight(self, patch, _loss_bound(self, patch, s))
            - _weight(self, patch, _arrival_bound(self, patch, s))
        ))
    self.counts[s] += step
    self.held[patch, s] -= step * (time - self.origin)
    self.changes[s, code if code < EFFECT else EFFECT + (code & 1)] += 1
    if self.is_watched and self.watched[s] & (HISTORY | hook):
        if self.logged < LOG_SIZE + self.n_species:  # it is, as Python empties it on `has_news`
            entry = self.log + self.logged
            entry.time, entry.patch, entry.species, entry.code = time, patch, s, code
            self.logged += 1
        if self.logged >= LOG_SIZE or self.watched[s] & hook:
            self.has_news = True


cdef void _stop_dispersal(Occupancy self, Py_ssize_t s) noexcept nogil:
    """Stop drawing arrivals of a species that is gone from every patch and has no mainland."""
    cdef Py_ssize_t patch
    cdef int32_t weight
    for patch in range(self.n_sites):
        weight = _weight(self, patch, _arrival_bound(self, patch, s))
        if weight:
            _reweigh(self, patch, s, -weight)
            self.version += 1  # so that no dead candidate keeps a finished run going
    self.gates[s, 1] = 0
