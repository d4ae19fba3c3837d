"""The forest plot of hazard or odds ratios."""

from __future__ import annotations

from textwrap import wrap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..._display.canvas import (
    KEYED,
    LINE,
    Size,
    canvas,
    class_color,
    legend_above,
    legend_height,
    literal,
    make_room,
    ratio_ticks,
)
from ..._display.labels import Labels
from ..._display.tables import confidence_level, ratio_digits
from ..._fit.record import Record
from ..._input.messages import Message, advice, as_message, as_text
from ..prediction.requests import read_cause
from .contrasts import effect_table
from .effect_tables import MARK, WHERE_IT_APPLIES, has_ratio, is_conditional
from .parts import PARTS
from .resampling import profile_intervals, with_profile

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Wider intervals end in an arrow, so that they do not squeeze the others.
_REACH = 100.0
_GAP = 0.6
_MARKERS = "osD^vPX"


class _Point(NamedTuple):
    """One estimate to draw. `k` is its class from 0, or None if it is common."""

    y: float
    k: int | None
    ratio: float
    lower: float
    upper: float
    bounded: bool

    @property
    def values(self) -> tuple[float, float, float]:
        return self.ratio, self.lower, self.upper


def terms_of(record: Record, which: str) -> list[str]:
    names = record.design.names
    return names("hazard") + names("common") if which == "hazard" else names("member")


def _footnotes(record: Record, labels: Labels, which: str) -> list[Message | str]:
    """What is left out, or is not a column's whole effect."""
    splines, curves, marked = [], [], []
    for term in terms_of(record, which):
        overlap = labels.overlap(PARTS[which].predictor, term)
        if spline := labels.term(term).spline:
            splines.append(spline)
        elif overlap and overlap.curve:
            curves += overlap.columns
        elif overlap:
            marked += overlap.columns
    notes: list[Message | str] = []
    if splines:
        notes.append(f"Splines not drawn: {', '.join(dict.fromkeys(splines))}.")
    if curves:
        names = ", ".join(map(labels.given, dict.fromkeys(curves)))
        notes.append(f"In several terms, and not drawn: {names}.")
    if marked:
        notes.append(
            f"{MARK} Not the whole effect: in an interaction, it applies "
            f"{WHERE_IT_APPLIES}."
        )
    if shared := curves + marked:
        notes.append(advice(f'See term_ratios("{shared[0]}").'))
    return notes


def ratios_to_plot(
    record: Record, labels: Labels, which: str, cause: Any, alpha: float, method: str
) -> pd.DataFrame:
    if cause is not None and which != "hazard":
        raise ValueError("All causes share one membership model: leave cause out.")
    contrasts = PARTS[which].contrasts(record.fit.layout, record.design)
    shown = np.array([has_ratio(which, x, labels) for _, x in contrasts.labels], bool)
    if not shown.any():
        text = "This part of the model has no covariates to plot"
        if labels.splines:
            text += ", and a spline's coefficients are no ratios"
        raise ValueError(as_text([f"{text}.", *_footnotes(record, labels, which)]))
    if (k := read_cause(record.design, cause, needed=False)) is not None:
        cause = (record.design.cause_labels or [])[k]
        shown &= [own == cause for own in contrasts.causes or []]
    table = effect_table(record.fit, contrasts, "ratio", alpha)[shown]
    if method != "wald":
        found = profile_intervals(record, contrasts.weights[shown], alpha, method, None)
        table = with_profile(table, found.limits, found.z)
    return table


def _short(value: float, digits: int) -> str:
    if np.isnan(value):
        return "?"
    if 100 <= value < 1e5:
        return f"{value:.0f}"
    plain = value == 0 or 0.01 <= value < 100
    return f"{value:.{digits}f}" if plain else f"{value:.2g}"


def _printed(point: _Point) -> str:
    if not point.bounded:
        return "unbounded"
    digits = ratio_digits(point.lower, point.upper, 2)
    ratio, lower, upper = (_short(x, digits) for x in point.values)
    return f"{ratio} ({lower} to {upper})"


class Forest:
    """The rows of the plot, from the top down."""

    def __init__(
        self,
        record: Record,
        labels: Labels,
        which: str,
        ratios: pd.DataFrame,
        alpha: float,
        with_advice: bool = True,
    ):
        table = ratios.reset_index()
        self.labels, self.alpha, self.which = labels, alpha, which
        self.keyed = record.n_classes > 1
        self.height = 0.0
        notes = _footnotes(record, labels, which)
        if not with_advice:
            notes = [as_message(note).finding for note in notes]
        self.footnotes = [line for note in notes for line in wrap(literal(note), 50)]
        self.points: list[_Point] = []
        self.names: dict[float, str] = {}
        self.headings: list[float] = []
        self.references: list[float] = []
        self.stripes: list[tuple[float, float]] = []
        several = which == "hazard" and record.fit.layout.n_uncured > 1
        common = list(filter(labels.is_common, table["term"])) if several else []
        if "cause" not in table:
            self._add(table, common)
            return
        for value, own in table.groupby("cause", sort=False):
            self.headings.append(self._row(labels.cause(value), 1))
            self._add(own, common)

    def _row(self, name: str, lines: int) -> float:
        """Make room for some lines under one name, and return the first one's place."""
        top = self.height
        self.height += lines + _GAP
        if len(self.names) % 2 == 0:
            self.stripes.append((top, self.height))
        self.names[(top + self.height) / 2] = name
        return top + (1 + _GAP) / 2

    def _add(self, table: pd.DataFrame, common: list[str]) -> None:
        last = None
        for name, own in table.groupby("term", sort=False):
            text, _, reference, _ = self.labels.term(str(name))
            if reference not in (None, last):
                self.references.append(self._row(str(reference), 1))
            last = reference
            rows = own[:1] if name in common else own
            if is_conditional(self.which, str(name), self.labels):
                text += f" {MARK}"
            top = self._row(text, len(rows))
            for i, (_, row) in enumerate(rows.iterrows()):
                k = None if name in common else row["class"] - 1
                ratio, lower, upper, se = row[["ratio", "lower", "upper", "se"]]
                self.points.append(_Point(top + i, k, ratio, lower, upper, se < np.inf))

    @property
    def size(self) -> Size:
        longest = max(map(len, self.names.values()))
        legend = legend_height(
            list(map(self.labels.of_class, range(self.labels.n_classes)))
        )
        lines = max(self.height, 5) + len(self.footnotes)
        return 6 + 0.075 * longest, min(1.1 + legend + LINE * lines, 100)

    def _limits(self) -> tuple[float, float]:
        values = np.array([1, *(x for p in self.points if p.bounded for x in p.values)])
        values = np.clip(values[~np.isnan(values)], 1 / _REACH, _REACH)
        if not np.ptp(values):
            return 0.5, 2
        margin = (values.max() / values.min()) ** 0.05
        return values.min() / margin, values.max() * margin

    def _draw_class(self, ax: Axes, k: int | None, low: float, high: float) -> None:
        own = [point for point in self.points if point.k == k]
        color = "black" if k is None else class_color(k)
        for point in own:
            _beside(ax, point.y, _printed(point), color=color)
        drawn = np.reshape([(p.y, *p.values) for p in own if p.bounded], (-1, 4))
        y, ratio, lower, upper = drawn.T
        ax.hlines(y, lower.clip(low, high), upper.clip(low, high), color=color)
        name = "All classes" if k is None else self.labels.of_class(k)
        style: dict[str, Any] = {
            "label": literal(name),
            "gid": KEYED if self.keyed else None,
        }
        ax.plot(ratio, y, _MARKERS[(k or 0) % 7], color=color, ms=5, **style)
        for end, cut, arrow in [(low, lower < low, "<"), (high, upper > high, ">")]:
            if cut.any():
                x = np.full(cut.sum(), end)
                ax.scatter(x, y[cut], 25, color, marker=arrow, clip_on=False)

    def draw(self, ax: Axes | None) -> Figure:
        figure, ax = canvas(ax, self.size)
        low, high = self._limits()
        ax.set(xscale="log", xlim=(low, high), ylim=(self.height, 0))
        for k in sorted({p.k for p in self.points}, key=lambda k: (k is None, k)):
            self._draw_class(ax, k, low, high)
        for y in self.references:
            ax.plot(1, y, "o", color="0.4", mfc="white", ms=5)
            _beside(ax, y, "reference", color="0.4")
        for stripe in self.stripes:
            ax.axhspan(*stripe, color="0.5", alpha=0.08, lw=0, zorder=0)
        ax.axvline(1, color="0.5", lw=0.8, zorder=0)
        ratio_ticks(ax.xaxis, low, high)
        ax.set_yticks(list(self.names), [literal(x) for x in self.names.values()])
        for y, label in zip(self.names, ax.get_yticklabels()):
            if np.isclose(y, self.headings).any():
                label.set_fontweight("bold")
        ax.tick_params(axis="y", length=0)
        name = "Hazard ratio"
        if self.which != "hazard":
            name = f"Odds ratio against {literal(self.labels.in_sentence(0))}"
        name += f" ({confidence_level(self.alpha)} interval)"
        ax.set_xlabel("\n".join([name, *self.footnotes]))
        legend_above(ax)
        make_room(ax)
        return figure


def _beside(ax: Axes, y: float, text: str, color: str) -> None:
    ax.annotate(
        text,
        (1, y),
        (8, 0),
        ax.get_yaxis_transform(),
        "offset points",
        va="center",
        fontsize="small",
        color=color,
        annotation_clip=False,
    )
