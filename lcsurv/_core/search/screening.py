"""A weighted subsample, on which the starts of a large cohort are tried first."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..data.sample import Sample
from ..likelihood.layout import Layout
from ..likelihood.objective import Likelihood, Point
from ..likelihood.problem import Problem
from .baseline import settle

_MIN_ROWS = 10_000
_ROWS_PER_PARAMETER = 200


def subsample(sample: Sample, problem: Problem, layout: Layout) -> Sample | None:
    """Evenly spaced events and censored rows; None unless that saves most work.

    Weights are scaled to sum to about the number of rows kept.
    """
    budget = max(_MIN_ROWS, _ROWS_PER_PARAMETER * layout.size)
    if len(sample) < 2.5 * budget:
        return None
    time, event = sample.outcome.time, sample.outcome.event
    order = problem.subject[problem.weight > 0]
    if not problem.plain:
        order = np.argsort(time)
    # Covariates break ties, so that the order of the rows does not pick the subsample.
    same = np.diff(time[order]) == 0
    tied = np.r_[same, False] | np.r_[False, same]
    rows = order[tied]
    mix = np.sqrt(np.arange(2, len(sample.covariates) + 2)) / layout.scaling.scale
    order[tied] = rows[np.lexsort(((mix @ sample.covariates)[rows], time[rows]))]
    weight = np.zeros(len(sample))
    for rows in (order[event[order]], order[~event[order]]):
        if len(rows):
            # Rare events are all kept: they carry the information.
            keep = min(len(rows), int(budget * max(len(rows) / len(sample), 0.3)))
            mass = np.cumsum(sample.weight[rows])
            marks = (np.arange(keep) + 0.5) * mass[-1] / keep
            np.add.at(weight, rows[np.searchsorted(mass, marks)], mass[-1] / keep)
    weight *= np.count_nonzero(weight) / weight.sum()
    return replace(sample.reweighted(weight), sampling=True)


def carry_over(part: Likelihood, point: Point, whole: Likelihood) -> Point:
    """Move a point of the subsample to the whole sample's event times."""
    ratio: Array = point.jumps / part.problem.null_jumps
    jumps = whole.problem.null_jumps
    nearest = np.searchsorted(part.problem.times, whole.problem.times[: len(jumps)])
    return settle(whole, point.theta, jumps * ratio.take(nearest, mode="clip"))
