"""Effects and their intervals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._analyses.effects.class_table import class_table
from ..._analyses.effects.contrasts import (
    Contrasts,
    effect_table,
    hazard_effects,
    membership_effects,
    wald_table,
)
from ..._analyses.effects.effect_tables import METHODS
from ..._analyses.effects.frailty import frailty_spread, frailty_test
from ..._analyses.effects.resampling import profile_intervals, with_profile
from ..._analyses.effects.shapes import shape_ratios, shape_test
from ..._input.frames import errors
from .base import ResultsBase


class EffectMethods(ResultsBase):
    def _ratios(
        self, contrasts: Contrasts, ratio: str, alpha: float, method: str, n_jobs: Any
    ) -> pd.DataFrame:
        table = effect_table(self._record.fit, contrasts, ratio, alpha)
        if errors.one_of("method", method, METHODS) != "wald":
            found = profile_intervals(
                self._record, contrasts.weights, alpha, method, n_jobs, tested=True
            )
            table = with_profile(table, found.limits, found.z)
        return table

    def hazard_ratios(
        self, alpha: float = 0.05, method: str = "wald", *, n_jobs: int | None = None
    ) -> pd.DataFrame:
        """Each class's total effects on the hazard.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method, n_jobs
            As in :meth:`conf_int`. The p-values follow the method too.

        Returns
        -------
        DataFrame
            By class and term: ``coef``, ``se``, ``hazard_ratio``, the ratio's
            ``lower`` and ``upper`` limits, and ``pvalue``. With competing risks the
            cause is the first index level. A cured class has no rows. With a frailty,
            the ratios are between subjects of equal frailty.

        Notes
        -----
        A ratio holds all other terms fixed. If a column is in several, as in a square
        or an interaction, no one row is its effect: use ``term_ratios``.
        """
        contrasts = hazard_effects(self._record.fit.layout, self._record.design)
        return self._ratios(contrasts, "hazard_ratio", alpha, method, n_jobs)

    def odds_ratios(
        self, alpha: float = 0.05, method: str = "wald", *, n_jobs: int | None = None
    ) -> pd.DataFrame:
        """Effects on the odds of each class against class 1.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method, n_jobs
            As in :meth:`conf_int`. The p-values follow the method too.

        Returns
        -------
        DataFrame
            Like :meth:`hazard_ratios`, with ``odds_ratio``. The intercept's row
            holds the odds at covariates zero.
        """
        contrasts = membership_effects(self._record.fit.layout, self._record.design)
        return self._ratios(contrasts, "odds_ratio", alpha, method, n_jobs)

    def class_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """How large each class is, how high its risk, and how much evidence it has.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            By class: ``share`` with ``share_lower`` and ``share_upper``, the expected
            ``subjects`` and ``events``, and ``hazard_level`` with ``level_lower`` and
            ``level_upper``: the hazard ratio to the first class that has a hazard, at
            the mean covariates. With competing risks the last four repeat for each
            cause, as ``events[cause]``. With sampling weights, the counts are of
            those sampled, and with start-stop rows ``subjects`` counts rows. A cured
            class's share is the cured fraction.
        """
        return class_table(self._record, errors.tail_probability(alpha))

    @property
    def frailty_variance(self) -> float:
        """Of a gamma frailty, or of the log of a log-normal one. NaN without one."""
        if not self._record.fit.layout.study.frailty:
            return np.nan
        return frailty_spread(self._record) ** 2

    def frailty_test(self, alpha: float = 0.05) -> pd.Series:
        """The frailty's variance with its interval, and the test that it is 0.

        Both come from the profile likelihood. With robust standard errors, that is
        scaled by the design effect.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Series
            ``variance``, ``lower``, ``upper``, ``chi2`` and ``pvalue``. A variance of
            0 is on the boundary, so the p-value is half that of 1 degree of freedom.
        """
        found = frailty_test(self._record, errors.tail_probability(alpha))
        self._record.warn_if_doubtful("the frailty's interval and test")
        return pd.Series(found)

    def shape_ratios(
        self, times: ArrayLike | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Each class's hazard ratio over time, in a model with ``shape_df``.

        Parameters
        ----------
        times : array_like, optional
            By default, 100 times from the first event to the last.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            By (cause,) class and time: the ``hazard_ratio`` to the first class that
            has a hazard, at the mean covariates, with ``lower`` and ``upper`` limits.
        """
        return shape_ratios(self._record, times, errors.tail_probability(alpha))

    def shape_test(self) -> pd.Series:
        """Test that the classes' hazards are proportional, in a model with shapes.

        Returns
        -------
        Series
            ``chi2``, ``df`` and ``pvalue``, from the likelihood ratio. With robust
            standard errors the ratio is scaled by their mean design effect. The p-value
            has a Bartlett correction, so it can be larger than ``chi2`` suggests.
        """
        return shape_test(self._record)

    def conf_int(
        self,
        alpha: float = 0.05,
        method: str = "wald",
        *,
        cols: Sequence[str | int] | None = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Confidence intervals for the parameters.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"wald", "profile", "adjusted"}
            "profile" inverts the likelihood-ratio test along the fitted mode. An
            end is infinite if the likelihood does not fall far enough before the
            classes change places or the coefficient runs away. "adjusted" also
            allows for the baseline having been estimated, and spans all nearby
            maxima; it covers best. It warns if it closes an end that "profile"
            leaves open.
        cols : list, optional
            Names, positions or a boolean mask of the parameters. By default, all.
        n_jobs : int, optional
            Workers for the profiles, as in joblib.

        Returns
        -------
        DataFrame
            Lower limits in column 0, and upper limits in column 1.
        """
        alpha = errors.tail_probability(alpha)
        picked = slice(None) if cols is None else self._positions(cols)
        if errors.one_of("method", method, METHODS) != "wald":
            contrasts = self._record.fit.layout.to_user[picked]
            found = profile_intervals(self._record, contrasts, alpha, method, n_jobs)
            limits = found.limits + self._record.fit.layout.user_offset[picked, None]
        else:
            coef = self.params.to_numpy()
            se = self.bse.to_numpy()
            table = wald_table(coef, se, self._names, alpha)
            limits = table[["lower", "upper"]].to_numpy()[picked]
        # A frailty's standard deviation cannot be negative.
        spread = self._names[picked] == "frailty:sd"
        limits = np.where(spread[:, None], np.maximum(limits, 0), limits)
        return pd.DataFrame(limits, index=self._names[picked])
