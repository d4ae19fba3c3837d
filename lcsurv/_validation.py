"""Cross-validated Brier scores, beside those of the Cox model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from . import _plots
from ._core.brier import time_average
from ._core.parallel import run_tasks
from ._core.replicates import held_out, score_fold
from ._input import errors
from ._input.checks import check_covariates, check_events
from ._input.limits import check_support
from ._input.precision import onto_visits
from ._model import LatentClassPH
from ._options import read_options
from ._scoring import KINDS, checked_censoring, read_landmark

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
        return _plots.brier(self.mean(), ax)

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
    **fit_options
        As in :meth:`LatentClassPH.fit`. ``rng`` also draws the folds, ``n_jobs``
        runs them in parallel, and ``cov_type="cluster"`` keeps clusters whole.

    Returns
    -------
    CrossValidation
    """
    if not isinstance(model, LatentClassPH):
        raise ValueError("cross_validate takes a model, such as results.model.")
    options = read_options(fit_options, model._cohort, "cross_validate")
    sample, asked = model._cohort.sample, errors.time_points(times)
    visits = np.unique(sample.outcome.time[sample.outcome.event])
    points = onto_visits(asked, visits)
    given = read_landmark(given, sample.outcome, points, visits)
    censoring = checked_censoring(
        sample.outcome, sample.weight, sample.sampling, points, given
    )
    units = sample.n_subjects if options.groups is None else options.groups.max() + 1
    if errors.whole("n_folds", n_folds, 2) > units:
        raise ValueError(
            f"n_folds must be at most {units}, one subject or cluster each."
        )
    rng = errors.generator(options.rng)
    folds = held_out(sample, n_folds, options.groups, rng)
    for fold, weight in enumerate(folds, start=1):
        train = sample.reweighted(sample.weight - weight)
        try:
            check_events(train, model._design)
            check_covariates(train, model._design)
            check_support(train.n_events, model._layout.size, model.n_classes)
        except ValueError as error:
            raise ValueError(f"Without fold {fold} the model fails. {error}") from error
    outcomes = run_tasks(
        score_fold,
        (sample, censoring, model.n_classes, options.effort, points, given),
        list(zip(folds, rng.spawn(n_folds))),
        n_jobs=options.n_jobs,
        label="folds",
        disp=options.disp,
    )
    doubtful = [fold for fold, (_, flag) in enumerate(outcomes, start=1) if flag]
    if doubtful:
        errors.warn(
            f"Fits are degenerate or unconverged in folds {doubtful}, and are scored "
            "as they are. Try fewer classes, or penalty=0.2.",
            ConvergenceWarning,
        )
    table = pd.DataFrame(
        np.concatenate([scores.reshape(4, -1).T for scores, _ in outcomes]),
        pd.MultiIndex.from_product(
            [range(1, n_folds + 1), asked], names=["fold", "time"]
        ),
        [f"{which}brier_{kind}" for which in ("", "cox_") for kind in KINDS],
    )
    return CrossValidation(table, doubtful)
