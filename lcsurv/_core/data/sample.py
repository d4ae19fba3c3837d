"""A cohort as plain arrays, in the user's row order and units."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from .study import Study
from .time_basis import TimeBasis


def _taken(values: Array | None, rows: Array | slice) -> Array | None:
    return None if values is None else values[rows]


@dataclass(frozen=True)
class Roles:
    """Which covariates each part of the model uses, by position."""

    member: tuple[int, ...]
    hazard: tuple[int, ...]
    common: tuple[int, ...]


@dataclass(frozen=True)
class Scaling:
    """Weighted means, standard deviations and correlations of the covariates.

    `offset` is the mean offset, which the baseline absorbs.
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
        """0 for censoring, and the causes from 1."""
        return self.event * (1 if self.cause is None else self.cause + 1)

    def take(self, rows: Array | slice) -> Outcome:
        entry, cause = _taken(self.entry, rows), _taken(self.cause, rows)
        return Outcome(self.time[rows], self.event[rows], entry, cause)


@dataclass(frozen=True)
class Covariates:
    """What is known of subjects beforehand.

    `values` has a row for each covariate, and no intercept. `stratum` counts from 0.
    """

    values: Array
    stratum: Array | None = None
    offset: Array | None = None

    def __len__(self) -> int:
        return int(self.values.shape[1])

    def take(self, rows: Array | slice) -> Covariates:
        if isinstance(rows, slice):
            values = self.values[:, rows]
        else:
            values = self.values.take(rows, axis=1)
        return Covariates(values, _taken(self.stratum, rows), _taken(self.offset, rows))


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

    @cached_property
    def scaling(self) -> Scaling:
        values, offset = self.covariates.values, self.covariates.offset
        share, event = self.weight / self.weight.sum(), self.outcome.event
        center = values @ share
        deviations = values - center[:, None]
        deviations *= np.sqrt(share)
        moments = deviations @ deviations.T
        scale, basis = np.sqrt(np.diag(moments)), None
        if df := self.study.shape_df:
            basis = TimeBasis.fitted_to(
                self.outcome.time[event], self.weight[event], df
            )
        mean_offset = 0.0 if offset is None else float(offset @ share)
        return Scaling(
            center, scale, moments / np.outer(scale, scale), mean_offset, basis
        )
