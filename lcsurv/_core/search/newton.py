"""Damped Newton steps in theta and the baseline together."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from ..._ext.newton import NewtonRaphson
from ..arrays import Array
from ..likelihood.objective import Likelihood, Point
from ..parallel import count_fit

Ending = Literal["converged", "diverged", "stalled", "maxiter", "near"]

# Lengths are in Layout.metric. Regular maxima of real cohorts have standard
# errors up to about 30, and solutions at infinity have thousands.
MAX_SE = 100.0
DIVERGENT_LENGTH = 40.0
TOL = 1e-15
MAXITER = 200
# How far below a known maximum a run stops to ask whether it is that one.
NEAR = 0.3

_NONE_KNOWN = np.empty(0)


class Run(NamedTuple):
    """Where an iteration ended, after how many steps, and why."""

    point: Point
    iterations: int
    ending: Ending


def maximise(
    lik: Likelihood,
    point: Point,
    *,
    tol: float = TOL,
    maxiter: int = MAXITER,
    warm_up: int = 0,
    basis: Array | None = None,
    impatient: bool = False,
    known: Array = _NONE_KNOWN,
) -> Run:
    """Maximise from `point`. The end is left as the point evaluated last.

    The first `warm_up` steps use the complete-data information: they are EM steps
    with one Newton step for an M-step. With `basis`, theta moves only within the
    span of its columns, which by default are those that the constraints leave free
    and that do not rotate traits. An `impatient` run ends at the first sign of
    divergence, and any ends as "near" on coming close to one of the `known` values.
    """
    point = lik.evaluate(point.theta, point.jumps)
    if basis is None and lik.layout.df < lik.layout.size:
        basis = lik.layout.directions(point.theta)
    fixed = basis is not None and not basis.size
    ascent = NewtonRaphson(
        lik.kernel(baseline_only=fixed),
        *point,
        lik.layout.metric,
        lik.ridge if lik.penalty else None,
        None if fixed or basis is None else np.ascontiguousarray(basis),
    )
    lik.latest = None  # In case of Ctrl-C.
    steps, ending = ascent.run(
        tol=tol,
        maxiter=maxiter,
        impatient=impatient,
        max_se=MAX_SE,
        divergent_length=DIVERGENT_LENGTH,
        warm_up=warm_up,
        known=known,
        near=NEAR,
    )
    lik.latest = Point(ascent.theta, ascent.jumps, ascent.llf, ascent.value)
    count_fit()
    return Run(lik.latest, steps, ending)
