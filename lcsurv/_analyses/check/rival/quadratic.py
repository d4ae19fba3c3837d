"""Add and drop coefficients on the quadratic model of a likelihood."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...._core.arrays import Array

# With less of its information than this left, a candidate is already in the model.
_ALIASED = 1e-5


def _first_best(merit: Array) -> int:
    """The position of the first best value, so that rounding cannot break ties."""
    return int(np.argmax(merit >= merit.max() - 1e-6 * (1 + abs(merit.max()))))


def whitened(known: Array, variance: Array) -> Array:
    """Rows that span those `known`, and are orthonormal under these weights."""
    sizes, axes = np.linalg.eigh(known * variance @ known.T)
    kept = sizes > 1e-10 * sizes.max(initial=0)
    return np.asarray((axes[:, kept] / np.sqrt(sizes[kept])).T @ known)


def score_tests(score: Array, square: Array, explained: Array) -> Array:
    """Score statistics, with variance `square` less what known columns explain."""
    left = square - explained
    return np.where(left > 1e-6 * square + 1e-9, score**2 / np.maximum(left, 1e-9), 0)


def additions(
    score: Array, information: Array, present: int, bic_penalties: Array, most: int
) -> list[int]:
    """The positions of the coefficients to add.

    Forward selection: those past the first `present` that are worth their BIC penalty.
    """
    score = score.copy()
    left = information.copy()
    chosen = list[int]()
    floor = _ALIASED * np.abs(information.diagonal()) + 1e-6
    for step in range(present + most):
        k = step
        pivots = left.diagonal()
        if step >= present:
            gain = np.where(pivots > floor, score**2 / np.maximum(pivots, floor), 0)
            if not len(gain) or not (gain - bic_penalties).max() > 0:
                break
            chosen.append(k := _first_best(gain - bic_penalties))
        if pivots[k] > floor[k]:
            slope = left[k] / pivots[k]
            score -= slope * score[k]
            left -= np.outer(slope, left[k])
    return chosen


def removals(
    values: Array,
    information: Array,
    optional: Sequence[int],
    bic_penalties: Array,
    most: float = np.inf,
) -> tuple[list[int], Array]:
    """The positions of the coefficients to drop, and the new values.

    By backward elimination, those not worth their BIC penalty; and the values after.
    """
    if not optional or not np.isfinite(information).all():
        return [], values
    sizes, axes = np.linalg.eigh(information)
    cov = axes / np.maximum(sizes, 1e-6) @ axes.T
    left = list(optional)
    dropped = list[int]()
    while left and len(dropped) < most:
        saving = bic_penalties[left] - values[left] ** 2 / cov.diagonal()[left]
        if not saving.max() > 0:
            break
        dropped.append(k := left.pop(_first_best(saving)))
        slope = cov[k] / cov[k, k]
        values = values - slope * values[k]
        cov = cov - np.outer(slope, cov[k])
    return dropped, values
