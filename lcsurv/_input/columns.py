"""Columns of any dtype, made plain, and the table that holds them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._core.sample import Array
from .errors import closest, rows_named

_PLAIN = (np.dtype(float), np.dtype(np.int64), np.dtype(bool))
_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal"}


def is_plain_number(values: Any) -> bool:
    return isinstance(values, pd.Series) and values.dtype in _PLAIN


def plain(values: Any) -> pd.Series:
    """A fresh Series of bool, int64, float64, category, dates or objects."""
    series = values if isinstance(values, pd.Series) else pd.Series(values)
    dtype = series.dtype
    if is_plain_number(series):
        return pd.Series(series.to_numpy(copy=True), copy=False)
    if isinstance(dtype, pd.CategoricalDtype) or dtype.kind in "mM":
        return pd.Series(series.array.copy())
    if "dictionary" in str(getattr(dtype, "pyarrow_dtype", "")):
        return plain(series.astype(object)).astype("category")
    kind = dtype.kind
    if kind not in "biuf":
        series = series.astype(object)
        found = types.infer_dtype(series, skipna=True)
        if found not in _NUMBERS and found != "boolean":
            return pd.Series(series.to_numpy(copy=True), dtype=object)
        kind = {"boolean": "b", "integer": "i"}.get(found, "f")
    if kind != "f" and not series.hasnans:
        if kind == "b":
            return pd.Series(series.to_numpy(bool, copy=True))
        if not len(series) or max(-int(series.min()), int(series.max())) < 2**63:
            return pd.Series(series.to_numpy(np.int64, copy=True))
    if series.dtype == object:
        series = series.where(series.notna(), np.nan)
    return pd.Series(series.to_numpy(float, copy=True, na_value=np.nan), copy=False)


def is_text(series: pd.Series) -> bool:
    return bool(series.dtype == object)


def refuse_numbers_as_text(
    name: str, series: pd.Series, index: pd.Index, advice: str = ""
) -> None:
    """Raise if a text column looks like numbers that failed to parse."""
    cells = pd.Series(series.iloc[:5000].unique(), dtype=object).astype(str)
    digits = cells.str.replace(r"[\s,.'%$€£<>]", "", regex=True).str.replace(
        "\u2212", "-"
    )
    numeric = pd.to_numeric(digits, errors="coerce").notna()
    if not numeric.any() or numeric.mean() < 0.5:
        return
    codes, levels = pd.factorize(series)
    broken = pd.to_numeric(pd.Series(levels), errors="coerce").isna().to_numpy()
    padded = np.array([str(cell) != str(cell).strip() for cell in levels])
    first = np.argmax(2 * broken + padded)
    raise ValueError(
        f"{name!r} holds numbers as text, such as {levels[first]!r} in "
        f"{rows_named(index, codes == first)}. Read it as numbers (the na_values= and "
        f"decimal= options of read_csv, or pd.to_numeric).{advice}"
    )


def as_frame(data: Any) -> pd.DataFrame:
    """A DataFrame as it is, or one made from a mapping or record array."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping) and not any(np.ndim(v) for v in data.values()):
        data = {name: [value] for name, value in data.items()}
    if isinstance(data, Mapping):
        return pd.DataFrame(dict(data))
    if getattr(getattr(data, "dtype", None), "names", None):
        return pd.DataFrame(data)
    raise ValueError(
        f"The data must be a pandas DataFrame, not {type(data).__name__}. "
        "Convert them first."
    )


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    values = frame[name]
    if isinstance(values, pd.DataFrame):
        raise ValueError(f"The data have several columns named {name!r}. Rename them.")
    return values


def named_column(frame: pd.DataFrame, argument: str, name: str) -> pd.Series:
    if name not in frame.columns:
        guess = closest(name, map(str, frame.columns))
        hint = f"Did you mean {guess!r}?" if guess else "Pass the values themselves."
        raise ValueError(f"{argument}={name!r} is not a column of the data. {hint}")
    return column(frame, name)


def aligned(name: str, values: Any, index: pd.Index) -> Any:
    """Values for the rows of `index`: by label from pandas, otherwise by position."""
    if not isinstance(values, pd.Series | pd.DataFrame):
        values = values if np.ndim(values) != 1 else pd.Series(values)
        if np.ndim(values) and len(values) == len(index):
            return values
        raise ValueError(
            f"{name} must have one value for each of the {len(index)} rows of the "
            f"data, but has shape {np.shape(values)}."
        )
    if values.index.equals(index):
        return values
    if values.index.is_unique and index.isin(values.index).all():
        return values.reindex(index)
    raise ValueError(
        f"The index of {name} does not match that of the data. Give it the same "
        "index, or pass an array to match rows by position."
    )


@dataclass(frozen=True)
class Table:
    """Variables by name, matched by position to the user's row labels."""

    variables: dict[str, Any]
    index: pd.Index

    def __len__(self) -> int:
        return len(self.index)

    def missing(self, names: Iterable[str] | None = None) -> dict[str, Array]:
        """The missing cells of each column that has any."""
        out = {}
        for name in self.variables if names is None else names:
            values = self.variables[name]
            if isinstance(values, pd.Series):
                gaps = np.asarray(pd.isna(values.array))
                if values.dtype.kind == "f" and not isinstance(values.dtype, np.dtype):
                    # Arrow tells NaN from null; we do not.
                    gaps = np.isnan(values.to_numpy(float, na_value=np.nan))
                if gaps.any():
                    out[name] = gaps
        return out

    def take(self, rows: Array | None) -> Table:
        """Plain copies of the given rows, or of all."""
        variables = {}
        for name, values in self.variables.items():
            if rows is not None:
                values = values.take(rows, axis=0)
            if isinstance(values, pd.DataFrame):
                values = values.reset_index(drop=True)
            variables[name] = plain(values) if isinstance(values, pd.Series) else values
        return Table(variables, self.index if rows is None else self.index[rows])
