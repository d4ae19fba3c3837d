"""Read format 1, which held pandas' own pickles and patsy's attribute names."""

from __future__ import annotations

import datetime
import pickle
import zoneinfo
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from .._input.transforms import migrate_states
from .plain import State, encode

# Stand-ins for what pandas 2 pickles of pytz, which pandas 3 does not install.
_PYTZ = {
    "_p": lambda name, *_: zoneinfo.ZoneInfo(name),
    "_UTC": lambda: datetime.UTC,
    "FixedOffset": lambda n: datetime.timezone(datetime.timedelta(minutes=n)),
}


def _string_dtype(*arguments: Any) -> Any:
    try:
        return pd.StringDtype(*arguments)
    except TypeError:  # pandas 3 also gives the missing value.
        return pd.StringDtype(arguments[0])


def _find(find: Callable[[str, str], Any], module: str, name: str) -> Any:
    if (module, name) == ("pandas", "StringDtype"):
        return _string_dtype
    try:
        return find(module, name)
    except ImportError:
        if module == "pytz" and name in _PYTZ:
            return _PYTZ[name]
        raise


class Unpickler(pickle.Unpickler):
    """Opens a file of either format, whichever pandas wrote its labels."""

    def find_class(self, module: str, name: str) -> Any:
        return _find(super().find_class, module, name)


class ConstantUnpickler(pickle._Unpickler):
    """For borrowed series and frames. Only Python's unpickler can alter a state."""

    stack: list[Any]
    dispatch = pickle._Unpickler.dispatch.copy()

    def find_class(self, module: str, name: str) -> Any:
        return _find(super().find_class, module, name)

    def _build(self) -> None:
        target, state = self.stack[-2:]
        match state:
            # pandas 3 leaves out an empty dict of attributes, which pandas 2 expects.
            case (_, np.ndarray()) if isinstance(target, ExtensionArray):
                self.stack[-1] = (*state, {})
        pickle._Unpickler.dispatch[pickle.BUILD[0]](self)  # type: ignore[arg-type]

    dispatch[pickle.BUILD[0]] = _build  # type: ignore[assignment]


def _expression(state: State) -> State:
    return state | {"states": migrate_states(state["code"], state["states"])}


def _borrowed(entry: State) -> State:
    if "value" in entry:
        return {"value": encode(entry["value"])}
    # A pickle is opened only when it is needed, and marked until then.
    return entry | {"format": 1} if "pickle" in entry else entry


def to_format_2(state: State) -> State:
    """Labels and columns need no change: format 2 only adds ways to write them."""
    state = state | {"version": 2}
    if design := state.get("design"):
        parts = {
            part: {name: _expression(e) for name, e in design[part].items()}
            for part in ("outcome", "factors")
        }
        scope = {name: _borrowed(entry) for name, entry in design["scope"].items()}
        state["design"] = encode(design | parts | {"scope": None}) | {"scope": scope}
    return state
