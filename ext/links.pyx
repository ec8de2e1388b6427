"""The log posterior of a model of links between patches, and Hamiltonian paths along it."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport exp, fabs, log, log1p, sqrt


cdef class LinkDensity:
    """Binomial links whose logit is a linear predictor plus a term in two values of each patch.

    A state holds the coefficients, then the first value of every patch, then the second. With
    `latent`, they are a position, and the term is minus the distance. Otherwise they are a sender
    and a receiver effect, and the term is their sum. The patches' values are normal, and their
    variance, `spread` / chi-square(`freedom`), is integrated out. A `freedom` of 0 is a flat prior.
    """

    cdef const int[::1] origins, targets
    cdef const double[::1] trials, links
    cdef const double[:, ::1] design, precision
    cdef Py_ssize_t patches, terms
    cdef bint latent
    cdef double freedom, spread
    cdef readonly Py_ssize_t size

    def __init__(
        self, origins, targets, trials, links, design, precision, patches, latent, freedom, spread
    ):
        self.origins, self.targets, self.trials, self.links = origins, targets, trials, links
        self.design, self.precision = design, precision
        self.patches, self.terms = patches, design.shape[1]
        self.latent, self.freedom, self.spread = latent, freedom, spread
        self.size = self.terms + 2 * self.patches

    def evaluate(self, const double[::1] state, double[::1] gradient):
        """The log density. Its gradient is written to `gradient`."""
        cdef double value
        if not state.shape[0] == gradient.shape[0] == self.size:
            raise ValueError(f"A state has {self.size} values.")
        with nogil:
            value = self._evaluate(&state[0], &gradient[0], True)
        return value

    def leapfrog(
        self,
        double[::1] state,
        double[::1] momentum,
        double[::1] gradient,
        const double[::1] stride,
        int steps,
    ):
        """Move the state, its momentum and its gradient in place, and return the log density."""
        cdef Py_ssize_t i, step
        cdef double value = 0
        cdef bint slow = self.origins.shape[0] > 50_000
        if not (
            state.shape[0] == momentum.shape[0] == gradient.shape[0] == stride.shape[0] == self.size
        ):
            raise ValueError(f"A state has {self.size} values.")
        with nogil:
            for step in range(steps):
                for i in range(self.size):
                    momentum[i] += 0.5 * stride[i] * gradient[i]
                    state[i] += stride[i] * momentum[i]
                value = self._evaluate(&state[0], &gradient[0], step == steps - 1)
                for i in range(self.size):
                    momentum[i] += 0.5 * stride[i] * gradient[i]
                if slow:
                    with gil:
                        PyErr_CheckSignals()
        return value

    cdef double _evaluate(self, const double* state, double* gradient, bint wanted) noexcept nogil:
        """Fill the gradient. The value is right only if it is `wanted`, for logarithms are slow."""
        cdef Py_ssize_t terms = self.terms, n = self.patches, i, j, k, pair
        cdef const double* first = state + terms
        cdef const double* second = first + n
        cdef double* by_first = gradient + terms
        cdef double* by_second = by_first + n
        cdef const double* row
        cdef double value = 0, logit, miss, east = 0, north = 0, gap = 0
        for i in range(self.size):
            gradient[i] = 0
        for pair in range(self.origins.shape[0]):
            i, j, row = self.origins[pair], self.targets[pair], &self.design[pair, 0]
            if self.latent:
                east, north = first[i] - first[j], second[i] - second[j]
                gap = sqrt(east * east + north * north + 1e-200)
                logit = -gap
            else:
                logit = first[i] + second[j]
            for k in range(terms):
                logit += row[k] * state[k]
            miss = self.links[pair] - self.trials[pair] / (1 + exp(-logit))
            if wanted:
                value += self.links[pair] * logit
                value -= self.trials[pair] * (max(logit, 0.0) + log1p(exp(-fabs(logit))))
            for k in range(terms):
                gradient[k] += row[k] * miss
            if self.latent:
                miss /= gap
                by_first[i] -= miss * east
                by_first[j] += miss * east
                by_second[i] -= miss * north
                by_second[j] += miss * north
            else:
                by_first[i] += miss
                by_second[j] += miss
        for i in range(terms):
            for k in range(terms):
                gradient[i] -= self.precision[i, k] * state[k]
                value -= 0.5 * state[i] * self.precision[i, k] * state[k]
        if self.freedom == 0:
            return value
        if self.latent:
            return value + self._prior(first, by_first, 2 * n)
        return value + self._prior(first, by_first, n) + self._prior(second, by_second, n)

    cdef double _prior(
        self, const double* values, double* gradient, Py_ssize_t count
    ) noexcept nogil:
        """Normal values that share a variance have a multivariate t distribution."""
        cdef Py_ssize_t i
        cdef double total = self.spread, power = self.freedom + count
        for i in range(count):
            total += values[i] * values[i]
        for i in range(count):
            gradient[i] -= power / total * values[i]
        return -0.5 * power * log(total)
