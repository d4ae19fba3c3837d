"""How the kernels' linear predictors make up each class's logit and log hazards."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..data.sample import Roles
from ..data.study import Study
from .blocks import Parameter

_OF_HAZARD = ("hazard", "shift", "trait")


class Predictors(NamedTuple):
    """The map from parameters to the kernels' linear predictors.

    `slots` has the predictor (row 0) and design column (row 1) of each parameter that
    is linear. A predictor of the hazard acts by its `pattern` over the segments, in its
    `classes`, and times its `trait` unless that is -1. `loadings` says the same of
    those without a trait, as `lcsurv._ext.rows.Rows` wants it.
    """

    slots: Array
    pattern: Array
    classes: Array
    trait: Array
    loadings: Array

    def features(self, owner: Array, nodes: Array) -> Array:
        """What multiplies each predictor of the hazard in each component."""
        factors = np.vstack([nodes, np.ones(len(owner))])
        return np.ascontiguousarray(self.classes[:, owner] * factors[self.trait])


def arrange(
    parameters: Sequence[Parameter], n_classes: int, roles: Roles, study: Study
) -> Predictors:
    """The predictors. Coefficients of one cause, class, trait and pattern share one."""
    reference = int(study.cure)
    constant = (1.0,) * study.n_periods
    uncured = range(n_classes - reference)
    # By cause, uncured class, trait and pattern. Class 0's enter every class's hazard.
    keys = [(c, h, -1, constant) for c in range(study.n_causes) for h in uncured]
    position = {key: k for k, key in enumerate(keys)}
    slots = []
    for kind, latent, cause, column, trait in parameters:
        # Those of a frailty, or of the traits' distribution, follow the hazard's.
        after = n_classes - 1 + len(position)
        if kind == "member":
            slots.append(((latent or 0) - 1, column))
        elif kind in _OF_HAZARD:
            varies = roles.patterns and column
            pattern = roles.patterns[column - 1] if varies else constant
            h = 0 if latent is None else latent - reference
            key = cause, h, -1 if trait is None else trait, pattern
            own = position.setdefault(key, len(position))
            slots.append((n_classes - 1 + own, column))
        elif kind in ("frailty", "trait_mean"):
            slots.append((after + (trait or 0), column))
        elif kind == "trait_shape":
            slots.append((after + study.traits.count + column, 0))
    by_period = np.zeros((study.n_periods, study.n_causes, len(position)))
    classes = np.zeros((len(position), n_classes))
    for (cause, h, _, pattern), k in position.items():
        by_period[:, cause, k] = pattern
        classes[k, reference + h if h else slice(reference, None)] = 1
    patterns = by_period.reshape(-1, len(position))
    traits = np.array([key[2] for key in position])
    loadings = patterns[:, None] * classes.T[reference:] * (traits < 0)
    return Predictors(
        np.array(slots, dtype=np.intc).reshape(-1, 2).T.copy(),
        patterns,
        classes,
        traits,
        np.ascontiguousarray(loadings.reshape(-1, len(position))),
    )
