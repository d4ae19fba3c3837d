"""The public class of standardised estimates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from ..._display.labels import ClassLabels, Labels, vocabulary_of
from ..._display.tables import (
    PrintsSummary,
    Report,
    Table,
    align,
    confidence_level,
    ratio_digits,
)
from ..._fit.record import Record
from ..._input.messages import Message, SavedMessage, as_message
from ..diagnostics.cautions import cautions
from ..diagnostics.proportionality import changing_terms, cox_pvalues
from .figures import plot_standardized
from .settings import columns_in
from .standardized import Standardized

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_QUANTITIES = {
    "survival": "survival",
    "rmst": "restricted mean survival",
    "incidence": "cumulative incidence",
    "cure": "probability of cure",
}
_CHOSEN = "The model's terms were chosen from the data, so the intervals are too short."
_CAUSAL = (
    "A causal reading assumes that the other covariates hold all confounders of {0}, "
    "and that it affects none of them; that every kind of subject could have had each "
    "value; that setting it is a well-defined act; that censoring is independent given "
    "the covariates; and that the model is right. Otherwise these are adjusted "
    "associations."
)


def figure_notes(record: Record) -> list[str]:
    """What a figure must say, as it may be shown without the summary."""
    notes = [_CHOSEN] if record.procedure.chosen else []
    if cautions(record, Labels(record)):
        notes.insert(0, "WARNING. The fit is doubtful: see its summary.")
    return notes


def _not_proportional(record: Record, column: str) -> list[Message]:
    """What it means for a column's estimates that the Schoenfeld test rejects."""
    design, found = record.design, cox_pvalues(record)
    if found is None or (terms := changing_terms(found)) is None:
        return []
    blocks = design.blocks["hazard"] + design.blocks["common"]
    own = [
        block
        for block in blocks
        if block.term in terms
        and column in columns_in(design, map(design.factors.__getitem__, block.factors))
    ]
    if not own:
        text = "Hazards are not proportional, so these estimates may be somewhat off."
        return [Message(text, "See ph_test().")]
    if all(block.patterns for block in own):
        text = "This variable's effect still changes within its periods."
        remedy = "Its schoenfeld_residuals show where other cuts might do better."
        return [Message(f"{text} So these estimates may be somewhat off.", remedy)]
    # A cure model needs long follow-up and many events in every stratum.
    remedy = "by_period()" if record.n_classes > 1 else "strata() or by_period()"
    return [
        Message(
            "Hazards are not proportional in this very variable. Its estimates can be "
            "far off, above all at early times, and so can their course over time.",
            f"Put it in {remedy}, and standardize that fit.",
        )
    ]


class StandardizedResults(PrintsSummary):
    """The outcome of :meth:`LatentClassPHResults.standardize`.

    Attributes
    ----------
    table : DataFrame
        By value and time (for cure, by value): ``estimate``, ``se``, and ``lower``
        and ``upper`` limits formed on the logit scale.
    differences, ratios : DataFrame
        Each other value against the first, with the same columns. A ratio's ``se`` is
        its own, and its limits are formed on the log scale.
    doubts : tuple of str
        Reasons not to trust the numbers, the fit's among them.
    """

    __module__ = "lcsurv"
    # A result that was saved without these has only `doubts`.
    _doubts: tuple[SavedMessage, ...] = ()
    _llf: float | None = None

    def __init__(
        self, record: Record, found: Standardized, which: str, cause: Any, alpha: float
    ):
        self.table = found.table
        self.differences = found.differences
        self.ratios = found.ratios
        labels = Labels(record)
        doubts: list[Message | str] = [
            *record.facts.input_notes,
            *cautions(record, labels),
            *found.doubts,
        ]
        doubts += _not_proportional(record, str(found.table.index.names[0]))
        if record.procedure.chosen:
            doubts.append(_CHOSEN)
        self.doubts = tuple(map(str, doubts))
        self._doubts = tuple(as_message(doubt).to_state() for doubt in doubts)
        self._curves = found.curves
        self._population = found.population
        self._llf = record.fit.llf
        self._figure_notes = figure_notes(record)
        self._figure_notes += [as_message(doubt).finding for doubt in found.doubts]
        self._words = vocabulary_of(record)
        self._model = "the Cox model"
        if record.n_classes > 1:
            cure = record.fit.layout.n_uncured == 1
            self._model = "the cure model" if cure else "the latent class model"
        elif record.fit.layout.study.traits:
            self._model = "the latent trait model"
        self._which = which
        self._cause = cause
        self._alpha = alpha

    def _quantity(self, labels: Labels) -> str:
        quantity = _QUANTITIES[self._which]
        if self._cause is not None:
            return f"{quantity} of {labels.cause(self._cause)}"
        if len(labels.causes or []) > 1:
            return f"{quantity}, free of all causes"
        return quantity

    def _printed(self, frame: pd.DataFrame, title: str, labels: Labels) -> Table:
        headers = [labels.given(frame.index.names[0])]
        headers += [labels.outcome("time")] * (frame.index.nlevels - 1)
        headers += ["estimate", "SE", f"{confidence_level(self._alpha)} lower", "upper"]
        keys = frame.index if frame.index.nlevels > 1 else zip(frame.index)
        rows = []
        for (value, *time), row in zip(keys, frame.to_numpy()):
            digits = ratio_digits(row[2], row[3], 3)
            cells = ["-" if np.isnan(x) else f"{x:.{digits}f}" for x in row]
            rows.append([labels.value(value), *(f"{t:g}" for t in time), *cells])
        return Table(rows, headers, title)

    def summary(
        self,
        *,
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
    ) -> Summary:
        """The three tables, what they assume, and what is doubtful.

        Parameters
        ----------
        labels : dict, optional
            Text to show for columns and causes.
        class_labels : list or dict, optional
            Not used, since no class is shown. One set of names can serve all output.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return Report(*self._contents(labels))

    def _contents(self, labels: Any) -> tuple[list[Table], list[Message]]:
        names = Labels(self._words, labels)
        index = self.table.index
        column = str(index.names[0])
        first = names.setting(column, index.get_level_values(0)[0])
        titled = [
            (self.table, f"Standardised {self._quantity(names)}"),
            (self.differences, f"Differences from {first}"),
            (self.ratios, f"Ratios to {first}"),
        ]
        tables = [self._printed(x, title, names) for x, title in titled if len(x)]
        align(tables)
        method = (
            f"Each estimate is the mean prediction of {self._model}, with "
            f"{names.given(column)} set to one value for {self._population}. The "
            "errors count both the estimates and the sampling of the covariates."
        )
        hint = ""
        if self._which == "survival" and not names.causes and len(self.ratios):
            hint = 'For ratios of risks, pass which="incidence".'
        notes = [Message(method, hint), Message(_CAUSAL.format(names.given(column)))]
        doubts = map(as_message, self._doubts or self.doubts)
        return tables, notes + [doubt.prefixed("WARNING.") for doubt in doubts]

    def plot(
        self,
        ax: Axes | None = None,
        *,
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
    ) -> Figure:
        """Plot each value's curve up to the last time, with pointwise bands.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        labels : dict, optional
            Text to show for columns and causes.
        class_labels : list or dict, optional
            Not used, since no class is shown. One set of names can serve all output.

        Returns
        -------
        matplotlib.figure.Figure
        """
        names = Labels(self._words, labels)
        steps = self._which != "rmst"
        quantity = self._quantity(names)
        notes = self._figure_notes
        return plot_standardized(self._curves, quantity, steps, names, notes, ax)
