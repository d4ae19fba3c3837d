"""Shortlist new columns by approximate score tests, without a fit for each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .quadratic import score_tests, whitened
from .strata import StrataScreen
from .terms import MAX_DEGREE, Column, Columns, Piece, cost, quantiles
from .variables import orientation

_HINGES = np.array([0.05, 0.15, 0.25, 0.375, 0.5, 0.625, 0.75, 0.85, 0.95])
# Classes can split a covariate anywhere, so the rival needs a fine grid to match.
_STEPS = np.arange(6, 395) / 400
_PER_FAMILY = 3
_SHORTLIST = 6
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


def _ranked(
    tests: dict[Column, float], present: Sequence[Column], price: float
) -> list[Column]:
    merit = {c: x - _LENIENCY * price * cost(c) for c, x in tests.items()}
    ranked = sorted(merit, key=lambda column: -round(merit[column], 6))
    return [c for c in ranked if merit[c] > 0 and c not in present]


class Screen:
    """Tests a column by its product with the residuals, given the present columns."""

    def __init__(self, columns: Columns):
        self.columns = columns
        self.grids = {}
        for j in columns.continuous:
            side = orientation(columns.covariates[j], columns.sample)
            order = (side * columns.covariates[j]).argsort()
            x, weight = side * columns.covariates[j, order], columns.weight[order]
            hinges, steps = Knots.at(x, weight, _HINGES), Knots.at(x, weight, _STEPS)
            if len(hinges.first) and len(steps.first):
                self.grids[j] = side, order, x, hinges, steps
        stratum, self.strata = columns.sample.covariates.stratum, None
        if stratum is not None and np.ptp(stratum):
            self.strata = StrataScreen(columns, stratum)

    def shortlist(
        self, present: Sequence[Column], residual: Array, part: int, price: float
    ) -> list[Column]:
        """`residual` is each subject's weighted score in the linear predictor."""
        columns, variance = self.columns, residual**2 / self.columns.weight
        known = np.vstack([np.ones(len(residual)), columns.values(present)])
        basis = whitened(known, variance)
        weighted = basis * variance
        left = residual - (basis @ residual) @ weighted
        rows = np.vstack([left, variance, weighted])
        found = dict([*self._products(present, rows), *self._bends(present, rows)])
        if self.strata:
            found.update(self.strata.products(present, residual, part, price))
        return _ranked(found, present, price)[:_SHORTLIST]

    def by_stratum(
        self, present: Sequence[Column], residual: Array, part: int, price: float
    ) -> list[Column]:
        """The best product with strata, if any is worth an exact test."""
        found = (
            self.strata.products(present, residual, part, price) if self.strata else ()
        )
        return _ranked(dict(found), present, price)[:1]

    def _products(
        self, present: Sequence[Column], rows: Array
    ) -> Iterator[tuple[Column, float]]:
        """Each covariate alone, times another, or times a present column."""
        columns, x = self.columns, self.columns.covariates
        parents = list(dict.fromkeys([(), *columns.linear, *present]))
        parents = [column for column in parents if len(column) < MAX_DEGREE]
        a = np.array([columns.product(column) for column in parents])
        explained = sum((a * row @ x.T) ** 2 for row in rows[2:])
        tests = score_tests(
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
        for j, (side, order, x, hinges, steps) in self.grids.items():
            ordered = rows.take(order, axis=1)
            # A step's place is estimated, so it is charged as a parameter.
            s = steps.sums_above(ordered)
            tests = score_tests(s[0], s[1], (s[2:] ** 2).sum(axis=0))
            yield from _best(Piece(j, "step", side=side, charge=1), steps, tests, 1)
            if (Piece(j),) not in present:
                continue
            k, times_x = hinges.values, ordered * x
            s0, s1 = hinges.sums_above(ordered), hinges.sums_above(times_x)
            square = hinges.sums_above(times_x[1] * x) - 2 * k * s1[1] + k**2 * s0[1]
            s = s1 - k * s0
            tests = score_tests(s[0], square, (s[2:] ** 2).sum(axis=0))
            yield from _best(Piece(j, "hinge", side=side), hinges, tests, 2)


def _best(
    piece: Piece, knots: Knots, tests: Array, count: int
) -> Iterator[tuple[Column, float]]:
    for k in np.argsort(-tests.round(6), kind="stable")[:count]:
        yield (piece._replace(knot=piece.side * float(knots.values[k])),), tests[k]
