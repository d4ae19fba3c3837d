"""Match pandas input to data that have no row labels of their own."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .errors import warn


def has_labels(data: Any, index: pd.Index) -> bool:
    """Whether `index` came with the data, and was not made up on reading them."""
    parts = data.values() if isinstance(data, Mapping) else [data]
    if any(isinstance(part, pd.Series | pd.DataFrame) for part in parts):
        return True
    # An Arrow table made from pandas can carry its index along.
    return not index.equals(pd.RangeIndex(len(index)))


def in_order(name: str, values: Any, *indexes: pd.Index) -> Any:
    """Pandas values take the first of `indexes` that is as long as they are."""
    if not isinstance(values, pd.Series | pd.DataFrame):
        return values
    index = next((x for x in indexes if len(x) == len(values)), None)
    if index is None:
        sizes = " or ".join(dict.fromkeys(str(len(x)) for x in indexes))
        raise ValueError(
            f"The data have no row labels, so {name} is matched by position, and must "
            f"have {sizes} rows, not {len(values)}."
        )
    if not values.index.equals(index) and index.isin(values.index).all():
        warn(
            f"The data have no row labels, so {name} is matched by position, though "
            "its index has the row numbers in another order. If its rows are in the "
            "data's order, use reset_index(drop=True); if not, sort_index().",
            ValueWarning,
        )
    return values.set_axis(index)
