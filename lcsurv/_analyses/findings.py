"""The findings that must outlive the subjects' rows.

Each is worked out on first need by `Record.finding`, and is saved with the fit.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from .._fit.record import Record
from .._storage.format import record_from_state, record_to_state
from .check.beside_cox import beside_cox
from .check.class_check import class_check
from .check.headline import best_side, model_to_report
from .check.refits.calls import recipes_of
from .check.refits.refit import side_fit
from .diagnostics.assumptions import class_pvalue, membership_pvalues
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
        membership_pvalues: True,
        class_pvalue: True,
        beside_cox: True,
        shape_test: record.has_shapes,
        frailty_test: record.fit.layout.study.frailty,
        unordered_indicators: True,
        unknown_values: record.design.indicators,
        outcome_test: testable and not why_no_outcome_test(record),
        indicator_test: testable and dependence_at_hand(record),
    }


def _to_report(record: Record) -> dict[str, object]:
    """The saved state of the model that the verdict says to report, by its side."""
    check, revised = class_check(record), record.procedure.chosen == "revised"
    if not (check and check.refittable and (name := model_to_report(check, revised))):
        return {}
    side = best_side(check) if name == "best" else name
    try:
        found = side_fit(record, check, side)
    except ValueError:  # The summary then says to fit again.
        return {}
    return {side: record_to_state(without_subjects(found), None)}


def kept_model(record: Record, side: str) -> Record | None:
    """One of the check's models, if it was kept when the rows were removed."""
    state = record.findings.get("to_report", {}).get(side)
    return record_from_state(state)[0] if state else None


def without_subjects(record: Record) -> Record:
    """The record without its rows, and with all that its summary needs of them."""
    if not record.spec.has_rows:
        return record
    for work_out, applies in _declared(record).items():
        if applies:
            work_out(record)
    bare = record.without_subjects()
    if kept := _to_report(record):
        bare = replace(bare, findings=bare.findings | {"to_report": kept})
    return bare
