"""Where the baseline jumps: its levels, by stratum and time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import TIME_TOLERANCE, Array
from .sample import NoLikelihood, Sample


def sort_keys(times: Array, stratum: Array | int | None) -> Array:
    """Keys that order by stratum and then time, as NumPy orders complex numbers."""
    return times if stratum is None else stratum + 1j * times


def sort_order(keys: Array) -> Array:
    """The argsort of such keys, faster than NumPy's for complex numbers."""
    if not np.iscomplexobj(keys):
        return np.argsort(keys)
    order = np.argsort(keys.imag)
    stratum = keys.real[order].astype(np.min_scalar_type(int(keys.real.max())))
    return order[np.argsort(stratum, kind="stable")]


def _distinct(keys: Array) -> Array:
    keys = keys[sort_order(keys)] if np.iscomplexobj(keys) else np.sort(keys)
    return keys[np.r_[True, keys[1:] != keys[:-1]]]


@dataclass(frozen=True, eq=False)
class Timeline:
    """The levels of all strata in a row. Each stratum begins with a level of zero.

    Level l begins at `times[l]`, and stratum s has the levels from `first_level[s]`.
    The step after level l holds the jumps from `first_jump[l]`, each of one `cause`
    (or, with periods, of one of the study's segments).

    A stratum may end in an infinite step at `ends[s]`, which no uncured subject
    survives: at that time, or if `strict` just after it. `final_events` has its
    events by cause. The level beyond is numbered `size`, in every stratum.
    """

    times: Array
    first_level: Array
    first_jump: Array
    cause: Array
    ends: Array
    final_events: Array
    strict: bool = False

    @classmethod
    def of(cls, sample: Sample) -> Timeline:
        outcome, study, strata = sample.outcome, sample.study, sample.n_strata
        if not outcome.event.any():
            raise NoLikelihood("There are no events.")
        stratum = sample.covariates.stratum
        own = np.zeros(len(sample), dtype=np.intp) if stratum is None else stratum
        ends = _ends(sample, own)
        finite = outcome.event
        final = np.zeros((strata, study.n_causes))
        if study.grouped:
            finite = outcome.event & (outcome.time < ends[own])
            last = np.flatnonzero(outcome.event & ~finite)
            np.add.at(final, (own[last], outcome.code[last] - 1), sample.weight[last])
        if not finite.any():
            raise NoLikelihood("Everyone at risk has the event at the same time.")

        events = sort_keys(outcome.time, stratum)[finite]
        each = None if stratum is None else np.arange(strata)
        zeros = sort_keys(np.full(strata, -1.0), each)
        keys = _distinct(np.concatenate([zeros, events]))
        times = keys if stratum is None else keys.imag
        held = np.zeros((len(keys), study.n_segments), dtype=bool)
        if study.n_segments == 1:
            held[:-1, 0] = times[1:] >= 0
        else:
            code = study.segment_code(outcome.code, outcome.time)[finite]
            held[np.searchsorted(keys, events) - 1, code - 1] = True
        return cls(
            np.maximum(times, 0),
            np.append(np.flatnonzero(times < 0), len(times)),
            np.append(0, np.cumsum(held.sum(axis=1))).astype(np.intc),
            np.nonzero(held)[1].astype(np.intc),
            ends,
            final,
            study.cure and not study.grouped,
        )

    @property
    def size(self) -> int:
        return len(self.times)

    @property
    def n_strata(self) -> int:
        return len(self.ends)

    @cached_property
    def final_shares(self) -> Array:
        """How each stratum's infinite step is split among the causes."""
        total = self.final_events.sum(axis=1, keepdims=True)
        return np.asarray(self.final_events / np.maximum(total, 1e-300))

    @cached_property
    def begins(self) -> Array:
        """Which levels are the first of their stratum."""
        out = np.zeros(self.size, dtype=bool)
        out[self.first_level[:-1]] = True
        return out

    @property
    def step(self) -> Array:
        """The level before each jump."""
        return np.repeat(np.arange(self.size), np.diff(self.first_jump))

    @property
    def step_times(self) -> Array:
        """When the step after each level comes. It means nothing for the last."""
        return np.append(self.times[1:], 0)

    @cached_property
    def event_times(self) -> Array:
        """The distinct event times of all strata."""
        times = self.times[1:] if self.n_strata == 1 else self.times[~self.begins]
        ends = self.ends[self.ends < np.inf]
        return np.union1d(times, ends) if self.n_strata > 1 or len(ends) else times

    @cached_property
    def _keys(self) -> Array:
        stratum = np.cumsum(self.begins) - 1 if self.n_strata > 1 else None
        # Before any time, even the -1 that stands for having no entry.
        return sort_keys(np.where(self.begins, -2, self.times), stratum)

    def locate(self, times: Array, stratum: Array | int | None = None) -> Array:
        """The last finite level that has begun by exactly these times."""
        keys = sort_keys(times, stratum if self.n_strata > 1 else None)
        return np.asarray(np.searchsorted(self._keys, keys, side="right") - 1)

    def locate_before(self, times: Array, stratum: Array | None) -> Array:
        """The last finite level that began before these times, even if they are 0."""
        return self.locate(times * (1 - TIME_TOLERANCE) - 1e-300, stratum)

    def ended(self, times: Array, stratum: Array | int | None = None) -> Array:
        end = self.ends[0 if stratum is None else stratum]
        if self.strict:
            return np.asarray(times > end * (1 + TIME_TOLERANCE))
        return np.asarray(times * (1 + TIME_TOLERANCE) >= end)

    def level_at(
        self, times: Array | float, stratum: Array | int | None = None
    ) -> Array:
        """The level in force, with rounding forgiven. Shapes broadcast."""
        times = np.asarray(times)
        level = self.locate(times * (1 + TIME_TOLERANCE), stratum)
        return np.where(self.ended(times, stratum), self.size, level)

    def path(self, stratum: int) -> tuple[Array, Array]:
        """A stratum's levels, with the infinite one if it has it, and their times."""
        levels = np.arange(*self.first_level[stratum : stratum + 2])
        times, end = self.times[levels], self.ends[stratum]
        if end == np.inf:
            return levels, times
        return np.append(levels, self.size), np.append(times, end)


def _ends(sample: Sample, stratum: Array) -> Array:
    """The last event time of each stratum that no uncured subject outlives.

    With a cure class that is the zero-tail rule. Without, it is a last grouped
    interval in which everyone at risk has the event.
    """
    outcome, study = sample.outcome, sample.study
    last = np.full(sample.n_strata, -np.inf)
    if study.cure or study.grouped:
        np.maximum.at(last, stratum[outcome.event], outcome.time[outcome.event])
    if study.grouped and not study.cure:
        survives = (outcome.time >= last[stratum]) & ~outcome.event
        if outcome.entry is not None:
            survives &= outcome.entry < last[stratum]
        last[stratum[survives]] = -np.inf
    return np.abs(last)
