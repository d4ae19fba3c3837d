"""Find the set of strata in which a column's effect differs most from the rest."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import gammaln

from ...._core.arrays import Array
from .quadratic import score_tests, whitened
from .terms import MAX_DEGREE, MEMBER, Column, Columns, Piece


class StrataScreen:
    """Score tests of a column's effect in a set of strata against the rest.

    Only sets of strata with neighbouring slopes are tried, so many are cheap.

    Naming m of S strata costs 2 log C(S, m) in BIC, rounded to whole parameters.
    That is about twice what the best set gains by chance.
    """

    def __init__(self, columns: Columns, stratum: Array):
        self.columns = columns
        log_n = np.log(columns.sample.n_subjects)
        # A thinned sample may lack some strata.
        self.codes, self.stratum = np.unique(stratum, return_inverse=True)
        count = len(self.codes)
        m = np.arange(len(self.codes) + 1)
        log_sets = gammaln(count + 1) - gammaln(m + 1) - gammaln(count - m + 1)
        self.charges = np.rint(2 * log_sets / log_n).astype(int)

    def _sums(self, values: Array) -> Array:
        return np.bincount(self.stratum, values, len(self.codes))

    def _within(self, values: Array, variance: Array) -> Array:
        """The values less their strata's means, which the baselines absorb."""
        total = np.maximum(self._sums(variance), 1e-300)
        return np.asarray(
            values - (self._sums(values * variance) / total)[self.stratum]
        )

    def _parents(self, present: Sequence[Column]) -> list[Column]:
        linear = [self.columns.linear[j] for j in self.columns.distinct]
        squares = [(Piece(j), Piece(j)) for j in self.columns.continuous]
        return [
            column
            for column in dict.fromkeys([*linear, *present, *squares])
            if len(column) < MAX_DEGREE and not column[-1].strata
        ]

    def products(
        self, present: Sequence[Column], residual: Array, part: int, bic_penalty: float
    ) -> Iterator[tuple[Column, float]]:
        """Each parent column times its best set of strata, with the score test."""
        columns = self.columns
        variance = residual**2 / self.columns.weight
        known = columns.values(present)
        parents = self._parents(present)
        if part == MEMBER:  # No baseline stands in for a stratum's own level.
            known = np.vstack([np.ones(len(residual)), known])
            parents = [(), *parents]
        else:
            known = np.reshape([self._within(x, variance) for x in known], known.shape)
        basis = whitened(known, variance)
        weighted = basis * variance
        rows = np.vstack([residual - (basis @ residual) @ weighted, weighted])
        for parent in parents:
            x = columns.product(parent)
            x = x if part == MEMBER else self._within(x, variance)
            sums = [self._sums(row * x) for row in (rows[0], variance * x, *rows[1:])]
            # Constant within strata, a parent leaves only rounding to test.
            if sums[1].sum() > 1e-9 * variance.sum():
                piece, test = self._best_set(np.array(sums), bic_penalty)
                yield (*parent, piece), test

    def _best_set(self, sums: Array, bic_penalty: float) -> tuple[Piece, float]:
        """The set of strata with the best score test, and that test.

        `sums` has each stratum's score, its variance, and its known parts.

        The sets are single strata, and those with the lowest or the highest slopes.
        """
        count = len(self.codes)
        slopes = sums[0] / np.maximum(sums[1], 1e-9 * sums[1].sum())
        # Ties must fall alike if the parent's sign is reversed.
        slopes = (slopes * np.sign(slopes[np.abs(slopes).round(6).argmax()])).round(6)
        order = slopes.argsort(kind="stable")
        lowest, highest = (
            sums[:, k].cumsum(axis=1)[:, :-1] for k in (order, order[::-1])
        )
        totals = np.hstack([sums, lowest, highest])
        sizes = np.r_[np.ones(count, int), 1:count, 1:count]
        tests = score_tests(totals[0], totals[1], (totals[2:] ** 2).sum(axis=0))
        merit = tests - bic_penalty * self.charges[sizes]
        # A set and the rest are often equivalent: take the smaller, and then the later.
        best = np.flatnonzero(merit >= merit.max() - 1e-6 * (1 + abs(merit.max())))
        best = best[sizes[best] == (size := sizes[best].min())]
        sets = (
            [k] if k < count else order[:size] if k < 2 * count - 1 else order[-size:]
            for k in best
        )
        strata = max(tuple(sorted(self.codes[chosen].tolist())) for chosen in sets)
        after_covariates = len(self.columns.linear)
        charge = int(self.charges[size])
        piece = Piece(after_covariates, "strata", strata=strata, charge=charge)
        return piece, float(tests[best[0]])
