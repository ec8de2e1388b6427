# Part of occupancy.pyx: the bounds on the rates, the trees that sum them, and thinning.

cdef inline const Rate* _rate(Occupancy self, Py_ssize_t patch, Py_ssize_t s) noexcept nogil:
    return self.rates_of + self.sites[patch].kind * self.n_species + s


cdef inline double _arrival_bound(Occupancy self, Py_ssize_t patch, Py_ssize_t s) noexcept nogil:
    return _arrivals(self, patch, s, _rate(self, patch, s))


cdef inline double _arrivals(
    Occupancy self, Py_ssize_t patch, Py_ssize_t s, const Rate* rate
) noexcept nogil:
    """How often a species would arrive at these rates, were it in all other patches."""
    cdef double spread = rate.dispersal * self.inflow[self.layer_starts[s] + patch]
    return (rate.mainland * self.gates[s, 0] + spread * self.gates[s, 1]) * self.sites[patch].intact


cdef inline double _loss_bound(Occupancy self, Py_ssize_t patch, Py_ssize_t s) noexcept nogil:
    return _rate(self, patch, s).extinction + _rate(self, patch, s).harm


cdef inline int32_t _weight(Occupancy self, Py_ssize_t patch, double bound) noexcept nogil:
    return <int32_t>(bound * self.sites[patch].per_rate) + (bound > 0)


cdef inline void _reweigh(
    Occupancy self, Py_ssize_t patch, Py_ssize_t s, int32_t change
) noexcept nogil:
    cdef int32_t* tree = self.trees + patch * self.tree_size
    cdef Py_ssize_t level = self.depth
    self.sites[patch].total += change
    while level > 0:
        level -= 1
        tally_add(tree + self.level_starts[level] + (s & ~15), s & 15, change)
        s >>= 4


cdef void _rebuild(Occupancy self) noexcept nogil:
    cdef Py_ssize_t patch, s
    if self.rates_of == NULL:
        return
    for s in range(self.n_species):
        self.gates[s, 0] = self.is_open[s]
        self.gates[s, 1] = self.is_open[s] and (self.counts[s] > 0 or self.has_mainland[s])
    for patch in range(self.n_patches):
        _rebuild_patch(self, patch)


cdef void _rebuild_patch(Occupancy self, Py_ssize_t patch) noexcept nogil:
    cdef Site* site = self.sites + patch
    cdef const Rate* rate
    cdef double most = 0, bound
    cdef Py_ssize_t s
    # The unit depends on the rates alone, so a copy rebuilds the very tree that the original has.
    for s in range(self.n_species):
        rate = _rate(self, patch, s)
        bound = rate.mainland + rate.dispersal * self.inflow[self.layer_starts[s] + patch]
        most += fmax(bound, _loss_bound(self, patch, s))
    for s in range(self.n_switches):
        most += self.switch_rates[patch * self.n_switches + s]
    site.unit = fmax(most / 1073741824.0, 1e-290)
    site.per_rate = 1 / site.unit
    site.total = 0
    memset(self.trees + patch * self.tree_size, 0, 4 * self.tree_size)
    for s in range(self.n_species):
        if has(&self.present[patch, 0], s):
            bound = _loss_bound(self, patch, s)
        else:
            bound = _arrival_bound(self, patch, s)
        _reweigh(self, patch, s, _weight(self, patch, bound))
    if self.n_switches:
        _reweigh(self, patch, self.n_species, _weight(self, patch, _switches_bound(self, patch)))


cdef inline int _thin(
    Occupancy self, Py_ssize_t patch, Py_ssize_t s, double point, Bits* bits
) noexcept nogil:
    """What a point under a species' bound stands for, as far as its own patch can tell."""
    cdef const uint64_t* present = &self.present[patch, 0]
    cdef const Rate* rate = _rate(self, patch, s)
    cdef int64_t first
    cdef int32_t code, kind
    if not has(present, s):
        if (point < _arrival_bound(self, patch, s)) & self.support.admits(present, s):
            return point >= rate.mainland  # MAINLAND or DISPERSAL
        return MISS
    if point < rate.extinction:
        return BACKGROUND
    if point >= rate.extinction + rate.harm:
        return MISS
    first, kind = self.effect_starts[s], self.sites[patch].effect_kind * self.enemies_differ[s]
    code = draw_label(
        <const Choice*>&self.effect_tables[kind, first, 0],
        self.effect_starts[s + 1] - first,
        bits,
    )
    return code if has(present, (code - EFFECT) >> 1) else MISS


cdef double _propose_directly(Occupancy self, Py_ssize_t patch, Bits* bits) noexcept nogil:
    """`propose`, from rates that are true in all that depends on this patch alone."""
    cdef const uint64_t* present = &self.present[patch, 0]
    cdef Site* site = self.sites + patch
    cdef double* rates = &self.local_rates[0]
    cdef double total = 0, point
    cdef Py_ssize_t s
    cdef Rate rate
    for s in range(self.n_species):
        rate = _rate_now(self, patch, s)
        if has(present, s):
            rates[s] = rate.extinction + _harm(self, patch, s)
        else:
            rates[s] = _arrivals(self, patch, s, &rate) * self.support.admits(present, s)
        total += rates[s]
    total += _fill_switch_rates(self, patch, rates + self.n_species)
    self.work += 8 * self.patience
    if total == 0:
        return INFINITY
    site.species = s = pick(rates, self.n_species + self.n_switches, uniform(bits) * total)
    point = uniform(bits) * rates[s]
    if s >= self.n_species:
        site.code = SWITCH - (s - self.n_species)
    elif has(present, s):
        site.code = _cause(self, patch, s, point - _rate_now(self, patch, s).extinction)
    else:
        site.code = point >= _rate_now(self, patch, s).mainland
    return exponential(bits) / total
