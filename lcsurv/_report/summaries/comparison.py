"""The summary of several fits."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..._analysis.selection.criteria import CRITERIA, JUDGES, criteria_of
from ..._core.arrays import Array
from ..._record import Record
from ..labels import Labels
from ..tables import Report, Table
from .verdict import verdict_notes


def _state(record: Record) -> str:
    regular = record.fit.status == "regular"
    return "unstable" if regular and not record.stable else record.fit.status


def _verdict(records: Mapping[Any, Record], sound: Array, by_count: bool) -> list[str]:
    """Of the fit that BIC prefers among those with classes."""
    mixtures = [label for label, record in records.items() if record.n_classes > 1]
    if not mixtures:
        return []
    is_sound = dict(zip(records, sound))
    label = min(
        [label for label in mixtures if is_sound[label]] or mixtures,
        key=lambda label: criteria_of(records[label])["bic"],
    )
    name = f"{label} classes" if by_count else f"model {label}"
    opening = f"Of the fits with two or more classes, BIC prefers {name}."
    if len(mixtures) == 1:
        opening = f"For {name}:"
    notes = verdict_notes(records[label])
    steps = [
        text.replace("check_classes()", "its check_classes()") for text in notes[1:]
    ]
    return [f"{opening} {notes[0]}", *steps] if notes else []


def summarise_comparison(
    records: Mapping[Any, Record], winners: Mapping[str, int | None], sound: Array
) -> Report:
    rows = []
    for i, (label, record) in enumerate(records.items()):
        fit, count = record.fit, record.n_classes
        values = criteria_of(record)
        cells = [f"{values[name]:.1f}" for name in CRITERIA]
        cells.append(f"{values['entropy']:.3f}" if count > 1 else "-")
        stars = ["*" if winners[name] == i else " " for name in JUDGES]
        rows.append(
            [str(label), str(count), f"{fit.llf:.2f}", str(fit.layout.df)]
            + [cell + star for cell, star in zip(cells, stars)]
            + [f"{record.shares.min():.1%}", _state(record)]
        )
    headers = ["model", "classes", "llf", "k", *JUDGES.values(), "smallest", "fit"]
    by_count = list(records) == [record.n_classes for record in records.values()]
    if by_count:
        headers, rows = headers[1:], [row[1:] for row in rows]
    notes = []
    if not sound.all():
        notes.append(
            "Degenerate and unconverged fits are doubtful, and win only if all are. "
            "See their summaries."
        )
    if any(_state(record) == "unstable" for record in records.values()):
        notes.append(
            "An unstable fit may not be the best maximum, or the only good one. See "
            "its summary()."
        )
    if any(record.procedure.effort.penalty for record in records.values()):
        notes.append("Criteria of penalised fits count every parameter in full.")
    if any(record.facts.weights == "sampling" for record in records.values()):
        notes.append("With sampling weights, criteria are only a rough guide.")
    if any(record.start_stop for record in records.values()):
        notes.append(
            "A subject can have several rows, and BIC's sample size counts rows."
        )
    for record in records.values():
        notes += [x for x in Labels(record).censoring_note() if x not in notes]
    table = Table(rows, headers, "Model comparison")
    table.footnotes = [
        "* Best by this criterion. 'smallest' is the smallest class's share."
    ]
    return Report([table], notes, _verdict(records, sound, by_count))
