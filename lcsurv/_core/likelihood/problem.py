"""A sample as the kernels want it: standardised, and sorted once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._ext.rows import KNOWN_CURED, KNOWN_UNCURED, Rows
from ..arrays import Array, sums_after
from ..data.sample import Sample
from ..data.study import Study
from ..data.timeline import Timeline, sort_keys, sort_order
from .layout import Layout

_BY_ROW = "design", "weight", "event", "level", "offset", "subject", "indicators"


def _terms(sample: Sample, timeline: Timeline) -> tuple[Array, Array, Array, Array]:
    """The subject, weight, event code and level of each row, sorted by level."""
    outcome, study, strata = sample.outcome, sample.study, sample.covariates.stratum
    subject = sort_order(sort_keys(outcome.time, strata))
    time, weight = outcome.time[subject], sample.weight[subject]
    event = study.segment_code(outcome.code[subject], time).astype(np.intc)
    if outcome.entry is not None:
        entry = outcome.entry[subject]
        stratum = None if strata is None else strata[subject]
        first = timeline.first_level[0 if stratum is None else stratum]
        late = np.flatnonzero(timeline.level_at(entry, stratum) > first)
        subject, time = np.r_[subject, subject[late]], np.r_[time, entry[late]]
        weight = np.r_[weight, -weight[late]]
        event = np.r_[event, np.zeros(len(late), dtype=np.intc)]
    stratum = None if strata is None else strata[subject]
    level = timeline.locate(time, stratum)
    if study.cure or study.grouped:
        # An event in the infinite step says only that its subject got there uncured.
        ended = timeline.ended(time, stratum)
        known = np.where(event[ended] > 0, KNOWN_UNCURED, KNOWN_CURED)
        event[ended] = known if study.cure else 0
    if study.coupled:
        level -= event > 0
    if (level[1:] >= level[:-1]).all():
        return subject, weight, event, level.astype(np.intc)
    order = np.argsort(level, kind="stable")
    return subject[order], weight[order], event[order], level[order].astype(np.intc)


@dataclass(frozen=True, eq=False)
class Problem:
    """Rows of likelihood terms; `lcsurv._ext.rows.Rows` describes the arrays.

    `subject` is each row's position in the sample. One problem serves any number of
    classes.
    """

    design: Array
    weight: Array
    event: Array
    level: Array
    offset: Array | None
    subject: Array
    timeline: Timeline
    time_basis: Array
    study: Study
    indicators: Array | None = None

    @classmethod
    def build(cls, sample: Sample, layout: Layout) -> Problem:
        timeline = Timeline.of(sample)
        scaling = layout.scaling
        subject, weight, event, level = _terms(sample, timeline)
        values, offset = sample.covariates.values, sample.covariates.offset
        design = np.ones((len(values) + 1, len(subject)))
        for row, x, center, scale in zip(
            design[1:], values, scaling.center, scaling.scale
        ):
            np.take((x - center) / scale, subject, out=row, mode="clip")
        if sample.outcome.entry is not None and sample.covariates.indicators is None:
            # Their entries and exits cancel, but at an extreme risk not the rounding.
            design[1:, sample.idle_outliers[subject]] = 0
        offset = None if offset is None else offset[subject] - scaling.offset
        basis = layout.time_basis(timeline.step_times)
        indicators = sample.covariates.indicators
        if indicators is not None:
            # Reaching the time of entry says nothing of them.
            indicators = np.where(weight > 0, indicators.take(subject, axis=1), np.nan)
        rows = design, weight, event, level, offset, subject
        return cls(*rows, timeline, basis, sample.study, indicators)

    @cached_property
    def truncated(self) -> bool:
        return bool(self.weight.min() < 0)

    @property
    def plain(self) -> bool:
        """Whether Breslow's formula maximises over the jumps, given the classes."""
        return not (self.study.coupled or self.truncated or self.study.frailty)

    @property
    def subject_weight(self) -> Array:
        """Row weights that count each subject once: an entry's row gets none."""
        return np.maximum(self.weight, 0) if self.truncated else self.weight

    def take(self, rows: slice) -> Problem:
        """Some rows, for sums over them. They make no likelihood."""
        by_row = {
            name: values[..., rows]
            for name in _BY_ROW
            if (values := getattr(self, name)) is not None
        }
        return replace(self, **by_row)

    def kernel_rows(self, **model: Any) -> Rows:
        """The rows as the kernels take them, for the classes of `model`."""
        return Rows(
            design=self.design,
            weight=self.weight,
            event=self.event,
            level=self.level,
            offset=self.offset,
            first_jump=self.timeline.first_jump,
            cause=self.timeline.cause,
            deaths=self.deaths,
            time_basis=self.time_basis,
            n_causes=self.study.n_segments,
            n_periods=self.study.n_periods,
            cure=self.study.cure,
            grouped=self.study.grouped,
            **model,
        )

    def event_jumps(self) -> tuple[Array, Array]:
        """The rows of events, and the jump of each."""
        rows = np.flatnonzero(self.event > 0)
        causes = self.study.n_segments
        step = self.level[rows].astype(np.intp) - (not self.study.coupled)
        if causes == 1:
            return rows, self.timeline.first_jump[step]
        keys = self.timeline.step * causes + self.timeline.cause
        return rows, np.searchsorted(keys, step * causes + self.event[rows] - 1)

    @cached_property
    def deaths(self) -> Array:
        """The weight of the events at each jump."""
        rows, jump = self.event_jumps()
        return np.bincount(jump, self.weight[rows], len(self.timeline.cause))

    @cached_property
    def null_jumps(self) -> Array:
        """About the best jumps of one class at theta = 0; without offsets, exactly."""
        timeline, step = self.timeline, self.timeline.step
        risk = self.weight
        if self.offset is not None:
            risk = risk * np.exp(np.clip(self.offset, -15, 15))
        # A coupled event is still at risk in the step after its level.
        last = self.level + (self.event > 0) if self.study.coupled else self.level
        at_risk = sums_after(np.bincount(last, risk, timeline.size), timeline.begins)
        jumps = self.deaths / np.maximum(at_risk[step], 1e-7 * self.deaths)
        if not self.study.grouped:
            return jumps
        total = np.bincount(step, jumps)[step]
        return -np.log1p(-np.minimum(total, 1 - 1e-9)) * jumps / total

    def admissible(self, posterior: Array) -> Array:
        """Class probabilities by row, less the classes that an outcome rules out."""
        if not self.study.cure:
            return posterior
        out = posterior + 1e-12
        out[0, (self.event > 0) | (self.event == KNOWN_UNCURED)] = 0
        out[1:, self.event == KNOWN_CURED] = 0
        return np.asarray(out / out.sum(axis=0))
