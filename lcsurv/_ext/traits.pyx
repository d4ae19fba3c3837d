"""Sum each row's likelihood over the cells of a latent grid.

A cell is a pair (a, b), at position ``a * len(inner) + b``. Row i gives it the weight
``outer[a, i] * inner[b, i]``, times the probability there of each of its categories.
"""

cimport cython
from libc.math cimport log

from .vector cimport add_scaled, at_least, check_shape, dot, set_scaled, wide

import numpy as np

# So many probabilities of at least MIN_PROBABILITY can be multiplied without underflow.
cdef Py_ssize_t RUN = 16
MIN_PROBABILITY = 1e-10
cdef double NEGLIGIBLE = 1e-60


@cython.final
cdef class Cells:
    """The sums over a latent grid's cells, for every row. One per thread.

    Parameters
    ----------
    codes : (rows, indicators) array
        Categories, numbered through all indicators. The last stands for missing.
    weight : (rows,) array
    n_categories, n_outer, n_inner : int

    Attributes
    ----------
    evidence : (outer, rows) array
        The sum over b, without `outer`, and divided by exp(`log_scale`).
    total, log_scale : (rows,) arrays
        The likelihood is ``total * exp(log_scale)``.
    inner_posterior : (inner, rows) array
    counts : (categories, cells) array
        The expected weight of the rows.
    """

    cdef const int[:, ::1] codes
    cdef const double[::1] weight
    cdef readonly object evidence, total, log_scale, inner_posterior, counts
    cdef double[:, ::1] evidence_, inner_posterior_, counts_
    cdef double[::1] total_, log_scale_, cell, other, margin
    cdef const double[:, ::1] table
    cdef const double[:, :] outer, inner

    def __init__(self, codes, weight, int n_categories, int n_outer, int n_inner):
        n = len(codes)
        check_shape("weight", weight.shape, (n,))
        if min(n_outer, n_inner) < 1 or codes.min() < 0 or codes.max() >= n_categories:
            raise ValueError("There are no cells, or a code is not a category.")
        self.codes, self.weight, self.table = codes, weight, None
        self.evidence_ = self.evidence = np.empty((n_outer, n))
        self.inner_posterior_ = self.inner_posterior = np.ones((n_inner, n))
        self.total_ = self.total = np.empty(n)
        self.log_scale_ = self.log_scale = np.empty(n)
        self.counts_ = self.counts = np.empty((n_categories, n_outer * n_inner))
        self.cell, self.other = np.empty((2, n_outer * n_inner))
        self.margin = np.empty(2 * n_inner)

    def run(self, table, outer, inner):
        """Fill the attributes. `table` has the probabilities, by category and cell."""
        cdef Py_ssize_t i
        check_shape("table", table.shape, self.counts.shape)
        check_shape("outer", outer.shape, self.evidence.shape)
        check_shape("inner", inner.shape, self.inner_posterior.shape)
        self.table, self.outer, self.inner = table, outer, inner
        with nogil:
            self.counts_[:, :] = 0
            for i in range(self.codes.shape[0]):
                multiply(self, i)
                normalise(self, i)
                count(self, i)

    def scores(
        self, const double[:, ::1] slopes, const double[:, ::1] basis,
        const int[::1] first_link, const int[:, ::1] position, int size,
    ):
        """Each row's gradient in `size` parameters, at the last run.

        A category has the links from `first_link`. Through link k, the derivative of
        its log probability in parameter position[k, f] is slopes[k] * basis[f].
        """
        cdef Py_ssize_t i, j, k, code, cells = self.cell.shape[0]
        cdef double[:, ::1] out = np.zeros((self.codes.shape[0], size))
        first, places = np.asarray(first_link), np.asarray(position)
        check_shape("slopes", np.shape(slopes), (len(places), cells))
        check_shape("basis", np.shape(basis), (places.shape[1], cells))
        check_shape("first_link", first.shape, (len(self.counts) + 1,))
        if self.table is None or not (
            0 <= first.min() <= first.max() <= len(places)
            and 0 <= places.min() <= places.max() < size
        ):
            raise ValueError("There was no run, or a link or parameter is missing.")
        with nogil:
            for i in range(self.codes.shape[0]):
                multiply(self, i)
                normalise(self, i)
                for j in range(self.codes.shape[1]):
                    code = self.codes[i, j]
                    for k in range(first_link[code], first_link[code + 1]):
                        add_moments(
                            self, &slopes[k, 0], &basis[0, 0], basis.shape[0],
                            &position[k, 0], &out[i, 0],
                        )
        return np.asarray(out)


cdef wide multiply(Cells self, Py_ssize_t i) noexcept nogil:
    """Set `cell` to the probability of row i's categories, up to its scale."""
    cdef Py_ssize_t j, c, cells = self.cell.shape[0], width = self.codes.shape[1]
    cdef double* cell = &self.cell[0]
    cdef const double* first
    cdef const double* second
    cdef double factor
    self.log_scale_[i] = 0
    first = &self.table[self.codes[i, 0], 0]
    for c in range(cells):
        cell[c] = first[c] if width % 2 else 1
    for j in range(width % 2, width, 2):  # Two at a time halves the stores.
        first = &self.table[self.codes[i, j], 0]
        second = &self.table[self.codes[i, j + 1], 0]
        for c in range(cells):
            cell[c] *= first[c] * second[c]
        if j % RUN >= RUN - 2:
            factor = 0
            for c in range(cells):
                factor += cell[c]
            self.log_scale_[i] += log(factor)
            factor = 1 / factor
            for c in range(cells):
                cell[c] = at_least(cell[c] * factor, NEGLIGIBLE)


cdef wide normalise(Cells self, Py_ssize_t i) noexcept nogil:
    """Sum over the cells, and leave row i's posterior in `other`."""
    cdef Py_ssize_t a, b, n_outer = self.outer.shape[0], n_inner = self.inner.shape[0]
    cdef double* cell = &self.cell[0]
    cdef double* posterior = &self.other[0]
    cdef double* prior = &self.margin[0]
    cdef double* margin = prior + n_inner
    cdef double total = 0, value
    for b in range(n_inner):
        prior[b], margin[b] = self.inner[b, i], 0
    if n_inner == 1:
        for a in range(n_outer):
            self.evidence_[a, i] = value = cell[a] * prior[0]
            cell[a] = value * self.outer[a, i]
            total += cell[a]
        self.total_[i] = total
        set_scaled(posterior, 1 / total, cell, n_outer)
        return
    for a in range(n_outer):
        self.evidence_[a, i] = value = dot(cell + a * n_inner, prior, n_inner)
        total += value * self.outer[a, i]
    self.total_[i] = total
    for a in range(n_outer):
        value = self.outer[a, i] / total
        for b in range(n_inner):
            posterior[a * n_inner + b] = value * prior[b] * cell[a * n_inner + b]
        add_scaled(margin, 1, posterior + a * n_inner, n_inner)
    for b in range(n_inner):
        self.inner_posterior_[b, i] = margin[b]


cdef wide count(Cells self, Py_ssize_t i) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(self.codes.shape[1]):
        add_scaled(
            &self.counts_[self.codes[i, j], 0], self.weight[i], &self.other[0],
            self.other.shape[0],
        )


cdef wide add_moments(
    Cells self, const double* slope, const double* basis, Py_ssize_t n_basis,
    const int* position, double* out,
) noexcept nogil:
    cdef Py_ssize_t c, f, cells = self.cell.shape[0]
    cdef double* product = &self.cell[0]
    cdef const double* posterior = &self.other[0]
    for c in range(cells):
        product[c] = posterior[c] * slope[c]
    for f in range(n_basis):
        out[position[f]] += dot(product, basis + f * cells, cells)
