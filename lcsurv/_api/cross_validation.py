"""Cross-validated scores, beside those of a comparator."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.iolib.summary import Summary

from .._analyses.prediction.requests import read_cause
from .._analyses.scoring import figures as score_figures
from .._analyses.scoring.comparator import comparator_terms
from .._analyses.scoring.cross_validation import score_folds
from .._analyses.scoring.differences import with_intervals
from .._analyses.scoring.measures.brier import time_average
from .._analyses.scoring.summary import AboutScores, summarise_scores
from .._display.labels import ClassLabels, Labels, vocabulary
from .._display.tables import PrintsSummary
from .._fit.options import check_constrained_fit, read_options
from .._input.formula.constraints import read_constraints, written
from .model import FIT_DEFAULTS, LatentClassPH, specification_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(PrintsSummary):
    """The outcome of :func:`cross_validate`.

    Attributes
    ----------
    table : DataFrame
        By fold and time: the model's ``brier_data`` and ``brier_model``, and the
        one-class model's ``cox_brier_data`` and ``cox_brier_model``. With
        ``comparator=``, the prefix is ``comparator_`` here and below.
    doubtful_folds : list of int
        Folds with a degenerate or unconverged fit. They are scored like the rest.
    auc : DataFrame
        By fold and time: ``auc`` and ``cox_auc``. NaN in a fold without cases.
    concordance : DataFrame
        By fold: ``concordance`` and ``cox_concordance``.
    """

    __module__ = "lcsurv"

    table: pd.DataFrame
    doubtful_folds: list[int]
    # Results saved with Brier scores alone take these defaults.
    auc: pd.DataFrame | None = None
    concordance: pd.DataFrame | None = None
    _differences: pd.DataFrame | None = None
    _about: AboutScores | None = None

    def mean(self) -> pd.DataFrame:
        """Average over the folds.

        Returns
        -------
        DataFrame
            The columns of ``table``, by time.
        """
        return self.table.groupby(level="time").mean()

    def integrated(self) -> pd.Series:
        """Integrate :meth:`mean` over time, as :func:`integrated_brier_score` does.

        Returns
        -------
        Series
            A value for each column of ``table``.
        """
        mean = self.mean()
        return pd.Series(
            time_average(mean.to_numpy().T, mean.index.to_numpy()), mean.columns
        )

    def differences(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each score of the model less the comparator's, with its interval.

        The intervals allow for the sampling of the subjects or clusters that are
        scored, and take the fits of the folds as given.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            By ``measure`` and ``time``: ``model``, ``comparator``, ``difference``,
            ``se``, ``lower``, ``upper`` and ``pvalue``. The measures are
            ``brier_data``, ``brier_model`` and ``auc``, and with NaN for a time,
            ``concordance``, ``integrated_brier_data`` and ``integrated_brier_model``.
        """
        if self._differences is None:
            raise ValueError(
                "This result was saved with its Brier scores alone. Run "
                "cross_validate again for differences."
            )
        return with_intervals(self._differences, alpha)

    def _if_known(self, alpha: float) -> pd.DataFrame | None:
        return None if self._differences is None else self.differences(alpha)

    def _labels(
        self,
        whose: Literal["words", "comparator_words"],
        labels: Any,
        class_labels: Any = None,
    ) -> Labels:
        words = self._about.get(whose) if self._about else None
        return Labels(words or {}, labels, class_labels if words else None)

    def summary(
        self,
        alpha: float = 0.05,
        *,
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
    ) -> Summary:
        """Tabulate both models' scores, and their differences.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        labels, class_labels
            As in :meth:`LatentClassPHResults.summary`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        differences = self._if_known(alpha)
        return summarise_scores(
            self.mean(),
            differences,
            self.doubtful_folds,
            alpha,
            self._about,
            self._labels("words", labels, class_labels),
            self._labels("comparator_words", labels),
        )

    def plot(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
    ) -> Figure:
        """Plot the mean Brier curves of both models, and their difference below.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. It gives up its lower part to the difference.
        alpha : float
            One minus the confidence level of the pointwise band.
        labels, class_labels
            As in :meth:`LatentClassPHResults.summary`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        about = self._about
        names = self._labels("words", labels, class_labels)
        lacks = names.phrases(about["lacks"] if about else [])
        time = names.outcome("time") if about and "words" in about else "Time"
        return score_figures.brier(
            self.mean(), self._if_known(alpha), alpha, ax, lacks, time
        )


def cross_validate(
    model: LatentClassPH,
    times: ArrayLike,
    n_folds: int = 5,
    *,
    comparator: LatentClassPH | Literal["full", "rival"] | None = None,
    constraints: Any = None,
    given: float | None = None,
    cause: Any = None,
    **fit_options: Any,
) -> CrossValidation:
    """Score a model and a comparator on the same held-out folds.

    The scores are those of :func:`brier_score`, :func:`auc` and :func:`concordance`.
    Folds share the events evenly. Censoring weights come from the whole cohort.

    Parameters
    ----------
    model : LatentClassPH
        The model to refit.
    times : array_like
        When to score.
    n_folds : int
        Number of folds.
    comparator : LatentClassPH, "full" or "rival", optional
        By default, `model` with one class and no frailty, which lacks any covariate
        that is only in the membership formula. Indicators are its covariates, with
        the training fold's mean where one is unknown. "full" has the covariates of
        membership too. "rival" is the rival of ``check_classes``, chosen afresh in
        each fold. Or pass another model of the same subjects.
    constraints : optional
        On `model` alone, as in :meth:`LatentClassPH.fit_constrained`. A model does
        not keep those of its fits.
    given : float, optional
        One landmark for all: score survival from this time on, among those under
        observation then. `times` still count from the origin.
    cause : optional
        With competing risks, the cause whose cumulative incidence is scored. By
        default, an event of any cause is.
    **fit_options
        As in :meth:`LatentClassPH.fit`. ``rng`` also draws the folds, ``n_jobs``
        runs them in parallel, and ``cov_type="cluster"`` keeps clusters whole.
        ``steps`` applies to `model` alone.

    Returns
    -------
    CrossValidation

    Warns
    -----
    ValueWarning
        If delayed entry leaves a time without censoring weights. The scores that
        need them are NaN there. Also if a fold holds out the whole of a stratum,
        a time is past a stratum's follow-up, or the clusters are fewer than 20.
    """
    spec = specification_of(model, "cross_validate")
    options = read_options(fit_options, FIT_DEFAULTS, spec.cohort, "cross_validate")
    held = None
    if constraints is not None:
        held = read_constraints(constraints, spec.layout, spec.parameter_names)
        spec = spec.under(held)
        check_constrained_fit(spec.layout, options)
    kind = comparator if isinstance(comparator, str) else None
    other = None
    if kind not in (None, "full", "rival"):
        raise ValueError(
            f'comparator must be a model, "full" or "rival", not {kind!r}.'
        )
    if comparator is not None and kind is None:
        other = specification_of(comparator, "comparator")
    found = score_folds(spec, other, options, times, n_folds, given, cause, kind)
    terms = comparator_terms(spec, other, kind)
    if cause is not None and (causes := spec.design.cause_labels):
        cause = causes[read_cause(spec.design, cause, needed=True) or 0]
    about = AboutScores(
        has=terms.has,
        kind="given" if other else kind or "default",
        indicators=[term.name for term in (other or spec).design.indicators],
        frailty=(other or spec).layout.study.frailty,
        steps=options.settings.steps,
        constraints=written(*held, spec.parameter_names) if held else [],
        lacks=terms.lacks,
        n_classes=1 if other is None else other.layout.n_classes,
        n_folds=int(n_folds),
        n_subjects=spec.facts.n_subjects,
        given=None if given is None else float(given),
        cause=cause,
        words=vocabulary(spec.design, spec.layout.n_classes),
        comparator_words=vocabulary((other or spec).design, 1),
        cautions=found.cautions,
    )
    return CrossValidation(
        found.brier,
        found.doubtful_folds,
        found.auc,
        found.concordance,
        found.differences,
        about,
    )
