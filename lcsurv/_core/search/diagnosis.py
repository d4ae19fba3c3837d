"""Tell regular maxima from the solutions that should not be interpreted."""

from __future__ import annotations

from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from ..arrays import Array
from ..likelihood.layout import Layout
from ..likelihood.objective import Likelihood, Point
from .newton import MAX_SE, RUNAWAY_LENGTH, Run

Status = Literal[
    "regular", "boundary", "empty", "duplicate", "unidentified", "unconverged"
]

# Root mean square difference in log hazard under which two classes are one.
_SAME_HAZARD = 0.05
# A split can be all but hard at a finite maximum, with huge values and errors.
_MAX_SE_WHEN_EXTREME = 20.0
# Share of a contrast that may lie along flat directions.
_MAX_LOADING = 0.01


class Curvature(NamedTuple):
    """An inverse information, and the directions in which it means nothing.

    `concave` says whether the likelihood is concave in the baseline.
    """

    inverse: Array
    flat: Array
    concave: bool


def curvature(lik: Likelihood, point: Point) -> Curvature:
    """Invert the penalised information at the point evaluated last."""
    kernel, concave = lik.differentiate()
    basis = lik.layout.unit_basis
    with np.errstate(all="ignore"):
        matrix = basis.T @ (kernel.matrix + lik.ridge) @ basis
    if not np.isfinite(matrix).all():
        matrix = np.zeros_like(matrix)
    values, vectors = np.linalg.eigh(matrix)
    vectors = basis @ vectors
    inverse = (vectors / np.maximum(values, MAX_SE**-2)) @ vectors.T
    extreme = lik.layout.length(point.theta) > RUNAWAY_LENGTH
    limit = _MAX_SE_WHEN_EXTREME if extreme else MAX_SE
    return Curvature(inverse, vectors[:, values < limit**-2], concave)


def unbounded(layout: Layout, flat: Array, contrasts: Array) -> Array:
    """Which rows of `contrasts` the data leave undetermined."""
    if not flat.size:
        return np.zeros(len(contrasts), dtype=bool)
    whole = np.linalg.norm(contrasts @ layout.unit_basis, axis=1)
    return np.linalg.norm(contrasts @ flat, axis=1) > _MAX_LOADING * whole


def class_sizes(lik: Likelihood) -> Array:
    """Expected number of subjects in each class, given their outcomes."""
    return lik.posterior @ lik.problem.subject_weight


def empty_classes(layout: Layout, sizes: Array) -> list[int]:
    """Classes with no more subjects than hazard parameters of their own."""
    if layout.n_classes == 1:
        return []
    study = layout.study
    own = study.n_causes * (len(layout.roles.hazard) + 1 + study.shape_df)
    least = np.where(np.arange(layout.n_classes) < layout.reference, 0.5, own)
    return np.flatnonzero(sizes <= least).tolist()


def duplicate_classes(layout: Layout, theta: Array) -> list[tuple[int, int]]:
    _, hazards, shapes = layout.unpack(theta)

    def mean_square(a: int, b: int) -> float:
        linear, smooth = hazards[a] - hazards[b], shapes[a] - shapes[b]
        return float(np.vdot(linear @ layout.gram, linear) + np.vdot(smooth, smooth))

    pairs = combinations(range(layout.reference, layout.n_classes), 2)
    return [pair for pair in pairs if mean_square(*pair) < _SAME_HAZARD**2]


def diagnose(lik: Likelihood, run: Run) -> Status:
    """Classify the end of a run, which must be the point evaluated last."""
    layout, theta = lik.layout, run.point.theta
    if layout.n_uncured > 1 and not len(layout.scaling.center):
        return "unidentified"
    if run.ending == "maxiter" and layout.length(theta) < RUNAWAY_LENGTH:
        return "unconverged"
    if empty_classes(layout, class_sizes(lik)):
        return "empty"
    if duplicate_classes(layout, theta):
        return "duplicate"
    if run.ending in ("runaway", "maxiter"):
        return "boundary"
    local = curvature(lik, run.point)
    if local.flat.size:
        return "boundary"
    return "regular" if local.concave and run.ending == "converged" else "unconverged"
