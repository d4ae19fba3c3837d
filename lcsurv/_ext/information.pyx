"""The information matrix, with the baseline eliminated in one backward sweep.

In the levels H the baseline's block is tridiagonal. The sweep carries the
quadratic model of everything later than a level, splits that level into the
one before plus a jump, and maximises over the jump. Pivoting on jumps avoids
the cancellation between the huge neighbouring entries of the tridiagonal.
"""

from libc.math cimport sqrt
from libc.string cimport memcpy

from .derivatives cimport (
    JUMP_COMPLETE,
    JUMP_JUMP,
    JUMP_LEVEL,
    JUMP_SCORE,
    LEVEL_LEVEL,
    LEVEL_SCORE,
    Derivatives,
    pair,
)
from .rows cimport BLOCK, Rows, at_least, at_most, check_shape, n_blocks
from .vector cimport add_gram, add_products, matvec, vexp

import numpy as np

cdef enum:
    # Products of two columns formed before each BLAS call.
    PRODUCTS = 96

ctypedef struct Carry:
    Py_ssize_t level  # of the rows being read; the open jump follows it
    double curve  # in the level, later jumps eliminated
    double gradient  # in the level, nothing eliminated
    double pivot, coupling, jump_gradient, complete, inherited  # of the open jump
    double inverse  # of its size
    Py_ssize_t repaired


cdef class Information:
    """Differentiates the likelihood of `rows`. One per thread.

    With `baseline_only`, theta counts as fixed and has no derivatives.

    Attributes
    ----------
    score, matrix
        Gradient and information of theta, the baseline eliminated.
    baseline_gain
        Twice the rise that a Newton step in the baseline alone predicts.
    factor, inverse_root, carry_over
        The solved equations of the jumps. For a step s in theta, level j moves by
        ``carry_over[j] * (move of level j - 1)
        + inverse_root[j] * (factor[j, -1] - factor[j, :-1] @ s)``.
    """

    cdef Rows rows
    cdef Derivatives terms
    cdef int r
    cdef readonly object score, matrix, factor, inverse_root, carry_over
    cdef readonly double baseline_gain
    cdef double[:, ::1] matrix_, factor_, products, grams, sums, eliminated, by_row
    cdef double[::1] score_, inverse_root_, carry_over_, cross
    cdef Py_ssize_t[:, ::1] runs

    def __init__(self, Rows rows, bint baseline_only=False):
        cdef int p
        self.rows = rows
        self.terms = Derivatives(rows)
        self.r = r = 0 if baseline_only else rows.n_params
        self.score_ = self.score = np.empty(r)
        self.matrix_ = self.matrix = np.empty((r, r))
        self.factor_ = self.factor = np.empty((rows.n_jumps, r + 1))
        self.inverse_root_ = self.inverse_root = np.empty(rows.n_jumps)
        self.carry_over_ = self.carry_over = np.empty(rows.n_jumps)
        self.products = np.empty((PRODUCTS, BLOCK))
        self.grams = np.empty((pair(rows.n_columns, 0), pair(rows.n_predictors, 0)))
        self.sums = np.empty((rows.n_columns, rows.n_predictors))
        self.eliminated = np.empty((r + 1, r + 1))
        self.cross = np.empty(r + 1)
        self.by_row = np.empty((BLOCK, rows.n_columns))
        # Parameters of one predictor on neighbouring columns vectorise together.
        runs = []
        for p in range(r):
            predictor, column = rows.predictor[p], rows.column[p]
            if p and (rows.predictor[p - 1], rows.column[p - 1] + 1) == (
                predictor, column
            ):
                runs[len(runs) - 1][2] += 1
            else:
                runs.append([predictor, column, 1])
        self.runs = np.array(runs, dtype=np.intp).reshape(len(runs), 3)

    def run(
        self, const double[::1] jumps, const double[::1] levels,
        const double[:, :, ::1] state, bint complete, double floor,
    ):
        """Differentiate at the point that the E-step left in `levels` and `state`.

        With `complete` the classes count as observed. At the Breslow jumps that
        gives the multinomial logit and the tie-free weighted partial likelihood.

        A pivot below `floor` times its complete-data value is raised, so that
        steps lead uphill. Returns how many were.
        """
        cdef Rows rows = self.rows
        cdef Carry carry = Carry(rows.n_jumps, 0, 0, 0, 0, 0, 0, 0, 0, 0)
        cdef Py_ssize_t block, first, added = rows.n_jumps
        cdef int n
        rows.check_point(jumps, levels, state)
        with nogil:
            self.grams[:, :] = 0
            self.sums[:, :] = 0
            self.eliminated[:, :] = 0
            self.cross[:] = 0
            for block in range(n_blocks(rows.n) - 1, -1, -1):
                first = block * BLOCK
                n = min(<int>BLOCK, rows.n - first)
                self.terms.load(
                    first, n, &jumps[0], &levels[0], &state[0, 0, 0], complete
                )
                self.terms.level_terms()
                if rows.grouped:
                    self.terms.jump_terms(first, &jumps[0])
                if self.r:
                    self.terms.predictor_terms()
                    self.add_grams(first, n)
                self.sweep(&carry, first, n, &jumps[0], floor)
                if added - carry.level > BLOCK:
                    self.add_eliminated(carry.level + 1, added)
                    added = carry.level + 1
            while carry.level >= 0:
                self.descend(&carry, &jumps[0], floor)
            self.add_eliminated(0, added)
            self.assemble()
        return carry.repaired

    cdef void add_eliminated(self, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        if end > first:
            add_gram(
                &self.factor_[first, 0], end - first, self.r + 1,
                &self.eliminated[0, 0],
            )

    cdef void add_grams(self, Py_ssize_t first, int n) noexcept nogil:
        """Weight every product of two columns by every pair of predictors."""
        cdef Py_ssize_t a, b, i, done = 0
        cdef int held = 0, columns = self.rows.n_columns
        cdef const double* left
        cdef const double* right
        cdef double* out
        add_products(
            &self.rows.design[0, first], columns, self.rows.n,
            &self.terms.score[0, 0], self.rows.n_predictors, BLOCK, n,
            &self.sums[0, 0],
        )
        for a in range(columns):
            left = &self.rows.design[a, first]
            for i in range(n):
                self.by_row[i, a] = left[i]
            for b in range(a + 1):
                right, out = &self.rows.design[b, first], &self.products[held, 0]
                for i in range(n):
                    out[i] = left[i] * right[i]
                held += 1
                if held == PRODUCTS or b == columns - 1:
                    add_products(
                        &self.products[0, 0], held, BLOCK, &self.terms.pairs[0, 0],
                        self.grams.shape[1], BLOCK, n, &self.grams[done, 0],
                    )
                    done += held
                    held = 0

    cdef void sweep(
        self, Carry* carry, Py_ssize_t first, int n, const double* jumps, double floor
    ) noexcept nogil:
        cdef Py_ssize_t i, r = self.r
        cdef double* cross = &self.cross[0]
        cdef double* row
        for i in range(n - 1, -1, -1):
            while carry.level > self.rows.level[first + i]:
                self.descend(carry, jumps, floor)
            self.scatter(cross, &self.terms.with_level[0, 0], i)
            cross[r] += self.terms.scalars[LEVEL_SCORE, i]
            carry.gradient += self.terms.scalars[LEVEL_SCORE, i]
            carry.curve += self.terms.scalars[LEVEL_LEVEL, i]
            if self.rows.grouped and self.rows.event[first + i]:
                row = &self.factor_[carry.level, 0]
                self.scatter(row, &self.terms.with_jump[0, 0], i)
                row[r] += self.terms.scalars[JUMP_SCORE, i]
                carry.jump_gradient += self.terms.scalars[JUMP_SCORE, i]
                carry.pivot += self.terms.scalars[JUMP_JUMP, i]
                carry.coupling += self.terms.scalars[JUMP_LEVEL, i]
                carry.complete += self.terms.scalars[JUMP_COMPLETE, i]

    cdef inline void scatter(
        self, double* out, const double* by_predictor, Py_ssize_t i
    ) noexcept nogil:
        """The chain rule, from one row's predictors to theta."""
        cdef Py_ssize_t run, p, length
        cdef double factor
        cdef const double* x
        for run in range(self.runs.shape[0]):
            factor = by_predictor[self.runs[run, 0] * BLOCK + i]
            x, length = &self.by_row[i, self.runs[run, 1]], self.runs[run, 2]
            for p in range(length):
                out[p] += factor * x[p]
            out += length

    cdef inline void descend(
        self, Carry* carry, const double* jumps, double floor
    ) noexcept nogil:
        """Eliminate the open jump, then open the one before it."""
        cdef Py_ssize_t p, j = carry.level, r = self.r
        cdef double pivot, excess, ratio, inverse_root, inverse
        cdef double* cross = &self.cross[0]
        cdef double* row
        if j < self.rows.n_jumps:
            # The gradient term makes this Newton's method in the log jumps.
            pivot = carry.pivot - carry.jump_gradient * carry.inverse
            if not pivot > floor * carry.complete:
                # Forget the later levels' negative curvature, or it would compound.
                excess = at_most(carry.inherited, 0)
                carry.curve -= excess
                carry.coupling -= excess
                pivot = at_least(pivot - excess, at_least(carry.complete, 1e-300))
                carry.repaired += 1
            inverse = 1 / pivot
            ratio, inverse_root = carry.coupling * inverse, sqrt(inverse)
            self.inverse_root_[j], self.carry_over_[j] = inverse_root, 1 - ratio
            carry.curve -= ratio * carry.coupling
            row = &self.factor_[j, 0]
            for p in range(r + 1):
                cross[p] -= ratio * row[p]
                row[p] *= inverse_root
        carry.level = j = j - 1
        if j >= 0:
            carry.inverse = inverse = 1 / jumps[j]
            ratio = self.rows.deaths[j] * inverse
            row = &self.factor_[j, 0]
            memcpy(row, cross, r * sizeof(double))
            row[r] = cross[r] + ratio
            carry.jump_gradient = carry.gradient + ratio
            carry.complete = ratio * inverse
            carry.pivot = carry.curve + carry.complete
            carry.inherited = carry.coupling = carry.curve

    cdef void assemble(self) noexcept nogil:
        cdef Py_ssize_t p, q, r = self.r
        self.baseline_gain = self.eliminated[r, r]
        if not r:
            return
        cdef const int* column = &self.rows.column[0]
        cdef const int* predictor = &self.rows.predictor[0]
        for p in range(r):
            self.score_[p] = self.sums[column[p], predictor[p]] - self.eliminated[r, p]
            for q in range(p + 1):
                self.matrix_[p, q] = self.matrix_[q, p] = self.grams[
                    pair(column[p], column[q]), pair(predictor[p], predictor[q])
                ] - self.eliminated[p, q]

    def move(
        self, const double[::1] step, double share, const double[::1] jumps,
        double[::1] out,
    ):
        """Fill `out` with the jumps that go with `step` in theta.

        They also take `share` of their own Newton step. Both moves multiply, so
        jumps stay positive; the second is exact for a one-class model.
        """
        cdef Py_ssize_t block, first, i, j
        cdef int n
        cdef double follow = 0, own = 0, change, inverse
        cdef double scale[BLOCK]
        cdef const double* direction = NULL
        check_shape("step", (step.shape[0],), (self.r,))
        check_shape("jumps", (jumps.shape[0],), (self.rows.n_jumps,))
        check_shape("out", (out.shape[0],), (self.rows.n_jumps,))
        if self.r:
            direction = &step[0]
        with nogil:
            for block in range(n_blocks(self.rows.n_jumps)):
                first = block * BLOCK
                n = min(<int>BLOCK, self.rows.n_jumps - first)
                matvec(&self.factor_[first, 0], n, self.r, self.r + 1, direction, scale)
                for i in range(n):
                    j = first + i
                    inverse = 1 / jumps[j]
                    change = (
                        (self.carry_over_[j] - 1) * follow
                        - self.inverse_root_[j] * scale[i]
                    )
                    follow += change
                    scale[i] = at_least(at_most(change * inverse, 30), -30)
                    change = (
                        (self.carry_over_[j] - 1) * own
                        + self.inverse_root_[j] * self.factor_[j, self.r]
                    )
                    own += change
                    change *= share * inverse
                    out[j] = jumps[j] * (
                        1 + change if change > -0.5 else -0.25 / change
                    )
                vexp(scale, n)
                for i in range(n):
                    out[first + i] *= scale[i]

    def level_slopes(self):
        """Turn `factor` into the derivatives of the levels in theta, in place."""
        cdef Py_ssize_t j, p
        with nogil:
            for j in range(self.rows.n_jumps):
                for p in range(self.r):
                    self.factor_[j, p] *= -self.inverse_root_[j]
                    if j:
                        self.factor_[j, p] += (
                            self.carry_over_[j] * self.factor_[j - 1, p]
                        )
        return self.factor[:, :self.r]
