"""A rival's terms in the user's names and units, as words and as formulas."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.rival.terms import CONSTANT, MEMBER, Column, Effect, Piece, cost
from ..._core.rival.variables import extra_variables, with_extra_variables
from ..._record import Record
from .rival_code import covariate_codes, extra_code, strata_code

_MOST_STRATA = 6
_EXTRA = {"offset": "the offset", "entry": "the entry time"}


def _plain(value: float, digits: int) -> str:
    return np.format_float_positional(round(value, digits) + 0.0, trim="-")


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
        sample, self.scaling = with_extra_variables(sample, record.fit.layout.scaling)
        self.values = sample.covariates.values
        self.strata_names: dict[str, str] = {}
        self.names = {f"x{j}": x for j, x in enumerate(self.design.covariate_names)}
        causes = enumerate(self.design.cause_labels or [])
        self.names |= {f"cause{c}": f"cause {value}" for c, value in causes}
        self.names["time"] = record.spec.time_name

    @cached_property
    def _codes(self) -> list[str | None]:
        return covariate_codes(self.design)

    def _digits(self, j: int) -> int:
        return 3 - math.floor(math.log10(self.scaling.scale[j]))

    def _knot(self, piece: Piece) -> str:
        """A short number that splits the subjects exactly as the knot does."""
        j = piece.covariate
        x, scale = self.values[j], self.scaling.scale[j]
        beyond = piece.side * ((x - self.scaling.center[j]) / scale - piece.knot) > 0
        x = piece.side * x
        low, high = float(x[~beyond].max()), float(x[beyond].min())
        for digits in range(self._digits(j), self._digits(j) + 12):
            for value in (low, low + 10.0**-digits):
                if low <= round(value, digits) < high:
                    return _plain(piece.side * value, digits)
        return repr(piece.side * low)

    def _strata_words(self, strata: tuple[int, ...]) -> str:
        specials, names = self.design.specials, self.strata_names
        factors = {f"factor{k}": f.name for k, f in enumerate(specials.strata)}
        names |= factors
        of = " by ".join(f"{{{key}}}" for key in factors)
        if len(strata) > _MOST_STRATA:
            return f"{len(strata)} of the {specials.n_strata} strata of {of}"
        labels, key = specials.labels, f"levels{len(names)}"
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
        column, part, (kind, time) = effect
        text = self._column(column) if column else "a continuous frailty"
        if text == _EXTRA["offset"] and kind == "constant" and part != MEMBER:
            text = "a coefficient for the offset"
        elif kind == "step":
            when = np.format_float_positional(time, 4, fractional=False, trim="-")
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
            center = _plain(self.scaling.center[j], self._digits(j) + 2)
            return code if bare else f"({_less(code, center)})"
        knot, above = self._knot(piece), piece.side > 0
        if piece.kind == "step":
            return f"1 * ({code} {'>' if above else '<'} {knot})"
        return f"np.maximum({_less(code, knot) if above else f'{knot} - {code}'}, 0)"

    def _term(self, column: Column, linear: set[int], hazard: bool) -> str | None:
        """`linear` are the covariates whose main effects the formula has."""
        # Beside its main effects, a product of two needs no centring. In the hazard,
        # the baselines are the strata's main effects.
        bare = len(column) == 1 or (
            len(column) == 2
            and (
                all(p.kind == "linear" and p.covariate in linear for p in column)
                or (hazard and any(p.strata for p in column))
            )
        )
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

    def terms(
        self, columns: Iterable[Column], own: Iterable[int], hazard: bool = True
    ) -> list[str] | None:
        """The columns as terms of a formula that has the covariates `own`."""
        columns, own = list(dict.fromkeys(columns)), set(own)
        alone = {c[0].covariate for c in columns if c == (Piece(c[0].covariate),)}
        terms = [self._term(column, own | alone, hazard) for column in columns]
        return None if None in terms else list(map(str, terms))


def _less(code: str, number: str) -> str:
    return f"{code} + {number[1:]}" if number[0] == "-" else f"{code} - {number}"


def describe_rival(
    record: Record, effects: Iterable[Effect], taken: Iterable[Effect]
) -> dict[str, Any]:
    """What the rival adds to the fit, its formulas, and what the classes took."""
    design, roles, wording = record.design, record.fit.layout.roles, Wording(record)
    hazard = roles.hazard + roles.common

    def is_own(effect: Effect) -> bool:
        own = roles.member if effect.part == MEMBER else hazard
        linear = effect.column in [(Piece(j),) for j in own]
        intercept = effect == Effect((), MEMBER)
        return intercept or (linear and effect.pattern == CONSTANT)

    added = [effect for effect in effects if not is_own(effect)]
    fixed = [e for e in added if e.column and e.pattern == CONSTANT]
    formula = membership = None
    more = wording.terms((e.column for e in fixed if e.part != MEMBER), hazard)
    if (text := design.text["formula"]) and more is not None:
        # A formula's common terms may hold strata and offsets, so take them as typed.
        common = (design.text["common"] or "").strip().removeprefix("~").strip()
        common = f"({common})" if "-" in common else common
        formula = " + ".join(filter(None, [text.strip(), common, *more]))
    more = wording.terms(
        (e.column for e in fixed if e.part == MEMBER), roles.member, False
    )
    cured = record.fit.layout.study.cure and record.n_classes > 2
    if cured and (text := design.text["membership"]) and more is not None:
        membership = " + ".join([text.strip(), *more])
    phrases = {
        "terms": [wording.phrase(effect) for effect in added],
        "taken": [wording.phrase(effect, by_cause=False) for effect in taken],
    }
    names, causes = (
        wording.names | wording.strata_names,
        record.fit.layout.study.n_causes,
    )
    pasted = Counter(e.column for e in fixed if e.part != MEMBER)
    return {
        **{k: [filled(x, names) for x in own] for k, own in phrases.items()},
        "phrases": phrases,
        "strata_names": wording.strata_names,
        "formula": formula,
        "membership": membership,
        "beyond_formula": len(added) > len(fixed),
        "charged": sum(cost(effect.column) - 1 for effect in fixed),
        "for_some_causes": any(count < causes for count in pasted.values()),
    }
