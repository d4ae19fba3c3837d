"""The density of a row's indicators in each class, and its derivatives.

Each class has its own coefficients for an indicator:

========  ==========================================================
ordinal   logit P(y <= k), for all categories but the last
nominal   log P(y = k) / P(y = 0), for all categories but the first
normal    the mean, and the log of the standard deviation
========  ==========================================================

Each is a weighted sum of a few parameters, which is how classes share some. With
traits, each class at each node of the traits counts as a class here.
"""

cimport cython
from libc.math cimport M_PI, exp, expm1, fabs, isnan, log, log1p
from libc.string cimport memset

from .rows cimport BLOCK
from .vector cimport (
    add_scaled,
    at_least,
    at_most,
    check_shape,
    dot,
    padded,
    set_scaled4,
    sum_of,
    wide,
)

import numpy as np


cdef enum:
    ORDINAL, NOMINAL, NORMAL

cdef enum:
    # A normal indicator's log SD with its two derivatives in the coefficient,
    LOG_SD, SD_SLOPE, SD_BEND
    # the inverse of that SD,
    PRECISION
    # and the expected count of subjects, and sums of their z scores and squares.
    COUNT, SUM, SQUARES
    N_NORMAL

cdef enum:
    # The score of a categorical indicator's coefficient a: in category a, in the
    # next one, and in any other.
    IN_OWN, IN_NEXT, IN_OTHER
    N_CASES

KINDS = {"ordinal": ORDINAL, "nominal": NOMINAL, "normal": NORMAL}
# Below this log SD a class has collapsed onto a heap of equal values. From there the
# log SD bends away to a floor one lower, which keeps the likelihood bounded.
cdef double COLLAPSED = -3.5
COLLAPSED_LOG_SD = COLLAPSED


cdef inline double log_expit(double x) noexcept nogil:
    return at_most(x, 0) - log1p(exp(-fabs(x)))


cdef inline double expit(double x) noexcept nogil:
    return 1 / (1 + exp(-x))


@cython.final
cdef class Indicators:
    """The indicators' densities and their derivatives. One per thread.

    Parameters
    ----------
    values : (indicators, rows) array
        A category from 0, or a standardised value. NaN is missing.
    kind, log_scale : (indicators,) arrays
        Values of KINDS, and the log of what a normal indicator was divided by.
    first_own, first_param : (indicators + 1,) arrays
        Where each indicator's own coefficients, and its parameters, begin.
    source, factor : (classes, own coefficients, terms) arrays
        The parameters that each coefficient sums, and their weights.
    """

    def __init__(
        self, *, values, kind, log_scale, first_own, first_param, source, factor
    ):
        self.values, self.kind, self.source, self.factor = values, kind, source, factor
        self.first_own, self.first_param = first_own, first_param
        self.n_indicators, self.n = values.shape
        self.n_classes, self.log_scale = len(source), log_scale
        count = self.n_indicators
        check_shape("kind", kind.shape, (count,))
        check_shape("log_scale", log_scale.shape, (count,))
        check_shape("first_own", first_own.shape, (count + 1,))
        check_shape("first_param", first_param.shape, (count + 1,))
        check_shape("source", source.shape[:2], (self.n_classes, first_own[count]))
        check_shape("factor", factor.shape, source.shape)
        self.n_params = first_param[count]
        widths, normal = np.diff(first_own), kind == NORMAL
        if first_own[0] or first_param[0] or widths.min() < 1:
            raise ValueError("Each indicator needs coefficients, counted from 0.")
        low, high = first_param[:count].repeat(widths), first_param[1:].repeat(widths)
        codes = np.where(normal[:, None], 0, values)
        if (
            (widths[normal] != 2).any()
            or not np.isin(kind, list(KINDS.values())).all()
            or not ((low[:, None] <= source) & (source < high[:, None])).all()
            or ((codes < 0) | (codes > widths[:, None])).any()
        ):
            raise ValueError("An indicator refers to a missing parameter or category.")
        first_cell = np.append(0, np.cumsum(widths + 2)).astype(np.intc)
        codes = np.where(np.isnan(codes), widths[:, None] + 1, codes)
        self.cell = (codes + first_cell[:count, None]).astype(np.intc, order="C")
        self.first_cell, cells = first_cell, (self.n_classes, first_cell[count])
        self.own = np.empty(source.shape[:2])
        self.log_p, self.counts = np.zeros(cells), np.zeros(cells)
        self.gradients = np.zeros((*cells, padded(np.diff(first_param).max(), 4)))
        self.normal = np.zeros((self.n_classes, count, N_NORMAL))
        self.cases = np.zeros((*source.shape[:2], N_CASES))

    def log_density(self, const double[::1] params):
        """Log densities by class and row. Thresholds out of order give NaN."""
        cdef double[:, ::1] out = np.zeros((self.n_classes, self.n))
        cdef int latent
        check_shape("params", (params.shape[0],), (self.n_params,))
        if not self.prepare(&params[0]):
            out[:, :] = np.nan
            return np.asarray(out)
        if self.n:
            for latent in range(self.n_classes):
                add_log_density(self, latent, 0, self.n, &out[latent, 0])
        return np.asarray(out)

    def scores(self, const double[::1] params):
        """Gradients of `log_density`, by class, row and parameter."""
        cdef Py_ssize_t row, stride = self.n_params + 3
        cdef double[:, :, ::1] out = np.zeros((self.n_classes, self.n, stride))
        cdef int latent
        check_shape("params", (params.shape[0],), (self.n_params,))
        self.prepare(&params[0])
        for latent in range(self.n_classes):
            for row in range(self.n):
                row_scores(self, row, &latent, 1, &out[latent, row, 0], stride)
        return np.asarray(out)[:, :, : self.n_params]

    cdef bint prepare(self, const double* params) noexcept nogil:
        """Tabulate the cells. False if an indicator's thresholds are out of order."""
        cdef int latent, j, a, r, first
        cdef double x
        cdef double* normal
        for latent in range(self.n_classes):
            for a in range(self.own.shape[1]):
                x = 0
                for r in range(self.source.shape[2]):
                    x += self.factor[latent, a, r] * params[self.source[latent, a, r]]
                self.own[latent, a] = x
            for j in range(self.n_indicators):
                first = self.first_own[j]
                if self.kind[j] == NORMAL:
                    x, normal = self.own[latent, first + 1], &self.normal[latent, j, 0]
                    normal[LOG_SD], normal[SD_SLOPE], normal[SD_BEND] = x, 1, 0
                    if x < COLLAPSED:
                        normal[SD_SLOPE] = normal[SD_BEND] = exp(x - COLLAPSED)
                        normal[LOG_SD] = COLLAPSED - 1 + normal[SD_SLOPE]
                    normal[PRECISION] = exp(-normal[LOG_SD])
                    continue
                for a in range(first + 1, self.first_own[j + 1]):
                    x = self.own[latent, a] - self.own[latent, a - 1]
                    if self.kind[j] == ORDINAL and not x > 0:
                        return False
                self.categorical(latent, j)
        return True

    cdef void chain(
        self, int latent, int j, int a, double x, double* out
    ) noexcept nogil:
        """Add a derivative in coefficient a to those in indicator j's parameters."""
        cdef int r, first = self.first_param[j]
        for r in range(self.source.shape[2]):
            out[self.source[latent, a, r] - first] += self.factor[latent, a, r] * x

    cdef void categorical(self, int latent, int j) noexcept nogil:
        cdef int k, a, first = self.first_own[j], last = self.first_own[j + 1] - first
        cdef const double* own = &self.own[latent, first]
        cdef double* log_p = &self.log_p[latent, self.first_cell[j]]
        cdef double* cases = &self.cases[latent, first, 0]
        cdef double* gradient
        cdef double top = 0, total = 0, squeeze
        if self.kind[j] == NOMINAL:
            for k in range(last):
                top = at_least(own[k], top)
            for k in range(last + 1):
                log_p[k] = (own[k - 1] if k else 0) - top
                total += exp(log_p[k])
            for k in range(last + 1):
                log_p[k] -= log(total)
            for a in range(last):
                total = exp(log_p[a + 1])
                cases[a * N_CASES + IN_OWN] = cases[a * N_CASES + IN_OTHER] = -total
                cases[a * N_CASES + IN_NEXT] = 1 - total
        for k in range(last + 1):
            gradient = &self.gradients[latent, self.first_cell[j] + k, 0]
            memset(gradient, 0, self.gradients.shape[2] * sizeof(double))
            if self.kind[j] == NOMINAL:
                for a in range(last):
                    total = cases[a * N_CASES + (IN_NEXT if k == a + 1 else IN_OTHER)]
                    self.chain(latent, j, first + a, total, gradient)
                continue
            # expit(b) - expit(a) = expit(b) expit(-a) (1 - exp(a - b))
            log_p[k] = squeeze = 0
            if 0 < k < last:
                squeeze = 1 / expm1(own[k] - own[k - 1])
                log_p[k] = -log1p(squeeze)
            if k < last:
                log_p[k] += log_expit(own[k])
                total = cases[k * N_CASES + IN_OWN] = expit(-own[k]) + squeeze
                self.chain(latent, j, first + k, total, gradient)
            if k:
                log_p[k] += log_expit(-own[k - 1])
                total = -expit(own[k - 1]) - squeeze
                cases[(k - 1) * N_CASES + IN_NEXT] = total
                self.chain(latent, j, first + k - 1, total, gradient)

    cdef void restart(self) noexcept nogil:
        self.counts[:, :] = 0
        self.normal[:, :, COUNT:] = 0

    cdef void add_curvature(
        self, int latent, int a, int b, double value, double* matrix, int stride
    ) noexcept nogil:
        """Add the information between own coefficients a and b to the parameters'."""
        cdef int r, s, p, q
        cdef double x
        for r in range(self.source.shape[2]):
            for s in range(self.source.shape[2]):
                p, q = self.source[latent, a, r], self.source[latent, b, s]
                x = value * self.factor[latent, a, r] * self.factor[latent, b, s]
                matrix[p * stride + q] += x
                if a != b:
                    matrix[q * stride + p] += x

    cdef void complete(self, double* score, double* matrix, int stride) noexcept nogil:
        """From the counts, add the score and the complete-data information."""
        cdef int latent, j, k, a, b, first, last, cell
        cdef const double* counts
        cdef const double* own
        cdef const double* normal
        cdef double* out
        cdef double total, x, precision, slope
        for latent in range(self.n_classes):
            for j in range(self.n_indicators):
                first, cell = self.first_own[j], self.first_cell[j]
                last, out = self.first_own[j + 1] - first, score + self.first_param[j]
                if self.kind[j] == NORMAL:
                    normal = &self.normal[latent, j, 0]
                    precision, slope = normal[PRECISION], normal[SD_SLOPE]
                    total = normal[SQUARES] - normal[COUNT]
                    self.chain(latent, j, first, precision * normal[SUM], out)
                    self.chain(latent, j, first + 1, slope * total, out)
                    x = normal[COUNT] * precision * precision
                    self.add_curvature(latent, first, first, x, matrix, stride)
                    x = 2 * normal[SUM] * precision * slope
                    self.add_curvature(latent, first, first + 1, x, matrix, stride)
                    x = 2 * normal[SQUARES] * slope * slope - total * normal[SD_BEND]
                    self.add_curvature(latent, first + 1, first + 1, x, matrix, stride)
                    continue
                counts, own = &self.counts[latent, cell], &self.own[latent, first]
                total = 0
                for k in range(last + 1):
                    total += counts[k]
                    for a in range(self.first_param[j + 1] - self.first_param[j]):
                        out[a] += counts[k] * self.gradients[latent, cell + k, a]
                for k in range(last):
                    a = first + k
                    if self.kind[j] == NOMINAL:
                        for b in range(k + 1):
                            x = -total * self.cases[latent, a, IN_OTHER]
                            x *= (k == b) + self.cases[latent, first + b, IN_OTHER]
                            self.add_curvature(latent, a, first + b, x, matrix, stride)
                        continue
                    x = (counts[k] + counts[k + 1]) * expit(own[k]) * expit(-own[k])
                    self.add_curvature(latent, a, a, x, matrix, stride)
                    if k:
                        x = 1 / expm1(own[k] - own[k - 1])
                        x = counts[k] * x * (1 + x)
                        self.add_curvature(latent, a, a, x, matrix, stride)
                        self.add_curvature(latent, a - 1, a - 1, x, matrix, stride)
                        self.add_curvature(latent, a, a - 1, -x, matrix, stride)


cdef inline double peak(Indicators self, int latent, int j) noexcept nogil:
    """A normal indicator's log density at its mean."""
    return -self.normal[latent, j, LOG_SD] - self.log_scale[j] - log(2 * M_PI) / 2


cdef inline void add_normal_score(
    Indicators self, int latent, int j, double value, double* out
) noexcept nogil:
    cdef int own = self.first_own[j]
    cdef const double* normal = &self.normal[latent, j, 0]
    cdef double z = (value - self.own[latent, own]) * normal[PRECISION]
    self.chain(latent, j, own, z * normal[PRECISION], out)
    self.chain(latent, j, own + 1, (z * z - 1) * normal[SD_SLOPE], out)


# Many rows in one class.


cdef wide add_log_density(
    Indicators self, int latent, Py_ssize_t first, int n, double* out
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef const int* cell
    cdef const double* values
    cdef const double* log_p = &self.log_p[latent, 0]
    cdef double mean, precision, constant, z
    for j in range(self.n_indicators):
        cell, values = &self.cell[j, first], &self.values[j, first]
        if self.kind[j] != NORMAL:
            for i in range(n):
                out[i] += log_p[cell[i]]
            continue
        mean = self.own[latent, self.first_own[j]]
        precision, constant = self.normal[latent, j, PRECISION], peak(self, latent, j)
        for i in range(n):
            z = (values[i] - mean) * precision
            out[i] += 0 if isnan(z) else constant - z * z / 2


cdef wide count(
    Indicators self, int latent, Py_ssize_t first, int n, const double* mass
) noexcept nogil:
    """Add rows, of which `mass` is in this class, to its sufficient statistics."""
    cdef Py_ssize_t i, j
    cdef const int* cell
    cdef const double* values
    cdef double* counts = &self.counts[latent, 0]
    cdef double mean, precision
    cdef double known[BLOCK]
    cdef double z[BLOCK]
    cdef double weighted[BLOCK]
    for j in range(self.n_indicators):
        cell, values = &self.cell[j, first], &self.values[j, first]
        if self.kind[j] != NORMAL:
            for i in range(n):
                counts[cell[i]] += mass[i]
            continue
        mean = self.own[latent, self.first_own[j]]
        precision = self.normal[latent, j, PRECISION]
        for i in range(n):
            known[i] = 0 if isnan(values[i]) else mass[i]
            z[i] = 0 if isnan(values[i]) else (values[i] - mean) * precision
            weighted[i] = known[i] * z[i]
        self.normal[latent, j, COUNT] += sum_of(known, n)
        self.normal[latent, j, SUM] += sum_of(weighted, n)
        self.normal[latent, j, SQUARES] += dot(weighted, z, n)


cdef wide add_scores(
    Indicators self, int latent, Py_ssize_t first, int n, const int* place, double* out
) noexcept nogil:
    """Add the rows' scores in one class to `out`: parameter p's to block place[p]."""
    cdef Py_ssize_t i, j, a, r, own
    cdef const double* values
    cdef const double* normal
    cdef double mean, precision, slope, z, category, in_own, in_next, in_other
    cdef double score[BLOCK]
    for j in range(self.n_indicators):
        values, own = &self.values[j, first], self.first_own[j]
        normal, mean = &self.normal[latent, j, 0], self.own[latent, own]
        precision, slope = normal[PRECISION], normal[SD_SLOPE]
        for a in range(own, self.first_own[j + 1]):
            if self.kind[j] != NORMAL:
                category, in_own = a - own, self.cases[latent, a, IN_OWN]
                in_next = self.cases[latent, a, IN_NEXT]
                in_other = self.cases[latent, a, IN_OTHER]
                for i in range(n):
                    z = 0 if isnan(values[i]) else in_other
                    z = in_own if values[i] == category else z
                    score[i] = in_next if values[i] == category + 1 else z
            elif a == own:
                for i in range(n):
                    z = (values[i] - mean) * precision
                    score[i] = 0 if isnan(z) else z * precision
            else:
                for i in range(n):
                    z = (values[i] - mean) * precision
                    score[i] = 0 if isnan(z) else (z * z - 1) * slope
            for r in range(self.source.shape[2]):
                if self.factor[latent, a, r]:
                    add_scaled(
                        out + place[self.source[latent, a, r]] * BLOCK,
                        self.factor[latent, a, r], score, n,
                    )


# One row in many classes, as traits need.


cdef void by_value(Indicators self, double[:, ::1] table) noexcept nogil:
    """Tabulate the log densities by cell and class.

    A normal indicator's first three cells hold the coefficients of 1, y and y^2.
    """
    cdef int latent, j, cell
    cdef double mean, half
    for latent in range(self.n_classes):
        for cell in range(table.shape[0]):
            table[cell, latent] = self.log_p[latent, cell]
        for j in range(self.n_indicators):
            if self.kind[j] == NORMAL:
                cell, mean = self.first_cell[j], self.own[latent, self.first_own[j]]
                half = self.normal[latent, j, PRECISION] ** 2 / 2
                table[cell, latent] = peak(self, latent, j) - half * mean * mean
                table[cell + 1, latent] = 2 * half * mean
                table[cell + 2, latent] = -half


cdef wide add_row_density(
    Indicators self, const double[:, ::1] table, Py_ssize_t row, double* out
) noexcept nogil:
    cdef Py_ssize_t j, c, n = self.n_classes
    cdef const double* terms
    cdef double y
    for j in range(self.n_indicators):
        y = self.values[j, row]
        if isnan(y):
            continue
        if self.kind[j] != NORMAL:
            add_scaled(out, 1, &table[self.cell[j, row], 0], n)
            continue
        terms = &table[self.first_cell[j], 0]
        for c in range(n):
            out[c] += terms[c] + y * (terms[n + c] + y * terms[2 * n + c])


cdef wide count_row(
    Indicators self, Py_ssize_t row, const int* latents, int n, const double* mass
) noexcept nogil:
    """Add a row, with `mass` in each of n classes, to the sufficient statistics."""
    cdef Py_ssize_t j, m, cells = self.counts.shape[1]
    cdef double* out
    cdef double y, z
    for j in range(self.n_indicators):
        y = self.values[j, row]
        if isnan(y):
            continue
        if self.kind[j] != NORMAL:
            out = &self.counts[0, self.cell[j, row]]
            for m in range(n):
                out[latents[m] * cells] += mass[m]
            continue
        for m in range(n):
            out = &self.normal[latents[m], j, 0]
            z = (y - self.own[latents[m], self.first_own[j]]) * out[PRECISION]
            out[COUNT] += mass[m]
            out[SUM] += mass[m] * z
            out[SQUARES] += mass[m] * z * z


cdef wide row_scores(
    Indicators self, Py_ssize_t row, const int* latents, int n, double* out,
    Py_ssize_t stride,
) noexcept nogil:
    """A row's gradient in each of n classes. Three numbers after each are spoilt."""
    cdef Py_ssize_t j, m, a, table = self.gradients.shape[1] * self.gradients.shape[2]
    cdef const double* gradients
    cdef double* first
    for j in range(self.n_indicators):
        gradients = &self.gradients[0, self.cell[j, row], 0]
        first = out + self.first_param[j]
        for a in range(0, self.first_param[j + 1] - self.first_param[j], 4):
            for m in range(n):
                set_scaled4(
                    first + m * stride + a, 1, gradients + latents[m] * table + a
                )
        if self.kind[j] == NORMAL and not isnan(self.values[j, row]):
            for m in range(n):
                add_normal_score(
                    self, latents[m], j, self.values[j, row], first + m * stride
                )
