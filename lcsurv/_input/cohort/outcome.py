"""Read and check Surv(time, event) and Surv(entry, time, event)."""

from __future__ import annotations

import ast
import zlib
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import TIME_TOLERANCE, Array
from ..._core.data.sample import Outcome
from ..formula.causes import Causes
from ..formula.expression import Expression
from ..formula.factors import numbers, per_row
from ..formula.rowwise import is_rowwise
from ..formula.syntax import parse
from ..frames.columns import DataTable, is_text, plain, refuse_numbers_as_text
from ..frames.errors import listing, rows_named
from ..frames.precision import as_times
from ..frames.text import unmasked

SURV_ADVICE = (
    "The formula must start with Surv(time, event) or Surv(entry, time, event), as in "
    '"Surv(t, d) ~ age + sex".'
)


@lru_cache(maxsize=256)
def _surv_codes(code: str) -> dict[str, str]:
    call = parse(code)
    if not isinstance(call, ast.Call) or getattr(call.func, "id", None) != "Surv":
        raise ValueError(SURV_ADVICE)
    count = len(call.args) + len(call.keywords)
    roles = ["time", "event"] if count == 2 else ["entry", "time", "event"]
    nodes = dict(zip(roles, call.args)) | {str(k.arg): k.value for k in call.keywords}
    if count != len(roles) or set(nodes) != set(roles):
        raise ValueError(SURV_ADVICE)
    match nodes["event"]:
        # R's habit is factor(status). Here causes= says what the values mean.
        case ast.Call(func=ast.Name(id="C"), args=[column], keywords=[]):
            nodes["event"] = column
        case ast.Call(func=ast.Name(id="C")):
            raise ValueError(
                "The event takes no levels or contrast. Write the column itself, and "
                "list the values that are events in causes=[...]."
            )
    return {role: ast.unparse(nodes[role]) for role in roles}


def surv_arguments(code: str) -> dict[str, Expression]:
    return {role: Expression(text) for role, text in _surv_codes(code).items()}


def outcome_fields(values: Any) -> dict[str, pd.Series] | None:
    """The time and the event of a structured array, as scikit-survival makes them."""
    names = getattr(getattr(values, "dtype", None), "names", None)
    if not names:
        return None
    flags = [name for name in names if values.dtype[name].kind == "b"]
    if len(names) != 2 or len(flags) != 1 or values.ndim != 1:
        raise ValueError(
            "A structured outcome must have two fields, a true-or-false event and a "
            f"time, but this has {values.dtype}. Build it with sksurv.util.Surv."
        )
    roles = {"event" if name in flags else "time": name for name in names}
    return {
        k: pd.Series(unmasked(values[x]), name=x, copy=True) for k, x in roles.items()
    }


def _events(expression: Expression, values: pd.Series, table: DataTable) -> Array:
    if values.dtype.kind == "O":
        values = plain(values.astype(object))
    array = values.to_numpy()
    if array.dtype.kind in "biuf" and ((array == 0) | (array == 1)).all():
        return array == 1
    if is_text(values):
        refuse_numbers_as_text(expression.label, values, table)
    if array.dtype.kind == "f":
        numbers(expression.label, values, table)
    seen = sorted(values.unique().tolist(), key=str)
    if len(seen) > 10:
        raise ValueError(
            f"The event {expression.label!r} has {len(seen)} different values, such as "
            f"{listing(seen[:3])}. Are the arguments in order? {SURV_ADVICE}"
        )
    code = expression.code
    if "~" in code and set(seen) <= {-1, -2}:
        advice = "~ negates only true and false: for 1 and 0, write x == 0 for ~x."
    else:
        code = code if expression.bare else f"({code})"
        choices = " or ".join(f"{code} == {value!r}" for value in seen)
        advice = f"In Surv(), say which value is the event: {choices}."
        if len(seen) > 2:
            advice += " For competing risks, list the events' values in causes=[...]."
    raise ValueError(
        f"The event {expression.label!r} must be true or false, or 1 or 0, but holds "
        f"{listing(seen, 10)}. {advice}"
    )


def _times(name: str, values: pd.Series, table: DataTable) -> Array:
    if values.dtype == bool:
        raise ValueError(f"The time {name!r} is true or false. {SURV_ADVICE}")
    times = numbers(name, values, table)
    if (times < 0).any():
        raise ValueError(
            f"The time {name!r} is negative in {rows_named(table.index, times < 0)}. "
            "Correct or remove those rows, or choose an earlier origin."
        )
    return times


def _rows_among(times: Array, few: Array) -> Array:
    """The rows whose value is among the given ones, screened by their last 16 bits."""
    possible = np.zeros(2**16, dtype=bool)
    possible[few.view(np.uint64).astype(np.uint16)] = True
    rows = np.flatnonzero(possible[times.view(np.uint64).astype(np.uint16)])
    return rows[pd.Series(times[rows]).isin(few).to_numpy()]


def tie_rounding(times: Array) -> Array:
    """Give times that differ only by rounding the smallest of their values."""
    ordered = np.sort(times)
    out = times + 0.0
    steps = np.diff(ordered)
    near = np.flatnonzero((steps <= TIME_TOLERANCE * ordered[1:]) & (steps > 0))
    if len(near):
        lower = ordered[near]
        moved = ordered[near + 1]
        # A run of near times all go to the start of the run.
        first = np.where(np.r_[False, lower[1:] == moved[:-1]], 0, np.arange(len(near)))
        target = lower[np.maximum.accumulate(first)]
        rows = _rows_among(out, moved)
        out[rows] = target[np.searchsorted(moved, out[rows])]
    return out


def _mended(expression: Expression, table: DataTable) -> DataTable:
    """The table less float32's digits, before Surv(12 * years, d) can hide them."""
    names = set(expression.values) & set(table.variables)
    variables = {name: as_times(table.variables[name]) for name in names}
    return replace(table, variables=variables)


def _checksum(statistics: list[Any], values: Array) -> int:
    """A checksum of the statistics, or else the values, that an expression took."""
    if statistics:
        words = (f"{x:.12g}" if isinstance(x, Real) else str(x) for x in statistics)
        return zlib.crc32(" ".join(words).encode())
    return zlib.crc32(np.sort(values).astype("<f4").tobytes())


def _read(
    role: str,
    expression: Expression,
    table: DataTable,
    scope: Mapping[str, Any],
    causes: Causes | None,
    training: bool,
) -> Array:
    """Times, or 0 for censoring and the causes from 1."""
    name = expression.label
    statistics = list[Any]()

    def compute(rows: DataTable) -> Array:
        value, operators = expression.observe(rows, scope)
        if rows is table:
            statistics.extend(operators.statistics)
        values = per_row(name, value, rows)
        if not isinstance(values, pd.Series):
            raise ValueError(f"{name!r} must be a single column. {SURV_ADVICE}")
        if role != "event":
            return _times(name, values, rows)
        if causes:
            return causes.codes(name, values, rows)
        return _events(expression, values, rows).view(np.int8)

    if role != "event" and not (expression.verbatim or expression.bare):
        table = _mended(expression, table)
    values = compute(table)
    if training and not is_rowwise(expression, compute, values, table):
        expression.pooled = _checksum(statistics, values)
    elif expression.pooled is not None and expression.pooled != _checksum(
        statistics, values
    ):
        raise ValueError(
            f"The {role} {name!r} depends on all rows of the training data, and would "
            "mean something else in these. Write the number itself in the formula, or "
            "make it a column, and fit again."
        )
    return values


def read_outcome(
    arguments: Mapping[str, Expression],
    table: DataTable,
    scope: Mapping[str, Any],
    causes: Causes | None = None,
    training: bool = False,
) -> Outcome:
    read = {
        k: _read(k, e, table, scope, causes, training) for k, e in arguments.items()
    }
    event = read["event"] > 0
    cause = None
    if causes:
        cause = np.maximum(read["event"] - 1, 0)
        arguments["event"].matched |= {*causes.values, *(causes.censoring or ())}
    times = np.r_[read["entry"], read["time"]] if "entry" in read else read["time"]
    times = tie_rounding(times if arguments["time"].verbatim else as_times(times))
    if "entry" not in read:
        return Outcome(times, event, None, cause)
    entry, time = np.split(times, 2)
    if (entry >= time).any():
        raise ValueError(
            f"The entry {arguments['entry'].label!r} is at or after the time "
            f"{arguments['time'].label!r} in {rows_named(table.index, entry >= time)}. "
            "Those subjects are never at risk: correct or remove them."
        )
    return Outcome(time, event, entry, cause)
