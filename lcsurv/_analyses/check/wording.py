"""A rival's terms in the user's names and units, as words."""

from __future__ import annotations

import math
from collections import Counter
from itertools import product

import numpy as np

from ..._display.labels import filled
from ..._fit.record import Record
from ..._input.frames.precision import as_typed
from .rival.models import OneClassModel
from .rival.revision import Revision
from .rival.terms import MEMBER, SPREAD, Column, Effect, Piece, own_pattern
from .rival.variables import extra_variables, with_extra_variables

_MOST_STRATA = 6
# Digits beyond a thousandth of the spread, with which a likelihood is reproduced.
_EXACT = 3
FRAILTIES = {"gamma": "a gamma frailty", "lognormal": "a log-normal frailty"}
_EXTRA = {"offset": "the offset", "entry": "the entry time"}


def decimal(value: float, digits: int) -> str:
    return np.format_float_positional(round(value, digits) + 0.0, trim="-")


def _short_between(low: float, high: float, least_digits: int) -> float:
    """A number from `low` up to below `high`, with few digits."""
    for digits in range(least_digits, least_digits + 12):
        for value in (round(low, digits), round(low + 10.0**-digits, digits)):
            if low <= value < high:
                return value
    return low


class Wording:
    def __init__(self, record: Record):
        self.design, sample = record.design, record.cohort.sample
        extra = enumerate(extra_variables(sample), len(sample.covariates.values))
        self.extra = dict(extra)
        self.sample, self.layout = with_extra_variables(sample, record.fit.layout)
        self.values = self.sample.covariates.values
        self.center = self.layout.scaling.center
        self.event_times = record.fit.timeline.event_times
        # Standard deviations, which for an effect by period are not its scale.
        self.scale = self.layout.scaling.scale / np.abs(
            self.layout.patterns[:, 1:]
        ).max(0)
        self.strata_names: dict[str, str] = {}
        self.names = {f"x{j}": x for j, x in enumerate(self.design.covariate_names)}
        causes = enumerate(self.design.cause_labels or [])
        self.names |= {f"cause{c}": f"cause {value}" for c, value in causes}
        self.names["time"] = record.spec.time_name

    def _digits(self, j: int) -> int:
        return 3 - math.floor(math.log10(self.scale[j]))

    def mean(self, j: int) -> str:
        """A covariate's mean, with enough digits to reproduce a likelihood."""
        return decimal(self.center[j], self._digits(j) + _EXACT)

    def knot(self, piece: Piece) -> str:
        """A short number that splits the subjects exactly as the knot does."""
        j = piece.covariate
        x = self.values[j]
        knot = self.center[j] + self.scale[j] * piece.knot
        if piece.kind == "hinge":  # Its place matters, and not only the split.
            return decimal(knot, self._digits(j) + _EXACT)
        beyond = piece.side * (x - knot) > 1e-9 * self.scale[j]
        x = piece.side * as_typed(x)
        low = float(x[~beyond].max())
        high = float(x[beyond].min())
        return decimal(piece.side * _short_between(low, high, self._digits(j)), 20)

    def cut(self, time: float) -> float:
        """A short time that splits the events exactly as this event time does."""
        later = self.event_times[self.event_times > time]
        if not time or not len(later):
            return time
        digits = 2 - math.floor(math.log10(time))
        return _short_between(time, float(later[0]) * (1 - 1e-9), digits)

    def _strata_words(self, strata: tuple[int, ...]) -> str:
        specials, names = self.design.specials, self.strata_names
        factors = {f"factor{k}": f.name for k, f in enumerate(specials.strata)}
        names |= factors
        of = " by ".join(f"{{{key}}}" for key in factors)
        if len(strata) > _MOST_STRATA:
            return f"{len(strata)} of the {specials.n_strata} strata of {of}"
        labels = specials.labels
        key = f"levels{len(names)}"
        names[key] = ", ".join(str(labels[k]) for k in strata)
        return f"{'strata' if strata[1:] else 'stratum'} {{{key}}} of {of}"

    def _piece_words(self, piece: Piece) -> str:
        if piece.strata:
            return self._strata_words(piece.strata)
        j = piece.covariate
        name = _EXTRA[self.extra[j]] if j in self.extra else f"{{x{j}}}"
        if piece.kind == "linear":
            return name
        shape = "bend" if piece.kind == "hinge" else "step"
        knot = float(self.knot(piece))
        # Three digits of the spread, or of a knot that lies far nearer to zero.
        digits = self._digits(piece.covariate) - 1
        short = (
            decimal(knot, digits)
            if abs(knot) >= 10.0 ** (2 - digits)
            else f"{knot:.3g}"
        )
        return f"a {shape} in {name} at {short}"

    def _column(self, column: Column) -> str:
        return " times ".join(
            self._piece_words(piece) + ["", " squared", " cubed"][power - 1]
            for piece, power in Counter(column).items()
        )

    def phrase(self, effect: Effect, by_cause: bool = True) -> str:
        column, part, pattern = effect
        text = self._column(column)
        kind = pattern.kind
        if text == _EXTRA["offset"] and kind == "constant" and part != MEMBER:
            text = "a coefficient for the offset"
        elif kind == "step":
            when = decimal(self.cut(pattern.cuts[0]), 20)
            text = f"an effect of {text} that changes at {{time}} = {when}"
        elif kind != "constant":
            text = f"an effect of {text} with a {kind} over time"
        if part == MEMBER:
            return f"{text} in membership"
        causes = self.design.cause_labels or []
        return f"{text} for {{cause{part}}}" if by_cause and causes[1:] else text

    def own_effects(self) -> set[Effect]:
        """The effects of the user's model with one uncured class."""
        roles, study = self.layout.roles, self.layout.study
        own = {Effect((), MEMBER), *(Effect((Piece(j),), MEMBER) for j in roles.member)}
        for cause, j in product(range(study.n_causes), roles.hazard + roles.common):
            own.add(Effect((Piece(j),), cause, own_pattern(self.layout, j)))
        return own

    def added_effects(self, side: OneClassModel | Revision) -> list[Effect]:
        """What one side of the check adds to the user's model."""
        if isinstance(side, Revision):
            return side.taken
        own = self.own_effects()
        return [e for e in side.effects if e not in own and e != SPREAD]

    def phrases(self, side: OneClassModel | Revision) -> list[str]:
        by_cause = isinstance(side, OneClassModel)
        phrases = [self.phrase(effect, by_cause) for effect in self.added_effects(side)]
        if isinstance(side, OneClassModel) and side.frailty:
            phrases.append(FRAILTIES[side.frailty])
        return list(dict.fromkeys(phrases))

    def filled(self, phrases: list[str]) -> list[str]:
        return [filled(phrase, self.names | self.strata_names) for phrase in phrases]
