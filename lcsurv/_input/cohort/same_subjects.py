"""Notice a frame whose rows are not the subjects that its index says they are."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_numeric_dtype
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._core.arrays import Array
from ..frames.errors import listing, warn
from .cohort import Cohort


def _is_identifier(values: Any) -> bool:
    whole_or_text = ("integer", "string")
    return (
        isinstance(values, pd.Series)
        and infer_dtype(values) in whole_or_text
        and values.is_unique
    )


def _known_pairs(cohort: Cohort, name: str, given: pd.Series) -> tuple[Array, Array]:
    """The fit's values and the frame's, for the subjects who have both."""
    own = cohort.match("data", name)
    other = cohort.match("data", given)
    numeric = is_numeric_dtype(own)
    if np.ndim(own) != 1 or numeric != is_numeric_dtype(other):
        return np.zeros(0), np.zeros(0)
    known = np.asarray(pd.notna(own)) & np.asarray(pd.notna(other))
    kind = float if numeric else str
    return np.asarray(own[known]).astype(kind), np.asarray(other[known]).astype(kind)


def _equal(own: Array, other: Array) -> Array:
    """Which values are equal, allowing for numbers that passed through float32."""
    return np.isclose(own, other, 1e-6, 0) if own.dtype.kind == "f" else own == other


def check_same_subjects(cohort: Cohort, frame: pd.DataFrame) -> None:
    """Compare the model's columns, and any identifiers, with the frame's copies.

    The same values in other rows are refused. Other values may be a recoding, and warn.
    """
    moved, changed = [], []
    for name, given in frame.items():
        in_model = isinstance(cohort.table.variables.get(name), pd.Series)
        if not (
            in_model
            or (isinstance(name, str) and _is_identifier(cohort.source.get(name)))
        ):
            continue
        own, other = _known_pairs(cohort, name, given)
        distinct = len(pd.unique(own))
        if _equal(own, other).all():
            if distinct == len(cohort.rows):  # This column proves every row right.
                return
        # Two values may only have swapped their meaning.
        elif distinct > 2 and _equal(np.sort(own), np.sort(other)).all():
            moved.append(name)
        elif in_model:
            changed.append(name)
    remedy = "Give data the index, or the order of rows, that the fitted data had."
    if moved:
        raise ValueError(
            f"data has the fit's values of {listing(moved)} in other rows, so its "
            f"rows are not the same subjects. {remedy}"
        )
    if changed:
        warn(
            f"data and the fit differ in {listing(changed)}. Unless you recoded "
            f"those columns, its rows are not the same subjects. {remedy}",
            ValueWarning,
        )
