"""Tests that indicators are independent within classes, of each other and the hazard.

Given the class and any traits, each variable has a residual of mean zero, and so has
the product of two independent ones. The statistic sums that product's posterior mean
over subjects. Its variance allows for all that was estimated, which moves the
posteriors.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._core.arrays import Array, batches
from ..._core.data.sample import Sample
from ..._core.inference.baseline_error import BaselineError
from ..._core.inference.covariance import independent_units, of_one_step, of_two_steps
from ..._core.inference.estimate import Estimate
from ..._core.inference.fit import Fit
from ..._core.inference.scores import subject_scores
from ..._core.likelihood.objective import Likelihood
from ..._core.prediction.mixture import Gradient, Mixture
from ..._core.search.two_step import first_step_at

# A nominal indicator's rarer categories are pooled, lest the test's cells be empty.
_MOST_DUMMIES = 4
# A product with less of its variance left than this is reproduced by the fit itself.
_SATURATED = 0.01


class PairTest(NamedTuple):
    """The test of one pair of variables.

    Indicators count from 0, and the hazard follows them. `correlation` is that of the
    residuals, or NaN if either variable has several.
    """

    first: int
    second: int
    correlation: float
    chi2: float
    df: int


class _Batch(NamedTuple):
    """Some subjects' posterior, and their residuals by subject, column and component.

    `known` says, by column and subject, which residuals are not missing.
    """

    rows: slice
    mixture: Mixture
    tau: Array
    own: Gradient
    residuals: Array
    known: Array


class _Residuals:
    """Each variable's residuals given the component. The hazard's are martingale's."""

    def __init__(self, fit: Estimate, sample: Sample, sizes: Array):
        self.fit, self.sample = fit, sample
        layout, block = fit.layout, fit.layout.blocks.indicators
        own = block.by_component(fit.theta[layout.spans["indicators"]])
        # By component: a normal indicator's mean and SD, or each category's residuals.
        self.tables, widths = [], []
        for j, indicator in enumerate(layout.study.indicators):
            table = block.distribution(j, own)
            if indicator.kind == "ordinal":
                table = (2 * table.cumsum(axis=1) - table - 1)[:, None]
            elif indicator.kind == "nominal":
                shares = sizes @ block.distribution(j, fit.coefficients.indicators)
                common = np.argsort(-shares)[:-1][:_MOST_DUMMIES]
                table = np.eye(table.shape[1])[common] - table[:, common, None]
            self.tables.append(table)
            widths.append(table.shape[1] if indicator.kind == "nominal" else 1)
        # The variable of each column of residuals.
        self.owner = np.repeat(range(len(widths) + 1), [*widths, layout.study.n_causes])

    def _of_indicator(self, j: int, values: Array) -> Array:
        table = self.tables[j]
        if self.fit.layout.study.indicators[j].kind == "normal":
            return np.nan_to_num((values - table[:, :1]) / table[:, 1:])[:, None]
        codes = np.nan_to_num(values).astype(int)
        return np.asarray(table[..., codes] * ~np.isnan(values))

    def batches(self, functions: int) -> Iterator[_Batch]:
        """The subjects, few enough at a time for this many functions of each."""
        fit, study = self.fit, self.fit.layout.study
        cells = functions * fit.components.channels.size + fit.score_width
        for rows in batches(len(self.sample), cells):
            covariates = self.sample.covariates.take(rows)
            outcome, values = self.sample.outcome.take(rows), covariates.indicators
            assert values is not None
            mixture = Mixture(fit, covariates)
            tau, own = mixture.posterior(outcome)
            hazard = own.eta
            if outcome.entry is not None:
                hazard = hazard + mixture.hazards(
                    mixture.level_at(outcome.entry[:, None])
                )
            hazard = hazard.reshape(len(tau), -1, study.n_periods, study.n_causes)
            parts = [self._of_indicator(j, x).T for j, x in enumerate(values)]
            residuals = np.hstack([*parts, hazard.sum(axis=2).mT])
            known = np.vstack([~np.isnan(values), np.ones(len(tau))])[self.owner]
            yield _Batch(rows, mixture, tau, own, residuals, known)


class _Influence:
    """How each subject moves the estimates."""

    def __init__(self, lik: Likelihood, fit: Fit, sample: Sample, two_steps: bool):
        point = lik.evaluate(fit.theta, fit.jumps)
        if two_steps:
            first = first_step_at(sample, lik, fit.theta, fit.sizes)
            local = of_two_steps(lik, point, first, sample)
        else:
            local = of_one_step(lik, point)
        self.slopes, chain = lik.baseline_response()
        self.baseline = BaselineError.from_chain(fit.timeline.begins, chain)
        scores, self.level_scores = subject_scores(lik, self.slopes, sample.weight)
        self.on_theta = scores @ local.inverse + local.first_step

    def on(self, in_theta: Array, in_levels: Array) -> Array:
        """Each subject's influence on functions, which run along the last axes."""
        in_theta = in_theta + np.tensordot(self.slopes, in_levels, ((0, 1), (0, 1)))
        moved = self.baseline.times(in_levels).reshape(-1, in_theta.shape[1])
        return np.asarray(self.on_theta @ in_theta + self.level_scores @ moved)


def _products(residuals: _Residuals, a: Array, b: Array) -> tuple[Array, Array, Array]:
    """Each subject's posterior means of the products of columns a and b.

    Also the derivatives of their sums, in theta and in the levels.
    """
    fit, weight = residuals.fit, residuals.sample.weight
    means = np.empty((len(weight), len(a)))
    in_theta = np.zeros((fit.layout.size, len(a)))
    in_levels = np.zeros((*fit.levels.shape, len(a)))
    for rows, mixture, tau, own, values, _ in residuals.batches(len(a)):
        means[rows], gradient = mixture.mean_of(values[:, a] * values[:, b], tau, own)
        in_theta += mixture.total_in_theta(gradient, weight[rows, None]).T
        for level, slope in gradient.levels:
            places = fit.finite(level[:, 0]), np.arange(len(level))
            by_level = sparse.csr_array(
                (weight[rows], places), (len(in_levels), len(level))
            )
            in_levels += (by_level @ slope.mT.reshape(len(level), -1)).reshape(
                in_levels.shape
            )
    return means, in_theta, in_levels


def _squares(residuals: _Residuals) -> tuple[Array, Array]:
    """For each two residuals: the product of their norms, and how many times the
    squares of their product fall short of what independence would give."""
    count = len(residuals.owner)
    observed, margins, both = np.zeros(
        (3, len(residuals.fit.components.owner), count, count)
    )
    for batch in residuals.batches(count):
        squares, known = batch.residuals.T**2, batch.known
        mass = batch.tau.T * residuals.sample.weight[batch.rows]
        observed += squares * mass @ squares.mT
        margins += squares * mass @ known.T
        both += known * mass @ known.T
    expected = (margins * margins.mT / np.maximum(both, 1e-300)).sum(axis=0)
    total = margins.sum(axis=0)
    shortfall = expected / np.maximum(observed.sum(axis=0), 1e-300)
    return np.sqrt(total * total.T), np.fmax(shortfall, 1)


def residual_correlations(fit: Estimate, sample: Sample) -> Array:
    """The correlations of all residuals, with zeros for those of one variable."""
    residuals = _Residuals(fit, sample, np.ones(fit.layout.n_classes))
    owner = residuals.owner
    sums = np.zeros((len(owner), len(owner)))
    for batch in residuals.batches(len(owner)):
        mass = batch.tau * sample.weight[batch.rows, None, None]
        sums += (batch.residuals * mass @ batch.residuals.mT).sum(axis=0)
    norms = np.sqrt(np.maximum(sums.diagonal(), 1e-300))
    return np.asarray(sums / np.outer(norms, norms) * (owner[:, None] != owner))


def _chi2(score: Array, variance: Array, unadjusted: Array) -> tuple[float, int]:
    scale = np.sqrt(np.where(unadjusted > 1e-12, unadjusted, np.inf))
    variance = variance / np.outer(scale, scale)
    if not np.isfinite(variance).all():
        return np.nan, 0
    sizes, axes = np.linalg.eigh(variance)
    kept = sizes > _SATURATED
    chi2 = (score / scale @ axes[:, kept]) ** 2 @ (1 / sizes[kept])
    return float(chi2) if kept.any() else np.nan, int(kept.sum())


def pair_tests(
    lik: Likelihood, fit: Fit, sample: Sample, groups: Array | None, two_steps: bool
) -> list[PairTest]:
    """Test every pair. `lik` is the joint likelihood, with the indicators free."""
    residuals = _Residuals(fit, sample, fit.sizes)
    owner = residuals.owner
    columns = [np.flatnonzero(owner == j) for j in range(owner[-1] + 1)]
    influence = _Influence(lik, fit, sample, two_steps)
    units = independent_units(sample, groups)
    norms, shortfall = _squares(residuals)

    pairs = list(combinations(range(len(columns)), 2))
    tests = []
    for batch in batches(len(pairs), len(sample) // 4):
        cells = [list(product(columns[j], columns[k])) for j, k in pairs[batch]]
        a, b = np.concatenate(cells).T
        means, *slopes = _products(residuals, a, b)
        efficient = units @ (means + influence.on(*slopes))
        unadjusted = ((units @ means) ** 2).sum(axis=0)
        score = sample.weight @ means
        # A rare cell that happens to be empty must not pass for a precise finding.
        unseen = unadjusted * (shortfall[a, b] - 1)
        places = np.split(np.arange(len(a)), np.cumsum([len(x) for x in cells]))
        for (j, k), own in zip(pairs[batch], places):
            variance = efficient[:, own].T @ efficient[:, own] + np.diag(unseen[own])
            correlation = score[own] / norms[a[own], b[own]]
            single = float(correlation[0]) if len(own) == 1 else np.nan
            chi2, df = _chi2(score[own], variance, unadjusted[own])
            tests.append(PairTest(j, k, single, chi2, df))
    return tests
