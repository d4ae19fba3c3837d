"""Choose the rows to use, and build the checked sample."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

from .._core.arrays import Array
from .._core.data.risk_sets import coarseness
from .._core.data.sample import Sample
from .._core.data.study import Study
from .checks import check_covariates, check_events
from .codes import code_notes
from .columns import Table, aligned, named_column
from .errors import MissingValueError, listing, one_of, rows_named, warn_each
from .formula import Request
from .labels import label_notes
from .leaks import leak_notes
from .outcome import read_outcome
from .rows import loss_notes, subset_rows
from .schema import Schema
from .text import clean
from .weights import Weights, check_weight_type, interpret, read_weights


@dataclass(frozen=True, eq=False)
class Cohort:
    """The rows in use, and where they stood among the rows that the user gave."""

    sample: Sample
    table: Table
    rows: Array
    source: pd.DataFrame

    def match(self, name: str, values: Any) -> Any:
        """A column's name, or values for all rows or those in use, for those in use."""
        if isinstance(values, str):
            if values in self.table.variables:
                return self.table.variables[values]
            values = named_column(self.source, name, values)
        if isinstance(values, pd.Series | pd.DataFrame):
            whole = values.index.equals(self.source.index)
        else:
            whole = np.shape(values)[:1] != (len(self.rows),)
            whole |= len(self.rows) == len(self.source)
        if whole:
            values = aligned(name, values, self.source.index).take(self.rows, axis=0)
        else:
            values = aligned(name, values, self.table.index)
        if isinstance(values, pd.DataFrame) and values.shape[1]:
            return pd.concat([clean(x) for _, x in values.items()], axis=1)
        return clean(values)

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


@dataclass(frozen=True)
class Facts:
    """What is known of a cohort even after its rows are removed."""

    n_rows: int
    n_subjects: int
    n_events: int
    n_missing: int
    n_zero_weight: int
    weights: str | None
    weight_column: str | None
    ties: str
    delayed_entry: bool
    end: float
    coarseness: float
    fingerprint: int
    # Whole numbers were taken for counts, with no weight_type to say so.
    weight_guessed: bool = False
    # The mean by which sampling weights were divided.
    weight_scale: float = 1.0


def study_of(ties: str) -> Study:
    return Study(grouped=ties == "grouped")


def _fingerprint(sample: Sample) -> int:
    """A checksum of outcomes and weights that ignores the order of the rows.

    It is saved with a fit, so its value must never change.
    """
    outcome, total = sample.outcome, np.zeros(len(sample), dtype=np.uint64)
    entry = 0.0 if outcome.entry is None else outcome.entry
    # Single precision forgives the rounding in scaled sampling weights.
    weight = sample.weight.astype(np.float32)
    for values in (outcome.time, outcome.event, entry, weight):
        total += np.asarray(values, dtype=float).view(np.uint64)
        total ^= total >> np.uint64(31)
        total *= np.uint64(0x9E3779B97F4A7C15)
    return int((total ^ total >> np.uint64(29)).sum())


def _incomplete(gaps: dict[str, Array], index: pd.Index, missing: str) -> Array:
    incomplete = np.zeros(len(index), dtype=bool)
    for name, cells in gaps.items():
        if missing != "drop":
            raise MissingValueError(
                f"{name!r} is missing in {rows_named(index, cells)}. "
                'Fill the gaps, or pass missing="drop" to leave those rows out.'
            )
        incomplete |= cells
    return incomplete


def _warn_of_input(request: Request, used: Table, notes: list[str]) -> None:
    """After all checks, so that an error comes alone."""
    design = request.design
    formulas = [*request.notes, *leak_notes(design, request.terms, used)]
    formulas += [note for e in design.expressions for note in e.notes]
    warn_each(formulas, SpecificationWarning)
    levels = [note for factor in design.factors.values() for note in factor.notes]
    warn_each(levels + notes, ValueWarning)


def build_cohort(
    request: Request,
    *,
    ties: str,
    weights: Any,
    missing: str,
    weight_type: str | None = None,
    subset: Any = None,
) -> tuple[Cohort, Facts]:
    design, terms, table, frame, _ = request
    one_of("ties", ties, ["breslow", "grouped"])
    one_of("missing", missing, ["drop", "raise", "none"])
    check_weight_type(weight_type, weights)
    design.schema = schema = Schema()
    table = schema.clean(table, design.readers)
    rows = np.arange(len(table)) if subset is None else subset_rows(subset, table.index)
    gaps = {name: cells[rows] for name, cells in table.missing().items()}
    weight = np.ones(len(rows))
    if weights is not None:
        weight_name, weight = read_weights(weights, frame, rows)
        gaps[weight_name] = np.isnan(weight)
    gaps = {k: cells & (weight != 0) for k, cells in gaps.items()}
    gaps = {k: cells for k, cells in gaps.items() if cells.any()}
    incomplete = _incomplete(
        gaps, table.index if subset is None else table.index[rows], missing
    )
    keep = ~incomplete & (weight != 0)
    if not keep.any():
        reason = f" Values are missing in {listing(gaps)}." if gaps else ""
        raise ValueError(
            f"There are no rows to fit.{reason} Check the data, subset and weights."
        )
    kept, kept_weight = (rows, weight) if keep.all() else (rows[keep], weight[keep])
    used = table.take(None if subset is None and kept is rows else kept)

    outcome = read_outcome(design.outcome, used, design.scope)
    covariates = design.learn(terms, used)
    read = Weights(kept_weight)
    if weights is not None:
        read = interpret(weight_name, kept_weight, weight_type, used.index)
    study, sampling = study_of(ties), read.kind == "sampling"
    sample = Sample(outcome, covariates, read.values, design.roles, study, sampling)
    check_events(sample, design, used)
    check_covariates(sample, design)
    schema.learn(used, design.readers)
    notes = list(schema.notes(used, design.readers, new=False))
    notes += loss_notes(design, table, rows[incomplete], kept, outcome.event, gaps)
    if weights is not None:
        notes += code_notes(weight_name, kept_weight)
    _warn_of_input(request, used, notes)
    facts = Facts(
        n_rows=len(sample),
        n_subjects=sample.n_subjects,
        n_events=sample.n_events,
        n_missing=int(incomplete.sum()),
        n_zero_weight=int((weight == 0).sum()),
        weights=read.kind,
        weight_column=weights if isinstance(weights, str) else None,
        ties=ties,
        delayed_entry=outcome.entry is not None,
        end=float(outcome.time.max()),
        coarseness=coarseness(sample),
        fingerprint=_fingerprint(sample),
        weight_guessed=read.guessed,
        weight_scale=read.scale,
    )
    return Cohort(sample, Table(used.variables, used.index), kept, frame), facts
