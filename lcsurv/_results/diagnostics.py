"""Flags, starts, criteria and residuals."""

from __future__ import annotations

from typing import Any, Self

import pandas as pd

from .._analysis.comparison import criteria_of
from .._analysis.fitting import refit_at
from .._core.prediction.mixture import cox_snell
from .base import ResultsBase


class DiagnosticMethods(ResultsBase):
    @property
    def converged(self) -> bool:
        """Whether the search ended at a finite maximum."""
        return self._record.converged

    @property
    def degenerate(self) -> bool:
        """Whether coefficients run away, or classes are empty or indistinct."""
        return self._record.degenerate

    @property
    def starts(self) -> pd.DataFrame:
        """Each start's kind, log-likelihood, steps and status."""
        return pd.DataFrame(self._record.fit.search.starts)

    @property
    def stable(self) -> bool:
        """Whether the search settled, and no solution nearly as high disagrees."""
        return self._record.stable

    @property
    def maxima(self) -> pd.DataFrame:
        """The distinct maxima that the search met, best first and numbered from 0.

        ``reached`` counts the starts that ended at each, ``agreement`` is the share of
        subjects whose modal class is the same as in this fit, and ``share_1``,
        ``share_2``, ... are the shares of the classes that match this fit's.
        """
        maxima = self._record.fit.search.maxima
        names = ["llf", "reached", "agreement", "status"]
        table = {name: [getattr(m, name) for m in maxima] for name in names}
        for k in range(self.n_classes):
            table[f"share_{k + 1}"] = [m.shares[k] for m in maxima]
        return pd.DataFrame(table).rename_axis("maximum")

    def at_maximum(self, k: int) -> Self:
        """The full results at another maximum.

        Parameters
        ----------
        k : int
            A row of :attr:`maxima`.

        Returns
        -------
        LatentClassPHResults
            Its classes are in order of risk. Below the best maximum it is not
            ``stable``.
        """
        return type(self)(self.model, refit_at(self._record, k))

    @property
    def mle_retvals(self) -> dict[str, Any]:
        """``converged``, and the ``iterations`` of the start that was selected."""
        starts = self._record.fit.search.starts
        steps = int(starts["iterations"][starts["selected"]][0])
        return {"converged": self.converged, "iterations": steps}

    @property
    def icl_bic(self) -> float:
        """BIC less twice the summed log posterior of the modal classes."""
        return criteria_of(self._record)["icl_bic"]

    @property
    def ce_bic(self) -> float:
        """BIC plus twice the entropy of the posterior. Some call this ICL-BIC."""
        return criteria_of(self._record)["ce_bic"]

    @property
    def entropy(self) -> float:
        """From 0, when classes are a guess, to 1. NaN for one class."""
        return criteria_of(self._record)["entropy"]

    @property
    def cox_snell_residuals(self) -> pd.Series:
        """Minus the log of each subject's fitted survival from entry to exit."""
        fit, cohort = self._record.fit, self._record.cohort
        values = cox_snell(fit, cohort.sample.covariates, cohort.sample.outcome)
        return pd.Series(values, cohort.table.index, name="cox_snell")

    @property
    def martingale_residuals(self) -> pd.Series:
        """The event indicator less the Cox-Snell residual."""
        event = self._record.cohort.sample.outcome.event
        return (event - self.cox_snell_residuals).rename("martingale")
