"""Pandas objects and the names that a formula borrows, as plain data and back."""

from __future__ import annotations

import importlib
import pickle
import sys
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd


def encode_values(values: pd.Index | pd.Series) -> dict[str, Any]:
    """pandas' own pickles do not always open in another version."""
    if isinstance(values, pd.MultiIndex):
        levels = [values.get_level_values(k) for k in range(values.nlevels)]
        return {"levels": [encode_values(level) for level in levels]}
    out: dict[str, Any] = {"name": values.name}
    if isinstance(values, pd.RangeIndex):
        return out | {"range": (values.start, values.stop, values.step)}
    if isinstance(values.dtype, pd.CategoricalDtype):
        return out | {
            "codes": np.array(values.array.codes),
            "categories": encode_values(values.dtype.categories),
            "ordered": bool(values.dtype.ordered),
        }
    if isinstance(values.dtype, np.dtype) and values.dtype != object:
        return out | {"array": values.to_numpy()}
    return out | {"list": values.tolist(), "dtype": str(values.dtype)}


def decode_index(state: dict[str, Any]) -> pd.Index:
    if "levels" in state:
        return pd.MultiIndex.from_arrays([decode_index(x) for x in state["levels"]])
    name = state["name"]
    if "range" in state:
        return pd.RangeIndex(*state["range"], name=name)
    if "codes" in state:
        categories = decode_index(state["categories"])
        values = pd.Categorical.from_codes(state["codes"], categories, state["ordered"])
        return pd.CategoricalIndex(values, name=name)
    if "array" in state:
        return pd.Index(state["array"], name=name)
    objects = pd.Index(state["list"], dtype=object, name=name, tupleize_cols=False)
    try:
        return objects.astype(state["dtype"])
    except (TypeError, ValueError, ImportError, NotImplementedError):
        return objects  # This pandas lacks the dtype; the labels are the same.


def _is_plain(value: Any) -> bool:
    if type(value) in (list, tuple, set):
        return all(map(_is_plain, value))
    if type(value) is dict:
        return _is_plain(list(value.items()))
    if isinstance(value, np.ndarray | np.generic):
        return bool(value.dtype != object)
    return value is None or type(value) in (bool, int, float, str)


def encode_scope(scope: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    if isinstance(scope, SavedScope):
        return scope.entries
    entries: dict[str, dict[str, Any]] = {}
    for name, value in scope.items():
        if isinstance(value, types.ModuleType):
            entries[name] = {"module": value.__name__}
        elif _is_plain(value):
            entries[name] = {"value": value}
        else:
            import cloudpickle

            try:
                payload = cloudpickle.dumps(value, protocol=4)
            except Exception as error:
                raise ValueError(
                    f"The formula uses {name!r}, which cannot be saved ({error}). "
                    "Compute the term as a column of the data, and fit again."
                ) from error
            # Byte code, unlike a reference, runs only on the Python that wrote it.
            by_value = b"cloudpickle" in payload
            python = tuple(sys.version_info[:2]) if by_value else None
            entries[name] = {"pickle": payload, "python": python}
    return entries


class SavedScope(Mapping[str, Any]):
    """Restores a name when it is used, so that a fit opens even if one is lost."""

    def __init__(self, entries: dict[str, dict[str, Any]]):
        self.entries = entries

    def __iter__(self) -> Iterator[str]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    def __contains__(self, name: object) -> bool:
        return name in self.entries

    def __getitem__(self, name: str) -> Any:
        entry = self.entries[name]
        if "value" in entry:
            return entry["value"]
        try:
            if "module" in entry:
                return importlib.import_module(entry["module"])
            if entry["python"] not in (None, tuple(sys.version_info[:2])):
                raise ImportError(
                    "it was saved by Python {}.{}".format(*entry["python"])
                )
            return pickle.loads(entry["pickle"])
        except (ImportError, AttributeError) as error:
            if hasattr(sys.modules["__main__"], name):
                return getattr(sys.modules["__main__"], name)
            raise ValueError(
                f"The formula uses {name!r}, which cannot be restored: {error}. "
                "Install it, or define it again in your script or notebook."
            ) from error
