# Part of occupancy.pyx: the states of patches and of the model, and the rates that depend on them.
#
# A rate that depends on a state, or on who is in the patch, is packed as its highest value and a
# decision tree, which gives the share of that value that holds now. The model's own states stand
# in a row after those of the patches, and have a site of their own in the queue.

cdef inline double _share(Occupancy self, Py_ssize_t row, int32_t root) noexcept nogil:
    cdef const Node* node = self.nodes + root
    cdef Py_ssize_t state
    while node.variable >= 0:
        state = node.variable - self.n_species
        if state < 0:
            node = self.nodes + node.children + has(&self.present[row, 0], node.variable)
        else:
            node = self.nodes + node.children + _value(self, row, state)[0]
    return node.share


cdef inline uint8_t* _value(Occupancy self, Py_ssize_t row, Py_ssize_t state) noexcept nogil:
    return self.values + (row if state < self.n_local else self.n_patches) * self.width + state


cdef inline const Roots* _roots(Occupancy self, Py_ssize_t patch, Py_ssize_t s) noexcept nogil:
    return self.roots_of + self.root_kinds[patch] * self.n_species + s


cdef inline double _effect_share(Occupancy self, Py_ssize_t patch, Py_ssize_t i) noexcept nogil:
    if self.effect_roots == NULL:
        return 1
    return _share(
        self, patch, self.effect_roots[self.sites[patch].effect_kind * self.effects.shape[1] + i]
    )


cdef inline bint _holds_now(
    Occupancy self, Py_ssize_t patch, Py_ssize_t s, int code, Bits* bits
) noexcept nogil:
    """Whether an event that was drawn by its highest rate survives thinning by the present one."""
    cdef const Roots* roots = _roots(self, patch, s)
    cdef Py_ssize_t i = self.effect_starts[s]
    cdef double share
    if code == BACKGROUND:
        share = _share(self, patch, roots.extinction)
    elif code < BACKGROUND:
        share = _share(self, patch, roots.entry)
        share *= _share(self, patch, roots.dispersal if code == DISPERSAL else roots.mainland)
    elif self.effect_roots == NULL:
        return True
    else:
        while self.effect_codes[i] != code:
            i += 1
        share = _effect_share(self, patch, i)
    return share == 1 or uniform(bits) < share


# Switches: the changes of a state from one value to another

cdef inline double _switch_bound(Occupancy self, Py_ssize_t row, Py_ssize_t t) noexcept nogil:
    if _value(self, row, self.switches[t].state)[0] != self.switches[t].source:
        return 0
    return self.switch_rates[row * self.n_switches + t]


cdef double _switch_rate(Occupancy self, Py_ssize_t row, Py_ssize_t t) noexcept nogil:
    cdef double bound = _switch_bound(self, row, t)
    return bound * _share(self, row, self.switch_roots[row * self.n_switches + t]) if bound else 0


cdef double _switches_bound(Occupancy self, Py_ssize_t row) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t t
    for t in range(self.n_switches):
        total += _switch_bound(self, row, t)
    return total


cdef int _thin_switches(Occupancy self, Py_ssize_t row, double point) noexcept nogil:
    """The switch that a point under their bound stands for."""
    cdef Py_ssize_t t
    for t in range(self.n_switches):
        point -= _switch_rate(self, row, t)
        if point < 0:
            return SWITCH - t
    return MISS


cdef double _fill_switch_rates(Occupancy self, Py_ssize_t row, double* rates) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t t
    for t in range(self.n_switches):
        rates[t] = _switch_rate(self, row, t)
        total += rates[t]
    return total


cdef double _propose_for_model(Occupancy self, Bits* bits) noexcept nogil:
    cdef double* rates = &self.local_rates[0]
    cdef double total = _fill_switch_rates(self, self.n_patches, rates)
    if total == 0:
        return INFINITY
    self.sites[self.n_patches].code = SWITCH - pick(rates, self.n_switches, uniform(bits) * total)
    return exponential(bits) / total


cdef void _set_value(
    Occupancy self, Py_ssize_t row, Py_ssize_t state, uint8_t value, double time
) noexcept nogil:
    """Change a state, and take out the species that can't live with its new value."""
    cdef double* held = self.held_values + row * self.value_starts[self.n_states]
    cdef bint is_in_tree = row < self.n_patches and self.n_switches
    cdef int32_t before = _weight(self, row, _switches_bound(self, row)) if is_in_tree else 0
    cdef Py_ssize_t patch
    held[self.value_starts[state] + _value(self, row, state)[0]] += time - self.origin
    held[self.value_starts[state] + value] -= time - self.origin
    _value(self, row, state)[0] = value
    if is_in_tree:
        _reweigh(self, row, self.n_species, _weight(self, row, _switches_bound(self, row)) - before)
    if self.logs_states:
        _log(self, row, state, SWITCH - value, time)
    if self.limits_read[state]:
        for patch in range(row if row < self.n_patches else 0, min(row + 1, self.n_patches)):
            _evict(self, patch, time)


# Limits: where a species can't live

cdef Py_ssize_t _settle(Occupancy self, Py_ssize_t patch) noexcept nogil:
    """Take out together all that can't live there, then their cascade, until the rest can.

    They are listed in `changed` and counted, and those of the first kind marked `is_unsuited`.
    """
    cdef uint64_t* present = &self.present[patch, 0]
    cdef Py_ssize_t count = 0, before = -1, s
    while count > before:
        before = count
        for s in range(self.n_species):
            if has(present, s):
                self.is_unsuited[s] = not _share(self, patch, _roots(self, patch, s).limit)
        for s in range(self.n_species):
            if self.is_unsuited[s] and has(present, s):
                count += self.support.lose(present, s, &self.changed[count])
        self.work += 4 * self.n_species
        if not self.limits_read_presence:
            break
    return count


cdef void _evict(Occupancy self, Py_ssize_t patch, double time) noexcept nogil:
    cdef Py_ssize_t i, s
    for i in range(_settle(self, patch)):
        s = self.changed[i]
        _note_loss(self, patch, s, UNSUITABLE if self.is_unsuited[s] else SECONDARY, time)
