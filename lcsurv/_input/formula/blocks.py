"""The columns of one term, computed from the values of its factors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from ..._core.arrays import Array
from ..frames.precision import as_typed
from .periods import ByPeriod, period_names


@dataclass
class Transformed:
    """A variable's distance beyond a `knot`, the positive part of that, or its sign.

    The variable is the sum of the `sources`, each a block and one of its columns.
    With `side` -1, beyond means below.
    """

    sources: list[tuple[TermColumns, int]]
    kind: Literal["linear", "hinge", "step"] = "linear"
    knot: float = 0.0
    side: int = 1

    def to_state(self) -> dict[str, Any]:
        sources = [(block.to_state(), k) for block, k in self.sources]
        return vars(self) | {"sources": sources}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Transformed:
        sources = [(TermColumns.from_state(block), k) for block, k in state["sources"]]
        return cls(sources, state["kind"], state["knot"], state["side"])

    def column(self, values: Mapping[str, Array]) -> Array:
        x = np.sum([block.columns(values)[k] for block, k in self.sources], axis=0)
        if self.kind == "step":
            return np.asarray(1.0 * (self.side * (as_typed(x) - self.knot) > 0))
        beyond = np.asarray(self.side * (x - self.knot))
        return np.maximum(beyond, 0) if self.kind == "hinge" else beyond


@dataclass
class TermColumns:
    """Columns of one term: all products of its factors' columns.

    `contrasts` has a matrix for each categorical factor. A term by period repeats its
    columns for each of its `patterns`: a multiplier for each period between `cuts`.

    A term that the check added has one column, the product of its `pieces`. Its `code`
    is Python for that column, if it can be written, and is only ever printed.
    """

    term: str
    factors: list[str]
    contrasts: dict[str, Array]
    names: list[str]
    cuts: list[float] = field(default_factory=list)
    patterns: list[list[float]] = field(default_factory=list)
    pieces: list[Transformed] = field(default_factory=list)
    code: str | None = None

    def to_state(self) -> dict[str, Any]:
        return vars(self) | {"pieces": [piece.to_state() for piece in self.pieces]}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> TermColumns:
        pieces = list(map(Transformed.from_state, state.get("pieces", [])))
        return cls(**{**state, "pieces": pieces})

    def columns(self, values: Mapping[str, Array]) -> Array:
        if self.pieces:
            return np.prod([x.column(values) for x in self.pieces], axis=0)[None]
        out = None
        for name in self.factors:
            new = values[name]
            if name in self.contrasts:
                new = self.contrasts[name].T[:, new]
            # As in patsy, the first factor varies fastest.
            out = new if out is None else np.concatenate([row * out for row in new])
        assert out is not None
        return np.tile(out, (len(self.patterns), 1)) if self.patterns else out

    def by_period(self, periods: ByPeriod) -> TermColumns:
        if periods.values is not None:
            return replace(self, cuts=periods.cuts, patterns=[periods.values])
        labels = period_names(periods.cuts)
        names = [f"{name}[{label}]" for label in labels for name in self.names]
        patterns = np.eye(len(labels)).tolist()
        return replace(self, names=names, cuts=periods.cuts, patterns=patterns)
