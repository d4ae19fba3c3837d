"""The summary of one fit."""

from __future__ import annotations

from typing import Any, NamedTuple

import pandas as pd

from .._analyses.check.beside_cox import far_from_cox
from .._analyses.check.verdict import verdict_caveats, verdict_notes
from .._analyses.diagnostics.assumptions import (
    class_test_note,
    classes_not_proportional,
)
from .._analyses.diagnostics.cautions import cautions, interval_advice, one_class_notes
from .._analyses.diagnostics.degeneracy import thin_evidence
from .._analyses.diagnostics.indicator_notes import (
    dependence_advice,
    indicator_notes,
    order_advice,
)
from .._analyses.diagnostics.stability import search_notes
from .._analyses.effects.class_summary import (
    class_legend,
    class_tables,
    cured_fraction,
    frailty_finding,
    shape_finding,
)
from .._analyses.effects.effect_tables import (
    effect_legend,
    fit_tables,
    read_xname,
    summary_estimates,
)
from .._analyses.effects.model_notes import formulas, model_notes
from .._analyses.effects.profile_tables import profile_rows, profile_tables
from .._analyses.effects.traits import trait_notes, trait_tables
from .._display.labels import Labels
from .._display.tables import Report, Table
from .._fit.record import Record
from .._input.messages import Message
from .overview import overview


class Contents(NamedTuple):
    """What the summary and the report both say."""

    cautions: list[Message]
    advice: list[Message | str]
    classes: list[Table]
    class_findings: list[str]
    class_legend: list[Message | str]
    indicators: list[Table]
    traits: list[Table]
    trait_notes: list[Message | str]
    indicator_notes: list[Message | str]
    effect_frames: dict[str, pd.DataFrame]
    effects: dict[str, list[Table]]
    effect_legend: list[Message | str]
    model_notes: list[Message | str]


def _advice(record: Record, labels: Labels, method: str) -> list[Message | str]:
    """Doubts that fit() does not warn of: of the estimates, intervals, and search."""
    texts: list[Message | str | None] = [
        far_from_cox(record, labels),
        classes_not_proportional(record),
        order_advice(record, labels),
        dependence_advice(record, labels),
        thin_evidence(record, labels),
    ]
    if method == "wald":
        texts.append(interval_advice(record))
    elif record.fit.layout.n_uncured > 1 and interval_advice(record):
        texts.append("The intervals of the shares are Wald's, and likely too short.")
    return [*filter(None, texts), *search_notes(record), *verdict_caveats(record)]


def contents(
    record: Record, labels: Labels, alpha: float, method: str, xname: Any = None
) -> Contents:
    names = read_xname(record, xname)
    frames, frame, doubts = summary_estimates(record, labels, alpha, method)
    # Input that was misread undoes all the rest, so it comes first.
    warned = [*record.facts.input_notes, *cautions(record, labels), *doubts]
    cured = cured_fraction(frame, labels, alpha, record.facts.delayed_entry)
    tests = shape_finding(record) + class_test_note(record)
    # The table of classes says all that their intercepts would.
    tabled = {
        part: frame
        for part, frame in frames.items()
        if names or (frame.index.get_level_values("term") != "Intercept").any()
    }
    return Contents(
        cautions=list(dict.fromkeys(warned)),
        advice=_advice(record, labels, method),
        classes=class_tables(
            frame, labels, alpha, record.facts.weights == "sampling", method
        ),
        class_findings=[*cured, *tests, *frailty_finding(record, alpha)],
        class_legend=class_legend(labels),
        indicators=profile_tables(profile_rows([record]), labels),
        traits=trait_tables(record, labels, alpha),
        trait_notes=trait_notes(record, labels),
        indicator_notes=indicator_notes(record, labels),
        effect_frames=frames,
        effects=fit_tables(tabled, labels, alpha, method, names),
        effect_legend=effect_legend(labels, method),
        model_notes=model_notes(record),
    )


def summarise(
    record: Record,
    title: str | None,
    alpha: float,
    labels: Labels | None = None,
    method: str = "wald",
    yname: Any = None,
    xname: Any = None,
) -> Report:
    """A fit's summary. Legends stand under their tables, and doubts at the end."""
    labels = labels or Labels(record)
    said = contents(record, labels, alpha, method, xname)
    first = overview(record, title, labels, yname)
    about_model = [*said.model_notes, *formulas(record)]
    if said.classes:
        first.set_footnotes(about_model)
        said.classes[-1].set_footnotes([*said.class_findings, *said.class_legend])
    else:
        first.set_footnotes([*said.class_findings, *about_model])
    if indicators := said.indicators + said.traits:
        indicators[-1].set_footnotes([*said.trait_notes, *said.indicator_notes])
    effects = [table for tables in said.effects.values() for table in tables]
    if effects:
        effects[-1].set_footnotes(said.effect_legend)
    notes = [*(text.prefixed("WARNING.") for text in said.cautions), *said.advice]
    verdict = verdict_notes(record) + one_class_notes(record, labels)
    return Report([first, *said.classes, *indicators, *effects], notes, verdict)
