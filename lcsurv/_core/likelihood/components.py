"""The components of the mixture: the classes, or a frailty's quadrature nodes.

The kernels integrate a frailty out themselves. Everything after the fit treats it as
a mixture of many components, which all belong to the one uncured class.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from ..arrays import Array
from .layout import Layout

# The trapezoid rule's widest step in the log frailty, and in its standard deviations.
_STEP, _STEP_IN_SD = 0.5, 0.7
# Nodes end where the log density has fallen by this much.
_FALL = 26.0
# A smaller spread changes no prediction.
_NEGLIGIBLE = 1e-4


def _nodes(kind: str, spread: float, cumhaz: float) -> tuple[Array, Array, Array]:
    """Log frailties, their log weights, and the derivatives of those in the spread."""
    step = min(_STEP, _STEP_IN_SD * abs(spread))
    shape = spread**-2
    reach = np.sqrt(2 * _FALL) * abs(spread)
    if kind == "lognormal":
        nodes = step * np.arange(-int(reach / step), int(reach / step) + 1)
        exponent = -(nodes**2) / 2
        log_weight = shape * exponent
        in_shape = exponent
    else:
        # A gamma's lower tail is long. The first node stands for all of it that is
        # too sturdy to have an event, even at a very high risk.
        sturdy = 12 + np.log(max(cumhaz, 1)) + 16 / (1 + shape)
        low = min(reach + _FALL / shape, sturdy)
        high = min(reach, np.log(2 + 2 * _FALL / shape))
        nodes = step * np.arange(-int(low / step), int(high / step) + 2)
        exponent = nodes - np.expm1(nodes)
        log_weight = shape * exponent
        in_shape = exponent.copy()
        log_weight[0] -= np.log(-np.expm1(-shape * step))
        in_shape[0] -= step / np.expm1(min(shape * step, 700))
    log_weight = log_softmax(log_weight)
    in_shape = in_shape - np.exp(log_weight) @ in_shape
    return nodes, log_weight, in_shape * -2 / spread**3


class Components(NamedTuple):
    """The components. Each has the share exp(log_weight) of the class `owner`.

    `in_spread` is that log share's derivative in the frailty's spread.
    """

    layout: Layout
    owner: Array
    log_frailty: Array
    log_weight: Array
    in_spread: Array

    @classmethod
    def of(cls, layout: Layout, spread: float, cumhaz: float) -> Components:
        """The components at theta, given the largest cumulative baseline hazard."""
        kind = layout.study.frailty
        cured = np.zeros(layout.reference)
        if kind is None or not _NEGLIGIBLE < abs(spread) < np.inf:
            zeros = np.zeros(layout.n_classes)
            return cls(layout, np.arange(layout.n_classes), zeros, zeros, zeros)
        parts = [np.r_[cured, x] for x in _nodes(kind, spread, cumhaz)]
        owner = np.minimum(np.arange(len(parts[0])), layout.reference)
        return cls(layout, owner, *parts)

    @property
    def channels(self) -> Array:
        return np.asarray(self.layout.channels[self.owner])

    @property
    def membership(self) -> Array:
        """By component and class: whether the one belongs to the other."""
        return 1.0 * (self.owner[:, None] == np.arange(self.layout.n_classes))

    def by_class(self, values: Array) -> Array:
        """Sums over each class's components, along the last axis."""
        return values @ self.membership if self.layout.study.frailty else values

    def in_predictors(self, logit: Array, eta: Array) -> Array:
        """The chain rule, to the kernels' linear predictors along the last axis.

        `logit` ends in components, and `eta` in components and segments.
        """
        layout, loadings = self.layout, self.layout.predictors.loadings
        eta = self.by_class(eta.swapaxes(-1, -2))[..., layout.reference :]
        parts = [
            self.by_class(logit)[..., 1:],
            eta.reshape(*eta.shape[:-2], len(loadings)) @ loadings,
        ]
        if layout.study.frailty:
            parts.append(logit @ self.in_spread[:, None])
        return np.concatenate(parts, axis=-1)
