"""The numbers at risk below a time axis."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._core.arrays import Array
from ..._core.data.sample import Outcome
from ..._core.prediction.queries import posteriors
from ..._display.canvas import class_color, literal
from ..._fit.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Annotation

_MAX_CLASSES = 6
# Ticks and times are decimals only up to rounding, which may be that of float32.
_ROUNDING = 2.0**-23


def shown_classes(record: Record) -> range:
    """The classes that get a line of their own."""
    return range(record.n_classes if 1 < record.n_classes <= _MAX_CLASSES else 0)


class AtRisk:
    """Lines of counts, each with a name, a colour and a `weight` for every subject."""

    def __init__(
        self, outcome: Outcome, weight: Array, names: list[str], colors: list[str]
    ):
        self.names, self.colors, self.weight = names, colors, weight
        self.leaving = outcome.time
        entry = outcome.entry
        self.entry = np.zeros(len(self.leaving)) if entry is None else entry
        self.texts: list[Annotation] = []
        self.ticks = np.zeros(0)

    def counts(self, ticks: Array) -> Array:
        """Numbers at risk by line and tick: after entry, up to and at the exit."""
        before = ticks * (1 - _ROUNDING)
        after = ticks * (1 + _ROUNDING)
        entry = self.entry[:, None]
        # Where follow-up starts, count those who enter just then.
        entered = (entry < before) | ((entry == entry.min()) & (entry <= after))
        return np.asarray(self.weight @ (entered & (self.leaving[:, None] >= before)))

    def attach(self, ax: Axes) -> None:
        """Draw the counts, and keep them in step with the axis's limits."""
        ax.set_xlim(self.entry.min(), self.leaving.max() or 1)
        self._choose_ticks(ax)
        self._write(ax)
        # matplotlib would hold a bound method only weakly.
        ax.callbacks.connect("xlim_changed", lambda _: self._follow(ax))

    def _follow(self, ax: Axes) -> None:
        if np.array_equal(ax.get_xticks(), self.ticks):  # Else they are the user's.
            self._choose_ticks(ax)
        self._write(ax)

    def _choose_ticks(self, ax: Axes) -> None:
        from matplotlib.ticker import FixedLocator, MaxNLocator

        ticks = MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(*sorted(ax.get_xlim()))
        self.ticks = _within(ax, np.asarray(ticks))
        ax.xaxis.set_major_locator(FixedLocator(self.ticks.tolist()))

    def _write(self, ax: Axes) -> None:
        while self.texts:
            text = self.texts.pop()
            if text.axes is not None:
                text.remove()
        ticks = _within(ax, ax.get_xticks())
        size = float(ax.xaxis.label.get_fontsize())
        for row, (name, counts) in enumerate(zip(self.names, self.counts(ticks))):
            style: dict[str, Any] = {
                "textcoords": "offset points",
                "va": "top",
                "annotation_clip": False,
                "fontsize": 0.85 * size,
                "color": self.colors[row],
            }
            below = -(3.8 + 1.2 * row) * size
            left = (0, 0), (-2.4 * size, below), "axes fraction"
            self.texts.append(ax.annotate(literal(name), *left, ha="right", **style))
            for tick, count in zip(ticks, counts):
                at = (tick, 0), (0, below), ax.get_xaxis_transform()
                self.texts.append(
                    ax.annotate(f"{count:.0f}", *at, ha="center", **style)
                )


def at_risk_in_fit(record: Record, names: list[str]) -> AtRisk:
    """A line for everyone, and with further names those expected in each class."""
    sample = record.cohort.sample
    weight = sample.copies[None]
    if names[1:]:
        posterior = posteriors(record.fit, sample.covariates, sample.outcome)
        weight = np.r_[weight, weight * posterior.T]
    colors = ["black", *map(class_color, range(len(names) - 1))]
    return AtRisk(sample.outcome, weight, names, colors)


def _within(ax: Axes, ticks: Array) -> Array:
    low, high = sorted(ax.get_xlim())
    slack = _ROUNDING * max(abs(low), abs(high))
    return ticks[(ticks >= low - slack) & (ticks <= high + slack)]
