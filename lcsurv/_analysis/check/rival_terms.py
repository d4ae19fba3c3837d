"""A rival's terms in the user's names and units, as words and as formulas."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._core.rival.models import Model
from ..._core.rival.revision import Revision
from ..._core.rival.terms import (
    CONSTANT,
    MEMBER,
    SPREAD,
    Column,
    Effect,
    Piece,
    own_pattern,
)
from ..._core.rival.variables import extra_variables, with_extra_variables
from ..._record import Record
from .rival_code import covariate_codes, extra_code, strata_code

_MOST_STRATA = 6
# Digits beyond a thousandth of the spread, with which a likelihood is reproduced.
_EXACT = 3
_FRAILTIES = {"gamma": "a gamma frailty", "lognormal": "a log-normal frailty"}
_EXTRA = {"offset": "the offset", "entry": "the entry time"}


def _plain(value: float, digits: int) -> str:
    return np.format_float_positional(round(value, digits) + 0.0, trim="-")


def _short_between(low: float, high: float, least_digits: int) -> float:
    """A number from `low` up to below `high`, with few digits."""
    for digits in range(least_digits, least_digits + 12):
        for value in (round(low, digits), round(low + 10.0**-digits, digits)):
            if low <= value < high:
                return value
    return low


def _numbers(values: Iterable[float]) -> str:
    return f"[{', '.join(_plain(value, 20) for value in values)}]"


class Additions(NamedTuple):
    """What one side of the check adds to the user's model.

    `codes` has each effect's term for a formula, or None if it cannot be written.
    """

    phrases: list[str]
    codes: dict[Effect, str | None]

    def terms(self, member: bool) -> list[str | None]:
        own = (code for e, code in self.codes.items() if (e.part == MEMBER) == member)
        return list(dict.fromkeys(own))


def filled(phrase: str, names: Mapping[str, str]) -> str:
    """A phrase leaves its names open, as {x0}, {cause0} and {time}, for labels.

    Those of strata are {factor0} and, for a set of levels, {levels0}.
    """
    return re.sub(r"\{(\w+)\}", lambda found: names[found[1]], phrase)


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

    @cached_property
    def _codes(self) -> list[str | None]:
        return covariate_codes(self.design)

    def _digits(self, j: int) -> int:
        return 3 - math.floor(math.log10(self.scale[j]))

    def _knot(self, piece: Piece) -> str:
        """A short number that splits the subjects exactly as the knot does."""
        j = piece.covariate
        x = self.values[j]
        knot = self.center[j] + self.scale[j] * piece.knot
        if piece.kind == "hinge":  # Its place matters, and not only the split.
            return _plain(knot, self._digits(j) + _EXACT)
        beyond = piece.side * (x - knot) > 1e-9 * self.scale[j]
        x = piece.side * x
        low = float(x[~beyond].max())
        high = float(x[beyond].min())
        return _plain(piece.side * _short_between(low, high, self._digits(j)), 20)

    def _cut(self, time: float) -> float:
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
        knot = float(self._knot(piece))
        # Three digits of the spread, or of a knot that lies far nearer to zero.
        digits = self._digits(piece.covariate) - 1
        short = (
            _plain(knot, digits) if abs(knot) >= 10.0 ** (2 - digits) else f"{knot:.3g}"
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
            when = _plain(self._cut(pattern.cuts[0]), 20)
            text = f"an effect of {text} that changes at {{time}} = {when}"
        elif kind != "constant":
            text = f"an effect of {text} with a {kind} over time"
        if part == MEMBER:
            return f"{text} in membership"
        causes = self.design.cause_labels or []
        return f"{text} for {{cause{part}}}" if by_cause and causes[1:] else text

    def _piece_code(self, piece: Piece, bare: bool) -> str | None:
        if piece.strata:
            return strata_code(self.design.specials, piece.strata)
        j = piece.covariate
        extra = self.extra.get(j)
        code = extra_code(self.design, extra) if extra else self._codes[j]
        if code is None:
            return None
        if piece.kind == "linear":
            center = _plain(self.center[j], self._digits(j) + _EXACT)
            return code if bare else f"({_less(code, center)})"
        knot = self._knot(piece)
        above = piece.side > 0
        if piece.kind == "step":
            return f"1 * ({code} {'>' if above else '<'} {knot})"
        return f"np.maximum({_less(code, knot) if above else f'{knot} - {code}'}, 0)"

    def _term(self, column: Column, bare: bool) -> str | None:
        codes = [self._piece_code(piece, bare) for piece in column]
        if None in codes:
            return None
        parts = list(map(str, codes))
        if len(column) == 1 and column[0].strata:
            return f"I(1 * {parts[0]})"
        if len(column) == 1 and column[0].kind != "step" and parts[0][0] != "(":
            return parts[0]
        if len(column) > 1 and len(set(column)) == 1 and column[0].kind != "step":
            return f"I({parts[0]} ** {len(column)})"
        return f"I({' * '.join(parts)})"

    def _own(self) -> set[Effect]:
        """The effects of the user's model with one uncured class."""
        roles, study = self.layout.roles, self.layout.study
        own = {Effect((), MEMBER), *(Effect((Piece(j),), MEMBER) for j in roles.member)}
        for cause, j in product(range(study.n_causes), roles.hazard + roles.common):
            own.add(Effect((Piece(j),), cause, own_pattern(self.layout, j)))
        return own

    def _code(self, effect: Effect, free: set[Effect], revised: bool) -> str | None:
        """Centres are left out where the `free` effects beside it absorb them."""
        column, part, pattern = effect
        member = part == MEMBER
        parts = [e.part for e in free if (e.column, e.pattern) == (column, pattern)]
        parts = [other for other in parts if (other == MEMBER) == member]

        def has(other: Column) -> bool:
            return all(Effect(other, each) in free for each in parts)

        # Revised classes may have dropped any effect on membership.
        mains = pattern == CONSTANT and not (member and revised)
        mains &= all(p.kind == "linear" and has((p,)) for p in column)
        # In the hazard, the baselines are the strata's main effects.
        strata = not member and any(piece.strata for piece in column)
        code = self._term(
            column, len(column) == 1 or (len(column) == 2 and (mains or strata))
        )
        if pattern == CONSTANT or code is None:
            return code
        values = np.array(pattern.values) - (0 if has(column) else pattern.center)
        cuts = _numbers(map(self._cut, pattern.cuts))
        return f"by_period({code}, {cuts}, values={_numbers(values.round(12))})"

    def additions(self, side: Model | Revision) -> Additions:
        own = self._own()
        revised = isinstance(side, Revision)
        if isinstance(side, Revision):
            effects, frailty = side.taken, None
        else:
            effects = [e for e in side.effects if e not in own and e != SPREAD]
            frailty = side.frailty
        phrases = [self.phrase(effect, by_cause=not revised) for effect in effects]
        free = own.union(effects)
        return Additions(
            list(dict.fromkeys(phrases)) + ([_FRAILTIES[frailty]] if frailty else []),
            {effect: self._code(effect, free, revised) for effect in effects},
        )

    def filled(self, phrases: list[str]) -> list[str]:
        return [filled(phrase, self.names | self.strata_names) for phrase in phrases]

    def rival_formulas(self, rival: Additions) -> tuple[str | None, str | None]:
        """Of the hazard, and of membership if the rival is a cure model."""
        text = self.design.text
        more = rival.terms(member=False)
        if not text["formula"] or None in rival.codes.values():
            return None, None
        formula = joined(text["formula"], text["common"], *more)
        if not self.layout.study.cure or self.layout.n_classes == 2:
            return formula, None
        return formula, joined(text["membership"], *rival.terms(member=True))


def joined(first: str | None, *more: str | None) -> str:
    """A formula with more terms, or with those of other formulas as they were typed."""
    terms = [(text or "").strip() for text in more]
    for k, text in enumerate(terms):
        if text.startswith("~"):
            terms[k] = f"({text[1:].strip()})" if "-" in text else text[1:].strip()
    return " + ".join(filter(None, [(first or "~ 1").strip(), *terms])).replace(
        "~ 1 + ", "~ "
    )


def _less(code: str, number: str) -> str:
    return f"{code} + {number[1:]}" if number[0] == "-" else f"{code} - {number}"
