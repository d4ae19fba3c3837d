"""Each row's score and information, in its linear predictors, level and jump.

Louis's formula gives them all: the information is the posterior mean of the
complete-data information, less the posterior covariance of the scores.
"""

from libc.string cimport memcpy, memset

from .rows cimport BLOCK, Rows, at_least, at_most, check_shape, n_blocks
from .vector cimport vexpm1

import numpy as np


cdef class Derivatives:
    """Weighted derivatives for one block of rows at a time.

    `score` and the `*_SCORE` scalars are gradients. The rest are negative second
    derivatives: `pairs` between predictors, `with_level` and `with_jump` between
    a predictor and H or h.
    """

    def __init__(self, Rows rows):
        self.rows = rows
        size = rows.n_predictors
        self.score, self.with_level, self.with_jump = np.zeros((3, size, BLOCK))
        self.pairs = np.zeros((size * (size + 1) // 2, BLOCK))
        self.scalars = np.zeros((N_SCALARS, BLOCK))
        self.slope, self.bend, self.rho, self.rho_slope, self.mass, self.hidden = (
            np.zeros((6, rows.n_classes, BLOCK))
        )

    cdef void load(
        self, Py_ssize_t first, int n, const double* jumps, const double* levels,
        const double* state, bint complete,
    ) noexcept nogil:
        """Start a block: differentiate each class's log f in its own eta.

        With `complete`, the classes of rows of positive weight count as observed.
        """
        cdef Py_ssize_t i, k, stride = self.rows.n
        cdef const double* event = &self.rows.event[first]
        cdef const int* level = &self.rows.level[first]
        cdef const double* weight = &self.rows.weight[first]
        cdef const double* risk
        cdef const double* tau
        cdef double* slope
        cdef double* bend
        cdef double* rho
        cdef double* mass
        cdef double* hidden
        cdef double cumhaz[BLOCK]
        cdef double x[BLOCK]
        cdef double most = 0 if complete else 1e300
        self.n = n
        self.weight = weight
        self.prior = state + first
        self.tau = self.prior + self.rows.n_classes * stride
        self.risk = self.tau + self.rows.n_classes * stride
        for i in range(n):
            cumhaz[i] = levels[level[i]]
        for k in range(self.rows.n_classes):
            risk, tau = self.risk + k * stride, self.tau + k * stride
            slope, bend, rho = &self.slope[k, 0], &self.bend[k, 0], &self.rho[k, 0]
            mass, hidden = &self.mass[k, 0], &self.hidden[k, 0]
            for i in range(n):
                mass[i] = weight[i] * tau[i]
                hidden[i] = at_most(mass[i], most)
            for i in range(n):
                bend[i] = risk[i] * cumhaz[i]
                slope[i] = event[i] - bend[i]
            if not self.rows.grouped:
                continue
            # rho = x / (exp(x) - 1) takes the place of the event indicator.
            for i in range(n):
                x[i] = risk[i] * jumps[level[i]] if event[i] else 1
                rho[i] = x[i] = at_least(at_most(x[i], 200), 1e-100)
            vexpm1(rho, n)
            for i in range(n):
                rho[i] = event[i] * x[i] / rho[i]
                self.rho_slope[k, i] = rho[i] * (1 - x[i] - rho[i])
                slope[i] = rho[i] - bend[i]
                bend[i] -= self.rho_slope[k, i]

    cdef void sum_over_classes(self, double* block) noexcept nogil:
        """Class 1's predictor acts in every class, so it collects all their terms."""
        cdef Py_ssize_t i, k, base = self.rows.n_classes - 1
        for k in range(base + 1, self.rows.n_predictors):
            for i in range(self.n):
                block[base * BLOCK + i] += block[k * BLOCK + i]

    cdef void level_terms(self) noexcept nogil:
        cdef Py_ssize_t i, k, n = self.n, stride = self.rows.n
        cdef Py_ssize_t base = self.rows.n_classes - 1
        cdef const double* risk
        cdef const double* tau
        cdef double* score = &self.scalars[LEVEL_SCORE, 0]
        cdef double* curve = &self.scalars[LEVEL_LEVEL, 0]
        cdef double* out
        cdef double mean[BLOCK]
        cdef double deviation[BLOCK]
        memset(mean, 0, n * sizeof(double))
        memset(curve, 0, n * sizeof(double))
        for k in range(base + 1):
            risk, tau = self.risk + k * stride, self.tau + k * stride
            for i in range(n):
                mean[i] += tau[i] * risk[i]
        for i in range(n):
            score[i] = -self.weight[i] * mean[i]
        for k in range(base + 1):
            risk, out = self.risk + k * stride, &self.with_level[base + k, 0]
            for i in range(n):
                deviation[i] = self.hidden[k, i] * (risk[i] - mean[i])
                curve[i] -= deviation[i] * (risk[i] - mean[i])
            for i in range(n):
                out[i] = self.mass[k, i] * risk[i] + deviation[i] * self.slope[k, i]
            if k:
                memcpy(&self.with_level[k - 1, 0], deviation, n * sizeof(double))
        self.sum_over_classes(&self.with_level[0, 0])

    cdef void jump_terms(self, Py_ssize_t first, const double* jumps) noexcept nogil:
        cdef Py_ssize_t i, k, stride = self.rows.n, base = self.rows.n_classes - 1
        cdef double inverse, mean, deviation, complete, variance, with_risk
        for i in range(self.n):
            if not self.rows.event[first + i]:
                continue
            inverse = 1 / jumps[self.rows.level[first + i]]
            mean = complete = variance = with_risk = 0
            for k in range(base + 1):
                mean += self.tau[k * stride + i] * self.rho[k, i]
            for k in range(base + 1):
                deviation = self.hidden[k, i] * (self.rho[k, i] - mean) * inverse
                complete += self.mass[k, i] * (self.rho[k, i] - self.rho_slope[k, i])
                variance += deviation * (self.rho[k, i] - mean) * inverse
                with_risk += deviation * self.risk[k * stride + i]
                self.with_jump[base + k, i] = (
                    -self.mass[k, i] * self.rho_slope[k, i] * inverse
                    - deviation * self.slope[k, i]
                )
                if k:
                    self.with_jump[k - 1, i] = -deviation
                    self.with_jump[base, i] += self.with_jump[base + k, i]
            self.scalars[JUMP_SCORE, i] = self.weight[i] * mean * inverse
            self.scalars[JUMP_COMPLETE, i] = complete * inverse * inverse
            self.scalars[JUMP_JUMP, i] = complete * inverse * inverse - variance
            self.scalars[JUMP_LEVEL, i] = with_risk

    cdef void predictor_terms(self) noexcept nogil:
        cdef Py_ssize_t i, k, j, n = self.n, stride = self.rows.n
        cdef Py_ssize_t base = self.rows.n_classes - 1
        cdef const double* prior
        cdef const double* tau
        cdef double* out
        cdef double same
        cdef double cov[BLOCK]
        cdef double own[BLOCK]
        memset(&self.pairs[0, 0], 0, self.pairs.shape[0] * BLOCK * sizeof(double))
        for k in range(base + 1):
            prior = self.prior + k * stride
            for i in range(n):
                self.score[base + k, i] = self.mass[k, i] * self.slope[k, i]
            if k:
                for i in range(n):
                    self.score[k - 1, i] = self.mass[k, i] - self.weight[i] * prior[i]
            for j in range(base + 1):
                tau, same = self.tau + j * stride, j == k
                # cov is the posterior covariance of two class indicators.
                for i in range(n):
                    cov[i] = self.hidden[k, i] * (same - tau[i])
                if 0 < j <= k:
                    out = &self.pairs[pair(k - 1, j - 1), 0]
                    tau = self.prior + j * stride
                    for i in range(n):
                        out[i] = self.weight[i] * prior[i] * (same - tau[i]) - cov[i]
                for i in range(n):
                    cov[i] *= -self.slope[j, i]
                    own[i] = (
                        cov[i] * self.slope[k, i]
                        + same * self.mass[k, i] * self.bend[k, i]
                    )
                add(&self.pairs[pair(base, base), 0], own, n)
                if k:
                    add(&self.pairs[pair(k - 1, base), 0], cov, n)
                    add(&self.pairs[pair(base + k, base), 0], own, n)
                if k and j:
                    add(&self.pairs[pair(k - 1, base + j), 0], cov, n)
                if 0 < j <= k:
                    add(&self.pairs[pair(base + k, base + j), 0], own, n)
        self.sum_over_classes(&self.score[0, 0])

    def scores(
        self, const double[::1] jumps, const double[::1] levels,
        const double[:, :, ::1] state, double[:, ::1] out,
    ):
        """Fill `out` with every row's weighted gradient.

        Its rows are the predictors, then the level, then a grouped event's jump.
        """
        cdef Rows rows = self.rows
        cdef Py_ssize_t block, first, i, k, size = rows.n_predictors
        cdef int n
        rows.check_point(jumps, levels, state)
        check_shape("out", (out.shape[0], out.shape[1]), (size + 2, rows.n))
        with nogil:
            for block in range(n_blocks(rows.n)):
                first = block * BLOCK
                n = min(<int>BLOCK, rows.n - first)
                self.load(first, n, &jumps[0], &levels[0], &state[0, 0, 0], False)
                self.level_terms()
                self.predictor_terms()
                if rows.grouped:
                    self.jump_terms(first, &jumps[0])
                for i in range(n):
                    for k in range(size):
                        out[k, first + i] = self.score[k, i]
                    out[size, first + i] = self.scalars[LEVEL_SCORE, i]
                    out[size + 1, first + i] = (
                        rows.event[first + i] * self.scalars[JUMP_SCORE, i]
                    )


cdef inline void add(double* out, const double* x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] += x[i]
