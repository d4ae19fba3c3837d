"""The rows that a subset picks, and those that missing values take away."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._core.arrays import Array
from ..formula.design import Design
from ..frames.columns import DataTable, plain
from ..frames.errors import listing, rows_named, warn
from ..frames.matching import Matching, in_order
from ..frames.text import unmasked
from ..messages import Message

_MASK = 'a mask, such as data["age"] > 50'


def _as_mask(subset: Any, index: pd.Index) -> Any:
    """True and false, if the subset is that or a column of ones and zeros."""
    if isinstance(subset, pd.MultiIndex) or np.ndim(subset) != 1:
        return None
    series = subset if isinstance(subset, pd.Series) else pd.Series(subset)
    if series.dtype.kind == "b":
        return subset
    values = plain(series.astype(object) if series.dtype.kind == "O" else series)
    flags = values.dtype.kind in "bif" and values.dropna().isin([0, 1]).all()
    if values.dtype != bool and not (flags and len(values) >= max(len(index), 3)):
        return None
    if values.hasnans:
        raise ValueError(
            f"subset is missing in {rows_named(series.index, values.isna())}. Say "
            "whether those rows are in or out."
        )
    mask = values.to_numpy() == 1
    return pd.Series(mask, series.index) if series is subset else mask


def _by_label(subset: Any, positions: pd.Series) -> Array:
    labels = subset if isinstance(subset, pd.Index) else pd.Index(list(subset))
    picked = positions.loc[labels.unique() if labels.has_duplicates else subset]
    if labels.is_unique and picked.index.is_unique:
        return picked.to_numpy()
    if labels.value_counts().to_dict() == picked.index.value_counts().to_dict():
        return np.sort(picked.to_numpy())
    if picked.index.is_unique:
        raise ValueError(
            f"subset repeats {listing(labels[labels.duplicated()].unique())}. Pass "
            f"each label once, or {_MASK}. To repeat rows, use weights."
        )
    shared = listing(picked.index[picked.index.duplicated()].unique())
    clash = f"Several rows share the labels {shared} of subset"
    # Labels cut from the index stood for single rows, which cannot be told apart.
    if labels.has_duplicates or isinstance(subset, pd.Index):
        raise ValueError(f"{clash}, so it is unclear which are meant. Pass {_MASK}.")
    warn(f"{clash}: all {len(picked)} are used. To choose, pass {_MASK}.", ValueWarning)
    return picked.to_numpy()


def subset_rows(subset: Any, index: pd.Index, matching: Matching) -> Array:
    """Positions picked by a mask or by labels, none of them twice."""
    positions = pd.Series(np.arange(len(index)), index=index)
    subset = unmasked(subset)
    try:
        if isinstance(subset, slice):
            return positions.loc[subset].to_numpy()
        if np.ndim(subset):
            mask = _as_mask(subset, index)
            if mask is None:
                return _by_label(subset, positions)
            return positions.loc[in_order(matching, "subset", mask, index)].to_numpy()
    except (KeyError, IndexError, TypeError, pd.errors.IndexingError) as error:
        raise ValueError(f"subset does not match the data's rows: {error}") from error
    raise ValueError(f"subset must be {_MASK}, or row labels.")


def _known_events(design: Design, table: DataTable, rows: Array, kept: Array) -> Array:
    """The event indicator of those dropped `rows` that have one."""
    event = design.outcome["event"]
    names = design.variables_of([event])
    for gaps in table.missing(names).values():
        rows = rows[~gaps[rows]]
    # Beside the kept rows, in case the event is written as status == status.max().
    kept = kept[:0] if event.bare else kept
    both = DataTable({k: table.variables[k] for k in names}, table.index)
    try:
        values = event.evaluate(both.take(np.r_[rows, kept]), design.scope)
    except ValueError:
        return np.zeros(0)
    values = np.asarray(values)[: len(rows)]
    if design.causes:
        return pd.Series(values).isin(design.causes.values).to_numpy()
    return values


def gap_notes(design: Design, gaps: Mapping[str, Array]) -> Iterator[Message]:
    """Warn of expressions that wait for gaps, which never reach them."""
    for expression in design.expressions if gaps else ():
        calls = expression.syntax.gap_calls
        for name in (name for name in gaps if calls and name in expression.values):
            yield Message(
                f"The {gaps[name].sum()} rows in which {name!r} is missing were "
                f"dropped before {calls[0]}() in {expression.code} could see them.",
                "To keep them, compute that as a column of the data.",
            )


def loss_notes(
    design: Design,
    table: DataTable,
    dropped: Array,
    kept: Array,
    event: Array,
    columns: Iterable[str],
) -> Iterator[Message]:
    """Warn if missing values took most of the events, or of the censored rows."""
    if not len(dropped) or len(dropped) <= min(event.sum(), (~event).sum()):
        return
    known = _known_events(design, table, dropped, kept)
    lost = {"censored rows": (known == 0).sum(), "events": (known == 1).sum()}
    left = {"censored rows": (~event).sum(), "events": event.sum()}
    counts = " and ".join(f"{lost[k]} of {lost[k] + left[k]} {k}" for k in lost)
    unknown = len(dropped) - len(known)
    fewest = min(left, key=left.__getitem__)
    if any(lost[k] > left[k] for k in lost):
        every = "" if left["censored rows"] else "every censored row: "
        yield Message(
            f"Dropping rows with missing {listing(columns)} removed {every}{counts}. "
            "If a value is recorded mostly for subjects with one outcome, the fit is "
            "biased.",
            "Fill the gaps, or remove that column.",
        )
    elif unknown > max(left[fewest], len(kept) / 10):
        yield Message(
            f"The event {design.outcome['event'].label!r} is missing in {unknown} "
            f"rows, which were dropped, and {left[fewest]} {fewest} remain.",
            "If a blank stands for one of the outcomes, fill it in.",
        )
