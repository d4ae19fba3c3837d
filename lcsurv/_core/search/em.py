"""The EM algorithm of Fei, Hanfelt and Peng. Equations are numbered as in their paper.

Given the posterior, the expected complete-data log-likelihood (5) is maximised over the
baseline by the Breslow jumps (7). What remains (8) is the sum of a weighted multinomial
logit in alpha and a weighted partial likelihood in gamma.
"""

from __future__ import annotations

import math

from ..arrays import Array
from ..likelihood.objective import Likelihood, Point
from .baseline import improve_baseline
from .newton import DIVERGENT_LENGTH, Run, maximise

TOL = 1e-7
MAXITER = 5000


def e_step(lik: Likelihood, theta: Array, jumps: Array) -> Point:
    """Equation (6): Bayes' rule for each row's class. It fills `lik.posterior`."""
    return lik.evaluate(theta, jumps)


def _solve(lik: Likelihood, point: Point, basis: Array) -> Point:
    if not basis.size:
        return point
    run = maximise(lik, point, tol=1e-10, maxiter=25, basis=basis, impatient=True)
    return run.point


def weighted_multinomial_logit(lik: Likelihood, point: Point) -> Point:
    """The M-step for alpha: maximise the second term of equation (8)."""
    return _solve(lik, point, lik.layout.membership_and_other_basis[0])


def weighted_partial_likelihood(lik: Likelihood, point: Point) -> Point:
    """The M-step for gamma: maximise the first term of equation (8).

    A subject stays one row, at the posterior mean of its risks. A Cox fit to a copy of
    it for each class would make ties. Parameters that the paper lacks move here too.
    """
    return _solve(lik, point, lik.layout.membership_and_other_basis[1])


def em_step(lik: Likelihood, posterior: Array, theta: Array, jumps: Array) -> Point:
    """An M-step from this posterior, and then the next E-step."""
    with lik.given_classes(posterior):
        # `Likelihood.breslow_jumps`, or a Newton step where they have no closed form.
        point = improve_baseline(lik, theta, jumps, steps=1)
        point = weighted_partial_likelihood(lik, point)
        point = weighted_multinomial_logit(lik, point)
    return e_step(lik, point.theta, point.jumps)


def _aitken_limit(before: float, gain: float, last_gain: float) -> float:
    """Where the log-likelihood would end if its gains went on shrinking like this."""
    rate = gain / last_gain
    if rate == 1:
        return math.nan
    return before + gain / (1 - rate)


def run_em(lik: Likelihood, point: Point, tol: float, maxiter: int) -> Run:
    """Iterate until Aitken's extrapolation of the likelihood settles."""
    gain = limit = math.nan
    for done in range(1, maxiter + 1):
        before, last_gain, last_limit = point.value, gain, limit
        point = em_step(lik, lik.posterior.copy(), point.theta, point.jumps)
        gain = point.value - before
        if abs(gain) <= 1e-15 * abs(before):
            return Run(point, done, "converged")
        limit = _aitken_limit(before, gain, last_gain)
        if abs(limit - last_limit) < tol:
            return Run(point, done, "converged")
        if lik.layout.length(point.theta) > DIVERGENT_LENGTH:
            return Run(point, done, "diverged")
    return Run(point, maxiter, "maxiter")
