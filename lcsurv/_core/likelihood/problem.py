"""A sample as the kernels want it: standardised, and sorted once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..data.sample import Sample, Scaling
from ..data.study import Study


@dataclass(frozen=True, eq=False)
class Problem:
    """Rows of likelihood terms; `lcsurv._ext.rows.Rows` describes the arrays.

    `subject` is each row's position in the sample, and `times` are the distinct
    event times. If everyone at risk in the last grouped interval has the event,
    its jump is infinite and no parameter, so `deaths` is one shorter than `times`.
    """

    design: Array
    weight: Array
    event: Array
    level: Array
    deaths: Array
    subject: Array
    times: Array
    study: Study
    truncated: bool

    @classmethod
    def build(cls, sample: Sample, scaling: Scaling) -> Problem:
        outcome = sample.outcome
        if not outcome.event.any():
            raise ValueError("There are no events.")
        subject = np.argsort(outcome.time)
        time, event = outcome.time[subject], outcome.event[subject]
        weight = sample.weight[subject]
        times = time[event]
        times = times[np.r_[True, times[1:] != times[:-1]]]
        level = np.searchsorted(times, time, side="right")
        entry = np.zeros(0, dtype=np.intp)
        if outcome.entry is not None:
            entry = np.searchsorted(times, outcome.entry[subject], side="right")

        if sample.study.grouped:
            at_risk_last = level == len(times)
            if len(entry):
                at_risk_last &= entry < len(times)
            exhausted = bool(event[at_risk_last].all())
            level = level - event
            if exhausted:
                event = event & ~at_risk_last
            deaths: Array = np.zeros(len(times) - exhausted)
            if not len(deaths):
                raise ValueError("Everyone at risk has the event at the same time.")
        else:
            deaths = np.bincount(level[event] - 1, weight[event], len(times))

        late = np.flatnonzero(entry)
        if len(late) or sample.study.grouped:
            level = np.minimum(np.r_[level, entry[late]], len(deaths))
            order = np.argsort(level, kind="stable")
            level = level[order]
            subject = np.r_[subject, subject[late]][order]
            weight = np.r_[weight, -weight[late]][order]
            event = np.r_[event, np.zeros(len(late), dtype=bool)][order]

        design = np.ones((len(sample.covariates) + 1, len(subject)))
        for row, x, center, scale in zip(
            design[1:], sample.covariates, scaling.center, scaling.scale
        ):
            np.take((x - center) / scale, subject, out=row, mode="clip")
        return cls(
            design,
            weight,
            event.astype(float),
            level.astype(np.intc),
            deaths,
            subject,
            times,
            sample.study,
            bool(len(late)),
        )

    @property
    def plain(self) -> bool:
        """Whether Breslow's formula maximises over the jumps, given the classes."""
        return not (self.study.grouped or self.truncated)

    @property
    def subject_weight(self) -> Array:
        """Row weights that count each subject once: an entry's row gets none."""
        return np.maximum(self.weight, 0) if self.truncated else self.weight

    @cached_property
    def null_jumps(self) -> Array:
        """The best jumps at theta = 0."""
        size = len(self.deaths) + 1
        leaving = np.bincount(self.level, self.weight, size)
        at_risk = np.cumsum(leaving[::-1])[::-1][1:]
        if not self.study.grouped:
            return self.deaths / at_risk
        events = np.bincount(self.level, self.weight * self.event, size)[:-1]
        return -np.log1p(-np.minimum(events / (at_risk + events), 1 - 1e-9))
