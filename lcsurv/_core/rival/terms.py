"""The terms that a rival may use, and their values in a sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ..arrays import Array
from ..data.sample import Sample, Scaling
from ..likelihood.layout import Layout
from ..likelihood.problem import Problem

# The part of an effect on the odds of being uncured. Causes count from 0.
MEMBER = -1
MAX_DEGREE = 3
# The period ends, as shares of the events. Hazard ratios change fastest early on.
_CUTS = np.array([0.05, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9])
_MAX_CHANNELS = 16
_EVENTS_PER_PERIOD = 10


class Piece(NamedTuple):
    """A standardised covariate, its excess over a knot, or whether it has any.

    With `side` -1 the excess is below the knot. Or else a piece is the indicator of
    some `strata`. `charge` counts the parameters spent on choosing it.
    """

    covariate: int
    kind: Literal["linear", "hinge", "step", "strata"] = "linear"
    knot: float = 0.0
    side: int = 1
    strata: tuple[int, ...] = ()
    charge: int = 0


# A product of pieces.
Column = tuple[Piece, ...]


class Pattern(NamedTuple):
    """How an effect changes over the periods. A step comes just after `time`."""

    kind: Literal["constant", "trend", "log trend", "step"] = "constant"
    time: float = 0.0


CONSTANT = Pattern()


class Effect(NamedTuple):
    """One coefficient. With no column: a cause's frailty, or the cure intercept."""

    column: Column
    part: int
    pattern: Pattern = CONSTANT


def cost(column: Column) -> int:
    """Parameters in a column's effect, with those spent on choosing its pieces."""
    return 1 + sum(piece.charge for piece in column)


def quantiles(values: Array, weight: Array, levels: Array) -> Array:
    """Positions in sorted `values`. Rounding in the weights cannot move them."""
    mass = np.cumsum(weight)
    return np.minimum(
        mass.searchsorted(levels * mass[-1] * (1 - 1e-9)), len(values) - 1
    )


class Periods(NamedTuple):
    """A problem in which each cause, in each period, counts as a cause of its own.

    Each then has its own effects, so the kernels fit effects that change with time
    on the rows as they are. `patterns` has a multiplier for each period.
    """

    problem: Problem
    patterns: dict[Pattern, Array]

    @classmethod
    def of(cls, problem: Problem) -> Periods | None:
        timeline, deaths, causes = (
            problem.timeline,
            problem.deaths,
            problem.study.n_causes,
        )
        times = timeline.step_times[timeline.step]
        most = int(min(_MAX_CHANNELS / causes, deaths.sum() / _EVENTS_PER_PERIOD))
        most = max(most, 2)
        levels = _CUTS if most > len(_CUTS) else np.arange(1, most) / most
        order = times.argsort()
        cuts = np.unique(times[order[quantiles(order, deaths[order], levels)]])
        cuts = cuts[cuts < times.max()]
        if not len(cuts):
            return None
        period = cuts.searchsorted(times)
        share = np.bincount(period, deaths) / deaths.sum()
        mean = np.bincount(period, deaths * times) / deaths.sum() / share
        shapes = {
            Pattern("step", t): np.arange(len(mean)) > k for k, t in enumerate(cuts)
        }
        if len(cuts) > 1:
            shapes[Pattern("trend")] = mean
            shapes[Pattern("log trend")] = np.log(np.maximum(mean, 1e-3 * mean[1]))
        patterns = {CONSTANT: np.ones(len(mean))}
        for pattern, values in shapes.items():
            centred = values - values @ share
            patterns[pattern] = centred / np.sqrt(centred**2 @ share)
        cause = (period * causes + timeline.cause).astype(np.intc)
        (rows, jump), event = problem.event_jumps(), problem.event.copy()
        event[rows] = cause[jump] + 1
        split = replace(
            problem,
            event=event,
            timeline=replace(timeline, cause=cause),
            study=replace(problem.study, n_causes=causes * len(mean)),
        )
        return cls(split, patterns)


class Columns:
    """Standardised columns of a sample, by subject, each worked out once."""

    def __init__(self, sample: Sample, layout: Layout):
        self.sample = sample
        self.weight, self.share = sample.weight, sample.weight / sample.weight.sum()
        self.covariates = layout.design(sample.covariates.values)[1:]
        self.linear: list[Column] = [(Piece(j),) for j in range(len(self.covariates))]
        self._known = dict(zip(self.linear, self.covariates))

    def product(self, column: Column) -> Array:
        out = np.ones(len(self.share))
        for piece in column:
            out *= self._piece(piece)
        return out

    def _piece(self, piece: Piece) -> Array:
        if (stratum := self.sample.covariates.stratum) is not None and piece.strata:
            return np.isin(stratum, piece.strata)
        x: Array = self.covariates[piece.covariate]
        if piece.kind == "linear":
            return x
        excess = piece.side * (x - piece.knot)
        return np.maximum(excess, 0) if piece.kind == "hinge" else excess > 0

    def values(self, columns: Sequence[Column]) -> Array:
        for column in columns:
            if column not in self._known:
                x = self.product(column)
                x -= x @ self.share
                self._known[column] = x / max(np.sqrt(x**2 @ self.share), 1e-12)
        rows = [self._known[column] for column in columns]
        return np.array(rows).reshape(len(columns), len(self.share))

    def design(self, columns: Sequence[Column], rows: Array) -> tuple[Array, Scaling]:
        """The kernels' design for these subjects, and a scaling that leaves it be."""
        values, count = self.values(columns), len(columns)
        design = np.ones((count + 1, len(rows)))
        values.take(rows, axis=1, out=design[1:], mode="clip")
        # Candidates may be collinear, though those that are chosen never are.
        correlation = values * self.share @ values.T + 1e-8 * np.eye(count)
        return design, Scaling(np.zeros(count), np.ones(count), correlation)

    @cached_property
    def continuous(self) -> list[int]:
        """The covariates of more than two values."""
        return [
            j
            for j, x in enumerate(self.covariates)
            if ((x > x.min()) & (x < x.max())).any()
        ]
