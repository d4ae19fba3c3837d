"""What the indicators say of the classes and the traits."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ..._analyses.diagnostics.indicator_notes import UNIDENTIFIED
from ..._analyses.diagnostics.indicator_tests import indicator_test, outcome_test
from ..._analyses.effects.indicator_table import indicator_table
from ..._analyses.effects.profile_figure import plot_profiles
from ..._analyses.effects.traits import trait_table
from ..._display.labels import ClassLabels, Labels
from ..._fit.record import Record
from ..._input.frames import errors
from .base import ResultsBase

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _with_indicators(record: Record, method: str) -> Record:
    if not record.design.indicators:
        raise ValueError(
            f"{method}() needs a model with indicators, and this one has none. Pass "
            'indicators="a + b + c" to from_formula.'
        )
    return record


def _warn_of_test(record: Record) -> None:
    record.warn_if_doubtful("its tests")
    if record.few_clusters:
        errors.warn(
            f"With only {record.procedure.n_groups} clusters, this test's p-values are "
            "not reliable.",
            SpecificationWarning,
        )


class IndicatorMethods(ResultsBase):
    def indicator_table(
        self,
        alpha: float = 0.05,
        *,
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
    ) -> pd.DataFrame:
        """Each class's probabilities or means of the indicators, in their own units.

        With traits, they are those of a subject whose traits are average.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        labels, class_labels
            As in :meth:`summary`. They name the frame's rows.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, by indicator, category and
            class. A normal indicator has ``"mean"`` and ``"sd"`` for categories.
            ``boundary`` marks a probability of 0 or 1, or a variance that collapsed.
            Those have no standard error or interval.
        """
        record = _with_indicators(self._record, "indicator_table")
        names = Labels(record, labels, class_labels)
        table = indicator_table(record, errors.tail_probability(alpha))
        record.warn_if_doubtful("the intervals")
        terms = record.design.indicators
        rows = [
            (
                names.variable(terms[j].name) if labels else terms[j].name,
                category,
                k + 1 if class_labels is None else names.of_class(k),
            )
            for j, category, k in table.index
        ]
        # Levels in their order of appearance, or pandas takes the index for unsorted.
        codes, levels = zip(*(pd.Index(own).factorize() for own in zip(*rows)))
        return table.set_axis(pd.MultiIndex(levels, codes, names=table.index.names))

    def trait_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """The loadings: what one standard deviation of a trait adds to each indicator.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, by indicator and trait. For
            an ordinal indicator it is the log odds ratio of a higher category, and for
            a normal one it is in the indicator's units. A nominal one has a row for
            each category against the first, as ``site[lung]``.
        """
        if not self._record.fit.layout.study.traits:
            raise ValueError(
                "trait_table() needs a model with traits, and this one has none. Pass "
                "traits=1 with indicators= to from_formula."
            )
        table = trait_table(self._record, errors.tail_probability(alpha))
        self._record.warn_if_doubtful("the intervals")
        return table

    def plot_profiles(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
    ) -> Figure:
        """Plot the classes side by side in each indicator, with intervals.

        A normal indicator shows its mean, an ordinal one the share above its middle
        cut, and a nominal one up to four categories. Of more than 60 rows, those are
        shown in which the classes differ most. With traits it draws the loadings, in a
        second panel if there are classes too.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        alpha, labels, class_labels
            As in :meth:`summary`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        record = _with_indicators(self._record, "plot_profiles")
        names = Labels(record, labels, class_labels)
        alpha = errors.tail_probability(alpha)
        record.warn_if_doubtful("the intervals")
        return plot_profiles(record, names, alpha, ax)

    def indicator_test(self) -> pd.DataFrame:
        """Test for dependence that the classes and traits leave unexplained.

        The model takes indicators to be independent within a class, of each other and
        of survival. Each pair gets a test that its residuals are uncorrelated within
        classes. It allows for all that was estimated, and for weights and clusters.

        Returns
        -------
        DataFrame
            A row for each pair of indicators, and for each with ``"(hazard)"``,
            clearest first: the residuals' ``correlation`` (NaN if there are several,
            as for a nominal indicator), ``chi2``, ``df`` and ``pvalue``. Judge by
            ``pvalue_holm``, which allows for the number of rows. Where that is under
            0.05, ``remedy`` says what to try. A pair that cannot be tested is NaN.
        """
        table = indicator_test(_with_indicators(self._record, "indicator_test"))
        _warn_of_test(self._record)
        return table

    def outcome_test(self) -> pd.Series:
        """Test that all classes have one hazard, by the likelihood ratio.

        The classes still exist under this hypothesis, through their indicators, so the
        ratio has its usual chi-squared distribution. With robust errors it is divided
        by the mean design effect of the differences (Rao and Scott). After ``steps=2``
        both fits hold the indicators fixed. A cure model is refused.

        Returns
        -------
        Series
            ``chi2``, ``df`` and ``pvalue``. They are NaN, with a warning, if the
            indicators alone cannot identify the classes.
        """
        found = outcome_test(_with_indicators(self._record, "outcome_test"))
        _warn_of_test(self._record)
        if found.isna().any() and self._record.fit.status == "regular":
            errors.warn(UNIDENTIFIED, SpecificationWarning)
        return found
