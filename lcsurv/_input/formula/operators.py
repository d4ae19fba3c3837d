"""Python's operators in a formula, where NumPy's would mislead without a word."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..frames.precision import as_typed
from ..frames.spelling import MAX_SHOWN
from ..frames.text import clean, clean_text

# More numbers than this are a measurement, of which new data may have others.
_MAX_CODES = 3
_MAX_EVENT_CODES = 10


class ValueLookup(NamedTuple):
    """The values that were looked for in a vector, at one place in an expression."""

    site: int
    vector: Any
    named: list[Any]

    def held(self) -> list[Any]:
        found = pd.unique(self.vector)
        return found[pd.notna(found)].tolist()


def coding(comparison: ValueLookup, event: bool) -> list[Any] | None:
    """The values of a training vector, if they are few enough to be its codes."""
    vector = comparison.vector
    most = _MAX_EVENT_CODES if event else _MAX_CODES
    if vector.dtype.kind == "O":
        most = min(MAX_SHOWN, 2 + len(vector) // 4)
    held = comparison.held()
    simple = len(held) <= most and all(isinstance(x, str | Real) for x in held)
    return (
        [x.item() if isinstance(x, np.generic) else x for x in held] if simple else None
    )


def _kinds(*operands: Any) -> set[str]:
    dtypes = (getattr(x, "dtype", type(x)) for x in operands)
    return {getattr(d, "kind", {int: "i", bool: "b"}.get(d, "?")) for d in dtypes}


def _without_overflow(operation: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    """Do arithmetic in integers while they can hold the result, else in floats."""
    if not _kinds(a, b) <= {"i", "u"} or not (np.ndim(a) or np.ndim(b)):
        return operation(a, b)
    wide = operation(a * 1.0, b * 1.0)
    inverse = operation is operator.pow and np.any(b < 0)
    return wide if inverse or np.any(np.abs(wide) >= 2**62) else operation(a, b)


def _clean_vector(values: Any) -> Any:
    if isinstance(values, pd.Series):
        if values.index.dtype.kind == "O":  # A lookup table for map().
            values = values.rename(index=clean_text)
        return clean(values, keep_blank=True)
    series = pd.Series(values)
    cleaned = clean(series, keep_blank=True)
    return values if cleaned is series else cleaned.to_numpy()


@dataclass
class Operators:
    """One evaluation's operators, and what they met.

    `text` and `numbers` say whether operands are to be cleaned as columns were.
    `statistics` holds the single values that calls gave, such as a column's maximum.
    """

    text: bool = False
    numbers: bool = False
    matched: set[Any] = field(default_factory=set)
    summed_flags: bool = False
    compared_undefined: bool = False
    comparisons: list[ValueLookup] = field(default_factory=list)
    statistics: list[Any] = field(default_factory=list)

    def typed(self, value: Any) -> Any:
        """The operand without float32's added digits, as the columns are read."""
        if not self.numbers:
            return value
        if type(value) in (list, tuple):
            return type(value)(map(as_typed, value))
        if isinstance(value, np.floating):  # It has methods that a float lacks.
            return np.float64(as_typed(value))
        return as_typed(value)

    def result(self, value: Any) -> Any:
        value = self.typed(value)
        if isinstance(value, Real | str | np.generic | pd.Timestamp | pd.Timedelta):
            self.statistics.append(value)
        return value

    def _look(self, site: int, vector: Any, named: Any) -> None:
        if isinstance(vector, pd.Series | np.ndarray) and vector.ndim == 1:
            several = isinstance(named, list | tuple | set | frozenset)
            values = list(named) if several else [named]
            if values and all(isinstance(x, str | Real) and x == x for x in values):
                self.comparisons.append(ValueLookup(site, vector, values))

    def equal(self, site: int, a: Any, b: Any) -> Any:
        self._look(site, a, b)
        self._look(site, b, a)
        return a == b

    def unequal(self, site: int, a: Any, b: Any) -> Any:
        self._look(site, a, b)
        self._look(site, b, a)
        return a != b

    def among(self, site: int, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        """Call x.isin, x.eq, x.ne or np.isin."""
        owner = getattr(function, "__self__", None)
        operands = (owner, *args) if isinstance(owner, pd.Series) else args
        if len(operands) == 2:
            vector, named = operands
            listed = isinstance(named, np.ndarray) and named.shape != np.shape(vector)
            self._look(site, vector, named.tolist() if listed else named)
        return function(*args, **kwargs)

    def add(self, a: Any, b: Any) -> Any:
        self.summed_flags |= _kinds(a, b) == {"b"} and bool(np.ndim(a) or np.ndim(b))
        return a + b

    def multiply(self, a: Any, b: Any) -> Any:
        return _without_overflow(operator.mul, a, b)

    def power(self, a: Any, b: Any) -> Any:
        return _without_overflow(operator.pow, a, b)

    def xor(self, a: Any, b: Any) -> Any:
        if _kinds(a, b) != {"b"}:
            raise ValueError("^ is no power. Write I(x ** 2)")
        return a ^ b

    def compare(self, value: Any) -> Any:
        if _kinds(value) == {"f"} and np.ndim(value):
            self.compared_undefined |= bool(np.isnan(np.asarray(value, float)).any())
        return self.match(as_typed(value) if self.numbers else value)

    def match(self, value: Any) -> Any:
        """A value to look for in a column, spelt as the column's now are."""
        if isinstance(value, str | bytes | Real):
            value = clean_text(value) if self.text else value
            self.matched.add(value)
        elif type(value) in (list, tuple, set, frozenset):
            return type(value)(map(self.match, value))
        elif type(value) is dict:
            return {self.match(key): item for key, item in value.items()}
        elif self.text and hasattr(value, "dtype") and np.ndim(value) == 1:
            return _clean_vector(value)
        return value
