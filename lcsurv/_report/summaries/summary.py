"""The summary of one fit."""

from __future__ import annotations

from typing import Any, NamedTuple

import pandas as pd

from ..._analysis.estimates.class_table import class_table
from ..._analysis.estimates.shapes import has_shapes, shape_test
from ..._record import Record
from ..cautions.faults import thin_evidence
from ..cautions.notes import cautions, interval_advice
from ..cautions.stability import search_notes
from ..labels import Labels
from ..tables import Report, Table, pvalue
from .effect_tables import effect_frames, read_xname, tabulated
from .overview import class_tables, cured_fraction, overview
from .verdict import verdict_notes

METHODS = {
    "wald": "Wald's",
    "profile": "from the profile likelihood",
    "adjusted": "from the adjusted profile likelihood",
}


class Contents(NamedTuple):
    """What the summary and the report both say."""

    verdict: list[str]
    cautions: list[str]
    advice: list[str]
    classes: list[Table]
    class_findings: list[str]
    class_legend: list[str]
    effect_frames: dict[str, pd.DataFrame]
    effects: dict[str, list[Table]]
    effect_legend: list[str]
    model_notes: list[str]


def model_notes(record: Record) -> list[str]:
    facts, notes = record.facts, []
    if facts.weights == "sampling":
        notes.append(
            "With sampling weights, standard errors are robust, subjects and events "
            "are those sampled, and shares are weighted. The criteria rest on a "
            "pseudo-likelihood, with the weights scaled to mean 1: use them as a rough "
            "guide."
        )
    elif facts.weight_guessed and facts.n_subjects != facts.n_rows:
        notes.append(
            f"The weights are whole numbers, so the {facts.n_rows} rows were taken to "
            f"count {facts.n_subjects} subjects. If they are sampling weights, these "
            'standard errors are too small: pass weight_type="sampling". If they are '
            'counts, weight_type="frequency" removes this note.'
        )
    if record.procedure.effort.penalty:
        notes.append(
            "Estimates are shrunk by the penalty, and standard errors include its "
            "curvature. The log-likelihood and the criteria are unpenalised."
        )
    text = record.design.text
    if text["formula"]:
        notes.append(". ".join(f"{k.title()}: {v}" for k, v in text.items() if v))
    return notes


def _shape_finding(record: Record) -> list[str]:
    if not has_shapes(record):
        return []
    chi2, df, p = shape_test(record)
    found = "not available for this fit"
    if p >= 0:
        shown = "=" * (p >= 0.001) + pvalue(p)
        found = f"chi2 = {chi2:.2f} on {df:.0f} df, p{shown}"
    return [f"Test that the classes' hazards are proportional: {found}."]


def class_legend(labels: Labels) -> list[str]:
    if labels.n_classes == 1:
        return []
    text = "A class's subjects and events are sums of posterior probabilities."
    if labels.n_uncured > 1:
        text += " Its HR applies at the mean covariates"
        if labels.shapes:
            text += ", averaged over event times: plot_shapes() shows its course"
        text += "."
    return [text, *labels.key()]


def effect_legend(labels: Labels, method: str = "wald") -> list[str]:
    text = "Intervals are for the odds ratio (OR) or hazard ratio (HR), exp(coef)."
    if method != "wald":
        text += f" They are {METHODS[method]}; the p-values and the intervals in the"
        text += " table of classes are Wald's."
    if labels.causes:
        text += " Hazards are cause-specific."
    if labels.n_classes > 1:
        text += " An intercept applies at covariates zero, so it is given no ratio."
    if labels.shapes:
        text += " Nor is a coefficient of a shape."
    if labels.splines:
        text += " A spline's coefficients mean nothing alone, and are given no ratio."
    if labels.common and labels.n_uncured > 1:
        names = "; ".join(labels.term(name).text for name in labels.common)
        text += f" Common to all classes: {names}."
    return [text]


def contents(
    record: Record, labels: Labels, alpha: float, method: str, xname: Any = None
) -> Contents:
    """This works out every finding that must outlive the rows."""
    names = read_xname(record, xname)
    frames, doubts = effect_frames(record, labels, alpha, method)
    frame = class_table(record, alpha)
    advice = [
        thin_evidence(record, labels),
        method == "wald" and interval_advice(record),
    ]
    return Contents(
        verdict_notes(record, labels),
        [*record.facts.input_notes, *cautions(record, labels), *doubts],
        [*search_notes(record), *(text for text in advice if text)],
        class_tables(frame, labels, alpha, record.facts.weights == "sampling"),
        cured_fraction(frame, labels, alpha, record.facts.delayed_entry)
        + _shape_finding(record),
        class_legend(labels),
        frames,
        tabulated(frames, labels, alpha, method, names),
        effect_legend(labels, method),
        model_notes(record),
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
    labels = labels or Labels(record)
    said = contents(record, labels, alpha, method, xname)
    effects = [table for tables in said.effects.values() for table in tables]
    notes = [f"WARNING. {text}" for text in said.cautions] + said.advice
    return Report(
        [overview(record, title, labels, yname), *said.classes, *effects],
        notes + said.class_legend + said.effect_legend + said.model_notes,
        said.verdict + said.class_findings,
    )
