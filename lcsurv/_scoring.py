"""Brier scores of a fit on given data."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ValueWarning

from ._core.brier import brier_scores, past_censoring, time_average
from ._core.risk_sets import product_limit
from ._core.sample import Array, Outcome
from ._input import errors
from ._input.cohort import read_weights
from ._input.columns import as_frame
from ._input.newdata import read_subjects
from ._predictions import warn_past_follow_up
from ._results import LatentClassPHResults

KINDS = ["data", "model"]


def check_scorable(outcome: Outcome, times: Array, weighted: bool = True) -> None:
    if weighted and (late := past_censoring(outcome, times)).any():
        raise ValueError(
            f"Nobody is followed past {outcome.time.max():g}, so censoring weights do "
            f"not exist at times {errors.listing(times[late])}. Pass earlier times."
        )
    if outcome.entry is not None and times.min() <= outcome.entry.min():
        raise ValueError(
            f"Nobody enters before {outcome.entry.min():g}. Pass later times."
        )


def _weights(results: LatentClassPHResults, frame: pd.DataFrame, weights: Any) -> Array:
    facts, cohort = results.model._facts, results.model._rows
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
    results: LatentClassPHResults, data: Any, weights: Any
) -> tuple[Array, Outcome, Array]:
    if data is None:
        if weights is not None:
            raise ValueError("weights belong to data: pass both, or neither.")
        sample = results.model._cohort.sample
        return sample.covariates, sample.outcome, sample.weight
    frame = as_frame(data)
    weight = _weights(results, frame, weights)
    positive = np.flatnonzero(weight > 0)
    subjects = read_subjects(results.model._design, frame.iloc[positive], outcome=True)
    if not len(subjects.rows) or subjects.outcome is None:
        raise ValueError("The data have no complete rows to score.")
    if lost := np.count_nonzero(weight) - len(subjects.rows):
        errors.warn(f"{lost} rows with missing values are not scored.", ValueWarning)
    return subjects.covariates, subjects.outcome, weight[positive][subjects.rows]


def brier_score(
    results: LatentClassPHResults,
    data: pd.DataFrame | None,
    times: ArrayLike,
    kind: str = "data",
    *,
    weights: ArrayLike | str | None = None,
) -> pd.Series:
    """The mean squared error of predicted survival, under censoring.

    Parameters
    ----------
    results : LatentClassPHResults
        The fit to score.
    data : DataFrame or None
        Subjects with covariates and outcomes. None means those of the fit.
    times : array_like
        When to score.
    kind : {"data", "model"}
        "data" weights subjects by the Kaplan-Meier curve of censoring in `data`,
        with events before censoring at a tie. "model" lets the fit say how likely
        a censored subject is to be still alive.
    weights : array_like or str, optional
        Weights of `data`. By default the fit's own, if `data` has them.

    Returns
    -------
    Series
        By time. Lower is better.
    """
    if not isinstance(results, LatentClassPHResults):
        raise ValueError("brier_score takes the results of fit() first.")
    errors.one_of("kind", kind, KINDS)
    points = errors.time_points(times)
    covariates, outcome, weight = _scored_rows(results, data, weights)
    check_scorable(outcome, points, weighted=kind == "data")
    warn_past_follow_up(results, points)
    censoring = product_limit(outcome, weight, censoring=True)
    scores = brier_scores(results._fit, covariates, outcome, weight, censoring, points)
    return pd.Series(
        scores[KINDS.index(kind)], pd.Index(points, name="time"), name="brier"
    )


def integrated_brier_score(
    results: LatentClassPHResults,
    data: pd.DataFrame | None,
    times: ArrayLike,
    kind: str = "data",
    *,
    weights: ArrayLike | str | None = None,
) -> float:
    """The Brier score's trapezoid integral, divided by the range of the times.

    Parameters
    ----------
    results, data, times, kind, weights
        As in :func:`brier_score`.

    Returns
    -------
    float
    """
    scores = brier_score(results, data, times, kind, weights=weights)
    return float(time_average(scores.to_numpy(), scores.index.to_numpy()))
