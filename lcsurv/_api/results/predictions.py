"""The baseline, and predictions for subjects."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from ..._analyses.prediction.requests import baseline_table
from ..._analyses.scoring import figures as score_figures
from ..._analyses.scoring.calibration import calibration_table
from ..._display.labels import ClassLabels, Labels
from ..predictions import Prediction
from .base import ResultsBase

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class PredictionMethods(ResultsBase):
    def baseline_cumulative_hazard(
        self, times: ArrayLike | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Class 1's cumulative hazard at covariates zero, right-continuous.

        With a cure class it is class 2's, and infinite after the last event.

        Parameters
        ----------
        times : array_like, optional
            By default, the event times.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            By time: ``cumhaz``, ``se``, and ``lower`` and ``upper`` limits formed
            on the log scale. Causes and strata, if any, are the first index levels.
        """
        return baseline_table(self._record, times, alpha)

    def predict(
        self,
        exog: Any = None,
        which: str = "survival",
        times: ArrayLike | None = None,
        latent_class: int | None = None,
        given: ArrayLike | str | None = None,
        *,
        cause: Any = None,
    ) -> Any:
        """Predict for new subjects, or for those in the fit.

        Parameters
        ----------
        exog : DataFrame, Series or dict, optional
            The columns that the formulas read. A row with a missing value gives NaN.
            A model built from arrays also takes an array of its covariates: `exog`,
            `exog_common`, then those only in `exog_membership`.
        which : str
            "survival", "cumhaz" or "rmst" (restricted mean survival time) at each
            time; "median", which is infinite if not reached; "membership", the class
            probabilities from covariates; "posterior", which also reads the outcome;
            "incidence", the cumulative incidence of a cause; "cure", the probability
            of being cured; or "traits", their expected values given the covariates and
            indicators. With competing risks, survival is free of all causes.
        times : array_like, optional
            By default the event times, or for "rmst" the end of follow-up. Past the
            end of a stratum's own, its baseline keeps its last value, with a warning.
        latent_class : int, optional
            Predict within this class instead of averaging over classes.
        given : float, array_like or str, optional
            Condition on survival to this time, class probabilities included: one for
            all, one for each subject, or a column's name. All times still count from
            the origin.
        cause : optional
            For "incidence", one of the model's ``causes``.

        Returns
        -------
        DataFrame or Series
            A row for each subject, and a column for each time, class or trait. A
            Series for "median" and "cure".
        """
        request = (which, times, latent_class, given, cause)
        return Prediction(self._record, exog, *request, with_se=False).predicted

    def get_prediction(
        self,
        exog: Any = None,
        which: str = "survival",
        times: ArrayLike | None = None,
        latent_class: int | None = None,
        given: ArrayLike | str | None = None,
        *,
        cause: Any = None,
    ) -> Prediction:
        """Predict, with the uncertainty of coefficients and baseline together.

        For ``"traits"`` that is the error of the mean over subjects like this one. A
        subject's own trait can lie far outside the interval.

        Parameters
        ----------
        exog, which, times, latent_class, given, cause
            As in :meth:`predict`.

        Returns
        -------
        Prediction
            Call its ``summary_frame()``.
        """
        self._record.warn_if_doubtful("the errors of its predictions")
        request = (which, times, latent_class, given, cause)
        return Prediction(self._record, exog, *request, with_se=True)

    def plot_calibration(
        self,
        time: float,
        ax: Axes | None = None,
        *,
        data: Any = None,
        n_groups: int | None = None,
        weights: ArrayLike | str | None = None,
        given: float | None = None,
        cause: Any = None,
        alpha: float = 0.05,
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
    ) -> Figure:
        """Plot observed against predicted risk, in groups of like predictions.

        Parameters
        ----------
        time : float
            The risk is that of an event by this time.
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        data : DataFrame, optional
            Subjects with covariates and outcomes. By default those of the fit, which
            flatter it.
        n_groups : int, optional
            Groups of equal weight. By default one for each 50 subjects, from 2 to 10,
            and a group of under 25 joins its neighbour while more than two remain.
        weights, given, cause
            As in :func:`brier_score`.
        alpha : float
            One minus the confidence level of the observed risks.
        labels, class_labels
            As in :meth:`summary`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        names = Labels(self._record, labels, class_labels)
        table = calibration_table(
            self._record, data, time, n_groups, weights, given, cause, alpha
        )
        return score_figures.calibration(table, time, given, cause, names, alpha, ax)
