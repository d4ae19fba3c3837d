"""Warnings about the rows that missing values take away."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..formula.design import Design
from ..frames.columns import DataTable
from ..frames.errors import listing
from ..messages import Message


def _known_events(design: Design, table: DataTable, rows: Array, kept: Array) -> Array:
    """The event indicator of those dropped `rows` that have one."""
    event = design.outcome["event"]
    names = design.variables_of([event])
    for gaps in table.missing(names).values():
        rows = rows[~gaps[rows]]
    # Beside the kept rows, in case the event is written as status == status.max().
    kept = kept[:0] if event.bare else kept
    both = DataTable({k: table.variables[k] for k in names}, table.index)
    try:
        values = event.evaluate(both.take(np.r_[rows, kept]), design.scope)
    except ValueError:
        return np.zeros(0)
    values = np.asarray(values)[: len(rows)]
    if design.causes:
        return pd.Series(values).isin(design.causes.values).to_numpy()
    return values


def gap_notes(design: Design, gaps: Mapping[str, Array]) -> Iterator[Message]:
    """Warn of expressions that wait for gaps, which never reach them."""
    if not gaps:
        return
    for expression in design.expressions:
        calls = expression.syntax.gap_calls
        for name in (name for name in gaps if calls and name in expression.values):
            yield Message(
                f"The {gaps[name].sum()} rows in which {name!r} is missing were "
                f"dropped before {calls[0]}() in {expression.code} could see them.",
                "To keep them, compute that as a column of the data.",
            )


def loss_notes(
    design: Design,
    table: DataTable,
    dropped: Array,
    kept: Array,
    event: Array,
    columns: Iterable[str],
) -> Iterator[Message]:
    """Warn if missing values took most of the events, or of the censored rows."""
    if not len(dropped) or len(dropped) <= min(event.sum(), (~event).sum()):
        return
    known = _known_events(design, table, dropped, kept)
    lost = {"censored rows": (known == 0).sum(), "events": (known == 1).sum()}
    left = {"censored rows": (~event).sum(), "events": event.sum()}
    counts = " and ".join(f"{lost[k]} of {lost[k] + left[k]} {k}" for k in lost)
    unknown = len(dropped) - len(known)
    fewest = min(left, key=left.__getitem__)
    if any(lost[k] > left[k] for k in lost):
        every = "" if left["censored rows"] else "every censored row: "
        yield Message(
            f"Dropping rows with missing {listing(columns)} removed {every}{counts}. "
            "If a value is recorded mostly for subjects with one outcome, the fit is "
            "biased.",
            "Fill the gaps, or remove that column.",
        )
    elif unknown > max(left[fewest], len(kept) / 10):
        yield Message(
            f"The event {design.outcome['event'].label!r} is missing in {unknown} "
            f"rows, which were dropped, and {left[fewest]} {fewest} remain.",
            "If a blank stands for one of the outcomes, fill it in.",
        )
