"""Brier scores of a fit on given data."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.arrays import Array
from .._core.data.censoring import Censoring, entrants_alike, fit_censoring
from .._core.data.sample import Covariates, Outcome
from .._core.prediction.brier import (
    brier_scores,
    landmark,
    past_censoring,
    unseen_share,
)
from .._input import errors
from .._input.columns import as_frame
from .._input.newdata import read_subjects
from .._input.precision import onto_visits
from .._input.weights import read_weights
from .._record import Record
from .predictions import check_survivable, read_cause, warn_past_follow_up

KINDS = ["data", "model"]
# A larger share of subjects without a stand-in would show in the second decimal.
_MAX_UNSEEN = 0.02


def read_landmark(
    given: Any, outcome: Outcome, times: Array, visits: Array
) -> float | None:
    if given is None:
        return None
    start = float(
        onto_visits(np.array([errors.not_negative("given", given)]), visits)[0]
    )
    if times.min() < start:
        raise ValueError(
            f"times count from the origin, so none may lie before given={start:g}."
        )
    if not len(landmark(outcome, start)[1].time):
        raise ValueError(
            f"Nobody is under observation at given={start:g}. Pass a time at which "
            "some have entered and not yet left."
        )
    return start


def checked_censoring(
    outcome: Outcome,
    weight: Array,
    sampling: bool,
    times: Array,
    given: float | None,
    weighted: bool = True,
) -> Censoring:
    """The censoring of those scored, if it can give the weights that are needed."""
    rows, outcome = landmark(outcome, given)
    weight, entry = weight[rows], outcome.entry
    if weighted and (late := past_censoring(outcome, times)).any():
        who = "" if given is None else f" under observation at {given:g}"
        raise ValueError(
            f"Nobody{who} is followed past {outcome.time.max():g}, so censoring "
            f"weights do not exist at times {errors.listing(times[late])}. Pass "
            "earlier times."
        )
    pooled = entrants_alike(outcome, weight)
    censoring = fit_censoring(outcome, weight, sampling, pooled)
    if entry is None or given is not None:
        return censoring
    if times.min() <= entry.min():
        raise ValueError(f"Nobody enters before {entry.min():g}. Pass later times.")
    for time in np.sort(times) if weighted else ():
        if (share := unseen_share(outcome, weight, censoring, time)) > _MAX_UNSEEN:
            raise ValueError(
                f"Censoring weights do not exist at time {time:g}: of those who had "
                f"entered by then, about {share:.0%} outlive the longest follow-up "
                "that their time of entry allows, so nobody can stand in for them. "
                "Pass given= to score from a landmark, or earlier times. brier_score's "
                'kind="model" needs no weights, but trusts the model.'
            )
    return censoring


def _weights(record: Record, frame: pd.DataFrame, weights: Any) -> Array:
    facts, cohort = record.facts, record.spec.kept
    if weights is None and facts.weight_column in frame.columns:
        weights = facts.weight_column
    if weights is not None:
        return read_weights(weights, frame, np.arange(len(frame)))[1]
    if facts.weights and cohort is not None and frame.equals(cohort.source):
        return np.bincount(cohort.rows, cohort.sample.weight, len(frame))
    if facts.weights:
        errors.warn(
            "The fit is weighted, but these data are scored without weights. Pass "
            "weights= to weight them.",
            ValueWarning,
        )
    return np.ones(len(frame))


def _scored_rows(
    record: Record, data: Any, weights: Any
) -> tuple[Covariates, Outcome, Array]:
    if data is None:
        if weights is not None:
            raise ValueError("weights belong to data: pass both, or neither.")
        sample = record.cohort.sample
        return sample.covariates, sample.outcome, sample.weight
    frame = as_frame(data)
    weight = _weights(record, frame, weights)
    positive = np.flatnonzero(weight > 0)
    subjects = read_subjects(record.design, frame.iloc[positive], outcome=True)
    if not len(subjects.rows) or subjects.outcome is None:
        raise ValueError("The data have no complete rows to score.")
    if lost := np.count_nonzero(weight) - len(subjects.rows):
        errors.warn(f"{lost} rows with missing values are not scored.", ValueWarning)
    return subjects.covariates, subjects.outcome, weight[positive][subjects.rows]


def brier_curve(
    record: Record,
    data: Any,
    times: Any,
    kind: str,
    weights: Any,
    given: Any,
    cause: Any,
) -> pd.Series:
    errors.one_of("kind", kind, KINDS)
    fit, asked = record.fit, errors.time_points(times)
    points = onto_visits(asked, fit.timeline.event_times)
    covariates, outcome, weight = _scored_rows(record, data, weights)
    given = read_landmark(given, outcome, points, fit.timeline.event_times)
    sampling = record.facts.weights == "sampling" or bool((weight % 1).any())
    censoring = checked_censoring(
        outcome, weight, sampling, points, given, weighted=kind == "data"
    )
    warn_past_follow_up(record, points)
    rows, outcome = landmark(outcome, given)
    covariates = covariates.take(rows)
    check_survivable(fit, covariates, given)
    scores = brier_scores(
        fit,
        covariates,
        outcome,
        weight[rows],
        censoring,
        points,
        given is not None,
        read_cause(record.design, cause, needed=False),
    )
    return pd.Series(
        scores[KINDS.index(kind)], pd.Index(asked, name="time"), name="brier"
    )
