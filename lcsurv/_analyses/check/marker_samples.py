"""The sample on which a fit with indicators is checked."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.arrays import Array, quantile_positions
from ..._core.data.sample import Sample
from ..._core.data.study import Indicator
from ..._input.formula.indicators import MOST_VALUES
from .judging import thinning_stride
from .rival.samples import thinned

# A large cohort is thinned, but to no fewer rows than this.
_MIN_ROWS = 10_000
# As for indicators that the user leaves to be ranked.
_QUINTILES = np.arange(1, 5) / 5


def thinned_with_markers(sample: Sample) -> Sample:
    stride = thinning_stride(len(sample), _MIN_ROWS)
    if stride < 2:
        return sample
    # As covariates, the indicators decide between rows that are otherwise alike.
    own, keys = sample.covariates.values, []
    assert sample.covariates.indicators is not None
    for kind, values in zip(sample.study.indicators, sample.covariates.indicators):
        key = np.nan_to_num(values, nan=float(np.nanmean(values)))
        if kind.kind == "nominal":  # Its labels have no order, but its counts do.
            codes = np.nan_to_num(values + 1).astype(int)
            key = np.bincount(codes)[codes]
        keys.append(key)
    wide = replace(sample.covariates, values=np.vstack([own, *keys]))
    part = thinned(replace(sample, covariates=wide), stride)
    narrow = replace(part.covariates, values=part.covariates.values[: len(own)])
    return replace(part, covariates=narrow)


def _categories(x: Array, weight: Array) -> Array:
    """Categories from 0: the quintiles, or the values if there are few."""
    if len(np.unique(x)) > MOST_VALUES:
        order = x.argsort()
        cuts = x[order][quantile_positions(x[order], weight[order], _QUINTILES)]
        x = np.minimum(cuts, x[x < x.max()].max()).searchsorted(x)
    return np.asarray(np.unique(x, return_inverse=True)[1])


def on_ranks(sample: Sample) -> Sample:
    """The sample with normal indicators ranked, lest skew pass for classes."""
    assert sample.covariates.indicators is not None
    kinds, values = list(sample.study.indicators), sample.covariates.indicators.copy()
    for j, x in enumerate(values):
        if kinds[j].kind == "normal":
            known = ~np.isnan(x)
            x[known] = _categories(x[known], sample.weight[known])
            kinds[j] = Indicator("ordinal", int(x[known].max()) + 1)
    return replace(
        sample,
        covariates=replace(sample.covariates, indicators=values),
        study=replace(sample.study, indicators=tuple(kinds)),
    )
