"""Tables of effects, each a linear contrast of the parameters."""

from __future__ import annotations

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from ..._core.arrays import Array
from ..._core.inference.fit import Fit
from ..._core.likelihood.layout import Layout
from ..._input.formula.design import Design, shape_terms, trait_term
from ..._input.frames.errors import tail_probability


class Contrasts(NamedTuple):
    """Labels (class, term), and a row of weights on theta for each.

    With competing risks, `causes` has each row's cause.
    """

    labels: list[tuple[int, str]]
    weights: Array
    causes: list[Any] | None = None

    @property
    def keys(self) -> pd.MultiIndex:
        if self.causes is None:
            return pd.MultiIndex.from_tuples(self.labels, names=["class", "term"])
        labels = [(cause, *label) for cause, label in zip(self.causes, self.labels)]
        return pd.MultiIndex.from_tuples(labels, names=["cause", "class", "term"])


def _contrasts(
    layout: Layout,
    selector: Array,
    terms: dict[int, str],
    first: int,
    causes: list[Any] | None,
) -> Contrasts:
    """Contrasts from a `selector` by class, cause and column. `terms` names columns."""
    classes = range(first, layout.n_classes)
    cells = list(product(range(selector.shape[1]), classes, terms))
    rows = np.reshape(
        [selector[k, c, j] for c, k, j in cells], (len(cells), layout.size)
    )
    labels = [(k + 1, terms[j]) for _, k, j in cells]
    return Contrasts(
        labels, rows @ layout.to_user, causes and [causes[c] for c, _, _ in cells]
    )


def _terms(design: Design, columns: tuple[int, ...], intercept: bool) -> dict[int, str]:
    names = {j + 1: design.covariate_names[j] for j in columns}
    return {0: "Intercept"} | names if intercept else names


def membership_effects(layout: Layout, design: Design) -> Contrasts:
    terms = _terms(design, layout.roles.member, True)
    return _contrasts(layout, layout.selectors.logits[:, None], terms, 1, None)


def hazard_effects(layout: Layout, design: Design) -> Contrasts:
    """Each uncured class's total effects, and then those of any traits."""
    terms = _terms(design, layout.roles.hazard + layout.roles.common, False)
    hazards, first = layout.selectors.hazards, layout.reference
    if layout.study.traits:
        own = [p for p, x in enumerate(layout.parameters) if x.kind == "trait"]
        rows = np.eye(layout.size)[own].reshape(layout.study.n_causes, -1, layout.size)
        for j, p in enumerate(own[: rows.shape[1]], hazards.shape[2]):
            terms[j] = trait_term(layout.parameters[p], design.covariate_names)
        hazards = np.concatenate([hazards, [rows] * layout.n_classes], axis=2)
    return _contrasts(layout, hazards, terms, first, design.cause_labels)


def trait_means(layout: Layout, design: Design) -> Contrasts:
    """What shifts the traits' means. They belong to no class, which is written as 0."""
    own = [p for p, x in enumerate(layout.parameters) if x.kind == "trait_mean"]
    names = [trait_term(layout.parameters[p], design.covariate_names) for p in own]
    return Contrasts([(0, name) for name in names], layout.to_user[own])


def shifts(layout: Layout, design: Design) -> Contrasts:
    """Differences from the first uncured class."""
    hazards = layout.selectors.hazards
    terms = _terms(design, layout.roles.hazard, True)
    apart = hazards - hazards[layout.reference]
    return _contrasts(layout, apart, terms, layout.reference + 1, design.cause_labels)


def shape_effects(layout: Layout, design: Design) -> Contrasts:
    terms = dict(enumerate(shape_terms(layout.study.shape_df)))
    shapes = layout.selectors.shapes
    first = layout.reference + 1
    return _contrasts(layout, shapes, terms, first, design.cause_labels)


@np.errstate(all="ignore")
def wald_table(
    coef: Array,
    se: Array,
    index: pd.Index,
    alpha: float,
    ratio: str | None = None,
    df: Array | None = None,
) -> pd.DataFrame:
    """Limits and p-values from the normal distribution, or from Student's with `df`.

    If `ratio` names a column for exp(coef), `lower` and `upper` bound that.
    """
    coverage = 1 - tail_probability(alpha) / 2
    statistic = np.abs(
        coef / np.where(se == 0, np.nan, se)
    )  # What is fixed has no test.
    if df is None:
        half = se * ndtri(coverage)
        tail = ndtr(-statistic)
    else:
        half = se * stdtrit(df, coverage)
        tail = stdtr(df, -statistic)
    limits = {"lower": coef - half, "upper": coef + half}
    if ratio is not None:
        limits = {name: np.exp(x) for name, x in {ratio: coef, **limits}.items()}
    return pd.DataFrame({"coef": coef, "se": se, **limits, "pvalue": 2 * tail}, index)


def effect_table(
    fit: Fit, contrasts: Contrasts, ratio: str | None, alpha: float
) -> pd.DataFrame:
    coef = contrasts.weights @ fit.theta
    fixed = fit.layout.is_fixed(contrasts.weights)
    coef[fixed] = coef[fixed].round(12) + 0.0
    se = fit.standard_errors(contrasts.weights)
    return wald_table(coef, se, contrasts.keys, alpha, ratio)
