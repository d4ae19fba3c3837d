"""Inverse probability of censoring weights (IPCW) at the times that are scored."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._core.arrays import TIME_TOLERANCE, Array
from ...._core.data.censoring import Censoring, entry_times
from ...._core.data.sample import Outcome


class Target(NamedTuple):
    """The event to predict: by each time, from a landmark if any, and of a cause."""

    times: Array
    given: float | None
    cause: int | None


def entered(outcome: Outcome, target: Target) -> Array:
    """Who counts at each time. Those at a landmark also count at that time itself."""
    late = entry_times(outcome)[:, None] >= target.times
    return np.asarray(~late | (target.given is not None))


@np.errstate(all="ignore")
def ipcw_weights(
    outcome: Outcome, censoring: Censoring, target: Target, before: bool = True
) -> tuple[Array, Array]:
    """Weights of the cases, known to have had the event, and of the controls.

    `before` says that an event escapes the censoring at its own time.
    """
    entry = entry_times(outcome)
    time = outcome.time[:, None]
    cause = target.cause
    alive = time > target.times * (1 + TIME_TOLERANCE)
    until_exit = censoring.minus_log(entry, time, before=before)
    minus_log = np.where(alive, censoring.minus_log(entry, target.times), until_exit)
    known = (alive | outcome.event[:, None]) & entered(outcome, target)
    weight = np.where(known, np.exp(minus_log), 0)
    counted = outcome.event if cause is None else outcome.code == cause + 1
    had = counted[:, None] & ~alive
    return weight * had, weight * ~had


class Parts(NamedTuple):
    """A score as a ratio of two weighted sums over subjects, a column for each time.

    `order` is the number of subjects in each term: 2 for a score of pairs.
    """

    numerator: Array
    denominator: Array
    order: int

    @np.errstate(all="ignore")
    def value(self, weight: Array) -> Array:
        return np.asarray(weight @ self.numerator / (weight @ self.denominator))

    @np.errstate(all="ignore")
    def influence(self, weight: Array) -> Array:
        """The value's slope in each subject's weight, at fixed censoring weights."""
        gap = self.numerator - self.value(weight) * self.denominator
        return np.asarray(self.order * gap / (weight @ self.denominator))
