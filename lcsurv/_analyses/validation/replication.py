"""The classes' shares and hazard ratios in the new cohort, beside the fitted ones."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ..._core.arrays import Array
from ..._core.data.sample import Sample
from ..._core.inference.estimate import Estimate
from ..._core.inference.intervals import Profile, interval
from ..._core.likelihood.layout import Layout
from ..._core.likelihood.objective import Likelihood, Point
from ..._core.likelihood.problem import Problem
from ..._core.prediction.queries import Query, predict
from ..._core.search.baseline import cold_start
from ..._core.search.newton import maximise
from ..._fit.record import Record
from ..effects.class_table import level_contrasts
from .refit import refit

Finding = Literal["same", "weaker", "stronger", "differs", "unclear", "unseen"]

_EM_STEPS, _EM_TOL = 1000, 1e-9
# Without indicators, the classes must beat one hazard at this level to count as seen.
_SEEN = 0.001
_DIFFERENCES = ("shift", "shape")
_OF_COLUMNS = ("member", "hazard", "shift", "trait", "trait_mean")


class Replication(NamedTuple):
    """The table of classes, and a finding for each row that has a hazard ratio.

    `marked` says whether indicators were there to define the classes.
    """

    table: pd.DataFrame
    findings: list[Finding | None]
    marked: bool


def _shares(fit: Estimate, sample: Sample) -> Array:
    """The classes' shares at entry, from all but the outcome.

    The odds of each class get a new intercept, by EM, if there are indicators.
    """
    query = Query("membership", np.zeros(1), None, sample.outcome.entry)
    prior, marked = (
        predict(fit, known, None, query)
        for known in (sample.covariates.without_indicators(), sample.covariates)
    )
    share, odds = sample.weight / sample.weight.sum(), np.ones(fit.layout.n_classes)
    for _ in range(_EM_STEPS):
        wanted, found = (odds * (share / (x @ odds) @ x) for x in (marked, prior))
        if np.abs(wanted - found).max() < _EM_TOL:
            break
        odds *= wanted / np.maximum(found, 1e-300)
    return np.asarray(wanted)


def _idle_columns(layout: Layout, sample: Sample) -> set[int]:
    """The design's columns that those before them determine in this cohort."""
    design = layout.design(sample.covariates.values)
    patterns = layout.patterns.T @ layout.patterns
    gram, kept = design @ design.T / len(sample) * patterns, [0]
    for j in range(1, len(gram)):
        if np.linalg.eigvalsh(gram[np.ix_([*kept, j], [*kept, j])])[0] > 1e-10:
            kept.append(j)
    return set(range(len(gram))) - set(kept)


def _holding_the_classes(fit: Estimate, sample: Sample, marked: bool) -> Layout:
    """The layout that holds what defines the classes, and what is not estimable."""
    layout, idle = fit.layout, _idle_columns(fit.layout, sample)
    defining = ["trait_shape"] if marked else ["trait_shape", "member", "trait_mean"]
    held = [
        p
        for p, x in enumerate(layout.parameters)
        if p >= layout.n_survival
        or x.kind in defining
        or (x.kind in _OF_COLUMNS and x.term in idle)
    ]
    return layout.holding(held, fit.theta)


def _are_seen(lik: Likelihood, top: Point, sampling: bool) -> bool:
    """Whether the classes at this maximum fit clearly better than one hazard."""
    layout, weight = lik.layout, lik.problem.subject_weight
    free = np.flatnonzero(~layout.is_fixed(layout.to_user)).tolist()
    apart = [p for p in free if layout.parameters[p].kind in _DIFFERENCES]
    alike = layout.holding(apart, np.zeros(layout.size))
    null = Likelihood(lik.problem, alike, lik.penalty)
    start = cold_start(null, alike.constrained(top.theta))
    gain = top.value - maximise(null, start, tol=1e-6).point.value
    if sampling:  # Kish's design effect.
        gain *= weight.sum() / (weight @ weight)
    return bool(chdtrc(len(apart), 2 * gain) < _SEEN)


def _log_ratios(
    record: Record, sample: Sample, clusters: Array | None, marked: bool, z: float
) -> Array | None:
    """The new log hazard ratios and their two limits. None if no classes are seen."""
    fit, penalty = record.fit, record.procedure.settings.penalty
    layout = _holding_the_classes(fit, sample, marked)
    lik = Likelihood(Problem.build(sample, layout), layout, penalty)
    contrasts = level_contrasts(layout)
    top, estimate, se, naive_se = refit(lik, fit.theta, contrasts, sample, clusters)
    se[layout.is_fixed(contrasts)] = 0
    found = np.array([estimate, estimate - z * se, estimate + z * se])
    if marked:
        return found
    # Where only survival shows the classes, the likelihood is far from quadratic, and
    # singular if their hazards are alike.
    if not _are_seen(lik, top, sample.sampling):
        return None
    for k in np.flatnonzero((se > 0) & (se < np.inf)):
        wider = z * max(se[k] / naive_se[k], 1)
        profile = Profile(lik.problem, layout, penalty, [top], wider, adjusted=True)
        found[1:, k] = interval(profile, contrasts[k])[:2]
    return found


def _finding(
    new: float, lower: float, upper: float, old: float, margin: float
) -> Finding:
    """How a new log ratio and its limits stand to a fitted one and its margin."""
    reach = upper - new if old > new else new - lower
    differs = abs(new - old) > np.hypot(reach, margin)
    if not (lower > 0 if old > 0 else upper < 0):
        return "differs" if differs else "unclear"
    if not differs:
        return "same"
    return "stronger" if abs(new) > abs(old) else "weaker"


def _without_absent_strata(sample: Sample) -> Sample:
    if sample.covariates.stratum is None:
        return sample
    present, stratum = np.unique(sample.covariates.stratum, return_inverse=True)
    renumbered = replace(sample.covariates, stratum=stratum)
    return replace(sample, covariates=renumbered, n_strata=len(present))


def replication(
    record: Record, sample: Sample, clusters: Array | None, cause: int | None, z: float
) -> Replication:
    fit, layout = record.fit, record.fit.layout
    markers = sample.covariates.indicators
    marked = markers is not None and not np.isnan(markers).all()
    shape = layout.n_classes, layout.study.n_causes
    # The new log ratio and its limits, and the fitted one and its margin of error.
    figures = np.zeros((5, *shape))
    figures[:4, : layout.reference] = -np.inf
    seen = True
    if len(contrasts := level_contrasts(layout)):
        own = _without_absent_strata(sample)
        new = _log_ratios(record, own, clusters, marked, z)
        seen, later = new is not None, figures[:, layout.reference + 1 :]
        unknown = np.repeat([np.nan, -np.inf, np.inf], len(contrasts))
        later[:3] = np.reshape(unknown if new is None else new, (3, -1, shape[1]))
        old = contrasts @ fit.theta, z * fit.standard_errors(contrasts)
        later[3:] = np.reshape(old, (2, -1, shape[1]))
    shares, ratios, tables = _shares(fit, sample), np.exp(figures), {}
    findings: list[Finding | None] = []
    for c in range(shape[1]) if cause is None else [cause]:
        columns = {
            "share": shares,
            "hazard_ratio": ratios[0, :, c],
            "lower": ratios[1, :, c],
            "upper": ratios[2, :, c],
            "fitted_share": record.shares,
            "fitted_hazard_ratio": ratios[3, :, c],
        }
        tables[c] = pd.DataFrame(columns, pd.RangeIndex(1, shape[0] + 1, name="class"))
        for row in figures[..., c].T:
            finding = _finding(*row) if seen else "unseen"
            findings.append(finding if row[-1] else None)  # Or else it is fixed.
    table, *others = tables.values()
    if others:
        keys = record.design.cause_labels
        table = pd.concat(tables.values(), keys=keys, names=["cause"])
    return Replication(table, findings, marked)
