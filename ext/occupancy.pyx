"""Presence and absence of the species of a food web, in one patch or many.

Each species in each patch has an upper bound on its rate of change, which depends only on whether
it is present there: a present species counts all its enemies as present, and an absent one all
neighbouring patches as occupied. A patch draws a species by these bounds, and thins the draw by
what is really there. An event therefore changes only the bounds of the species that it moved, and
never another patch's place in the queue. The bounds are rounded up to integers, whose sums can't
drift. Thinning is exact for any bound, and where it keeps failing, the true rates are summed.
"""

cimport cython
from libc.math cimport INFINITY, fmax, log
from libc.string cimport memset

import numpy as np

from ecoagents._ext.alias cimport Choice, draw_label
from ecoagents._ext.bitsets cimport has
from ecoagents._ext.process cimport pick
from ecoagents._ext.queue cimport prefetch
from ecoagents._ext.stream cimport exponential, uniform


cdef extern from "tally.h" nogil:
    int tally_find(const int32_t* node, int32_t point)
    void tally_add(int32_t* node, int k, int32_t change)


# What happened to a species. From EFFECT on, the code is EFFECT + 2 · actor, plus 1 for a rival.
cpdef enum Code:
    MAINLAND = 0
    DISPERSAL = 1
    INTRODUCED = 2
    BACKGROUND = 3
    SECONDARY = 4
    REMOVED = 5
    DESTROYED = 6
    EFFECT = 8

cdef enum:
    MISS = -1
    LOG_SIZE = 16384
    HOOK_ON_ARRIVAL = 1  # the bits of `watched`
    HOOK_ON_LOSS = 2
    HISTORY = 4

CHANGE = np.dtype([("time", "f8"), ("patch", "i4"), ("species", "i2"), ("code", "i2")])


@cython.final
cdef class Occupancy(Process):
    """The process. A channel is one species in one patch, and a site is one patch.

    `state` holds the arrays that Python reads, and may reset:
        present: a row of bits for each patch
        counts: how many patches each species is in
        gone_at: when each species was last lost from a patch
        held: patch × species, the sum of the times of losses less those of arrivals, from `origin`
        changes: species × code, with consumers at EFFECT and rivals after them
    """

    def __init__(self, Support support not None, present, links, state=None):
        cdef Py_ssize_t patches = len(present), size = support.n_species, level
        Process.__init__(self, patches * size, patches)
        self.support, self.n_species, self.words, self.links = support, size, support.words, links
        if state is None:
            bits = np.unpackbits(present.view(np.uint8), axis=1, count=size, bitorder="little")
            state = {
                "present": present,
                "counts": bits.sum(axis=0, dtype=np.int64),
                "gone_at": np.zeros(size),
                "held": np.zeros((patches, size)),
                "changes": np.zeros((size, EFFECT + 2), dtype=np.int64),
                "is_open": np.ones(size, dtype=np.uint8),
                "watched": np.zeros(size, dtype=np.uint8),
                "sites": np.zeros((patches, sizeof(Site) // 8)),
                "log": np.zeros((LOG_SIZE + size, sizeof(Change) // 8)),
            }
            state["sites"][:, 2] = 1  # intact
        self.state = state
        self.present, self.counts, self.held = state["present"], state["counts"], state["held"]
        self.changes, self.is_open = state["changes"], state["is_open"]
        self.watched, self.gone_at = state["watched"], state["gone_at"]
        cdef double[:, ::1] sites = state["sites"], entries = state["log"]
        self.sites, self.log = <Site*>&sites[0, 0], <Change*>&entries[0, 0]
        self.gates = np.zeros((size, 2))
        self.changed = np.zeros(size, dtype=np.int32)
        self.local_rates = np.zeros(size)

        self.depth = max(1, ((<object>(size - 1)).bit_length() + 3) // 4)
        for level in range(self.depth):
            self.level_starts[level] = self.tree_size
            self.tree_size += 16 * (((size - 1) >> 4 * (self.depth - level)) + 1)
        self.trees_memory = np.zeros(patches * self.tree_size + 16, dtype=np.int32)
        self.trees = <int32_t*>((<size_t>self.trees_memory.ctypes.data + 63) // 64 * 64)

        self.layer_starts, self.link_starts = links.layers * patches, links.starts
        self.link_origins, self.link_weights = links.origins, links.weights
        self.link_tables, self.inflow = links.tables, links.inflow

    # From Python

    def set_rates(self, table):
        """Take the packed rates. They must be set before any event."""
        self._bind_rates(table)
        self.touch()

    def set_open(self, is_open):
        """Say which species may arrive."""
        self.state["is_open"][:] = is_open
        _rebuild(self)
        self.touch()

    def set_watched(self, watched):
        """For each species, 1 and 2 for a hook on arrival and on loss, plus 4 to log it anyway."""
        self.state["watched"][:] = watched
        self.is_watched = self.state["watched"].any()

    def is_intact(self, Py_ssize_t patch):
        """Whether a patch isn't destroyed."""
        return self.sites[patch].intact > 0

    def intact_patches(self):
        """How many patches aren't destroyed."""
        return self.state["sites"][:, 2].sum()

    def set_intact(self, Py_ssize_t patch, bint intact):
        """Open or close a patch to arrivals."""
        self.sites[patch].intact = intact
        if self.table is not None:
            _rebuild_patch(self, patch)
        self.touch(patch)

    def occupies(self, Py_ssize_t patch, Py_ssize_t s):
        """Whether a species is in a patch."""
        return has(&self.present[patch, 0], s)

    def introduce(self, Py_ssize_t patch, Py_ssize_t s, double time):
        """Add a species with its group, if they can stay. Return whether it is there."""
        cdef uint64_t* present = &self.present[patch, 0]
        if not has(present, s) and self.sites[patch].intact and self.support.admits(present, s):
            was_gone = self.counts[s] == 0
            _arrive(self, patch, s, INTRODUCED, time)
            if was_gone and self.n_sites > 1 and self.table is not None:
                _rebuild(self)  # it may spread again
                self.touch()
            self.touch(patch)
        return has(present, s)

    def remove(self, Py_ssize_t patch, Py_ssize_t s, double time):
        """Take out a species, if it is there, and all that depend on it."""
        if has(&self.present[patch, 0], s):
            _lose(self, patch, s, REMOVED, SECONDARY, time)
            self.touch(patch)

    def empty(self, Py_ssize_t patch, double time):
        """Take out every species of a patch that is being destroyed."""
        cdef Py_ssize_t s
        for s in range(self.n_species):
            if has(&self.present[patch, 0], s):
                _lose(self, patch, s, DESTROYED, DESTROYED, time)
        self.touch(patch)

    def take_log(self):
        """The changes of watched species since the last call, as an array of `CHANGE`."""
        taken = self.state["log"][:self.logged].copy().view(CHANGE)[:, 0]
        self.logged, self.has_news = 0, False
        return taken

    def take_hook_calls(self):
        """The same, as a list of (patch, species, code), which is quicker for a few."""
        cdef Py_ssize_t i
        taken = [(self.log[i].patch, self.log[i].species, self.log[i].code)
                 for i in range(self.logged)]
        self.logged, self.has_news = 0, False
        return taken

    def _bind_rates(self, table):
        cdef const double[:, :, ::1] rates = table.rates
        cdef const int32_t[::1] kinds = table.kinds, effect_kinds = table.effect_kinds
        cdef Py_ssize_t patch
        self.table, self.rates_of, self.rescue = table, <const Rate*>&rates[0, 0, 0], table.rescue
        self.has_mainland = table.rates[:, :, 0].any(axis=0).astype(np.uint8)
        self.effects, self.effect_tables = table.effects, table.effect_tables
        self.effect_starts, self.effect_codes = table.effect_starts, table.effect_codes
        # So many failed draws take about as long as summing a patch's true rates.
        self.patience = 16 + self.n_species // 2 + len(table.effect_codes) // 8
        for patch in range(self.n_sites):
            self.sites[patch].kind = kinds[patch]
            self.sites[patch].effect_kind = effect_kinds[patch]
        _rebuild(self)

    def _arguments(self):
        return self.support, self.state["present"], self.links, self.state

    def __getstate__(self):
        return Process.__getstate__(self), self.table, self.origin, self.logged, self.is_watched

    def __setstate__(self, state):
        shared, table, self.origin, self.logged, self.is_watched = state
        Process.__setstate__(self, shared)
        if table is not None:
            self._bind_rates(table)

    # The true rates, for the general schedulers and the exact solver

    cdef double exact_rate(self, Py_ssize_t patch, Py_ssize_t s) noexcept nogil:
        cdef const Rate* rate = _rate(self, patch, s)
        if has(&self.present[patch, 0], s):
            return _background(self, patch, s) + _harm(self, patch, s)
        if not (self.is_open[s] and self.sites[patch].intact):
            return 0
        if not self.support.admits(&self.present[patch, 0], s):
            return 0
        return rate.mainland + rate.dispersal * _occupied_inflow(self, patch, s)

    cdef void fill_rates(self, double* rates) noexcept nogil:
        cdef Py_ssize_t patch, s
        for patch in range(self.n_sites):
            for s in range(self.n_species):
                rates[patch * self.n_species + s] = self.exact_rate(patch, s)
        self.work += 8 * self.n_sites * self.patience

    cdef void apply(self, Py_ssize_t channel, double time, Bits* bits) noexcept nogil:
        cdef Py_ssize_t patch = channel // self.n_species, s = channel % self.n_species
        cdef double point = uniform(bits) * self.exact_rate(patch, s)
        if has(&self.present[patch, 0], s):
            point -= _background(self, patch, s)
            _lose(self, patch, s, _cause(self, patch, s, point), SECONDARY, time)
        else:
            _arrive(self, patch, s, point >= _rate(self, patch, s).mainland, time)

    # Thinning, for the queue

    cdef double propose(self, Py_ssize_t patch, Bits* bits) noexcept nogil:
        cdef Site* site = self.sites + patch
        cdef const int32_t* tree = self.trees + patch * self.tree_size
        cdef const int32_t* node
        cdef double point, product = 1, waited = 0
        cdef Py_ssize_t attempts = 0, level, s
        cdef int32_t whole, rest
        cdef int k, code = MISS
        if site.total == 0:
            return INFINITY
        while code == MISS and attempts < self.patience:
            attempts += 1
            if attempts & 15 == 0:  # one logarithm serves as many waits as can't underflow
                waited, product = waited - log(product), 1
            product *= uniform(bits)
            point = uniform(bits) * site.total
            whole = rest = <int32_t>point
            s = 0
            for level in range(self.depth):
                node = tree + self.level_starts[level] + 16 * s
                k = tally_find(node, rest)
                rest -= node[k]
                s = 16 * s + k
            code = _thin(self, patch, s, (point - (whole - rest)) * site.unit, bits)
        self.work += 10 * attempts
        waited = (waited - log(product)) * (site.per_rate / site.total)
        if code == MISS:
            return waited + _propose_directly(self, patch, bits)
        site.species, site.code = s, code
        return waited

    cdef void expect(self, Py_ssize_t patch, bint is_near) noexcept nogil:
        cdef Py_ssize_t i, s
        if not is_near:
            prefetch(self.sites + patch)
            prefetch(&self.sites[patch].code)
            prefetch(&self.present[patch, 0])
            prefetch(&self.inflow[patch])
            prefetch(&self.link_starts[patch])
            for i in range(min(self.tree_size // 16, 12)):
                prefetch(self.trees + patch * self.tree_size + 16 * i)
            return
        s = self.sites[patch].species
        prefetch(&self.held[patch, s])
        prefetch(_rate(self, patch, s))
        if self.sites[patch].code == DISPERSAL:
            s = self.link_starts[self.layer_starts[s] + patch]
            for i in range(4):
                prefetch(<const Choice*>&self.link_tables[0, 0] + s + 4 * i)

    cdef bint commit(self, Py_ssize_t patch, double time, Bits* bits) noexcept nogil:
        cdef Py_ssize_t s = self.sites[patch].species, row
        cdef int code = self.sites[patch].code
        cdef int32_t origin
        if code >= BACKGROUND:
            if self.rescue[s] and code == BACKGROUND:
                if uniform(bits) * _rescue_factor(self, patch, s) > 1:
                    return False
            _lose(self, patch, s, code, SECONDARY, time)
            return True
        if code == DISPERSAL:
            row = self.layer_starts[s] + patch
            origin = draw_label(
                <const Choice*>&self.link_tables[self.link_starts[row], 0],
                self.link_starts[row + 1] - self.link_starts[row],
                bits,
            )
            if not has(&self.present[origin, 0], s):
                return False
        _arrive(self, patch, s, code, time)
        return True


cdef inline const Rate* _rate(Occupancy self, Py_ssize_t patch, Py_ssize_t s) noexcept nogil:
    return self.rates_of + self.sites[patch].kind * self.n_species + s


cdef inline double _arrival_bound(Occupancy self, Py_ssize_t patch, Py_ssize_t s) noexcept nogil:
    cdef const Rate* rate = _rate(self, patch, s)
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
    for patch in range(self.n_sites):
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


cdef inline int _thin(
    Occupancy self, Py_ssize_t patch, Py_ssize_t s, double point, Bits* bits
) noexcept nogil:
    """What a point under a species' bound stands for, as far as its own patch can tell."""
    cdef const uint64_t* present = &self.present[patch, 0]
    cdef const Rate* rate = _rate(self, patch, s)
    cdef int64_t first
    cdef int32_t code
    if not has(present, s):
        if (point < _arrival_bound(self, patch, s)) & self.support.admits(present, s):
            return point >= rate.mainland  # MAINLAND or DISPERSAL
        return MISS
    if point < rate.extinction:
        return BACKGROUND
    if point >= rate.extinction + rate.harm:
        return MISS
    first = self.effect_starts[s]
    code = draw_label(
        <const Choice*>&self.effect_tables[self.sites[patch].effect_kind, first, 0],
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
    for s in range(self.n_species):
        if has(present, s):
            rates[s] = _rate(self, patch, s).extinction + _harm(self, patch, s)
        else:
            rates[s] = _arrival_bound(self, patch, s) * self.support.admits(present, s)
        total += rates[s]
    self.work += 8 * self.patience
    if total == 0:
        return INFINITY
    site.species = s = pick(rates, self.n_species, uniform(bits) * total)
    point = uniform(bits) * rates[s]
    if has(present, s):
        site.code = _cause(self, patch, s, point - _rate(self, patch, s).extinction)
    else:
        site.code = point >= _rate(self, patch, s).mainland
    return exponential(bits) / total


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
