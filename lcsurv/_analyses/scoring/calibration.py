"""Observed against predicted risk, in groups of like predictions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._core.arrays import TIME_TOLERANCE, Array
from ..._core.data.censoring import entry_times
from ..._core.data.risk_sets import product_limit
from ..._core.data.sample import Outcome
from ..._core.inference.estimate import Estimate
from ..._core.prediction.queries import logit_interval
from ..._fit.record import Record
from ..._input.frames import errors
from ..._input.messages import Message
from .differences import few_clusters, variance_of_sum
from .measures.brier import risks
from .measures.discrimination import ranks
from .measures.ipcw import Target, entered, ipcw_weights
from .scores import Scored, read_scored

# By default, groups aim at the first size, and join a neighbour below the second.
_USUAL_SIZE, _LEAST_SIZE = 50, 25
# With fewer subjects of known status, an observed risk is mostly noise.
_MIN_KNOWN = 10


def risk_groups(risk: Array, weight: Array, count: int) -> list[Array]:
    """Groups of rows of about equal weight. Equal predictions stay together."""
    rank = ranks(risk)
    mass = np.bincount(rank, weight)
    middle = (np.cumsum(mass) - mass / 2) / mass.sum()
    group = (middle * count).astype(int)[rank]
    return [np.flatnonzero(group == k) for k in np.unique(group)]


def _default_groups(risk: Array, weight: Array, copies: Array) -> list[Array]:
    """The default groups, in which any that is too small joins a neighbour."""
    groups = risk_groups(risk, weight, int(np.clip(copies.sum() // _USUAL_SIZE, 2, 10)))
    while len(groups) > 2:
        sizes = [copies[group].sum() for group in groups]
        smallest = int(np.argmin(sizes))
        if sizes[smallest] >= _LEAST_SIZE:
            break
        first = max(smallest - 1, 0)
        groups[first : first + 2] = [np.concatenate(groups[first : first + 2])]
    return groups


def _followed_to(outcome: Outcome, time: float) -> bool:
    """Whether Kaplan-Meier reaches the time. Unlike IPCW, it needs nobody past it."""
    end = outcome.time.max()
    none_left = outcome.event[outcome.time == end].all()
    return bool(none_left or time <= end * (1 + TIME_TOLERANCE))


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
    gain = np.r_[0, before / at_risk]
    loss = np.r_[0, to_come / at_risk]
    expected = np.cumsum(gain * np.r_[0, own_hazard] - loss * np.r_[0, hazard])
    influence = own * gain[passed] - event * loss[passed] - expected[passed]
    return float(steps.sum()), influence


def observed_risk(scored: Scored, rows: Array) -> tuple[float, Array]:
    """The risk in these rows by the one time scored, and each one's influence on it."""
    outcome = scored.outcome.take(rows)
    weight = scored.weight[rows]
    if not np.ptp(entry_times(scored.outcome)):
        risk, influence = _aalen_johansen(outcome, weight, scored.target)
        followed = _followed_to(outcome, scored.target.times[0])
        return risk if followed else np.nan, influence
    cases, controls = ipcw_weights(outcome, scored.censoring, scored.target)
    case = cases[:, 0]
    known = (cases + controls)[:, 0]
    if not known.any():
        return np.nan, known
    risk = weight @ case / (weight @ known)
    return risk, (case - risk * known) / (weight @ known)


def _known(scored: Scored, rows: Array) -> float:
    """How many of these subjects have a known status at the time."""
    outcome = scored.outcome.take(rows)
    reached = outcome.time * (1 + TIME_TOLERANCE) >= scored.target.times[0]
    known = outcome.event | reached
    return float(known.sum() if scored.sampling else scored.weight[rows] @ known)


def _cautions(table: pd.DataFrame, time: float) -> Iterator[Message]:
    drawn = table["observed"].notna()
    if lost := (~drawn).sum():
        yield Message(
            f"In {lost} of the {len(table)} groups nobody is followed to {time:g}, so "
            "they are not drawn.",
            "Pass an earlier time, or a lower n_groups.",
        )
    if thin := (table["known"][drawn] < _MIN_KNOWN).sum():
        yield Message(
            f"In {thin} of the {len(table)} groups fewer than {_MIN_KNOWN} subjects "
            f"have a known status at {time:g}, so their observed risks are mostly "
            "noise.",
            "Pass a lower n_groups, or more subjects.",
        )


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
    alpha = errors.tail_probability(alpha)
    asked = np.array([errors.not_negative("time", time)])
    # Subjects who start together get Kaplan-Meier's risk, which needs no weights.
    weighted = given is None and "entry" in record.design.outcome
    scored = read_scored(record, data, asked, weights, given, cause, weighted)
    clusters = record.groups if data is None else None
    clusters = None if clusters is None else clusters[scored.rows]
    return by_risk_group(record.fit, scored, n_groups, clusters, alpha)


def by_risk_group(
    fit: Estimate, scored: Scored, n_groups: Any, clusters: Array | None, alpha: float
) -> pd.DataFrame:
    """A row for each group: `predicted`, `observed`, `se`, `lower` and `upper`."""
    outcome, weight, target = scored.outcome, scored.weight, scored.target
    z, time = ndtri(1 - alpha / 2), target.times[0]
    if not _followed_to(outcome, time):
        raise ValueError(
            f"Nobody is followed past {outcome.time.max():g}, so no risk is observed "
            f"by {time:g}. Pass an earlier time."
        )
    risk = risks(fit, scored.covariates, target.times, outcome.entry, target.cause)
    risk = risk[:, 0]
    present = np.flatnonzero(entered(outcome, target))
    if n_groups is None:
        copies = scored.copies[present]
        groups = _default_groups(risk[present], weight[present], copies)
    else:
        count = errors.whole("n_groups", n_groups)
        groups = risk_groups(risk[present], weight[present], count)
    cells = []
    for group in groups:
        rows = present[group]
        observed, influence = observed_risk(scored, rows)
        units = None if clusters is None else clusters[rows]
        variance = variance_of_sum(
            influence[:, None], weight[rows], scored.sampling, units
        )
        predicted = np.average(risk[rows], weights=weight[rows])
        cells.append((predicted, observed, np.sqrt(variance[0]), _known(scored, rows)))
    table = pd.DataFrame(cells, columns=["predicted", "observed", "se", "known"])
    errors.warn_each([*_cautions(table, time), *few_clusters(clusters)], ValueWarning)
    lower, upper = logit_interval(table["observed"].values, table["se"].values, z)
    # With no events, or only events, the error is zero: use the binomial limit.
    edge = (alpha / 2) ** (1 / table.pop("known").clip(lower=1))
    lower = np.where(table["observed"] > 1 - 1e-12, edge, lower)
    upper = np.where(table["observed"] == 0, 1 - edge, upper)
    return table.assign(lower=lower, upper=upper)
