"""Each row's score and information, in its predictors, its level and its step.

Louis's formula gives them all: the information is the posterior mean of the
complete-data information, less the posterior covariance of the scores. Which
variables a class's likelihood depends on is worked out once, as tables.
"""

cimport cython
from libc.string cimport memcpy, memset

from .estep cimport EStep, gather, mean_survival
from .frailty cimport (
    PHI_H,
    PHI_HH,
    PHI_HS,
    PHI_HX,
    PHI_S,
    PHI_SS,
    PHI_SX,
    PHI_X,
    PHI_XX,
)
from .rows cimport BLOCK, Rows, channel_of, n_blocks
from .vector cimport add_scaled, at_least, at_most, blocks, padded, pair, vexp, wide

import numpy as np

cdef enum:
    # Rows of `work` that stand once.
    ZERO = 0
    ONE = 1
    IN_SPREAD = 2
    SHARED = 3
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


cdef dict variables_of(Derivatives terms, int latent):
    """For each variable that a class's term depends on, the ways in which it does:
    (cause, kind of gradient, factor). A kind below 0 is minus a row of `work`."""
    cdef Rows rows = terms.rows
    cdef int k, p, h = latent - rows.cure
    cdef double factor
    found = {latent - 1: [(0, -ONE, 1.0)]} if latent and rows.n_logits else {}
    if h >= 0:
        for k in range(rows.n_causes):
            for p in range(rows.loadings.shape[1]):
                factor = rows.loadings[k * rows.n_uncured + h, p]
                if factor:
                    found.setdefault(rows.n_logits + p, []).append((k, IN_ETA, factor))
            found[terms.first_level + channel_of(rows, k, h)] = [(k, IN_LEVEL, 1.0)]
            if rows.coupled:
                found[terms.first_rise + channel_of(rows, k, h)] = [(k, IN_RISE, 1.0)]
    if rows.frailty and h >= 0:
        found[rows.n_predictors - 1] = [(0, -IN_SPREAD, 1.0)]
    return {v: ways for v, ways in found.items() if v >= terms.first_wanted}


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


cdef class Sums:
    """Rows of `work` that are weighted sums of others."""

    cdef int count
    cdef list entries, factors

    def __init__(self, int count):
        self.count, self.entries, self.factors = count, [], []

    cdef int row_for(self, list parts):
        """The row that holds the sum of (row, factor) parts."""
        parts = [part for part in parts if part[0] != ZERO]
        if not parts:
            return ZERO
        if len(parts) == 1 and parts[0][1] == 1:
            return parts[0][0]
        self.entries += [(self.count, row) for row, _ in parts]
        self.factors += [factor for _, factor in parts]
        self.count += 1
        return self.count - 1


@cython.final
cdef class Derivatives:
    """Weighted derivatives for one block of rows at a time, at the E-step's point.

    `score` has the gradient in each variable, and `pairs` the negative second
    derivatives, packed. With `baseline_only` the predictors are left out.
    """

    def __init__(self, EStep point, bint baseline_only=False):
        cdef Rows rows = point.rows
        cdef int latent, h
        cdef Sums sums
        self.point, self.rows = point, rows
        self.first_level = rows.n_predictors
        self.first_rise = self.first_level + rows.n_channels
        self.n_variables = self.first_rise + rows.n_channels * rows.coupled
        self.first_wanted = self.first_level if baseline_only else 0
        # Padded for add_products.
        self.score = blocks(padded(self.n_variables, 3), BLOCK)
        # A last row of ones weights the indicators' terms in the sweep.
        self.pairs = blocks(padded(pair(self.n_variables, 0), 3) + 1, BLOCK)
        self.pairs[self.pairs.shape[0] - 1, :] = 1
        self.slopes = blocks(2 * self.n_variables if rows.frailty else 1, BLOCK)
        gradients, products, sums = [], [], Sums(slot(rows, rows.n_causes, 0, 0))
        for latent in range(rows.n_classes):
            h, earlier = latent - rows.cure, []
            for variable, ways in variables_of(self, latent).items():
                row = sums.row_for([
                    (-kind if kind < 0 else slot(rows, k, h, kind), factor)
                    for k, kind, factor in ways
                ])
                gradients.append((latent, variable, row))
                earlier.append((variable, ways, row))
                for other, its_ways, its_row in earlier:
                    own = sums.row_for([
                        (complete_slot(rows, h, k, kind, j, its_kind), factor * times)
                        for k, kind, factor in ways
                        for j, its_kind, times in its_ways
                    ])
                    if own != ZERO or rows.n_classes > 1:
                        products.append(
                            (latent, pair(variable, other), row, its_row, own)
                        )
        self.gradients = np.array(gradients, dtype=np.intc)
        self.products = np.array(products, dtype=np.intc).reshape(-1, 5)
        self.sums = np.array(sums.entries, dtype=np.intc).reshape(-1, 2)
        self.factors = np.array(sums.factors, dtype=float)
        self.work = blocks(sums.count, BLOCK)
        self.work[ONE, :] = 1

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
    cdef double frail[BLOCK]
    for k in range(terms.rows.n_causes):
        risk = &terms.point.risk_[k * terms.rows.n_uncured + h, first]
        if terms.rows.frailty:  # The risk at the frailty's posterior mean.
            out = &terms.point.frail[first // BLOCK, PHI_H, 0]
            for i in range(n):
                frail[i] = -out[i] * risk[i]
            risk = frail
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
    if terms.rows.frailty:
        memcpy(slope, &terms.point.frail[first // BLOCK, PHI_X, 0], n * sizeof(double))
        memcpy(curve, &terms.point.frail[first // BLOCK, PHI_XX, 0], n * sizeof(double))
    elif terms.rows.grouped:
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


cdef wide frailty_slopes(Derivatives terms, Py_ssize_t first, int n) noexcept nogil:
    """Fill `slopes` with the derivatives of H in each variable, and then of log X."""
    cdef Py_ssize_t i, p, k, count = terms.n_variables, logits = terms.rows.n_logits
    cdef const int* level = &terms.rows.level[first]
    cdef const double* risk
    cdef double* share
    cdef double factor
    cdef double expected[BLOCK]
    cdef double total[BLOCK]
    terms.slopes[:, :] = 0
    memset(total, 0, n * sizeof(double))
    if terms.rows.grouped:
        for k in range(terms.rows.n_causes):
            share = &terms.slopes[count + terms.first_rise + k, 0]
            gather(share, &terms.point.rises_[0, k], terms.rows.n_channels, level, n)
            for i in range(n):
                share[i] *= terms.point.risk_[k, first + i]
                total[i] += share[i]
    for k in range(terms.rows.n_causes):
        risk = &terms.point.risk_[k, first]
        memcpy(&terms.slopes[terms.first_level + k, 0], risk, n * sizeof(double))
        gather(expected, &terms.point.levels_[0, k], terms.rows.n_channels, level, n)
        for i in range(n):
            expected[i] *= risk[i]
        if terms.rows.grouped:
            share = &terms.slopes[count + terms.first_rise + k, 0]
            for i in range(n):
                share[i] /= at_least(total[i], 1e-300)
        for p in range(terms.rows.loadings.shape[1]):
            factor = terms.rows.loadings[k, p]
            add_scaled(&terms.slopes[logits + p, 0], factor, expected, n)
            if terms.rows.grouped:
                add_scaled(&terms.slopes[count + logits + p, 0], factor, share, n)


cdef wide frailty_part(Derivatives terms, Py_ssize_t first, int n) noexcept nogil:
    """Add to `pairs` what not knowing the frailty takes away, and its spread's row."""
    cdef Py_ssize_t i, a, b, count = terms.n_variables
    cdef Py_ssize_t spread = terms.rows.n_predictors - 1
    cdef const double* phi = &terms.point.frail[first // BLOCK, 0, 0]
    cdef const double* in_h
    cdef const double* in_x
    cdef double* out
    cdef double mass[BLOCK]
    # The derivatives of phi's slope in variable a: in H, in log X and in the spread.
    cdef double a_h[BLOCK]
    cdef double a_x[BLOCK]
    cdef double a_s[BLOCK]
    frailty_slopes(terms, first, n)
    for i in range(n):
        mass[i] = terms.rows.weight[first + i]
        mass[i] *= terms.point.posterior_[terms.rows.cure, first + i]
    for a in range(max(terms.first_wanted, terms.rows.n_logits), count):
        in_h, in_x = &terms.slopes[a, 0], &terms.slopes[count + a, 0]
        for i in range(n):
            a_h[i] = phi[PHI_HH * BLOCK + i] * in_h[i]
            a_h[i] += phi[PHI_HX * BLOCK + i] * in_x[i]
            a_x[i] = phi[PHI_HX * BLOCK + i] * in_h[i]
            a_s[i] = phi[PHI_HS * BLOCK + i] * in_h[i]
            a_s[i] += phi[PHI_SX * BLOCK + i] * in_x[i]
        for b in range(max(terms.first_wanted, terms.rows.n_logits), a + 1):
            in_h, in_x = &terms.slopes[b, 0], &terms.slopes[count + b, 0]
            out = &terms.pairs[pair(a, b), 0]
            for i in range(n):
                out[i] -= mass[i] * (a_h[i] * in_h[i] + a_x[i] * in_x[i])
        if not terms.first_wanted:
            out = &terms.pairs[pair(a, spread), 0]
            for i in range(n):
                out[i] -= mass[i] * (phi[PHI_SS * BLOCK + i] if a == spread else a_s[i])


cdef wide load_block(
    Derivatives terms, Py_ssize_t first, int n, bint complete
) noexcept nogil:
    """Fill `score` and `pairs` for one block of rows.

    With `complete`, the classes of rows of positive weight count as observed.
    """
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

    if terms.rows.frailty:
        own = &terms.point.frail[first // BLOCK, PHI_S, 0]
        memcpy(&terms.work[IN_SPREAD, 0], own, n * sizeof(double))
    for entry in range(terms.sums.shape[0]):
        out = &terms.work[terms.sums[entry, 0], 0]
        if not entry or terms.sums[entry, 0] != terms.sums[entry - 1, 0]:
            memset(out, 0, n * sizeof(double))
        add_scaled(out, terms.factors[entry], &terms.work[terms.sums[entry, 1], 0], n)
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

    if terms.rows.frailty:
        frailty_part(terms, first, n)
    # The normaliser of the membership model.
    for a in range(wanted, terms.rows.n_logits):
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
