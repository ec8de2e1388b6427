cimport cython
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint64_t

from ecoagents._ext.process cimport Process
from ecoagents._ext.stream cimport Bits
from ecoagents._ext.support cimport Support


cdef struct Rate:
    double mainland
    double dispersal  # for each unit of weight from an occupied patch
    double extinction
    double harm  # from all its consumers and competitors together


cdef struct Site:
    double unit  # the rate that one unit of weight in its tree stands for
    double per_rate  # the inverse of that
    double intact  # 1, or 0 while it is destroyed
    int32_t total  # of its tree
    int32_t kind  # its row of the rates
    int32_t effect_kind  # its row of the effects
    int16_t species  # of its candidate
    int16_t code  # of its candidate


cdef struct Change:
    double time
    int32_t patch
    int16_t species
    int16_t code


cdef struct Node:  # of a decision tree
    int32_t variable  # a species, or n_species + a state; below 0 in a leaf
    int32_t children  # where they start, in the order of the variable's values
    double share  # in a leaf


cdef struct Roots:  # of the trees of one species in one kind of patch
    int32_t mainland, dispersal, entry, extinction, limit


cdef struct Switch:
    int32_t state, source, target


@cython.final
cdef class Occupancy(Process):
    cdef readonly Support support
    cdef readonly Py_ssize_t n_species, n_patches
    cdef Py_ssize_t words, depth, tree_size, patience, logged, log_size
    cdef Py_ssize_t level_starts[4]
    cdef readonly dict state
    cdef object table, links, layout, trees_memory, log_memory
    cdef public double origin
    cdef bint is_watched, logs_states
    cdef Py_ssize_t rates_ahead  # for how many species a patch's rates are fetched ahead

    cdef uint64_t[:, ::1] present
    cdef double[:, ::1] held
    cdef int64_t[:, ::1] changes
    cdef int64_t[::1] counts
    cdef uint8_t[::1] is_open, watched, is_unsuited
    cdef double[:, ::1] gates
    cdef int32_t[::1] changed
    cdef double[::1] local_rates, gone_at
    cdef double[:, ::1] fell_at
    cdef public int64_t floor
    cdef Site* sites
    cdef Change* log
    cdef int32_t* trees

    cdef const Rate* rates_of
    cdef const uint8_t[::1] has_mainland
    cdef const double[::1] rescue  # times the species' dispersal rate
    cdef const double[:, ::1] effects
    cdef const double[:, :, ::1] effect_tables
    cdef const int64_t[::1] effect_starts
    cdef const int32_t[::1] effect_codes
    cdef const uint8_t[::1] enemies_differ  # whether a species' table differs between patches
    cdef const int64_t[::1] layer_starts, link_starts
    cdef const int32_t[::1] link_origins
    cdef const double[::1] link_weights, inflow
    cdef const double[:, ::1] link_tables

    cdef Py_ssize_t n_states, n_local, n_switches, width  # n_local of the states are the patches'
    cdef uint8_t* values  # a row of `width` for each patch, and one for the model
    cdef double* held_values
    cdef const int32_t* value_starts
    cdef const Switch* switches
    cdef const Node* nodes  # NULL unless some rate is conditional or there are states
    cdef const Roots* roots_of
    cdef const int32_t* root_kinds
    cdef const int32_t* effect_roots  # NULL unless an effect is conditional
    cdef const int32_t* switch_roots
    cdef const double* switch_rates
    cdef const uint8_t* limits_read  # for each state, whether it matters to where a species can live
    cdef bint limits_read_presence

    cdef double exact_rate(self, Py_ssize_t channel) noexcept nogil
    cdef void jump(self, Py_ssize_t channel) noexcept nogil
