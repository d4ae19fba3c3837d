"""The latent cells of a model, and how likely each is given the covariates.

A cell is a class and a node of each trait. The outcome depends only on the class and
the first traits, which make up the *outer* part of the cell. The rest is *inner*.
"""

from __future__ import annotations

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..arrays import Array

# A trait's nodes reach this many standard deviations from its mean.
_REACH = 3.5
# Their widest step: in the standard deviations of a subject's posterior, and at all.
_STEP_IN_SD, _STEP = 1.8, 1.2
# Both sides have the same limits, so that neither wins by a finer grid.
_MOST_CELLS, _MOST_OUTER_CELLS, _MOST_NODES = 1400, 400, 81
# Nor may a step move any logit by more than this, up to a largest loading.
_STEP_IN_LOGIT, _MOST_LOADING = 2.5, 6.0
# The bounds of a shape. A flatness above 1 would give the trait two modes.
_MOST_SKEW, _FLATNESS = 1.5, (-0.5, 1.0)


class Form(NamedTuple):
    """The form of a model: its classes and its traits.

    Unless its classes are `marked`, only the traits move the indicators, and a
    second class is a cured fraction. The first trait may be `shaped`. Or else the
    classes may lie `in_a_row`, with one set of loadings.
    """

    n_classes: int
    marked: bool
    n_traits: int = 0
    shaped: bool = False
    in_a_row: bool = False

    @property
    def n_features(self) -> int:
        """The dimensions in which the indicators' distribution varies."""
        between = 1 if self.in_a_row else self.n_classes - 1
        return between * self.marked + self.n_traits


class Parameters(NamedTuple):
    """All of a model's parameters but the hazard's."""

    intercepts: Array
    # By row of loadings: on the marked classes after the first, and on the traits.
    loadings: Array
    # By class after the first and column of membership.
    logits: Array
    # Of the outer traits on the logit of being uncured, if that class is not marked.
    cure_slopes: Array
    # By trait and covariate of membership.
    means: Array
    # Two angles, which keep a shaped trait's skew and flatness within their bounds.
    # Or the places of classes in a row, with the first at 0.
    shape: Array

    def flat(self) -> Array:
        return np.concatenate([part.ravel() for part in self])

    def like(self, flat: Array) -> Parameters:
        parts, first = [], 0
        for part in self:
            parts.append(flat[first : first + part.size].reshape(part.shape))
            first += part.size
        return Parameters(*parts)


class Prior(NamedTuple):
    """Prior probabilities by class, outer node and row; and by trait, node and row.

    An axis along which nothing changes has length 1.
    """

    classes: Array
    traits: list[Array]


def nodes_for(
    form: Form, n_outer: int, parameters: Parameters, information: Array, moments: Array
) -> list[Array]:
    """Even nodes, as fine as the indicators can tell and as wide as the means lie.

    `moments` is the covariance of the covariates of membership.
    """
    most = (_MOST_CELLS / form.n_classes) ** (1 / max(form.n_traits, 1))
    nodes: list[Array] = []
    for t, mean in enumerate(parameters.means):
        loadings = np.abs(parameters.loadings[:, t - form.n_traits])
        loadings = loadings.clip(1e-3, _MOST_LOADING)
        precision = 1.5 + loadings**2 @ information
        step = min(_STEP, _STEP_IN_SD / precision**0.5, _STEP_IN_LOGIT / loadings.max())
        reach = _REACH * math.sqrt(1 + min(mean @ moments @ mean, 8))
        count = 1 + math.ceil(2 * reach / step)
        count = min(count, int(most), _MOST_NODES)
        if t < n_outer:
            count = min(
                count, int((_MOST_OUTER_CELLS / form.n_classes) ** (1 / n_outer))
            )
        if form.shaped and not t:
            count = 3 * count // 2
        nodes.append(np.linspace(-reach, reach, count))
    return nodes


def _shaped(nodes: Array, shape: Array) -> Array:
    """A function of a normal u, whose slope is exp(skew * u - flatness * u**2 / 2).

    Its density has one mode. It is log-normal without flatness, uniform with a flatness
    of 1, and long in both tails below 0. It keeps the mean and variance of the nodes.
    """
    low, high = _FLATNESS
    skew = _MOST_SKEW * np.sin(shape[0])
    neutral = math.asin((low + high) / (low - high))
    flatness = (low + high + (high - low) * np.sin(neutral + shape[1])) / 2
    spread = nodes[-1] / _REACH
    u = nodes / spread
    between = (u[1:] + u[:-1]) / 2
    values = np.append(0, np.exp(skew * between - flatness * between**2 / 2).cumsum())
    weight = _softmax(-(u**2) / 2)
    values -= values @ weight
    return np.asarray(spread * values / np.sqrt(values**2 @ weight))


def _softmax(logits: Array) -> Array:
    odds = np.exp(logits - logits.max(axis=0))
    odds /= odds.sum(axis=0)
    return np.asarray(odds)


def _joint(factors: list[Array]) -> Array:
    def product(a: Array, b: Array) -> Array:
        return (a[:, None] * b).reshape(len(a) * len(b), -1)

    return reduce(product, factors) if factors else np.ones((1, 1))


def _margins(joint: Array, sizes: list[int]) -> list[Array]:
    joint = joint.reshape(*sizes, -1)
    axes = set(range(len(sizes)))
    return [joint.sum(axis=tuple(axes - {axis})) for axis in sorted(axes)]


def _points(nodes: list[Array]) -> Array:
    """The traits' values, by trait and combination of nodes."""
    if not nodes:
        return np.zeros((0, 1))
    return np.array([x.ravel() for x in np.meshgrid(*nodes, indexing="ij")])


class Grid:
    """The latent cells: classes times the nodes of the traits.

    A trait is normal, or a function of a normal one. Covariates shift its mean.

    `member` is their design, with the intercept first.
    """

    def __init__(
        self, form: Form, nodes: list[Array], n_outer: int, member: Array, shape: Array
    ):
        self.form, self.nodes, self.n_outer, self.member = form, nodes, n_outer, member
        self.n_inner_cells = math.prod(map(len, nodes[n_outer:]))
        self.n_outer_cells = form.n_classes * math.prod(map(len, nodes[:n_outer]))
        self.place(shape)

    def place(self, shape: Array) -> None:
        """Set the traits' values by outer node, and `basis`: 1 and the features, by
        cell."""
        form = self.form
        values = list(self.nodes)
        if form.shaped:
            values[0] = _shaped(values[0], shape)
        self.outer_points = _points(values[: self.n_outer])
        latent, *traits = _points([np.arange(form.n_classes), *values])
        classes = [latent == k for k in range(1, form.n_classes) if form.marked]
        if form.in_a_row:
            classes = [shape @ classes]
        self.basis = np.array([np.ones(len(latent)), *classes, *traits])

    def prior(self, parameters: Parameters) -> Prior:
        member = self.member if len(self.member) > 1 else self.member[:, :1]
        logits = np.zeros((self.form.n_classes, 1, member.shape[1]))
        logits[1:, 0] = parameters.logits @ member
        if parameters.cure_slopes.size:
            shift = np.outer([0, 1], parameters.cure_slopes @ self.outer_points)
            logits = logits + shift[..., None]
        traits: list[Array] = []
        for nodes, mean in zip(self.nodes, parameters.means @ member[1:]):
            traits.append(_softmax(nodes[:, None] * (mean - nodes[:, None] / 2)))
        return Prior(_softmax(logits), traits)

    def outer(self, prior: Prior) -> Array:
        joint = prior.classes * _joint(prior.traits[: self.n_outer])
        return np.asarray(joint.reshape(self.n_outer_cells, -1))

    def inner(self, prior: Prior) -> Array:
        return _joint(prior.traits[self.n_outer :])

    def scores(
        self, parameters: Parameters, prior: Prior, outer: Array, inner: Array
    ) -> Array:
        """The rows' scores in the prior's parameters.

        By parameter from `logits` to `means` and by row, given the two posteriors.
        """
        outer = outer.reshape(self.form.n_classes, -1, outer.shape[1])
        nodes = outer.sum(axis=0) if len(outer) > 1 else outer[0]
        if parameters.cure_slopes.size:
            excess = outer[1] - prior.classes[1] * nodes
            scores = [excess.sum(axis=0) * self.member, self.outer_points @ excess]
        else:
            classes = outer[1:].sum(axis=1) - prior.classes[1:, 0]
            scores = [self.member[:0], *(x * self.member for x in classes)]
        if not parameters.means.size:
            return np.concatenate(scores)
        sizes = [len(x) for x in self.nodes]
        margins = _margins(nodes, sizes[: self.n_outer])
        margins += _margins(inner, sizes[self.n_outer :])
        for z, after, before in zip(self.nodes, margins, prior.traits):
            scores.append((z @ after - z @ before) * self.member[1:])
        return np.concatenate(scores)
