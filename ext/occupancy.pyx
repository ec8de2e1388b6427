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
    UNSUITABLE = 7
    EFFECT = 8
    SWITCH = -2  # less the switch of a candidate, or less a state's new value in the log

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

    After those come a channel for each switch of a state in each row, and a site for the model.

    `state` holds the arrays that Python reads, and may reset:
        present: a row of bits for each patch
        counts: how many patches each species is in
        gone_at: when each species was last lost from a patch
        fell_at: 2 × species, when its count first fell to the `floor`, and to 0
        held: patch × species, the sum of the times of losses less those of arrivals, from `origin`
        changes: species × code, with consumers at EFFECT and rivals after them
        values: row × state, the position of each state's value; the last row is the model's
        held_values: row × the values of all states, as `held`
    """

    def __init__(self, Support support not None, present, layout, state=None):
        cdef Py_ssize_t patches = len(present), size = support.n_species, level, slots
        self.n_states, self.n_local = len(layout.value_starts) - 1, layout.local
        self.n_switches, self.width = len(layout.switches), (self.n_states + 7) // 8 * 8
        model_switches = (layout.switches[:, 0] >= self.n_local).any()
        channels = patches * size + (patches + 1) * self.n_switches
        Process.__init__(self, channels, patches + model_switches)
        self.support, self.layout, self.words = support, layout, support.words
        self.n_species, self.n_patches = size, patches
        if state is None:
            bits = np.unpackbits(present.view(np.uint8), axis=1, count=size, bitorder="little")
            state = {
                "present": present,
                "counts": bits.sum(axis=0, dtype=np.int64),
                "gone_at": np.zeros(size),
                "fell_at": np.full((2, size), INFINITY),
                "held": np.zeros((patches, size)),
                "changes": np.zeros((size, EFFECT + 2), dtype=np.int64),
                "is_open": np.ones(size, dtype=np.uint8),
                "watched": np.zeros(size, dtype=np.uint8),
                "sites": np.zeros((patches + 1, sizeof(Site) // 8)),
                "values": np.zeros((patches + 1, self.width), dtype=np.uint8),
                "held_values": np.zeros((patches + 1, layout.value_starts[self.n_states])),
            }
            state["sites"][:patches, 2] = 1  # intact
        self.state = state
        self.present, self.counts, self.held = state["present"], state["counts"], state["held"]
        self.changes, self.is_open = state["changes"], state["is_open"]
        self.watched, self.gone_at = state["watched"], state["gone_at"]
        self.fell_at = state["fell_at"]
        self.sites, self.values = <Site*>_data(state["sites"]), <uint8_t*>_data(state["values"])
        self.held_values = <double*>_data(state["held_values"])
        self.value_starts = <int32_t*>_data(layout.value_starts)
        self.switches = <Switch*>_data(layout.switches)
        self.gates = np.zeros((size, 2))
        self.changed, self.is_unsuited = np.zeros(size, np.int32), np.zeros(size, np.uint8)
        self.local_rates = np.zeros(size + self.n_switches)
        self._reserve_log(size)

        slots = size + (self.n_switches > 0)  # all switches share the last
        self.depth = max(1, ((<object>(slots - 1)).bit_length() + 3) // 4)
        for level in range(self.depth):
            self.level_starts[level] = self.tree_size
            self.tree_size += 16 * (((slots - 1) >> 4 * (self.depth - level)) + 1)
        self.trees_memory = np.zeros(patches * self.tree_size + 16, dtype=np.int32)
        self.trees = <int32_t*>((<size_t>_data(self.trees_memory) + 63) // 64 * 64)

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

    def set_watched(self, hooks, bint logs_all):
        """Take 1 and 2 for each species' hooks on arrival and on loss, and whether to log all."""
        self.state["watched"][:] = hooks + HISTORY * logs_all
        self.is_watched, self.logs_states = self.state["watched"].any(), logs_all

    def set_value(self, Py_ssize_t row, Py_ssize_t state, uint8_t value, double time):
        """Give another value to the state of a patch, or in the last row to that of the model."""
        if _value(self, row, state)[0] != value:
            _set_value(self, row, state, value, time)
            self.touch(row if row < self.n_patches else None)

    def can_live(self, Py_ssize_t patch, Py_ssize_t s):
        """Whether a patch suits a species now."""
        return self.nodes == NULL or _share(self, patch, _roots(self, patch, s).limit) > 0

    def evict_all(self, double time):
        """Take out the species that can't live where they are. New rates may call for that."""
        cdef Py_ssize_t patch
        for patch in range(self.n_patches if self.nodes != NULL else 0):
            _evict(self, patch, time)
        self.touch()

    def is_intact(self, Py_ssize_t patch):
        """Whether a patch isn't destroyed."""
        return self.sites[patch].intact > 0

    def intact(self):
        """Which patches aren't destroyed."""
        return self.state["sites"][:-1, 2] > 0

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
            if was_gone and self.n_patches > 1 and self.table is not None:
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
        taken = self.log_memory[:self.logged].copy()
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
        self.enemies_differ = table.enemies_differ
        if table.links is not self.links:
            self.links = links = table.links
            self.layer_starts, self.link_starts = links.layers * self.n_patches, links.starts
            self.link_origins, self.link_weights = links.origins, links.weights
            self.link_tables, self.inflow = links.tables, links.inflow
        self._bind_conditions(table.conditions)
        # Where patches differ, as real ones do in area, their rates outgrow a core's cache.
        # A short row of them is then fetched whole, as no one knows which the next draws will read.
        self.rates_ahead = self.n_species * (self.n_species <= 160 and table.rates.nbytes > 1e6)
        # So many failed draws take about as long as summing a patch's true rates.
        self.patience = 16 + self.n_species // 2 + len(table.effect_codes) // 8
        for patch in range(self.n_patches):
            self.sites[patch].kind = kinds[patch]
            self.sites[patch].effect_kind = effect_kinds[patch]
        _rebuild(self)

    def _bind_conditions(self, conditions):
        self.nodes, self.effect_roots, self.limits_read_presence = NULL, NULL, False
        if conditions is None:
            return
        self.nodes, self.roots_of = <Node*>_data(conditions.nodes), <Roots*>_data(conditions.roots)
        self.root_kinds = <int32_t*>_data(conditions.kinds)
        if conditions.effect_roots is not None:
            self.effect_roots = <int32_t*>_data(conditions.effect_roots)
        self.switch_roots = <int32_t*>_data(conditions.switch_roots)
        self.switch_rates = <double*>_data(conditions.switch_rates)
        self.limits_read = <uint8_t*>_data(conditions.limits_read) + self.n_species
        self.limits_read_presence = conditions.limits_read[:self.n_species].any()
        self._reserve_log((self.n_patches + 1) * self.n_species)

    def _reserve_log(self, Py_ssize_t most):
        """Make room for an event that logs so many changes. Pages cost nothing until used."""
        if self.log_size <= LOG_SIZE + most:
            kept, self.log_size = self.log_memory, LOG_SIZE + most + 1
            self.log_memory = np.empty(self.log_size, CHANGE)
            self.log = <Change*>_data(self.log_memory)
            if self.logged:
                self.log_memory[:self.logged] = kept[:self.logged]

    def _arguments(self):
        return self.support, self.state["present"], self.layout, self.state

    def __getstate__(self):
        notes = self.origin, self.is_watched, self.logs_states
        return Process.__getstate__(self), self.table, notes, self.log_memory[:self.logged]

    def __setstate__(self, state):
        shared, table, (self.origin, self.is_watched, self.logs_states), log = state
        Process.__setstate__(self, shared)
        if table is not None:
            self._bind_rates(table)
        self.logged = len(log)
        self.log_memory[:self.logged] = log

    # The true rates, for the general schedulers and the exact solver

    cdef double exact_rate(self, Py_ssize_t channel) noexcept nogil:
        cdef Py_ssize_t rest = channel - self.n_patches * self.n_species
        if rest >= 0:
            return _switch_rate(self, rest // self.n_switches, rest % self.n_switches)
        return _species_rate(self, channel // self.n_species, channel % self.n_species)

    cdef void fill_rates(self, double* rates) noexcept nogil:
        cdef Py_ssize_t patch, s
        for patch in range(self.n_patches):
            for s in range(self.n_species):
                rates[patch * self.n_species + s] = _species_rate(self, patch, s)
        rates += self.n_patches * self.n_species
        for patch in range(self.n_patches + 1):
            _fill_switch_rates(self, patch, rates + patch * self.n_switches)
        self.work += 8 * self.n_patches * self.patience

    cdef void apply(self, Py_ssize_t channel, double time, Bits* bits) noexcept nogil:
        cdef Py_ssize_t patch = channel // self.n_species, s = channel % self.n_species
        cdef Py_ssize_t rest = channel - self.n_patches * self.n_species
        cdef const Switch* switch
        cdef double point
        if rest >= 0:
            switch = self.switches + rest % self.n_switches
            _set_value(self, rest // self.n_switches, switch.state, switch.target, time)
            return
        point = uniform(bits) * _species_rate(self, patch, s)
        if has(&self.present[patch, 0], s):
            point -= _background(self, patch, s)
            _lose(self, patch, s, _cause(self, patch, s, point), SECONDARY, time)
        else:
            _arrive(self, patch, s, point >= _rate_now(self, patch, s).mainland, time)

    cdef void jump(self, Py_ssize_t channel) noexcept nogil:
        """Change `present` and `values` as `apply` would, and nothing else."""
        cdef Py_ssize_t patch = channel // self.n_species, s = channel % self.n_species
        cdef Py_ssize_t rest = channel - self.n_patches * self.n_species, row = patch
        cdef const Switch* switch
        if rest >= 0:
            row, switch = rest // self.n_switches, self.switches + rest % self.n_switches
            _value(self, row, switch.state)[0] = switch.target
        elif has(&self.present[patch, 0], s):
            self.support.lose(&self.present[patch, 0], s, &self.changed[0])
        else:
            self.support.arrive(&self.present[patch, 0], s, &self.changed[0])
        if self.nodes != NULL:
            for patch in range(row if row < self.n_patches else 0, min(row + 1, self.n_patches)):
                _settle(self, patch)

    # Thinning, for the queue

    cdef double propose(self, Py_ssize_t patch, Bits* bits) noexcept nogil:
        cdef Site* site = self.sites + patch
        cdef const int32_t* tree = self.trees + patch * self.tree_size
        cdef const int32_t* node
        cdef double point, product = 1, waited = 0
        cdef Py_ssize_t attempts = 0, level, s
        cdef int32_t whole, rest
        cdef int k, code = MISS
        if patch == self.n_patches:
            return _propose_for_model(self, bits)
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
            point = (point - (whole - rest)) * site.unit
            if self.nodes == NULL:
                code = _thin(self, patch, s, point, bits)
            elif s == self.n_species:
                code = _thin_switches(self, patch, point)
            else:
                code = _thin(self, patch, s, point, bits)
                if code != MISS and not _holds_now(self, patch, s, code, bits):
                    code = MISS
        self.work += 10 * attempts
        waited = (waited - log(product)) * (site.per_rate / site.total)
        if code == MISS:
            return waited + _propose_directly(self, patch, bits)
        site.species, site.code = s, code
        return waited

    cdef void expect(self, Py_ssize_t patch, bint is_near) noexcept nogil:
        cdef Py_ssize_t i, s
        if patch == self.n_patches:
            return
        if not is_near:
            prefetch(self.sites + patch)
            prefetch(&self.sites[patch].code)
            prefetch(&self.present[patch, 0])
            prefetch(&self.inflow[patch])
            prefetch(&self.link_starts[patch])
            for i in range(min(self.tree_size // 16, 12)):
                prefetch(self.trees + patch * self.tree_size + 16 * i)
            return
        s = min(self.sites[patch].species, self.n_species - 1)
        prefetch(&self.held[patch, s])
        prefetch(_rate(self, patch, s))
        for i in range(0, self.rates_ahead, 2):
            prefetch(_rate(self, patch, i))
        if self.sites[patch].code == DISPERSAL:
            s = self.link_starts[self.layer_starts[s] + patch]
            for i in range(4):
                prefetch(<const Choice*>&self.link_tables[0, 0] + s + 4 * i)
        elif self.rescue[s]:
            s = self.link_starts[self.layer_starts[s] + patch]
            prefetch(&self.link_origins[s])
            prefetch(&self.link_weights[s])
            prefetch(&self.link_weights[s] + 8)

    cdef bint commit(self, Py_ssize_t patch, double time, Bits* bits) noexcept nogil:
        cdef Py_ssize_t s = self.sites[patch].species, row
        cdef int code = self.sites[patch].code
        cdef int32_t origin
        if code >= BACKGROUND:
            if self.rescue[s] and code == BACKGROUND and _is_rescued(self, patch, s, uniform(bits)):
                return False
            _lose(self, patch, s, code, SECONDARY, time)
            return True
        if code <= SWITCH:
            row = SWITCH - code
            _set_value(self, patch, self.switches[row].state, self.switches[row].target, time)
            self.reaches_all = patch == self.n_patches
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


cdef void* _data(array):
    """Where the values of an array begin. They must be contiguous, and of the kernel's type."""
    return <void*><size_t>array.__array_interface__["data"][0]


# They are compiled with this file, so that they can be inlined.
include "occupancy_bounds.pxi"
include "occupancy_rates.pxi"
include "occupancy_events.pxi"
include "occupancy_states.pxi"
