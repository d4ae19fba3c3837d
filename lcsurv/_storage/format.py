"""The saved format: dicts, lists, strings, numbers and NumPy arrays.

Users' files must open for ever. Once a VERSION is released, any change to a key, or
to its meaning, needs a new one, a migration in `_checked`, and a new fixture beside
the old ones. A key that is only added needs just a default, which older files take:
that is all that tells format 3 from format 2. Format 4 may hold an array by level as
runs and a message as a pair, and their readers take the older forms too.
"""

from __future__ import annotations

from typing import Any

import pandas as pd
from scipy import sparse

from .._core.arrays import Array
from .._core.data.sample import Covariates, Outcome, Roles, Sample, Scaling
from .._core.data.study import Indicator, Study, Traits
from .._core.data.time_basis import TimeBasis
from .._core.data.timeline import Timeline
from .._core.inference.baseline_error import BaselineError
from .._core.inference.fit import Fit
from .._core.likelihood.layout import Constraints, Layout
from .._core.prediction.queries import Query
from .._core.search.attempts import SearchSettings
from .._core.search.maxima import Maximum, SearchRecord
from .._fit.record import Procedure, Record, Specification
from .._input.cohort.cohort import Cohort
from .._input.cohort.facts import Facts
from .._input.cohort.newdata import Subjects
from .._input.formula.design import Design
from .._input.frames.columns import DataTable
from .._input.frames.matching import Matching
from .._input.messages import as_message
from .migrations import to_format_2
from .plain import decode, decode_index, decode_series, encode, encode_values
from .runs import decode_runs, encode_runs
from .scope import SavedScope, encode_bare_scope, encode_scope, refuse_data

VERSION = 4
State = dict[str, Any]

# Spelt out, so that renaming an attribute cannot change the format unnoticed.
_KEYS = {
    BaselineError: "earlier later variance with_theta",
    Covariates: "values stratum offset indicators",
    SearchSettings: "method start n_starts penalty maxiter tol split extend steps",
    Fit: "theta jumps llf status cov joint_cov flat slopes sizes "
    "classification_entropy modal_log_loss step_error tie_shift tie_sways_bic "
    "at_bounds",
    Indicator: "kind n_categories center scale free_variance",
    Maximum: "theta log_jumps llf value status reached shares agreement overlap",
    Outcome: "time event entry cause",
    Procedure: "group_column chosen refitted_from judged_llf",
    Query: "which times latent_class given cause",
    Roles: "member hazard common patterns",
    Sample: "weight sampling n_strata",
    Scaling: "center scale correlation offset",
    SearchRecord: "starts settled reported",
    Study: "grouped cure n_causes shape_df frailty cuts",
    TimeBasis: "knots center whitening",
    Traits: "count free steps reaches",
    Timeline: "times first_level first_jump cause ends final_events strict",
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
    """The design's state. `n_removed` counts the rows if the file must lack them."""
    state = design.to_state()
    if n_removed is None:
        return encode(state) | {"scope": encode_scope(design.scope)}
    groups = [
        state["outcome"],
        state["factors"],
        *map(state["specials"].get, ("strata", "offsets")),
    ]
    parts = [part for group in groups for part in group.values()]
    for part in parts + [term["expression"] for term in state["indicators"]]:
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
        "covariates": _fields(cohort.sample.covariates),
        "outcome": _fields(cohort.sample.outcome),
        "index": encode_values(cohort.source.index),
        "rows": cohort.rows,
        "labelled": cohort.matching == "label",
        "numbered": cohort.matching == "number",
        "variables": {
            name: encode_values(values)
            for name, values in cohort.table.variables.items()
            if isinstance(values, pd.Series)
        },
    }


def _cohort_from_state(state: State, layout: Layout) -> Cohort:
    outcome = Outcome(**state["outcome"])
    index = decode_index(state["index"])
    variables = {k: decode_series(v) for k, v in state["variables"].items()}
    covariates = Covariates(**state["covariates"])
    unlabelled: Matching = "number" if state.get("numbered") else "position"
    return Cohort(
        Sample(
            outcome,
            covariates,
            roles=layout.roles,
            study=layout.study,
            **state["sample"],
        ),
        DataTable(variables, index[state["rows"]]),
        state["rows"],
        pd.DataFrame(index=index),
        "label" if state.get("labelled", True) else unlabelled,
    )


def _facts_to_state(facts: Facts) -> State:
    notes = tuple(note.to_state() for note in facts.input_notes)
    return dict(encode(vars(facts) | {"input_notes": notes}))


def _facts_from_state(state: State) -> Facts:
    state = decode(state)
    notes = tuple(map(as_message, state.get("input_notes", ())))
    return Facts(**state | {"input_notes": notes})


def _layout_to_state(layout: Layout) -> State:
    basis = layout.scaling.time_basis
    return {
        "format": "lcsurv",
        "version": VERSION,
        "n_classes": layout.n_classes,
        "study": _fields(layout.study),
        "indicators": [_fields(indicator) for indicator in layout.study.indicators],
        "traits": _fields(layout.study.traits),
        "constraints": layout.constraints and tuple(layout.constraints),
        "scaling": _fields(layout.scaling),
        "time_basis": basis and _fields(basis),
    }


def _layout_from_state(state: State, roles: Roles) -> Layout:
    basis = state["time_basis"] and TimeBasis(**state["time_basis"])
    scaling = Scaling(**state["scaling"], time_basis=basis)
    indicators = tuple(Indicator(**each) for each in state.get("indicators", []))
    traits = Traits(**state.get("traits", {}))
    study = Study(**state["study"], indicators=indicators, traits=traits)
    constraints = state.get("constraints") and Constraints(*state["constraints"])
    return Layout(state["n_classes"], roles, scaling, study, constraints)


def model_to_state(spec: Specification) -> State:
    n_removed = spec.facts.n_rows if not spec.has_rows else None
    return {
        **_layout_to_state(spec.layout),
        "design": _design_to_state(spec.design, n_removed),
        "facts": _facts_to_state(spec.facts),
        "cohort": spec.stored_cohort and _cohort_to_state(spec.stored_cohort),
    }


def model_from_state(state: Any) -> Specification:
    state = _checked(state)
    design = _design_from_state(state["design"])
    facts = _facts_from_state(state["facts"])
    layout = _layout_from_state(state, design.roles)
    cohort = state["cohort"] and _cohort_from_state(state["cohort"], layout)
    return Specification(design, facts, layout, cohort)


def _fit_to_state(fit: Fit) -> State:
    scores = fit.baseline_error.gradients
    return {
        "fit": _fields(fit) | {"slopes": encode_runs(fit.slopes)},
        "timeline": _fields(fit.timeline),
        "search": _fields(fit.search),
        "maxima": [_fields(m) for m in fit.search.maxima],
        "doubtful": [_fields(m) for m in fit.search.doubtful],
        "baseline_error": {
            k: encode_runs(x) for k, x in _fields(fit.baseline_error).items()
        },
        "gradients": None
        if scores is None
        else (scores.data, scores.indices, scores.indptr),
    }


def _fit_from_state(state: State, layout: Layout) -> Fit:
    gradients = state["gradients"]
    timeline = Timeline(**state["timeline"])
    if gradients is not None:
        shape = (len(gradients[2]) - 1, timeline.size * layout.n_channels)
        gradients = sparse.csr_array(gradients, shape=shape)
    arrays = {key: decode_runs(x) for key, x in state["baseline_error"].items()}
    error = BaselineError(timeline.begins, gradients=gradients, **arrays)
    maxima, doubtful = (
        tuple(Maximum(**m) for m in state[key]) for key in ("maxima", "doubtful")
    )
    search = SearchRecord(maxima=maxima, doubtful=doubtful, **state["search"])
    fields = state["fit"] | {"slopes": decode_runs(state["fit"]["slopes"])}
    return Fit(layout, timeline=timeline, baseline_error=error, search=search, **fields)


def record_to_state(record: Record, replicates: pd.DataFrame | None) -> State:
    return {
        **model_to_state(record.spec),
        **_fit_to_state(record.fit),
        "effort": _fields(record.procedure.settings),
        "cov_type": record.procedure.cov_type,
        "n_groups": record.procedure.n_groups,
        "seed": record.procedure.seed,
        "procedure": _fields(record.procedure),
        "groups": record.groups,
        "findings": encode(record.findings),
        "bootstrap": None if replicates is None else replicates.to_numpy(),
    }


def record_from_state(state: Any) -> tuple[Record, Array | None]:
    """The record, and the bootstrap's replicates if there are any."""
    spec = model_from_state(state := _checked(state))
    if "fit" not in state:
        raise ValueError("This is not a fit that results.save() wrote.")
    fit = _fit_from_state(state, spec.layout)
    settings = SearchSettings(**state["effort"])
    procedure = Procedure(
        settings,
        state["cov_type"],
        state["n_groups"],
        state.get("seed"),
        **state.get("procedure", {}),
    )
    findings = decode(state["findings"]) if "findings" in state else {}
    return Record(spec, fit, procedure, state["groups"], findings), state["bootstrap"]


def prediction_to_state(fit: Fit, query: Query, subjects: Subjects) -> State:
    return {
        **_layout_to_state(fit.layout),
        "roles": _fields(fit.layout.roles),
        **_fit_to_state(fit),
        "query": _fields(query),
        "index": encode_values(subjects.labels),
        "rows": subjects.rows,
        "covariates": _fields(subjects.covariates),
        "outcome": subjects.outcome and _fields(subjects.outcome),
    }


def prediction_from_state(state: Any) -> tuple[Fit, Query, Subjects]:
    state = _checked(state)
    fit = _fit_from_state(state, _layout_from_state(state, Roles(**state["roles"])))
    outcome = state["outcome"] and Outcome(**state["outcome"])
    labels = decode_index(state["index"])
    subjects = Subjects(
        labels, state["rows"], Covariates(**state["covariates"]), outcome
    )
    return fit, Query(**state["query"]), subjects
