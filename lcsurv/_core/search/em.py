"""The EM algorithm of Fei, Hanfelt and Peng."""

from __future__ import annotations

import math

from ..arrays import Array
from ..likelihood.objective import Likelihood, Point
from .baseline import improve_baseline
from .newton import DIVERGENT_LENGTH, Run, maximise

TOL = 1e-7
MAXITER = 5000


def em_step(lik: Likelihood, posterior: Array, theta: Array, jumps: Array) -> Point:
    """Maximise the expected complete-data likelihood, then take an E-step.

    With the baseline eliminated that likelihood splits into a weighted
    multinomial logit and a weighted partial likelihood; Newton solves both.
    """
    with lik.given_classes(posterior):
        point = improve_baseline(lik, theta, jumps, steps=1)
        point = maximise(lik, point, tol=1e-10, maxiter=25, impatient=True).point
    return lik.evaluate(point.theta, point.jumps)


def run_em(lik: Likelihood, point: Point, tol: float, maxiter: int) -> Run:
    """Iterate until Aitken's extrapolation of the likelihood settles."""
    gain = limit = math.nan
    for done in range(1, maxiter + 1):
        before, last_gain, last_limit = point.value, gain, limit
        point = em_step(lik, lik.posterior.copy(), point.theta, point.jumps)
        gain = point.value - before
        if abs(gain) <= 1e-15 * abs(before):
            return Run(point, done, "converged")
        limit = before + gain / (1 - gain / last_gain or math.nan)
        if abs(limit - last_limit) < tol:
            return Run(point, done, "converged")
        if lik.layout.length(point.theta) > DIVERGENT_LENGTH:
            return Run(point, done, "diverged")
    return Run(point, maxiter, "maxiter")
