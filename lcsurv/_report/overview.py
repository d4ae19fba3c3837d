"""The cohort, the fit and the classes at a glance."""

from __future__ import annotations

from itertools import zip_longest
from typing import Any

from .._analyses.diagnostics.cautions import cautions
from .._analyses.effects.model_notes import title_of
from .._display.labels import Labels
from .._display.tables import Report, Table
from .._fit.criteria import CRITERIA, criteria_of
from .._fit.record import Record

_COVARIANCES = {
    "nonrobust": "information",
    "profile": "profile differences",
    "HC0": "robust (HC0)",
    "cluster": "robust (cluster)",
}


def overview(
    record: Record, title: str | None, labels: Labels, yname: Any = None
) -> Table:
    facts, procedure = record.facts, record.procedure
    reached = record.fit.search.starts["reached_optimum"]
    causes = zip(record.design.cause_labels or [], facts.cause_events)
    left = [
        ("Time:", labels.outcome("time") if yname is None else str(yname)),
        (
            "Rows (start-stop):" if record.start_stop else "Subjects:",
            str(facts.n_subjects),
        ),
        ("Events:", str(facts.n_events)),
        *((f"Events, {labels.cause(c)}:", str(count)) for c, count in causes),
        ("Rows dropped (missing):", str(facts.n_missing)),
        ("Classes:", str(record.n_classes)),
        ("Parameters:", str(record.fit.layout.df)),
        ("Ties:", facts.ties),
        ("Standard errors:", _COVARIANCES[procedure.cov_type]),
    ]
    study, specials = record.fit.layout.study, record.design.specials
    strata = ", ".join(labels.variable(factor.name) for factor in specials.strata)
    shape = ", first free" if study.traits.free else ""
    constraints = record.fit.layout.constraints
    optional = [
        ("Traits:", study.traits and f"{study.traits.count}{shape}"),
        ("Cured class:", study.cure and "yes"),
        ("Frailty:", study.frailty),
        ("Indicators:", len(study.indicators)),
        ("Steps:", procedure.settings.steps > 1 and procedure.settings.steps),
        ("Constraints:", constraints and len(constraints.values)),
        ("Shape df:", record.has_shapes and study.shape_df),
        ("Strata:", strata and f"{specials.n_strata} ({strata})"),
        ("Offset:", ", ".join(labels.variable(f.name) for f in specials.offsets)),
        ("Clusters:", procedure.n_groups),
        ("Delayed entry:", facts.delayed_entry and not record.start_stop and "yes"),
        ("Weights:", facts.weights),
        ("Rows of weight 0:", facts.n_zero_weight),
        ("Penalty:", procedure.settings.penalty),
    ]
    left += [(label, str(value)) for label, value in optional if value]
    values = criteria_of(record)
    converged = "yes" if record.converged else "NO"
    names = list(CRITERIA) if record.n_classes > 1 else ["aic", "bic"]
    right = [("Log-likelihood:", f"{record.fit.llf:.3f}")]
    right += [(f"{CRITERIA[name]}:", f"{values[name]:.2f}") for name in names]
    if record.n_classes > 1:
        right.append(("Entropy:", f"{values['entropy']:.3f}"))
    by_em = " (EM)" * (procedure.settings.method == "em")
    right.append(("Converged:", converged + by_em))
    if record.fit.layout.uses_membership or not record.stable:
        right.append(("Stable:", "yes" if record.stable else "NO"))
        right.append(("Starts at optimum:", f"{reached.sum()} of {len(reached)}"))
    if record.degenerate:
        right.append(("DEGENERATE:", record.fit.status))
    rows = [[*a, *b] for a, b in zip_longest(left, right, fillvalue=("", ""))]
    return Table(rows, None, title or title_of(labels), "lrlr")


def glance(record: Record) -> Report:
    """What a fit prints as. It computes nothing, since debuggers call repr()."""
    labels = Labels(record)
    notes = [f"WARNING. {x}" for x in cautions(record, labels)]
    notes += labels.censoring_note()
    more = "the effects"
    if record.n_classes > 1:
        shares = (
            f"{labels.in_sentence(k)}, {x:.1%}" for k, x in enumerate(record.shares)
        )
        notes.insert(0, f"Shares: {'; '.join(shares)}.")
        more += ", and says whether the data support the classes"
    else:
        more += ", and says if hazards are not proportional"
    return Report([overview(record, None, labels)], [*notes, f"summary() has {more}."])
