"""The indicators as categories, and their probabilities in each latent cell.

An indicator has linear *predictors*: the cumulative logits of an ordinal one, or a
logit for every category of a nominal one. Each is an intercept plus loadings times
the cell's features. Those of an ordinal indicator share their row of loadings.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ..._ext.traits import MIN_PROBABILITY
from ..arrays import Array, quantile_positions
from ..data.sample import NoLikelihood, Sample

# As for indicators that the user leaves to be ranked.
_MOST_VALUES = 10
_QUINTILES = np.arange(1, 5) / 5


def _categories(values: Array, weight: Array, normal: bool) -> Array:
    """Categories from 0 without gaps, -1 if unknown. A normal indicator is ranked."""
    codes = np.full(len(values), -1)
    known = ~np.isnan(values)
    x = values[known]
    if normal and len(np.unique(x)) > _MOST_VALUES:
        order = x.argsort()
        cuts = x[order][quantile_positions(x[order], weight[known][order], _QUINTILES)]
        x = np.minimum(cuts, x[x < x.max()].max()).searchsorted(x)
    codes[known] = np.unique(x, return_inverse=True)[1]
    return codes


class CategoryTable(NamedTuple):
    """By cell: each category's probability, and each link's derivative of its log."""

    probabilities: Array
    slopes: Array


class Markers:
    """All indicators' categories in one numbering, with a last one for missing.

    A *link* joins a category to a predictor on which its probability depends.
    """

    def __init__(self, sample: Sample):
        assert sample.covariates.indicators is not None
        self.weight = sample.weight
        columns: list[Array] = []
        # The categories, the predictors and whether it is nominal, by indicator.
        self._spans: list[tuple[slice, slice, bool]] = []
        rows: list[int] = []
        links: list[tuple[int, int, int]] = []
        first = 0
        for kind, values in zip(sample.study.indicators, sample.covariates.indicators):
            codes = _categories(values, sample.weight, kind.kind == "normal")
            count = int(codes.max()) + 1
            own = len(rows)
            if count < 2:  # Only in a thinned sample.
                continue
            row = rows[-1] + 1 if rows else 0
            nominal = kind.kind == "nominal" and count > 2
            each = range(count)
            if nominal:
                rows += [row + a for a in each]
                links += [(first + a, own + b, a == b) for a in each for b in each]
            else:
                rows += [row] * (count - 1)
                ends = ((a, b) for a in each for b in (a - 1, a) if 0 <= b < count - 1)
                links += [(first + a, own + b, a == b) for a, b in ends]
            spans = slice(first, first + count), slice(own, len(rows))
            self._spans.append((*spans, nominal))
            columns.append(np.where(codes < 0, -1, first + codes))
            first += count
        if not columns:
            raise NoLikelihood("No indicator varies.")
        self.n_categories = first + 1
        self.codes = (np.column_stack(columns) % self.n_categories).astype(np.intc)
        # Each predictor's row of loadings.
        self.row = np.array(rows)
        self.category, self._predictor, self._is_own = np.array(links).T
        every = np.arange(self.n_categories + 1)
        self.first_link = self.category.searchsorted(every).astype(np.intc)
        # The predictors that bound an ordinal category. -1 is certain, -2 impossible.
        self._upper = np.full(self.n_categories, -1)
        self._lower = np.full(self.n_categories, -2)
        self.owner = np.empty(rows[-1] + 1, dtype=int)
        for j, (categories, predictors, nominal) in enumerate(self._spans):
            self.owner[self.row[predictors]] = j
            bounds = np.arange(predictors.start, predictors.stop)
            self._upper[categories][: len(bounds)] = bounds
            if not nominal:
                self._lower[categories][1:] = bounds
        self._nominal = [predictors for _, predictors, is_so in self._spans if is_so]

    def df(self, n_features: int) -> int:
        """The number of free parameters, less a nominal indicator's spare ones."""
        spare = len(self._nominal)
        return len(self.row) - spare + (len(self.owner) - spare) * n_features

    def positions(self, n_features: int) -> Array:
        """Where each link's intercept and loadings stand. Intercepts come first."""
        first = len(self.row) + n_features * self.row[self._predictor]
        loadings = first[:, None] + np.arange(n_features)
        return np.column_stack([self._predictor, loadings]).astype(np.intc)

    def table(self, intercepts: Array, shifts: Array) -> CategoryTable | None:
        """The categories' table for `shifts`, or None if thresholds have crossed."""
        ends = np.append(intercepts, [-np.inf, np.inf])
        gaps = ends[self._upper] - ends[self._lower]
        if not (gaps > 0).all():
            return None
        linear = intercepts[:, None] + shifts[self.row]
        means = np.empty((len(linear) + 2, linear.shape[1]))
        means[:-2] = expit(linear)
        means[-2] = 0
        means[-1] = 1
        for predictors in self._nominal:
            odds = np.exp(linear[predictors] - linear[predictors].max(axis=0))
            means[predictors] = odds / odds.sum(axis=0)
        probabilities = means[self._upper] - means[self._lower]
        narrow = 1 / np.expm1(gaps)[self.category]
        constant = np.where(self._is_own, 1 + narrow, -narrow)
        slopes = constant[:, None] - means[self._predictor]
        return CategoryTable(np.maximum(probabilities, MIN_PROBABILITY), slopes)

    def _counts(self, weight: Array) -> Array:
        each = weight.repeat(self.codes.shape[1])
        return np.bincount(self.codes.ravel(), each, self.n_categories)

    def start(self, posterior: Array) -> tuple[Array, Array]:
        """Intercepts, and loadings on the later classes, from their frequencies."""
        counts = np.column_stack([self._counts(p * self.weight) for p in posterior])
        counts += 1e-3 * counts.mean(axis=1, keepdims=True)
        intercepts = np.empty(len(self.row))
        loadings = np.empty((len(self.owner), len(posterior)))
        for categories, predictors, nominal in self._spans:
            own = counts[categories]
            if nominal:
                linear = np.log(own) - np.log(own).mean(axis=0)
                intercepts[predictors] = linear[:, 0]
                loadings[self.row[predictors]] = linear - linear[:, :1]
                continue
            below = own.cumsum(axis=0)[:-1] / own.sum(axis=0)
            precision = 1 / (1 / (below * (1 - below))).sum(axis=1)
            linear = logit(below)
            shift = precision @ (linear - linear[:, :1]) / precision.sum()
            intercepts[predictors] = (linear - shift) @ own.sum(axis=0) / own.sum()
            loadings[self.row[predictors.start]] = shift
        return intercepts, loadings[:, 1:]

    @cached_property
    def _scores(self) -> Array:
        """Each category's score in each row's shift, were there nothing latent."""
        intercepts, _ = self.start(np.ones((1, len(self.weight))))
        table = self.table(intercepts, np.zeros((len(self.owner), 1)))
        assert table is not None
        scores = np.zeros((len(self.owner), self.n_categories))
        places = self.row[self._predictor], self.category
        np.add.at(scores, places, table.slopes[:, 0])
        return scores

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """The weight of the rows that have both of two scores, and the mean product."""
        codes = self.codes.T[self.owner]
        scores = np.take_along_axis(self._scores, codes, axis=1)
        known = 1.0 * (codes < self.n_categories - 1)
        weight = (known * self.weight) @ known.T
        return weight, (scores * self.weight) @ scores.T / np.maximum(weight, 1e-300)

    @cached_property
    def information(self) -> Array:
        """About what a subject tells of each row's shift."""
        weight, products = self._moments
        return np.asarray(np.diag(weight) * np.diag(products) / self.weight.sum())

    def next_trait(self, table: CategoryTable, shares: Array) -> tuple[Array, float]:
        """Loadings for the dependence that cells of these `shares` leave unexplained,
        and about what log-likelihood they would gain."""
        weight, observed = self._moments
        means = self._scores @ table.probabilities
        between = (means * shares) @ means.T
        within = self._scores**2 @ table.probabilities @ shares - np.diag(between)
        spread = np.sqrt(np.maximum(within, 0.1 * np.diag(observed)))
        left = (observed - between) / np.outer(spread, spread)
        left *= np.sqrt(weight / self.weight.sum())
        left[self.owner[:, None] == self.owner] = 0
        values, vectors = np.linalg.eigh(left)
        excess = max(values[-1], 0.05)
        correlation = np.clip(np.sqrt(excess) * vectors[:, -1], -0.8, 0.8)
        loadings = correlation / np.sqrt(np.maximum(np.diag(observed), 0.1))
        return loadings, float(self.weight.sum() * values[-1] ** 2 / 2)
