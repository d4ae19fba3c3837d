"""The score and information of theta, with the baseline eliminated."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.string cimport memcpy

from .derivatives cimport Derivatives, load_block
from .estep cimport EStep
from .missing cimport Missing, add_indicator_rows
from .node_terms cimport NodeTerms, load_nodes
from .nodes cimport NodeStep
from .rough cimport Rough, add_merged, add_rough_grams, merge
from .rows cimport BLOCK, Rows, n_blocks
from .sweep cimport Sweep, add_block, restart
from .vector cimport add_gram, add_products, blocks, pair, partial_sums, total, wide

import numpy as np

# Rows of the factor that gather before each BLAS call.
cdef Py_ssize_t BATCH = 256
# Multiplications between two looks for Ctrl-C: some hundredths of a second.
cdef double UNWATCHED = 2e8


cdef wanted_tiles(Rows rows, int column_pairs, int predictor_pairs, int r):
    """Which tiles of 4 pairs of columns by 3 pairs of predictors theta has a use for.

    Few have one where each column acts on few predictors, as with effects by period.
    """
    cdef Py_ssize_t p, q, a, b
    cdef char[:, ::1] out = np.zeros((column_pairs // 4, predictor_pairs // 3), np.byte)
    for p in range(min(r, rows.n_linear)):
        for q in range(p + 1):
            a = pair(rows.column[p], rows.column[q])
            b = pair(rows.predictor[p], rows.predictor[q])
            out[a // 4, b // 3] = True
    return out


@cython.final
cdef class Information:
    """Differentiates the likelihood at the E-step's point. One per thread.

    With `baseline_only`, theta counts as fixed and has no derivatives.

    Attributes
    ----------
    score, matrix
        Gradient and information of theta, the baseline eliminated.
    baseline_gain
        Twice the rise that a Newton step in the baseline alone predicts.
    """

    def __init__(self, EStep point, bint baseline_only=False):
        rows = self.rows = point.rows
        self.point, self.exact_at = point, -1
        self.r = r = 0 if baseline_only else point.n_params
        self.terms = Derivatives(point, not r)
        self.missing = Missing(self.terms) if r > rows.n_survival else None
        if isinstance(point, NodeStep):
            self.nodes = NodeTerms(self.terms, self.missing)
        self.sweep = Sweep(self.terms, self.missing, r)
        self.score_ = self.score = np.zeros(r)
        self.matrix_ = self.matrix = np.zeros((r, r))
        self.eliminated = np.empty((r + 1, r + 1))
        self.products = blocks(4, BLOCK)
        columns, predictors = rows.n_columns if r else 1, rows.n_predictors
        self.grams = partial_sums(pair(columns, 0), pair(predictors, 0))
        self.sums = partial_sums(columns, predictors)
        self.wanted = wanted_tiles(rows, self.grams.shape[0], self.grams.shape[1], r)
        self.large = r >= 20 and rows.n * rows.n_nodes >= 2000
        self.rough = Rough(self.sweep, self.grams, self.wanted) if self.large else None

    def run(self, bint complete, double floor, bint rough=False):
        """Differentiate, and return how many pivots had to be repaired.

        With `complete` the classes count as observed. At the Breslow jumps that
        gives the multinomial logit and the tie-free weighted partial likelihood.

        A pivot below `floor` times its complete-data value is raised, so that
        steps lead uphill. A `rough` matrix is good for a step, not for inference.
        """
        cdef Py_ssize_t repaired
        with nogil:
            repaired = self.differentiate(complete, floor, rough and self.large)
        return repaired

    @property
    def log_determinant(self):
        """The log determinant of the baseline's information in the log jumps."""
        return -2 * np.log(self.sweep.inverse_root).sum()

    cdef Py_ssize_t differentiate(
        self, bint complete, double floor, bint rough
    ) except -1 nogil:
        cdef Py_ssize_t block, first
        cdef int n
        # The covariance reuses the sweep that confirmed convergence.
        if self.exact_at == self.point.serial and not complete:
            return 0
        self.exact_at = -1
        if self.missing is not None:
            self.missing.total[:, :] = 0
            self.point.indicators.restart()
        self.grams[:, :, :] = 0
        self.sums[:, :, :] = 0
        self.eliminated[:, :] = 0
        restart(self.sweep, floor)
        self.added = self.rows.n_jumps
        self.merged = rough and self.rows.n_channels == 1 and not self.rows.coupled
        if self.merged:
            self.rough.n_merged = 0
            self.rough.score[:] = 0
        for block in range(n_blocks(self.rows.n) - 1, -1, -1):
            first = block * BLOCK
            n = min(<int>BLOCK, self.rows.n - first)
            if self.nodes is not None:
                load_nodes(self.nodes, first, n, complete, rough)
            else:
                load_block(self.terms, first, n, complete)
                if self.missing is not None:
                    add_indicator_rows(self.missing, first, n, complete)
            if self.r:
                add_sums(self, first, n)
            if rough:
                add_rough_grams(self.rough, first, n)
            elif self.r:
                add_grams(self, first, n)
            self.eliminate(first, n)
            self.unwatched += n * (400.0 + self.r * self.r) * self.rows.n_nodes
            if self.unwatched > UNWATCHED:
                self.unwatched = 0
                with gil:
                    PyErr_CheckSignals()
        self.eliminate(0, 0)
        if self.merged:
            add_merged(self.rough, &self.eliminated[0, 0])
        self.assemble()
        if self.missing is not None:
            self.assemble_indicators()
        if not (complete or rough or self.sweep.repaired):
            self.exact_at = self.point.serial
        return self.sweep.repaired

    cdef void eliminate(self, Py_ssize_t first, int n) noexcept nogil:
        """Sweep over n rows (with none, to the end), and add the factor's squares."""
        cdef Py_ssize_t level = self.rows.level[first] if n else 0
        cdef Py_ssize_t solved = self.rows.first_jump[level]
        if self.merged:  # Each block overwrites the last one's rows, still in cache.
            self.sweep.origin = solved
        add_block(self.sweep, first, n)
        if self.merged:
            merge(self.rough, self.added)
            self.added = solved
            return
        solved = self.rows.first_jump[level + 1] if n else 0
        if self.added - solved > (BATCH if n else 0):
            add_gram(
                &self.sweep.factor[solved, 0], self.added - solved, self.r + 1,
                self.sweep.factor.shape[1], &self.eliminated[0, 0],
            )
            self.added = solved

    cdef void assemble(self) noexcept nogil:
        cdef Py_ssize_t p, q, r = self.r, linear = self.rows.n_linear
        cdef double value
        self.baseline_gain = self.eliminated[r, r]
        for p in range(min(r, self.rows.n_survival)):
            if p < linear:
                value = total(
                    &self.sums[self.rows.column[p], self.rows.predictor[p], 0]
                )
            else:
                value = self.sweep.shape_score[p - linear]
            self.score_[p] = value - self.eliminated[r, p]
            for q in range(p + 1):
                if p < linear:
                    value = total(&self.grams[
                        pair(self.rows.column[p], self.rows.column[q]),
                        pair(self.rows.predictor[p], self.rows.predictor[q]),
                        0,
                    ])
                else:
                    value = self.sweep.shape_rows[p - linear, self.sweep.lane[q]]
                if q >= linear:
                    value += self.sweep.shape_rows[q - linear, self.sweep.lane[p]]
                self.matrix_[p, q] = self.matrix_[q, p] = value - self.eliminated[p, q]

    cdef void assemble_indicators(self) noexcept nogil:
        cdef Py_ssize_t p, q, first = self.rows.n_survival, linear = self.rows.n_linear
        cdef Py_ssize_t shapes = first - linear
        cdef double value
        for p in range(first, self.r):
            self.score_[p] = -self.eliminated[self.r, p]
            for q in range(p + 1):
                if linear <= q < first:
                    value = self.sweep.shape_rows[q - linear, self.sweep.lane[p]]
                else:
                    value = -self.missing.total[p - shapes, q - shapes * (q >= first)]
                self.matrix_[p, q] = self.matrix_[q, p] = value - self.eliminated[p, q]
        self.point.indicators.complete(
            &self.score_[first], &self.matrix_[first, first], self.r
        )


cdef wide add_sums(Information self, Py_ssize_t first, int n) noexcept nogil:
    """Weight every column by every predictor's score."""
    cdef Py_ssize_t a, columns = self.rows.n_columns
    cdef double* held = &self.products[0, 0]
    for a in range(columns):
        memcpy(held + a % 4 * BLOCK, &self.rows.design[a, first], n * sizeof(double))
        if a % 4 == 3 or a == columns - 1:
            add_products(
                held, &self.terms.score[0, 0], self.sums.shape[1], BLOCK, n,
                &self.sums[a - a % 4, 0, 0], self.sums.shape[1],
            )


cdef wide add_grams(Information self, Py_ssize_t first, int n) noexcept nogil:
    """Weight every product of two columns by every pair of predictors."""
    cdef Py_ssize_t a, b, i, k, done = 0, columns = self.rows.n_columns
    cdef const double* left
    cdef const double* right
    cdef double* held = &self.products[0, 0]
    cdef double* out
    for a in range(columns):
        left = &self.rows.design[a, first]
        for b in range(a + 1):
            right, out = &self.rows.design[b, first], held + done % 4 * BLOCK
            for i in range(n):
                out[i] = left[i] * right[i]
            if done % 4 == 3 or b == columns - 1:
                for k in range(self.wanted.shape[1]):
                    if self.wanted[done // 4, k]:
                        add_products(
                            held, &self.terms.pairs[3 * k, 0], 3, BLOCK, n,
                            &self.grams[done - done % 4, 3 * k, 0], self.grams.shape[1],
                        )
            done += 1
