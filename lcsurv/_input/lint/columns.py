"""Warnings about the values in the columns that a model reads."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..formula.design import Design
from ..formula.schema import computing, kind_of, known_values
from ..frames.columns import DataTable
from ..frames.errors import listing
from ..frames.missing_codes import Range, likely_codes
from ..messages import Message
from .labels import label_notes

_CLASHES = [{"text", "number"}, {"text", "flag"}]


def code_notes(
    name: str,
    values: Array,
    matched: Collection[Any] = (),
    usual: Range | None = None,
    may_be_constant: bool = False,
    counts_as: str = "a number",
) -> Iterator[Message]:
    """A warning of `likely_codes`, unless the formula has `matched` them by name."""
    codes = likely_codes(values, usual, may_be_constant)
    found = [
        f"{code:.7g} in {count} {'rows' if count > 1 else 'row'}"
        for code, count in codes.items()
        if code not in matched
    ]
    if found:
        others = np.r_[values[~np.isin(values, list(codes))], usual or ()]
        yield Message(
            f"{name!r} is {' and '.join(found)} of {len(values)}, far from its other "
            f"values ({others.min():g} to {others.max():g}).",
            "If that is a code for missing, replace it by NaN: it now counts as "
            f"{counts_as}.",
        )


def column_notes(design: Design, table: DataTable, new: bool) -> Iterator[Message]:
    """Warnings about each column that is read as numbers, or by an expression."""
    schema = design.schema
    assert schema is not None
    for name, values in known_values(table):
        readers = design.readers[name]
        computed = computing(readers)
        by_value = [reader for reader in readers if reader in computed or reader.bare]
        matched = {x for reader in by_value for x in reader.matched}
        roles = {reader.role for reader in readers}
        if values.dtype.kind in "if" and by_value:
            yield from code_notes(
                name,
                values.values,
                matched,
                schema.ranges.get(name) if new else None,
                may_be_constant=roles == {"offset"},
                counts_as="a stratum" if roles == {"stratum"} else "a number",
            )
        if any("str" not in reader.syntax.attributes for reader in computed):
            yield from label_notes(name, values, matched=matched, factor=False)
        if new and computed and {schema.kinds.get(name), kind_of(values)} in _CLASHES:
            yield Message(
                f"{name!r} holds values such as {listing(values[:1])}, but was of "
                f"another kind ({schema.kinds[name]}) when the model was fitted, so "
                f"{computed[0].code} may be wrong.",
                "Code it as it was then.",
            )


def factor_notes(design: Design, table: DataTable) -> Iterator[Message]:
    """Warnings about the levels of factors and strata that C() does not vouch for."""
    factors = [(f, f"C({f.expression.code})") for f in design.factors.values()]
    factors += [(f, f"strata(C({f.name}))") for f in design.specials.strata]
    for factor, vouching in factors:
        if factor.levels:
            data, coded = factor.evaluate(table, design.scope)
            if not coded:
                if_meant = f", or write {vouching} if that is meant"
                yield from label_notes(factor.expression.label, data, if_meant)


def censoring_notes(design: Design) -> Iterator[Message]:
    """A warning if the value that is no cause may not mean censoring."""
    causes = design.causes
    for value in (causes and causes.censoring) or ():
        if causes and (doubt := causes.doubt(value)):
            yield Message(
                f"In the event {design.outcome['event'].label!r}, {value!r} is read as "
                f"censoring, though {doubt}.",
                "If that is wrong, recode it or correct causes=.",
            )
