"""The rows that a subset picks."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._core.arrays import Array
from ..frames.columns import plain
from ..frames.errors import listing, rows_named, warn
from ..frames.matching import Matching, in_order
from ..frames.text import unmasked

_MASK = 'a mask, such as data["age"] > 50'


def _as_mask(subset: Any, index: pd.Index) -> Any:
    """True and false, if the subset is that or a column of ones and zeros."""
    if isinstance(subset, pd.MultiIndex) or np.ndim(subset) != 1:
        return None
    series = subset if isinstance(subset, pd.Series) else pd.Series(subset)
    if series.dtype.kind == "b":
        return subset
    values = plain(series.astype(object) if series.dtype.kind == "O" else series)
    flags = values.dtype.kind in "bif" and values.dropna().isin([0, 1]).all()
    if values.dtype != bool and not (flags and len(values) >= max(len(index), 3)):
        return None
    if values.hasnans:
        raise ValueError(
            f"subset is missing in {rows_named(series.index, values.isna())}. Say "
            "whether those rows are in or out."
        )
    mask = values.to_numpy() == 1
    return pd.Series(mask, series.index) if series is subset else mask


def _by_label(subset: Any, positions: pd.Series) -> Array:
    labels = subset if isinstance(subset, pd.Index) else pd.Index(list(subset))
    picked = positions.loc[labels.unique() if labels.has_duplicates else subset]
    if labels.is_unique and picked.index.is_unique:
        return picked.to_numpy()
    if labels.value_counts().to_dict() == picked.index.value_counts().to_dict():
        return np.sort(picked.to_numpy())
    if picked.index.is_unique:
        raise ValueError(
            f"subset repeats {listing(labels[labels.duplicated()].unique())}. Pass "
            f"each label once, or {_MASK}. To repeat rows, use weights."
        )
    shared = listing(picked.index[picked.index.duplicated()].unique())
    clash = f"Several rows share the labels {shared} of subset"
    # Labels cut from the index stood for single rows, which cannot be told apart.
    if labels.has_duplicates or isinstance(subset, pd.Index):
        raise ValueError(f"{clash}, so it is unclear which are meant. Pass {_MASK}.")
    warn(f"{clash}: all {len(picked)} are used. To choose, pass {_MASK}.", ValueWarning)
    return picked.to_numpy()


def subset_rows(subset: Any, index: pd.Index, matching: Matching) -> Array:
    """Positions picked by a mask or by labels, none of them twice."""
    positions = pd.Series(np.arange(len(index)), index=index)
    subset = unmasked(subset)
    try:
        if isinstance(subset, slice):
            return positions.loc[subset].to_numpy()
        if np.ndim(subset):
            mask = _as_mask(subset, index)
            if mask is None:
                return _by_label(subset, positions)
            return positions.loc[in_order(matching, "subset", mask, index)].to_numpy()
    except (KeyError, IndexError, TypeError, pd.errors.IndexingError) as error:
        raise ValueError(f"subset does not match the data's rows: {error}") from error
    raise ValueError(f"subset must be {_MASK}, or row labels.")
