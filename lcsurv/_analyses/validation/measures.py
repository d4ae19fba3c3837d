"""Discrimination and calibration, with errors from each subject's influence on them."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from ..._core.arrays import Array
from ..._core.data.censoring import entry_times
from ..._core.prediction.queries import log_interval, logit_interval
from ..._fit.record import Record
from ..scoring.calibration import observed_risk
from ..scoring.differences import variance_of_sum
from ..scoring.measures.brier import brier_parts, risks
from ..scoring.measures.discrimination import auc_parts, concordance_parts
from ..scoring.measures.ipcw import Parts, entered
from ..scoring.measures.ranking import risk_scores
from ..scoring.scores import Scored
from .slope import binomial_slope, cox_slope

MEASURES = {
    "auc": "AUC",
    "brier": "Brier score",
    "observed": "Observed risk",
    "expected": "Expected risk",
    "observed_expected": "Observed / expected",
    "slope": "Calibration slope",
}
COLUMNS = ["estimate", "se", "lower", "upper"]


def critical_value(alpha: float, clusters: Array | None) -> float:
    if clusters is None:
        return float(ndtri(1 - alpha / 2))
    return float(stdtrit(len(np.unique(clusters)) - 1, 1 - alpha / 2))


def at_time(scored: Scored, k: int) -> Scored:
    return scored._replace(
        target=scored.target._replace(times=scored.target.times[[k]])
    )


def _standard_error(influence: Array, scored: Scored, clusters: Array | None) -> float:
    columns = influence.reshape(-1, 1)
    variance = variance_of_sum(columns, scored.weight, scored.sampling, clusters)
    return float(np.sqrt(variance[0]))


def _with_interval(measure: str, value: float, se: float, z: float) -> list[float]:
    if measure == "slope":
        return [value, se, value - z * se, value + z * se]
    interval = log_interval if measure == "observed_expected" else logit_interval
    return [value, se, *map(float, interval(np.array(value), np.array(se), z))]


def _ratio(parts: Parts, weight: Array) -> tuple[float, Array]:
    return float(parts.value(weight)[0]), parts.influence(weight)[:, 0]


def _at_one_time(
    record: Record, scored: Scored, clusters: Array | None
) -> dict[str, tuple[float, float]]:
    """Each measure's estimate and standard error."""
    fit, (covariates, outcome, weight, censoring, target, *_) = record.fit, scored
    study = fit.layout.study

    def through_censoring(terms: Array) -> Array:
        return censoring.influence(outcome, weight, target.times[0], terms)

    pairs = auc_parts(
        fit, covariates, outcome, weight, censoring, target, study.grouped
    )
    auc, on_auc = _ratio(pairs, weight)
    losses = brier_parts(fit, covariates, outcome, censoring, target)[0]
    brier, on_brier = _ratio(losses, weight)
    counts = entered(outcome, target)
    on_brier += through_censoring(losses.numerator[:, 0] / (weight @ counts))
    risk = risks(fit, covariates, target.times, outcome.entry, target.cause)
    expected, on_expected = _ratio(Parts(risk * counts, counts, 1), weight)
    observed, on_observed = observed_risk(scored, np.arange(len(weight)))
    if np.ptp(entry_times(outcome)):  # Or else it is Kaplan-Meier's, without weights.
        on_observed += through_censoring(on_observed)
    ratio = np.divide(observed, expected)
    influences = {
        "auc": (auc, on_auc + through_censoring(on_auc)),
        "brier": (brier, on_brier),
        "observed": (observed, on_observed),
        "expected": (expected, on_expected),
        "observed_expected": (ratio, (on_observed - ratio * on_expected) / expected),
    }
    found = {
        name: (value, _standard_error(influence, scored, clusters))
        for name, (value, influence) in influences.items()
    }
    if target.cause is not None and study.n_causes > 1:
        return found | {"slope": binomial_slope(risk[:, 0], scored, clusters)}
    return found | {"slope": cox_slope(fit, scored, clusters)}


def measures_table(
    record: Record, scored: Scored, asked: Array, clusters: Array | None, z: float
) -> pd.DataFrame:
    """The measures at the times that were `asked` for."""
    found = [
        _at_one_time(record, at_time(scored, k), clusters) for k in range(len(asked))
    ]
    rows = [_with_interval(name, *own[name], z) for name in MEASURES for own in found]
    index = pd.MultiIndex.from_product([MEASURES, asked], names=["measure", "time"])
    return pd.DataFrame(rows, index, COLUMNS)


def concordance(
    record: Record, scored: Scored, clusters: Array | None, z: float
) -> pd.Series:
    covariates, outcome, weight, _, (_, given, cause), *_ = scored
    scores = risk_scores(record.fit, covariates, record.facts.end, given, cause)
    pairs = concordance_parts(scores, outcome, weight, covariates.stratum, cause)
    value, influence = _ratio(pairs, weight)
    se = _standard_error(influence, scored, clusters)
    return pd.Series(
        _with_interval("concordance", value, se, z), COLUMNS, name="concordance"
    )
