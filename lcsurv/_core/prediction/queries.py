"""Predicted quantities, their standard errors and their intervals."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri

from ..arrays import Array, batches
from ..data.sample import Covariates, Outcome
from ..inference.estimate import Estimate
from ..inference.fit import Fit
from .mixture import Gradient, Mixture
from .paths import Path, incidence, median

_ALONG_A_PATH = ("rmst", "incidence", "median")
_CLASSES = ("membership", "posterior", "cure")


class Query(NamedTuple):
    """What to predict. Classes and causes count from 0.

    `given` is one time for all subjects, or one for each.
    """

    which: str
    times: Array
    latent_class: int | None = None
    given: Array | float | None = None
    cause: int = 0


class _Batch(NamedTuple):
    mixture: Mixture
    outcome: Outcome | None
    given: Array


def standard_error(fit: Fit, mixture: Mixture, gradient: Gradient) -> Array:
    return np.sqrt(fit.variance(mixture.in_theta(gradient), *gradient.levels))


def log_interval(value: Array, se: Array, z: float) -> tuple[Array, Array]:
    """A Wald interval for the log of a positive quantity."""
    with np.errstate(all="ignore"):
        factor = np.exp(np.where((value > 0) & (value < np.inf), z * se / value, 0))
        return value / factor, value * factor


def logit_interval(value: Array, se: Array, z: float) -> tuple[Array, Array]:
    value = np.clip(value, 0, 1)
    with np.errstate(all="ignore"):
        half = np.where((value > 0) & (value < 1), z * se / (value * (1 - value)), 0)
        return expit(logit(value) - half), expit(logit(value) + half)


def _median_limits(fit: Fit, mixture: Mixture, z: float) -> tuple[Array, Array]:
    """Where the pointwise band of the survival curve first reaches one half."""
    levels, times = fit.timeline.path(mixture.one_stratum)
    se = standard_error(fit, mixture, mixture.cumhaz_gradient(levels[None]))
    limits = []
    for bound in log_interval(mixture.cumhaz(levels[None]), se, z)[::-1]:
        passed = np.c_[bound >= np.log(2), np.ones(len(bound), dtype=bool)]
        limits.append(np.append(times, np.inf)[passed.argmax(axis=1), None])
    return limits[0], limits[1]


def _traits(mixture: Mixture) -> tuple[Array, Gradient]:
    return mixture.mean_of(mixture.components.nodes, *mixture.posterior())


def _value(batch: _Batch, query: Query) -> Array:
    mixture, which = batch.mixture, query.which
    if which == "median":
        return median(mixture)
    if which == "rmst":
        return Path(mixture, query.times).rmst()
    if which == "incidence":
        return incidence(mixture, query.times, query.cause)
    if which == "traits":
        return _traits(mixture)[0]
    if which in _CLASSES:
        return mixture.classes(batch.outcome)[0][:, : 1 if which == "cure" else None]
    cumhaz = mixture.cumhaz(mixture.level_at(query.times))
    return cumhaz if which == "cumhaz" else np.exp(-cumhaz)


def _uncertainty(
    fit: Fit, batch: _Batch, query: Query, z: float
) -> tuple[Array, Array, Array]:
    """Standard errors, lower limits and upper limits."""
    mixture, which = batch.mixture, query.which
    if which == "median":
        usual = ndtri(0.975)
        lower, upper = _median_limits(fit, mixture, usual)
        se = np.where(upper < np.inf, (upper - lower) / (2 * usual), np.inf)
        return se, *((lower, upper) if z == usual else _median_limits(fit, mixture, z))
    if which == "traits":
        value, gradient = _traits(mixture)
        se = standard_error(fit, mixture, gradient)
        return se, value - z * se, value + z * se
    if which in _CLASSES:
        value, gradient = mixture.classes(batch.outcome)
        shown = np.s_[:, : 1 if which == "cure" else None]
        se = standard_error(fit, mixture, gradient)[shown]
        return se, *logit_interval(value[shown], se, z)
    if which == "incidence":
        path = Path(mixture, query.times)
        se = path.standard_errors(fit, path.incidence_slopes(query.cause))
        se = np.hypot(se, path.final_split_error(query.cause))
        return se, *logit_interval(_value(batch, query), se, z)
    if which == "rmst":
        path = Path(mixture, query.times)
        se = path.standard_errors(fit, path.rmst_slopes())
        sure = np.minimum(batch.given, query.times)
        room = np.maximum(query.times - sure, 1e-300)
        lower, upper = logit_interval((path.rmst() - sure) / room, se / room, z)
        return se, sure + room * lower, sure + room * upper
    level = mixture.level_at(query.times)
    cumhaz = mixture.cumhaz(level)
    se = standard_error(fit, mixture, mixture.cumhaz_gradient(level))
    lower, upper = log_interval(cumhaz, se, z)
    if which == "cumhaz":
        return np.where(cumhaz < np.inf, se, np.inf), lower, upper
    se = np.where(cumhaz < 700, se * np.exp(-cumhaz), 0)
    return se, np.exp(-upper), np.exp(-lower)


def levels_visited(estimate: Estimate, query: Query, with_se: bool) -> int:
    """How many values one subject needs, which sets the size of a batch."""
    if query.which in _ALONG_A_PATH and (with_se or query.which != "median"):
        return max(int(np.diff(estimate.timeline.first_level).max()), len(query.times))
    return max(len(query.times), estimate.layout.n_classes)


def by_stratum(covariates: Covariates, cells_per_row: int = 0) -> Iterator[Array]:
    """The rows of each stratum: whole, or in batches if a row takes some cells."""
    groups = [np.arange(len(covariates))]
    if covariates.stratum is not None:
        order = np.argsort(covariates.stratum, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(covariates.stratum[order])) + 1)
    if not cells_per_row:
        return iter(groups)
    return (rows[part] for rows in groups for part in batches(len(rows), cells_per_row))


@np.errstate(all="ignore")
def _in_batches(
    estimate: Estimate,
    covariates: Covariates,
    outcome: Outcome | None,
    query: Query,
    cells: int,
    compute: Callable[[_Batch], Array],
) -> Array:
    """Run `compute` batch by batch. Subjects go along the last axis but one."""
    n = len(covariates)
    out = None
    each = isinstance(query.given, np.ndarray)
    if not n:  # Only the shape is wanted, so one made-up subject will do.
        covariates = Covariates(np.zeros((len(covariates.values), 1)))
        each = False
        outcome = outcome and Outcome(np.zeros(1), np.zeros(1, dtype=bool))
        query = query._replace(given=None)
    pieces: Iterator[Array | slice] = batches(len(covariates), cells)
    if query.which in _ALONG_A_PATH:
        pieces = by_stratum(covariates, cells)
    for rows in pieces:
        given = np.asarray(query.given)[rows] if each else query.given
        mixture = Mixture(estimate, covariates.take(rows), query.latent_class, given)
        since = np.reshape(0.0 if given is None else given, (-1, 1))
        values = compute(_Batch(mixture, outcome and outcome.take(rows), since))
        if out is None:
            out = np.empty((*values.shape[:-2], len(covariates), values.shape[-1]))
        out[..., rows, :] = values
    assert out is not None
    return out[..., :n, :]


def predict(
    estimate: Estimate, covariates: Covariates, outcome: Outcome | None, query: Query
) -> Array:
    """Predictions, with a row for each subject and a column per time or class."""
    cells = levels_visited(estimate, query, False) * estimate.components.channels.size
    return _in_batches(
        estimate, covariates, outcome, query, cells, lambda batch: _value(batch, query)
    )


def posteriors(estimate: Estimate, covariates: Covariates, outcome: Outcome) -> Array:
    """Posterior class probabilities, by subject and class."""
    return predict(estimate, covariates, outcome, Query("posterior", np.zeros(1)))


def uncertainty(
    fit: Fit,
    covariates: Covariates,
    outcome: Outcome | None,
    query: Query,
    alpha: float,
) -> Array:
    """Standard errors, lower and upper limits, stacked along the first axis."""
    width = fit.gradient_width * fit.layout.n_channels
    z = ndtri(1 - alpha / 2)
    return _in_batches(
        fit,
        covariates,
        outcome,
        query,
        levels_visited(fit, query, True) * width + fit.score_width,
        lambda batch: np.array(_uncertainty(fit, batch, query, z)),
    )


@np.errstate(all="ignore")
def baseline(fit: Fit, level: Array, cause: int, alpha: float) -> Array:
    """The reference's cumulative hazard at covariates zero: value, error and limits."""
    layout = fit.layout
    finite = level < fit.timeline.size
    own = layout.study.segment_causes == cause
    origin, channels = layout.origin[own], layout.channels[layout.reference, own]
    shifts = origin @ fit.theta - layout.scaling.offset
    factors = np.exp(shifts - shifts.max())  # The rest is added last, lest it overflow.
    by_period = fit.levels[fit.finite(level)][:, channels] * factors
    in_channels = factors @ np.eye(layout.n_channels)[channels]
    se = np.empty(len(level))
    for rows in batches(len(level), layout.size * layout.n_channels):
        in_level = (level[rows], in_channels)
        se[rows] = np.sqrt(fit.variance(by_period[rows] @ origin, in_level))
    cumhaz = np.where(finite, by_period.sum(axis=1), np.inf)
    se = np.where(finite, se, np.inf)
    lower, upper = log_interval(cumhaz, se, ndtri(1 - alpha / 2))
    return np.asarray(np.exp(np.log([cumhaz, se, lower, upper]) + shifts.max()))
