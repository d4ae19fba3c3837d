"""New samples from a fit or from the data, and the refit of each."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.data.censoring import fit_censoring
from .._core.data.risk_sets import product_limit
from .._core.data.sample import Outcome, Sample
from .._core.inference.fit import Estimate
from .._core.inference.intervals import matching
from .._core.likelihood.layout import Layout
from .._core.likelihood.problem import Problem
from .._core.prediction.mixture import Mixture
from .._core.search.multistart import Attempt, Effort, search
from .._core.search.starts import Start, split_starts


def draw_outcome(
    estimate: Estimate, sample: Sample, rng: np.random.Generator
) -> Outcome:
    """Events from the model, with each subject's covariates and entry kept.

    A censored subject keeps that censoring time. Any other draws one from the
    Kaplan-Meier curve of censoring for its time of entry, given that it came no
    earlier than the event.
    """
    outcome, n = sample.outcome, len(sample)
    given = np.zeros(n, dtype=int)
    if outcome.entry is not None:
        given = estimate.level_at(outcome.entry)
    mixture = Mixture(estimate, sample.covariates, given=given)
    label = (
        mixture.log_weight[:, 0] + rng.gumbel(size=mixture.risk[:, 0].shape)
    ).argmax(1)
    risk = mixture.risk[np.arange(n), 0, label]
    target = mixture.start[:, 0, 0] + rng.exponential(size=n) / risk
    jump = np.searchsorted(estimate.levels, target, side="right") - 1
    time = np.r_[estimate.times, np.inf][jump]
    if not estimate.layout.study.grouped:
        # Spread lone events over their gap: the data have no ties there.
        lone = np.r_[product_limit(outcome, sample.weight).leaving == 1, False][jump]
        before = np.r_[0, estimate.times][jump]
        if outcome.entry is not None:
            before = np.maximum(before, outcome.entry)
        time[lone] -= rng.random(lone.sum()) * (time - before)[lone]

    limit = fit_censoring(outcome, sample.weight).draw(outcome, rng)
    limit = np.where(outcome.event, limit, outcome.time)
    return Outcome(np.minimum(time, limit), time <= limit, outcome.entry)


class NullModel(NamedTuple):
    """The smaller fit with its sample, the larger fit's sample, and the searches.

    `efforts` has the two fits' searches by number of classes, after those of any
    smaller fits whose splits they started from.
    """

    estimate: Estimate
    source: Sample
    sample: Sample
    efforts: dict[int, Effort]


def lrt_replicate(null: NullModel, rng: np.random.Generator) -> tuple[float, bool]:
    """A likelihood-ratio statistic (NaN on failure), and whether a fit is doubtful."""
    sample = replace(null.sample, outcome=draw_outcome(null.estimate, null.source, rng))
    fits: list[Attempt] = []
    try:
        problem = Problem.build(sample, sample.scaling)
        for count, effort in null.efforts.items():
            layout, extra = Layout.of(sample, count), []
            if effort.split:
                extra = split_starts(layout.resized(count - 1), fits[-1].point.theta)
            fits.append(search(sample, problem, layout, effort, rng, extra).best)
    except ValueError:
        return np.nan, False
    small, large = fits[-2:]
    statuses = {small.status, large.status}
    if "unconverged" in statuses:
        return np.nan, False
    return max(2 * (large.point.llf - small.point.llf), 0.0), statuses != {"regular"}


def bootstrap_replicate(
    shared: tuple[Estimate, Sample, Array | None, Effort], rng: np.random.Generator
) -> Array:
    """Theta for one resample, under the fit's labels; NaN unless it is regular."""
    estimate, sample, groups, effort = shared
    layout, weight = estimate.layout, sample.weight
    if groups is None and not sample.sampling:
        weight = rng.multinomial(sample.n_subjects, weight / weight.sum()).astype(float)
    else:
        groups = np.arange(len(sample)) if groups is None else groups
        count = groups.max() + 1
        weight = (
            weight * np.bincount(rng.integers(count, size=count), None, count)[groups]
        )
    resample, start = sample.reweighted(weight), Start("given", estimate.theta)
    try:
        problem = Problem.build(resample, layout.scaling)
        found = search(resample, problem, layout, effort, rng, [start])
    except ValueError:
        return np.full(layout.size, np.nan)
    if found.best.status != "regular":
        return np.full(layout.size, np.nan)
    original = Mixture(estimate, resample.covariates).classes(resample.outcome)[0]
    order = matching(
        original[problem.subject].T, found.lik.posterior, problem.subject_weight
    )
    return layout.relabelling(order)[0] @ found.best.point.theta
