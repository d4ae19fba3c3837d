"""The smooth functions of time by which class hazards may differ."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array


def _restricted_cubic(times: Array, knots: Array) -> Array:
    """Time itself, then cubic terms that are linear beyond the outer knots."""
    if len(knots) < 3:
        return times[..., None]
    cubes = np.maximum(times[..., None] - knots, 0) ** 3
    inner = (knots[-1] - knots[:-2]) / (knots[-1] - knots[-2])
    terms = cubes[..., :-2] - inner * cubes[..., -2:-1] + (inner - 1) * cubes[..., -1:]
    return np.concatenate([times[..., None], terms / np.ptp(knots) ** 2], axis=-1)


@dataclass(frozen=True, eq=False)
class TimeBasis:
    """A natural cubic spline, centred and made orthonormal over the events.

    `whitening` takes the centred terms to that basis, and so takes its coefficients
    to those that the user sees.
    """

    knots: Array
    center: Array
    whitening: Array

    @classmethod
    def fitted_to(cls, times: Array, weight: Array, df: int) -> TimeBasis:
        """The basis with df + 1 knots at quantiles of the event times."""
        outer = 0.1 if df < 3 else 0.05
        levels = np.linspace(outer, 1 - outer, df + 1)
        knots = np.quantile(times, levels, weights=weight, method="inverted_cdf")
        if np.ptp(times) == 0 or (df > 1 and (np.diff(knots) == 0).any()):
            raise ValueError(
                f"The event times take too few distinct values for shape_df={df}. "
                "Use a lower shape_df."
            )
        terms = _restricted_cubic(times, knots)
        share = weight / weight.sum()
        center = share @ terms
        moments = (terms - center).T * share @ (terms - center)
        return cls(knots, center, np.linalg.inv(np.linalg.cholesky(moments)).T)

    def __call__(self, times: Array) -> Array:
        """The basis, along a new last axis."""
        return (_restricted_cubic(times, self.knots) - self.center) @ self.whitening
