"""The score for effects that change with time, and Schoenfeld residuals.

Under the alternative, every class's log hazard of a cause gains gamma x g(t). The
score in gamma is the complete-data score averaged over the posterior, so its
derivatives are the complete-data ones plus covariances over the classes (Louis).
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..._core.arrays import Array, batches, sums_after, sums_so_far
from ..._core.data.sample import Sample
from ..._core.inference.baseline_error import BaselineError
from ..._core.inference.covariance import independent_units
from ..._core.inference.estimate import Estimate
from ..._core.inference.scores import subject_scores
from ..._core.likelihood.layout import Layout
from ..._core.likelihood.objective import Likelihood
from ..._core.search.diagnosis import curvature


def _hazard_columns(layout: Layout) -> list[int]:
    return [j + 1 for j in layout.roles.hazard + layout.roles.common]


def _tested_columns(layout: Layout, latent_class: int | None) -> list[int]:
    """The hazard's covariates, or for a test of one class the intercept."""
    return _hazard_columns(layout) if latent_class is None else [0]


class RowHazards:
    """Some rows' hazards at an estimate. Arrays run over components, segments and rows.

    A row has survived to its `level`. If its event is coupled to the next step it
    has `step` hazards there too, and a log-likelihood psi in their sum, whose first
    two derivatives are `slope` and `bend`.
    """

    def __init__(self, lik: Likelihood, fit: Estimate, rows: slice):
        problem, layout = lik.problem.take(rows), lik.layout
        lik.evaluate(fit.theta, fit.jumps)
        self.problem, self.layout, self.fit = problem, layout, fit
        components = fit.components
        self.channels = components.channels
        at = fit.theta, problem.design.T
        self.share_slopes = components.share_slopes(*at)
        self.indicators = None
        if problem.indicators is not None and layout.study.indicators:
            self.indicators = layout.blocks.indicators.kernel(problem.indicators)
        eta = layout.by_segment(fit.coefficients.hazards) @ problem.design
        eta = eta[components.owner] + components.log_risks(*at).transpose(1, 2, 0)
        eta += 0 if problem.offset is None else problem.offset
        self.risk = np.exp(np.clip(eta, -300, 300))
        self.risk[components.owner < layout.reference] = 0
        self.event = problem.event == np.arange(problem.study.n_segments)[:, None] + 1
        ended = problem.event > 0
        coupled = problem.study.coupled
        self.event_step = problem.level - (ended & (not coupled))
        self.step = self.at_level(fit.rises) * (ended & coupled)
        total = np.clip(self.step.sum(axis=1, keepdims=True), 1e-300, 300)
        self.slope = -np.ones_like(total)
        self.bend = np.zeros_like(total)
        if problem.study.grouped:
            x = np.maximum(
                total, 1e-4
            )  # Nearer zero, the differences lose their digits.
            self.slope = 1 / np.expm1(x) - 1 / x
            self.bend = 1 / x**2 - 1 / (2 * np.sinh(x / 2)) ** 2
        self.posterior = lik.posterior[:, rows][components.owner, None]
        if not components.are_classes:  # Share each class's posterior among its nodes.
            log_f = components.log_shares(*at).T - self.at_level(fit.levels).sum(1)
            log_f += (eta * self.event).sum(axis=1)
            log_f += np.log(-np.expm1(-total) / total)[:, 0]
            if self.indicators is not None:
                log_f += self.indicators.log_density(self.of_indicators)
            for nodes in components.membership.T > 0:
                self.posterior[nodes, 0] *= softmax(log_f[nodes], axis=0)

    @property
    def of_indicators(self) -> Array:
        return self.fit.theta[self.layout.spans["indicators"]]

    def at_level(self, table: Array) -> Array:
        """The risks times each row's entry in a table by level and channel."""
        return self.risk * table.T[:, self.problem.level][self.channels]

    def cumulative(self, g: Array) -> Array:
        """The cumulative hazards, with each step's multiplied by g."""
        rises = np.roll(self.fit.rises * g[:, None], 1, axis=0)
        return self.at_level(sums_so_far(rises, self.fit.timeline.begins))

    def scores(self, g: Array) -> Array:
        """Given the class, the score in a multiple of g added to the log hazard."""
        at_event = g[self.event_step] * (self.event + self.slope * self.step)
        return np.asarray(at_event - self.cumulative(g))

    def by_step(self, values: Array, x: Array, later: bool = False) -> Array:
        """Weighted sums of values times x, by step, channel and column of x.

        A row counts at its level's own step, or if `later` at all steps before it.
        """
        problem, timeline = self.problem, self.fit.timeline
        out = np.zeros((timeline.size, self.layout.n_channels, len(x)))
        for channel in range(self.layout.n_channels):
            own = values[self.channels == channel].sum(axis=0) * problem.weight
            for k, column in enumerate(x):
                out[:, channel, k] = np.bincount(problem.level, own * column, len(out))
        return sums_after(out, timeline.begins) if later else out


def _in_batches(lik: Likelihood, fit: Estimate) -> Iterator[tuple[slice, RowHazards]]:
    """All the rows, in batches if indicators' scores would take much memory."""
    cells = fit.score_width or fit.layout.n_classes * (
        fit.layout.size - fit.layout.n_survival
    )
    for rows in batches(len(lik.problem.weight), cells):
        yield rows, RowHazards(lik, fit, rows)


def schoenfeld(lik: Likelihood, fit: Estimate, n: int) -> Array:
    """Schoenfeld residuals by subject and column, in user units. NaN if censored."""
    problem, columns = lik.problem, _hazard_columns(fit.layout)
    x = problem.design[[0, *columns]]
    sums = np.zeros((*fit.rises.shape, len(x)))
    for part, h in _in_batches(lik, fit):
        at_risk = h.by_step(h.posterior * h.risk, x[:, part], later=True)
        sums += at_risk * fit.rises[..., None]
        sums -= h.by_step(h.posterior * h.slope * h.step, x[:, part])
    causes = problem.study.n_segments
    sums = sums.reshape(len(sums), causes, -1, len(x)).sum(axis=2)
    rows = np.flatnonzero(problem.event > 0)
    sums = sums[
        problem.level[rows] - (not problem.study.coupled), problem.event[rows] - 1
    ]
    out = np.full((n, len(columns)), np.nan)
    patterns = fit.layout.patterns[problem.event[rows] - 1][:, columns]
    out[problem.subject[rows]] = (x[1:, rows].T - sums[:, 1:] / sums[:, :1]) * patterns
    return np.asarray(out * fit.layout.scaling.scale[np.array(columns, int) - 1])


class _Derivatives(NamedTuple):
    """A score by row, and its sum's derivatives. The last axis is gamma's."""

    rows: Array
    in_gamma: Array
    in_theta: Array
    in_levels: Array


def _of_segment(
    h: RowHazards, g: Array, cause: int, merge: Array, latent_class: int | None
) -> _Derivatives:
    """The derivatives for one cause in one period, in the columns that act there.

    `merge` takes every segment's gammas to those that are tested. Derivatives in theta
    hold the levels fixed.
    """
    problem, layout, tau, now = h.problem, h.layout, h.posterior, g[h.event_step]
    every_x = problem.design[_tested_columns(layout, latent_class)]
    x = every_x[merge[cause].any(axis=1)]
    acts = np.ones((len(tau), 1, 1))
    if latent_class is not None:
        acts[:, 0, 0] = (h.fit.components.owner == latent_class) - 1 / layout.n_uncured
    own = acts * (np.arange(len(h.event))[:, None] == cause)
    scores = h.scores(g)
    mean = (tau * acts * scores)[:, cause].sum(axis=0)
    spread = tau * (acts * scores[:, [cause]] - mean)
    # The derivative of the expected score in the log of each hazard of the step.
    in_step = tau * now * h.step * (own * h.slope + h.bend * acts * h.step[:, [cause]])
    weighted = (x * problem.weight).T

    in_eta = spread * h.scores(np.ones(len(g))) + in_step - tau * own * h.cumulative(g)
    by_predictor = h.fit.components.in_predictors(
        spread[:, 0].T, in_eta.transpose(2, 0, 1), (spread.T @ h.share_slopes)[:, 0]
    )
    in_theta = np.zeros((layout.size, len(x)))
    for p, (predictor, column) in enumerate(layout.slots.T):
        in_theta[p] = by_predictor[:, predictor] * problem.design[column] @ weighted
    if h.indicators is not None:
        moved = spread.T @ h.indicators.scores(h.of_indicators).swapaxes(0, 1)
        in_theta[layout.spans["indicators"]] = moved[:, 0].T @ weighted
    second = acts * (spread * scores + now * in_step - tau * own * h.cumulative(g**2))
    in_gamma = np.zeros((merge.shape[2], len(x)))
    for own_merge, row in zip(merge, second.sum(axis=0)):
        in_gamma += own_merge.T @ (every_x @ (row[:, None] * weighted))
    in_rise = -h.by_step(spread * h.risk, x, later=True)
    in_rise -= g[:, None, None] * h.by_step(tau * own * h.risk, x, later=True)
    if problem.study.coupled:
        in_log = h.by_step(spread * (h.event + h.slope * h.step) + in_step, x)
        in_rise += in_log / np.where(h.fit.rises > 0, h.fit.rises, np.inf)[..., None]
    in_rise[h.fit.rises == 0] = 0
    in_levels = np.roll(in_rise, 1, axis=0) - in_rise
    return _Derivatives(weighted * mean[:, None], in_gamma, in_theta, in_levels)


class TimeScore(NamedTuple):
    """The efficient score, by cause and then hazard column, and two variances of it.

    `information` is observed, and `units` has each independent unit's score.
    """

    score: Array
    information: Array
    units: Array

    @property
    def empirical(self) -> Array:
        return np.asarray(self.units.T @ self.units)


def time_score(
    lik: Likelihood,
    fit: Estimate,
    sample: Sample,
    g: Array,
    groups: Array | None,
    latent_class: int | None = None,
) -> TimeScore:
    """The score for effects that change by `g`, given for each level's step.

    With `latent_class`, the effect is that class's log hazard, less the classes' mean.
    """
    problem, columns = lik.problem, _tested_columns(fit.layout, latent_class)
    study = problem.study
    # From each segment's gammas to each cause's, through the columns' patterns.
    count = study.n_causes * len(columns)
    merge = np.tile(np.eye(count), (study.n_periods, 1))
    patterns = fit.layout.patterns[:, columns]
    merge *= (patterns / np.abs(patterns).max(axis=0)).reshape(-1, 1)
    merge = merge.reshape(study.n_segments, len(columns), count)
    shapes = [(len(problem.weight),), (count,), (fit.layout.size,), fit.rises.shape]
    totals = _Derivatives(*(np.zeros((*shape, count)) for shape in shapes))
    for some, h in _in_batches(lik, fit):
        own = totals._replace(rows=totals.rows[some])
        for segment in range(study.n_segments):
            column, gamma = np.nonzero(merge[segment])
            parts = _of_segment(h, g, segment, merge, latent_class)
            for total, part in zip(own, parts):
                total[..., gamma] += part * merge[segment, column, gamma]
    rows, in_gamma, in_theta, in_levels = totals
    cov = curvature(lik, lik.evaluate(fit.theta, fit.jumps)).inverse
    slopes, chain = lik.baseline_response()
    moved = BaselineError.from_chain(fit.timeline.begins, chain).times(in_levels)
    in_theta = in_theta + np.tensordot(slopes, in_levels, ([0, 1], [0, 1]))
    information = -in_gamma - in_theta.T @ cov @ in_theta
    information -= np.tensordot(in_levels, moved, ([0, 1], [0, 1]))

    theta_scores, level_scores = subject_scores(lik, slopes, sample.weight)
    sums = np.transpose([np.bincount(problem.subject, column) for column in rows.T])
    efficient = sums / sample.weight[:, None] + theta_scores @ cov @ in_theta
    efficient += level_scores @ moved.reshape(-1, len(information))
    units = independent_units(sample, groups) @ efficient
    return TimeScore(sample.weight @ efficient, information, units)
