"""Save the names that a formula borrows from its caller, and restore them."""

from __future__ import annotations

import importlib
import io
import pickle
import sys
import types
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import patsy
from pandas.api.extensions import ExtensionArray

from .migrations import ConstantUnpickler
from .plain import State, decode, describe, encode

# More values than this are taken for data, not for knots or a table of codes.
_LONG = 100
_SEQUENCES = (list, tuple, set, frozenset, dict, pd.Index, ExtensionArray)
_CONTRASTS = {
    patsy.ContrastMatrix: ["matrix", "column_suffixes"],
    patsy.Diff: [],
    patsy.Helmert: [],
    patsy.Poly: ["scores"],
    patsy.Sum: ["omit"],
    patsy.Treatment: ["reference"],
}


def _is_plain(value: Any) -> bool:
    if type(value) in (list, tuple):
        return all(map(_is_plain, value))
    if type(value) is dict:
        return _is_plain(list(value.items()))
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return not value.dtype.hasobject
    return value is None or type(value) in (bool, int, float, str)


@cache
def _public_names() -> dict[int, tuple[str, str]]:
    """Public names of library functions, which outlast their defining modules."""
    return {
        id(value): (module.__name__, name)
        for module in (pd, patsy)
        for name, value in vars(module).items()
        if callable(value) and not name.startswith("_")
    }


def _dumps(value: Any, visit: Callable[[Any], None] = lambda _: None) -> bytes:
    """Pickle with pandas' objects made plain, showing `visit` all that goes in."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, part: Any) -> Any:
            visit(part)
            if type(part) in _CONTRASTS:  # patsy refuses to pickle them.
                arguments = [getattr(part, key) for key in _CONTRASTS[type(part)]]
                return "patsy", type(part).__name__, encode(arguments)
            return _public_names().get(id(part)) or describe(part)

    Pickler(file := io.BytesIO(), protocol=4).dump(value)
    return file.getvalue()


class _Loader(pickle.Unpickler):
    def persistent_load(self, state: Any) -> Any:
        match state:
            case module, name:
                return getattr(importlib.import_module(module), name)
            case "patsy", name, arguments:
                return getattr(patsy, name)(*decode(arguments))
        return decode(state)


def _entry(name: str, value: Any) -> State:
    if isinstance(value, types.ModuleType):
        return {"module": value.__name__}
    try:
        if _is_plain(encoded := encode(value)):
            return {"value": encoded}
        payload = _dumps(value)
    except Exception as error:
        raise ValueError(
            f"The formula uses {name!r}, which cannot be saved ({error}). "
            "Compute the term as a column of the data, and fit again."
        ) from error
    # Byte code, unlike a reference, runs only on the Python that wrote it.
    python = tuple(sys.version_info[:2]) if b"cloudpickle" in payload else None
    return {"pickle": payload, "python": python}


def _value(entry: State) -> Any:
    if "value" in entry:
        return decode(entry["value"])
    if "module" in entry:
        return importlib.import_module(entry["module"])
    if entry["python"] not in (None, tuple(sys.version_info[:2])):
        raise ImportError("it was saved by Python {}.{}".format(*entry["python"]))
    loader = ConstantUnpickler if entry.get("format") == 1 else _Loader
    return loader(io.BytesIO(entry["pickle"])).load()


def _as_data(value: Any, n_rows: int) -> str | None:
    """A few words on a value that may hold subjects' rows. None for any other."""
    kind = type(value)
    tabular = any(hasattr(kind, x) for x in ("__dataframe__", "__arrow_c_stream__"))
    if tabular or isinstance(value, pd.DataFrame | pd.Series):
        return f"a {kind.__name__}"
    if isinstance(value, np.ndarray):
        length = max(value.shape, default=0)
    else:
        length = len(value) if isinstance(value, _SEQUENCES) else 0
    # A function's own make-up has tuples and dicts of a few dozen items.
    least = 32 if isinstance(value, tuple | dict) else 2
    if length > _LONG or length >= max(n_rows, least):
        return f"{length} values ({kind.__name__})"
    return None


def _inner_names(function: types.FunctionType) -> dict[int, str]:
    names = {id(value): name for name, value in function.__globals__.items()}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
        with suppress(ValueError):  # A cell may be empty.
            names[id(cell.cell_contents)] = name
    return names


def refuse_data(name: str, value: Any, n_rows: int) -> None:
    """Raise if saving `value` would bring back what remove_data leaves out."""
    names: dict[int, str] = {}

    def visit(part: Any) -> None:
        if isinstance(part, types.FunctionType):
            names.update(_inner_names(part))
        if what := _as_data(part, n_rows):
            inner = names.get(id(part))
            verb = f"refers to {inner!r}," if inner else "holds"
            raise ValueError(
                f"The fit cannot be saved without its data: the formula uses {name!r}, "
                f"which {'is' if part is value else verb} {what}, and that would be "
                "saved whole. Make the term a column of the data, or borrow only a "
                "number or a short dict, and fit again. Or save it with its data."
            )

    _dumps(value, visit)


def encode_scope(scope: Mapping[str, Any]) -> dict[str, State]:
    if not isinstance(scope, SavedScope):
        return {name: _entry(name, value) for name, value in scope.items()}
    entries = dict(scope.entries)
    for name, entry in entries.items():
        if entry.get("format") == 1:
            with suppress(Exception):  # What does not open here is passed on as it is.
                entries[name] = _entry(name, _value(entry))
    return entries


def encode_bare_scope(scope: Mapping[str, Any], n_rows: int) -> dict[str, State]:
    """As `encode_scope`, for a file that must hold no subject's row."""
    entries = encode_scope(scope)
    for name, entry in entries.items():
        if "module" in entry or entry.get("bare"):
            continue
        try:
            value = _value(entry) if isinstance(scope, SavedScope) else scope[name]
        except Exception as error:
            raise ValueError(
                f"The formula uses {name!r}, which cannot be restored to check that it "
                f"holds no data ({error}). Remove the data where the fit was made."
            ) from error
        refuse_data(name, value, n_rows)
    return {name: entry | {"bare": True} for name, entry in entries.items()}


class SavedScope(Mapping[str, Any]):
    """Restores a name when it is used, so that a fit opens even if one is lost."""

    def __init__(self, entries: dict[str, State]):
        self.entries = entries

    def __iter__(self) -> Iterator[str]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    def __contains__(self, name: object) -> bool:
        return name in self.entries

    def __getitem__(self, name: str) -> Any:
        entry = self.entries[name]
        try:
            return _value(entry)
        except Exception as error:  # Another version's pickle can raise anything.
            if hasattr(sys.modules["__main__"], name):
                return getattr(sys.modules["__main__"], name)
            raise ValueError(
                f"The formula uses {name!r}, which cannot be restored: {error}. "
                "Install it, or define it again in your script or notebook."
            ) from error
