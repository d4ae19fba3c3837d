"""Describe the subjects of each class."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..._core.arrays import Array
from ..._fit.record import Record
from ..._input.cohort.same_subjects import check_same_subjects
from ..._input.formula.design import Design
from ..._input.frames.columns import column, columns_of, plain
from ..._input.frames.foreign import is_foreign_frame
from ..._input.frames.precision import as_typed

P_VALUE = "p-value (descriptive)"
_MAX_LEVELS = 50


class _Members(NamedTuple):
    """Each row's weight in each class, and how many subjects to count for it."""

    weight: Array
    number: Array
    sampling: bool
    modal: bool

    @property
    def whole(self) -> bool:
        """Whether they are a random sample of whole subjects, as tests assume."""
        return self.modal and not self.sampling

    @property
    def count_label(self) -> str:
        label = "n sampled (weighted %)" if self.sampling else "n (%)"
        return label if self.modal else f"expected {label}"


def _quantiles(values: Array, weight: Array, whole: bool) -> Array:
    """Quartiles. For whole weights they are NumPy's, of the repeated values."""
    levels = np.array([0.5, 0.25, 0.75])
    values = values[weight > 0]
    weight = weight[weight > 0]
    if not whole:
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
    tied = counts.sum(axis=1)
    sizes = counts.sum(axis=0)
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


def _rows(
    name: str, values: pd.Series, members: _Members, censored: bool
) -> Iterator[list[Any]]:
    known = values.notna().to_numpy()
    n_classes = members.weight.shape[1]
    weight, values = members.weight[known], values[known]
    codes, levels = pd.factorize(values, sort=True)
    counts = np.zeros((len(levels), n_classes))
    np.add.at(counts, codes, weight)
    sizes = counts.sum(axis=0)
    testable = len(levels) > 1 and (sizes > 0).sum() > 1 and members.whole
    testable &= not censored
    binary = values.dtype.kind in "biuf" and set(levels[:3]) <= {0, 1}
    if values.dtype.kind in "iuf" and not binary:
        cells = [
            "{:.4g} ({:.4g}, {:.4g})".format(
                *_quantiles(values.to_numpy(float), weight[:, k], members.whole)
            )
            if sizes[k]
            else "-"
            for k in range(n_classes)
        ]
        p = _rank_test(counts[:, sizes > 0]) if testable else np.nan
        test = "Wilcoxon rank sum" if n_classes == 2 else "Kruskal-Wallis"
        label = "median (IQR)" if members.whole else "weighted median (IQR)"
        if censored:
            label += " of follow-up"
        yield [name, label, *cells, p, test if testable else ""]
        return
    p = np.nan
    if testable:
        p = stats.chi2_contingency(counts[:, sizes > 0], correction=False).pvalue
    numbers = np.zeros_like(counts)
    np.add.at(numbers, codes, members.number[known])
    shown = [(f"{name}: {as_typed(level)}", [j]) for j, level in enumerate(levels)]
    if binary:
        shown = [(name, [j for j, level in enumerate(levels) if level == 1])]
    for i, (label, rows) in enumerate(shown):
        cells = _shares(numbers[rows].sum(axis=0), counts[rows].sum(axis=0), sizes)
        first = testable and not i
        yield [
            label,
            members.count_label,
            *cells,
            p if first else np.nan,
            "chi-squared" if first else "",
        ]


def _missing_row(name: str, values: pd.Series, members: _Members) -> list[Any]:
    gaps = values.isna().to_numpy()
    numbers, weight = (x[gaps].sum(axis=0) for x in (members.number, members.weight))
    cells = _shares(numbers, weight, members.weight.sum(axis=0))
    return [f"{name}: missing", members.count_label, *cells, np.nan, ""]


def _is_follow_up(name: str, values: pd.Series, design: Design, time: Array) -> bool:
    """Whether a column is the follow-up time, under any name or in any unit."""
    if name == design.outcome["time"].label:
        return True
    if values.dtype.kind not in "iuf" or not time.any():
        return False
    x = values.to_numpy(float)
    return bool(x.any() and np.allclose(x * time.max(), time * x.max(), 1e-6, 0))


def _model_variables(
    record: Record, text: Callable[[Any], str]
) -> dict[str, pd.Series]:
    """The outcome, and the columns that the terms and the indicators read."""
    cohort, design = record.cohort, record.design
    outcome = cohort.sample.outcome
    variables = {
        expression.label: pd.Series(getattr(outcome, role))
        for role, expression in design.outcome.items()
    }
    if design.causes:
        labels = np.array(
            [*(design.causes.censoring or [None]), *design.causes.values], object
        )
        states = pd.Series(labels[outcome.code])
        shown = {x: text(x) for x in design.causes.values if text(x) != str(x)}
        if shown:
            states = states.map(lambda x: shown.get(x, str(x)))
        variables[design.outcome["event"].label] = states
    expressions = [factor.expression for factor in design.factors.values()]
    expressions += [term.expression for term in design.indicators]
    nominal = [term.name for term in design.indicators if term.kind == "nominal"]
    for name in design.variables_of(expressions):
        values = cohort.table.variables.get(name)
        factor = any(e.syntax.factor and e.values[:1] == [name] for e in expressions)
        factor |= name in nominal
        if isinstance(values, pd.Series) and values.dtype.kind not in "mM":
            variables[name] = values.astype("category") if factor else values
    return variables


def describe(
    record: Record, posterior: Array, modal: bool, data: Any, text: Callable[[Any], str]
) -> pd.DataFrame:
    """The table of the classes' subjects. `text` labels a variable or a cause."""
    cohort, n_classes = record.cohort, record.n_classes
    if data is None:
        variables = _model_variables(record, text)
    else:
        data = data.to_frame() if isinstance(data, pd.Series) else data
        frame = cohort.match(
            "data", data if is_foreign_frame(data) else columns_of(data)
        )
        check_same_subjects(cohort, frame)
        variables = {str(name): plain(column(frame, name)) for name in frame.columns}
    share = np.eye(n_classes)[posterior.argmax(axis=1)] if modal else posterior
    weight = share * cohort.sample.weight[:, None]
    sampling = cohort.sample.sampling
    members = _Members(weight, share if sampling else weight, sampling, modal)
    sizes = weight.sum(axis=0)
    shares = _shares(members.number.sum(axis=0), sizes, np.full(n_classes, sizes.sum()))
    units = "rows" if record.start_stop else "subjects"
    rows: list[list[Any]] = [[units, members.count_label, *shares, np.nan, ""]]
    for name, values in variables.items():
        if (
            values.dtype.kind not in "biuf"
            and values.nunique() > _MAX_LEVELS
            and data is not None
        ):
            raise ValueError(f"{name!r} has too many values to tabulate. Leave it out.")
        rows += _rows(
            text(name),
            values,
            members,
            _is_follow_up(name, values, record.design, cohort.sample.outcome.time),
        )
        if values.hasnans:
            rows.append(_missing_row(text(name), values, members))
    columns = ["variable", "statistic", *range(1, n_classes + 1), P_VALUE, "test"]
    return pd.DataFrame(rows, columns=columns).set_index("variable")
