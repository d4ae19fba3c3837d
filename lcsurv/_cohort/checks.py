"""Refuse samples that cannot determine the model's parameters."""

from __future__ import annotations

import numpy as np

from .._core.arrays import Array
from .._core.data.censoring import entry_times
from .._core.data.risk_sets import product_limit
from .._core.data.sample import Outcome, Sample
from .._formula.design import Design
from .._frames.columns import Table, contents
from .._frames.errors import listing


def _involved(null: Array, columns: list[int], names: list[str]) -> str:
    """The columns that take part in some null vector."""
    used = np.flatnonzero(np.abs(null).max(axis=1) > 1e-4)
    return listing([names[columns[j]] for j in used], 12)


def _check_rank(sample: Sample, columns: list[int], names: list[str]) -> None:
    if len(columns) < 2:
        return
    correlation = sample.scaling.correlation[np.ix_(columns, columns)]
    values, vectors = np.linalg.eigh(correlation)
    null = vectors[:, values < 1e-12 * values.max(initial=0)]
    if null.size:
        raise ValueError(
            f"The columns {_involved(null, columns, names)} are "
            "collinear: one follows from the others and a constant. Remove a term, "
            "centre a variable before taking its powers, or merge levels if an "
            "interaction has an empty cell. A cr() or cc() spline needs "
            'constraints="center".'
        )


def _check_within_strata(
    sample: Sample, stratum: Array, columns: list[int], names: list[str]
) -> None:
    scaling, sizes = sample.scaling, np.maximum(np.bincount(stratum), 1)
    within = sample.covariates.values[columns] - scaling.center[columns, None]
    within /= scaling.scale[columns, None]
    for row in within:
        row -= (np.bincount(stratum, row) / sizes)[stratum]
    values, vectors = np.linalg.eigh(within @ within.T / len(sample))
    if (null := vectors[:, values < 1e-13]).size:
        raise ValueError(
            f"{_involved(null, columns, names)}: constant within "
            "strata, alone or in combination, so the strata's baselines absorb the "
            "effect. Remove the term from the hazard; it may stay in membership."
        )


def _by_stratum(sample: Sample) -> tuple[Outcome, float]:
    """The strata laid end to end in time, and the span that each takes."""
    outcome, stratum = sample.outcome, sample.covariates.stratum
    span = 2 * float(outcome.time.max()) + 4
    if stratum is None:
        return outcome, span
    time, entry = (x + stratum * span for x in (outcome.time, entry_times(outcome)))
    return Outcome(time, outcome.event, entry), span


def check_covariates(sample: Sample, design: Design) -> None:
    names, covariates = design.covariate_names, sample.covariates.values
    low, high = covariates.min(axis=1), covariates.max(axis=1)
    largest = np.maximum(np.abs(low), np.abs(high))
    constant = np.flatnonzero(high - low <= 1e-14 * largest)
    if len(constant):
        raise ValueError(
            f"{listing([names[j] for j in constant], 12)}: constant in the rows used. "
            "Remove the term (intercepts are built in), or merge levels if it is an "
            "empty cell of an interaction."
        )
    extreme = np.flatnonzero((largest > 1e100) | (largest < 1e-100))
    if len(extreme):
        raise ValueError(
            f"{listing([names[j] for j in extreme])}: too large or too small to "
            "square. Change the unit."
        )
    hazard, member = [*sample.roles.hazard, *sample.roles.common], sample.roles.member
    _check_rank(sample, hazard, names)
    if not set(member) <= set(hazard):
        _check_rank(sample, [*member], names)
    if sample.covariates.stratum is not None and hazard:
        _check_within_strata(sample, sample.covariates.stratum, hazard, names)


def check_events(sample: Sample, design: Design, table: Table | None = None) -> None:
    outcome = sample.outcome
    if not outcome.event.any():
        held = "" if table is None else contents(design.outcome["event"].values, table)
        raise ValueError(
            f"There are no events: {design.outcome['event'].label!r} is false or 0 in "
            f"all {len(sample)} rows used.{held} Check how the event is coded."
        )
    if not sample.study.grouped:
        return
    laid, span = _by_stratum(sample)
    times, events, at_risk = product_limit(laid, np.ones(len(sample)))
    stratum, entries = (times + 1.5) // span, np.sort(entry_times(laid))
    last = np.append(stratum[1:] != stratum[:-1], True)
    entering = entries.searchsorted([times, (stratum + 1) * span - 1.5])
    later_entry = (entering[1] > entering[0]) & (not sample.study.cure)
    certain = (events == at_risk) & (~last | later_entry | (len(times) == 1))
    if not certain.any():
        return
    k = certain.argmax()
    where, merge = "", "intervals"
    if labels := design.specials.labels:
        where = f" in the stratum {labels[int(stratum[k])]!r} of {design.specials.call}"
        merge = "intervals or strata"
    raise ValueError(
        f"Everyone at risk at {design.outcome['time'].label!r} = "
        f"{times[k] - stratum[k] * span:g}{where} has the event there. With "
        'ties="grouped" nobody could survive that interval, so it must be the last of '
        f"several, with no entry after it. Merge {merge}, or start the analysis later."
    )
