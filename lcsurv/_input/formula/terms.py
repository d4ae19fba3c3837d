"""Have patsy expand a formula, once it is known not to explode."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import patsy
from patsy.parse_formula import parse_formula

from ..frames.errors import shortened
from ..limits import MAX_COLUMNS, MAX_NESTING
from ..messages import Message
from .syntax import check_nesting

Term = tuple[str, ...]
_Terms = set[frozenset[str]]

# Room for terms that the formula goes on to subtract.
_MAX_TERMS = 4 * MAX_COLUMNS


class Expansion(NamedTuple):
    left: tuple[Term, ...]
    right: tuple[Term, ...]
    intercept: bool
    notes: tuple[Message, ...]


def _limited(terms: _Terms, most: int = _MAX_TERMS) -> _Terms:
    if len(terms) > most:
        raise ValueError(
            f"The formula expands to {len(terms)} terms or more, past the limit of "
            f"{MAX_COLUMNS} columns. Remove terms, or lower the order of interactions."
        )
    return terms


def _crossed(left: _Terms, right: _Terms) -> _Terms:
    out: _Terms = set()
    for term in left:
        out = _limited(out | {term | other for other in right})
    return out


def _collapsed(node: Any, term: frozenset[str], power: str) -> Message:
    x = " * ".join(sorted(term))
    x = x if len(term) == 1 else f"({x})"
    return Message(
        f"In a formula, {node.origin.relevant_code()} adds no power of {x}: a term "
        "crossed with itself is that term.",
        f"Write I({x} ** {power}).",
    )


def _not_removed(term: frozenset[str]) -> Message:
    x = ":".join(sorted(term))
    advice = "For a difference write I(a - b); otherwise leave it out."
    if len(term) == 1 and x.startswith("offset("):
        advice = f"To subtract it from the log hazard, write + offset(-{x[6:]})."
    return Message(
        f"In a formula, - {x} does nothing: a minus removes a term, and that is not "
        "among the terms before it.",
        advice,
    )


def _power(node: Any, base: _Terms, notes: list[Message]) -> _Terms:
    text = node.args[1].origin.relevant_code()
    power = int(text) if text.isdecimal() else 1  # patsy refuses the rest.
    if len(base) == 1 and power > 1:
        notes.append(_collapsed(node, next(iter(base)), text))
    out = base
    for _ in range(min(power, len(base)) - 1):
        out = _limited(out | _crossed(base, out))
    return out


def _expand(node: Any, notes: list[Message]) -> _Terms:
    """The terms of a parsed formula, in no order, noting what has no effect."""
    if node.type == "PYTHON_EXPR":
        if len(node.token.extra) > MAX_NESTING:
            check_nesting(node.token.extra)
        return {frozenset([node.token.extra])}
    sides = [_expand(arg, notes) for arg in node.args]
    if len(sides) < 2 or node.type == "~":
        return sides[-1] if sides and node.type != "-" else set()
    left, right = sides
    if node.type == "+":
        return _limited(left | right)
    if node.type == "-":
        notes += sorted(map(_not_removed, right - left), key=str)
        return left - right
    if node.type == "**":
        return _power(node, left, notes)
    if node.type == "/":
        return _limited(left | _crossed({frozenset().union(*left)}, right))
    out = _crossed(left, right) | (left | right if node.type == "*" else set())
    for one, other in (sides, sides[::-1]):
        if len(one) == 1 and out == other:
            notes.append(_collapsed(node, next(iter(one)), "2"))
            break
    return _limited(out)


def _codes(terms: Iterable[patsy.Term]) -> tuple[Term, ...]:
    return tuple(tuple(factor.code for factor in term.factors) for term in terms)


@lru_cache(maxsize=256)
def _expansion(text: str) -> Expansion:
    tree = parse_formula(text)
    notes = list[Message]()
    _limited(_expand(tree, notes), MAX_COLUMNS)
    described = patsy.ModelDesc.from_formula(tree)
    right = _codes(described.rhs_termlist)
    terms = tuple(term for term in right if term)
    return Expansion(_codes(described.lhs_termlist), terms, () in right, tuple(notes))


def expand(argument: str, text: Any) -> Expansion:
    if not isinstance(text, str):
        example = "Surv(t, d) ~ age + sex" if argument == "formula" else "~ age + sex"
        raise ValueError(f'{argument} must be a string such as "{example}".')
    try:
        expansion = _expansion(text)
    except patsy.PatsyError as error:
        raise ValueError(
            f"Cannot read {argument}: {shortened(str(error), 600)}"
        ) from error
    except RecursionError:
        raise ValueError(
            f"{argument} is too long: the limit is {MAX_COLUMNS} columns. Remove terms."
        ) from None
    if argument != "formula" and expansion.left:
        raise ValueError(f'{argument} takes no left side: write "~ age + sex".')
    return expansion
