"""Information criteria, and which fits they can compare."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._fit.criteria import CRITERIA, criteria_of
from ..._fit.record import Record
from ..._input.cohort.facts import Facts
from ..._input.formula.indicators import IndicatorTerm
from ..._input.frames.errors import listing

JUDGES = CRITERIA | {"entropy": "entropy"}


def _described(term: IndicatorTerm) -> str:
    bins = f", {len(term.cuts) + 1} bins" if term.cuts else ""
    return f"{term.name} ({term.kind}{bins})"


def _same_indicators(one: Facts, other: Facts) -> bool:
    if one.category_fingerprint and other.category_fingerprint:
        return one.category_fingerprint == other.category_fingerprint
    return one.indicator_fingerprint == other.indicator_fingerprint


def check_comparable(records: Mapping[Any, Record]) -> None:
    (first, facts), *others = ((k, record.facts) for k, record in records.items())
    for label, other in others:
        if other.ties != facts.ties:
            raise ValueError(
                f"Fits {first!r} and {label!r} treat ties differently, so their "
                "likelihoods are on different scales. Use the same ties= for all."
            )
        if records[label].fit.layout.study.cure != records[first].fit.layout.study.cure:
            raise ValueError(
                f"Only one of the fits {first!r} and {label!r} has a cure class. The "
                "zero-tail rule gives its last jumps another meaning, and no cure lies "
                "on its boundary, so criteria and likelihood ratios cannot compare "
                "them. Use cross_validate() or brier_score()."
            )
        if other.fingerprint != facts.fingerprint:
            raise ValueError(
                f"Fits {first!r} and {label!r} are of different rows, outcomes or "
                f"weights ({facts.n_rows} and {other.n_rows} rows), so their "
                "likelihoods cannot be compared. If missing values are the cause, "
                "drop those rows before fitting any model."
            )
        if not _same_indicators(facts, other):
            names = [
                listing(map(_described, records[k].design.indicators), 12)
                for k in (first, label)
            ]
            raise ValueError(
                f"Fits {first!r} and {label!r} differ in their indicators, or in the "
                f"types or categories of those: {names[0] or 'none'} against "
                f"{names[1] or 'none'}. Their likelihoods are of different data. Use "
                "the same indicators= for all, or compare them by cross_validate()."
            )
        if other.partition != facts.partition:
            raise ValueError(
                f"Fits {first!r} and {label!r} have different strata or causes, so "
                "their baselines have different jumps, which no criterion counts. Use "
                "the same for all, or compare them by brier_score()."
            )


def criteria_table(records: Mapping[Any, Record]) -> pd.DataFrame:
    check_comparable(records)
    any_traits = any(record.fit.layout.study.traits for record in records.values())
    rows = [
        {
            "n_classes": record.n_classes,
            **({"traits": record.fit.layout.study.traits.count} if any_traits else {}),
            "llf": record.fit.llf,
            "k": record.fit.layout.df,
            **criteria_of(record),
            "smallest_share": record.shares.min(),
            "converged": record.converged,
            "degenerate": record.degenerate,
            "stable": record.stable,
        }
        for record in records.values()
    ]
    return pd.DataFrame(
        rows, pd.Index(list(records), name="model", tupleize_cols=False)
    )


class Compared(TypedDict):
    """A comparison of fits.

    The table of criteria with each fit's `status`, as plain data that a fit keeps.
    """

    labels: list[Any]
    columns: dict[str, list[Any]]


def compared(records: Mapping[Any, Record]) -> Compared:
    table = criteria_table(records)
    table["status"] = [record.fit.status for record in records.values()]
    columns = {str(name): values.tolist() for name, values in table.items()}
    return Compared(labels=list(records), columns=columns)


def criteria_frame(found: Compared) -> pd.DataFrame:
    return pd.DataFrame(
        found["columns"], pd.Index(found["labels"], tupleize_cols=False)
    )


def by_size(frame: pd.DataFrame) -> bool:
    """Whether the fits are labelled by their numbers of classes, or also of traits."""
    counts = frame["n_classes"].tolist()
    pairs = list(zip(counts, frame.get("traits", [0] * len(frame))))
    return list(frame.index) in (counts, pairs)


def is_sound(table: pd.DataFrame) -> Array:
    return np.asarray(table["converged"] & ~table["degenerate"])


def best_row(table: pd.DataFrame, sound: Array, criterion: str) -> int | None:
    loss = pd.Series(table[criterion].to_numpy())
    loss = (loss[sound] if sound.any() else loss).dropna()
    if loss.empty:
        return None
    return int(loss.idxmax() if criterion == "entropy" else loss.idxmin())
