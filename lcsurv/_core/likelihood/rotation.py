"""Turning the traits, which changes the parameters but not the model.

A turn is an orthogonal matrix that multiplies the loadings, and all else that goes by
trait, from the right. Normal traits can be rotated; a free one can only change sign.
"""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import null_space, orthogonal_procrustes
from scipy.optimize import linear_sum_assignment

from ..arrays import Array

if TYPE_CHECKING:
    from .layout import Layout

_SWEEPS = 200
_STEP = 1e-6


def _planes(layout: Layout) -> list[tuple[int, int]]:
    return list(combinations(layout.study.traits.normal, 2))


def turning(layout: Layout, turn: Array) -> Array:
    """The matrix that gives theta after a turn."""
    matrix, places = np.eye(layout.size), layout.by_trait
    matrix[places[:, :, None], places[:, None, :]] = turn.T
    if layout.study.traits.free:
        skew = layout.spans["traits"].stop - 2
        matrix[skew, skew] = turn[0, 0]
    return matrix


def generators(layout: Layout, theta: Array) -> Array:
    """How theta moves as the traits rotate, with a column for each plane."""
    out, places = np.zeros((layout.size, len(_planes(layout)))), layout.by_trait
    for k, (a, b) in enumerate(_planes(layout)):
        out[places[:, a], k] = theta[places[:, b]]
        out[places[:, b], k] = -theta[places[:, a]]
    return out


def without_rotation(layout: Layout, theta: Array, basis: Array) -> Array:
    """The part of a basis that is square to the traits' rotations at theta."""
    if not layout.study.traits.n_rotations:
        return basis
    along = generators(layout, theta).T @ layout.metric @ basis
    return np.asarray(basis @ null_space(along))


def standardised_loadings(layout: Layout, theta: Array) -> Array:
    return layout.blocks.indicators.standardised_loadings(
        theta[layout.spans["indicators"]]
    )


def _varimax_sum(loadings: Array, a: int, b: int) -> complex:
    """Kaiser's (1958) sum for a plane. The best angle is a quarter of its argument."""
    squares = (loadings[:, a] + 1j * loadings[:, b]) ** 2
    return complex(((squares - squares.mean()) ** 2).sum())


def _varimax(layout: Layout, loadings: Array) -> Array:
    """The turn to varimax, sought from the principal axes so that no order matters."""
    normal = np.array(layout.study.traits.normal, dtype=int)
    turn = np.eye(loadings.shape[1])
    own = loadings[:, normal]
    turn[np.ix_(normal, normal)] = np.linalg.eigh(own.T @ own)[1]
    for _ in range(_SWEEPS):
        largest = 0.0
        for a, b in _planes(layout):
            angle = float(np.angle(_varimax_sum(loadings @ turn, a, b))) / 4
            cos, sin = np.cos(angle), np.sin(angle)
            turn[:, [a, b]] = turn[:, [a, b]] @ [[cos, -sin], [sin, cos]]
            largest = max(largest, abs(angle))
        if largest < 1e-12:
            break
    strength = ((loadings @ turn)[:, normal] ** 2).sum(axis=0)
    turn[:, normal] = turn[:, normal[np.argsort(-strength)]]
    return turn


def standard_turning(layout: Layout, theta: Array) -> Array:
    """The matrix that gives varimax traits, the strongest first, that raise the hazard.

    A trait without an effect raises its indicators instead. No sign is changed that a
    constraint has fixed.
    """
    if not np.isfinite(theta).all():
        return np.eye(layout.size)
    loadings = standardised_loadings(layout, theta)
    turn = _varimax(layout, loadings)
    effects = theta[layout.by_trait[0]] @ turn
    wanted = np.where(np.abs(effects) > 1e-12, effects, (loadings @ turn).sum(axis=0))
    for t in np.flatnonzero(wanted < 0):
        flip = np.diag(np.where(np.arange(len(turn)) == t, -1.0, 1.0))
        if not layout.broken_by_map(turning(layout, flip)):
            turn = turn @ flip
    return turning(layout, turn)


def held_at_varimax(layout: Layout, theta: Array) -> Array:
    """The map that adds to a small move of theta the rotation back to varimax."""
    if not layout.study.traits.n_rotations:
        return np.eye(layout.size)

    def angles(at: Array) -> Array:
        loadings = standardised_loadings(layout, at)
        return np.angle([_varimax_sum(loadings, a, b) for a, b in _planes(layout)])

    moves = _STEP * np.eye(layout.size)
    slopes = np.array([angles(theta + x) - angles(theta - x) for x in moves]).T
    along = generators(layout, theta)
    return np.asarray(
        np.eye(layout.size) - along @ np.linalg.pinv(slopes @ along) @ slopes
    )


def turned_towards(layout: Layout, theta: Array, reference: Array) -> Array:
    """Theta with its traits rotated, and reflected, to lie nearest the reference's."""
    if not np.isfinite(theta + reference).all():
        return theta
    own, other = theta[layout.by_trait], reference[layout.by_trait]
    turn = np.diag(np.where((own * other).sum(axis=0) < 0, -1.0, 1.0))
    if layout.study.traits.n_rotations:
        normal = np.array(layout.study.traits.normal)
        best = orthogonal_procrustes(own[:, normal], other[:, normal])[0]
        turn[np.ix_(normal, normal)] = best
    return np.asarray(turning(layout, turn) @ theta)


def matching_traits(layout: Layout, theta: Array, other: Layout, its: Array) -> Array:
    """The map that gives traits the order and signs most like those of another fit."""
    if not layout.study.traits:
        return np.eye(layout.size)
    own, theirs = (
        standardised_loadings(layout, theta),
        standardised_loadings(other, its),
    )
    likeness = np.nan_to_num(own.T @ theirs)
    merit = np.abs(likeness)
    merit[0, 0] += 1e6 * layout.study.traits.free  # A free trait stays the first.
    old, new = linear_sum_assignment(merit, maximize=True)
    turn = np.zeros_like(likeness)
    turn[old, new] = np.where(likeness[old, new] < 0, -1, 1)
    matrix = turning(layout, turn)
    return np.eye(layout.size) if layout.broken_by_map(matrix) else matrix
