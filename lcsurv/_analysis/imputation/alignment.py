"""Check that fits to imputed data are alike, and align their classes."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._core.arrays import Array
from ..._core.data.sample import Covariates
from ..._core.inference.fit import Fit
from ..._core.likelihood.layout import Layout
from ..._core.prediction.queries import posteriors
from ..._frames import errors
from ..._record import Record
from ..._remedies import against_degeneracy

# Classes whose posterior probabilities correlate less are not the same class.
MIN_AGREEMENT = 0.8


class Aligned(NamedTuple):
    """Fits under one labelling.

    `agreement` is each fit's lowest correlation of a class with its match, and
    `recoded` lists the fits whose terms mean something else than the first's.
    """

    records: list[Record]
    agreement: Array
    recoded: list[int]


def _outcome(record: Record) -> list[str]:
    return ["".join(e.label.split()) for e in record.design.outcome.values()]


def _outcome_values(record: Record) -> tuple[Any, ...]:
    """What tells outcomes apart without the rows, whatever the weights are."""
    facts = record.facts
    if facts.weights == "frequency":
        return (facts.end,)
    checksum = None if facts.weights else facts.fingerprint
    return facts.end, facts.n_events, facts.cause_events, checksum


def _traits(record: Record) -> dict[str, Any]:
    """Offsets and strata go by their formulas: their values may have been imputed."""
    specials, study = record.design.specials, record.fit.layout.study
    return {
        "ties": study.grouped,
        "cure": study.cure,
        "shape_df": study.shape_df,
        "delayed entry": record.facts.delayed_entry,
        "their offset": sorted(factor.name for factor in specials.offsets),
        "their strata": (specials.n_strata, sorted(f.name for f in specials.strata)),
        "their kind of weights": record.facts.weights,
    }


def _differences(first: Record, other: Record) -> Iterator[str]:
    usual = _traits(first)
    yield from (what for what, own in _traits(other).items() if own != usual[what])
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


def _coded(record: Record, reference: Record) -> Covariates | None:
    """The reference's subjects in the fit's own coding, unless that cannot be had."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return record.design.covariates(reference.cohort.table)
    except (ValueError, KeyError):
        return None


def _same_meaning(
    layouts: tuple[Layout, Layout], coded: Covariates, first: Covariates, scale: Array
) -> bool:
    gap = np.abs(coded.values - first.values)
    if (gap > 1e-6 * scale[:, None]).any():
        return False
    own, other = (layout.scaling.time_basis for layout in layouts)
    return (
        own is None
        or other is None
        or bool(
            np.allclose(np.r_[own.knots, own.center], np.r_[other.knots, other.center])
        )
    )


def _standardised(fit: Fit, covariates: Covariates, reference: Record) -> Array:
    """The uncured classes' posteriors, scaled so that products are correlations."""
    sample = reference.cohort.sample
    tau = posteriors(fit, covariates, sample.outcome)[:, fit.layout.reference :]
    tau = tau - np.average(tau, axis=0, weights=sample.weight)
    tau *= np.sqrt(sample.weight)[:, None]
    return np.nan_to_num(tau / np.maximum(np.linalg.norm(tau, axis=0), 1e-300))


def align(records: list[Record]) -> Aligned:
    """Every fit classifies the same subjects, so rows need not match between fits."""
    reference = next((r for r in records if r.spec.kept is not None), None)
    layout, out = records[0].fit.layout, Aligned([*records], np.ones(len(records)), [])
    if reference is None and layout.n_uncured == 1:
        return out
    if reference is None:
        raise ValueError(
            "Classes are aligned on subjects, but the data were removed from every "
            "fit. Keep them in at least one: save it with remove_data=False."
        )
    # The reference only lends its subjects. The first fit sets numbers and codings.
    sample, first = reference.cohort.sample, _coded(records[0], reference)
    usual = sample.covariates if first is None else first
    target = _standardised(records[0].fit, usual, reference)
    for k, record in enumerate(records):
        coded, layouts = _coded(record, reference), (record.fit.layout, layout)
        if k and (
            coded is None
            or first is None
            or not _same_meaning(layouts, coded, first, sample.scaling.scale)
        ):
            out.recoded.append(k)
        if layout.n_uncured == 1:
            continue
        own = _standardised(record.fit, usual if coded is None else coded, reference)
        correlation = target.T @ own
        rows, order = linear_sum_assignment(correlation, maximize=True)
        out.agreement[k] = correlation[rows, order].min()
        if (rows != order).any():
            cured = [0] * layout.reference
            out.records[k] = record.relabelled([*cured, *(order + layout.reference)])
    return out


def _options(record: Record) -> tuple[float, str]:
    return record.procedure.effort.penalty, record.procedure.cov_type


def doubts(records: list[Record], aligned: Aligned) -> list[str]:
    flagged = [k for k, r in enumerate(records) if r.fit.status != "regular"]
    penalty = max(record.procedure.effort.penalty for record in records)
    remedy = against_degeneracy(records[0].fit.layout, penalty)
    size, usual = records[0].facts.n_rows, _outcome_values(records[0])
    found = [
        (
            np.flatnonzero(aligned.agreement < MIN_AGREEMENT).tolist(),
            "The classes cannot be aligned: subjects are sorted otherwise in {} than "
            "in the 1st (posteriors correlate as little as "
            f"{aligned.agreement.min():.2f}). The pooled numbers mix different "
            "classes, so do not report them. Try more starts, or fewer classes.",
        ),
        (
            [
                k
                for k, r in enumerate(records)
                if r.facts.n_rows == size and _outcome_values(r) != usual
            ],
            "The times or events in {} are not those of the 1st. Unless the outcome "
            "was itself imputed, these are different analyses: do not pool them.",
        ),
        (
            [k for k, r in enumerate(records) if _options(r) != _options(records[0])],
            "The penalty or cov_type in {} is not that of the 1st, and the difference "
            "passes for missing information. Fit all with the same options.",
        ),
        (
            flagged,
            "The solution is degenerate or unconverged in {}, so the pooled numbers "
            f"are not reliable. Try {remedy}.",
        ),
        (
            [k for k, r in enumerate(records) if not (r.stable or k in flagged)],
            "The solution is not stable in {}: another maximum may sort the subjects "
            "differently. See each fit's summary().",
        ),
        (
            aligned.recoded,
            "The terms learnt other centres, scales or knots in {} than in the 1st, so "
            "their coefficients mean slightly different things. Write those numbers "
            "into the formula, and keep the same rows.",
        ),
    ]
    return [text.format(errors.ordinals("fit", fits)) for fits, text in found if fits]
