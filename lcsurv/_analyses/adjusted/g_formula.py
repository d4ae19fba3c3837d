"""The g-formula: a mean prediction, with all that its standard error needs.

A survival curve, a restricted mean and an incidence are each a weighted sum of terms
along a grid of the baseline's levels. Arrays of such terms run over the mixture's
components, the subjects and the grid.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._core.arrays import Array, batches
from ..._core.data.sample import Covariates
from ..._core.inference.fit import Fit
from ..._core.inference.scores import subject_scores
from ..._core.likelihood.objective import Likelihood
from ..._core.prediction.mixture import Mixture
from ..._core.prediction.queries import Query, by_stratum
from ..._core.search.diagnosis import curvature

# A longer baseline is thinned to this many steps by count, and as many by hazard.
_STEPS = 150
# Before the first event, rounding must not pass for a risk or an error.
_DIGITS = 13


class Population(NamedTuple):
    """The subjects' weights, and the matrix that sums them into independent units."""

    weight: Array
    units: sparse.csr_array


class Mean(NamedTuple):
    """A mean prediction by time, its derivatives, and each unit's influence on it.

    `in_split` has, by stratum, the error from how an infinite step's events fell
    among the causes.
    """

    value: Array
    in_theta: Array
    in_levels: sparse.csr_array
    in_split: Array
    by_unit: Array

    def take(self, rows: Array | slice) -> Mean:
        return Mean._make(part[rows] for part in self)

    def scaled(self, factors: Array) -> Mean:
        matrix = sparse.diags_array(factors, format="csr")
        return Mean._make(matrix @ part for part in self)

    def minus(self, other: Mean) -> Mean:
        return Mean._make(a - b for a, b in zip(self, other))


class Influence(NamedTuple):
    """Each independent unit's influence on theta, and its scores in the levels."""

    on_theta: Array
    in_levels: sparse.csr_array


class _Slope(NamedTuple):
    """The terms' derivative in the cumulative hazards of some segments at `levels`."""

    levels: Array
    values: Array
    segments: Array | float


def _thinned(fit: Fit, levels: Array, position: Array) -> Array:
    """A shorter grid of positions in a stratum's levels, which keeps `position`."""
    last = position.max()
    if last <= 2 * _STEPS:
        return np.arange(last + 1)
    hazard = fit.levels[levels[:last]].sum(axis=1)
    by_hazard = hazard.searchsorted(np.linspace(0, hazard[-1], _STEPS))
    by_count = np.linspace(0, last - 1, _STEPS).astype(int)
    return np.unique(np.r_[by_count, by_hazard, position])


def _grid(fit: Fit, stratum: int, query: Query) -> tuple[Array, Array]:
    """The levels to evaluate, and the weight of each level's term at each time."""
    if query.which == "cure":  # The cured are those who outlast an infinite hazard.
        return np.array([fit.timeline.size]), np.ones((1, 1))
    wanted = fit.timeline.level_at(query.times, stratum)
    if query.which == "survival":
        levels = np.unique(wanted)
        return levels, 1.0 * (wanted[:, None] == levels)
    levels, begin = fit.timeline.path(stratum)
    position = levels.searchsorted(wanted)
    kept = _thinned(fit, levels, position)
    reached = kept <= position[:, None]
    if query.which == "incidence":
        return levels[kept], 1.0 * reached
    # Between the levels kept, survival is taken as linear in the baseline hazard.
    hazard = fit.levels[fit.finite(levels)].sum(axis=1)
    each = np.arange(kept[-1])
    step = kept.searchsorted(each, side="right") - 1
    low = hazard[kept[step]]
    high = hazard[kept[step + 1]]
    along = (hazard[each] - low) / np.maximum(high - low, 1e-300)
    width = np.diff(begin)[each]
    as_start = np.bincount(step, width * (1 - along), len(kept))
    as_end = np.bincount(step + 1, width * along, len(kept))
    own = kept == position[:, None]
    rest = (query.times - begin[position])[:, None]
    return levels[kept], reached * as_end + (reached & ~own) * as_start + own * rest


def _terms(
    mixture: Mixture, levels: Array, query: Query
) -> tuple[Array, list[_Slope], Array]:
    """Survival to each level, or for an incidence the risk in the step before it.

    Also their slopes, and by component and subject the survival to the last finite one.
    """
    ended = levels == mixture.timeline.size
    risk = mixture.risk[:, 0].swapaxes(0, 1)
    baseline = mixture.baseline(levels).transpose(1, 2, 0)
    survival = risk @ -baseline
    np.exp(survival, out=survival)
    survival[..., ended] = ~mixture.uncured[:, None, None]
    last = survival[..., (~ended).sum() - 1]
    if query.which != "incidence":
        return survival, [_Slope(levels, survival, -1.0)], last
    previous = np.maximum(np.arange(len(levels)) - 1, 0)
    own = mixture.of_cause(query.cause)
    before = survival[..., previous]
    rise = (baseline - baseline[..., previous]) * ~ended
    total = np.maximum(risk @ rise, 1e-300)
    share = (risk * own) @ rise / total
    share[..., ended] = mixture.timeline.final_shares[mixture.one_stratum, query.cause]
    fall = before - survival
    rate = before * -np.expm1(-total) / total * rise.any(axis=1, keepdims=True)
    slopes = [
        _Slope(levels, share * (survival - rate), 1.0),
        _Slope(levels[previous], share * (rate - before), 1.0),
        _Slope(levels, rate, 1.0 * own),
        _Slope(levels[previous], rate, -1.0 * own),
    ]
    return fall * share, slopes, last


def _chain(
    mixture: Mixture, share: Array, terms: Array, slopes: list[_Slope]
) -> tuple[Array, Array, list[Array]]:
    """Each subject's terms, and their mean's derivatives in theta and at each slope.

    Subjects are summed first, against each column of the design. That makes the chain
    rule a few products of matrices.
    """
    layout = mixture.estimate.layout
    probability = np.exp(mixture.log_weight[:, 0]).T
    mixed = np.einsum("ki,kig->ig", probability, terms)
    columns = (probability * share)[:, None] * mixture.design[:, 0].T
    logit = (columns @ terms - columns @ mixed).transpose(1, 2, 0)
    at_risk = columns[:, :, None] * mixture.risk[:, 0].transpose(1, 2, 0)[:, None]
    eta = np.zeros(1)
    in_levels = []
    for levels, values, segments in slopes:
        sums = at_risk.reshape(len(terms), -1, len(share)) @ values
        sums = sums.reshape(*at_risk.shape[:3], -1).transpose(1, 3, 0, 2) * segments
        eta = eta + sums * mixture.baseline(levels)
        finite = levels < mixture.timeline.size
        in_levels.append(mixture.in_channels(sums[0]) * finite[:, None])
    predictor, column = layout.slots
    in_theta = np.zeros((terms.shape[-1], layout.size))
    share_slopes = mixture.share_slopes()
    in_shares = np.zeros((*logit.shape[:2], share_slopes.shape[2]))
    for k, slope in enumerate(share_slopes.T):
        pulled = np.einsum("ki,kig->ig", probability * slope, terms)
        pulled -= mixed * (probability * slope).sum(axis=0)[:, None]
        in_shares[..., k] = share * mixture.design[:, 0].T @ pulled
    by_predictor = mixture.components.in_predictors(logit, eta, in_shares)
    in_theta[:, : len(column)] = by_predictor[column, :, predictor].T
    return mixed, in_theta, in_levels


def _split_error(fit: Fit, stratum: int, query: Query) -> Array:
    """The standard error of a cause's share in an infinite step, by time."""
    timeline = fit.timeline
    share = timeline.final_shares[stratum, query.cause]
    events = max(timeline.final_events[stratum].sum(), 1)
    return np.sqrt(share * (1 - share) / events) * timeline.ended(query.times, stratum)


@np.errstate(all="ignore")
def mean_prediction(
    fit: Fit, covariates: Covariates, population: Population, query: Query
) -> Mean:
    """The mean "survival", "rmst", "incidence" or "cure", ignoring indicators."""
    if query.which == "incidence" and fit.layout.study.n_causes == 1:
        alive = mean_prediction(
            fit, covariates, population, query._replace(which="survival")
        )
        dead = alive.scaled(-np.ones(len(query.times)))
        return dead._replace(value=np.abs(1 + dead.value).round(_DIGITS))
    count = len(query.times)
    d = fit.layout.n_channels
    covariates = covariates.without_indicators()
    share = population.weight / population.weight.sum()
    values = np.empty((len(share), count))
    in_theta = np.zeros((count, fit.layout.size))
    in_split = np.zeros((count, fit.timeline.n_strata))
    entries = []
    for members in by_stratum(covariates):
        stratum = 0 if covariates.stratum is None else covariates.stratum[members[0]]
        levels, weights = _grid(fit, stratum, query)
        # Small batches stay in the processor's cache.
        cells = 2 * len(levels) * len(fit.components.owner)
        in_grid = np.zeros((len(levels), len(levels), d))
        for rows in (members[part] for part in batches(len(members), cells)):
            mixture = Mixture(fit, covariates.take(rows))
            terms, slopes, last = _terms(mixture, levels, query)
            mixed, own, in_levels = _chain(mixture, share[rows], terms, slopes)
            values[rows] = mixed @ weights.T
            in_theta += weights @ own
            for slope, own in zip(slopes, in_levels):
                columns = levels.searchsorted(slope.levels)
                in_grid[np.arange(len(levels)), columns] += own
            if query.which == "incidence":
                left = share[rows] @ (np.exp(mixture.log_weight[:, 0]) * last.T)
                in_split[:, stratum] += left.sum() * _split_error(fit, stratum, query)
        summed = np.tensordot(weights, in_grid, 1)
        time, level, channel = summed.nonzero()
        entries.append(
            (summed[time, level, channel], time, d * levels[level] + channel)
        )
    data, *position = map(np.concatenate, zip(*entries))
    mean = share @ values
    values -= mean
    return Mean(
        mean,
        in_theta,
        sparse.csr_array((data, position), shape=(count, fit.levels.size)),
        in_split,
        (population.units @ values).T / population.weight.sum(),
    )


@np.errstate(all="ignore")
def influence_on(fit: Fit, lik: Likelihood, population: Population) -> Influence:
    """The influence of the fit's own subjects. The fit is a maximum of `lik`."""
    inverse = curvature(lik, lik.evaluate(fit.theta, fit.jumps)).inverse
    scores, in_levels = subject_scores(lik, fit.slopes, population.weight)
    return Influence(population.units @ scores @ inverse, population.units @ in_levels)


@np.errstate(all="ignore")
def standard_errors(fit: Fit, mean: Mean, influence: Influence | None) -> Array:
    """Standard errors from both the estimates and the sampling of the covariates.

    Under the model those two are uncorrelated. Robust errors do not assume it, and
    take their covariance from `influence`.
    """
    variance = (mean.by_unit**2).sum(axis=1) + (mean.in_split**2).sum(axis=1)
    model_based = replace(fit.baseline_error, with_theta=None)
    for rows in batches(len(variance), fit.levels.size):
        own = mean.take(rows)
        in_levels = own.in_levels.toarray().reshape(-1, *fit.levels.shape)
        variance[rows] += fit.variance_over_levels(own.in_theta, in_levels)
        if influence is not None:
            in_theta = own.in_theta + np.tensordot(in_levels, fit.slopes)
            solved = model_based.times(np.moveaxis(in_levels, 0, -1))
            moves = influence.in_levels @ solved.reshape(fit.levels.size, -1)
            moves += influence.on_theta @ in_theta.T
            variance[rows] += 2 * (own.by_unit * moves.T).sum(axis=1)
    return np.asarray(np.sqrt(np.maximum(variance, 0)).round(_DIGITS))
