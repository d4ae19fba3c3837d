"""The summary of several fits."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..._display.labels import Labels
from ..._display.tables import Report, Table
from ..._fit.criteria import CRITERIA
from ..._fit.record import Record
from ..._input.messages import Message
from ..check.verdict import verdict_notes
from .criteria import (
    JUDGES,
    best_row,
    by_size,
    compared,
    criteria_frame,
    is_sound,
)


def comparison_table(frame: pd.DataFrame) -> Table:
    """The printed table of a `criteria_frame`."""
    winners = [best_row(frame, is_sound(frame), name) for name in JUDGES]
    sizes = {"n_classes": "classes"} | (
        {"traits": "traits"} if "traits" in frame else {}
    )
    rows = []
    for i, (label, fit) in enumerate(frame.iterrows()):
        cells = [f"{fit[name]:.1f}" for name in CRITERIA]
        cells.append(f"{fit['entropy']:.3f}" if fit["n_classes"] > 1 else "-")
        stars = ["*" if winner == i else " " for winner in winners]
        unstable = fit["status"] == "regular" and not fit["stable"]
        rows.append(
            [
                str(label),
                *(str(fit[x]) for x in sizes),
                f"{fit['llf']:.2f}",
                str(fit["k"]),
            ]
            + [cell + star for cell, star in zip(cells, stars)]
            + [
                f"{fit['smallest_share']:.1%}",
                "unstable" if unstable else fit["status"],
            ]
        )
    headers = [
        "model",
        *sizes.values(),
        "llf",
        "k",
        *JUDGES.values(),
        "smallest",
        "fit",
    ]
    if by_size(frame):
        headers = headers[1:]
        rows = [row[1:] for row in rows]
    table = Table(rows, headers, "Model comparison")
    table.footnotes = [
        "* Best by this criterion. 'smallest' is the smallest class's share."
    ]
    return table


def flag_notes(frame: pd.DataFrame) -> list[Message | str]:
    notes: list[Message | str] = []
    if not is_sound(frame).all():
        notes.append(
            Message(
                "Degenerate and unconverged fits are doubtful, and win only if all "
                "are.",
                "See their summaries.",
            )
        )
    if ((frame["status"] == "regular") & ~frame["stable"]).any():
        notes.append(
            Message(
                "An unstable fit may not be the best maximum, or the only good one.",
                "See its summary().",
            )
        )
    return notes


def summarise_comparison(
    records: Mapping[Any, Record], concluded: Record | None
) -> Report:
    """The summary. The check of `concluded` is the comparison's conclusion."""
    frame = criteria_frame(compared(records))
    notes = flag_notes(frame)
    if any(record.procedure.settings.penalty for record in records.values()):
        notes.append("Criteria of penalised fits count every parameter in full.")
    if any(record.facts.weights == "sampling" for record in records.values()):
        notes.append("With sampling weights, criteria are only a rough guide.")
    if any(record.start_stop for record in records.values()):
        notes.append(
            "A subject can have several rows, and BIC's sample size counts rows."
        )
    for record in records.values():
        notes += [x for x in Labels(record).censoring_note() if x not in notes]
    verdict = verdict_notes(concluded, of_comparison=True) if concluded else []
    return Report([comparison_table(frame)], notes, verdict)
