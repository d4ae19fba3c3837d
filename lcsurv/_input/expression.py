"""Evaluate one Python expression of a formula.

patsy's own evaluation cannot be saved, and lets a column named C hide the
function C. Here a called name is a function and any other is first a column, and
what transforms such as center() learn is kept as plain data.
"""

from __future__ import annotations

import ast
import builtins
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from . import transforms
from .columns import Table, is_text, refuse_numbers_as_text
from .errors import closest, listing


@dataclass
class Coded:
    """What C() returns."""

    data: Any
    contrast: Any = None
    levels: Any = None


_FIXED: dict[str, Any] = {"C": Coded, "I": lambda x: x}
_DEFAULTS: dict[str, Any] = {
    **vars(builtins),
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    **{
        name: getattr(np, name)
        for name in ["exp", "log", "log1p", "log2", "log10", "sqrt"]
    },
    "np": np,
    "pd": pd,
}
_FROM_R = {
    "strata": "All subjects share one baseline: add the variable as a covariate, "
    'for example with common="~ C(x)", or fit each stratum apart.',
    "cluster": 'Write fit(cov_type="cluster", cov_kwds={"groups": ...}).',
    "frailty": 'For clustered data write fit(cov_type="cluster", cov_kwds=...).',
    "factor": "Write C(x).",
    "ns": 'Write cr(x, df=3, constraints="center").',
    "pspline": "Write bs(x, df=4).",
    "scale": "Write standardize(x).",
    "offset": "Offsets are not supported: add the variable as a covariate.",
    "tt": "Effects that vary with time are not supported: remove the term.",
    "Surv": "It belongs alone on the left of the first formula.",
}


def spelling(name: str) -> str:
    """How to write a column's name in a formula."""
    try:
        if isinstance(node := ast.parse(name, mode="eval").body, ast.Name):
            return name if node.id == name else f'Q("{name}")'
    except SyntaxError:
        pass
    return f'Q("{name}")'


def parse(code: str) -> ast.expr:
    try:
        return ast.parse(code, mode="eval").body
    except SyntaxError as error:
        raise ValueError(
            f"Cannot read {code!r} in the formula. Name each column, and write names "
            'that have spaces or are Python keywords as Q("name").'
        ) from error


def _in_scope(name: str, called: bool, scope: Any) -> bool:
    """A variable of the caller's does not hide a function of the same name."""
    return name in scope and (not called or callable(scope[name]))


class _Names(ast.NodeTransformer):
    """Replaces each name by a numbered slot, noting whether it is called."""

    def __init__(self, bound: Collection[str]):
        self.bound = bound
        self.slots: list[tuple[str, bool]] = []

    def _slot(self, name: str, called: bool) -> ast.Name:
        self.slots.append((name, called))
        return ast.Name(f"_slot{len(self.slots) - 1}", ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return node if node.id in self.bound else self._slot(node.id, False)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not isinstance(node.func, ast.Name) or node.func.id in self.bound:
            return self.generic_visit(node)
        name, args = node.func.id, node.args
        if name == "Q":
            if len(args) != 1 or not isinstance(args[0], ast.Constant):
                raise ValueError('Q takes one quoted name, as in Q("ph.ecog").')
            return self._slot(str(args[0].value), False)
        node.args = [
            # The contrast in C(x, Treatment) is no column either.
            self._slot(arg.id, True)
            if (name, i) == ("C", 1)
            and isinstance(arg, ast.Name)
            and arg.id in _DEFAULTS
            else self.visit(arg)
            for i, arg in enumerate(args)
        ]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        node.func = self._slot(name, True)
        return node


class Expression:
    """An expression, and the state of each transform that it calls."""

    def __init__(self, code: str, states: dict[int, dict[str, Any]] | None = None):
        self.code = code
        self.states = transforms.migrate_states(code, states or {})
        tree = parse(code)
        bound = set()
        self._multiplies = False
        for node in ast.walk(tree):
            self._multiplies |= isinstance(node, ast.Mult | ast.Pow)
            if isinstance(node, ast.BitXor):
                raise ValueError(f"In {code!r}, ^ is no power. Write I(x ** 2).")
            if isinstance(node, ast.arg):
                bound.add(node.arg)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                bound.add(node.id)
        names = _Names(bound)
        tree = names.visit(tree)
        self.slots = names.slots
        self.bare = isinstance(tree, ast.Name)
        self._tree = ast.fix_missing_locations(ast.Expression(tree))

    def to_state(self) -> dict[str, Any]:
        return {"code": self.code, "states": self.states}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Expression:
        return cls(state["code"], state["states"])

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
        def call(*args: Any, **kwargs: Any) -> Any:
            if slot not in self.states:
                self.states[slot] = transforms.learn(kind, args, kwargs)
            return transforms.apply(kind, self.states[slot], args, kwargs)

        return call

    def evaluate(self, table: Table, scope: Mapping[str, Any]) -> Any:
        """The first evaluation is the one that transforms learn from."""
        namespace = {}
        for slot, (name, called) in enumerate(self.slots):
            if name in (own := _FIXED if called else table.variables):
                value = own[name]
                if self._multiplies and getattr(value, "dtype", None) == np.int64:
                    value = value.astype(float)  # Integers overflow without a word.
            else:
                found = _in_scope(name, called, scope)
                value = scope[name] if found else _DEFAULTS[name]
            if called and hasattr(value, "__patsy_stateful_transform__"):
                value = self._stateful(slot, value.__patsy_stateful_transform__)
            namespace[f"_slot{slot}"] = value
        if self.bare:
            return namespace["_slot0"]
        try:
            # The caller reports values that are not finite, with their rows.
            with np.errstate(all="ignore"):
                return eval(compile(self._tree, "<formula>", "eval"), namespace)
        except Exception as error:
            for name in self.values:
                values = table.variables.get(name)
                if isinstance(values, pd.Series) and is_text(values):
                    refuse_numbers_as_text(name, values, table.index)
            hint = ""
            if isinstance(error, NotImplementedError):
                hint = " Give bs() a lower_bound and upper_bound that cover new data."
            raise ValueError(f"Cannot evaluate {self.code}: {error}.{hint}") from error
