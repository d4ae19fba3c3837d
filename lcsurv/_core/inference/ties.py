"""What Breslow's treatment of ties does to a mixture, judged by the grouped fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.sample import Sample
from ..likelihood.layout import Layout
from ..likelihood.objective import Likelihood, Point
from ..likelihood.problem import Problem
from ..search.baseline import profile
from ..search.newton import climb

_STEPS = 5
# Ties that move a fit by less than this are not worth two more fits.
_NEGLIGIBLE = 0.1


def _tied_share(problem: Problem, sample: Sample) -> float:
    """The share of the gap between the two likelihoods that is due to ties.

    To first order each event adds the jump at its time to that gap. Its own part
    of the jump would be there without ties.
    """
    counts = problem.deaths
    if sample.sampling:
        counts = np.bincount(problem.level[problem.event > 0] - 1)
    gap = problem.null_jumps * problem.deaths
    return float(gap @ (1 - 1 / counts) / gap.sum())


def _one_class(problem: Problem, layout: Layout) -> float:
    lik = Likelihood(problem, layout)
    start = lik.evaluate(np.zeros(layout.size), problem.null_jumps)
    return climb(lik, start, tol=1e-4, maxiter=20).point.llf


def tie_effects(
    breslow: Likelihood, point: Point, sample: Sample
) -> tuple[float | None, bool]:
    """How far ties move the estimate, and whether they change BIC's verdict.

    The distance is in standard errors, from the rise of the grouped likelihood in
    a few Newton steps. It is None if it cannot be measured. The verdict is that
    between this fit and one class.
    """
    problem, layout = breslow.problem, breslow.layout
    if (
        layout.n_classes == 1
        or problem.study.grouped
        or len(problem.times) == sample.n_events
    ):
        return 0.0, False
    try:
        study = replace(sample.study, grouped=True)
        grouped = Problem.build(replace(sample, study=study), layout.scaling)
    except ValueError:
        return None, False
    lik = Likelihood(grouped, layout, breslow.penalty)
    start = profile(lik, point.theta, point.jumps[: len(grouped.deaths)])
    if start.ending != "converged":
        return None, False
    end = climb(lik, start.point, tol=1e-4, maxiter=_STEPS).point
    share = _tied_share(problem, sample)
    shift = share * float(np.sqrt(2 * max(end.value - start.point.value, 0)))
    if shift < _NEGLIGIBLE:
        return shift, False
    cox = layout.resized(1)
    gain = point.llf - _one_class(problem, cox)
    lost = share * (end.llf - _one_class(grouped, cox) - gain)
    price = (layout.size - cox.size) * np.log(sample.n_subjects) / 2
    return shift, bool(abs(lost) > 1 and (gain > price) != (gain + lost > price))
