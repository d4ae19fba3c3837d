"""The hazard ratio along one column of the data, through all its terms."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._core.arrays import Array
from ..._fit.record import Record
from ..._input.formula.blocks import TermColumns
from ..._input.formula.design import Design
from ..._input.formula.factors import Factor
from ..._input.formula.periods import period_names
from ..._input.frames import errors
from ..._input.frames.columns import DataTable, plain
from ..._input.limits import MAX_RESULT_CELLS
from ..effects.contrasts import wald_table
from .settings import Setting, check_column, columns_in, model_columns

_PERCENTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_CURVE_POINTS = 200
_TABLE_WIDTH = 6
_ROUNDING = 1e-9


class TermRatios(NamedTuple):
    """A table of hazard ratios by cause, class, period, `held` column and `at`."""

    table: pd.DataFrame
    column: str
    at: list[Any]
    reference: Any
    discrete: bool
    periods: list[str]
    held: dict[str, list[Any]]

    @property
    def n_lines(self) -> int:
        return len(self.table) // len(self.at)

    def of_cause(self, cause: int, n_causes: int) -> TermRatios:
        """One cause's ratios, without periods or held columns that change nothing."""
        sizes = [len(self.periods) or 1, *map(len, self.held.values())]
        rows = np.arange(len(self.table)).reshape(n_causes, -1, *sizes, len(self.at))
        rows, coef = rows[cause], self.table["coef"].to_numpy()
        idle = [
            size > 1 and np.ptp(coef[rows], axis).max() < _ROUNDING
            for axis, size in enumerate(sizes, 1)
        ]
        rows = rows[:, *(0 if same else slice(None) for same in idle)]
        first = self.table.index.nlevels - len(sizes) - 1
        levels = (first + np.flatnonzero(idle)).tolist()
        held = [x for x, same in zip(self.held.items(), idle[1:]) if not same]
        return self._replace(
            table=self.table.iloc[rows.ravel()].droplevel(levels),
            periods=[] if idle[0] else self.periods,
            held=dict(held),
        )


class _Terms(NamedTuple):
    """The parts of the hazard that read a column, and the factors of the blocks."""

    blocks: list[TermColumns]
    factors: list[Factor]
    offsets: list[Factor]

    @property
    def cuts(self) -> list[float]:
        return sorted({cut for block in self.blocks for cut in block.cuts})


def _terms_of(design: Design, column: str) -> _Terms:
    def reads(factors: list[Factor]) -> bool:
        return column in columns_in(design, factors)

    check_column(design, column)
    if reads(design.specials.strata):
        raise ValueError(
            f"{column!r} is in the strata, each with its own baseline, so it has no "
            f"hazard ratio. Use standardize({column!r})."
        )
    blocks = design.blocks["hazard"] + design.blocks["common"]
    blocks = [b for b in blocks if reads([design.factors[f] for f in b.factors])]
    offsets = [factor for factor in design.specials.offsets if reads([factor])]
    if not blocks and not offsets:
        raise ValueError(
            f"{column!r} is only in the membership formula, so within a class it has "
            f"no hazard ratio. Use odds_ratios(), or standardize({column!r})."
        )
    names = dict.fromkeys(name for block in blocks for name in block.factors)
    return _Terms(blocks, [design.factors[name] for name in names], offsets)


def table_outline(record: Record, column: str) -> tuple[list[str], int]:
    """The columns that share a term with this one, and the rows for each value."""
    terms, layout = _terms_of(record.design, column), record.fit.layout
    read = columns_in(record.design, terms.factors + terms.offsets)
    lines = layout.study.n_causes * layout.n_uncured * (len(terms.cuts) + 1)
    return [name for name in read if name != column], lines


def _held(record: Record, column: str, others: Any) -> dict[str, list[Any]]:
    """The values of the columns that share a term with this one."""
    others = {} if others is None else others
    if not isinstance(others, Mapping):
        raise ValueError(
            'others must be a dict from columns to values, as {"sex": "F"}.'
        )
    known = [name for name in model_columns(record.design) if name != column]
    if unknown := [name for name in others if name not in known]:
        raise ValueError(
            f"others names {errors.listing(unknown)}. The model's other columns are: "
            f"{errors.listing(known, 30) or 'none'}."
        )
    held = {}
    for name in table_outline(record, column)[0]:
        setting = Setting(record, name)
        given = others[name] if name in others else setting.usual()
        held[name] = setting.read("others", given)
        errors.warn_each(setting.extrapolation(held[name]), ValueWarning)
    return held


def _coded(
    design: Design, terms: _Terms, grid: dict[str, list[Any]]
) -> tuple[Array, Array]:
    """Covariates and offsets at all combinations. Other terms cancel, and stay 0."""
    cells = list(product(*grid.values()))
    variables = {name: plain(pd.Series(x)) for name, x in zip(grid, zip(*cells))}
    table = DataTable(variables, pd.RangeIndex(len(cells)))
    if design.schema:
        table = design.schema.conform(table, design.readers)
    values = {f.name: f.values(table, design.scope) for f in terms.factors}
    covariates = np.zeros((len(design.covariate_names), len(cells)))
    for block in terms.blocks:
        covariates[list(map(design.covariate_names.index, block.names))] = (
            block.columns(values)
        )
    offset = np.zeros(len(cells))
    for factor in terms.offsets:
        offset += factor.values(table, design.scope)[0]
    return covariates, offset


def _points(
    setting: Setting, at: Any, reference: Any, curve: bool
) -> tuple[list[Any], Any]:
    """The values to show, and the reference. One that was not given is among them."""
    if at is not None:
        at = setting.read("at", at)
    elif curve and not setting.discrete:
        ends = setting.spread([0.01, 0.99])
        at = np.linspace(ends[0], ends[-1], _CURVE_POINTS).tolist()
    else:
        at = setting.spread(_PERCENTILES)
    if reference is not None:
        if np.ndim(reference):
            raise ValueError(f"reference must be one value of {setting.column!r}.")
        return at, setting.read("reference", reference)[0]
    reference = setting.usual()
    if reference not in at:
        at = [reference, *at] if setting.levels else sorted([reference, *at])
    return at, reference


def term_ratios(
    record: Record,
    column: str,
    at: Any,
    reference: Any,
    others: Any,
    alpha: float,
    curve: bool = False,
) -> TermRatios:
    """Tabulate the ratios. With `curve`, default values are dense enough to draw."""
    fit, design, layout = record.fit, record.design, record.fit.layout
    terms = _terms_of(design, column)
    setting = Setting(record, column)
    at, reference = _points(setting, at, reference, curve)
    errors.warn_each(setting.extrapolation([*at, reference]), ValueWarning)
    held = _held(record, column, others)
    cuts = terms.cuts
    points = len(at) * math.prod(map(len, held.values()))
    lines = table_outline(record, column)[1]
    if points * max(_TABLE_WIDTH * lines, layout.size) > MAX_RESULT_CELLS:
        raise ValueError(
            f"{points:,} combinations of values are too large a table for memory. Pass "
            "fewer in at= or others=."
        )
    covariates, offset = _coded(design, terms, held | {column: at})
    base, base_offset = _coded(design, terms, held | {column: [reference] * len(at)})
    change = (covariates - base).T / layout.scaling.scale

    periods = np.searchsorted(design.cuts, [*cuts, np.inf])
    classes = range(layout.reference, layout.n_classes)
    n_causes = layout.study.n_causes
    selectors = layout.by_segment(layout.selectors.hazards)
    coef, se = [], []
    for cause, k, period in product(range(n_causes), classes, periods):
        contrasts = change @ selectors[k, period * n_causes + cause, 1:]
        coef.append(contrasts @ fit.theta + offset - base_offset)
        se.append(fit.standard_errors(contrasts))
    names = period_names(cuts) if cuts else []
    axes = [
        ("cause", design.cause_labels),
        ("class", [k + 1 for k in classes]),
        ("period", names),
    ]
    axes = [(name, x) for name, x in [*axes, *held.items(), (column, at)] if x]
    index = pd.MultiIndex.from_product(
        [x for _, x in axes], names=[name for name, _ in axes]
    )
    table = wald_table(np.ravel(coef), np.ravel(se), index, alpha, "hazard_ratio")
    record.warn_if_doubtful("the ratios and their intervals")
    return TermRatios(table, column, at, reference, setting.discrete, names, held)
