"""The saved format: dicts, lists, strings, numbers and NumPy arrays.

Users' files must open for ever. Once a VERSION is released, any change to a key, or
to its meaning, needs a new one, a migration in `_checked`, and a new fixture beside
the old ones. A field added to Facts needs only a default, which older files take.
"""

from __future__ import annotations

import dataclasses
from operator import attrgetter
from typing import Any

import pandas as pd
from scipy import sparse

from .._core.arrays import Array
from .._core.data.sample import Outcome, Roles, Sample, Scaling
from .._core.data.study import Study
from .._core.inference.baseline_error import BaselineError
from .._core.inference.fit import Fit
from .._core.likelihood.layout import Layout
from .._core.prediction.queries import Query
from .._core.search.multistart import Effort
from .._input.cohort import Cohort, Facts, study_of
from .._input.columns import Table
from .._input.design import Design
from .._input.newdata import Subjects
from .._record import Procedure, Record, Specification
from .migrations import to_format_2
from .plain import decode, decode_index, decode_series, encode, encode_values
from .scope import SavedScope, encode_bare_scope, encode_scope, refuse_data

VERSION = 2
State = dict[str, Any]

# Spelt out, so that renaming an attribute cannot change the format unnoticed.
# "key=path" is a key that is not its attribute's name.
_KEYS = {
    Effort: "method start n_starts penalty maxiter tol split",
    Fit: "theta jumps times grouped=layout.study.grouped llf status cov joint_cov flat "
    "slopes sizes fuzziness=classification_entropy doubt=modal_log_loss step_error "
    "starts tie_shift tie_sways_bic",
    BaselineError: "early late variance with_theta",
    Outcome: "time event entry",
    Query: "which times latent_class given",
    Roles: "member hazard common",
    Sample: "covariates weight grouped=study.grouped sampling",
    Scaling: "center scale correlation",
}


def _paths(kind: type) -> dict[str, str]:
    return {word.split("=")[0]: word.split("=")[-1] for word in _KEYS[kind].split()}


def _fields(value: Any) -> State:
    return {key: attrgetter(path)(value) for key, path in _paths(type(value)).items()}


def _build(kind: type, state: State, **parts: Any) -> Any:
    """The inverse of `_fields`. A dotted path leads into one of `parts`."""
    paths = _paths(kind)
    own = {paths[key]: value for key, value in state.items() if "." not in paths[key]}
    return kind(**own, **parts)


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


def _cohort_from_state(state: State, layout: Layout) -> Cohort:
    outcome, index = Outcome(**state["outcome"]), decode_index(state["index"])
    variables = {k: decode_series(v) for k, v in state["variables"].items()}
    roles, study = layout.roles, layout.study
    return Cohort(
        _build(Sample, state["sample"], outcome=outcome, roles=roles, study=study),
        Table(variables, index[state["rows"]]),
        state["rows"],
        pd.DataFrame(index=index),
    )


def model_to_state(spec: Specification) -> State:
    n_removed = spec.facts.n_rows if spec.kept is None else None
    return {
        "format": "lcsurv",
        "version": VERSION,
        "n_classes": spec.layout.n_classes,
        "design": _design_to_state(spec.design, n_removed),
        "facts": encode(dataclasses.asdict(spec.facts)),
        "scaling": _fields(spec.layout.scaling),
        "cohort": spec.kept and _cohort_to_state(spec.kept),
    }


def model_from_state(state: Any) -> Specification:
    state = _checked(state)
    design = _design_from_state(state["design"])
    facts, scaling = Facts(**decode(state["facts"])), Scaling(**state["scaling"])
    layout = Layout(state["n_classes"], design.roles, scaling, study_of(facts.ties))
    cohort = state["cohort"] and _cohort_from_state(state["cohort"], layout)
    return Specification(design, facts, layout, cohort)


def _fit_to_state(fit: Fit) -> State:
    scores = fit.baseline_error.gradients
    return {
        "fit": _fields(fit),
        "noise": _fields(fit.baseline_error),
        "gradients": None
        if scores is None
        else (scores.data, scores.indices, scores.indptr),
    }


def _fit_from_state(state: State, layout: Layout) -> Fit:
    gradients = state["gradients"]
    if gradients is not None:
        shape = (len(gradients[2]) - 1, len(state["noise"]["early"]))
        gradients = sparse.csr_array(gradients, shape=shape)
    error = BaselineError(gradients=gradients, **state["noise"])
    return _build(Fit, state["fit"], layout=layout, baseline_error=error)


def record_to_state(record: Record, replicates: pd.DataFrame | None) -> State:
    return {
        **model_to_state(record.spec),
        **_fit_to_state(record.fit),
        "effort": _fields(record.procedure.effort),
        "cov_type": record.procedure.cov_type,
        "n_groups": record.procedure.n_groups,
        "groups": record.groups,
        "bootstrap": None if replicates is None else replicates.to_numpy(),
    }


def record_from_state(state: Any) -> tuple[Record, Array | None]:
    """The record, and the bootstrap's replicates if there are any."""
    spec = model_from_state(state)
    if "fit" not in state:
        raise ValueError("This is not a fit that results.save() wrote.")
    fit, effort = _fit_from_state(state, spec.layout), Effort(**state["effort"])
    procedure = Procedure(effort, state["cov_type"], state["n_groups"])
    return Record(spec, fit, procedure, state["groups"]), state["bootstrap"]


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
    study = Study(state["fit"]["grouped"])
    fit = _fit_from_state(state, Layout(state["n_classes"], roles, scaling, study))
    outcome = state["outcome"] and Outcome(**state["outcome"])
    labels = decode_index(state["index"])
    subjects = Subjects(labels, state["rows"], state["covariates"], outcome)
    return fit, Query(**state["query"]), subjects
