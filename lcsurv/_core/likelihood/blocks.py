"""The blocks of parameters that make up theta.

A block says which parameters it has, and how they give each class its own
coefficients. Classes are relabelled by exchanging those and packing them again.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..data.sample import Roles, Scaling
from ..data.study import Study


class Parameter(NamedTuple):
    """One entry of theta. `latent` is its class from 0, or None if classes share it.

    `group` is a cause or an indicator. `term` is a design column (0 is the intercept),
    a term of the time basis, or a category. `trait` is set if it goes by trait.
    """

    kind: str
    latent: int | None = None
    group: int = 0
    term: int = 0
    trait: int | None = None


class Block(ABC):
    """One group of theta's parameters, and its map to each class's own coefficients.

    Own coefficients run over the classes first. Any last axes are carried along.
    """

    def __init__(self, n_classes: int, roles: Roles, scaling: Scaling, study: Study):
        self.n_classes = n_classes
        self.roles = roles
        self.scaling = scaling
        self.study = study
        # The first class that has a hazard.
        self.reference = int(study.cure)
        self.parameters = self.list_parameters()

    @abstractmethod
    def list_parameters(self) -> list[Parameter]: ...

    @abstractmethod
    def unpack(self, values: Array) -> Array:
        """The classes' own coefficients, from the values of the parameters."""

    @abstractmethod
    def pack(self, own: Array) -> Array:
        """The parameters from own coefficients, measured from the reference class."""

    @abstractmethod
    def random_change(self, rng: np.random.Generator, sd: float) -> Array:
        """Own coefficients to add to a start."""

    def in_user_units(self, own: Array) -> Array:
        """Own coefficients, with one last axis, in the user's units."""
        return own

    def user_offset(self) -> Array:
        """The parameters in the user's units, where theta is zero."""
        return np.zeros(len(self.parameters))

    def symmetric(self, own: Array) -> Array:
        """Coefficients that treat the classes alike, for measuring lengths."""
        return own - own.mean(axis=0)

    def weighted(self, symmetric: Array) -> Array:
        """Symmetric coefficients times the second moments of their columns."""
        return symmetric

    def penalised(self, own: Array) -> Array:
        """The coefficients whose squares the ridge sums."""
        return self.symmetric(own)

    @cached_property
    def places(self) -> Array:
        """The class, group and term of each parameter, as three rows."""
        first = self.reference
        rows = [(first if k is None else k, g, j) for _, k, g, j, _ in self.parameters]
        return np.array(rows, dtype=np.intp).reshape(-1, 3).T


class Regression(Block):
    """A block of coefficients of the design's columns."""

    @property
    def n_columns(self) -> int:
        return len(self.scaling.center) + 1

    def in_user_units(self, own: Array) -> Array:
        center, scale = self.scaling.center, self.scaling.scale
        change = np.diag(np.append(1, 1 / scale))
        change[0, 1:] = -center / scale
        if self.roles.patterns:
            # No constant can stand for a centre that changes with the period. So a
            # class's intercept applies at the mean of such a column.
            change[0, 1:] *= (np.array(self.roles.patterns) == 1).all(axis=1)
        return np.asarray(change @ own)

    @cached_property
    def gram(self) -> Array:
        """Second moments of the design columns."""
        out = np.eye(self.n_columns)
        out[1:, 1:] = self.scaling.correlation
        return out

    def weighted(self, symmetric: Array) -> Array:
        return np.asarray(self.gram @ symmetric)


def _columns(covariates: tuple[int, ...]) -> list[int]:
    """The covariates' columns in the design, where column 0 is the intercept."""
    return [j + 1 for j in covariates]


class Membership(Regression):
    """Logits against the first class. Own coefficients are by class and column."""

    def list_parameters(self) -> list[Parameter]:
        cells = product(range(1, self.n_classes), [0, *_columns(self.roles.member)])
        return [Parameter("member", k, 0, j) for k, j in cells]

    def unpack(self, values: Array) -> Array:
        own = np.zeros((self.n_classes, self.n_columns, *values.shape[1:]))
        own[self.places[0], self.places[2]] = values
        return own

    def pack(self, own: Array) -> Array:
        return np.asarray((own - own[0])[self.places[0], self.places[2]])

    def random_change(self, rng: np.random.Generator, sd: float) -> Array:
        return rng.normal(0, sd, (self.n_classes, self.n_columns))


class Hazard(Regression):
    """The reference's log hazard ratios, and the other classes' shifts from them.

    Own coefficients are by class, cause and column. A cured class has zeros.
    """

    def list_parameters(self) -> list[Parameter]:
        shared = _columns(self.roles.hazard + self.roles.common)
        later = range(self.reference + 1, self.n_classes)
        shifted = list(product(later, [0, *_columns(self.roles.hazard)]))
        parameters = []
        for cause in range(self.study.n_causes):
            parameters += [Parameter("hazard", None, cause, j) for j in shared]
            parameters += [Parameter("shift", k, cause, j) for k, j in shifted]
        return parameters

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.n_classes, self.study.n_causes, self.n_columns

    def unpack(self, values: Array) -> Array:
        own = np.zeros((*self.shape, *values.shape[1:]))
        own[tuple(self.places)] = values
        own[self.reference + 1 :] += own[self.reference]
        return own

    def pack(self, own: Array) -> Array:
        own = own.copy()
        own[self.reference + 1 :] -= own[self.reference]
        return np.asarray(own[tuple(self.places)])

    def random_change(self, rng: np.random.Generator, sd: float) -> Array:
        classes, causes, columns = self.shape
        change = rng.normal(0, sd, (causes, classes, columns)).swapaxes(0, 1)
        change[..., _columns(self.roles.common)] = 0
        return change

    def symmetric(self, own: Array) -> Array:
        own = own[self.reference :].copy()
        own[:, :, 0] -= own[:, :, 0].mean(axis=0)
        return own

    def penalised(self, own: Array) -> Array:
        own = self.symmetric(own)
        own[1:, :, _columns(self.roles.common)] = 0  # They count once.
        return own


class Frailty(Block):
    """The square root of a frailty's variance. Its sign means nothing."""

    def list_parameters(self) -> list[Parameter]:
        return [Parameter("frailty")] if self.study.frailty else []

    def unpack(self, values: Array) -> Array:
        own = np.zeros((self.n_classes, *values.shape))
        own[self.reference] = values
        return own

    def pack(self, own: Array) -> Array:
        return np.asarray(own[self.reference])

    def random_change(self, rng: np.random.Generator, sd: float) -> Array:
        return np.zeros((self.n_classes, len(self.parameters)))

    def symmetric(self, own: Array) -> Array:
        return own

    def penalised(self, own: Array) -> Array:
        return own[:0]


class TraitEffects(Regression):
    """The traits' log hazard ratios, what shifts their means, and a free one's shape.

    Traits change the effects of the main formula's terms. Own coefficients are the
    parameters, alike in every class. Covariates stay centred in the user's units.
    """

    def list_parameters(self) -> list[Parameter]:
        traits, causes = range(self.study.traits.count), range(self.study.n_causes)
        effects = product(causes, traits, [0, *_columns(self.roles.hazard)])
        means = product(traits, _columns(self.roles.member))
        return [
            *(Parameter("trait", None, cause, j, t) for cause, t, j in effects),
            *(Parameter("trait_mean", None, 0, j, t) for t, j in means),
            *(
                Parameter("trait_shape", term=k)
                for k in (0, 1)
                if self.study.traits.free
            ),
        ]

    def unpack(self, values: Array) -> Array:
        return np.repeat(values[None], self.n_classes, axis=0)

    def pack(self, own: Array) -> Array:
        return np.asarray(own[0])

    def random_change(self, rng: np.random.Generator, sd: float) -> Array:
        return self.unpack(rng.normal(0, sd / 2, len(self.parameters)))

    @cached_property
    def _design_columns(self) -> Array:
        columns = [0 if p.trait is None else p.term for p in self.parameters]
        return np.array(columns, dtype=np.intp)

    def in_user_units(self, own: Array) -> Array:
        return np.asarray(
            own / np.append(1, self.scaling.scale)[self._design_columns, None]
        )

    def symmetric(self, own: Array) -> Array:
        return own[:1]

    def weighted(self, symmetric: Array) -> Array:
        predictors = [
            p if p.trait is None else p._replace(term=0) for p in self.parameters
        ]
        same = np.array([[a == b for a in predictors] for b in predictors])
        columns = self._design_columns
        return np.asarray(self.gram[np.ix_(columns, columns)] * same @ symmetric)


class Shape(Block):
    """Log hazard ratios over time. Own coefficients are by class, cause and term."""

    def list_parameters(self) -> list[Parameter]:
        later = range(self.reference + 1, self.n_classes)
        cells = product(range(self.study.n_causes), later, range(self.study.shape_df))
        return [Parameter("shape", k, cause, term) for cause, k, term in cells]

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.n_classes, self.study.n_causes, self.study.shape_df

    def unpack(self, values: Array) -> Array:
        own = np.zeros((*self.shape, *values.shape[1:]))
        own[tuple(self.places)] = values
        return own

    def pack(self, own: Array) -> Array:
        return np.asarray((own - own[self.reference])[tuple(self.places)])

    def random_change(self, rng: np.random.Generator, sd: float) -> Array:
        return rng.normal(0, sd / 2, self.shape)

    def in_user_units(self, own: Array) -> Array:
        basis = self.scaling.time_basis
        return (
            own if basis is None or not self.study.shape_df else basis.whitening @ own
        )

    def symmetric(self, own: Array) -> Array:
        return super().symmetric(own[self.reference :])
