"""The E-step with latent traits, which are integrated out over an even grid.

A *component* is a class at a node of the grid. There are hundreds, so the loops run
over the components of one row, and a row's posterior is never stored.
"""

cimport cython
from libc.math cimport log
from libc.string cimport memset

from .estep cimport EStep, mean_survival, softmax
from .indicators cimport Indicators, add_row_density, by_value
from .rows cimport BLOCK, CURED, UNCURED, Rows
from .trait_shape cimport FREE_ROWS, N_FREE, fill_free_shape
from .vector cimport (
    add_scaled,
    at_least,
    at_most,
    blocks,
    check_shape,
    combine,
    dot,
    sum_of,
    vexp,
    vlog,
    wide,
)

import numpy as np

cdef double MAX_ETA = 300, MIN_LOG = -200, IMPOSSIBLE = -1e300


@cython.final
cdef class NodeStep(EStep):
    """An `EStep` for a model with traits. Its `risk` is a mean over the posterior.

    After the hazard's predictors come the traits' means, and then the skew and tails
    of a free shape. Components run over the classes, and within those over the nodes.

    Parameters
    ----------
    rows : Rows
    indicators : Indicators
        With a class for each component.
    nodes : (traits, components) array
    log_volume : (components,) array
        The log of a node's share of a standard normal density, in the normal traits.
    pattern : (segments, predictors of the hazard) array
    feature : (predictors of the hazard, components) array
        A predictor adds itself to a log hazard, times its pattern and its feature.
    axis, place : arrays or None
        The first trait's values and each component's among them, if its shape is free.
    """

    def __init__(
        self, Rows rows, Indicators indicators not None, *, nodes, log_volume, pattern,
        feature, axis=None, place=None,
    ):
        EStep.__init__(self, rows, indicators)
        count, hazards = self.n_components, rows.loadings.shape[1]
        self.nodes, self.log_volume, self.n_traits = nodes, log_volume, len(nodes)
        self.pattern, self.feature = pattern, feature
        self.axis, self.place = axis, place
        priors = self.n_traits + (N_FREE - 1) * (axis is not None)
        check_shape("nodes", nodes.shape[1:], (count,))
        check_shape("log_volume", log_volume.shape, (count,))
        check_shape("pattern", pattern.shape, (rows.n_causes, hazards))
        check_shape("feature", feature.shape, (hazards, count))
        if rows.n_predictors != rows.n_logits + hazards + priors:
            raise ValueError("The traits' distribution lacks a predictor.")
        if rows.frailty or rows.shape_df or rows.n_logits != rows.n_classes - 1:
            raise ValueError("Traits need membership, and no frailty or shapes.")
        if axis is not None:
            check_shape("place", place.shape, (count,))
            if not 0 <= place.min() <= place.max() < len(axis):
                raise ValueError("A node is not on the free trait's axis.")
            self.free = np.zeros((FREE_ROWS + 2, len(axis)))
        self.densities = blocks(indicators.log_p.shape[1], count)
        self.values = blocks(rows.n_predictors + 1, BLOCK)
        self.log_prior = blocks(rows.n_classes, BLOCK)
        self.risks = blocks(rows.n_causes, count)
        self.tau, self.step_hazard, self.spare = blocks(3, count)

    def freeze(self, posterior):
        raise ValueError("With traits, the classes alone are not the missing data.")

    cdef bint prepare(self, const double* theta) noexcept nogil:
        if not self.indicators.prepare(theta):
            return False
        by_value(self.indicators, self.densities)
        return True

    cdef void block(self, Py_ssize_t first, int n, double* values) noexcept nogil:
        cdef Py_ssize_t i
        load_predictors(self, first, n)
        for i in range(n):
            row_posterior(self, first + i, i, False, values + i)
            sum_over_nodes(self, first + i)


cdef wide load_predictors(NodeStep point, Py_ssize_t first, int n) noexcept nogil:
    """Fill `values`, whose first row is the first class's logit, and the priors."""
    cdef Py_ssize_t i, k, stride = point.rows.n
    cdef double top[BLOCK]
    cdef double total[BLOCK]
    for k in range(point.rows.n_predictors):
        combine(
            &point.values[k + 1, 0], &point.by_predictor[k, 0], point.rows.n_columns,
            &point.rows.design[0, first], stride, n,
        )
    softmax(
        &point.values[0, 0], point.rows.n_classes, n, &point.prior_[0, first], stride,
        top, total,
    )
    vlog(total, n)
    for k in range(point.rows.n_classes):
        for i in range(n):
            point.log_prior[k, i] = point.values[k, i] - top[i] - total[i]


cdef wide set_log_prior(
    NodeStep point, Py_ssize_t i, bint derivatives, double* joint
) noexcept nogil:
    cdef Py_ssize_t c, k, t, count = point.n_components, nodes = point.rows.n_nodes
    cdef Py_ssize_t means = point.rows.n_classes + point.feature.shape[0]
    cdef bint free = point.axis is not None, known = True
    cdef int wanted = FREE_ROWS if derivatives else 1
    cdef double value, squares = 0
    for t in range(free, point.n_traits):
        squares += point.values[means + t, i] ** 2
    for k in range(point.rows.n_classes):
        value = point.log_prior[k, i] - squares / 2
        for c in range(k * nodes, (k + 1) * nodes):
            joint[c] = point.log_volume[c] + value
    for t in range(free, point.n_traits):
        add_scaled(joint, point.values[means + t, i], &point.nodes[t, 0], count)
    if not free:
        return
    for k in range(N_FREE):
        value = point.values[means + (point.n_traits + k - 1 if k else 0), i]
        known &= value == point.free_at[k]
        point.free_at[k] = value
    if not known or point.free_rows < wanted:
        fill_free_shape(point.axis, point.free_at, derivatives, point.free)
        point.free_rows = wanted
    for c in range(count):
        joint[c] += point.free[0, point.place[c]]


cdef wide add_outcome(
    NodeStep point, Py_ssize_t row, Py_ssize_t i, double* joint
) noexcept nogil:
    """Add log f to the uncured components, and store their risks."""
    cdef Py_ssize_t c, p, s, cured = point.rows.cure * point.rows.n_nodes
    cdef Py_ssize_t count = point.n_components - cured
    cdef int event = point.rows.event[row], level = point.rows.level[row]
    cdef bint in_step = point.rows.grouped and event > 0
    cdef double offset = 0 if point.rows.offset is None else point.rows.offset[row]
    cdef double* risk
    cdef double* step = &point.step_hazard[cured]
    cdef double* spare = &point.spare[0]
    joint += cured
    if in_step:
        memset(step, 0, count * sizeof(double))
    for s in range(point.rows.n_causes):
        risk = &point.risks[s, cured]
        for c in range(count):
            risk[c] = offset
        for p in range(point.pattern.shape[1]):
            if point.pattern[s, p]:
                add_scaled(
                    risk,
                    point.pattern[s, p] * point.values[point.rows.n_classes + p, i],
                    &point.feature[p, cured], count,
                )
        for c in range(count):
            risk[c] = at_least(at_most(risk[c], MAX_ETA), -MAX_ETA)
        if event == s + 1:
            add_scaled(joint, 1, risk, count)
        vexp(risk, count)
        add_scaled(joint, -point.levels_[level, s], risk, count)
        if in_step:
            add_scaled(step, point.rises_[level, s], risk, count)
    if in_step:
        mean_survival(step, count, spare)
        for c in range(count):
            spare[c] *= point.rises_[level, event - 1]
        vlog(spare, count)
        add_scaled(joint, 1, spare, count)


cdef wide row_posterior(
    NodeStep point, Py_ssize_t row, Py_ssize_t i, bint derivatives, double* value
) noexcept nogil:
    """Fill `tau` and `risks` for the block's i-th row. `value` gets its likelihood."""
    cdef Py_ssize_t c, k, count = point.n_components
    cdef Py_ssize_t cured = point.rows.cure * point.rows.n_nodes
    cdef int event = point.rows.event[row]
    cdef double* tau = &point.tau[0]
    cdef double top, total
    cdef double tops[8]
    set_log_prior(point, i, derivatives, tau)
    add_row_density(point.indicators, point.densities, row, tau)
    add_outcome(point, row, i, tau)
    if event > 0 or event == UNCURED:
        for c in range(cured):
            tau[c] = IMPOSSIBLE
    elif event == CURED:
        for c in range(cured, count):
            tau[c] = IMPOSSIBLE
    # Eight maxima at once, since one would wait on each comparison.
    for k in range(8):
        tops[k] = IMPOSSIBLE
    for c in range(0, count - 7, 8):
        for k in range(8):
            tops[k] = at_least(tau[c + k], tops[k])
    top = IMPOSSIBLE
    for k in range(8):
        top = at_least(at_least(tops[k], tau[max(count - 1 - k, 0)]), top)
    for c in range(count):
        tau[c] = at_least(tau[c] - top, MIN_LOG)
    vexp(tau, count)
    total = sum_of(tau, count)
    value[0] = top + log(total)
    total = 1 / total
    for c in range(count):
        tau[c] *= total


cdef wide sum_over_nodes(NodeStep point, Py_ssize_t row) noexcept nogil:
    """Store a row's class probabilities, and its mean risks in each class."""
    cdef Py_ssize_t k, s, h, nodes = point.rows.n_nodes
    cdef const double* tau
    cdef double total
    for k in range(point.rows.n_classes):
        tau, h = &point.tau[k * nodes], k - point.rows.cure
        total = sum_of(tau, nodes)
        point.posterior_[k, row] = total if total > 1e-80 else 0
        if h >= 0:
            for s in range(point.rows.n_causes):
                point.risk_[s * point.rows.n_uncured + h, row] = (
                    dot(tau, &point.risks[s, k * nodes], nodes) / total
                )
