"""The parameters of the indicators. `lcsurv._ext.indicators` has their densities."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import expit, softmax

from ..._ext.indicators import COLLAPSED_LOG_SD, KINDS, Indicators
from ..arrays import Array
from ..data.study import Indicator
from .blocks import Block, Parameter
from .grid import Grid

# The standard deviation of a logistic error.
_LOGISTIC_SD = np.pi / np.sqrt(3)


def _loadings(j: int, indicator: Indicator, n_traits: int) -> list[Parameter]:
    terms = range(1, indicator.n_categories) if indicator.kind == "nominal" else [0]
    return [Parameter("loading", None, j, k, t) for k in terms for t in range(n_traits)]


def _parameters(j: int, indicator: Indicator, n_classes: int) -> list[Parameter]:
    classes = range(n_classes)
    terms = range(indicator.width)
    if indicator.kind == "ordinal":
        thresholds = [Parameter("threshold", None, j, k) for k in terms]
        return thresholds + [Parameter("location", k, j) for k in classes[1:]]
    if indicator.kind == "nominal":
        return [Parameter("category", k, j, a + 1) for k in classes for a in terms]
    spreads = classes if indicator.free_variance else [None]
    means = [Parameter("mean", k, j) for k in classes]
    return means + [Parameter("log_sd", k, j) for k in spreads]


class IndicatorBlock(Block):
    """The indicators' block. Own coefficients go by class, then by indicator.

    After those come the loadings on any traits, which are alike in every class.
    """

    def list_parameters(self) -> list[Parameter]:
        parameters = []
        for j, indicator in enumerate(self.study.indicators):
            parameters += _parameters(j, indicator, self.n_classes)
            parameters += _loadings(j, indicator, self.study.traits.count)
        return parameters

    @cached_property
    def loadings(self) -> Array:
        """The loadings' positions, by indicator (or nominal category) and trait."""
        found = [p for p, x in enumerate(self.parameters) if x.kind == "loading"]
        return np.array(found, dtype=np.intp).reshape(-1, self.study.traits.count or 1)

    @cached_property
    def loaded(self) -> Array:
        """The indicator of each row of `loadings`."""
        return np.asarray(self.places[1, self.loadings[:, 0]])

    @cached_property
    def first_own(self) -> Array:
        widths = [indicator.width for indicator in self.study.indicators]
        return np.cumsum([0, *widths], dtype=np.intc)

    def own_slice(self, j: int) -> slice:
        return slice(*self.first_own[j : j + 2])

    @cached_property
    def _sources(self) -> Array:
        """The parameter that each own coefficient adds, and that it subtracts or -1."""
        width = self.first_own[-1] + self.loadings.size
        plus, minus = sources = np.full((2, self.n_classes, width), -1, dtype=np.intc)
        plus[:, self.first_own[-1] :] = self.loadings.ravel()
        for p, (kind, latent, j, term, _) in enumerate(self.parameters):
            classes = slice(None) if latent is None else latent
            if kind == "location":
                minus[classes, self.own_slice(j)] = p
            elif kind != "loading":
                within = {"category": term - 1, "log_sd": 1}.get(kind, term)
                plus[classes, self.first_own[j] + within] = p
        return sources

    def unpack(self, values: Array) -> Array:
        padded = np.concatenate([values, np.zeros((1, *values.shape[1:]))])
        return np.asarray(padded[self._sources[0]] - padded[self._sources[1]])

    @cached_property
    def _least_squares(self) -> Array:
        """The map from own coefficients to the parameters that come nearest."""
        design = self.unpack(np.eye(len(self.parameters)))
        design = design.reshape(self._sources[0].size, len(self.parameters))
        return np.asarray(np.linalg.solve(design.T @ design, design.T).round(14))

    def pack(self, own: Array) -> Array:
        flat = own.reshape(self._sources[0].size, *own.shape[2:])
        return np.asarray(self._least_squares @ flat) if self.parameters else flat

    def random_change(self, rng: np.random.Generator, sd: float) -> Array:
        change = np.zeros(self._sources[0].shape)
        for j, indicator in enumerate(self.study.indicators):
            # Thresholds move together, to stay in order.
            width = indicator.width if indicator.kind == "nominal" else 1
            own = change[:, self.own_slice(j)]
            own[:] = rng.normal(0, sd, (self.n_classes, width))
            if indicator.kind == "normal":
                own[:, 1] = 0
        change[:, self.first_own[-1] :] = rng.normal(0, sd, self.loadings.size)
        return change

    def in_user_units(self, own: Array) -> Array:
        scale = np.array([x.scale for x in self.study.indicators])
        unit = np.ones(self.first_own[-1])
        unit[self.first_own[:-1]] = scale
        return own * np.append(unit, scale[self.places[1, self.loadings]])[:, None]

    def user_offset(self) -> Array:
        offset = np.zeros(len(self.parameters))
        for p, (kind, _, j, _, _) in enumerate(self.parameters):
            indicator = self.study.indicators[j]
            if kind == "mean":
                offset[p] = indicator.center
            elif kind == "log_sd":
                offset[p] = np.log(indicator.scale)
        return offset

    def _per_indicator(self, own: Array) -> Array:
        widths = np.diff(self.first_own)
        shared = np.bincount(self.loaded)[self.places[1, self.loadings]]
        counts = np.append(widths.repeat(widths), self.n_classes * shared)
        return np.asarray(own / np.sqrt(counts)[:, None])

    def symmetric(self, own: Array) -> Array:
        """Coefficients scaled so that all indicators count as one predictor."""
        return self._per_indicator(own) / np.sqrt(max(len(self.study.indicators), 1))

    def penalised(self, own: Array) -> Array:
        centre = own.mean(axis=0)
        centre[self.first_own[-1] :] = 0
        return self._per_indicator(own - centre)

    def error_sds(self, values: Array) -> Array:
        """Each indicator's least spread about its mean, in its loadings' units."""
        own = self.unpack(values)
        return np.array(
            [
                self.distribution(j, own)[:, 1].min() / x.scale
                if x.kind == "normal"
                else _LOGISTIC_SD
                for j, x in enumerate(self.study.indicators)
            ]
        )

    def standardised_loadings(self, values: Array) -> Array:
        """Loadings over the indicator's whole SD in a class, so that all are below 1.

        A nominal indicator has a row for every category, measured from their mean.
        """
        rows, loadings = [], values[self.loadings]
        for j, sd in enumerate(self.error_sds(values)):
            own = loadings[self.loaded == j]
            if self.study.indicators[j].kind == "nominal":
                own = np.vstack([np.zeros(own.shape[1]), own])
                own = (own - own.mean(axis=0)) * 2 / np.sqrt(len(own))
            rows.append(own / np.sqrt((own**2).sum() + sd**2))
        return np.vstack(rows)

    def sharpness(self, values: Array) -> Array:
        """By indicator: how far the traits move it, over the SD of its error."""
        moves = np.zeros(len(self.study.indicators))
        np.maximum.at(moves, self.loaded, np.linalg.norm(values[self.loadings], axis=1))
        return np.asarray(moves / self.error_sds(values))

    def distribution(self, j: int, own: Array) -> Array:
        """Indicator j's probabilities by class, or its mean and SD in its units."""
        indicator = self.study.indicators[j]
        own = own[:, self.own_slice(j)]
        if indicator.kind == "nominal":
            return np.asarray(softmax(np.pad(own, ((0, 0), (1, 0))), axis=1))
        if indicator.kind == "ordinal":
            return np.diff(expit(own), axis=1, prepend=0, append=1)
        mean = own[:, 0]
        excess = own[:, 1] - COLLAPSED_LOG_SD
        log_sd = COLLAPSED_LOG_SD + np.where(
            excess < 0, np.expm1(np.minimum(excess, 0)), excess
        )
        return np.c_[
            indicator.center + indicator.scale * mean, indicator.scale * np.exp(log_sd)
        ]

    def at_floor(self, j: int, own: Array) -> Array:
        """By class: whether normal indicator j's variance has collapsed."""
        return np.asarray(own[:, self.first_own[j] + 1] < COLLAPSED_LOG_SD)

    def collapsed(self, values: Array) -> list[int]:
        """The normal indicators whose variance in some class has all but vanished."""
        small = (
            parameter.group
            for parameter, value in zip(self.parameters, values)
            if parameter.kind == "log_sd" and value < COLLAPSED_LOG_SD
        )
        return sorted(set(small))

    def standardised(self, values: Array) -> Array:
        center, scale = np.array([(x.center, x.scale) for x in self.study.indicators]).T
        return np.ascontiguousarray((values - center[:, None]) / scale[:, None])

    @cached_property
    def _terms(self) -> tuple[Array, Array]:
        """What each component's own coefficients sum: parameters, and their weights."""
        plus, minus = self._sources[..., : self.first_own[-1]]
        source = np.dstack([plus, np.where(minus < 0, plus, minus)])
        factor = np.dstack([np.ones(plus.shape), -1.0 * (minus >= 0)])
        if not self.study.traits:
            return source, factor
        nodes = Grid.of(self.study.traits, self.n_classes).nodes.T
        rows, signs = [], []
        for j, x in enumerate(self.study.indicators):
            rows += np.resize(np.flatnonzero(self.loaded == j), x.width).tolist()
            signs += {"ordinal": [-1] * x.width, "normal": [1, 0]}.get(
                x.kind, [1] * x.width
            )
        source, factor = (
            x.repeat(len(nodes) // len(x), axis=0) for x in (source, factor)
        )
        on_traits = np.tile(self.loadings[rows], (len(nodes), 1, 1)).astype(np.intc)
        return (
            np.dstack([source, on_traits]),
            np.dstack([factor, nodes[:, None] * np.array(signs)[:, None]]),
        )

    def by_component(self, values: Array) -> Array:
        """Own coefficients, for each class at each node of any traits."""
        source, factor = self._terms
        return np.asarray((values[source] * factor).sum(axis=2))

    def kernel(self, values: Array) -> Indicators:
        """The compiled densities of `values`, which go by indicator and row."""
        indicators = self.study.indicators
        return Indicators(
            values=self.standardised(values),
            kind=np.array([KINDS[x.kind] for x in indicators], dtype=np.intc),
            log_scale=np.log([x.scale for x in indicators]),
            first_own=self.first_own,
            first_param=np.cumsum([0, *np.bincount(self.places[1])], dtype=np.intc),
            source=np.ascontiguousarray(self._terms[0]),
            factor=np.ascontiguousarray(self._terms[1]),
        )
