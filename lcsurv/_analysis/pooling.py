"""Align the classes of fits to imputed data, and combine them by Rubin's rules."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import linear_sum_assignment

from .._core.arrays import Array
from .._core.data.sample import Covariates
from .._core.inference.fit import Fit
from .._core.prediction.queries import Query, predict
from .._input import errors
from .._record import Record
from .effects import hazard_effects, membership_effects

# Classes whose posterior probabilities correlate less are not the same class.
MIN_AGREEMENT = 0.8


class Aligned(NamedTuple):
    """Fits under one labelling.

    `agreement` is each fit's lowest correlation of a class with its match, and
    `recoded` lists the fits whose terms mean something else than the reference's.
    """

    fits: list[Fit]
    agreement: Array
    recoded: list[int]


def check_alike(records: list[Record]) -> None:
    if len(records) < 2:
        raise ValueError("pool needs at least two fits, one to each imputed data set.")
    first = records[0]
    for k, other in enumerate(records[1:], start=1):
        names = first.spec.parameter_names, other.spec.parameter_names
        if names[0] != names[1]:
            odd = sorted(set(names[0]) ^ set(names[1]))
            what = f"parameters {errors.listing(odd)}" if odd else "order of parameters"
            raise ValueError(
                f"Fits 0 and {k} differ in the {what}. Fit the same formulas and "
                "n_classes to each imputation, with the same levels of each factor."
            )
        if other.fit.layout.study != first.fit.layout.study or (
            other.design.specials.n_strata != first.design.specials.n_strata
        ):
            raise ValueError(
                f"Fits 0 and {k} differ in ties, cure or strata. Fit the same model to "
                "each imputation."
            )
        if other.facts.weights != first.facts.weights:
            raise ValueError(
                f"Fits 0 and {k} differ in their kind of weights. Give every "
                "imputation the same weights and weight_type."
            )


def _coded(record: Record, reference: Record) -> Covariates | None:
    """The reference's subjects in the fit's own coding, unless that cannot be had."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return record.design.covariates(reference.cohort.table)
    except (ValueError, KeyError):
        return None


def _same_meaning(record: Record, reference: Record, coded: Covariates | None) -> bool:
    if coded is None:
        return False
    sample, layouts = reference.cohort.sample, (record.fit.layout, reference.fit.layout)
    gap = np.abs(coded.values - sample.covariates.values)
    if (gap > 1e-6 * sample.scaling.scale[:, None]).any():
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
    sample, query = reference.cohort.sample, Query("posterior", np.zeros(1))
    tau = predict(fit, covariates, sample.outcome, query)[:, fit.layout.reference :]
    tau = tau - np.average(tau, axis=0, weights=sample.weight)
    tau *= np.sqrt(sample.weight)[:, None]
    return np.nan_to_num(tau / np.maximum(np.linalg.norm(tau, axis=0), 1e-300))


def align(records: list[Record]) -> Aligned:
    """Every fit classifies the same subjects, so rows need not match between fits."""
    reference = next((r for r in records if r.spec.kept is not None), None)
    layout, fits = records[0].fit.layout, [record.fit for record in records]
    out = Aligned(fits, np.ones(len(fits)), [])
    if reference is None and layout.n_uncured == 1:
        return out
    if reference is None:
        raise ValueError(
            "Classes are aligned on subjects, but the data were removed from every "
            "fit. Keep them in at least one: save it with remove_data=False."
        )
    usual = reference.cohort.sample.covariates
    target = _standardised(reference.fit, usual, reference)
    for k, record in enumerate(records):
        coded = _coded(record, reference)
        if not _same_meaning(record, reference, coded):
            out.recoded.append(k)
        if layout.n_uncured == 1:
            continue
        own = _standardised(record.fit, usual if coded is None else coded, reference)
        correlation = target.T @ own
        rows, order = linear_sum_assignment(correlation, maximize=True)
        out.agreement[k] = correlation[rows, order].min()
        if (rows != order).any():
            cured = [0] * layout.reference
            fits[k] = record.fit.relabelled([*cured, *(order + layout.reference)])
    return out


@np.errstate(all="ignore")
def rubin(estimates: Array, se: Array, complete: float) -> dict[str, Array]:
    """Rows are imputations. The degrees of freedom are Barnard and Rubin's (1999)."""
    m = len(estimates)
    between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    total = (se**2).mean(axis=0) + between
    share = between / total
    observed = (complete + 1) / (complete + 3) * complete * (1 - share)
    df = 1 / (share**2 / (m - 1) + 1 / observed)
    return {
        "coef": estimates.mean(axis=0),
        "se": np.sqrt(total),
        "df": df,
        "fmi": share + (1 - share) * 2 / (df + 3),
    }


def _complete_df(record: Record) -> float:
    if record.procedure.n_groups is not None:
        return record.procedure.n_groups - 1
    return max(record.facts.n_events - record.fit.layout.size, 1)


def pooled_tables(
    records: list[Record], fits: list[Fit]
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    """Rubin's rules for the parameters and the effects, and the former's covariance."""
    design, names = records[0].design, pd.Index(records[0].spec.parameter_names)
    complete = float(np.mean([_complete_df(record) for record in records]))
    # Each fit has its own scaling, so all is combined in the user's units.
    maps = {"params": (names, [fit.layout.to_user for fit in fits])}
    for name, effects in [("hazard", hazard_effects), ("member", membership_effects)]:
        each = [effects(fit.layout, design) for fit in fits]
        maps[name] = (each[0].keys, [contrasts.weights for contrasts in each])
    tables = {}
    for name, (index, weights) in maps.items():
        estimates = np.array([w @ fit.theta for w, fit in zip(weights, fits)])
        se = np.array([fit.standard_errors(w) for w, fit in zip(weights, fits)])
        tables[name] = pd.DataFrame(rubin(estimates, se, complete), index)
    params = np.array([fit.layout.to_user @ fit.theta for fit in fits])
    cov = np.mean([fit.covariance(fit.layout.to_user) for fit in fits], axis=0)
    params -= params.mean(axis=0)
    cov += (1 + 1 / len(fits)) * params.T @ params / (len(fits) - 1)
    return tables, pd.DataFrame(cov, names, names)


@np.errstate(all="ignore")
def with_limits(table: pd.DataFrame, alpha: float, ratio: str | None) -> pd.DataFrame:
    """`lower` and `upper` bound the ratio, if it is named."""
    coef, se, df = table["coef"], table["se"], table["df"].to_numpy()
    half = se * stats.t.isf(errors.tail_probability(alpha) / 2, df)
    limits = {"lower": coef - half, "upper": coef + half}
    if ratio is not None:
        limits = {k: np.exp(x) for k, x in {ratio: coef, **limits}.items()}
    pvalue = 2 * stats.t.sf((coef / se).abs(), df)
    return table[["coef", "se"]].assign(
        **limits, pvalue=pvalue, df=df, fmi=table["fmi"]
    )


def doubts(records: list[Record], aligned: Aligned) -> list[str]:
    out = []
    if len(apart := np.flatnonzero(aligned.agreement < MIN_AGREEMENT)):
        out.append(
            f"The classes cannot be aligned: fits {errors.listing(apart)} sort the "
            "subjects otherwise than the first does (their posteriors correlate as "
            f"little as {aligned.agreement.min():.2f}). The pooled numbers mix "
            "different classes, so do not report them. Try more starts, or fewer "
            "classes."
        )
    if flagged := [k for k, r in enumerate(records) if r.fit.status != "regular"]:
        out.append(
            f"Fits {errors.listing(flagged)} are degenerate or unconverged, so the "
            "pooled numbers are not reliable. Try fewer classes, or penalty=0.2."
        )
    if unstable := [k for k, r in enumerate(records) if not (r.stable or k in flagged)]:
        out.append(
            f"Fits {errors.listing(unstable)} are not stable: another maximum may sort "
            "the subjects differently. See their summary()."
        )
    if aligned.recoded:
        out.append(
            f"Fits {errors.listing(aligned.recoded)} learnt other centres, scales or "
            "knots than the first, so their coefficients mean slightly different "
            "things. Write those numbers into the formula, and keep the same rows."
        )
    return out
