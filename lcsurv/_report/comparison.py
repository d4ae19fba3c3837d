"""The summary of several fits."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._analysis.comparison import CRITERIA, JUDGES, criteria_of
from .._core.arrays import Array
from .._record import Record
from .tables import Report, Table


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
            + [f"{record.shares.min():.1%}", fit.status]
        )
    headers = ["model", "classes", "llf", "k", *JUDGES.values(), "smallest", "fit"]
    if list(records) == [record.n_classes for record in records.values()]:
        headers, rows = headers[1:], [row[1:] for row in rows]
    notes = ["* Best by this criterion. 'smallest' is the smallest class's share."]
    if not sound.all():
        notes.append(
            "Fits that are not regular are doubtful (see their own summaries), "
            "and are passed over unless all are."
        )
    if any(record.procedure.effort.penalty for record in records.values()):
        notes.append("Criteria of penalised fits count every parameter in full.")
    if any(record.facts.weights == "sampling" for record in records.values()):
        notes.append("With sampling weights, criteria are only a rough guide.")
    return Report([Table(rows, headers, "Model comparison")], notes)
