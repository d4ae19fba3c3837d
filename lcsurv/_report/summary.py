"""The summary of one fit."""

from __future__ import annotations

from itertools import zip_longest

import numpy as np

from .._analysis.comparison import CRITERIA, criteria_of
from .._analysis.effects import (
    Contrasts,
    effect_table,
    hazard_effects,
    membership_effects,
    shape_effects,
    shifts,
)
from .._record import Record
from .notes import cautions, interval_advice, search_notes, thin_evidence
from .tables import Report, Table, number

_COVARIANCES = {
    "nonrobust": "information",
    "profile": "profile differences",
    "HC0": "robust (HC0)",
    "cluster": "robust (cluster)",
}


def _overview(record: Record, title: str) -> Table:
    facts, procedure = record.facts, record.procedure
    reached = record.fit.search.starts["reached_optimum"]
    left = [
        ("Subjects:", str(facts.n_subjects)),
        ("Events:", str(facts.n_events)),
        ("Rows dropped (missing):", str(facts.n_missing)),
        ("Classes:", str(record.n_classes)),
        ("Parameters:", str(record.fit.layout.size)),
        ("Ties:", facts.ties),
        ("Standard errors:", _COVARIANCES[procedure.cov_type]),
    ]
    optional = [
        ("Clusters:", procedure.n_groups),
        ("Delayed entry:", facts.delayed_entry and "yes"),
        ("Weights:", facts.weights),
        ("Rows of weight 0:", facts.n_zero_weight),
        ("Penalty:", procedure.effort.penalty),
    ]
    left += [(label, str(value)) for label, value in optional if value]
    values, converged = criteria_of(record), "yes" if record.converged else "NO"
    right = [
        ("Log-likelihood:", f"{record.fit.llf:.3f}"),
        *((f"{label}:", f"{values[name]:.2f}") for name, label in CRITERIA.items()),
        ("Entropy:", f"{values['entropy']:.3f}" if record.n_classes > 1 else "-"),
        ("Converged:", f"{converged} ({procedure.effort.method})"),
        ("Starts at optimum:", f"{reached.sum()} of {len(reached)}"),
    ]
    if record.degenerate:
        right.append(("DEGENERATE:", record.fit.status))
    rows = [[*a, *b] for a, b in zip_longest(left, right, fillvalue=("", ""))]
    return Table(rows, None, title, "lrlr")


def _effects(
    record: Record, contrasts: Contrasts, ratio: str, title: str, alpha: float
) -> list[Table]:
    """A table for each class."""
    frame = effect_table(record.fit, contrasts, ratio, alpha)
    rows: dict[str, list[list[str]]] = {}
    for (*cause, k, term), (coef, se, *ratios, p) in zip(frame.index, frame.to_numpy()):
        caption = title.format(k) + "".join(f", cause {c}" for c in cause)
        cells = ["inf", *["-"] * 5]
        if np.isfinite(se):
            z = f"{coef / se:.2f}" if se else "-"
            cells = [number(se, 4), z, f"{p:.3f}", *map(number, ratios)]
        rows.setdefault(caption, []).append([term, number(coef, 4), *cells])
    limits = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    headers = ["", "coef", "std err", "z", "P>|z|", ratio, *limits]
    return [Table(body, headers, caption) for caption, body in rows.items()]


def _model_notes(record: Record) -> list[str]:
    facts, notes = record.facts, []
    if facts.weights == "sampling":
        notes.append(
            "With sampling weights, standard errors are robust, subjects and events "
            "are those sampled, and shares are weighted. The criteria rest on a "
            "pseudo-likelihood, with the weights scaled to mean 1: use them as a rough "
            "guide."
        )
    elif facts.weight_guessed and facts.n_subjects != facts.n_rows:
        notes.append(
            f"The weights are whole numbers, so the {facts.n_rows} rows were taken to "
            f"count {facts.n_subjects} subjects. If they are sampling weights, these "
            'standard errors are too small: pass weight_type="sampling". If they are '
            'counts, weight_type="frequency" removes this note.'
        )
    if record.procedure.effort.penalty:
        notes.append(
            "Estimates are shrunk by the penalty, and standard errors include its "
            "curvature. The log-likelihood and the criteria are unpenalised."
        )
    groups = record.procedure.n_groups
    if groups is not None and groups < max(20, record.fit.layout.size + 1):
        notes.append(
            f"With only {groups} clusters, standard errors tend to be too small."
        )
    text = record.design.text
    if text["formula"]:
        notes.append(". ".join(f"{k.title()}: {v}" for k, v in text.items() if v))
    return notes


def summarise(record: Record, title: str | None, alpha: float) -> Report:
    fit, design = record.fit, record.design
    layout = fit.layout
    tables = [
        _overview(record, title or "Latent class proportional hazards regression")
    ]
    if layout.n_classes > 1:
        ratios = np.exp(np.minimum(fit.coefficients.hazards[:, 0, 0], 700))
        ratios[: layout.reference] = 0
        rows = [
            [f"Class {k + 1}", f"{share:.1%}", f"{fit.sizes[k]:.1f}", number(ratios[k])]
            for k, share in enumerate(record.shares)
        ]
        headers = ["", "share", "expected subjects", "HR at mean covariates"]
        if record.facts.weights == "sampling":  # Their sums count nobody.
            headers = ["", "weighted share", headers[3]]
            rows = [[label, share, ratio] for label, share, _, ratio in rows]
        tables.append(Table(rows, headers, "Class shares"))
    for build, ratio, caption in [
        (membership_effects, "OR", "Membership: class {} against class 1"),
        (hazard_effects, "HR", "Hazard in class {}"),
        (
            shifts,
            "HR",
            f"Shift in hazard: class {{}} against class {1 + layout.reference}",
        ),
        (shape_effects, "HR", "Shape of class {}"),
    ]:
        tables += _effects(record, build(layout, design), ratio, caption, alpha)
    warnings = [f"WARNING. {text}" for text in cautions(record)]
    legend = "Intervals are for the odds ratio (OR) or hazard ratio (HR), exp(coef)."
    if layout.n_classes > 1:
        legend += " An intercept applies at covariates zero."
    if common := design.names("common"):
        legend += f" Common to all classes: {', '.join(common)}."
    return Report(
        tables,
        [
            *warnings,
            *search_notes(record),
            *filter(None, [thin_evidence(record), interval_advice(record)]),
            legend,
            *_model_notes(record),
        ],
    )
