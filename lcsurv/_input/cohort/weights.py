"""Read weights, and decide whether they count subjects or describe a sampling."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..formula.factors import numbers
from ..frames.columns import DataTable, aligned, named_column, plain
from ..frames.errors import one_of, rows_named
from ..frames.matching import Matching
from ..frames.text import clean


class Weights(NamedTuple):
    """`values` are those given, divided by `scale`."""

    values: Array
    kind: str | None = None
    guessed: bool = False
    scale: float = 1.0


def check_weight_type(weight_type: Any, weights: Any) -> None:
    if weight_type is None:
        return
    one_of("weight_type", weight_type, ["frequency", "sampling"])
    if weights is None:
        raise ValueError("weight_type describes weights=: pass both, or neither.")


def read_weights(
    weights: Any, frame: pd.DataFrame, rows: Array, matching: Matching = "label"
) -> tuple[str, Array]:
    name = weights if isinstance(weights, str) else "weights"
    if isinstance(weights, str):
        weights = named_column(frame, "weights", weights)
    weights = aligned("weights", weights, frame.index, matching)
    if np.ndim(weights) != 1:
        raise ValueError("weights must be one column.")
    weights = clean(weights, numeric=True)
    whole = DataTable({name: weights}, frame.index)
    series = plain(weights.iloc[rows])
    index = frame.index[rows]
    known = series.notna().to_numpy()
    values = np.full(len(rows), np.nan)
    values[known] = numbers(name, series[known], DataTable({}, index[known], whole))
    if (values < 0).any():
        raise ValueError(
            f"{name!r} is negative in {rows_named(index, values < 0)}. "
            "Weights must be positive, or zero to leave a row out."
        )
    return name, values


def interpret(name: str, values: Array, kind: str | None, index: pd.Index) -> Weights:
    fractions = np.abs(values - values.round()) > 1e-12 * values
    if kind == "frequency" and fractions.any():
        raise ValueError(
            f'weight_type="frequency" counts subjects, but {name!r} is not a whole '
            f"number in {rows_named(index, fractions)}. Correct those rows, or pass "
            'weight_type="sampling".'
        )
    if kind == "sampling" or fractions.any():
        # Sampling weights have no scale of their own, and criteria must not get one.
        scale = float(values.mean())
        return Weights(values / scale, "sampling", scale=scale)
    return Weights(values.round(), "frequency", guessed=kind is None)
