"""Models with one uncured class, as subspaces of what the kernels fit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..data.sample import Roles
from ..likelihood.layout import Layout
from ..likelihood.objective import Likelihood, Point
from ..likelihood.problem import Problem
from ..search.baseline import cold_start
from ..search.newton import climb
from .terms import CONSTANT, MEMBER, Column, Columns, Effect, Periods, cost

# A frailty is a power of an exponential variable, whose log is integrated on this
# grid. Power 1 is a gamma frailty, and a negative one has a long upper tail.
_NODES = np.array([-0.7, -5.5, -4.3, -3.1, -1.9, 0.5, 1.7])
_DENSITY = _NODES - np.exp(_NODES)
_LOG_MASS = _DENSITY - np.logaddexp.reduce(_DENSITY)
# In units of BIC, far below any margin that matters.
TOL = 1e-3
MAXITER = 30


class Model(NamedTuple):
    """Fitted coefficients, and the baseline that goes with them."""

    effects: dict[Effect, float]
    jumps: Array
    llf: float

    @property
    def size(self) -> int:
        return sum(cost(effect.column) for effect in self.effects)

    def criterion(self, price: float) -> float:
        value = price * self.size - 2 * self.llf
        return value if np.isfinite(value) else np.inf

    def columns(self, part: int | None = None) -> list[Column]:
        used = (e.column for e in self.effects if part in (None, e.part) and e.column)
        return list(dict.fromkeys(used))


class Family(NamedTuple):
    """Proportional hazards, or else effects by period, or else a frailty."""

    problem: Problem
    periods: Periods | None = None
    frailty: bool = False

    @property
    def parts(self) -> list[int]:
        study = self.problem.study
        return [*range(study.n_causes), *[MEMBER] * study.cure]


class Space:
    """A likelihood with room for all the given effects, and for their patterns."""

    def __init__(self, family: Family, columns: Columns, effects: Iterable[Effect]):
        self.family, effects = family, [e for e in effects if e.column]
        used = list(dict.fromkeys(e.column for e in effects))
        self._position = {(): 0} | {column: j + 1 for j, column in enumerate(used)}
        member, hazard = (
            tuple(
                {used.index(e.column): 0 for e in effects if (e.part == MEMBER) == side}
            )
            for side in (True, False)
        )
        problem = family.periods.problem if family.periods else family.problem
        design, scaling = columns.design(used, problem.subject)
        self._points = len(_NODES) if family.frailty else 1
        cure = problem.study.cure
        roles = Roles(member, (), hazard)
        layout = Layout(self._points + cure, roles, scaling, problem.study)
        self.lik = Likelihood(replace(problem, design=design), layout)
        self._slot = np.zeros((layout.slots[0].max(initial=0) + 1, len(used) + 1), int)
        self._slot[tuple(layout.slots)] = np.arange(layout.size)
        self._logits = np.arange(layout.n_classes - 1)
        self._origin = np.zeros(layout.size)
        self._held = {(e.column, e.part == MEMBER) for e in effects}
        # The model that the kernels stand at, and whether they have its derivatives.
        self._at: Model | None = None
        self._expanded = False
        if family.frailty:
            log_mass = _LOG_MASS if cure else _LOG_MASS[1:] - _LOG_MASS[0]
            self._origin[self._slot[self._logits, 0]] = log_mass

    def holds(self, effects: Iterable[Effect]) -> bool:
        return all(
            (e.column, e.part == MEMBER) in self._held for e in effects if e.column
        )

    def _predictors(self, part: int) -> Array:
        """Those that an effect on this part enters: one for each period."""
        if part == MEMBER:
            return self._logits
        step, end = self.family.problem.study.n_causes, self.lik.problem.study.n_causes
        return len(self._logits) + self._points * np.arange(part, end, step)

    def basis(self, effects: Iterable[Effect]) -> Array:
        """Each effect's direction in theta, as a column."""
        effects, periods = list(effects), self.family.periods
        out = np.zeros((len(self._origin), len(effects)))
        predictors = {part: self._predictors(part) for part in self.family.parts}
        for k, (column, part, pattern) in enumerate(effects):
            rows = predictors[part]
            if not column and part != MEMBER:
                shifts = self._slot[rows + np.arange(1, self._points), 0]
                out[shifts, k] = _NODES[1:] - _NODES[0]
            else:
                size = (
                    periods.patterns[pattern] if periods and pattern != CONSTANT else 1
                )
                out[self._slot[rows, self._position[column]], k] = size
        return out

    def _point(self, effects: Mapping[Effect, float], jumps: Array | None) -> Point:
        theta = self._origin + self.basis(effects) @ np.array(list(effects.values()))
        if jumps is None:
            return cold_start(self.lik, theta)
        return self.lik.evaluate(theta, jumps)

    def fit(self, start: Mapping[Effect, float], jumps: Array | None = None) -> Model:
        basis, point = self.basis(start), self._point(start, jumps)
        point, _, ending = climb(self.lik, point, tol=TOL, maxiter=MAXITER, basis=basis)
        values = np.linalg.solve(
            basis.T @ basis, basis.T @ (point.theta - self._origin)
        )
        self._at = Model(dict(zip(start, values.tolist())), point.jumps, point.llf)
        self._expanded = ending == "converged" and bool(start)
        return self._at

    def _visit(self, model: Model) -> None:
        if model is not self._at:
            self._point(model.effects, model.jumps)
            self._at, self._expanded = model, False

    def expand(self, model: Model, effects: Iterable[Effect]) -> tuple[Array, Array]:
        """The profile score and information in the effects, at the model."""
        self._visit(model)
        if not self._expanded:
            self.lik.differentiate()
            self._expanded = True
        kernel, basis = self.lik.kernel(), self.basis(effects)
        return kernel.score @ basis, basis.T @ kernel.matrix @ basis

    def residuals(self, model: Model) -> dict[int, Array]:
        """By part, each subject's score in its linear predictor."""
        self._visit(model)
        gradients, subject = self.lik.row_gradients(), self.lik.problem.subject
        return {
            part: np.bincount(subject, gradients[self._predictors(part)].sum(axis=0))
            for part in self.family.parts
        }

    def late_residuals(self, model: Model) -> dict[int, Array]:
        """By cause, the score in a change from the earlier periods to the later."""
        self._visit(model)
        gradients, subject = self.lik.row_gradients(), self.lik.problem.subject
        out = {}
        for cause in range(self.family.problem.study.n_causes):
            rows = self._predictors(cause)
            out[cause] = np.bincount(
                subject, np.linspace(-1, 1, len(rows)) @ gradients[rows]
            )
        return out
