"""by_period(): effects that change with time."""

from __future__ import annotations

import ast
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ..frames.errors import listing

MAX_PERIODS = 20


@dataclass
class ByPeriod:
    """What by_period() returns."""

    data: Any
    cuts: list[float]
    values: list[float] | None


def _finite(name: str, given: Any) -> list[float]:
    values = np.atleast_1d(np.asarray(given))
    if (
        values.ndim != 1
        or values.dtype.kind not in "iuf"
        or not np.isfinite(values).all()
    ):
        raise ValueError(f"its {name} must be a list of finite numbers, not {given!r}")
    return values.astype(float).tolist()


def by_period(x: Any, cuts: Any, values: Any = None) -> ByPeriod:
    if isinstance(x, ByPeriod):
        raise ValueError("one by_period() cannot hold another")
    times = _finite("cuts", cuts)
    if not 0 < len(times) < MAX_PERIODS:
        raise ValueError(f"it needs from 1 to {MAX_PERIODS - 1} cuts, as in [1, 3]")
    if (np.diff([0, *times]) <= 0).any():
        raise ValueError(
            f"its cuts {listing(times, MAX_PERIODS)} leave a period empty or out of "
            "order. They must be above 0, and ascend"
        )
    if values is not None:
        values = _finite("values", values)
        if len(values) != len(times) + 1 or not np.ptp(values):
            raise ValueError(
                f"its cuts make {len(times) + 1} periods, so it needs as many values, "
                "and not all the same"
            )
    return ByPeriod(x, times, values)


def is_of_sum(code: str) -> bool:
    """Whether the code is by_period(a + b, ...), which looks like two terms."""
    match ast.parse(code, mode="eval").body:
        case ast.Call(_, [ast.BinOp(_, ast.Add()), *_]):
            return True
    return False


def period_names(cuts: Sequence[float]) -> list[str]:
    """The periods' names, as in "0 to 1.5", "1.5 to 3" and "after 3"."""
    ends = [np.format_float_positional(cut, trim="-") for cut in (0.0, *cuts)]
    return [f"{a} to {b}" for a, b in pairwise(ends)] + [f"after {ends[-1]}"]


def over(
    cuts: Sequence[float], pattern: Sequence[float], finer: Sequence[float]
) -> tuple[float, ...]:
    """A pattern between `cuts`, in the periods of `finer` ones."""
    return tuple(float(pattern[k]) for k in np.searchsorted(cuts, [*finer, np.inf]))
