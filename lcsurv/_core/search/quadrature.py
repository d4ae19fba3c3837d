"""Refine the traits' grid until the log-likelihood has settled."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..data.study import Traits
from ..likelihood.layout import Layout
from ..likelihood.objective import Likelihood, Point
from ..likelihood.rotation import standard_turning
from .diagnosis import collapsed_indicators
from .newton import maximise

# The error in the log-likelihood that a fit promises.
PROMISED_ERROR = 0.01
# The tables of a grid may hold this many numbers.
MAX_TABLE = 5 * 10**7

_FINER = 0.8
_LEAST_STEP, _MOST_REACH = 0.025, 30.0
# A coarse grid can make a marker look sharper than it is, so the estimate gets its
# turn after this many refinements of one kind.
_AT_A_TIME = 4


class Accuracy(NamedTuple):
    """How much one refinement may still change, and the most components to spend.

    The errors of a free shape need a better grid than its log-likelihood does.
    """

    change: float
    components: int
    change_if_free: float


FOR_STARTS = Accuracy(0.3, 1_500, 0.3)
FOR_A_FIT = Accuracy(0.002, 25_000, 0.0002)


def table_size(layout: Layout) -> int:
    """About how many numbers the kernels tabulate on a layout's grid."""
    each = sum(
        (x.width + 2) * (x.width + layout.n_classes + 8)
        for x in layout.study.indicators
    )
    return int(each * len(layout.grid.log_volume))


def _refinements(traits: Traits) -> Iterator[Traits]:
    """The grids that are finer, or wider, along one trait."""
    for factors in np.where(np.eye(traits.count), _FINER, 1):
        yield replace(traits, steps=tuple((traits.steps * factors).tolist()))
        yield replace(traits, reaches=tuple((traits.reaches / factors).tolist()))


def _affordable(layout: Layout, accuracy: Accuracy) -> bool:
    traits = layout.study.traits
    return (
        min(traits.steps) >= _LEAST_STEP
        and max(traits.reaches) <= _MOST_REACH
        and len(layout.grid.log_volume) <= accuracy.components
        and table_size(layout) <= MAX_TABLE
    )


def _row_terms(lik: Likelihood, traits: Traits, point: Point) -> Array:
    """The rows' log-likelihoods on a grid. `lik` keeps its point and derivatives."""
    terms = np.empty(len(lik.problem.weight))
    own = Likelihood(lik.problem, lik.layout.with_traits(traits))
    own.evaluate(point.theta, point.jumps, terms)
    return terms


def refined(
    lik: Likelihood, point: Point, accuracy: Accuracy
) -> tuple[Likelihood, float]:
    """A better grid at this point, or else `lik`; and the error that it must leave."""
    if collapsed_indicators(lik.layout, point.theta):
        return lik, 0.0  # No grid would do.
    weight, traits = lik.problem.weight, lik.layout.study.traits
    terms, left = _row_terms(lik, traits, point), 0.0
    # The kinds take turns, since the tail along one trait depends on the others' reach.
    unsettled = list(range(2 * traits.count))
    for kind in unsettled * _AT_A_TIME:
        if kind not in unsettled:
            continue
        trial = list(_refinements(traits))[kind]
        its_terms = _row_terms(lik, trial, point)
        # Rows' errors swing in sign, so their sum alone could be small by chance.
        gaps = its_terms - terms
        change = max(abs(weight @ gaps), np.sqrt(np.abs(weight) @ gaps**2))
        is_free = traits.free and kind < 2
        if not change > (accuracy.change_if_free if is_free else accuracy.change):
            unsettled.remove(kind)
        elif not _affordable(lik.layout.with_traits(trial), accuracy):
            unsettled.remove(kind)
            left += change
        else:
            traits, terms = trial, its_terms
    if traits is lik.layout.study.traits:
        return lik, left
    return Likelihood(lik.problem, lik.layout.with_traits(traits), lik.penalty), left


def improved(lik: Likelihood, point: Point, warm_up: int = 0) -> Point:
    """A point near the maximum on this grid, with its traits in standard form."""
    run = maximise(
        lik, point, tol=1e-2, maxiter=15 + warm_up, warm_up=warm_up, impatient=True
    )
    theta = standard_turning(lik.layout, run.point.theta) @ run.point.theta
    # The same point keeps its derivatives.
    same = np.array_equal(theta, run.point.theta)
    return run.point if same else run.point._replace(theta=theta)


def settle(
    lik: Likelihood, point: Point, accuracy: Accuracy, warm_up: int = 0
) -> tuple[Likelihood, Point]:
    """Take turns to improve the estimate and the grid, until the grid will do."""
    while True:
        point = improved(lik, point, warm_up)
        better, _ = refined(lik, point, accuracy)
        if better is lik:
            return lik, point
        lik, warm_up = better, 0
