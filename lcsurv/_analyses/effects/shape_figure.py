"""The figure of the classes' hazard ratios over time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..._display.canvas import (
    KEYED,
    class_color,
    legend_above,
    literal,
    make_room,
    panels,
    ratio_ticks,
)
from ..._display.labels import Labels
from ..._fit.record import Record
from ..prediction.curves import causes_to_draw, size
from .shapes import shape_ratios

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_shapes(
    record: Record, labels: Labels, cause: Any, ax: Axes | None, alpha: float
) -> Figure:
    table = shape_ratios(record, None, alpha)
    causes = causes_to_draw(record, labels, cause)
    figure, axes = panels(ax, len(causes), size(record, labels))
    reference, values = record.fit.layout.reference, record.design.cause_labels
    for ax, (c, name) in zip(axes, causes.items()):
        own = table if values is None else table.xs(values[c], level="cause")
        own = own.clip(1e-100, 1e100)
        for k in own.index.unique("class"):
            times = own.loc[k].index.to_numpy()
            color = class_color(k - 1)
            ratio, lower, upper = own.loc[k].to_numpy().T
            label = literal(labels.of_class(k - 1))
            ax.plot(times, ratio, color=color, label=label, gid=KEYED)
            ax.fill_between(times, lower, upper, color=color, alpha=0.15, lw=0)
        label = literal(f"{labels.of_class(reference)} (reference)")
        ax.axhline(1, color=class_color(reference), ls="--", label=label, gid=KEYED)
        # A band that flares where events are few must not flatten the curves.
        ratios = own["hazard_ratio"].clip(1e-4, 1e4)
        low = min(max(own["lower"].min(), ratios.min() / 5), 1) / 1.2
        high = max(min(own["upper"].max(), ratios.max() * 5), 1) * 1.2
        ax.set(ylim=(low, high), xlim=(times[0], times[-1]))
        ax.set(yscale="log", xlabel=literal(labels.outcome("time")))
        ratio_ticks(ax.yaxis, low, high)
        of = f" for {literal(name)}" if name else ""
        ax.set_ylabel(f"Hazard ratio{of}, at the mean covariates")
        legend_above(ax)
        make_room(ax)
    return figure
