"""The information about the indicators' parameters that unknown classes take away.

By Louis's formula it is the posterior covariance of the classes' scores. Taking the
classes in turn, as Welford's algorithm does, writes that as one outer product for each
class after the first. Its terms are zero in the parameters of later classes, so the
work arrays have the parameters in the order in which the classes come to use them.
"""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memset

from .derivatives cimport Derivatives
from .indicators cimport Indicators, add_scores, count
from .nodes cimport NodeStep
from .rows cimport BLOCK
from .vector cimport (
    add_products,
    add_scaled,
    at_least,
    blocks,
    padded,
    partial_sums,
    total,
    unrolled,
    wide,
)

import numpy as np


@cython.final
cdef class Missing:
    def __init__(self, Derivatives terms):
        cdef Indicators indicators = terms.point.indicators
        cdef int q = indicators.n_params, width = terms.rows.n_linear + q
        cdef int variables = terms.n_variables - terms.first_level
        self.terms = terms
        self.total = np.zeros((width, width))
        self.cross = np.zeros((variables, BLOCK, q))
        if isinstance(terms.point, NodeStep):  # `NodeTerms` fills those two.
            return
        self.mean, self.own = blocks(q, BLOCK), blocks(q, BLOCK)
        self.deviations = blocks(width + 5, BLOCK)  # Padded for add_products.
        self.cross_by_place = blocks(variables * q, BLOCK).reshape(variables, q, BLOCK)
        self.sums = partial_sums(q, width + 3)
        self.variable_mean = blocks(terms.n_variables, BLOCK)
        self.variable_gap = blocks(terms.n_variables, BLOCK)
        classes, first_use = np.arange(indicators.n_classes), np.zeros(q)
        for latent in classes[::-1]:
            first_use[np.asarray(indicators.source)[latent]] = latent
        self.place = first_use.argsort(kind="stable").argsort().astype(np.intc)
        self.in_use = (first_use <= classes[:, None]).sum(axis=1, dtype=np.intc)


cdef wide class_gradients(
    Derivatives terms, int latent, int n, double[:, ::1] out
) noexcept nogil:
    """One class's gradient in every variable."""
    cdef Py_ssize_t entry
    memset(&out[0, 0], 0, terms.n_variables * BLOCK * sizeof(double))
    for entry in range(terms.gradients.shape[0]):
        if terms.gradients[entry, 0] == latent:
            add_scaled(
                &out[terms.gradients[entry, 1], 0], 1,
                &terms.work[terms.gradients[entry, 2], 0], n,
            )


cdef inline unrolled deviate(
    double* mean, double* own, const double* share, const double* root, int n,
    double* out,
) noexcept nogil:
    """Welford's update of one score. It clears `own`, unless that is `out`."""
    cdef Py_ssize_t i
    cdef double gap
    for i in range(n):
        gap, own[i] = own[i] - mean[i], 0
        mean[i] += share[i] * gap
        out[i] = root[i] * gap


cdef wide add_class(
    Missing work, int latent, Py_ssize_t first, int n, const double* share,
    const double* root,
) noexcept nogil:
    """Add the products of one class's deviations from the mean of those before."""
    cdef Py_ssize_t i, a, v, linear = work.terms.rows.n_linear
    cdef Py_ssize_t used = min(padded(work.in_use[latent], 4), work.mean.shape[0])
    cdef const double* column
    cdef double* gap
    cdef double* out
    class_gradients(work.terms, latent, n, work.variable_gap)
    for v in range(work.terms.n_variables):
        gap = &work.variable_gap[v, 0]
        deviate(&work.variable_mean[v, 0], gap, share, root, n, gap)
    for a in range(linear):
        gap = &work.variable_gap[work.terms.rows.predictor[a], 0]
        column = &work.terms.rows.design[work.terms.rows.column[a], first]
        out = &work.deviations[a, 0]
        for i in range(n):
            out[i] = gap[i] * column[i]
    add_scores(
        work.terms.point.indicators, latent, first, n, &work.place[0], &work.own[0, 0]
    )
    for a in range(used):
        column = out = &work.deviations[linear + a, 0]
        deviate(&work.mean[a, 0], &work.own[a, 0], share, root, n, out)
        for v in range(work.cross.shape[0]):
            gap = &work.variable_gap[work.terms.first_level + v, 0]
            out = &work.cross_by_place[v, a, 0]
            for i in range(n):
                out[i] -= gap[i] * column[i]
    for a in range(0, used, 4):
        add_products(
            &work.deviations[linear + a, 0], &work.deviations[0, 0],
            padded(linear + a + 4, 3), BLOCK, n, &work.sums[a, 0, 0],
            work.sums.shape[1],
        )


cdef void finish(Missing work) noexcept nogil:
    """Put the sums over all rows into `total`, in the order of theta."""
    cdef Py_ssize_t p, q, a, b, linear = work.terms.rows.n_linear
    for p in range(work.place.shape[0]):
        a = work.place[p]
        for q in range(linear):
            work.total[linear + p, q] = total(&work.sums[a, q, 0])
        for q in range(p + 1):
            b = work.place[q]
            work.total[linear + p, linear + q] = total(
                &work.sums[max(a, b), linear + min(a, b), 0]
            )


cdef wide add_indicator_rows(
    Missing work, Py_ssize_t first, int n, bint complete
) noexcept nogil:
    """Take in the rows that `terms` has just differentiated, the last block first."""
    cdef Py_ssize_t i, p, v, q = work.cross.shape[2], variables = work.cross.shape[0]
    cdef int latent, classes = work.terms.rows.n_classes
    cdef const double* weight = &work.terms.rows.weight[first]
    cdef const double* tau
    cdef const double* columns
    cdef const int* place = &work.place[0]
    cdef double* out
    cdef double seen[BLOCK]  # The posterior of the classes so far.
    cdef double share[BLOCK]
    cdef double root[BLOCK]
    for latent in range(classes):
        tau = &work.terms.point.posterior_[latent, first]
        for i in range(n):
            share[i] = weight[i] * tau[i]
        count(work.terms.point.indicators, latent, first, n, share)
    if first + n == work.terms.rows.n:
        work.sums[:, :, :] = 0
        work.cross[:, :, :] = 0
    if complete or classes == 1:
        return
    memset(&work.mean[0, 0], 0, q * BLOCK * sizeof(double))
    memset(&work.cross_by_place[0, 0, 0], 0, variables * q * BLOCK * sizeof(double))
    add_scores(work.terms.point.indicators, 0, first, n, place, &work.mean[0, 0])
    class_gradients(work.terms, 0, n, work.variable_mean)
    for i in range(n):
        seen[i] = work.terms.point.posterior_[0, first + i]
    for latent in range(1, classes):
        tau = &work.terms.point.posterior_[latent, first]
        for i in range(n):  # Rows of negative weight have no indicators.
            share[i] = tau[i] / at_least(seen[i] + tau[i], 1e-300)
            root[i] = sqrt(at_least(weight[i], 0) * share[i] * seen[i])
            seen[i] += tau[i]
        add_class(work, latent, first, n, share, root)
    for v in range(variables):
        for i in range(n):
            columns, out = &work.cross_by_place[v, 0, i], &work.cross[v, i, 0]
            for p in range(q):
                out[p] = columns[place[p] * BLOCK]
    if not first:
        finish(work)
