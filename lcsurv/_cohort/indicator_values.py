"""The indicators as covariates, for models and tests that take them as such."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real

import numpy as np

from .._core.arrays import Array
from .._formula.design import Design
from .cohort import Cohort


def indicator_columns(design: Design, cohort: Cohort) -> dict[str, Array]:
    """Numbers as they are, ordered text by its rank, and other text as dummies.

    NaN is unknown.
    """
    columns = {}
    for term in design.indicators:
        x = replace(term, cuts=None, rowwise=True).codes(cohort.table, design.scope)
        known = ~np.isnan(x)
        if term.kind == "nominal":
            for k, name in enumerate(term.categories[1:], start=1):
                columns[f"{term.name}[{name}]"] = np.where(known, x == k, np.nan)
            continue
        if term.levels and all(isinstance(level, Real) for level in term.levels):
            x[known] = np.array(term.levels)[x[known].astype(int)]
        columns[term.name] = x
    return columns


def mean_filled(x: Array, weight: Array) -> Array:
    """Gaps take the weighted mean, so rows of weight zero have no say in it."""
    known = ~np.isnan(x)
    total = weight[known].sum()
    return np.where(known, x, weight[known] @ x[known] / total if total else 0.0)
