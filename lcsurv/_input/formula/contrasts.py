"""Keep a contrast's meaning when levels that do not occur are dropped."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Any

import numpy as np
import patsy

from ..frames.errors import listing
from ..messages import Message


def _reference(
    label: str, coding: str, wanted: Any, declared: list[Any], levels: list[Any]
) -> tuple[Any, Message | None]:
    """The reference level. As in patsy, an integer that is no level is a position."""
    if wanted in levels:
        return wanted, None
    absent = f"is not among those in the rows used: {listing(levels, 12)}."
    if not isinstance(wanted, Integral) or not -len(declared) <= int(wanted) < len(
        declared
    ):
        raise ValueError(
            f"The reference level {wanted!r} of {label} {absent} Name one of them."
        )
    level = wanted if wanted in declared else declared[int(wanted)]
    if level in levels:
        if int(wanted) < 0 or not all(isinstance(x, Real) for x in levels):
            return level, None
        used = level
    else:
        wanted, used = level, levels[0]
    return used, Message(
        f"The reference level {wanted!r} of {label} {absent} {used!r} serves instead.",
        f"Name the level that you mean, as in {coding}({used!r}).",
    )


def for_levels(
    label: str, contrast: Any, declared: list[Any], levels: list[Any], listed: bool
) -> tuple[Any, Message | None]:
    """A contrast on `declared` as one on `levels`, and any warning.

    `listed` says that the formula lists the levels, the first being the reference.
    """
    contrast = (
        contrast()
        if contrast is patsy.Poly or contrast is patsy.Treatment
        else contrast
    )
    kept = [declared.index(level) for level in levels]
    if contrast is None or type(contrast) is patsy.Treatment:
        wanted = getattr(contrast, "reference", None)
        if wanted is None and listed and declared[0] not in levels:
            note = Message(
                f"The reference level {declared[0]!r} of {label} is in none of the "
                f"rows used, so {levels[0]!r} serves instead.",
                "Remove it from levels=.",
            )
            return contrast, note
        if wanted is not None:
            level, warning = _reference(label, "Treatment", wanted, declared, levels)
            return patsy.Treatment(level), warning
    elif type(contrast) is patsy.Sum and contrast.omit is not None:
        level, warning = _reference(label, "Sum", contrast.omit, declared, levels)
        return patsy.Sum(level), warning
    elif len(kept) < len(declared):
        return _rows_of(contrast, kept, len(declared)), None
    return contrast, None


def _rows_of(contrast: Any, kept: list[int], count: int) -> Any:
    if type(contrast) is patsy.Poly:
        scores = np.arange(count) if contrast.scores is None else contrast.scores
        return (
            patsy.Poly(np.asarray(scores)[kept]) if len(scores) == count else contrast
        )
    if isinstance(contrast, patsy.ContrastMatrix) and len(contrast.matrix) == count:
        return patsy.ContrastMatrix(contrast.matrix[kept], contrast.column_suffixes)
    if np.shape(contrast)[:1] == (count,):
        return np.asarray(contrast)[kept]
    return contrast
