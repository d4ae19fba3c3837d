"""strata() and offset(): terms of the hazard that have no coefficient."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._core.arrays import Array
from ..frames.columns import DataTable
from ..frames.errors import listing, rows_named
from .expression import Expression
from .factors import Factor
from .syntax import parse
from .terms import Term


@lru_cache(maxsize=256)
def _call(code: str) -> tuple[str, list[str]] | None:
    node = parse(code)
    name = isinstance(node, ast.Call) and getattr(node.func, "id", None)
    if not isinstance(node, ast.Call) or name not in ("strata", "offset"):
        return None
    if node.keywords or not node.args or (name == "offset" and len(node.args) > 1):
        raise ValueError(
            f"Cannot read {code}. Write strata(x), strata(x, y) or offset(x)."
        )
    return name, [ast.unparse(argument) for argument in node.args]


def _sorted_levels(data: pd.Series) -> list[Any]:
    seen = data.drop_duplicates().dropna()
    try:
        return (
            sorted(seen.tolist())
            if seen.dtype.kind == "O" and seen.dtype != "category"
            else seen.sort_values().tolist()
        )
    except TypeError:
        return sorted(seen.tolist(), key=patsy.util.SortAnythingKey)


@dataclass
class Specials:
    """The strata and offsets. `cells` has each stratum's level of every factor."""

    strata: list[Factor] = field(default_factory=list)
    offsets: list[Factor] = field(default_factory=list)
    cells: Array | None = None

    def __post_init__(self) -> None:
        for role, factors in [("stratum", self.strata), ("offset", self.offsets)]:
            for factor in factors:
                factor.expression.role = role

    @classmethod
    def taken_from(cls, terms: dict[str, list[Term]], scope: Any) -> Specials:
        """Take the specials out of the terms, unless the caller defines the name."""
        found: dict[str, dict[str, Factor]] = {"strata": {}, "offset": {}}
        for part, own in terms.items():
            for term in list(own):
                for name, codes in filter(None, map(_call, term)):
                    if name in scope and callable(scope[name]):
                        continue
                    if len(term) > 1 or part == "member":
                        raise ValueError(
                            f"In {':'.join(term)}, {name}() must stand alone in the "
                            "hazard formula. Elsewhere, write the variable itself, as "
                            "in x + x:C(s) + strata(s)."
                        )
                    found[name] |= {c: Factor(c, Expression(c)) for c in codes}
                    own.remove(term)
        return cls(list(found["strata"].values()), list(found["offset"].values()))

    def to_state(self) -> dict[str, Any]:
        return {
            "strata": {factor.name: factor.to_state() for factor in self.strata},
            "offsets": {factor.name: factor.to_state() for factor in self.offsets},
            "cells": self.cells,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Specials:
        strata, offsets = (
            [Factor.from_state(*item) for item in state[key].items()]
            for key in ("strata", "offsets")
        )
        return cls(strata, offsets, state["cells"])

    @property
    def factors(self) -> list[Factor]:
        return self.strata + self.offsets

    @property
    def n_strata(self) -> int:
        return 1 if self.cells is None else len(self.cells)

    @property
    def call(self) -> str:
        """The strata as a formula names them."""
        return f"strata({', '.join(f.expression.label for f in self.strata)})"

    def _label(self, cell: Array) -> Any:
        levels = [(factor.levels or [])[k] for factor, k in zip(self.strata, cell)]
        return levels[0] if len(levels) == 1 else tuple(levels)

    @property
    def labels(self) -> list[Any]:
        """Each stratum's value, or its tuple of values."""
        return [] if self.cells is None else list(map(self._label, self.cells))

    def learn(
        self, table: DataTable, scope: Mapping[str, Any]
    ) -> tuple[Array | None, Array | None]:
        """Fix the strata, and return each training row's stratum and offset."""
        codes = []
        for factor in self.strata:
            label = factor.expression.label
            data, _ = factor.evaluate(table, scope)
            if not isinstance(data, pd.Series):
                raise ValueError(
                    f"The strata {label!r} must be one column. Combine several into "
                    "one, or write strata(x, y) in a formula."
                )
            factor.levels = _sorted_levels(data)
            codes.append(factor.convert(data, table))
            factor.check_rowwise(codes[-1], table, scope)
        offsets = [factor.values(table, scope) for factor in self.offsets]
        for factor, values in zip(self.offsets, offsets):
            factor.check_rowwise(values, table, scope)
        for factor in self.factors:
            if factor.periods:
                raise ValueError(
                    f"{factor.name} cannot be a stratum or an offset: by_period() "
                    "makes coefficients, so write it as a term of its own."
                )
        offset = self._offset(offsets)
        if offset is not None and np.ptp(offset) > 200:
            names = ", ".join(factor.expression.label for factor in self.offsets)
            raise ValueError(
                f"The offset spans {np.ptp(offset):g}, but it is added to the log "
                f"hazard. Did you mean offset(log(x))? If {names} holds a code for "
                f"missing (it runs from {offset.min():g} to {offset.max():g}), make "
                "it NaN."
            )
        return self._stratum(np.array(codes), table) if codes else None, offset

    def _offset(self, columns: list[Array]) -> Array | None:
        for factor, values in zip(self.offsets, columns):
            if len(values) != 1:
                raise ValueError(f"offset({factor.name}) must be a single column.")
        return np.sum(columns, axis=0)[0] if columns else None

    def _stratum(self, codes: Array, table: DataTable) -> Array:
        if len(codes) == 1:  # Every level is a stratum.
            if self.cells is None:
                self.cells = np.arange(codes.max() + 1, dtype=np.int64)[:, None]
            return codes[0]
        keys = pd.MultiIndex.from_arrays(list(codes))
        if self.cells is None:
            self.cells = keys.unique().sort_values().to_frame().to_numpy(np.int64)
        found = pd.MultiIndex.from_arrays(list(self.cells.T)).get_indexer(keys)
        if (unseen := found < 0).any():
            raise ValueError(
                f"The stratum {self._label(codes[:, unseen.argmax()])!r} of "
                f"{self.call}, in {rows_named(table.index, unseen)}, has no fitted "
                f"baseline. Use one of {listing(self.labels, 8)}."
            )
        return np.asarray(found)

    def values(
        self, table: DataTable, scope: Mapping[str, Any]
    ) -> tuple[Array | None, Array | None]:
        """Each row's stratum and offset, where the model has them."""
        codes = [factor.values(table, scope) for factor in self.strata]
        offset = self._offset([factor.values(table, scope) for factor in self.offsets])
        return self._stratum(np.array(codes), table) if codes else None, offset
