# Part of occupancy.pyx: what an arrival or a loss does to the state and to the record.

cdef inline void _arrive(
    Occupancy self, Py_ssize_t patch, Py_ssize_t s, int code, double time
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(self.support.arrive(&self.present[patch, 0], s, &self.changed[0])):
        _note(self, patch, self.changed[i], code, time, 1)
    if self.limits_read_presence:
        _evict(self, patch, time)


cdef inline void _lose(
    Occupancy self, Py_ssize_t patch, Py_ssize_t s, int code, int further_code, double time
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(self.support.lose(&self.present[patch, 0], s, &self.changed[0])):
        _note_loss(self, patch, self.changed[i], further_code if i else code, time)
    self.work += self.support.cost
    if self.limits_read_presence and code != DESTROYED:
        _evict(self, patch, time)


cdef inline void _note_loss(
    Occupancy self, Py_ssize_t patch, Py_ssize_t s, int code, double time
) noexcept nogil:
    _note(self, patch, s, code, time, -1)
    self.gone_at[s] = time
    if self.counts[s] <= self.floor:
        self.fell_at[0, s] = min(self.fell_at[0, s], time)
        if self.counts[s] == 0:
            self.fell_at[1, s] = min(self.fell_at[1, s], time)
    if self.rates_of != NULL and not (self.counts[s] | self.has_mainland[s]):
        _stop_dispersal(self, s)


cdef inline void _note(
    Occupancy self, Py_ssize_t patch, Py_ssize_t s, int code, double time, int step
) noexcept nogil:
    """Bring the tree, the record and the log up to an arrival (step 1) or a loss (step -1)."""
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
        _log(self, patch, s, code, time)
        if self.watched[s] & hook:
            self.has_news = True


cdef inline void _log(
    Occupancy self, Py_ssize_t patch, Py_ssize_t s, int code, double time
) noexcept nogil:
    cdef Change* entry = self.log + self.logged
    if self.logged < self.log_size:  # it is, as Python empties the log on `has_news`
        entry.time, entry.patch, entry.species, entry.code = time, patch, s, code
        self.logged += 1
    if self.logged >= LOG_SIZE:
        self.has_news = True


cdef void _stop_dispersal(Occupancy self, Py_ssize_t s) noexcept nogil:
    """Stop drawing arrivals of a species that is gone from every patch and has no mainland."""
    cdef Py_ssize_t patch
    cdef int32_t weight
    for patch in range(self.n_patches):
        weight = _weight(self, patch, _arrival_bound(self, patch, s))
        if weight:
            _reweigh(self, patch, s, -weight)
            self.version += 1  # so that no dead candidate keeps a finished run going
    self.gates[s, 1] = 0
