"""A factor of a formula: numbers, or categories with fixed levels."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._core.arrays import Array
from ..frames.columns import (
    DataTable,
    contents,
    is_plain_number,
    is_text,
    plain,
    refuse_numbers_as_text,
)
from ..frames.errors import listing, rows_named, unseen_category
from ..frames.levels import level_from_state, level_to_state
from ..frames.precision import as_typed
from ..frames.text import unmasked
from ..limits import MAX_COLUMNS
from .contrasts import for_levels
from .expression import Coded, Expression
from .periods import ByPeriod
from .rowwise import is_rowwise
from .syntax import RANDOM_EFFECT

# More levels than this need an explicit C().
_MAX_IMPLICIT_LEVELS = 50


def per_row(name: str, value: Any, table: DataTable) -> pd.Series | Array:
    """A plain Series, or a matrix with a row for each subject."""
    if np.ndim(value) not in (1, 2) or len(value) != len(table):
        raise ValueError(
            f"{name} must give one value for each of the {len(table)} rows, but has "
            f"shape {np.shape(value)}. Make it a column of the data."
        )
    if np.ndim(value) == 2:
        return np.asarray(unmasked(value))
    return value if is_plain_number(value) else plain(value)


def numbers(name: str, values: pd.Series | Array, table: DataTable) -> Array:
    """Finite floats, or an error that names the rows at fault."""
    if values.dtype.kind in "mM":
        days = f"({name} - start)" if values.dtype.kind == "M" else name
        raise ValueError(
            f"{name!r} holds dates or durations. Convert it to a number in a unit "
            f"of your choice, for example {days} / pd.Timedelta(days=1)."
        )
    if isinstance(values, pd.Series) and values.dtype.kind == "O":
        values = plain(values.astype(object))
        if is_text(values) and values.notna().all():
            refuse_numbers_as_text(name, values, table)
    if values.dtype.kind not in "biuf":
        cells = pd.Series(np.ravel(values), dtype=object)
        stray = cells[pd.to_numeric(cells.astype(str), errors="coerce").isna()]
        shown = (stray if len(stray) else cells).drop_duplicates()[:3]
        raise ValueError(
            f"{name!r} must be numeric, but holds {listing(shown)}. "
            "Convert it to numbers; dates need a unit, as in (end - start).dt.days."
        )
    out = np.asarray(getattr(values, "values", values), dtype=float)
    if not np.isfinite(out).all():
        bad = ~np.isfinite(out).reshape(len(out), -1).all(axis=1)
        raise ValueError(
            f"{name!r} is infinite or undefined in {rows_named(table.index, bad)}. "
            "Correct or remove those rows, or use a transform that is defined there."
        )
    return out


def refuse_random_effect(expression: Expression, table: DataTable, scope: Any) -> None:
    """Refuse a term a | b, R's random effect, unless it gives true and false."""
    if not expression.syntax.outer_or:
        return
    with suppress(ValueError):
        values = pd.Series(np.ravel(expression.evaluate(table, scope))).dropna()
        if values.isin([0, 1]).all() and values.nunique() > 1:
            return
    raise ValueError(f"{expression.code} {RANDOM_EFFECT}")


def _levels(
    name: str, coded: Coded | None, series: pd.Series, table: DataTable
) -> tuple[list[Any], list[Any]]:
    """All levels in patsy's order, and those that occur."""
    if not coded and is_text(series):
        advice = f" Write C({name}) if these are categories."
        refuse_numbers_as_text(name, series, table, advice)
    seen = series.dropna().unique()
    most = MAX_COLUMNS if coded else min(_MAX_IMPLICIT_LEVELS, 5 + len(table) // 2)
    present = list(seen.tolist())
    if len(seen) > most:
        advice = "merge levels" if coded else f"write C({name}) if it is a factor"
        raise ValueError(
            f"{name!r} has {len(seen)} different values, such as {present[0]!r} in row "
            f"{listing(table.index[:1])}, like an identifier. Remove it, or {advice}."
        )
    if coded and coded.levels is not None:
        declared = list(dict.fromkeys(coded.levels))
    elif isinstance(series.dtype, pd.CategoricalDtype):
        declared = series.dtype.categories.tolist()
    else:
        declared = sorted(present, key=patsy.util.SortAnythingKey)
    return declared, [level for level in declared if level in present]


@dataclass
class Factor:
    """A factor of a formula. `levels` is None if it is numeric.

    `rowwise` is False when a row's value depends on the other rows, as in
    ``x - x.mean()``: new data would then be coded differently.
    """

    name: str
    expression: Expression
    levels: list[Any] | None = None
    rowwise: bool = True
    # What by_period() said of it, while the design learns.
    periods: ByPeriod | None = None

    def to_state(self) -> dict[str, Any]:
        levels = self.levels and [level_to_state(level) for level in self.levels]
        return {"levels": levels, "rowwise": self.rowwise, **self.expression.to_state()}

    @classmethod
    def from_state(cls, name: str, state: Mapping[str, Any]) -> Factor:
        levels = state["levels"] and [level_from_state(x) for x in state["levels"]]
        return cls(name, Expression.from_state(state), levels, state["rowwise"])

    def evaluate(
        self, table: DataTable, scope: Mapping[str, Any]
    ) -> tuple[pd.Series | Array, Coded | None]:
        """A value for each row, and what C() said of them, if it was called."""
        value = self.expression.evaluate(table, scope)
        if isinstance(value, ByPeriod):
            self.periods = replace(value, data=None)
            value = value.data
        coded = value if isinstance(value, Coded) else None
        data = per_row(self.expression.label, coded.data if coded else value, table)
        return data, coded

    def learn(self, table: DataTable, scope: Mapping[str, Any]) -> tuple[Array, Any]:
        """The training values, and a one-row stand-in for patsy to code."""
        label = self.expression.label
        refuse_random_effect(self.expression, table, scope)
        data, coded = self.evaluate(table, scope)
        if isinstance(data, pd.Series) and (coded or data.dtype.kind in "bO"):
            declared, self.levels = _levels(label, coded, data, table)
        values = self.convert(data, table)
        self.check_rowwise(values, table, scope)
        if self.levels is None:
            return values, np.zeros((1, len(values)))
        if len(self.levels) < 2:
            held = (
                "" if self.expression.bare else contents(self.expression.values, table)
            )
            raise ValueError(
                f"{label!r} is constant: it is {self.levels[0]!r} in every row used."
                f"{held} Remove it from the formula."
            )
        contrast = None
        if coded:
            listed = coded.levels is not None
            contrast, note = for_levels(
                self.name, coded.contrast, declared, self.levels, listed
            )
            if note and table.notes is not None:
                table.notes.append(note)
        return values, patsy.builtins.C(self.levels[:1], contrast, self.levels)

    def check_rowwise(
        self, values: Array, table: DataTable, scope: Mapping[str, Any]
    ) -> None:
        self.rowwise = is_rowwise(
            self.expression, lambda few: self.values(few, scope), values, table
        )

    def refuse_if_pooled(self) -> None:
        if not self.rowwise:
            raise ValueError(
                f"{self.name} depends on all rows of the training data, so it cannot "
                "be computed for new data. Use center() or standardize(), or make it "
                "a column, and fit again."
            )

    @cached_property
    def _position(self) -> dict[Any, int]:
        return {level: i for i, level in enumerate(self.levels or [])}

    def values(self, table: DataTable, scope: Mapping[str, Any]) -> Array:
        """Level codes, or numbers of shape (columns, rows)."""
        self.refuse_if_pooled()
        return self.training_values(table, scope)

    def training_values(self, table: DataTable, scope: Mapping[str, Any]) -> Array:
        """As `values`, for the very rows that it learnt from."""
        return self.convert(self.evaluate(table, scope)[0], table)

    def convert(self, data: pd.Series | Array, table: DataTable) -> Array:
        label = self.expression.label
        if self.levels is None:
            return numbers(label, data, table).reshape(len(table), -1).T
        codes, seen = pd.factorize(data)
        if (codes < 0).any():
            raise ValueError(
                f"{label!r} is undefined in {rows_named(table.index, codes < 0)}. "
                "Give those rows a category, or remove them."
            )
        position = self._position
        cells = seen.tolist()
        found = [position.get(x, -1) for x in cells]
        if -1 in found:  # One side may be float32.
            position = {as_typed(level): i for level, i in position.items()} | position
            found = [position.get(x, position.get(as_typed(x), -1)) for x in cells]
        codes = np.array(found)[codes]
        if (codes < 0).any():
            raise unseen_category(label, data, codes < 0, table.index, self.levels)
        return codes
