"""Smaller or coarser samples for the check, where the fit's own will not do."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...._core.arrays import Array, quantile_positions
from ...._core.data.sample import Outcome, Sample
from .variables import orientation

_INTERVALS = 20
_EVENTS_PER_INTERVAL = 10
# Strata that would keep fewer rows than this are taken whole, or not at all.
_MIN_STRATUM = 100


def thinned(sample: Sample, stride: int) -> Sample:
    """A sample of one row in `stride`, whatever the row order, units and signs."""
    outcome, covariates = sample.outcome, sample.covariates
    stratum = covariates.stratum
    if stratum is not None and len(sample) < _MIN_STRATUM * stride * sample.n_strata:
        return sample.take(np.flatnonzero(stratum % stride == 0))
    known = [outcome.time, outcome.code, outcome.entry, sample.weight, stratum]
    key = np.zeros(len(sample))
    for k, x in enumerate([*known, covariates.offset, *covariates.values]):
        if x is not None and np.ptp(x):
            key += np.log(k + 2) / x.std() * orientation(x, sample) * x
    return sample.take(key.argsort()[stride // 2 :: stride])


def _events(sample: Sample) -> tuple[Array, Array]:
    event = sample.outcome.event
    order = sample.outcome.time[event].argsort()
    return sample.outcome.time[event][order], sample.weight[event][order]


def in_intervals(sample: Sample) -> Sample:
    """The sample as visits at quantiles of the event times would have shown it.

    Events and entries move to the next visit and censoring to the last, so a row
    that spans no interval says nothing, and goes.
    """
    outcome = sample.outcome
    (times, weight) = _events(sample)
    count = weight.sum() / sample.n_strata / _EVENTS_PER_INTERVAL
    count = int(np.clip(count, 3, _INTERVALS))
    visits = times[quantile_positions(times, weight, np.arange(1, count) / count)]
    visits = np.unique(np.append(visits, times[-1]))
    marks = np.r_[0, visits, np.inf]
    next_visit = marks[visits.searchsorted(outcome.time) + 1]
    last_visit = marks[visits.searchsorted(outcome.time, "right")]
    time = np.where(outcome.event, next_visit, last_visit)
    entry = None
    if outcome.entry is not None:
        entry = marks[visits.searchsorted(outcome.entry) + 1]
        entry[outcome.entry < times[0]] = 0
    grouped = replace(
        sample,
        outcome=Outcome(time, outcome.event, entry),
        study=replace(sample.study, grouped=True, shape_df=0),
    )
    return grouped if entry is None else grouped.take(np.flatnonzero(entry < time))


def plateau_loss(sample: Sample) -> float:
    """The log-likelihood lost if the hazard goes on after the last event.

    A free baseline can stop there, and so cure people without a class. Instead the
    rate is held constant from the last few events to the end of follow-up.
    """
    outcome = sample.outcome
    (times, weight) = _events(sample)
    few = max(_EVENTS_PER_INTERVAL, np.sqrt(weight.sum()))
    earlier = times[
        times
        < times[quantile_positions(times, weight, np.array(1 - few / weight.sum()))]
    ]
    start = earlier.max(initial=0)
    entry = 0 if outcome.entry is None else outcome.entry
    whole, after = (
        np.maximum(outcome.time - np.maximum(entry, t), 0) @ sample.weight
        for t in (start, times[-1])
    )
    if not whole > after:
        return 0.0
    return float(weight[times > start].sum() * np.log(whole / (whole - after)))
