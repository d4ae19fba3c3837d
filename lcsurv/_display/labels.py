"""What readers see in place of terms, classes and causes."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import cycle, product
from typing import Any, NamedTuple, TypedDict, cast

import numpy as np

from .._fit.record import Record
from .._input.formula.blocks import TermColumns
from .._input.formula.design import Design, trait_term
from .._input.formula.periods import period_names
from .._input.frames.precision import as_typed
from .overlaps import Overlap, overlaps


class Vocabulary(TypedDict, total=False):
    """What `Labels` needs of a model, as plain data that a result can be pickled with.

    A result that was saved before a key was added takes it from `_BARE`.
    """

    n_classes: int
    cure: bool
    shapes: bool
    formula: bool  # False for a model built from arrays.
    outcome: dict[str, tuple[str, str]]  # Each role's label and code.
    blocks: list[dict[str, Any]]  # The states of the design's blocks.
    levels: dict[str, list[str]]  # By factor.
    reads: dict[str, list[str]]  # The data's columns, by factor.
    predictors: dict[str, list[str]]  # The coefficients of each linear predictor.
    covariates: list[str]
    common: list[str]
    causes: list[Any] | None
    censoring: list[Any] | None  # With causes: the value left over, if any.
    n_traits: int
    # The terms of traits: each one's kind of parameter, trait, and covariate or None.
    trait_terms: dict[str, tuple[str, int, str | None]]


_BARE: Vocabulary = {
    "n_classes": 1,
    "cure": False,
    "shapes": False,
    "formula": False,
    "outcome": {},
    "blocks": [],
    "levels": {},
    "reads": {},
    "predictors": {},
    "covariates": [],
    "common": [],
    "causes": None,
    "censoring": None,
    "n_traits": 0,
    "trait_terms": {},
}
_SPLINE = re.compile(r"\b(bs|cr|cc|te) *\(")
ClassLabels = Sequence[str] | Mapping[int, str]


class TermLabel(NamedTuple):
    """A term's label. `phrase` is for sentences; `reference` names a base level.

    A column of a spline's basis, which means nothing alone, has the `spline`'s name.
    """

    text: str
    phrase: str
    reference: str | None = None
    spline: str | None = None


def vocabulary(design: Design, n_classes: int, cure: bool = False) -> Vocabulary:
    levels = {k: list(map(_level, f.levels or [])) for k, f in design.factors.items()}
    reads = {k: design.variables_of([f.expression]) for k, f in design.factors.items()}
    blocks = []
    for block in (block for part in design.blocks.values() for block in part):
        if block.pieces:  # A reader sees a term of the check as one numeric factor.
            read = (design.factors[name].expression for name in block.factors)
            levels[block.term] = []
            reads[block.term] = design.variables_of(read)
            block = replace(block, factors=[block.term], pieces=[])
        blocks.append(block.to_state())
    return {
        "n_classes": n_classes,
        "cure": cure,
        "formula": bool(design.text["formula"]),
        "outcome": {role: (e.label, e.code) for role, e in design.outcome.items()},
        "blocks": blocks,
        "levels": levels,
        "reads": reads,
        "predictors": {
            "hazard": design.names("hazard") + design.names("common"),
            "member": design.names("member"),
        },
        "covariates": design.covariate_names,
        "common": design.names("common"),
        "causes": design.cause_labels,
        "censoring": design.causes.censoring if design.causes else None,
    }


def vocabulary_of(record: Record) -> Vocabulary:
    words = vocabulary(record.design, record.n_classes, record.fit.layout.study.cure)
    words["shapes"] = record.has_shapes
    layout, names = record.fit.layout, record.design.covariate_names
    if layout.study.traits:
        words["n_traits"] = layout.study.traits.count
        words["trait_terms"] = {
            trait_term(x, names): (x.kind, x.trait, [None, *names][x.term])
            for x in layout.blocks.traits.parameters
            if x.trait is not None
        }
    return words


class _Readable(ast.NodeTransformer):
    """A rewriter that drops C(), I(), Q(), by_period() and np., and adds labels.

    It also has words for what the check's rivals write: bends, steps and levels.
    """

    def __init__(self, labels: Mapping[Any, str]):
        self.labels = labels

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return ast.Name(self.labels.get(node.id, node.id))

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if getattr(node.value, "id", None) == "np":
            return ast.Name(node.attr)
        return self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        match node:
            case ast.BinOp(ast.Constant(1), ast.Mult(), ast.Compare() as test):
                return test
            case ast.BinOp(_, ast.Add() | ast.Sub(), ast.Constant(float(center))):
                node.right = ast.Constant(_short(center))
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        match node:
            case ast.Compare(_, [ast.Eq()], [ast.Constant(str(level))]) if level:
                node.comparators = [ast.Name(level)]
        return node

    def visit_Call(self, node: ast.Call) -> Any:
        name = getattr(node.func, "id", None)
        if name == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            return self.visit(ast.Name(str(node.args[0].value)))
        if name in ("C", "I", "by_period") and node.args:
            return self.visit(node.args[0])
        if logarithm := _shifted_log(node):
            return self.visit(logarithm)
        function = node.func  # A column may share a function's name.
        self.generic_visit(node)
        if name is not None:
            node.func = function
        match node:
            case ast.Call(ast.Name("maximum"), [ast.BinOp() as x, ast.Constant(0)]):
                return _bend(x) or node
            case ast.Call(ast.Name("isin"), [x, ast.List() as levels], []):
                return ast.Compare(x, [ast.In()], [levels])
        return node


def _short(value: float) -> float:
    """A number with four digits, and at least one decimal."""
    return round(value, 1) if abs(value) >= 1000 else float(f"{value:.4g}")


def _shifted_log(node: ast.Call) -> ast.AST | None:
    """log(x + c), for a skewed marker's term, which has the same coefficient."""
    match node:
        case ast.Call(
            ast.Attribute(attr="log1p"),
            [
                ast.BinOp(
                    ast.Call(ast.Attribute(attr="maximum"), [x, ast.Constant(0)]),
                    ast.Div(),
                    ast.Constant(int() | float() as scale),
                )
            ],
        ):
            return ast.Call(ast.Name("log"), [_plus(x, scale)], [])
    return None


def _plus(x: ast.expr, amount: float) -> ast.expr:
    """x + amount, with one number. That is a name, so that it is not rounded."""
    match x:
        case ast.BinOp(ast.Constant(int() | float() as origin), ast.Sub(), rest):
            return ast.BinOp(ast.Name(f"{origin + amount:.12g}"), ast.Sub(), rest)
        case ast.BinOp(rest, ast.Sub(), ast.Constant(int() | float() as origin)):
            x, amount = rest, amount - origin
        case ast.BinOp(rest, ast.Add(), ast.Constant(int() | float() as origin)):
            x, amount = rest, amount + origin
    sign = ast.Add() if amount > 0 else ast.Sub()
    return ast.BinOp(x, sign, ast.Name(f"{abs(amount):.12g}")) if amount else x


def _bend(inside: ast.BinOp) -> ast.AST | None:
    """max(x - knot, 0) or max(knot - x, 0), in words."""
    left, right = inside.left, inside.right
    for x, knot, side in [(left, right, "above"), (right, left, "below")]:
        try:
            value = _short(float(ast.unparse(knot)))
        except ValueError:
            continue
        if isinstance(inside.op, ast.Add):
            return ast.Name(f"bend in {ast.unparse(x)} above {-value:g}")
        if isinstance(inside.op, ast.Sub):
            return ast.Name(f"bend in {ast.unparse(x)} {side} {value:g}")
    return None


def _level(value: Any) -> str:
    whole = isinstance(value, float) and value.is_integer()
    return str(int(value) if whole else as_typed(value))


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
    if count == 1 and isinstance(given, Mapping | list | tuple):
        return {}  # They are those of the classes that this model beat.
    raise ValueError(
        f"class_labels must be a list of {count} names, or a dict whose keys are "
        f"classes from 1 to {count}, not {given!r}."
    )


def _is_one_period(pattern: Iterable[float]) -> bool:
    """Whether an effect acts in one period alone, and with a multiplier of 1."""
    return [value for value in pattern if value] == [1]


def filled(phrase: str, names: Mapping[str, str]) -> str:
    """A phrase with labels in its open places: {x0}, {cause0} and {time}.

    Those of strata are {factor0} and, for a set of levels, {levels0}.
    """
    return re.sub(r"\{(\w+)\}", lambda found: names[found[1]], phrase)


class Labels:
    """The labels of terms, classes (from 0) and causes. Spare keys are allowed."""

    def __init__(
        self,
        model: Record | Mapping[str, Any],
        labels: Any = None,
        class_labels: Any = None,
    ):
        if labels is not None and not hasattr(labels, "items"):
            raise ValueError(
                'labels must be a dict from columns to text, as {"age": "Age (years)"}.'
            )
        pairs = () if labels is None else labels.items()
        self._given = {key: str(text) for key, text in pairs}
        own = vocabulary_of(model) if isinstance(model, Record) else model
        self._words = words = cast(Vocabulary, {**_BARE, **own})
        self.n_classes: int = words["n_classes"]
        self.cure: bool = words["cure"]
        self.shapes: bool = words["shapes"]
        self.n_traits: int = words["n_traits"]
        self.common: list[str] = words["common"]
        self.causes: list[Any] | None = words["causes"]
        self._classes = _read_classes(class_labels, self.n_classes)
        names = [self.of_class(k).strip() for k in range(self.n_classes)]
        if twins := [name for name in names if names.count(name) > 1]:
            raise ValueError(
                f"class_labels names several classes {twins[0]!r}. Give each its own."
            )

    @property
    def n_uncured(self) -> int:
        return self.n_classes - self.cure

    @property
    def modified(self) -> bool:
        """Whether traits change the effects of some terms."""
        terms = self._words["trait_terms"].values()
        return any(kind == "trait" and column for kind, _, column in terms)

    def is_common(self, term: str) -> bool:
        return term in self.common or term in self._words["trait_terms"]

    def trait(self, t: int) -> str:
        """The name of a trait, from 0. Its key among the labels is ``trait[1]``."""
        return self._given.get(f"trait[{t + 1}]", f"trait {t + 1}")

    def _trait_term(self, kind: str, t: int, column: str | None) -> TermLabel:
        if column is None:
            return TermLabel(f"{self.trait(t)}, per SD", self.trait(t))
        other, join = self.term(column), " \xd7" if kind == "trait" else ", on"
        text, phrase = (f"{x}{join} {self.trait(t)}" for x in other[:2])
        return TermLabel(text, phrase, spline=other.spline)

    def in_sentence(self, k: int) -> str:
        return self._classes.get(k, f"class {k + 1}" + self._cured(k))

    def of_class(self, k: int) -> str:
        return self._classes.get(k, f"Class {k + 1}" + self._cured(k))

    def _cured(self, k: int) -> str:
        return " (cured)" if self.cure and not k else ""

    def key(self) -> list[str]:
        """A key from class names to the numbers that parameters and warnings use."""
        named = [f"{k + 1}, {text}" for k, text in sorted(self._classes.items())]
        return [f"Classes by number: {'; '.join(named)}."] if named else []

    def censoring_note(self) -> list[str]:
        """A note on which value was taken as censoring, if there are causes."""
        values = self._words["censoring"]
        if values is None:
            return []
        if not values:
            return ["Nobody is censored: every value of the event is a cause."]
        value = repr(values[0]) if isinstance(values[0], str) else _level(values[0])
        return [f"The event value {value} is read as censoring."]

    @property
    def texts(self) -> dict[Any, str]:
        return self._given

    def period_values(self) -> list[str]:
        """A note for each effect whose periods have multipliers."""
        notes = []
        for block in (TermColumns(**state) for state in self._words["blocks"]):
            if block.patterns and not _is_one_period(block.patterns[0]):
                pairs = zip(block.patterns[0], period_names(block.cuts))
                values = ", ".join(f"{value:g} ({period})" for value, period in pairs)
                notes.append(
                    f"For {self.whole_term(block.term)}, the effect changing with time "
                    f"is its coefficient multiplied by {values}. That adds to any "
                    "constant effect."
                )
        return notes

    def given(self, key: Any) -> str:
        return self._given.get(key, str(key))

    def value(self, value: Any) -> str:
        """The label of one value of a column."""
        return f"{value:.7g}" if isinstance(value, float) else str(value)

    def setting(self, column: str, value: Any) -> str:
        return f"{self.given(column)} = {self.value(value)}"

    def cause(self, value: Any) -> str:
        plain = value if isinstance(value, str) else f"cause {_level(value)}"
        return self._given.get(value, plain)

    def variable(self, code: str) -> str:
        if code in self._given or not self._words["formula"]:
            return self._given.get(code, code)
        try:
            tree = ast.parse(code, mode="eval")
            text = ast.unparse(_Readable(self._given).visit(tree))
        except (SyntaxError, ValueError, RecursionError):
            return code
        return text.replace(" * ", " \xd7 ").replace(" == ", " = ")

    def outcome(self, role: str) -> str:
        label, code = self._words["outcome"][role]
        if not self._words["formula"] or label in self._given:
            return str(self._given.get(label, label))
        return self.variable(code)

    def term(self, name: str) -> TermLabel:
        if name in self._words["trait_terms"]:
            return self._trait_term(*self._words["trait_terms"][name])
        found = self._terms.get(name, TermLabel(name, name))
        if name in self._given:
            return found._replace(text=self._given[name], phrase=self._given[name])
        return found

    def whole_term(self, term: str) -> str:
        """A term of the formula, whatever its number of coefficients."""
        for block in self._words["blocks"]:
            if block["term"] == term:
                return " \xd7 ".join(map(self.variable, block["factors"]))
        return term

    def overlap(self, predictor: str | None, name: str) -> Overlap | None:
        """How a coefficient of "hazard" or "member" shares columns with other terms."""
        column = self._words["trait_terms"].get(name, (None,))[-1]
        return self._overlaps.get(predictor, {}).get(column or name)

    def shared_columns(self, curve: bool) -> list[str]:
        """The data's columns that are in the pieces of curves, or in other overlaps."""
        found = (x for own in self._overlaps.values() for x in own.values())
        columns = (name for x in found if x.curve == curve for name in x.columns)
        return list(dict.fromkeys(columns))

    @cached_property
    def _overlaps(self) -> dict[str | None, dict[str, Overlap]]:
        blocks = [TermColumns(**state) for state in self._words["blocks"]]
        found: dict[str | None, dict[str, Overlap]] = {}
        for predictor, names in self._words["predictors"].items():
            own = [block for block in blocks if set(block.names) <= set(names)]
            found[predictor] = overlaps(own, self._words["reads"])
        return found

    def in_phrase(self, phrase: str, strata: Mapping[str, str]) -> str:
        """A term of the class check, with its names put in."""
        # The check builds on a covariate itself, and not on one of its periods.
        whole: dict[str, TermLabel] = {}
        for block in (TermColumns(**state) for state in self._words["blocks"]):
            if block.patterns:
                whole |= dict(zip(block.names, cycle(self._at_any_time(block))))
        covariates = enumerate(self._words["covariates"])
        names = {f"x{j}": whole.get(x, self.term(x)).phrase for j, x in covariates}
        names |= {f"cause{c}": self.cause(x) for c, x in enumerate(self.causes or [])}
        for key, text in strata.items():
            names[key] = self.variable(text) if key.startswith("factor") else text
        return filled(phrase, names | {"time": self.outcome("time")})

    @property
    def splines(self) -> bool:
        return any(term.spline for term in self._terms.values())

    def phrases(self, names: Iterable[str]) -> list[str]:
        """The terms' phrases for a list in a sentence, naming a spline once."""
        return list(dict.fromkeys(x.spline or x.phrase for x in map(self.term, names)))

    @cached_property
    def _terms(self) -> dict[str, TermLabel]:
        return {
            k: v
            for b in self._words["blocks"]
            for k, v in self._over_time(TermColumns(**b))
        }

    def _at_any_time(self, block: TermColumns) -> list[TermLabel]:
        """The labels of the columns that a term by period repeats."""
        first = period_names(block.cuts)[0]
        names = block.names[: len(block.names) // len(block.patterns)]
        names = [name.removesuffix(f"[{first}]") for name in names]
        return [term for _, term in self._block(replace(block, names=names))]

    def _over_time(self, block: TermColumns) -> Iterable[tuple[str, TermLabel]]:
        if not block.patterns:
            return self._block(block)
        periods = period_names(block.cuts)
        time = self.outcome("time")
        terms = self._at_any_time(block)
        tails = []
        for pattern in block.patterns:
            if not _is_one_period(pattern):
                tails.append(", changing with time")
            elif len(block.patterns) == 1:
                tails.append(f" \xd7 ({time} {periods[pattern.index(1)]})")
            else:
                tails.append(f", {time} {periods[pattern.index(1)]}")
        return zip(
            block.names,
            (
                x._replace(text=x.text + tail, phrase=x.phrase + tail)
                for tail in tails
                for x in terms
            ),
        )

    def _block(self, block: TermColumns) -> Iterable[tuple[str, TermLabel]]:
        term = block.term
        factors = block.factors
        contrasts = block.contrasts
        names = block.names
        parts = [self._columns(factor, contrasts.get(factor)) for factor in factors]
        # As in patsy, the first factor varies fastest.
        cells = [cell[::-1] for cell in product(*parts[::-1])]
        spline = None
        if len(cells) != len(names):  # A basis, or a contrast of another kind.
            texts = [self._suffixed(name, factors) for name in names]
            if self._words["formula"] and _SPLINE.search(term):
                spline = " \xd7 ".join(map(self.variable, factors))
        elif len(factors) == 1:
            return zip(names, (cell[0] for cell in cells))
        else:
            forms = ["({})" if factor in contrasts else "{}" for factor in factors]
            texts = [
                " \xd7 ".join(form.format(x.text) for form, x in zip(forms, cell))
                for cell in cells
            ]
        return zip(names, (TermLabel(text, text, spline=spline) for text in texts))

    def _suffixed(self, name: str, factors: list[str]) -> str:
        pieces, rest = [], name
        for factor, following in zip(factors, [*factors[1:], None]):
            suffix = rest.removeprefix(factor)
            if following is not None:
                suffix, _, rest = suffix.partition(f":{following}")
            pieces.append(self.variable(factor) + suffix)
        return " \xd7 ".join(pieces)

    def _columns(self, factor: str, matrix: Any) -> list[TermLabel]:
        """Labels of a term's columns, if each is a number or stands for one level."""
        name = self.variable(factor)
        levels = self._words["levels"][factor]
        if matrix is None or not levels:
            return [TermLabel(name, name)]
        single = (matrix.sum(axis=0) == 1).all() and (matrix.sum(axis=1) <= 1).all()
        left_out = np.flatnonzero(~matrix.any(axis=1))
        if not (single and np.isin(matrix, (0, 1)).all()) or len(left_out) > 1:
            return []
        own = [levels[i] for i in matrix.argmax(axis=0)]
        if not len(left_out):
            return [TermLabel(f"{name}: {x}", f"{name} ({x})") for x in own]
        base = levels[left_out[0]]
        return [
            TermLabel(
                f"{name}: {x} vs {base}", f"{name} ({x} vs {base})", f"{name}: {base}"
            )
            for x in own
        ]
