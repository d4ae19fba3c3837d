"""Starting values for the indicators, from soft clusters of the subjects."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import logit, softmax

from ..arrays import Array
from ..likelihood.layout import Layout
from ..likelihood.problem import Problem

_ITERATIONS = 3
# Subjects added to every cell, which keeps a start off the boundary.
_SMOOTHING = 0.5
_LEAST_SD = 0.3
# About what loading goes with a correlation of 1 between an indicator and a trait.
_LOADING = {"normal": 0.7, "ordinal": 2.0, "nominal": 2.0}


class IndicatorStart(NamedTuple):
    """The classes' shares, and their own coefficients of the indicators."""

    shares: Array
    coefficients: Array


class IndicatorStarts:
    """Starts from soft clusters of standardised scores, where unknown counts as 0."""

    def __init__(self, problem: Problem, layout: Layout):
        assert problem.indicators is not None
        self.n_classes, self.indicators = layout.n_classes, layout.study.indicators
        self.weight = problem.subject_weight
        self.n_traits = layout.study.traits.count
        values = layout.blocks.indicators.standardised(problem.indicators)
        # For each indicator: the dummies of its categories, or its powers 0 to 2.
        self.statistics, scores = [], []
        for indicator, x in zip(self.indicators, values):
            if indicator.kind == "normal":
                own = np.nan_to_num([x * 0 + 1, x, x * x])
            else:
                own = 1.0 * (x == np.arange(indicator.n_categories)[:, None])
            self.statistics.append(own)
            scores += list(own + 0 * x) if indicator.kind == "nominal" else [x]
        self.scores = self._standardised(np.array(scores))
        moments = self.scores * self.weight @ self.scores.T / self.weight.sum()
        variances, axes = np.linalg.eigh(moments)
        axes *= np.sign(np.arange(1, len(axes) + 1) ** 0.5 @ axes)
        self.axes = axes * np.sqrt(np.maximum(variances, 0))

    def _standardised(self, scores: Array) -> Array:
        known = ~np.isnan(scores)
        total = np.maximum(known @ self.weight, 1e-300)[:, None]
        scores = np.nan_to_num(scores)
        scores = known * (scores - (scores @ self.weight)[:, None] / total)
        spread = np.sqrt((scores**2 @ self.weight)[:, None] / total)
        return np.asarray(scores / np.maximum(spread, 1e-9))

    def _coefficients(self, mass: Array) -> Array:
        parts = []
        for indicator, statistics in zip(self.indicators, self.statistics):
            sums = mass @ statistics.T
            if indicator.kind == "normal":
                mean, square = sums[:, 1:].T / (sums[:, 0] + _SMOOTHING)
                sd = np.sqrt(np.maximum(square - mean**2, _LEAST_SD**2))
                parts.append(np.c_[mean, np.log(sd)])
                continue
            counts = sums + _SMOOTHING
            if indicator.kind == "nominal":
                parts.append(np.log(counts[:, 1:] / counts[:, :1]))
            else:
                below = counts.cumsum(axis=1)
                parts.append(logit(below[:, :-1] / below[:, -1:]))
        if self.n_traits:
            parts.append(np.tile(self.loadings(mass).ravel(), (len(mass), 1)))
        return np.hstack(parts)

    def loadings(self, mass: Array) -> Array:
        """Loadings from the principal components of the scores within classes."""
        sizes = mass.sum(axis=1, keepdims=True) + _SMOOTHING
        sums = mass @ self.scores.T
        within = self.scores * self.weight @ self.scores.T - sums.T @ (sums / sizes)
        variances, axes = np.linalg.eigh(within / self.weight.sum())
        axes *= np.sign(np.arange(1, len(axes) + 1) ** 0.5 @ axes)
        correlations = iter((axes * np.sqrt(np.abs(variances)))[:, ::-1])
        rows = []
        for indicator in self.indicators:
            own = next(correlations)[None]
            if indicator.kind == "nominal":
                own = [next(correlations) for _ in range(indicator.width)] - own
            rows.append(_LOADING[indicator.kind] * own[:, : self.n_traits])
        return np.vstack(rows)

    def marginal(self) -> Array:
        """The coefficients of a single class."""
        return self._coefficients(self.weight[None])

    def _from_centers(self, centers: Array) -> IndicatorStart:
        for _ in range(_ITERATIONS):
            nearness = centers @ self.scores - (centers**2).sum(axis=1)[:, None] / 2
            mass = softmax(nearness, axis=0) * self.weight
            sizes = mass.sum(axis=1) + _SMOOTHING
            centers = mass @ self.scores.T / sizes[:, None]
        return IndicatorStart(sizes / sizes.sum(), self._coefficients(mass))

    def graded(self) -> IndicatorStart:
        """A start from centres along the first principal component."""
        places = np.linspace(-0.8, 0.8, self.n_classes)
        return self._from_centers(np.outer(places, self.axes[:, -1]))

    def random(self, rng: np.random.Generator) -> IndicatorStart:
        """A start from centres that lie as subjects do, but nearer to the middle."""
        places = rng.normal(size=(self.n_classes, len(self.axes)))
        return self._from_centers(0.6 * places @ self.axes.T)
