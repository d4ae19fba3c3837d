"""The figures of one model in a report."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._analyses.adjusted.figures import plot_term
from ..._analyses.adjusted.settings import Setting, columns_in
from ..._analyses.adjusted.term_ratios import TermRatios, table_outline, term_ratios
from ..._analyses.effects.forest import Forest
from ..._analyses.effects.shape_figure import plot_shapes
from ..._analyses.prediction import curves
from ..._analyses.scoring import figures as score_figures
from ..._analyses.scoring.calibration import calibration_table
from ..._display.labels import Labels
from ..._display.tables import Table, confidence_level, limit_headers, ratio_cells
from ..._fit.record import Record
from ..._input.frames.errors import collected_warnings
from .document import Page

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TERMS = 8
_MOST_LINES = 6
_MOST_ROWS = 50
_LAST_FEW = 0.01
_QUARTILES = (0.25, 0.75)
_LOW_AND_HIGH = (0.1, 0.9)


def _of(cause: object, labels: Labels) -> str:
    return "" if cause is None else f" of {labels.cause(cause)}"


def forests(
    page: Page,
    record: Record,
    labels: Labels,
    alpha: float,
    frames: dict[str, pd.DataFrame],
) -> None:
    for which, caption in [
        ("hazard", "Effects on the hazard."),
        ("membership", "Effects on membership."),
    ]:
        if (frame := frames.get(which)) is None:
            continue
        drawn = frame["shown"].to_numpy()
        if which == "hazard":  # A term of an interaction has its own figure below.
            terms = frame.index.get_level_values("term")
            drawn = drawn & [labels.overlap(which, term) is None for term in terms]
        if drawn.any():
            forest = Forest(
                record, labels, which, frame[drawn], alpha, with_advice=False
            )
            page.figure(forest.draw, forest.size, caption)


def curved_columns(
    record: Record, labels: Labels, known: Sequence[str] = ()
) -> list[str]:
    """The columns whose effect no single hazard ratio gives, in terms not `known`."""
    design, found = record.design, []
    for block in design.blocks["hazard"] + design.blocks["common"]:
        if set(block.names) <= set(known):
            continue
        for factor in (design.factors[name] for name in block.factors):
            computed = factor.levels is None and not factor.expression.bare
            computed |= any(x.kind != "linear" or x.knot for x in block.pieces)
            if computed or block.patterns or labels.overlap("hazard", block.names[0]):
                found += design.variables_of([factor.expression])
    strata = columns_in(design, design.specials.strata)  # They have no ratio at all.
    return [column for column in dict.fromkeys(found) if column not in strata]


def _ratio_table(found: TermRatios, of: str, labels: Labels, alpha: float) -> Table:
    """A table of ratios, less the reference's rows and constant columns."""
    table = found.table[found.table.index.get_level_values(-1) != found.reference]
    shown = {
        "cause": ("cause", labels.cause),
        "class": ("class", lambda k: labels.of_class(k - 1)),
        "period": (labels.outcome("time"), str),
    }
    columns = {}
    for k, name in enumerate(table.index.names):
        values = table.index.get_level_values(k)
        own = k >= table.index.nlevels - len(found.held) - 1
        header, text = (labels.given(name), labels.value) if own else shown[str(name)]
        if own or values.nunique() > 1:
            columns[header] = list(map(text, values))
    ratios = table[["hazard_ratio", "lower", "upper"]].to_numpy()
    rows = [[*key, *ratio_cells(*x)] for *key, x in zip(*columns.values(), ratios)]
    reference = labels.setting(found.column, found.reference)
    title = f"Hazard ratios{of} against {reference}"
    return Table(rows, [*columns, "HR", *limit_headers(alpha)], title)


def _term_effects(
    page: Page, record: Record, labels: Labels, column: str, alpha: float
) -> None:
    """Add a curved column's effects, at several values of its modifiers if they fit."""
    held = table_outline(record, column)[0]
    spread = {name: Setting(record, name).spread(_LOW_AND_HIGH) for name in held}
    typical = {name: [Setting(record, name).typical()] for name in held}
    others = spread if math.prod(map(len, spread.values())) <= _MOST_ROWS else typical
    at = Setting(record, column).spread(_QUARTILES)
    varied = term_ratios(record, column, at, None, others, alpha)
    causes = labels.causes or [None]
    for k, cause in enumerate(causes):
        numbers, of = varied.of_cause(k, len(causes)), _of(cause, labels)
        of += " among the uncured" if labels.cure else ""
        drawn = others if numbers.n_lines <= _MOST_LINES else typical
        if len(numbers.table) > _MOST_ROWS:
            usual = term_ratios(record, column, at, None, typical, alpha)
            numbers = usual.of_cause(k, len(causes))
        if len(numbers.at) > 1 and len(numbers.table) <= _MOST_ROWS:
            page.tables([_ratio_table(numbers, of, labels, alpha)])
        found = term_ratios(record, column, None, None, drawn, alpha, curve=True)
        caption = (
            f"The hazard ratio{of} by {labels.given(column)}, through all its terms, "
            f"with pointwise {confidence_level(alpha)} intervals."
        )
        page.figure(partial(plot_term, found, labels, k, []), (6.4, 4.4), caption)


def term_curves(
    page: Page, record: Record, labels: Labels, alpha: float, columns: list[str]
) -> None:
    undrawn = columns[_MOST_TERMS:]
    for column in columns[:_MOST_TERMS]:
        try:
            _term_effects(page, record, labels, column, alpha)
        except ValueError:  # The rows were removed, or the table is too large.
            undrawn.append(column)
    if undrawn:
        names = ", ".join(map(labels.given, undrawn))
        page.text([f"No curve is drawn for {names}."], "note")


def _axis_end(record: Record) -> float | None:
    """Where to end the time axis, if a few subjects would fill most of it."""
    if not record.spec.has_rows:
        return None
    outcome = record.cohort.sample.outcome
    first = 0 if outcome.entry is None else outcome.entry.min()
    end = float(np.quantile(outcome.time, 1 - _LAST_FEW))
    return end if 0 < 2 * (end - first) < record.facts.end - first else None


def survival_curves(page: Page, record: Record, labels: Labels, alpha: float) -> None:
    end = _axis_end(record)

    def draw(plot: Callable[..., object], caption: str) -> None:
        def on_axis(ax: Axes) -> None:
            plot(record, labels, alpha=alpha, ax=ax)
            if end:
                ax.set_xlim(right=end)

        if end:
            caption += f" The axis ends where {_LAST_FEW:.0%} are still followed."
        page.figure(on_axis, curves.size(record, labels), caption)

    bands = f"with pointwise {confidence_level(alpha)} bands"
    causes = record.design.cause_labels
    members = own = ""
    if record.n_classes > 1:
        counts = " Any numbers at risk by class are sums of posterior probabilities."
        members = own = f" A class's curve is that of its members.{counts}"
        if not record.facts.delayed_entry:
            own = f" A class's curve is the cohort's, were all in that class.{counts}"
    if record.fit.layout.study.traits:
        text = (
            " The trait drawn is the one that moves the hazard most. Its curves are "
            "the cohort's, were all at that value of it."
        )
        members, own = members + text, own + text
    if not record.spec.has_rows:
        page.text(["Survival curves need the rows, which were removed."], "note")
    elif curves.events_recur(record):
        page.text(["Events recur, so there are no survival curves."], "note")
    else:
        caption = (
            f"Fitted survival, {bands}, against Kaplan-Meier. They can part if "
            f"censoring depends on risk.{own}"
        )
        draw(curves.plot_survival, caption)
        for cause in causes or []:
            what = f"Fitted incidence{_of(cause, labels)}"
            caption = f"{what}, {bands}, against Aalen-Johansen.{members}"
            draw(partial(curves.plot_incidence, cause=cause), caption)
    if record.has_shapes:
        for cause in causes or [None]:
            caption = (
                f"The classes' hazard ratios{_of(cause, labels)} by time, {bands}."
            )
            draw(partial(plot_shapes, cause=cause), caption)


def calibration(page: Page, record: Record, labels: Labels, alpha: float) -> None:
    """Add a calibration plot at about the median event time, if the design allows."""
    time = float(f"{np.median(record.fit.timeline.event_times):.2g}")
    with suppress(ValueError), collected_warnings() as doubts:
        table = calibration_table(record, None, time, None, None, None, None, alpha)
        caption = (
            f"Calibration of the risk of an event by time {time:g} "
            f"({labels.outcome('time')}). These are the subjects of the fit, so the "
            "agreement is better than new subjects would show."
        )
        if len(table) > 1:
            plot = partial(score_figures.calibration, table, time, None, None)
            page.figure(partial(plot, labels, alpha), (4.8, 4.6), caption)
            page.text(doubts, "note")
