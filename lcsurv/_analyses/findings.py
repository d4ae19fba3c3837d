"""The findings that must outlive the subjects' rows.

Each is worked out on first need by `Record.finding`, and is saved with the fit.
"""

from __future__ import annotations

from collections.abc import Callable

from .._fit.record import Record
from .check.class_check import class_check
from .check.refits.calls import recipes_of
from .diagnostics.indicator_tests import (
    dependence_at_hand,
    indicator_test,
    is_testable,
    outcome_test,
    why_no_outcome_test,
)
from .diagnostics.ordering import unordered_indicators
from .diagnostics.plateau import without_plateau
from .diagnostics.proportionality import cox_pvalues
from .effects.class_table import class_estimates
from .effects.frailty import frailty_test
from .effects.indicator_table import unknown_values
from .effects.shapes import shape_test
from .prediction.requests import follow_up_ends


def _declared(record: Record) -> dict[Callable[[Record], object], object]:
    """The function behind each finding, and whether it applies to this fit."""
    testable = is_testable(record)
    return {
        follow_up_ends: True,
        class_estimates: True,
        class_check: True,
        recipes_of: True,
        without_plateau: True,
        cox_pvalues: True,
        shape_test: record.has_shapes,
        frailty_test: record.fit.layout.study.frailty,
        unordered_indicators: True,
        unknown_values: record.design.indicators,
        outcome_test: testable and not why_no_outcome_test(record),
        indicator_test: testable and dependence_at_hand(record),
    }


def without_subjects(record: Record) -> Record:
    """The record without its rows, and with all that its summary needs of them."""
    for work_out, applies in _declared(record).items():
        if applies:
            work_out(record)
    return record.without_subjects()
