"""The results class. It labels and delegates, and holds no numerics."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cached_property
from typing import IO, TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.iolib.summary import Summary
from statsmodels.tools.sm_exceptions import PrecisionWarning

from . import _effects, _files, _plots, _state
from ._core.diagnosis import unbounded
from ._core.mixture import cox_snell
from ._core.prediction import baseline
from ._describe import describe
from ._input import errors
from ._input.precision import onto_visits
from ._notes import warn_if_doubtful
from ._parameters import ParameterResults
from ._predictions import Prediction, warn_past_follow_up
from ._summary import summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class LatentClassPHResults(ParameterResults):
    """A fitted latent class proportional hazards model.

    :meth:`LatentClassPH.fit` and :func:`load` return it.

    Attributes
    ----------
    params : Series
        Membership effects ``member[l]:term``, class 1's and the common hazard
        effects ``hazard:term``, then differences from class 1, ``shift[l]:term``.
    nobs : int
        Number of subjects.
    aic, bic : float
        They count ``params`` and not the baseline's jumps.
    """

    __module__ = "lcsurv"

    @property
    def n_classes(self) -> int:
        """Number of latent classes."""
        return self._fit.layout.n_classes

    @property
    def converged(self) -> bool:
        """Whether the search ended at a finite maximum."""
        return self._fit.status != "unconverged" and not self._fit.flat.size

    @property
    def degenerate(self) -> bool:
        """Whether coefficients run away, or classes are empty or indistinct."""
        return self._fit.status not in ("regular", "unconverged")

    @property
    def starts(self) -> pd.DataFrame:
        """Each start's kind, log-likelihood, steps and status."""
        return pd.DataFrame(self._fit.starts)

    @property
    def mle_retvals(self) -> dict[str, Any]:
        """``converged``, and the ``iterations`` of the start that was selected."""
        starts = self._fit.starts
        steps = int(starts["iterations"][starts["selected"]][0])
        return {"converged": self.converged, "iterations": steps}

    @property
    def icl_bic(self) -> float:
        """BIC less twice the summed log posterior of the modal classes."""
        return float(self.bic + 2 * self._fit.doubt)

    @property
    def ce_bic(self) -> float:
        """BIC plus twice the entropy of the posterior. Some call this ICL-BIC."""
        return float(self.bic + 2 * self._fit.fuzziness)

    @property
    def entropy(self) -> float:
        """From 0, when classes are a guess, to 1. NaN for one class."""
        most = self.nobs * np.log(self.n_classes)
        return float(1 - self._fit.fuzziness / most) if most else np.nan

    @property
    def class_shares(self) -> pd.Series:
        """Mean posterior probability of each class."""
        index = pd.RangeIndex(1, self.n_classes + 1, name="class")
        return pd.Series(self._fit.sizes / self._fit.sizes.sum(), index, name="share")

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

    @property
    def cox_snell_residuals(self) -> pd.Series:
        """Minus the log of each subject's fitted survival from entry to exit."""
        cohort = self.model._cohort
        values = cox_snell(self._fit, cohort.sample.covariates, cohort.sample.outcome)
        return pd.Series(values, cohort.table.index, name="cox_snell")

    @property
    def martingale_residuals(self) -> pd.Series:
        """The event indicator less the Cox-Snell residual."""
        event = self.model._cohort.sample.outcome.event
        return (event - self.cox_snell_residuals).rename("martingale")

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
        return summarise(self, title, alpha)

    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each class's total effects on the hazard.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            By class and term: ``coef``, ``se``, ``hazard_ratio``, the ratio's
            ``lower`` and ``upper`` limits, and ``pvalue``.
        """
        contrasts = _effects.hazard_effects(self._fit.layout, self.model._design)
        return _effects.effect_table(self._fit, contrasts, "hazard_ratio", alpha)

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Effects on the odds of each class against class 1.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Like :meth:`hazard_ratios`, with ``odds_ratio``. The intercept's row
            holds the odds at covariates zero.
        """
        contrasts = _effects.membership_effects(self._fit.layout, self.model._design)
        return _effects.effect_table(self._fit, contrasts, "odds_ratio", alpha)

    def baseline_cumulative_hazard(
        self, times: ArrayLike | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Class 1's cumulative hazard at covariates zero, right-continuous.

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
            on the log scale.
        """
        fit = self._fit
        times = fit.times if times is None else errors.time_points(times)
        warn_past_follow_up(self, times)
        warn_if_doubtful(self, "the baseline and its errors")
        if abs(fit.layout.origin @ fit.theta) > 600:
            errors.warn(
                "Covariates zero lie so far from the data that the baseline overflows. "
                "Centre the covariates, or use predict(), which is not affected.",
                PrecisionWarning,
            )
        at = onto_visits(times, fit.times)
        cumhaz, se, lower, upper = baseline(fit, at, errors.tail_probability(alpha))
        if unbounded(fit.layout, fit.flat, fit.layout.origin[None]).any():
            started = fit.level_at(at) > 0
            se[started], lower[started], upper[started] = np.inf, 0, np.inf
        columns = {"cumhaz": cumhaz, "se": se, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=pd.Index(times, name="time"))

    def reorder(self, order: Sequence[int]) -> LatentClassPHResults:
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
        fit = self._fit.relabelled([int(k) - 1 for k in order])
        return type(self)(self.model, fit, self._procedure, self._groups)

    def classification_table(self) -> pd.DataFrame:
        """Mean posterior probabilities, by modal class.

        Returns
        -------
        DataFrame
            A row for each modal class, NaN if it has nobody, and a column for each
            class. A diagonal near 1 means that subjects are classified clearly.
        """
        weight = self.model._cohort.sample.weight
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
        modal, model = self.classes.to_numpy() - 1, self.model
        return describe(model._cohort, model._design, modal, self.n_classes, data)

    def predict(
        self,
        exog: Any = None,
        which: str = "survival",
        times: ArrayLike | None = None,
        latent_class: int | None = None,
        given: float | None = None,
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
            probabilities from covariates; or "posterior", which also reads the outcome.
        times : array_like, optional
            By default the event times, or for "rmst" the end of follow-up. Past that
            end the baseline keeps its last value, with a warning.
        latent_class : int, optional
            Predict within this class instead of averaging over classes.
        given : float, optional
            Condition on survival to this time, class probabilities included. All
            times still count from the origin.

        Returns
        -------
        DataFrame or Series
            A row for each subject, and a column for each time or class. A Series
            for "median".
        """
        request = (which, times, latent_class, given)
        return Prediction(self, exog, *request, with_se=False).predicted

    def get_prediction(
        self,
        exog: Any = None,
        which: str = "survival",
        times: ArrayLike | None = None,
        latent_class: int | None = None,
        given: float | None = None,
    ) -> Prediction:
        """Predict, with the uncertainty of coefficients and baseline together.

        Parameters
        ----------
        exog, which, times, latent_class, given
            As in :meth:`predict`.

        Returns
        -------
        Prediction
            Call its ``summary_frame()``.
        """
        warn_if_doubtful(self, "the errors of its predictions")
        return Prediction(self, exog, which, times, latent_class, given, with_se=True)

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
        return _plots.survival(self, ax, errors.tail_probability(alpha))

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
            return _plots.forest(self.hazard_ratios(alpha), "Hazard ratio", ax)
        return _plots.forest(self.odds_ratios(alpha), "Odds ratio against class 1", ax)

    def remove_data(self) -> None:
        """Forget the subjects' rows. The event times stay, as the baseline's steps.

        The summary and predictions for new data still work. The model that made
        this fit keeps its data.
        """
        model = self.model._variant(self._fit.layout, None)
        replicates = vars(self).get("bootstrap_results")
        fit, procedure = self._fit.without_subjects(), self._procedure
        self.__dict__.clear()
        ParameterResults.__init__(self, model, fit, procedure)
        if replicates is not None:
            self.bootstrap_results = replicates

    def save(
        self, fname: str | os.PathLike[str] | IO[bytes], remove_data: bool = False
    ) -> None:
        """Write the fit for :func:`load`. A failure leaves an existing file intact.

        Parameters
        ----------
        fname : path or binary file
            Where to write.
        remove_data : bool
            Leave the subjects' rows out of the file; the distinct event times stay.
            This object keeps them.
        """
        _files.write(_state.results_to_state(self, remove_data), fname)

    @classmethod
    def load(cls, fname: str | os.PathLike[str] | IO[bytes]) -> LatentClassPHResults:
        """Read a fit that :meth:`~LatentClassPHResults.save` wrote.

        Like pickle, this runs code that the file names: load only files you trust.

        Parameters
        ----------
        fname : path or binary file
            What to read.

        Returns
        -------
        LatentClassPHResults
        """
        state = _files.read(fname)
        if isinstance(state, cls):
            return state
        results = cls.__new__(cls)
        results.__setstate__(state)
        return results

    def __getstate__(self) -> dict[str, Any]:
        return _state.results_to_state(self, remove_data=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        from ._model import LatentClassPH  # The model imports this module.

        model = LatentClassPH.__new__(LatentClassPH)
        model.__setstate__(state)
        ParameterResults.__init__(self, model, *_state.results_from_state(state, model))
        if state["bootstrap"] is not None:
            self.bootstrap_results = pd.DataFrame(
                state["bootstrap"], columns=self._names
            )
