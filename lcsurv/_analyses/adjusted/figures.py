"""The effect of one column: its hazard ratios, and its standardised curves."""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._display.canvas import (
    KEYED,
    LINE,
    canvas,
    class_color,
    legend_above,
    legend_height,
    literal,
    make_room,
    panels,
    ratio_ticks,
)
from ..._display.labels import Labels
from .term_ratios import TermRatios

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STYLES = ("-", "--", "-.", ":")
_MARKERS = "osD^v<>"


def _size(texts: list[str], notes: list[str]) -> tuple[float, float]:
    return 6.4, 4.2 + legend_height(texts) + LINE * len(notes)


def _points(ax: Axes, x: Array, rows: Array, marker: str, **style: Any) -> None:
    """Draw estimates with their intervals. `rows` has estimates and both limits."""
    ax.plot(x, rows[0], marker=marker, ls="", gid=KEYED, **style)
    ax.vlines(x, rows[1], rows[2], color=style["color"])


def _categories(ax: Axes, names: list[str]) -> None:
    ax.set_xticks(range(len(names)), map(literal, names))
    ax.set_xlim(-0.5, len(names) - 0.5)


def _lines(found: TermRatios, labels: Labels) -> list[tuple[str, str, int]]:
    """Each line's name and colour, and which of its class's lines it is."""
    classes = range(labels.cure, labels.n_classes)
    variants = [[f"{labels.outcome('time')} {period}" for period in found.periods]]
    for name, values in found.held.items():
        if len(values) > 1:
            variants.append([labels.setting(name, value) for value in values])
    lines = []
    for k, (j, words) in product(classes, enumerate(product(*filter(None, variants)))):
        if len(classes) > 1:
            words = (labels.of_class(k), *words)
        color = class_color(k if len(classes) > 1 else j)
        lines.append((", ".join(words) or "Hazard ratio", color, j))
    return lines


def plot_term(
    found: TermRatios,
    labels: Labels,
    cause: int | None,
    notes: list[str],
    ax: Axes | None,
) -> Figure:
    """Plot a line for each class, period and held value, and a panel per cause."""
    fixed = (labels.setting(name, x[0]) for name, x in found.held.items() if not x[1:])
    notes = [*notes, *(f"At {text}." for text in fixed)]
    n_causes = len(labels.causes or [None])
    causes = range(n_causes) if cause is None else [cause]
    names = [name for name, _, _ in _lines(found, labels)]
    figure, axes = panels(ax, len(causes), _size(names, notes))
    for ax, c in zip(axes, causes):
        own = found.of_cause(c, n_causes)
        lines = _lines(own, labels)
        ratios = own.table[["hazard_ratio", "lower", "upper"]].to_numpy()
        ratios = ratios.clip(1e-100, 1e100).reshape(len(lines), -1, 3).swapaxes(1, 2)
        for i, ((name, color, j), rows) in enumerate(zip(lines, ratios)):
            label = literal(name)
            if found.discrete:
                x = np.arange(len(found.at)) + 0.5 * ((i + 0.5) / len(lines) - 0.5)
                _points(
                    ax, x, rows, _MARKERS[j % len(_MARKERS)], color=color, label=label
                )
                continue
            order = np.argsort(found.at)
            x = np.array(found.at)[order]
            (ratio, lower, upper) = rows[:, order]
            style = _STYLES[j % len(_STYLES)]
            ax.plot(x, ratio, color=color, ls=style, label=label, gid=KEYED)
            ax.fill_between(x, lower, upper, color=color, alpha=0.15, lw=0)
        if found.discrete:
            _categories(ax, [labels.value(x) for x in found.at])
        ax.axhline(1, color="0.5", lw=0.8, zorder=0)
        # A band that flares where subjects are few must not flatten the curves.
        middle = ratios[:, 0].clip(1e-4, 1e4)
        low = min(max(np.nanmin(ratios), middle.min() / 5), 1) / 1.2
        high = max(min(np.nanmax(ratios), middle.max() * 5), 1) * 1.2
        ax.set(ylim=(low, high), xlabel=literal(labels.given(found.column)))
        ax.set_yscale("log")
        ratio_ticks(ax.yaxis, low, high)
        of = f" for {labels.cause(labels.causes[c])}" if labels.causes else ""
        ax.set_ylabel(
            literal(f"Hazard ratio{of} (reference: {labels.value(found.reference)})")
        )
        legend_above(ax, notes)
        make_room(ax)
    return figure


def plot_standardized(
    curves: pd.DataFrame,
    quantity: str,
    steps: bool,
    labels: Labels,
    notes: list[str],
    ax: Axes | None,
) -> Figure:
    """Plot a curve for each value, or a point if there are no times."""
    column = str(curves.index.names[0])
    values = curves.index.get_level_values(0).unique()
    names = [labels.setting(column, value) for value in values]
    parts = (
        curves[["estimate", "lower", "upper"]].to_numpy().reshape(len(values), -1, 3)
    )
    figure, ax = canvas(ax, _size(names, notes))
    times = curves.index.get_level_values(-1)[: parts.shape[1]]
    for j, (name, rows) in enumerate(zip(names, parts.swapaxes(1, 2))):
        color = class_color(j)
        label = literal(name)
        if curves.index.nlevels == 1:
            _points(ax, np.array([j]), rows, "o", color=color, label=label)
            continue
        style = "steps-post" if steps else "default"
        ax.plot(times, rows[0], color=color, drawstyle=style, label=label, gid=KEYED)
        ax.fill_between(
            times,
            rows[1],
            rows[2],
            step="post" if steps else None,
            color=color,
            alpha=0.15,
            lw=0,
        )
    if curves.index.nlevels == 1:
        _categories(ax, [labels.value(x) for x in values])
        ax.set_xlabel(literal(labels.given(column)))
    else:
        ax.set_xlabel(literal(labels.outcome("time")))
        ax.margins(x=0)
    ax.set_ylabel(literal(f"Standardised {quantity}"))
    ax.set_ylim(bottom=0)
    legend_above(ax, notes)
    make_room(ax)
    return figure
