"""Turn formulas, or arrays, into terms and a table of the variables they use."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from copy import deepcopy
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..formula.design import Design
from ..formula.expression import Expression
from ..formula.factors import Factor
from ..formula.indicators import IndicatorTerm, check_terms, read_indicators
from ..formula.specials import Specials
from ..formula.terms import Term, expand
from ..frames.columns import (
    DataTable,
    aligned,
    column,
    columns_of,
    reading_advice,
    with_levels,
)
from ..frames.foreign import foreign_column, foreign_frame, is_foreign_column
from ..frames.matching import Matching, matching_of
from ..frames.text import unmasked
from ..messages import Message
from .outcome import SURV_ADVICE, outcome_fields, surv_arguments

_VECTORS = (list, np.ndarray, pd.Series, pd.DataFrame)


class Request(NamedTuple):
    """A design that has yet to learn from its table."""

    design: Design
    terms: dict[str, list[Term]]
    table: DataTable
    frame: pd.DataFrame
    notes: tuple[Message, ...] = ()
    matching: Matching = "label"


def _refuse_overlap(terms: dict[str, list[Term]]) -> None:
    for term in terms["common"]:
        if set(term) in map(set, terms["hazard"]):
            raise ValueError(
                f"{':'.join(term)!r} is in both the hazard formula and common=. Keep "
                "it in the first for an effect by class, or in common= for one effect."
            )


def from_formulas(
    formula: str,
    membership: str,
    common: str | None,
    data: Any,
    scope: Any,
    indicators: str | None = None,
) -> Request:
    # A view, so that a later sort in place cannot move rows under the model.
    given = columns_of(data)
    frame = with_levels(given).copy(deep=False)
    main = expand("formula", formula)
    member = expand("membership", membership)
    shared = expand("common", "~ 1" if common is None else common)
    if [len(term) for term in main.left] != [1]:
        raise ValueError(SURV_ADVICE)
    if not member.intercept:
        raise ValueError("membership always has an intercept: remove the 0 or -1.")
    parts = {"hazard": main, "common": shared, "member": member}
    terms = {part: list(expansion.right) for part, expansion in parts.items()}
    specials = Specials.taken_from(terms, scope)
    _refuse_overlap(terms)
    codes = dict.fromkeys(f for part in terms.values() for term in part for f in term)
    factors = {code: Factor(code, Expression(code)) for code in codes}
    left = main.left[0][0]
    if (
        left not in frame.columns
        and left in scope
        and (fields := outcome_fields(scope[left]))
    ):
        read = {
            name
            for f in [*factors.values(), *specials.factors]
            for name in f.expression.values
        }
        left = _add_outcome(left, fields, frame, read)
    text = {"formula": formula, "membership": membership, "common": common}
    design = Design(text, surv_arguments(left), factors, specials=specials)
    design.indicators = read_indicators(indicators)
    if indicators is not None:
        design.text["indicators"] = indicators
    hidden = _hidden_levels(design, frame.columns[given.shape[1] :], scope)
    notes = main.notes + shared.notes + member.notes + tuple(hidden.values())
    matching = matching_of(data, frame.index)
    table = gather(design, frame, scope, hidden, matching)
    return Request(design, terms, table, frame, notes, matching)


def _add_outcome(
    name: str, fields: dict[str, pd.Series], frame: pd.DataFrame, read: set[str]
) -> str:
    """Add a structured outcome's fields to our view of the frame. Returns Surv()."""
    labels = []
    for field in (fields["time"], fields["event"]):
        label = str(field.name)
        values = aligned(repr(name), field.values, frame.index)
        if label not in frame.columns or not _equal(column(frame, label), values):
            if label in frame.columns or label in read:
                label = f"{name}.{label}"
            frame[label] = values.values
        labels.append(label)
    return "Surv(Q({!r}), Q({!r}))".format(*labels)


def _hidden_levels(design: Design, levels: pd.Index, scope: Any) -> dict[str, Message]:
    """Index levels that give way to a variable of the caller's, each with a warning."""
    out = {}
    for name in (name for name in levels if name in scope):
        value = scope[name]
        readers = [e for e in design.expressions if name in e.values]
        code = callable(value) or isinstance(value, ModuleType)
        if (
            readers
            and not code
            and (np.ndim(value) or not any(e.bare for e in readers))
        ):
            out[name] = Message(
                f"{name!r} is both a level of the index and a variable of yours, which "
                "the formula uses.",
                "For the level, pass data.reset_index().",
            )
    return out


def _snapshot(value: Any) -> Any:
    """A copy of borrowed data, so that a later edit of them cannot change the fit."""
    if isinstance(
        value, list | tuple | set | dict | np.ndarray | pd.Series | pd.DataFrame
    ):
        with suppress(TypeError):  # It holds something like a module or an open file.
            return deepcopy(value)
    return value


def gather(
    design: Design,
    frame: pd.DataFrame,
    scope: Any,
    hidden: Collection[str] = (),
    matching: Matching = "label",
) -> DataTable:
    """Find the design's names among the columns, and then in the caller's scope."""
    labels = {str(x): x for x in frame.columns.tolist() if x not in hidden}
    variables, constants = {}, {}
    for expression in design.expressions:
        try:
            borrowed = expression.from_scope(labels, scope)
        except ValueError as error:
            advice = reading_advice(frame, set(expression.values) - set(labels))
            raise ValueError(f"{error}{advice}") from None
        for name, value in borrowed.items():
            vector = is_foreign_column(value) or isinstance(value, _VECTORS)
            value = foreign_column(value)
            # The caller's vectors act as columns, so that rows drop from them too.
            if vector and (expression.bare or np.shape(value)[:1] == (len(frame),)):
                variables[name] = aligned(repr(name), value, frame.index, matching)
            else:
                constants[name] = _snapshot(value)
        for name in expression.values:
            if name in labels and name not in variables:
                variables[name] = column(frame, labels[name])
    design.variables = list(variables)
    design.scope = constants
    return DataTable(variables, frame.index)


def _columns(
    argument: str, values: Any, prefix: str, index: pd.Index
) -> dict[str, Any]:
    if values is None:
        return {}
    if isinstance(values, pd.Series):
        values = values.to_frame(f"{prefix}1" if values.name is None else values.name)
    elif not isinstance(values, pd.DataFrame):
        values = np.asarray(unmasked(values))
        values = values[:, None] if values.ndim == 1 else values
        if values.ndim != 2:
            raise ValueError(f"{argument} must have one or two dimensions.")
    values = aligned(argument, values, index)
    if isinstance(values, pd.DataFrame):
        return {str(name): column(values, name) for name in values.columns}
    return {f"{prefix}{j + 1}": pd.Series(x) for j, x in enumerate(values.T)}


def _labelled(values: Any, index: pd.Index) -> Any:
    """The columns of polars or Arrow keep their names, and match by position."""
    if is_foreign_column(values):
        name = getattr(values, "name", None) or None
        converted = pd.Series(foreign_column(values), name=name)
    elif (converted := foreign_frame(values)) is values:
        return values
    if len(converted) != len(index):
        raise ValueError(
            f"The covariates have {len(converted)} rows, and endog has {len(index)}."
        )
    return converted.set_axis(index)


def _equal(a: pd.Series, b: pd.Series) -> bool:
    return bool(a.reset_index(drop=True).equals(b.reset_index(drop=True)))


class Arrays(NamedTuple):
    """The arguments of LatentClassPH by row. The first with an index lends it."""

    endog: Any
    status: Any
    entry: Any = None
    strata: Any = None
    offset: Any = None
    exog: Any = None
    exog_common: Any = None
    exog_membership: Any = None
    indicators: Any = None


def _covariates(
    arrays: Arrays, index: pd.Index
) -> tuple[dict[str, Any], dict[str, list[Term]]]:
    """The columns by name, and a term for each in its part of the model."""
    variables: dict[str, Any] = {}
    terms: dict[str, list[Term]] = {}
    for part, argument, prefix in [
        ("hazard", "exog", "x"),
        ("common", "exog_common", "z"),
        ("member", "exog_membership", "w"),
    ]:
        terms[part] = []
        given = _labelled(getattr(arrays, argument), index)
        unnamed = not isinstance(given, pd.Series | pd.DataFrame)
        for name, values in _columns(argument, given, prefix, index).items():
            if part == "member" and (values == 1).all():
                continue  # The intercept, which is always there.
            if part == "member" and unnamed:
                twins = (k for k, v in variables.items() if _equal(v, values))
                name = next(twins, name)
            if not _equal(variables.setdefault(name, values), values):
                raise ValueError(f"Two different columns are named {name!r}.")
            terms[part].append((name,))
    _refuse_overlap(terms)
    return variables, terms


def from_arrays(arrays: Arrays) -> Request:
    if np.ndim(unmasked(arrays.endog)) != 1:
        raise ValueError("endog must be one column of times; pass events as status=.")
    labelled = [x.index for x in arrays if isinstance(x, pd.Series | pd.DataFrame)]
    n = len(arrays.endog)
    index = labelled[0] if labelled and len(labelled[0]) == n else pd.RangeIndex(n)
    if fields := outcome_fields(arrays.endog):
        if arrays.status is not None:
            raise ValueError("This endog holds the events too: leave status out.")
        time, event = (fields[role].set_axis(index) for role in ("time", "event"))
        arrays = arrays._replace(endog=time, status=event)
    if arrays.status is None:
        arrays = arrays._replace(status=np.ones(n, dtype=bool))
    variables, terms = _covariates(arrays, index)
    factors = {name: Factor(name, Expression(f"Q({name!r})")) for name in variables}

    given = _labelled(arrays.indicators, index)
    markers = _columns("indicators", given, "y", index)
    for name, values in markers.items():
        if not _equal(variables.setdefault(name, values), values):
            raise ValueError(f"Two different columns are named {name!r}.")

    def add(argument: str, may_share: bool = False) -> Expression:
        """Hold an argument under a free name, or under that of an equal column."""
        given = getattr(arrays, argument)
        name = str(getattr(given, "name", None) or argument)
        values = aligned(argument, given, index)
        while name in variables and not (may_share and _equal(variables[name], values)):
            name += "_"
        variables[name] = values
        return Expression(f"Q({name!r})")

    def special(argument: str) -> list[Factor]:
        if getattr(arrays, argument) is None:
            return []
        expression = add(argument, may_share=True)
        return [Factor(expression.label, expression)]

    outcome = {} if arrays.entry is None else {"entry": add("entry")}
    outcome |= {"time": add("endog"), "event": add("status")}
    specials = Specials(special("strata"), special("offset"))
    text = dict.fromkeys(["formula", "membership", "common"])
    design = Design(text, outcome, factors, list(variables), specials=specials)
    design.indicators = check_terms(
        [IndicatorTerm(Expression(f"Q({name!r})")) for name in markers]
    )
    frame = with_levels(pd.DataFrame(index=index))
    matching: Matching = "label" if labelled else "number"
    return Request(design, terms, DataTable(variables, index), frame, (), matching)
