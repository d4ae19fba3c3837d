"""Likelihood-ratio intervals, found by following the fitted mode."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linear_sum_assignment

from ..arrays import Array
from ..likelihood.objective import Likelihood, Point
from ..likelihood.problem import Problem
from ..search.baseline import cold_start, settle
from ..search.newton import RUNAWAY_LENGTH, climb
from .fit import Fit

_MAX_STEPS = 100
# Points of the path from which a limit is approached afresh.
_RETRIES = 2
# Accuracy of the signed root of the likelihood ratio at a limit.
_ROOT_TOL = 1e-5


class Limit(NamedTuple):
    """One end of an interval, and how far the path rose above the fit.

    The end is NaN if the constrained maximum could not be found.
    """

    value: float
    excess: float


def matching(reference: Array, posterior: Array, weight: Array) -> Array:
    """For each reference class, the class whose posterior is most like it."""
    return linear_sum_assignment(reference * weight @ posterior.T, maximize=True)[1]


class _Path:
    """Constrained maxima as a contrast grows, in units of the linear predictors."""

    def __init__(self, lik: Likelihood, fit: Fit, contrast: Array):
        layout = lik.layout
        self.lik, self.at = lik, 0.0
        self.last = self.top = lik.evaluate(fit.theta, fit.jumps)
        self.reference = lik.posterior.copy()
        loading = contrast @ layout.unit_basis
        unit, variance = np.linalg.norm(loading), contrast @ fit.joint_cov @ contrast
        self.se = math.sqrt(variance) / unit
        self.basis = layout.unit_basis @ null_space(loading[None])
        self.straight = layout.unit_basis @ loading / unit
        wald = fit.joint_cov @ contrast / variance * unit
        self.tangent = self.straight if fit.flat.size else wald
        self.passed = [(self.top, 0.0, self.tangent)]
        self.drift = np.zeros_like(fit.jumps)  # The log jumps' part of the tangent.

    def root(self, point: Point) -> float:
        return math.sqrt(max(2 * (self.top.value - point.value), 0))

    def _guesses(self, step: float) -> Iterator[Point]:
        theta = self.last.theta + step * self.tangent
        yield settle(self.lik, theta, self.last.jumps * np.exp(step * self.drift))
        # The baseline has several maxima, and a path can cling to a low one.
        for point, at, tangent in self.passed[:_RETRIES]:
            theta = point.theta + (self.at + step - at) * tangent
            yield settle(self.lik, theta, point.jumps)
            yield cold_start(self.lik, theta)

    def visit(self, step: float, z: float) -> Point | Literal["failed", "swapped"]:
        """The maximum a step further. At the limit, other guesses get their chance."""
        lik, found, swapped = self.lik, [], False
        for guess in self._guesses(step):
            point, _, ending = climb(lik, guess, tol=1e-9, basis=self.basis)
            # At a runaway the likelihood has reached its supremum, which will do.
            away = lik.layout.length(point.theta) > RUNAWAY_LENGTH
            settled = ending != "maxiter" and (ending != "stalled" or away)
            if settled and math.isfinite(point.value):
                weight = lik.problem.subject_weight
                order = matching(self.reference, np.nan_to_num(lik.posterior), weight)
                swapped = bool((order != np.arange(len(order))).any())
                found += [point] * (not swapped)
            if not found:
                return "swapped" if swapped else "failed"
            if abs(min(map(self.root, found)) - z) > _ROOT_TOL:
                break
        return max(found, key=lambda point: point.value)

    def advance(self, point: Point, step: float) -> None:
        self.tangent = (point.theta - self.last.theta) / step
        self.drift = np.log(point.jumps / self.last.jumps) / step
        if self.lik.layout.length(self.tangent) > 20:  # A runaway, or another mode.
            self.tangent, self.drift = self.straight, 0 * self.drift
        self.last, self.at = point, self.at + step
        self.passed.append((point, self.at, self.tangent))


@np.errstate(all="ignore")
def profile_limit(shared: tuple[Problem, Fit, float, float], contrast: Array) -> Limit:
    """The largest `contrast @ theta` whose signed root is within z."""
    problem, fit, penalty, z = shared
    path = _Path(Likelihood(problem, fit.layout, penalty), fit, contrast)
    first = step = min(0.5 * z * path.se, 0.5)
    excess, overshot = 0.0, False
    # A point past the limit is never kept as a bracket: reached by a long step, it
    # may belong to a lower mode, and would cut the interval short.
    for _ in range(_MAX_STEPS):
        point = path.visit(step, z)
        if isinstance(point, str):
            step /= 2
            if step > first / 100:
                continue
            # Classes that change places before the likelihood falls leave it open.
            return Limit(math.inf if point == "swapped" else math.nan, excess)
        excess = max(excess, point.value - path.top.value)
        old, new = path.root(path.last), path.root(point)
        if abs(new - z) < _ROOT_TOL or (overshot and step < 1e-6 * first):
            return Limit(float(contrast @ point.theta), excess)
        if overshot := new > z:
            step *= max((z - old) / (new - old), 0.1)
            continue
        path.advance(point, step)
        if path.at > RUNAWAY_LENGTH + fit.layout.length(fit.theta):
            return Limit(math.inf, excess)
        if new > old:
            step *= min(1.5, (z - new) / (new - old))
        else:
            step = max(1.5 * step, first)
    return Limit(math.nan, excess)
