"""Refuse samples that cannot determine the model's parameters."""

from __future__ import annotations

import numpy as np

from .._core.data.risk_sets import product_limit
from .._core.data.sample import Sample
from .columns import Table, contents
from .design import Design
from .errors import listing


def _check_rank(sample: Sample, columns: list[int], names: list[str]) -> None:
    if len(columns) < 2:
        return
    correlation = sample.scaling.correlation[np.ix_(columns, columns)]
    values, vectors = np.linalg.eigh(correlation)
    null = vectors[:, values < 1e-12 * values.max(initial=0)]
    if null.size:
        involved = np.flatnonzero(np.abs(null).max(axis=1) > 1e-4)
        raise ValueError(
            f"The columns {listing([names[columns[j]] for j in involved], 12)} are "
            "collinear: one follows from the others and a constant. Remove a term, "
            "centre a variable before taking its powers, or merge levels if an "
            "interaction has an empty cell. A cr() or cc() spline needs "
            'constraints="center".'
        )


def check_covariates(sample: Sample, design: Design) -> None:
    names, covariates = design.covariate_names, sample.covariates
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
    times, events, at_risk = product_limit(outcome, np.ones(len(sample)))
    certain = events == at_risk
    later_entry = outcome.entry is not None and outcome.entry.max() >= times[-1]
    certain[-1] &= len(times) == 1 or later_entry
    if certain.any():
        raise ValueError(
            f"Everyone at risk at {design.outcome['time'].label!r} = "
            f"{times[np.argmax(certain)]:g} has the event there. With "
            'ties="grouped" nobody could survive that interval, so it must be the '
            "last of several, with no entry after it. Merge intervals, or start the "
            "analysis later."
        )
