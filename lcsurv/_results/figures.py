"""The summary and the plots."""

from __future__ import annotations

from typing import TYPE_CHECKING

from statsmodels.iolib.summary import Summary

from .._input import errors
from .._report import figures
from .._report.summary import summarise
from .base import ResultsBase

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class FigureMethods(ResultsBase):
    def summary(self, *, title: str | None = None, alpha: float = 0.05) -> Summary:
        """Describe the fit, its effects, and anything doubtful about it.

        Parameters
        ----------
        title : str, optional
            Replaces the first table's title.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or use ``as_html``, ``as_latex`` or ``as_csv``.
        """
        return summarise(self._record, title, alpha)

    def plot_survival(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Figure:
        """Plot mean fitted survival, overall and by class, against Kaplan-Meier.

        With delayed entry, the curves come from the mean fitted hazard of those at
        risk, and a class's curve is that of its members.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        alpha : float
            One minus the confidence level of the pointwise bands.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return figures.survival(self._record, ax, errors.tail_probability(alpha))

    def plot_effects(
        self, ax: Axes | None = None, *, which: str = "hazard", alpha: float = 0.05
    ) -> Figure:
        """Draw a forest plot of the effects by class.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        which : {"hazard", "membership"}
            Hazard ratios, or odds ratios against class 1.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if errors.one_of("which", which, ["hazard", "membership"]) == "hazard":
            return figures.forest(self.hazard_ratios(alpha), "Hazard ratio", ax)
        return figures.forest(self.odds_ratios(alpha), "Odds ratio against class 1", ax)
