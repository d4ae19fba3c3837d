"""A fitted model as plain arrays, on the standardised scale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import TIME_TOLERANCE, Array
from ..likelihood.layout import Layout
from ..search.diagnosis import Status, unbounded
from .baseline_error import BaselineError


@dataclass(frozen=True, eq=False)
class Estimate:
    """All that a prediction needs.

    `times` has one more entry than `jumps` when the last jump is infinite.
    """

    layout: Layout
    theta: Array
    jumps: Array
    times: Array

    @cached_property
    def levels(self) -> Array:
        """The cumulative baseline before the first jump and after each finite one."""
        return np.r_[0, np.cumsum(self.jumps)]

    def level_at(self, times: Array | float) -> Array:
        nudged = np.asarray(times) * (1 + TIME_TOLERANCE)
        return np.asarray(np.searchsorted(self.times, nudged, side="right"))


@dataclass(frozen=True, eq=False)
class Fit(Estimate):
    """An estimate with its uncertainty and the figures that describe it.

    `cov` is the covariance reported for theta, and `joint_cov` the one that goes
    with `slopes` (dH/dtheta at levels 1..m) and `baseline_error`. Along the columns
    of `flat` neither means anything. `step_error` is how far standard errors from
    numerical differences lie from their limit as the step shrinks. `tie_shift` is how
    many standard errors Breslow's ties move the estimate (None if unknown), and
    `tie_sways_bic` whether they change BIC's choice between it and one class.
    """

    llf: float
    status: Status
    cov: Array
    joint_cov: Array
    flat: Array
    slopes: Array
    baseline_error: BaselineError
    sizes: Array
    classification_entropy: float  # -sum tau log tau
    modal_log_loss: float  # -sum log max tau
    step_error: float
    starts: dict[str, Array]
    tie_shift: float | None = None
    tie_sways_bic: bool = False

    def bare(self) -> Estimate:
        """The estimate alone, which is far smaller to send to a worker."""
        return Estimate(self.layout, self.theta, self.jumps, self.times)

    def without_subjects(self) -> Fit:
        error = replace(self.baseline_error, gradients=None)
        return replace(self, baseline_error=error)

    def covariance(self, left: Array, right: Array | None = None) -> Array:
        """Covariance of contrasts of theta; infinite where it has no bound."""
        right = left if right is None else right
        out = left @ self.cov @ right.T
        rows = unbounded(self.layout, self.flat, left)
        out[np.ix_(rows, unbounded(self.layout, self.flat, right))] = np.inf
        return out

    def standard_errors(self, contrasts: Array) -> Array:
        return np.sqrt(np.maximum(np.diag(self.covariance(contrasts)), 0))

    def slopes_at(self, level: Array) -> Array:
        return self.slopes[level - 1] * (level > 0)[..., None]

    def variance(self, in_theta: Array, *terms: tuple[Array, Array]) -> Array:
        """Delta-method variance of a function of theta and one or two levels.

        Each term is the level and the derivative in it. Shapes broadcast, with
        theta along the last axis of `in_theta`.
        """
        error, shared = self.baseline_error, np.zeros(1)
        own = np.zeros(1)
        for level, slope in terms:
            in_theta = in_theta + slope[..., None] * self.slopes_at(level)
            own = own + slope**2 * error.variance[level]
            if error.with_theta is not None:
                shared = shared + slope[..., None] * error.with_theta[level]
        if len(terms) == 2:
            (first, a), (second, b) = terms
            own = own + 2 * a * b * error.between(first, second)
        return self._total(in_theta, shared, own)

    def variance_over_levels(self, in_theta: Array, in_levels: Array) -> Array:
        """The same for functions of all levels, one function in each row."""
        error = self.baseline_error
        shared = (
            np.zeros(1) if error.with_theta is None else in_levels @ error.with_theta
        )
        own = (in_levels.T * error.times(in_levels.T)).sum(axis=0)
        return self._total(in_theta + in_levels[:, 1:] @ self.slopes, shared, own)

    def _total(self, in_theta: Array, shared: Array, own: Array) -> Array:
        through_theta = ((in_theta @ self.joint_cov + 2 * shared) * in_theta).sum(-1)
        total = through_theta + own
        # Only a fit that has run away overflows here.
        return np.where(np.isnan(total), np.inf, np.maximum(total, 0))

    @np.errstate(all="ignore")
    def relabelled(self, order: Sequence[int]) -> Fit:
        """The same fit, with class order[k] as the k-th."""
        matrix, shift = self.layout.relabelling(order)
        factor = np.exp(np.clip(shift @ self.theta, -300, 300))
        slopes = factor * (self.slopes + np.outer(self.levels[1:], shift))
        return replace(
            self,
            theta=matrix @ self.theta,
            jumps=factor * self.jumps,
            cov=matrix @ self.cov @ matrix.T,
            joint_cov=matrix @ self.joint_cov @ matrix.T,
            flat=matrix @ self.flat,
            slopes=slopes @ np.linalg.inv(matrix),
            baseline_error=self.baseline_error.transformed(factor, matrix),
            sizes=self.sizes[list(order)],
        )
