"""How each subject moves a function of the posteriors, through the fit."""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array, batches
from ..._core.data.sample import Sample
from ..._core.inference.baseline_error import BaselineError
from ..._core.inference.estimate import Estimate
from ..._core.inference.scores import subject_scores
from ..._core.likelihood.objective import Likelihood
from ..._core.prediction.mixture import Mixture
from ..._core.search.diagnosis import curvature


def _chain_rule(fit: Estimate, sample: Sample, in_tau: Array) -> tuple[Array, Array]:
    """From derivatives by subject, class and function to those in theta and levels."""
    n, k, q = in_tau.shape
    in_theta = np.zeros((fit.layout.size, q))
    in_levels = np.zeros((*fit.levels.shape, q))
    for rows in batches(n, k * (fit.layout.size + q)):
        mixture = Mixture(fit, sample.covariates.take(rows))
        _, gradient = mixture.classes(sample.outcome.take(rows))
        in_theta += np.tensordot(
            mixture.in_theta(gradient), in_tau[rows], ((0, 1), (0, 1))
        )
        for level, slope in gradient.levels:
            np.add.at(in_levels, fit.finite(level[:, 0]), slope.mT @ in_tau[rows])
    return in_theta, in_levels


def influence_through_fit(
    lik: Likelihood, fit: Estimate, sample: Sample, in_tau: Array
) -> Array:
    """Each subject's influence on functions with slopes `in_tau` in the posteriors."""
    cov, _, _ = curvature(lik, lik.evaluate(fit.theta, fit.jumps))
    slopes, chain = lik.baseline_response()
    scores, level_scores = subject_scores(lik, slopes, sample.weight)
    in_theta, in_levels = _chain_rule(fit, sample, in_tau)
    in_theta += np.tensordot(slopes, in_levels, ((0, 1), (0, 1)))
    moved = BaselineError.from_chain(fit.timeline.begins, chain).times(in_levels)
    own = level_scores @ moved.reshape(-1, in_tau.shape[2])
    return np.asarray(scores @ (cov @ in_theta) + own)
