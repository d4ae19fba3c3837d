"""Terms that share a column, so that no one ratio is that column's effect."""

from __future__ import annotations

import ast
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .._input.formula.blocks import TermColumns


class Overlap(NamedTuple):
    """The data's `columns` that a term shares with others of its predictor.

    A piece of a `curve`, as age beside its square or its change over time, cannot move
    alone and has no ratio. Any other has one that holds the others fixed, as in an
    interaction.
    """

    columns: list[str]
    curve: bool


def _values(factor: str) -> str:
    """The code of a factor's values, which by_period() leaves as they are."""
    try:
        node = ast.parse(factor, mode="eval").body
    except (SyntaxError, ValueError):  # The name of an array's column.
        return factor
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "by_period":
        node = node.args[0] if node.args else node
    return ast.unparse(node)


def overlaps(
    blocks: Sequence[TermColumns], reads: Mapping[str, list[str]]
) -> dict[str, Overlap]:
    """Each coefficient's overlap. `reads` has the columns behind each factor."""
    readers: dict[str, list[tuple[TermColumns, str]]] = {}
    for block in blocks:
        for factor in block.factors:
            for column in reads.get(factor, []):
                readers.setdefault(column, []).append((block, factor))
    found: dict[str, Overlap] = {}
    for column, places in readers.items():
        for block, factor in places:
            # An interaction does not depend on the main effects that it contains.
            others = [(b, f) for b, f in places if set(b.factors) - set(block.factors)]
            if not others:
                continue
            curve = factor not in block.contrasts and any(
                _values(f) != _values(factor) and f not in b.contrasts
                for b, f in others
            )
            # With one pattern over time, a term is only a change in another's effect.
            curve |= any(len(b.patterns) == 1 for b, _ in places)
            for name in block.names:
                known = found.get(name, Overlap([], False))
                found[name] = Overlap([*known.columns, column], known.curve or curve)
    return found
