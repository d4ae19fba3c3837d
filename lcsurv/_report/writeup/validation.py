"""A report's section on a second cohort."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._analyses.check.headline import classes_in_words
from ..._analyses.validation.results import Validation
from ..._analyses.validation.wording import CLASS_METHODS, METHODS
from ..._display.labels import Labels
from ..._display.tables import confidence_level
from ..._fit.record import Record
from .document import Page

_MOST_FIGURES = 3


def is_of(found: Validation, record: Record) -> bool:
    """Whether a validation is of this fit, with its classes in this order."""
    theta = record.fit.theta
    same = theta.shape == found._theta.shape and np.allclose(
        theta, found._theta, 0, 1e-4
    )
    return same and bool(np.isclose(record.fit.llf, found._llf))


def add_validation(
    page: Page, found: Validation, shown: Sequence[tuple[Record, Labels]]
) -> None:
    """Add the section. The first of the fits `shown` is the model to report."""
    matches = [labels for record, labels in shown if is_of(found, record)]
    labels = matches[0] if matches else Labels(found._words, shown[0][1].texts)
    said = found._contents(labels)
    page.heading("In a second cohort")
    if not is_of(found, shown[0][0]):
        size = classes_in_words(labels.n_classes, labels.n_traits)
        which = "the classes as first fitted" if matches else f"another fit ({size})"
        page.text(
            [f"This section is of {which}, not of the model to report."], "caution"
        )
    page.text(found._doubts, "caution")
    page.text(said.findings)
    page.tables(said.tables)
    page.text(said.notes, "note")
    level = confidence_level(found._found.setting.alpha)
    for time in sorted(found._figures.calibration)[-_MOST_FIGURES:]:
        page.figure(
            partial(found._draw_calibration, time, labels),
            (4.8, 4.6),
            f"Calibration at time {time:g}, with {level} intervals.",
        )
    page.figure(
        partial(found._draw_curves, labels),
        found._size,
        "Observed and predicted curves in the second cohort. No subject's outcome had "
        "a part in forming the groups.",
    )


def validation_methods(found: Validation | None) -> list[str]:
    if found is None:
        return []
    classes = found._found.classes
    return [
        f"{METHODS} {CLASS_METHODS}" if classes and any(classes.findings) else METHODS
    ]
