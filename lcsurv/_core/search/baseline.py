"""Fit the baseline to a fixed theta."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..likelihood.objective import Likelihood, Point
from .newton import Run, climb

_BINS = 50


def settle(lik: Likelihood, theta: Array, jumps: Array, steps: int = 2) -> Point:
    """Improve rough `jumps` by EM steps on them alone."""
    point = lik.evaluate(theta, jumps)
    if not lik.problem.plain:
        none = np.empty((len(theta), 0))
        return climb(lik, point, maxiter=steps, warm_up=steps, basis=none).point
    for _ in range(steps):
        point = lik.evaluate(theta, lik.breslow(lik.posterior))
    return point


@np.errstate(all="ignore")
def cold_start(lik: Likelihood, theta: Array) -> Point:
    """Settle from jumps under which mean survival is about the observed one.

    When classes lie far apart the likelihood has several maxima in the baseline,
    each giving a stretch of time to another class. This starts near the highest.
    """
    null = lik.problem.null_jumps
    lik.evaluate(theta, null)
    eta = np.log(lik.risk).ravel()
    mass = (lik.prior * lik.problem.subject_weight).ravel()
    low, high = eta.min(), eta.max()
    width = max(high - low, 1) / _BINS
    mass = np.bincount(((eta - low) / width + 0.5).astype(int), mass) / mass.sum()
    log_level = np.linspace(-high - 6, -low + 3, _BINS)
    hazard = np.exp(log_level[:, None] + low + width * np.arange(len(mass)))
    dead = -np.expm1(-hazard) @ mass
    log_cumhaz = np.log(-np.log1p(-np.clip(dead, 1e-300, 1 - 1e-12)))
    observed = np.cumsum(null)
    levels = observed * np.exp(
        np.interp(np.log(observed), log_cumhaz, log_level - log_cumhaz)
    )
    return settle(lik, theta, np.maximum(np.diff(levels, prepend=0), 1e-12 * levels))


@np.errstate(all="ignore")
def profile(lik: Likelihood, theta: Array, jumps: Array | None = None) -> Run:
    """Maximise over the baseline, from `jumps` if they are known to be near."""
    point = cold_start(lik, theta) if jumps is None else lik.evaluate(theta, jumps)
    return climb(lik, point, basis=np.empty((len(theta), 0)))
