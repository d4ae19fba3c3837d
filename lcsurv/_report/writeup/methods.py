"""The report's sentences on the cohort and the methods."""

from __future__ import annotations

import math

import numpy as np

from ..._analyses.adjusted.settings import columns_in
from ..._analyses.check.class_check import class_check
from ..._analyses.diagnostics.indicator_notes import within
from ..._analyses.diagnostics.proportionality import cox_pvalues
from ..._analyses.effects.effect_tables import METHODS
from ..._display.labels import Labels
from ..._display.tables import confidence_level, counted, stated_p
from ..._fit.record import Record

_ERRORS = {
    "nonrobust": "come from the observed information",
    "profile": "come from numerical differences of the profile likelihood",
    "HC0": "are robust (sandwich) estimates",
    "cluster": "are robust (sandwich) estimates that allow for clusters",
}
_INDICATORS = {
    "ordinal": "by proportional odds on ordered categories",
    "nominal": "by free probabilities",
    "normal": "as normal",
}
_COMPARED = (
    "We fitted latent class proportional hazards models (Fei, Hanfelt and Peng, 2022)."
)
_CHOSEN = (
    "Its terms were chosen from these data by BIC, and its p-values and intervals do "
    "not allow for that choice."
)


def cohort_sentence(record: Record, labels: Labels) -> str:
    facts = record.facts
    causes = zip(record.design.cause_labels or [], facts.cause_events)
    split = "; ".join(f"{labels.cause(cause)}: {n:,}" for cause, n in causes)
    units = "start-stop rows" if record.start_stop else "subjects"
    if clusters := record.procedure.n_groups:
        units += f" in {clusters:,} clusters,"
    text = f"The cohort has {facts.n_subjects:,} {units} and {facts.n_events:,} events"
    text += f" ({split})." if split else "."
    end = np.format_float_positional(facts.end, 3, fractional=False, trim="-")
    text += f" Follow-up runs to about {end} ({labels.outcome('time')})."
    if facts.n_missing:
        text += f" Rows left out for missing values: {facts.n_missing:,}."
    return text


def _periods_and_frailty(record: Record, labels: Labels) -> list[str]:
    study, found = record.fit.layout.study, []
    blocks = record.design.blocks["hazard"] + record.design.blocks["common"]
    changing = {
        f"{labels.whole_term(block.term)} (at "
        f"{', '.join(f'{x:g}' for x in block.cuts)})"
        for block in blocks
        if block.patterns
    }
    if changing:
        found.append(
            f"These effects change in steps, at the given values of "
            f"{labels.outcome('time')}: {'; '.join(sorted(changing))}."
        )
    if study.frailty:
        found.append(
            f"Each subject's hazard was multiplied by a {study.frailty} frailty, so "
            "hazard ratios are conditional on it."
        )
    if held := record.fit.layout.constraints:
        count = counted(len(held.values), "linear constraint", "linear constraints")
        found.append(f"The fit was under {count}; criteria count the free parameters.")
    return found


def _traits(record: Record) -> list[str]:
    traits, roles = record.fit.layout.study.traits, record.fit.layout.roles
    if not traits:
        return []
    count = counted(traits.count, "continuous latent trait", "continuous latent traits")
    optional = {
        "The first was sinh-arcsinh (Jones and Pewsey, 2009), not normal.": traits.free,
        "Normal traits are reported after varimax rotation.": traits.n_rotations,
        "The covariates of membership shifted the traits' means.": roles.member,
        "Traits modified the effects of the terms that are not common.": roles.hazard,
    }
    return [
        f"The indicators and the log hazard depended on {count} of variance 1, fitted "
        "jointly with survival (Larsen, 2005) by numerical integration.",
        *(text for text, used in optional.items() if used),
    ]


def _indicators(record: Record, labels: Labels) -> list[str]:
    terms = record.design.indicators
    if not terms:
        return []
    kinds = []
    for kind, how in _INDICATORS.items():
        if names := [labels.variable(x.name) for x in terms if x.kind == kind]:
            kinds.append(f"{', '.join(names)} {how}")
    found = [
        "The indicators were taken to be independent of each other and of survival "
        f"{within(record)}, and were modelled thus: {'; '.join(kinds)}."
    ]
    design = record.design
    hazard = columns_in(design, design.factors_of(["hazard", "common"]))
    read = design.variables_of(x.expression for x in terms)
    if direct := [labels.given(x) for x in read if x in hazard]:
        found.append(f"As an exception, the hazard had terms in {', '.join(direct)}.")
    if cut := [labels.variable(x.name) for x in terms if x.cuts]:
        found.append(f"Categories of {', '.join(cut)} were cut at quantiles.")
    found.append("Any missing indicators were taken to be missing at random.")
    if record.procedure.settings.steps == 2:
        found.append(
            "The classes were first fitted to the indicators alone, and then held "
            "fixed while membership and the hazard were fitted, with standard errors "
            "that allow for both steps (Bakk and Kuha, 2018)."
        )
    return found


def model_sentences(record: Record, labels: Labels) -> list[str]:
    facts = record.facts
    study = record.fit.layout.study
    strata = ", ".join(labels.variable(f.name) for f in record.design.specials.strata)
    offsets = ", ".join(labels.variable(f.name) for f in record.design.specials.offsets)
    entry = "The likelihood is conditional on survival to entry (left truncation)."
    if record.start_stop:
        entry = "Follow-up was split into start-stop rows (counting process form)."
    opening = "We fitted a Cox proportional hazards model."
    if study.cure and record.n_classes == 2:
        opening = (
            "We fitted a mixture cure model, with a logistic model for being uncured "
            "and a Cox model for the uncured, by nonparametric maximum likelihood."
        )
    elif record.n_classes > 1:
        opening = (
            "We fitted a latent class proportional hazards model (Fei, Hanfelt and "
            f"Peng, 2022) with {record.n_classes} classes, a multinomial logistic "
            "model for membership and an unspecified baseline hazard, by "
            "nonparametric maximum likelihood."
        )
    ties = "Tied times were handled by Breslow's method."
    if study.grouped:
        ties = "Times were treated as grouped in the intervals between event times."
    optional = {
        "One class is cured and never has the event; those followed beyond the last "
        "event count as cured.": study.cure,
        "Each competing cause has its own cause-specific hazard.": study.n_causes > 1,
        "The log hazard ratios between classes change smoothly with time "
        f"({study.shape_df} df each).": record.has_shapes,
        f"The baseline was stratified by {strata}.": strata,
        f"The log hazard has the offset {offsets}.": offsets,
        entry: facts.delayed_entry,
        f"Rows carry {facts.weights} weights.": facts.weights,
        "Coefficients were shrunk by a ridge penalty of "
        f"{record.procedure.settings.penalty:g}.": record.procedure.settings.penalty,
    }
    return [
        opening,
        *_traits(record),
        *_indicators(record, labels),
        *_periods_and_frailty(record, labels),
        *(text for text, used in optional.items() if used),
        ties,
    ]


def _search(record: Record) -> str:
    reached = record.fit.search.starts["reached_optimum"]
    seed = record.procedure.seed
    text = f"The random seed was {seed}."
    if seed is None:
        text = "No random seed was recorded with this fit."
    if record.procedure.chosen == "revised" and len(reached) == 1:
        return "It was fitted from the maximum of the classes that it revises."
    if len(reached) == 1:
        return f"One start was used. {text}"
    return f"Of {len(reached)} starts, {reached.sum()} reached this maximum. {text}"


def _check(record: Record) -> list[str]:
    if (check := class_check(record)) is None:
        return []
    rivals = (
        "models without them that allow non-linear terms, interactions, effects that "
        "change with time, or frailty"
    )
    freedom = "non-linear terms and interactions"
    if record.design.indicators:
        rivals = "continuous latent traits that shift the indicators and the hazard"
        freedom = "such traits"
    found = [f"The classes were compared by BIC with {rivals}."]
    if check.fewer or check.most_classes:
        found.append(
            f"Each number of classes was allowed {freedom}, and had to beat every "
            "smaller number by more than 6."
        )
    return found


def _fit_sentences(record: Record, labels: Labels) -> list[str]:
    chosen = record.procedure.chosen and not record.design.indicators
    return [*model_sentences(record, labels), *([_CHOSEN] if chosen else [])]


def methods(
    record: Record,
    labels: Labels,
    alpha: float,
    method: str,
    compared: list[int],
    winner: tuple[Record, Labels] | None,
) -> list[str]:
    """The paragraphs on methods. `compared` has the numbers of classes tried."""
    reported, names = winner or (record, labels)
    said = _fit_sentences(reported, names)
    fit = [
        *said,
        *([] if winner and reported.fit.layout.is_cox else [_search(reported)]),
        f"Standard errors {_ERRORS[reported.procedure.cov_type]}, and the effects' "
        f"{confidence_level(alpha)} intervals are {METHODS[method]}.",
    ]
    if record.design.indicators and not reported.design.indicators:
        fit.append(
            "The indicators were covariates, in the subjects with complete data. Any "
            "skewed one also entered as a logarithm, shifted to remove its skew."
        )
    choice = _check(record)
    if compared:
        counts = ", ".join(map(str, sorted(set(compared))))
        choice.insert(
            0,
            f"We compared {counted(len(compared), 'model', 'models')} by information "
            f"criteria (numbers of classes: {counts}).",
        )
    if winner:
        first = [x for x in _fit_sentences(record, labels) if x not in said]
        first = [*(first or ["It was first fitted as specified."]), _search(record)]
        if max(compared, default=0) > 2:  # The fit is only the one that BIC picked.
            first = [_COMPARED] if reported.n_classes == 1 else []
        choice = ["That model was chosen as follows.", *first, *choice]
    found = cox_pvalues(reported)
    if found and not math.isnan(found["overall"]):
        choice.append(
            "Proportional hazards were checked by the Schoenfeld score test, on the "
            f"Kaplan-Meier scale of time (global {stated_p(found['overall'])})."
        )
    return [" ".join(part) for part in (fit, choice) if part]
