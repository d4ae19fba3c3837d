"""The check of the classes, in words."""

from __future__ import annotations

from .._analysis.class_check import class_check
from .._record import Record


def verdict_of(record: Record) -> str | None:
    """None for one class, and for a fit that lost its rows before it was checked."""
    found = class_check(record)
    return None if found is None else str(found["verdict"])


def verdict_notes(record: Record) -> list[str]:
    if record.n_classes == 1:
        return []
    if (found := class_check(record)) is None:
        return ["The classes were not checked: this fit was saved without its rows."]
    return [
        f"Check of the classes: {found['verdict']}. The BIC of one class less theirs "
        f"is {found['margin']:.1f}.",
        "P-values for differences between classes take the classes as given.",
    ]
