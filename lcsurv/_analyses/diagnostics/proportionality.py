"""Test whether the covariates' and the classes' effects stay the same over time."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypedDict

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ..._core.arrays import Array
from ..._core.blas_threads import one_blas_thread
from ..._core.data.risk_sets import product_limit
from ..._core.data.sample import Sample
from ..._core.likelihood.objective import Likelihood
from ..._core.search.diagnosis import curvature
from ..._fit.record import Record
from ..._input.frames import errors
from .time_effects import schoenfeld, time_score

Transform = str | Callable[[Array], Array]
_PARTS = ("hazard", "common")
_TRANSFORMS = ["km", "rank", "identity", "log", "km_rows", "rank_rows"]
SIGNIFICANCE = 0.05
CLASSES = "(classes)"


class PValues(TypedDict):
    """The default test's p-values, overall and by term. They are saved with a fit."""

    overall: float
    terms: dict[str, float]


def _likelihood(record: Record) -> Likelihood:
    """The unpenalised likelihood, differentiated at the fit.

    A penalty leaves a score in theta, which the unpenalised information removes.
    """
    fit = record.fit
    penalised = record.likelihood()
    if not penalised.penalty:
        return penalised
    lik = Likelihood(penalised.problem, penalised.layout)
    return (
        penalised
        if curvature(lik, lik.evaluate(fit.theta, fit.jumps)).flat.size
        else lik
    )


def schoenfeld_residuals(record: Record) -> pd.DataFrame:
    cohort = record.cohort
    with np.errstate(all="ignore"):
        values = schoenfeld(_likelihood(record), record.fit, len(cohort.sample))
    names = [name for part in _PARTS for name in record.design.names(part)]
    return pd.DataFrame(values, cohort.table.index, names)


def _transformed(transform: Transform, sample: Sample, times: Array) -> Array:
    """The transformed event times. Ranks and the curve count subjects, or rows."""
    if callable(transform):
        return np.asarray(transform(times), dtype=float)
    kind = errors.one_of("transform", transform, _TRANSFORMS)
    outcome = sample.outcome
    copies = np.ones(len(sample)) if kind.endswith("_rows") else sample.copies
    if kind.startswith("km"):
        curve = product_limit(outcome, copies)
        return np.asarray(
            -np.expm1(-curve.minus_log()[curve.times.searchsorted(times)])
        )
    if kind.startswith("rank"):
        order = np.argsort(outcome.time)
        every = outcome.time[order]
        passed = np.r_[0, np.cumsum(copies[order])]
        before = every.searchsorted(times)
        through = every.searchsorted(times, "right")
        return np.asarray(passed[before] + passed[through])
    return np.log(times) if kind == "log" else times


def _time_function(record: Record, transform: Transform) -> Array:
    """The standardised function of time, for the step after each level."""
    timeline, deaths = record.fit.timeline, record.spec.problem.deaths
    times = timeline.step_times[timeline.step]
    g = _transformed(transform, record.cohort.sample, times)
    if g.shape != times.shape or not np.isfinite(g).all():
        raise ValueError(
            "transform must give a finite number for each event time, from "
            f'{times.min():g} to {times.max():g}. The default, "km", always does.'
        )
    if not np.ptp(g):
        raise ValueError(
            "No change over time can be tested: the transformed event times are equal."
        )
    g = g - np.average(g, weights=deaths)
    out = np.zeros(timeline.size)
    out[timeline.step] = g / np.sqrt(np.average(g**2, weights=deaths))
    return out


def chi_square(score: Array, variance: Array) -> tuple[float, int]:
    """The chi-square statistic, and its df less any uninformed directions."""
    if not np.isfinite(variance).all():
        return np.nan, len(score)
    sizes, axes = np.linalg.eigh(variance)
    kept = sizes > max(1e-10 * sizes[-1], 1e-9)
    chi2 = (score @ axes[:, kept]) ** 2 @ (1 / sizes[kept]) if kept.any() else np.nan
    return float(chi2), int(kept.sum())


def _within_reach(
    table: pd.DataFrame, columns: Array, record: Record
) -> tuple[pd.DataFrame, str | None]:
    """The table less the tests that too few clusters cannot reject, and a doubt.

    A score over its clusters' own squares cannot exceed the number of clusters.
    """
    count = record.procedure.n_groups
    if count is None:
        return table, None
    # With so few, the variance's rank is their number, whatever is tested.
    table = table.assign(df=np.where(table["df"] >= count, columns, table["df"]))
    needed = stats.chi2.isf(SIGNIFICANCE, table["df"])
    hopeless = needed >= count
    table = table.assign(chi2=table["chi2"].mask(hopeless))
    if not (record.few_clusters or (2 * needed > count).any()):
        return table, None
    doubt = (
        f"With only {count} clusters, the robust chi2 cannot exceed {count}, so a "
        "large p-value is no evidence of proportional hazards."
    )
    if hopeless.any():
        doubt += (
            f" The tests of {errors.listing(table.index[hopeless])} could never reject "
            f"at {SIGNIFICANCE:.0%}, and are NaN."
        )
    doubt += " With robust=False it has no bound, but takes subjects to be independent."
    return table, doubt


def _score_tests(
    record: Record, transform: Transform, robust: bool | None
) -> tuple[pd.DataFrame, str | None]:
    """The table of tests, and any doubt about their power."""
    sample, design = record.cohort.sample, record.design
    terms = [b.term for part in _PARTS for b in design.blocks[part] for _ in b.names]
    if not terms:
        raise ValueError("The hazard formula has no covariates, so none can be tested.")
    if robust is None:
        # A mixture's observed information is erratic, and rejects too often.
        sandwich = record.procedure.cov_type in ("HC0", "cluster")
        robust = record.fit.layout.uses_membership or sample.sampling or sandwich
    with one_blas_thread(), np.errstate(all="ignore"):
        g = _time_function(record, transform)
        found = time_score(_likelihood(record), record.fit, sample, g, record.groups)
    # Sampling weights were scaled to a mean of 1, and R takes them as they come.
    variance = found.information / record.facts.weight_scale
    concave = np.isfinite(variance).all() and np.linalg.eigvalsh(variance)[0] > -1e-8
    empirical = robust or not concave
    if empirical:
        variance = found.empirical
    labels = np.tile(terms, sample.study.n_causes)
    picks = [labels == term for term in dict.fromkeys(terms)]
    picks.append(np.ones(len(labels), dtype=bool))
    table = pd.DataFrame(
        [chi_square(found.score[pick], variance[np.ix_(pick, pick)]) for pick in picks],
        pd.Index([*dict.fromkeys(terms), "global"], name="term"),
        ["chi2", "df"],
    )
    doubt = None
    if empirical:
        table, doubt = _within_reach(table, np.sum(picks, axis=1), record)
    return table.assign(pvalue=stats.chi2.sf(table["chi2"], table["df"])), doubt


def has_class_test(record: Record) -> bool:
    """Whether the classes are taken to be proportional, and there are indicators."""
    layout = record.fit.layout
    varied = np.ptp(record.fit.timeline.step_times[record.fit.timeline.step]) > 0
    several = layout.n_uncured > 1 and not record.has_shapes
    return bool(layout.study.indicators and several and varied)


def class_test(record: Record, transform: Transform) -> tuple[float, int]:
    """The statistic and df for classes' hazard ratios that change with time."""
    fit, sample, lik = record.fit, record.cohort.sample, _likelihood(record)
    with one_blas_thread(), np.errstate(all="ignore"):
        g = _time_function(record, transform)
        later = range(fit.layout.reference + 1, record.n_classes)
        found = [time_score(lik, fit, sample, g, record.groups, k) for k in later]
    units = np.hstack([x.units for x in found])
    return chi_square(np.concatenate([x.score for x in found]), units.T @ units)


def ph_test(record: Record, transform: Transform, robust: bool | None) -> pd.DataFrame:
    if robust is not None and not isinstance(robust, bool | np.bool_):
        raise ValueError(f"robust must be True, False or None, not {robust!r}.")
    tables, doubt = [], None
    if has_class_test(record):
        chi2, df = class_test(record, transform)
        row = {"chi2": chi2, "df": df, "pvalue": stats.chi2.sf(chi2, df)}
        tables.append(pd.DataFrame(row, pd.Index([CLASSES], name="term")))
    if not tables or any(record.design.blocks[part] for part in _PARTS):
        terms, doubt = _score_tests(record, transform, robust)
        tables = [terms.iloc[:-1], *tables, terms.iloc[-1:]]
    table = pd.concat(tables)
    record.warn_if_doubtful("tests of proportional hazards")
    if doubt:
        errors.warn(doubt, SpecificationWarning)
    return table


def _default_pvalues(record: Record) -> PValues:
    pvalues = _score_tests(record, "km", None)[0]["pvalue"]
    terms = {str(term): float(p) for term, p in pvalues.iloc[:-1].items()}
    return {"overall": float(pvalues.iloc[-1]), "terms": terms}


def cox_pvalues(record: Record) -> PValues | None:
    """The p-values of a regular fit with one uncured class, if it has any terms.

    With more classes, their check looks for effects that change with time.
    """
    fit = record.fit
    if (
        fit.layout.n_uncured > 1
        or fit.status != "regular"
        or not fit.layout.blocks.hazards.parameters
    ):
        return None
    if not np.ptp(fit.timeline.step_times[fit.timeline.step]):  # One time has them all.
        return None
    found: PValues | None = record.finding("ph_test", _default_pvalues)
    return found


def changing_terms(found: PValues) -> list[str] | None:
    """The terms to blame, clearest first, or None if proportionality is not rejected.

    Many sound terms can hide one from the global test, so a term also counts alone,
    at Bonferroni's level.
    """
    terms = found["terms"]
    alone = any(p < SIGNIFICANCE / len(terms) for p in terms.values())
    if not (found["overall"] < SIGNIFICANCE or alone):
        return None
    return sorted(
        (term for term in terms if terms[term] < SIGNIFICANCE), key=terms.__getitem__
    )
