"""Figures over time: survival, cumulative incidence and the classes' shapes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._core.arrays import Array
from ..._core.data.risk_sets import aalen_johansen, product_limit
from ..._core.prediction.averages import cohort_curves, mean_survival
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
    panels,
)
from ..._display.labels import Labels
from ..._fit.record import Record
from .at_risk import AtRisk, shown_classes
from .requests import follow_up_ends, read_cause

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_TIMES = 300
_MAX_SUBJECTS = 10_000
# A smaller gap between curves cannot be seen.
_VISIBLE = 0.005
# A smaller gap between a curve and its numbers at risk is a matter of fit.
_CONTRADICTS, _TIMES_COMPARED = 0.02, 30
# A longer label would push the numbers at risk, and the curves, aside.
_LONG_LABEL = 16
_OBSERVED: dict[str, Any] = {
    "color": "0.55",
    "ls": (0, (1, 1)),
    "lw": 2.2,
    "gid": KEYED,
}


def _evenly(values: Array, most: int) -> Array:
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
    times = np.r_[0, _evenly(fit.timeline.event_times, _MAX_TIMES), end]
    if sample.study.cure and times[-2] < end:  # Only the cured outlive the last event.
        times = np.insert(times, -1, min(times[-2] * (1 + 1e-6), end))
    shown = sample.take(_evenly(np.argsort(sample.outcome.time), _MAX_SUBJECTS))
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
    """The figure's size, in which the curves always keep their height."""
    classes = _classes(record)
    legend = legend_height(
        [*(_entry(record, labels, k) for k in classes), "Aalen-Johansen"]
    )
    rows = 1 + len(shown_classes(record))
    return 6.4, 4.2 + legend + LINE * rows


def _draw(
    ax: Axes, record: Record, labels: Labels, times: Array, curves: Array
) -> None:
    for k, (mean, lower, upper) in zip(_classes(record), curves):
        label = _entry(record, labels, k)
        color = "black" if k is None else class_color(k)
        # A band of nearly 0 to 1 says nothing, and would hide the rest.
        if np.mean(upper - lower > 0.9) > 0.25:
            label += " (band too wide to draw)"
        else:
            ax.fill_between(
                times, lower, upper, step="post", color=color, alpha=0.15, lw=0
            )
        ax.step(times, mean, where="post", color=color, label=literal(label), gid=KEYED)


def _at_risk(record: Record, labels: Labels) -> AtRisk:
    names = ["At risk (sampled)" if record.facts.weights == "sampling" else "At risk"]
    for k in shown_classes(record):
        names.append(f"Class {k + 1}" if _numbered(labels) else labels.of_class(k))
    return AtRisk(record, names)


def _time_axis(ax: Axes, labels: Labels, at_risk: AtRisk) -> None:
    """Lay out the time axis from the first entry, with numbers at risk below."""
    ax.set_xlabel(literal(labels.outcome("time")))
    at_risk.attach(ax)


def _outlive_their_curves(at_risk: AtRisk, times: Array, curves: Array) -> bool:
    """Whether more of a class's members are at risk than survive on its curve.

    That curve is of the whole cohort, whose covariates can be worse than the members'.
    """
    picks = _evenly(np.arange(len(times) - 1), _TIMES_COMPARED)
    counts = at_risk.counts(times[picks + 1])[1:]
    shares = counts / at_risk.weight[1:].sum(axis=1, keepdims=True)
    return bool((shares > curves[1 : len(shares) + 1, 0, picks] + _CONTRADICTS).any())


def events_recur(record: Record) -> bool | None:
    """Whether a subject has a row after an event. None if no clusters are subjects."""
    if not record.start_stop:
        return False
    outcome = record.cohort.sample.outcome
    if record.groups is None or outcome.entry is None:
        return None
    order = np.lexsort((outcome.entry, record.groups))
    row, following = order[:-1], order[1:]
    same = record.groups[row] == record.groups[following]
    if (same & (outcome.entry[following] < outcome.time[row])).any():
        return None  # Rows overlap, so a cluster holds several subjects.
    return bool((same & outcome.event[row]).any())


def _one_event_each(record: Record) -> list[str]:
    """Refuse recurrent events, or note that they may be: a curve is of the first."""
    recur = events_recur(record)
    if recur:
        raise ValueError(
            "Within a cluster, rows go on after an event, and a survival curve has no "
            "meaning for events that recur. See baseline_cumulative_hazard(), or fit "
            "each subject's rows up to the first event."
        )
    if recur is None:
        return ["Start-stop rows: the curves hold only if events do not recur."]
    return []


def _past_follow_up(ax: Axes, record: Record, of_members: bool) -> list[str]:
    """Shade the times at which some stratum's baseline is only carried forward."""
    ends = np.where(np.isinf(record.fit.timeline.ends), follow_up_ends(record), np.inf)
    short = np.flatnonzero(ends < record.facts.end)
    if not short.size:
        return []
    first = ends.argmin()
    ax.axvspan(ends[first], record.facts.end, color="0.5", alpha=0.12, lw=0, zorder=0)
    which = f"stratum {record.design.specials.labels[first]}"
    if len(short) > 1:
        which = f"{len(short)} strata, first {record.design.specials.labels[first]}"
    effect = "The curves there rest on the other strata alone."
    if not of_members:
        effect = "Survival there is held flat, so the fitted curves are too high."
    return [f"Shaded: past the follow-up of {which} (at {ends[first]:g}). {effect}"]


def _outside_classes(curves: Array, of_members: bool) -> list[str]:
    """Why the overall curve lies outside those of all the classes, if it does."""
    overall, classes = curves[0, 0], curves[1:, 0]
    if not len(classes):
        return []
    gap = np.maximum(classes.min(axis=0) - overall, overall - classes.max(axis=0))
    if not (gap > _VISIBLE).any():
        return []
    reason = "each of those puts the whole cohort in one class"
    if of_members:
        reason = "the mix of classes among those at risk changes over time"
    return [f"The overall curve can lie outside the class curves: {reason}."]


def plot_survival(
    record: Record, labels: Labels, ax: Axes | None, alpha: float
) -> Figure:
    sample = record.cohort.sample
    notes = _one_event_each(record)
    times, fitted = _fitted_curves(record, _classes(record), alpha)
    figure, ax = canvas(ax, size(record, labels))
    _draw(ax, record, labels, times, fitted)
    observed = np.exp(-product_limit(sample.outcome, sample.weight).at(times))
    ax.step(times, observed, where="post", label="Kaplan-Meier", **_OBSERVED)
    name = "Event-free" if sample.study.n_causes > 1 else "Survival"
    ax.set(ylabel=f"{name} probability", ylim=(0, 1.02))
    of_members = sample.outcome.entry is not None
    notes += _past_follow_up(ax, record, of_members)
    notes += _outside_classes(fitted, of_members)
    at_risk = _at_risk(record, labels)
    standardised = not of_members and record.fit.layout.roles.member
    if standardised and _outlive_their_curves(at_risk, times, fitted):
        at_risk = AtRisk(record, at_risk.names[:1])
        notes.append(
            "A class's curve is of the whole cohort, put in that class. Its members "
            "differ from the cohort, so their numbers at risk are left out."
        )
    _time_axis(ax, labels, at_risk)
    legend_above(ax, notes)
    make_room(ax)
    return figure


def causes_to_draw(record: Record, labels: Labels, cause: Any) -> dict[int, str | None]:
    """The causes to draw by position, with their names."""
    values = record.design.cause_labels
    chosen = read_cause(record.design, cause, False)
    if values is None:
        return {0: None}
    return {c: labels.cause(x) for c, x in enumerate(values) if chosen in (None, c)}


def plot_incidence(
    record: Record, labels: Labels, cause: Any, ax: Axes | None, alpha: float
) -> Figure:
    sample = record.cohort.sample
    causes = causes_to_draw(record, labels, cause)
    notes = _one_event_each(record)
    figure, axes = panels(ax, len(causes), size(record, labels))
    for ax, (c, name) in zip(axes, causes.items()):
        times, curves = cohort_curves(record.fit, sample, _classes(record), alpha, c)
        times = np.r_[times, record.facts.end]
        curves = np.dstack([curves, curves[..., -1]])
        _draw(ax, record, labels, times, curves)
        observed = aalen_johansen(sample.outcome, sample.weight, c, times)
        ax.step(times, observed, where="post", label="Aalen-Johansen", **_OBSERVED)
        ax.set_ylabel("Cumulative incidence" + (f" of {literal(name)}" if name else ""))
        highest = max(np.nanmax(curves[:, 0]), observed.max())
        ax.set_ylim(0, min(ax.get_ylim()[1], 2 * highest or 1, 1.02))
        late = _past_follow_up(ax, record, of_members=True)
        _time_axis(ax, labels, _at_risk(record, labels))
        legend_above(ax, notes + late + _outside_classes(curves, of_members=True))
        make_room(ax)
    return figure
