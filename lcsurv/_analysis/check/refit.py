"""Fit one side of the check as an ordinary model, and write the call that does so."""

from __future__ import annotations

import warnings
from collections import ChainMap
from dataclasses import asdict, dataclass, field, replace

import numpy as np
import pandas as pd

from ..._cohort.cohort import RowOptions
from ..._cohort.request import from_formulas
from ..._core.search.attempts import SearchSettings
from ..._core.search.starts import Start
from ..._formula.constraints import read_constraints
from ..._frames.columns import Table
from ..._options import Options
from ..._record import Record, Specification, specify
from ..fitting import fit_model
from .class_check import Check


@dataclass(frozen=True)
class Recipe:
    """It is saved as a dict of its fields. The other options are the fit's own."""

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


def respecify(record: Record, recipe: Recipe) -> Specification:
    """The recipe's model, on the rows that the fit kept. Its constraints are not
    set."""
    cohort, facts, design = record.cohort, record.facts, record.design
    columns = cohort.table.variables
    frame = pd.DataFrame({k: x for k, x in columns.items() if isinstance(x, pd.Series)})
    scope = ChainMap({k: x for k, x in columns.items() if k not in frame}, design.scope)  # type: ignore[arg-type]
    weights = cohort.sample.weight * facts.weight_scale if facts.weights else None
    with warnings.catch_warnings(action="ignore"):  # The fit has warned of its data.
        request = from_formulas(
            recipe.formula, recipe.membership or "~ 1", recipe.common, frame, scope
        )
        spec = specify(
            request,
            recipe.n_classes,
            facts.ties,
            recipe.cure,
            design.cause_labels,
            recipe.shape_df,
            RowOptions(weights, facts.weights, "drop"),
            recipe.frailty,
        )
    if spec.facts.n_missing:  # Indicators with gaps have become covariates.
        missing = facts.n_missing + spec.facts.n_missing
        return replace(spec, facts=replace(spec.facts, n_missing=missing))
    table = Table(spec.cohort.table.variables, cohort.table.index)
    kept = replace(cohort, sample=spec.cohort.sample, table=table)
    return replace(spec, facts=facts, kept=kept)


def _penalty(record: Record, side: str) -> float:
    """The classes keep it, and the rival has none."""
    return record.procedure.settings.penalty if side == "revised" else 0.0


def _cov_type(record: Record) -> str:
    """The paper's differences would depend on the units of the added terms."""
    return record.procedure.cov_type.replace("profile", "nonrobust")


def refit(record: Record, check: Check, recipe: Recipe, side: str) -> Record:
    """What the call of `call_of` gives, marked as chosen by the check."""
    spec = respecify(record, recipe)
    starts = []
    spec = spec.under(
        read_constraints(recipe.constraints, spec.layout, spec.parameter_names)
    )
    settings = SearchSettings(penalty=_penalty(record, side), extend=True)
    if recipe.start_params is not None:
        settings = replace(settings, start="given", n_starts=1, extend=False)
        starts = [Start("given", spec.layout.theta_of(np.array(recipe.start_params)))]
    groups = record.groups
    if groups is not None and len(groups) > len(spec.cohort.rows):
        groups = np.unique(groups[spec.cohort.rows], return_inverse=True)[1]
    options = Options(settings, None, None, _cov_type(record), groups, 0, None, None)
    new = fit_model(spec, options, starts)
    if side == "cox":  # Nothing in it was chosen by the check.
        return new
    other_data = []
    if check.rows < check.all_rows:
        other_data.append("a sample of the rows")
    if check.of_cure:
        other_data.append("times grouped into intervals")
    procedure = replace(
        new.procedure,
        group_column=record.procedure.group_column,
        chosen=side,
        refitted_from=", with ".join(other_data) or None,
    )
    if side == "revised":
        # It is the maximum that the fit's search found, and has the fit's verdict.
        search = replace(new.fit.search, settled=record.stable)
        new = replace(new, fit=replace(new.fit, search=search))
        new.findings["check"] = asdict(replace(check, phrases={}))
        new.findings["recipes"] = record.findings["recipes"]
    return replace(new, procedure=procedure)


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
        "your fit as results": "results." in recipe.data,
        "a mask of the fit's rows as rows_used": "rows_used" in recipe.data,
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
        "penalty": _penalty(record, side),
        "cov_type": _cov_type(record) != "nonrobust" and _cov_type(record),
    }
    fitting += [f"{name}={value!r}" for name, value in options.items() if value]
    if procedure.n_groups:
        groups = repr(procedure.group_column) if procedure.group_column else "groups"
        fitting.append(f"cov_kwds={{'groups': {groups}}}")
    method = "fit_constrained" if recipe.constraints else "fit"
    call = f"lcsurv.from_formula({', '.join(model)}).{method}({', '.join(fitting)})"
    needs = _needs(record, recipe)
    return f"{call}  # With {'; '.join(needs)}." if needs else call
