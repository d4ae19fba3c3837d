"""Fits to multiply imputed data, pooled."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ._analysis import pooling
from ._input import errors
from ._report.pooled import carried_notes, summarise_pooled
from ._results import LatentClassPHResults, record_of


@dataclass(frozen=True, eq=False, repr=False)
class PooledResults:
    """The outcome of :func:`pool`. Classes are numbered as in the first fit.

    Attributes
    ----------
    agreement : Series
        For each fit, the lowest correlation of a class's posterior probabilities
        with those of its match in the first fit.
    """

    __module__ = "lcsurv"

    agreement: pd.Series
    _tables: dict[str, pd.DataFrame]
    _cov: pd.DataFrame
    _doubts: list[str]

    @property
    def aligned(self) -> bool:
        """Whether all fits found the same classes: no ``agreement`` is below 0.8."""
        return bool(self.agreement.min() >= pooling.MIN_AGREEMENT)

    def _params(self, alpha: float = 0.05) -> pd.DataFrame:
        return pooling.with_limits(self._tables["params"], alpha, None)

    @property
    def params(self) -> pd.Series:
        """The mean of the aligned estimates."""
        return self._params()["coef"].rename(None)

    @property
    def bse(self) -> pd.Series:
        """Standard errors, from the variance within and between imputations."""
        return self._params()["se"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, from t distributions."""
        return self._params()["pvalue"].rename(None)

    @property
    def df(self) -> pd.Series:
        """Barnard and Rubin's degrees of freedom."""
        return self._params()["df"].rename(None)

    @property
    def frac_miss_info(self) -> pd.Series:
        """The fraction of missing information."""
        return self._params()["fmi"].rename(None)

    def cov_params(self) -> pd.DataFrame:
        """The total covariance of the parameters.

        Returns
        -------
        DataFrame
        """
        return self._cov.copy()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for the parameters, from t distributions.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Lower limits in column 0, and upper limits in column 1.
        """
        return self._params(alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each class's hazard ratios, pooled on the log scale.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            As :meth:`LatentClassPHResults.hazard_ratios`, with ``df`` and ``fmi``.
        """
        return pooling.with_limits(self._tables["hazard"], alpha, "hazard_ratio")

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Odds ratios of membership against class 1, pooled on the log scale.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            As :meth:`LatentClassPHResults.odds_ratios`, with ``df`` and ``fmi``.
        """
        return pooling.with_limits(self._tables["member"], alpha, "odds_ratio")

    def summary(self, alpha: float = 0.05) -> Summary:
        """Tabulate the pooled effects, and anything doubtful about them.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        tables = self._params(alpha), self.hazard_ratios(alpha), self.odds_ratios(alpha)
        return summarise_pooled(*tables, len(self.agreement), self._doubts, alpha)

    def __repr__(self) -> str:
        return str(self.summary().as_text())

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())


def pool(results: Iterable[LatentClassPHResults]) -> PooledResults:
    """Align the classes of fits to imputed data sets, and apply Rubin's rules.

    Parameters
    ----------
    results : iterable of LatentClassPHResults
        Fits of one model, one to each imputation. Their rows may differ.

    Returns
    -------
    PooledResults

    Warns
    -----
    ConvergenceWarning
        If the classes cannot be aligned, a fit is doubtful, or the fits code their
        terms differently.
    """
    complaint = "pool takes a list of the results of fit(), one for each imputation."
    if not isinstance(results, Iterable):
        raise ValueError(complaint)
    records = [record_of(each, complaint) for each in results]
    pooling.check_alike(records)
    aligned = pooling.align(records)
    errors.warn_each(doubts := pooling.doubts(records, aligned), ConvergenceWarning)
    agreement = pd.Series(aligned.agreement, name="agreement").rename_axis("fit")
    doubts += carried_notes(records)
    return PooledResults(
        agreement, *pooling.pooled_tables(records, aligned.fits), doubts
    )
