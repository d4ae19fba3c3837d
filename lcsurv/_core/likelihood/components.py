"""The components of the mixture: the classes, or the nodes of a frailty or of traits.

The kernels integrate those out themselves. Everything after the fit treats them as a
mixture of many components, each of which belongs to one class.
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

    `in_spread` is that log share's derivative in the frailty's spread. `nodes` has the
    traits' values, by trait and component. Unless those are `pinned`, a component's
    share also depends on the subject.
    """

    layout: Layout
    owner: Array
    log_frailty: Array
    log_weight: Array
    in_spread: Array
    nodes: Array
    pinned: bool = False

    @classmethod
    def of(cls, layout: Layout, spread: float, cumhaz: float) -> Components:
        """The components at theta, given the largest cumulative baseline hazard."""
        kind = layout.study.frailty
        cured = np.zeros(layout.reference)
        if layout.study.traits:
            return cls._at(layout, layout.grid.nodes)
        if kind is None or not _NEGLIGIBLE < abs(spread) < np.inf:
            return cls._at(layout, np.zeros((0, layout.n_classes)))
        parts = [np.r_[cured, x] for x in _nodes(kind, spread, cumhaz)]
        owner = np.minimum(np.arange(len(parts[0])), layout.reference)
        return cls(
            layout, owner, parts[0], parts[1], parts[2], np.zeros((0, len(owner)))
        )

    @classmethod
    def _at(cls, layout: Layout, nodes: Array) -> Components:
        zeros = np.zeros(nodes.shape[1])
        owner = np.arange(layout.n_classes).repeat(len(zeros) // layout.n_classes)
        return cls(layout, owner, zeros, zeros, zeros, nodes)

    @classmethod
    def at_traits(cls, layout: Layout, traits: Array) -> Components:
        """The classes, for subjects who all have these values of the traits."""
        nodes = traits[:, None].repeat(layout.n_classes, axis=1)
        return cls._at(layout, nodes)._replace(pinned=True)

    @property
    def are_classes(self) -> bool:
        return not (self.layout.study.frailty or self.layout.study.traits)

    @property
    def channels(self) -> Array:
        return np.asarray(self.layout.channels[self.owner])

    @property
    def membership(self) -> Array:
        """By component and class: whether the one belongs to the other."""
        return 1.0 * (self.owner[:, None] == np.arange(self.layout.n_classes))

    @property
    def features(self) -> Array:
        return self.layout.predictors.features(self.owner, self.nodes)

    def by_class(self, values: Array) -> Array:
        """Sums over each class's components, along the last axis."""
        return values if self.are_classes else values @ self.membership

    def _of_traits(self, theta: Array, design: Array) -> tuple[Array, Array]:
        """By subject: the predictors of the hazard, and of the traits' distribution."""
        layout, (predictor, column) = self.layout, self.layout.slots
        first = layout.n_classes - 1
        count = len(layout.predictors.trait)
        matrix = np.zeros(
            (design.shape[1], first + count + layout.study.traits.n_priors)
        )
        matrix[column, predictor] = theta[: len(column)]
        values = design @ matrix
        return values[:, first : first + count], values[:, first + count :]

    def log_risks(self, theta: Array, design: Array) -> Array:
        """By subject, component and segment: what is added to a class's log hazard."""
        if not self.layout.study.traits:
            return self.log_frailty[None, :, None]
        predictors = self.layout.predictors
        own = predictors.trait >= 0
        values = self._of_traits(theta, design)[0][:, own, None]
        return np.asarray(self.features[own].T @ (values * predictors.pattern.T[own]))

    def log_shares(self, theta: Array, design: Array) -> Array:
        """By subject and component: its log share of its class."""
        if self.pinned or not self.layout.study.traits:
            return self.log_weight[None]
        return self.layout.grid.log_weights(self._of_traits(theta, design)[1])

    def share_slopes(self, theta: Array, design: Array) -> Array:
        """The derivatives of `log_shares` in the predictors after the hazard's."""
        study = self.layout.study
        if self.pinned or not study.traits:
            count = study.traits.n_priors + bool(study.frailty)
            return self.in_spread[None, :, None].repeat(count, axis=2)
        return self.layout.grid.slopes(self._of_traits(theta, design)[1])

    def in_predictors(self, logit: Array, eta: Array, in_shares: Array) -> Array:
        """The chain rule, to the kernels' linear predictors along the last axis.

        `logit` ends in components, and `eta` in components and segments. `in_shares`
        has the logits' part through `share_slopes`.
        """
        pattern = self.layout.predictors.pattern
        weights = (self.features.T[:, None] * pattern).reshape(-1, pattern.shape[1])
        in_hazards = eta.reshape(*eta.shape[:-2], len(weights)) @ weights
        parts = [self.by_class(logit)[..., 1:], in_hazards, in_shares]
        return np.concatenate(parts, axis=-1)
