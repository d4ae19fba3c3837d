"""What center(), standardize() and the splines learn, in plain words.

A state is saved with a fit, so it holds means, knots, bounds and constraints, which
go back to patsy through its public arguments. A transform of the user's own keeps
its attributes.
"""

from __future__ import annotations

import ast
import math
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..limits import check_columns, check_size

State = dict[str, Any]

_NAMES = ("center", "standardize", "bs", "cr", "cc", "te")
_KINDS = {getattr(patsy, name).__patsy_stateful_transform__: name for name in _NAMES}
_ARGUMENTS = {
    "center": "x",
    "standardize": "x center rescale ddof",
    "bs": "x df knots degree include_intercept lower_bound upper_bound",
    "cr": "x df knots lower_bound upper_bound constraints",
    "cc": "x df knots lower_bound upper_bound constraints",
}


def _by_name(name: str, args: tuple[Any, ...], kwargs: State) -> State:
    known = _ARGUMENTS[name].split()
    given = dict(zip(known, args)) | kwargs
    if len(given) < len(args) + len(kwargs) or not {"x"} <= set(given) <= set(known):
        raise TypeError(f"{name}() takes the arguments {', '.join(known)}")
    return given


def _bounded(knots: Any, repeats: int) -> State:
    return {"knots": knots[repeats:-repeats], "bounds": knots[[0, -1]]}


def _in_plain_words(attributes: State) -> State:
    """Translate the attributes of one of patsy's transforms."""
    match attributes:
        case {"_sum": total, "_count": count}:
            return {"transform": "center", "mean": total / count}
        case {"current_n": count, "current_mean": mean, "current_M2": squares}:
            moments = {"mean": mean, "variance": squares / count, "count": count}
            return {"transform": "standardize", **moments}
        case {"_degree": degree, "_all_knots": knots}:
            return {"transform": "bs", "degree": degree, **_bounded(knots, degree + 1)}
        case {"_cyclic": cyclic, "_all_knots": knots, "_constraints": constraints}:
            name = "cc" if cyclic else "cr"
            return {"transform": name, "constraints": constraints, **_bounded(knots, 1)}
        case {"_constraints": constraints}:
            return {"transform": "te", "constraints": constraints}
    return {"transform": "custom", "attributes": attributes}


def migrate_states(code: str, states: dict[int, State]) -> dict[int, State]:
    """Format 1's states in today's form."""
    names = {n.id for n in ast.walk(ast.parse(code)) if isinstance(n, ast.Name)}
    if names.isdisjoint([*_NAMES, "scale"]):
        return {k: {"transform": "custom", "attributes": v} for k, v in states.items()}
    return {slot: _in_plain_words(state) for slot, state in states.items()}


def _check_width(name: str, args: tuple[Any, ...], kwargs: State) -> None:
    """Refuse a basis that is too wide before patsy builds it."""
    if name == "te":
        x = args[0]
        width = math.prod(math.prod(np.shape(a)[1:]) for a in args)
        width -= kwargs.get("constraints") is not None
    else:
        given = _by_name(name, args, kwargs)
        x = given["x"]
        width = given.get("df")
        if width is None:
            width = np.size(given.get("knots", [])) + given.get("degree", 0)
    check_columns(width, f"{name}()")
    check_size(np.size(x) if np.ndim(x) < 2 else len(x), width)


def learn(kind: type, args: tuple[Any, ...], kwargs: State) -> State:
    name = _KINDS.get(kind)
    if name in ("center", "standardize"):
        # patsy's standardize() loops over the rows in Python.
        x = np.asarray(_by_name(name, args, kwargs)["x"], dtype=float)
        x = x.reshape(len(x), -1)
        state = {"transform": name, "mean": x.mean(axis=0)}
        spread = {"variance": x.var(axis=0), "count": len(x)}
        return state if name == "center" else state | spread
    if name:
        _check_width(name, args, kwargs)
    transform = kind()
    transform.memorize_chunk(*args, **kwargs)
    transform.memorize_finish()
    # Long doubles do not travel between platforms.
    attributes = {
        key: value.astype(float)
        if getattr(value, "dtype", None) == np.longdouble
        else value
        for key, value in vars(transform).items()
    }
    if name:
        return _in_plain_words(attributes)
    return {"transform": "custom", "attributes": attributes}


def _rescaled(state: State, given: State) -> Any:
    x = given["x"]
    x = (x if isinstance(x, pd.Series | pd.DataFrame) else np.asarray(x)).astype(float)
    if given.get("center", True):
        x = x - np.squeeze(state["mean"])
    if "variance" in state and given.get("rescale", True):
        factor = state["count"] / (state["count"] - given.get("ddof", 0))
        x = x / np.sqrt(np.squeeze(state["variance"]) * factor)
    return x


def apply(kind: type, state: State, args: tuple[Any, ...], kwargs: State) -> Any:
    if state["transform"] == "custom" and kind in _KINDS:
        state = _in_plain_words(state["attributes"])  # Imported under another name.
    name = state["transform"]
    if name == "custom":
        transform = kind()
        vars(transform).update(state["attributes"])
        return transform.transform(*args, **kwargs)
    if name == "te":
        return patsy.te(*args, constraints=state["constraints"])
    given = _by_name(name, args, kwargs)
    if name in ("center", "standardize"):
        return _rescaled(state, given)
    given["lower_bound"], given["upper_bound"] = state["bounds"]
    given |= {k: state[k] for k in ("knots", "degree", "constraints") if k in state}
    return getattr(patsy, name)(**given | {"df": None})
