"""The summary of fits pooled over imputations."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple, Required, TypedDict

import pandas as pd

from ..._display.labels import Labels, Vocabulary, vocabulary_of
from ..._display.tables import Table, confidence_level
from ..._fit.record import Record
from ..._input.messages import Message, SavedMessage, as_message
from ..check.verdict import verdict_of
from ..diagnostics import cautions as notes
from ..diagnostics.degeneracy import thin_evidence
from ..effects.class_summary import class_legend, class_tables, cured_fraction
from ..effects.class_table import wald_doubt
from ..effects.effect_tables import effect_legend, has_ratio, tabulated
from ..effects.model_notes import formulas, model_notes, title_of
from ..effects.profile_tables import ProfileRow, profile_rows, profile_tables
from ..effects.traits import Loading, loading_legend, loading_tables, loadings_of
from . import rubin as pooling

_PARTS = {
    "membership": "member",
    "hazard": "hazard",
    "shift": "shift",
    "shape": "shape",
    "means": "means",
}


class AboutFits(TypedDict, total=False):
    """What the summary needs of aligned fits, as the plain data that is pickled.

    `counts` has each fit's subjects, events, and events of each cause.
    """

    words: Required[Vocabulary]
    classes: pooling.PooledClasses
    counts: list[tuple[int, ...]]
    clusters: int | None
    model: list[SavedMessage]
    formulas: list[str]
    sampling: bool
    delayed_entry: bool
    start_stop: bool
    frailty: str | None
    profiles: list[ProfileRow]
    loadings: list[Loading]


def _thin(record: Record) -> Message | None:
    return thin_evidence(record, Labels(record))


def _short_intervals(record: Record) -> Message | None:
    if (reason := wald_doubt(record)) is None:
        return None
    return Message(
        f"Wald intervals are likely too short, because {reason}. The pooled intervals "
        "are built on the same errors.",
        "To see how much that matters, set one fit's own against its adjusted or "
        "bootstrap intervals.",
    )


def carried_notes(records: list[Record]) -> list[Message]:
    """What the fits' own summaries say, and pooling does not mend."""
    out = []
    for check in (*notes.DATA_CHECKS, _thin, _short_intervals):
        if said := [text for record in records if (text := check(record))]:
            out.append(said[0].prefixed(f"In {len(said)} of {len(records)} fits:"))
    return out


def verdict_tally(records: list[Record]) -> list[str]:
    """A sentence on the fits' verdicts. This runs the check of every fit."""
    if records[0].n_classes == 1:
        return []
    verdicts = Counter(verdict_of(record) or "not checked" for record in records)
    tally = ", ".join(f'"{word}" in {count}' for word, count in verdicts.items())
    return [f"The fits' verdicts on the classes: {tally}."]


def about_fits(records: list[Record]) -> AboutFits:
    facts = [record.facts for record in records]
    return {
        "words": vocabulary_of(records[0]),
        "classes": pooling.pooled_classes(records),
        "counts": [(x.n_subjects, x.n_events, *x.cause_events) for x in facts],
        "clusters": records[0].procedure.n_groups,
        "model": [as_message(note).to_state() for note in model_notes(records[0])],
        "formulas": formulas(records[0]),
        "sampling": facts[0].weights == "sampling",
        "delayed_entry": facts[0].delayed_entry,
        "start_stop": records[0].start_stop,
        "frailty": records[0].fit.layout.study.frailty,
        "profiles": profile_rows(records),
        "loadings": loadings_of(records[0]),
    }


def _overview(about: AboutFits, labels: Labels, count: int) -> Table:
    rows = [["Imputations:", str(count)], ["Classes:", str(labels.n_classes)]]
    if "counts" in about:
        rows.append(["Time:", labels.outcome("time")])
        names = ["Rows" if about.get("start_stop") else "Subjects", "Events"]
        names += [f"Events, {labels.cause(c)}" for c in labels.causes or []]
        for name, counts in zip(names, zip(*about["counts"])):
            ends = dict.fromkeys([min(counts), max(counts)])
            rows.append([f"{name}:", " to ".join(map(str, ends))])
    if about.get("clusters"):
        rows.append(["Standard errors:", f"robust, {about['clusters']} clusters"])
    if labels.n_traits:
        rows.insert(2, ["Traits:", str(labels.n_traits)])
    return Table(rows, None, f"{title_of(labels)}, pooled")


def pooled_frames(
    tables: dict[str, pd.DataFrame], labels: Labels, alpha: float
) -> dict[str, pd.DataFrame]:
    """The pooled effects, laid out as one fit's `summary_estimates`."""
    frames = {}
    for part, key in _PARTS.items():
        if key in tables and len(table := tables[key]):
            terms = table.index.get_level_values("term")
            shown = [has_ratio(part, term, labels) for term in terms]
            frames[part] = pooling.with_limits(table, alpha, "ratio").assign(
                shown=shown
            )
    return frames


def _frailty(params: pd.DataFrame, kind: str | None, alpha: float) -> list[str]:
    if not kind:
        return []
    row = pooling.with_limits(params, alpha, None).loc["frailty:sd"]
    variance, lower, upper = row[["coef", "lower", "upper"]].clip(lower=0) ** 2
    whose = "gamma" if kind == "gamma" else "log"
    interval = (
        f"{confidence_level(alpha)} interval {lower:.3f} to {upper:.3f}, from Wald's "
        "for its square root, which is rough near 0"
    )
    return [
        f"Variance of the {whose} frailty: {variance:.3f} "
        f"({interval if row['se'] else 'fixed'}). Hazard ratios are between subjects "
        "of equal frailty."
    ]


class PooledContents(NamedTuple):
    """What the summary and the report both say."""

    lead: list[Message | str]
    tables: list[Table]
    doubts: list[Message]
    notes: list[Message | str]
    formulas: list[str]


def pooled_contents(
    tables: dict[str, pd.DataFrame],
    about: AboutFits,
    labels: Labels,
    count: int,
    verdicts: list[str],
    doubts: list[Message],
    alpha: float,
    aligned: bool,
) -> PooledContents:
    """The pooled summary's contents. Classes that are not `aligned` lead them."""
    leading = []
    if not aligned:
        leading = [doubts[0].prefixed("WARNING.")]
        doubts = doubts[1:]
    frames = pooled_frames(tables, labels, alpha)
    effects = [x for own in tabulated(frames, labels, alpha).values() for x in own]
    classes, cured, legend = [], [], []
    if "classes" in about:
        found = about["classes"]
        frame = pooling.pooled_class_table(found, labels.causes, labels.cure, alpha)
        classes = class_tables(frame, labels, alpha, about["sampling"])
        cured = cured_fraction(frame, labels, alpha, about["delayed_entry"])
        cured = [f"{text} The cured are class 1." for text in cured]
        legend = class_legend(labels)
    method = (
        f"Rubin's rules, with {confidence_level(alpha)} t intervals on Barnard and "
        "Rubin's degrees of freedom. FMI is the fraction of missing information."
    )
    profiles = profile_tables(about.get("profiles", []), labels)
    if classes:
        what = "shares, counts and indicators" if profiles else "shares and counts"
        method += f" The classes' {what} are means over the imputations."
    if loadings := about.get("loadings"):
        params = pooling.with_limits(tables["params"], alpha, None)
        profiles += loading_tables(loadings, params, labels, alpha)
        legend = [*legend, loading_legend(loadings, labels)]
    frailty = _frailty(tables["params"], about.get("frailty"), alpha)
    model = map(as_message, about.get("model", []))
    return PooledContents(
        [*leading, *verdicts, *cured, *frailty],
        [_overview(about, labels, count), *classes, *profiles, *effects],
        doubts,
        [*legend, *effect_legend(labels), method, *model],
        about.get("formulas", []),
    )
