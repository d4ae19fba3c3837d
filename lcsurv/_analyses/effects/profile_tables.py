"""The summary's table of the indicators by class."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from ..._display.labels import Labels
from ..._display.tables import Table, percent
from ..._fit.record import Record
from .indicator_table import feature_values, features

_MOST_ROWS = 20


def feature_name(labels: Labels, indicator: str, condition: str | None) -> str:
    name = labels.variable(indicator)
    if condition is None:
        return f"{name}, mean"
    return name if condition == "= True" else f"{name} {condition}"


class ProfileRow(TypedDict):
    """A row of the table of indicators, as plain data. `values` are by class.

    A mean has no `condition`, and is shown to a hundredth of its `scale`.
    """

    name: str
    condition: str | None
    values: list[float]
    scale: float
    separation: float


def profile_rows(records: Sequence[Record]) -> list[ProfileRow]:
    """The table's rows for one fit, or their means over aligned imputations."""
    first = records[0]
    found = features(first, 0.05)
    values = [x.estimates.estimate for x in found]
    if records[1:]:
        each = [[feature_values(record, x) for x in found] for record in records]
        values = list(np.mean(each, axis=0))
    return [
        ProfileRow(
            name=first.design.indicators[x.indicator].name,
            condition=x.condition,
            values=own.tolist(),
            scale=first.fit.layout.study.indicators[x.indicator].scale,
            separation=float(x.separation),
        )
        for x, own in zip(found, values)
    ]


def profile_tables(found: list[ProfileRow], labels: Labels) -> list[Table]:
    if not found:
        return []
    title = "Indicators by class" + (", at average traits" if labels.n_traits else "")
    if len(found) > _MOST_ROWS:
        title += f": the {_MOST_ROWS} of {len(found)} rows that differ most"
        found = sorted(found, key=lambda x: -x["separation"])[:_MOST_ROWS]
    rows = []
    for row in found:
        cells = list(map(percent, row["values"]))
        if row["condition"] is None:
            digits = max(2 - round(np.log10(row["scale"])), 0)
            cells = [f"{x:z.{digits}f}" for x in row["values"]]
        rows.append([feature_name(labels, row["name"], row["condition"]), *cells])
    return [Table(rows, ["", *map(labels.of_class, range(labels.n_classes))], title)]
