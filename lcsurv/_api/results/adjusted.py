"""The effect of one column, through all its terms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from ..._analyses.adjusted.figures import plot_term
from ..._analyses.adjusted.results import StandardizedResults, figure_notes
from ..._analyses.adjusted.standardized import standardize
from ..._analyses.adjusted.term_ratios import term_ratios
from ..._analyses.prediction.requests import read_cause
from ..._display.labels import ClassLabels, Labels
from ..._input.frames import errors
from .base import ResultsBase

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class AdjustedMethods(ResultsBase):
    def term_ratios(
        self,
        column: str,
        at: Any = None,
        reference: Any = None,
        *,
        others: Mapping[str, Any] | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The hazard ratio along a column, through all its terms and offsets.

        Ratios are within a class, and given the frailty if there is one.

        Parameters
        ----------
        column : str
            A column of the data that the hazard reads.
        at : value or list, optional
            By default every category, or percentiles 5, 25, 50, 75 and 95.
        reference : value, optional
            Where the ratio is 1. By default the reference level or the median, which
            then has a row.
        others : dict, optional
            A value, or a list, for columns that interact with this one. By default
            each is held at its reference level or its median. The rest do not matter.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            The columns of :meth:`hazard_ratios`. The index has the cause (if any), the
            class, the period (if the ratio changes with it), each column that is
            held, and the value.
        """
        return term_ratios(self._record, column, at, reference, others, alpha).table

    def plot_term(
        self,
        column: str,
        ax: Axes | None = None,
        *,
        at: Any = None,
        reference: Any = None,
        others: Mapping[str, Any] | None = None,
        cause: Any = None,
        alpha: float = 0.05,
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
    ) -> Figure:
        """Plot the hazard ratio along a column, by class and period.

        Parameters
        ----------
        column, at, reference, others, alpha
            As in :meth:`term_ratios`. By default a curve runs from the 1st percentile
            to the 99th.
        ax : matplotlib.axes.Axes, optional
            Where to draw a single cause.
        cause : optional
            One of the model's ``causes``. By default each gets a panel.
        labels, class_labels
            As in :meth:`summary`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        record = self._record
        names = Labels(record, labels, class_labels)
        position = read_cause(record.design, cause, needed=False)
        found = term_ratios(record, column, at, reference, others, alpha, curve=True)
        notes = figure_notes(record)
        if record.fit.layout.study.frailty:
            notes.append("Ratios are given the frailty.")
        return plot_term(found, names, position, notes, ax)

    def standardize(
        self,
        column: str,
        values: Any = None,
        *,
        which: str = "survival",
        times: ArrayLike | None = None,
        cause: Any = None,
        data: Any = None,
        alpha: float = 0.05,
    ) -> StandardizedResults:
        """Average the predictions with a column set to each value for everyone.

        This is the g-formula. It averages over classes, frailty and indicators too.

        Parameters
        ----------
        column : str
            A column of the data in membership, the hazard, the strata or an offset.
        values : list, optional
            The others are compared with the first. By default every category, from
            the reference level, or the quartiles.
        which : {"survival", "rmst", "incidence", "cure"}
            As in :meth:`predict`. Without causes, "incidence" is the risk of the event.
        times : array_like, optional
            By default up to five round times within follow-up.
        cause : optional
            For "incidence", one of the model's ``causes``.
        data : DataFrame, optional
            A sample of subjects to average over, in place of the fit's. If it has the
            fit's columns of weights or clusters, they are used.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        StandardizedResults
        """
        record = self._record
        alpha = errors.tail_probability(alpha)
        found = standardize(record, column, values, which, times, cause, data, alpha)
        return StandardizedResults(record, found, which, cause, alpha)
