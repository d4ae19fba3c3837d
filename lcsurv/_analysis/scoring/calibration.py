"""Observed against predicted risk, in groups of like predictions."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._core.arrays import TIME_TOLERANCE, Array
from ..._core.data.censoring import entry_times
from ..._core.data.risk_sets import product_limit
from ..._core.data.sample import Outcome
from ..._core.prediction.queries import logit_interval
from ..._core.scoring.brier import past_censoring, risks
from ..._core.scoring.discrimination import ranks
from ..._core.scoring.ipcw import Target, entered, known_status
from ..._frames import errors
from ..._record import Record
from .differences import variance_of_sum
from .scores import Scored, read_scored


def _groups(risk: Array, weight: Array, count: int) -> list[Array]:
    """Of about equal weight. Equal predictions stay together."""
    rank = ranks(risk)
    mass = np.bincount(rank, weight)
    group = ((np.cumsum(mass) - mass / 2) / mass.sum() * count).astype(int)[rank]
    return [np.flatnonzero(group == k) for k in np.unique(group)]


def _aalen_johansen(
    outcome: Outcome, weight: Array, target: Target
) -> tuple[float, Array]:
    """The risk of subjects who entered together, and each one's influence on it."""
    (time,), _, cause = target
    event = outcome.event & (outcome.time <= time * (1 + TIME_TOLERANCE))
    own = event if cause is None else event & (outcome.code == cause + 1)
    times, leaving, at_risk = product_limit(Outcome(outcome.time, event), weight)
    passed = times.searchsorted(outcome.time, "right")
    hazard = leaving / at_risk
    own_hazard = np.bincount(passed, weight * own, len(times) + 1)[1:] / at_risk
    before = np.r_[1, np.cumprod(1 - hazard)][:-1]
    steps = before * own_hazard
    to_come = (steps.sum() - np.cumsum(steps)) / np.maximum(1 - hazard, 1e-12)
    # The risk's slopes in a jump of its own cause, and in one of any cause.
    gain, loss = np.r_[0, before / at_risk], np.r_[0, to_come / at_risk]
    expected = np.cumsum(gain * np.r_[0, own_hazard] - loss * np.r_[0, hazard])
    influence = own * gain[passed] - event * loss[passed] - expected[passed]
    return float(steps.sum()), influence


def _observed(scored: Scored, rows: Array) -> tuple[float, Array]:
    outcome, weight = scored.outcome.take(rows), scored.weight[rows]
    if not np.ptp(entry_times(scored.outcome)):
        risk, influence = _aalen_johansen(outcome, weight, scored.target)
        lost = past_censoring(outcome, scored.target.times)[0]
        return np.nan if lost else risk, influence
    cases, controls = known_status(outcome, scored.censoring, scored.target)
    case, known = cases[:, 0], (cases + controls)[:, 0]
    if not known.any():
        return np.nan, known
    risk = weight @ case / (weight @ known)
    return risk, (case - risk * known) / (weight @ known)


def _known(scored: Scored, rows: Array) -> float:
    """How many of these subjects have a known status at the time."""
    status = known_status(scored.outcome.take(rows), scored.censoring, scored.target)
    known = np.add(*status)[:, 0] > 0
    return float(known.sum() if scored.sampling else scored.weight[rows] @ known)


def calibration_table(
    record: Record,
    data: Any,
    time: Any,
    n_groups: Any,
    weights: Any,
    given: Any,
    cause: Any,
    alpha: float,
) -> pd.DataFrame:
    """By group: `predicted`, `observed`, and its `se`, `lower` and `upper`."""
    z = ndtri(1 - errors.tail_probability(alpha) / 2)
    asked = np.array([errors.not_negative("time", time)])
    scored = read_scored(record, data, asked, weights, given, cause)
    covariates, outcome, weight, _, target, _, sampling = scored
    risk = risks(record.fit, covariates, target.times, outcome.entry, target.cause)[
        :, 0
    ]
    present = np.flatnonzero(entered(outcome, target))
    size = len(present) if sampling else weight[present].sum()
    if n_groups is None:
        n_groups = int(np.clip(size // 50, 2, 10))
    clusters = record.groups if data is None else None
    cells, count = [], errors.whole("n_groups", n_groups)
    for group in _groups(risk[present], weight[present], count):
        rows = present[group]
        observed, influence = _observed(scored, rows)
        units = None if clusters is None else clusters[scored.rows][rows]
        variance = variance_of_sum(influence[:, None], weight[rows], sampling, units)
        predicted = np.average(risk[rows], weights=weight[rows])
        cells.append((predicted, observed, np.sqrt(variance[0]), _known(scored, rows)))
    table = pd.DataFrame(cells, columns=["predicted", "observed", "se", "known"])
    if lost := table["observed"].isna().sum():
        errors.warn(
            f"In {lost} of the {len(table)} groups nobody is followed to {time:g}, so "
            "they are not drawn. Pass an earlier time, or a lower n_groups.",
            ValueWarning,
        )
    lower, upper = logit_interval(table["observed"].values, table["se"].values, z)
    # With no events, or only events, the error is zero: use the binomial limit.
    edge = (alpha / 2) ** (1 / table.pop("known").clip(lower=1))
    lower = np.where(table["observed"] > 1 - 1e-12, edge, lower)
    upper = np.where(table["observed"] == 0, 1 - edge, upper)
    return table.assign(lower=lower, upper=upper)
