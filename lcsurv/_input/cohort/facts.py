"""What is known of a cohort even after its rows are removed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array
from ..._core.data.sample import Covariates, Outcome, Sample
from ..messages import Message


@dataclass(frozen=True)
class Facts:
    """Facts about a cohort. New fields need defaults: old files lack them."""

    n_rows: int
    n_subjects: int
    n_events: int
    n_missing: int
    n_zero_weight: int
    weights: str | None
    weight_column: str | None
    ties: str
    delayed_entry: bool
    end: float
    coarseness: float
    fingerprint: int
    # Whole numbers were taken for counts, with no weight_type to say so.
    weight_guessed: bool = False
    # The mean by which sampling weights were divided.
    weight_scale: float = 1.0
    # Tells apart cohorts whose strata or causes differ, and so their baselines' jumps.
    partition: int = 0
    cause_events: tuple[int, ...] = ()
    # With strata: how many events the median event's stratum has.
    stratum_events: int | None = None
    # The warnings about the data and the formulas, with nothing of single subjects.
    input_notes: tuple[Message, ...] = ()
    # The rows are intervals of fewer subjects, so `n_subjects` counts intervals.
    start_stop: bool = False
    indicator_fingerprint: int = 0
    # The same, whether categories are taken as ordered or not. 0 in older files.
    category_fingerprint: int = 0
    # Some indicators are one variable, and some rows are one subject's visits.
    dependent_indicators: bool = False
    repeated_outcomes: bool = False


def _mixed(total: Array, values: Array | float) -> Array:
    total = total + np.asarray(values, dtype=float).view(np.uint64)
    total ^= total >> np.uint64(31)
    total *= np.uint64(0x9E3779B97F4A7C15)
    return total


def fingerprints(sample: Sample) -> tuple[int, int]:
    """Checksums of the outcomes and weights, and of their split by stratum and cause.

    Neither depends on the order of rows or labels. They are saved with a fit, so
    their values must never change.
    """
    outcome = sample.outcome
    rows = np.zeros(len(sample), dtype=np.uint64)
    entry = 0.0 if outcome.entry is None else outcome.entry
    # Single precision forgives the rounding in scaled sampling weights.
    for values in (
        outcome.time,
        outcome.event,
        entry,
        sample.weight.astype(np.float32),
    ):
        rows = _mixed(rows, values)
    rows ^= rows >> np.uint64(29)
    parts = [np.zeros(0, dtype=np.uint64)]
    for count, labels in [
        (sample.n_strata, sample.covariates.stratum),
        (sample.study.n_causes, outcome.code),
    ]:
        if count > 1 and labels is not None:
            sums = np.zeros(count + 1, dtype=np.uint64)
            np.add.at(sums, labels, rows)
            parts.append(_mixed(sums, 0.0))
    return int(rows.sum()), int(np.concatenate(parts).sum())


def row_checksums(outcome: Outcome, covariates: Covariates) -> Array:
    """A number for each row, which is the same for rows of the same values."""
    markers = () if covariates.indicators is None else covariates.indicators
    rows = np.zeros(len(covariates), dtype=np.uint64)
    for values in (outcome.time, outcome.code, *covariates.values, *markers):
        rows = _mixed(rows, np.nan_to_num(values, nan=-1.0).astype(np.float32))
    return rows


def indicator_fingerprint(sample: Sample, typed: bool = True) -> int:
    """A checksum of the indicators' types and codes, whatever their order.

    Unless `typed`, ordinal ones count as nominal: both give chances of categories.
    """
    if sample.covariates.indicators is None:
        return 0
    times = _mixed(np.zeros(len(sample), dtype=np.uint64), sample.outcome.time)
    totals = []
    for indicator, values in zip(sample.study.indicators, sample.covariates.indicators):
        known = ~np.isnan(values)
        kind = indicator.kind if typed or indicator.kind == "normal" else "nominal"
        rows = _mixed(times[known], float(sum(kind.encode())))
        if kind == "nominal":  # The order of its categories is arbitrary.
            by_category = np.zeros(indicator.n_categories, dtype=np.uint64)
            np.add.at(by_category, values[known].astype(int), rows)
            totals.append(_mixed(by_category, 0.0).sum())
        else:
            totals.append(_mixed(rows, values[known]).sum())
    return int(_mixed(np.array(totals), 0.0).sum())


def _counts(sample: Sample) -> Array:
    """How many events each row stands for."""
    return sample.outcome.event * sample.copies


def cause_events(sample: Sample) -> tuple[int, ...]:
    if sample.outcome.cause is None:
        return ()
    return tuple(round(x) for x in np.bincount(sample.outcome.cause, _counts(sample)))


def stratum_events(sample: Sample) -> int | None:
    if sample.covariates.stratum is None:
        return None
    events = np.bincount(sample.covariates.stratum, _counts(sample))
    return int(np.quantile(events, 0.5, weights=events, method="inverted_cdf"))
