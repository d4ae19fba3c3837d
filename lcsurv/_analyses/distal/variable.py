"""Read a variable outside the model, and its adjustment terms, for the fitted rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.data.sample import Outcome, Sample
from ..._input.cohort.checks import check_covariates
from ..._input.cohort.cohort import Cohort, explained_by
from ..._input.cohort.request import gather
from ..._input.cohort.same_subjects import check_same_subjects
from ..._input.formula.design import Design
from ..._input.formula.expression import Coded, Expression
from ..._input.formula.factors import Factor, numbers, per_row
from ..._input.formula.schema import Schema
from ..._input.formula.terms import expand
from ..._input.frames.columns import (
    DataTable,
    as_frame,
    is_text,
    plain,
    refuse_numbers_as_text,
    with_levels,
)
from ..._input.frames.errors import listing
from ..._input.frames.foreign import is_foreign_column
from ..._input.frames.matching import has_labels
from ..._input.lint.gaps import gap_notes
from ..._input.lint.notes import about, input_notes, warn_of
from ..._input.messages import Message


class Variable(NamedTuple):
    """An external variable. `rows` are the fitted rows in which it is known.

    `in_model` says that the variable reads a column of the model.
    """

    name: str
    rows: Array
    y: Array
    z: Array
    terms: list[str]
    notes: tuple[Message, ...]
    design: Design
    in_model: bool


def _frame(cohort: Cohort, data: Any, names: list[str]) -> pd.DataFrame:
    """The columns of `data`, and then those of the fit's data, for the fitted rows."""
    index = cohort.table.index
    given = pd.DataFrame()
    if is_foreign_column(data) and getattr(data, "name", None):
        data = {data.name: data}
    if isinstance(data, pd.Series):
        data = data.to_frame()
    if isinstance(data, pd.DataFrame):
        data = with_levels(data)
        source = cohort.source.index
        # Rows numbered afresh are no subset of the subjects, though they look it.
        renumbered = data.index.equals(pd.RangeIndex(len(data)))
        by_label = cohort.matching == "label" and not renumbered
        if cohort.matching == "label" and renumbered and len(data) < len(index):
            raise ValueError(
                f"The index of data only numbers its {len(data)} rows from 0, so it is "
                "unclear which subjects they are. Give it the subjects' labels; if "
                "these are they, pass data.reindex(results.posterior.index)."
            )
        if by_label and data.index.is_unique and has_labels(source, data.index):
            data = data.reindex(source) if source.is_unique else data
        given = data
    elif data is not None:
        given = cohort.by_position(as_frame(data))
    if given.columns.isin(names).any():
        check_same_subjects(cohort, given)
    found = {}
    for name in names:
        if name in given.columns:
            found[name] = cohort.match("data", given[name], tidy=False).array
        elif name in cohort.source.columns:
            found[name] = cohort.match("data", cohort.source[name], tidy=False).array
        elif isinstance(values := cohort.table.variables.get(name), pd.Series):
            found[name] = values.array
    return pd.DataFrame(found, index)


def _response(
    expression: Expression, table: DataTable, scope: Any, binary: bool
) -> Array:
    name = expression.label
    value = expression.evaluate(table, scope)
    categories = ValueError(
        f"{name!r} has categories, and a variable with several is not supported. "
        'Compare one with the rest, as in "I(x == level) ~ 1" with family="binomial".'
    )
    if isinstance(value, Coded):
        raise categories
    values = per_row(name, value, table)
    if not isinstance(values, pd.Series):
        raise ValueError(f"{name!r} must be a single column.")
    values = plain(values.astype(object)) if values.dtype.kind == "O" else values
    if binary and not values.isin([0, 1, False, True]).all():
        raise ValueError(
            f'With family="binomial", {name!r} must be true or false, or 1 or 0, but '
            f"holds {listing(values.unique(), 8)}. Write a comparison on the left, as "
            f'in "I({expression.code} == ...) ~ 1".'
        )
    if is_text(values):
        refuse_numbers_as_text(name, values, table)
        raise categories
    return numbers(name, values, table)


def _named(data: Any, left: Expression) -> Any:
    """The data, with a plain array named as the formula's left side."""
    if isinstance(data, list | tuple | np.ndarray) and np.ndim(data) == 1:
        names = [name for name in left.values if name not in ("np", "pd")]
        if len(names) == 1 and not np.asarray(data).dtype.names:
            return {names[0]: data}
    return data


def _overlap(left: Expression, model: Design, frame: pd.DataFrame) -> list[Message]:
    shared = [x for x in left.values if x in model.variables and x in frame.columns]
    if not shared:
        return []
    return [
        Message(
            f"{listing(shared)} is in the model, so it helped to form the classes, and "
            "this comparison is not valid.",
            "Use describe_classes() for it.",
        )
    ]


def read_variable(
    formula: Any, data: Any, scope: Any, binary: bool, cohort: Cohort, model: Design
) -> Variable:
    parsed = expand("formula", formula) if isinstance(formula, str) else None
    if parsed is None or [len(term) for term in parsed.left] != [1]:
        raise ValueError('formula must be like "marker ~ 1" or "marker ~ age + sex".')
    left = Expression(parsed.left[0][0])
    factors = {f: Factor(f, Expression(f)) for term in parsed.right for f in term}
    design = Design({"formula": formula}, {"y": left}, factors)
    names = list(dict.fromkeys(x for e in design.expressions for x in e.values))
    frame = _frame(cohort, _named(data, left), names)
    # The caller's vectors may cover all rows of the data, or those in use.
    taken = {x: scope[x] for x, _ in left.slots + _slots(factors) if x in scope}
    for name, value in taken.items():
        sizes = (len(cohort.source),), (len(frame),)
        if name not in frame and np.ndim(value) == 1 and np.shape(value) in sizes:
            frame[name] = cohort.match(repr(name), value, tidy=False).array
    _refuse_unknown(design, frame, cohort, data, taken)
    design.schema = schema = Schema()
    table = gather(design, frame, taken)
    table = schema.clean(table, design.readers)
    gaps = table.missing()
    rows = np.flatnonzero(~np.any([np.zeros(len(table), bool), *gaps.values()], axis=0))
    if not len(rows):
        raise ValueError(f"No row is complete: values are missing in {listing(gaps)}.")
    table = replace(table.take(rows), notes=[])
    notes = list(gap_notes(design, gaps))
    with explained_by(notes):
        y = _response(left, table, design.scope, binary)
        terms = {"hazard": list(parsed.right), "common": [], "member": []}
        z = design.learn(terms, table)
        weight = cohort.sample.weight[rows]
        no_outcome = Outcome(y, np.ones(len(y), dtype=bool))
        check_covariates(Sample(no_outcome, z, weight, design.roles), design)
    overlap = _overlap(left, model, frame)
    of_formula = about("formula", [*parsed.notes, *overlap])
    kept = warn_of(of_formula + about("values", notes) + input_notes(design, table))
    columns = design.covariate_names
    return Variable(
        left.label, rows, y, z.values.T, columns, kept, design, bool(overlap)
    )


def _slots(factors: dict[str, Factor]) -> tuple[tuple[str, bool], ...]:
    return tuple(slot for f in factors.values() for slot in f.expression.slots)


def _refuse_unknown(
    design: Design, frame: pd.DataFrame, cohort: Cohort, data: Any, scope: Any
) -> None:
    """Raise for an unknown name, listing every column that could have been meant."""
    offered = [*getattr(data, "columns", ()), *cohort.source.columns, *frame.columns]
    offered += [
        k for k, v in cohort.table.variables.items() if isinstance(v, pd.Series)
    ]
    columns = list(dict.fromkeys(x for x in offered if isinstance(x, str)))
    try:
        for expression in design.expressions:
            expression.from_scope(columns, scope)
    except ValueError as error:
        raise ValueError(
            f"{error} Pass other columns as data=. A saved fit keeps only its own."
        ) from None
