"""The summary of several fits."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..._core.arrays import Array
from ..._display.labels import Labels
from ..._display.tables import Report, Table
from ..._fit.criteria import CRITERIA, criteria_of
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
    size_in_words,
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


def _verdict(
    records: Mapping[Any, Record], sound: Array, by_count: bool
) -> list[Message]:
    """The verdict on the fit that BIC prefers among those with classes."""
    mixtures = [label for label, record in records.items() if record.n_classes > 1]
    if not mixtures:
        return []
    usable = dict(zip(records, sound))
    label = min(
        [label for label in mixtures if usable[label]] or mixtures,
        key=lambda label: criteria_of(records[label])["bic"],
    )
    layout = records[label].fit.layout
    size = size_in_words(layout.n_classes, layout.study.traits.count)
    name = size if by_count else f"model {label}"
    opening = f"Of the fits with two or more classes, BIC prefers {name}."
    if len(mixtures) == 1:
        opening = f"For {name}:"
    verdict, *steps = verdict_notes(records[label], check_call="its check_classes()")
    return [verdict.prefixed(opening), *steps]


def summarise_comparison(records: Mapping[Any, Record]) -> Report:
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
    verdict = _verdict(records, is_sound(frame), by_size(frame))
    return Report([comparison_table(frame)], notes, verdict)
