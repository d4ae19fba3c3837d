"""Rubin's rules for predictions, on a scale where they are near normal."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, stdtrit

from ..._core.arrays import Array
from ..._core.prediction.queries import Query
from .rubin import rubin


class _Scale(NamedTuple):
    """A transformation and its inverse. `slope` is the inverse's derivative in size."""

    to: Callable[[Array], Array]
    back: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    top: Array | float


def _scale(query: Query) -> _Scale:
    """The scale on which one fit's intervals for this quantity are made."""
    if query.which == "survival":
        return _Scale(
            lambda x: -np.log(-np.log(x)),
            lambda y: np.exp(-np.exp(-y)),
            lambda x: -x * np.log(x),
            1.0,
        )
    if query.which == "traits":
        return _Scale(np.asarray, np.asarray, np.ones_like, np.inf)
    if query.which in ("cumhaz", "median"):
        return _Scale(np.log, np.exp, lambda x: x, np.inf)
    top = query.times if query.which == "rmst" else 1.0
    return _Scale(
        lambda x: logit(x / top),
        lambda y: top * expit(y),
        lambda x: x * (1 - x / top),
        top,
    )


@np.errstate(all="ignore")
def pooled_values(values: Array, query: Query) -> Array:
    """Means over the first axis on that scale, or plain means at its ends."""
    scale = _scale(query)
    mean = scale.to(values).mean(axis=0)
    out = np.where(np.isfinite(mean), scale.back(mean), values.mean(axis=0))
    if query.which in ("membership", "posterior"):
        out /= out.sum(axis=1, keepdims=True)
    return out


@np.errstate(all="ignore")
def pooled_uncertainty(
    values: Array, se: Array, query: Query, complete: float, alpha: float
) -> Array:
    """Standard errors, lower and upper limits, stacked along the first axis."""

    def half_width(pooled: dict[str, Array]) -> Array:
        return stdtrit(pooled["df"], 1 - alpha / 2) * pooled["se"]

    scale = _scale(query)
    center = pooled_values(values, query)
    on_scale = rubin(scale.to(values), se / scale.slope(values), complete)
    half = half_width(on_scale)
    image = scale.to(center)
    error = on_scale["se"] * scale.slope(center)
    usual = [error, scale.back(image - half), scale.back(image + half)]
    plain = rubin(values, se, complete)
    half = half_width(plain)
    at_an_end = [plain["se"], *np.clip([center - half, center + half], 0, scale.top)]
    # What is infinite in some fits has no upper limit, nor any lower unless in all.
    certain = np.isinf(values).all(axis=0) & (query.which == "cumhaz")
    endless = np.broadcast_arrays(np.inf, np.where(certain, np.inf, 0), np.inf)
    out = np.where(np.isfinite(on_scale["coef"]), usual, at_an_end)
    return np.where(np.isinf(center), endless, out)
