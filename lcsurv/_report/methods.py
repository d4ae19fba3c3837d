"""The report's sentences on the cohort and the methods."""

from __future__ import annotations

import math
import platform
from importlib import import_module

from .._analysis.diagnostics.proportionality import cox_pvalues
from .._analysis.estimates.shapes import has_shapes
from .._record import Record
from .labels import Labels
from .summaries.summary import METHODS
from .summaries.verdict import verdict_of
from .tables import counted, level, stated_p

_ERRORS = {
    "nonrobust": "come from the observed information",
    "profile": "come from numerical differences of the profile likelihood",
    "HC0": "are robust (sandwich) estimates",
    "cluster": "are robust (sandwich) estimates that allow for clusters",
}
_PACKAGES = ["lcsurv", "statsmodels", "numpy", "scipy", "pandas"]


def cohort_sentence(record: Record, labels: Labels) -> str:
    facts, count = record.facts, record.n_classes
    causes = zip(record.design.cause_labels or [], facts.cause_events)
    split = "; ".join(f"{labels.cause(cause)}: {n:,}" for cause, n in causes)
    units = "start-stop rows" if record.start_stop else "subjects"
    text = f"The cohort has {facts.n_subjects:,} {units} and {facts.n_events:,} events"
    text += f" ({split})." if split else "."
    if facts.n_missing:
        text += f" Rows left out for missing values: {facts.n_missing:,}."
    return f"{text} The model has {counted(count, 'class', 'classes')}."


def _model(record: Record, labels: Labels) -> list[str]:
    facts = record.facts
    study = record.fit.layout.study
    strata = ", ".join(labels.variable(f.name) for f in record.design.specials.strata)
    offsets = ", ".join(labels.variable(f.name) for f in record.design.specials.offsets)
    entry = "The likelihood is conditional on survival to entry (left truncation)."
    if record.start_stop:
        entry = "Follow-up was split into start-stop rows (counting process form)."
    opening = "We fitted a Cox proportional hazards model."
    if record.n_classes > 1:
        opening = (
            "We fitted a latent class proportional hazards model (Fei, Hanfelt and "
            f"Peng, 2022) with {record.n_classes} classes, a multinomial logistic "
            "model for membership and an unspecified baseline hazard, by "
            "nonparametric maximum likelihood."
        )
    ties = "Tied times were handled by Breslow's method."
    if study.grouped:
        ties = "Times were treated as grouped between visits."
    optional = {
        "One class is cured and never has the event; those followed beyond the last "
        "event count as cured.": study.cure,
        "Each competing cause has its own cause-specific hazard.": study.n_causes > 1,
        "The log hazard ratios between classes change smoothly with time "
        f"({study.shape_df} df each).": has_shapes(record),
        f"The baseline was stratified by {strata}.": strata,
        f"The log hazard has the offset {offsets}.": offsets,
        entry: facts.delayed_entry,
        f"Rows carry {facts.weights} weights.": facts.weights,
        "Coefficients were shrunk by a ridge penalty of "
        f"{record.procedure.effort.penalty:g}.": record.procedure.effort.penalty,
    }
    return [opening, *(text for text, used in optional.items() if used), ties]


def _search(record: Record) -> str:
    reached = record.fit.search.starts["reached_optimum"]
    seed = record.procedure.seed
    text = f"The random seed was {seed}."
    if seed is None:
        text = "No random seed was recorded with this fit."
    if len(reached) == 1:
        return f"One start was used. {text}"
    return f"Of {len(reached)} starts, {reached.sum()} reached this maximum. {text}"


def _checks(record: Record) -> list[str]:
    if verdict_of(record) is not None:
        return [
            "The classes were compared by BIC with simpler models that allow "
            "non-linear terms, interactions, effects that change with time, or frailty."
        ]
    found = cox_pvalues(record)
    if found is None or math.isnan(found["overall"]):
        return []
    return [
        "Proportional hazards were checked by the Schoenfeld score test, on the "
        f"Kaplan-Meier scale of time (global {stated_p(found['overall'])})."
    ]


def methods(record: Record, labels: Labels, alpha: float, method: str) -> str:
    versions = ", ".join(f"{x} {import_module(x).__version__}" for x in _PACKAGES)
    return " ".join(
        [
            *_model(record, labels),
            _search(record),
            f"Standard errors {_ERRORS[record.procedure.cov_type]}, and the effects' "
            f"{level(alpha)} intervals are {METHODS[method]}.",
            *_checks(record),
            f"This report was written with {versions} and Python "
            f"{platform.python_version()}.",
        ]
    )
