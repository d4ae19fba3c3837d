"""Warnings about ==, != and isin, which accept any value without a word."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..frames.columns import DataTable
from ..frames.errors import listing
from ..frames.spelling import MAX_SHOWN, is_placeholder, skeleton
from ..frames.text import clean_text
from ..messages import Message

# More numbers than this are a measurement, of which new data may have others.
_MAX_CODES = 3
_MAX_EVENT_CODES = 10


class ValueLookup(NamedTuple):
    """The values that were looked for in a vector, at one place in an expression."""

    site: int
    vector: Any
    named: list[Any]

    def held(self) -> list[Any]:
        found = pd.unique(self.vector)
        return found[pd.notna(found)].tolist()


def _known(values: list[Any], names: Iterable[str], table: DataTable) -> set[Any]:
    """Those that the columns hold or declare, in the rows left out too."""
    known = set()
    for column in map((table.whole or table).variables.get, names):
        if isinstance(column, pd.Series) and (
            len(column) > len(table) or column.dtype == "category"
        ):
            cells = getattr(column.dtype, "categories", column)
            known |= set(map(clean_text, cells.dropna().unique().tolist()))
    return known.intersection(values)


def absent_notes(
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


def coding(comparison: ValueLookup, event: bool) -> list[Any] | None:
    """The values of a training vector, if they are few enough to be its codes."""
    vector = comparison.vector
    most = _MAX_EVENT_CODES if event else _MAX_CODES
    if vector.dtype.kind == "O":
        most = min(MAX_SHOWN, 2 + len(vector) // 4)
    held = comparison.held()
    simple = len(held) <= most and all(isinstance(x, str | Real) for x in held)
    return (
        [x.item() if isinstance(x, np.generic) else x for x in held] if simple else None
    )


def unseen_notes(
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
