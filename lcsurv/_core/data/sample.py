"""A cohort as plain arrays, in the user's row order and units."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from .study import Study
from .time_basis import TimeBasis


class NoLikelihood(ValueError):
    """These data give the model no finite likelihood, as when nobody has an event."""


def _taken(values: Array | None, rows: Array | slice) -> Array | None:
    return None if values is None else values[rows]


@dataclass(frozen=True)
class Roles:
    """Which covariates each part of the model uses, by position.

    If effects change by period, `patterns` has for each covariate the number that it
    is multiplied by in each period.
    """

    member: tuple[int, ...]
    hazard: tuple[int, ...]
    common: tuple[int, ...]
    patterns: tuple[tuple[float, ...], ...] = ()

    def pattern_moments(self) -> Array | float:
        """Mean products of the patterns over the periods, each at most 1 in size."""
        if not self.patterns:
            return 1.0
        patterns = np.array(self.patterns)
        patterns /= np.abs(patterns).max(axis=1, keepdims=True)
        return np.asarray(patterns @ patterns.T / patterns.shape[1])


@dataclass(frozen=True)
class Scaling:
    """Weighted means, standard deviations and correlations of the covariates.

    Those of an effect by period allow for its pattern. `offset` is the mean offset,
    which the baseline absorbs.
    """

    center: Array
    scale: Array
    correlation: Array
    offset: float = 0.0
    time_basis: TimeBasis | None = None


@dataclass(frozen=True)
class Outcome:
    """Follow-up of each subject. `entry` is None when all start at the origin.

    With competing risks, `cause` numbers each event's cause from 0.
    """

    time: Array
    event: Array
    entry: Array | None = None
    cause: Array | None = None

    @property
    def code(self) -> Array:
        """Event codes: 0 for censoring, and the causes from 1."""
        return self.event * (1 if self.cause is None else self.cause + 1)

    def take(self, rows: Array | slice) -> Outcome:
        entry = _taken(self.entry, rows)
        cause = _taken(self.cause, rows)
        return Outcome(self.time[rows], self.event[rows], entry, cause)


@dataclass(frozen=True)
class Covariates:
    """What is known of subjects beforehand.

    `values` has a row for each covariate, and no intercept. `stratum` counts from 0.
    `indicators` has a row for each: a category from 0 or a value, and NaN if unknown.
    """

    values: Array
    stratum: Array | None = None
    offset: Array | None = None
    indicators: Array | None = None

    def __len__(self) -> int:
        return int(self.values.shape[1])

    def take(self, rows: Array | slice) -> Covariates:
        def columns(matrix: Array) -> Array:
            return matrix[:, rows] if isinstance(rows, slice) else matrix.take(rows, 1)

        return Covariates(
            columns(self.values),
            _taken(self.stratum, rows),
            _taken(self.offset, rows),
            None if self.indicators is None else columns(self.indicators),
        )

    def without_indicators(self) -> Covariates:
        return replace(self, indicators=None)


@dataclass(frozen=True)
class Sample:
    """Outcomes, covariates and positive weights.

    A weight counts identical subjects, unless `sampling` is set.
    """

    outcome: Outcome
    covariates: Covariates
    weight: Array
    roles: Roles
    study: Study = field(default_factory=Study)
    sampling: bool = False
    n_strata: int = 1

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def copies(self) -> Array:
        """How many observed subjects each row counts."""
        return np.ones(len(self)) if self.sampling else self.weight

    @property
    def n_subjects(self) -> int:
        return round(self.copies.sum())

    @property
    def n_events(self) -> int:
        return round(self.copies[self.outcome.event].sum())

    def take(self, rows: Array) -> Sample:
        return replace(
            self,
            outcome=self.outcome.take(rows),
            covariates=self.covariates.take(rows),
            weight=self.weight[rows],
        )

    def reweighted(self, weight: Array) -> Sample:
        """The same subjects under new weights, less those of weight zero."""
        return replace(self, weight=weight).take(np.flatnonzero(weight))

    def _in_no_risk_set(self) -> Array:
        """The rows whose follow-up holds no event time of their stratum."""
        outcome, stratum = self.outcome, self.covariates.stratum
        if outcome.entry is None and stratum is None:
            return outcome.time < outcome.time.min(where=outcome.event, initial=np.inf)
        stratum = np.zeros(len(self)) if stratum is None else stratum
        # Complex numbers sort by stratum, and then by time.
        exits = stratum + 1j * outcome.time
        events = np.sort(exits[outcome.event])
        rows = np.flatnonzero(~outcome.event)
        entry = -1 if outcome.entry is None else outcome.entry[rows]
        first, last = (
            events.searchsorted(x, "right")
            for x in (stratum[rows] + 1j * entry, exits[rows])
        )
        idle = np.zeros(len(self), dtype=bool)
        idle[rows] = first == last
        return idle

    @cached_property
    def idle_outliers(self) -> Array:
        """Rows that add nothing to the likelihood, and lie far from all that do.

        They must not set the units in which a coefficient is judged to run away.
        """
        idle = self._in_no_risk_set()
        if idle.any() and not idle.all():
            values = self.covariates.values
            low = values.min(axis=1, where=~idle, initial=np.inf, keepdims=True)
            high = values.max(axis=1, where=~idle, initial=-np.inf, keepdims=True)
            beyond = np.maximum(low - values[:, idle], values[:, idle] - high)
            idle[idle] = (beyond > high - low).any(axis=0) & (high > low).all()
        return idle & ~idle.all()

    @cached_property
    def scaling(self) -> Scaling:
        values, offset = self.covariates.values, self.covariates.offset
        weight = np.where(self.idle_outliers, 0, self.weight)
        share = weight / weight.sum()
        event = self.outcome.event
        center = values @ share
        deviations = values - center[:, None]
        deviations *= np.sqrt(share)
        moments = deviations @ deviations.T
        scale = np.sqrt(np.diag(moments))
        basis = None
        if df := self.study.shape_df:
            basis = TimeBasis.fitted_to(
                self.outcome.time[event], self.weight[event], df
            )
        mean_offset = 0.0 if offset is None else float(offset @ share)
        correlation = moments / np.outer(scale, scale) * self.roles.pattern_moments()
        if self.roles.patterns:
            scale = scale * np.abs(self.roles.patterns).max(axis=1)
        return Scaling(center, scale, correlation, mean_offset, basis)
