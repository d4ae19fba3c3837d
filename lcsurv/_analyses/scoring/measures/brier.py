"""The two Brier score estimators of the paper."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...._core.arrays import TIME_TOLERANCE, Array, batches
from ...._core.data.censoring import Censoring, entry_times
from ...._core.data.sample import Covariates, Outcome
from ...._core.inference.estimate import Estimate
from ...._core.prediction.queries import Query, predict
from .ipcw import Parts, Target, entered, ipcw_weights


def risks(
    estimate: Estimate,
    covariates: Covariates,
    times: Array,
    given: Array | float | None = None,
    cause: int | None = None,
) -> Array:
    """The chance of an event, or of one cause, between `given` and each time."""
    if cause is not None:
        query = Query("incidence", times, None, given, cause)
        return predict(estimate, covariates, None, query)
    query = Query("cumhaz", times, None, given)
    return -np.expm1(-predict(estimate, covariates, None, query))


@np.errstate(all="ignore")
def brier_parts(
    estimate: Estimate,
    covariates: Covariates,
    outcome: Outcome,
    censoring: Censoring,
    target: Target,
) -> list[Parts]:
    """The data-based and the model-based score.

    A subject who enters late counts from entry on, with survival and censoring
    both conditional on reaching it. An event of another cause than the target's
    counts as known not to be one.
    """
    times, _, cause = target
    risk = risks(estimate, covariates, times, entry_times(outcome), cause)
    cases, controls = ipcw_weights(outcome, censoring, target)
    # For the censored, this is the fit's own chance that they had the event.
    had = (cases > 0).astype(float)
    lost = np.flatnonzero(~outcome.event)
    had[lost] = risks(estimate, covariates.take(lost), times, outcome.time[lost], cause)
    counts = entered(outcome, target)
    return [
        Parts(ill * (1 - risk) ** 2 + well * risk**2, counts, 1)
        for ill, well in [(cases, controls), (had * counts, (1 - had) * counts)]
    ]


@np.errstate(all="ignore")
def brier_scores(
    estimate: Estimate,
    covariates: Covariates,
    outcome: Outcome,
    weight: Array,
    censoring: Censoring,
    target: Target,
) -> Array:
    """The data-based (row 0) and model-based (row 1) scores at each time."""
    sums = np.zeros((2, 2, len(target.times)))
    for rows in batches(len(weight), len(target.times)):
        kinds = brier_parts(
            estimate, covariates.take(rows), outcome.take(rows), censoring, target
        )
        for total, parts in zip(sums, kinds):
            total += weight[rows] @ parts.numerator, weight[rows] @ parts.denominator
    return np.asarray(sums[:, 0] / sums[:, 1])


def landmark(outcome: Outcome, given: float | None) -> tuple[Array | slice, Outcome]:
    """The rows under observation at `given`, as if they had all entered then."""
    if given is None:
        return slice(None), outcome
    now = given * (1 + TIME_TOLERANCE)
    rows = np.flatnonzero((entry_times(outcome) <= now) & (outcome.time > now))
    entry = np.full(len(rows), given, dtype=float)
    return rows, replace(outcome.take(rows), entry=entry)


def unseen_share(
    outcome: Outcome, weight: Array, censoring: Censoring, time: float
) -> float:
    """The share of those entered by `time` for whom no weight can stand in.

    Of subjects who cannot be followed that far, only the deaths are ever seen.
    """
    entry = entry_times(outcome)
    rows = (entry < time) & censoring.out_of_reach(entry, time)
    if not rows.any():
        return 0.0
    until_exit = censoring.minus_log(entry[rows], outcome.time[rows, None], before=True)
    seen = outcome.event[rows] * np.exp(until_exit[:, 0])
    return float(weight[rows] @ (1 - seen) / weight[entry < time].sum())


def past_censoring(outcome: Outcome, times: Array) -> Array:
    """Times by which everyone left is censored, so that no weight can stand in."""
    end = outcome.time.max()
    lost = not outcome.event[outcome.time == end].all()
    return (times * (1 + TIME_TOLERANCE) >= end) & lost


def time_average(scores: Array, times: Array) -> Array:
    """The trapezoid integral along the last axis, over the length of the range."""
    times, first = np.unique(times, return_index=True)
    if len(times) < 2:
        raise ValueError("An integral over time needs at least two different times.")
    return np.asarray(np.trapezoid(scores[..., first], times) / np.ptp(times))
