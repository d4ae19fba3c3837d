"""The summary of one fit."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._analyses.check.verdict import verdict_caveats, verdict_notes
from ..._analyses.diagnostics.cautions import (
    cautions,
    interval_advice,
    not_proportional,
)
from ..._analyses.diagnostics.degeneracy import thin_evidence
from ..._analyses.diagnostics.indicator_notes import (
    dependence_advice,
    indicator_notes,
    order_advice,
)
from ..._analyses.diagnostics.stability import search_notes
from ..._analyses.effects.class_summary import (
    class_legend,
    class_tables,
    cured_fraction,
    frailty_finding,
    shape_finding,
)
from ..._analyses.effects.effect_tables import (
    effect_legend,
    estimates,
    fit_tables,
    read_xname,
)
from ..._analyses.effects.profile_tables import profile_rows, profile_tables
from ..._display.labels import Labels
from ..._display.tables import Report, Table
from ..._fit.record import Record
from ..._input.formula.constraints import written
from ..._input.messages import Message, advice
from .overview import overview


class Contents(NamedTuple):
    """What the summary and the report both say."""

    verdict: list[Message]
    cautions: list[Message]
    advice: list[Message | str]
    classes: list[Table]
    class_findings: list[str]
    class_legend: list[Message | str]
    indicators: list[Table]
    indicator_notes: list[Message | str]
    effect_frames: dict[str, pd.DataFrame]
    effects: dict[str, list[Table]]
    effect_legend: list[Message | str]
    model_notes: list[Message | str]


def formulas(record: Record) -> list[str]:
    text = dict(record.design.text)
    if not text["formula"]:
        return []
    if record.n_classes == 1:
        text["membership"] = None
    return [". ".join(f"{part.title()}: {x}" for part, x in text.items() if x)]


def model_notes(record: Record) -> list[Message | str]:
    facts, layout = record.facts, record.fit.layout
    notes: list[Message | str] = [*Labels(record).censoring_note()]
    if facts.weights == "sampling":
        notes.append(
            "With sampling weights, counts are of those sampled, shares are weighted "
            "and errors are robust. The criteria are a rough guide: they use a "
            "pseudo-likelihood, with weights scaled to mean 1."
        )
    elif facts.weight_guessed and facts.n_subjects != facts.n_rows:
        notes.append(
            Message(
                f"The weights are whole numbers, so the {facts.n_rows} rows were taken "
                f"to count {facts.n_subjects} subjects. If they are sampling weights, "
                "these standard errors are too small.",
                'Then pass weight_type="sampling". If they are counts, '
                'weight_type="frequency" removes this note.',
            )
        )
    if record.start_stop:
        text = "A subject can have several rows, and BIC's sample size counts rows."
        remedy = 'If events recur, use cov_type="cluster" with subjects as groups.'
        notes.append(Message(text, "" if record.procedure.n_groups else remedy))
    if record.procedure.settings.penalty:
        notes.append(
            "Estimates are shrunk by the penalty, and standard errors include its "
            "curvature. The log-likelihood and the criteria are unpenalised."
        )
    if layout.study.shape_df and layout.n_uncured == 1:
        notes.append(
            advice("shape_df has no effect: shapes need two classes with a hazard.")
        )
    if layout.constraints:
        equations = written(*layout.constraints, record.spec.parameter_names)
        if tied := [
            x
            for x, row in zip(equations, layout.constraints.matrix)
            if np.count_nonzero(row) > 1
        ]:
            notes.append(f"Constraints that tie coefficients: {'; '.join(tied)}.")
    if record.procedure.settings.steps == 2:
        notes.append(
            "The indicators alone defined the classes, and errors allow for that step. "
            "The log-likelihood is not a joint maximum."
        )
    return notes


def _advice(record: Record, labels: Labels, method: str) -> list[Message | str]:
    """Doubts that fit() does not warn of: of the estimates, intervals, and search."""
    texts: list[Message | str | None] = [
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
    frames, frame, doubts = estimates(record, labels, alpha, method)
    # Input that was misread undoes all the rest, so it comes first.
    warned = [*record.facts.input_notes, *cautions(record, labels), *doubts]
    cured = cured_fraction(frame, labels, alpha, record.facts.delayed_entry)
    return Contents(
        verdict=verdict_notes(record) + not_proportional(record, labels),
        cautions=list(dict.fromkeys(warned)),
        advice=_advice(record, labels, method),
        classes=class_tables(
            frame, labels, alpha, record.facts.weights == "sampling", method
        ),
        class_findings=cured + shape_finding(record) + frailty_finding(record, alpha),
        class_legend=class_legend(labels),
        indicators=profile_tables(profile_rows([record]), labels),
        indicator_notes=indicator_notes(record, labels),
        effect_frames=frames,
        effects=fit_tables(frames, labels, alpha, method, names),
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
    """Each legend stands under its tables, so that only doubts are left for the end."""
    labels = labels or Labels(record)
    said = contents(record, labels, alpha, method, xname)
    first = overview(record, title, labels, yname)
    about_model = [*said.model_notes, *formulas(record)]
    if said.classes:
        first.set_footnotes(about_model)
        said.classes[-1].set_footnotes([*said.class_findings, *said.class_legend])
    else:
        first.set_footnotes([*said.class_findings, *about_model])
    if said.indicators:
        said.indicators[-1].set_footnotes(said.indicator_notes)
    effects = [table for tables in said.effects.values() for table in tables]
    if effects:
        effects[-1].set_footnotes(said.effect_legend)
    notes = [*(text.prefixed("WARNING.") for text in said.cautions), *said.advice]
    return Report(
        [first, *said.classes, *said.indicators, *effects], notes, said.verdict
    )
