"""Where each parameter sits in theta, and the linear maps of theta."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..data.sample import Roles, Sample, Scaling
from ..data.study import Study


@dataclass(frozen=True, eq=False)
class Layout:
    """Theta has the order of the public parameters, on standardised columns.

    Design column 0 is the intercept and column j + 1 is covariate j.
    """

    n_classes: int
    roles: Roles
    scaling: Scaling
    study: Study

    @classmethod
    def of(cls, sample: Sample, n_classes: int) -> Layout:
        return cls(n_classes, sample.roles, sample.scaling, sample.study)

    def resized(self, n_classes: int) -> Layout:
        return replace(self, n_classes=n_classes)

    @cached_property
    def slots(self) -> Array:
        """The kernel's predictor (row 0) and design column (row 1) of each entry."""
        roles, others = self.roles, self.n_classes - 1
        blocks = (
            [(-1, *roles.member)] * others
            + [roles.hazard + roles.common]
            + [(-1, *roles.hazard)] * others
        )
        pairs = [(k, j + 1) for k, block in enumerate(blocks) for j in block]
        return np.array(pairs, dtype=np.intc).reshape(-1, 2).T.copy()

    @property
    def size(self) -> int:
        return self.slots.shape[1]

    @cached_property
    def _selectors(self) -> Array:
        out = np.zeros((2 * self.n_classes, len(self.scaling.center) + 1, self.size))
        out[self.slots[0] + 1, self.slots[1], np.arange(self.size)] = 1
        out[self.n_classes + 1 :] += out[self.n_classes]
        return out

    @property
    def logits(self) -> Array:
        """``logits @ theta`` is the membership coefficients by class and column."""
        return self._selectors[: self.n_classes]

    @property
    def hazards(self) -> Array:
        """``hazards @ theta`` is each class's own coefficients by column."""
        return self._selectors[self.n_classes :]

    def pack(self, logits: Array, hazards: Array) -> Array:
        """Theta for coefficients by class and column, with class 1 as reference."""
        blocks = [logits[1:] - logits[0], hazards[:1], hazards[1:] - hazards[0]]
        return np.concatenate(blocks)[self.slots[0], self.slots[1]]

    def design(self, covariates: Array) -> Array:
        """The intercept and the standardised covariates, one row for each."""
        out = np.ones((len(covariates) + 1, covariates.shape[1]))
        np.subtract(covariates, self.scaling.center[:, None], out=out[1:])
        out[1:] /= self.scaling.scale[:, None]
        return out

    def _recoded(self, intercept: Array, slope: Array) -> Array:
        change = np.diag(np.r_[1, slope])
        change[0, 1:] = intercept
        return self.pack(change @ self.logits, change @ self.hazards)

    @cached_property
    def to_user(self) -> Array:
        """The matrix that takes theta to the user's units."""
        return self._recoded(
            -self.scaling.center / self.scaling.scale, 1 / self.scaling.scale
        )

    @cached_property
    def from_user(self) -> Array:
        return self._recoded(self.scaling.center, self.scaling.scale)

    @property
    def origin(self) -> Array:
        """``origin @ theta`` is class 1's log hazard ratio at covariates zero."""
        return np.r_[1, -self.scaling.center / self.scaling.scale] @ self.hazards[0]

    def relabelling(self, order: Sequence[int] | Array) -> tuple[Array, Array]:
        """Maps for making class order[k] the k-th.

        The matrix gives the new theta; the vector, the log baseline's change.
        """
        rows = list(order)
        logits, hazards = self.logits[rows], self.hazards[rows]
        return self.pack(logits, hazards), hazards[0, 0]

    def by_risk(self, theta: Array) -> Array:
        """The classes in ascending order of hazard at the mean covariates."""
        return np.argsort(self.hazards[:, 0] @ theta, kind="stable")

    @cached_property
    def _symmetric(self) -> Array:
        """Coefficients that have no reference class, by predictor and column.

        They are each class's own hazard effects, and how far its intercept and
        membership effects lie from their mean over classes.
        """
        hazards = self.hazards.copy()
        hazards[:, 0] -= hazards[:, 0].mean(axis=0)
        return np.concatenate([self.logits - self.logits.mean(axis=0), hazards])

    @cached_property
    def ridge(self) -> Array:
        """The penalty's quadratic form. A common effect counts once."""
        rows = self._symmetric.copy()
        rows[self.n_classes + 1 :, [j + 1 for j in self.roles.common]] = 0
        rows = np.concatenate(rows)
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
        rows = self._symmetric
        return np.concatenate(rows).T @ np.concatenate(self.gram @ rows)

    @cached_property
    def unit_basis(self) -> Array:
        """Columns that are orthonormal in `metric`."""
        return np.linalg.inv(np.linalg.cholesky(self.metric)).T

    def length(self, theta: Array) -> float:
        return math.sqrt(abs(theta @ self.metric @ theta))
