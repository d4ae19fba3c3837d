"""The entry to the checks that advise about input, and the one list of their notes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Literal, NamedTuple

import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

from ..._core.arrays import Array
from ..._core.data.sample import Sample
from ..formula.design import Design
from ..formula.expression import Expression
from ..formula.terms import Term
from ..frames.columns import DataTable
from ..frames.errors import warn
from ..messages import Message
from .columns import censoring_notes, code_notes, column_notes, factor_notes
from .dependent import dependent_notes, near_repeats
from .expressions import lookup_notes, sum_notes
from .gaps import gap_notes, loss_notes
from .indicators import indicator_notes
from .leaks import leak_notes
from .repeats import repeat_note

Topic = Literal["formula", "repeats", "dependent", "values"]


class Note(NamedTuple):
    """A message about the input, and what it is about."""

    topic: Topic
    message: Message


class Training(NamedTuple):
    """The rows of a model, and how they were chosen from the user's `frame`.

    `kept` and `dropped` are positions in it, and in the `cleaned` table. `gaps` has the
    missing cells of each column that cost rows. `weights` are as given, with a name.
    """

    sample: Sample
    terms: Mapping[str, list[Term]]
    frame: pd.DataFrame
    cleaned: DataTable
    kept: Array
    dropped: Array
    gaps: Mapping[str, Array]
    weights: tuple[str, Array] | None


def about(topic: Topic, messages: Iterable[Message | None]) -> list[Note]:
    return [Note(topic, message) for message in messages if message]


def _of_expressions(design: Design, table: DataTable, new: bool) -> Iterator[Note]:
    """Evaluate again each expression that compares or adds the table's columns."""
    indicators = {term.expression: term for term in design.indicators}

    def is_read(expression: Expression) -> bool:
        return set(design.variables_of([expression])) <= table.variables.keys()

    for expression in design.expressions:
        if expression.syntax.compares_or_adds and is_read(expression):
            term = indicators.get(expression)
            own = term.known_rows(table)[1] if term else table
            if len(own):
                value, operators = expression.observe(own, design.scope)
                yield from about(
                    "values", lookup_notes(expression, operators, own, new)
                )
                if not new:
                    yield from about(
                        "formula", sum_notes(expression.code, value, operators)
                    )


def _of_training(design: Design, table: DataTable, rows: Training) -> list[Note]:
    sample = rows.sample
    values = [
        *gap_notes(design, rows.gaps),
        *loss_notes(
            design,
            rows.cleaned,
            rows.dropped,
            rows.kept,
            sample.outcome.event,
            rows.gaps,
        ),
        *censoring_notes(design),
        *indicator_notes(design, table, sample.weight),
        *(code_notes(*rows.weights, may_be_constant=True) if rows.weights else ()),
    ]
    dependent = dependent_notes(design, table, sample)
    return [
        *about("formula", leak_notes(design, rows.terms, table)),
        *about("repeats", [repeat_note(sample, rows.frame, rows.kept)]),
        *about("dependent", dependent or near_repeats(design, table)),
        *about("values", values),
    ]


def input_notes(
    design: Design, table: DataTable, rows: Training | None = None, *, new: bool = False
) -> list[Note]:
    """All that is doubtful about a table that the design has read.

    It holds the `rows` of a model, or `new` subjects, or an external variable.
    """
    notes = about("values", table.notes or ())
    table = replace(table, notes=None)
    if not new:
        notes += about("values", factor_notes(design, table))
    if design.schema:
        notes += about("values", column_notes(design, table, new))
    notes += _of_expressions(design, table, new)
    return notes + _of_training(design, table, rows) if rows else notes


def warn_of(notes: Iterable[Note]) -> tuple[Message, ...]:
    """Warn once of each note, the model's first. Return them as a fit may keep them."""
    ordered = sorted(dict.fromkeys(notes), key=lambda note: note.topic == "values")
    for topic, message in ordered:
        warn(message, ValueWarning if topic == "values" else SpecificationWarning)
    return tuple(dict.fromkeys(Message(*x.message.to_state()) for x in ordered))
