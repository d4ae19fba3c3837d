"""Tell regular maxima from the solutions that should not be interpreted."""

from __future__ import annotations

from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from ..arrays import Array
from ..likelihood.layout import Coefficients, Layout
from ..likelihood.objective import Likelihood, Point
from .newton import DIVERGENT_LENGTH, MAX_SE, Run

Status = Literal[
    "regular",
    "boundary",
    "empty",
    "duplicate",
    "unidentified",
    "unconverged",
    "collapsed",
    "misordered",
    "inexact",
]

# Root mean square difference in log hazard under which two classes are one.
_SAME_HAZARD = 0.05
# A split can be all but hard at a finite maximum, with huge values and errors.
_MAX_SE_WHEN_EXTREME = 20.0
# Membership is a hard split if its logits are this long: nearly all probabilities are 0
# or 1. Unless their size is known to this many errors, they may as well be infinite.
_HARD_SPLIT, _KNOWN_SIZE = 7.0, 3.0
# Share of a contrast that may lie along flat directions.
_MAX_LOADING = 0.01
# A flat direction with less than this outside the indicators is theirs alone.
_ONLY_INDICATORS = 0.05
# A categorical indicator that traits move by this many SDs of its error (a loading of
# 12) is all but a step in them, and its loading is on the way to infinity.
_MAX_SHARPNESS = 6.6


class Curvature(NamedTuple):
    """An inverse information, and the directions in which it means nothing.

    `concave` says whether the likelihood is concave in the baseline.
    """

    inverse: Array
    flat: Array
    concave: bool


def _information(lik: Likelihood, basis: Array) -> Array:
    with np.errstate(all="ignore"):
        matrix = basis.T @ (lik.differentiate()[0].matrix + lik.ridge) @ basis
    return matrix if np.isfinite(matrix).all() else np.zeros_like(matrix)


def _split_at_bounds(lik: Likelihood) -> tuple[Array, Array]:
    """The directions in which only indicators' estimates are infinite, and the rest."""
    assert lik.latest is not None
    layout, basis = lik.layout, lik.layout.directions(lik.latest.theta)
    if not layout.study.indicators:
        return basis[:, :0], basis
    values, vectors = np.linalg.eigh(_information(lik, basis))
    flat = np.abs(values) < MAX_SE**-2
    count = layout.n_survival
    outside = (basis @ vectors[:, flat])[:count]
    squares, axes = np.linalg.eigh(outside.T @ layout.metric[:count, :count] @ outside)
    theirs = squares < _ONLY_INDICATORS**2
    vectors[:, flat] = vectors[:, flat] @ axes
    flat[flat] = theirs
    return basis @ vectors[:, flat], basis @ vectors[:, ~flat]


def at_bounds(lik: Likelihood) -> Array:
    """The directions in which the indicators' estimates are on a boundary.

    There a probability is 0 or 1, or a variance is at the floor. As latent class
    programs do, inference takes these as fixed.
    """
    return _split_at_bounds(lik)[0]


def _separation(layout: Layout, theta: Array, cov: Array) -> Array:
    """The direction that hardens a split, if the data cannot tell it from perfect.

    Such a maximum is finite only by the accident of a few subjects near the line. Its
    odds ratios are astronomical, and robust errors can even make them significant.
    """
    logits = np.zeros(layout.size)
    logits[layout.spans["logits"]] = theta[layout.spans["logits"]]
    if (length := layout.length(logits)) < _HARD_SPLIT:
        return np.zeros((layout.size, 0))
    slope = layout.metric @ logits / length
    if length > _KNOWN_SIZE * np.sqrt(slope @ cov @ slope):
        return np.zeros((layout.size, 0))
    return logits[:, None] / length


def curvature(lik: Likelihood, point: Point) -> Curvature:
    """Invert the penalised information at the point evaluated last."""
    concave = lik.differentiate()[1]
    basis = _split_at_bounds(lik)[1]
    values, vectors = np.linalg.eigh(_information(lik, basis))
    vectors = basis @ vectors
    inverse = (vectors / np.maximum(values, MAX_SE**-2)) @ vectors.T
    extreme = lik.layout.survival_length(point.theta) > DIVERGENT_LENGTH
    limit = _MAX_SE_WHEN_EXTREME if extreme else MAX_SE
    flat = vectors[:, values < limit**-2]
    if not flat.size:
        flat = _separation(lik.layout, point.theta, inverse)
    return Curvature(inverse, flat, concave)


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
    own = layout.unpack(theta)
    gram = layout.blocks.hazards.gram

    def mean_square(a: int, b: int) -> float:
        gap = Coefficients(*(part[a] - part[b] for part in own))
        hazard = np.vdot(gap.hazards @ gram, gap.hazards) + np.vdot(
            gap.shapes, gap.shapes
        )
        return float(hazard + (gap.indicators**2).max(initial=0))

    pairs = combinations(range(layout.reference, layout.n_classes), 2)
    return [pair for pair in pairs if mean_square(*pair) < _SAME_HAZARD**2]


def collapsed_indicators(layout: Layout, theta: Array) -> list[int]:
    """The indicators that are left without an error, by a class or by the traits."""
    block, values = layout.blocks.indicators, theta[layout.spans["indicators"]]
    found = block.collapsed(values)
    if layout.study.traits:
        steep = np.flatnonzero(block.sharpness(values) > _MAX_SHARPNESS).tolist()
        found += [j for j in steep if layout.study.indicators[j].kind != "normal"]
    return found


def _is_stationary(lik: Likelihood, point: Point, cov: Array) -> bool:
    """Whether a Newton step would gain nothing, and only empty more cells."""
    score = lik.kernel().score - lik.ridge @ point.theta
    step = cov @ score
    return bool(score @ step < 1e-3 and lik.layout.survival_length(step) < 0.05)


def diagnose(lik: Likelihood, run: Run) -> Status:
    """Classify the end of a run, which must be the point evaluated last."""
    layout, theta = lik.layout, run.point.theta
    informed = len(layout.scaling.center) or layout.study.indicators
    if layout.n_uncured > 1 and not informed:
        return "unidentified"
    if collapsed_indicators(layout, theta):
        return "collapsed"
    if run.ending == "maxiter" and layout.length(theta) < DIVERGENT_LENGTH:
        return "unconverged"
    if empty_classes(layout, class_sizes(lik)):
        return "empty"
    if duplicate_classes(layout, theta):
        return "duplicate"
    # An indicator's empty cell ends a run as divergence does, but harms nothing else.
    empty_cell = run.ending == "diverged" and at_bounds(lik).size > 0
    if run.ending in ("diverged", "maxiter") and not empty_cell:
        return "boundary"
    local = curvature(lik, run.point)
    if local.flat.size:
        return "boundary"
    if empty_cell and not _is_stationary(lik, run.point, local.inverse):
        return "boundary"
    ended = run.ending == "converged" or empty_cell
    return "regular" if local.concave and ended else "unconverged"
