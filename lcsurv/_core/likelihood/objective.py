"""The penalised log-likelihood of one problem, with its work arrays."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._ext.derivatives import Derivatives
from ..._ext.estep import EStep, breslow
from ..._ext.information import Information
from ..._ext.rows import Rows
from ..arrays import Array
from .layout import Layout
from .problem import Problem


class Point(NamedTuple):
    """Parameters, their log-likelihood, and that less the penalty."""

    theta: Array
    jumps: Array
    llf: float
    value: float


class Likelihood:
    """Derivatives and posteriors belong to the point evaluated last.

    While `frozen` holds a posterior, values and derivatives are those of EM's
    expected complete-data log-likelihood. Not for sharing between threads.
    """

    def __init__(self, problem: Problem, layout: Layout, penalty: float = 0.0):
        self.problem, self.layout, self.penalty = problem, layout, penalty
        self.frozen: Array | None = None
        self.ridge = penalty * layout.ridge
        self.latest: Point | None = None
        self._differentiated: Point | None = None
        self._rows = Rows(
            problem.design,
            problem.weight,
            problem.event,
            problem.level,
            problem.deaths,
            *layout.slots,
            layout.n_classes,
            problem.study.grouped,
        )
        self._estep = EStep(self._rows)
        self.levels = np.empty(len(problem.deaths) + 1)
        self._state = np.empty((3, layout.n_classes, len(problem.weight)))
        self.prior, self.posterior, self.risk = self._state

    @cached_property
    def _joint(self) -> Information:
        return Information(self._rows)

    @cached_property
    def _baseline_only(self) -> Information:
        return Information(self._rows, baseline_only=True)

    def evaluate(self, theta: Array, jumps: Array, terms: Array | None = None) -> Point:
        last = self.latest
        repeated = last is not None and last.theta is theta and last.jumps is jumps
        if last and repeated and terms is None and self.frozen is None:
            return last
        llf = self._estep.run(
            theta, jumps, self.levels, self._state, self.frozen, terms
        )
        loss = theta @ self.ridge @ theta / 2 if self.penalty else 0.0
        point = Point(theta, jumps, llf, llf - loss)
        self.latest = point if self.frozen is None else None
        return point

    def differentiate(
        self,
        point: Point,
        *,
        complete: bool = False,
        baseline_only: bool = False,
        floor: float = 1e-10,
    ) -> tuple[Information, bool]:
        """Unpenalised derivatives, and whether the baseline's block is concave."""
        kernel = self._baseline_only if baseline_only else self._joint
        complete = complete or self.frozen is not None
        exact = not (complete or baseline_only)
        # The covariance reuses the sweep that confirmed convergence.
        if exact and self._differentiated is point:
            return kernel, True
        repaired = kernel.run(point.jumps, self.levels, self._state, complete, floor)
        self._differentiated = point if exact and not repaired else None
        return kernel, not repaired

    def baseline_response(self) -> tuple[Array, Array, Array]:
        """dH/dtheta, and the sweep's `inverse_root` and `carry_over`.

        They belong to the point differentiated last.
        """
        kernel = self._joint
        del self._joint  # Its storage now belongs to the result.
        self._differentiated = None
        return kernel.level_slopes(), kernel.inverse_root, kernel.carry_over

    def breslow(self, posterior: Array) -> Array:
        jumps = np.empty(len(self.problem.deaths))
        breslow(self._rows, posterior, self.risk, jumps)
        return jumps

    def row_gradients(self, point: Point) -> Array:
        """Weighted gradients by row: in each predictor, the level and the jump."""
        out = np.empty((2 * self.layout.n_classes + 1, len(self.problem.weight)))
        Derivatives(self._rows).scores(point.jumps, self.levels, self._state, out)
        return out
