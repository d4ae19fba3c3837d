"""Predicted quantities, their standard errors and their intervals."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri

from ..arrays import Array, batches
from ..data.sample import Outcome
from ..inference.fit import Estimate, Fit
from .mixture import Gradient, Mixture


class Query(NamedTuple):
    """What to predict. `latent_class` counts from 0."""

    which: str
    times: Array
    latent_class: int | None = None
    given: float | None = None

    def given_level(self, estimate: Estimate) -> Array | int:
        return 0 if self.given is None else estimate.level_at(self.given)


def _se(fit: Fit, mixture: Mixture, gradient: Gradient) -> Array:
    in_theta = mixture.in_theta(gradient.logit, gradient.eta)
    return np.sqrt(fit.variance(in_theta, *gradient.levels))


def _widths(estimate: Estimate, times: Array) -> Array:
    """How long each finite level lasts before each time."""
    edges = np.r_[0, estimate.times, np.inf][: len(estimate.levels) + 1]
    edges = edges[: estimate.level_at(times.max()) + 2]
    return np.diff(np.minimum(edges[:, None], times), axis=0)


def _rmst(estimate: Estimate, mixture: Mixture, times: Array) -> Array:
    level = estimate.level_at(times)
    reached = np.arange(level.max() + 1)
    edges = np.r_[0, estimate.times][reached]
    survival = np.exp(-mixture.cumhaz(reached))
    area = np.zeros_like(survival)
    np.cumsum(survival[:, :-1] * np.diff(edges), axis=1, out=area[:, 1:])
    return area[:, level] + survival[:, level] * (times - edges[level])


def _rmst_se(fit: Fit, mixture: Mixture, times: Array) -> Array:
    widths = _widths(fit, times)
    level = np.arange(len(widths))
    survival, gradient = np.exp(-mixture.cumhaz(level)), mixture.cumhaz_gradient(level)
    (_, in_level), (given, in_given) = gradient.levels
    out = np.empty((len(survival), len(times)))
    for k, width in enumerate(widths.T):
        weight = -survival * width
        in_theta = mixture.in_theta(
            weight[:, None] @ gradient.logit, weight[:, None] @ gradient.eta
        )
        in_levels = np.zeros((len(survival), len(fit.levels)))
        in_levels[:, level] = weight * in_level
        in_levels[:, given.item()] += (weight * in_given).sum(axis=1)
        out[:, k] = fit.variance_over_levels(in_theta[:, 0], in_levels)
    return np.sqrt(out)


def _median(estimate: Estimate, mixture: Mixture) -> Array:
    """Bisect for the first level at which survival is one half or less."""
    low = np.zeros((len(mixture.risk), 1), dtype=int)
    high = low + len(estimate.times) + 1
    while (high - low > 1).any():
        middle = (low + high) // 2
        passed = mixture.cumhaz(middle) >= np.log(2)
        low, high = np.where(passed, low, middle), np.where(passed, middle, high)
    return np.r_[estimate.times, np.inf][high - 1]


def _median_limits(fit: Fit, mixture: Mixture, z: float) -> tuple[Array, Array]:
    """Where the pointwise band of the survival curve first reaches one half."""
    level = np.arange(1, len(fit.times) + 1)
    se = _se(fit, mixture, mixture.cumhaz_gradient(level))
    limits = []
    for bound in log_interval(mixture.cumhaz(level), se, z)[::-1]:
        passed = np.c_[bound >= np.log(2), np.ones(len(bound), dtype=bool)]
        limits.append(np.r_[fit.times, np.inf][passed.argmax(axis=1), None])
    return limits[0], limits[1]


def log_interval(value: Array, se: Array, z: float) -> tuple[Array, Array]:
    """A Wald interval for the log of a positive quantity."""
    with np.errstate(all="ignore"):
        factor = np.exp(np.where((value > 0) & (value < np.inf), z * se / value, 0))
        return value / factor, value * factor


def _logit_interval(value: Array, se: Array, z: float) -> tuple[Array, Array]:
    value = np.clip(value, 0, 1)
    half = np.where((value > 0) & (value < 1), z * se / (value * (1 - value)), 0)
    return expit(logit(value) - half), expit(logit(value) + half)


def _value(
    estimate: Estimate, mixture: Mixture, query: Query, outcome: Outcome | None
) -> Array:
    if query.which == "rmst":
        return _rmst(estimate, mixture, query.times)
    if query.which == "median":
        return _median(estimate, mixture)
    if query.which in ("membership", "posterior"):
        return mixture.classes(outcome)[0]
    cumhaz = mixture.cumhaz(estimate.level_at(query.times))
    return cumhaz if query.which == "cumhaz" else np.exp(-cumhaz)


def _uncertainty(
    fit: Fit, mixture: Mixture, query: Query, outcome: Outcome | None, z: float
) -> tuple[Array, Array, Array]:
    """Standard errors, lower limits and upper limits."""
    if query.which == "median":
        usual = ndtri(0.975)
        lower, upper = _median_limits(fit, mixture, usual)
        se = np.where(upper < np.inf, (upper - lower) / (2 * usual), np.inf)
        return se, *((lower, upper) if z == usual else _median_limits(fit, mixture, z))
    if query.which in ("membership", "posterior"):
        value, gradient = mixture.classes(outcome)
        se = _se(fit, mixture, gradient)
        return se, *_logit_interval(value, se, z)
    if query.which == "rmst":
        value, se = (
            _rmst(fit, mixture, query.times),
            _rmst_se(fit, mixture, query.times),
        )
        sure = np.minimum(query.given or 0, query.times)
        room = np.maximum(query.times - sure, 1e-300)
        lower, upper = _logit_interval((value - sure) / room, se / room, z)
        return se, sure + room * lower, sure + room * upper
    level = fit.level_at(query.times)
    cumhaz, se = (
        mixture.cumhaz(level),
        _se(fit, mixture, mixture.cumhaz_gradient(level)),
    )
    lower, upper = log_interval(cumhaz, se, z)
    if query.which == "cumhaz":
        return np.where(cumhaz < np.inf, se, np.inf), lower, upper
    return (
        np.where(cumhaz < 700, se * np.exp(-cumhaz), 0),
        np.exp(-upper),
        np.exp(-lower),
    )


def _mixtures(
    estimate: Estimate,
    covariates: Array,
    outcome: Outcome | None,
    query: Query,
    cells_per_row: int,
) -> Iterator[tuple[Mixture, Outcome | None]]:
    given = query.given_level(estimate)
    for rows in batches(covariates.shape[1], cells_per_row):
        mixture = Mixture(estimate, covariates[:, rows], query.latent_class, given)
        yield mixture, outcome and outcome.take(rows)


def levels_visited(estimate: Estimate, query: Query, with_se: bool) -> int:
    """The work that one subject takes."""
    if query.which == "rmst" or (query.which == "median" and with_se):
        return max(len(estimate.levels), len(query.times))
    return max(len(query.times), estimate.layout.n_classes)


@np.errstate(all="ignore")
def predict(
    estimate: Estimate, covariates: Array, outcome: Outcome | None, query: Query
) -> Array:
    """A row for each subject, and a column for each time or class."""
    cells = levels_visited(estimate, query, False) * estimate.layout.n_classes
    pieces = _mixtures(estimate, covariates, outcome, query, cells)
    return np.concatenate([_value(estimate, m, query, o) for m, o in pieces])


@np.errstate(all="ignore")
def uncertainty(
    fit: Fit, covariates: Array, outcome: Outcome | None, query: Query, alpha: float
) -> Array:
    """Standard errors, lower and upper limits, stacked along the first axis."""
    cells = levels_visited(fit, query, True) * (fit.layout.size + 1)
    z = ndtri(1 - alpha / 2)
    pieces = _mixtures(fit, covariates, outcome, query, cells)
    return np.concatenate(
        [_uncertainty(fit, m, query, o, z) for m, o in pieces], axis=1
    )


@np.errstate(all="ignore")
def mean_survival(
    fit: Fit, covariates: Array, weight: Array, query: Query, alpha: float
) -> tuple[Array, Array, Array]:
    """The subjects' average survival curve and its band, their covariates fixed."""
    level = fit.level_at(query.times)
    mean, in_level = np.zeros((2, len(level)))
    in_theta = np.zeros((len(level), fit.layout.size))
    for rows in batches(len(weight), in_theta.size + len(level)):
        mixture = Mixture(fit, covariates[:, rows], query.latent_class)
        share = np.exp(-mixture.cumhaz(level)) * weight[rows, None] / weight.sum()
        gradient = mixture.cumhaz_gradient(level)
        mean += share.sum(axis=0)
        in_level += (share * gradient.levels[0][1]).sum(axis=0)
        rowwise = mixture.in_theta(gradient.logit, gradient.eta)
        in_theta += np.einsum("it,itp->tp", share, rowwise)
    se = np.sqrt(fit.variance(in_theta, (np.minimum(level, len(fit.jumps)), in_level)))
    lower, upper = log_interval(-np.log(mean), se / mean, ndtri(1 - alpha / 2))
    return mean, np.exp(-upper), np.exp(-lower)


@np.errstate(all="ignore")
def baseline(fit: Fit, times: Array, alpha: float) -> tuple[Array, Array, Array, Array]:
    """Class 1's cumulative hazard at covariates zero: value, error and limits."""
    level, origin = fit.level_at(times), fit.layout.origin
    finite = level <= len(fit.jumps)
    level = np.minimum(level, len(fit.jumps))
    cumhaz, se = fit.levels[level], np.empty(len(level))
    for rows in batches(len(level), fit.layout.size):
        in_level = (level[rows], np.ones(1))
        se[rows] = np.sqrt(fit.variance(np.outer(cumhaz[rows], origin), in_level))
    cumhaz, se = np.where(finite, cumhaz, np.inf), np.where(finite, se, np.inf)
    lower, upper = log_interval(cumhaz, se, ndtri(1 - alpha / 2))
    out = np.exp(np.log([cumhaz, se, lower, upper]) + origin @ fit.theta)
    return out[0], out[1], out[2], out[3]
