"""The information about the indicators' parameters that unknown classes take away.

By Louis's formula it is the posterior covariance of the classes' scores. Taking the
classes in turn, as Welford's algorithm does, writes that as one outer product for each
class after the first.
"""

cimport cython
from libc.math cimport sqrt

from .derivatives cimport Derivatives
from .indicators cimport count, fill_scores
from .rows cimport BLOCK
from .vector cimport OVERREAD, add_gram, add_scaled, at_least, blocks, padded, wide

import numpy as np


@cython.final
cdef class Missing:
    def __init__(self, Derivatives terms):
        cdef int q = terms.point.indicators.n_params, width = terms.rows.n_linear + q
        cdef int lanes = padded(q + 3, 8)  # Each row begins a cache line.
        self.terms = terms
        self.total = np.zeros((width, width))
        self.mean, self.own = blocks(BLOCK, lanes), blocks(BLOCK, lanes)
        # An odd number of cache lines a row, or a column would crowd a few cache sets.
        self.deviations = blocks(BLOCK + OVERREAD, padded(width, 8) | 8)
        self.variable_mean = blocks(terms.n_variables, BLOCK)
        self.variable_gap = blocks(terms.n_variables, BLOCK)
        self.cross = np.zeros((terms.n_variables - terms.first_level, BLOCK, q))


cdef wide class_gradients(
    Derivatives terms, int latent, int n, double[:, ::1] out
) noexcept nogil:
    """One class's gradient in every variable."""
    cdef Py_ssize_t entry
    out[:, :] = 0
    for entry in range(terms.gradients.shape[0]):
        if terms.gradients[entry, 0] == latent:
            add_scaled(
                &out[terms.gradients[entry, 1], 0], 1,
                &terms.work[terms.gradients[entry, 2], 0], n,
            )


cdef wide add_indicator_rows(
    Missing work, Py_ssize_t first, int n, bint complete
) noexcept nogil:
    """Take in the rows that `terms` has just differentiated."""
    cdef Py_ssize_t i, a, v, linear = work.terms.rows.n_linear, q = work.cross.shape[2]
    cdef Py_ssize_t base = work.terms.first_level, stride = work.mean.shape[1]
    cdef int latent, classes = work.terms.rows.n_classes
    cdef const double* weight = &work.terms.rows.weight[first]
    cdef const double* tau
    cdef const double* column
    cdef double* mean
    cdef double* own
    cdef double* out
    cdef double gap
    cdef double seen[BLOCK]  # The posterior of the classes so far.
    cdef double share[BLOCK]
    cdef double root[BLOCK]
    for latent in range(classes):
        tau = &work.terms.point.posterior_[latent, first]
        for i in range(n):
            share[i] = weight[i] * tau[i]
        count(work.terms.point.indicators, latent, first, n, share)
    work.cross[:, :, :] = 0
    if complete or classes == 1:
        return
    fill_scores(work.terms.point.indicators, 0, first, n, &work.mean[0, 0], stride)
    class_gradients(work.terms, 0, n, work.variable_mean)
    for i in range(n):
        seen[i] = work.terms.point.posterior_[0, first + i]
    for latent in range(1, classes):
        tau = &work.terms.point.posterior_[latent, first]
        for i in range(n):  # Rows of negative weight have no indicators.
            share[i] = tau[i] / at_least(seen[i] + tau[i], 1e-300)
            root[i] = sqrt(at_least(weight[i], 0) * share[i] * seen[i])
            seen[i] += tau[i]
        class_gradients(work.terms, latent, n, work.variable_gap)
        for v in range(work.terms.n_variables):
            mean, own = &work.variable_mean[v, 0], &work.variable_gap[v, 0]
            for i in range(n):
                gap = own[i] - mean[i]
                mean[i] += share[i] * gap
                own[i] = root[i] * gap
        for a in range(linear):
            own = &work.variable_gap[work.terms.rows.predictor[a], 0]
            column = &work.terms.rows.design[work.terms.rows.column[a], first]
            for i in range(n):
                work.deviations[i, a] = own[i] * column[i]
        fill_scores(
            work.terms.point.indicators, latent, first, n, &work.own[0, 0], stride
        )
        for i in range(n):
            mean, own = &work.mean[i, 0], &work.own[i, 0]
            out = &work.deviations[i, linear]
            for a in range(q):
                gap = own[a] - mean[a]
                mean[a] += share[i] * gap
                out[a] = root[i] * gap
            for v in range(work.cross.shape[0]):
                gap = work.variable_gap[base + v, i]
                add_scaled(&work.cross[v, i, 0], -gap, out, q)
        add_gram(
            &work.deviations[0, 0], n, linear + q, work.deviations.shape[1],
            &work.total[0, 0],
        )
