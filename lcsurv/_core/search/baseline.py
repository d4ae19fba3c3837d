"""Fit the baseline to a fixed theta."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..likelihood.objective import Likelihood, Point
from .newton import Run, maximise

_FIXED = np.empty((0, 0))
_STEPS = 2


def improve_baseline(
    lik: Likelihood, theta: Array, jumps: Array, steps: int = _STEPS
) -> Point:
    """Improve rough `jumps` by EM steps on them alone."""
    point = lik.evaluate(theta, jumps)
    if not lik.problem.plain:
        return maximise(lik, point, maxiter=steps, warm_up=steps, basis=_FIXED).point
    for _ in range(steps):
        point = lik.evaluate(theta, lik.breslow_jumps())
    return point


def cold_start(lik: Likelihood, theta: Array) -> Point:
    """Fit the baseline from jumps that match the observed mean survival.

    When classes lie far apart the likelihood has several maxima in the baseline,
    each giving a stretch of time to another class. This starts near the highest.
    """
    if lik.problem.plain:  # In one call, so that threads seldom wait for each other.
        return lik.evaluate(theta, lik.matched_jumps(theta, _STEPS))
    return improve_baseline(lik, theta, lik.matched_jumps(theta))


def maximise_baseline(lik: Likelihood, theta: Array, jumps: Array | None = None) -> Run:
    """Maximise over the baseline, from `jumps` if they are known to be near."""
    point = cold_start(lik, theta) if jumps is None else lik.evaluate(theta, jumps)
    return maximise(lik, point, basis=_FIXED)
