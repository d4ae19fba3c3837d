"""Which values of the event column are competing causes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..frames.columns import DataTable, plain
from ..frames.errors import listing, rows_named
from ..frames.levels import level_from_state, level_to_state
from ..frames.precision import as_typed
from ..frames.spelling import is_misspelling
from ..frames.text import clean
from ..messages import Message


@dataclass
class Causes:
    """The causes. `censoring` has any value left over, and is None before data."""

    values: list[Any]
    censoring: list[Any] | None = None

    @classmethod
    def read(cls, given: Any) -> Causes | None:
        if given is None:
            return None
        ordered = isinstance(given, Iterable) and not isinstance(
            given, str | set | dict
        )
        values = clean(pd.Series(list(given) if ordered else [], dtype=object))
        if values.empty or values.isna().any() or values.astype(str).duplicated().any():
            raise ValueError(
                "causes must list the different values of the event column that are "
                f'events, as causes=["relapse", "death"] or [1, 2], not {given!r}.'
            )
        return cls(
            [as_typed(x.item() if isinstance(x, np.generic) else x) for x in values]
        )

    def to_state(self) -> dict[str, Any]:
        return {k: list(map(level_to_state, v or [])) for k, v in vars(self).items()}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Causes:
        return cls(**{k: list(map(level_from_state, v)) for k, v in state.items()})

    def position(self, cause: Any) -> int:
        if isinstance(cause, str | bytes):
            cause = clean(pd.Series([cause], dtype=object)).iloc[0]
        if np.ndim(cause) or cause not in self.values:
            raise ValueError(
                f"cause must be one of {listing(self.values, 12)}, not {cause!r}."
            )
        return self.values.index(cause)

    def codes(self, label: str, column: pd.Series, table: DataTable) -> Array:
        """Event codes: 0 for censoring, causes from 1. The first data fix censoring."""
        if column.dtype.kind == "O":
            column = plain(column.astype(object))
        column = as_typed(column)
        codes, found = pd.factorize(column)
        if (codes < 0).any():
            raise ValueError(
                f"The event {label!r} is undefined in "
                f"{rows_named(table.index, codes < 0)}. Give those rows a value."
            )
        seen = found.tolist()
        others = [value for value in seen if value not in self.values]
        if self.censoring is None:
            self._learn(label, seen, others)
        elif unknown := [value for value in others if value not in self.censoring]:
            rows = rows_named(table.index, column.isin(unknown).to_numpy())
            found = f"The event {label!r} is {listing(unknown)} in {rows}"
            if self.censoring or len(unknown) > 1 or self.doubt(unknown[0]):
                raise ValueError(
                    f"{found}, which is neither a cause ({listing(self.values, 10)}) "
                    "nor the fit's censoring value "
                    f"({listing(self.censoring) or 'it had none'}). Recode them."
                )
            if table.notes is not None:
                table.notes.append(
                    Message(
                        f"{found}, which is no cause, and so is read as censoring.",
                        "Check that it is: the fit had no censored rows to go by.",
                    )
                )
        own = [0 if value in others else self.values.index(value) + 1 for value in seen]
        return np.array(own, dtype=np.intp)[codes]

    def _learn(self, label: str, seen: list[Any], others: list[Any]) -> None:
        if absent := [value for value in self.values if value not in seen]:
            raise ValueError(
                f"The event {label!r} never is {listing(absent)} in the rows used; "
                f"it holds {listing(seen, 10)}. Correct causes=."
            )
        if len(others) > 1:
            raise ValueError(
                f"The event {label!r} holds {listing(others, 10)} beside the "
                f"causes {listing(self.values, 10)}, but only one value can mean "
                "censoring. Add the other events to causes=, or recode them."
            )
        self.censoring = others

    def doubt(self, left_over: Any) -> str | None:
        """Why the value that is no cause may not mean censoring."""
        for cause in self.values:
            if cause in (0, "0"):
                return f"{cause!r}, the usual code for censoring, is a cause"
            if is_misspelling(left_over, cause):
                return f"it looks like the cause {cause!r}"
        return None
