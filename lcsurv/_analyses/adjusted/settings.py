"""The values that a column of the data can be set to, and the usual ones."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._fit.record import Record
from ..._input.formula.design import PARTS, Design
from ..._input.formula.factors import Factor
from ..._input.frames import errors
from ..._input.frames.columns import plain
from ..._input.frames.precision import as_typed

# A number with no more values than this is shown at each.
_FEW = 5


def columns_in(design: Design, factors: Iterable[Factor]) -> list[str]:
    return design.variables_of(factor.expression for factor in factors)


def model_columns(design: Design) -> list[str]:
    """The data's columns that membership, the hazard, strata or an offset read."""
    return columns_in(design, design.factors_of(PARTS) + design.specials.factors)


def check_column(design: Design, column: Any) -> None:
    known = model_columns(design)
    if isinstance(column, str) and column in known:
        return
    indicators = design.variables_of(term.expression for term in design.indicators)
    if isinstance(column, str) and column in indicators:
        raise ValueError(
            f"{column!r} is an indicator. The class or trait causes it, so it has no "
            "effect of its own. See indicator_table()."
        )
    shown = repr(column) if np.isscalar(column) else f"a {type(column).__name__}"
    raise ValueError(
        f"column must name a column of the data that the model's terms read, not "
        f"{shown}. They read: {errors.listing(known, 30) or 'none'}."
    )


def _factor_levels(design: Design, column: str) -> list[Any] | None:
    """The levels of a column that is itself a factor, the reference first."""
    for factor in [*design.factors.values(), *design.specials.strata]:
        itself = factor.expression.bare or factor.expression.syntax.factor
        if factor.levels and itself and columns_in(design, [factor]) == [column]:
            blocks = (block for part in design.blocks.values() for block in part)
            codings = [
                b.contrasts[factor.name] for b in blocks if factor.name in b.contrasts
            ]
            coded = codings[0].any(axis=1) if codings else np.ones(len(factor.levels))
            return [
                as_typed(factor.levels[k]) for k in np.argsort(coded, kind="stable")
            ]
    return None


class Setting:
    """What a fit knows of one column. Without its data, only a factor's levels.

    `levels` is None unless the column can take no other values. `data` stand in for
    the fit's, if those were removed.
    """

    def __init__(self, record: Record, column: str, data: pd.DataFrame | None = None):
        self.column = column
        self.levels = _factor_levels(record.design, column)
        self._seen: Array | None = None
        if record.spec.has_rows:
            values = record.cohort.table.variables[column]
            self._weight = record.cohort.sample.weight
            self._copies = record.cohort.sample.copies
        elif data is not None and column in data and data[column].notna().any():
            values = plain(data[column]).dropna()
            self._weight = self._copies = np.ones(len(values))
        else:
            return
        if np.ndim(values) != 1:
            raise ValueError(f"{column!r} is a matrix, and cannot be set to one value.")
        values = as_typed(values)
        self._seen = values.to_numpy()
        if self.levels is None and (
            values.dtype.kind not in "iuf" or values.nunique() < 3
        ):
            self.levels = values.astype("category").unique().sort_values().tolist()

    def percentiles(self, shares: Sequence[float]) -> list[Any]:
        """The column's percentiles, rounded where they would reveal one subject."""
        if self._seen is None:
            raise ValueError(
                f"The usual values of {self.column!r} come from the subjects' data, "
                "which were removed from the fit. Say which values you want, or save "
                "with remove_data=False."
            )
        seen = self._seen
        found = np.quantile(
            seen,
            [*shares, 0.25, 0.5, 0.75],
            weights=self._weight,
            method="inverted_cdf",
        )
        gaps = np.diff(np.unique(found))
        if seen.dtype.kind == "f" and len(gaps):
            rounded = found.round(1 - math.floor(math.log10(gaps.min())))
            shared = [self._copies[seen == value].sum() > 1 for value in found]
            found = np.where(shared, found, rounded)
        return np.unique(found[: len(shares)].clip(seen.min(), seen.max())).tolist()

    @property
    def discrete(self) -> bool:
        few = self._seen is not None and len(pd.unique(self._seen)) <= _FEW
        return self.levels is not None or few

    def usual(self) -> Any:
        """The reference level, or the median."""
        return self.levels[0] if self.levels else self.percentiles([0.5])[0]

    def typical(self) -> Any:
        """The commonest level, or the median."""
        if not self.levels or self._seen is None:
            return self.usual()
        return max(self.levels, key=lambda x: self._weight[self._seen == x].sum())

    def spread(self, shares: Sequence[float]) -> list[Any]:
        """Values to show: every level of a factor, or else these percentiles."""
        if self.levels:
            return self.levels
        found = self.percentiles(shares)
        assert self._seen is not None
        distinct = np.unique(self._seen)
        if self.discrete:
            return distinct.tolist()
        if len(found) == 1:  # Most subjects share one value.
            others = distinct[distinct != found[0]]
            return sorted([found[0], others[len(others) // 2].item()])
        return found

    def read(self, name: str, given: Any) -> list[Any]:
        """Check the value or values that were passed as the argument `name`."""
        values = list(given) if np.ndim(given) == 1 else [given]
        if not values or any(np.ndim(x) or isinstance(x, dict | set) for x in values):
            raise ValueError(
                f"{name} must be a value of {self.column!r}, or a list of them."
            )
        values = [self._checked(name, value) for value in values]
        if len(set(values)) < len(values):
            raise ValueError(f"{name} repeats a value: {errors.listing(values, 12)}.")
        return values

    def _checked(self, name: str, value: Any) -> Any:
        value = as_typed(value.item() if isinstance(value, np.generic) else value)
        if pd.isna(value):
            raise ValueError(
                f"{name} has a missing value for {self.column!r}. Leave it out."
            )
        if self.levels is not None:
            if value not in self.levels:
                raise ValueError(
                    f"{name} has {value!r}, which the model has not seen in "
                    f"{self.column!r}. Use one of {errors.listing(self.levels, 12)}."
                )
            return self.levels[self.levels.index(value)]
        number = isinstance(value, numbers.Real) and math.isfinite(value)
        if self._seen is not None and not number:
            raise ValueError(
                f"{self.column!r} holds numbers, so {name} must be finite numbers, not "
                f"{value!r}."
            )
        return value

    def extrapolation(self, values: Iterable[Any]) -> list[str]:
        """A caution, if any value is beyond the data."""
        if self.levels is not None or self._seen is None:
            return []
        beyond = [x for x in values if not self._seen.min() <= x <= self._seen.max()]
        if not beyond:
            return []
        return [
            f"No subject has {self.column!r} as far out as {errors.listing(beyond)}, "
            "so the result there is an extrapolation."
        ]
