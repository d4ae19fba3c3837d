"""The E-step and the Breslow jumps."""

from libc.string cimport memcpy, memset

from .rows cimport BLOCK, Rows, at_least, at_most, check_shape, n_blocks
from .vector cimport dot, matmul, vexp, vexpm1, vlog

import numpy as np

# Squares of exp(300) are still finite.
cdef double MAX_ETA = 300
# Probabilities under exp(-200) become zero: subnormal numbers are very slow.
cdef double MIN_LOG = -200, MIN_PROBABILITY = 2e-87


cdef void softmax(
    const double* logit, int classes, int n, double* out, Py_ssize_t stride,
    double* top, double* total,
) noexcept nogil:
    """Fill out with probabilities; their normaliser is exp(top) * total."""
    cdef Py_ssize_t i, k
    cdef double* row
    cdef double inverse[BLOCK]
    memcpy(top, logit, n * sizeof(double))
    memset(total, 0, n * sizeof(double))
    for k in range(1, classes):
        for i in range(n):
            top[i] = at_least(logit[k * BLOCK + i], top[i])
    for k in range(classes):
        row = out + k * stride
        for i in range(n):
            row[i] = at_least(logit[k * BLOCK + i] - top[i], MIN_LOG)
        vexp(row, n)
        for i in range(n):
            row[i] = 0 if row[i] < MIN_PROBABILITY else row[i]
            total[i] += row[i]
    for i in range(n):
        inverse[i] = 1 / total[i]
    for k in range(classes):
        row = out + k * stride
        for i in range(n):
            row[i] *= inverse[i]


cdef class EStep:
    """Evaluates the likelihood of `rows`. Owns scratch space: one per thread."""

    cdef Rows rows
    cdef double[:, ::1] coefficients, linear

    def __init__(self, Rows rows):
        self.rows = rows
        self.coefficients = np.empty((2 * rows.n_classes, rows.n_columns))
        self.linear = np.empty((2 * rows.n_classes, BLOCK))

    def run(
        self, const double[::1] theta, const double[::1] jumps,
        double[::1] levels, double[:, :, ::1] state,
        const double[:, ::1] frozen=None, double[::1] terms=None,
    ):
        """Return the log-likelihood, and fill the other arrays.

        `levels` gets 0 and the running sums of `jumps`. `state`, of shape
        (3, classes, rows), gets the prior and posterior class probabilities and
        exp(eta). `terms` gets each row's unweighted share, log jumps left out.

        With `frozen`, rows of positive weight take it as their posterior, and the
        result is EM's expected complete-data log-likelihood.
        """
        cdef Rows rows = self.rows
        cdef Py_ssize_t i, block, first
        cdef int n
        cdef double total = 0
        cdef double values[BLOCK]
        cdef const double* given = NULL
        cdef double* out = NULL
        check_shape("theta", (theta.shape[0],), (rows.n_params,))
        rows.check_point(jumps, levels, state)
        if terms is not None:
            check_shape("terms", (terms.shape[0],), (rows.n,))
            out = &terms[0]
        if frozen is not None:
            check_shape(
                "frozen", (frozen.shape[0], frozen.shape[1]), (rows.n_classes, rows.n)
            )
            given = &frozen[0, 0]
        with nogil:
            self.unpack(theta)
            levels[0] = 0
            for i in range(rows.n_jumps):
                total += jumps[i]
                levels[i + 1] = total
            total = 0
            for block in range(n_blocks(rows.n)):
                first = block * BLOCK
                n = min(<int>BLOCK, rows.n - first)
                self.evaluate(
                    first, n, &jumps[0], &levels[0], &state[0, 0, 0], given, values
                )
                total += dot(values, &rows.weight[first], n)
                if out != NULL:
                    memcpy(out + first, values, n * sizeof(double))
            for block in range(n_blocks(rows.n_jumps)):
                first = block * BLOCK
                n = min(<int>BLOCK, rows.n_jumps - first)
                memcpy(values, &jumps[first], n * sizeof(double))
                vlog(values, n)
                total += dot(values, &rows.deaths[first], n)
        return total

    cdef void unpack(self, const double[::1] theta) noexcept nogil:
        """Spread theta over a logit row and a log hazard row for each class."""
        cdef Py_ssize_t p, k, classes = self.rows.n_classes
        self.coefficients[:, :] = 0
        for p in range(self.rows.n_params):
            self.coefficients[self.rows.predictor[p] + 1, self.rows.column[p]] = (
                theta[p]
            )
        for k in range(classes + 1, 2 * classes):
            for p in range(self.rows.n_columns):
                self.coefficients[k, p] += self.coefficients[classes, p]

    cdef void evaluate(
        self, Py_ssize_t first, int n, const double* jumps, const double* levels,
        double* state, const double* frozen, double* values,
    ) noexcept nogil:
        cdef Py_ssize_t i, k, stride = self.rows.n
        cdef int classes = self.rows.n_classes
        cdef const double* event = &self.rows.event[first]
        cdef const int* level = &self.rows.level[first]
        cdef double* joint = &self.linear[0, 0]
        cdef double* posterior = state + classes * stride + first
        cdef double* eta
        cdef double* risk
        cdef double cumhaz[BLOCK]
        cdef double top[BLOCK]
        cdef double prior_top[BLOCK]
        cdef double prior_total[BLOCK]

        matmul(
            &self.coefficients[0, 0], 2 * classes, self.rows.n_columns,
            &self.rows.design[0, first], stride, n, joint, BLOCK,
        )
        softmax(joint, classes, n, state + first, stride, prior_top, prior_total)
        for i in range(n):
            cumhaz[i] = levels[level[i]]
        for k in range(classes):
            eta = joint + (classes + k) * BLOCK
            risk = state + (2 * classes + k) * stride + first
            for i in range(n):
                risk[i] = at_least(at_most(eta[i], MAX_ETA), -MAX_ETA)
            vexp(risk, n)
            if self.rows.grouped:
                for i in range(n):
                    eta[i] = -risk[i] * jumps[level[i]] if event[i] else -1
                vexpm1(eta, n)
                for i in range(n):
                    eta[i] = at_least(-eta[i], 1e-300)
                vlog(eta, n)
            for i in range(n):
                joint[k * BLOCK + i] += (
                    event[i] * at_most(eta[i], MAX_ETA)
                    - risk[i] * cumhaz[i] - prior_top[i]
                )
        softmax(joint, classes, n, posterior, stride, top, values)

        if frozen != NULL:
            for i in range(n):
                if self.rows.weight[first + i] > 0:
                    top[i] = 0
                    values[i] = 1
                    for k in range(classes):
                        posterior[k * stride + i] = frozen[k * stride + first + i]
                        top[i] += posterior[k * stride + i] * joint[k * BLOCK + i]
        for i in range(n):
            values[i] /= prior_total[i]
        vlog(values, n)
        for i in range(n):
            values[i] += top[i]


def breslow(
    Rows rows, const double[:, ::1] posterior, const double[:, ::1] risk,
    double[::1] jumps,
):
    """Fill `jumps` with the deaths over the posterior-weighted risk sets.

    For exact events and positive weights.
    """
    cdef Py_ssize_t j, k, i = rows.n - 1
    cdef double mean, at_risk = 0
    by_class = (rows.n_classes, rows.n)
    check_shape("posterior", (posterior.shape[0], posterior.shape[1]), by_class)
    check_shape("risk", (risk.shape[0], risk.shape[1]), by_class)
    check_shape("jumps", (jumps.shape[0],), (rows.n_jumps,))
    with nogil:
        for j in range(rows.n_jumps - 1, -1, -1):
            while i >= 0 and rows.level[i] > j:
                mean = 0
                for k in range(rows.n_classes):
                    mean += posterior[k, i] * risk[k, i]
                at_risk += rows.weight[i] * mean
                i -= 1
            jumps[j] = rows.deaths[j] / at_risk
