"""An estimate with its uncertainty."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array
from ..search.diagnosis import Status, unbounded
from ..search.maxima import SearchRecord
from .baseline_error import BaselineError
from .estimate import Estimate


def _between(a: Array, matrices: Array, b: Array) -> Array:
    return np.asarray((a[..., :, None] * matrices * b[..., None, :]).sum(axis=(-2, -1)))


@dataclass(frozen=True, eq=False)
class Fit(Estimate):
    """An estimate with its uncertainty and the figures that describe it.

    `cov` is the covariance reported for theta, and `joint_cov` the one that goes
    with `slopes` (the levels' derivatives in theta) and `baseline_error`. Along the
    columns of `flat` neither means anything. `step_error` is how far standard errors
    from numerical differences lie from their limit as the step shrinks. `tie_shift`
    is how many standard errors Breslow's ties move the estimate (None if unknown), and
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
    search: SearchRecord
    tie_shift: float | None = None
    tie_sways_bic: bool = False
    # Directions in which an indicator's estimate is infinite. The rest holds them
    # fixed.
    at_bounds: Array = field(default_factory=lambda: np.zeros((0, 0)))

    def bare(self) -> Estimate:
        """The estimate alone, which is far smaller to send to a worker."""
        return Estimate(self.layout, self.theta, self.jumps, self.timeline)

    def without_subjects(self) -> Fit:
        error = replace(self.baseline_error, gradients=None)
        search = self.search.changed(log_jumps=None)
        return replace(self, baseline_error=error, search=search)

    def covariance(self, left: Array, right: Array | None = None) -> Array:
        """Covariance of contrasts of theta; infinite where it has no bound."""
        right = left if right is None else right
        out = left @ self.cov @ right.T
        for free in (self.flat, self.at_bounds):
            rows, columns = (unbounded(self.layout, free, x) for x in (left, right))
            out[np.ix_(rows, columns)] = np.inf
        out[self.layout.is_fixed(left)] = 0
        out[:, self.layout.is_fixed(right)] = 0
        return out

    def standard_errors(self, contrasts: Array) -> Array:
        variance = (contrasts @ self.cov * contrasts).sum(axis=1)
        for free in (self.flat, self.at_bounds):
            variance[unbounded(self.layout, free, contrasts)] = np.inf
        variance[self.layout.is_fixed(contrasts)] = 0
        return np.asarray(np.sqrt(np.maximum(variance, 0)))

    def variance(self, in_theta: Array, *terms: tuple[Array, Array]) -> Array:
        """Delta-method variance of a function of theta and up to two levels.

        Each term is a level, and the derivatives in its channels. Shapes broadcast,
        with theta and the channels along the last axis.
        """
        error = self.baseline_error
        shared = np.zeros(1)
        own = np.zeros(1)
        terms = tuple((self.finite(level), slope) for level, slope in terms)
        for level, slope in terms:
            in_theta = in_theta + (slope[..., None] * self.slopes[level]).sum(axis=-2)
            own = own + _between(slope, error.variance[level], slope)
            if error.with_theta is not None:
                shared = shared + (slope[..., None] * error.with_theta[level]).sum(-2)
        if len(terms) == 2:
            (first, a), (second, b) = terms
            own = own + 2 * _between(a, error.between(first, second), b)
        return self._total(in_theta, shared, own)

    def variance_over_levels(
        self, in_theta: Array, in_levels: Array, first: int = 0
    ) -> Array:
        """Delta-method variances of functions of all levels of whole strata.

        `in_levels` runs over functions, the levels from `first`, and channels.
        """
        levels = slice(first, first + in_levels.shape[1])
        error = self.baseline_error.within(levels)
        shared = np.zeros(1)
        if error.with_theta is not None:
            shared = np.tensordot(in_levels, error.with_theta)
        columns = np.moveaxis(in_levels, 0, -1)
        own = (columns * error.times(columns)).sum(axis=(0, 1))
        in_theta = in_theta + np.tensordot(in_levels, self.slopes[levels])
        return self._total(in_theta, shared, own)

    def _total(self, in_theta: Array, shared: Array, own: Array) -> Array:
        through_theta = ((in_theta @ self.joint_cov + 2 * shared) * in_theta).sum(-1)
        total = through_theta + own
        # Only a fit that has run away overflows here.
        return np.where(np.isnan(total), np.inf, np.maximum(total, 0))

    @np.errstate(all="ignore")
    def relabelled(self, order: Sequence[int]) -> Fit:
        """The same fit, with class order[k] as the k-th. A cured class stays first."""
        layout = self.layout
        rows = list(order)
        matrix = layout.relabelling(rows)
        reference = rows[layout.reference]
        shift = layout.selectors.hazards[reference, layout.study.segment_causes, 0]
        channels = np.zeros((layout.n_channels,) * 2)
        factor = np.exp(np.clip(shift @ self.theta, -300, 300))
        new, old = (
            x[layout.reference :] for x in (layout.channels, layout.channels[rows])
        )
        channels[new, old] = factor
        shift = np.repeat(shift, layout.n_channels // len(shift), axis=0)
        return replace(
            self._mapped(
                matrix, channels, self.slopes + self.levels[..., None] * shift
            ),
            jumps=self.jumps * layout.baseline_of(reference, self.theta, self.timeline),
            sizes=self.sizes[rows],
            search=self.search.changed(shares=lambda shares: shares[rows]),
        )

    def turned(self, matrix: Array) -> Fit:
        """The same fit, under a map that changes the order and signs of its traits."""
        traits, places = self.layout.study.traits, self.layout.by_trait[0]
        order = np.abs(matrix[np.ix_(places, places)]).argmax(axis=1)
        steps, reaches = (
            tuple(x[t] for t in order) for x in (traits.steps, traits.reaches)
        )
        layout = self.layout.with_traits(replace(traits, steps=steps, reaches=reaches))
        fit = self._mapped(matrix, np.eye(layout.n_channels), self.slopes)
        return replace(fit, layout=layout)

    def _mapped(self, matrix: Array, channels: Array, slopes: Array) -> Fit:
        """The fit after linear maps of theta and of the baseline's channels."""
        return replace(
            self,
            theta=matrix @ self.theta,
            cov=matrix @ self.cov @ matrix.T,
            joint_cov=matrix @ self.joint_cov @ matrix.T,
            flat=matrix @ self.flat,
            at_bounds=matrix @ self.at_bounds
            if self.at_bounds.size
            else self.at_bounds,
            slopes=channels @ slopes @ np.linalg.inv(matrix),
            baseline_error=self.baseline_error.transformed(channels, matrix),
        )
