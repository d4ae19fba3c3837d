"""Evaluate one Python expression of a formula.

patsy's own evaluation cannot be saved, and lets a column named C hide the
function C. Here a called name is a function and any other is first a column, and
what transforms such as center() learn is kept as plain data.
"""

from __future__ import annotations

import builtins
import keyword
import unicodedata
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ..frames.columns import DataTable, is_text, refuse_numbers_as_text
from ..frames.errors import closest, listing, shortened
from . import transforms
from .operators import Operators, coding
from .periods import by_period
from .syntax import compiled


@dataclass
class Coded:
    """What C() returns."""

    data: Any
    contrast: Any = None
    levels: Any = None


def _coded(data: Any, contrast: Any = None, levels: Any = None) -> Coded:
    inner = data if isinstance(data, Coded) else Coded(data)
    contrast = inner.contrast if contrast is None else contrast
    return Coded(inner.data, contrast, inner.levels if levels is None else levels)


_FIXED: dict[str, Any] = {"C": _coded, "I": lambda x: x}
_DEFAULTS: dict[str, Any] = {
    **vars(builtins),
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    **{
        name: getattr(np, name)
        for name in ["exp", "log", "log1p", "log2", "log10", "sqrt"]
    },
    "by_period": by_period,
    "np": np,
    "pd": pd,
}
_FROM_R = {
    "strata": "It must stand alone as a term of the hazard formula.",
    "cluster": 'Write fit(cov_type="cluster", cov_kwds={"groups": ...}).',
    "frailty": 'For a frailty of each subject, pass frailty="gamma". For clustered '
    'data write fit(cov_type="cluster", cov_kwds=...).',
    "factor": "Write C(x).",
    "ns": 'Write cr(x, df=3, constraints="center").',
    "pspline": "Write bs(x, df=4).",
    "scale": "Write standardize(x).",
    "offset": "It must stand alone as a term of the hazard formula.",
    "tt": "For an effect that changes with time, write by_period(x, cuts).",
    "normal": "It must stand alone as a term of indicators=.",
    "ranked": "It must stand alone as a term of indicators=.",
    "ordinal": "Numbers in indicators= are ordinal as they are. See ranked(x, bins=5).",
    "nominal": "Write C(x).",
    "Surv": "It belongs alone on the left of the first formula.",
}


def spelling(name: str) -> str:
    """How to write a column's name in a formula."""
    is_name = name.isidentifier() and not keyword.iskeyword(name)
    if is_name and unicodedata.normalize("NFKC", name) == name:  # As Python reads it.
        return name
    plain = name.isprintable() and not set(name) & set('"\\')
    return f'Q("{name}")' if plain else f"Q({name!r})"


def _in_scope(name: str, called: bool, scope: Any) -> bool:
    """Whether the caller has the name. A variable does not hide a function."""
    return name in scope and (not called or callable(scope[name]))


class Expression:
    """An expression, and the state of each transform that it calls.

    `verbatim` is for fits saved in format 1, which took text and float32 as they came
    and multiplied integers as floats. `matched` holds the values that it has looked
    for in columns. `codings` has the training values at each ==, != or isin, where they
    were few. `pooled` is for an outcome that depends on all rows: a checksum of what it
    took from them.
    """

    def __init__(
        self,
        code: str,
        states: dict[int, dict[str, Any]] | None = None,
        verbatim: bool = False,
        codings: dict[int, list[Any]] | None = None,
        pooled: int | None = None,
    ):
        self.codings, self.pooled = codings, pooled
        # "event", "stratum" or "offset", where that changes how it is read.
        self.role = ""
        self.code, self.verbatim = code, verbatim
        self.states = states or {}
        self.syntax = compiled(code)
        self.slots, self.bare = self.syntax.slots, self.syntax.bare
        self.matched: set[Any] = set()
        # One state cannot serve a transform that is called again, as for each group.
        self.repeats_transform = False

    def to_state(self) -> dict[str, Any]:
        keys = ("code", "states", "verbatim", "codings", "pooled")
        return {key: getattr(self, key) for key in keys}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Expression:
        learnt = state.get("codings") or {}, state.get("pooled")
        return cls(state["code"], state["states"], state.get("verbatim", True), *learnt)

    @property
    def label(self) -> str:
        """The column's name if the expression is just that, else the code."""
        return self.slots[0][0] if self.bare else self.code

    @property
    def values(self) -> list[str]:
        """The names that are not called."""
        return [name for name, called in self.slots if not called]

    def from_scope(self, columns: Collection[str], scope: Any) -> dict[str, Any]:
        """What the expression takes from the caller. Unknown names are errors."""
        taken = {}
        for name, called in self.slots:
            if name in (_FIXED if called else columns):
                continue
            found = _in_scope(name, called, scope)
            value = scope[name] if found else _DEFAULTS.get(name)
            # A misspelt column can be the name of a module or function.
            mistaken = self.bare and not hasattr(value, "__len__")
            if mistaken or not (found or name in _DEFAULTS):
                raise ValueError(self._unknown(name, called, columns))
            if found and value is not _DEFAULTS.get(name, self):
                taken[name] = value
        return taken

    def _unknown(self, name: str, called: bool, columns: Collection[str]) -> str:
        if called:
            advice = _FROM_R.get(name, "Define or import it before the call.")
            return f"{name}() is not available in a formula. {advice}"
        dotted = [c for c in columns if c.startswith(name + ".") and c in self.code]
        guess = dotted[0] if dotted else closest(name, columns)
        hint = f" Did you mean {spelling(guess)}?" if guess else ""
        return (
            f"The formula uses {name!r}, which is not a column of the data.{hint} "
            f"The columns are {listing(columns, 20)}."
        )

    def _stateful(self, slot: int, kind: type) -> Callable[..., Any]:
        learning = slot not in self.states

        def call(*args: Any, **kwargs: Any) -> Any:
            if learning:
                self.repeats_transform |= slot in self.states
                self.states[slot] = transforms.learn(kind, args, kwargs)
            return transforms.apply(kind, self.states[slot], args, kwargs)

        return call

    def _namespace(self, table: DataTable, scope: Mapping[str, Any]) -> dict[str, Any]:
        namespace = {}
        widen = self.verbatim and self.syntax.multiplies
        for slot, (name, called) in enumerate(self.slots):
            if name in (own := _FIXED if called else table.variables):
                value = own[name]
                if widen and getattr(value, "dtype", None) == np.int64:
                    value = value.astype(float)
            else:
                found = _in_scope(name, called, scope)
                value = scope[name] if found else _DEFAULTS[name]
            if called and hasattr(value, "__patsy_stateful_transform__"):
                value = self._stateful(slot, value.__patsy_stateful_transform__)
            namespace[f"_slot{slot}"] = value
        return namespace

    def _operators(self, table: DataTable) -> Operators:
        if self.verbatim:
            return Operators()
        columns = (table.variables.get(name) for name in self.values)
        text = any(isinstance(x, pd.Series) and x.dtype.kind == "O" for x in columns)
        text &= "decode" not in self.syntax.attributes
        return Operators(text, not self.syntax.factor, self.matched)

    def evaluate(self, table: DataTable, scope: Mapping[str, Any]) -> Any:
        """Its value. The first evaluation is the one that transforms learn from."""
        return self.observe(table, scope)[0]

    def observe(
        self, table: DataTable, scope: Mapping[str, Any]
    ) -> tuple[Any, Operators]:
        """Its value, and what its operators met on the way."""
        namespace = self._namespace(table, scope)
        if self.bare:
            return namespace["_slot0"], Operators()
        operators = self._operators(table)
        namespace = {key: operators.typed(x) for key, x in namespace.items()}
        namespace["_operators"] = operators
        try:
            # The caller reports values that are not finite, with their rows.
            with np.errstate(all="ignore"):
                value = eval(self.syntax.program, namespace)
        except Exception as error:
            for name in self.values:
                values = table.variables.get(name)
                if isinstance(values, pd.Series) and is_text(values):
                    refuse_numbers_as_text(name, values, table)
            hint = ""
            if isinstance(error, NotImplementedError):
                hint = " Give bs() a lower_bound and upper_bound that cover new data."
            if "ByPeriod" in str(error):
                hint = " Put by_period() outermost, as in by_period(I(2 * x), cuts)."
            raise ValueError(
                f"Cannot evaluate {shortened(self.code)}: {error}.{hint}"
            ) from error
        if self.codings is None:
            lookups, event = operators.comparisons, self.role == "event"
            codings = {found.site: coding(found, event) for found in lookups}
            self.codings = {site: codes for site, codes in codings.items() if codes}
        return value, operators
