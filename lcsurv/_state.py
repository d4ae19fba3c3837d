"""The saved format: dicts, lists, strings, numbers and NumPy arrays.

Users' files must open for ever. Once a VERSION is released, any change to a key, or
to its meaning, needs a new one, a migration in `_checked`, and a new fixture beside
the old ones. A field added to Facts needs only a default, which older files take.
"""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import pandas as pd
from scipy import sparse

from ._core.fit import Fit
from ._core.layout import Layout
from ._core.noise import Noise
from ._core.prediction import Query
from ._core.sample import Array, Outcome, Roles, Sample, Scaling
from ._core.search import Effort
from ._format1 import to_format_2
from ._input.cohort import Cohort, Facts
from ._input.columns import Table
from ._input.design import Design
from ._input.newdata import Subjects
from ._options import Procedure
from ._plain import decode, decode_index, decode_series, encode, encode_values
from ._scope import SavedScope, encode_bare_scope, encode_scope, refuse_data

if TYPE_CHECKING:
    from ._model import LatentClassPH
    from ._results import LatentClassPHResults

VERSION = 2
State = dict[str, Any]

# Spelt out, so that renaming an attribute cannot change the format unnoticed.
_KEYS = {
    Effort: "method start n_starts penalty maxiter tol split",
    Fit: "theta jumps times grouped llf status cov joint_cov flat slopes sizes "
    "fuzziness doubt step_error starts tie_shift tie_sways_bic",
    Noise: "early late variance with_theta",
    Outcome: "time event entry",
    Query: "which times latent_class given",
    Roles: "member hazard common",
    Sample: "covariates weight grouped sampling",
    Scaling: "center scale correlation",
}


def _fields(value: Any) -> State:
    return {key: getattr(value, key) for key in _KEYS[type(value)].split()}


def _checked(state: Any) -> State:
    if not isinstance(state, dict) or state.get("format") != "lcsurv":
        raise ValueError("This is not a fit that results.save() wrote.")
    if state["version"] > VERSION:
        raise ValueError(
            f"This fit was saved in format version {state['version']}, by a newer "
            f"lcsurv; this one reads up to version {VERSION}. Upgrade lcsurv."
        )
    return to_format_2(state) if state["version"] == 1 else state


def _design_to_state(design: Design, n_removed: int | None) -> State:
    """`n_removed` is the number of rows, if the file must be without them."""
    state = design.to_state()
    if n_removed is None:
        return encode(state) | {"scope": encode_scope(design.scope)}
    for part in [*state["outcome"].values(), *state["factors"].values()]:
        for learnt in part["states"].values():
            if learnt["transform"] == "custom":
                refuse_data(part["code"], learnt, n_removed)
    return encode(state) | {"scope": encode_bare_scope(design.scope, n_removed)}


def _design_from_state(state: State) -> Design:
    return Design.from_state(
        decode(state | {"scope": None}), SavedScope(state["scope"])
    )


def _cohort_to_state(cohort: Cohort) -> State:
    return {
        "sample": _fields(cohort.sample),
        "outcome": _fields(cohort.sample.outcome),
        "index": encode_values(cohort.source.index),
        "rows": cohort.rows,
        "variables": {
            name: encode_values(values)
            for name, values in cohort.table.variables.items()
            if isinstance(values, pd.Series)
        },
    }


def _cohort_from_state(state: State, design: Design) -> Cohort:
    outcome, index = Outcome(**state["outcome"]), decode_index(state["index"])
    variables = {k: decode_series(v) for k, v in state["variables"].items()}
    return Cohort(
        Sample(outcome=outcome, roles=design.roles, **state["sample"]),
        Table(variables, index[state["rows"]]),
        state["rows"],
        pd.DataFrame(index=index),
    )


def model_to_state(model: LatentClassPH, remove_data: bool = False) -> State:
    cohort = None if remove_data else model._rows
    n_removed = model._facts.n_rows if cohort is None else None
    return {
        "format": "lcsurv",
        "version": VERSION,
        "n_classes": model.n_classes,
        "design": _design_to_state(model._design, n_removed),
        "facts": encode(dataclasses.asdict(model._facts)),
        "scaling": _fields(model._layout.scaling),
        "cohort": None if cohort is None else _cohort_to_state(cohort),
    }


def model_from_state(state: Any) -> tuple[Design, Facts, Layout, Cohort | None]:
    state = _checked(state)
    design = _design_from_state(state["design"])
    layout = Layout(state["n_classes"], design.roles, Scaling(**state["scaling"]))
    cohort = state["cohort"] and _cohort_from_state(state["cohort"], design)
    return design, Facts(**decode(state["facts"])), layout, cohort


def _fit_to_state(fit: Fit) -> State:
    scores = fit.noise.gradients
    return {
        "fit": _fields(fit),
        "noise": _fields(fit.noise),
        "gradients": None
        if scores is None
        else (scores.data, scores.indices, scores.indptr),
    }


def _fit_from_state(state: State, layout: Layout) -> Fit:
    gradients = state["gradients"]
    if gradients is not None:
        shape = (len(gradients[2]) - 1, len(state["noise"]["early"]))
        gradients = sparse.csr_array(gradients, shape=shape)
    noise = Noise(gradients=gradients, **state["noise"])
    return Fit(layout=layout, noise=noise, **state["fit"])


def results_to_state(results: LatentClassPHResults, remove_data: bool) -> State:
    fit, procedure = results._fit, results._procedure
    replicates = vars(results).get("bootstrap_results")
    return {
        **model_to_state(results.model, remove_data),
        **_fit_to_state(fit.without_subjects() if remove_data else fit),
        "effort": _fields(procedure.effort),
        "cov_type": procedure.cov_type,
        "n_groups": procedure.n_groups,
        "groups": None if remove_data else results._groups,
        "bootstrap": None if replicates is None else replicates.to_numpy(),
    }


def results_from_state(
    state: State, model: LatentClassPH
) -> tuple[Fit, Procedure, Array | None]:
    if "fit" not in state:
        raise ValueError("This is not a fit that results.save() wrote.")
    procedure = Procedure(
        Effort(**state["effort"]), state["cov_type"], state["n_groups"]
    )
    return _fit_from_state(state, model._layout), procedure, state["groups"]


def prediction_to_state(fit: Fit, query: Query, subjects: Subjects) -> State:
    return {
        "format": "lcsurv",
        "version": VERSION,
        "n_classes": fit.layout.n_classes,
        "roles": _fields(fit.layout.roles),
        "scaling": _fields(fit.layout.scaling),
        **_fit_to_state(fit),
        "query": _fields(query),
        "index": encode_values(subjects.labels),
        "rows": subjects.rows,
        "covariates": subjects.covariates,
        "outcome": subjects.outcome and _fields(subjects.outcome),
    }


def prediction_from_state(state: Any) -> tuple[Fit, Query, Subjects]:
    state = _checked(state)
    roles, scaling = Roles(**state["roles"]), Scaling(**state["scaling"])
    fit = _fit_from_state(state, Layout(state["n_classes"], roles, scaling))
    outcome = state["outcome"] and Outcome(**state["outcome"])
    labels = decode_index(state["index"])
    subjects = Subjects(labels, state["rows"], state["covariates"], outcome)
    return fit, Query(**state["query"]), subjects
