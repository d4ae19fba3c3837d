"""Each subject's share of the profile likelihood, and of its score."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..likelihood.objective import Likelihood, Point
from ..search.baseline import profile
from ..search.newton import RUNAWAY_LENGTH


def subject_loglikes(lik: Likelihood, point: Point, weight: Array) -> Array:
    """Log-likelihood of one subject of each row, in the sample's order."""
    problem = lik.problem
    terms = np.empty(len(problem.weight))
    lik.evaluate(point.theta, point.jumps, terms)
    if not problem.study.grouped:
        terms += problem.event * np.log(point.jumps[problem.level - 1])
    return np.bincount(problem.subject, terms * problem.weight) / weight


def subject_scores(
    lik: Likelihood, point: Point, slopes: Array, weight: Array
) -> tuple[Array, sparse.csr_array]:
    """Profile scores in theta and raw scores in the levels 0..m, a row a subject.

    `slopes` is dH/dtheta at levels 1..m, and `point` the point evaluated last.
    """
    problem, n = lik.problem, len(weight)
    *by_predictor, by_level, by_jump = lik.row_gradients(point)
    events = np.flatnonzero(problem.event)
    jump = problem.level[events] - (not problem.study.grouped)
    if problem.study.grouped:
        by_jump = by_jump[events]
    else:
        by_jump = problem.weight[events] / point.jumps[jump]
    subject = problem.subject[np.r_[: len(by_level), events, events]]
    in_levels = sparse.csr_array(
        (
            np.r_[by_level, by_jump, -by_jump] / weight[subject],
            (subject, np.r_[problem.level, jump + 1, jump]),
        ),
        shape=(n, len(point.jumps) + 1),
    )
    scores = in_levels[:, 1:] @ slopes
    for p, (k, column) in enumerate(lik.layout.slots.T):
        direct = by_predictor[k] * problem.design[column]
        scores[:, p] += np.bincount(problem.subject, direct, n) / weight
    return scores, in_levels


def difference_scores(lik: Likelihood, point: Point, weight: Array) -> Array:
    """The paper's central differences, with h = 5 / sqrt(n) in the user's units."""
    layout = lik.layout
    h = 5 / np.sqrt(weight.sum())
    kernel, _ = lik.differentiate(lik.evaluate(point.theta, point.jumps))
    columns = []
    for direction in layout.from_user.T:
        sides = []
        for step in (h * direction, -h * direction):
            run = None
            if layout.length(step) < RUNAWAY_LENGTH:
                jumps = np.empty_like(point.jumps)
                kernel.move(step, 0.0, point.jumps, jumps)
                run = profile(lik, point.theta + step, jumps)
            if run is None or run.ending != "converged":
                raise ValueError(
                    f'cov_type="profile" moves each coefficient by {h:.3g}, which is '
                    "too far in the units of these covariates. Centre and scale "
                    'them, as in standardize(x), or use cov_type="nonrobust".'
                )
            sides.append(subject_loglikes(lik, run.point, weight))
        columns.append((sides[0] - sides[1]) / (2 * h))
    return np.reshape(columns, (layout.size, len(weight))).T @ layout.to_user
