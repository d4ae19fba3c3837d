"""The calls that fit the check's models. One is printed only if it gives its model."""

from __future__ import annotations

from collections import ChainMap
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from ...._core.arrays import Array
from ...._core.data.study import Study, Traits
from ...._core.likelihood.layout import Layout
from ...._fit.record import Record, Specification
from ...._input.cohort.request import from_formulas
from ...._input.formula.constraints import read_constraints, written
from ..class_check import Check, class_check
from .respecify import cox_on_indicators, on_own_rows
from .sides import Side, checked_sides, plain_side

_BY_LABEL = "data, subset=results.posterior.index"
_BY_MASK = "data, subset=rows_used"


@dataclass(frozen=True)
class Recipe:
    """The arguments of a call, which are saved. The other options are the fit's."""

    formula: str
    membership: str | None
    common: str | None
    n_classes: int
    cure: bool
    frailty: str | None = None
    shape_df: int = 0
    constraints: list[str] = field(default_factory=list)
    start_params: list[float] | None = None
    # Code for the rows of the fit, in terms of the user's `data` and `results`.
    data: str = "data"
    indicators: str | None = None
    traits: int = 0
    free_shape: bool = False


def penalty_of(record: Record, side: str) -> float:
    """One side's ridge penalty: the fit's, except in a Cox model."""
    is_cox = side == "cox" or (side == "rival" and not record.design.indicators)
    return 0.0 if is_cox else record.procedure.settings.penalty


def cov_type_of(record: Record) -> str:
    """The covariance type for a refit: the fit's own, unless that is the paper's.

    The paper's differences would depend on the units of the added terms.
    """
    return record.procedure.cov_type.replace("profile", "nonrobust")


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
        return _BY_LABEL
    return _BY_MASK


def _rounded(layout: Layout, params: Array) -> list[float]:
    """Starting values, rounded as far as still keeps them beside their maximum."""
    for digits in range(3, 17):
        short = [float(f"{value:.{digits}g}") for value in params]
        if layout.length(layout.from_user @ (short - params)) < 0.02:
            break
    return short


def _as_called(record: Record, recipe: Recipe) -> Side:
    """The model that a user gets who runs the call."""
    cohort = record.cohort
    columns = cohort.table.variables
    frame = pd.DataFrame({k: x for k, x in columns.items() if isinstance(x, pd.Series)})
    # Columns hide modules, whether the fit reads them or not.
    for name in {"np", "pd"}.intersection(cohort.source.columns).difference(frame):
        frame[name] = 0
    others = {k: x for k, x in columns.items() if k not in frame}
    scope = ChainMap(others, record.design.scope)  # type: ignore[arg-type]
    membership = recipe.membership or "~ 1"
    request = from_formulas(
        recipe.formula, membership, recipe.common, frame, scope, recipe.indicators
    )
    study = Study(
        cure=recipe.cure,
        shape_df=recipe.shape_df,
        frailty=recipe.frailty,
        traits=Traits.coarse(recipe.traits, recipe.free_shape),
    )
    spec = on_own_rows(record, request, recipe.n_classes, study)
    constraints = read_constraints(
        recipe.constraints, spec.layout, spec.parameter_names
    )
    start = recipe.start_params
    theta = None if start is None else spec.layout.theta_of(np.array(start))
    return Side(spec.under(constraints), theta)


def side_of(record: Record, name: str) -> Side:
    """The model of one side: "rival", "revised", "best" or "cox"."""
    if name == "cox" and record.design.indicators:
        return Side(cox_on_indicators(record))
    if name == "cox" and name not in record.findings.get("sides", {}):
        return plain_side(record)
    if record.procedure.chosen == "revised" and "sides" not in record.findings:
        # Revised classes that were saved in format 3 know the rival only by its call.
        return _as_called(record, Recipe(**record.findings["recipes"][name]))
    return Side.from_state(record.finding("sides", checked_sides)[name], record)


def _recipe(record: Record, side: Side) -> Recipe:
    spec, layout = side.spec, side.spec.layout
    text, study = spec.design.text, layout.study
    constraints = layout.constraints and written(
        *layout.constraints, spec.parameter_names
    )
    start = None
    if side.start is not None and not study.indicators:  # Those get a full search.
        start = _rounded(layout, layout.params(side.start))
    return Recipe(
        str(text["formula"]),
        text["membership"] if layout.uses_membership else None,
        text["common"],
        layout.n_classes,
        study.cure,
        study.frailty,
        study.shape_df,
        constraints or [],
        start,
        _rows(record, spec),
        text.get("indicators") if study.indicators else None,
        study.traits.count,
        study.traits.free,
    )


def _same_model(one: Specification, other: Specification) -> bool:
    a, b = one.layout, other.layout
    x, y = (spec.cohort.sample.covariates.values for spec in (one, other))
    return (
        one.parameter_names == other.parameter_names
        and (a.roles, a.study, a.df, x.shape) == (b.roles, b.study, b.df, y.shape)
        and bool((np.abs(x - y) <= 1e-6 * a.scaling.scale[:, None]).all())
        and all(map(np.allclose, a.constraints or (), b.constraints or ()))
    )


def _side_names(check: Check) -> list[str]:
    """The check's attributes that are models to refit."""
    wanted = {
        "rival": check.against_fewer or not check.continuum,
        "revised": check.refitted or not check.continuum,
        "best": check.winner,
        "cox": True,
    }
    return [name for name, is_wanted in wanted.items() if is_wanted]


def _recipes(record: Record, check: Check) -> dict[str, dict[str, object] | None]:
    names = _side_names(check)
    recipes = dict[str, dict[str, object] | None].fromkeys(names)
    for name in names:
        with suppress(ValueError):  # What the user would get by running it.
            side = side_of(record, name)
            recipe = _recipe(record, side)
            if _same_model(side.spec, _as_called(record, recipe).spec):
                recipes[name] = asdict(recipe)
    return recipes


def recipes_of(record: Record) -> dict[str, Recipe]:
    """The recipes of those of the check's models that can be written."""
    check = class_check(record)
    if not (check and check.refittable):
        return {}
    states = record.finding("recipes", partial(_recipes, check=check))
    return {name: Recipe(**state) for name, state in (states or {}).items() if state}


def _needs(record: Record, recipe: Recipe) -> list[str]:
    """What a call's names must hold, other than `data` and the user's functions."""
    facts, procedure = record.facts, record.procedure
    plain = int | float | str | list | tuple | set | dict | np.generic
    borrowed = [
        f"{name} = {value!r}" if len(repr(value)) < 80 else f"{name} as it was"
        for name, value in record.design.scope.items()
        if isinstance(value, plain)
    ]
    names = {
        "your arrays as the columns of data": not record.design.text["formula"],
        "your fit as results": recipe.data == _BY_LABEL,
        "a mask of the fit's rows as rows_used": recipe.data == _BY_MASK,
        "your weights as weights": facts.weights and not facts.weight_column,
        "your clusters as groups": procedure.n_groups and not procedure.group_column,
    }
    return borrowed + [text for text, needed in names.items() if needed]


def call_of(record: Record, recipe: Recipe, side: str) -> str:
    facts, procedure = record.facts, record.procedure
    options: dict[str, object] = {
        "membership": recipe.membership != "~ 1" and recipe.membership,
        "n_classes": recipe.n_classes,
        "common": recipe.common,
        "indicators": recipe.indicators,
        "traits": recipe.traits,
        "trait_shape": recipe.free_shape and "free",
        "ties": facts.ties != "breslow" and facts.ties,
        "cure": recipe.cure,
        "causes": record.design.cause_labels,
        "shape_df": recipe.shape_df,
        "frailty": recipe.frailty,
        "weight_type": facts.weights,
    }
    model = [repr(recipe.formula), recipe.data]
    model += [f"{name}={value!r}" for name, value in options.items() if value]
    if facts.weights:
        model.append(
            f"weights={repr(facts.weight_column) if facts.weight_column else 'weights'}"
        )
    fitting = [repr(recipe.constraints)] if recipe.constraints else []
    options = {
        "start_params": recipe.start_params,
        "penalty": penalty_of(record, side),
        "cov_type": cov_type_of(record) != "nonrobust" and cov_type_of(record),
    }
    fitting += [f"{name}={value!r}" for name, value in options.items() if value]
    if procedure.n_groups:
        groups = repr(procedure.group_column) if procedure.group_column else "groups"
        fitting.append(f"cov_kwds={{'groups': {groups}}}")
    method = "fit_constrained" if recipe.constraints else "fit"
    call = f"lcsurv.from_formula({', '.join(model)}).{method}({', '.join(fitting)})"
    needs = _needs(record, recipe)
    return f"{call}  # With {'; '.join(needs)}." if needs else call
