"""Each subject's share of the profile likelihood, and of its score."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..arrays import Array, batches
from ..likelihood.objective import Likelihood, Point
from ..search.baseline import maximise_baseline
from ..search.newton import DIVERGENT_LENGTH


def subject_loglikes(lik: Likelihood, point: Point, weight: Array) -> Array:
    """Log-likelihood of one subject of each row, in the sample's order."""
    problem = lik.problem
    terms = np.empty(len(problem.weight))
    lik.evaluate(point.theta, point.jumps, terms)
    if not problem.study.coupled:
        rows, jump = problem.event_jumps()
        terms[rows] += np.log(point.jumps[jump])
    return np.bincount(problem.subject, terms * problem.weight) / weight


def _level_scores(lik: Likelihood, gradients: Array, weight: Array) -> sparse.csr_array:
    """Scores in the levels, from the rows' gradients in channels and log rises."""
    problem, d = lik.problem, lik.layout.n_channels
    events = np.flatnonzero(problem.event > 0)
    step = problem.level[events].astype(np.intp)
    channels = np.arange(d)[:, None]
    if problem.study.coupled:
        in_log_rise = gradients[d:, events]
    else:
        step = step - 1
        in_log_rise = (problem.event[events] == channels + 1) * problem.weight[events]
    rise = lik.rises[step].T
    in_rise = np.divide(in_log_rise, rise, out=np.zeros(rise.shape), where=rise > 0)
    subject = problem.subject[np.r_[: len(problem.weight), events, events]]
    values = np.hstack([gradients[:d], in_rise, -in_rise]) / weight[subject]
    columns = np.r_[problem.level, step + 1, step] * d + channels
    return sparse.csr_array(
        (values.ravel(), (np.tile(subject, d), columns.ravel())),
        shape=(len(weight), lik.levels.size),
    )


def _indicator_scores(lik: Likelihood, rows: Array) -> Array:
    """The scores of the indicators' parameters.

    Given the class: by class, row of the problem, and parameter of the indicators.
    """
    layout, values = lik.layout, lik.problem.indicators
    assert values is not None and lik.latest is not None
    kernel = layout.blocks.indicators.kernel(values[:, rows])
    return np.asarray(kernel.scores(lik.latest.theta[layout.spans["indicators"]]))


def subject_scores(
    lik: Likelihood, slopes: Array, weight: Array
) -> tuple[Array, sparse.csr_array]:
    """Profile scores in theta, and raw scores in the levels, a row a subject.

    They belong to the point evaluated last, whose levels have the given `slopes`.
    """
    problem = lik.problem
    layout = lik.layout
    gradients, mean = (
        lik.trait_gradients() if layout.study.traits else (lik.row_gradients(), None)
    )
    n_predictors = len(gradients) - layout.n_channels * (1 + problem.study.coupled)
    in_levels = _level_scores(lik, gradients[n_predictors:], weight)
    scores = in_levels @ slopes.reshape(lik.levels.size, layout.size)
    for p, (k, column) in enumerate(layout.slots.T):
        direct = gradients[k] * problem.design[column]
        scores[:, p] += np.bincount(problem.subject, direct, len(weight)) / weight
    rows, span = np.flatnonzero(problem.weight > 0), layout.spans["indicators"]
    if mean is not None:
        scores[problem.subject[rows], span] += mean[rows]
    elif lik.indicators is not None:
        for part in batches(len(rows), layout.n_classes * layout.size):
            own = _indicator_scores(lik, rows[part])
            mean = np.einsum("ki,kip->ip", lik.posterior[:, rows[part]], own)
            scores[problem.subject[rows[part]], span] += mean
    return scores, in_levels


def difference_scores(lik: Likelihood, point: Point, weight: Array) -> Array:
    """The paper's central differences, with h = 5 / sqrt(n) in the user's units."""
    layout = lik.layout
    h = 5 / np.sqrt(weight.sum())
    lik.evaluate(point.theta, point.jumps)
    lik.differentiate()
    columns = []
    for direction in layout.from_user.T:
        sides = []
        for step in (h * direction, -h * direction):
            run = None
            if layout.length(step) < DIVERGENT_LENGTH:
                jumps = lik.moved_jumps(step, point.jumps)
                run = maximise_baseline(lik, point.theta + step, jumps)
            if run is None or run.ending != "converged":
                text = (
                    f'cov_type="profile" moves each coefficient by {h:.3g}, which is '
                    "too far in the units of these covariates. Centre and scale "
                    'them, as in standardize(x), or use cov_type="nonrobust".'
                )
                if layout.study.shape_df:
                    text += " With shape_df, time too must be in units near 1."
                raise ValueError(text)
            sides.append(subject_loglikes(lik, run.point, weight))
        columns.append((sides[0] - sides[1]) / (2 * h))
    return np.reshape(columns, (layout.size, len(weight))).T @ layout.to_user
