"""The classes: their shares, their members and their order."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import patsy
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ..._analyses.distal.results import ExternalResults
from ..._analyses.distal.two_step import two_step
from ..._analyses.distal.variable import read_variable
from ..._analyses.effects.describe import describe
from ..._analyses.effects.description import Description
from ..._display.labels import ClassLabels, Labels
from ..._input.frames import errors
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
        """Class probabilities of the rows used, given outcomes and indicators."""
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

    def describe_classes(
        self,
        data: Any = None,
        *,
        by: str = "modal",
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
    ) -> pd.DataFrame:
        """Tabulate outcomes, covariates and indicators by class.

        The p-values are descriptive only: the classes were formed from these data,
        and modal assignment ignores its own errors. To compare the classes in a
        variable that is not in the model, use :meth:`external`.

        Parameters
        ----------
        data : DataFrame, optional
            Other columns to describe instead, for the same subjects.
        by : {"modal", "posterior"}
            Count each subject in its most probable class, or in every class by its
            posterior probability. The second suits a class that is seldom modal.
        labels, class_labels
            As in :meth:`summary`. They name the frame's rows and columns.

        Returns
        -------
        DataFrame
            Median and quartiles with a rank test, or count and percent with
            Pearson's chi-squared test, among the known values; a further row counts the
            missing ones. Follow-up times are censored, and have no test.
            With sampling weights, counts are of the rows sampled, and percents
            and quartiles are weighted. With those or posteriors there are no tests.
            P-values are numbers, NaN without a test; printing rounds them, and leaves
            out what is empty.
        """
        modal = errors.one_of("by", by, ["modal", "posterior"]) == "modal"
        record = self._record
        posterior = self._posterior.to_numpy()
        names = Labels(record, labels, class_labels)
        if record.start_stop:
            errors.warn(
                "A subject can have several of these rows, so this table describes "
                "rows and not subjects. For subjects, tabulate one row of each.",
                SpecificationWarning,
            )
        frame = describe(record, posterior, modal, data, names.given)
        headers = {k + 1: names.of_class(k) for k in range(self.n_classes)}
        if class_labels is not None:
            frame = frame.rename(columns=headers)
        return Description.of(frame, headers)

    def external(
        self,
        formula: str,
        data: Any = None,
        family: str = "gaussian",
        *,
        alpha: float = 0.05,
    ) -> ExternalResults:
        """Compare the classes in a variable that is not in the model.

        This is the two-step estimator: the fit is held fixed, and its uncertainty
        is added to the errors. That uncertainty also draws the classes together, a
        bias that is estimated and removed. The fit's weights and clusters apply.

        Parameters
        ----------
        formula : str
            ``"y ~ 1"``, or with adjustment terms, as in ``"log(y) ~ age + sex"``.
            They have one effect in all classes. Rows with a missing value are left
            out of the second step alone.
        data : DataFrame, optional
            Columns that the fitted data lack, matched to the subjects by the index.
            An array holds the variable on the left, and is matched by position.
        family : {"gaussian", "binomial"}
            Normal with one variance in all classes, or logistic for true and false.
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        ExternalResults
            With ``table`` (by class: ``estimate``, ``se``, ``lower``, ``upper``),
            ``differences``, ``coefficients``, ``pvalue`` and ``summary()``. The
            estimate is a mean or a probability, at the mean of the terms.

        Warns
        -----
        SpecificationWarning
            If the fit is doubtful, a probability is 0 or 1, a class has few subjects,
            the normal distribution does not fit, or the correction is large or fails.
        """
        binary = errors.one_of("family", family, ["gaussian", "binomial"]) == "binomial"
        record = self._record
        if record.fit.layout.study.traits:
            raise ValueError(
                "external() cannot be combined with traits: it takes the variable to "
                "depend on the class alone. Add the variable to indicators instead."
            )
        alpha = errors.tail_probability(alpha)
        scope = patsy.EvalEnvironment.capture(1).namespace
        y = read_variable(formula, data, scope, binary, record.cohort, record.design)
        found = ExternalResults(record, y, two_step(record, y, binary), alpha)
        unsaid = [text for text in found.doubts if text not in map(str, y.notes)]
        errors.warn_each(unsaid, SpecificationWarning)
        return found
