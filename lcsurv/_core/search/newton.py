"""Damped Newton steps in theta and the baseline together."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from ..arrays import Array
from ..likelihood.objective import Likelihood, Point

Ending = Literal["converged", "runaway", "stalled", "maxiter"]

# Lengths are in Layout.metric. Regular maxima of real cohorts have standard
# errors up to about 30, and solutions at infinity have thousands.
MAX_SE = 100.0
RUNAWAY_LENGTH = 40.0
TOL = 1e-15
MAXITER = 200

_MAX_STEP = 3.0
_MAX_TRIALS = 50
# Far from a maximum, small pivots of the baseline give wild steps.
_PIVOT_FLOOR = 0.02


class Run(NamedTuple):
    """Where an iteration ended, after how many steps, and why."""

    point: Point
    iterations: int
    ending: Ending


class _Quadratic:
    """The local model of the likelihood at the point evaluated last.

    `decrement` is twice the predicted distance below the maximum, or infinite
    where the likelihood is not concave.
    """

    def __init__(
        self, lik: Likelihood, point: Point, basis: Array | None, complete: bool
    ):
        self.lik, self.point, self.basis = lik, point, basis
        self.fixed = not lik.layout.size or (basis is not None and not basis.size)
        self.kernel, self.concave = lik.differentiate(
            point, complete=complete, baseline_only=self.fixed, floor=_PIVOT_FLOOR
        )
        self.score, self.matrix = self.kernel.score, self.kernel.matrix
        self.metric = self.matrix if self.fixed else lik.layout.metric
        if lik.penalty and not self.fixed:
            self.score = self.score - lik.ridge @ point.theta
            self.matrix = self.matrix + lik.ridge
        if basis is not None and not self.fixed:
            self.score = self.score @ basis
            self.matrix = basis.T @ self.matrix @ basis
            self.metric = basis.T @ self.metric @ basis
        self.newton, self.distance = self.solve(0.0)
        self.decrement = math.inf
        if self.distance < math.inf:
            self.decrement = self.score @ self.newton + self.kernel.baseline_gain

    def solve(self, damping: float) -> tuple[Array, float]:
        """A damped step and its length, which is infinite if there is none."""
        if self.fixed:
            return self.score, 0.0
        matrix = self.matrix + damping * self.metric if damping else self.matrix
        _, step, failed = dposv(matrix, self.score)
        if failed:
            return step, math.inf
        return step, math.sqrt(abs(step.dot(self.metric).dot(step)))

    def ascend(self, damping: float, reach: float) -> tuple[Point | None, float]:
        """Raise the damping until a step leads uphill (Levenberg's method)."""
        theta, old, _, value = self.point
        least = max(0.02 * math.sqrt(self.score.dot(self.score)), 1e-12)
        if self.decrement < 1:
            least, damping = max(least, damping), 0.0
        share = 1.0
        for _ in range(_MAX_TRIALS):
            step, length = (
                self.solve(damping) if damping else (self.newton, self.distance)
            )
            if length <= reach:
                jumps = np.empty(len(old))
                if self.basis is not None and not self.fixed:
                    step = self.basis @ step
                self.kernel.move(step, share, old, jumps)
                trial = self.lik.evaluate(theta if self.fixed else theta + step, jumps)
                if trial.value >= value - 1e-13 * abs(value):
                    return trial, damping / 4
                share *= 0.7
            damping = max(3 * damping, least)
        return None, damping


@np.errstate(all="ignore")
def climb(
    lik: Likelihood,
    point: Point,
    *,
    tol: float = TOL,
    maxiter: int = MAXITER,
    warm_up: int = 0,
    basis: Array | None = None,
    impatient: bool = False,
) -> Run:
    """Maximise from `point`, which must be the one evaluated last.

    The first `warm_up` steps use the complete-data information: they are EM steps
    with one Newton step for an M-step. With `basis`, theta moves only within the
    span of its columns. An `impatient` climb ends at the first sign of runaway.
    """
    damping, crawls = 0.0, 0
    negligible = 1e-3 if impatient else 1e-7
    for done in range(maxiter + 1):
        local = _Quadratic(lik, point, basis, complete=done < warm_up)
        size = lik.layout.length(point.theta)
        if done >= warm_up:
            flat = local.distance**2 > MAX_SE**2 * local.decrement
            if flat and local.decrement < negligible:
                return Run(point, done, "runaway")
            if local.decrement < tol and local.distance < 0.05:
                return Run(point, done, "converged")
            if impatient and size > RUNAWAY_LENGTH:
                return Run(point, done, "runaway")
        if done == maxiter:
            break
        reach = max(_MAX_STEP, size / 2)
        trial, damping = local.ascend(damping, reach)
        if trial is None and not local.concave:
            # An EM step always leads uphill, whatever the baseline's curvature.
            point = lik.evaluate(point.theta, point.jumps)
            trial, damping = _Quadratic(lik, point, basis, True).ascend(0.0, reach)
        if trial is not None:
            crawls = crawls + 1 if trial.value - point.value < negligible / 100 else 0
            point = trial
        if trial is None or crawls > 10:
            point = lik.evaluate(point.theta, point.jumps)
            close = local.decrement < 1e-8 and local.distance < 0.05
            return Run(point, done + 1, "converged" if close else "stalled")
    return Run(point, maxiter, "maxiter")
