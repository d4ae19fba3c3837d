"""Aalen and Johansen's estimator of cumulative incidence."""

from __future__ import annotations

import numpy as np

from ..arrays import TIME_TOLERANCE, Array
from .risk_sets import product_limit
from .sample import Outcome


def aalen_johansen(outcome: Outcome, weight: Array, cause: int, times: Array) -> Array:
    """The chance of an event of `cause`, counted from 0, by each of the times."""
    events = product_limit(outcome, weight)
    own = outcome.code == cause + 1
    position = np.searchsorted(events.times, outcome.time[own])
    hazard = np.bincount(position, weight[own], len(events.times)) / events.at_risk
    curve = np.r_[0, np.cumsum(np.exp(-events.minus_log()[:-1]) * hazard)]
    return curve[np.searchsorted(events.times, times * (1 + TIME_TOLERANCE), "right")]
