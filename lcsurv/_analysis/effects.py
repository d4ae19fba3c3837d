"""Tables of effects, each a linear contrast of the parameters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from .._core.arrays import Array
from .._core.inference.fit import Fit
from .._core.likelihood.layout import Layout
from .._input.design import Design
from .._input.errors import tail_probability


class Contrasts(NamedTuple):
    """Labels (class, term), and a row of weights on theta for each."""

    labels: list[tuple[int, str]]
    weights: Array


def _contrasts(
    layout: Layout, design: Design, selector: Array, columns: list[int], first: int
) -> Contrasts:
    names = ["Intercept", *design.covariate_names]
    cells = [(k, j) for k in range(first, layout.n_classes) for j in columns]
    rows = np.reshape([selector[k, j] for k, j in cells], (len(cells), layout.size))
    return Contrasts([(k + 1, names[j]) for k, j in cells], rows @ layout.to_user)


def membership_effects(layout: Layout, design: Design) -> Contrasts:
    columns = [0, *(j + 1 for j in layout.roles.member)]
    return _contrasts(layout, design, layout.logits, columns, 1)


def hazard_effects(layout: Layout, design: Design) -> Contrasts:
    """Each class's total effects."""
    columns = [j + 1 for j in layout.roles.hazard + layout.roles.common]
    return _contrasts(layout, design, layout.hazards, columns, 0)


def shifts(layout: Layout, design: Design) -> Contrasts:
    columns = [0, *(j + 1 for j in layout.roles.hazard)]
    return _contrasts(layout, design, layout.hazards - layout.hazards[0], columns, 1)


def effect_table(
    fit: Fit, contrasts: Contrasts, ratio: str, alpha: float
) -> pd.DataFrame:
    """`lower` and `upper` bound the ratio."""
    z = ndtri(1 - tail_probability(alpha) / 2)
    coef, se = contrasts.weights @ fit.theta, fit.standard_errors(contrasts.weights)
    with np.errstate(all="ignore"):
        table = {
            "coef": coef,
            "se": se,
            ratio: np.exp(coef),
            "lower": np.exp(coef - z * se),
            "upper": np.exp(coef + z * se),
            "pvalue": 2 * ndtr(-np.abs(coef / se)),
        }
    index = pd.MultiIndex.from_tuples(contrasts.labels, names=["class", "term"])
    return pd.DataFrame(table, index=index)
