"""What the summary and the report say of the indicators."""

from __future__ import annotations

import numpy as np

from ..._analysis.diagnostics.indicator_tests import (
    LEVEL,
    dependence_at_hand,
    indicator_test,
    outcome_test,
    why_no_outcome_test,
)
from ..._analysis.estimates.indicator_table import (
    Feature,
    features,
    indicator_table,
    unknown_values,
)
from ..._record import Record
from ..labels import Labels
from ..tables import Table, counted, percent, stated_p

_MOST_ROWS = 20
_MOST_NAMED = 4
UNIDENTIFIED = (
    "The test of equal hazards is not available: without a difference in hazard, these "
    "indicators give no regular fit of the classes. Add indicators, or use fewer "
    "classes."
)


def feature_name(record: Record, labels: Labels, feature: Feature) -> str:
    name = labels.variable(record.design.indicators[feature.indicator].name)
    if feature.condition is None:
        return f"{name}, mean"
    return name if feature.condition == "= True" else f"{name} {feature.condition}"


def _some(texts: list[str]) -> str:
    more = len(texts) - _MOST_NAMED
    return "; ".join(texts[:_MOST_NAMED]) + (f"; and {more} more" if more > 0 else "")


def profile_tables(record: Record, labels: Labels, alpha: float) -> list[Table]:
    found = features(record, alpha)
    if not found:
        return []
    title = "Indicators by class"
    if len(found) > _MOST_ROWS:
        title += f": the {_MOST_ROWS} of {len(found)} rows that differ most"
        found = sorted(found, key=lambda x: -x.separation)[:_MOST_ROWS]
    rows = []
    for feature in found:
        cells = list(map(percent, feature.estimates.estimate))
        if feature.condition is None:  # To a hundredth of a standard deviation.
            scale = record.fit.layout.study.indicators[feature.indicator].scale
            digits = max(2 - round(np.log10(scale)), 0)
            cells = [f"{x:z.{digits}f}" for x in feature.estimates.estimate]
        rows.append([feature_name(record, labels, feature), *cells])
    return [Table(rows, ["", *map(labels.of_class, range(labels.n_classes))], title)]


def _boundary_note(record: Record, labels: Labels, names: list[str]) -> list[str]:
    if not record.fit.at_bounds.size:
        return []
    table = indicator_table(record, 0.05)
    empty = table.index[table["boundary"] & (table["estimate"] == 0)]
    cells = [f"{names[j]} ({x}) in {labels.in_sentence(k)}" for j, x, k in empty]
    text = (
        f"Estimated at the boundary, with probability 0: {_some(cells)}. These have no "
        "interval, and other standard errors take them as known."
    )
    return [text] if cells else []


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


def _is_testable(record: Record) -> bool:
    has_classes = bool(record.design.indicators) and record.n_classes > 1
    return has_classes and record.fit.status == "regular"


def _test_notes(record: Record) -> list[str]:
    notes = []
    if not why_no_outcome_test(record):
        chi2, df, p = outcome_test(record)
        if p >= 0:
            notes.append(
                f"Test that all classes have one hazard: chi2 = {chi2:.2f} on {df:.0f} "
                f"df, {stated_p(p)}."
                + " They are not shown to differ in survival."
                * bool(p >= LEVEL)
            )
        elif df > 0:
            notes.append(UNIDENTIFIED)
    if not dependence_at_hand(record):
        return [
            *notes,
            "Independence within classes is untested: see indicator_test().",
        ]
    pvalues = indicator_test(record)["pvalue_holm"].dropna()
    if len(pvalues) and not record.few_clusters:
        notes.append(
            f"Test of independence within classes: {stated_p(pvalues.min())} (Holm's, "
            f"over {counted(len(pvalues), 'pair', 'pairs')})."
        )
    return notes


def indicator_notes(record: Record, labels: Labels) -> list[str]:
    names = [labels.variable(term.name) for term in record.design.indicators]
    if not names:
        return []
    return [
        *(_test_notes(record) if _is_testable(record) else []),
        *_boundary_note(record, labels, names),
        *_unknown_note(record, names),
        "indicator_table() has every category, with intervals.",
    ]


def dependence_advice(record: Record, labels: Labels) -> str | None:
    if not (_is_testable(record) and dependence_at_hand(record)):
        return None
    table = indicator_test(record, labels.variable)
    found = table["remedy"][table["pvalue_holm"] < LEVEL]
    if found.empty:
        return None
    pairs = [f"{a} with {b.replace('(hazard)', 'the hazard')}" for a, b in found.index]
    return (
        f"Dependence is left within classes: {_some(pairs)}. It can distort the "
        f"classes and their hazard ratios. Start with the first: {found.iloc[0]}. See "
        "indicator_test()."
    )
