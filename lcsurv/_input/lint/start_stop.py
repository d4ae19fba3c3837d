"""Tell start-stop rows, several to a subject, from subjects who entered late.

On a grid of visits or whole ages, many rows start where some other stops. So each
rule asks for more such joins than chance would give.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from ..._core.arrays import Array
from ..._core.data.sample import Outcome

# Small, because every column of the data is tried.
_SIGNIFICANCE = 1e-6
# Fewer different times of entry than this may be a schedule of visits.
_MAX_VISITS = 20
# How much of a column is looked at, to see whether it names subjects.
_LABELS_TRIED = 1000
_ROWS_TRIED = 10_000


def beyond_chance(successes: int, trials: int, chance: float) -> bool:
    return bool(bdtrc(successes - 1, trials, chance) < _SIGNIFICANCE)


def _stops_at(times: Array, stop: Array) -> Array:
    """How many rows stop at each of the times."""
    return pd.Series(stop).value_counts().reindex(times, fill_value=0).to_numpy()


def _chance_of_joining(start: Array, stop: Array) -> float:
    """That a row taken at random starts where another stops."""
    return float(_stops_at(start, stop).mean() / len(stop))


def chain_within(outcome: Outcome, groups: Array) -> bool:
    """Whether the rows of a group follow one another, as a subject's do."""
    if outcome.entry is None:
        return False
    order = np.lexsort((outcome.entry, groups))
    same_group = np.diff(groups[order]) == 0
    gaps = (outcome.entry[order][1:] - outcome.time[order][:-1])[same_group]
    joins = int((gaps == 0).sum())
    overlaps = int((gaps < 0).sum())
    if joins <= overlaps:
        return False
    # Sorting a pair gives it two chances to join.
    chance = 2 * _chance_of_joining(outcome.entry, outcome.time)
    return beyond_chance(joins, len(gaps), chance)


def _chain_in_order(start: Array, stop: Array) -> bool:
    """Whether most late rows start where the row above them stops."""
    joins = int((start[1:] == stop[:-1]).sum())
    if 2 * joins <= (start > start.min()).sum():
        return False
    return beyond_chance(joins, len(start) - 1, _chance_of_joining(start, stop))


def _starts_are_stops(start: Array, stop: Array) -> bool:
    """Whether every late start is a stop, though the stops are no even grid."""
    times, counts = np.unique(start[start > start.min()], return_counts=True)
    if len(times) <= _MAX_VISITS or (counts > _stops_at(times, stop)).any():
        return False
    grid = np.unique(stop)
    steps = np.diff(grid, prepend=0)
    place = grid.searchsorted(times)
    # With room for months of unequal length.
    on_grid = np.isclose(steps[place], steps[place + 1], rtol=0.2, atol=0)
    return beyond_chance(len(times), len(times), on_grid.mean())


def labellings(frame: pd.DataFrame, rows: Array) -> Iterator[tuple[str, Array]]:
    """The index, which has no name, and each column as codes, with -1 for missing."""
    for name, values in [("", frame.index), *frame.items()]:
        with suppress(TypeError, NotImplementedError):  # Lists name nobody.
            yield str(name), pd.factorize(values)[0][rows]


def look_chained(outcome: Outcome, frame: pd.DataFrame, rows: Array) -> bool:
    """Whether the outcome, of these `rows` of the frame, looks like start-stop rows."""
    start, stop = outcome.entry, outcome.time
    if start is None or not _stops_at(start, stop).any():
        return False
    if _chain_in_order(start, stop) or _starts_are_stops(start, stop):
        return True
    for _, codes in labellings(frame, rows):
        tried = np.flatnonzero((codes >= 0) & (codes < _LABELS_TRIED))[:_ROWS_TRIED]
        if chain_within(outcome.take(tried), codes[tried]):
            return True
    return False
