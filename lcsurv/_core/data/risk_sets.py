"""Model-free summaries of follow-up: risk sets and product-limit curves."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from ..arrays import TIME_TOLERANCE, Array
from .sample import Outcome, Sample


class ProductLimit(NamedTuple):
    """Distinct times, with the weight that leaves and that is at risk at each."""

    times: Array
    leaving: Array
    at_risk: Array

    def minus_log(self) -> Array:
        """-log of the curve, before the first time and after each.

        A drop to zero counts as 700, so that later ratios remain defined.
        """
        staying = 1 - self.leaving / self.at_risk
        return np.r_[0, np.cumsum(-np.log(np.where(staying > 1e-12, staying, 1e-304)))]

    def at(self, times: Array, before: bool = False) -> Array:
        """`minus_log` at the given times, or just before them."""
        nudge = 1 - TIME_TOLERANCE if before else 1 + TIME_TOLERANCE
        side: Literal["left", "right"] = "left" if before else "right"
        return self.minus_log()[np.searchsorted(self.times, times * nudge, side)]


def _weight_from(values: Array, weight: Array, times: Array) -> Array:
    """Total weight of the values at or after each of the sorted times."""
    passed = np.bincount(
        np.searchsorted(times, values, "right"), weight, len(times) + 1
    )
    return np.cumsum(passed[::-1])[::-1][1:]


def _at_risk(outcome: Outcome, weight: Array, times: Array) -> Array:
    at_risk = _weight_from(outcome.time, weight, times)
    if outcome.entry is None:
        return at_risk
    return at_risk - _weight_from(outcome.entry, weight, times)


def product_limit(
    outcome: Outcome, weight: Array, censoring: bool = False
) -> ProductLimit:
    """Kaplan-Meier terms for events, or for censoring. At a tie, events go first."""
    chosen = outcome.event != censoring
    times, position = np.unique(outcome.time[chosen], return_inverse=True)
    leaving = np.bincount(position, weight[chosen], len(times))
    at_risk = _at_risk(outcome, weight, times)
    if censoring:
        time, mass = outcome.time[~chosen], weight[~chosen]
        tied = _weight_from(time, mass, times)
        at_risk = at_risk - tied + _weight_from(time, mass, np.nextafter(times, np.inf))
    return ProductLimit(times, leaving, at_risk)


def coarseness(sample: Sample) -> float:
    """Event-weighted mean share of the risk set that is tied with an event."""
    outcome, weight = sample.outcome, sample.copies
    if (weight == 1).all():  # Counting needs only a plain sort, which is far faster.
        times, events = np.unique(outcome.time[outcome.event], return_counts=True)
    else:
        times, position = np.unique(outcome.time[outcome.event], return_inverse=True)
        events = np.bincount(position, weight[outcome.event])
    tied = events > 1
    at_risk = _at_risk(outcome, weight, times[tied])
    return float(events[tied] @ ((events[tied] - 1) / at_risk) / events.sum())


def aalen_johansen(outcome: Outcome, weight: Array, cause: int, times: Array) -> Array:
    """The chance of an event of `cause`, counted from 0, by each of the times."""
    events = product_limit(outcome, weight)
    own = outcome.code == cause + 1
    position = np.searchsorted(events.times, outcome.time[own])
    hazard = np.bincount(position, weight[own], len(events.times)) / events.at_risk
    curve = np.r_[0, np.cumsum(np.exp(-events.minus_log()[:-1]) * hazard)]
    return curve[np.searchsorted(events.times, times * (1 + TIME_TOLERANCE), "right")]
