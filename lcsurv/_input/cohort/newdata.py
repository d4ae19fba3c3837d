"""Code new subjects as the training data were coded."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._core.arrays import Array
from ..._core.data.sample import Covariates, Outcome
from ..formula.design import PARTS, Design
from ..frames.columns import DataTable, as_frame, column, reading_advice
from ..frames.errors import listing, warn
from ..frames.foreign import is_foreign_column
from ..frames.text import unmasked
from ..lint.notes import input_notes, warn_of
from .outcome import read_outcome


class Subjects(NamedTuple):
    """All row labels, the positions of the complete rows, and their values."""

    labels: pd.Index
    rows: Array
    covariates: Covariates
    outcome: Outcome | None


def _frame(data: Any, needed: list[str], design: Design) -> pd.DataFrame:
    if is_foreign_column(data):
        name = needed[0] if len(needed) == 1 else getattr(data, "name", "")
        data = {getattr(data, "name", None) or name: data}
    if isinstance(data, pd.Series):
        is_column = needed == [data.name] and data.name not in data.index
        return as_frame(data.to_frame()) if is_column else data.to_frame().T
    if isinstance(data, list) and data and isinstance(data[0], dict):
        return pd.DataFrame(data)
    record = getattr(getattr(data, "dtype", None), "names", None)
    if (
        isinstance(data, np.ndarray | list)
        and not record
        and not design.text["formula"]
    ):
        names = [*design.factors, *(f.name for f in design.specials.factors)]
        names += [term.name for term in design.indicators if term.name not in names]
        array = np.asarray(unmasked(data))
        if array.ndim == 1:
            array = array[:, None] if len(names) == 1 else array[None]
        if array.ndim != 2 or array.shape[1] != len(names):
            raise ValueError(f"exog must have the columns {listing(names, 30)}.")
        return pd.DataFrame(array, columns=names)
    return as_frame(data)


def _refuse_absent(absent: list[str], design: Design, frame: pd.DataFrame) -> None:
    schema = design.schema
    if tables := [name for name in absent if schema and name not in schema.kinds]:
        raise ValueError(
            f"The formula takes values from {listing(tables)}, a frame or matrix of "
            "the training rows, so it cannot be computed for new data. Name the data's "
            "columns alone, as in age or center(age), and fit again."
        )
    if markers := [name for name in absent if name not in design.required]:
        raise ValueError(
            f"The new data lack the indicators {listing(markers, 20)}. Add each as a "
            f"column, with NaN where it is unknown.{reading_advice(frame, absent)}"
        )
    if absent:
        raise ValueError(
            f"The new data lack {listing(absent, 20)}. Add the column, as it was when "
            f"the model was fitted.{reading_advice(frame, absent)}"
        )


def read_subjects(
    design: Design,
    data: Any,
    parts: Sequence[str] | None = None,
    outcome: bool = False,
    with_indicators: bool = True,
) -> Subjects:
    """Code new subjects for the `parts` of a prediction, or to be scored."""
    scored = outcome and parts is None
    parts = PARTS if parts is None else parts
    factors = design.factors_of(parts)
    if "hazard" in parts:
        factors += design.specials.factors
    for factor in factors:
        factor.refuse_if_pooled()
    expressions = [factor.expression for factor in factors]
    if outcome:
        expressions += design.outcome.values()
    required = design.variables_of(expressions)
    indicators = design.indicators if "member" in parts and with_indicators else []
    needed = design.variables_of(expressions + [x.expression for x in indicators])
    frame = _frame(data, needed, design)
    labels = {str(label): label for label in frame.columns}
    _refuse_absent([name for name in needed if name not in labels], design, frame)
    table = DataTable(
        {name: column(frame, labels[name]) for name in needed}, frame.index
    )
    schema, readers = design.schema, design.readers
    table = schema.clean(table, readers, design.cause_labels) if schema else table
    complete = np.ones(len(table), dtype=bool)
    for gaps in table.missing(required).values():
        complete &= ~gaps
    rows = np.flatnonzero(complete)
    if not len(rows):
        nobody = Outcome(np.zeros(0), np.zeros(0, dtype=bool)) if outcome else None
        empty = Covariates(np.zeros((len(design.covariate_names), 0)))
        return Subjects(frame.index, rows, empty, nobody)
    table = table.take(rows)
    table = schema.conform(table, readers) if schema else table
    table = replace(table, notes=[])
    follow_up = None
    if outcome:
        follow_up = read_outcome(design.outcome, table, design.scope, design.causes)
    covariates = design.covariates(table, parts)
    if indicators:
        codes = np.array([term.codes(table, design.scope) for term in indicators])
        covariates = replace(covariates, indicators=codes)
    warn_of(input_notes(design, table, new=True))
    if scored and follow_up is not None and not follow_up.event.any():
        warn(
            f"The data to score have no event: {design.outcome['event'].label!r} means "
            f"censoring in all {len(rows)} rows. Check how the event is coded.",
            ValueWarning,
        )
    return Subjects(frame.index, rows, covariates, follow_up)
