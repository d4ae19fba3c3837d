"""The parameters of the indicators. `lcsurv._ext.indicators` has their densities."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import expit, softmax

from ..._ext.indicators import COLLAPSED_LOG_SD, KINDS, Indicators
from ..arrays import Array
from ..data.study import Indicator
from .blocks import Block, Parameter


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
    """The indicators' block. Own coefficients go by class, then by indicator."""

    def list_parameters(self) -> list[Parameter]:
        each = enumerate(self.study.indicators)
        return [p for j, x in each for p in _parameters(j, x, self.n_classes)]

    @cached_property
    def first_own(self) -> Array:
        widths = [indicator.width for indicator in self.study.indicators]
        return np.cumsum([0, *widths], dtype=np.intc)

    def own_slice(self, j: int) -> slice:
        return slice(*self.first_own[j : j + 2])

    @cached_property
    def _sources(self) -> Array:
        """The parameter that each own coefficient adds, and that it subtracts or -1."""
        plus, minus = sources = np.full(
            (2, self.n_classes, self.first_own[-1]), -1, dtype=np.intc
        )
        for p, (kind, latent, j, term) in enumerate(self.parameters):
            classes = slice(None) if latent is None else latent
            if kind == "location":
                minus[classes, self.own_slice(j)] = p
            else:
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
        return change

    def in_user_units(self, own: Array) -> Array:
        unit = np.ones(self.first_own[-1])
        unit[self.first_own[:-1]] = [x.scale for x in self.study.indicators]
        return own * unit[:, None]

    def user_offset(self) -> Array:
        offset = np.zeros(len(self.parameters))
        for p, (kind, _, j, _) in enumerate(self.parameters):
            indicator = self.study.indicators[j]
            if kind == "mean":
                offset[p] = indicator.center
            elif kind == "log_sd":
                offset[p] = np.log(indicator.scale)
        return offset

    def _per_indicator(self, own: Array) -> Array:
        widths = np.diff(self.first_own)
        return np.asarray(own / np.sqrt(widths.repeat(widths))[:, None])

    def symmetric(self, own: Array) -> Array:
        """Coefficients scaled so that all indicators count as one predictor."""
        return self._per_indicator(own) / np.sqrt(max(len(self.study.indicators), 1))

    def penalised(self, own: Array) -> Array:
        return self._per_indicator(own - own.mean(axis=0))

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

    def kernel(self, values: Array) -> Indicators:
        """The compiled densities of `values`, which go by indicator and row."""
        indicators = self.study.indicators
        return Indicators(
            values=self.standardised(values),
            kind=np.array([KINDS[x.kind] for x in indicators], dtype=np.intc),
            log_scale=np.log([x.scale for x in indicators]),
            first_own=self.first_own,
            first_param=np.cumsum([0, *np.bincount(self.places[1])], dtype=np.intc),
            plus=self._sources[0],
            minus=self._sources[1],
        )
