"""A time for each subject, up to which that subject is known to have survived."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..frames.columns import aligned, as_frame, named_column, plain
from ..frames.errors import listing, rows_named
from ..frames.matching import matching_of
from ..frames.precision import as_typed
from .cohort import Cohort


def for_each_subject(given: Any) -> bool:
    return isinstance(given, str) or np.ndim(given) > 0


def _frame(exog: Any) -> pd.DataFrame:
    if isinstance(exog, pd.Series):
        return exog.to_frame().T
    unnamed = isinstance(exog, np.ndarray) and not exog.dtype.names
    return pd.DataFrame(exog) if unnamed or isinstance(exog, list) else as_frame(exog)


def read_given(given: Any, exog: Any, index: pd.Index, cohort: Cohort | None) -> Array:
    """Read `given` for the rows of `cohort`, or else of `exog`. NaN stays."""
    name = f"given={given!r}" if isinstance(given, str) else "given"
    if np.ndim(given) > 1:
        raise ValueError("given must be a time, a column of times, or a column's name.")
    if cohort is not None:
        values = cohort.match("given", given)
    elif isinstance(given, str):
        values = named_column(_frame(exog), "given", given)
    else:
        values = aligned("given", given, index, matching_of(exog, index))
    values = plain(values)
    if values.dtype.kind not in "if" and values.notna().any():
        raise ValueError(
            f"{name} must hold numbers on the time scale of the model, not values "
            f"such as {listing(values.dropna()[:1])}."
        )
    times = values.to_numpy(float, na_value=np.nan)
    if (bad := (times < 0) | np.isinf(times)).any():
        raise ValueError(
            f"{name} must be finite and >= 0, but is not in {rows_named(index, bad)}."
        )
    return np.asarray(as_typed(times))
