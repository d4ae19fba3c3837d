"""The penalised log-likelihood of one problem, with its work arrays."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ..._ext.derivatives import Derivatives
from ..._ext.estep import EStep
from ..._ext.indicators import Indicators
from ..._ext.information import Information
from ..._ext.jumps import breslow_jumps, matched
from ..._ext.node_terms import NodeTerms
from ..._ext.nodes import NodeStep
from ..._ext.response import level_chain, level_slopes, moved_jumps
from ..arrays import Array
from .layout import Layout
from .problem import Problem


class Point(NamedTuple):
    """Parameters, their log-likelihood, and that less the penalty."""

    theta: Array
    jumps: Array
    llf: float
    value: float


def _e_step(problem: Problem, layout: Layout, indicators: Indicators | None) -> EStep:
    traits, predictors = layout.study.traits, layout.predictors
    n_nodes = len(layout.grid.log_volume) // layout.n_classes if traits else 1
    rows = problem.kernel_rows(
        predictor=layout.slots[0],
        column=layout.slots[1],
        n_classes=layout.n_classes,
        loadings=predictors.loadings,
        frailty=layout.study.frailty,
        n_nodes=n_nodes,
        n_priors=traits.n_priors,
    )
    if not traits:
        return EStep(rows, indicators)
    owner = np.arange(layout.n_classes).repeat(n_nodes)
    return NodeStep(
        rows,
        indicators,
        pattern=predictors.pattern,
        feature=predictors.features(owner, layout.grid.nodes),
        **layout.grid._asdict(),
    )


class Likelihood:
    """A likelihood. Derivatives and posteriors are of `latest`, its last point.

    Not for sharing between threads.
    """

    def __init__(self, problem: Problem, layout: Layout, penalty: float = 0.0):
        self.problem, self.layout, self.penalty = problem, layout, penalty
        self.ridge = penalty * layout.ridge if penalty else np.zeros((layout.size,) * 2)
        self.latest: Point | None = None
        self._kernels: dict[bool, Information] = {}
        self.indicators = None
        if layout.study.indicators and problem.indicators is not None:
            self.indicators = layout.blocks.indicators.kernel(problem.indicators)
        self._estep = estep = _e_step(problem, layout, self.indicators)
        self.prior, self.posterior, self.risk = estep.prior, estep.posterior, estep.risk
        self.levels, self.rises = estep.levels, estep.rises

    def evaluate(self, theta: Array, jumps: Array, terms: Array | None = None) -> Point:
        """The likelihood at theta and the jumps. It fills the posterior.

        `terms` gets each row's unweighted log-likelihood, less deaths * log(jump).
        """
        last = self.latest
        if last and last.theta is theta and last.jumps is jumps and terms is None:
            return last
        llf = self._estep.run(theta, jumps, terms)
        loss = theta @ self.ridge @ theta / 2 if self.penalty else 0.0
        self.latest = Point(theta, jumps, llf, llf - loss)
        return self.latest

    @contextmanager
    def given_classes(self, posterior: Array) -> Iterator[None]:
        """Within the block, act as EM's expected complete-data log-likelihood."""
        self._estep.freeze(posterior)
        self.latest = None
        try:
            yield
        finally:
            self._estep.freeze(None)
            self.latest = None

    def kernel(self, baseline_only: bool = False) -> Information:
        if baseline_only not in self._kernels:
            self._kernels[baseline_only] = Information(self._estep, baseline_only)
        return self._kernels[baseline_only]

    def differentiate(self, *, complete: bool = False) -> tuple[Information, bool]:
        """Unpenalised derivatives, and whether the baseline's block is concave."""
        kernel = self.kernel()
        return kernel, not kernel.run(complete, 1e-10)

    def moved_jumps(self, step: Array, jumps: Array) -> Array:
        """The jumps that go with a step in theta from the last derivatives."""
        return np.asarray(moved_jumps(self.kernel(), step, jumps))

    def baseline_response(self) -> tuple[Array, Array]:
        """The levels' slopes in theta, and their chain of errors at fixed theta."""
        kernel, _ = self.differentiate()
        del self._kernels[False]  # Its storage now belongs to the result.
        chain = level_chain(kernel)
        return level_slopes(kernel), chain

    def breslow_jumps(self) -> Array:
        """The paper's equation (7): the Breslow jumps at the latest point."""
        return np.asarray(breslow_jumps(self._estep))

    def matched_jumps(self, theta: Array, steps: int = 0) -> Array:
        """Jumps that match the observed mean survival, after `steps` of Breslow's."""
        self.latest = None
        return np.asarray(matched(self._estep, theta, self.problem.null_jumps, steps))

    def row_gradients(self) -> Array:
        """Weighted gradients by row: in the predictors, levels and log rises."""
        if self.layout.study.traits:
            return self.trait_gradients()[0]
        return np.asarray(Derivatives(self._estep).scores())

    def trait_gradients(self) -> tuple[Array, Array]:
        """With traits: `row_gradients`, and each row's scores of the indicators."""
        gradients, scores = NodeTerms(Derivatives(self._estep)).scores()
        return gradients, scores
