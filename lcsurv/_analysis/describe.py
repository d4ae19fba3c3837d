"""Describe the subjects of each modal class."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._core.arrays import Array
from .._input.cohort import Cohort
from .._input.columns import as_frame, column, plain
from .._input.design import Design

_P_VALUE = "p-value (descriptive)"
_MAX_LEVELS = 50


def _quantiles(values: Array, weight: Array, sampling: bool) -> Array:
    """Quartiles. For whole weights they are NumPy's, of the repeated values."""
    levels = np.array([0.5, 0.25, 0.75])
    if sampling:
        return np.quantile(values, levels, weights=weight, method="inverted_cdf")
    order = np.argsort(values)
    position = levels * (weight.sum() - 1)
    ends = np.cumsum(weight[order])
    low, high = (
        values[order][np.searchsorted(ends, rank, side="right")]
        for rank in (np.floor(position), np.ceil(position))
    )
    return np.asarray(low + (position % 1) * (high - low))


def _rank_test(counts: Array) -> float:
    """Kruskal-Wallis from counts by ordered value and class, which SciPy lacks."""
    tied, sizes = counts.sum(axis=1), counts.sum(axis=0)
    rank = np.cumsum(tied) - tied / 2 - tied.sum() / 2
    statistic = ((rank @ counts) ** 2 / sizes).sum() / (
        tied @ rank**2 / (tied.sum() - 1)
    )
    return float(stats.chi2.sf(statistic, len(sizes) - 1))


def _shares(numbers: Array, weight: Array, totals: Array) -> list[str]:
    return [
        f"{n:.0f} ({part / total:.1%})" if total else "-"
        for n, part, total in zip(numbers, weight, totals)
    ]


def _count_label(sampling: bool) -> str:
    return "n sampled (weighted %)" if sampling else "n (%)"


def _rows(
    name: str, values: pd.Series, modal: Array, cohort: Cohort, n_classes: int
) -> Iterator[list[Any]]:
    known, sampling = values.notna().to_numpy(), cohort.sample.sampling
    weight, modal, values = cohort.sample.weight[known], modal[known], values[known]
    codes, levels = pd.factorize(values, sort=True)
    counts = np.zeros((len(levels), n_classes))
    np.add.at(counts, (codes, modal), weight)
    sizes = counts.sum(axis=0)
    # The tests assume a simple random sample.
    testable = len(levels) > 1 and (sizes > 0).sum() > 1 and not sampling
    binary = values.dtype.kind in "biuf" and set(levels[:3]) <= {0, 1}
    if values.dtype.kind in "iuf" and not binary:
        cells = [
            "{:.4g} ({:.4g}, {:.4g})".format(
                *_quantiles(
                    values.to_numpy(float)[modal == k], weight[modal == k], sampling
                )
            )
            if sizes[k]
            else "-"
            for k in range(n_classes)
        ]
        p = _rank_test(counts[:, sizes > 0]) if testable else np.nan
        test = "Wilcoxon rank sum" if n_classes == 2 else "Kruskal-Wallis"
        label = "weighted median (IQR)" if sampling else "median (IQR)"
        yield [name, label, *cells, p, test if testable else ""]
        return
    p = np.nan
    if testable:
        p = stats.chi2_contingency(counts[:, sizes > 0], correction=False).pvalue
    numbers = np.zeros_like(counts)
    np.add.at(numbers, (codes, modal), 1 if sampling else weight)
    shown = [(f"{name}: {level}", [j]) for j, level in enumerate(levels)]
    if binary:
        shown = [(name, [j for j, level in enumerate(levels) if level == 1])]
    for i, (label, rows) in enumerate(shown):
        cells = _shares(numbers[rows].sum(axis=0), counts[rows].sum(axis=0), sizes)
        first = testable and not i
        yield [
            label,
            _count_label(sampling),
            *cells,
            p if first else np.nan,
            "chi-squared" if first else "",
        ]


def describe(
    cohort: Cohort, design: Design, modal: Array, n_classes: int, data: Any
) -> pd.DataFrame:
    outcome = cohort.sample.outcome
    variables = {
        expression.label: pd.Series(getattr(outcome, role))
        for role, expression in design.outcome.items()
    }
    if design.causes:
        labels = np.array(
            [*(design.causes.censoring or [None]), *design.causes.values], object
        )
        variables[design.outcome["event"].label] = pd.Series(labels[outcome.code])
    used = design.variables_of(factor.expression for factor in design.factors.values())
    for name in used:
        values = cohort.table.variables.get(name)
        factor = design.factors.get(f"C({name})")
        if isinstance(values, pd.Series) and values.dtype.kind not in "mM":
            variables[name] = values.astype("category") if factor else values
    if data is not None:
        frame = cohort.match(
            "data", as_frame(data.to_frame() if isinstance(data, pd.Series) else data)
        )
        variables = {str(name): plain(column(frame, name)) for name in frame.columns}
    sizes = np.bincount(modal, cohort.sample.weight, n_classes)
    sampling = cohort.sample.sampling
    numbers = np.bincount(modal, None, n_classes) if sampling else sizes
    shares = _shares(numbers, sizes, np.full(n_classes, sizes.sum()))
    rows: list[list[Any]] = [["subjects", _count_label(sampling), *shares, np.nan, ""]]
    for name, values in variables.items():
        if (
            values.dtype.kind not in "biuf"
            and values.nunique() > _MAX_LEVELS
            and data is not None
        ):
            raise ValueError(f"{name!r} has too many values to tabulate. Leave it out.")
        rows += _rows(name, values, modal, cohort, n_classes)
    columns = ["variable", "statistic", *range(1, n_classes + 1), _P_VALUE, "test"]
    return pd.DataFrame(rows, columns=columns).set_index("variable")
