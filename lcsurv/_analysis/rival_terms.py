"""A rival's terms in the user's names and units, as words and as formulas."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.rival.terms import CONSTANT, MEMBER, Column, Effect, Piece
from .._input.design import PARTS, Design
from .._input.factors import Factor
from .._record import Record


def _level_code(factor: Factor, contrast: Array) -> str | None:
    """One column of a factor's coding, from comparisons with its levels."""
    node = ast.parse(factor.expression.code, mode="eval").body
    while isinstance(node, ast.Call) and ast.unparse(node.func) == "C" and node.args:
        node = node.args[0]
    code, parts = ast.unparse(node), []
    code = code if isinstance(node, ast.Name | ast.Call) else f"({code})"
    for level, value in zip(factor.levels or [], contrast.tolist()):
        level = level.item() if isinstance(level, np.generic) else level
        if not isinstance(level, str | int | float):
            return None
        if value:
            parts.append(f"{value:.10g} * ({code} == {level!r})")
    return f"({' + '.join(parts)})"


def _covariate_codes(design: Design) -> list[str | None]:
    """Python for each covariate, or None where it cannot be written."""
    codes: dict[str, str | None] = {}
    for block in (block for part in PARTS for block in design.blocks[part]):
        numeric = [name for name in block.factors if name not in block.contrasts]
        width = len(block.names) // math.prod(
            x.shape[1] for x in block.contrasts.values()
        )
        choices: list[list[str | None]] = []
        for name in block.factors:
            factor = design.factors[name]
            code = factor.expression.code
            if name in block.contrasts:
                choices.append(
                    [_level_code(factor, x) for x in block.contrasts[name].T]
                )
            elif width == 1:
                simple = isinstance(
                    ast.parse(code, mode="eval").body, ast.Name | ast.Call
                )
                choices.append([code if simple else f"({code})"])
            elif len(numeric) == 1:
                choices.append([f"np.asarray({code})[:, {k}]" for k in range(width)])
            else:
                choices.append([None] * len(block.names))
        # The first factor varies fastest.
        for name, parts in zip(block.names, product(*choices[::-1])):
            text = None if None in parts else " * ".join(map(str, parts[::-1]))
            codes[name] = f"({text})" if text and len(parts) > 1 else text
    return [codes[name] for name in design.covariate_names]


def _plain(value: float, digits: int) -> str:
    return np.format_float_positional(round(value, digits) + 0.0, trim="-")


def filled(phrase: str, names: Mapping[str, str]) -> str:
    """A phrase leaves its names open, as {x0}, {cause0} and {time}, for labels."""
    return re.sub(r"\{(\w+)\}", lambda found: names[found[1]], phrase)


class Wording:
    def __init__(self, record: Record):
        self.design, self.scaling = record.design, record.fit.layout.scaling
        self.values = record.cohort.sample.covariates.values
        self.names = {f"x{j}": x for j, x in enumerate(self.design.covariate_names)}
        causes = enumerate(self.design.cause_labels or [])
        self.names |= {f"cause{c}": f"cause {value}" for c, value in causes}
        self.names["time"] = record.spec.time_name

    def _digits(self, j: int) -> int:
        return 3 - math.floor(math.log10(self.scaling.scale[j]))

    def _knot(self, piece: Piece) -> str:
        """A short number that splits the subjects exactly as the knot does."""
        j = piece.covariate
        x, scale = self.values[j], self.scaling.scale[j]
        above = (x - self.scaling.center[j]) / scale > piece.knot
        low, high = float(x[~above].max()), float(x[above].min())
        for digits in range(self._digits(j), self._digits(j) + 12):
            for value in (low, low + 10.0**-digits):
                if low <= round(value, digits) < high:
                    return _plain(value, digits)
        return repr(low)

    def _piece_words(self, piece: Piece) -> str:
        name = f"{{x{piece.covariate}}}"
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
        names = [self._piece_words(piece) for piece in column]
        if len(column) > 1 and len(set(column)) == 1 and column[0].kind == "linear":
            return f"{names[0]} {'squared' if len(column) == 2 else 'cubed'}"
        return " times ".join(names)

    def phrase(self, effect: Effect, by_cause: bool = True) -> str:
        column, part, (kind, time) = effect
        text = self._column(column) if column else "a continuous frailty"
        if kind == "step":
            when = np.format_float_positional(time, 4, fractional=False, trim="-")
            text = f"an effect of {text} that changes at {{time}} = {when}"
        elif kind != "constant":
            text = f"an effect of {text} with a {kind} over time"
        if part == MEMBER:
            return f"{text} in membership"
        causes = self.design.cause_labels or []
        return f"{text} for {{cause{part}}}" if by_cause and causes[1:] else text

    def _term(self, column: Column, linear: set[int]) -> str | None:
        """`linear` are the covariates whose main effects the formula has."""
        codes, parts = _covariate_codes(self.design), []
        # Beside its main effects, a product of two needs no centring.
        bare = len(column) == 1 or (
            len(column) == 2
            and all(p.kind == "linear" and p.covariate in linear for p in column)
        )
        for piece in column:
            j, code = piece.covariate, codes[piece.covariate]
            if code is None:
                return None
            if piece.kind == "step":
                parts.append(f"1 * ({code} > {self._knot(piece)})")
            elif piece.kind == "hinge":
                parts.append(f"np.maximum({_less(code, self._knot(piece))}, 0)")
            else:
                center = _plain(self.scaling.center[j], self._digits(j) + 2)
                parts.append(code if bare else f"({_less(code, center)})")
        if len(column) == 1 and column[0].kind != "step" and parts[0][0] != "(":
            return parts[0]
        if len(column) > 1 and len(set(column)) == 1 and column[0].kind != "step":
            return f"I({parts[0]} ** {len(column)})"
        return f"I({' * '.join(parts)})"

    def terms(self, columns: Iterable[Column], own: Iterable[int]) -> list[str] | None:
        """The columns as terms of a formula that has the covariates `own`."""
        columns, own = list(dict.fromkeys(columns)), set(own)
        alone = {c[0].covariate for c in columns if c == (Piece(c[0].covariate),)}
        terms = [self._term(column, own | alone) for column in columns]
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
    more = wording.terms((e.column for e in fixed if e.part == MEMBER), roles.member)
    cured = record.fit.layout.study.cure and record.n_classes > 2
    if cured and (text := design.text["membership"]) and more is not None:
        membership = " + ".join([text.strip(), *more])
    phrases = {
        "terms": [wording.phrase(effect) for effect in added],
        "taken": [wording.phrase(effect, by_cause=False) for effect in taken],
    }
    return {
        **{k: [filled(x, wording.names) for x in own] for k, own in phrases.items()},
        "phrases": phrases,
        "formula": formula,
        "membership": membership,
        "beyond_formula": len(added) > len(fixed),
    }
