"""Models with one uncured class, given as lists of effects."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._core.arrays import Array
from ...._core.data.sample import Roles
from ...._core.likelihood.layout import Layout
from ...._core.likelihood.objective import Likelihood, Point
from ...._core.likelihood.problem import Problem
from ...._core.search.baseline import cold_start
from ...._core.search.newton import maximise
from ..judging import Entry
from .periods import with_cuts
from .terms import CONSTANT, MEMBER, SPREAD, Column, Columns, Effect, Pattern, cost

# In units of BIC, far below any margin that matters.
TOL = 1e-3
MAXITER = 30
# The models in the check's table are taken to their maximum.
FINAL_TOL = 1e-8
_MOST_HAZARD = 1e10


class OneClassModel(NamedTuple):
    """A fitted model with one uncured class.

    Fitted coefficients, the baseline that goes with them, and the kind of frailty.
    """

    effects: dict[Effect, float]
    jumps: Array
    llf: float
    frailty: str | None = None

    @property
    def size(self) -> int:
        return sum(cost(effect.column) for effect in self.effects)

    def criterion(self, bic_penalty: float) -> float:
        return Entry(self.llf, self.size).criterion(bic_penalty)

    def columns(self, part: int | None = None) -> list[Column]:
        used = (e.column for e in self.effects if part in (None, e.part) and e.column)
        return list(dict.fromkeys(used))


def widened(
    problem: Problem,
    columns: Columns,
    terms: list[tuple[Column, Pattern]],
    roles: Roles,
    n_classes: int,
) -> tuple[Problem, Layout]:
    """The rows with these terms as their design, of which `roles` has the positions."""
    cuts = tuple(sorted({cut for _, pattern in terms for cut in pattern.cuts}))
    if cuts:
        patterns = tuple(tuple(pattern.over(cuts).tolist()) for _, pattern in terms)
        roles = replace(roles, patterns=patterns)
    design, scaling = columns.design([column for column, _ in terms], problem.subject)
    correlation = scaling.correlation * roles.pattern_moments()
    problem = replace(with_cuts(problem, cuts), design=design)
    scaling = replace(scaling, correlation=correlation)
    return problem, Layout(n_classes, roles, scaling, problem.study)


class EffectSpace:
    """A likelihood in which any of the given effects can be fitted."""

    def __init__(
        self,
        problem: Problem,
        columns: Columns,
        effects: Iterable[Effect],
        frailty: str | None = None,
    ):
        effects = [effect for effect in effects if effect.column]
        self.terms = list(dict.fromkeys((e.column, e.pattern) for e in effects))
        sides: dict[bool, dict[int, None]] = {True: {}, False: {}}
        for column, part, pattern in effects:
            sides[part == MEMBER][self.terms.index((column, pattern))] = None
        roles = Roles(tuple(sides[True]), (), tuple(sides[False]))
        study = replace(problem.study, frailty=frailty, indicators=())
        problem = replace(problem, study=study)
        count = 1 + study.cure
        self.lik = Likelihood(*widened(problem, columns, self.terms, roles, count))
        self._position: dict[Effect, int] = {}
        for p, (kind, _, cause, j, _) in enumerate(self.lik.layout.parameters):
            column, pattern = self.terms[j - 1] if j else ((), CONSTANT)
            part = MEMBER if kind == "member" else cause
            self._position[Effect(column, part, pattern)] = p
        # The model that the kernels stand at, and whether they have its derivatives.
        self._at: OneClassModel | None = None
        self._expanded = False

    def holds(self, effects: Iterable[Effect]) -> bool:
        return all(effect in self._position for effect in effects)

    def _positions(self, effects: Iterable[Effect]) -> list[int]:
        return [self._position[effect] for effect in effects]

    def point(self, effects: Mapping[Effect, float], jumps: Array | None) -> Point:
        theta = np.zeros(self.lik.layout.size)
        theta[self._positions(effects)] = list(effects.values())
        if jumps is None:
            return cold_start(self.lik, theta)
        return self.lik.evaluate(theta, jumps)

    def fit(
        self,
        start: Mapping[Effect, float],
        jumps: Array | None = None,
        tol: float = TOL,
    ) -> OneClassModel:
        free = self._positions(start)
        layout = self.lik.layout
        basis = None if len(free) == layout.size else np.eye(layout.size)[:, free]
        point = self.point(start, jumps)
        point, _, ending = maximise(
            self.lik, point, tol=tol, maxiter=MAXITER, basis=basis
        )
        effects = dict(zip(start, point.theta[free].tolist()))
        llf = -np.inf if self._cancels() else point.llf
        self._at = OneClassModel(effects, point.jumps, llf, layout.study.frailty)
        self._expanded = ending == "converged" and bool(start)
        return self._at

    def _cancels(self) -> bool:
        """Whether delayed entry makes the likelihood too inexact to trust.

        An entry subtracts the hazard before it. If that is huge, rounding is left.
        """
        lik = self.lik
        entries = bool((lik.problem.weight < 0).any())
        return entries and not lik.risk.max() * lik.levels.max() < _MOST_HAZARD

    def _visit(self, model: OneClassModel) -> None:
        if model is not self._at:
            self.point(model.effects, model.jumps)
            self._at, self._expanded = model, False

    def expand(
        self, model: OneClassModel, effects: Iterable[Effect]
    ) -> tuple[Array, Array]:
        """The profile score and information in the effects, at the model."""
        self._visit(model)
        if not self._expanded:
            self.lik.differentiate()
            self._expanded = True
        kernel = self.lik.kernel()
        wanted = self._positions(effects)
        return kernel.score[wanted], kernel.matrix[np.ix_(wanted, wanted)]

    def gradients(self, model: OneClassModel) -> Array:
        """The gradients of the likelihood's rows.

        By row. The first are in the logit of being uncured, and each cause's hazard.
        """
        self._visit(model)
        return self.lik.row_gradients()

    def residuals(self, gradients: Array) -> dict[int, Array]:
        """Each subject's score in the linear predictor of each part."""
        study, subject = self.lik.problem.study, self.lik.problem.subject
        rows = {cause: study.cure + cause for cause in range(study.n_causes)}
        rows |= {MEMBER: 0} if study.cure else {}
        return {part: np.bincount(subject, gradients[k]) for part, k in rows.items()}


def with_frailty(model: OneClassModel, spread: float) -> dict[Effect, float]:
    """Starting values with a frailty, which enlarges each of the Cox effects."""
    start = {e: x if e.part == MEMBER else 1.3 * x for e, x in model.effects.items()}
    return start | {SPREAD: spread}
