"""The classes: their shares, their members and their order."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from .._analysis.describe import describe
from .base import ResultsBase


class ClassMethods(ResultsBase):
    @property
    def class_shares(self) -> pd.Series:
        """Mean posterior probability of each class."""
        index = pd.RangeIndex(1, self.n_classes + 1, name="class")
        return pd.Series(self._record.shares, index, name="share")

    @cached_property
    def _posterior(self) -> pd.DataFrame:
        return self.predict(which="posterior")

    @property
    def posterior(self) -> pd.DataFrame:
        """Class probabilities of the rows used, given their outcomes."""
        return self._posterior.copy()

    @property
    def classes(self) -> pd.Series:
        """The most probable class of each row used."""
        modal = self._posterior.to_numpy().argmax(axis=1) + 1
        return pd.Series(modal, self._posterior.index, name="class")

    def reorder(self, order: Sequence[int]) -> Self:
        """Relabel the classes, without refitting.

        Parameters
        ----------
        order : sequence of int
            The present labels in their new order: ``[3, 1, 2]`` makes class 3 the
            new class 1.

        Returns
        -------
        LatentClassPHResults
        """
        labels = list(range(1, self.n_classes + 1))
        if (
            np.ndim(order) != 1
            or len(order) != len(labels)
            or set(order) != set(labels)
        ):
            raise ValueError(f"order must list each of {labels} once, not {order!r}.")
        if self._record.fit.layout.study.cure and order[0] != 1:
            raise ValueError(
                "The cured class is always class 1: start the order with 1."
            )
        record = self._record.relabelled([int(k) - 1 for k in order])
        return type(self)(self.model, record)

    def classification_table(self) -> pd.DataFrame:
        """Mean posterior probabilities, by modal class.

        Returns
        -------
        DataFrame
            A row for each modal class, NaN if it has nobody, and a column for each
            class. A diagonal near 1 means that subjects are classified clearly.
        """
        weight = self._record.cohort.sample.weight
        classes = self._posterior.columns
        members = (self.classes.to_numpy() == classes.to_numpy()[:, None]) * weight
        totals = members @ self._posterior.to_numpy()
        table = pd.DataFrame(totals, classes.rename("modal class"), classes)
        return table.div(members.sum(axis=1), axis=0)

    def describe_classes(self, data: pd.DataFrame | None = None) -> pd.DataFrame:
        """Tabulate outcomes and covariates by modal class.

        The p-values are descriptive only: the classes were formed from these data,
        and modal assignment ignores its own errors.

        Parameters
        ----------
        data : DataFrame, optional
            Other columns to describe instead, for the same subjects.

        Returns
        -------
        DataFrame
            Median and quartiles with a rank test, or count and percent with
            Pearson's chi-squared test. With sampling weights, counts are of the rows
            sampled, percents and quartiles are weighted, and there are no tests.
        """
        modal, record = self.classes.to_numpy() - 1, self._record
        return describe(record.cohort, record.design, modal, self.n_classes, data)
