"""Each class's probabilities or means of the indicators, in their own units."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._core.arrays import Array
from ..._core.inference.fit import Fit
from ..._core.prediction.queries import log_interval, logit_interval
from ..._core.search.diagnosis import unbounded
from ..._fit.record import Record

_STEP = 1e-6
# A cell with fewer expected subjects than this is empty.
_EMPTY = 0.01
MOST_CATEGORIES = 4


class Estimates(NamedTuple):
    """Estimates by class and quantity. One on a `boundary` has no error or limits."""

    estimate: Array
    se: Array
    lower: Array
    upper: Array
    boundary: Array


class Feature(NamedTuple):
    """The mean of an indicator, or the probability of a `condition` such as "> 3".

    Estimates are by class. `separation` is their range, in standard deviations.
    `weights` add up the categories that meet the condition, or pick the mean.
    """

    indicator: int
    condition: str | None
    estimates: Estimates
    separation: float
    weights: Array


def _estimates(fit: Fit, j: int, sums: Array, alpha: float) -> Estimates:
    """Estimates of `sums`, whose columns add categories or pick the mean or SD."""
    layout, own = fit.layout, fit.coefficients.indicators
    block = layout.blocks.indicators
    z = ndtri(1 - alpha / 2)
    selectors = layout.selectors.indicators[:, block.own_slice(j)]
    used = np.flatnonzero(selectors.any(axis=(0, 1)))
    value = block.distribution(j, own) @ sums
    slopes = []
    for column in range(*block.first_own[j : j + 2]):
        step = _STEP * (np.arange(own.shape[1]) == column)
        change = block.distribution(j, own + step) - block.distribution(j, own - step)
        slopes.append(change @ sums / (2 * _STEP))
    gradient = np.einsum("akq,kap->kqp", slopes, selectors)
    variance = gradient[..., used] @ fit.cov[np.ix_(used, used)] * gradient[..., used]
    se = np.sqrt(np.maximum(variance.sum(axis=2), 0))
    flat = unbounded(layout, fit.flat, gradient.reshape(-1, layout.size))
    se[flat.reshape(se.shape)] = np.inf
    if layout.study.indicators[j].kind == "normal":
        is_sd = sums[1] == 1
        limits = np.where(
            is_sd, log_interval(value, se, z), [value - z * se, value + z * se]
        )
        boundary = block.at_floor(j, own)[:, None] & is_sd
    else:
        infinite = unbounded(layout, fit.at_bounds, np.vstack(list(selectors)))
        boundary = np.minimum(value, 1 - value) * fit.sizes[:, None] < _EMPTY
        boundary &= infinite.reshape(len(value), -1).any(axis=1, keepdims=True)
        value = np.where(boundary, value.round().clip(0, 1), value)
        limits = np.array(logit_interval(value, se, z))
    se, lower, upper = np.where(boundary, np.nan, [se, *limits])
    return Estimates(value, se, lower, upper, boundary)


def indicator_table(record: Record, alpha: float) -> pd.DataFrame:
    """The estimates, indexed by indicator position, quantity and class from 0."""
    keys, parts = [], []
    for j, term in enumerate(record.design.indicators):
        names = ["mean", "sd"] if term.kind == "normal" else term.categories
        keys += [(j, name, k) for name in names for k in range(record.n_classes)]
        parts.append(_estimates(record.fit, j, np.eye(len(names)), alpha))
    columns = [np.hstack(own).T.ravel() for own in zip(*parts)]
    index = pd.MultiIndex.from_tuples(keys, names=["indicator", "category", "class"])
    return pd.DataFrame(dict(zip(Estimates._fields, columns)), index)


def _conditions(record: Record, j: int) -> tuple[list[str | None], Array]:
    """The few quantities that describe an indicator, and the `sums` that give them."""
    term, fit = record.design.indicators[j], record.fit
    if term.kind == "normal":
        return [None], np.eye(2)[:, :1]
    fitted = fit.layout.blocks.indicators.distribution(j, fit.coefficients.indicators)
    names = term.categories
    each = np.eye(fitted.shape[1])
    if len(names) == 2:
        return [names[1] if term.cuts else f"= {names[1]}"], each[:, 1:]
    if term.kind == "nominal":
        shown = np.sort(np.argsort(-np.ptp(fitted, axis=0))[:MOST_CATEGORIES])
        return [f"= {names[a]}" for a in shown], each[:, shown]
    # Above the cut nearest the median. Rounding must not choose between two.
    below = (record.shares @ fitted).cumsum()[:-1]
    cut = int(np.abs(below - 0.51).argmin())
    return [f"> {term.tops[cut]}"], each[:, cut + 1 :].sum(axis=1, keepdims=True)


def has_profiles(record: Record) -> bool:
    """Whether to show the indicators by class. With one, loadings take their place."""
    return record.n_classes > 1 or not record.fit.layout.study.traits


def features(record: Record, alpha: float) -> list[Feature]:
    """What the summary and the figure show of the classes."""
    found = []
    shown = record.fit.layout.study.indicators if has_profiles(record) else ()
    for j, indicator in enumerate(shown):
        conditions, sums = _conditions(record, j)
        estimates = _estimates(record.fit, j, sums, alpha)
        for a, condition in enumerate(conditions):
            own = Estimates(*(x[:, a] for x in estimates))
            spread = indicator.scale
            if condition is not None:
                share = record.shares @ own.estimate
                spread = np.sqrt(max(share * (1 - share), 1e-12))
            separation = np.ptp(own.estimate) / spread
            found.append(Feature(j, condition, own, separation, sums[:, a]))
    return found


def feature_values(record: Record, feature: Feature) -> Array:
    """By class, a feature that was chosen in another fit of the same model."""
    fit = record.fit
    block, own = fit.layout.blocks.indicators, fit.coefficients.indicators
    return np.asarray(block.distribution(feature.indicator, own) @ feature.weights)


def _count_unknown(record: Record) -> Array:
    sample = record.cohort.sample
    assert sample.covariates.indicators is not None
    return np.asarray(np.isnan(sample.covariates.indicators) @ sample.copies)


def unknown_values(record: Record) -> Array | None:
    """How many subjects lack each indicator."""
    found: Array | None = record.finding("unknown_indicators", _count_unknown)
    return found
