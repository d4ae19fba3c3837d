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

from .._input.formula.transforms import migrate_states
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
    """An unpickler for borrowed frames, in Python so that it can alter states."""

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


def _timeline(times: Any, n_jumps: int) -> State:
    """Format 1's timeline. A time beyond the jumps is an infinite step."""
    return {
        "times": np.r_[0, times[:n_jumps]],
        "first_level": np.array([0, n_jumps + 1]),
        "first_jump": np.r_[: n_jumps + 1, n_jumps].astype(np.intc),
        "cause": np.zeros(n_jumps, dtype=np.intc),
        "ends": np.r_[times, np.inf][n_jumps : n_jumps + 1],
        "final_events": np.ones((1, 1)),
    }


def _search(fit: State, starts: State) -> State:
    """Format 1's search, which kept other maxima's likelihoods but no estimates."""
    reached = int(starts["reached_optimum"].sum())
    maximum = {
        "theta": fit["theta"],
        "log_jumps": np.log(np.maximum(fit["jumps"], 1e-300)),
        "llf": fit["llf"],
        "value": float(starts["penalized_llf"][starts["selected"]][0]),
        "status": fit["status"],
        "reached": reached,
        "shares": fit["sizes"] / fit["sizes"].sum(),
        "agreement": 1.0,
        "overlap": 1.0,
    }
    settled = len(fit["sizes"]) == 1 or reached > max(9, 0.9 * len(starts["llf"]))
    search = {"starts": starts, "settled": settled}
    return {"search": search, "maxima": [maximum], "doubtful": []}


def _fit(state: State) -> State:
    """Format 1's fit. Levels gain an axis of channels, and slopes a level 0."""
    fit = dict(state["fit"])
    noise = state["noise"]
    times, starts, _ = (fit.pop(key) for key in ("times", "starts", "grouped"))
    fit["classification_entropy"] = fit.pop("fuzziness")
    fit["modal_log_loss"] = fit.pop("doubt")
    fit["slopes"] = np.pad(fit["slopes"], ((1, 0), (0, 0)))[:, None]
    names = {"early": "earlier", "late": "later", "variance": "variance"}
    error = {new: noise[old][:, None, None] for old, new in names.items()}
    if noise["with_theta"] is not None:
        error["with_theta"] = noise["with_theta"][:, None]
    timeline = _timeline(times, len(fit["jumps"]))
    parts = {"fit": fit, "timeline": timeline, "baseline_error": error}
    return parts | _search(fit, starts)


def _cohort(cohort: State) -> State:
    sample = {key: cohort["sample"][key] for key in ("weight", "sampling")}
    covariates = {"values": cohort["sample"]["covariates"]}
    return cohort | {"sample": sample, "covariates": covariates}


def to_format_2(state: State) -> State:
    """Migrate a state from format 1. Its labels and columns need no change."""
    fitted = "fit" in state
    grouped = state["fit"]["grouped"] if fitted else state["facts"]["ties"] == "grouped"
    state = state | {"version": 2, "study": {"grouped": grouped}, "time_basis": None}
    if fitted:
        state |= _fit(state)
    if state.get("cohort"):
        state["cohort"] = _cohort(state["cohort"])
    if "query" in state:
        state["covariates"] = {"values": state["covariates"]}
    if design := state.get("design"):
        parts = {
            part: {name: _expression(e) for name, e in design[part].items()}
            for part in ("outcome", "factors")
        }
        scope = {name: _borrowed(entry) for name, entry in design["scope"].items()}
        state["design"] = encode(design | parts | {"scope": None}) | {"scope": scope}
    return state
