"""Observed against predicted curves, in groups that the outcome has no part in."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.data.censoring import entry_times
from ..._core.data.risk_sets import aalen_johansen, product_limit
from ..._core.data.sample import Outcome
from ..._core.prediction.averages import affordable
from ..._core.prediction.queries import Query, predict
from ..._display.canvas import KEYED, class_color, legend_above, literal, make_room
from ..._display.labels import Labels
from ..._fit.record import Record
from ..prediction.at_risk import AtRisk
from ..scoring.calibration import risk_groups
from ..scoring.measures.brier import risks
from ..scoring.scores import Scored

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEPS, _AVERAGED = 100, 1000
_RISK_NAMES = {1: ["All"], 2: ["Lower risk", "Higher risk"]}
_RISK_NAMES[3] = ["Low risk", "Middle risk", "High risk"]
_RISK_COLORS = ["0.65", "0.4", "black"]


class Curves(NamedTuple):
    """Each group's rows, and its predicted risk at `times`.

    The groups are of these predicted `classes`, or else of rising risk.
    """

    outcome: Outcome
    weight: Array
    sampling: bool
    cause: int | None
    groups: list[Array]
    classes: list[int] | None
    times: Array
    predicted: list[Array]


def _mean_risk(record: Record, scored: Scored, rows: Array, times: Array) -> Array:
    """The curve that Kaplan-Meier or Aalen-Johansen would give if the fit were right.

    With delayed entry that comes from the hazards of those at risk in each step.
    """
    fit, cause = record.fit, scored.target.cause
    covariates, outcome = scored.covariates.take(rows), scored.outcome.take(rows)
    given = None if outcome.entry is None else float(times[0])
    risk = risks(fit, covariates, times, given, cause)
    weight, entry = scored.weight[rows], entry_times(outcome)[:, None]
    if not np.ptp(entry_times(scored.outcome)):
        return np.asarray(weight @ risk / weight.sum())
    of_any = risk if cause is None else risks(fit, covariates, times, given)
    middle = (times[1:] + times[:-1]) / 2
    at_risk = weight[:, None] * ((entry < middle) & (middle <= outcome.time[:, None]))
    share = at_risk / np.maximum(at_risk.sum(axis=0), 1e-300)
    alive = np.maximum(1 - of_any[:, :-1], 1e-12)
    own, every = ((share * np.diff(x) / alive).sum(axis=0) for x in (risk, of_any))
    return np.r_[0, np.cumsum(own * np.r_[1, np.cumprod(1 - every)[:-1]])]


def curves_of(record: Record, scored: Scored) -> Curves:
    fit, (covariates, outcome, weight, _, target, *_) = record.fit, scored
    # From one start for all, since a late entry is no sign of low risk.
    given = None if outcome.entry is None else float(outcome.entry.min())
    last = target.times.max(keepdims=True)
    risk = risks(fit, covariates, last, given, target.cause)[:, 0]
    query = Query("membership", last, None, outcome.entry)
    modal = predict(fit, covariates, None, query).argmax(axis=1)
    classes = np.unique(modal).tolist()
    groups = [np.flatnonzero(modal == k) for k in classes]
    if len(classes) < 2:
        groups, classes = risk_groups(risk, weight, len(_RISK_NAMES)), None
    end = max(min(outcome.time.max(), record.facts.end), last[0])
    times, predicted = np.linspace(given or 0, end, _STEPS + 1), []
    for rows in groups:
        stride = -(-len(rows) // affordable(fit, _AVERAGED))
        some = rows[np.argsort(risk[rows])][stride // 2 :: stride]
        predicted.append(_mean_risk(record, scored, some, times))
    subjects = outcome, weight, scored.sampling, target.cause
    return Curves(*subjects, groups, classes, times, predicted)


def _observed(curves: Curves, rows: Array) -> tuple[Array, Array]:
    """A group's times and risks, for as long as it is followed."""
    outcome, weight = curves.outcome.take(rows), curves.weight[rows]
    ends = [curves.times[0], min(outcome.time.max(), curves.times[-1])]
    times = np.unique(np.r_[ends, outcome.time[outcome.event].clip(*ends)])
    if curves.cause is None:
        return times, -np.expm1(-product_limit(outcome, weight).at(times))
    return times, aalen_johansen(outcome, weight, curves.cause, times)


def draw_curves(curves: Curves, labels: Labels, ax: Axes) -> None:
    count, cause = len(curves.groups), curves.cause
    if curves.classes is None:
        names, colors = _RISK_NAMES[count], _RISK_COLORS[-count:]
    else:
        names = list(map(labels.of_class, curves.classes))
        colors = list(map(class_color, curves.classes))
    copies = np.zeros((count, len(curves.weight)))
    for k, rows in enumerate(curves.groups):
        copies[k, rows] = 1 if curves.sampling else curves.weight[rows]
        times, seen = _observed(curves, rows)
        told, color = curves.predicted[k], colors[k]
        if cause is None:
            seen, told = 1 - seen, 1 - told
        ax.step(
            times, seen, where="post", color=color, label=literal(names[k]), gid=KEYED
        )
        ax.plot(curves.times, told, "--", color=color)
    if cause is None:
        name = "Event-free" if labels.causes and labels.causes[1:] else "Survival"
        ax.set(ylabel=f"{name} probability", ylim=(0, 1.02))
    else:
        assert labels.causes is not None
        name = literal(labels.cause(labels.causes[cause]))
        ax.set(ylabel=f"Cumulative incidence of {name}", ylim=(0, None))
    ax.set_xlabel(literal(labels.outcome("time")))
    AtRisk(curves.outcome, copies, names, colors).attach(ax)
    ax.set_xlim(curves.times[0], curves.times[-1])
    method = "Kaplan-Meier" if cause is None else "Aalen-Johansen"
    by = "risk" if curves.classes is None else "class"
    note = f"By predicted {by}: {method} (solid), predicted (dashed), numbers at risk."
    legend_above(ax, [note])
    make_room(ax)
