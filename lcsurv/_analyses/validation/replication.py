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
from ..._core.likelihood.layout import Layout
from ..._core.likelihood.objective import Likelihood
from ..._core.likelihood.problem import Problem
from ..._core.prediction.queries import Query, predict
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


def _log_ratios(
    record: Record, sample: Sample, clusters: Array | None, marked: bool
) -> tuple[Array, Array, bool]:
    """The new log hazard ratios, their errors, and whether the classes are seen."""
    fit, penalty = record.fit, record.procedure.settings.penalty
    layout = _holding_the_classes(fit, sample, marked)
    problem, contrasts = Problem.build(sample, layout), level_contrasts(layout)

    def maximum(layout: Layout) -> tuple[Array, Array, float]:
        lik, start = Likelihood(problem, layout, penalty), layout.constrained(fit.theta)
        return refit(lik, start, contrasts, sample, clusters, robust=False)

    estimate, se, value = maximum(layout)
    if marked:
        return estimate, se, True
    # Classes that only survival shows have no errors where their hazards are alike.
    kinds = [x.kind for x in layout.parameters]
    free = ~layout.is_fixed(layout.to_user)
    apart = [p for p, kind in enumerate(kinds) if kind in _DIFFERENCES and free[p]]
    gain = value - maximum(layout.holding(apart, np.zeros(layout.size)))[2]
    if sample.sampling:  # Kish's design effect.
        gain /= np.mean(sample.weight**2)
    if chdtrc(len(apart), 2 * gain) < _SEEN:
        return estimate, se, True
    return estimate, np.full(len(se), np.inf), False


def _finding(new: float, se: float, old: float, old_se: float, z: float) -> Finding:
    differs = abs(new - old) > z * np.hypot(se, old_se)
    if not new * np.sign(old) > z * se:
        return "differs" if differs else "unclear"
    if not differs:
        return "same"
    return "stronger" if abs(new) > abs(old) else "weaker"


def replication(
    record: Record, sample: Sample, clusters: Array | None, cause: int | None, z: float
) -> Replication:
    fit, layout = record.fit, record.fit.layout
    markers = sample.covariates.indicators
    marked = markers is not None and not np.isnan(markers).all()
    if (stratum := sample.covariates.stratum) is not None:  # Some may be absent.
        present, stratum = np.unique(stratum, return_inverse=True)
        renumbered = replace(sample.covariates, stratum=stratum)
        own = replace(sample, covariates=renumbered, n_strata=len(present))
    else:
        own = sample
    # By class and cause: the new log ratio and its error, and then the fitted ones.
    shape = (layout.n_classes, layout.study.n_causes)
    new, se, old, old_se = figures = np.zeros((4, *shape))
    figures[[0, 2], : layout.reference] = -np.inf
    seen, contrasts = True, level_contrasts(layout)
    if len(contrasts):
        *found, seen = _log_ratios(record, own, clusters, marked)
        found += [contrasts @ fit.theta, fit.standard_errors(contrasts)]
        figures[:, layout.reference + 1 :] = np.reshape(found, (4, -1, shape[1]))
    se[old_se == 0] = 0  # A constraint fixes it.
    shares, tables = _shares(fit, sample), {}
    findings: list[Finding | None] = []
    for c in range(shape[1]) if cause is None else [cause]:
        columns = {
            "share": shares,
            "hazard_ratio": np.exp(new[:, c]),
            "lower": np.exp(new - z * se)[:, c],
            "upper": np.exp(new + z * se)[:, c],
            "fitted_share": record.shares,
            "fitted_hazard_ratio": np.exp(old[:, c]),
        }
        tables[c] = pd.DataFrame(columns, pd.RangeIndex(1, shape[0] + 1, name="class"))
        for row in figures[..., c].T:
            finding = _finding(*row, z) if seen else "unseen"  # type: ignore[call-arg]
            findings.append(finding if row[3] else None)
    table, *others = tables.values()
    if others:
        keys = record.design.cause_labels
        table = pd.concat(tables.values(), keys=keys, names=["cause"])
    return Replication(table, findings, marked)
