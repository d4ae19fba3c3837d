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
_AT_A_TIME = 3
# The errors of a free shape need a finer step than its log-likelihood does.
_FOR_A_SHAPE = 0.1


class Accuracy(NamedTuple):
    """How much one refinement may still change, and the most components to spend."""

    change: float
    components: int


FOR_STARTS = Accuracy(0.3, 1_500)
FOR_A_FIT = Accuracy(0.002, 25_000)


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


def _row_terms(lik: Likelihood, point: Point) -> Array:
    terms = np.empty(len(lik.problem.weight))
    lik.evaluate(point.theta, point.jumps, terms)
    return terms


def refined(
    lik: Likelihood, point: Point, accuracy: Accuracy
) -> tuple[Likelihood, float]:
    """A better grid at this point, or else `lik`; and the error that it must leave."""
    if collapsed_indicators(lik.layout, point.theta):
        return lik, 0.0  # No grid would do.
    terms, left = _row_terms(lik, point), 0.0
    weight, free = lik.problem.weight, lik.layout.study.traits.free
    for kind in range(2 * lik.layout.study.traits.count):
        allowed = accuracy.change * (_FOR_A_SHAPE if free and kind == 0 else 1)
        for _ in range(_AT_A_TIME):
            traits = list(_refinements(lik.layout.study.traits))[kind]
            trial = Likelihood(lik.problem, lik.layout.with_traits(traits), lik.penalty)
            its_terms = _row_terms(trial, point)
            # Rows' errors swing in sign, so their sum alone could be small by chance.
            gaps = its_terms - terms
            change = max(abs(weight @ gaps), np.sqrt(np.abs(weight) @ gaps**2))
            if not change > allowed:
                break
            if not _affordable(trial.layout, accuracy):
                left += change
                break
            lik, terms = trial, its_terms
    return lik, left


def settle(
    lik: Likelihood, point: Point, accuracy: Accuracy
) -> tuple[Likelihood, Point]:
    """Take turns to improve the estimate and the grid, until the grid will do."""
    while True:
        point = maximise(lik, point, tol=1e-2, maxiter=15, impatient=True).point
        theta = standard_turning(lik.layout, point.theta) @ point.theta
        point = point._replace(theta=theta)
        better, _ = refined(lik, point, accuracy)
        if better is lik:
            return lik, point
        lik = better
