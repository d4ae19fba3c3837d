"""Theta as a table of blocks, and the linear maps of theta."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, solve_triangular

from ..arrays import Array
from ..data.sample import Roles, Sample, Scaling
from ..data.study import Study, Traits
from ..data.timeline import Timeline
from .blocks import Frailty, Hazard, Membership, Parameter, Shape, TraitEffects
from .grid import Grid
from .indicator_block import IndicatorBlock
from .predictors import Predictors, arrange
from .rotation import without_rotation

# What is left of a contrast, relative to its size, when constraints determine it.
_ROUNDING = 1e-9


class Blocks(NamedTuple):
    """The blocks in the order of theta. `Coefficients` has a field for each."""

    logits: Membership
    hazards: Hazard
    frailty: Frailty
    traits: TraitEffects
    shapes: Shape
    indicators: IndicatorBlock


_BLOCKS = (Membership, Hazard, Frailty, TraitEffects, Shape, IndicatorBlock)


class Coefficients(NamedTuple):
    """Each class's own coefficients; or, with theta as a last axis, maps to them."""

    logits: Array
    hazards: Array
    frailty: Array
    traits: Array
    shapes: Array
    indicators: Array

    def take(self, classes: Sequence[int] | Array) -> Coefficients:
        return Coefficients(*(part.take(classes, axis=0) for part in self))


class Constraints(NamedTuple):
    """Independent constraints matrix @ params = values, in the user's units."""

    matrix: Array
    values: Array


@dataclass(frozen=True, eq=False)
class Layout:
    """The arrangement of theta: the public parameters, on standardised columns.

    Design column 0 is the intercept and column j + 1 is covariate j.
    """

    n_classes: int
    roles: Roles
    scaling: Scaling
    study: Study = field(default_factory=Study)
    constraints: Constraints | None = None

    @classmethod
    def of(cls, sample: Sample, n_classes: int) -> Layout:
        return cls(n_classes, sample.roles, sample.scaling, sample.study)

    def resized(self, n_classes: int) -> Layout:
        return replace(self, n_classes=n_classes, constraints=None)

    def with_traits(self, traits: Traits) -> Layout:
        """The layout with other traits, or with the same on another grid."""
        kept = self.constraints if traits == self.study.traits else None
        return replace(self, study=replace(self.study, traits=traits), constraints=kept)

    def carried_from(self, other: Layout, theta: Array) -> Array:
        """Another layout's theta in this one, with zeros for what it lacks."""
        known = dict(zip(other.parameters, theta))
        return np.array([known.get(parameter, 0.0) for parameter in self.parameters])

    @property
    def reference(self) -> int:
        """The first class that has a hazard. The baseline is its own."""
        return int(self.study.cure)

    @property
    def n_uncured(self) -> int:
        return self.n_classes - self.reference

    @property
    def is_cox(self) -> bool:
        """Whether nothing is latent: there is one class, and no frailty or trait."""
        return self.n_classes == 1 and not self.study.frailty and not self.study.traits

    @property
    def uses_membership(self) -> bool:
        return self.n_classes > 1 or bool(self.study.traits)

    # The table of blocks.

    @cached_property
    def blocks(self) -> Blocks:
        model = self.n_classes, self.roles, self.scaling, self.study
        return Blocks._make(kind(*model) for kind in _BLOCKS)

    @cached_property
    def parameters(self) -> list[Parameter]:
        return [parameter for block in self.blocks for parameter in block.parameters]

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Where each block lies in theta."""
        spans, first = {}, 0
        for name, block in zip(Blocks._fields, self.blocks):
            spans[name] = slice(first, first + len(block.parameters))
            first += len(block.parameters)
        return spans

    @cached_property
    def size(self) -> int:
        """The length of theta."""
        return len(self.parameters)

    @cached_property
    def df(self) -> int:
        """How many parameters are free."""
        fixed = len(self.constraints.values) if self.constraints else 0
        return self.size - fixed - self.study.traits.n_rotations

    @property
    def n_survival(self) -> int:
        """The parameters that come before the indicators'."""
        return int(self.spans["indicators"].start)

    @property
    def n_shape_params(self) -> int:
        return len(self.blocks.shapes.parameters)

    @cached_property
    def by_trait(self) -> Array:
        """The positions of what goes by trait: a column for each, effects first."""
        traits = np.array([-1 if p.trait is None else p.trait for p in self.parameters])
        count = self.study.traits.count
        return np.array([np.flatnonzero(traits == t) for t in range(count)]).T

    def unpack(self, theta: Array) -> Coefficients:
        return Coefficients(*(selector @ theta for selector in self.selectors))

    def pack(self, own: Coefficients) -> Array:
        """Theta for the classes' own coefficients, measured from the reference's."""
        theta = np.empty((self.size, *own.logits.shape[2:]))
        for block, span, part in zip(self.blocks, self.spans.values(), own):
            if block.parameters:
                theta[span] = block.pack(part)
        return theta

    @cached_property
    def selectors(self) -> Coefficients:
        unit = np.eye(self.size)
        parts = zip(self.blocks, self.spans.values())
        return Coefficients(*(block.unpack(unit[span]) for block, span in parts))

    # What the kernels need.

    @cached_property
    def predictors(self) -> Predictors:
        return arrange(self.parameters, self.n_classes, self.roles, self.study)

    @cached_property
    def grid(self) -> Grid:
        return Grid.of(self.study.traits, self.n_classes)

    @property
    def slots(self) -> Array:
        return self.predictors.slots

    @cached_property
    def channels(self) -> Array:
        """Which channel of the levels each class uses for each segment."""
        width = self.n_uncured if self.study.shape_df else 1
        own = np.clip(np.arange(self.n_classes) - self.reference, 0, width - 1)
        return own[:, None] + width * np.arange(self.study.n_segments)

    @property
    def n_channels(self) -> int:
        return int(self.channels.max()) + 1

    def design(self, values: Array) -> Array:
        """The intercept and the standardised covariates, one row for each."""
        out = np.ones((len(values) + 1, values.shape[1]))
        np.subtract(values, self.scaling.center[:, None], out=out[1:])
        out[1:] /= self.scaling.scale[:, None]
        return out

    @cached_property
    def patterns(self) -> Array:
        """What each design column is multiplied by, by segment and column."""
        out = np.ones((self.study.n_periods, len(self.scaling.center) + 1))
        if self.roles.patterns:
            out[:, 1:] = np.transpose(self.roles.patterns)
        return out.repeat(self.study.n_causes, axis=0)

    def by_segment(self, hazards: Array) -> Array:
        """Hazard coefficients by class, cause and column, for segments instead."""
        patterns = self.patterns.reshape(
            self.patterns.shape + (1,) * (hazards.ndim - 3)
        )
        return np.asarray(hazards[:, self.study.segment_causes] * patterns)

    def time_basis(self, times: Array) -> Array:
        """The shapes' basis along a new last axis, which is empty without shapes."""
        basis = self.scaling.time_basis
        if basis is None or not self.study.shape_df:
            return np.empty((*times.shape, 0))
        return basis(times)

    # The user's units.

    @cached_property
    def to_user(self) -> Array:
        """The matrix that takes a change in theta to the user's units."""
        parts = zip(self.blocks, self.selectors)
        return self.pack(Coefficients(*(b.in_user_units(own) for b, own in parts)))

    @cached_property
    def from_user(self) -> Array:
        # The matrix is triangular, so covariates' units cost no accuracy.
        return np.asarray(solve_triangular(self.to_user, np.eye(self.size)))

    @cached_property
    def user_offset(self) -> Array:
        return np.concatenate([block.user_offset() for block in self.blocks])

    def params(self, theta: Array) -> Array:
        """The parameters that the user sees, along the last axis."""
        params = (self.to_user @ theta.T).T + self.user_offset
        if self.constraints:  # Rounding must not show in a fixed value.
            fixed = self.is_fixed(self.to_user)
            (matrix, values) = self.constraints
            exact = np.linalg.lstsq(matrix, values)[0].round(14)
            params[..., fixed] = np.where(
                np.isnan(params[..., fixed]), np.nan, exact[fixed] + 0.0
            )
        return np.asarray(params)

    def theta_of(self, params: Array) -> Array:
        return np.asarray(self.from_user @ (params - self.user_offset))

    @property
    def origin(self) -> Array:
        """By segment, the map to the reference's log hazard at covariates zero."""
        zero = np.append(1, -self.scaling.center / self.scaling.scale)
        return np.asarray(
            zero @ self.by_segment(self.selectors.hazards)[self.reference]
        )

    # Labels.

    @cached_property
    def _relabellings(self) -> dict[tuple[int, ...], Array]:
        return {}

    def relabelling(self, order: Sequence[int] | Array) -> Array:
        """The matrix that gives the new theta when class order[k] becomes the k-th."""
        if (key := tuple(order)) not in self._relabellings:
            self._relabellings[key] = self.pack(self.selectors.take(order))
        return self._relabellings[key]

    def baseline_of(self, k: int, theta: Array, timeline: Timeline) -> Array:
        """What each jump is multiplied by to make it class k's, at mean covariates."""
        cause = timeline.cause % self.study.n_causes
        exponent = (self.selectors.hazards[k, :, 0] @ theta)[cause]
        if self.study.shape_df:
            basis = self.time_basis(timeline.step_times[timeline.step])
            shapes = (self.selectors.shapes[k] @ theta)[cause]
            exponent = exponent + (basis * shapes).sum(axis=1)
        return np.exp(np.clip(exponent, -300, 300))

    def relabelled(
        self,
        order: Sequence[int] | Array,
        theta: Array,
        jumps: Array,
        timeline: Timeline,
    ) -> tuple[Array, Array]:
        """Theta and the jumps of the same model, with class order[k] as the k-th."""
        factor = self.baseline_of(order[self.reference], theta, timeline)
        return self.relabelling(order) @ theta, jumps * factor

    def risk_levels(self, theta: Array) -> Array:
        """The uncured classes' log hazard ratios at mean covariates, first cause."""
        return np.asarray(self.selectors.hazards[self.reference :, 0, 0] @ theta)

    def by_risk(self, theta: Array) -> Array:
        """The classes in ascending order of that risk, a cured one first."""
        # Classes that a constraint makes equal keep their places.
        order = self.risk_levels(theta).round(12).argsort(kind="stable")
        return np.append(0, order + 1) if self.study.cure else order

    # Lengths, and the penalty.

    def _stacked(self, parts: Iterable[Array]) -> Array:
        return np.concatenate(
            [part.reshape(math.prod(part.shape[:-1]), self.size) for part in parts]
        )

    @cached_property
    def ridge(self) -> Array:
        """The penalty's quadratic form."""
        parts = zip(self.blocks, self.selectors)
        rows = self._stacked(block.penalised(own) for block, own in parts)
        return rows.T @ rows

    @cached_property
    def metric(self) -> Array:
        """The form that sums the mean squares of the linear predictors.

        Lengths in it do not depend on how the covariates are coded, so correlated
        columns such as a year and its square do not pass for a flat likelihood.
        """
        parts = [
            (block, block.symmetric(own))
            for block, own in zip(self.blocks, self.selectors)
            if block.parameters or block is self.blocks.hazards
        ]
        weighted = self._stacked(block.weighted(own) for block, own in parts)
        return self._stacked(own for _, own in parts).T @ weighted

    def length(self, theta: Array) -> float:
        return math.sqrt(abs(theta @ self.metric @ theta))

    def survival_length(self, theta: Array) -> float:
        """Theta's length without the indicators, which may lie on a boundary."""
        own = theta[: self.n_survival]
        return math.sqrt(abs(own @ self.metric[: len(own), : len(own)] @ own))

    # Constraints.

    @cached_property
    def _whole_basis(self) -> Array:
        return np.linalg.inv(np.linalg.cholesky(self.metric)).T

    @cached_property
    def _restrictions(self) -> tuple[Array, Array]:
        """The constraints on theta, as rows of unit length and their values."""
        assert self.constraints is not None
        matrix, values = self.constraints
        rows = matrix @ self.to_user
        size = np.linalg.norm(rows @ self._whole_basis, axis=1)
        return rows / size[:, None], (values - matrix @ self.user_offset) / size

    @cached_property
    def unit_basis(self) -> Array:
        """Columns that are orthonormal in `metric`, and span the free directions."""
        basis = self._whole_basis
        if self.constraints is None:
            return basis
        return np.asarray(basis @ null_space(self._restrictions[0] @ basis))

    def directions(self, theta: Array) -> Array:
        """`unit_basis`, less the directions in which the traits only rotate."""
        if self.study.traits.n_rotations and self.constraints:
            loadings = np.eye(self.size)[self.by_trait[-1]]
            if self.is_fixed(loadings).all():  # Then no rotation is left.
                return self.unit_basis
        return without_rotation(self, theta, self.unit_basis)

    @cached_property
    def membership_and_other_basis(self) -> tuple[Array, Array]:
        """The free directions that move only membership, and all the others."""
        free = self.unit_basis
        _, sizes, axes = np.linalg.svd(free[self.spans["logits"].stop :])
        rank = np.count_nonzero(sizes > _ROUNDING * sizes.max(initial=0))
        return free @ axes[rank:].T, free @ axes[:rank].T

    def constrained(self, theta: Array) -> Array:
        """The nearest theta that meets the constraints."""
        if self.constraints is None:
            return theta
        (rows, values), basis = self._restrictions, self._whole_basis
        move = np.linalg.lstsq(rows @ basis, values - rows @ theta)[0]
        return np.asarray(theta + basis @ move)

    def is_fixed(self, contrasts: Array) -> Array:
        """Which rows of `contrasts` the constraints determine."""
        if self.constraints is None:
            return np.zeros(len(contrasts), dtype=bool)
        free, whole = (
            np.linalg.norm(contrasts @ basis, axis=1)
            for basis in (self.unit_basis, self._whole_basis)
        )
        return np.asarray((free <= _ROUNDING * whole) & (whole > 0))

    def broken_by(self, order: Sequence[int] | Array) -> list[int]:
        """The constraints that might no longer hold if the classes were relabelled."""
        return self.broken_by_map(self.relabelling(order)) if self.constraints else []

    def broken_by_map(self, matrix: Array) -> list[int]:
        """The constraints that might no longer hold for `matrix` times theta."""
        if self.constraints is None:
            return []
        rows, values = self._restrictions
        rows = rows @ matrix
        gap = rows @ self.constrained(np.zeros(self.size)) - values
        return np.flatnonzero(~self.is_fixed(rows) | (np.abs(gap) > 1e-8)).tolist()

    def holding(self, span: slice | list[int], theta: Array) -> Layout:
        """The layout with these parameters also held at their values in theta."""
        if not len(rows := np.eye(self.size)[span]):
            return self
        held = Constraints(rows, self.params(theta)[span])
        if self.constraints:
            held = Constraints(*map(np.concatenate, zip(self.constraints, held)))
        return replace(self, constraints=held)
