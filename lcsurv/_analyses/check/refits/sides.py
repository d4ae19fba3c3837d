"""Each side of the check as an ordinary model, with its constraints and its start."""

from __future__ import annotations

from dataclasses import asdict, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ...._core.arrays import Array
from ...._core.data.study import Traits
from ...._core.likelihood.layout import Constraints, Layout
from ...._fit.record import Record, Specification
from ...._input.formula.blocks import TermColumns
from ...._input.formula.constraints import independent_rows
from ...._input.formula.design import Design
from ..judging import Contender
from ..outcome import outcome_of
from ..rival.models import OneClassModel
from ..rival.revision import Revision
from ..rival.terms import MEMBER, Columns, Effect
from ..with_traits import TraitModels, traits_of, unmarked
from ..wording import Wording
from .added_terms import AddedTerms
from .respecify import (
    in_formula_order,
    joined,
    pruned,
    right_side,
    with_design,
    with_formulas,
)


class Side(NamedTuple):
    """A model under its constraints, and perhaps theta at the maximum that was judged.

    `stable` is that of the search that found it, if that was not the fit's own.
    """

    spec: Specification
    start: Array | None = None
    stable: bool | None = None

    def to_state(self) -> dict[str, Any]:
        """The side as plain data to save, with nothing of the rows."""
        layout = self.spec.layout
        return {
            "design": self.spec.design.to_state(),
            "n_classes": layout.n_classes,
            "study": {
                k: getattr(layout.study, k) for k in ("cure", "frailty", "shape_df")
            },
            "traits": asdict(layout.study.traits),
            "stable": self.stable,
            "constraints": layout.constraints and tuple(layout.constraints),
            "start": self.start,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], record: Record) -> Side:
        design = Design.from_state(state["design"], record.design.scope)
        traits = Traits(**state.get("traits", {}))
        study = replace(record.fit.layout.study, **state["study"], traits=traits)
        spec = with_design(record, design, state["n_classes"], study)
        constraints = state["constraints"] and Constraints(*state["constraints"])
        return cls(spec.under(constraints), state["start"], state.get("stable"))


def _distinct(added: dict[Effect, TermColumns], member: bool) -> list[TermColumns]:
    own = (block for e, block in added.items() if (e.part == MEMBER) == member)
    return list({block.term: block for block in own}.values())


def _names(blocks: list[TermColumns]) -> list[str]:
    return [block.term for block in blocks]


def _column(spec: Specification, block: TermColumns) -> int:
    """The design column of a term that has just one."""
    return spec.design.covariate_names.index(block.names[0]) + 1


def _constrained(spec: Specification, rows: Array) -> Specification:
    return spec.under(Constraints(rows, np.zeros(len(rows))) if len(rows) else None)


def _of_model(
    record: Record, terms: AddedTerms, model: OneClassModel, cure: bool
) -> Side:
    """The side for a one-class model. A term is zero for causes not chosen."""
    added = terms.blocks(model)
    hazard, member = _distinct(added, member=False), _distinct(added, member=True)
    text, own = terms.design.text, terms.design.blocks
    text = {
        "formula": joined(text["formula"], right_side(text["common"]), *_names(hazard)),
        "membership": joined(text["membership"], *_names(member)) if cure else "~ 1",
        "common": None,
    }
    blocks = {
        "hazard": in_formula_order(
            own["hazard"] + own["common"] + hazard, terms.factors
        ),
        "common": [],
        "member": own["member"] + member if cure else [],
    }
    design = pruned(
        replace(terms.design, text=text, factors=terms.factors, blocks=blocks)
    )
    study = replace(
        record.fit.layout.study, cure=cure, frailty=model.frailty, shape_df=0
    )
    spec = with_design(record, design, 1 + cure, study)
    chosen = {(e.part, _column(spec, x)) for e, x in added.items() if e.part != MEMBER}
    zero = set(product(range(study.n_causes), {j for _, j in chosen})) - chosen
    held = [
        x.kind == "hazard" and (x.group, x.term) in zero for x in spec.layout.parameters
    ]
    return Side(_constrained(spec, np.eye(spec.layout.size)[np.flatnonzero(held)]))


def _places(
    record: Record,
    revision: Revision,
    added: dict[Effect, TermColumns],
    spec: Specification,
) -> list[int | None]:
    """For each parameter of the revision, its position in the ordinary model."""
    names = with_formulas(record.design).covariate_names
    position = {parameter: p for p, parameter in enumerate(spec.layout.parameters)}
    own = set(record.fit.layout.resized(spec.layout.n_classes).parameters)
    places = []
    for parameter in revision.layout.parameters:
        kind, j = parameter.kind, parameter.term
        if parameter not in own:
            effect = Effect(revision.columns[j - 1], MEMBER if kind == "member" else 0)
            j = _column(spec, added[effect]) if effect in added else -1
        elif j and kind != "shape":
            j = spec.design.covariate_names.index(names[j - 1]) + 1
        places.append(position.get(parameter._replace(term=j)))
    return places


def _start(
    wording: Wording, revision: Revision, places: list[int | None], spec: Specification
) -> Array:
    """Theta of the ordinary model, whose added terms may be centred otherwise."""
    layout = spec.layout
    theta = np.zeros(spec.layout.size)
    own = set(wording.layout.resized(layout.n_classes).parameters)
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


def _of_revision(record: Record, terms: AddedTerms, revision: Revision) -> Side:
    added = terms.blocks(revision)
    common, member = _distinct(added, member=False), _distinct(added, member=True)
    text, own = dict(terms.design.text), terms.design.blocks
    text["membership"] = joined(text["membership"], *_names(member))
    if common:
        text["common"] = joined(text["common"], *_names(common))
    blocks = own | {"common": own["common"] + common, "member": own["member"] + member}
    design = pruned(
        replace(terms.design, text=text, factors=terms.factors, blocks=blocks)
    )
    n_classes = revision.layout.n_classes
    spec = with_design(record, design, n_classes, record.fit.layout.study)
    places = _places(record, revision, added, spec)
    layout = spec.layout
    theta = _start(terms.wording, revision, places, spec)
    order = layout.by_risk(theta)
    start = layout.relabelling(order) @ theta
    if revision.layout.constraints:  # Such classes are not revised.
        return Side(spec.under(record.fit.layout.constraints), start)
    zero = _zero_rows(revision, order)
    rows = np.zeros((len(revision.zero), layout.size))
    for p, place in enumerate(places):
        if place is not None:
            rows[:, place] += zero[:, p]
    rows = rows[np.abs(rows).max(axis=1, initial=0) > 0]
    for row in rows:
        row /= row[np.abs(row).argmax()]
    rows[np.abs(rows) < 1e-12] = 0
    constraints = independent_rows(
        rows, np.zeros(len(rows)), layout, spec.parameter_names
    )
    return Side(spec.under(constraints), start)


def plain_side(record: Record) -> Side:
    """The user's own terms with one class, or one uncured class in place of several."""
    layout = record.fit.layout
    terms = AddedTerms(Wording(record), with_formulas(record.design))
    plain = OneClassModel({}, np.empty(0), np.nan)
    return _of_model(record, terms, plain, layout.study.cure and layout.n_uncured > 1)


def _with_terms(record: Record, contender: Contender, is_rival: bool) -> Side:
    layout = record.fit.layout
    terms = AddedTerms(Wording(record), with_formulas(record.design))
    if isinstance(contender.model, Revision):
        side = _of_revision(record, terms, contender.model)
        return side._replace(stable=contender.stable)
    cure = layout.study.cure and (layout.n_uncured > 1 or not is_rival)
    return _of_model(record, terms, contender.model, cure)


def _with_traits(record: Record, models: TraitModels, contender: Contender) -> Side:
    judged, own = contender.model.layout, record.fit.layout.study
    traits = traits_of(contender)
    traits = Traits.coarse(traits.count, traits.free)
    study = replace(own, traits=traits, shape_df=judged.study.shape_df)
    spec = with_design(record, record.design, judged.n_classes, study)
    if contender.n_classes == 1 and judged.constraints:
        spec = spec.under(unmarked(spec.layout).constraints)
    on_own_scale = judged.study.indicators == own.indicators
    return Side(spec, contender.model.theta if on_own_scale else None)


def checked_sides(record: Record) -> dict[str, dict[str, Any]]:
    """The states of the "rival", the "revised" classes, and any other "best" classes.

    Without indicators they include the plain model, "cox".
    """
    models, judged, winner = outcome_of(record)
    contenders = {"rival": models.rival, "revised": judged.revised}
    if winner:
        contenders["best"] = winner.revised
    if isinstance(models, TraitModels):
        sides = {k: _with_traits(record, models, x) for k, x in contenders.items()}
    else:
        sides = {k: _with_terms(record, x, k == "rival") for k, x in contenders.items()}
        sides["cox"] = plain_side(record)
    return {name: side.to_state() for name, side in sides.items()}
