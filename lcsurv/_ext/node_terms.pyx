"""Each row's score and information with traits, in the arrays that classes fill.

Louis's formula again: the posterior mean of the complete-data information, less the
posterior covariance of the scores. A row's posterior lies on few of the components, so
only those are kept.
"""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from .derivatives cimport Derivatives
from .estep cimport mean_survival
from .indicators cimport count_row, row_scores
from .missing cimport Missing
from .nodes cimport load_predictors, row_posterior
from .rows cimport BLOCK, n_blocks
from .trait_shape cimport N_FREE
from .vector cimport (
    OVERREAD,
    add_gram,
    add_scaled,
    at_least,
    at_most,
    blocks,
    combine,
    dot,
    padded,
    pair,
    set_scaled,
    sum_of,
    vexp,
    wide,
)

import numpy as np

# Components of less posterior probability are dropped,
cdef double NEGLIGIBLE = 1e-12
# and these are left out of the covariance of the indicators' scores.
cdef double LIGHT = 1e-6, ROUGHLY_LIGHT = 1e-3

cdef enum:
    # Rows of `work`.
    TAU, RISK, IN_ETA, BEND, IN_STEP, SLOPE, CURVE, SHARE, PRODUCT
    N_WORK


@cython.final
cdef class NodeTerms:
    """Fills `terms`, and `missing` if there is one, for a `NodeStep`."""

    def __init__(self, Derivatives terms, Missing missing=None):
        self.point, self.terms, self.missing = terms.point, terms, missing
        count, variables = self.point.n_components, terms.n_variables
        q = self.point.indicators.n_params
        self.kept, self.light = np.zeros((2, count + 1), dtype=np.intc)
        self.slopes = blocks(variables, count)
        self.step_slopes = blocks(variables, count)
        self.feature = blocks(self.point.feature.shape[0], count)
        self.work = blocks(N_WORK, count)
        self.mean, self.pairs = np.zeros(variables), np.zeros(pair(variables, 0))
        self.deviations = blocks(BLOCK + count + OVERREAD, padded(q + 3, 8))
        self.indicator_mean, self.cross = blocks(1, q), blocks(variables, q)
        self.squares = np.zeros((q, q))

    def scores(self):
        """Every row's weighted gradient: by variable, and by indicators' parameter."""
        cdef Py_ssize_t block, first, i, v, size = self.point.rows.n
        cdef int n
        cdef double value
        cdef double[:, ::1] out = np.empty((self.terms.n_variables, size))
        cdef double[:, ::1] own = np.empty((size, self.squares.shape[0]))
        with nogil:
            for block in range(n_blocks(size)):
                first = block * BLOCK
                n = min(<int>BLOCK, size - first)
                load_predictors(self.point, first, n)
                for i in range(n):
                    differentiate(self, first + i, i, NEGLIGIBLE)
                    value = self.point.rows.weight[first + i]
                    for v in range(self.terms.n_variables):
                        out[v, first + i] = value * self.mean[v]
                    mean_indicator_scores(self, first + i, &own[first + i, 0])
        return np.asarray(out), np.asarray(own)


cdef void keep(NodeTerms work, double light) noexcept nogil:
    """List the components that matter to a row, the heavy ones first."""
    cdef int c, heavy = 0, others = 0
    cdef const double* tau = &work.point.tau[0]
    cdef int* kept = &work.kept[0]
    cdef int* rest = &work.light[0]
    for c in range(work.point.n_components):
        kept[heavy] = rest[others] = c
        heavy += tau[c] >= light
        others += (tau[c] >= NEGLIGIBLE) - (tau[c] >= light)
    memcpy(kept + heavy, rest, others * sizeof(int))
    work.n_heavy, work.n_kept = heavy, heavy + others


cdef inline void take(NodeTerms work, const double* values, double* out) noexcept nogil:
    cdef Py_ssize_t m
    cdef const int* kept = &work.kept[0]
    for m in range(work.n_kept):
        out[m] = values[kept[m]]


cdef inline double mean_of(
    NodeTerms work, const double* a, const double* b, const double* c
) noexcept nogil:
    """The sum of a b c over the kept components."""
    cdef Py_ssize_t m
    cdef double* product = &work.work[PRODUCT, 0]
    for m in range(work.n_kept):
        product[m] = a[m] * b[m]
    return dot(product, c, work.n_kept)


cdef wide prior_part(NodeTerms work, Py_ssize_t row, Py_ssize_t i) noexcept nogil:
    """Differentiate the log prior of the classes and the traits."""
    cdef Py_ssize_t a, b, m, v, n = work.n_kept, nodes = work.point.rows.n_nodes
    cdef Py_ssize_t means = work.point.rows.n_logits + work.feature.shape[0]
    cdef bint free = work.point.axis is not None
    cdef const int* kept = &work.kept[0]
    cdef const double* table
    cdef double* out
    cdef double value
    cdef Py_ssize_t variable[N_FREE]
    for a in range(work.point.rows.n_logits):
        value, out = work.point.prior_[a + 1, row], &work.slopes[a, 0]
        for m in range(n):
            out[m] = ((a + 1) * nodes <= kept[m] < (a + 2) * nodes) - value
        for b in range(a + 1):
            work.pairs[pair(a, b)] = value * ((a == b) - work.point.prior_[b + 1, row])
    for a in range(free, work.point.n_traits):
        v = means + a
        value, out = work.point.values[v + 1, i], &work.slopes[v, 0]
        take(work, &work.point.nodes[a, 0], out)
        for m in range(n):
            out[m] -= value
        work.pairs[pair(v, v)] = 1
    if not free:
        return
    for a in range(N_FREE):
        variable[a] = v = means + (work.point.n_traits + a - 1 if a else 0)
        for m in range(n):
            work.slopes[v, m] = work.point.free[1 + a, work.point.place[kept[m]]]
        for b in range(a + 1):
            table, value = &work.point.free[1 + N_FREE + pair(a, b), 0], 0
            for m in range(n):
                value += work.work[TAU, m] * table[work.point.place[kept[m]]]
            work.pairs[pair(v, variable[b])] = -value


cdef wide step_terms(NodeTerms work) noexcept nogil:
    """X phi' and X^2 phi'', for a grouped event's phi(X) = log((1 - exp(-X)) / X)."""
    cdef Py_ssize_t m, n = work.n_kept
    cdef double* total = &work.work[IN_STEP, 0]
    cdef double* slope = &work.work[SLOPE, 0]
    cdef double* curve = &work.work[CURVE, 0]
    cdef double rho
    take(work, &work.point.step_hazard[0], total)
    mean_survival(total, n, curve)
    for m in range(n):
        slope[m] = -at_most(total[m], 200)
    vexp(slope, n)
    for m in range(n):
        rho = slope[m] / curve[m] if total[m] < 200 else 0
        slope[m], curve[m] = rho - 1, 1 - rho * (rho + at_most(total[m], 200))


cdef wide segment_part(NodeTerms work, Py_ssize_t row, Py_ssize_t s) noexcept nogil:
    """Differentiate what one segment adds to log f. A cured component has no risk."""
    cdef Py_ssize_t m, p, other, v, n = work.n_kept, logits = work.point.rows.n_logits
    cdef Py_ssize_t level = work.terms.first_level + s, rise = work.terms.first_rise + s
    cdef int event = work.point.rows.event[row], at = work.point.rows.level[row]
    cdef bint in_step = work.point.rows.grouped and event > 0
    cdef double own = event == s + 1, cumhaz = work.point.levels_[at, s], factor
    cdef const double* tau = &work.work[TAU, 0]
    cdef const double* slope = &work.work[SLOPE, 0]
    cdef const double* pattern = &work.point.pattern[s, 0]
    cdef const double* feature
    cdef double* risk = &work.work[RISK, 0]
    cdef double* in_eta = &work.work[IN_ETA, 0]
    cdef double* bend = &work.work[BEND, 0]
    cdef double* share = &work.work[SHARE, 0]
    cdef double* out = &work.slopes[level, 0]
    take(work, &work.point.risks[s, 0], risk)
    for m in range(n):
        out[m], in_eta[m] = -risk[m], own - risk[m] * cumhaz
    for m in range(n):
        bend[m] = tau[m] * risk[m] * cumhaz
    if in_step:
        factor, out = work.point.rises_[at, s], &work.step_slopes[rise, 0]
        for m in range(n):
            out[m] = risk[m] * factor / at_least(work.work[IN_STEP, m], 1e-300)
            work.slopes[rise, m] = own + slope[m] * out[m]
            in_eta[m] += slope[m] * out[m]
            share[m] = -tau[m] * slope[m] * out[m]
        add_scaled(bend, 1, share, n)
        work.pairs[pair(rise, rise)] = sum_of(share, n)
    for p in range(work.feature.shape[0]):
        if not pattern[p]:
            continue
        v, feature, factor = logits + p, &work.feature[p, 0], pattern[p]
        out = &work.slopes[v, 0]
        for m in range(n):
            out[m] += factor * feature[m] * in_eta[m]
        work.pairs[pair(level, v)] = factor * mean_of(work, tau, risk, feature)
        for other in range(p + 1):
            if pattern[other]:
                work.pairs[pair(v, logits + other)] += factor * pattern[other] * (
                    mean_of(work, bend, feature, &work.feature[other, 0])
                )
        if in_step:
            work.pairs[pair(rise, v)] = factor * dot(share, feature, n)
            for m in range(n):
                work.step_slopes[v, m] += (
                    factor * feature[m] * work.step_slopes[rise, m]
                )


cdef wide differentiate(
    NodeTerms work, Py_ssize_t row, Py_ssize_t i, double light
) noexcept nogil:
    """Fill `mean` and the complete-data `pairs` of a row, and centre its `slopes`."""
    cdef Py_ssize_t a, b, m, n, variables = work.terms.n_variables
    cdef bint in_step = work.point.rows.grouped and work.point.rows.event[row] > 0
    cdef double* tau = &work.work[TAU, 0]
    cdef double* out
    cdef double value
    row_posterior(work.point, row, i, True, &value)
    keep(work, light)
    n = work.n_kept
    take(work, &work.point.tau[0], tau)
    for a in range(work.feature.shape[0]):
        take(work, &work.point.feature[a, 0], &work.feature[a, 0])
    memset(&work.pairs[0], 0, work.pairs.shape[0] * sizeof(double))
    for a in range(variables):
        memset(&work.slopes[a, 0], 0, n * sizeof(double))
        if in_step:
            memset(&work.step_slopes[a, 0], 0, n * sizeof(double))
    prior_part(work, row, i)
    if in_step:
        step_terms(work)
    for a in range(work.point.rows.n_causes):
        segment_part(work, row, a)
    if in_step:
        out = &work.work[CURVE, 0]
        for m in range(n):
            out[m] *= tau[m]
        for a in range(variables):
            for b in range(a + 1):
                work.pairs[pair(a, b)] -= mean_of(
                    work, out, &work.step_slopes[a, 0], &work.step_slopes[b, 0]
                )
    for a in range(variables):
        out = &work.slopes[a, 0]
        work.mean[a] = value = dot(tau, out, n)
        for m in range(n):
            out[m] -= value


cdef wide mean_indicator_scores(
    NodeTerms work, Py_ssize_t row, double* out
) noexcept nogil:
    """Queue the heavy components' scores, and put their mean in out."""
    cdef Py_ssize_t stride = work.deviations.shape[1], q = work.squares.shape[0]
    cdef double* scores = &work.deviations[work.waiting, 0]
    row_scores(work.point.indicators, row, &work.kept[0], work.n_heavy, scores, stride)
    combine(out, &work.work[TAU, 0], work.n_heavy, scores, stride, q)


cdef wide indicator_part(NodeTerms work, Py_ssize_t row, Py_ssize_t i) noexcept nogil:
    """Add a row's covariance of the indicators' scores with all the scores."""
    cdef Py_ssize_t a, m, v, n = work.n_heavy, q = work.squares.shape[0]
    cdef Py_ssize_t stride = work.deviations.shape[1], linear = work.point.rows.n_linear
    cdef double weight = work.point.rows.weight[row], x
    cdef const double* tau = &work.work[TAU, 0]
    cdef double* scores = &work.deviations[work.waiting, 0]
    cdef double* mean = &work.indicator_mean[0, 0]
    cdef double* root = &work.work[RISK, 0]
    cdef double* factors = &work.work[PRODUCT, 0]
    cdef double* out
    mean_indicator_scores(work, row, mean)
    for m in range(n):
        root[m] = sqrt(weight * tau[m])
    for m in range(n):
        out, x = scores + m * stride, root[m]
        for a in range(q):
            out[a] = x * (out[a] - mean[a])
    for v in range(work.terms.n_variables):
        for m in range(n):
            factors[m] = root[m] * work.slopes[v, m]
        combine(&work.cross[v, 0], factors, n, scores, stride, q)
    for v in range(work.terms.first_level, work.terms.n_variables):
        out = &work.missing.cross[v - work.terms.first_level, i, 0]
        set_scaled(out, -1, &work.cross[v, 0], q)
    for a in range(linear):
        x = work.point.rows.design[work.point.rows.column[a], row]
        add_scaled(
            &work.missing.total[a, linear], x,
            &work.cross[work.point.rows.predictor[a], 0], q,
        )
    work.waiting += n
    if work.waiting >= BLOCK:
        square_waiting(work)


cdef void square_waiting(NodeTerms work) noexcept nogil:
    add_gram(
        &work.deviations[0, 0], work.waiting, work.squares.shape[0],
        work.deviations.shape[1], &work.squares[0, 0],
    )
    work.waiting = 0


cdef void finish_missing(NodeTerms work) noexcept nogil:
    """Put the sums over all rows into the lower triangle of `missing.total`."""
    cdef Py_ssize_t a, b, linear = work.point.rows.n_linear
    square_waiting(work)
    for a in range(work.squares.shape[0]):
        for b in range(linear):
            work.missing.total[linear + a, b] = work.missing.total[b, linear + a]
        for b in range(a + 1):
            work.missing.total[linear + a, linear + b] = work.squares[a, b]


cdef wide load_nodes(
    NodeTerms work, Py_ssize_t first, int n, bint complete, bint rough
) noexcept nogil:
    """Take in one block of rows. The blocks come from the last to the first.

    With `complete`, the classes and traits of rows of positive weight count as
    observed. A `rough` information is good for a step, not for inference.
    """
    cdef Py_ssize_t i, a, b, m, row, wanted = work.terms.first_wanted
    cdef double* mass = &work.work[BEND, 0]
    cdef const double* tau = &work.work[TAU, 0]
    cdef double weight, value
    cdef bint unknown
    if first + n == work.point.rows.n:
        work.squares[:, :] = 0
        work.waiting = 0
    if work.missing is not None:
        work.missing.cross[:, :, :] = 0
    load_predictors(work.point, first, n)
    for i in range(n):
        row = first + i
        weight = work.point.rows.weight[row]
        unknown = weight < 0 or not complete
        differentiate(work, row, i, ROUGHLY_LIGHT if rough else LIGHT)
        for a in range(wanted, work.terms.n_variables):
            work.terms.score[a, i] = weight * work.mean[a]
            for m in range(work.n_kept):
                mass[m] = unknown * tau[m] * work.slopes[a, m]
            for b in range(wanted, a + 1):
                value = dot(mass, &work.slopes[b, 0], work.n_kept)
                work.terms.pairs[pair(a, b), i] = weight * (
                    work.pairs[pair(a, b)] - value
                )
        # Rows of negative weight have no indicators.
        if work.missing is not None and weight > 0:
            set_scaled(mass, weight, tau, work.n_kept)
            count_row(work.point.indicators, row, &work.kept[0], work.n_kept, mass)
            if unknown and work.n_heavy:
                indicator_part(work, row, i)
    if work.missing is not None and not first:
        finish_missing(work)
