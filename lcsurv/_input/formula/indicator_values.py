"""The indicators as covariates, for models and tests that take them as such."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..frames.columns import DataTable
from .design import Design
from .indicators import IndicatorTerm

# A marker is skewed if it has this many values, and a skewness beyond 1.
_LEAST_VALUES = 6
# The scales to try for its logarithm, in mean distances from its short end.
_SCALES = 10.0 ** np.linspace(-2, 1, 13)


def is_numeric(term: IndicatorTerm) -> bool:
    numbers = all(isinstance(level, Real) for level in term.levels or [])
    return numbers and term.kind != "nominal"


def indicator_values(term: IndicatorTerm, design: Design, table: DataTable) -> Array:
    """Ordered numbers as they are, and any others by their category. NaN is unknown."""
    x = replace(term, cuts=None, rowwise=True).codes(table, design.scope)
    if term.levels and is_numeric(term):
        known = ~np.isnan(x)
        x[known] = np.array(term.levels)[x[known].astype(int)]
    return x


def as_columns(term: IndicatorTerm, x: Array) -> dict[str, Array]:
    """Its `indicator_values`, or dummies if it is nominal."""
    if term.kind != "nominal":
        return {term.name: x}
    return {
        f"{term.name}[{name}]": np.where(np.isnan(x), np.nan, x == k)
        for k, name in enumerate(term.categories[1:], start=1)
    }


def indicator_columns(design: Design, table: DataTable) -> dict[str, Array]:
    columns: dict[str, Array] = {}
    for term in design.indicators:
        columns |= as_columns(term, indicator_values(term, design, table))
    return columns


def mean_filled(x: Array, weight: Array) -> Array:
    """The values with gaps at the weighted mean, which ignores weights of zero."""
    known = ~np.isnan(x)
    total = weight[known].sum()
    return np.where(known, x, weight[known] @ x[known] / total if total else 0.0)


class LogCurve(NamedTuple):
    """log(1 + distance / scale), where the distance from `origin` is to one `side`."""

    origin: float
    side: int
    scale: float

    def __call__(self, x: Array) -> Array:
        return np.asarray(
            np.log1p(np.maximum(self.side * (x - self.origin), 0) / self.scale)
        )

    def code(self, name: str) -> str:
        name = name if name.isidentifier() else f"({name})"
        distance = f"{self.origin:.12g} - {name}"
        if self.side > 0:
            sign = "-" if self.origin > 0 else "+"
            distance = f"{name} {sign} {abs(self.origin):.12g}" if self.origin else name
        return f"np.log1p(np.maximum({distance}, 0) / {self.scale:.12g})"


def _skewness(x: Array, weight: Array) -> float:
    x = x - np.average(x, weights=weight)
    second, third = (np.average(x**k, weights=weight) for k in (2, 3))
    return float(third / second**1.5)


def log_curve(x: Array, weight: Array) -> LogCurve | None:
    """The logarithm that best removes a marker's skew. None if it is not skewed.

    Classes see a marker's ranks, so a Cox model needs more than its raw values.
    """
    used = ~np.isnan(x) & (weight > 0)
    x, weight = x[used], weight[used]
    if len(np.unique(x)) < _LEAST_VALUES or abs(skewness := _skewness(x, weight)) < 1:
        return None
    side = 1 if skewness > 0 else -1
    end = (side * x).min()
    spread = np.average(side * x - end, weights=weight)
    unit = 10.0 ** (np.floor(np.log10(spread)) - 1)
    origin = float(f"{side * np.floor(end / unit + 1e-6) * unit:.12g}") + 0.0
    curves = [LogCurve(origin, side, float(f"{spread * k:.2g}")) for k in _SCALES]
    return min(curves, key=lambda curve: abs(_skewness(curve(x), weight)))
