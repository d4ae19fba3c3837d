"""Find indicators that are one variable in several columns.

Within a class, indicators are taken to be independent. Columns that determine each
other never are, so classes form around their values even in pure noise.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, permutations

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from scipy.stats import zscore

from ..._core.arrays import Array
from ..._core.data.sample import Sample
from ..formula.design import Design
from ..formula.indicator_values import as_columns, indicator_values
from ..frames.columns import DataTable
from ..frames.errors import listing
from ..limits import MAX_CATEGORIES
from ..messages import Message

# A rule is no accident if independence would have broken it this often: e^-14 < 1e-6.
_EXPECTED_EXCEPTIONS = 14
# Variance that a combination of standardised columns may keep, as from rounding.
_RESIDUAL = 1e-3
# A column that hardly varies can be a combination of others by chance.
_LEAST_VARYING = 5
_ROWS_TRIED = 2000
# A threshold may miss this share of a flag's rarer value, as when a marker is rounded.
_MISSED = 0.1
# A heap may hold this share of chance's exceptions, in a marker of so many values.
_STRAY, _MANY_VALUES = 0.02, 10
# A column is part of a rule if it has this partial correlation with the rule's flag.
_PART = 0.15
# Markers nearly repeat each other above this rank correlation, over so many rows.
_NEAR_REPEAT, _LEAST_PAIRS = 0.95, 50
_MOST_PAIRS = 3
# Positions of columns that depend on each other.
Group = list[int]


def _chance_to_differ(values: Array) -> float:
    shares = np.unique(values, return_counts=True)[1] / len(values)
    return float(1 - shares @ shares)


def _is_function(y: Array, x: Array) -> bool:
    """Whether x gives y: by a table if it has few values, or else by a simple curve."""
    known = ~np.isnan(x + y)
    x, y = x[known], y[known]
    values, first, position = np.unique(x, return_index=True, return_inverse=True)
    table = y[first]
    if not len(x) or (table[position] != y).any():
        return False
    if len(values) <= MAX_CATEGORIES:
        return (len(x) - len(values)) * _chance_to_differ(y) > _EXPECTED_EXCEPTIONS
    steps = np.sign(np.diff(table))
    steps = steps[steps != 0]
    one_turn = np.count_nonzero(np.diff(steps)) <= 1
    bins = len(steps) < len(np.unique(table)) <= min(MAX_CATEGORIES, len(values) / 5)
    exceptions = (len(values) - 1) * _chance_to_differ(table)
    return bool((one_turn or bins) and exceptions > _EXPECTED_EXCEPTIONS)


def _functions(columns: Array, n_indicators: int) -> Iterator[Group]:
    """Pairs, with at least one indicator, of which one is a function of the other."""
    for j, x in enumerate(columns):
        order = np.argsort(x)[: np.count_nonzero(~np.isnan(x))]
        # A quick look at all columns at once rules out nearly every pair.
        steps = np.nan_to_num(np.sign(np.diff(columns[:, order])))
        tied = np.diff(x[order]) == 0
        possible = ~steps[:, tied].any(axis=1)
        if np.count_nonzero(~tied) >= MAX_CATEGORIES:
            turns = np.count_nonzero(steps[:, 1:] * steps[:, :-1] < 0, axis=1)
            possible &= turns < MAX_CATEGORIES
        for k in np.flatnonzero(possible).tolist():
            if j != k and min(j, k) < n_indicators and _is_function(columns[k], x):
                yield [j, k]


def _least_missed(x: Array, flags: Array) -> Array:
    """For each flag, how many known rows the best threshold of x gets wrong."""
    order = np.argsort(x)[: np.count_nonzero(~np.isnan(x))]
    ends = np.append(np.diff(x[order]) > 0, True)
    ones, zeros = ((flags[:, order] == k).cumsum(axis=1)[:, ends] for k in (1, 0))
    wrong = np.minimum(ones + zeros[:, -1:] - zeros, zeros + ones[:, -1:] - ones)
    return np.asarray(wrong.min(axis=1))


def _one_sided(x: Array, flags: Array) -> Array:
    """For each flag, whether x fixes it on a side where chance would not.

    That holds on both sides of a threshold that was rounded away, and at a heap on
    the lowest value, as nobody with no pack-years is a smoker.
    """
    flags, x = flags[:, ~np.isnan(x)], x[~np.isnan(x)]
    found = np.zeros(len(flags), dtype=bool)
    for k, flag in enumerate(flags):
        for low, high in permutations([x[flag == 0], x[flag == 1]]):
            if not len(low) or not len(high):
                continue
            share = len(high) / (len(low) + len(high))
            expected, seen = 0.0, 0
            if low.max() <= high.min():
                expected = share * (low < high.min()).sum()
                expected += (1 - share) * (high > low.max()).sum()
            elif len(np.unique(x)) > _MANY_VALUES:
                seen = (high == x.min()).sum()
                expected = share * (seen + (low == x.min()).sum())
            found[k] |= expected > _EXPECTED_EXCEPTIONS and seen <= _STRAY * expected
    return found


def _as_flags(columns: Array) -> tuple[Array, Array]:
    """The positions of the columns of two values, and those as 0, 1 or NaN."""
    low, high = (end(columns, axis=1)[:, None] for end in (np.nanmin, np.nanmax))
    binary = ((columns == low) | (columns == high) | np.isnan(columns)).all(axis=1)
    flags = np.where(np.isnan(columns), np.nan, columns > low)
    return np.flatnonzero(binary), flags[binary]


def _thresholds(columns: Array) -> Iterator[Group]:
    """Pairs of a marker and a flag that is its threshold, but for a few rows."""
    binary, flags = _as_flags(columns)
    for j in np.setdiff1d(range(len(columns)), binary):
        known = flags[:, ~np.isnan(columns[j])]
        rarer = np.minimum((known == 0).sum(axis=1), (known == 1).sum(axis=1))
        close = _least_missed(columns[j], flags) <= _MISSED * rarer
        close &= rarer > 2 * _EXPECTED_EXCEPTIONS
        for k in binary[close | _one_sided(columns[j], flags)]:
            yield [j, k]


def _exclusive(columns: Array) -> Iterator[Group]:
    """Yes-or-no columns with a combination that never occurs, as dummies have."""
    binary, flags = _as_flags(columns)
    sides = np.array([flags == 0, flags == 1], dtype=float)
    # By the sides of two columns, and then by the columns.
    cells = sides[:, None] @ sides[None].swapaxes(2, 3)
    total = np.maximum(cells.sum(axis=(0, 1)), 1)
    expected = cells.sum(axis=1)[:, None] * cells.sum(axis=0)[None] / total
    lacking = np.where(cells == 0, expected, 0)
    for j, k in np.argwhere(
        np.triu(lacking.max(axis=(0, 1)), 1) > _EXPECTED_EXCEPTIONS
    ):
        yield binary[[j, k]].tolist()
    # The dummies of rare levels show only together. They stand side by side.
    run: Group = []
    for k in range(len(flags)):
        run = [*run, k] if lacking[1, 1, k, run].all() else [k]
        if (
            sum(lacking[1, 1][pair] for pair in combinations(run, 2))
            > _EXPECTED_EXCEPTIONS
        ):
            yield binary[run].tolist()


def _collinear(columns: Array, owners: Array) -> Iterator[Group]:
    """The owners of columns of which one is a sum of others, or its threshold."""
    usable = np.ones(len(columns), dtype=bool)
    gaps = np.isnan(columns)
    while usable.any() and (~gaps[usable].any(axis=0)).sum() < 2 * usable.sum() + 30:
        usable[np.argmax(usable * (1 + gaps.sum(axis=1)))] = False
    if usable.sum() < 3:
        return
    x = columns[usable][:, ~gaps[usable].any(axis=0)]
    varying = (x != np.median(x, axis=1, keepdims=True)).sum(axis=1) >= _LEAST_VARYING
    if varying.sum() < 3:
        return
    x, owners = x[varying], owners[usable][varying]
    x = zscore(x / np.abs(x).max(axis=1)[:, None], axis=1)
    values, vectors = np.linalg.eigh(x @ x.T / x.shape[1])
    loadings = np.abs(vectors[:, values < _RESIDUAL])
    if loadings.size:
        involved = (loadings > 0.05 * loadings.max(axis=0)).any(axis=1)
        yield np.unique(owners[involved]).tolist()
        return
    inverse = vectors / values @ vectors.T
    for j, flag in zip(*_as_flags(x)):
        fitted = x[j] - inverse[j] @ x / inverse[j, j]
        partial = np.abs(inverse[j]) / np.sqrt(inverse[j, j] * inverse.diagonal())
        enough = min(flag.sum(), (1 - flag).sum()) > 2 * (_EXPECTED_EXCEPTIONS + len(x))
        if enough and not _least_missed(fitted.round(9), flag[None])[0]:
            yield np.unique(owners[partial > _PART]).tolist()


def _sums_and_products(design: Design, values: Array) -> Iterator[Group]:
    """Scores that are sums of other indicators, or products, as BMI is."""
    each = [list(as_columns(*pair).values()) for pair in zip(design.indicators, values)]
    columns: Array = np.concatenate(each)
    owners = np.repeat(np.arange(len(each)), list(map(len, each)))
    if len(columns) <= _ROWS_TRIED // 4:
        yield from _collinear(columns, owners)
        positive = ~(columns <= 0).any(axis=1)
        yield from _collinear(np.log(columns[positive]), owners[positive])


def dependent_notes(design: Design, table: DataTable, sample: Sample) -> list[Message]:
    """Warnings of indicators that determine each other, the outcome or membership."""
    if not (count := len(design.indicators)):
        return []
    names = [term.name for term in design.indicators]
    names += [design.covariate_names[j] for j in sample.roles.member]
    names += [design.outcome[role].label for role in ("time", "event")]
    rows = np.linspace(0, len(sample) - 1, min(len(sample), _ROWS_TRIED)).astype(int)
    columns = np.array(
        [
            *(
                indicator_values(term, design, table)[rows]
                for term in design.indicators
            ),
            *(sample.covariates.values[j, rows] for j in sample.roles.member),
            sample.outcome.time[rows],
            sample.outcome.code[rows],
        ]
    )
    # Copies of a row agree in everything, which is no sign of a rule.
    columns = columns[:, ~pd.DataFrame(columns.T).duplicated().to_numpy()]
    seen = ~np.isnan(columns[:count]).all(axis=1, keepdims=True)
    markers = np.where(seen, columns[:count], 0)
    linked = np.zeros((len(names), len(names)), dtype=bool)
    for group in [
        *_functions(columns, count),
        *_thresholds(markers),
        *_exclusive(markers),
        *_sums_and_products(design, markers),
    ]:
        linked[np.ix_(group, group)] = True
    labels = connected_components(linked)[1]
    return [
        Message(
            f"{listing((names[j] for j in np.flatnonzero(labels == label)), 12)} "
            "determine each other, wholly or in part. An indicator among them then "
            "counts twice, which can pass for classes.",
            "Give one variable one column: a set of dummies as C(variable), a marker "
            "without its threshold or flag, and a score without its parts. Merge "
            "findings that never occur together, or leave one out.",
        )
        for label in np.flatnonzero(np.bincount(labels) > 1)
    ]


def near_repeats(design: Design, table: DataTable) -> list[Message]:
    """Warnings of ordered indicators that all but repeat each other.

    A trait settles on such a pair, and the tests of dependence then blame the others.
    """
    terms = [term for term in design.indicators if term.kind != "nominal"]
    if len(terms) < 2:
        return []
    rows = np.linspace(0, len(table) - 1, min(len(table), _ROWS_TRIED)).astype(int)
    values = np.array([indicator_values(term, design, table)[rows] for term in terms])
    ranks = pd.DataFrame(values.T).rank().corr(min_periods=_LEAST_PAIRS).to_numpy()
    return [
        Message(
            f"The indicators {terms[j].name!r} and {terms[k].name!r} nearly repeat "
            f"each other (rank correlation {ranks[j, k]:.2f}). A class or trait can "
            "then follow that pair alone, which biases its hazard ratio.",
            "Keep one, or use their mean.",
        )
        for j, k in np.argwhere(np.triu(np.abs(ranks) > _NEAR_REPEAT, 1))[:_MOST_PAIRS]
    ]
