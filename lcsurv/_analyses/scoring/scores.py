"""Scores of a fit on given data."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._core.arrays import Array, batches
from ..._core.data.censoring import Censoring, entrants_alike, fit_censoring
from ..._core.data.sample import Covariates, Outcome
from ..._fit.record import Record
from ..._input.cohort.given import for_each_subject
from ..._input.cohort.newdata import read_subjects
from ..._input.cohort.weights import read_weights
from ..._input.frames import errors
from ..._input.frames.columns import as_frame
from ..._input.frames.matching import in_order, matching_of
from ..._input.frames.precision import onto_visits
from ..._input.lint.start_stop import look_chained
from ..prediction.requests import (
    check_survivable,
    read_cause,
    read_one_given,
    refuse_start_stop,
    warn_past_follow_up,
)
from .measures.brier import brier_scores, landmark, past_censoring, unseen_share
from .measures.discrimination import auc_parts, concordance_parts
from .measures.ipcw import Target
from .measures.ranking import risk_scores

KINDS = ["data", "model"]
# A larger share of subjects without a stand-in would show in the second decimal.
_MAX_UNSEEN = 0.02


def read_landmark(
    given: Any, outcome: Outcome, times: Array, visits: Array
) -> float | None:
    if given is None:
        return None
    if for_each_subject(given):
        raise ValueError(
            "A score takes one landmark for all subjects, such as given=5. Only "
            "predictions take a time for each."
        )
    start = read_one_given(given, visits)
    if times.min(initial=np.inf) < start:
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
) -> tuple[Censoring, dict[float, str]]:
    """The censoring of those scored, and the times that delayed entry leaves unscored.

    Each of those comes with its reason.
    """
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
    gaps: dict[float, str] = {}
    if entry is None or given is not None:
        return censoring, gaps
    for time in np.sort(times):
        if time <= entry.min():
            gaps[time] = f"Nobody enters before {entry.min():g}. Pass later times."
        elif weighted and (
            (share := unseen_share(outcome, weight, censoring, time)) > _MAX_UNSEEN
        ):
            gaps[time] = (
                f"Censoring weights do not exist at time {time:g}: of those who had "
                f"entered by then, about {share:.0%} outlive the longest follow-up "
                "that their time of entry allows, so nobody can stand in for them. "
                "Pass given= to score from a landmark, or earlier times. In "
                'brier_score, kind="model" needs no weights, but trusts the model.'
            )
    return censoring, gaps


def _weights(record: Record, frame: pd.DataFrame, weights: Any) -> Array:
    facts, cohort = record.facts, record.spec.stored_cohort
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


class Rows(NamedTuple):
    """Rows that can be scored, with their `positions` in the data.

    `n_missing` others lack a value.
    """

    covariates: Covariates
    outcome: Outcome
    weight: Array
    positions: Array
    n_missing: int = 0


def read_rows(record: Record, data: Any, weights: Any, score_name: str | None) -> Rows:
    """The rows to score. With a `score_name`, start-stop rows are refused."""
    if data is None:
        if weights is not None:
            raise ValueError("weights belong to data: pass both, or neither.")
        if score_name:
            refuse_start_stop(record.start_stop, score_name)
        sample = record.cohort.sample
        positions = np.arange(len(sample))
        return Rows(sample.covariates, sample.outcome, sample.weight, positions)
    frame = as_frame(data)
    weights = in_order(matching_of(data, frame.index), "weights", weights, frame.index)
    weight = _weights(record, frame, weights)
    positive = np.flatnonzero(weight > 0)
    subjects = read_subjects(record.design, frame.iloc[positive], outcome=True)
    if not len(subjects.rows) or subjects.outcome is None:
        raise ValueError("The data have no complete rows to score.")
    kept = positive[subjects.rows]
    if score_name:
        refuse_start_stop(look_chained(subjects.outcome, frame, kept), score_name)
    if lost := np.count_nonzero(weight) - len(subjects.rows):
        errors.warn(f"{lost} rows with missing values are not scored.", ValueWarning)
    return Rows(subjects.covariates, subjects.outcome, weight[kept], kept, int(lost))


class Scored(NamedTuple):
    """The subjects to score. `rows` are their positions among those read."""

    covariates: Covariates
    outcome: Outcome
    weight: Array
    censoring: Censoring
    target: Target
    rows: Array | slice
    sampling: bool

    @property
    def copies(self) -> Array:
        """How many observed subjects each row counts."""
        return np.ones(len(self.weight)) if self.sampling else self.weight


def read_scored(
    record: Record,
    data: Any,
    asked: Array,
    weights: Any,
    given: Any,
    cause: Any,
    weighted: bool = True,
) -> Scored:
    read = read_rows(record, data, weights, "A Brier score, an AUC or a calibration")
    return to_score(record, read, asked, given, cause, weighted)


def to_score(
    record: Record, read: Rows, asked: Array, given: Any, cause: Any, weighted: bool
) -> Scored:
    visits = record.fit.timeline.event_times
    points = onto_visits(asked, visits)
    covariates, outcome, weight, *_ = read
    given = read_landmark(given, outcome, points, visits)
    sampling = record.facts.weights == "sampling" or bool((weight % 1).any())
    censoring, gaps = checked_censoring(
        outcome, weight, sampling, points, given, weighted
    )
    if gaps:
        raise ValueError(next(iter(gaps.values())))
    rows, outcome = landmark(outcome, given)
    covariates = covariates.take(rows)
    warn_past_follow_up(record, points.max(), covariates.stratum)
    check_survivable(record.fit, covariates, given)
    target = Target(points, given, read_cause(record.design, cause, needed=False))
    return Scored(covariates, outcome, weight[rows], censoring, target, rows, sampling)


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
    asked = errors.time_points(times)
    scored = read_scored(record, data, asked, weights, given, cause, kind == "data")
    scores = brier_scores(
        record.fit,
        scored.covariates,
        scored.outcome,
        scored.weight,
        scored.censoring,
        scored.target,
    )
    return pd.Series(
        scores[KINDS.index(kind)], pd.Index(asked, name="time"), name="brier"
    )


def auc_curve(
    record: Record, data: Any, times: Any, weights: Any, given: Any, cause: Any
) -> pd.Series:
    fit = record.fit
    asked = errors.time_points(times)
    scored = read_scored(record, data, asked, weights, given, cause)
    values = np.empty(len(asked))
    for some in batches(len(asked), len(scored.weight)):
        target = scored.target._replace(times=scored.target.times[some])
        parts = auc_parts(
            fit,
            scored.covariates,
            scored.outcome,
            scored.weight,
            scored.censoring,
            target,
            fit.layout.study.grouped,
        )
        values[some] = parts.value(scored.weight)
    if np.isnan(values).any():
        errors.warn(
            "An AUC needs subjects with the event and subjects without, so it is NaN "
            f"at times {errors.listing(asked[np.isnan(values)])}.",
            ValueWarning,
        )
    return pd.Series(values, pd.Index(asked, name="time"), name="auc")


def harrell(record: Record, data: Any, weights: Any, given: Any, cause: Any) -> float:
    fit = record.fit
    cause = read_cause(record.design, cause, needed=False)
    # Pairs are formed within risk sets, where a subject has one row at a time.
    what = None if given is None else "A concordance from a landmark"
    covariates, outcome, weight, *_ = read_rows(record, data, weights, what)
    given = read_landmark(given, outcome, np.zeros(0), fit.timeline.event_times)
    rows, outcome = landmark(outcome, given)
    covariates = covariates.take(rows)
    weight = weight[rows]
    check_survivable(fit, covariates, given)
    scores = risk_scores(fit, covariates, record.facts.end, given, cause)
    parts = concordance_parts(
        scores, outcome, weight, covariates.stratum, cause, both_sides=False
    )
    if not parts.denominator.any():
        raise ValueError(
            "No subject is seen to outlast another's event, so there are no pairs to "
            "compare. Pass more subjects."
        )
    return float(parts.value(weight)[0])
