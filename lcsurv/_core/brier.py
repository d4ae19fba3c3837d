"""The two Brier score estimators of the paper."""

from __future__ import annotations

import numpy as np

from .fit import Estimate
from .mixture import Mixture
from .prediction import batches
from .risk_sets import ProductLimit
from .sample import TIME_TOLERANCE, Array, Outcome


@np.errstate(all="ignore")
def brier_scores(
    estimate: Estimate,
    covariates: Array,
    outcome: Outcome,
    weight: Array,
    censoring: ProductLimit,
    times: Array,
) -> Array:
    """The data-based (row 0) and model-based (row 1) scores at each time.

    A subject who enters late counts from entry on, with survival and censoring
    both conditional on reaching it.
    """
    total, mass = np.zeros((2, len(times))), np.zeros(len(times))
    until_time = censoring.at(times)
    until_exit = censoring.at(outcome.time, before=True)[:, None]
    until_entry, given = np.zeros_like(until_exit), np.zeros(len(weight), dtype=int)
    entry = np.full(len(weight), -1.0)
    if outcome.entry is not None:
        entry, given = outcome.entry, estimate.level_at(outcome.entry)
        until_entry = censoring.at(entry)[:, None]

    for rows in batches(len(weight), len(times) * estimate.layout.n_classes):
        mixture = Mixture(estimate, covariates[:, rows], given=given[rows])
        time, event = outcome.time[rows, None], outcome.event[rows, None]
        cumhaz = mixture.cumhaz(estimate.level_at(times))
        if_alive, if_dead = np.expm1(-cumhaz) ** 2, np.exp(-2 * cumhaz)
        alive = time > times * (1 + TIME_TOLERANCE)
        entered = (entry[rows, None] < times) * weight[rows, None]

        observed = np.where(alive, until_time, until_exit[rows]) - until_entry[rows]
        known = np.where(alive, if_alive, if_dead)
        data = np.where(alive | event, known * np.exp(observed), 0)
        since_exit = cumhaz - mixture.cumhaz(estimate.level_at(time))
        survives = np.where(cumhaz < np.inf, np.exp(-since_exit), 0)
        model = np.where(
            alive | event, known, survives * if_alive + (1 - survives) * if_dead
        )
        total += (np.array([data, model]) * entered).sum(axis=1)
        mass += entered.sum(axis=0)
    return total / mass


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
