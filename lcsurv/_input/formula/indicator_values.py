"""The indicators as covariates, for models and tests that take them as such."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real

import numpy as np

from ..._core.arrays import Array
from ..frames.columns import DataTable
from .design import Design
from .indicators import IndicatorTerm


def indicator_values(term: IndicatorTerm, design: Design, table: DataTable) -> Array:
    """Ordered numbers as they are, and any others by their category. NaN is unknown."""
    x = replace(term, cuts=None, rowwise=True).codes(table, design.scope)
    numbers = term.levels and all(isinstance(level, Real) for level in term.levels)
    if numbers and term.kind != "nominal":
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
