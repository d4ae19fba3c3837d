"""The public result of `validate`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from statsmodels.iolib.summary import Summary

from ..._core.data.sample import Outcome
from ..._display.canvas import LINE, Size, panels
from ..._display.labels import ClassLabels, Labels, vocabulary_of
from ..._display.tables import PrintsSummary, Report, Table
from ..._fit.record import Record
from ..._input.frames.errors import listing
from ..._input.messages import Message, as_message
from ..scoring import figures
from . import wording
from .assessment import Assessment, Figures
from .curves import Curves, draw_curves
from .replication import Replication

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class ValidationContents(NamedTuple):
    """What a summary or a report says of a validation, apart from its doubts."""

    findings: list[str]
    tables: list[Table]
    notes: list[str]


class Validation(PrintsSummary):
    """A fit judged in a second cohort, from :func:`validate`.

    Attributes
    ----------
    table : DataFrame
        By measure and time: ``estimate``, ``se``, ``lower`` and ``upper``. The measures
        are ``auc``, ``brier``, ``observed``, ``expected``, ``observed_expected`` and
        ``slope``.
    concordance : Series
        The same four numbers for Harrell's C, over all follow-up.
    classes : DataFrame or None
        By class: ``share``, and ``hazard_ratio`` with ``lower`` and ``upper``, beside
        ``fitted_share`` and ``fitted_hazard_ratio``. With several causes and none
        chosen, it is by cause and class. None for one class.
    nobs : int
        The subjects scored.
    doubts : tuple of str
        Reasons not to trust the numbers. Each was also a warning.
    """

    __module__ = "lcsurv"

    def __init__(
        self,
        record: Record,
        found: Assessment,
        draw: Callable[[], Figures],
        doubts: list[Message],
    ):
        self.table, self.concordance = found.table.copy(), found.concordance.copy()
        self.classes = found.classes.table.copy() if found.classes else None
        self.nobs = found.setting.n_subjects
        self.doubts = tuple(map(str, doubts))
        self._found, self._work_out_figures = found, draw
        self._doubts = [Message(*doubt.to_state()) for doubt in doubts]
        self._words = vocabulary_of(record)
        self._llf, self._theta = record.fit.llf, record.fit.theta

    @cached_property
    def _figures(self) -> Figures:
        return self._work_out_figures()

    def __getstate__(self) -> dict[str, Any]:
        """Plain data, so that later releases can open it."""
        setting, table, concordance, classes = self._found
        calibration, curves = self._figures
        found = setting._asdict(), table, concordance, classes and classes._asdict()
        drawn = curves._asdict() | {"outcome": vars(curves.outcome)}
        return vars(self) | {
            "_found": found,
            "_figures": (calibration, drawn),
            "_doubts": [doubt.to_state() for doubt in self._doubts],
            "_work_out_figures": None,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        setting, *tables, classes = state["_found"]
        calibration, curves = state["_figures"]
        classes = classes and Replication(**classes)
        self._found = Assessment._make([wording.Setting(**setting), *tables, classes])
        outcome = {"outcome": Outcome(**curves["outcome"])}
        self._figures = Figures(calibration, Curves(**curves | outcome))
        self._doubts = list(map(as_message, state["_doubts"]))

    def _contents(self, labels: Labels) -> ValidationContents:
        setting, table, concordance, classes = self._found
        findings = [wording.cohort_sentence(setting, labels)]
        findings.append(wording.score_sentences(setting, table, concordance, labels))
        tables = [wording.score_table(table, concordance, labels, setting.alpha)]
        if classes:
            findings += wording.class_sentences(classes, labels)
            tables.append(wording.class_table(classes, labels, setting.alpha))
        notes = wording.notes(setting, classes, labels)
        return ValidationContents(findings, tables, notes)

    def summary(
        self,
        *,
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
    ) -> Summary:
        """The scores, whether the classes replicate, and any doubts.

        Parameters
        ----------
        labels, class_labels
            As in :meth:`LatentClassPHResults.summary`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or use ``as_html``, ``as_latex`` or ``as_csv``.
        """
        said = self._contents(Labels(self._words, labels, class_labels))
        return Report(said.tables, said.notes, [*self._doubts, *said.findings])

    @property
    def _size(self) -> Size:
        return 6.4, 4.4 + LINE * len(self._figures.curves.groups)

    def _draw_calibration(self, time: float, labels: Labels, ax: Axes) -> Figure:
        setting, groups = self._found.setting, self._figures.calibration[time]
        target = time, setting.given, setting.cause
        return figures.calibration(groups, *target, labels, setting.alpha, ax)

    def _draw_curves(self, labels: Labels, ax: Axes) -> None:
        draw_curves(self._figures.curves, labels, ax)

    def plot(
        self,
        time: float | None = None,
        axes: Sequence[Axes] | None = None,
        *,
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
    ) -> Figure:
        """Plot calibration, and Kaplan-Meier curves against the predicted ones.

        The curves are by most probable class, given the covariates and indicators. If
        that is the same for all, they are by thirds of predicted risk.

        Parameters
        ----------
        time : float, optional
            Which of the validation's times to show calibration at. By default the last.
        axes : pair of matplotlib.axes.Axes, optional
            Where to draw the two panels.
        labels, class_labels
            As in :meth:`LatentClassPHResults.summary`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        names = Labels(self._words, labels, class_labels)
        times = list(self._figures.calibration)
        if time is not None and time not in times:
            raise ValueError(f"time must be one of those validated: {listing(times)}.")
        if axes is None:
            _, axes = panels(None, 2, self._size)
        if not hasattr(axes, "__len__") or len(axes) != 2:
            raise ValueError("This figure has two panels: pass two axes, or none.")
        self._draw_curves(names, axes[1])
        return self._draw_calibration(
            max(times) if time is None else time, names, axes[0]
        )
