"""Figures over time: survival, cumulative incidence and the classes' shapes."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._core.arrays import JUST_AFTER, Array
from ..._core.data.risk_sets import aalen_johansen, product_limit
from ..._core.data.sample import Sample
from ..._core.prediction.averages import affordable, cohort_curves, mean_survival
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
from .at_risk import AtRisk, at_risk_in_fit, shown_classes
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


# Values of a trait to draw, in SDs, with their words and line styles.
_TRAIT_VALUES = {
    -1: ("low (-1 SD)", "--"),
    0: ("middle", "-."),
    1: ("high (+1 SD)", ":"),
}


class _AtTrait(NamedTuple):
    """A curve for the whole cohort, put at these values of the traits."""

    traits: Array
    label: str
    color: str
    style: str


def _at_traits(record: Record, labels: Labels, cause: int = 0) -> list[_AtTrait]:
    """Low, middle and high values of the trait that moves the hazard most."""
    layout = record.fit.layout
    if not layout.study.traits:
        return []
    effects = layout.by_trait[cause * (1 + len(layout.roles.hazard))]
    t = int(np.abs(record.fit.theta[effects]).argmax())
    name = labels.trait(t)
    return [
        _AtTrait(
            value * np.eye(len(effects))[t],
            f"{name[0].upper()}{name[1:]} {words}",
            class_color(record.n_classes + 1 + t),
            style,
        )
        for value, (words, style) in _TRAIT_VALUES.items()
    ]


def _averaged(record: Record) -> Sample:
    """The subjects to average over. Traits vary as the model says, which costs less."""
    sample = record.cohort.sample
    if not sample.study.traits:
        return sample
    return replace(sample, covariates=sample.covariates.without_indicators())


def _of_members(
    record: Record, at: list[_AtTrait], alpha: float, cause: int | None = None
) -> tuple[Array, Array]:
    """Times to the end of follow-up, and the curves of those at risk."""
    fit, sample = record.fit, _averaged(record)
    times, curves = cohort_curves(fit, sample, _classes(record), alpha, cause)
    more = [cohort_curves(fit, sample, [None], alpha, cause, x.traits)[1] for x in at]
    curves = np.concatenate([curves, *more])
    return np.r_[times, record.facts.end], np.dstack([curves, curves[..., -1]])


def _evenly(values: Array, most: int) -> Array:
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).astype(int)]


def _fitted_curves(
    record: Record, at: list[_AtTrait], alpha: float
) -> tuple[Array, Array]:
    """Times, and survival with its limits: overall, by class, and `at` some traits."""
    fit, sample = record.fit, _averaged(record)
    end = record.facts.end
    if sample.outcome.entry is not None:
        return _of_members(record, at, alpha)
    times = np.r_[0, _evenly(fit.timeline.event_times, _MAX_TIMES), end]
    if sample.study.cure and times[-2] < end:  # Only the cured outlive the last event.
        times = np.insert(times, -1, min(times[-2] * JUST_AFTER, end))
    shown = sample.take(
        _evenly(np.argsort(sample.outcome.time), affordable(fit, _MAX_SUBJECTS))
    )
    wanted = [(k, None) for k in _classes(record)] + [(None, x.traits) for x in at]
    return times, np.array(
        [
            mean_survival(fit, shown.covariates, shown.weight, times, k, alpha, traits)
            for k, traits in wanted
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
    entries = [_entry(record, labels, k) for k in classes]
    entries += [x.label for x in _at_traits(record, labels)]
    legend = legend_height([*entries, "Aalen-Johansen"])
    rows = 1 + len(shown_classes(record))
    return 6.4, 4.2 + legend + LINE * rows


def _draw(
    ax: Axes,
    record: Record,
    labels: Labels,
    at: list[_AtTrait],
    times: Array,
    curves: Array,
) -> None:
    lines = [
        (_entry(record, labels, k), "black" if k is None else class_color(k), "-")
        for k in _classes(record)
    ]
    lines += [(x.label, x.color, x.style) for x in at]
    for (label, color, style), (mean, lower, upper) in zip(lines, curves):
        # A band of nearly 0 to 1 says nothing, and would hide the rest.
        if np.mean(upper - lower > 0.9) > 0.25:
            label += " (band too wide to draw)"
        else:
            ax.fill_between(
                times, lower, upper, step="post", color=color, alpha=0.15, lw=0
            )
        ax.step(
            times,
            mean,
            where="post",
            color=color,
            ls=style,
            label=literal(label),
            gid=KEYED,
        )


def _at_risk(record: Record, labels: Labels) -> AtRisk:
    names = ["At risk (sampled)" if record.facts.weights == "sampling" else "At risk"]
    for k in shown_classes(record):
        names.append(f"Class {k + 1}" if _numbered(labels) else labels.of_class(k))
    return at_risk_in_fit(record, names)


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


def _outside_classes(record: Record, curves: Array, of_members: bool) -> list[str]:
    """Why the overall curve lies outside those of all the classes, if it does."""
    overall, classes = curves[0, 0], curves[1 : len(_classes(record)), 0]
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
    at = _at_traits(record, labels)
    times, fitted = _fitted_curves(record, at, alpha)
    figure, ax = canvas(ax, size(record, labels))
    _draw(ax, record, labels, at, times, fitted)
    observed = np.exp(-product_limit(sample.outcome, sample.weight).at(times))
    ax.step(times, observed, where="post", label="Kaplan-Meier", **_OBSERVED)
    name = "Event-free" if sample.study.n_causes > 1 else "Survival"
    ax.set(ylabel=f"{name} probability", ylim=(0, 1.02))
    of_members = sample.outcome.entry is not None
    notes += _past_follow_up(ax, record, of_members)
    notes += _outside_classes(record, fitted, of_members)
    at_risk = _at_risk(record, labels)
    standardised = not of_members and record.fit.layout.roles.member
    if standardised and _outlive_their_curves(at_risk, times, fitted):
        at_risk = at_risk_in_fit(record, at_risk.names[:1])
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
        at = _at_traits(record, labels, c)
        times, curves = _of_members(record, at, alpha, c)
        _draw(ax, record, labels, at, times, curves)
        observed = aalen_johansen(sample.outcome, sample.weight, c, times)
        ax.step(times, observed, where="post", label="Aalen-Johansen", **_OBSERVED)
        ax.set_ylabel("Cumulative incidence" + (f" of {literal(name)}" if name else ""))
        highest = max(np.nanmax(curves[:, 0]), observed.max())
        ax.set_ylim(0, min(ax.get_ylim()[1], 2 * highest or 1, 1.02))
        late = _past_follow_up(ax, record, of_members=True)
        _time_axis(ax, labels, _at_risk(record, labels))
        legend_above(
            ax, notes + late + _outside_classes(record, curves, of_members=True)
        )
        make_room(ax)
    return figure
