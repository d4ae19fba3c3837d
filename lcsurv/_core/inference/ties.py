"""What Breslow's treatment of ties does to a mixture, judged by the grouped fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.sample import Sample
from ..likelihood.layout import Layout
from ..likelihood.objective import Likelihood, Point
from ..likelihood.problem import Problem
from ..search.baseline import profile
from ..search.newton import maximise

_STEPS = 5
# Ties that move a fit by less than this are not worth two more fits.
_NEGLIGIBLE = 0.1
# With a smaller share, that move would need the likelihood to rise by thousands.
_LEAST_SHARE = 1e-3


def _tied_share(problem: Problem, sample: Sample) -> float:
    """The share of the gap between the two likelihoods that is due to ties.

    To first order each event adds the jump at its time to that gap. Its own part
    of the jump would be there without ties.
    """
    counts = (
        np.bincount(problem.event_jumps()[1]) if sample.sampling else problem.deaths
    )
    gap = problem.null_jumps * problem.deaths
    return float(gap @ (1 - 1 / counts) / gap.sum())


def _one_class(problem: Problem, layout: Layout) -> float:
    lik = Likelihood(problem, layout)
    start = lik.evaluate(np.zeros(layout.size), problem.null_jumps)
    return maximise(lik, start, tol=1e-4, maxiter=20).point.llf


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
    mixed = layout.n_uncured > 1 or layout.study.frailty
    if not mixed or layout.study.grouped or untied:
        return 0.0, False
    # A huge cohort has a few ties by chance, and no memory for a second likelihood.
    if (share := _tied_share(problem, sample)) < _LEAST_SHARE:
        return 0.0, False
    study = replace(layout.study, grouped=True)
    try:
        grouped = Problem.build(replace(sample, study=study), layout)
    except ValueError:
        return None, False
    # A stratum's last step may have become infinite.
    old, new = problem.timeline, grouped.timeline
    stratum = np.cumsum(old.begins)[old.step] - 1
    finite = old.step_times[old.step] < new.ends[stratum]
    lik = Likelihood(grouped, replace(layout, study=study), breslow.penalty)
    start = profile(lik, point.theta, point.jumps[finite])
    if start.ending != "converged":
        return None, False
    end = maximise(lik, start.point, tol=1e-4, maxiter=_STEPS).point
    shift = share * float(np.sqrt(2 * max(end.value - start.point.value, 0)))
    if shift < _NEGLIGIBLE or layout.study.indicators or layout.study.frailty:
        return shift, False
    single = layout.resized(1 + layout.reference)
    gain = point.llf - _one_class(problem, single)
    lost = share * (end.llf - _one_class(grouped, single) - gain)
    bic_penalty = (layout.df - single.df) * np.log(sample.n_subjects) / 2
    return shift, bool(
        abs(lost) > 1 and (gain > bic_penalty) != (gain + lost > bic_penalty)
    )
