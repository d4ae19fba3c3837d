"""Try starts in rounds, until the search has settled or must stop."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..likelihood.layout import Layout
from ..parallel import run_tasks
from .attempts import (
    Attempt,
    SearchProblem,
    attempt,
    choose_solution,
    group_by_solution,
)
from .starts import Start, fresh_starts, jittered_start, redrawn_start

ROUND = 20
MAX_STARTS = 300
# A search has settled if nearly all starts agree.
_CONSENSUS = 0.9
# Maxima further below the best than this do not count against a consensus.
_IRRELEVANT = 10.0
_PARENTS = 5
# Multiplications: in a row beside the information's, and in a step that is shared out.
_ROW_COST, _SHARED = 400, 1.2e6


class Effort(NamedTuple):
    """The starts in a round and in all, of a search that goes on until it has settled.

    It has also settled once its best maximum has had `confirmations`, and has stood
    for more than `patience` starts.
    """

    round: int
    most: int
    confirmations: int
    patience: int


def effort_for(layout: Layout) -> Effort:
    """A start with traits costs tens of times more, so there are fewer."""
    traits = layout.study.traits
    if not traits:
        return Effort(ROUND, MAX_STARTS, 6, 100)
    if layout.n_classes == 1 and not (traits.free and traits.count > 1):
        return Effort(3, 21, 3, 2)
    return Effort(12, 60, 3, 20)


def consensus(reached: int, count: int) -> bool:
    """Whether enough of `count` starts reached one solution to settle the search."""
    return reached > _CONSENSUS * count and reached >= ROUND / 2


def _worth_sharing(task: SearchProblem) -> bool:
    """Whether a step takes long enough that workers gain more than they wait."""
    step = len(task.problem.weight) * (_ROW_COST + task.layout.size**2)
    return step > _SHARED or bool(task.layout.study.traits)


class Rounds:
    """The starts so far, and what became of each.

    A start stops at the maxima of earlier rounds only, so the number of workers
    changes nothing.
    """

    def __init__(self, task: SearchProblem, n_jobs: int | None, disp: bool | None):
        self.task, self.disp = task, disp
        self.n_jobs = n_jobs if _worth_sharing(task) else 1
        self.starts: list[Start] = []
        self.attempts: dict[int, Attempt] = {}
        self.groups: list[list[int]] = []

    def _regular(self) -> list[Attempt]:
        firsts = (self.attempts[group[0]] for group in self.groups)
        return [found for found in firsts if found.status == "regular"]

    def run(self, starts: Sequence[Start]) -> None:
        if not starts:
            return
        ends = run_tasks(
            attempt,
            (self.task, self._regular()),
            starts,
            n_jobs=self.n_jobs,
            label="starts",
            disp=self.disp if len(starts) > 1 else False,
            prefer="threads",
        )
        self.attempts.update(enumerate(ends, start=len(self.starts)))
        self.starts += starts
        self.groups = group_by_solution(self.task.layout, self.attempts, self.groups)

    def run_in_stages(self, starts: Sequence[Start]) -> None:
        """Run the first start alone, so that the others can stop at its maximum."""
        self.run(starts[:1])
        for first in range(1, len(starts), 5 * ROUND):
            self.run(starts[first : first + 5 * ROUND])

    def settled(self) -> bool:
        layout = self.task.layout
        count = len(self.starts)
        if layout.n_classes == 1 and not layout.study.traits:
            return True
        chosen = choose_solution(layout, self.attempts)
        best = next(group for group in self.groups if chosen in group)
        least = self.attempts[chosen].point.value - _IRRELEVANT
        relevant = sum(found.point.value > least for found in self.attempts.values())
        if consensus(len(best), relevant):
            return True
        effort = effort_for(layout)
        return len(best) >= effort.confirmations and count - best[0] > effort.patience

    def extend(self, center: Array, rng: np.random.Generator) -> None:
        """Fresh starts, and restarts near the best maxima, until settled."""
        layout = self.task.layout
        effort = effort_for(layout)
        while len(self.starts) < effort.most and not self.settled():
            parents = self._regular()[:_PARENTS]
            starts = []
            if parents:
                for k in range(effort.round * 3 // 4):
                    theta = parents[k % len(parents)].point.theta
                    if k % 2 and layout.n_uncured > 1:
                        starts.append(redrawn_start(layout, theta, rng))
                    else:
                        starts.append(jittered_start(layout, center, theta, rng))
            count = effort.round - len(starts)
            starts += fresh_starts(self.task.problem, layout, center, rng, count)
            self.run(starts[: effort.most - len(self.starts)])
