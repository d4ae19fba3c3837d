"""The terms of indicators=: their types, their categories and their codes."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pandas as pd
import patsy

from ..._core.arrays import Array
from ..._core.data.study import Indicator
from ..frames import errors
from ..frames.columns import DataTable, is_text, plain, refuse_numbers_as_text
from ..frames.levels import level_from_state, level_to_state
from ..frames.missing_codes import likely_codes
from ..frames.precision import as_typed
from ..limits import MAX_CATEGORIES, MAX_INDICATORS
from ..messages import Message
from .expression import Coded, Expression
from .factors import numbers, per_row, refuse_random_effect
from .rowwise import is_rowwise
from .syntax import parse
from .terms import expand

# Numbers with more distinct values than this are cut into `_BINS` groups.
MOST_VALUES = 10
_BINS = 5
_FORMS = 'Write indicators as in "a + ranked(b, bins=4) + normal(c) + C(site)".'


@dataclass
class IndicatorTerm:
    """One indicator. `levels` are its categories in order, unless it is normal.

    One that is ranked has `cuts` instead, each the top of a category; those of ordered
    text are positions in its `levels`. `bins` is what ranked() asked for.
    """

    expression: Expression
    kind: Literal["ordinal", "nominal", "normal"] = "ordinal"
    bins: int | None = None
    free_variance: bool = False
    levels: list[Any] | None = None
    cuts: list[float] | None = None
    rowwise: bool = True

    def to_state(self) -> dict[str, Any]:
        levels = self.levels and [level_to_state(level) for level in self.levels]
        return vars(self) | {"expression": self.expression.to_state(), "levels": levels}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> IndicatorTerm:
        levels = state["levels"] and [level_from_state(x) for x in state["levels"]]
        expression = Expression.from_state(state["expression"])
        return cls(**{**state, "expression": expression, "levels": levels})

    @property
    def name(self) -> str:
        return self.expression.label

    @property
    def tops(self) -> list[str]:
        """The highest value of each ordered category but the last."""
        if self.cuts is None:
            return self.categories[:-1]
        return [_text(self.levels[int(x)] if self.levels else x) for x in self.cuts]

    @property
    def categories(self) -> list[str]:
        """The categories' names, in the variable's own units."""
        if self.cuts is None:
            return [_text(level) for level in self.levels or []]
        ends = self.tops
        between = [f"({low}, {high}]" for low, high in pairwise(ends)]
        return [f"<= {ends[0]}", *between, f"> {ends[-1]}"]

    def parameter(self, kind: str, term: int) -> str:
        if kind == "threshold":
            return f"{self.name}:threshold{term + 1}"
        if kind == "category":
            return self.loaded(term)
        return f"{self.name}:{'shift' if kind == 'location' else kind}"

    def loaded(self, term: int) -> str:
        """What has a loading: the indicator, or a nominal one's later category."""
        return f"{self.name}[{self.categories[term]}]" if term else self.name

    def _own_columns(self, table: DataTable) -> DataTable:
        own = {k: v for k, v in table.variables.items() if k in self.expression.values}
        return replace(table, variables=own)

    def _check_undefined(self, undefined: Array, table: DataTable) -> Iterator[Message]:
        """Refuse, or warn of, rows where its columns are known but it has no value."""
        syntax = self.expression.syntax
        if not undefined.any() or syntax.names_gaps:
            return
        found = (
            f"The indicator {self.name!r} is undefined in "
            f"{errors.rows_named(table.index, undefined)}"
        )
        if syntax.arithmetic:
            raise ValueError(
                f"{found}. Use a transform that is defined there, or make those values "
                "NaN if they are unknown."
            )
        yield Message(
            f"{found}, and counts as missing there.",
            "If that is meant, compute it as a column of the data.",
            f"The indicator {self.name!r} is undefined in some rows, and counts as "
            "missing there.",
        )

    def known_rows(self, table: DataTable) -> tuple[Array, DataTable]:
        """The rows in which all its columns are known, and those columns there."""
        table = self._own_columns(table)
        known = np.ones(len(table), dtype=bool)
        for gaps in table.missing().values():
            known &= ~gaps
        rows = np.flatnonzero(known)
        return rows, replace(table.take(rows), notes=table.notes)

    def evaluate(
        self, table: DataTable, scope: Mapping[str, Any]
    ) -> tuple[Array, pd.Series, Coded | None]:
        """The rows in which it is known, its values there, and what C() said."""
        rows, table = self.known_rows(table)
        if not len(rows):
            return rows, pd.Series([], dtype=float), None
        if self.expression.codings is None:  # It has yet to learn.
            refuse_random_effect(self.expression, table, scope)
        value = self.expression.evaluate(table, scope)
        coded = value if isinstance(value, Coded) else None
        data = per_row(self.name, coded.data if coded else value, table)
        if not isinstance(data, pd.Series):
            raise ValueError(f"The indicator {self.name!r} must be a single column.")
        defined = data.notna().to_numpy()
        if table.notes is not None:
            table.notes.extend(self._check_undefined(~defined, table))
        return rows[defined], plain(data[defined]), coded

    def _numbers(self, data: pd.Series, rows: Array, table: DataTable) -> Array:
        where = DataTable({}, table.index[rows], table.whole)
        return np.asarray(as_typed(numbers(self.name, data, where)))

    def _learn_levels(
        self, data: pd.Series, coded: Coded | None, table: DataTable
    ) -> None:
        if is_text(data) and not coded:
            advice = f" Write C({self.expression.code}) if these are categories."
            refuse_numbers_as_text(self.name, data, table, advice)
        present = data.unique().tolist()
        if len(present) > MAX_CATEGORIES:
            raise ValueError(
                f"The indicator {self.name!r} has {len(present)} different values, "
                f"such as {present[0]!r}, like an identifier. Remove it, or merge them "
                f"into at most {MAX_CATEGORIES}."
            )
        declared = sorted(present, key=patsy.util.SortAnythingKey)
        if coded and coded.levels is not None:
            declared = list(coded.levels)
        elif isinstance(data.dtype, pd.CategoricalDtype):
            declared = data.dtype.categories.tolist()
        self.levels = [level for level in declared if level in present]

    def _learn_cuts(self, x: Array, weight: Array) -> None:
        shares = np.arange(1, self.bins or _BINS) / (self.bins or _BINS)
        order = np.argsort(x)
        # The inverted CDF. Rounding in the weights must not move a cut.
        mass = np.cumsum(weight[order])
        cuts = np.unique(x[order][mass.searchsorted(shares * mass[-1] * (1 - 1e-12))])
        self.cuts = cuts[cuts < x.max()].tolist() or [float(x[x < x.max()].max())]

    def learn(
        self, table: DataTable, scope: Mapping[str, Any], weight: Array
    ) -> tuple[Indicator, Array]:
        """Fix its type and categories, and return the training codes."""
        table = self._own_columns(table)
        rows, data, coded = self.evaluate(table, scope)
        if data.nunique() < 2:
            what = (
                f"is {data.tolist()[0]!r} wherever it is known"
                if len(rows)
                else "is always missing"
            )
            raise ValueError(
                f"The indicator {self.name!r} {what} in the rows used. Remove it."
            )
        weight, center, scale = weight[rows], 0.0, 1.0
        ordered = getattr(data.dtype, "ordered", False) and not coded
        labelled = coded or data.dtype.kind == "O" or self.kind == "nominal"
        if labelled and self.kind != "normal":
            self._learn_levels(data, coded, table)
            if not ordered and self.bins:
                raise ValueError(
                    f"ranked() needs numbers or ordered categories, but {self.name!r} "
                    "has no order."
                )
            self.kind = "ordinal" if ordered else "nominal"
            if ordered and len(self.levels or []) > (self.bins or MOST_VALUES):
                self._learn_cuts(self._positions(data, rows, table), weight)
        else:
            x = self._numbers(data, rows, table)
            if self.kind == "normal":
                if not 1e-100 <= np.abs(x).max() <= 1e100:
                    raise ValueError(
                        f"{self.name!r}: too large or too small to square. Change the "
                        "unit."
                    )
                center = float(np.average(x, weights=weight))
                scale = float(np.average((x - center) ** 2, weights=weight) ** 0.5)
            elif data.nunique() > (self.bins or MOST_VALUES):
                self._learn_cuts(x, weight)
            else:
                self.levels = np.unique(
                    x.astype(bool) if data.dtype == bool else x
                ).tolist()
        codes = self.codes(table, scope)
        self.rowwise = is_rowwise(
            self.expression,
            lambda few: self.codes(few, scope),
            codes[rows],
            table.take(rows),
        )
        count = len(self.categories)
        return Indicator(self.kind, count, center, scale, self.free_variance), codes

    def _nearest(self, unseen: pd.Series, table: DataTable) -> Array | int:
        """The categories of numbers that a scale or a count has not had, or else -1.

        Two values are no scale.
        """
        levels = self.levels or []
        scale = len(levels) > 2 and all(isinstance(x, float) for x in levels)
        if not (scale and self.kind == "ordinal" and unseen.dtype.kind in "if"):
            return -1
        x = unseen.to_numpy(float)
        if codes := likely_codes(x, usual=(levels[0], levels[-1])):
            raise ValueError(
                f"The indicator {self.name!r} is {errors.listing(codes)}, which the "
                "model has not seen, and which looks like a code for missing. If it is "
                "one, make it NaN."
            )
        if not np.isfinite(x).all():
            return -1
        if table.notes is not None:
            table.notes.append(
                Message(
                    f"The indicator {self.name!r} is {errors.listing(np.unique(x))} in "
                    f"the new data, and was only {errors.listing(self.categories, 10)} "
                    "in the fit. The nearest of those stands in.",
                    "Check that the new data are coded as the fit's were.",
                )
            )
        return np.asarray(np.abs(x[:, None] - levels).argmin(axis=1))

    def _positions(self, data: pd.Series, rows: Array, table: DataTable) -> Array:
        known = {as_typed(level): k for k, level in enumerate(self.levels or [])}
        cells, seen = pd.factorize(data)
        codes = np.array([known.get(as_typed(x), -1) for x in seen.tolist()])[cells]
        if (codes < 0).any():
            codes[codes < 0] = self._nearest(data[codes < 0], table)
        if (codes < 0).any():
            index = table.index[rows]
            raise errors.unseen_category(
                self.name, data, codes < 0, index, self.levels or []
            )
        return np.asarray(codes)

    def codes(self, table: DataTable, scope: Mapping[str, Any]) -> Array:
        """Categories from 0, or a normal indicator's values. NaN is unknown."""
        if not self.rowwise:
            raise ValueError(
                f"The indicator {self.name} depends on all rows of the training data, "
                "so it cannot be computed for new data. Make it a column, and fit "
                "again."
            )
        out = np.full(len(table), np.nan)
        rows, data, _ = self.evaluate(table, scope)
        if len(rows):
            read = self._numbers if self.levels is None else self._positions
            x = read(data, rows, table)
            out[rows] = x if self.cuts is None else np.searchsorted(self.cuts, x)
        return out


def _text(level: Any) -> str:
    if not isinstance(level, float):
        return str(level)
    return f"{level:.15g}" if level.is_integer() else f"{level:.6g}"


def _term(code: str) -> IndicatorTerm:
    node = parse(code)
    name = isinstance(node, ast.Call) and getattr(node.func, "id", None)
    if not isinstance(node, ast.Call) or name not in ("normal", "ranked"):
        return IndicatorTerm(Expression(code))
    keyword = "variance" if name == "normal" else "bins"
    options = [*node.args[1:], *(k.value for k in node.keywords)]
    if (
        not node.args
        or len(options) > 1
        or any(k.arg != keyword for k in node.keywords)
        or not all(isinstance(option, ast.Constant) for option in options)
    ):
        raise ValueError(
            f"Cannot read {code}. Write ranked(x, bins=5) or normal(x, "
            "variance='free')."
        )
    inner = Expression(ast.unparse(node.args[0]))
    option = ast.literal_eval(options[0]) if options else None
    if name == "normal":
        variance = errors.one_of("variance", option or "equal", ["equal", "free"])
        return IndicatorTerm(inner, "normal", free_variance=variance == "free")
    bins = errors.whole("bins", _BINS if option is None else option, 2)
    if bins > MAX_CATEGORIES:
        raise ValueError(f"In {code}, bins can be at most {MAX_CATEGORIES}.")
    return IndicatorTerm(inner, bins=bins)


def check_terms(terms: list[IndicatorTerm]) -> list[IndicatorTerm]:
    if len(terms) > MAX_INDICATORS:
        raise ValueError(
            f"There are {len(terms)} indicators, past the limit of {MAX_INDICATORS}. "
            "Leave some out."
        )
    sources = [frozenset(term.expression.values) - {"np", "pd"} for term in terms]
    for k, source in enumerate(sources):
        if source in sources[:k]:
            raise ValueError(
                f"Two indicators are of {terms[k].name!r}. As one variable, they would "
                "pass for classes. Keep one."
            )
    return terms


def read_indicators(text: Any) -> list[IndicatorTerm]:
    if text is None:
        return []
    if not isinstance(text, str):
        raise ValueError(f"indicators must be a string. {_FORMS}")
    terms = expand("indicators", text).right
    if not terms:
        raise ValueError(f"indicators names no variable. {_FORMS}")
    for term in terms:
        if len(term) > 1:
            raise ValueError(
                f"Indicators do not interact, so {':'.join(term)} cannot be one. "
                f"{_FORMS}"
            )
    return check_terms([_term(code) for (code,) in terms])
