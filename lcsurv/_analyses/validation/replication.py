"""The classes' shares and hazard ratios in the new cohort, beside the fitted ones."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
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
from ..diagnostics.assumptions import classes_not_proportional
from ..effects.class_table import level_contrasts
from .refit import refit

Finding = Literal[
    "same", "weaker", "stronger", "differs", "unclear", "absent", "unseen", "untested"
]

_COLUMNS = ["share", "hazard_ratio", "lower", "upper"]
_COLUMNS += ["fitted_share", "fitted_hazard_ratio"]
_EM_STEPS, _EM_TOL = 500, 1e-9
# The level of the tests that a class, or without indicators any classes, are there.
_SEEN = 0.001
_DIFFERENCES = ("shift", "shape")
_OF_COLUMNS = ("member", "hazard", "shift", "trait", "trait_mean")


class Replication(NamedTuple):
    """The table of classes, and a finding for each row that has a hazard ratio.

    `marked` says whether indicators were there to define the classes. They show no
    sign of those that are `absent`, from 0. Ratios are `averaged` over time if the
    fit's classes failed the test of proportional hazards.
    """

    table: pd.DataFrame
    findings: list[Finding | None]
    marked: bool
    absent: list[int]
    averaged: bool


def _effective(weight: Array, sampling: bool) -> float:
    """The number of subjects, which with sampling weights is Kish's."""
    return float(weight.sum() ** 2 / (weight @ weight) if sampling else weight.sum())


def _new_intercepts(
    prior: Array, marked: Array, share: Array, odds: Array
) -> tuple[Array, float]:
    """EM for factors on the classes' odds: the shares, and the mean log-likelihood."""
    for _ in range(_EM_STEPS):
        totals = [np.maximum(x @ odds, 1e-300) for x in (marked, prior)]
        wanted, found = (
            odds * (share / t @ x) for t, x in zip(totals, (marked, prior))
        )
        if np.abs(wanted - found).max() < _EM_TOL:
            break
        odds = odds * wanted / np.maximum(found, 1e-300)
    return wanted, float(share @ np.log(totals[0] / totals[1]))


def _shares(fit: Estimate, sample: Sample, marked: bool) -> tuple[Array, list[int]]:
    """The classes' shares at entry, from all but the outcome; and the absent ones."""
    query = Query("membership", np.zeros(1), None, sample.outcome.entry)
    prior, posterior = (
        predict(fit, known, None, query)
        for known in (sample.covariates.without_indicators(), sample.covariates)
    )
    share, count = sample.weight / sample.weight.sum(), fit.layout.n_classes
    if not marked:
        return share @ prior, []
    shares, top = _new_intercepts(prior, posterior, share, np.ones(count))
    without = [
        _new_intercepts(prior, posterior, share, x)[1] for x in 1 - np.eye(count)
    ]
    chi2 = 2 * _effective(sample.weight, sample.sampling) * (top - np.array(without))
    return shares, np.flatnonzero(chdtrc(1, chi2.clip(0)) > _SEEN).tolist()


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
    gain *= _effective(weight, sampling) / weight.sum()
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


def _ratios(
    record: Record, sample: Sample, clusters: Array | None, marked: bool, z: float
) -> tuple[Array, Finding | None]:
    """Five log ratios by class and cause, and any reason why none could be estimated.

    They are the new one, its limits, the fitted one and its margin of error.
    """
    fit, layout = record.fit, record.fit.layout
    figures = np.zeros((5, layout.n_classes, layout.study.n_causes))
    figures[:4, : layout.reference] = -np.inf
    later, contrasts = figures[:, layout.reference + 1 :], level_contrasts(layout)
    if not len(contrasts):
        return figures, None
    old = contrasts @ fit.theta, z * fit.standard_errors(contrasts)
    later[3:] = np.reshape(old, later[3:].shape)
    if layout.study.indicators and not marked:
        return figures, "untested"
    new = _log_ratios(record, _without_absent_strata(sample), clusters, marked, z)
    if new is None:
        return figures, "unseen"
    later[:3] = new.reshape(later[:3].shape)
    return figures, None


def replication(
    record: Record, sample: Sample, clusters: Array | None, cause: int | None, z: float
) -> Replication:
    layout, markers = record.fit.layout, sample.covariates.indicators
    marked = markers is not None and not np.isnan(markers).all()
    shares, absent = _shares(record.fit, sample, marked)
    figures, obstacle = _ratios(record, sample, clusters, marked, z)
    causes = range(layout.study.n_causes) if cause is None else [cause]
    rows = []
    findings: list[Finding | None] = []
    for c, k in product(causes, range(layout.n_classes)):
        new, lower, upper, old, margin = figures[:, k, c]
        finding = obstacle or _finding(new, lower, upper, old, margin)
        if k in absent or layout.reference in absent:
            finding = "absent"
        findings.append(finding if margin else None)  # Or else it is fixed.
        if margin and (finding in (obstacle, "absent") or lower == -upper == -np.inf):
            new, lower, upper = np.nan, -np.inf, np.inf
        ratios = np.exp([new, lower, upper] if margin else [old] * 3)
        rows.append([shares[k], *ratios, record.shares[k], np.exp(old)])
    index = pd.RangeIndex(1, layout.n_classes + 1, name="class")
    if len(causes) > 1:
        levels = [record.design.cause_labels, index]
        index = pd.MultiIndex.from_product(levels, names=["cause", "class"])
    averaged = classes_not_proportional(record) is not None
    table = pd.DataFrame(rows, index, _COLUMNS)
    return Replication(table, findings, marked, absent, averaged)
