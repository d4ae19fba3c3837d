"""Tests that indicators are independent within classes, of each other and the hazard.

Given the class, each variable has a residual of mean zero, and so has the product of
two independent ones. The statistic sums that product's posterior mean over subjects.
Its variance allows for all that was estimated, which moves the posteriors.
"""

from __future__ import annotations

from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, batches
from ..._core.data.sample import Sample
from ..._core.inference.baseline_error import BaselineError
from ..._core.inference.covariance import independent_units, of_one_step, of_two_steps
from ..._core.inference.fit import Fit
from ..._core.inference.scores import subject_scores
from ..._core.likelihood.objective import Likelihood
from ..._core.search.two_step import first_step_at
from .time_effects import RowHazards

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


def _indicator_residuals(fit: Fit, j: int, values: Array) -> Array:
    """An indicator's residuals, by class, column and subject. Unknown values get 0."""
    kind = fit.layout.study.indicators[j].kind
    fitted = fit.layout.blocks.indicators.distribution(j, fit.coefficients.indicators)
    if kind == "normal":
        return np.nan_to_num((values - fitted[:, :1]) / fitted[:, 1:])[:, None]
    if kind == "ordinal":
        table = (2 * fitted.cumsum(axis=1) - fitted - 1)[:, None]
    else:
        commonest = np.argsort(-fit.sizes @ fitted)[:-1][:_MOST_DUMMIES]
        table = np.eye(fitted.shape[1])[commonest] - fitted[:, commonest, None]
    return np.asarray(table[..., np.nan_to_num(values).astype(int)] * ~np.isnan(values))


def _martingale_residuals(lik: Likelihood, fit: Fit, n: int) -> Array:
    """Martingale residuals by class, cause and subject."""
    problem, study = lik.problem, fit.layout.study
    rows = RowHazards(lik, fit).scores(np.ones(fit.timeline.size))
    rows = rows.reshape(len(rows), study.n_periods, study.n_causes, -1).sum(axis=1)
    out = np.zeros((len(rows), study.n_causes, n))
    np.add.at(out.T, problem.subject, (rows * np.sign(problem.weight)).T)
    return out


class _Influence:
    """How each subject moves a sum of posterior means."""

    def __init__(self, lik: Likelihood, fit: Fit, sample: Sample, two_steps: bool):
        point = lik.evaluate(fit.theta, fit.jumps)
        self.weight = sample.weight
        by_row = lik.posterior.copy()
        exits = lik.problem.weight > 0
        self.posterior = np.empty((len(by_row), len(sample)))
        self.posterior[:, lik.problem.subject[exits]] = by_row[:, exits]
        if two_steps:
            first = first_step_at(sample, lik, fit.theta, fit.sizes)
            local = of_two_steps(lik, point, first, sample)
        else:
            local = of_one_step(lik, point)
        slopes, chain = lik.baseline_response()
        self.baseline = BaselineError.from_chain(fit.timeline.begins, chain)
        scores, self.level_scores = subject_scores(lik, slopes, self.weight)
        self.on_theta = scores @ local.inverse + local.first_step
        self.scores_given_class = []
        for k, certain in enumerate(np.eye(len(by_row))):
            with lik.given_classes(np.where(by_row[k] > 0, certain[:, None], by_row)):
                lik.evaluate(fit.theta, fit.jumps)
                self.scores_given_class.append(subject_scores(lik, slopes, self.weight))

    def through_fit(self, deviations: Array) -> Array:
        """Each subject's influence on sums of posterior means, through the fit.

        `deviations` from the posterior means are by class, function and subject.
        """
        mass = (deviations * (self.posterior * self.weight)[:, None]).mT
        pairs = list(zip(self.scores_given_class, mass))
        in_theta = sum(scores.T @ own for (scores, _), own in pairs)
        in_levels = np.sum([scores.T @ own for (_, scores), own in pairs], axis=0)
        shape = (*self.baseline.variance.shape[:2], -1)
        moved = self.baseline.times(in_levels.reshape(shape)).reshape(in_levels.shape)
        return np.asarray(self.on_theta @ in_theta + self.level_scores @ moved)


def _squares(residuals: Array, known: Array, mass: Array) -> tuple[Array, Array]:
    """For each two residuals: the product of their norms, and how many times the
    squares of their product fall short of what independence would give."""
    squares = residuals**2
    weighted = residuals**2 * mass[:, None]
    observed = (weighted @ squares.mT).sum(axis=0)
    margins = weighted @ known.T
    both = (known * mass[:, None]) @ known.T
    expected = (margins * margins.mT / np.maximum(both, 1e-300)).sum(axis=0)
    total = margins.sum(axis=0)
    return np.sqrt(total * total.T), np.fmax(expected / np.maximum(observed, 1e-300), 1)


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
    values = sample.covariates.indicators
    n = len(sample)
    assert values is not None
    variables = [_indicator_residuals(fit, j, x) for j, x in enumerate(values)]
    variables.append(_martingale_residuals(lik, fit, n))
    owner = np.repeat(np.arange(len(variables)), [x.shape[1] for x in variables])
    columns = [np.flatnonzero(owner == j) for j in range(len(variables))]
    residuals = np.concatenate(variables, axis=1)
    known = np.vstack([~np.isnan(values), np.ones(n)])[owner]
    influence = _Influence(lik, fit, sample, two_steps)
    posterior = influence.posterior
    units = independent_units(sample, groups)
    norms, shortfall = _squares(residuals, known, posterior * sample.weight)

    pairs = list(combinations(range(len(variables)), 2))
    tests = []
    for batch in batches(len(pairs), n):
        cells = [list(product(columns[j], columns[k])) for j, k in pairs[batch]]
        a, b = np.concatenate(cells).T
        products = residuals[:, a] * residuals[:, b]
        means = (products * posterior[:, None]).sum(axis=0)
        efficient = units @ (means.T + influence.through_fit(products - means))
        unadjusted = ((units @ means.T) ** 2).sum(axis=0)
        score = means @ sample.weight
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
