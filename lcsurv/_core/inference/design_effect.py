"""How much sampling weights and clusters inflate a gain in log-likelihood."""

from __future__ import annotations

import numpy as np

from ..data.sample import Sample
from ..likelihood.objective import Likelihood
from ..likelihood.problem import Problem
from .covariance import of_one_step
from .fit import Fit


def weighting_effect(sample: Sample) -> float:
    """Kish's design effect, of sampling weights alone."""
    return max(float(np.mean(sample.weight**2)), 1.0) if sample.sampling else 1.0


def design_effect(sample: Sample, problem: Problem, fit: Fit, penalty: float) -> float:
    """The mean ratio of the fit's robust variances to its model-based ones.

    Gains in log-likelihood that are due to chance grow by about this factor. It is
    never taken below the smallest sampling weight, which a census would have.
    """
    if fit.status == "regular" and fit.baseline_error.with_theta is not None:
        lik = Likelihood(problem, fit.layout, penalty)
        naive = of_one_step(lik, lik.evaluate(fit.theta, fit.jumps)).cov
        least = sample.weight.min() if sample.sampling else 1.0
        # In the free directions, less any in which an estimate is at a bound.
        unit = fit.layout.metric @ fit.layout.unit_basis
        values, axes = np.linalg.eigh(unit.T @ naive @ unit)
        known = values > 1e-12 * values.max()
        axes = unit @ axes[:, known] / np.sqrt(values[known])
        return float(max(np.diag(axes.T @ fit.cov @ axes).mean(), least))
    return weighting_effect(sample)
