"""The cohort, the fit and the classes at a glance."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from ..._display.labels import Labels
from ..._display.tables import (
    Report,
    Table,
    align,
    level,
    limit_headers,
    percent,
    profile_cells,
    ratio_cells,
)
from ..._fit.criteria import CRITERIA, criteria_of
from ..._fit.record import Record
from ..cautions.notes import cautions

TITLE = "Latent class proportional hazards regression"
_COVARIANCES = {
    "nonrobust": "information",
    "profile": "profile differences",
    "HC0": "robust (HC0)",
    "cluster": "robust (cluster)",
}


def title_of(record: Record) -> str:
    return TITLE if record.n_classes > 1 else "Cox proportional hazards regression"


def overview(
    record: Record, title: str | None, labels: Labels, yname: Any = None
) -> Table:
    facts, procedure = record.facts, record.procedure
    reached = record.fit.search.starts["reached_optimum"]
    causes = zip(record.design.cause_labels or [], facts.cause_events)
    left = [
        ("Time:", labels.outcome("time") if yname is None else str(yname)),
        (
            "Rows (start-stop):" if record.start_stop else "Subjects:",
            str(facts.n_subjects),
        ),
        ("Events:", str(facts.n_events)),
        *((f"Events, {labels.cause(c)}:", str(count)) for c, count in causes),
        ("Rows dropped (missing):", str(facts.n_missing)),
        ("Classes:", str(record.n_classes)),
        ("Parameters:", str(record.fit.layout.df)),
        ("Ties:", facts.ties),
        ("Standard errors:", _COVARIANCES[procedure.cov_type]),
    ]
    study, specials = record.fit.layout.study, record.design.specials
    strata = ", ".join(labels.variable(factor.name) for factor in specials.strata)
    optional = [
        ("Cured class:", study.cure and "yes"),
        ("Frailty:", study.frailty),
        ("Indicators:", len(study.indicators)),
        ("Steps:", procedure.settings.steps > 1 and procedure.settings.steps),
        ("Constraints:", record.fit.layout.size - record.fit.layout.df),
        ("Shape df:", record.has_shapes and study.shape_df),
        ("Strata:", strata and f"{specials.n_strata} ({strata})"),
        ("Offset:", ", ".join(labels.variable(f.name) for f in specials.offsets)),
        ("Clusters:", procedure.n_groups),
        ("Delayed entry:", facts.delayed_entry and not record.start_stop and "yes"),
        ("Weights:", facts.weights),
        ("Rows of weight 0:", facts.n_zero_weight),
        ("Penalty:", procedure.settings.penalty),
    ]
    left += [(label, str(value)) for label, value in optional if value]
    values = criteria_of(record)
    converged = "yes" if record.converged else "NO"
    names = list(CRITERIA) if record.n_classes > 1 else ["aic", "bic"]
    right = [("Log-likelihood:", f"{record.fit.llf:.3f}")]
    right += [(f"{CRITERIA[name]}:", f"{values[name]:.2f}") for name in names]
    if record.n_classes > 1:
        right.append(("Entropy:", f"{values['entropy']:.3f}"))
    right.append(("Converged:", f"{converged} ({procedure.settings.method})"))
    if record.n_classes > 1 or not record.stable:
        right.append(("Stable:", "yes" if record.stable else "NO"))
        right.append(("Starts at optimum:", f"{reached.sum()} of {len(reached)}"))
    if record.degenerate:
        right.append(("DEGENERATE:", record.fit.status))
    rows = [[*a, *b] for a, b in zip_longest(left, right, fillvalue=("", ""))]
    return Table(rows, None, title or title_of(record), "lrlr")


def _count(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.1f}"


def _risk_cells(
    labels: Labels, row: Mapping[Any, float], k: int, tag: str, method: str
) -> list[str]:
    cells = [_count(row[f"events{tag}"])]
    if labels.n_uncured == 1:
        return cells
    reference = int(labels.cure)  # The first class with a hazard.
    if k <= reference:
        return [*cells, "reference" if k == reference else "", "", ""]
    ratios = [row[x + tag] for x in ("hazard_level", "level_lower", "level_upper")]
    return cells + (ratio_cells if method == "wald" else profile_cells)(*ratios)


def class_tables(
    frame: pd.DataFrame,
    labels: Labels,
    alpha: float,
    sampling: bool,
    method: str = "wald",
) -> list[Table]:
    """`frame` is the class table. Each competing cause gets a table of its own."""
    if labels.n_classes == 1:
        return []
    limits = limit_headers(alpha)
    headers = ["", "weighted share" if sampling else "share", *limits]
    headers.append("sampled" if sampling else "subjects")
    risk = ["events", "HR", *limits] if labels.n_uncured > 1 else ["events"]
    found = [(k, labels.of_class(k), x) for k, x in enumerate(frame.to_dict("records"))]
    shares = ["share", "share_lower", "share_upper"]
    rows = [
        [name, *(percent(x[key]) for key in shares), _count(x["subjects"])]
        for _, name, x in found
    ]
    if labels.causes is None:
        rows = [rows[k] + _risk_cells(labels, x, k, "", method) for k, _, x in found]
        return [Table(rows, headers + risk, "Class shares and risks")]
    tables = [Table(rows, headers, "Class shares")]
    for cause in labels.causes:
        rows = [
            [name, *_risk_cells(labels, x, k, f"[{cause}]", method)]
            for k, name, x in found
        ]
        tables.append(
            Table(rows, ["", *risk], f"Class risks, for {labels.cause(cause)}")
        )
    align(tables[1:])
    return tables


def cured_fraction(
    frame: pd.DataFrame, labels: Labels, alpha: float, delayed_entry: bool
) -> list[str]:
    if not labels.cure:
        return []
    share, lower, upper = frame.loc[1, ["share", "share_lower", "share_upper"]]
    among = " among those who entered" if delayed_entry else ""
    return [
        f"Cured fraction{among}: {percent(share)} ({level(alpha)} interval "
        f"{percent(lower)} to {percent(upper)})."
    ]


def glance(record: Record) -> Report:
    """What a fit prints as. It computes nothing, since debuggers call repr()."""
    labels = Labels(record)
    notes = [f"WARNING. {x}" for x in cautions(record, labels)]
    notes += labels.censoring_note()
    more = "the effects"
    if record.n_classes > 1:
        shares = (
            f"{labels.in_sentence(k)}, {x:.1%}" for k, x in enumerate(record.shares)
        )
        notes.insert(0, f"Shares: {'; '.join(shares)}.")
        more += ", and says whether the data support the classes"
    else:
        more += ", and says if hazards are not proportional"
    return Report([overview(record, None, labels)], [*notes, f"summary() has {more}."])
