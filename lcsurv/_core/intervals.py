"""Likelihood-ratio intervals, found by following the fitted mode."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linear_sum_assignment

from .baseline import settle
from .fit import Fit
from .likelihood import Likelihood, Point
from .newton import RUNAWAY_LENGTH, climb
from .problem import Problem
from .sample import Array

_MAX_STEPS = 100
# Accuracy of the signed root of the likelihood ratio at a limit.
_ROOT_TOL = 1e-5


class Limit(NamedTuple):
    """One end of an interval, and how far the path rose above the fit."""

    value: float
    excess: float


def matching(reference: Array, posterior: Array, weight: Array) -> Array:
    """For each reference class, the class whose posterior is most like it."""
    return linear_sum_assignment(reference * weight @ posterior.T, maximize=True)[1]


@np.errstate(all="ignore")
def profile_limit(shared: tuple[Problem, Fit, float, float], contrast: Array) -> Limit:
    """The largest `contrast @ theta` whose signed root is within z."""
    problem, fit, penalty, z = shared
    layout, lik = fit.layout, Likelihood(problem, fit.layout, penalty)
    inside = top = lik.evaluate(fit.theta, fit.jumps)
    reference, weight = lik.posterior.copy(), problem.subject_weight
    # Distances are in units of the linear predictors.
    loading = contrast @ layout.unit_basis
    unit = np.linalg.norm(loading)
    basis = layout.unit_basis @ null_space(loading[None])
    tangent = fit.joint_cov @ contrast / (contrast @ fit.joint_cov @ contrast) * unit
    if fit.flat.size:
        tangent = layout.unit_basis @ loading / unit
    first = step = min(
        0.5 * z * math.sqrt(contrast @ fit.joint_cov @ contrast) / unit, 0.5
    )

    def visit(step: float) -> Point | None:
        """The constrained maximum a step further, unless it is another mode."""
        point = settle(lik, inside.theta + step * tangent, inside.jumps)
        point = climb(lik, point, tol=1e-9, maxiter=60, basis=basis).point
        order = matching(reference, np.nan_to_num(lik.posterior), weight)
        kept = (order == np.arange(len(order))).all() and math.isfinite(point.value)
        return point if kept else None

    at, root, excess = 0.0, 0.0, 0.0
    beyond, beyond_root = math.inf, math.nan
    for _ in range(_MAX_STEPS):
        point = visit(step)
        if point is None:
            step /= 2
            if step < first / 100:
                break  # The classes change places before the likelihood falls.
            continue
        excess = max(excess, point.value - top.value)
        new_root = math.sqrt(max(2 * (top.value - point.value), 0))
        if abs(new_root - z) < _ROOT_TOL or beyond - at < 1e-6 * first:
            return Limit(float(contrast @ point.theta), excess)
        if new_root > z:
            beyond, beyond_root = at + step, new_root
        else:
            slope = (new_root - root) / step
            tangent = (point.theta - inside.theta) / step
            if layout.length(tangent) > 20:  # Another coefficient is running away.
                tangent = layout.unit_basis @ loading / unit
            inside, at, root = point, at + step, new_root
        if beyond < math.inf:
            step = (beyond - at) * min(
                max((z - root) / (beyond_root - root), 0.01), 0.999
            )
        elif at > RUNAWAY_LENGTH + layout.length(fit.theta):
            break
        else:
            step = min(1.5 * step, 1.01 * (z - root) / slope if slope > 0 else math.inf)
    if beyond < math.inf:
        return Limit(contrast @ fit.theta + beyond * unit, excess)
    return Limit(math.inf, excess)
