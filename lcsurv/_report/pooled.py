"""The summary of fits pooled over imputations."""

from __future__ import annotations

import math
from collections import Counter

import pandas as pd

from .._record import Record
from . import notes
from .tables import Report, Table, number, pvalue
from .verdict import verdict_of


def carried_notes(records: list[Record]) -> list[str]:
    """What the fits' own summaries say, and pooling does not mend."""
    out = []
    for check in (*notes.DATA_CHECKS, notes.thin_evidence):
        if said := [text for record in records if (text := check(record))]:
            out.append(f"In {len(said)} of {len(records)} fits: {said[0]}")
    if records[0].fit.layout.study.cure:
        out.append("Class 1 is cured.")
    if records[0].n_classes > 1:
        verdicts = Counter(verdict_of(record) or "not checked" for record in records)
        tally = ", ".join(f'"{word}" in {count}' for word, count in verdicts.items())
        out.append(f"The fits' verdicts on the classes: {tally}.")
    return out


def _cells(row: pd.Series, shown: dict[str, str]) -> list[str]:
    # A ratio whose limits overflow says nothing.
    if row["upper"] == math.inf:
        return ["-"] * len(shown)
    return [number(row[column]) for column in shown]


def _table(table: pd.DataFrame, title: str, shown: dict[str, str]) -> Table:
    keys = [name or "parameter" for name in table.index.names]
    rows = [
        [
            *map(str, key if isinstance(key, tuple) else [key]),
            *_cells(row, shown),
            pvalue(row["pvalue"]),
            f"{row['df']:.0f}",
            f"{row['fmi']:.2f}",
        ]
        for key, row in table.iterrows()
    ]
    return Table(
        rows, [*keys, *shown.values(), "p", "df", "FMI"], title, "l" * len(keys)
    )


def summarise_pooled(
    params: pd.DataFrame,
    hazards: pd.DataFrame,
    odds: pd.DataFrame,
    count: int,
    doubts: list[str],
    alpha: float,
) -> Report:
    limits = {"lower": "lower", "upper": "upper"}
    odds = odds[odds.index.get_level_values("term") != "Intercept"]
    blocks = [
        (hazards, "Hazard ratios", {"hazard_ratio": "HR"}),
        (odds, "Odds ratios of membership, against class 1", {"odds_ratio": "OR"}),
        (params, "Parameters", {"coef": "coef", "se": "se"}),
    ]
    tables = [
        _table(table, f"{title}, pooled over {count} imputations", shown | limits)
        for table, title, shown in blocks
        if len(table)
    ]
    method = (
        f"Rubin's rules, with {100 * (1 - alpha):g}% t intervals on Barnard and "
        "Rubin's degrees of freedom. FMI is the fraction of missing information."
    )
    return Report(tables, [*doubts, method])
