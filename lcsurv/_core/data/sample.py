"""A cohort as plain arrays, in the user's row order and units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from .study import Study


@dataclass(frozen=True)
class Roles:
    """Which covariates each part of the model uses, by position."""

    member: tuple[int, ...]
    hazard: tuple[int, ...]
    common: tuple[int, ...]


@dataclass(frozen=True)
class Scaling:
    """Weighted means, standard deviations and correlations of the covariates."""

    center: Array
    scale: Array
    correlation: Array


@dataclass(frozen=True)
class Outcome:
    """Follow-up of each subject. `entry` is None when all start at the origin."""

    time: Array
    event: Array
    entry: Array | None = None

    def take(self, rows: Array | slice) -> Outcome:
        entry = None if self.entry is None else self.entry[rows]
        return Outcome(self.time[rows], self.event[rows], entry)


@dataclass(frozen=True)
class Sample:
    """Outcomes, covariates (one row for each, no intercept) and positive weights.

    A weight counts identical subjects, unless `sampling` is set.
    """

    outcome: Outcome
    covariates: Array
    weight: Array
    roles: Roles
    study: Study
    sampling: bool = False

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def n_subjects(self) -> int:
        return len(self) if self.sampling else round(self.weight.sum())

    @property
    def n_events(self) -> int:
        event = self.outcome.event
        return round((event if self.sampling else self.weight[event]).sum())

    def take(self, rows: Array) -> Sample:
        return replace(
            self,
            outcome=self.outcome.take(rows),
            covariates=self.covariates.take(rows, axis=1),
            weight=self.weight[rows],
        )

    def reweighted(self, weight: Array) -> Sample:
        """The same subjects under new weights, less those of weight zero."""
        return replace(self, weight=weight).take(np.flatnonzero(weight))

    @cached_property
    def scaling(self) -> Scaling:
        share = self.weight / self.weight.sum()
        center = self.covariates @ share
        deviations = self.covariates - center[:, None]
        deviations *= np.sqrt(share)
        moments = deviations @ deviations.T
        scale = np.sqrt(np.diag(moments))
        return Scaling(center, scale, moments / np.outer(scale, scale))
