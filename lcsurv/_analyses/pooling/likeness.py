"""Check that fits are of one model, and of imputations of one cohort."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..._core.data.censoring import entry_times
from ..._fit.record import Record
from ..._input.formula.constraints import written
from ..._input.frames import errors
from ..._input.messages import Message
from ..._input.remedies import against_degeneracy
from .alignment import Aligned

# Exclusions by an imputed value leave two imputations more in common than this.
_MIN_SHARED = 0.5


def _outcome(record: Record) -> list[str]:
    return ["".join(e.label.split()) for e in record.design.outcome.values()]


def _outcome_values(record: Record) -> tuple[Any, ...]:
    """What tells outcomes apart without the rows, whatever the weights are."""
    facts = record.facts
    if facts.weights == "frequency":
        return (facts.end,)
    checksum = None if facts.weights else facts.fingerprint
    return facts.end, facts.n_events, facts.cause_events, checksum


def _features(record: Record) -> dict[str, Any]:
    """What must be equal between fits. Offsets and strata go by their formulas."""
    specials, study = record.design.specials, record.fit.layout.study
    design, constraints = record.design, record.fit.layout.constraints
    names = record.spec.parameter_names
    return {
        "frailty": study.frailty,
        "their traits": study.traits,
        "their periods": (study.cuts, set(record.fit.layout.roles.patterns)),
        "their indicators": [(x.name, x.kind) for x in design.indicators],
        "their constraints": constraints and sorted(written(*constraints, names)),
        "steps": record.procedure.settings.steps,
        "ties": study.grouped,
        "cure": study.cure,
        "shape_df": study.shape_df,
        "delayed entry": record.facts.delayed_entry,
        "their offset": sorted(factor.name for factor in specials.offsets),
        "their strata": sorted(factor.name for factor in specials.strata),
        "their kind of weights": record.facts.weights,
    }


def _differences(first: Record, other: Record) -> Iterator[str]:
    usual = _features(first)
    yield from (what for what, own in _features(other).items() if own != usual[what])
    outcomes = _outcome(first), _outcome(other)
    if (
        outcomes[0] != outcomes[1]
        and first.facts.fingerprint != other.facts.fingerprint
    ):
        yield "their outcome, " + " against ".join(
            f"Surv({', '.join(x)})" for x in outcomes
        )
    names = first.spec.parameter_names, other.spec.parameter_names
    if odd := sorted(set(names[0]) ^ set(names[1])):
        yield f"the parameters {errors.listing(odd)}"
    if names[0] != names[1]:
        yield "the order of their terms or causes"


def check_alike(records: list[Record]) -> None:
    if len(records) < 2:
        raise ValueError("pool needs at least two fits, one to each imputed data set.")
    for k, other in enumerate(records[1:], start=1):
        for what in _differences(records[0], other):
            raise ValueError(
                f"Cannot pool: {errors.ordinals('fit', [0, k])} differ in {what}. Fit "
                "the same formulas, with the same options and the same levels of each "
                "factor, to each imputation."
            )


def _outcome_counts(record: Record) -> pd.Series:
    sample = record.cohort.sample
    outcome = sample.outcome
    keys = [entry_times(outcome), outcome.time, outcome.code]
    return pd.Series(sample.copies).groupby(keys).sum()


def _other_people(first: Record, other: Record) -> bool:
    """Whether few outcomes are in both. With tied times, the row labels tell."""
    if not first.spec.has_rows or not other.spec.has_rows:
        return False
    counts = pd.concat([_outcome_counts(first), _outcome_counts(other)], axis=1)
    shared = counts.fillna(0).min(axis=1).sum() / counts.sum().min()
    own, others = first.cohort.table.index, other.cohort.table.index
    same_labels = own.nlevels == others.nlevels and own.isin(others).any()
    return bool(shared < _MIN_SHARED or (shared < 1 and not same_labels))


def _identical(records: list[Record]) -> bool:
    params = np.array([x.fit.layout.params(x.fit.theta) for x in records])
    return bool(np.allclose(params, params[0], rtol=1e-8, atol=1e-12))


def _options(record: Record) -> tuple[float, str]:
    return record.procedure.settings.penalty, record.procedure.cov_type


def doubts(aligned: Aligned) -> Iterator[Message]:
    """Doubts about pooling, the most serious first."""
    records = aligned.records
    first = records[0]

    def fits(positions: list[int]) -> str:
        return errors.ordinals("fit", positions)

    if aligned.unmatched and first.fit.layout.study.traits:
        yield Message(
            "The fits cannot be aligned: the traits or classes in "
            f"{fits(aligned.unmatched)} are not those of the 1st. The pooled numbers "
            "mix different things, so do not report them.",
            "Try more starts, or fewer traits or classes.",
        )
    elif aligned.unmatched:
        yield Message(
            "The classes cannot be aligned: subjects are sorted otherwise in "
            f"{fits(aligned.unmatched)} than in the 1st, at another maximum of the "
            "likelihood. The pooled numbers mix different classes, so do not report "
            "them.",
            "Try more starts, or fewer classes.",
        )
    changed, strangers = [], []
    for k, record in enumerate(records[1:], start=1):
        if record.facts.n_rows != first.facts.n_rows:
            if _other_people(first, record):
                strangers.append(k)
        elif _outcome_values(record) != _outcome_values(first):
            changed.append(k)
    if strangers:
        yield Message(
            f"The subjects in {fits(strangers)} seem not to be those of the 1st.",
            "Rubin's rules are for imputations of one cohort: fit different cohorts "
            "together, with strata().",
        )
    if changed:
        yield Message(
            f"The times or events in {fits(changed)} are not those of the 1st. Unless "
            "the outcome was itself imputed, these are different analyses: do not "
            "pool them."
        )
    if _identical(records):
        yield Message(
            "All fits are identical, so the errors allow nothing for missing values.",
            "If the model reads any that were imputed, check that the data sets "
            "differ: MICEData.next_sample() returns the same frame each time, so "
            "copy it.",
        )
    if odd := [k for k, x in enumerate(records) if _options(x) != _options(first)]:
        yield Message(
            f"The penalty or cov_type in {fits(odd)} is not that of the 1st, and the "
            "difference passes for missing information.",
            "Fit all with the same options.",
        )
    if flagged := [k for k, x in enumerate(records) if x.fit.status != "regular"]:
        penalty = max(record.procedure.settings.penalty for record in records)
        yield Message(
            f"The solution is degenerate or unconverged in {fits(flagged)}, so the "
            "pooled numbers are not reliable.",
            f"Try {against_degeneracy(first.fit.layout, penalty)}.",
        )
    if loose := [k for k, x in enumerate(records) if not (x.stable or k in flagged)]:
        yield Message(
            f"The solution is not stable in {fits(loose)}: another maximum may sort "
            "the subjects differently.",
            "See each fit's summary().",
        )
    if aligned.recoded:
        remedy = "Write those numbers into the formula, and keep the same rows."
        if first.design.indicators:
            remedy += (
                " An indicator's cuts count as knots: leave its gaps unimputed, which "
                "costs no subject."
            )
        yield Message(
            "The terms learnt other centres, scales or knots in "
            f"{fits(aligned.recoded)} than in the 1st, so their coefficients mean "
            "slightly different things.",
            remedy,
        )
