"""How the kernels' linear predictors make up each class's logit and log hazards."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..data.sample import Roles
from ..data.study import Study
from .blocks import Parameter

LINEAR = ("member", "hazard", "shift", "frailty")


class Predictors(NamedTuple):
    """The map from parameters to the kernels' linear predictors.

    `slots` has the predictor (row 0) and design column (row 1) of each parameter that
    is linear. `loadings` is as in `lcsurv._ext.rows.Rows`.
    """

    slots: Array
    loadings: Array


def arrange(
    parameters: Sequence[Parameter], n_classes: int, roles: Roles, study: Study
) -> Predictors:
    """The predictors. Coefficients of one cause, class and pattern share one."""
    reference = int(study.cure)
    constant = (1.0,) * study.n_periods
    uncured = range(n_classes - reference)
    # By cause, uncured class and pattern. Class 0's enter every class's hazard.
    keys = [(cause, h, constant) for cause in range(study.n_causes) for h in uncured]
    position = {key: k for k, key in enumerate(keys)}
    slots = []
    for kind, latent, cause, column in (p for p in parameters if p.kind in LINEAR):
        if kind == "member":
            slots.append(((latent or 0) - 1, column))
            continue
        own = len(position)  # A frailty's predictor comes last.
        if kind != "frailty":
            varies = roles.patterns and column
            pattern = roles.patterns[column - 1] if varies else constant
            h = 0 if latent is None else latent - reference
            own = position.setdefault((cause, h, pattern), own)
        slots.append((n_classes - 1 + own, column))
    loadings = np.zeros((study.n_periods, study.n_causes, len(uncured), len(position)))
    for (cause, h, pattern), k in position.items():
        classes = slice(h, h + 1) if h else slice(None)
        loadings[:, cause, classes, k] = np.array(pattern)[:, None]
    return Predictors(
        np.array(slots, dtype=np.intc).reshape(-1, 2).T.copy(),
        loadings.reshape(-1, len(position)),
    )
