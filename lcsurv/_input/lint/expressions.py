"""Warnings about operators that accept any value without a word: ==, isin and +."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from ..formula.expression import Expression
from ..formula.operators import Operators, ValueLookup
from ..formula.periods import ByPeriod, is_of_sum
from ..frames.columns import DataTable
from ..frames.errors import listing
from ..frames.spelling import MAX_SHOWN, is_placeholder, skeleton
from ..frames.text import clean_text
from ..messages import Message


def _known(values: list[Any], names: Iterable[str], table: DataTable) -> set[Any]:
    """The values that the columns hold or declare, in the rows left out too."""
    known = set()
    for column in map((table.whole or table).variables.get, names):
        if isinstance(column, pd.Series) and (
            len(column) > len(table) or column.dtype == "category"
        ):
            cells = getattr(column.dtype, "categories", column)
            known |= set(map(clean_text, cells.dropna().unique().tolist()))
    return known.intersection(values)


def _absent_notes(
    code: str,
    comparison: ValueLookup,
    names: list[str],
    table: DataTable,
    event: bool,
    respelt: bool,
) -> Iterator[Message]:
    """Values that no row has. Only an event is expected to hold every number named."""
    words = any(isinstance(x, str) for x in comparison.named)
    if not (event or words or comparison.vector.dtype.kind == "O"):
        return
    held = comparison.held()
    present = set(held)
    absent = [x for x in comparison.named if x not in present]
    if not event:
        text = any(isinstance(x, str) for x in held)
        absent = [x for x in absent if text or isinstance(x, str)]
        absent = [x for x in absent if not is_placeholder(x)]
    if absent:
        # Another spelling of a value has its own warning, unless both are named.
        spelt = present & set(comparison.named) if respelt else held
        twins = {skeleton(x) for x in spelt if isinstance(x, str)}
        known = _known(absent, names, table) | {""}
        absent = [x for x in absent if x not in known]
        absent = [
            x for x in absent if not (isinstance(x, str) and skeleton(x) in twins)
        ]
    if absent:
        start = f"{code} looks for {listing(absent)}, which no row has"
        end = "Check the spelling, and whether the column holds text or numbers."
        anonymous = f"{start}." if len(held) > MAX_SHOWN else ""
        yield Message(f"{start}: the values are {listing(held, 10)}.", end, anonymous)


def _unseen_notes(
    code: str, comparison: ValueLookup, codes: list[Any]
) -> Iterator[Message]:
    known = {*codes, *comparison.named}
    spelt = {skeleton(x) for x in comparison.named if isinstance(x, str)}
    text = {isinstance(x, str) for x in codes}
    # The schema warns of another spelling, of a mark, and of another kind of value.
    unseen = [
        x
        for x in comparison.held()
        if x not in known
        and not is_placeholder(x)
        and isinstance(x, str) in text
        and not (isinstance(x, str) and skeleton(x) in spelt)
    ]
    if unseen:
        yield Message(
            f"In {code}, the new data have {listing(unseen)}, which the training data "
            f"did not: those had {listing(codes, 10)}. It counts as unequal to "
            f"{listing(comparison.named)}.",
            "Code the new data as the training data were.",
        )


def lookup_notes(
    expression: Expression, operators: Operators, table: DataTable, new: bool
) -> Iterator[Message]:
    """Warnings about the values that an expression looked for in these rows."""
    code, event = expression.code, expression.role == "event"
    respelt = "str" in expression.syntax.attributes
    if operators.compared_undefined and expression.syntax.arithmetic:
        yield Message(
            f"{code} compares a value that is undefined in some rows, which counts as "
            "false.",
            "Use a transform that is defined there, or compute it as a column.",
        )
    for found in operators.comparisons:
        if not new:
            yield from _absent_notes(
                code, found, expression.values, table, event, respelt
            )
        elif codes := (expression.codings or {}).get(found.site):
            yield from _unseen_notes(code, found, codes)


def sum_notes(code: str, value: Any, operators: Operators) -> Iterator[Message]:
    """Warnings about a + that does not do what it seems to."""
    if operators.summed_flags:
        yield Message(
            f"In {code}, + between true-or-false values means 'or', and does not "
            "count.",
            "Write 1 * a + 1 * b to count, or a | b for either.",
        )
    elif isinstance(value, ByPeriod) and is_of_sum(code):
        yield Message(
            f"{code} is the effect of a sum.",
            "Give each term its own by_period(), or write I(a + b) if you mean the "
            "sum.",
        )
