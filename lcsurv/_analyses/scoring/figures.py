"""Figures of how well a fit predicts."""

from __future__ import annotations

from textwrap import shorten
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..._display.canvas import canvas, literal
from ..._display.labels import Labels
from ..._display.tables import confidence_level
from .summary import comparator_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Neither model is a class, so neither takes a class's colour.
_MODEL, _OTHER = "black", "0.6"
_STYLES = {"data": "-", "model": "--"}


def _below(ax: Axes) -> Axes:
    """Split off a lower panel that shares the time axis."""
    place = ax.get_subplotspec()
    ax.tick_params(labelbottom=False)
    if place is None:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom + 0.45 * height, width, 0.55 * height))
        return ax.figure.add_axes((left, bottom, width, 0.4 * height), sharex=ax)
    grid = place.subgridspec(2, 1, height_ratios=[4, 3])
    ax.set_subplotspec(grid[0])
    return ax.figure.add_subplot(grid[1], sharex=ax)


def _difference(apart: pd.DataFrame, name: str, alpha: float, ax: Axes) -> None:
    curves = {k: apart.xs(f"brier_{k}", level=0).sort_index() for k in _STYLES}
    banded = "data" if curves["data"]["se"].notna().any() else "model"
    band = curves[banded].dropna()
    few = curves[banded]["se"].count() < 4
    marker = "o" if few else ""
    for kind, style in _STYLES.items():
        ax.plot(curves[kind]["difference"], style, marker=marker, color=_MODEL)
    limits = band.index, band["lower"], band["upper"]
    if few:
        ax.vlines(*limits, color=_MODEL)
    else:
        ax.fill_between(*limits, color=_MODEL, alpha=0.15, lw=0)
    ax.axhline(0, color=_OTHER, lw=1, zorder=0)
    ax.set(ylabel=f"Model \N{MINUS SIGN} {name}")
    title = (
        f"{confidence_level(alpha)} pointwise limits of the {banded}-based difference"
    )
    ax.set_title(title, loc="left", fontsize="small")


def brier(
    mean: pd.DataFrame,
    apart: pd.DataFrame | None,
    alpha: float,
    ax: Axes | None,
    lacks: list[str],
    time: str,
) -> Figure:
    figure, ax = canvas(ax)
    other, name = comparator_of(mean)
    for prefix, model, color in [("", "Model", _MODEL), (other, name, _OTHER)]:
        for kind, style in _STYLES.items():
            values = mean[f"{prefix}brier_{kind}"]
            ax.plot(
                values,
                ls=style,
                marker="o" if values.count() < 4 else "",
                color=color,
                label=f"{model}, {kind}-based",
            )
    ax.set(ylabel="Cross-validated Brier score\n(lower is better)")
    ax.legend(frameon=False, fontsize="small")
    if lacks:
        terms = literal(shorten(", ".join(lacks), 55, placeholder=" and more"))
        title = f"Cox lacks the membership terms\n{terms}"
        ax.set_title(title, loc="left", fontsize="small")
    if apart is not None:
        _difference(apart, name, alpha, ax := _below(ax))
    ax.set(xlabel=literal(time))
    return figure


def calibration(
    table: pd.DataFrame,
    time: float,
    given: float | None,
    cause: Any,
    labels: Labels,
    alpha: float,
    ax: Axes | None,
) -> Figure:
    figure, ax = canvas(ax)
    label = f"Groups by predicted risk, {confidence_level(alpha)} intervals"
    ax.plot(table["predicted"], table["observed"], "o", color=_MODEL, label=label)
    ax.vlines(table["predicted"], table["lower"], table["upper"], color=_MODEL, lw=1)
    top = min(1.08 * table[["predicted", "upper"]].max(axis=None), 1) or 1
    ax.plot([0, top], [0, top], "--", color=_OTHER, zorder=0, label="Perfect agreement")
    what = "risk" if cause is None else f"risk of {literal(labels.cause(cause))}"
    what += f" by {time:g}" if given is None else f" from {given:g} to {time:g}"
    what += f" ({literal(labels.outcome('time'))})"
    limits = (-0.02 * top, 1.02 * top)
    ax.set(xlabel=f"Predicted {what}", ylabel=f"Observed {what}")
    ax.set(xlim=limits, ylim=limits, aspect="equal")
    ax.legend(frameon=False, fontsize="small")
    return figure
