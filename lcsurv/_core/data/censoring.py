"""The distribution of censoring, given the time of entry.

Censoring may run on the time scale (follow-up to age 75) or on time since entry
(follow-up for ten years). A product-limit curve on the wrong clock gives wrong
weights, so the clock is the one on which censoring does not depend on entry.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import TIME_TOLERANCE, Array
from .risk_sets import ProductLimit, product_limit
from .sample import Outcome

# The size of z at which censoring is taken to depend on entry.
_DEPENDENT = 3.0
_MAX_STRATA = 20
# Up to this spread, pooling biased simulated Brier scores by about 0.005 at most.
_ALIKE = 0.05


def _elapsed(times: Array, entry: Array, end: float) -> Array:
    """Time since entry, rounded so that equal spans stay tied."""
    return np.round(times - entry, 9 - int(np.log10(end)))


class Censoring(NamedTuple):
    """A Kaplan-Meier curve and its last time, for each stratum of entry times."""

    since_entry: bool
    end: float
    edges: Array
    curves: list[ProductLimit]
    horizons: Array

    def _clock(self, entry: Array, times: Array) -> Array:
        if self.since_entry:
            return _elapsed(times, entry[:, None], self.end)
        return np.broadcast_to(times, (len(entry), times.shape[-1]))

    def minus_log(self, entry: Array, times: Array, before: bool = False) -> Array:
        """-log P(uncensored at, or just before, the times), a row for each entry."""
        if not self.since_entry and len(self.curves) == 1:
            return self.curves[0].at(times, before) - self.curves[0].at(entry)[:, None]
        clock = self._clock(entry, times)
        start = self._clock(entry, entry[:, None])
        out = np.empty(clock.shape)
        stratum = np.searchsorted(self.edges, entry)
        for k, curve in enumerate(self.curves):
            rows = stratum == k
            out[rows] = curve.at(clock[rows], before) - curve.at(start[rows])
        return out

    def out_of_reach(self, entry: Array, time: float) -> Array:
        """Who could not have been seen alive after `time`."""
        times = np.array([time])
        horizon = self.horizons[np.searchsorted(self.edges, entry)]
        late = self._clock(entry, times)[:, 0] * (1 + TIME_TOLERANCE) >= horizon
        return np.asarray(late | (self.minus_log(entry, times)[:, 0] > 600))

    def influence(
        self, outcome: Outcome, weight: Array, time: float, terms: Array
    ) -> Array:
        """How each subject moves weight @ terms by way of these curves.

        Each term is proportional to its subject's censoring weight at `time`. The
        outcome and weights must be those that the curves were fitted to.
        """
        entry = entry_times(outcome)
        moments = np.c_[entry, outcome.time, np.full(len(entry), time)]
        stratum, out = np.searchsorted(self.edges, entry), np.zeros(len(entry))
        for k, curve in enumerate(self.curves):
            rows, size = stratum == k, len(curve.times) + 1
            start, end, asked = self._clock(entry[rows], moments[rows]).T
            censored = ~outcome.event[rows]
            # Each is at risk of the censorings from `first` and before `last`.
            first, stop = (curve.times.searchsorted(x, "right") for x in (start, asked))
            last = curve.times.searchsorted(end) + censored
            stop = np.minimum(stop, last).clip(first)
            mass = (weight * terms)[rows]
            depending = np.bincount(first, mass, size) - np.bincount(stop, mass, size)
            staying = curve.at_risk - curve.leaving
            staying[staying <= 1e-12 * curve.at_risk] = np.inf
            slope = depending.cumsum()[:-1] / staying
            expected = np.r_[0, np.cumsum(slope * curve.leaving / curve.at_risk)]
            own = censored * np.r_[0, slope][last]
            out[rows] = own - (expected[last] - expected[first])
        return out

    def draw(self, outcome: Outcome, rng: np.random.Generator) -> Array:
        """Censoring times, given that none came before the subject's exit."""
        entry = entry_times(outcome)
        clock = self._clock(entry, outcome.time[:, None])[:, 0]
        limit = np.empty(len(entry))
        wait = rng.exponential(size=len(entry))
        stratum = np.searchsorted(self.edges, entry)
        for k, curve in enumerate(self.curves):
            rows = stratum == k
            target = curve.at(clock[rows], before=True) + wait[rows]
            drawn = np.searchsorted(curve.minus_log(), target, side="right") - 1
            limit[rows] = np.r_[curve.times, self.horizons[k]][drawn]
        # Rounding must not put a censoring just before the visit that it belongs to.
        return entry + limit + 1e-8 * self.end if self.since_entry else limit


def entry_times(outcome: Outcome) -> Array:
    """Each subject's entry time; without delayed entry, a time before all others."""
    return np.full(len(outcome.time), -1.0) if outcome.entry is None else outcome.entry


def _trend(outcome: Outcome, entry: Array, weight: Array, sampling: bool) -> float:
    """|z| of the log-rank test for a trend of censoring with the time of entry."""
    entry = entry - entry.mean()
    censored = ~outcome.event
    curve = product_limit(outcome, weight, censoring=True)
    mean = (
        product_limit(outcome, weight * entry, censoring=True).at_risk / curve.at_risk
    )
    gap = entry[censored] - mean[np.searchsorted(curve.times, outcome.time[censored])]
    weight = weight[censored]
    variance = (weight**2 if sampling else weight) @ (gap**2 + 1e-12 * entry.var())
    return float(abs(weight @ gap) / np.sqrt(variance)) if variance else 0.0


def entrants_alike(outcome: Outcome, weight: Array) -> bool:
    """Whether so few events fall between entries that any entrant can stand for any.

    The measure is the standard deviation of Nelson-Aalen's hazard at entry.
    """
    if outcome.entry is None:
        return True
    events = product_limit(outcome, weight)
    cumhaz = np.r_[0, np.cumsum(events.leaving / events.at_risk)]
    at_entry = cumhaz[np.searchsorted(events.times, outcome.entry, side="right")]
    at_entry -= np.average(at_entry, weights=weight)
    return bool(np.average(at_entry**2, weights=weight) <= _ALIKE**2)


def fit_censoring(
    outcome: Outcome, weight: Array, sampling: bool = False, pooled: bool = False
) -> Censoring:
    """Estimate censoring, by strata of entry if it depends on entry on both clocks.

    `pooled` asks for one curve on the time scale, whatever the dependence.
    """
    entry = entry_times(outcome)
    end = float(outcome.time.max())
    since_entry = False
    edges = np.zeros(0)
    z = 0 if pooled or not np.ptp(entry) else _trend(outcome, entry, weight, sampling)
    if z > _DEPENDENT:
        elapsed = Outcome(_elapsed(outcome.time, entry, end), outcome.event)
        other = _trend(elapsed, entry, weight, sampling)
        if since_entry := other < z:
            outcome = elapsed
        if min(z, other) > _DEPENDENT:
            n = len(weight) if sampling else weight.sum()
            levels = np.linspace(0, 1, min(round(n ** (1 / 3) / 2), _MAX_STRATA) + 2)
            edges = np.quantile(entry, levels, weights=weight, method="inverted_cdf")
            edges = np.unique(edges[1:][edges[1:] < entry.max()])
    stratum = np.searchsorted(edges, entry)
    strata = [stratum == k for k in range(len(edges) + 1)]
    curves = [product_limit(outcome.take(s), weight[s], censoring=True) for s in strata]
    horizons = np.array([outcome.time[s].max() for s in strata])
    return Censoring(since_entry, end, edges, curves, horizons)
