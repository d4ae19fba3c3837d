"""Warnings about the values of single indicators."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Real

import numpy as np

from ..._core.arrays import Array
from ..formula.design import Design
from ..formula.indicators import MOST_VALUES, IndicatorTerm
from ..frames.columns import DataTable
from ..frames.precision import as_typed
from ..messages import Message
from .columns import code_notes
from .labels import label_notes

# A heap is a value with this share of the subjects, and this many times the next's.
_HEAP_SHARE, _HEAP_RATIO = 0.05, 3


def _measurement_notes(
    term: IndicatorTerm, x: Array, weight: Array
) -> Iterator[Message]:
    values, position = np.unique(x, return_inverse=True)
    shares = np.bincount(position, weight) / weight.sum()
    second, first = np.argsort(shares, kind="stable")[-2:]
    stands_out = shares[first] > max(_HEAP_SHARE, _HEAP_RATIO * shares[second])
    if stands_out or (term.kind == "normal" and len(values) <= MOST_VALUES):
        remedy = ", and leave out normal()" if term.kind == "normal" else ""
        yield Message(
            f"The indicator {term.name!r} has a heap: {shares[first]:.0%} of its "
            f"values are {values[first]:g}, and a class can form around them.",
            f'If that stands for "not measured", make it NaN{remedy}.',
        )
    if len(values) == len(x) >= 30 and not (x % 1).any() and np.ptp(x) < 3 * len(x):
        yield Message(
            f"The indicator {term.name!r} is a different whole number in every row, "
            "like an identifier.",
            "If it is one, remove it.",
        )


def _unfilled_notes(
    term: IndicatorTerm, design: Design, table: DataTable
) -> Iterator[Message]:
    if calls := term.expression.syntax.gap_calls:
        for name, gaps in table.missing(design.variables_of([term.expression])).items():
            yield Message(
                f"The indicator {term.name!r} is missing in the {gaps.sum()} rows that "
                f"lack {name!r}, which {calls[0]}() never sees.",
                "To fill them, compute that as a column of the data.",
            )


def indicator_notes(
    design: Design, table: DataTable, weight: Array
) -> Iterator[Message]:
    for term in design.indicators:
        yield from _unfilled_notes(term, design, table)
        rows, data, _ = term.evaluate(table, design.scope)
        matched = term.expression.matched
        if term.levels is None:
            x = as_typed(data.to_numpy(float))
            yield from _measurement_notes(term, x, weight[rows])
        elif term.kind == "nominal" or data.dtype.kind == "O":
            # Here C() only says "nominal", and does not vouch for each value.
            yield from label_notes(term.name, data, matched=matched)
            if all(isinstance(level, Real) for level in term.levels):
                x = data.to_numpy(float)
                yield from code_notes(term.name, x, matched, counts_as="a category")
