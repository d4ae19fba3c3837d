"""Frames and columns of polars and Arrow, read without importing either library."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
import pandas as pd


def _is(value: Any, library: str, *classes: str) -> bool:
    """Whether a value is of a library's type, without importing the library."""
    module = sys.modules.get(library)
    return any(isinstance(value, getattr(module, name, ())) for name in classes)


def too_long(floats: Any) -> bool:
    """Whether whole numbers, such as identifiers, may have lost digits as floats."""
    return bool((np.abs(floats) >= 2**53).any())


def _from_polars(column: Any) -> Any:
    """A column of polars for pandas, without the pyarrow that to_pandas() needs."""
    pl = sys.modules["polars"]
    dtype = column.dtype
    if dtype in (pl.Enum, pl.Categorical):
        ordered = dtype == pl.Enum
        text = column.cast(pl.String)
        levels = dtype.categories if ordered else text.drop_nulls().unique().sort()
        codes = text.cast(pl.Enum(levels)).to_physical().cast(pl.Int64).fill_null(-1)
        return pd.Categorical.from_codes(codes.to_numpy(), levels.to_list(), ordered)
    if dtype == pl.Decimal or str(dtype).endswith("Int128"):
        # Through text, so that 0.1 is the double nearest to it.
        floats = column.cast(pl.String).cast(pl.Float64).to_numpy()
        return np.array(column.to_list(), object) if too_long(floats) else floats
    if column.null_count() and (dtype.is_integer() or dtype == pl.Boolean):
        masked = (
            pd.arrays.IntegerArray if dtype.is_integer() else pd.arrays.BooleanArray
        )
        filled = column.fill_null(strategy="zero")
        return masked(filled.to_numpy(), column.is_null().to_numpy())
    if zone := getattr(dtype, "time_zone", None):
        return pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(zone).array
    if dtype.is_nested():
        return np.fromiter(column.to_list(), dtype=object)
    return column.to_numpy()


def _nullable(kind: Any) -> Any:
    types = sys.modules["pyarrow"].types
    if types.is_integer(kind):
        return pd.UInt64Dtype() if str(kind) == "uint64" else pd.Int64Dtype()
    return pd.BooleanDtype() if types.is_boolean(kind) else None


def _from_arrow(table: Any) -> pd.DataFrame:
    for k, column in enumerate(table.columns):
        if not sys.modules["pyarrow"].types.is_dictionary(column.type):
            continue
        try:
            column.to_pandas()
        except ValueError:  # pandas allows no missing or repeated category.
            name = table.schema.names[k]
            decoded = column.cast(column.type.value_type)
            table = table.set_column(k, name, decoded)
    frame = table.to_pandas(date_as_object=False, types_mapper=_nullable)
    for k, (_, values) in enumerate(frame.items()):
        if values.dtype == object and pd.api.types.infer_dtype(values) == "decimal":
            floats = values.astype(float)
            frame.isetitem(k, values if too_long(floats) else floats)
    return frame


def with_categories(series: pd.Series) -> pd.Series:
    """An ordered dictionary of Arrow's, within pandas, as ordered categories."""
    if not getattr(getattr(series.dtype, "pyarrow_dtype", None), "ordered", False):
        return series
    values = foreign_column(sys.modules["pyarrow"].array(series.array))
    return pd.Series(values, series.index, name=series.name)


def is_foreign_column(values: Any) -> bool:
    return _is(values, "polars", "Series") or _is(
        values, "pyarrow", "Array", "ChunkedArray"
    )


def is_foreign_frame(data: Any) -> bool:
    return _is(data, "polars", "DataFrame", "LazyFrame") or _is(
        data, "pyarrow", "Table", "RecordBatch"
    )


def foreign_column(values: Any) -> Any:
    """An array of NumPy's or of pandas'. Anything else passes unchanged."""
    if not is_foreign_column(values):
        return values
    if _is(values, "polars", "Series"):
        return _from_polars(values)
    series = _from_arrow(sys.modules["pyarrow"].table({"x": values}))["x"]
    return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array


def foreign_frame(data: Any) -> Any:
    """A DataFrame. Anything else passes unchanged."""
    if _is(data, "polars", "LazyFrame"):
        data = data.collect()
    if _is(data, "polars", "DataFrame"):
        return pd.DataFrame({x.name: _from_polars(x) for x in data.get_columns()})
    return _from_arrow(data) if _is(data, "pyarrow", "Table", "RecordBatch") else data
