"""Effects and their intervals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._analysis.effects import effect_table, hazard_effects, membership_effects
from .._analysis.resampling import profile_intervals
from .._input import errors
from .base import ResultsBase


class EffectMethods(ResultsBase):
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
        contrasts = hazard_effects(self._record.fit.layout, self._record.design)
        return effect_table(self._record.fit, contrasts, "hazard_ratio", alpha)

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
        contrasts = membership_effects(self._record.fit.layout, self._record.design)
        return effect_table(self._record.fit, contrasts, "odds_ratio", alpha)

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
        method : {"wald", "profile"}
            "profile" inverts the likelihood-ratio test along the fitted mode. An
            end is infinite if the likelihood does not fall far enough before the
            classes change places or the coefficient runs away.
        cols : list, optional
            Names, positions or a boolean mask of the parameters. By default, all.
        n_jobs : int, optional
            Workers for the profiles, as in joblib.

        Returns
        -------
        DataFrame
            Lower limits in column 0, and upper limits in column 1.
        """
        z = ndtri(1 - errors.tail_probability(alpha) / 2)
        picked = slice(None) if cols is None else self._positions(cols)
        if errors.one_of("method", method, ["wald", "profile"]) == "profile":
            contrasts = self._record.fit.layout.to_user[picked]
            limits = profile_intervals(
                self._record, contrasts, z, errors.workers(n_jobs)
            )
        else:
            half = np.outer(self.bse.to_numpy(), [-z, z])
            limits = (self.params.to_numpy()[:, None] + half)[picked]
        return pd.DataFrame(limits, index=self._names[picked])
