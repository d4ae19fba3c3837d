"""Refuse samples that cannot determine the model's parameters."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ..._core.arrays import Array
from ..._core.data.censoring import entry_times
from ..._core.data.sample import Sample
from ..formula.blocks import TermColumns
from ..formula.design import Design
from ..formula.periods import period_names
from ..frames.columns import DataTable, contents
from ..frames.errors import listing, warn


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
        text = (
            f"The columns {_involved(null, columns, names)} are "
            "collinear: one follows from the others and a constant. Remove a term, "
            "centre a variable before taking its powers, or merge levels if an "
            "interaction has an empty cell. A cr() or cc() spline needs "
            'constraints="center".'
        )
        if sample.roles.patterns:
            text += " by_period(x, cuts) holds all of x's effect: leave x itself out."
        raise ValueError(text)


def _check_within_strata(
    sample: Sample, stratum: Array, columns: list[int], names: list[str]
) -> None:
    scaling = sample.scaling
    sizes = np.maximum(np.bincount(stratum), 1)
    within = sample.covariates.values[columns] - scaling.center[columns, None]
    within /= scaling.scale[columns, None]
    for row in within:
        row -= (np.bincount(stratum, row) / sizes)[stratum]
    moments = within @ within.T / len(sample)
    if sample.roles.patterns:
        patterns = np.array(sample.roles.patterns)[columns]
        moments *= patterns @ patterns.T
    values, vectors = np.linalg.eigh(moments)
    if (null := vectors[:, values < 1e-13]).size:
        raise ValueError(
            f"{_involved(null, columns, names)}: constant within "
            "strata, alone or in combination, so the strata's baselines absorb the "
            "effect. Remove the term from the hazard; it may stay in membership."
        )


def check_covariates(sample: Sample, design: Design) -> None:
    names, covariates = design.covariate_names, sample.covariates.values
    low = covariates.min(axis=1)
    high = covariates.max(axis=1)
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


def check_events(
    sample: Sample, design: Design, table: DataTable | None = None
) -> None:
    outcome = sample.outcome
    if not outcome.event.any():
        held = "" if table is None else contents(design.outcome["event"].values, table)
        raise ValueError(
            f"There are no events: {design.outcome['event'].label!r} is false or 0 in "
            f"all {len(sample)} rows used.{held} Check how the event is coded."
        )
    if sample.study.grouped:
        _check_intervals(sample, design)
    for block in design.blocks["hazard"] + design.blocks["common"]:
        if block.cuts:
            _check_periods(sample, design, block)


def _check_periods(sample: Sample, design: Design, block: TermColumns) -> None:
    """Refuse a period's coefficient if that period lacks events of some cause."""
    outcome = sample.outcome
    study = replace(sample.study, cuts=tuple(block.cuts))
    code = study.segment_code(outcome.code, outcome.time)
    counts = np.bincount(code, minlength=study.n_segments + 1)[1:]
    counts = counts.reshape(study.n_periods, study.n_causes)
    if len(block.patterns) == 1:
        counts = counts.sum(axis=1, keepdims=True)
    for period, cause in np.argwhere(counts == 0):
        labels, times = design.cause_labels or [], outcome.time[outcome.event]
        which = f" of the cause {labels[cause]!r}" if counts.shape[1] > 1 else ""
        raise ValueError(
            f"In {block.term}, the period {period_names(block.cuts)[period]!r} has no "
            f"events{which}. Events run from {times.min():g} to {times.max():g}: "
            "remove a cut, or move it."
        )


def check_latent_parts(sample: Sample, design: Design) -> None:
    """Refuse a frailty that nothing identifies, and indicators in other roles."""
    if sample.study.frailty and not sample.roles.hazard + sample.roles.common:
        raise ValueError(
            "Without covariates in the hazard, the baseline can absorb any frailty. "
            "Add a covariate, or leave frailty out."
        )
    outcome = design.variables_of(design.outcome[role] for role in ("time", "event"))
    member, hazard = (
        set(design.variables_of(f.expression for f in design.factors_of(parts)))
        for parts in (["member"], ["hazard", "common"])
    )
    for term in design.indicators:
        if not (own := set(design.variables_of([term.expression]))):
            continue
        if own <= set(outcome):
            raise ValueError(
                f"The indicator {term.name!r} is part of the outcome, so the classes "
                "would predict it from itself. Remove it from indicators."
            )
        if own <= member:
            raise ValueError(
                f"{term.name!r} cannot both indicate the class and predict it. Take it "
                "out of membership or of indicators."
            )
        if own & hazard and sample.outcome.entry is not None:
            warn(
                f"The indicator {term.name!r} is also a hazard term. With delayed "
                "entry it then bears on who enters, which the fit allows for only "
                "approximately.",
                SpecificationWarning,
            )


def _risk_table(sample: Sample) -> pd.DataFrame:
    """A row for each stratum and event time, in order, with counts of rows."""
    outcome, stratum = sample.outcome, sample.covariates.stratum
    rows = pd.DataFrame({"event": outcome.event})
    rows["stratum"] = 0 if stratum is None else stratum
    entries = rows.assign(time=entry_times(outcome), entering=1, leaving=0, event=False)
    exits = rows.assign(time=outcome.time, entering=0, leaving=1)
    table = pd.concat([entries, exits]).groupby(["stratum", "time"]).sum()
    # All who enter a stratum leave it, so the sum is back at zero for the next.
    present = (table["entering"] - table["leaving"]).cumsum()
    table["at_risk"] = present.shift(fill_value=0)
    table["entering_later"] = table["entering"][::-1].groupby("stratum").cumsum()
    return table[table["event"] > 0]


def _check_intervals(sample: Sample, design: Design) -> None:
    """Refuse an interval that nobody survives, unless it ends its stratum."""
    outcome = sample.outcome
    if outcome.entry is None and np.ptp(outcome.time[outcome.event]):
        return  # Without late entry, nobody is left to go on.
    table = _risk_table(sample)
    goes_on = table.index.get_level_values("stratum").duplicated(keep="last")
    if not sample.study.cure:  # With cure, those who enter later may be the cured.
        goes_on |= table["entering_later"].to_numpy() > 0
    wrong = (table["event"] == table["at_risk"]) & (goes_on | (len(table) == 1))
    if not wrong.any():
        return
    stratum, time = wrong.idxmax()
    where, merge = "", "intervals"
    if labels := design.specials.labels:
        where = f" in the stratum {labels[stratum]!r} of {design.specials.call}"
        merge = "intervals or strata"
    raise ValueError(
        f"Everyone at risk at {design.outcome['time'].label!r} = "
        f"{time:g}{where} has the event there. With "
        'ties="grouped" nobody could survive that interval, so it must be the last of '
        f"several, with no entry after it. Merge {merge}, or start the analysis later."
    )
