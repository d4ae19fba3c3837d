"""Each row's score and information, in its predictors, its level and its step.

Louis's formula gives them all: the information is the posterior mean of the
complete-data information, less the posterior covariance of the scores. Which
variables a class's likelihood depends on is worked out once, as two tables.
"""

cimport cython
from libc.string cimport memcpy, memset

from .estep cimport EStep, gather, mean_survival
from .rows cimport BLOCK, Rows, channel_of, n_blocks
from .vector cimport at_least, at_most, blocks, padded, pair, vexp, wide

import numpy as np

cdef enum:
    # Rows of `work` that stand once.
    ZERO = 0
    ONE = 1
    SHARED = 2
    # Then, for each hazard: gradients of log f in eta, the level and the log rise,
    IN_ETA = 0
    IN_LEVEL = 1
    IN_RISE = 2
    # and weighted complete-data informations. The last is one row for each cause.
    ETA_ETA = 3
    ETA_LEVEL = 4
    RISE_RISE = 5


cdef inline int slot(Rows rows, int cause, int uncured, int kind) noexcept nogil:
    return (
        SHARED + (cause * rows.n_uncured + uncured) * (RISE_RISE + rows.n_causes) + kind
    )


cdef list variables_of(Derivatives terms, int latent):
    """(variable, cause, kind of gradient) of all that a class's term depends on."""
    cdef Rows rows = terms.rows
    cdef int k, h = latent - rows.cure
    found = [(latent - 1, 0, -1)] if latent else []
    for k in range(rows.n_causes if h >= 0 else 0):
        base, channel = rows.n_classes - 1 + k * rows.n_uncured, channel_of(rows, k, h)
        found += [(base, k, IN_ETA)] + [(base + h, k, IN_ETA)] * (h > 0)
        found.append((terms.first_level + channel, k, IN_LEVEL))
        found += [(terms.first_rise + channel, k, IN_RISE)] * rows.coupled
    return [entry for entry in found if entry[0] >= terms.first_wanted]


cdef int complete_slot(Rows rows, int h, int k, int first, int j, int second):
    """The row of `work` with a class's own information between two variables."""
    if first < 0 or second < 0:
        return ZERO
    if IN_LEVEL in (first, second):
        own = k == j and IN_ETA in (first, second)
        return slot(rows, k, h, ETA_LEVEL) if own else ZERO
    if k == j and first == second == IN_ETA:
        return slot(rows, k, h, ETA_ETA)
    return slot(rows, k, h, RISE_RISE + j) if rows.coupled else ZERO


@cython.final
cdef class Derivatives:
    """Weighted derivatives for one block of rows at a time, at the E-step's point.

    `score` has the gradient in each variable, and `pairs` the negative second
    derivatives, packed. With `baseline_only` the predictors are left out.
    """

    def __init__(self, EStep point, bint baseline_only=False):
        cdef Rows rows = point.rows
        cdef int latent, h
        self.point, self.rows = point, rows
        self.first_level = rows.n_predictors
        self.first_rise = self.first_level + rows.n_channels
        self.n_variables = self.first_rise + rows.n_channels * rows.coupled
        self.first_wanted = self.first_level if baseline_only else 0
        # Padded for add_products.
        self.score = blocks(padded(self.n_variables, 3), BLOCK)
        self.pairs = blocks(padded(pair(self.n_variables, 0), 3), BLOCK)
        self.work = blocks(slot(rows, rows.n_causes, 0, 0), BLOCK)
        self.work[ONE, :] = 1
        gradients, products = [], []
        for latent in range(rows.n_classes):
            h, earlier = latent - rows.cure, []
            for variable, k, kind in variables_of(self, latent):
                row = ONE if kind < 0 else slot(rows, k, h, kind)
                gradients.append((latent, variable, row))
                earlier.append((variable, k, kind, row))
                for other, j, its_kind, its_row in earlier:
                    own = complete_slot(rows, h, k, kind, j, its_kind)
                    products.append((latent, pair(variable, other), row, its_row, own))
        self.gradients = np.array(gradients, dtype=np.intc)
        self.products = np.array(products, dtype=np.intc)

    def scores(self):
        """Every row's weighted gradient: a row of the result for each variable."""
        cdef Py_ssize_t block, first, k
        cdef int n
        cdef double[:, ::1] out = np.empty((self.n_variables, self.rows.n))
        with nogil:
            for block in range(n_blocks(self.rows.n)):
                first = block * BLOCK
                n = min(<int>BLOCK, self.rows.n - first)
                load_block(self, first, n, False)
                for k in range(self.n_variables):
                    memcpy(&out[k, first], &self.score[k, 0], n * sizeof(double))
        return np.asarray(out)


cdef inline double* row_of(Derivatives terms, int k, int h, int kind) noexcept nogil:
    return &terms.work[slot(terms.rows, k, h, kind), 0]


cdef wide survival_part(
    Derivatives terms, int h, Py_ssize_t first, int n, const double* mass
) noexcept nogil:
    """Differentiate one class's log f, as for an event that is not coupled."""
    cdef Py_ssize_t i
    cdef int k
    cdef const int* event = &terms.rows.event[first]
    cdef const double* risk
    cdef double* out
    cdef double expected[BLOCK]
    for k in range(terms.rows.n_causes):
        risk = &terms.point.risk_[k * terms.rows.n_uncured + h, first]
        gather(
            expected, &terms.point.levels_[0, channel_of(terms.rows, k, h)],
            terms.rows.n_channels, &terms.rows.level[first], n,
        )
        out = row_of(terms, k, h, 0)
        for i in range(n):
            expected[i] *= risk[i]
            out[IN_LEVEL * BLOCK + i] = -risk[i]
            out[ETA_LEVEL * BLOCK + i] = mass[i] * risk[i]
        for i in range(n):
            out[IN_ETA * BLOCK + i] = (event[i] == k + 1) - expected[i]
            out[ETA_ETA * BLOCK + i] = mass[i] * expected[i]


cdef wide coupled_part(
    Derivatives terms, int h, Py_ssize_t first, int n, const double* mass
) noexcept nogil:
    """Add phi(X), the rest of an event's log f: -X, or log((1 - exp(-X)) / X)."""
    cdef Py_ssize_t i
    cdef int k, j, causes = terms.rows.n_causes
    cdef const int* event = &terms.rows.event[first]
    cdef const double* risk
    cdef double* share
    cdef double* other
    cdef double* out
    cdef double total[BLOCK]
    cdef double slope[BLOCK]  # X phi'
    cdef double curve[BLOCK]  # X^2 phi''
    cdef double rho
    memset(total, 0, n * sizeof(double))
    for k in range(causes):
        risk = &terms.point.risk_[k * terms.rows.n_uncured + h, first]
        share = row_of(terms, k, h, IN_RISE)  # Borrowed for x / X.
        gather(
            share, &terms.point.rises_[0, channel_of(terms.rows, k, h)],
            terms.rows.n_channels, &terms.rows.level[first], n,
        )
        for i in range(n):
            share[i] *= (event[i] > 0) * risk[i]
            total[i] += share[i]
    for k in range(causes):
        share = row_of(terms, k, h, IN_RISE)
        for i in range(n):
            share[i] /= at_least(total[i], 1e-300)
    if terms.rows.grouped:
        mean_survival(total, n, curve)
        for i in range(n):
            total[i] = at_most(total[i], 200)
            slope[i] = -total[i]
        vexp(slope, n)
        for i in range(n):
            rho = slope[i] / curve[i] if total[i] < 200 else 0
            slope[i], curve[i] = rho - 1, 1 - rho * (rho + total[i])
    else:
        for i in range(n):
            slope[i], curve[i] = -total[i], 0
    for k in range(causes):
        share = row_of(terms, k, h, IN_RISE)
        for j in range(causes):
            other = row_of(terms, j, h, IN_RISE)
            out = row_of(terms, k, h, RISE_RISE + j)
            for i in range(n):
                rho = curve[i] * other[i] + (j == k) * slope[i]
                out[i] = -mass[i] * share[i] * rho
    for k in range(causes):
        out, other = row_of(terms, k, h, 0), row_of(terms, k, h, RISE_RISE + k)
        for i in range(n):
            rho = slope[i] * out[IN_RISE * BLOCK + i]
            out[IN_ETA * BLOCK + i] += rho
            out[IN_RISE * BLOCK + i] = (event[i] == k + 1) + rho
        for i in range(n):
            out[ETA_ETA * BLOCK + i] += other[i]


cdef wide load_block(
    Derivatives terms, Py_ssize_t first, int n, bint complete
) noexcept nogil:
    """With `complete`, the classes of rows of positive weight count as observed."""
    cdef Py_ssize_t i, a, b, entry, classes = terms.rows.n_classes
    cdef Py_ssize_t latent, done = 0, wanted = terms.first_wanted
    cdef const double* weight = &terms.rows.weight[first]
    cdef const double* tau
    cdef const double* left
    cdef const double* right
    cdef const double* own
    cdef double* out
    cdef double* mean = &terms.score[0, 0]
    cdef double mass[BLOCK]
    cdef double unknown[BLOCK]  # The weight whose class is not observed.
    cdef double most = 0 if complete else 1e300
    for latent in range(terms.rows.cure, classes):
        tau = &terms.point.posterior_[latent, first]
        for i in range(n):
            mass[i] = weight[i] * tau[i]
        survival_part(terms, latent - terms.rows.cure, first, n, mass)
        if terms.rows.coupled:
            coupled_part(terms, latent - terms.rows.cure, first, n, mass)

    memset(mean, 0, terms.n_variables * BLOCK * sizeof(double))
    for entry in range(terms.gradients.shape[0]):
        tau = &terms.point.posterior_[terms.gradients[entry, 0], first]
        out = mean + terms.gradients[entry, 1] * BLOCK
        left = &terms.work[terms.gradients[entry, 2], 0]
        for i in range(n):
            out[i] += tau[i] * left[i]
    for i in range(n):
        unknown[i] = at_most(weight[i], most) * (classes > 1)
    for a in range(wanted, terms.n_variables):
        for i in range(n):
            mass[i] = unknown[i] * mean[a * BLOCK + i]
        for b in range(wanted, a + 1):
            out = &terms.pairs[pair(a, b), 0]
            for i in range(n):
                out[i] = mass[i] * mean[b * BLOCK + i]
    for latent in range(classes):
        tau = &terms.point.posterior_[latent, first]
        for i in range(n):
            mass[i] = unknown[i] * tau[i]
        while done < terms.products.shape[0] and terms.products[done, 0] == latent:
            out = &terms.pairs[terms.products[done, 1], 0]
            left = &terms.work[terms.products[done, 2], 0]
            right = &terms.work[terms.products[done, 3], 0]
            own = &terms.work[terms.products[done, 4], 0]
            for i in range(n):
                out[i] += own[i] - mass[i] * left[i] * right[i]
            done += 1

    # The normaliser of the membership model.
    for a in range(wanted, classes - 1):
        left = &terms.point.prior_[a + 1, first]
        for i in range(n):
            mean[a * BLOCK + i] -= left[i]
        for b in range(a + 1):
            out, right = &terms.pairs[pair(a, b), 0], &terms.point.prior_[b + 1, first]
            for i in range(n):
                out[i] += weight[i] * left[i] * ((a == b) - right[i])
    for a in range(wanted, terms.n_variables):
        for i in range(n):
            mean[a * BLOCK + i] *= weight[i]
