"""Figures over time: survival, cumulative incidence and the classes' shapes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._analysis.estimates.predictions import read_cause
from ..._analysis.estimates.shapes import shape_ratios
from ..._core.arrays import Array
from ..._core.data.censoring import entry_times
from ..._core.data.incidence import aalen_johansen
from ..._core.data.risk_sets import product_limit
from ..._core.prediction.averages import cohort_curves, mean_survival
from ..._core.prediction.queries import posteriors
from ..._record import Record
from ..labels import Labels
from .canvas import (
    KEYED,
    LINE,
    Size,
    canvas,
    class_color,
    legend_above,
    legend_height,
    literal,
    make_room,
    panels,
    ratio_ticks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_TIMES = 300
_MAX_SUBJECTS = 10_000
_MAX_CLASSES_AT_RISK = 6
# A longer label would push the numbers at risk, and the curves, aside.
_LONG_LABEL = 16
_OBSERVED: dict[str, Any] = {
    "color": "0.55",
    "ls": (0, (1, 1)),
    "lw": 2.2,
    "gid": KEYED,
}


def _thin(values: Array, most: int) -> Array:
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).astype(int)]


def _fitted_curves(
    record: Record, classes: list[int | None], alpha: float
) -> tuple[Array, Array]:
    """Times to the end of follow-up, and each class's survival and limits."""
    fit, sample = record.fit, record.cohort.sample
    end = record.facts.end
    if sample.outcome.entry is not None:
        times, curves = cohort_curves(fit, sample, classes, alpha)
        return np.r_[times, end], np.concatenate([curves, curves[..., -1:]], axis=-1)
    times = np.r_[0, _thin(fit.timeline.event_times, _MAX_TIMES), end]
    if sample.study.cure and times[-2] < end:  # Only the cured outlive the last event.
        times = np.insert(times, -1, min(times[-2] * (1 + 1e-6), end))
    shown = sample.take(_thin(np.argsort(sample.outcome.time), _MAX_SUBJECTS))
    return times, np.array(
        [
            mean_survival(fit, shown.covariates, shown.weight, times, k, alpha)
            for k in classes
        ]
    )


def _classes(record: Record) -> list[int | None]:
    return [None, *range(record.n_classes if record.n_classes > 1 else 0)]


def _numbered(labels: Labels) -> bool:
    """Whether the numbers at risk go by the classes' numbers, which the legend keys."""
    return any(len(labels.of_class(k)) > _LONG_LABEL for k in range(labels.n_classes))


def _entry(record: Record, labels: Labels, k: int | None) -> str:
    if k is None:
        return "Overall"
    name = labels.of_class(k)
    if _numbered(labels) and not name.startswith(f"Class {k + 1}"):
        name = f"Class {k + 1}: {name}"
    return f"{name}, {record.shares[k]:.0%}"


def size(record: Record, labels: Labels) -> Size:
    """The curves keep their height, whatever stands above and below them."""
    classes = _classes(record)
    legend = legend_height(
        [*(_entry(record, labels, k) for k in classes), "Aalen-Johansen"]
    )
    rows = len(classes) if record.n_classes <= _MAX_CLASSES_AT_RISK else 1
    return 6.4, 4.2 + legend + LINE * rows


def _draw(
    ax: Axes, record: Record, labels: Labels, times: Array, curves: Array
) -> None:
    for k, (mean, lower, upper) in zip(_classes(record), curves):
        label, color = (
            _entry(record, labels, k),
            "black" if k is None else class_color(k),
        )
        # A band of nearly 0 to 1 says nothing, and would hide the rest.
        if np.mean(upper - lower > 0.9) > 0.25:
            label += " (band too wide to draw)"
        else:
            ax.fill_between(
                times, lower, upper, step="post", color=color, alpha=0.15, lw=0
            )
        ax.step(times, mean, where="post", color=color, label=literal(label), gid=KEYED)


def _at_risk(record: Record, ticks: Array) -> list[Array]:
    """All at risk at the ticks, and then those expected in each class."""
    sample = record.cohort.sample
    outcome, entry = sample.outcome, entry_times(sample.outcome)
    weight = sample.copies[None]
    if 1 < record.n_classes <= _MAX_CLASSES_AT_RISK:
        posterior = posteriors(record.fit, sample.covariates, outcome)
        weight = np.r_[weight, weight * posterior.T]
    # Where the axis starts, count those who enter just then.
    entered = (entry[:, None] < ticks) | (entry == entry.min())[:, None]
    return list(weight @ (entered & (outcome.time[:, None] >= ticks)))


def _time_axis(ax: Axes, record: Record, labels: Labels) -> None:
    """From the first entry, with the numbers at risk below it."""
    from matplotlib.ticker import MaxNLocator

    entry, end = record.cohort.sample.outcome.entry, record.facts.end or 1
    start = 0 if entry is None else entry.min()
    ticks = np.asarray(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(start, end))
    ticks = ticks[(ticks >= start) & (ticks <= end)]
    ax.set(xticks=ticks, xlim=(start, end), xlabel=literal(labels.outcome("time")))
    size = float(ax.xaxis.label.get_fontsize())
    style: dict[str, Any] = {"textcoords": "offset points", "va": "top"}
    style |= {"annotation_clip": False, "fontsize": 0.85 * size}
    first = "At risk (sampled)" if record.facts.weights == "sampling" else "At risk"
    for row, counts in enumerate(_at_risk(record, ticks)):
        name = f"Class {row}" if _numbered(labels) else labels.of_class(row - 1)
        name = name if row else first
        style["color"], drop = class_color(row - 1) if row else "black", 3.8 + 1.2 * row
        offset = (-2.4 * size, -drop * size)
        ax.annotate(literal(name), (0, 0), offset, "axes fraction", ha="right", **style)
        for tick, count in zip(ticks, counts):
            where = (tick, 0), (0, offset[1]), ax.get_xaxis_transform()
            ax.annotate(f"{count:.0f}", *where, ha="center", **style)


def plot_survival(
    record: Record, labels: Labels, ax: Axes | None, alpha: float
) -> Figure:
    sample = record.cohort.sample
    times, fitted = _fitted_curves(record, _classes(record), alpha)
    figure, ax = canvas(ax, size(record, labels))
    _draw(ax, record, labels, times, fitted)
    observed = np.exp(-product_limit(sample.outcome, sample.weight).at(times))
    ax.step(times, observed, where="post", label="Kaplan-Meier", **_OBSERVED)
    name = "Event-free" if sample.study.n_causes > 1 else "Survival"
    ax.set(ylabel=f"{name} probability", ylim=(0, 1.02))
    _time_axis(ax, record, labels)
    legend_above(ax)
    make_room(ax)
    return figure


def _causes(record: Record, labels: Labels, cause: Any) -> dict[int, str | None]:
    """The causes to draw by position, with their names."""
    values, chosen = record.design.cause_labels, read_cause(record.design, cause, False)
    if values is None:
        return {0: None}
    return {c: labels.cause(x) for c, x in enumerate(values) if chosen in (None, c)}


def plot_incidence(
    record: Record, labels: Labels, cause: Any, ax: Axes | None, alpha: float
) -> Figure:
    sample, causes = record.cohort.sample, _causes(record, labels, cause)
    figure, axes = panels(ax, len(causes), size(record, labels))
    for ax, (c, name) in zip(axes, causes.items()):
        times, curves = cohort_curves(record.fit, sample, _classes(record), alpha, c)
        times, curves = (
            np.r_[times, record.facts.end],
            np.dstack([curves, curves[..., -1]]),
        )
        _draw(ax, record, labels, times, curves)
        observed = aalen_johansen(sample.outcome, sample.weight, c, times)
        ax.step(times, observed, where="post", label="Aalen-Johansen", **_OBSERVED)
        ax.set_ylabel("Cumulative incidence" + (f" of {literal(name)}" if name else ""))
        highest = max(np.nanmax(curves[:, 0]), observed.max())
        ax.set_ylim(0, min(ax.get_ylim()[1], 2 * highest or 1, 1.02))
        _time_axis(ax, record, labels)
        legend_above(ax)
        make_room(ax)
    return figure


def plot_shapes(
    record: Record, labels: Labels, cause: Any, ax: Axes | None, alpha: float
) -> Figure:
    table, causes = shape_ratios(record, None, alpha), _causes(record, labels, cause)
    figure, axes = panels(ax, len(causes), size(record, labels))
    reference, values = record.fit.layout.reference, record.design.cause_labels
    for ax, (c, name) in zip(axes, causes.items()):
        own = table if values is None else table.xs(values[c], level="cause")
        own = own.clip(1e-100, 1e100)
        for k in own.index.unique("class"):
            times, color = own.loc[k].index.to_numpy(), class_color(k - 1)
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
