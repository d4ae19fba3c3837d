"""Read each column as the formulas need it, and new data as the training data were."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..frames.columns import DataTable, plain
from ..frames.errors import unseen_category
from ..frames.levels import level_from_state, level_to_state
from ..frames.missing_codes import Range
from ..frames.text import clean
from .expression import Expression

# The expressions that read each column.
Readers = Mapping[str, Sequence[Expression]]


def _attributes(readers: Sequence[Expression]) -> set[str]:
    return {name for reader in readers for name in reader.syntax.attributes}


def computing(readers: Sequence[Expression]) -> list[Expression]:
    """The expressions that do more than take a column as it is, or as categories."""
    return [e for e in readers if not (e.bare or e.syntax.factor)]


def _cleaned(
    values: Any, readers: Sequence[Expression], numeric: bool, causes: Sequence[Any]
) -> Any:
    if not isinstance(values, pd.Series) or values.dtype.kind not in "OSU":
        return values
    attributes = _attributes(readers)
    if "decode" in attributes:
        return values
    matched = {x for reader in readers for x in reader.syntax.matched}
    if any(e.bare and e.role == "event" for e in readers):
        matched |= set(causes)
    as_text = "str" in attributes or any(isinstance(x, str) for x in matched)
    # A formula that looks for blanks, as in cause != "", gives them a meaning.
    keep_blank = "" in matched or {"str", "len"} <= attributes
    labels = (e.syntax.factor or (e.bare and e.role == "stratum") for e in readers)
    numeric &= not as_text and not all(labels)
    return clean(values, keep_blank=keep_blank, numeric=numeric)


def _columns(table: DataTable) -> Iterator[tuple[str, pd.Series]]:
    return ((k, v) for k, v in table.variables.items() if isinstance(v, pd.Series))


def known_values(table: DataTable) -> Iterator[tuple[str, pd.Series]]:
    """Each column without its gaps, which only indicators have."""
    for name, values in _columns(table):
        known = values.dropna() if values.hasnans else values
        if len(known):
            yield name, known


def _in_training_order(
    name: str, values: pd.Series, dtype: Any, table: DataTable
) -> Any:
    codes = dtype.categories.get_indexer(values.astype(object))
    unseen = (codes < 0) & values.notna().to_numpy()
    if not unseen.any():
        return pd.Series(pd.Categorical.from_codes(codes, dtype=dtype))
    if getattr(values.dtype, "ordered", False):
        shared = [x for x in values.dtype.categories if x in dtype.categories]
        if shared == dtype.categories.tolist():
            return values  # It places its new categories in the training order.
    raise unseen_category(name, values, unseen, table.index, dtype.categories)


@dataclass
class Schema:
    """What the training columns were like.

    `ranges` are rough, so that they tell nothing of one subject. `categories` holds
    the dtypes whose order an expression can see.
    """

    kinds: dict[str, str] = field(default_factory=dict)
    ranges: dict[str, Range] = field(default_factory=dict)
    categories: dict[str, pd.CategoricalDtype] = field(default_factory=dict)

    def to_state(self) -> dict[str, Any]:
        categories = {
            name: {
                "levels": [level_to_state(x) for x in dtype.categories.tolist()],
                "ordered": bool(dtype.ordered),
            }
            for name, dtype in self.categories.items()
        }
        return {"kinds": self.kinds, "ranges": self.ranges, "categories": categories}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Schema:
        categories = {
            name: pd.CategoricalDtype(
                [level_from_state(x) for x in dtype["levels"]], dtype["ordered"]
            )
            for name, dtype in state["categories"].items()
        }
        return cls(state["kinds"], state["ranges"], categories)

    def clean(
        self, table: DataTable, readers: Readers, causes: Sequence[Any] | None = None
    ) -> DataTable:
        variables = {
            name: _cleaned(
                values, readers[name], self.kinds.get(name) != "text", causes or ()
            )
            for name, values in table.variables.items()
        }
        return DataTable(variables, table.index, table)

    def learn(self, table: DataTable, readers: Readers) -> None:
        for name, values in known_values(table):
            self.kinds[name] = kind_of(values)
            dtype = values.dtype
            if dtype.kind in "if":
                array = values.values
                low, high = (float(f"{x:.2g}") for x in (array.min(), array.max()))
                self.ranges[name] = (low, high)
            elif isinstance(dtype, pd.CategoricalDtype):
                computed = computing(readers[name])
                if computed and (dtype.ordered or "cat" in _attributes(computed)):
                    self.categories[name] = dtype

    def conform(self, table: DataTable, readers: Readers) -> DataTable:
        """New data in the training dtypes, where an expression could tell."""
        variables = dict(table.variables)
        for name, values in _columns(table):
            if not computing(readers[name]):
                continue
            if name in self.categories:
                values = _in_training_order(name, values, self.categories[name], table)
            elif isinstance(values.dtype, pd.CategoricalDtype):
                values = plain(values.astype(object))
            kinds = (self.kinds.get(name), kind_of(values))
            if kinds == ("number", "flag") and name not in self.categories:
                values = values.astype(np.int64)
            elif kinds == ("flag", "number") and values.isin([0, 1]).all():
                values = values == 1
            variables[name] = values
        return DataTable(variables, table.index, table.whole)


def kind_of(values: pd.Series) -> str:
    dtype = values.dtype
    if dtype.kind != "O":
        return {"b": "flag", "i": "number", "f": "number"}.get(dtype.kind, "other")
    cells = dtype.categories if isinstance(dtype, pd.CategoricalDtype) else values
    kinds = {"string": "text", "integer": "number", "floating": "number"}
    return kinds.get(pd.api.types.infer_dtype(cells), "other")
