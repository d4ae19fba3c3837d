"""A weighted subsample, on which the starts of a large cohort are tried first."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..data.sample import Sample
from ..likelihood.layout import Layout
from ..likelihood.objective import Likelihood, Point
from ..likelihood.problem import Problem
from .baseline import cold_start, improve_baseline

_MIN_ROWS = 10_000
_ROWS_PER_PARAMETER = 200
# With traits a row costs more. This many for each class, and for each parameter:
_WITH_TRAITS = 1_500, 15
# Strata that would keep fewer rows than this are taken whole, or not at all.
_MIN_STRATUM = 100


def _evenly(weight: Array, count: int) -> Array:
    """Weights for about `count` evenly spaced entries, and zero for the rest."""
    mass = np.cumsum(weight)
    marks = (np.arange(count) + 0.5) * mass[-1] / count
    return np.bincount(mass.searchsorted(marks), None, len(mass)) * mass[-1] / count


def _by_time(sample: Sample, problem: Problem, layout: Layout) -> Array:
    """The rows in order of time, with ties broken by the covariates."""
    time, values = sample.outcome.time, sample.covariates.values
    sorted_once = problem.plain and sample.n_strata == 1
    order = problem.subject.copy() if sorted_once else np.argsort(time)
    same = np.diff(time[order]) == 0
    tied = np.r_[same, False] | np.r_[False, same]
    rows = order[tied]
    mix = np.sqrt(np.arange(2, len(values) + 2)) / layout.scaling.scale
    order[tied] = rows[np.lexsort((mix @ values[:, rows], time[rows]))]
    return order


def subsample(sample: Sample, problem: Problem, layout: Layout) -> Sample | None:
    """Evenly spaced events and censored rows; None unless that saves most work.

    Weights are scaled to sum to about the number of rows kept.
    """
    budget = max(_MIN_ROWS, _ROWS_PER_PARAMETER * layout.n_survival)
    if layout.study.traits:
        budget = max(np.multiply(_WITH_TRAITS, (layout.n_classes, layout.size)))
    if len(sample) < 2.5 * budget:
        return None
    weight = np.zeros(len(sample))
    stratum = sample.covariates.stratum
    if stratum is not None and budget < _MIN_STRATUM * sample.n_strata:
        count = int(np.ceil(sample.n_strata * budget / len(sample)))
        weight = sample.weight * (_evenly(np.ones(sample.n_strata), count) > 0)[stratum]
    else:
        order = _by_time(sample, problem, layout)
        codes = sample.outcome.code[order]
        for code in np.flatnonzero(np.bincount(codes)):
            rows = order[codes == code]
            # Rare events are all kept: they carry the information.
            keep = min(len(rows), int(budget * max(len(rows) / len(sample), 0.3)))
            weight[rows] = _evenly(sample.weight[rows], keep)
    if not weight[sample.outcome.event].any():
        return None
    weight *= np.count_nonzero(weight) / weight.sum()
    return replace(sample.reweighted(weight), sampling=True)


def to_whole_sample(part: Problem, point: Point, whole: Likelihood) -> Point:
    """Move a point of the subsample to the whole sample's event times."""
    few, many = part.timeline, whole.problem.timeline
    if many.n_strata > 1:
        return cold_start(whole, point.theta)
    jumps = whole.problem.null_jumps.copy()
    ratio = point.jumps / part.null_jumps
    for cause in np.unique(few.cause):
        known = few.cause == cause
        wanted = many.cause == cause
        times = few.step_times[few.step[known]]
        nearest = times.searchsorted(many.step_times[many.step[wanted]])
        jumps[wanted] *= ratio[known].take(nearest, mode="clip")
    return improve_baseline(whole, point.theta, jumps)
