"""Test whether the covariates' effects stay the same over time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ..._core.arrays import Array
from ..._core.blas_threads import one_blas_thread
from ..._core.data.risk_sets import product_limit
from ..._core.data.sample import Sample
from ..._core.inference.time_effects import schoenfeld, time_score
from ..._core.likelihood.objective import Likelihood
from ..._core.search.diagnosis import curvature
from ..._frames import errors
from ..._record import Record

Transform = str | Callable[[Array], Array]
_PARTS = ("hazard", "common")
_TRANSFORMS = ["km", "rank", "identity", "log", "km_rows", "rank_rows"]
_LEVEL = 0.05


def _likelihood(record: Record) -> Likelihood:
    """A penalty leaves a score in theta, which the unpenalised information removes."""
    spec, fit, penalty = record.spec, record.fit, record.procedure.effort.penalty
    lik = Likelihood(spec.problem, spec.layout)
    if penalty and curvature(lik, lik.evaluate(fit.theta, fit.jumps)).flat.size:
        return Likelihood(spec.problem, spec.layout, penalty)
    return lik


def schoenfeld_residuals(record: Record) -> pd.DataFrame:
    cohort = record.cohort
    with np.errstate(all="ignore"):
        values = schoenfeld(_likelihood(record), record.fit, len(cohort.sample))
    names = [name for part in _PARTS for name in record.design.names(part)]
    return pd.DataFrame(values, cohort.table.index, names)


def _transformed(transform: Transform, sample: Sample, times: Array) -> Array:
    """The curve and the ranks count subjects, or as in R rows."""
    if callable(transform):
        return np.asarray(transform(times), dtype=float)
    kind, outcome = errors.one_of("transform", transform, _TRANSFORMS), sample.outcome
    copies = np.ones(len(sample)) if kind.endswith("_rows") else sample.copies
    if kind.startswith("km"):
        curve = product_limit(outcome, copies)
        return np.asarray(
            -np.expm1(-curve.minus_log()[curve.times.searchsorted(times)])
        )
    if kind.startswith("rank"):
        order = np.argsort(outcome.time)
        every, passed = outcome.time[order], np.r_[0, np.cumsum(copies[order])]
        before, through = every.searchsorted(times), every.searchsorted(times, "right")
        return np.asarray(passed[before] + passed[through])
    return np.log(times) if kind == "log" else times


def _time_function(record: Record, transform: Transform) -> Array:
    """Standardised over the events, with a value for the step after each level."""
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


def _chi2(score: Array, variance: Array) -> tuple[float, int]:
    """Directions about which the data say nothing cost no degree of freedom."""
    if not np.isfinite(variance).all():
        return np.nan, len(score)
    sizes, axes = np.linalg.eigh(variance)
    kept = sizes > max(1e-10 * sizes[-1], 1e-9)
    chi2 = (score @ axes[:, kept]) ** 2 @ (1 / sizes[kept]) if kept.any() else np.nan
    return float(chi2), int(kept.sum())


def _within_reach(table: pd.DataFrame, columns: Array, record: Record) -> pd.DataFrame:
    """A score over its clusters' own squares cannot exceed the number of clusters."""
    count = record.procedure.n_groups
    if count is None:
        return table
    # With so few, the variance's rank is their number, whatever is tested.
    table = table.assign(df=np.where(table["df"] >= count, columns, table["df"]))
    needed = stats.chi2.isf(_LEVEL, table["df"])
    hopeless = needed >= count
    if record.few_clusters or (2 * needed > count).any():
        lost = (
            f" The tests of {errors.listing(table.index[hopeless])} could never reject "
            f"at {_LEVEL:.0%}, and are NaN."
        ) * any(hopeless)
        errors.warn(
            f"With only {count} clusters, the robust chi2 cannot exceed {count}, so a "
            f"large p-value is no evidence of proportional hazards.{lost} With "
            "robust=False it has no bound, but takes subjects to be independent.",
            SpecificationWarning,
        )
    return table.assign(chi2=table["chi2"].mask(hopeless))


def ph_test(record: Record, transform: Transform, robust: bool | None) -> pd.DataFrame:
    sample, design = record.cohort.sample, record.design
    terms = [b.term for part in _PARTS for b in design.blocks[part] for _ in b.names]
    if not terms:
        raise ValueError("The hazard formula has no covariates, so none can be tested.")
    if robust is None:
        # A mixture's observed information is erratic, and rejects too often.
        sandwich = record.procedure.cov_type in ("HC0", "cluster")
        robust = record.n_classes > 1 or sample.sampling or sandwich
    elif not isinstance(robust, bool | np.bool_):
        raise ValueError(f"robust must be True, False or None, not {robust!r}.")
    with one_blas_thread(), np.errstate(all="ignore"):
        g = _time_function(record, transform)
        found = time_score(_likelihood(record), record.fit, sample, g, record.groups)
    record.warn_if_doubtful("tests of proportional hazards")
    # Sampling weights were scaled to a mean of 1, and R takes them as they come.
    variance = found.information / record.facts.weight_scale
    concave = np.isfinite(variance).all() and np.linalg.eigvalsh(variance)[0] > -1e-8
    if empirical := robust or not concave:
        variance = found.empirical
    labels = np.tile(terms, sample.study.n_causes)
    picks = [labels == term for term in dict.fromkeys(terms)] + [labels == labels]
    table = pd.DataFrame(
        [_chi2(found.score[pick], variance[np.ix_(pick, pick)]) for pick in picks],
        pd.Index([*dict.fromkeys(terms), "global"], name="term"),
        ["chi2", "df"],
    )
    if empirical:
        table = _within_reach(table, np.sum(picks, axis=1), record)
    return table.assign(pvalue=stats.chi2.sf(table["chi2"], table["df"]))
