"""Predictions that visit every level: restricted means, incidences and medians.

A mixture here holds subjects of one stratum.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..inference.fit import Fit
from .mixture import Gradient, Mixture, all_causes


class Path:
    """Each class's survival at the stratum's levels, up to the last of `times`."""

    def __init__(self, mixture: Mixture, times: Array):
        self.mixture, self.times, timeline = mixture, times, mixture.timeline
        self.stratum = mixture.one_stratum
        levels, begin = timeline.path(self.stratum)
        self.position = levels.searchsorted(timeline.level_at(times, self.stratum))
        reached = self.position.max() + 1
        self.levels, self.begin = levels[None, :reached], begin[:reached]
        self.finite = self.levels < timeline.size
        self.weight = np.exp(mixture.log_weight)
        self.survival = np.exp(mixture.log_survival(self.levels))

    def _mixed(self, by_class: Array) -> Array:
        return np.asarray(by_class @ self.weight.swapaxes(1, 2))[..., 0]

    def rmst(self) -> Array:
        survival = self._mixed(self.survival)
        at = self.position
        area = np.zeros_like(survival)
        np.cumsum(survival[:, :-1] * np.diff(self.begin), axis=1, out=area[:, 1:])
        return area[:, at] + survival[:, at] * (self.times - self.begin[at])

    def rmst_slopes(self) -> Iterator[tuple[Array, Array]]:
        """For each time: the classes' values, and their slopes in the hazards."""
        for time in self.times:
            width = np.diff(np.minimum(np.append(self.begin, np.inf), time))
            area = self.survival * width[:, None]
            yield area.sum(axis=1, keepdims=True), -area[..., None]

    def _steps(self, cause: int) -> tuple[Array, Array, Array]:
        """Each step's fall in survival, its total hazard, and the cause's share."""
        rise = np.diff(self.mixture.hazards(self.levels), axis=1)
        total = np.maximum(all_causes(rise), 1e-300)
        share = rise @ self.mixture.of_cause(cause) / total
        final = self.mixture.timeline.final_shares[self.stratum]
        share[:, ~self.finite[0, 1:]] = final[cause] if len(final) > 1 else 1
        return -np.diff(self.survival, axis=1), total, share

    def incidence_slopes(self, cause: int) -> Iterator[tuple[Array, Array]]:
        fall, total, share = self._steps(cause)
        own = self.mixture.of_cause(cause)
        in_rise = (fall / total * self.finite[:, 1:, None])[..., None]
        in_rise = in_rise * (own - share[..., None])
        for at in self.position:
            slope = np.zeros((*self.survival.shape, len(own)))
            before = self.survival[:, :at]
            after = self.survival[:, 1 : at + 1]
            slope[:, :at] -= (before * share[:, :at])[..., None] + in_rise[:, :at]
            slope[:, 1 : at + 1] += (after * share[:, :at])[..., None] + in_rise[:, :at]
            yield (fall * share)[:, :at].sum(axis=1, keepdims=True), slope

    def final_split_error(self, cause: int) -> Array:
        """The sampling error of the causes' shares in an infinite step."""
        timeline = self.mixture.timeline
        events = timeline.final_events[self.stratum].sum()
        if self.finite.all() or not events:
            return np.zeros(1)
        share = timeline.final_shares[self.stratum, cause]
        fall = self._mixed(self.survival[:, -2:-1] - self.survival[:, -1:])
        reached = ~self.finite[0, self.position]
        return np.asarray(fall * np.sqrt(share * (1 - share) / events) * reached)

    def chain(self, value: Array, slope: Array) -> tuple[Array, Array]:
        """Derivatives of the classes' mean value, in theta and the stratum's levels."""
        mixture, timeline = self.mixture, self.mixture.timeline
        moved = self.finite & (self.levels > mixture.given)
        slope = slope * (self.weight * moved[..., None])[..., None]
        in_weight = self.weight * (value - self._mixed(value)[..., None])
        in_given = -mixture.risk * (in_weight[..., None] + slope.sum(1, keepdims=True))
        in_risk = slope * mixture.risk
        eta = (in_risk * mixture.baseline(self.levels)).sum(axis=1, keepdims=True)
        eta = eta + in_given * mixture.start
        in_theta = mixture.in_theta(Gradient(in_weight, eta, ()))[:, 0]

        first, end = timeline.first_level[self.stratum : self.stratum + 2]
        by_level = mixture.in_channels(in_risk)[:, : end - first]
        in_levels = np.zeros((len(by_level), end - first, by_level.shape[-1]))
        in_levels[:, : by_level.shape[1]] = by_level
        given = np.where(mixture.given < end, mixture.given - first, 0)[:, 0]
        at_given = mixture.in_channels(in_given)[:, 0]
        in_levels[np.arange(len(by_level)), given] += at_given
        return in_theta, in_levels

    def standard_errors(self, fit: Fit, slopes: Iterator[tuple[Array, Array]]) -> Array:
        first = fit.timeline.first_level[self.stratum]
        variances = [fit.variance_over_levels(*self.chain(*s), first) for s in slopes]
        return np.sqrt(np.column_stack(variances))


def falls(mixture: Mixture, levels: Array, cause: int | None) -> Array:
    """The chance of an event, or of one cause, between successive `levels`.

    The causes share a fall in survival by their hazards over that span.
    """
    timeline = mixture.timeline
    weight = np.exp(mixture.log_weight[:, 0])
    finite = levels[levels < timeline.size]
    baseline = mixture.baseline(finite)
    later = finite > mixture.given
    out = np.zeros((len(weight), len(levels) - 1))
    if not len(finite):
        return out
    for k in np.flatnonzero(mixture.uncured):
        risk = mixture.risk[:, 0, k]
        rise = np.diff(baseline[:, k], axis=0)
        survival = risk @ -baseline[:, k].T
        survival += all_causes(risk * mixture.start[:, 0, k])[:, None]
        survival *= later
        np.exp(np.minimum(survival, 0, out=survival), out=survival)
        survival *= weight[:, k, None]
        fall = survival[:, :-1] - survival[:, 1:]
        final = 1.0
        if cause is not None and timeline.final_shares.shape[1] > 1:
            own = rise * mixture.of_cause(cause)
            fall *= own.any(axis=1)
            tied = np.flatnonzero(own.any(axis=1) & (rise > own).any(axis=1))
            total = np.maximum(risk @ rise[tied].T, 1e-300)
            fall[:, tied] *= risk @ own[tied].T / total
            final = timeline.final_shares[mixture.one_stratum, cause]
        out[:, : len(rise)] += fall
        if len(finite) < len(levels):
            out[:, -1] += (
                survival[:, -1] * final * (mixture.given[:, 0] < timeline.size)
            )
    return out


def incidence(mixture: Mixture, times: Array, cause: int) -> Array:
    timeline, stratum = mixture.timeline, mixture.one_stratum
    wanted = timeline.level_at(times, stratum)
    levels = timeline.path(stratum)[0]
    levels = levels[levels <= wanted.max()]
    # A run of steps all of this cause, or all of others, can be taken as one.
    rises = np.diff(mixture.baseline(levels), axis=0).max(axis=1) > 0
    own = (rises & mixture.of_cause(cause)).any(axis=1)
    other = (rises & ~mixture.of_cause(cause)).any(axis=1)
    turns = (own[1:] != own[:-1]) | (own & other)[1:] | (own & other)[:-1]
    levels = np.unique(np.r_[levels[0], levels[1:-1][turns], levels[-2:], wanted])
    out = np.zeros((len(mixture.risk), len(levels)))
    np.cumsum(falls(mixture, levels, cause), axis=1, out=out[:, 1:])
    return out[:, levels.searchsorted(wanted)]


def median(mixture: Mixture) -> Array:
    """Bisect for the first level at which survival is one half or less."""
    levels, times = mixture.timeline.path(mixture.one_stratum)
    low = np.zeros((len(mixture.risk), 1), dtype=int)
    high = low + len(levels)
    while (high - low > 1).any():
        middle = (low + high) // 2
        passed = mixture.cumhaz(levels[middle]) >= np.log(2)
        low = np.where(passed, low, middle)
        high = np.where(passed, middle, high)
    return np.append(times, np.inf)[high]
