"""The terms that a rival may use, and their values in a sample."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ...._core.arrays import Array
from ...._core.data.sample import Sample, Scaling
from ...._core.likelihood.layout import Layout

# The part of an effect on the odds of being uncured. Causes count from 0.
MEMBER = -1
MAX_DEGREE = 3


class Piece(NamedTuple):
    """A standardised covariate, its excess over a knot, or whether it has any.

    With `side` -1 the excess is below the knot. Or else a piece is the indicator of
    some `strata`. `charge` counts the parameters spent on choosing it.
    """

    covariate: int
    kind: Literal["linear", "hinge", "step", "strata"] = "linear"
    knot: float = 0.0
    side: int = 1
    strata: tuple[int, ...] = ()
    charge: int = 0


# A product of pieces.
Column = tuple[Piece, ...]


class Pattern(NamedTuple):
    """An effect's multiples between the `cuts`: the `values`, less their `center`."""

    kind: Literal["constant", "trend", "log trend", "step", "given"] = "constant"
    cuts: tuple[float, ...] = ()
    values: tuple[float, ...] = (1.0,)
    center: float = 0.0

    def over(self, cuts: Sequence[float]) -> Array:
        """The multipliers in finer periods, scaled so that the largest has size 1."""
        values = np.array(self.values) - self.center
        values /= np.abs(values).max()
        return np.asarray(values[np.searchsorted(self.cuts, [*cuts, np.inf])])


CONSTANT = Pattern()


def own_pattern(layout: Layout, j: int) -> Pattern:
    """The pattern of a covariate in the user's model."""
    values = layout.roles.patterns[j] if layout.roles.patterns else (1.0,)
    return (
        CONSTANT if set(values) == {1} else Pattern("given", layout.study.cuts, values)
    )


class Effect(NamedTuple):
    """One coefficient. With no column: a frailty's spread, or the cure intercept."""

    column: Column
    part: int
    pattern: Pattern = CONSTANT


SPREAD = Effect((), 0)


def cost(column: Column) -> int:
    """Parameters in a column's effect, with those spent on choosing its pieces."""
    return 1 + sum(piece.charge for piece in column)


class Columns:
    """Standardised columns of a sample, by subject, each worked out once."""

    def __init__(self, sample: Sample, layout: Layout):
        self.sample, self.offset = sample, layout.scaling.offset
        self.weight, self.share = sample.weight, sample.weight / sample.weight.sum()
        self.covariates = layout.design(sample.covariates.values)[1:]
        self.linear: list[Column] = [(Piece(j),) for j in range(len(self.covariates))]
        self.covariates *= np.abs(layout.patterns[:, 1:]).max(axis=0)[:, None]
        self.patterns = [own_pattern(layout, j) for j in range(len(self.linear))]
        self._known = dict(zip(self.linear, self.covariates))

    def product(self, column: Column) -> Array:
        out = np.ones(len(self.share))
        for piece in column:
            out *= self._piece(piece)
        return out

    def _piece(self, piece: Piece) -> Array:
        if (stratum := self.sample.covariates.stratum) is not None and piece.strata:
            return np.isin(stratum, piece.strata)
        x: Array = self.covariates[piece.covariate]
        if piece.kind == "linear":
            return x
        excess = piece.side * (x - piece.knot)
        return np.maximum(excess, 0) if piece.kind == "hinge" else excess > 0

    def values(self, columns: Sequence[Column]) -> Array:
        for column in columns:
            if column not in self._known:
                x = self.product(column)
                x -= x @ self.share
                self._known[column] = x / max(np.sqrt(x**2 @ self.share), 1e-12)
        rows = [self._known[column] for column in columns]
        return np.array(rows).reshape(len(columns), len(self.share))

    def design(self, columns: Sequence[Column], rows: Array) -> tuple[Array, Scaling]:
        """The kernels' design for these subjects, with a scaling that is neutral."""
        values = self.values(columns)
        count = len(columns)
        design = np.ones((count + 1, len(rows)))
        values.take(rows, axis=1, out=design[1:], mode="clip")
        # Candidates may be collinear, though those that are chosen never are.
        correlation = values * self.share @ values.T + 1e-8 * np.eye(count)
        return design, Scaling(
            np.zeros(count), np.ones(count), correlation, self.offset
        )

    @cached_property
    def distinct(self) -> list[int]:
        """The covariates, less the copies that an effect by period has of one."""
        x = self.covariates
        kept: list[int] = []
        for j in sorted(range(len(x)), key=lambda j: self.patterns[j] != CONSTANT):
            copy = self.patterns[j] != CONSTANT
            if not (copy and any(np.allclose(x[j], x[k]) for k in kept)):
                kept.append(j)
        return sorted(kept)

    @cached_property
    def exclusive(self) -> Array:
        """By pair, whether two covariates of two values each lack a combination, as
        a factor's levels do. Their product is then only a sum of the two."""
        high = np.array([x > x.min() for x in self.covariates], dtype=float)
        high = high.reshape(self.covariates.shape)
        sides = (high, 1 - high)
        empty = np.any([a @ b.T == 0 for a in sides for b in sides], axis=0)
        binary = ~np.isin(np.arange(len(high)), self.continuous)
        return np.asarray(empty & np.outer(binary, binary))

    @cached_property
    def continuous(self) -> list[int]:
        """The covariates of more than two values."""
        return [
            j
            for j, x in enumerate(self.covariates)
            if j in self.distinct and ((x > x.min()) & (x < x.max())).any()
        ]
