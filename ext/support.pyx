"""Who can stay where: the tests of arrival, and the cascade of secondary extinctions."""

cimport cython
from libc.string cimport memcpy, memset

import numpy as np

from ecoagents._ext.bitsets cimport flip, has, lowest_bit


@cython.final
cdef class Support:
    """What each species depends on. Sets are rows of bits, and hold no self-links.

    Args:
        diet: Each species' resources.
        footing: Those of them that lie on no loop with it, and so can't depend on it.
        eaters: Each species' consumers.
        groups: The members of each species' group, itself included.
        needs: Sets of which one member must be present. Empty unless the web has extensions, and
            then they take the place of `diet`.
        need_starts: Where each species' needs begin.
        need_is_food: Whether the member must also be rooted.
    """

    def __init__(
        self, diet, footing, eaters, groups, needs, need_starts, need_is_food, bint is_extended
    ):
        self.arguments = (
            diet, footing, eaters, groups, needs, need_starts, need_is_food, is_extended
        )
        self.n_species, self.words = diet.shape
        self.diet, self.footing, self.eaters, self.groups = diet, footing, eaters, groups
        self.needs, self.need_starts, self.need_is_food = needs, need_starts, need_is_food
        self.is_extended = is_extended
        self.is_basal = (~diet.any(axis=1)).astype(np.uint8)
        self.is_grouped = (np.bitwise_count(groups).sum(axis=1) > 1).astype(np.uint8)
        tests = 4 * self.n_species if is_extended else np.bitwise_count(eaters).sum() // len(diet)
        self.cost = tests * self.words
        self.spare = np.zeros((2, self.words), dtype=np.uint64)
        self.trail = np.zeros(self.n_species, dtype=np.int32)

    def __reduce__(self):
        return Support, self.arguments

    def prune_all(self, uint64_t[:, ::1] communities):
        """Take out of each row, in place, the species that can't stay."""
        cdef Py_ssize_t row
        if communities.shape[1] != self.words:
            raise ValueError("The rows have the wrong number of words.")
        with nogil:
            for row in range(communities.shape[0]):
                self.prune(&communities[row, 0])

    def remove_in_turn(self, const uint64_t[::1] community, const int32_t[::1] order):
        """How many species each of a sequence of removals costs, and the community that is left.

        A species that is gone when its turn comes is passed over, and gets 0.
        """
        cdef uint64_t[::1] present = np.array(community)
        cdef int32_t[::1] changed = np.empty(self.n_species, dtype=np.int32)
        losses = np.zeros(order.shape[0], dtype=np.int32)
        cdef int32_t[::1] view = losses
        cdef Py_ssize_t i
        for i in range(order.shape[0]):
            if has(&present[0], order[i]):
                view[i] = self.lose(&present[0], order[i], &changed[0])
        return losses, np.asarray(present)

    cdef Py_ssize_t arrive(self, uint64_t* present, Py_ssize_t s, int32_t* changed) noexcept nogil:
        """Add a species that `admits` lets in, and its group. List and count them."""
        cdef Py_ssize_t w, count = 0
        cdef uint64_t rest
        if not self.is_grouped[s]:
            flip(present, s)
            changed[0] = s
            return 1
        for w in range(self.words):
            rest = self.groups[s, w]
            present[w] |= rest
            while rest:
                changed[count] = 64 * w + lowest_bit(rest)
                count += 1
                rest &= rest - 1
        return count

    cdef Py_ssize_t lose(self, uint64_t* present, Py_ssize_t s, int32_t* changed) noexcept nogil:
        """Take out a species and all that depend on it. List and count them, itself first."""
        cdef Py_ssize_t words = self.words, count = 1, done = 0, w, i, eater, doomed
        cdef const uint64_t* eaters
        cdef const uint64_t* footing = &self.footing[0, 0]
        cdef uint64_t rest
        cdef uint64_t* before = &self.spare[1, 0]
        flip(present, s)
        changed[0] = s
        if self.is_extended:
            memcpy(before, present, 8 * words)
            self.prune(present)
            for w in range(words):
                rest = before[w] & ~present[w]
                while rest:
                    changed[count] = 64 * w + lowest_bit(rest)
                    count += 1
                    rest &= rest - 1
            return count
        # Only the consumers of a lost species need a test. One that keeps a footing passes: should
        # that resource be lost in turn, the consumer is tested again.
        while done < count:
            eaters = &self.eaters[changed[done], 0]
            done += 1
            for w in range(words):
                rest = eaters[w] & present[w]
                while rest:
                    eater = 64 * w + lowest_bit(rest)
                    rest &= rest - 1
                    if meets(footing + eater * words, present, words):
                        continue
                    doomed = self.unrooted_loop(present, eater)
                    for i in range(doomed):
                        flip(present, self.trail[i])
                        changed[count + i] = self.trail[i]
                    count += doomed
                    rest &= present[w]
        return count

    cdef Py_ssize_t unrooted_loop(self, const uint64_t* present, Py_ssize_t s) noexcept nogil:
        """Search down from a species without a footing for one that has it.

        Return 0 if there is one, else the number of species met, which are then in `trail`.
        """
        cdef uint64_t* unseen = &self.spare[0, 0]
        cdef Py_ssize_t count = 1, done = 0, w, resource
        cdef uint64_t rest
        for w in range(self.words):
            unseen[w] = present[w]
        flip(unseen, s)
        self.trail[0] = s
        while done < count:
            for w in range(self.words):
                rest = self.diet[self.trail[done], w] & unseen[w]
                unseen[w] ^= rest
                while rest:
                    resource = 64 * w + lowest_bit(rest)
                    if meets(&self.footing[resource, 0], present, self.words):
                        return 0
                    self.trail[count] = resource
                    count += 1
                    rest &= rest - 1
            done += 1
        return count

    cdef bint admits_extended(self, const uint64_t* present, Py_ssize_t s) noexcept nogil:
        cdef uint64_t* trial = &self.spare[1, 0]
        cdef Py_ssize_t w
        if not self.is_grouped[s]:
            return self.needs_met(present, s, False)
        for w in range(self.words):
            trial[w] = present[w] | self.groups[s, w]
        self.prune(trial)
        return has(trial, s)

    cdef void prune(self, uint64_t* present) noexcept nogil:
        """Repeat the test of rootedness and that of presence until nothing more is lost."""
        cdef uint64_t* rooted = &self.spare[0, 0]
        cdef Py_ssize_t words = self.words, w, s
        cdef uint64_t rest
        cdef bint moved = True
        while moved:
            memset(rooted, 0, 8 * words)
            while moved:
                moved = False
                for w in range(words):
                    rest = present[w] & ~rooted[w]
                    while rest:
                        s = 64 * w + lowest_bit(rest)
                        rest &= rest - 1
                        if self.needs_met(rooted, s, True):
                            flip(rooted, s)
                            moved = True
            memcpy(present, rooted, 8 * words)
            for w in range(words if self.is_extended else 0):
                rest = present[w]
                while rest:
                    s = 64 * w + lowest_bit(rest)
                    rest &= rest - 1
                    if not (self.needs_met(present, s, False) and _whole(self, present, s)):
                        flip(present, s)
                        moved = True

    cdef bint needs_met(
        self, const uint64_t* present, Py_ssize_t s, bint food_only
    ) noexcept nogil:
        cdef Py_ssize_t need
        if not self.is_extended:
            return self.admits(present, s)
        for need in range(self.need_starts[s], self.need_starts[s + 1]):
            if self.need_is_food[need] or not food_only:
                if not meets(&self.needs[need, 0], present, self.words):
                    return False
        return True


cdef inline bint _whole(Support support, const uint64_t* present, Py_ssize_t s) noexcept nogil:
    cdef Py_ssize_t w
    for w in range(support.words if support.is_grouped[s] else 0):
        if support.groups[s, w] & ~present[w]:
            return False
    return True
