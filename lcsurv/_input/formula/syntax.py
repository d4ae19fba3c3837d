"""Compile an expression, with a slot for each name and checks on risky operators."""

from __future__ import annotations

import ast
from collections.abc import Iterable
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple

import numpy as np

from ..frames.errors import shortened
from ..frames.text import clean_text
from ..limits import MAX_NESTING

RANDOM_EFFECT = (
    "looks like a random effect, which lcsurv does not fit. For errors that allow for "
    'groups, write fit(cov_type="cluster", cov_kwds={"groups": ...}); for a baseline '
    'in each, strata(). For "or", write a | b of true-or-false values, or I(a | b).'
)
_CONTRASTS = {"Treatment", "Sum", "Poly", "Helmert", "Diff"}
_OPERATORS = {ast.Add: "add", ast.Mult: "multiply", ast.Pow: "power", ast.BitXor: "xor"}
# Functions and methods whose arguments are matched against a column's values.
_MATCHING = {"C", "Treatment", "Sum", "Categorical", "CategoricalDtype", "isin", "map"}
_MATCHING |= {"replace", "eq", "ne", "lt", "le", "gt", "ge", "between"}
_MATCHING |= {"reorder_categories", "set_categories", "rename_categories"}
_ABOUT_GAPS = {"fillna", "isna", "notna", "isnull", "notnull", "isnan", "isnat"}
_ABOUT_GAPS |= {"nan_to_num", "combine_first", "ffill", "bfill", "interpolate"}
_ABOUT_GAPS |= {"isfinite", "fmin", "fmax", "nansum", "nanmin", "nanmax"}
_GAPS = {"nan", "NaN", "NA", "where", "mask", "to_numeric"}
_WRAPPERS = {"I", "Q", "C", "center", "standardize"}
_ARITHMETIC = ast.Name | ast.Constant | ast.BinOp | ast.UnaryOp | ast.Compare


class Syntax(NamedTuple):
    """A compiled expression. `slots` has each name, and whether it is called.

    `factor` is true of ``C(column, ...)``, and `matched` holds the literals that a
    column's values are matched against. `elementwise` is true of plain arithmetic,
    and `outer_or` of ``a | b``. `calls` names the functions and methods called.
    """

    program: CodeType
    slots: tuple[tuple[str, bool], ...]
    bare: bool
    factor: bool
    multiplies: bool
    attributes: frozenset[str]
    matched: frozenset[Any]
    elementwise: bool
    outer_or: bool
    compares_or_adds: bool
    calls: frozenset[str]

    @property
    def gap_calls(self) -> list[str]:
        """The functions called that are about missing values."""
        return sorted(self.calls & _ABOUT_GAPS)

    @property
    def names_gaps(self) -> bool:
        """Whether it says where values are to be missing."""
        names = self.attributes | {name for name, _ in self.slots}
        return not names.isdisjoint(_GAPS) or None in self.matched

    @property
    def arithmetic(self) -> bool:
        """Whether it calls nothing that looks values up, or that is the user's own."""
        return all(
            name in _WRAPPERS or isinstance(getattr(np, name, None), np.ufunc)
            for name in self.calls
        )


def parse(code: str) -> ast.expr:
    try:
        return ast.parse(code, mode="eval").body
    except SyntaxError as error:
        if "||" in (typed := code.replace("| |", "||")):  # patsy adds that space.
            raise ValueError(f"{shortened(typed)} {RANDOM_EFFECT}") from None
        raise ValueError(
            f"Cannot read {shortened(code)!r} in the formula. Name each column, and "
            'write names that have spaces or are Python keywords as Q("name").'
        ) from error


def check_nesting(code: str) -> None:
    """Refuse an expression that Python's own tools would fail on."""
    try:
        nodes: list[ast.AST] = [parse(code)]
        for _ in range(MAX_NESTING + 2):  # A name and its context end every branch.
            nodes = [child for node in nodes for child in ast.iter_child_nodes(node)]
            if not nodes:
                return
    except (RecursionError, MemoryError):  # The parser's own limits.
        pass
    raise ValueError(
        f"{shortened(code)} is too long: the limit is {MAX_NESTING} operations in a "
        "row. Compute it as a column of the data."
    )


def _stored(nodes: Iterable[ast.AST]) -> set[str]:
    return {n.id for node in nodes for n in ast.walk(node) if isinstance(n, ast.Name)}


class _Names(ast.NodeTransformer):
    """Replaces each free name by a numbered slot, noting whether it is called."""

    def __init__(self, bound: set[str]):
        self.bound = bound
        self.slots: list[tuple[str, bool]] = []

    def _slot(self, name: str, called: bool) -> ast.Name:
        self.slots.append((name, called))
        return ast.Name(f"_slot{len(self.slots) - 1}", ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return node if node.id in self.bound else self._slot(node.id, False)

    def visit_Lambda(self, node: ast.Lambda) -> ast.AST:
        node.args = self.visit(node.args)
        outer = self.bound
        arguments = {n.arg for n in ast.walk(node.args) if isinstance(n, ast.arg)}
        self.bound = outer | arguments
        node.body = self.visit(node.body)
        self.bound = outer
        return node

    def _comprehension(self, node: Any) -> ast.AST:
        outer = self.bound
        self.bound = inner = outer | _stored(loop.target for loop in node.generators)
        for field in node._fields[:-1]:
            setattr(node, field, self.visit(getattr(node, field)))
        for i, loop in enumerate(node.generators):
            self.bound = inner if i else outer
            loop.iter = self.visit(loop.iter)
            self.bound = inner
            loop.ifs = [self.visit(test) for test in loop.ifs]
        self.bound = outer
        return node

    visit_ListComp = visit_SetComp = visit_DictComp = _comprehension
    visit_GeneratorExp = _comprehension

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
            and arg.id in _CONTRASTS
            else self.visit(arg)
            for i, arg in enumerate(args)
        ]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        node.func = self._slot(name, True)
        return node


def _operator(method: str) -> ast.expr:
    return ast.Attribute(ast.Name("_operators", ast.Load()), method, ast.Load())


def _checked(method: str, *args: ast.expr) -> ast.expr:
    return ast.Call(_operator(method), list(args), [])


class _Checks(ast.NodeTransformer):
    """Sends operands through `Operators`."""

    def __init__(self, slots: list[tuple[str, bool]]):
        self.names = {f"_slot{i}": name for i, (name, _) in enumerate(slots)}
        self.matched: set[Any] = set()
        self.sites = 0

    def _match(self, node: ast.expr, method: str = "match") -> ast.expr:
        if isinstance(node, ast.Starred):
            return node
        if not isinstance(node, ast.Call):
            literals = (n.value for n in ast.walk(node) if isinstance(n, ast.Constant))
            self.matched.update(map(clean_text, literals))
        return _checked(method, node)

    def _site(self) -> ast.expr:
        self.sites += 1
        return ast.Constant(self.sites)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        self.generic_visit(node)
        return _checked("typed", node) if isinstance(node.ctx, ast.Load) else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        method = _OPERATORS.get(type(node.op))
        return _checked(method, node.left, node.right) if method else node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.ops[0], ast.In | ast.NotIn):
            node.comparators[0] = self._match(node.comparators[0])
        elif not isinstance(node.ops[0], ast.Is | ast.IsNot):
            node.left = self._match(node.left, "compare")
            node.comparators = [self._match(x, "compare") for x in node.comparators]
        if len(node.ops) == 1 and isinstance(node.ops[0], ast.Eq | ast.NotEq):
            method = "equal" if isinstance(node.ops[0], ast.Eq) else "unequal"
            return _checked(method, self._site(), node.left, node.comparators[0])
        return node

    def _matches(self, function: ast.expr) -> bool:
        if not isinstance(function, ast.Attribute):
            return self.names.get(getattr(function, "id", "")) in _MATCHING
        # In x.str.replace(" ", "_"), or a lambda's v.replace, the space is meant.
        owner = function.value
        local = isinstance(owner, ast.Name) and owner.id not in self.names
        on_text = local or getattr(owner, "attr", None) == "str"
        return function.attr in _MATCHING and not on_text

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        node.args = [
            _checked("typed", arg) if isinstance(arg, ast.Attribute) else arg
            for arg in node.args
        ]
        if self._matches(node.func):
            node.args = [self._match(arg) for arg in node.args]
            for keyword in node.keywords:
                keyword.value = self._match(keyword.value)
        if getattr(node.func, "attr", None) in ("isin", "eq", "ne"):
            node.args = [self._site(), node.func, *node.args]
            node.func = _operator("among")
        return _checked("result", node)


def _is_elementwise(node: ast.AST) -> bool:
    match node:
        case ast.Call(func=ast.Name(id="I" | "Q")):
            return True
        case ast.MatMult() | ast.In() | ast.NotIn():
            return False
    return isinstance(node, _ARITHMETIC) or not isinstance(node, ast.expr)


@lru_cache(maxsize=1024)
def compiled(code: str) -> Syntax:
    tree = parse(code)
    nodes = list(ast.walk(tree))
    for node in nodes:
        match node:
            case ast.BinOp(op=ast.BitXor(), right=ast.Constant()):
                raise ValueError(f"In {code!r}, ^ is no power. Write I(x ** 2).")
    outer_or = isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.BitOr)
    elementwise = all(map(_is_elementwise, nodes))
    functions = (node.func for node in nodes if isinstance(node, ast.Call))
    called = {getattr(f, "attr", getattr(f, "id", "")) for f in functions}
    names = _Names(_stored(n.target for n in nodes if isinstance(n, ast.NamedExpr)))
    tree = names.visit(tree)
    factor = (
        isinstance(tree, ast.Call)
        and isinstance(tree.func, ast.Name)
        and names.slots[-1:] == [("C", True)]
        and any(isinstance(arg, ast.Name) for arg in tree.args[:1])
    )
    checks = _Checks(names.slots)
    program = ast.fix_missing_locations(ast.Expression(checks.visit(tree)))
    return Syntax(
        compile(program, "<formula>", "eval"),
        tuple(names.slots),
        isinstance(tree, ast.Name),
        factor,
        any(isinstance(node, ast.Mult | ast.Pow) for node in nodes),
        frozenset(node.attr for node in nodes if isinstance(node, ast.Attribute)),
        frozenset(checks.matched),
        elementwise,
        outer_or,
        bool(checks.sites)
        or any(isinstance(node, ast.Add | ast.Compare) for node in nodes),
        frozenset(called),
    )
