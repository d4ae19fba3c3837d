"""The summary of fits pooled over imputations."""

from __future__ import annotations

import pandas as pd

from .tables import Report, Table, number, pvalue


def _table(table: pd.DataFrame, title: str, shown: dict[str, str]) -> Table:
    keys = [name or "parameter" for name in table.index.names]
    rows = [
        [
            *map(str, key if isinstance(key, tuple) else [key]),
            *(number(row[column]) for column in shown),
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
