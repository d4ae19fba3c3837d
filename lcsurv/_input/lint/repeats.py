"""Find rows that are visits of fewer subjects, each with its subject's outcome."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.data.sample import Sample
from ..messages import Message
from .start_stop import beyond_chance, labellings

_ROWS_TRIED, _COLUMNS_TRIED = 5000, 200
# Fewer repeated rows than this share, or subjects than this, are not looked for.
_LEAST_SHARE, _LEAST_SUBJECTS = 0.05, 20
# Rows with another outcome, as a share of chance's: a label may serve two subjects.
_EXCEPTIONS = 0.05
# How often a row must be nearer to its subject's than to another's, in some covariate.
_NEARER = 0.6
# Without a label: how often a covariate must tie at the same time and not at the next,
# and in what share of the events.
_TIED, _TIED_EVENTS = 0.9, 0.3


def _is_time(column: pd.Series, time: Array) -> bool:
    """Whether a column is the follow-up time, in any unit."""
    if column.dtype.kind not in "iuf":
        return False
    x = column.to_numpy(float, na_value=np.nan)
    with np.errstate(all="ignore"):
        return bool(abs(np.corrcoef(x, time)[0, 1]) > 0.999)


def _are_alike(values: Array, label: Array, outcome: Array) -> bool:
    """Whether rows of one label are more alike than rows of nearly the same outcome.

    That tells a subject's identifier from a column that was made from the outcome.
    """
    shuffled = np.random.default_rng(0).random(len(label))
    order = np.lexsort((shuffled, label, outcome))
    label, values = label[order], values[:, order]
    row = np.flatnonzero(label[1:] == label[:-1])
    other = np.minimum(row + np.bincount(label)[label[row]], len(label) - 1)
    own, next_label = (np.abs(values[:, row] - values[:, x]) for x in (row + 1, other))
    nearer, farther = (own < next_label).sum(axis=1), (own > next_label).sum(axis=1)
    return any(beyond_chance(a, a + b, _NEARER) for a, b in zip(nearer, farther) if a)


def _ties_with_outcome(values: Array, outcome: Array) -> bool:
    """Whether events at one time share a covariate that those at the next do not."""
    order = np.argsort(outcome, kind="stable")
    outcome, values = outcome[order], values[:, order]
    row = np.flatnonzero(outcome[1:] == outcome[:-1])
    other = np.minimum(row + np.bincount(outcome)[outcome[row]], len(outcome) - 1)
    own, later = (values[:, row] == values[:, x] for x in (row + 1, other))
    counts = zip((own & ~later).sum(axis=1), (later & ~own).sum(axis=1))
    least = _TIED_EVENTS * len(outcome)
    return any(a > least and beyond_chance(a, a + b, _TIED) for a, b in counts)


def _note(shared: str) -> Message:
    return Message(
        f"Rows that share {shared} also share their outcome, as if a subject had a row "
        "for each visit. Each row is taken for a subject, so events count several "
        "times, and the estimates and their errors are wrong.",
        "Keep one row for each subject, with the values known at its start.",
    )


def repeat_note(
    sample: Sample, frame: pd.DataFrame, rows: Array, groups: Array | None = None
) -> Message | None:
    """A warning if rows that share a label also share their outcome.

    The labels are the `groups`, or else each column of the frame in turn. Rows that are
    equal in every column are copies, which stand for frequency weights.
    """
    part = sample.take(np.arange(min(len(sample), _ROWS_TRIED)))
    times = part.outcome.time + 1j * part.outcome.code
    outcome = np.unique(times, return_inverse=True)[1]
    least = max(_LEAST_SHARE * len(part), _LEAST_SUBJECTS)
    if outcome.max() >= len(part) - least:
        return None
    chance_to_differ = 1 - ((np.bincount(outcome) / len(part)) ** 2).sum()
    values = part.covariates.values
    if part.covariates.indicators is not None:
        values = np.vstack([values, part.covariates.indicators])
    frame = frame.iloc[rows[: len(part)], :_COLUMNS_TRIED]
    columns = list(labellings(frame, np.arange(len(part))))
    every = [*(codes for key, codes in columns if key), *np.nan_to_num(values)]
    labels = columns if groups is None else [("groups", groups[: len(part)])]
    for name, label in labels:
        # A row without a label is a subject of its own.
        label = np.where(label < 0, label.max() + 1 + np.arange(len(label)), label)
        _, first, label = np.unique(label, return_index=True, return_inverse=True)
        expected = (len(part) - len(first)) * chance_to_differ
        exceptions = np.count_nonzero(outcome != outcome[first][label])
        few = expected < least or len(first) < _LEAST_SUBJECTS
        if few or exceptions > _EXCEPTIONS * expected:
            continue
        named = (x for key, x in frame.items() if str(key) == name)
        if groups is None and any(_is_time(x, part.outcome.time) for x in named):
            continue
        differs = np.any([x != x[first][label] for x in every], axis=0)
        if differs.sum() >= least and (
            groups is not None or _are_alike(values, label, outcome[first][label])
        ):
            return _note(repr(name) if name else "an index label")
    events = part.outcome.event
    if groups is None and _ties_with_outcome(values[:, events], outcome[events]):
        copy = pd.DataFrame(np.transpose([outcome, *every])).duplicated().to_numpy()
        if _ties_with_outcome(values[:, events & ~copy], outcome[events & ~copy]):
            return _note("a covariate's value")
    return None
