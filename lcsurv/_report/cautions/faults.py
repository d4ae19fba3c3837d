"""Name the estimates that mean nothing or rest on too little, and what to try."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._analysis.estimates import contrasts as effects
from ..._analysis.estimates.class_table import Thin, lowest_class, thin_estimates
from ..._core.search.diagnosis import duplicate_classes, empty_classes, unbounded
from ..._record import Record
from ..._remedies import common_terms, either, fewer_classes, more_penalty
from ..labels import Labels

_MOST_NAMED = 8


class _Runaway(NamedTuple):
    part: str
    k: int
    cause: Any
    term: str


def _for(cause: Any, labels: Labels) -> str:
    return "" if cause is None else f" for {labels.cause(cause)}"


def _runaways(record: Record) -> list[_Runaway]:
    fit, found = record.fit, []
    for part, build in [
        ("membership", effects.membership_effects),
        ("hazard", effects.hazard_effects),
        ("hazard level", effects.shifts),
        ("shape", effects.shape_effects),
    ]:
        keys, weights, causes = build(fit.layout, record.design)
        for i in np.flatnonzero(unbounded(fit.layout, fit.flat, weights)):
            k, term = keys[i]
            if build is not effects.shifts or term == "Intercept":
                found.append(_Runaway(part, k - 1, causes and causes[i], term))
    return found


def _named(runaways: list[_Runaway], labels: Labels) -> str:
    places: dict[str, list[str]] = {}
    for part, k, cause, term in runaways:
        place = f"the {part} of {labels.in_sentence(k)}{_for(cause, labels)}"
        places.setdefault(place, []).append(term)
    return "; ".join(
        f"{', '.join(labels.phrases(terms))} in {place}"
        for place, terms in places.items()
    )


def _boundary_remedy(record: Record, runaways: list[_Runaway]) -> str:
    layout, design = record.fit.layout, record.design
    own = any(x.part == "hazard" and x.term in design.names("hazard") for x in runaways)
    return either(
        fewer_classes(layout),
        more_penalty(record.procedure.effort.penalty),
        any(x.term in design.covariate_names for x in runaways)
        and "removing or merging the term",
        own and common_terms(layout) and "moving it to common=",
    )


def fault(record: Record, labels: Labels) -> str | None:
    """Why the fit is degenerate or unconverged, if it is."""
    fit, penalty = record.fit, record.procedure.effort.penalty
    if fit.status == "regular":
        return None
    if fit.status == "unconverged":
        return (
            "The fit did not converge, so its numbers are not those of a maximum. Try "
            f"a larger maxiter, more starts, or {more_penalty(penalty)}."
        )
    if fit.status == "unidentified":
        return (
            "Degenerate fit: without covariates the baseline can absorb any mixture, "
            "so the classes are not identified. Add a covariate, or use one class."
        )
    runaways = _runaways(record)
    free = _named(runaways, labels)
    if fit.status == "boundary":
        return (
            "Degenerate fit: a boundary solution. The likelihood is flat, or rises "
            f"towards infinite values, in: {free}. Those estimates mean nothing, and "
            "their standard errors are infinite. "
            f"Try {_boundary_remedy(record, runaways)}."
        )
    also = f" Undetermined: {free}." if free else ""
    remedy = either(fewer_classes(fit.layout), "more starts")
    if fit.status == "empty":
        k = (empty_classes(fit.layout, fit.sizes) or [int(fit.sizes.argmin())])[0]
        size = f"{fit.sizes[k]:.1f} expected subjects"
        if record.facts.weights == "sampling":
            size = f"{fit.sizes[k] / fit.sizes.sum():.2%} of the weight"
        return (
            f"Degenerate fit: {labels.in_sentence(k)} is all but empty, with "
            f"{size}.{also} Try {remedy}."
        )
    pairs = duplicate_classes(fit.layout, fit.theta)
    named = ", ".join(" and ".join(map(labels.in_sentence, pair)) for pair in pairs)
    return (
        f"Degenerate fit: duplicate classes. The same hazard is shared by {named}, so "
        f"membership between them means nothing.{also} Try {remedy}."
    )


def _thin_text(thin: Thin, labels: Labels) -> str:
    what = f"all {thin.part} effects"
    if thin.term is not None:
        what = f"{labels.term(thin.term).phrase} in the {thin.part}"
    elif thin.part in ("hazard level", "share"):
        what = f"the {thin.part}"
    if thin.k is not None and labels.n_classes > 1:
        what += f" of {labels.in_sentence(thin.k)}"
    amount = f"{thin.amount:.{int(thin.amount < 10)}f} {thin.unit}"
    return f"{what}{_for(thin.cause, labels)} ({amount})"


def _thin_remedy(record: Record, found: list[Thin], labels: Labels) -> str:
    layout, parts = record.fit.layout, {thin.part for thin in found}
    movable = "hazard" in parts and common_terms(layout) is not None
    rare = "common hazard" in parts or ("hazard" in parts and not movable)
    remedy = either(
        movable and "moving such hazard terms to common=",
        rare and "merging rare levels",
        rare and "removing the term",
        "membership" in parts and "dropping such membership terms",
        not (rare and len(parts) == 1) and fewer_classes(layout),
    )
    text = f"Try {remedy}" + "; a small penalty does little" * movable + "."
    if not layout.study.cure and record.design.cause_labels is None:
        lowest = lowest_class(record)
        if any(x.part == "hazard level" and x.k == lowest for x in found):
            name = labels.in_sentence(lowest)
            text += f" If survival levels off, cure=True takes {name} to have no risk."
    return text


def thin_evidence(record: Record, labels: Labels) -> str | None:
    found = thin_estimates(record) if record.fit.status == "regular" else []
    if not found:
        return None
    named = "; ".join(_thin_text(thin, labels) for thin in found[:_MOST_NAMED])
    more = f"; and {len(found) - _MOST_NAMED} more" * (len(found) > _MOST_NAMED)
    return (
        "Thin evidence: these estimates rest on so few expected events or subjects "
        f"that they are likely exaggerated, whatever their intervals: {named}{more}. "
        + _thin_remedy(record, found, labels)
    )
