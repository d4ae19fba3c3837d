"""Choose the rows to use, and build the checked sample."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._core.arrays import Array
from ..._core.data.risk_sets import coarseness
from ..._core.data.sample import Sample
from ..._core.data.study import Study
from ..formula.schema import Schema
from ..frames.columns import DataTable, aligned, named_column
from ..frames.errors import MissingValueError, listing, one_of, rows_named, warn_each
from ..frames.foreign import foreign_frame
from ..frames.matching import Matching, in_order
from ..frames.text import clean, unmasked
from ..lint.columns import code_notes
from ..lint.gaps import gap_notes
from ..lint.labels import label_notes
from ..lint.notes import Training, about, input_notes, warn_of
from ..lint.start_stop import look_chained
from ..messages import Message, as_text
from .checks import check_covariates, check_events, check_latent_parts
from .facts import (
    Facts,
    cause_events,
    fingerprints,
    indicator_fingerprint,
    stratum_events,
)
from .outcome import read_outcome
from .request import Request
from .rows import subset_rows
from .weights import Weights, check_weight_type, interpret, read_weights


@dataclass(frozen=True, eq=False)
class Cohort:
    """The rows in use, and where they stood among the rows that the user gave."""

    sample: Sample
    table: DataTable
    rows: Array
    source: pd.DataFrame
    matching: Matching = "label"

    def match(self, name: str, values: Any, tidy: bool = True) -> Any:
        """The values for the rows in use, from a column's name or from given values."""
        if isinstance(values, str):
            if values in self.table.variables:
                return self.table.variables[values]
            values = named_column(self.source, name, values)
        if isinstance(values, pd.Series | pd.DataFrame):
            indexes = self.source.index, self.table.index
            values = in_order(self.matching, name, values, *indexes)
            whole = values.index.equals(self.source.index)
        else:
            values = self.by_position(unmasked(foreign_frame(values)))
            whole = self._is_whole(values)
        if whole:
            values = aligned(name, values, self.source.index).take(self.rows, axis=0)
        else:
            values = aligned(name, values, self.table.index)
        if not tidy:
            return values
        if isinstance(values, pd.DataFrame) and values.shape[1]:
            return pd.concat([clean(x) for _, x in values.items()], axis=1)
        return clean(values)

    def by_position(self, values: Any) -> Any:
        """The frame with the data's row labels, if it has none of its own."""
        if not isinstance(values, pd.DataFrame):
            return values
        index = self.source.index if self._is_whole(values) else self.table.index
        if len(values) != len(index):
            raise ValueError(
                f"A frame without row labels must have {len(self.source)} rows, as "
                f"the data had, or the {len(self.rows)} in use, not {len(values)}."
            )
        return values.set_axis(index)

    def _is_whole(self, values: Any) -> bool:
        """Whether values without labels are for all rows, and not for those in use."""
        none_left_out = len(self.rows) == len(self.source)
        return none_left_out or np.shape(values)[:1] != (len(self.rows),)

    def group_codes(self, groups: Any) -> Array:
        values = self.match("groups", groups)
        if np.ndim(values) != 1:
            raise ValueError("groups must be one column; combine several into one.")
        codes, _ = pd.factorize(values)
        if (codes < 0).any():
            raise ValueError(
                f"groups is missing in {rows_named(self.table.index, codes < 0)}. "
                "Give those rows a group, or remove them from the data."
            )
        if not codes.any():
            raise ValueError("groups has a single value; clustering needs many.")
        name = groups if isinstance(groups, str) else "groups"
        warn_each(label_notes(name, values, factor=False), ValueWarning)
        if values.dtype.kind in "if":
            warn_each(code_notes(name, values.to_numpy(float)), ValueWarning)
        return codes


@contextmanager
def explained_by(notes: list[Message]) -> Iterator[None]:
    """Add to an error the notes that may be its cause."""
    try:
        yield
    except ValueError as error:
        if not notes:
            raise
        raise ValueError(as_text([str(error), *notes])) from None


class RowOptions(NamedTuple):
    """The arguments that choose and weight the rows, as the user gave them."""

    weights: Any
    weight_type: str | None
    missing: str
    subset: Any = None


class _Selection(NamedTuple):
    """Positions in the data, and the missing cells of each column that cost rows."""

    kept: Array
    incomplete: Array
    n_zero_weight: int
    weight: Array
    weight_name: str
    gaps: dict[str, Array]


def _select(request: Request, table: DataTable, options: RowOptions) -> _Selection:
    rows = np.arange(len(table))
    if options.subset is not None:
        rows = subset_rows(options.subset, table.index, request.matching)
    missing = table.missing(request.design.required)
    gaps = {name: cells[rows] for name, cells in missing.items()}
    name = "weights"
    weight = np.ones(len(rows))
    if options.weights is not None:
        name, weight = read_weights(
            options.weights, request.frame, rows, request.matching
        )
        gaps[name] = np.isnan(weight)
    gaps = {k: cells & (weight != 0) for k, cells in gaps.items()}
    gaps = {k: cells for k, cells in gaps.items() if cells.any()}
    incomplete = np.zeros(len(rows), dtype=bool)
    for column, cells in gaps.items():
        if options.missing != "drop":
            raise MissingValueError(
                f"{column!r} is missing in {rows_named(table.index[rows], cells)}. "
                'Fill the gaps, or pass missing="drop" to leave those rows out.'
            )
        incomplete |= cells
    keep = ~incomplete & (weight != 0)
    if not keep.any():
        reason = f" Values are missing in {listing(gaps)}." if gaps else ""
        raise ValueError(
            f"There are no rows to fit.{reason} Check the data, subset and weights."
        )
    n_zero = int((weight == 0).sum())
    return _Selection(rows[keep], rows[incomplete], n_zero, weight[keep], name, gaps)


def build_cohort(
    request: Request, study: Study, options: RowOptions
) -> tuple[Cohort, Facts]:
    design, weights = request.design, options.weights
    one_of("missing", options.missing, ["drop", "raise", "none"])
    check_weight_type(options.weight_type, weights)
    design.schema = schema = Schema()
    table = schema.clean(request.table, design.readers, design.cause_labels)
    rows = _select(request, table, options)
    everyone = options.subset is None and len(rows.kept) == len(table)
    used = replace(table.take(None if everyone else rows.kept), notes=[])
    unfilled = list(gap_notes(design, rows.gaps))
    with explained_by(unfilled):
        outcome = read_outcome(
            design.outcome, used, design.scope, design.causes, training=True
        )
        covariates = design.learn(request.terms, used)
    read = Weights(rows.weight)
    if weights is not None:
        read = interpret(rows.weight_name, rows.weight, options.weight_type, used.index)
    study = replace(study, cuts=design.cuts)
    if design.indicators:
        learnt = [x.learn(used, design.scope, read.values) for x in design.indicators]
        study = replace(study, indicators=tuple(kind for kind, _ in learnt))
        covariates = replace(covariates, indicators=np.array([x for _, x in learnt]))
    sampling = read.kind == "sampling"
    n_strata = design.specials.n_strata
    sample = Sample(
        outcome, covariates, read.values, design.roles, study, sampling, n_strata
    )
    with explained_by(unfilled):
        check_events(sample, design, used)
        check_covariates(sample, design)
        check_latent_parts(sample, design)
    schema.learn(used, design.readers)
    given = None if weights is None else (rows.weight_name, rows.weight)
    training = Training(
        sample,
        request.terms,
        request.frame,
        table,
        rows.kept,
        rows.incomplete,
        rows.gaps,
        given,
    )
    # After all checks, so that an error comes alone.
    notes = about("formula", request.notes) + input_notes(design, used, training)
    topics = {note.topic for note in notes}
    fingerprint, partition = fingerprints(sample)
    facts = Facts(
        n_rows=len(sample),
        n_subjects=sample.n_subjects,
        n_events=sample.n_events,
        n_missing=len(rows.incomplete),
        n_zero_weight=rows.n_zero_weight,
        weights=read.kind,
        weight_column=weights if isinstance(weights, str) else None,
        ties="grouped" if study.grouped else "breslow",
        delayed_entry=outcome.entry is not None,
        end=float(outcome.time.max()),
        coarseness=coarseness(sample),
        fingerprint=fingerprint,
        weight_guessed=read.guessed,
        weight_scale=read.scale,
        partition=partition,
        cause_events=cause_events(sample),
        stratum_events=stratum_events(sample),
        input_notes=warn_of(notes),
        indicator_fingerprint=indicator_fingerprint(sample),
        category_fingerprint=indicator_fingerprint(sample, typed=False),
        dependent_indicators="dependent" in topics,
        repeated_outcomes="repeats" in topics,
        start_stop=look_chained(outcome, request.frame, rows.kept),
    )
    table = DataTable(used.variables, used.index)
    return Cohort(sample, table, rows.kept, request.frame, request.matching), facts
