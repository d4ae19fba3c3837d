"""The bias and the skew that noise in the fit gives the two-step estimator.

A jackknife sums the estimator's second differences over all independent units. What
theta's noise adds to that sum lies in the span of the units' influences on theta, so
one pair of reweighted fits for each parameter does the work of a fit for each unit.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._core.arrays import Array
from ..._core.data.sample import Sample
from ..._core.inference.estimate import Estimate
from ..._core.inference.scores import subject_scores
from ..._core.likelihood.objective import Likelihood
from ..._core.prediction.queries import posteriors
from ..._core.search.diagnosis import curvature
from ..._core.search.newton import maximise
from .second_step import SecondStep

# No weight changes by more than this share, so that all stay positive.
_REACH = 0.9

# A step in standard errors, and on each side the factors of weights and the posteriors.
Pair = tuple[float, list[tuple[Array, Array]]]


def principal_directions(
    lik: Likelihood, fit: Estimate, sample: Sample, units: sparse.csr_array
) -> Array:
    """Relative changes of weight that move theta one error along a principal axis."""
    cov, _, _ = curvature(lik, lik.evaluate(fit.theta, fit.jumps))
    scores, _ = subject_scores(lik, lik.baseline_response()[0], sample.weight)
    # In the metric, axes depend on neither the covariates' coding nor the labels.
    influence = units @ scores @ cov @ fit.layout.metric @ fit.layout.unit_basis
    axes, errors, _ = np.linalg.svd(influence, full_matrices=False)
    spanned = errors > 1e-6 * errors[0]  # Few clusters span fewer axes.
    return np.asarray((units.T @ axes[:, spanned]).T / sample.weight)


def own_directions(
    influence: Array, sample: Sample, units: sparse.csr_array
) -> tuple[Array, Array, Array]:
    """For each estimate: a change of weights, its error, and Efron's acceleration.

    The relative change moves the estimate by one error. `influence` has a column for
    each estimate.
    """
    by_unit = units @ influence
    errors = np.linalg.norm(by_unit, axis=0)
    directions = (units.T @ (by_unit / errors)).T / sample.weight
    third = (directions**2 * influence.T) @ sample.weight
    return directions, errors, third / (6 * errors)


def _posteriors(lik: Likelihood, fit: Estimate, sample: Sample, factor: Array) -> Array:
    """The posteriors of a reweighted refit. They converge even if theta does not."""
    problem = lik.problem
    problem = replace(problem, weight=problem.weight * factor[problem.subject])
    lik = Likelihood(problem, fit.layout, lik.penalty)
    end = maximise(lik, lik.evaluate(fit.theta, fit.jumps), tol=1e-12).point
    moved = Estimate(fit.layout, end.theta, end.jumps, fit.timeline)
    return posteriors(moved, sample.covariates, sample.outcome)


def reweighted_fits(
    lik: Likelihood, fit: Estimate, sample: Sample, directions: Array
) -> Iterator[Pair]:
    for direction in directions:
        size = min(1.0, _REACH / np.abs(direction).max())
        factors = 1 + size * direction, 1 - size * direction
        yield size, [(x, _posteriors(lik, fit, sample, x)) for x in factors]


def bias_by_axis(
    step: SecondStep, beta: Array, rows: Array, pairs: Iterable[Pair]
) -> Array | None:
    """Half the second differences of `beta`. None if it has no maximum on some side."""
    halves = []
    for size, sides in pairs:
        ends = [
            replace(step, tau=tau[rows], weight=step.weight * factor[rows]).near(beta)
            for factor, tau in sides
        ]
        if ends[0] is None or ends[1] is None:
            return None
        halves.append(((ends[0] + ends[1]) / 2 - beta) / size**2)
    return np.reshape(halves, (-1, len(beta)))
