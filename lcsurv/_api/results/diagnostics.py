"""Flags, starts, criteria, checks and residuals."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Self

import pandas as pd

from ..._analyses.check.class_check import class_check
from ..._analyses.check.verdict import UNCHECKED
from ..._analyses.diagnostics import proportionality
from ..._core.arrays import Array
from ..._core.prediction.mixture import cox_snell
from ..._core.prediction.queries import posteriors
from ..._core.search.maxima import matching
from ..._fit.criteria import criteria_of
from ..._fit.fitting import refit_at
from ..._fit.record import Record
from .base import ResultsBase
from .check import ClassCheck


def _numbered_as(record: Record, other: Record) -> Record:
    """Another fit of the same rows, with each class numbered as its best match."""
    if other is record:
        return other
    sample = record.cohort.sample
    first = record.fit.layout.reference  # A cured class keeps its place.
    wanted, found = (
        posteriors(x.fit, sample.covariates, sample.outcome).T[first:]
        for x in (record, other)
    )
    order = first + matching(wanted, found, sample.weight)
    labels = [*range(first), *order.tolist()]
    return other if other.fit.layout.broken_by(labels) else other.relabelled(labels)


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
        """This fit and the other regular maxima met, best first and numbered from 0.

        ``reached`` counts the starts that ended at each, ``agreement`` is the share of
        subjects whose modal class is the same as in this fit, and ``share_1``,
        ``share_2``, ... are the shares of the classes that match this fit's. With a
        penalty, ``penalized_llf`` is what ranks them. Other degenerate or unconverged
        solutions are only in :attr:`starts`.
        """
        maxima = self._record.fit.search.maxima
        names = ["llf", "reached", "agreement", "status"]
        table = {name: [getattr(m, name) for m in maxima] for name in names}
        if self._record.procedure.settings.penalty:
            table["penalized_llf"] = [m.value for m in maxima]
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
            Its classes are numbered to match this fit's, as in :attr:`maxima`. Below
            the best maximum it is not ``stable``.
        """
        other = refit_at(self._record, k)
        return type(self)(self.model, _numbered_as(self._record, other))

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
        """Minus the log of each row's fitted survival from entry to exit."""
        fit, cohort = self._record.fit, self._record.cohort
        values = cox_snell(fit, cohort.sample.covariates, cohort.sample.outcome)
        return pd.Series(values, cohort.table.index, name="cox_snell")

    @property
    def martingale_residuals(self) -> pd.Series:
        """The event indicator less the Cox-Snell residual. Sum a subject's rows."""
        event = self._record.cohort.sample.outcome.event
        return (event - self.cox_snell_residuals).rename("martingale")

    @property
    def schoenfeld_residuals(self) -> pd.DataFrame:
        """At each event, the hazard covariates less their mean over those at risk.

        That mean weights each subject by their hazard, averaged over their posterior
        classes. The rows are the data's, with NaN for those censored, and for events
        in a last grouped interval that nobody uncured survives.
        """
        return proportionality.schoenfeld_residuals(self._record)

    def ph_test(
        self,
        transform: str | Callable[[Array], Array] = "km",
        robust: bool | None = None,
    ) -> pd.DataFrame:
        """Test whether, within classes, each term's effect is constant over time.

        This is the score test for adding the term times a function of time to every
        class's hazard. It allows for all that was estimated, the membership model and
        the baseline included. With one class it is R's ``cox.zph``.

        Parameters
        ----------
        transform : str or callable
            The function of time: "km" (one less the Kaplan-Meier curve), "rank",
            "identity" or "log". The curve and the ranks count a frequency weight as
            repeated rows; "km_rows" and "rank_rows" count each row once, as R does.
        robust : bool, optional
            Whether to use the score's empirical variance, rather than the observed
            information as R does. By default it is used where the information would
            reject too often: with several classes, sampling weights, or robust or
            clustered standard errors.

        Returns
        -------
        DataFrame
            ``chi2``, ``df`` and ``pvalue`` for each hazard or common term, and then
            ``"global"`` for them all. With indicators, the row ``"(classes)"`` tests
            the classes' own hazard ratios, always with the empirical variance. With
            competing risks, each is tested over all causes.
            A robust ``chi2`` cannot exceed the number of clusters: with few, this
            warns, and a test that could never reject at 5% is NaN.
        """
        return proportionality.ph_test(self._record, transform, robust)

    def check_classes(self) -> ClassCheck:
        """Ask whether a model with fewer classes, or none, explains the data as well.

        Curves, interactions, effects that change with time, a frailty and a continuum
        of severity all pass for classes. So the classes are compared, by BIC, with each
        smaller number at its best. The check is made once, and saved with the fit.

        Returns
        -------
        ClassCheck
            Its ``verdict``, ``margin``, ``table`` and ``summary()``, and the models
            ``best``, ``rival``, ``revised`` and ``cox`` as ordinary results.
        """
        if self.n_classes == 1:
            raise ValueError(
                "This fit has one class, so there are no classes to check. Fit two or "
                "more, or use ph_test() to check the Cox model."
            )
        if (found := class_check(self._record)) is None:
            raise ValueError(str(UNCHECKED))
        return ClassCheck(found, self._record, self._wrap)
