"""The outcome's part of the likelihood, in each outer cell of a grid."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._ext.estep import EStep
from ..._ext.information import Information
from ..._ext.newton import NewtonRaphson
from ..arrays import Array, quantile_positions
from ..data.sample import Sample
from ..likelihood.layout import Layout
from ..likelihood.problem import Problem
from ..search.newton import DIVERGENT_LENGTH, MAX_SE
from .grid import Grid

_MAXITER = 8


class HazardTerm(NamedTuple):
    """A coefficient: of a design column times a "class", a "trait" or "all".

    An intercept that stands for a shape has one for each `period`.
    """

    kind: str
    number: int
    cause: int
    column: int
    period: int = 0


class CellOutcome(NamedTuple):
    """The rows, and by period the multipliers of each column and of the intercepts.

    Shapes become steps in time, which a trait can have as cheaply as a class.
    """

    problem: Problem
    layout: Layout
    patterns: Array
    steps: Array

    @classmethod
    def of(cls, sample: Sample, layout: Layout) -> CellOutcome:
        old, event = sample.study, sample.outcome.event
        order = sample.outcome.time[event].argsort()
        times, weight = sample.outcome.time[event][order], sample.weight[event][order]
        shares = np.arange(1, old.shape_df + 1) / (old.shape_df + 1)
        own = np.unique(times[quantile_positions(times, weight, shares)])
        own = own[own < times[-1]]
        ends = np.append(np.union1d(old.cuts, own), np.inf)
        study = replace(old, shape_df=0, cuts=tuple(ends[:-1].tolist()))
        covariates = sample.covariates.without_indicators()
        sample = replace(sample, study=study, covariates=covariates)
        problem = Problem.build(sample, replace(layout, study=study))
        patterns = layout.patterns[:: old.n_causes][old.period(ends)]
        steps = np.eye(len(own) + 1)[own.searchsorted(ends)]
        return cls(problem, layout, patterns.T, steps.T)


class Factors(NamedTuple):
    """The outcome's likelihood by outer cell and row, divided by each row's scale.

    `log_scale` has those up to a constant, and `llf` is what they add in all.
    """

    relative: Array
    log_scale: Array
    llf: float


def _features(outcome: CellOutcome, grid: Grid) -> dict[tuple[str, int], Array]:
    """What the coefficients multiply, by uncured outer cell."""
    form, points = grid.form, grid.outer_points
    uncured = np.arange(outcome.layout.reference, form.n_classes)
    latent = uncured.repeat(points.shape[1])
    features = {("all", 0): np.ones(len(latent))}
    features |= {("class", int(k)): 1.0 * (latent == k) for k in uncured[1:]}
    traits = enumerate(np.tile(points, len(uncured)))
    return features | {("trait", t): z for t, z in traits}


def _terms(
    outcome: CellOutcome, grid: Grid, kind: str, number: int
) -> list[HazardTerm]:
    """The hazard's terms. A continuum's first trait acts where the classes do."""
    layout, roles = outcome.layout, outcome.layout.roles
    covariates = roles.hazard
    periods = range(len(outcome.steps))
    if kind == "all":
        covariates = roles.hazard + roles.common
        periods = range(0)
    elif kind == "trait" and (number or grid.form.marked or layout.n_uncured == 1):
        covariates = ()
    places = [(0, period) for period in periods] + [(j + 1, 0) for j in covariates]
    cells = product(range(layout.study.n_causes), places)
    return [HazardTerm(kind, number, cause, *place) for cause, place in cells]


class CellHazards:
    """Coefficients and a baseline, which `improve` moves.

    Each uncured outer cell is a class to the kernels, and all cured ones are one.
    """

    def __init__(
        self,
        outcome: CellOutcome,
        grid: Grid,
        start: dict[HazardTerm, float],
        jumps: Array,
    ):
        problem, study = outcome.problem, outcome.problem.study
        features = _features(outcome, grid)
        self.terms = [t for key in features for t in _terms(outcome, grid, *key)]
        self.theta = np.array([start.get(term, 0.0) for term in self.terms])
        self.jumps, self._outcome, self._grid = jumps, outcome, grid
        predictors: dict[tuple[str, int, int, tuple[float, ...]], int] = {}
        slots = []
        for kind, number, cause, column, period in self.terms:
            pattern = outcome.patterns[column] if column else outcome.steps[period]
            key = kind, number, cause, tuple(pattern)
            slots.append(predictors.setdefault(key, len(predictors)))
        n_uncured = len(features["all", 0])
        width = max(len(predictors), 1)
        self._predictors = list(predictors)
        self._loadings = np.zeros((study.n_periods, study.n_causes, n_uncured, width))
        rows = problem.kernel_rows(
            predictor=np.array(slots, dtype=np.intc),
            column=np.array([term.column for term in self.terms], dtype=np.intc),
            n_classes=n_uncured + study.cure,
            loadings=self._loadings.reshape(-1, width),
            membership=False,
        )
        self._n_cured = grid.n_outer_cells - n_uncured
        self._evidence = np.zeros((n_uncured + study.cure, len(problem.weight)))
        self._estep = EStep(rows, None, self._evidence)
        # The kernels take their classes for equally likely.
        self._constant = np.log(len(self._evidence)) * problem.weight.sum()

    def factors(self) -> Factors:
        """The outcome's likelihood, with the traits where the grid now has them."""
        features = _features(self._outcome, self._grid)
        for k, (kind, number, cause, pattern) in enumerate(self._predictors):
            self._loadings[:, cause, :, k] = np.outer(pattern, features[kind, number])
        self._evidence[:] = 0
        terms = np.empty(self._evidence.shape[1])
        llf = self._estep.run(self.theta, self.jumps, terms)
        cells = np.arange(min(1 - self._n_cured, 0), len(self._evidence)).clip(0)
        return Factors(self._estep.posterior[cells], terms, llf + self._constant)

    def improve(self, evidence: Array, tol: float) -> None:
        """Update the hazards, given all else known of the last `factors`' cells."""
        if cured := self._n_cured:
            evidence = np.vstack([evidence[:cured].sum(axis=0), evidence[cured:]])
        np.log(np.maximum(evidence, 1e-300), out=self._evidence)
        llf = self._estep.run(self.theta, self.jumps)
        metric = np.eye(len(self.theta))
        kernel = Information(self._estep)
        ascent = NewtonRaphson(kernel, self.theta, self.jumps, llf, llf, metric)
        ascent.run(
            tol=2 * tol,
            maxiter=_MAXITER,
            impatient=True,
            max_se=MAX_SE,
            divergent_length=DIVERGENT_LENGTH,
        )
        self.theta, self.jumps = ascent.theta, ascent.jumps
