"""The generalized food-web model: its Jacobians, and a test of their stability."""

from libc.float cimport DBL_EPSILON
from libc.math cimport exp, fabs, isfinite, log
from libc.string cimport memset
from scipy.linalg.cython_blas cimport ddot, dgemm
from scipy.linalg.cython_lapack cimport dgetrf, dgetri

import numpy as np

cdef enum:
    RHO, SIGMA, MU, PHI, PSI, GAMMA

cdef enum:
    UNDECIDED = -1
    UNSTABLE = 0
    STABLE = 1

cdef enum:
    SQUARINGS = 15


def fill_jacobians(
    const int[::1] first_link,
    const int[::1] resources,
    const double[::1] diet_share,
    const double[::1] loss_share,
    const double[::1] turnover,
    const double[:, :, ::1] parameters,
    const double[:, ::1] lambdas,
    double[:, :, ::1] out,
):
    """Write a Jacobian for each draw. Species m eats resources[first_link[m]:first_link[m + 1]]."""
    cdef Py_ssize_t size = turnover.shape[0], draw, m, link, other, prey
    cdef double[::1] appetite = np.empty(size)
    cdef double rho, sigma, psi, gamma, gain, loss, sated
    cdef int start, end
    cdef double* row
    with nogil:
        for draw in range(out.shape[0]):
            memset(&out[draw, 0, 0], 0, size * size * sizeof(double))
            for m in range(size):
                rho, sigma = parameters[draw, RHO, m], parameters[draw, SIGMA, m]
                psi, gamma = parameters[draw, PSI, m], parameters[draw, GAMMA, m]
                out[draw, m, m] += turnover[m] * (
                    (1 - rho) * parameters[draw, PHI, m]
                    + rho * psi
                    - (1 - sigma) * parameters[draw, MU, m]
                )
                start, end = first_link[m], first_link[m + 1]
                gain = turnover[m] * rho * gamma
                for link in range(start, end):
                    appetite[link - start] = diet_share[link] * lambdas[draw, link]
                    out[draw, m, resources[link]] += gain * appetite[link - start]
                for link in range(start, end):
                    prey = resources[link]
                    row = &out[draw, prey, 0]
                    loss = turnover[prey] * parameters[draw, SIGMA, prey] * loss_share[link]
                    row[m] -= loss * psi
                    row[prey] -= loss * lambdas[draw, link]
                    sated = loss * (1 - gamma)  # how m's other food spares this prey
                    for other in range(start, end):
                        row[resources[other]] += sated * appetite[other - start]


cdef class StabilityTest:
    """Decides whether matrices of one size are stable, without their eigenvalues.

    The Cayley transform C = 2s (sI − J)⁻¹ − I takes the left half-plane to the unit disc, so the
    powers of C vanish if J is stable, and their traces grow if it isn't. LAPACK reads each matrix
    as its transpose, which has the same eigenvalues.
    """

    cdef int size
    cdef double[::1] matrix, spare
    cdef int[::1] pivots

    def __init__(self, int size):
        self.size = size
        self.matrix, self.spare = np.empty((2, size * size))
        self.pivots = np.empty(size, dtype=np.intc)

    def verdicts(self, const double[:, :, ::1] jacobians):
        """For each matrix: 1 if it is stable, 0 if it isn't, and -1 if that is too close to call."""
        if not jacobians.shape[1] == jacobians.shape[2] == self.size:
            raise ValueError(f"The matrices must be {self.size} by {self.size}.")
        result = np.empty(jacobians.shape[0], dtype=np.int8)
        cdef signed char[::1] verdict = result
        cdef Py_ssize_t k
        with nogil:
            for k in range(jacobians.shape[0]):
                verdict[k] = self.decide(&jacobians[k, 0, 0])
        return result

    cdef int decide(self, const double* jacobian) noexcept nogil:
        cdef int i, sign
        cdef double share, shift = 0
        for i in range(self.size):
            if jacobian[i * self.size + i] != 0:
                shift += log(fabs(jacobian[i * self.size + i]))
        shift = 0.25 * exp(shift / self.size)
        # det(sI − J) is negative only if J has a real eigenvalue above s. In a large web that has
        # many, each try rejects about half of the draws, for a fraction of the cost of the powers.
        for share in (0.0, 0.35, 1.0):
            sign = self.factorize(jacobian, share * shift)
            if sign <= 0:
                return UNSTABLE if sign < 0 else UNDECIDED
        return self.follow_powers(shift)

    cdef int factorize(self, const double* jacobian, double shift) noexcept nogil:
        """Leave the LU factors of sI − J in `matrix`, and return the sign of its determinant."""
        cdef int n = self.size, i, info, sign = 1
        cdef double* factors = &self.matrix[0]
        for i in range(n * n):
            factors[i] = -jacobian[i]
        for i in range(n):
            factors[i * n + i] += shift
        dgetrf(&n, &n, factors, &n, &self.pivots[0], &info)
        for i in range(n):
            if not isfinite(factors[i * n + i]):
                return 0
            if (factors[i * n + i] < 0) != (self.pivots[i] != i + 1):
                sign = -sign
        return 0 if info else sign

    cdef int follow_powers(self, double shift) noexcept nogil:
        """Square C, from the factors of sI − J, until it has vanished or grown."""
        cdef int n = self.size, cells = n * n, step = 1, i, info, squarings
        cdef double one = 1, zero = 0, square_norm, next_trace
        cdef double* power = &self.matrix[0]
        cdef double* spare = &self.spare[0]
        dgetri(&n, power, &n, &self.pivots[0], spare, &cells, &info)
        for i in range(cells):
            power[i] *= 2 * shift
        for i in range(n):
            power[i * n + i] -= 1
        for squarings in range(SQUARINGS + 1):
            if squarings:
                dgemm("N", "N", &n, &n, &n, &one, power, &n, power, &n, &zero, spare, &n)
                power, spare = spare, power
            square_norm = ddot(&cells, power, &step, power, &step)
            if not isfinite(square_norm):
                break
            if square_norm < 0.25:
                return STABLE
            next_trace = 0
            for i in range(n):
                next_trace += ddot(&n, power + i * n, &step, power + i, &n)
            if fabs(next_trace) > 2 * n + n * DBL_EPSILON * square_norm:
                return UNSTABLE
        return UNDECIDED
