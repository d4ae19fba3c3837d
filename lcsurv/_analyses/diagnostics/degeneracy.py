"""Name the estimates that mean nothing or rest on too little, and what to try."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._core.search.diagnosis import (
    collapsed_indicators,
    duplicate_classes,
    empty_classes,
    unbounded,
)
from ..._core.search.quadrature import PROMISED_ERROR
from ..._display.labels import Labels
from ..._fit.record import Record
from ..._input.messages import Message
from ..._input.remedies import (
    common_terms,
    either,
    fewer_classes,
    fewer_traits,
    more_indicators,
    more_penalty,
)
from ..effects.class_table import SparseEstimate, lowest_class, sparse_estimates
from ..effects.parts import PARTS
from .stability import steadier_model, unstable

_MOST_NAMED = 8


class _Unbounded(NamedTuple):
    part: str
    k: int
    cause: Any
    term: str


def _for(cause: Any, labels: Labels) -> str:
    return "" if cause is None else f" for {labels.cause(cause)}"


def _unbounded_terms(record: Record) -> list[_Unbounded]:
    """The coefficients in which the likelihood is monotone or flat."""
    fit, found = record.fit, []
    for name, part in PARTS.items():
        keys, weights, causes = part.contrasts(fit.layout, record.design)
        for i in np.flatnonzero(unbounded(fit.layout, fit.flat, weights)):
            k, term = keys[i]
            # A shift's other terms are named with the class's total effects.
            if name != "shift" or term == "Intercept":
                found.append(_Unbounded(part.noun, k - 1, causes and causes[i], term))
    return found


def _named(terms_at_fault: list[_Unbounded], labels: Labels) -> str:
    places: dict[str, list[str]] = {}
    for part, k, cause, term in terms_at_fault:
        whose = f" of {labels.in_sentence(k)}" if k >= 0 else ""
        place = f"the {part}{whose}{_for(cause, labels)}"
        places.setdefault(place, []).append(term)
    return "; ".join(
        f"{', '.join(labels.phrases(terms))} in {place}"
        for place, terms in places.items()
    )


def _boundary_remedy(record: Record, terms_at_fault: list[_Unbounded]) -> str:
    layout, design = record.fit.layout, record.design
    own = any(
        x.part == "hazard" and x.term in design.names("hazard") for x in terms_at_fault
    )
    return either(
        fewer_classes(layout),
        fewer_traits(layout),
        more_indicators(layout),
        more_penalty(record.procedure.settings.penalty),
        any(x.term in design.covariate_names for x in terms_at_fault)
        and "removing or merging the term",
        own and common_terms(layout) and "moving it to common=",
    )


def _too_sharp(record: Record, labels: Labels) -> Message:
    """The message for traits that an indicator measures with all but no error."""
    fit, terms = record.fit, record.design.indicators
    values = fit.theta[fit.layout.spans["indicators"]]
    sharpest = int(fit.layout.blocks.indicators.sharpness(values).argmax())
    found = collapsed_indicators(fit.layout, fit.theta) or [sharpest]
    names = ", ".join(labels.variable(terms[j].name) for j in found)
    remedy = either(
        "a Cox model with the indicators as covariates",
        f"making {names} a covariate instead",
        fewer_traits(fit.layout),
        fewer_classes(fit.layout),
        more_penalty(record.procedure.settings.penalty),
    )
    text = (
        "Doubtful fit: the integral over the traits did not settle on the largest "
        f"grid, so the log-likelihood may be off by more than {PROMISED_ERROR}. The "
        f"indicator that needs the finest grid is {names}."
    )
    if fit.status == "collapsed":
        normal = {terms[j].kind == "normal" for j in found}
        what = {False: "loading runs to infinity", True: "variance collapses"}
        events = " or the ".join(what[x] for x in sorted(normal))
        text = (
            f"Degenerate fit: the {events} for {names}, which the model then explains "
            "without error."
        )
    return Message(text, f"Try {remedy}.")


def fault(record: Record, labels: Labels) -> Message | None:
    """Why the fit is degenerate or unconverged, if it is."""
    fit, penalty = record.fit, record.procedure.settings.penalty
    if fit.status == "regular":
        return None
    if fit.status == "unconverged":
        return Message(
            "The fit did not converge, so its numbers are not those of a maximum.",
            f"Try a larger maxiter, more starts, or {more_penalty(penalty)}.",
        )
    if fit.status == "unidentified":
        return Message(
            "Degenerate fit: without covariates the baseline can absorb any mixture, "
            "so the classes are not identified.",
            "Add a covariate or indicators, or use one class.",
        )
    if fit.layout.study.traits and fit.status in ("collapsed", "inexact"):
        return _too_sharp(record, labels)
    if fit.status == "collapsed":
        found = collapsed_indicators(fit.layout, fit.theta)
        names = [record.design.indicators[j].name for j in found]
        return Message(
            f"Degenerate fit: the variance of {', '.join(map(labels.variable, names))} "
            "collapses onto a heap of equal values, and is held at a floor.",
            'If the heap stands for "not measured", make it NaN; or leave out '
            "normal().",
        )
    terms_at_fault = _unbounded_terms(record)
    free = _named(terms_at_fault, labels)
    if not free and fit.status == "boundary":
        free = "the frailty" if fit.layout.study.frailty else "the indicators"
    if fit.status == "boundary":
        return Message(
            "Degenerate fit: a boundary solution. The likelihood is flat, or rises "
            f"without end, for {free}. Those estimates mean nothing.",
            f"Try {_boundary_remedy(record, terms_at_fault)}.",
        )
    also = f" Undetermined: {free}." if free else ""
    remedy = either(fewer_classes(fit.layout), "more starts")
    if fit.status == "empty":
        k = (empty_classes(fit.layout, fit.sizes) or [int(fit.sizes.argmin())])[0]
        size = f"{fit.sizes[k]:.1f} expected subjects"
        if record.facts.weights == "sampling":
            size = f"{fit.sizes[k] / fit.sizes.sum():.2%} of the weight"
        return Message(
            f"Degenerate fit: {labels.in_sentence(k)} is all but empty, with "
            f"{size}.{also}",
            f"Try {remedy}.",
        )
    pairs = duplicate_classes(fit.layout, fit.theta)
    named = ", ".join(" and ".join(map(labels.in_sentence, pair)) for pair in pairs)
    same = "hazard and indicators are" if record.design.indicators else "hazard is"
    return Message(
        f"Degenerate fit: duplicate classes. The same {same} shared by {named}, so "
        f"membership between them means nothing.{also}",
        f"Try {remedy}.",
    )


def _sparse_text(sparse: SparseEstimate, labels: Labels) -> str:
    what = f"all {sparse.part} effects"
    if sparse.term is not None:
        what = f"{labels.term(sparse.term).phrase} in the {sparse.part}"
    elif sparse.part in ("hazard level", "share"):
        what = f"the {sparse.part}"
    if sparse.k is not None and labels.n_classes > 1:
        what += f" of {labels.in_sentence(sparse.k)}"
    digits = 1 if sparse.amount < 10 else 0
    return (
        f"{what}{_for(sparse.cause, labels)} ({sparse.amount:.{digits}f} {sparse.unit})"
    )


def _sparse_remedies(record: Record, found: list[SparseEstimate]) -> list[str]:
    layout = record.fit.layout
    parts = {sparse.part for sparse in found}
    moving = common_terms(layout) if "hazard" in parts else None
    rare = "common hazard" in parts or ("hazard" in parts and not moving)
    remedies = [moving]
    if rare:
        remedies += ["merging rare levels", "removing the term"]
    if "membership" in parts:
        remedies.append("dropping membership terms")
    if not rare or len(parts) > 1:
        remedies.append(fewer_classes(layout))
    return [remedy for remedy in remedies if remedy]


def _cure_hint(record: Record, found: list[SparseEstimate], labels: Labels) -> str:
    if record.fit.layout.study.cure or record.design.causes:
        return ""
    lowest = lowest_class(record)
    if not any(x.part == "hazard level" and x.k == lowest for x in found):
        return ""
    name = labels.in_sentence(lowest)
    return f"If survival levels off, cure=True takes {name} to have no risk."


def thin_evidence(record: Record, labels: Labels) -> Message | None:
    """The estimates that have too few events per variable."""
    found = sparse_estimates(record) if record.fit.status == "regular" else []
    if not found:
        return None
    named = [_sparse_text(sparse, labels) for sparse in found[:_MOST_NAMED]]
    if len(found) > _MOST_NAMED:
        named.append(f"and {len(found) - _MOST_NAMED} more")
    text = (
        f"Thin evidence: {'; '.join(named)}. With so few per variable, estimates are "
        "likely exaggerated, whatever their intervals."
    )
    given = steadier_model(record) if unstable(record) else []  # By its own warning.
    remedies = [x for x in _sparse_remedies(record, found) if x not in given]
    trial = f"Try {either(*remedies)}." if remedies else ""
    return Message(text, f"{trial} {_cure_hint(record, found, labels)}".strip())
