"""Compare fits of the same data by information criteria."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence, Sized
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._analyses.check.class_check import with_conclusion
from .._analyses.check.verdict import verdict_of
from .._analyses.selection.criteria import (
    JUDGES,
    best_row,
    criteria_table,
    is_sound,
)
from .._analyses.selection.figure import plot_criteria
from .._analyses.selection.side_by_side import side_by_side
from .._analyses.selection.summary import summarise_comparison
from .._analyses.validation.results import Validation
from .._display.labels import ClassLabels, Labels
from .._display.tables import PrintsSummary
from .._input.frames import errors
from .results import NOT_FITS, LatentClassPHResults, record_of
from .results.check import ClassCheck

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Comparison(PrintsSummary):
    """Fits side by side, from :func:`compare` or ``model.select_classes``.

    Attributes
    ----------
    results : dict
        The fits, by the labels of ``table``.
    """

    __module__ = "lcsurv"

    def __init__(self, results: Mapping[Any, LatentClassPHResults]):
        if not results:
            raise ValueError(NOT_FITS)
        records = {k: record_of(fit) for k, fit in results.items()}
        self.results = dict(results)
        self._criteria = table = criteria_table(records)
        self._sound = is_sound(table)
        self._winners = {k: best_row(table, self._sound, k) for k in JUDGES}
        table["best_by"] = [
            ", ".join(name for name, winner in self._winners.items() if winner == row)
            for row in range(len(results))
        ]

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each fit. The first use checks the classes of every fit.

        The columns are ``n_classes``, ``llf``, ``k``, the criteria, ``entropy``,
        ``smallest_share``, ``converged``, ``degenerate``, ``stable``, ``best_by`` (the
        criteria that a row wins) and the ``verdict`` of ``check_classes``, which is
        empty where there is none, as for one class.
        """
        verdicts = [verdict_of(record_of(fit)) or "" for fit in self.results.values()]
        return self._criteria.assign(verdict=verdicts)

    def best(self, criterion: str = "bic") -> LatentClassPHResults:
        """The fit that a criterion prefers. Doubtful fits count only if all are.

        Parameters
        ----------
        criterion : {"bic", "aic", "icl_bic", "ce_bic", "entropy"}
            The lowest value wins, or for entropy the highest.

        Returns
        -------
        LatentClassPHResults
        """
        winner = self._winners[errors.one_of("criterion", criterion, JUDGES)]
        if winner is None:
            raise ValueError('Entropy needs a sound fit of several classes: use "bic".')
        if not self._sound.any():
            errors.warn(
                "Every fit compared is doubtful, this one too.", ConvergenceWarning
            )
        return list(self.results.values())[winner]

    @cached_property
    def _concluded(self) -> LatentClassPHResults | None:
        """A fit with classes, whose check is the conclusion."""
        fits = list(self.results.values())
        record = with_conclusion([record_of(fit) for fit in fits])
        return None if record is None else fits[0]._wrap(record)

    def check_classes(self) -> ClassCheck:
        """The conclusion: how many classes the data support, whatever BIC picked.

        Each number of classes, up to the largest here, is taken at its best: with
        latent traits if there are indicators, and else with curves and products. Of
        fits with different terms, those of the mixture that BIC prefers are used.

        Returns
        -------
        ClassCheck
            The check of the largest number that beats every smaller one, or if none
            does, of the best that failed. Its ``best`` is the model that won.
        """
        if self._concluded is None:
            raise ValueError(
                "Every fit here has one class, so there are no classes to check. Add "
                "one with more, as in select_classes([1, 2])."
            )
        return self._concluded.check_classes()

    def effects(
        self,
        alpha: float = 0.05,
        *,
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
    ) -> pd.DataFrame:
        """The paper's table: each fit's membership and each class's hazard, by term.

        Parameters
        ----------
        alpha : float
            One minus the confidence level of Wald's intervals.
        labels, class_labels
            As in :meth:`LatentClassPHResults.summary`. The latter names the classes of
            the fits that have so many.

        Returns
        -------
        DataFrame
            The columns go by model, part (``membership`` or ``hazard``), class, and
            ``coef``, ``se``, ``lower`` and ``upper``, all on the log scale. Printing,
            ``to_html`` and ``to_latex`` give a table for a paper, with your labels.
        """
        counts = {fit.n_classes for fit in self.results.values()}
        size = len(class_labels) if isinstance(class_labels, Sized) else 0
        named = size if size in counts - {1} else max(counts)
        fits = {}
        for label, fit in self.results.items():
            own = class_labels if fit.n_classes == named else None
            fits[label] = (record := record_of(fit)), Labels(record, labels, own)
        return side_by_side(fits, errors.tail_probability(alpha))

    def summary(self) -> Summary:
        """The conclusion of :meth:`check_classes`, and the criteria.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or use ``as_html``, ``as_latex`` or ``as_csv``.
        """
        records = {label: record_of(fit) for label, fit in self.results.items()}
        concluded = self._concluded and record_of(self._concluded)
        return summarise_comparison(records, concluded)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        alpha: float = 0.05,
        method: str = "wald",
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
        adjusted: Sequence[Any] = (),
        validation: Validation | None = None,
    ) -> None:
        """Write the report of the conclusion, with this comparison in it.

        Parameters
        ----------
        path, title, alpha, method, labels, class_labels, adjusted, validation
            As in :meth:`LatentClassPHResults.report`.
        """
        records = {label: record_of(fit) for label, fit in self.results.items()}
        (self._concluded or self.best())._write_up(
            path,
            title,
            alpha,
            method,
            labels,
            class_labels,
            adjusted,
            validation,
            records,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.results,)

    def plot(self, ax: Axes | None = None) -> Figure:
        """Plot how far each fit lies above the best, by each criterion.

        The scale is linear up to 10 and logarithmic beyond.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plot_criteria(self._criteria, self._sound, ax)


def compare(
    results: Iterable[LatentClassPHResults] | Mapping[Hashable, LatentClassPHResults],
) -> Comparison:
    """Compare fits of the same rows, outcome and tie method.

    Parameters
    ----------
    results : list or dict of LatentClassPHResults
        A dict's keys label the fits; a list's are labelled by position.

    Returns
    -------
    Comparison
    """
    if isinstance(results, Mapping):
        return Comparison(results)
    if not isinstance(results, Iterable):
        raise ValueError("Pass a list or a dict of fits, as compare([first, second]).")
    return Comparison(dict(enumerate(results)))
