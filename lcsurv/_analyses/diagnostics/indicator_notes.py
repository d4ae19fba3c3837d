"""What the summary and the report say of the indicators."""

from __future__ import annotations

from ..._display.labels import Labels
from ..._display.tables import counted, percent, stated_p
from ..._fit.record import Record
from ..._input.messages import Message, advice
from ..effects.indicator_table import (
    MOST_CATEGORIES,
    has_profiles,
    indicator_table,
    unknown_values,
)
from .indicator_tests import (
    SIGNIFICANCE,
    dependence_at_hand,
    indicator_test,
    is_testable,
    outcome_test,
    why_no_outcome_test,
)
from .ordering import unordered_indicators

_MOST_NAMED = 4
_ALL_CATEGORIES = "indicator_table() has every category, with intervals."
UNIDENTIFIED = Message(
    "The test of equal hazards is not available: without a difference in hazard, these "
    "indicators give no regular fit of the classes.",
    "Add indicators, or use fewer classes.",
)


def _some(texts: list[str]) -> str:
    more = len(texts) - _MOST_NAMED
    return "; ".join(texts[:_MOST_NAMED]) + (f"; and {more} more" if more > 0 else "")


def within(record: Record) -> str:
    """What the indicators are taken to be independent given, in words."""
    count = record.fit.layout.study.traits.count
    if not count:
        return "within classes"
    classes = "class and " if record.n_classes > 1 else ""
    return f"given the {classes}{'traits' if count > 1 else 'trait'}"


def _boundary_note(record: Record, labels: Labels, names: list[str]) -> list[str]:
    if not record.fit.at_bounds.size:
        return []
    table = indicator_table(record, 0.05)
    empty = table.index[table["boundary"] & (table["estimate"] == 0)]
    cells = [f"{names[j]} ({x}) in {labels.in_sentence(k)}" for j, x, k in empty]
    if labels.n_classes == 1:
        cells = [f"{names[j]} ({x})" for j, x, _ in empty]
    where = " where the traits are 0" if labels.n_traits else ""
    text = (
        f"Estimated at the boundary, with probability 0{where}: {_some(cells)}. "
        "These have no interval, and other standard errors take them as known."
    )
    return [text] if cells else []


def _categories_note(record: Record, names: list[str]) -> list[Message]:
    if not has_profiles(record):
        return []
    many = [
        f"{name} (of {len(term.categories)})"
        for name, term in zip(names, record.design.indicators)
        if term.kind == "nominal" and len(term.categories) > MOST_CATEGORIES
    ]
    if not many:
        return [advice(_ALL_CATEGORIES)]
    which = (
        ", those that differ most between the classes," if record.n_classes > 1 else ""
    )
    text = f"Only {MOST_CATEGORIES} categories{which} are shown for {_some(many)}."
    return [Message(text, _ALL_CATEGORIES)]


def _unknown_note(record: Record, names: list[str]) -> list[str]:
    counts = unknown_values(record)
    if counts is None or not counts.any():
        return []
    total = round(counts.sum())
    most = int(counts.argmax())
    share = total / (len(counts) * record.facts.n_subjects)
    text = counted(total, "indicator value is", "indicator values are")
    return [
        f"{text} missing ({percent(share)}), most often {names[most]} "
        f"({counts[most]:,.0f}). Their subjects were kept."
    ]


def _test_notes(record: Record) -> list[Message | str]:
    notes: list[Message | str] = []
    if not why_no_outcome_test(record):
        chi2, df, p = outcome_test(record)
        if p >= 0:
            text = (
                f"Test that all classes have one hazard: chi2 = {chi2:.2f} on {df:.0f} "
                f"df, {stated_p(p)}."
            )
            if p >= SIGNIFICANCE:
                text += " They are not shown to differ in survival."
            notes.append(text)
        elif df > 0:
            notes.append(UNIDENTIFIED)
    if not dependence_at_hand(record):
        text = f"Independence {within(record)} is untested."
        return [*notes, Message(text, "See indicator_test().")]
    pvalues = indicator_test(record)["pvalue_holm"].dropna()
    if len(pvalues) and not record.few_clusters:
        notes.append(
            f"Test of independence {within(record)}: {stated_p(pvalues.min())} "
            f"(Holm's, over {counted(len(pvalues), 'pair', 'pairs')})."
        )
    return notes


def indicator_notes(record: Record, labels: Labels) -> list[Message | str]:
    names = [labels.variable(term.name) for term in record.design.indicators]
    if not names:
        return []
    return [
        *(_test_notes(record) if is_testable(record) else []),
        *_boundary_note(record, labels, names),
        *_unknown_note(record, names),
        *_categories_note(record, names),
    ]


def dependence_advice(record: Record, labels: Labels) -> Message | None:
    if not (is_testable(record) and dependence_at_hand(record)):
        return None
    table = indicator_test(record, labels.variable, "the hazard")
    found = table["remedy"][table["pvalue_holm"] < SIGNIFICANCE]
    if found.empty:
        return None
    pairs = [f"{a} with {b}" for a, b in found.index]
    return Message(
        f"Dependence is left {within(record)}: {_some(pairs)}. It can distort the "
        f"{'classes' if record.n_classes > 1 else 'traits'} and their hazard ratios.",
        f"Start with the first: {found.iloc[0]}. See indicator_test().",
    )


def order_advice(record: Record, labels: Labels) -> Message | None:
    if not (leads := unordered_indicators(record)):
        return None
    terms = [record.design.indicators[j] for j in leads]
    named = [
        f"{labels.variable(term.name)} (BIC lower by {lead:.1f} or more)"
        for term, lead in zip(terms, leads.values())
    ]
    remedy = "Give them as text"
    if record.design.text["formula"]:
        remedy = f"Write {', '.join(f'C({x.expression.code})' for x in terms)}"
    return Message(
        "These indicators were fitted as ordered, but fit better as unordered "
        f"categories: {_some(named)}. Their fitted probabilities are off.",
        f"{remedy}, and fit again.",
    )
