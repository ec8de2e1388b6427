"""The generalized food-web model: its Jacobians, and a test of their stability."""

from libc.float cimport DBL_EPSILON
from libc.math cimport exp, fabs, hypot, isfinite, log, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport ddot, dgemm, dgemv
from scipy.linalg.cython_lapack cimport dgeev, dgetrf, dgetri, dgetrs

import numpy as np

cdef enum:
    RHO, SIGMA, MU, PHI, PSI, GAMMA

cdef enum:
    UNDECIDED = -1
    UNSTABLE = 0
    STABLE = 1

cdef enum:
    SQUARINGS = 15
    ARNOLDI_SIZE = 64  # in smaller matrices the powers are as cheap
    STEPS = 36  # of Arnoldi's method, at most

# An eigenvalue of C counts as outside the unit disc if it is this many residuals beyond its edge.
cdef double SAFETY = 1e10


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


cdef bint has_outer_ritz_value(double* hessenberg, int known, double remainder) noexcept nogil:
    """Whether this many Arnoldi steps have converged on an eigenvalue outside the unit disc."""
    cdef int stride = STEPS, cells = STEPS * STEPS, step = 1, k, info
    cdef double[STEPS * STEPS] copy, vectors, work
    cdef double[STEPS] real, imaginary
    cdef double last, rounding = DBL_EPSILON * sqrt(
        ddot(&cells, hessenberg, &step, hessenberg, &step)
    )
    memcpy(copy, hessenberg, sizeof(copy))
    dgeev(
        "N", "V", &known, copy, &stride, real, imaginary,
        vectors, &stride, vectors, &stride, work, &cells, &info,
    )
    if info:
        return False
    for k in range(known):
        if imaginary[k] >= 0:  # a complex pair's vector has its two parts in columns k and k + 1
            last = vectors[k * STEPS + known - 1]
            last = hypot(last, vectors[(k + 1) * STEPS + known - 1] if imaginary[k] else 0)
            if hypot(real[k], imaginary[k]) - 1 > SAFETY * (remainder * last + rounding):
                return True
    return False


cdef class StabilityTest:
    """Decides whether matrices of one size are stable, without all their eigenvalues.

    The Cayley transform C = 2s (sI − J)⁻¹ − I takes the left half-plane to the unit disc, so the
    powers of C vanish if J is stable, and their traces grow if it isn't. In a large matrix, a few
    steps of Arnoldi's method mostly find an eigenvalue outside the disc sooner. LAPACK reads each
    matrix as its transpose, which has the same eigenvalues.
    """

    cdef int size
    cdef double[::1] matrix, spare
    cdef double[:, ::1] basis
    cdef int[::1] pivots

    def __init__(self, int size):
        self.size = size
        self.matrix, self.spare = np.empty((2, size * size))
        self.basis = np.empty((STEPS + 1, size))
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
        cdef double shift = 0
        for i in range(self.size):
            if jacobian[i * self.size + i] != 0:
                shift += log(fabs(jacobian[i * self.size + i]))
        shift = 0.125 * exp(shift / self.size)
        # For s ≥ 0, det(sI − J) is negative only if J has a real eigenvalue above s.
        if self.size < ARNOLDI_SIZE and self.factorize(jacobian, 0) < 0:
            return UNSTABLE
        sign = self.factorize(jacobian, shift)
        if sign <= 0:
            return UNSTABLE if sign < 0 else UNDECIDED
        if self.size >= ARNOLDI_SIZE and self.finds_growing_mode(shift):
            return UNSTABLE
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

    cdef bint finds_growing_mode(self, double shift) noexcept nogil:
        """Arnoldi's method on C, from the factors of sI − J. Finding nothing proves nothing."""
        cdef int n = self.size, step = 1, known, i, info
        cdef double one = 1, minus_one = -1, zero = 0, length
        cdef double[STEPS * STEPS] hessenberg
        cdef double[STEPS] overlap
        cdef double* basis = &self.basis[0, 0]
        cdef double* column
        cdef double* vector
        memset(hessenberg, 0, sizeof(hessenberg))
        for i in range(n):
            basis[i] = 1 / sqrt(n)
        for known in range(1, STEPS + 1):
            vector, column = basis + known * n, hessenberg + (known - 1) * STEPS
            memcpy(vector, vector - n, n * sizeof(double))
            dgetrs("N", &n, &step, &self.matrix[0], &n, &self.pivots[0], vector, &n, &info)
            for i in range(n):
                vector[i] = 2 * shift * vector[i] - vector[i - n]
            for _ in range(2):  # the second pass restores the orthogonality that rounding loses
                dgemv("T", &n, &known, &one, basis, &n, vector, &step, &zero, overlap, &step)
                dgemv("N", &n, &known, &minus_one, basis, &n, overlap, &step, &one, vector, &step)
                for i in range(known):
                    column[i] += overlap[i]
            length = sqrt(ddot(&n, vector, &step, vector, &step))
            if not (isfinite(length) and length > 0):
                return False
            if known in (14, 24, STEPS) and has_outer_ritz_value(hessenberg, known, length):
                return True
            if known < STEPS:
                column[known] = length
                for i in range(n):
                    vector[i] /= length
        return False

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
