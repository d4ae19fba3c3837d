"""Shortlist new columns by approximate score tests, without a fit for each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...._core.arrays import Array, batches, quantile_positions
from .periods import PeriodResiduals, Periods
from .quadratic import score_tests, whitened
from .strata import StrataScreen
from .terms import MAX_DEGREE, Column, Columns, Effect, Pattern, Piece, cost
from .variables import orientation

_HINGES = np.array([0.05, 0.15, 0.25, 0.375, 0.5, 0.625, 0.75, 0.85, 0.95])
# Classes can split a covariate anywhere, so the rival needs a fine grid to match.
_STEPS = np.arange(6, 395) / 400
_PER_FAMILY = 3
_SHORTLIST = 6
_ADJUSTED = 120
_BENT = 8
# The approximation is rough, so half the BIC penalty is enough to get an exact test.
_LENIENCY = 0.5


class Knots(NamedTuple):
    """Candidate knots. `first` is the first subject above each, in sorted order."""

    values: Array
    first: Array

    @classmethod
    def at(cls, x: Array, weight: Array, levels: Array) -> Knots:
        first = np.unique(
            x.searchsorted(x[quantile_positions(x, weight, levels)], "right")
        )
        first = first[first < len(x)]
        return cls(x[first - 1], first)

    def sums_above(self, rows: Array) -> Array:
        parts = np.add.reduceat(rows, self.first, axis=-1)
        return np.asarray(parts[..., ::-1].cumsum(axis=-1)[..., ::-1])


def _ranked(
    tests: dict[Column, float], present: Sequence[Column], bic_penalty: float
) -> list[Column]:
    merit = {c: x - _LENIENCY * bic_penalty * cost(c) for c, x in tests.items()}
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
            x = side * columns.covariates[j, order]
            weight = columns.weight[order]
            hinges = Knots.at(x, weight, _HINGES)
            steps = Knots.at(x, weight, _STEPS)
            if len(hinges.first) and len(steps.first):
                self.grids[j] = side, order, x, hinges, steps
        stratum, self.strata = columns.sample.covariates.stratum, None
        if stratum is not None and np.ptp(stratum):
            self.strata = StrataScreen(columns, stratum)

    def shortlist(
        self, present: Sequence[Column], residual: Array, part: int, bic_penalty: float
    ) -> list[Column]:
        """The columns worth an exact test, given each subject's weighted `residual`."""
        rows = self._rows(present, residual)
        found = dict(self._products(present, rows))
        found.update(self._bends(present, rows, residual))
        if self.strata:
            found.update(self.strata.products(present, residual, part, bic_penalty))
        return _ranked(found, present, bic_penalty)[:_SHORTLIST]

    def _rows(self, present: Sequence[Column], residual: Array) -> Array:
        """The residuals that the present columns leave, their variances, and a weighted
        basis of those columns."""
        variance = residual**2 / self.columns.weight
        known = np.vstack([np.ones(len(residual)), self.columns.values(present)])
        basis = whitened(known, variance)
        weighted = basis * variance
        left = residual - (basis @ residual) @ weighted
        return np.vstack([left, variance, weighted])

    def over_time(
        self,
        present: Sequence[Effect],
        cause: int,
        periods: Periods,
        by_period: PeriodResiduals,
        bic_penalty: float,
    ) -> list[Effect]:
        """The changes with time, in one cause's effects, that are worth an exact
        test."""
        patterns: dict[Column, list[Pattern]] = {}
        for column, part, pattern in present:
            if column and part == cause:
                patterns.setdefault(column, []).append(pattern)
        used = list(patterns)
        for j in self.columns.distinct:
            patterns.setdefault(self.columns.linear[j], [])
        if self.strata:
            # An effect that reverses in some strata has no mean to show it.
            late = np.linspace(-1, 1, len(by_period.residuals)) @ by_period.residuals
            products = dict(self.strata.products(used, late, cause, bic_penalty))
            patterns |= {
                column: [] for column in _ranked(products, used, bic_penalty)[:1]
            }
        values = self.columns.values(list(patterns))
        tests = periods.tests(by_period, values, list(patterns.values()))
        merit = {}
        for column, own in zip(patterns, tests):
            for k in np.argsort(-own.round(6), kind="stable")[:_PER_FAMILY]:
                effect = Effect(column, cause, periods.patterns[k])
                merit[effect] = round(
                    own[k] - _LENIENCY * bic_penalty * cost(column), 6
                )
        ranked = sorted(merit, key=lambda effect: -merit[effect])
        return [effect for effect in ranked if merit[effect] > 0][: 2 * _SHORTLIST]

    def _products(
        self, present: Sequence[Column], rows: Array
    ) -> Iterator[tuple[Column, float]]:
        """Each covariate alone, times another, or times a present column."""
        columns, distinct = self.columns, self.columns.distinct
        x = columns.covariates[distinct]
        linear = [columns.linear[j] for j in distinct]
        parents = list(dict.fromkeys([(), *linear, *present]))
        parents = [column for column in parents if len(column) < MAX_DEGREE]
        a = np.array([columns.product(column) for column in parents])
        scores = a * rows[0] @ x.T
        squares = a**2 * rows[1] @ (x**2).T
        for row, parent in zip(scores, parents):
            for piece in (piece for piece in parent if piece.kind == "linear"):
                row[columns.exclusive[piece.covariate, distinct]] = 0
        # Allowing for the present columns is dear, so only the likeliest get that.
        crude = score_tests(scores, squares, np.zeros(1)).round(6)
        likely = np.argsort(-crude, axis=None, kind="stable")[:_ADJUSTED]
        k, j = np.unravel_index(np.sort(likely), crude.shape)
        explained = np.zeros(len(k))
        for part in batches(len(k), x.shape[1]):
            explained[part] = ((a[k[part]] * x[j[part]] @ rows[2:].T) ** 2).sum(axis=1)
        tests = score_tests(scores[k, j], squares[k, j], explained)
        # A product of two covariates appears twice.
        for i in np.argsort(-tests.round(6), kind="stable")[: 4 * _PER_FAMILY]:
            yield tuple(sorted([*parents[k[i]], Piece(distinct[j[i]])])), tests[i]

    def _bends(
        self, present: Sequence[Column], rows: Array, residual: Array
    ) -> list[tuple[Column, float]]:
        """Candidate steps and hinges in the continuous covariates.

        Allowing for all present columns is dear. So of many covariates, only those get
        it whose bends look best allowing for the covariate alone.
        """
        likely = list(self.grids)
        if len(likely) > _BENT:
            merit = {}
            for j in likely:
                own = [(Piece(j),)] if (Piece(j),) in present else []
                tests = self._bends_in(j, own, self._rows(own, residual))
                merit[j] = round(max(test for _, test in tests), 6)
            likely = sorted(likely, key=lambda j: -merit[j])[:_BENT]
        return [bend for j in likely for bend in self._bends_in(j, present, rows)]

    def _bends_in(
        self, j: int, present: Sequence[Column], rows: Array
    ) -> Iterator[tuple[Column, float]]:
        """A continuous covariate's best step and, if it is present, its best hinges."""
        side, order, x, hinges, steps = self.grids[j]
        ordered = rows.take(order, axis=1)
        # A step's place is estimated, so it is charged as a parameter.
        s = steps.sums_above(ordered)
        tests = score_tests(s[0], s[1], (s[2:] ** 2).sum(axis=0))
        yield from _best(Piece(j, "step", side=side, charge=1), steps, tests, 1)
        if (Piece(j),) not in present:
            return
        k = hinges.values
        times_x = ordered * x
        s0 = hinges.sums_above(ordered)
        s1 = hinges.sums_above(times_x)
        square = hinges.sums_above(times_x[1] * x) - 2 * k * s1[1] + k**2 * s0[1]
        s = s1 - k * s0
        tests = score_tests(s[0], square, (s[2:] ** 2).sum(axis=0))
        yield from _best(Piece(j, "hinge", side=side), hinges, tests, 2)


def _best(
    piece: Piece, knots: Knots, tests: Array, count: int
) -> Iterator[tuple[Column, float]]:
    for k in np.argsort(-tests.round(6), kind="stable")[:count]:
        yield (piece._replace(knot=piece.side * float(knots.values[k])),), tests[k]
