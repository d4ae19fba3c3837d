"""The rule of the check: classes must beat every smaller number, each at its best."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array

# The lead in BIC that is conventionally called strong evidence.
CLEAR_MARGIN = 6.0
# Refitted classes are still the fit's if their posteriors correlate this well.
_SAME_CLASSES = 0.8
# A large cohort is thinned by no more than this.
_MAX_STRIDE = 20
# The search for more classes ends after this many numbers in a row have lost.
_PATIENCE = 2


class Entry(NamedTuple):
    """A row of the check's table: a log-likelihood and a number of parameters."""

    llf: float
    size: int

    def criterion(self, bic_penalty: float) -> float:
        """BIC, with this penalty for a parameter. It is infinite for a failed fit."""
        value = bic_penalty * self.size - 2 * self.llf
        return value if np.isfinite(value) else np.inf


class Contender(NamedTuple):
    """A fitted model of the check. It is `sound` at a regular maximum."""

    n_classes: int
    entry: Entry
    model: Any
    sound: bool = True
    stable: bool = True


class Judgement(NamedTuple):
    """Some classes, as fitted and revised, against the rival and any fewer classes."""

    fitted: Contender
    revised: Contender
    fewer: Contender | None
    margin: float
    doubts: list[str]

    @property
    def verdict(self) -> str:
        if self.margin <= 0:
            return "not supported"
        clear = self.margin > CLEAR_MARGIN and not self.doubts
        return "supported" if clear else "unclear"


class BestModels(ABC):
    """The best model with each number of classes, which is searched for on first need.

    The `rival` has no classes, and the smallest number that counts as classes is
    `least`. Log-likelihoods are divided by the design effect, `inflation`.
    """

    plain: Entry
    rival: Contender
    least = 2

    def __init__(
        self, n_rows: int, log_n: float, inflation: float, input_doubts: list[str]
    ):
        self.n_rows, self.log_n, self.inflation = n_rows, log_n, inflation
        self.bic_penalty = inflation * log_n
        self.input_doubts = input_doubts
        self._found: dict[int, list[Contender]] = {}

    @abstractmethod
    def search(self, n_classes: int) -> list[Contender]:
        """Models with this number of classes. The first is the user's own."""

    @abstractmethod
    def doubts(self, fitted: Contender, revised: Contender, ahead: bool) -> list[str]:
        """What could make a lead of these classes spurious."""

    def exact(self, contender: Contender) -> Contender:
        """The contender with a log-likelihood that is fit for the table."""
        return contender

    def bic(self, contender: Contender) -> float:
        return contender.entry.criterion(self.bic_penalty) / self.inflation

    def best_of(self, contenders: Iterable[Contender]) -> Contender:
        return min(contenders, key=self.bic)

    def best_sound(self, contenders: list[Contender]) -> Contender:
        """The best of those that are sound, or of all if none is."""
        return self.best_of([x for x in contenders if x.sound] or contenders)

    def contenders(self, n_classes: int) -> list[Contender]:
        if n_classes not in self._found:
            self._found[n_classes] = self.search(n_classes)
        return self._found[n_classes]

    def numbers_in_reach(self, most: int, to_beat: float) -> list[int]:
        """The numbers of classes to search, up to `most`.

        None is left out until some model has a BIC below `to_beat`.
        """
        leader, numbers = self.rival, []
        for count in range(self.least, most + 1):
            if count - leader.n_classes > _PATIENCE and self.bic(leader) <= to_beat:
                break
            numbers.append(count)
            leader = self.best_of([leader, *self.contenders(count)])
        return numbers

    def judge(
        self, fitted: Contender, revised: Contender, doubts: Sequence[str] = ()
    ) -> Judgement:
        revised = self.exact(revised)
        numbers = self.numbers_in_reach(revised.n_classes - 1, self.bic(revised))
        smaller = [x for count in numbers for x in self.contenders(count)]
        fewer = self.exact(self.best_of(smaller)) if smaller else None
        margin = min(self.bic(self.rival), self.bic(fewer or self.rival))
        margin -= self.bic(revised)
        found = [*self.input_doubts, *doubts]
        found += [] if revised.sound else ["doubtful fit"]
        found += self.doubts(fitted, revised, margin > 0)
        return Judgement(fitted, revised, fewer, margin, list(dict.fromkeys(found)))

    def judge_best(self, n_classes: int) -> Judgement:
        """Judge a number of classes by its best sound model, if it has one."""
        found = self.contenders(n_classes)
        return self.judge(found[0], self.best_sound(found))

    def winner(self, most: int, to_beat: float) -> Judgement | None:
        """The largest number of classes that is supported, up to `most`."""
        judged = map(self.judge_best, reversed(self.numbers_in_reach(most, to_beat)))
        return next((x for x in judged if x.verdict == "supported"), None)


def thinning_stride(n_rows: int, least_rows: int) -> int:
    """Keeping one row in this many leaves at least `least_rows`."""
    return min(n_rows // least_rows, _MAX_STRIDE)


def same_classes(one: Array, other: Array, weight: Array) -> bool:
    """Whether two posteriors, by class and row, correlate well in every class."""
    share = weight / weight.sum()
    a, b = (x - (x @ share)[:, None] for x in (one, other))
    spread = np.sqrt((a**2 @ share) * (b**2 @ share))
    return bool(((a * b) @ share > _SAME_CLASSES * spread).all())
