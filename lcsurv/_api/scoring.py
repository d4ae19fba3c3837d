"""Scores of a fit on given data."""

from __future__ import annotations

from typing import Any

import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ValueWarning

from .._analyses.scoring.measures.brier import time_average
from .._analyses.scoring.scores import auc_curve, brier_curve, harrell
from .._analyses.validation.assessment import assess
from .._analyses.validation.results import Validation
from .._input.frames import errors
from .results import LatentClassPHResults, record_of


def brier_score(
    results: LatentClassPHResults,
    data: pd.DataFrame | None,
    times: ArrayLike,
    kind: str = "data",
    *,
    weights: ArrayLike | str | None = None,
    given: float | None = None,
    cause: Any = None,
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
    given : float, optional
        One landmark for all: score survival from this time on, among those under
        observation then. `times` still count from the origin.
    cause : optional
        With competing risks, the cause whose cumulative incidence is scored. By
        default, an event of any cause is.

    Returns
    -------
    Series
        By time. Lower is better.

    Raises
    ------
    ValueError
        If follow-up is too short for censoring weights to exist at some time.
    """
    record = record_of(results, "brier_score takes the results of fit() first.")
    return brier_curve(record, data, times, kind, weights, given, cause)


def integrated_brier_score(
    results: LatentClassPHResults,
    data: pd.DataFrame | None,
    times: ArrayLike,
    kind: str = "data",
    *,
    weights: ArrayLike | str | None = None,
    given: float | None = None,
    cause: Any = None,
) -> float:
    """The Brier score's trapezoid integral, divided by the range of the times.

    Parameters
    ----------
    results, data, times, kind, weights, given, cause
        As in :func:`brier_score`.

    Returns
    -------
    float
    """
    scores = brier_score(
        results, data, times, kind, weights=weights, given=given, cause=cause
    )
    return float(time_average(scores.to_numpy(), scores.index.to_numpy()))


def concordance(
    results: LatentClassPHResults,
    data: pd.DataFrame | None = None,
    *,
    weights: ArrayLike | str | None = None,
    given: float | None = None,
    cause: Any = None,
) -> float:
    """Harrell's C, with subjects ranked by their restricted mean survival.

    The means run to the end of the fit's follow-up. Pairs are formed within strata,
    and with one class the result is that of R's ``concordance``.

    Parameters
    ----------
    results, data, weights, given
        As in :func:`brier_score`.
    cause : optional
        With competing risks, rank by the mean time lost to this cause. A subject
        with an event of another cause then outlasts everyone.

    Returns
    -------
    float
        Higher is better, and 0.5 is chance. On the data of the fit it is optimistic:
        see :func:`cross_validate`.
    """
    record = record_of(results, "concordance takes the results of fit() first.")
    return harrell(record, data, weights, given, cause)


def auc(
    results: LatentClassPHResults,
    data: pd.DataFrame | None,
    times: ArrayLike,
    *,
    weights: ArrayLike | str | None = None,
    given: float | None = None,
    cause: Any = None,
) -> pd.Series:
    """The cumulative/dynamic area under the ROC curve, with censoring weights.

    It is the chance that a subject with the event by each time has a higher
    predicted risk than one without.

    Parameters
    ----------
    results, data, times, weights, given
        As in :func:`brier_score`.
    cause : optional
        With competing risks, the cause that makes a case. Subjects with an event of
        another cause are controls.

    Returns
    -------
    Series
        By time. Higher is better, and 0.5 is chance.

    Raises
    ------
    ValueError
        If follow-up is too short for censoring weights to exist at some time.
    """
    record = record_of(results, "auc takes the results of fit() first.")
    return auc_curve(record, data, times, weights, given, cause)


def validate(
    results: LatentClassPHResults,
    data: pd.DataFrame,
    times: ArrayLike,
    *,
    weights: ArrayLike | str | None = None,
    given: float | None = None,
    cause: Any = None,
    alpha: float = 0.05,
) -> Validation:
    """Judge a fit in a second cohort: its scores, and whether its classes replicate.

    The intervals take the fitted model as fixed. The fit needs none of its own rows.

    Parameters
    ----------
    results : LatentClassPHResults
        The fit to judge.
    data : DataFrame
        The second cohort, with the fit's columns in the fit's units.
    times, weights, given, cause
        As in :func:`brier_score`.
    alpha : float
        One minus the confidence level of the intervals.

    Returns
    -------
    Validation

    Raises
    ------
    ValueError
        If at some time nobody is still followed, or almost nobody has had the event.
    """
    record = record_of(
        results, "validate takes the results of fit() first. Pass pooled fits in turn."
    )
    if data is None:
        raise ValueError(
            "validate needs the data of a second cohort. To judge a model within its "
            "own, use cross_validate()."
        )
    asked, alpha = pd.unique(errors.time_points(times)), errors.tail_probability(alpha)
    with errors.collected_warnings() as collected:
        found, figures = assess(record, data, asked, weights, given, cause, alpha)
    doubts = list(dict.fromkeys(collected))
    errors.warn_each(doubts, ValueWarning)
    return Validation(record, found, figures, doubts)
