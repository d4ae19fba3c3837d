"""What Breslow's treatment of ties does to a fit, judged by the grouped fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.sample import NoLikelihood, Sample
from ..likelihood.layout import Layout
from ..likelihood.objective import Likelihood, Point
from ..likelihood.problem import Problem
from ..search.baseline import improve_baseline, maximise_baseline
from ..search.newton import maximise

_STEPS = 5
_WIDER = 0.5
# Ties that move a fit by less than this are not worth two more fits.
_NEGLIGIBLE = 0.1
# With a smaller share, that move would need the likelihood to rise by thousands.
_LEAST_SHARE = 1e-3


def _gaps(problem: Problem, sample: Sample) -> tuple[float, float]:
    """The gap between the two likelihoods that is due to ties, and the whole gap.

    To first order each event adds the jump at its time to that gap. Its own part
    of the jump would be there without ties.
    """
    counts = (
        np.bincount(problem.event_jumps()[1]) if sample.sampling else problem.deaths
    )
    gap = problem.null_jumps * problem.deaths
    return float(gap @ (1 - 1 / counts)), float(gap.sum())


def _one_class(problem: Problem, layout: Layout) -> float:
    lik = Likelihood(problem, layout)
    start = lik.evaluate(np.zeros(layout.size), problem.null_jumps)
    return maximise(lik, start, tol=1e-4, maxiter=20).point.llf


def _from_wider_frailty(lik: Likelihood, point: Point) -> Point:
    """A refit from a wider frailty, since ties can hide one at a spread of 0."""
    theta = point.theta.copy()
    span = lik.layout.spans["frailty"]
    theta[span] = np.abs(theta[span]) + _WIDER
    start = improve_baseline(lik, lik.layout.constrained(theta), point.jumps)
    return maximise(lik, start, tol=1e-4, maxiter=3 * _STEPS).point


def tie_effects(
    breslow: Likelihood, point: Point, sample: Sample
) -> tuple[float | None, bool]:
    """How far ties move the estimate, and whether they change BIC's verdict.

    The distance is in standard errors, from the rise of the grouped likelihood in
    a few Newton steps. It is None if it cannot be measured. The verdict is that
    between this fit and one class with a hazard.
    """
    problem, layout = breslow.problem, breslow.layout
    untied = len(point.jumps) == sample.n_events
    if layout.study.grouped or untied or not layout.df:
        return 0.0, False
    # A huge cohort has a few ties by chance, and no memory for a second likelihood.
    tied, whole = _gaps(problem, sample)
    if (share := tied / whole) < _LEAST_SHARE:
        return 0.0, False
    if layout.is_cox:
        # Ties shrink a Cox model's z by about the mean gap of an event.
        z = np.sqrt(sample.n_events) * layout.length(point.theta)
        if z * tied / problem.deaths.sum() < _NEGLIGIBLE:
            return 0.0, False
    study = replace(layout.study, grouped=True)
    try:
        grouped = Problem.build(replace(sample, study=study), layout)
    except NoLikelihood:
        return None, False
    # A stratum's last step may have become infinite.
    old, new = problem.timeline, grouped.timeline
    stratum = np.cumsum(old.begins)[old.step] - 1
    finite = old.step_times[old.step] < new.ends[stratum]
    lik = Likelihood(grouped, replace(layout, study=study), breslow.penalty)
    start = maximise_baseline(lik, point.theta, point.jumps[finite])
    if start.ending != "converged":
        return None, False
    end = maximise(lik, start.point, tol=1e-4, maxiter=_STEPS).point
    if layout.study.frailty:
        end = max(end, _from_wider_frailty(lik, start.point), key=lambda x: x.value)
    shift = share * float(np.sqrt(2 * max(end.value - start.point.value, 0)))
    if shift < _NEGLIGIBLE or layout.study.indicators or layout.n_uncured == 1:
        return shift, False
    single = layout.resized(1 + layout.reference)
    gain = point.llf - _one_class(problem, single)
    lost = share * (end.llf - _one_class(grouped, single) - gain)
    bic_penalty = (layout.df - single.df) * np.log(sample.n_subjects) / 2
    return shift, bool(
        abs(lost) > 1 and (gain > bic_penalty) != (gain + lost > bic_penalty)
    )
