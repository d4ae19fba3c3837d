"""A cohort's fitted survival, from the mean fitted hazard of those at risk.

Under delayed entry this is what Kaplan-Meier estimates. Averaging whole curves
would need weights of 1 / S(entry), which a few old entrants dominate.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from ..arrays import Array, batches
from ..data.censoring import entry_times
from ..data.risk_sets import product_limit
from ..data.sample import Sample
from ..inference.fit import Fit
from .mixture import Gradient, Mixture
from .queries import log_interval

_STEPS = 150
_MAX_AT_RISK = 2000


def _grid(fit: Fit, sample: Sample) -> Array:
    """Levels at which to renew the risk set: often, where it is small."""
    last = len(fit.jumps)
    if last <= 2 * _STEPS:
        return np.arange(last + 1)
    scarcity = np.cumsum(
        1 / product_limit(sample.outcome, sample.weight).at_risk[:last]
    )
    scarce = np.searchsorted(scarcity, np.linspace(0, scarcity[-1], _STEPS))
    return np.union1d(np.linspace(0, last, _STEPS).astype(int), scarce)


def _stand_ins(rows: Array, weight: Array) -> tuple[Array, Array]:
    """The rows and their weights, or a systematic sample if they are many."""
    if len(rows) <= _MAX_AT_RISK:
        return rows, weight[rows]
    total = np.cumsum(weight[rows])
    marks = (np.arange(_MAX_AT_RISK) + 0.5) * total[-1] / _MAX_AT_RISK
    return rows[np.searchsorted(total, marks)], np.ones(_MAX_AT_RISK)


def _summed(mixture: Mixture, gradient: Gradient, weight: Array, column: int) -> Array:
    """A weighted sum of gradients: in theta, then in each level."""
    logit, eta = (part[:, [column]] for part in gradient[:2])
    in_levels = [weight @ slope[:, column] for _, slope in gradient.levels]
    return np.r_[weight @ mixture.in_theta(logit, eta)[:, 0], in_levels]


def _step(
    fit: Fit, covariates: Array, weight: Array, start: int, stop: int, k: int | None
) -> Array:
    """-log of the mean survival from one level to another, then its gradient.

    The gradient is in theta, the level `stop` and the level `start`.
    """
    mixture, level = Mixture(fit, covariates, k, start), np.array([stop])
    members = weight
    if k is not None:
        probability, in_probability = Mixture(fit, covariates, given=start).classes()
        members = weight * np.maximum(probability[:, k], 1e-200)
    survival = np.maximum(np.exp(-mixture.cumhaz(level)[:, 0]), 1e-100)
    left = members @ survival
    gradient = _summed(
        mixture, mixture.cumhaz_gradient(level), members * survival / left, 0
    )
    if k is not None:
        pull = weight * (1 / members.sum() - survival / left)
        gradient += np.insert(_summed(mixture, in_probability, pull, k), -1, 0)
    return np.r_[max(np.log(members.sum() / left), 0), gradient]


def _variances(fit: Fit, grid: Array, gradients: Array) -> Array:
    """Of the running sums of the steps."""
    in_theta, steps = np.cumsum(gradients[:, :-2], axis=0), np.arange(len(gradients))
    in_grid = np.zeros((len(steps), len(grid)))
    in_grid[steps, steps + 1], in_grid[steps, steps] = gradients[:, -2:].T
    in_grid, out = np.cumsum(in_grid, axis=0), np.empty(len(steps))
    for rows in batches(len(steps), len(fit.levels)):
        in_levels = np.zeros((len(steps[rows]), len(fit.levels)))
        in_levels[:, grid[1:]] = in_grid[rows, 1:]
        out[rows] = fit.variance_over_levels(in_theta[rows], in_levels)
    return out


@np.errstate(all="ignore")
def cohort_curves(
    fit: Fit, sample: Sample, classes: list[int | None], alpha: float
) -> tuple[Array, Array]:
    """Times, and survival with its lower and upper limits for each of `classes`.

    None stands for everyone. Within a class, those at risk count by their
    probability of it. The limits take the risk sets as fixed.
    """
    grid, outcome = _grid(fit, sample), sample.outcome
    enters, leaves = fit.level_at(entry_times(outcome)), fit.level_at(outcome.time)
    steps = np.empty((len(classes), len(grid) - 1, fit.layout.size + 3))
    for j, (start, stop) in enumerate(pairwise(grid)):
        at_risk = np.flatnonzero((enters <= start) & (start < leaves))
        rows, weight = _stand_ins(at_risk, sample.weight)
        covariates = sample.covariates[:, rows]
        steps[:, j] = [_step(fit, covariates, weight, start, stop, k) for k in classes]
    times = np.r_[0, fit.times[grid[1:] - 1], fit.times[len(fit.jumps) :]]
    curves = np.zeros((len(classes), 3, len(times)))
    curves[..., 0] = 1
    for curve, step in zip(curves, steps):
        cumhaz, se = np.cumsum(step[:, 0]), np.sqrt(_variances(fit, grid, step[:, 1:]))
        lower, upper = log_interval(cumhaz, se, ndtri(1 - alpha / 2))
        curve[:, 1 : len(grid)] = np.exp(-np.array([cumhaz, upper, lower]))
    return times, curves
