"""The score for effects that change with time, and Schoenfeld residuals.

Under the alternative, every class's log hazard of a cause gains gamma x g(t). The
score in gamma is the complete-data score averaged over the posterior, so its
derivatives are the complete-data ones plus covariances over the classes (Louis).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array, sums_after, sums_so_far
from ..data.sample import Sample
from ..likelihood.objective import Likelihood
from ..search.diagnosis import curvature
from .baseline_error import BaselineError
from .covariance import independent_units
from .estimate import Estimate
from .scores import subject_scores


class Hazards:
    """Each row's hazards at an estimate. Arrays run over classes, causes and rows.

    A row has survived to its `level`. If its event is coupled to the next step it
    has `step` hazards there too, and a log-likelihood psi in their sum, whose first
    two derivatives are `slope` and `bend`.
    """

    def __init__(self, lik: Likelihood, fit: Estimate):
        problem, layout = lik.problem, lik.layout
        self.point = lik.evaluate(fit.theta, fit.jumps)
        self.problem, self.layout, self.fit = problem, layout, fit
        self.posterior = lik.posterior[:, None].copy()
        eta = fit.coefficients.hazards @ problem.design
        eta += 0 if problem.offset is None else problem.offset
        self.risk = np.exp(np.clip(eta, -300, 300))
        self.risk[: layout.reference] = 0
        self.event = problem.event == np.arange(problem.study.n_causes)[:, None] + 1
        ended, coupled = problem.event > 0, problem.study.coupled
        self.event_step = problem.level - (ended & (not coupled))
        self.step = self.at_level(fit.rises) * (ended & coupled)
        total = np.clip(self.step.sum(axis=1, keepdims=True), 1e-300, 300)
        self.slope, self.bend = -np.ones_like(total), np.zeros_like(total)
        if problem.study.grouped:
            x = np.maximum(
                total, 1e-4
            )  # Nearer zero, the differences lose their digits.
            self.slope = 1 / np.expm1(x) - 1 / x
            self.bend = 1 / x**2 - 1 / (2 * np.sinh(x / 2)) ** 2
        self.columns = [j + 1 for j in layout.roles.hazard + layout.roles.common]

    def at_level(self, table: Array) -> Array:
        """The risks times each row's entry in a table by level and channel."""
        return self.risk * table.T[:, self.problem.level][self.layout.channels]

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
            own = values[self.layout.channels == channel].sum(axis=0) * problem.weight
            for k, column in enumerate(x):
                out[:, channel, k] = np.bincount(problem.level, own * column, len(out))
        return sums_after(out, timeline.begins) if later else out


def schoenfeld(lik: Likelihood, fit: Estimate, n: int) -> Array:
    """By subject and hazard column, in the user's units. NaN without an event."""
    h, problem = Hazards(lik, fit), lik.problem
    x = problem.design[[0, *h.columns]]
    sums = h.by_step(h.posterior * h.risk, x, later=True) * fit.rises[..., None]
    sums -= h.by_step(h.posterior * h.slope * h.step, x)
    causes = problem.study.n_causes
    sums = sums.reshape(len(sums), causes, -1, len(x)).sum(axis=2)
    rows = np.flatnonzero(problem.event > 0)
    sums = sums[h.event_step[rows], problem.event[rows] - 1]
    out = np.full((n, len(h.columns)), np.nan)
    out[problem.subject[rows]] = x[1:, rows].T - sums[:, 1:] / sums[:, :1]
    return np.asarray(out * fit.layout.scaling.scale[np.array(h.columns, int) - 1])


class _Derivatives(NamedTuple):
    """A score by row, and its sum's derivatives. The last axis is gamma's."""

    rows: Array
    in_gamma: Array
    in_theta: Array
    in_levels: Array


def _of_cause(h: Hazards, g: Array, cause: int) -> _Derivatives:
    """For the gammas of one cause. Those in theta hold the levels fixed."""
    problem, layout, tau, now = h.problem, h.layout, h.posterior, g[h.event_step]
    x, own = problem.design[h.columns], np.arange(len(h.event))[:, None] == cause
    scores = h.scores(g)
    mean = (tau * scores)[:, cause].sum(axis=0)
    spread = tau * (scores[:, [cause]] - mean)
    # The derivative of the expected score in the log of each hazard of the step.
    in_step = tau * now * h.step * (own * h.slope + h.bend * h.step[:, [cause]])
    weighted = (x * problem.weight).T

    in_eta = spread * h.scores(np.ones(len(g))) + in_step - tau * own * h.cumulative(g)
    in_theta = np.tensordot(
        layout.selectors.logits, problem.design * spread @ weighted, ([0, 1], [0, 1])
    )
    for k, c in np.ndindex(*in_eta.shape[:2]):
        in_theta += layout.selectors.hazards[k, c].T @ (
            problem.design * in_eta[k, c] @ weighted
        )
    second = spread * scores + now * in_step - tau * own * h.cumulative(g**2)
    in_gamma = np.vstack([x * row @ weighted for row in second.sum(axis=0)])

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

    `information` is observed, and `empirical` sums the independent units' squares.
    """

    score: Array
    information: Array
    empirical: Array


def time_score(
    lik: Likelihood, fit: Estimate, sample: Sample, g: Array, groups: Array | None
) -> TimeScore:
    """`g` has a value for the step after each level."""
    h, problem = Hazards(lik, fit), lik.problem
    parts = [_of_cause(h, g, cause) for cause in range(problem.study.n_causes)]
    rows, in_gamma, in_theta, in_levels = (np.concatenate(x, -1) for x in zip(*parts))
    cov = curvature(lik, h.point).inverse
    slopes, chain = lik.baseline_response()
    moved = BaselineError.from_chain(fit.timeline.begins, chain).times(in_levels)
    in_theta = in_theta + np.tensordot(slopes, in_levels, ([0, 1], [0, 1]))
    information = -in_gamma - in_theta.T @ cov @ in_theta
    information -= np.tensordot(in_levels, moved, ([0, 1], [0, 1]))

    theta_scores, level_scores = subject_scores(lik, slopes, sample.weight)
    own = np.transpose([np.bincount(problem.subject, column) for column in rows.T])
    efficient = own / sample.weight[:, None] + theta_scores @ cov @ in_theta
    efficient += level_scores @ moved.reshape(-1, len(information))
    units = independent_units(sample, groups) @ efficient
    return TimeScore(sample.weight @ efficient, information, units.T @ units)
