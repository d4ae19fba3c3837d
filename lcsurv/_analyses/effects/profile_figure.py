"""The figures of who the classes are, and what the traits measure."""

from __future__ import annotations

from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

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
)
from ..._display.labels import Labels
from ..._display.tables import confidence_level
from ..._fit.record import Record
from .indicator_table import Feature, features, has_profiles
from .profile_tables import feature_name
from .traits import loading_name, loadings_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LOADING = 10
_MOST_ROWS = 60
_MARKERS = "osD^vPX"
_NAME_WIDTH = 32


class ProfilePlot:
    """The profile plot. Probabilities share an axis; each mean has its own scale."""

    def __init__(self, record: Record, labels: Labels, alpha: float):
        self.record, self.labels = record, labels
        found = features(record, alpha)
        self.notes = [f"With {confidence_level(alpha)} intervals."]
        if len(found) > _MOST_ROWS:
            self.notes.append(
                f"The {_MOST_ROWS} of {len(found)} rows that differ most."
            )
            found = sorted(found, key=lambda x: -x.separation)[:_MOST_ROWS]
        if any(x.estimates.boundary.any() for x in found):
            self.notes.append("Hollow: on the boundary, with no interval.")
        self.rows = sorted(found, key=lambda x: x.condition is not None)
        self.classes = [
            literal(f"{labels.of_class(k)} ({share:.0%})")
            for k, share in enumerate(record.shares)
        ]
        # In inches. A mean's row has its scale beneath it.
        self.band = max(0.3, 0.08 * len(self.classes))
        heights = [self.band + 0.16 * (x.condition is None) for x in self.rows]
        self.edges = np.cumsum([0, *heights])
        above = legend_height(self.classes) + LINE * len(self.notes)
        self.size = 6.4, max(self.edges[-1], 1.2) + above + 0.7

    def _own_scale(self, ax: Axes, feature: Feature, y: float) -> tuple[float, float]:
        """Draw a mean's scale, and return its ends: at least 1.5 SD either side."""
        from matplotlib.ticker import MaxNLocator

        indicator = self.record.fit.layout.study.indicators[feature.indicator]
        farthest = np.abs(feature.estimates.estimate - indicator.center).max()
        reach = max(1.5 * indicator.scale, 1.25 * farthest)
        low = indicator.center - reach
        high = indicator.center + reach
        for tick in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high):
            if 0.02 < (x := (tick - low) / (high - low)) < 0.98:
                ax.vlines(x, y - self.band, y, color="0.85", lw=0.6, zorder=1)
                text = f"{tick:.6g}"
                ax.text(x, y, text, ha="center", va="top", size="x-small", c="0.35")
        return low, high

    def draw(self, ax: Axes | None = None) -> Figure:
        figure, ax = canvas(ax, self.size)
        styles: list[dict[str, Any]] = [
            {"color": class_color(k), "marker": _MARKERS[k % len(_MARKERS)], "ms": 5}
            for k in range(len(self.classes))
        ]
        offsets = self.band * np.linspace(0, 1, len(styles) + 2)[1:-1]
        for feature, top, bottom in zip(self.rows, self.edges, self.edges[1:]):
            low, high = 0.0, 1.0
            if feature.condition is None:
                low, high = self._own_scale(ax, feature, top + self.band)
            else:
                ax.vlines(np.linspace(0, 1, 5), top, bottom, "0.85", lw=0.6, zorder=1)
            ax.axhline(bottom, color="0.75", lw=0.6)
            own = feature.estimates
            places = (np.c_[own.estimate, own.lower, own.upper] - low) / (high - low)
            for k, (x, *limits) in enumerate(places.clip(0, 1)):
                y = top + offsets[k]
                color = styles[k]["color"]
                ax.plot(limits, [y, y], color=color, lw=1.2)
                ax.plot(x, y, mfc="white" if own.boundary[k] else color, **styles[k])
        for text, style in zip(self.classes, styles):
            ax.plot([], [], label=text, gid=KEYED, **style)
        terms = self.record.design.indicators
        names = [
            feature_name(self.labels, terms[x.indicator].name, x.condition)
            for x in self.rows
        ]
        names = [literal(fill(x, max(_NAME_WIDTH, len(x) // 2 + 8))) for x in names]
        ax.set_yticks(self.edges[:-1] + self.band / 2, names, size="small")
        ax.tick_params(axis="y", length=0)
        ax.set(xlim=(-0.03, 1.03), ylim=(self.edges[-1], 0), xticks=[])
        ax.set_xlabel("Mean in the class")
        if self.rows[-1].condition is not None:
            ticks = np.linspace(0, 1, 5)
            ax.set_xticks(ticks, [f"{x:.0%}" for x in ticks])
            both = (
                " (means have their own scales)"
                if self.rows[0].condition is None
                else ""
            )
            ax.set_xlabel(f"Share of the class{both}")
        legend_above(ax, self.notes)
        make_room(ax)
        return figure


class LoadingPlot:
    """The loadings, on scales that can share an axis: log odds, or SDs."""

    def __init__(self, record: Record, labels: Labels, alpha: float):
        fit, self.labels = record.fit, labels
        found = loadings_of(record)
        places = np.array([x["positions"] for x in found])
        se = fit.standard_errors(np.eye(fit.layout.size)[places.ravel()])
        shown = np.sort(np.argsort(-np.abs(fit.theta[places]).max(axis=1))[:_MOST_ROWS])
        self.values = fit.theta[places][shown]
        self.half = ndtri(1 - alpha / 2) * se.reshape(places.shape)[shown]
        self.names = [loading_name(labels, found[j]) for j in shown]
        self.notes = [f"With {confidence_level(alpha)} intervals."]
        if len(shown) < len(found):
            self.notes.append(f"The {_MOST_ROWS} largest of {len(found)} rows.")
        # A loading that has run away would squeeze the others onto zero.
        self.reach = 2 * min(np.abs(self.values).max(), _MOST_LOADING)
        if (np.abs(self.values) + self.half > self.reach).any():
            self.notes.append("An arrow marks what goes beyond the axis.")
        self.size = 6.4, max(0.3 * len(shown), 1.2) + LINE * (1 + len(self.notes)) + 0.9

    def draw(self, ax: Axes | None = None) -> Figure:
        figure, ax = canvas(ax, self.size)
        rows = np.arange(len(self.names))
        offsets = np.linspace(-0.5, 0.5, self.labels.n_traits + 2)[1:-1]
        reach = self.reach
        for t, (values, half) in enumerate(zip(self.values.T, self.half.T)):
            y, color = rows + offsets[t], class_color(self.labels.n_classes + 1 + t)
            ends = np.clip([values - half, values + half], -reach, reach)
            ax.hlines(y, *ends, color=color, lw=1.2)
            for end, arrow in zip(ends, "<>"):
                if (cut := np.abs(end) == reach).any():
                    ax.plot(end[cut], y[cut], arrow, color=color, ms=4)
            name = literal(self.labels.trait(t))
            ax.plot(
                values.clip(-reach, reach),
                y,
                _MARKERS[t],
                color=color,
                ms=5,
                label=name,
                gid=KEYED,
            )
        ax.axvline(0, color="0.5", lw=0.8, zorder=0)
        ax.hlines(rows + 0.5, 0, 1, "0.85", lw=0.6, transform=ax.get_yaxis_transform())
        names = [
            literal(fill(x, max(_NAME_WIDTH, len(x) // 2 + 8))) for x in self.names
        ]
        ax.set_yticks(rows, names, size="small")
        ax.tick_params(axis="y", length=0)
        ax.set_ylim(len(rows) - 0.5, -0.5)
        ax.set_xlabel(
            "Loading: log odds, or SDs of a normal\nindicator, per SD of the trait"
        )
        legend_above(ax, self.notes)
        make_room(ax)
        return figure


def plot_profiles(
    record: Record, labels: Labels, alpha: float, ax: Axes | None
) -> Figure:
    """The classes' profiles, the loadings, or both side by side."""
    plots: list[ProfilePlot | LoadingPlot] = []
    if has_profiles(record):
        plots.append(ProfilePlot(record, labels, alpha))
    if record.fit.layout.study.traits:
        plots.append(LoadingPlot(record, labels, alpha))
    if ax is not None and plots[1:]:
        raise ValueError("Classes and traits take a panel each: leave ax out.")
    figure, axes = panels(ax, len(plots), max(plot.size for plot in plots))
    for plot, own in zip(plots, axes):
        plot.draw(own)
    return figure
