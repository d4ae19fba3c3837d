"""Cross-validated Brier scores, beside those of the Cox model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from ._analysis.validation import validate
from ._core.prediction.brier import time_average
from ._model import FIT_DEFAULTS, LatentClassPH, specification_of
from ._options import read_options
from ._report import score_figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """The outcome of :func:`cross_validate`.

    Attributes
    ----------
    table : DataFrame
        By fold and time: the model's ``brier_data`` and ``brier_model``, and the
        one-class model's ``cox_brier_data`` and ``cox_brier_model``.
    doubtful_folds : list of int
        Folds with a degenerate or unconverged fit. They are scored like the rest.
    """

    __module__ = "lcsurv"

    table: pd.DataFrame
    doubtful_folds: list[int]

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

    def plot(self, ax: Axes | None = None) -> Figure:
        """Plot the mean Brier curves of both models.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return score_figures.brier(self.mean(), ax)

    def __repr__(self) -> str:
        doubts = (
            f"\nDoubtful folds: {self.doubtful_folds}" if self.doubtful_folds else ""
        )
        return f"Cross-validated Brier scores, mean of the folds\n{self.mean()}{doubts}"


def cross_validate(
    model: LatentClassPH,
    times: ArrayLike,
    n_folds: int = 5,
    *,
    given: float | None = None,
    cause: Any = None,
    **fit_options: Any,
) -> CrossValidation:
    """Score a model and its one-class version on the same held-out folds.

    Folds share the events evenly. Censoring weights come from the whole cohort.

    Parameters
    ----------
    model : LatentClassPH
        The model to refit.
    times : array_like
        When to score.
    n_folds : int
        Number of folds.
    given : float, optional
        A landmark: score survival from this time on, among the subjects under
        observation then. `times` still count from the origin.
    cause : optional
        With competing risks, the cause whose cumulative incidence is scored. By
        default, an event of any cause is.
    **fit_options
        As in :meth:`LatentClassPH.fit`. ``rng`` also draws the folds, ``n_jobs``
        runs them in parallel, and ``cov_type="cluster"`` keeps clusters whole.

    Returns
    -------
    CrossValidation
    """
    spec = specification_of(model, "cross_validate")
    options = read_options(fit_options, FIT_DEFAULTS, spec.cohort, "cross_validate")
    return CrossValidation(*validate(spec, options, times, n_folds, given, cause))
