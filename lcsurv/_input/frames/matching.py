"""Match pandas input to data that have no row labels of their own."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .errors import warn
from .foreign import is_foreign_frame

# What the index of pandas input is matched to: the data's own labels, their row
# numbers if it holds them all, or nothing.
Matching = Literal["label", "number", "position"]


def _counts_rows(index: pd.Index) -> bool:
    return bool(index.equals(pd.RangeIndex(len(index))))


def has_labels(index: pd.Index, wanted: pd.Index) -> bool:
    """Whether it has all the wanted labels, which needs as many levels."""
    return bool(index.nlevels == wanted.nlevels and wanted.isin(index).all())


def matching_of(data: Any, index: pd.Index) -> Matching:
    """How pandas input is matched to data whose rows have the labels `index`."""
    if is_foreign_frame(data):
        return "position"
    parts = data.values() if isinstance(data, Mapping) else [data]
    labelled = any(isinstance(part, pd.Series | pd.DataFrame) for part in parts)
    return "label" if labelled or not _counts_rows(index) else "number"


def in_order(matching: Matching, name: str, values: Any, *indexes: pd.Index) -> Any:
    """Values fit to be aligned with one of `indexes`, whose last has the rows in use.

    By position, they take the first index that is as long as they are.
    """
    if matching == "label" or not isinstance(values, pd.Series | pd.DataFrame):
        return values
    own = values.index
    if matching == "number" and own.is_unique and has_labels(own, indexes[-1]):
        if not any(map(own.equals, indexes)):
            warn(
                f"The data have no row labels, so the index of {name} is taken for "
                "their row numbers, from 0, which is not a match by position. If its "
                "rows are the data's, in their order, use reset_index(drop=True). To "
                "match by label without this warning, give the data as a DataFrame.",
                ValueWarning,
            )
        return values
    index = next((x for x in indexes if len(x) == len(values)), None)
    # An Arrow table made from pandas carries labels, which its own columns lack.
    carried = not _counts_rows(indexes[0])
    if carried and (index is None or not _counts_rows(own)):
        return values
    if index is None:
        sizes = " or ".join(dict.fromkeys(str(len(x)) for x in indexes))
        raise ValueError(
            f"The data have no row labels, so {name} is matched by position, and must "
            f"have {sizes} rows, not {len(values)}."
        )
    if not own.equals(index) and has_labels(own, index):
        warn(
            f"As the data are no pandas frame, {name} is matched by position, though "
            "its index has their row labels in another order. If its rows are in the "
            "data's order, pass it as an array; if not, put them in that order.",
            ValueWarning,
        )
    return values.set_axis(index)
