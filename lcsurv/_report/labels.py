"""What readers see in place of terms, classes and causes."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .._input.design import Block
from .._input.factors import Factor
from .._record import Record


class Term(NamedTuple):
    """`reference` names the level that a factor's main effect is measured from."""

    text: str
    reference: str | None = None


class _Readable(ast.NodeTransformer):
    """Drops C(), I(), Q() and np., and puts the labels in."""

    def __init__(self, labels: Mapping[Any, str]):
        self.labels = labels

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return ast.Name(self.labels.get(node.id, node.id))

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if getattr(node.value, "id", None) == "np":
            return ast.Name(node.attr)
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> Any:
        name = getattr(node.func, "id", None)
        if name == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            return self.visit(ast.Name(str(node.args[0].value)))
        if name in ("C", "I") and node.args:
            return self.visit(node.args[0])
        function = node.func  # A column may share a function's name.
        self.generic_visit(node)
        if name is not None:
            node.func = function
        return node


def _level(value: Any) -> str:
    whole = isinstance(value, float) and value.is_integer()
    return str(int(value) if whole else value)


def _read_classes(given: Any, count: int) -> dict[int, str]:
    if given is None:
        return {}
    if isinstance(given, Mapping):
        if all(k in range(1, count + 1) for k in given):
            return {int(k) - 1: str(text) for k, text in given.items()}
    elif isinstance(given, Iterable) and not isinstance(given, str | set):
        texts = dict(enumerate(map(str, given)))
        if len(texts) == count:
            return texts
    raise ValueError(
        f"class_labels must be a list of {count} names, or a dict whose keys are "
        f"classes from 1 to {count}, not {given!r}."
    )


class Labels:
    """Classes count from 0. Spare keys are allowed, so one dict serves many models."""

    def __init__(self, record: Record, labels: Any = None, class_labels: Any = None):
        if labels is not None and not hasattr(labels, "items"):
            raise ValueError(
                'labels must be a dict from columns to text, as {"age": "Age (years)"}.'
            )
        pairs = () if labels is None else labels.items()
        self._given = {key: str(text) for key, text in pairs}
        self._classes = _read_classes(class_labels, record.n_classes)
        self._design, self._cure = record.design, record.fit.layout.study.cure

    def in_sentence(self, k: int) -> str:
        return self._classes.get(k, f"class {k + 1}" + self._cured(k))

    def of_class(self, k: int) -> str:
        return self._classes.get(k, f"Class {k + 1}" + self._cured(k))

    def _cured(self, k: int) -> str:
        return " (cured)" if self._cure and not k else ""

    def key(self) -> list[str]:
        """Cautions and parameters go by the classes' numbers."""
        named = [f"{k + 1}, {text}" for k, text in sorted(self._classes.items())]
        return [f"Classes by number: {'; '.join(named)}."] if named else []

    def cause(self, value: Any) -> str:
        plain = value if isinstance(value, str) else f"cause {_level(value)}"
        return self._given.get(value, plain)

    def variable(self, code: str) -> str:
        if code in self._given or not self._design.text["formula"]:
            return self._given.get(code, code)
        try:
            tree = ast.parse(code, mode="eval")
        except (SyntaxError, ValueError):
            return code
        return ast.unparse(_Readable(self._given).visit(tree))

    def outcome(self, role: str) -> str:
        expression = self._design.outcome[role]
        if not self._design.text["formula"] or expression.label in self._given:
            return self._given.get(expression.label, expression.label)
        return self.variable(expression.code)

    def term(self, name: str) -> Term:
        found = self._terms.get(name, Term(name))
        if name in self._given:
            return found._replace(text=self._given[name])
        return found

    @cached_property
    def _terms(self) -> dict[str, Term]:
        blocks = (block for part in self._design.blocks.values() for block in part)
        return {k: v for block in blocks for k, v in self._block(block).items()}

    def _block(self, block: Block) -> dict[str, Term]:
        factors = [self._design.factors[name] for name in block.factors]
        parts = [self._columns(factor, block) for factor in factors]
        # As in patsy, the first factor varies fastest.
        cells = [cell[::-1] for cell in product(*parts[::-1])]
        if len(cells) != len(block.names):  # A basis, or a contrast of another kind.
            return {name: Term(self._suffixed(name, block)) for name in block.names}
        if len(factors) == 1:
            return {name: cell[0] for name, cell in zip(block.names, cells)}
        texts = (
            [f"({x.text})" if f.levels else x.text for x, f in zip(cell, factors)]
            for cell in cells
        )
        return {k: Term(" \xd7 ".join(v)) for k, v in zip(block.names, texts)}

    def _suffixed(self, name: str, block: Block) -> str:
        pieces, rest = [], name
        for factor, following in zip(block.factors, [*block.factors[1:], None]):
            suffix, rest = rest.removeprefix(factor), ""
            if following is not None:
                suffix, _, rest = suffix.partition(f":{following}")
            pieces.append(self.variable(factor) + suffix)
        return " \xd7 ".join(pieces)

    def _columns(self, factor: Factor, block: Block) -> list[Term]:
        """Empty unless each column is a number, or stands for one level."""
        name, matrix = self.variable(factor.name), block.contrasts.get(factor.name)
        if matrix is None or factor.levels is None:
            return [Term(name)]
        single = (matrix.sum(axis=0) == 1).all() and (matrix.sum(axis=1) <= 1).all()
        left_out = np.flatnonzero(~matrix.any(axis=1))
        if not (single and np.isin(matrix, (0, 1)).all()) or len(left_out) > 1:
            return []
        levels = [_level(level) for level in factor.levels]
        own = [f"{name}: {levels[i]}" for i in matrix.argmax(axis=0)]
        if not len(left_out):
            return [Term(text) for text in own]
        base = levels[left_out[0]]
        return [Term(f"{text} vs {base}", f"{name}: {base}") for text in own]
