"""Fit the baseline to a fixed theta."""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp

from .likelihood import Likelihood, Point
from .newton import Run, climb
from .sample import Array


def settle(lik: Likelihood, theta: Array, jumps: Array, steps: int = 2) -> Point:
    """Improve rough `jumps` by EM steps on them alone."""
    point = lik.evaluate(theta, jumps)
    if not lik.problem.plain:
        none = np.empty((len(theta), 0))
        return climb(lik, point, maxiter=steps, warm_up=steps, basis=none).point
    for _ in range(steps):
        point = lik.evaluate(theta, lik.breslow(lik.posterior))
    return point


def _matching_jumps(lik: Likelihood, theta: Array) -> Array:
    """Jumps under which the subjects' mean survival is about the observed one.

    When classes lie far apart the likelihood has several maxima in the baseline,
    each giving a stretch of time to another class. This starts near the highest.
    """
    null = lik.null_jumps()
    lik.evaluate(theta, null)
    rows = np.flatnonzero(lik.problem.weight > 0)
    rows = rows[:: len(rows) // 500 + 1]
    mass = (lik.prior[:, rows] * lik.problem.weight[rows]).ravel()
    eta = np.log(lik.risk[:, rows]).ravel()
    log_level = np.linspace(-eta.max() - 8, -eta.min() + 4, 100)
    hazard = np.exp(np.minimum(log_level[:, None] + eta, 50))
    cumhaz = -logsumexp(-hazard, b=mass / mass.sum(), axis=1)
    # Early on the two are proportional, and the sum above has lost its digits.
    early = np.exp(log_level + logsumexp(eta, b=mass / mass.sum()))
    log_cumhaz = np.log(np.where(early < 1e-8, early, np.maximum(cumhaz, 1e-300)))
    observed = np.cumsum(null)
    levels = observed * np.exp(
        np.interp(np.log(observed), log_cumhaz, log_level - log_cumhaz)
    )
    return np.maximum(np.diff(levels, prepend=0), 1e-12 * levels)


@np.errstate(all="ignore")
def profile(lik: Likelihood, theta: Array, jumps: Array | None = None) -> Run:
    """Maximise over the baseline, from `jumps` if they are known to be near."""
    if jumps is None:
        point = settle(lik, theta, _matching_jumps(lik, theta))
    else:
        point = lik.evaluate(theta, jumps)
    return climb(lik, point, basis=np.empty((len(theta), 0)))
