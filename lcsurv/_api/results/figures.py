"""The summary, the plots and the report."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from statsmodels.iolib.summary import Summary

from ..._analyses.adjusted.results import StandardizedResults
from ..._analyses.check.class_check import class_check
from ..._analyses.check.headline import misses_much, model_to_report
from ..._analyses.effects.effect_tables import METHODS
from ..._analyses.effects.forest import Forest, ratios_to_plot
from ..._analyses.effects.shape_figure import plot_shapes
from ..._analyses.prediction import curves
from ..._analyses.selection.criteria import compared
from ..._analyses.validation.results import Validation
from ..._display.labels import ClassLabels, Labels
from ..._fit.record import Record
from ..._input.frames import errors
from ..._report.summary import summarise
from ..._report.writeup.analysis import (
    Analysis,
    LabelledFit,
    missed_columns,
    with_labels,
    write_up,
)
from ..._report.writeup.document import file_path
from ..._storage import files
from .base import ResultsBase
from .check import ClassCheck

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class FigureMethods(ResultsBase):
    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        method: str = "wald",
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
    ) -> Summary:
        """Describe the fit, whether its classes are supported, and what is doubtful.

        Parameters
        ----------
        yname : str, optional
            Replaces the name of the time variable.
        xname : list of str, optional
            A name for each of ``params``. A class's total effect takes the name of
            its ``hazard:`` parameter. ``labels`` is usually handier.
        title : str, optional
            Replaces the first table's title.
        alpha : float
            One minus the confidence level.
        method : {"wald", "profile", "adjusted"}
            For the intervals of the effects, as in :meth:`conf_int`.
        labels : dict, optional
            Text to show for columns, terms and causes. Other keys are ignored.
        class_labels : list or dict, optional
            Text to show for the classes: in order, or by their numbers from 1.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or use ``as_html``, ``as_latex`` or ``as_csv``.
        """
        record = self._record
        alpha = errors.tail_probability(alpha)
        errors.one_of("method", method, METHODS)
        names = Labels(record, labels, class_labels)
        return summarise(record, title, alpha, names, method, yname, xname)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        alpha: float = 0.05,
        method: str = "wald",
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
        adjusted: Sequence[StandardizedResults] = (),
        validation: Validation | None = None,
    ) -> None:
        """Write one HTML file that tells the whole analysis to a co-author.

        It has any comparison of class numbers, the check of the classes, the model to
        report, and this fit, with figures, diagnostics and methods. Code is
        kept to an appendix. It needs no network, and holds no subject's row.

        Parameters
        ----------
        path : str or path
            Where to write. A file that is there is replaced.
        title : str, optional
            The heading.
        alpha, method, labels, class_labels
            As in :meth:`summary`.
        adjusted : list of StandardizedResults, optional
            Results of :meth:`standardize` to show, from this fit or the check's.
        validation : Validation, optional
            The result of :func:`validate` to show, for the model to report.
        """
        self._write_up(
            path, title, alpha, method, labels, class_labels, adjusted, validation, {}
        )

    def _write_up(
        self,
        path: object,
        title: str | None,
        alpha: float,
        method: str,
        labels: Any,
        class_labels: Any,
        adjusted: Any,
        validation: Any,
        beside: Mapping[Any, Record],
    ) -> None:
        file = file_path(path)
        record = self._record
        alpha = errors.tail_probability(alpha)
        errors.one_of("method", method, METHODS)
        adjusted = list(adjusted) if isinstance(adjusted, list | tuple) else [adjusted]
        if not all(isinstance(x, StandardizedResults) for x in adjusted):
            raise ValueError("adjusted must list results of standardize().")
        if not isinstance(validation, Validation | None):
            raise ValueError("validation must be the result of lcsurv.validate().")
        table = compared(beside) if beside else record.findings.get("selection")
        winner = rival = None
        calls = {}
        # The report says what its parts would warn of.
        with errors.collected_warnings():
            if check := class_check(record):
                found = ClassCheck(check, record, self._wrap)
                calls = found.calls
                name = model_to_report(check, record.procedure.chosen == "revised")
                with suppress(ValueError):  # The report says that it is missing.
                    winner = getattr(found, name)._record if name else None
                    regular = winner is None or winner.fit.status == "regular"
                    if check.continuum and not (regular or check.supported):
                        winner = found.cox._record
                    stepwise = check.terms and not (check.continuum or check.supported)
                    if stepwise and (adjusted or misses_much(check)):
                        own = found.rival._record
                        larger = LabelledFit(own, Labels(own, labels))
                        # Even a small gain matters, in the variable of interest.
                        asked = {x.table.index.names[0] for x in adjusted}
                        touched = asked & set(missed_columns(record, larger))
                        rival = larger if misses_much(check) or touched else None
            fit, lead = with_labels(record, winner, labels, class_labels)
            analysis = Analysis(
                fit, lead, rival, table, calls, adjusted, validation, beside
            )
            text = write_up(analysis, title, alpha, method)
        files.write_text(text, file)

    def _for_bands(self, labels: Any, class_labels: Any) -> Labels:
        names = Labels(self._record, labels, class_labels)
        self._record.warn_if_doubtful("the bands")
        return names

    def plot_survival(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
    ) -> Figure:
        """Plot mean fitted survival, overall and by class, against Kaplan-Meier.

        A class's curve is the whole cohort's, were all in that class. With delayed
        entry, the curves come from the mean fitted hazard of those at risk, and a
        class's curve is that of its members. Numbers at risk stand below the axis,
        and by class too unless they would contradict its curve. Times past
        a stratum's follow-up are shaded. With traits there are curves at three values
        of the one that moves the hazard most.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        alpha : float
            One minus the confidence level of the pointwise bands.
        labels, class_labels
            As in :meth:`summary`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        alpha = errors.tail_probability(alpha)
        names = self._for_bands(labels, class_labels)
        return curves.plot_survival(self._record, names, ax, alpha)

    def plot_incidence(
        self,
        cause: Any = None,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
    ) -> Figure:
        """Plot cumulative incidence, overall and by class, against Aalen-Johansen.

        The curves come from the mean fitted hazards of those at risk, and a class's
        curve is that of its members.

        Parameters
        ----------
        cause : optional
            One of the model's ``causes``. By default each gets a panel.
        ax : matplotlib.axes.Axes, optional
            Where to draw a single cause.
        alpha : float
            One minus the confidence level of the pointwise bands.
        labels, class_labels
            As in :meth:`summary`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        alpha = errors.tail_probability(alpha)
        names = self._for_bands(labels, class_labels)
        return curves.plot_incidence(self._record, names, cause, ax, alpha)

    def plot_shapes(
        self,
        ax: Axes | None = None,
        *,
        cause: Any = None,
        alpha: float = 0.05,
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
    ) -> Figure:
        """Plot each class's hazard ratio over time, in a model with ``shape_df``.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw a single cause.
        cause : optional
            One of the model's ``causes``. By default each gets a panel.
        alpha : float
            One minus the confidence level of the pointwise bands.
        labels, class_labels
            As in :meth:`summary`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        alpha = errors.tail_probability(alpha)
        names = self._for_bands(labels, class_labels)
        return plot_shapes(self._record, names, cause, ax, alpha)

    def plot_effects(
        self,
        ax: Axes | None = None,
        *,
        which: str = "hazard",
        cause: Any = None,
        alpha: float = 0.05,
        method: str = "wald",
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
    ) -> Figure:
        """Draw a forest plot of the effects by class, with their values beside it.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        which : {"hazard", "membership"}
            Hazard ratios, or odds ratios against class 1.
        cause : optional
            One of the model's ``causes``. By default all, one below the other.
        alpha, method, labels, class_labels
            As in :meth:`summary`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        errors.one_of("which", which, ["hazard", "membership"])
        errors.one_of("method", method, METHODS)
        names = Labels(self._record, labels, class_labels)
        ratios = ratios_to_plot(self._record, names, which, cause, alpha, method)
        return Forest(self._record, names, which, ratios, alpha).draw(ax)
