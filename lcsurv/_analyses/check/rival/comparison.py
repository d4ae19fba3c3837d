"""Fit the classes and their rivals to the same data, and count their parameters."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._core.arrays import Array
from ...._core.data.sample import Covariates, Sample
from ...._core.inference.design_effect import weighting_effect
from ...._core.inference.estimate import Estimate
from ...._core.inference.fit import Fit
from ...._core.likelihood.layout import Layout
from ...._core.likelihood.objective import Likelihood, Point
from ...._core.likelihood.problem import Problem
from ...._core.search.baseline import cold_start
from ...._core.search.newton import maximise
from ..judging import Entry, thinning_stride
from .models import TOL, OneClassModel
from .revision import Revision, revise
from .samples import in_intervals, plateau_loss, thinned
from .stepwise import Stepwise
from .terms import Columns
from .variables import with_extra_variables

# A large cohort is thinned, but to no fewer rows than this, nor so far that the
# classes gain less than this log-likelihood over one class.
_MIN_ROWS = 15_000
_MIN_GAIN = 250


_NO_CORRECTION = Entry(0.0, 0)


class RivalComparison(NamedTuple):
    """A fit without indicators beside its rival, `model`, on the check's `n_rows`.

    `classes` is the revision: of the mixture, or for one uncured class perhaps a
    stepwise cure model. `plain_wins` says whether the plain model beats the fit, on all
    rows if they can be compared. `lik` is the classes' likelihood, and `search` found
    the rival.
    """

    fitted: Entry
    plain: Entry
    rival: Entry
    n_rows: int
    log_n: float
    classes: Revision | OneClassModel
    model: OneClassModel
    plain_wins: bool
    lik: Likelihood
    search: Stepwise


def _refit(sample: Sample, fit: Fit, theta: Array, penalty: float) -> Likelihood:
    layout = replace(fit.layout, study=sample.study)
    lik = Likelihood(Problem.build(sample, layout), layout, penalty)
    maximise(lik, cold_start(lik, theta), tol=TOL)
    return lik


def compare_with_rival(
    sample: Sample, problem: Problem, fit: Fit, penalty: float, inflation: float
) -> RivalComparison:
    """Compare with the best rival. `inflation` multiplies BIC's penalty."""
    sample, layout = with_extra_variables(sample, fit.layout)
    if layout is not fit.layout:
        fit = replace(fit, layout=layout)
        problem = Problem.build(sample, layout)
    # Which coefficients can be dropped depends on the reference class.
    order = layout.by_risk(fit.theta)
    theta, jumps = layout.relabelled(order, fit.theta, fit.jumps, fit.timeline)
    stride = thinning_stride(len(sample), _MIN_ROWS)
    if layout.n_uncured == 1:
        part = thinned(sample, stride) if stride > 1 else sample
        return _cure_against_none(part, fit, penalty, inflation)
    if stride > 1:
        bic_penalty = inflation * np.log(sample.n_subjects)
        plain = Stepwise(sample, problem, layout, bic_penalty).plain
        wins = plain.criterion(bic_penalty) < Entry(fit.llf, layout.df).criterion(
            bic_penalty
        )
        if not wins:
            stride = min(stride, int((fit.llf - plain.llf) / inflation / _MIN_GAIN))
    if stride > 1:
        part = thinned(sample, stride)
        lik = _refit(part, fit, theta, penalty / stride)
        found = _compare(lik, part, lik.problem, inflation)
        return found._replace(plain_wins=bool(wins))
    lik = Likelihood(problem, layout, penalty)
    lik.evaluate(theta, jumps)
    return _compare(lik, sample, problem, inflation)


def _cure_deserves_a_search(
    found: RivalComparison, correction: Entry, bic_penalty: float
) -> bool:
    """Whether to search for more terms of the cure model too.

    If the data show a plateau, a rival that is level with the cure model or ahead may
    owe that to its other terms alone. The cure model then gets the same search.
    """
    lead = found.rival.criterion(bic_penalty) - found.classes.criterion(bic_penalty)
    shows_plateau = -2 * correction.llf > bic_penalty
    return shows_plateau and lead < bic_penalty


def _cure_against_none(
    sample: Sample, fit: Fit, penalty: float, inflation: float
) -> RivalComparison:
    """Compare a cure model with the model without cure.

    On grouped times both are true likelihoods, whose jumps can be counted.
    """
    grouped = in_intervals(sample)
    lik = _refit(grouped, fit, fit.theta, penalty)
    uncured = replace(grouped, study=replace(grouped.study, cure=False))
    layout = replace(lik.layout, study=uncured.study, constraints=None)
    problem = Problem.build(uncured, layout)
    # The time at which the cure model's hazard ends is a parameter too.
    jumps = len(problem.deaths) - len(lik.problem.deaths) - 1
    correction = Entry(-plateau_loss(sample), jumps)
    found = _compare(lik, uncured, problem, inflation, correction)
    bic_penalty = inflation * found.log_n
    unrestricted = not (penalty or fit.layout.constraints)
    if unrestricted and _cure_deserves_a_search(found, correction, bic_penalty):
        best = Stepwise(grouped, lik.problem, lik.layout, bic_penalty).best()
        if best.criterion(bic_penalty) < found.classes.criterion(bic_penalty):
            found = found._replace(classes=best)
    return found._replace(n_rows=len(sample))


def _compare(
    lik: Likelihood,
    sample: Sample,
    problem: Problem,
    inflation: float,
    correction: Entry = _NO_CORRECTION,
) -> RivalComparison:
    """The comparison of the fitted classes with their rivals.

    The classes are at the latest point of `lik`; the rest describes the rivals.
    """
    point = lik.latest
    log_n = float(np.log(sample.n_subjects))
    assert isinstance(point, Point)
    bic_penalty = inflation * log_n
    search = Stepwise(sample, problem, lik.layout, bic_penalty)
    model = search.best()
    plain, rival = (
        Entry(m.llf + correction.llf, m.size + correction.size)
        for m in (search.plain, model)
    )
    fitted = Entry(point.llf, lik.layout.df)
    return RivalComparison(
        fitted,
        plain,
        rival,
        n_rows=len(sample),
        log_n=log_n,
        classes=revise(lik, point, search.columns, model, bic_penalty),
        model=model,
        plain_wins=bool(plain.criterion(bic_penalty) < fitted.criterion(bic_penalty)),
        lik=lik,
        search=search,
    )


def rival_for(
    sample: Sample, weight: Array, n_uncured: int
) -> tuple[Estimate, Covariates]:
    """The rival of the subjects under `weight`, and everyone's covariates for it."""
    study = replace(
        sample.study, cure=sample.study.cure and n_uncured > 1, frailty=None
    )
    sample = replace(sample, study=study)
    sample = with_extra_variables(sample, Layout.of(sample, 1 + study.cure))[0]
    train = sample.reweighted(weight)
    layout = Layout.of(train, 1 + study.cure)
    bic_penalty = weighting_effect(train) * np.log(train.n_subjects)
    search = Stepwise(train, Problem.build(train, layout), layout, bic_penalty)
    model = search.best()
    space = search.space(list(model.effects), model.frailty)
    point = space.point(model.effects, model.jumps)
    lik = space.lik
    everyone = Columns(replace(sample, weight=weight), layout)
    values = everyone.values([column for column, _ in space.terms])
    estimate = Estimate(lik.layout, point.theta, point.jumps, lik.problem.timeline)
    return estimate, replace(sample.covariates, values=values, indicators=None)
