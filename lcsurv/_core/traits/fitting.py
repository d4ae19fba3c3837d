"""Maximise the likelihood of classes, traits or both.

Quasi-Newton steps in the indicators' and the cells' parameters alternate with Newton
steps in the hazard's, on which they depend only weakly.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._ext.traits import Cells
from ..arrays import Array
from ..data.sample import NoLikelihood
from .grid import Form, Grid, Parameters, Prior
from .hazards import CellHazards, CellOutcome, HazardTerm
from .markers import CategoryTable, Markers

# In log-likelihood. A model that is far behind needs only this share of its deficit.
_TOL, _SHARE = 0.005, 0.004
_MAX_ROUNDS, _STEPS_PER_ROUND, _MAX_HALVINGS = 30, 8, 12
_MAX_STEP = 2.0
_DELTA = 1e-6
# A weak ridge on the traits' loadings. Infinite ones would turn the nodes into classes.
_RIDGE = 0.1


class TraitFit(NamedTuple):
    """A fit with traits. `posterior` is by class and row, and `shares` by cell."""

    form: Form
    llf: float
    size: int
    parameters: Parameters
    hazards: dict[HazardTerm, float]
    jumps: Array
    posterior: Array
    table: CategoryTable
    shares: Array

    def criterion(self, bic_penalty: float) -> float:
        value = bic_penalty * self.size - 2 * self.llf
        return value if np.isfinite(value) else np.inf


class _Evaluation(NamedTuple):
    parameters: Parameters
    llf: float
    # That less the ridge, and its gradient.
    value: float
    gradient: Array
    table: CategoryTable
    prior: Prior
    # Of the outer cells; and the scores of the cells' parameters. Both are by row.
    posterior: Array
    scores: Array


class TraitLikelihood:
    """One model's likelihood. The kernel stands at the point evaluated last."""

    def __init__(
        self,
        markers: Markers,
        outcome: CellOutcome,
        grid: Grid,
        hazards: dict[HazardTerm, float],
        jumps: Array,
    ):
        self.markers, self.grid = markers, grid
        self.weight = outcome.problem.weight
        codes = markers.codes[outcome.problem.subject]
        # Reaching the time of entry says nothing of the indicators.
        codes[self.weight < 0] = markers.n_categories - 1
        sizes = markers.n_categories, grid.n_outer_cells, grid.n_inner_cells
        self.cells = Cells(codes, self.weight, *sizes)
        self.positions = markers.positions(grid.form.n_features)
        self.hazards = CellHazards(outcome, grid, hazards, jumps)
        self.survival = self.hazards.factors()

    def size(self, parameters: Parameters) -> int:
        """The number of parameters that the data identify.

        Normal traits can be rotated among the outer ones, and among the inner. The
        places of classes in a row can be rescaled.
        """
        form, outer = self.grid.form, self.grid.n_outer
        groups = outer - form.shaped, form.n_traits - outer
        rotations = sum(count * (count - 1) // 2 for count in groups)
        cells = sum(part.size for part in parameters[2:]) - form.in_a_row
        markers = self.markers.df(form.n_features)
        return markers + cells + len(self.hazards.terms) - rotations

    def _sum(
        self, parameters: Parameters, outer: Array, inner: Array
    ) -> CategoryTable | None:
        """Run the kernel, given the priors."""
        if parameters.shape.size:
            self.grid.place(parameters.shape)
            self.survival = self.hazards.factors()
        shifts = parameters.loadings @ self.grid.basis[1:]
        if table := self.markers.table(parameters.intercepts, shifts):
            self.cells.run(table.probabilities, outer * self.survival.relative, inner)
        return table

    def _by_row(self) -> Array:
        return np.asarray(np.log(self.cells.total) + self.cells.log_scale)

    def evaluate(self, parameters: Parameters) -> _Evaluation | None:
        grid, cells, markers = self.grid, self.cells, self.markers
        prior = grid.prior(parameters)
        outer = grid.outer(prior)
        inner = np.broadcast_to(grid.inner(prior), cells.inner_posterior.shape)
        # A shape moves the nodes, so its scores are differences.
        beside = []
        for shape in parameters.shape + _DELTA * np.eye(parameters.shape.size):
            if self._sum(parameters._replace(shape=shape), outer, inner):
                beside.append(self._by_row() + self.survival.log_scale)
        if (table := self._sum(parameters, outer, inner)) is None:
            return None
        by_row = self._by_row()
        llf = self.survival.llf + self.weight @ by_row
        if not np.isfinite(llf):
            return None
        posterior = outer * self.survival.relative
        posterior *= cells.evidence
        posterior /= cells.total
        scores = grid.scores(parameters, prior, posterior, cells.inner_posterior)
        in_shape = [(x - by_row - self.survival.log_scale) / _DELTA for x in beside]
        scores = np.vstack([scores, *in_shape])
        moments = (table.slopes * cells.counts[markers.category]) @ grid.basis.T
        own: Array = np.bincount(self.positions.ravel(), moments.ravel())
        on_traits = parameters.loadings.copy()
        on_traits[:, : on_traits.shape[1] - grid.form.n_traits] = 0
        own[len(parameters.intercepts) :] -= _RIDGE * on_traits.ravel()
        value = llf - _RIDGE * (on_traits**2).sum() / 2
        gradient = np.append(own, scores @ self.weight)
        return _Evaluation(
            parameters, llf, value, gradient, table, prior, posterior, scores
        )

    def _at(self, parameters: Parameters) -> _Evaluation:
        if (point := self.evaluate(parameters)) is None:
            raise NoLikelihood("The data are impossible under these parameters.")
        return point

    def _inverse_information(self, point: _Evaluation) -> Array:
        """The inverse information, from the outer products of the rows' scores."""
        markers, basis = self.markers, self.grid.basis
        size = len(point.gradient) - len(point.scores)
        own = self.cells.scores(
            point.table.slopes, basis, markers.first_link, self.positions, size
        )
        scores = np.hstack([own, point.scores.T])
        scores *= np.sqrt(self.weight.clip(0))[:, None]
        matrix = scores.T @ scores
        # With few rows for each parameter, only each indicator's own block is known.
        owners = markers.owner[markers.row], markers.owner.repeat(len(basis) - 1)
        block = np.concatenate([*owners, np.full(len(point.scores), -1)])
        noise = min(2 * len(block) / markers.weight.sum(), 1) ** 2
        matrix[block[:, None] != block] *= 1 - noise
        ridge = 1e-3 * markers.weight.sum()
        return np.linalg.inv(matrix + ridge * np.eye(len(matrix)))

    def _step(self, point: _Evaluation, step: Array) -> _Evaluation | None:
        """Halve the step until it leads uphill."""
        flat = point.parameters.flat()
        step = step * min(1, _MAX_STEP / np.abs(step).max())
        for _ in range(_MAX_HALVINGS):
            trial = self.evaluate(point.parameters.like(flat + step))
            if trial and trial.value > point.value + 0.05 * step @ point.gradient:
                return trial
            step = step / 2
        return None

    def _bfgs(self, point: _Evaluation, inverse: Array, tol: float) -> _Evaluation:
        """Take a few steps, and update `inverse` in place."""
        for _ in range(_STEPS_PER_ROUND):
            step = inverse @ point.gradient
            if not step @ point.gradient > tol / 2:
                break
            if (trial := self._step(point, step)) is None:
                return self._at(point.parameters)
            step = trial.parameters.flat() - point.parameters.flat()
            change = point.gradient - trial.gradient
            if (curvature := step @ change) > 0:
                image = inverse @ change / curvature
                half = (1 + change @ image) / (2 * curvature) * step - image
                inverse += np.column_stack([step, half]) @ np.array([half, step])
            point = trial
        return point

    def _improve_hazards(self, point: _Evaluation, tol: float) -> _Evaluation:
        self.hazards.improve(self.grid.outer(point.prior) * self.cells.evidence, tol)
        self.survival = self.hazards.factors()
        return self._at(point.parameters)

    def run(self, start: Parameters, to_beat: float, bic_penalty: float) -> TraitFit:
        """Maximise, more loosely while far behind the best criterion, `to_beat`."""
        point = self._at(start)
        size = self.size(start)
        needed = (bic_penalty * size - to_beat) / 2
        point = self._improve_hazards(point, 1.0)
        inverse = self._inverse_information(point)
        for _ in range(_MAX_ROUNDS):
            before = point.value
            tol = max(_TOL, _SHARE * (needed - point.llf))
            point = self._bfgs(point, inverse, tol)
            moved = point.value
            tol = max(_TOL, _SHARE * (needed - point.llf))
            point = self._improve_hazards(point, tol)
            left = point.gradient @ inverse @ point.gradient
            if point.value - before < tol or max(left, point.value - moved) < tol:
                break
        classes = point.posterior.reshape(
            self.grid.form.n_classes, -1, len(self.weight)
        )
        shares = self.cells.counts[:-1].sum(axis=0)
        return TraitFit(
            self.grid.form,
            point.llf,
            size,
            point.parameters,
            dict(zip(self.hazards.terms, self.hazards.theta)),
            self.hazards.jumps,
            classes.sum(axis=1),
            point.table,
            shares / shares.sum(),
        )
