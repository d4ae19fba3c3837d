"""New samples from a fit or from the data, and the refit of each."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.data.censoring import entry_times, fit_censoring
from ..._core.data.sample import NoLikelihood, Outcome, Sample
from ..._core.inference.estimate import Estimate
from ..._core.likelihood.layout import Layout
from ..._core.likelihood.problem import Problem
from ..._core.likelihood.rotation import matching_traits
from ..._core.prediction.mixture import Mixture
from ..._core.prediction.queries import posteriors
from ..._core.search.attempts import Attempt, SearchSettings
from ..._core.search.maxima import aligned
from ..._core.search.multistart import search
from ..._core.search.starts import Start, split_starts


def _draw_level(mixture: Mixture, label: Array, wait: Array, last: Array) -> Array:
    """The first level at which each subject's own hazard passes `wait`.

    It is `last` + 1 if there is none.
    """
    rows = np.arange(len(label))
    high = last + 1
    low = np.minimum(mixture.given[:, 0], last) + 0 * high
    while (high - low > 1).any():
        middle = (low + high) // 2
        passed = mixture.hazards(middle[:, None])[rows, 0, label].sum(axis=1) > wait
        low = np.where(passed, low, middle)
        high = np.where(passed, middle, high)
    return np.asarray(high)


def draw_indicators(
    estimate: Estimate, sample: Sample, rng: np.random.Generator
) -> Array:
    """Draw indicators for a simulated cohort.

    From the model, for each subject's covariates and entry. Gaps stay where they are.
    """
    block, given = estimate.layout.blocks.indicators, sample.covariates.indicators
    assert given is not None
    mixture = Mixture(
        estimate, sample.covariates.without_indicators(), given=sample.outcome.entry
    )
    log_weight = mixture.log_weight[:, 0]
    label = (log_weight + rng.gumbel(size=log_weight.shape)).argmax(axis=1)
    drawn = np.empty(given.shape)
    coefficients = block.by_component(
        estimate.theta[estimate.layout.spans["indicators"]]
    )
    for j, indicator in enumerate(sample.study.indicators):
        own = block.distribution(j, coefficients)[label]
        if indicator.kind == "normal":
            drawn[j] = rng.normal(*own.T)
        else:
            drawn[j] = (own.cumsum(axis=1)[:, :-1] < rng.random((len(own), 1))).sum(
                axis=1
            )
    return np.where(np.isnan(given), np.nan, drawn)


def draw_outcome(
    estimate: Estimate, sample: Sample, rng: np.random.Generator
) -> Outcome:
    """Events from the model, with each subject's covariates and entry kept.

    A censored subject keeps that censoring time. Any other draws one from the
    Kaplan-Meier curve of censoring for its time of entry, given that it came no
    earlier than the event.
    """
    outcome = sample.outcome
    n = len(sample)
    timeline = estimate.timeline
    stratum = sample.covariates.stratum
    stratum = np.zeros(n, dtype=int) if stratum is None else stratum
    mixture = Mixture(estimate, sample.covariates, given=outcome.entry)
    log_weight = mixture.log_weight[:, 0]
    label = (log_weight + rng.gumbel(size=log_weight.shape)).argmax(1)
    last = timeline.first_level[stratum + 1] - 1
    level = _draw_level(mixture, label, rng.exponential(size=n), last)
    beyond = level > last
    level = np.minimum(level, last)
    end = np.where(mixture.uncured[label], timeline.ends[stratum], np.inf)
    time = np.where(beyond, end, timeline.times[level])
    if not estimate.layout.study.grouped:
        # Spread lone events over their gap: the data have no ties there.
        observed = timeline.locate(outcome.time, stratum)
        counts = np.bincount(observed, sample.weight * outcome.event, timeline.size)
        lone = (counts[level] == 1) & (time < np.inf)
        before = np.maximum(timeline.times[level - 1], entry_times(outcome))
        time[lone] -= rng.random(lone.sum()) * (time - before)[lone]

    limit = fit_censoring(outcome, sample.weight).draw(outcome, rng)
    limit = np.where(outcome.event, limit, outcome.time)
    cause = None
    if outcome.cause is not None:
        rise = estimate.rises[level[:, None] - 1, mixture.channels[label]]
        shares = mixture.risk[np.arange(n), 0, label] * rise
        shares = shares.reshape(n, -1, estimate.layout.study.n_causes).sum(axis=1)
        shares = np.where(
            beyond[:, None], timeline.final_shares[stratum], shares
        ).cumsum(1)
        cause = (shares < rng.random((n, 1)) * shares[:, -1:]).sum(axis=1)
    return Outcome(np.minimum(time, limit), time <= limit, outcome.entry, cause)


class NullModel(NamedTuple):
    """The smaller fit with its sample, the larger fit's sample, and the searches.

    `each_settings` has the two fits' searches by number of classes, after those of any
    smaller fits whose splits they started from.
    """

    estimate: Estimate
    source: Sample
    sample: Sample
    each_settings: dict[int, SearchSettings]


def lrt_replicate(null: NullModel, rng: np.random.Generator) -> tuple[float, bool]:
    """A likelihood-ratio statistic (NaN on failure), and whether a fit is doubtful."""
    source, sample = null.source, null.sample
    if sample.study.indicators:
        drawn = draw_indicators(null.estimate, source, rng)
        source, sample = (
            replace(x, covariates=replace(x.covariates, indicators=drawn))
            for x in (source, sample)
        )
    sample = replace(sample, outcome=draw_outcome(null.estimate, source, rng))
    fits: list[Attempt] = []
    try:
        problem = Problem.build(sample, Layout.of(sample, max(null.each_settings)))
        for count, settings in null.each_settings.items():
            layout = Layout.of(sample, count)
            extra = []
            if settings.split:
                extra = split_starts(layout.resized(count - 1), fits[-1].point.theta)
            fits.append(search(sample, problem, layout, settings, rng, extra).best)
    except (NoLikelihood, np.linalg.LinAlgError):
        return np.nan, False
    small, large = fits[-2:]
    statuses = {small.status, large.status}
    if "unconverged" in statuses:
        return np.nan, False
    return max(2 * (large.point.llf - small.point.llf), 0.0), statuses != {"regular"}


def bootstrap_replicate(
    shared: tuple[Estimate, Sample, Array | None, SearchSettings],
    rng: np.random.Generator,
) -> Array:
    """Theta for one resample, under the fit's labels; NaN unless it is regular."""
    estimate, sample, groups, settings = shared
    layout, weight = estimate.layout, sample.weight
    if groups is None and not sample.sampling:
        weight = rng.multinomial(sample.n_subjects, weight / weight.sum()).astype(float)
    else:
        groups = np.arange(len(sample)) if groups is None else groups
        count = groups.max() + 1
        weight = (
            weight * np.bincount(rng.integers(count, size=count), None, count)[groups]
        )
    resample = sample.reweighted(weight)
    start = Start("given", estimate.theta)
    try:
        problem = Problem.build(resample, layout)
        found = search(resample, problem, layout, settings, rng, [start])
    except (NoLikelihood, np.linalg.LinAlgError):
        return np.full(layout.size, np.nan)
    if found.best.status != "regular":
        return np.full(layout.size, np.nan)
    original = posteriors(estimate, resample.covariates, resample.outcome)
    order = aligned(found.lik, original[problem.subject].T)
    if layout.broken_by(order):
        return np.full(layout.size, np.nan)
    theta = layout.relabelling(order) @ found.best.point.theta
    return matching_traits(layout, theta, layout, estimate.theta) @ theta
