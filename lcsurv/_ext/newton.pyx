"""Damped Newton steps in theta and the baseline together, without the GIL."""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from .information cimport Information
from .response cimport follow, follow_work
from .vector cimport at_least, check_shape, dot, project, solve_positive

import numpy as np

ENDINGS = ("converged", "diverged", "stalled", "maxiter", "near")
cdef enum:
    CONVERGED, DIVERGED, STALLED, MAXITER, NEAR

cdef double MAX_STEP = 3
cdef int MAX_TRIALS = 50
# Far from a maximum, small pivots of the baseline give wild steps.
cdef double PIVOT_FLOOR = 0.02
# Until the decrement is this small, a rough information matrix will do.
cdef double ROUGH_DECREMENT = 0.05
# A smaller decrement than this must not rest on one.
cdef double ROUGHLY_FLAT = 1e-3

ctypedef struct Rules:
    double tol, max_se, divergent_length, near
    int maxiter, warm_up
    bint impatient


cdef double form(const double* matrix, const double* x, int size) noexcept nogil:
    cdef Py_ssize_t p
    cdef double total = 0
    for p in range(size):
        total += x[p] * dot(matrix + p * size, x, size)
    return total


cdef double length_in(const double* metric, const double* x, int size) noexcept nogil:
    return sqrt(fabs(form(metric, x, size)))


@cython.final
cdef class NewtonRaphson:
    """One ascent from the point that the E-step evaluated last.

    Lengths are in `metric`, and the penalty is half of the form `ridge`. With
    `basis`, theta moves only in the span of its columns. If `kernel` is for the
    baseline only, theta does not move.

    Attributes
    ----------
    theta, jumps, llf, value
        The point reached; `value` is penalised.
    """

    cdef Information kernel
    cdef readonly double llf, value
    cdef int size, rank
    cdef const double[:, ::1] metric, ridge, basis
    # Rows 0 and 1 take turns as the current point and the trial.
    cdef double[:, ::1] thetas, jump_rows
    cdef int current
    # The local quadratic model, in the basis.
    cdef double[::1] score, matrix, local_metric, newton, step, scratch, work
    cdef double distance, decrement
    cdef bint concave

    def __init__(
        self, Information kernel, theta, jumps, double llf, double value,
        metric, ridge=None, basis=None,
    ):
        cdef int size = kernel.point.n_params
        self.kernel, self.llf, self.value = kernel, llf, value
        self.size, self.rank = size, kernel.r
        check_shape("theta", theta.shape, (size,))
        check_shape("jumps", jumps.shape, (kernel.rows.n_jumps,))
        check_shape("metric", metric.shape, (size, size))
        if ridge is not None:
            check_shape("ridge", ridge.shape, (size, size))
        if basis is not None and self.rank:
            self.rank = basis.shape[1]
            check_shape("basis", basis.shape, (size, max(min(self.rank, size), 1)))
        self.metric, self.ridge = metric, ridge if size else None
        self.basis = basis if self.rank else None
        thetas, jump_rows = np.zeros((2, size + 1)), np.empty((2, len(jumps)))
        thetas[:, :size], jump_rows[0] = theta, jumps
        self.thetas, self.jump_rows = thetas, jump_rows
        self.score, self.newton, self.step = np.zeros((3, size + 1))
        self.matrix, self.local_metric, self.scratch = np.empty((3, size * size + 1))
        self.work = np.empty(max(follow_work(kernel), size * size))
        if self.rank:
            self.reduce(&self.metric[0, 0], &self.local_metric[0])

    @property
    def theta(self):
        return self.thetas.base[self.current, : self.size].copy()

    @property
    def jumps(self):
        return self.jump_rows.base[self.current].copy()

    def run(
        self, *, double tol, int maxiter, bint impatient, double max_se,
        double divergent_length, int warm_up=0, const double[::1] known=np.empty(0),
        double near=0,
    ):
        """Return the number of steps, and the ending.

        The first `warm_up` steps use the complete-data information. An `impatient`
        run ends at the first sign of divergence. A step to within `near` below one
        of the `known` values ends the run too, for the caller to judge.
        """
        cdef Rules rules = Rules(
            tol, max_se, divergent_length, near, maxiter, warm_up, impatient
        )
        cdef int done = 0, ending
        with nogil:
            ending = self.loop(rules, known, &done)
        return done, ENDINGS[ending]

    cdef int loop(
        self, Rules rules, const double[::1] known, int* done
    ) except -1 nogil:
        cdef double damping = 0, size = 0, reach, before
        cdef double negligible = 1e-3 if rules.impatient else 1e-7
        cdef int crawls = 0
        cdef Py_ssize_t k
        cdef bint rose, flat, rough, far = rules.warm_up > 0 or rules.tol > ROUGHLY_FLAT
        while True:
            rough = self.kernel.large and far and size < rules.divergent_length
            self.expand(done[0] < rules.warm_up, rough)
            if rough and self.decrement < ROUGHLY_FLAT:
                self.expand(done[0] < rules.warm_up, False)
            far = self.decrement > ROUGH_DECREMENT
            if self.size:
                size = length_in(
                    &self.metric[0, 0], &self.thetas[self.current, 0], self.size
                )
            if done[0] >= rules.warm_up:
                flat = self.distance ** 2 > rules.max_se ** 2 * self.decrement
                if flat and self.decrement < negligible:
                    return DIVERGED
                if self.decrement < rules.tol and self.distance < 0.05:
                    return CONVERGED
                if rules.impatient and size > rules.divergent_length:
                    return DIVERGED
            if done[0] == rules.maxiter:
                return MAXITER
            done[0] += 1
            before, reach = self.value, at_least(size / 2, MAX_STEP)
            rose = self.ascend(&damping, reach)
            if not rose and not self.concave:
                # An EM step always leads uphill, whatever the baseline's curvature.
                self.evaluate(self.current)
                self.expand(True, False)
                damping = 0
                rose = self.ascend(&damping, reach)
                self.decrement = INFINITY
            crawls = crawls + 1 if self.value - before < negligible / 100 else 0
            if not rose or crawls > 10:
                self.evaluate(self.current)
                flat = self.decrement < 1e-8 and self.distance < 0.05
                return CONVERGED if flat else STALLED
            if done[0] >= rules.warm_up:
                for k in range(known.shape[0]):
                    if -1e-4 < known[k] - self.value < rules.near:
                        return NEAR

    cdef double evaluate(self, int row) noexcept nogil:
        return self.kernel.point.evaluate(
            &self.thetas[row, 0], &self.jump_rows[row, 0], NULL
        )

    cdef void reduce(self, const double* matrix, double* out) noexcept nogil:
        if self.basis is None:
            memcpy(out, matrix, self.size * self.size * sizeof(double))
        else:
            project(matrix, &self.basis[0, 0], self.size, self.rank, &self.work[0], out)

    cdef int expand(self, bint complete, bint rough) except -1 nogil:
        """Build the local model. `decrement` is twice the predicted distance below
        the maximum, or infinite where the likelihood is not concave."""
        cdef Py_ssize_t p, q, size = self.size
        cdef double score
        complete = complete or self.kernel.point.frozen is not None
        self.concave = not self.kernel.differentiate(complete, PIVOT_FLOOR, rough)
        self.distance, self.decrement = 0, self.kernel.baseline_gain
        if not self.rank:
            return 0
        memcpy(
            &self.scratch[0], &self.kernel.matrix_[0, 0], size * size * sizeof(double)
        )
        self.score[:] = 0
        for p in range(size):
            score = self.kernel.score_[p]
            if self.ridge is not None:
                for q in range(size):
                    score -= self.ridge[p, q] * self.thetas[self.current, q]
                    self.scratch[p * size + q] += self.ridge[p, q]
            if self.basis is None:
                self.score[p] = score
            else:
                for q in range(self.rank):
                    self.score[q] += score * self.basis[p, q]
        self.reduce(&self.scratch[0], &self.matrix[0])
        self.distance = self.solve(0, &self.newton[0])
        if self.distance < INFINITY:
            self.decrement += dot(&self.score[0], &self.newton[0], self.rank)
        else:
            self.decrement = INFINITY
        return 0

    cdef double solve(self, double damping, double* step) noexcept nogil:
        """Find a damped step, and return its length: infinite if there is none."""
        cdef Py_ssize_t p
        if not self.rank:
            return 0
        for p in range(self.rank * self.rank):
            self.scratch[p] = self.matrix[p] + damping * self.local_metric[p]
        memcpy(step, &self.score[0], self.rank * sizeof(double))
        if not solve_positive(&self.scratch[0], step, self.rank):
            return INFINITY
        return length_in(&self.local_metric[0], step, self.rank)

    cdef bint attempt(self, const double* step, double share) noexcept nogil:
        """Take the step if it does not lead downhill."""
        cdef Py_ssize_t p
        cdef int trial = 1 - self.current
        cdef double* theta = &self.thetas[trial, 0]
        cdef double llf, value
        for p in range(self.size):
            theta[p] = step[p] if self.rank else 0
            if self.basis is not None:
                theta[p] = dot(&self.basis[p, 0], step, self.rank)
        follow(
            self.kernel, theta, share, &self.jump_rows[self.current, 0],
            &self.work[0], &self.jump_rows[trial, 0],
        )
        for p in range(self.size):
            theta[p] += self.thetas[self.current, p]
        value = llf = self.evaluate(trial)
        if self.ridge is not None:
            value -= form(&self.ridge[0, 0], theta, self.size) / 2
        if not INFINITY > value >= self.value - 1e-13 * fabs(self.value):
            return False
        self.current, self.llf, self.value = trial, llf, value
        return True

    cdef bint ascend(self, double* damping, double reach) noexcept nogil:
        """Raise the damping until a step leads uphill (Levenberg's method)."""
        cdef double share = 1, length
        cdef double* step
        cdef double least = at_least(
            0.02 * sqrt(dot(&self.score[0], &self.score[0], self.rank)), 1e-12
        )
        if self.decrement < 1:
            least, damping[0] = at_least(damping[0], least), 0
        for _ in range(MAX_TRIALS):
            step, length = &self.newton[0], self.distance
            if damping[0]:
                step = &self.step[0]
                length = self.solve(damping[0], step)
            if length <= reach:
                if self.attempt(step, share):
                    damping[0] /= 4
                    return True
                share *= 0.7
            damping[0] = at_least(3 * damping[0], least)
        return False
