"""The log-likelihood and the posterior class probabilities."""

from libc.math cimport INFINITY, exp
from libc.string cimport memcpy, memset

from .frailty cimport N_PHI, frailty_terms
from .indicators cimport Indicators, add_log_density
from .rows cimport BLOCK, CURED, UNCURED, Rows, channel_of, n_blocks, shape_of
from .vector cimport (
    add_scaled,
    at_least,
    at_most,
    blocks,
    check_shape,
    combine,
    dot,
    vexp,
    vlog,
    wide,
)

import numpy as np

# Squares of exp(300) are still finite.
cdef double MAX_ETA = 300
# Probabilities under exp(-200) become zero: subnormal numbers are very slow.
cdef double MIN_LOG = -200, MIN_PROBABILITY = 2e-87
cdef double IMPOSSIBLE = -1e300


cdef class EStep:
    """Evaluates the likelihood of `rows`, and keeps the point. One per thread.

    `evidence`, by class and row, is a known term of log f.

    Attributes
    ----------
    levels, rises : (levels, channels) arrays
        The cumulative baseline, and what the next step adds to it.
    prior, posterior : (classes, rows) arrays
    risk : (causes * uncured classes, rows) array
        exp(eta).
    """

    def __init__(self, Rows rows, Indicators indicators=None, evidence=None):
        self.rows, self.indicators, self.evidence = rows, indicators, evidence
        self.frozen, self.n_params = None, rows.n_survival
        self.n_components = rows.n_classes * rows.n_nodes
        if evidence is not None:
            check_shape("evidence", evidence.shape, (rows.n_classes, rows.n))
        if indicators is not None:
            shape = (indicators.n_classes, indicators.n)
            check_shape("indicators", shape, (self.n_components, rows.n))
            self.n_params += indicators.n_params
        self.levels_ = self.levels = np.zeros((rows.n_levels, rows.n_channels))
        self.rises_ = self.rises = np.zeros((rows.n_levels, rows.n_channels))
        self.prior_ = self.prior = np.zeros((rows.n_classes, rows.n))
        self.posterior_ = self.posterior = np.zeros((rows.n_classes, rows.n))
        self.risk_ = self.risk = np.zeros((rows.n_hazards, rows.n))
        self.by_predictor = np.zeros((rows.n_predictors, rows.n_columns))
        self.coefficients = np.zeros((rows.n_classes + rows.n_hazards, rows.n_columns))
        self.linear = blocks(rows.n_classes + rows.n_hazards, BLOCK)
        self.frail = np.zeros((n_blocks(rows.n) if rows.frailty else 0, N_PHI, BLOCK))

    def freeze(self, const double[:, ::1] posterior):
        """Make the likelihood EM's expected complete-data one, until given None.

        Rows of positive weight then take `posterior` as theirs.
        """
        if posterior is not None:
            shape = (posterior.shape[0], posterior.shape[1])
            check_shape("posterior", shape, self.posterior.shape)
        self.frozen = posterior

    def run(
        self, const double[::1] theta, const double[::1] jumps, double[::1] terms=None
    ):
        """Return the log-likelihood.

        `terms` gets each row's unweighted share, without ``deaths * log(jump)``.
        """
        cdef double total
        cdef double* out = NULL
        cdef const double* coefficients = &theta[0] if theta.shape[0] else NULL
        check_shape("theta", (theta.shape[0],), (self.n_params,))
        check_shape("jumps", (jumps.shape[0],), (self.rows.n_jumps,))
        if terms is not None:
            check_shape("terms", (terms.shape[0],), (self.rows.n,))
            out = &terms[0]
        with nogil:
            total = self.evaluate(coefficients, &jumps[0], out)
        return total

    cdef double evaluate(
        self, const double* theta, const double* jumps, double* terms
    ) noexcept nogil:
        cdef Py_ssize_t block, first
        cdef int n
        cdef double total = 0
        cdef double values[BLOCK]
        self.serial += 1
        self.unpack(theta)
        self.accumulate(theta, jumps)
        if not self.prepare(theta + self.rows.n_survival):
            return -INFINITY
        for block in range(n_blocks(self.rows.n)):
            first = block * BLOCK
            n = min(<int>BLOCK, self.rows.n - first)
            self.block(first, n, values)
            add_weighted(values, &self.rows.weight[first], n, &total)
            if terms != NULL:
                memcpy(terms + first, values, n * sizeof(double))
        if not self.rows.coupled:
            add_log_jumps(self.rows, jumps, &total)
        return total

    cdef void block(self, Py_ssize_t first, int n, double* values) noexcept nogil:
        e_step(self, first, n, values)

    cdef bint prepare(self, const double* theta) noexcept nogil:
        """Tabulate the indicators' densities. False if they have none."""
        return self.indicators is None or self.indicators.prepare(theta)

    cdef void unpack(self, const double* theta) noexcept nogil:
        """Lay theta out as a logit row for each class, and a row for each hazard."""
        cdef Py_ssize_t p, h, logits = self.rows.n_logits, columns = self.rows.n_columns
        for p in range(self.rows.n_linear):
            self.by_predictor[self.rows.predictor[p], self.rows.column[p]] = theta[p]
        self.coefficients[:, :] = 0
        for p in range(logits):
            add_scaled(
                &self.coefficients[p + 1, 0], 1, &self.by_predictor[p, 0], columns
            )
        for h in range(self.rows.n_hazards):
            for p in range(self.rows.loadings.shape[1]):
                add_scaled(
                    &self.coefficients[self.rows.n_classes + h, 0],
                    self.rows.loadings[h, p], &self.by_predictor[logits + p, 0],
                    columns,
                )

    cdef void accumulate(self, const double* theta, const double* jumps) noexcept nogil:
        cdef Py_ssize_t step, j, h, c, q = self.rows.shape_df
        cdef Py_ssize_t d = self.rows.n_channels, width = self.rows.n_shapes
        cdef const int* first = &self.rows.first_jump[0]
        cdef double* levels = &self.levels_[0, 0]
        cdef double* rises = &self.rises_[0, 0]
        cdef double total = 0, ratio
        cdef int cause
        if d == 1 and self.rows.n_levels == self.rows.n_jumps + 1:
            for j in range(self.rows.n_jumps):
                total += jumps[j]
                rises[j], levels[j + 1] = jumps[j], total
            return
        for step in range(self.rows.n_levels - 1):
            for j in range(first[step], first[step + 1]):
                cause = self.rows.cause[j]
                rises[step * d + cause * width] = jumps[j]
                for h in range(1, width):
                    ratio = dot(
                        theta + shape_of(self.rows, cause, h),
                        &self.rows.time_basis[step, 0], q,
                    )
                    rises[step * d + cause * width + h] = jumps[j] * exp(
                        at_least(at_most(ratio, 100), -100)
                    )
        for c in range(d):
            total = 0
            for step in range(self.rows.n_levels - 1):
                total += rises[step * d + c]
                if first[step] == first[step + 1]:
                    total = 0
                levels[(step + 1) * d + c] = total


cdef wide add_weighted(
    const double* values, const double* weight, int n, double* total
) noexcept nogil:
    total[0] += dot(values, weight, n)


cdef wide add_log_jumps(Rows rows, const double* jumps, double* total) noexcept nogil:
    cdef Py_ssize_t block, first, n
    cdef double values[BLOCK]
    for block in range(n_blocks(rows.n_jumps)):
        first = block * BLOCK
        n = min(<int>BLOCK, rows.n_jumps - first)
        memcpy(values, jumps + first, n * sizeof(double))
        vlog(values, n)
        total[0] += dot(values, &rows.deaths[first], n)


cdef wide softmax(
    const double* logit, int classes, int n, double* out, Py_ssize_t stride,
    double* top, double* total,
) noexcept nogil:
    """Fill out with probabilities; their normaliser is exp(top) * total."""
    cdef Py_ssize_t i, k
    cdef double* row
    cdef double other[BLOCK]
    cdef double gap, large, small
    if classes == 2:  # The larger term is 1, which saves an exp.
        for i in range(n):
            gap = logit[BLOCK + i] - logit[i]
            top[i] = logit[BLOCK + i] if gap > 0 else logit[i]
            other[i] = at_least(-gap if gap > 0 else gap, MIN_LOG)
        vexp(other, n)
        for i in range(n):
            small = 0 if other[i] < MIN_PROBABILITY else other[i]
            total[i] = 1 + small
            large, gap = 1 / (1 + small), logit[BLOCK + i] - logit[i]
            other[i] = large * (1 if gap > 0 else small)
            out[i] = large * (small if gap > 0 else 1)
        memcpy(out + stride, other, n * sizeof(double))
        return
    memcpy(top, logit, n * sizeof(double))
    if classes == 1:
        for i in range(n):
            out[i] = total[i] = 1
        return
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
        other[i] = 1 / total[i]
    for k in range(classes):
        row = out + k * stride
        for i in range(n):
            row[i] *= other[i]


cdef wide mean_survival(const double* total, int n, double* out) noexcept nogil:
    """(1 - exp(-X)) / X, by its series where the difference would cancel."""
    cdef Py_ssize_t i
    cdef double x, series, direct
    for i in range(n):
        out[i] = -at_most(total[i], 700)
    vexp(out, n)
    for i in range(n):
        x = at_most(total[i], 0.03)
        series = 1 - x * (1. / 2 - x * (1. / 6 - x * (1. / 24 - x * (
            1. / 120 - x * (1. / 720 - x * (1. / 5040 - x * (1. / 40320)))
        ))))
        direct = (1 - out[i]) / at_least(total[i], 0.03)
        out[i] = series if total[i] < 0.03 else direct


cdef wide add_hazards(
    EStep point, int uncured, Py_ssize_t first, int n, double* joint
) noexcept nogil:
    """Add log f of one uncured class to `joint`, and store its risks."""
    cdef Py_ssize_t i
    cdef int k, hazard, channel, d = point.rows.n_channels
    cdef const int* event = &point.rows.event[first]
    cdef const int* level = &point.rows.level[first]
    cdef double* eta
    cdef double* risk
    cdef double value[BLOCK]
    cdef double total[BLOCK]
    cdef double rise[BLOCK]
    cdef double cumhaz[BLOCK]
    cdef double* frail
    if point.rows.frailty:
        memset(cumhaz, 0, n * sizeof(double))
    if point.rows.coupled:
        for i in range(n):
            total[i], rise[i] = 0, 1
    for k in range(point.rows.n_causes):
        hazard = k * point.rows.n_uncured + uncured
        channel = channel_of(point.rows, k, uncured)
        eta = &point.linear[point.rows.n_classes + hazard, 0]
        risk = &point.risk_[hazard, first]
        if point.rows.offset is not None:
            add_scaled(eta, 1, &point.rows.offset[first], n)
        for i in range(n):
            risk[i] = at_least(at_most(eta[i], MAX_ETA), -MAX_ETA)
        vexp(risk, n)
        gather(value, &point.levels_[0, channel], d, level, n)
        if point.rows.frailty:
            for i in range(n):
                cumhaz[i] += risk[i] * value[i]
                value[i] = 0
        for i in range(n):
            joint[i] += (
                (event[i] == k + 1) * at_most(eta[i], MAX_ETA) - risk[i] * value[i]
            )
        if point.rows.coupled:
            gather(value, &point.rises_[0, channel], d, level, n)
            for i in range(n):
                total[i] += (event[i] > 0) * risk[i] * value[i]
                rise[i] = value[i] if event[i] == k + 1 else rise[i]
    if point.rows.frailty:
        frail = &point.frail[first // BLOCK, 0, 0]
        frailty_terms(
            point.rows.frailty, point.by_predictor[point.rows.n_predictors - 1, 0],
            event, cumhaz, &total[0] if point.rows.grouped else NULL, n, frail,
        )
        add_scaled(joint, 1, frail, n)
    elif point.rows.grouped:
        mean_survival(total, n, value)
        for i in range(n):
            rise[i] *= value[i]
    elif point.rows.coupled:
        add_scaled(joint, -1, total, n)
    if point.rows.coupled:
        vlog(rise, n)
        add_scaled(joint, 1, rise, n)


cdef wide e_step(EStep point, Py_ssize_t first, int n, double* values) noexcept nogil:
    """The E-step for one block of rows: the posterior of the paper's equation (6).

    `values` gets each row's log of the mixture density (3), whose weighted sum is (4).
    With a frozen posterior, they are the expected complete-data terms (5).
    """
    cdef Py_ssize_t i, k, stride = point.rows.n
    cdef int classes = point.rows.n_classes, cure = point.rows.cure
    cdef const int* event = &point.rows.event[first]
    cdef const double* weight = &point.rows.weight[first]
    cdef double* joint = &point.linear[0, 0]
    cdef double* posterior = &point.posterior_[0, first]
    cdef double* row
    cdef double top[BLOCK]
    cdef double prior_top[BLOCK]
    cdef double prior_total[BLOCK]

    memset(joint, 0, n * sizeof(double))
    for k in range(1, classes + point.rows.n_hazards):
        combine(
            joint + k * BLOCK, &point.coefficients[k, 0], point.rows.n_columns,
            &point.rows.design[0, first], stride, n,
        )
    softmax(joint, classes, n, &point.prior_[0, first], stride, prior_top, prior_total)
    for k in range(classes):
        row = joint + k * BLOCK
        add_scaled(row, -1, prior_top, n)
        if point.evidence is not None:
            add_scaled(row, 1, &point.evidence[k, first], n)
        if point.indicators is not None:
            add_log_density(point.indicators, k, first, n, row)
        if k < cure:
            for i in range(n):
                row[i] = IMPOSSIBLE if event[i] > 0 or event[i] == UNCURED else row[i]
            continue
        add_hazards(point, k - cure, first, n, row)
        if cure:
            for i in range(n):
                row[i] = IMPOSSIBLE if event[i] == CURED else row[i]
    softmax(joint, classes, n, posterior, stride, top, values)

    if point.frozen is not None:
        for i in range(n):
            if weight[i] > 0:
                top[i], values[i] = 0, 1
                for k in range(classes):
                    posterior[k * stride + i] = point.frozen[k, first + i]
                    top[i] += posterior[k * stride + i] * joint[k * BLOCK + i]
    for i in range(n):
        values[i] /= prior_total[i]
    vlog(values, n)
    add_scaled(values, 1, top, n)
