"""Where each parameter sits in theta, and the linear maps of theta."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ..arrays import Array
from ..data.sample import Roles, Sample, Scaling
from ..data.study import Study
from ..data.timeline import Timeline


class Coefficients(NamedTuple):
    """Each class's own coefficients; or, with theta as a last axis, maps to them.

    `logits` runs over classes and design columns, `hazards` over classes, causes and
    design columns, and `shapes` over classes, causes and the time basis. A cured
    class has zeros for the last two.
    """

    logits: Array
    hazards: Array
    shapes: Array

    def take(self, classes: Sequence[int] | Array) -> Coefficients:
        return Coefficients(*(part.take(classes, axis=0) for part in self))


@dataclass(frozen=True, eq=False)
class Layout:
    """Theta has the order of the public parameters, on standardised columns.

    Design column 0 is the intercept and column j + 1 is covariate j.
    """

    n_classes: int
    roles: Roles
    scaling: Scaling
    study: Study = field(default_factory=Study)

    @classmethod
    def of(cls, sample: Sample, n_classes: int) -> Layout:
        return cls(n_classes, sample.roles, sample.scaling, sample.study)

    def resized(self, n_classes: int) -> Layout:
        return replace(self, n_classes=n_classes)

    @property
    def reference(self) -> int:
        """The first class that has a hazard. The baseline is its own."""
        return int(self.study.cure)

    @property
    def n_uncured(self) -> int:
        return self.n_classes - self.reference

    @cached_property
    def slots(self) -> Array:
        """The kernel's predictor (row 0) and design column (row 1) of each entry.

        The shapes' coefficients follow these, and have neither.
        """
        roles = self.roles
        by_cause = [roles.hazard + roles.common]
        by_cause += [(-1, *roles.hazard)] * (self.n_uncured - 1)
        blocks = [(-1, *roles.member)] * (self.n_classes - 1)
        blocks += by_cause * self.study.n_causes
        pairs = [(k, j + 1) for k, block in enumerate(blocks) for j in block]
        return np.array(pairs, dtype=np.intc).reshape(-1, 2).T.copy()

    @property
    def n_shape_params(self) -> int:
        return self.study.n_causes * (self.n_uncured - 1) * self.study.shape_df

    @cached_property
    def size(self) -> int:
        return int(self.slots.shape[1]) + self.n_shape_params

    @cached_property
    def channels(self) -> Array:
        """Which channel of the levels each class uses for each cause."""
        width = self.n_uncured if self.study.shape_df else 1
        own = np.clip(np.arange(self.n_classes) - self.reference, 0, width - 1)
        return own[:, None] + width * np.arange(self.study.n_causes)

    @property
    def n_channels(self) -> int:
        return int(self.channels.max()) + 1

    @cached_property
    def selectors(self) -> Coefficients:
        classes, causes, df = self.n_classes, self.study.n_causes, self.study.shape_df
        columns, linear = len(self.scaling.center) + 1, self.slots.shape[1]
        rows = np.zeros((classes + causes * self.n_uncured, columns, self.size))
        rows[self.slots[0] + 1, self.slots[1], np.arange(linear)] = 1
        hazards = np.zeros((classes, causes, columns, self.size))
        own = rows[classes:].reshape(causes, self.n_uncured, columns, self.size)
        hazards[self.reference :] = own.swapaxes(0, 1)
        hazards[self.reference + 1 :] += hazards[self.reference]
        shapes = np.zeros((classes, causes, df, self.size))
        if self.size > linear:
            own = np.eye(self.size)[linear:].reshape(causes, -1, df, self.size)
            shapes[self.reference + 1 :] = own.swapaxes(0, 1)
        return Coefficients(rows[:classes], hazards, shapes)

    def unpack(self, theta: Array) -> Coefficients:
        logits, hazards, shapes = self.selectors
        return Coefficients(logits @ theta, hazards @ theta, shapes @ theta)

    def pack(self, own: Coefficients) -> Array:
        """Theta for the classes' own coefficients, measured from the reference's."""
        hazards = own.hazards[self.reference :].swapaxes(0, 1).copy()
        hazards[:, 1:] -= hazards[:, :1]
        blocks = [own.logits[1:] - own.logits[0], *hazards]
        theta = np.concatenate(blocks)[self.slots[0], self.slots[1]]
        if self.size == len(theta):
            return theta
        shapes = own.shapes[self.reference + 1 :] - own.shapes[self.reference]
        shapes = shapes.swapaxes(0, 1).reshape(-1, *theta.shape[1:])
        return np.concatenate([theta, shapes])

    def design(self, values: Array) -> Array:
        """The intercept and the standardised covariates, one row for each."""
        out = np.ones((len(values) + 1, values.shape[1]))
        np.subtract(values, self.scaling.center[:, None], out=out[1:])
        out[1:] /= self.scaling.scale[:, None]
        return out

    def time_basis(self, times: Array) -> Array:
        """The shapes' basis along a new last axis, which is empty without shapes."""
        basis = self.scaling.time_basis
        if basis is None or not self.study.shape_df:
            return np.empty((*times.shape, 0))
        return basis(times)

    @cached_property
    def to_user(self) -> Array:
        """The matrix that takes theta to the user's units."""
        center, scale = self.scaling.center, self.scaling.scale
        change = np.diag(np.append(1, 1 / scale))
        change[0, 1:] = -center / scale
        logits, hazards, shapes = self.selectors
        if self.study.shape_df and self.scaling.time_basis is not None:
            shapes = self.scaling.time_basis.whitening @ shapes
        return self.pack(Coefficients(change @ logits, change @ hazards, shapes))

    @cached_property
    def from_user(self) -> Array:
        # The matrix is triangular, so covariates' units cost no accuracy.
        return np.asarray(solve_triangular(self.to_user, np.eye(self.size)))

    @property
    def origin(self) -> Array:
        """By cause, the map to the reference's log hazard ratio at covariates zero."""
        zero = np.append(1, -self.scaling.center / self.scaling.scale)
        return zero @ self.selectors.hazards[self.reference]

    def relabelling(self, order: Sequence[int] | Array) -> Array:
        """The matrix that gives the new theta when class order[k] becomes the k-th."""
        return self.pack(self.selectors.take(order))

    def baseline_of(self, k: int, theta: Array, timeline: Timeline) -> Array:
        """What each jump is multiplied by to make it class k's, at mean covariates."""
        exponent = (self.selectors.hazards[k, :, 0] @ theta)[timeline.cause]
        if self.study.shape_df:
            basis = self.time_basis(timeline.step_times[timeline.step])
            shapes = (self.selectors.shapes[k] @ theta)[timeline.cause]
            exponent = exponent + (basis * shapes).sum(axis=1)
        return np.exp(np.clip(exponent, -300, 300))

    def risk_levels(self, theta: Array) -> Array:
        """The uncured classes' log hazard ratios at mean covariates, first cause."""
        return self.selectors.hazards[self.reference :, 0, 0] @ theta

    def by_risk(self, theta: Array) -> Array:
        """The classes in ascending order of that risk, a cured one first."""
        order = self.risk_levels(theta).argsort(kind="stable")
        return np.append(0, order + 1) if self.study.cure else order

    @cached_property
    def _symmetric(self) -> Coefficients:
        """Coefficients that have no reference class.

        They are each uncured class's own hazard effects, and how far its intercepts,
        shapes and membership effects lie from their mean over classes.
        """
        logits, hazards, shapes = self.selectors
        hazards, shapes = hazards[self.reference :].copy(), shapes[self.reference :]
        hazards[:, :, 0] -= hazards[:, :, 0].mean(axis=0)
        return Coefficients(
            logits - logits.mean(axis=0), hazards, shapes - shapes.mean(axis=0)
        )

    def _stacked(self, parts: Sequence[Array]) -> Array:
        return np.concatenate(
            [part.reshape(math.prod(part.shape[:-1]), self.size) for part in parts]
        )

    @cached_property
    def ridge(self) -> Array:
        """The penalty's quadratic form. A common effect counts once."""
        logits, hazards, shapes = self._symmetric
        hazards = hazards.copy()
        hazards[1:, :, [j + 1 for j in self.roles.common]] = 0
        rows = self._stacked([logits, hazards, shapes])
        return rows.T @ rows

    @cached_property
    def gram(self) -> Array:
        """Second moments of the design columns."""
        out = np.eye(len(self.scaling.center) + 1)
        out[1:, 1:] = self.scaling.correlation
        return out

    @cached_property
    def metric(self) -> Array:
        """The form that sums the mean squares of the linear predictors.

        Lengths in it do not depend on how the covariates are coded, so correlated
        columns such as a year and its square do not pass for a flat likelihood.
        """
        logits, hazards, shapes = self._symmetric
        weighted = self._stacked([self.gram @ logits, self.gram @ hazards, shapes])
        return self._stacked(self._symmetric).T @ weighted

    @cached_property
    def unit_basis(self) -> Array:
        """Columns that are orthonormal in `metric`."""
        return np.linalg.inv(np.linalg.cholesky(self.metric)).T

    def length(self, theta: Array) -> float:
        return math.sqrt(abs(theta @ self.metric @ theta))
