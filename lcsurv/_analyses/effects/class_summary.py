"""The summary's tables of classes, and its sentences on them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._display.labels import Labels
from ..._display.tables import (
    Table,
    align,
    confidence_level,
    limit_headers,
    percent,
    profile_cells,
    ratio_cells,
    stated_p,
)
from ..._fit.record import Record
from ..._input.messages import Message
from .frailty import frailty_test
from .shapes import shape_test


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
    """The summary's tables from the class table `frame`, one for each cause."""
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
        f"Cured fraction{among}: {percent(share)} ({confidence_level(alpha)} interval "
        f"{percent(lower)} to {percent(upper)})."
    ]


def shape_finding(record: Record) -> list[str]:
    if not record.has_shapes:
        return []
    chi2, df, p = shape_test(record)
    found = "not available for this fit"
    if p >= 0:
        found = f"chi2 = {chi2:.2f} on {df:.0f} df, {stated_p(p)}"
        if record.findings.get("shape_evidence", {}).get("replicates"):
            found += " with Bartlett's correction"
    return [f"Test that the classes' hazards are proportional: {found}."]


def frailty_finding(record: Record, alpha: float) -> list[str]:
    kind = record.fit.layout.study.frailty
    if not kind:
        return []
    variance, lower, upper, chi2, p = frailty_test(record, alpha).values()
    whose = "gamma" if kind == "gamma" else "log"
    text = f"Variance of the {whose} frailty: {variance:.3f}"
    if chi2 >= 0:
        text += f" ({confidence_level(alpha)} interval {lower:.3f} to {upper:.3f})."
        text += f" Test of no frailty: chi2 = {chi2:.2f}, {stated_p(p)}"
    return [f"{text}. Hazard ratios are between subjects of equal frailty."]


def class_legend(labels: Labels) -> list[Message | str]:
    if labels.n_classes == 1:
        return []
    text = "Subjects and events are sums of posterior probabilities."
    if labels.n_uncured > 1:
        text += " A class's HR is at the mean covariates."
    if labels.shapes:
        text += " It is an average over event times."
    return [Message(text, "See plot_shapes()." if labels.shapes else ""), *labels.key()]
