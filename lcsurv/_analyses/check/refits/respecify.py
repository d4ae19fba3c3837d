"""Other models of a fit's rows, made from its terms."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
import patsy

from ...._core.data.study import Study
from ...._core.likelihood.layout import Layout
from ...._fit.record import Record, Specification, specify
from ...._input.cohort.cohort import RowOptions
from ...._input.cohort.request import Request
from ...._input.formula.blocks import TermColumns
from ...._input.formula.design import PARTS, Design
from ...._input.formula.expression import Expression, spelling
from ...._input.formula.factors import Factor
from ...._input.formula.indicator_values import indicator_values, is_numeric, log_curve
from ...._input.formula.specials import Specials
from ...._input.frames.columns import DataTable
from ...._input.frames.errors import collected_warnings, listing


def joined(first: str | None, *more: str | None) -> str:
    """A formula with more terms, or with those of other formulas, to be printed."""
    first = (first or "~ 1").strip()
    terms = list(filter(None, more))
    if terms and first.endswith("~ 1"):
        return first.removesuffix("1") + " + ".join(terms)
    return " + ".join([first, *terms])


def right_side(formula: str | None) -> str | None:
    """A formula's terms, in brackets if a minus could remove another's."""
    text = (formula or "").strip().removeprefix("~").strip()
    return f"({text})" if "-" in text else text or None


def with_formulas(design: Design) -> Design:
    """A model of arrays, under the names that formulas would give its terms."""
    if design.text["formula"]:
        return design

    def renamed(block: TermColumns) -> TermColumns:
        name = spelling(block.term)
        return TermColumns(
            name,
            [name],
            {name: block.contrasts[block.term]} if block.contrasts else {},
            [name + column.removeprefix(block.term) for column in block.names],
        )

    blocks = {part: list(map(renamed, design.blocks[part])) for part in PARTS}
    hazard, common, member = (list(terms_of(blocks[part])) for part in PARTS)
    hazard += [f"strata({spelling(f.name)})" for f in design.specials.strata]
    hazard += [f"offset({spelling(f.name)})" for f in design.specials.offsets]
    outcome = ", ".join(spelling(e.label) for e in design.outcome.values())
    text = {
        "formula": joined(f"Surv({outcome}) ~ 1", *hazard),
        "membership": joined(None, *member),
        "common": joined(None, *common) if common else None,
    }
    factors = (replace(f, name=spelling(f.name)) for f in design.factors.values())
    return replace(
        design, text=text, factors={f.name: f for f in factors}, blocks=blocks
    )


def terms_of(blocks: Iterable[TermColumns]) -> dict[str, tuple[str, ...]]:
    """The factors of each term. One block of an interaction may have only some."""
    terms: dict[str, tuple[str, ...]] = {}
    for block in blocks:
        factors = (block.term,) if block.pieces else tuple(block.factors)
        terms[block.term] = max(terms.get(block.term, ()), factors, key=len)
    return terms


def in_formula_order(
    blocks: list[TermColumns], factors: dict[str, Factor]
) -> list[TermColumns]:
    """The terms in patsy's order: by numeric factors, and then by degree."""
    terms = terms_of(blocks)
    numeric = {
        term: frozenset(f for f in own if f not in factors or not factors[f].levels)
        for term, own in terms.items()
    }
    groups = list(dict.fromkeys([frozenset(), *numeric.values()]))
    return sorted(
        blocks, key=lambda b: (groups.index(numeric[b.term]), len(terms[b.term]))
    )


def pruned(design: Design) -> Design:
    """The design without the factors and the columns that no term reads."""
    used = (name for p in PARTS for block in design.blocks[p] for name in block.factors)
    design = replace(design, factors={name: design.factors[name] for name in used})
    return replace(design, variables=design.variables_of(design.expressions))


def with_design(
    record: Record, design: Design, n_classes: int, study: Study
) -> Specification:
    """The model of a design that has the fit's terms, and perhaps the check's."""
    cohort, sample = record.cohort, record.cohort.sample
    names = with_formulas(record.design).covariate_names
    columns = dict(zip(names, sample.covariates.values))
    for block in (block for part in PARTS for block in design.blocks[part]):
        if block.names[0] not in columns:
            factors = {name: design.factors[name] for name in block.factors}
            _need_columns(record, design, factors.values())
            values = {
                name: factor.training_values(cohort.table, design.scope)
                for name, factor in factors.items()
            }
            columns |= zip(block.names, block.columns(values))
    rows = [columns[name] for name in design.covariate_names]
    covariates = replace(sample.covariates, values=np.reshape(rows, (-1, len(sample))))
    study = replace(study, cuts=design.cuts)
    sample = replace(sample, covariates=covariates, roles=design.roles, study=study)
    layout = Layout.of(sample, n_classes)
    return Specification(design, record.facts, layout, replace(cohort, sample=sample))


def _need_columns(record: Record, design: Design, factors: Iterable[Factor]) -> None:
    read = design.variables_of(factor.expression for factor in factors)
    if lost := [name for name in read if name not in record.cohort.table.variables]:
        raise ValueError(
            f"A term that the check chose reads {listing(lost)}, a matrix that was not "
            "saved with the fit. Fit the model again."
        )


def on_own_rows(
    record: Record, request: Request, n_classes: int, study: Study
) -> Specification:
    """The model of a request on the fit's rows, less any with missing values."""
    cohort, facts = record.cohort, record.facts
    weights = cohort.sample.weight * facts.weight_scale if facts.weights else None
    with collected_warnings():  # The fit has warned of its data.
        spec = specify(
            request,
            n_classes,
            facts.ties,
            study.cure,
            record.design.cause_labels,
            study.shape_df,
            RowOptions(weights, facts.weights, "drop"),
            study.frailty,
            study.traits.count,
            "free" if study.traits.free else "normal",
        )
    kept = spec.cohort.rows
    table = DataTable(spec.cohort.table.variables, cohort.table.index[kept])
    return replace(
        spec,
        facts=replace(
            spec.facts,
            n_missing=facts.n_missing + spec.facts.n_missing,
            n_zero_weight=facts.n_zero_weight,
            weight_column=facts.weight_column,
            weight_guessed=facts.weight_guessed,
            start_stop=facts.start_stop,
        ),
        stored_cohort=replace(
            cohort, sample=spec.cohort.sample, table=table, rows=cohort.rows[kept]
        ),
    )


def cox_on_indicators(record: Record) -> Specification:
    """A Cox model with each indicator as a term, unless it is in one already.

    A skewed one gets its logarithm too.
    """
    design, cohort = with_formulas(record.design), record.cohort
    own = design.factors_of(["hazard", "common"])
    present = set(design.variables_of(factor.expression for factor in own))
    markers, curves = [], []
    for x in design.indicators:
        if present.issuperset(design.variables_of([x.expression])):
            continue
        code = x.expression.code if record.design.text["formula"] else spelling(x.name)
        markers.append(code)
        if is_numeric(x):
            values = indicator_values(x, record.design, cohort.table)
            if curve := log_curve(values, cohort.sample.weight):
                curves.append(curve.code(code))
    markers += curves
    text = design.text
    formula = joined(text["formula"], right_side(text["common"]), *markers)
    markers = [patsy.EvalFactor(code).code for code in markers]
    terms = list(terms_of(design.blocks["hazard"] + design.blocks["common"]).values())
    terms += [(code,) for code in markers]

    def unlearnt(factors: list[Factor]) -> list[Factor]:
        return [Factor(f.name, Expression(f.expression.code)) for f in factors]

    factors = unlearnt(own) + [Factor(code, Expression(code)) for code in markers]
    cox = Design(
        {"formula": formula, "membership": "~ 1", "common": None},
        {role: Expression(e.code) for role, e in design.outcome.items()},
        {factor.name: factor for factor in factors},
        design.variables,
        design.scope,
        specials=Specials(
            unlearnt(design.specials.strata), unlearnt(design.specials.offsets)
        ),
    )
    cox.variables = cox.variables_of(cox.expressions)
    _need_columns(record, cox, factors)
    frame = pd.DataFrame(index=pd.RangeIndex(record.facts.n_rows))
    variables = record.cohort.table.variables
    table = DataTable({name: variables[name] for name in cox.variables}, frame.index)
    request = Request(cox, {"hazard": terms, "common": [], "member": []}, table, frame)
    return on_own_rows(record, request, 1, Study())
