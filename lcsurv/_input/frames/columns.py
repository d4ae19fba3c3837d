"""Columns of any dtype, made plain, and the table that holds them."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..._core.arrays import Array
from ..messages import Message
from .errors import closest, listing, rows_named
from .foreign import foreign_frame, too_long, with_categories
from .matching import Matching, has_labels, in_order
from .precision import SAS_ZERO
from .text import unmasked

_PLAIN = (np.dtype(float), np.dtype(np.int64), np.dtype(bool))
_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal"}


def is_plain_number(values: Any) -> bool:
    return isinstance(values, pd.Series) and values.dtype in _PLAIN


def _zeroed(fresh: Array) -> pd.Series:
    if fresh.dtype.kind == "f":
        fresh[fresh == SAS_ZERO] = 0.0
    return pd.Series(fresh, copy=False)


def plain(values: Any) -> pd.Series:
    """A fresh Series of bool, int64, float64, category, dates or objects."""
    series = values if isinstance(values, pd.Series) else pd.Series(unmasked(values))
    series = with_categories(series)
    dtype = series.dtype
    if is_plain_number(series):
        return _zeroed(series.values.copy())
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
    floats = _zeroed(np.array(series.to_numpy(float, na_value=np.nan)))
    if dtype.kind != "f" and too_long(floats) and floats.nunique() < series.nunique():
        exact = [None if pd.isna(x) else int(x) for x in series.tolist()]
        return pd.Series(exact, dtype=object)
    return floats


def is_text(series: pd.Series) -> bool:
    return bool(series.dtype == object)


def refuse_numbers_as_text(
    name: str, series: pd.Series, table: DataTable, advice: str = ""
) -> None:
    """Raise if a text column looks like numbers that failed to parse."""
    cells = pd.Series(series.iloc[:5000].unique(), dtype=object).astype(str)
    digits = cells.str.replace(r"[\s,.'%$€£<>]", "", regex=True).str.replace(
        "\u2212", "-"
    )
    numeric = pd.to_numeric(digits, errors="coerce").notna()
    if not numeric.any() or numeric.mean() < 0.5:
        return
    cell, rows = _stray_cell(series, table.index)
    if table.whole is not None and name in table.whole.variables and _parses(cell):
        # The cell that spoilt the column may be in a row that was left out.
        cell, rows = _stray_cell(table.whole.variables[name], table.whole.index)
    raise ValueError(
        f"{name!r} holds numbers as text, such as {cell!r} in {rows}. Read it as "
        "numbers (the na_values=, skiprows= and decimal= options of read_csv, or "
        f"pd.to_numeric).{advice}"
    )


def _parses(cells: Any) -> Any:
    return pd.notna(pd.to_numeric(cells, errors="coerce"))


def _stray_cell(series: pd.Series, index: pd.Index) -> tuple[Any, str]:
    """The first cell that is no number, or else is padded, and its rows."""
    codes, levels = pd.factorize(series.astype(object).map(str, na_action="ignore"))
    no_number = (levels.str.strip() != "") & ~_parses(levels)
    padded = levels != levels.str.strip()
    first = np.argmax(no_number if no_number.any() else padded)
    return levels[first], rows_named(index, codes == first)


def contents(names: Iterable[str], table: DataTable) -> str:
    """For an error: what some columns hold. Numbers held as text are the error."""
    out = ""
    for name in dict.fromkeys(names):
        values = table.variables.get(name)
        if isinstance(values, pd.Series):
            if is_text(values):
                refuse_numbers_as_text(name, values, table)
            out += f" {name!r} holds {listing(values.drop_duplicates(), 8)}."
    return out


def with_levels(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame, with each named level of its index as a column too."""
    names = list(frame.index.names)
    levels = {
        name: frame.index.get_level_values(k).array
        for k, name in enumerate(names)
        if isinstance(name, str)
        and names.count(name) == 1
        and name not in frame.columns
    }
    if not levels:
        return frame
    return pd.concat([frame, pd.DataFrame(levels, frame.index)], axis=1)


def as_frame(data: Any) -> pd.DataFrame:
    """Every variable of the data as a column of a DataFrame."""
    return with_levels(columns_of(data))


def columns_of(data: Any) -> pd.DataFrame:
    """A DataFrame as it is, or one made from another frame, a mapping or records."""
    data = foreign_frame(data)
    if isinstance(data, pd.DataFrame):
        return data
    if fields := getattr(getattr(data, "dtype", None), "names", None):
        data = {name: data[name] for name in fields}
    if not isinstance(data, Mapping):
        raise ValueError(
            f"The data must be a pandas DataFrame, not {type(data).__name__}. "
            "Convert them first. A dict of arrays, a polars frame or an Arrow table "
            "will do too."
        )
    data = {k: np.nan if v is np.ma.masked else unmasked(v) for k, v in data.items()}
    if not any(np.ndim(v) for v in data.values()):
        data = {name: [value] for name, value in data.items()}
    return pd.DataFrame(data)


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    values = frame[name]
    if isinstance(values, pd.DataFrame):
        raise ValueError(f"The data have several columns named {name!r}. Rename them.")
    return values


def _fields(cells: Iterable[Any]) -> set[str]:
    """What the cells would give if split at the usual separators."""
    return {x.strip("\"' ") for cell in cells for x in re.split("[,;|\t]", str(cell))}


def reading_advice(frame: pd.DataFrame, absent: Collection[str]) -> str:
    """For an error: how a file was misread, if an absent name shows in the frame."""
    names = _fields(frame.columns) - {str(x).strip("\"' ") for x in frame.columns}
    if frame.shape[1] == 1:  # Spaces separate only where nothing else did.
        names |= _fields(str(frame.columns[0]).split())
    if not names.isdisjoint(absent):
        return " Several names share one column: read the file with its own sep=."
    top = frame.iloc[:20]
    if not _fields([*top.values.flat, *top.index.to_frame().values.flat]).isdisjoint(
        absent
    ):
        return " The names stand in a row of the data: skip a title with skiprows=."
    return ""


def named_column(frame: pd.DataFrame, argument: str, name: str) -> pd.Series:
    if name not in frame.columns:
        guess = closest(name, map(str, frame.columns))
        hint = f"Did you mean {guess!r}?" if guess else "Pass the values themselves."
        raise ValueError(f"{argument}={name!r} is not a column of the data. {hint}")
    return column(frame, name)


def aligned(
    name: str, values: Any, index: pd.Index, matching: Matching = "label"
) -> Any:
    """Values for the rows of `index`: pandas' by `matching`, others by position."""
    values = in_order(matching, name, values, index)
    if not isinstance(values, pd.Series | pd.DataFrame):
        values = unmasked(foreign_frame(values))
        values = values if np.ndim(values) != 1 else pd.Series(values)
        if np.ndim(values) and len(values) == len(index):
            return values
        raise ValueError(
            f"{name} must have one value for each of the {len(index)} rows of the "
            f"data, but has shape {np.shape(values)}."
        )
    if values.index.equals(index):
        return values
    if values.index.is_unique and has_labels(values.index, index):
        return values.reindex(index)
    bare = "a dict of arrays" if name == "data" else "an array"
    raise ValueError(
        f"The index of {name} does not match that of the data. Give it the same "
        f"index, or pass {bare} to match rows by position."
    )


@dataclass(frozen=True)
class DataTable:
    """Variables by name, matched by position to the user's row labels.

    `whole` is the table as the user gave it, before cleaning and with all its rows.
    While it is read, `notes` collects a warning for each value that had to be guessed.
    """

    variables: dict[str, Any]
    index: pd.Index
    whole: DataTable | None = None
    notes: list[Message] | None = None

    def __len__(self) -> int:
        return len(self.index)

    def missing(self, names: Iterable[str] | None = None) -> dict[str, Array]:
        """The missing cells of each column that has any."""
        out = {}
        for name in self.variables if names is None else names:
            values = self.variables[name]
            if isinstance(values, pd.Series):
                native = isinstance(values.dtype, np.dtype)
                gaps = np.asarray(pd.isna(values.values if native else values.array))
                if values.dtype.kind == "f" and not native:
                    # Arrow tells NaN from null; we do not.
                    gaps = np.isnan(values.to_numpy(float, na_value=np.nan))
                if gaps.any():
                    out[name] = gaps
        return out

    def take(self, rows: Array | None) -> DataTable:
        """Plain copies of the given rows, or of all."""
        variables = {}
        for name, values in self.variables.items():
            if rows is not None:
                values = values.take(rows, axis=0)
            if isinstance(values, pd.DataFrame):
                values = values.reset_index(drop=True)
            variables[name] = plain(values) if isinstance(values, pd.Series) else values
        whole = self if self.whole is None else self.whole
        return DataTable(
            variables, self.index if rows is None else self.index[rows], whole
        )
