"""Shortlist new columns by approximate score tests, without a fit for each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ..arrays import Array
from .terms import Column, Columns, Piece, cost, quantiles

_HINGES = np.array([0.05, 0.15, 0.25, 0.375, 0.5, 0.625, 0.75, 0.85, 0.95])
# Classes can split a covariate anywhere, so the rival needs a fine grid to match.
_STEPS = np.arange(6, 395) / 400
_MAX_DEGREE = 3
_PER_FAMILY = 3
# The approximation is rough, so half the price is enough to get an exact test.
_LENIENCY = 0.5


class Knots(NamedTuple):
    """In a covariate's order, `first` is the first subject above each knot."""

    values: Array
    first: Array

    @classmethod
    def at(cls, x: Array, weight: Array, levels: Array) -> Knots:
        first = np.unique(x.searchsorted(x[quantiles(x, weight, levels)], "right"))
        first = first[first < len(x)]
        return cls(x[first - 1], first)

    def sums_above(self, rows: Array) -> Array:
        parts = np.add.reduceat(rows, self.first, axis=-1)
        return np.asarray(parts[..., ::-1].cumsum(axis=-1)[..., ::-1])


def _statistics(score: Array, square: Array, explained: Array) -> Array:
    left = square - explained
    return np.where(left > 1e-6 * square + 1e-9, score**2 / np.maximum(left, 1e-9), 0)


class Screen:
    """Tests a column by its product with the residuals, given the present columns."""

    def __init__(self, columns: Columns):
        self.columns = columns
        self.grids = {}
        for j, order in columns.continuous.items():
            x, weight = columns.covariates[j, order], columns.weight[order]
            hinges, steps = Knots.at(x, weight, _HINGES), Knots.at(x, weight, _STEPS)
            if len(hinges.first) and len(steps.first):
                self.grids[j] = order, x, hinges, steps

    def shortlist(
        self, present: Sequence[Column], residual: Array, price: float, count: int
    ) -> list[Column]:
        """`residual` is each subject's weighted score in the linear predictor."""
        columns, variance = self.columns, residual**2 / self.columns.weight
        known = np.vstack([np.ones(len(residual)), columns.values(present)])
        sizes, axes = np.linalg.eigh(known * variance @ known.T)
        kept = sizes > 1e-10 * sizes[-1]
        basis = (axes[:, kept] / np.sqrt(sizes[kept])).T @ known
        weighted = basis * variance
        residual = residual - (basis @ residual) @ weighted
        rows = np.vstack([residual, variance, weighted])
        found = dict([*self._products(present, rows), *self._bends(present, rows)])
        merit = {c: x - _LENIENCY * price * cost(c) for c, x in found.items()}
        ranked = sorted(merit, key=lambda column: -round(merit[column], 6))
        return [c for c in ranked if merit[c] > 0 and c not in present][:count]

    def _products(
        self, present: Sequence[Column], rows: Array
    ) -> Iterator[tuple[Column, float]]:
        """Each covariate alone, times another, or times a present column."""
        columns, x = self.columns, self.columns.covariates
        parents = list(dict.fromkeys([(), *columns.linear, *present]))
        parents = [column for column in parents if len(column) < _MAX_DEGREE]
        a = np.array([columns.product(column) for column in parents])
        explained = sum((a * row @ x.T) ** 2 for row in rows[2:])
        tests = _statistics(
            a * rows[0] @ x.T, a**2 * rows[1] @ (x**2).T, np.asarray(explained)
        )
        # A product of two covariates appears twice.
        best = np.argsort(-tests.round(6), axis=None, kind="stable")[: 4 * _PER_FAMILY]
        for k, j in zip(*np.unravel_index(best, tests.shape)):
            yield tuple(sorted([*parents[k], Piece(int(j))])), tests[k, j]

    def _bends(
        self, present: Sequence[Column], rows: Array
    ) -> Iterator[tuple[Column, float]]:
        """Each continuous covariate's best step and, if present, its best hinges."""
        for j, (order, x, hinges, steps) in self.grids.items():
            ordered = rows.take(order, axis=1)
            s = steps.sums_above(ordered)
            tests = _statistics(s[0], s[1], (s[2:] ** 2).sum(axis=0))
            yield from _best(j, "step", steps, tests, 1)
            if (Piece(j),) not in present:
                continue
            k, times_x = hinges.values, ordered * x
            s0, s1 = hinges.sums_above(ordered), hinges.sums_above(times_x)
            square = hinges.sums_above(times_x[1] * x) - 2 * k * s1[1] + k**2 * s0[1]
            s = s1 - k * s0
            tests = _statistics(s[0], square, (s[2:] ** 2).sum(axis=0))
            yield from _best(j, "hinge", hinges, tests, 2)


def _best(
    j: int, kind: Literal["hinge", "step"], knots: Knots, tests: Array, count: int
) -> Iterator[tuple[Column, float]]:
    for k in np.argsort(-tests.round(6), kind="stable")[:count]:
        yield (Piece(j, kind, float(knots.values[k])),), tests[k]
