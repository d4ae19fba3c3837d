"""The variance of a frailty: its interval, and the test that there is none."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, ndtri

from ..._core.blas_threads import one_blas_thread
from ..._core.inference.design_effect import design_effect
from ..._core.likelihood.objective import Likelihood, Point
from ..._core.search.baseline import improve_baseline
from ..._core.search.diagnosis import curvature
from ..._core.search.newton import maximise
from ..._fit.record import Record

# A standard deviation that no data could tell from a larger one.
_WIDEST = 6.0


def frailty_spread(record: Record) -> float:
    layout = record.fit.layout
    if not layout.study.frailty:
        raise ValueError(
            'This fit has no frailty. Pass frailty="gamma" to from_formula.'
        )
    return float(layout.params(record.fit.theta)[layout.spans["frailty"]][0])


def _deviance(record: Record) -> Callable[[float], float]:
    """Twice the fall of the profile likelihood, as a function of the spread."""
    fit = record.fit
    problem = record.spec.problem
    lik = record.likelihood()
    span = fit.layout.spans["frailty"]
    top = lik.evaluate(fit.theta, fit.jumps)
    visited: dict[float, Point] = {frailty_spread(record): top}

    def deviance(spread: float) -> float:
        near = visited[min(visited, key=lambda other: abs(other - spread))]
        theta = near.theta.copy()
        theta[span] = spread
        held = Likelihood(problem, fit.layout.holding(span, theta), lik.penalty)
        theta = held.layout.constrained(theta)  # What is tied to the spread moves too.
        visited[spread] = maximise(
            held, improve_baseline(held, theta, near.jumps), tol=1e-9
        ).point
        return 2 * (top.value - visited[spread].value)

    return deviance


def _design_effect(record: Record, chi2: float) -> float:
    """The design effect of the spread, or the fit's where the spread is near 0."""
    fit = record.fit
    lik = record.likelihood()
    if record.procedure.cov_type not in ("HC0", "cluster"):
        return 1.0
    if chi2 < 1:
        return design_effect(record.cohort.sample, lik.problem, fit, lik.penalty)
    k = fit.layout.spans["frailty"].start
    model_based = curvature(lik, lik.evaluate(fit.theta, fit.jumps)).inverse
    return float(fit.cov[k, k] / model_based[k, k])


def _profile(record: Record, alpha: float) -> list[float]:
    spread = frailty_spread(record)
    deviance = _deviance(record)
    chi2 = max(deviance(0.0), 0.0)
    effect = _design_effect(record, chi2)
    critical = effect * ndtri(1 - alpha / 2) ** 2

    def excess(other: float) -> float:
        return float(np.sqrt(max(deviance(other), 0)) - np.sqrt(critical))

    lower = brentq(excess, 0, spread, xtol=1e-5) if chi2 > critical else 0.0
    inside = spread
    outside = spread + 0.4
    while outside < spread + _WIDEST and excess(outside) < 0:
        inside, outside = outside, outside + 1.5 * (outside - inside)
    bounded = outside < spread + _WIDEST
    upper = brentq(excess, inside, outside, xtol=1e-5) if bounded else np.inf
    return [lower**2, upper**2, chi2 / effect]


def frailty_test(record: Record, alpha: float = 0.05) -> dict[str, float]:
    """The frailty's variance, its interval, and the test that it is zero.

    NaN where the variance was fixed, or the rows went before this level was asked.
    """
    variance = frailty_spread(record) ** 2
    layout = record.fit.layout
    found = None
    if not layout.is_fixed(layout.to_user[layout.spans["frailty"]])[0]:
        with one_blas_thread(), np.errstate(all="ignore"):
            found = record.finding(f"frailty {alpha:g}", lambda x: _profile(x, alpha))
    lower, upper, chi2 = found or [np.nan] * 3
    # No frailty lies on the boundary, so half of all such fits have chi2 = 0.
    pvalue = 1.0 if chi2 < 1e-8 else float(chdtrc(1, chi2) / 2)
    return {
        "variance": variance,
        "lower": lower,
        "upper": upper,
        "chi2": chi2,
        "pvalue": pvalue,
    }
