"""The blocks of parameters that get tables of effects, as readers see them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ..._core.likelihood.layout import Layout
from ..._input.formula.design import Design
from . import contrasts


class Part(NamedTuple):
    """A block's words: `caption` heads its tables, and `noun` names it in prose.

    `ratio` is what exp(coef) is called, and `predictor` is the linear predictor that
    the terms belong to. Both are None for a block that is not of a formula's terms.
    """

    contrasts: Callable[[Layout, Design], contrasts.Contrasts]
    caption: str
    noun: str
    ratio: str | None = None
    predictor: str | None = None


PARTS = {
    "membership": Part(
        contrasts.membership_effects,
        "Membership: {own} against {first}",
        "membership",
        "OR",
        "member",
    ),
    "hazard": Part(
        contrasts.hazard_effects, "Hazard in {own}", "hazard", "HR", "hazard"
    ),
    "shift": Part(
        contrasts.shifts,
        "Shift in hazard: {own} against {reference}",
        "hazard level",
        "HR",
        "hazard",
    ),
    "shape": Part(
        contrasts.shape_effects, "Shape over time: {own} against {reference}", "shape"
    ),
    "means": Part(
        contrasts.trait_means, "Means of the traits, in SDs", "means of the traits"
    ),
}
