"""The summary of several fits."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..._analysis.selection.criteria import CRITERIA, JUDGES, criteria_of
from ..._core.arrays import Array
from ..._record import Record
from ..tables import Report, Table
from .verdict import verdict_notes


def _state(record: Record) -> str:
    regular = record.fit.status == "regular"
    return "unstable" if regular and not record.stable else record.fit.status


def _verdict(records: Mapping[Any, Record], sound: Array, by_count: bool) -> list[str]:
    """Of the fit that BIC prefers among those with classes."""
    found = [
        (not good, criteria_of(record)["bic"], i, label)
        for i, (good, (label, record)) in enumerate(zip(sound, records.items()))
        if record.n_classes > 1
    ]
    if not found:
        return []
    label = min(found)[-1]
    name = f"{label} classes" if by_count else f"model {label}"
    opening = f"Of the fits with two or more classes, BIC prefers {name}."
    if len(found) == 1:
        opening = f"For {name}:"
    notes = verdict_notes(records[label])
    return [f"{opening} {notes[0]}", *notes[1:]] if notes else []


def summarise_comparison(
    records: Mapping[Any, Record], winners: Mapping[str, int | None], sound: Array
) -> Report:
    rows = []
    for i, (label, record) in enumerate(records.items()):
        fit, count, values = record.fit, record.n_classes, criteria_of(record)
        cells = [f"{values[name]:.1f}" for name in CRITERIA]
        cells.append(f"{values['entropy']:.3f}" if count > 1 else "-")
        stars = ["*" if winners[name] == i else " " for name in JUDGES]
        rows.append(
            [str(label), str(count), f"{fit.llf:.2f}", str(fit.layout.size)]
            + [cell + star for cell, star in zip(cells, stars)]
            + [f"{record.shares.min():.1%}", _state(record)]
        )
    headers = ["model", "classes", "llf", "k", *JUDGES.values(), "smallest", "fit"]
    by_count = list(records) == [record.n_classes for record in records.values()]
    if by_count:
        headers, rows = headers[1:], [row[1:] for row in rows]
    notes = ["* Best by this criterion. 'smallest' is the smallest class's share."]
    if not sound.all():
        notes.append(
            "Degenerate and unconverged fits are doubtful (see their own summaries), "
            "and are passed over unless all are."
        )
    if any(_state(record) == "unstable" for record in records.values()):
        notes.append(
            "In an unstable fit the search did not settle, or another solution nearly "
            "as high tells a different story: see its summary()."
        )
    if any(record.procedure.effort.penalty for record in records.values()):
        notes.append("Criteria of penalised fits count every parameter in full.")
    if any(record.facts.weights == "sampling" for record in records.values()):
        notes.append("With sampling weights, criteria are only a rough guide.")
    table = Table(rows, headers, "Model comparison")
    return Report([table], notes, _verdict(records, sound, by_count))
