"""Each side of the check as the arguments of an ordinary fit."""

from __future__ import annotations

from dataclasses import asdict, replace
from itertools import product

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.likelihood.layout import Layout
from ..._core.rival.models import Model
from ..._core.rival.revision import Revision
from ..._core.rival.terms import MEMBER, Columns, Effect
from ..._formula.constraints import written
from ..._formula.design import Design
from ..._formula.expression import spelling
from ..._formula.terms import expand
from ..._record import Record, Specification
from .class_check import class_check, comparison_of
from .refit import Recipe, respecify
from .rival_terms import Additions, Wording, joined

UNWRITTEN = (
    "A term that the check chose cannot be written as a formula, because it crosses "
    "two bases such as splines. Make their columns part of the data, and fit again."
)


def _formulas(design: Design) -> tuple[str, str | None, str | None]:
    """The main formula, membership and common terms, also of a model of arrays."""
    text = design.text
    if text["formula"]:
        return text["formula"], text["membership"], text["common"]
    outcome = ", ".join(spelling(e.label) for e in design.outcome.values())
    hazard, common, member = (
        [spelling(factor.name) for factor in design.factors_of([part])]
        for part in ("hazard", "common", "member")
    )
    hazard += [f"strata({spelling(f.name)})" for f in design.specials.strata]
    hazard += [f"offset({spelling(f.name)})" for f in design.specials.offsets]
    shared = joined(None, *common) if common else None
    return f"Surv({outcome}) {joined(None, *hazard)}", joined(None, *member), shared


def _column(spec: Specification, code: str | None, member: bool) -> int:
    """The design column of a term that has just one."""
    design = spec.design
    term = ":".join(expand("common", f"~ {code}").right[0])
    parts = ["member"] if member else ["hazard", "common"]
    name = next(b.names[0] for p in parts for b in design.blocks[p] if b.term == term)
    return design.covariate_names.index(name) + 1


def _rows(record: Record, spec: Specification) -> str:
    cohort, facts = record.cohort, record.facts
    if facts.n_rows + facts.n_zero_weight == len(cohort.source):
        return "data"
    for names in (spec.design.variables, record.design.variables):
        if set(names) <= set(cohort.source.columns):
            complete = np.flatnonzero(pd.notna(cohort.source[names]).all(axis=1))
            if np.array_equal(complete, cohort.rows):
                if names is spec.design.variables:
                    return "data"
                if cohort.matching == "label":
                    return f"data.dropna(subset={names!r})"
    if cohort.source.index.is_unique:
        return "data, subset=results.posterior.index"
    return "data, subset=rows_used"


def _of_model(record: Record, model: Model, added: Additions, cure: bool) -> Recipe:
    """A term that was chosen for some causes is held at zero for the others."""
    formula, membership, common = _formulas(record.design)
    recipe = Recipe(
        joined(formula, common, *added.terms(member=False)),
        joined(membership, *added.terms(member=True)) if cure else None,
        None,
        1 + cure,
        cure,
        model.frailty,
    )
    spec = respecify(record, recipe)
    chosen = {
        (effect.part, _column(spec, code, False))
        for effect, code in added.codes.items()
        if effect.part != MEMBER
    }
    causes = range(spec.layout.study.n_causes)
    zero = set(product(causes, {column for _, column in chosen})) - chosen
    constraints = [
        f"{name} = 0"
        for name, (kind, _, *place) in zip(spec.parameter_names, spec.layout.parameters)
        if kind == "hazard" and tuple(place) in zero
    ]
    return replace(recipe, constraints=constraints, data=_rows(record, spec))


def _places(
    record: Record, revision: Revision, added: Additions, spec: Specification
) -> list[int | None]:
    """For each parameter of the revision, its position in the model of the recipe."""
    names, new = record.design.covariate_names, spec.design.covariate_names
    position = {parameter: p for p, parameter in enumerate(spec.layout.parameters)}
    own = set(record.fit.layout.parameters)
    places = []
    for parameter in revision.layout.parameters:
        kind, j = parameter.kind, parameter.term
        if parameter not in own:
            effect = Effect(revision.columns[j - 1], MEMBER if kind == "member" else 0)
            code = added.codes.get(effect)
            j = -1 if code is None else _column(spec, code, kind == "member")
        elif j and kind != "shape":
            j = new.index(names[j - 1]) + 1 if names[j - 1] in new else j
        places.append(position.get(parameter._replace(term=j)))
    return places


def _start(
    wording: Wording, revision: Revision, places: list[int | None], spec: Specification
) -> Array:
    """Theta of the recipe's model, whose added terms may be centred otherwise."""
    layout = spec.layout
    theta = np.zeros(spec.layout.size)
    own = set(wording.layout.parameters)
    design = None
    for parameter, place, value in zip(
        revision.layout.parameters, places, revision.theta
    ):
        if place is not None and parameter in own:
            theta[place] += value
        elif place is not None:
            if design is None:
                design = layout.design(spec.cohort.sample.covariates.values)
                columns = Columns(wording.sample, wording.layout)
            beside = [
                p
                for p, other in enumerate(layout.parameters)
                if other[:3] == parameter[:3]
                and (layout.patterns[:, other.term] == 1).all()
            ]
            x = design[[layout.parameters[p].term for p in beside]]
            y = columns.values([revision.columns[parameter.term - 1]])[0]
            theta[beside] += value * np.linalg.lstsq(x.T, y)[0]
    return theta


def _zero_rows(revision: Revision, order: Array) -> Array:
    """The revision's constraints on its own parameters, once its classes are in
    order."""
    layout: Layout = revision.layout
    held = [layout.parameters.index(parameter) for parameter in revision.zero]
    return np.asarray(np.linalg.inv(layout.relabelling(order))[held] @ layout.from_user)


def _of_revision(record: Record, wording: Wording, revision: Revision) -> Recipe:
    added = wording.additions(revision)
    study = record.fit.layout.study
    formula, membership, common = _formulas(record.design)
    more = added.terms(member=False)
    recipe = Recipe(
        formula,
        joined(membership, *added.terms(member=True)),
        joined(common, *more) if more else common,
        record.n_classes,
        study.cure,
        study.frailty,
        study.shape_df,
    )
    spec = respecify(record, recipe)
    places = _places(record, revision, added, spec)
    layout = spec.layout
    theta = _start(wording, revision, places, spec)
    order = layout.by_risk(theta)
    zero = _zero_rows(revision, order)
    rows = np.zeros((len(revision.zero), layout.size))
    for p, place in enumerate(places):
        if place is not None:
            rows[:, place] += zero[:, p]
    rows = rows[np.abs(rows).max(axis=1, initial=0) > 0]
    for row in rows:
        row /= row[np.abs(row).argmax()]
    constraints = written(rows, np.zeros(len(rows)), spec.parameter_names)
    if own := record.fit.layout.constraints:
        constraints = written(*own, spec.parameter_names)
    start = _rounded(layout, layout.params(layout.relabelling(order) @ theta))
    return replace(
        recipe, constraints=constraints, start_params=start, data=_rows(record, spec)
    )


def _rounded(layout: Layout, params: Array) -> list[float]:
    """With as few digits as keep a start beside its maximum."""
    for digits in range(3, 17):
        short = [float(f"{value:.{digits}g}") for value in params]
        if layout.length(layout.from_user @ (short - params)) < 0.02:
            break
    return short


def _on_indicators(record: Record) -> Recipe:
    """A Cox model with each indicator as a term, unless it is in one already."""
    design = record.design
    formula, _, common = _formulas(design)
    present = {
        name
        for factor in design.factors_of(["hazard", "common"])
        for name in design.variables_of([factor.expression])
    }
    terms = [
        x.expression.code if design.text["formula"] else spelling(x.name)
        for x in design.indicators
        if not present.issuperset(design.variables_of([x.expression]))
    ]
    data = _rows(record, record.spec)
    return Recipe(joined(formula, common, *terms), None, None, 1, False, data=data)


def _recipes(record: Record) -> dict[str, dict[str, object] | None]:
    if record.design.indicators:
        return {"cox": asdict(_on_indicators(record))}
    found = comparison_of(record)[0]
    wording = Wording(record)
    layout = record.fit.layout
    recipes = dict[str, dict[str, object] | None]()
    for name, side in [("rival", found.model), ("revised", found.classes)]:
        added = wording.additions(side)
        if None in added.codes.values():
            recipes[name] = None
        elif isinstance(side, Revision):
            recipes[name] = asdict(_of_revision(record, wording, side))
        else:
            cure = layout.study.cure and (name == "revised" or layout.n_uncured > 1)
            recipes[name] = asdict(_of_model(record, side, added, cure))
    return recipes


def recipes_of(record: Record) -> dict[str, Recipe]:
    """Of the "rival" and the "revised" classes, as far as they are known. With
    indicators, of the "cox" model on them."""
    check = class_check(record)
    states = record.finding("recipes", _recipes) if check and check.refittable else None
    return {name: Recipe(**state) for name, state in (states or {}).items() if state}
