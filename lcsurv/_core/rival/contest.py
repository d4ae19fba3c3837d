"""Fit the classes and their rivals to the same data, and count their parameters."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..data.sample import Sample
from ..inference.fit import Fit
from ..likelihood.objective import Likelihood, Point
from ..likelihood.problem import Problem
from ..search.baseline import cold_start
from ..search.diagnosis import curvature
from ..search.newton import climb
from .models import TOL, Model
from .revision import Revision, revise
from .samples import in_intervals, plateau_loss, thinned
from .stepwise import Stepwise
from .variables import with_extra_variables

# A large cohort is thinned, but to no fewer rows than this, nor by more than this,
# nor so far that the classes gain less than this log-likelihood over one class.
_MIN_ROWS = 15_000
_MAX_STRIDE = 20
_MIN_GAIN = 250


class Entry(NamedTuple):
    llf: float
    size: int


class Standings(NamedTuple):
    """`plain` is the fit's own model with one uncured class.

    `plain_wins` says whether it beats the fit, on all rows if they can be compared.
    """

    fitted: Entry
    revised: Revision
    plain: Entry
    rival: Entry
    model: Model
    plain_wins: bool
    n_rows: int
    log_n: float


def _refit(sample: Sample, fit: Fit, theta: Array, penalty: float) -> Likelihood:
    layout = replace(fit.layout, study=sample.study)
    lik = Likelihood(Problem.build(sample, layout), layout, penalty)
    climb(lik, cold_start(lik, theta), tol=TOL)
    return lik


def design_effect(sample: Sample, problem: Problem, fit: Fit, penalty: float) -> float:
    """The mean ratio of the fit's robust variances to its model-based ones.

    Gains in log-likelihood that are due to chance grow by about this factor. It is
    never taken below the smallest sampling weight, which a census would have.
    """
    if fit.status == "regular" and fit.baseline_error.with_theta is not None:
        lik = Likelihood(problem, fit.layout, penalty)
        naive = curvature(lik, lik.evaluate(fit.theta, fit.jumps)).inverse
        least = sample.weight.min() if sample.sampling else 1.0
        return float(max(np.trace(np.linalg.solve(naive, fit.cov)) / len(naive), least))
    return max(float(np.mean(sample.weight**2)), 1.0) if sample.sampling else 1.0


def contest(
    sample: Sample, problem: Problem, fit: Fit, penalty: float, inflation: float
) -> Standings:
    """`inflation` multiplies the price of a parameter."""
    sample, scaling = with_extra_variables(sample, fit.layout.scaling)
    if scaling is not fit.layout.scaling:
        fit = replace(fit, layout=replace(fit.layout, scaling=scaling))
        problem = Problem.build(sample, fit.layout)
    # Which coefficients can be dropped depends on the reference class.
    order = fit.layout.by_risk(fit.theta)
    theta = fit.layout.relabelling(order) @ fit.theta
    stride = min(len(sample) // _MIN_ROWS, _MAX_STRIDE)
    if fit.layout.n_uncured == 1:
        part = thinned(sample, stride) if stride > 1 else sample
        return _cure_against_none(part, fit, penalty, inflation)
    if stride > 1:
        price = inflation * np.log(sample.n_subjects)
        plain = Stepwise(sample, problem, fit.layout, price).plain
        wins = plain.criterion(price) < price * fit.layout.size - 2 * fit.llf
        if not wins:
            stride = min(stride, int((fit.llf - plain.llf) / inflation / _MIN_GAIN))
    if stride > 1:
        part = thinned(sample, stride)
        lik = _refit(part, fit, theta, penalty / stride)
        return _hold(lik, part, lik.problem, inflation)._replace(plain_wins=bool(wins))
    lik = Likelihood(problem, fit.layout, penalty)
    reference = order[fit.layout.reference]
    factor = fit.layout.baseline_of(reference, fit.theta, fit.timeline)
    lik.evaluate(theta, fit.jumps * factor)
    return _hold(lik, sample, problem, inflation)


def _cure_against_none(
    sample: Sample, fit: Fit, penalty: float, inflation: float
) -> Standings:
    """On grouped times both are true likelihoods, whose jumps can be counted."""
    grouped = in_intervals(sample)
    lik = _refit(grouped, fit, fit.theta, penalty)
    uncured = replace(grouped, study=replace(grouped.study, cure=False))
    problem = Problem.build(uncured, replace(lik.layout, study=uncured.study))
    # The time at which the cure model's hazard ends is a parameter too.
    jumps = len(problem.deaths) - len(lik.problem.deaths) - 1
    handicap = Entry(-plateau_loss(sample), jumps)
    held = _hold(lik, uncured, problem, inflation, handicap)
    price, revised = inflation * held.log_n, held.revised
    lead = 2 * (revised.llf - held.rival.llf) - price * (revised.size - held.rival.size)
    if lead < price < -2 * handicap.llf and not penalty:
        # There is a plateau, so the rival may owe its place to its other terms alone.
        search = Stepwise(grouped, lik.problem, lik.layout, price)
        best = search.best()
        if best.criterion(price) < price * revised.size - 2 * revised.llf:
            taken = [effect for effect in best.effects if effect not in search.own]
            revised = Revision(best.llf, best.size, taken, 0)
    return held._replace(revised=revised, n_rows=len(sample))


def _hold(
    lik: Likelihood,
    sample: Sample,
    problem: Problem,
    inflation: float,
    handicap: Entry = Entry(0.0, 0),  # noqa: B008
) -> Standings:
    """The classes are at the latest point of `lik`; the rest describes the rivals."""
    point, log_n = lik.latest, float(np.log(sample.n_subjects))
    assert isinstance(point, Point)
    price = inflation * log_n
    search = Stepwise(sample, problem, lik.layout, price)
    model = search.best()
    plain, rival = (
        Entry(m.llf + handicap.llf, m.size + handicap.size)
        for m in (search.plain, model)
    )
    fitted = Entry(point.llf, lik.layout.size)
    wins = 2 * (fitted.llf - plain.llf) < price * (fitted.size - plain.size)
    revised = revise(lik, point, search.columns, model, price)
    return Standings(
        fitted, revised, plain, rival, model, bool(wins), len(sample), log_n
    )
