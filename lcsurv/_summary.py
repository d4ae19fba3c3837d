"""The summary of one fit."""

from __future__ import annotations

from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np

from ._effects import (
    Contrasts,
    effect_table,
    hazard_effects,
    membership_effects,
    shifts,
)
from ._notes import coarse_times, fault, long_step, search_notes
from ._tables import Report, Table, number

if TYPE_CHECKING:
    from ._results import LatentClassPHResults as Results

_COVARIANCES = {
    "nonrobust": "information",
    "profile": "profile differences",
    "HC0": "robust (HC0)",
    "cluster": "robust (cluster)",
}


def _overview(results: Results, title: str) -> Table:
    facts, procedure = results.model._facts, results._procedure
    reached = results._fit.starts["reached_optimum"]
    left = [
        ("Subjects:", str(facts.n_subjects)),
        ("Events:", str(facts.n_events)),
        ("Rows dropped (missing):", str(facts.n_missing)),
        ("Classes:", str(results.n_classes)),
        ("Parameters:", str(results.df_model)),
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
    right = [
        ("Log-likelihood:", f"{results.llf:.3f}"),
        ("AIC:", f"{results.aic:.2f}"),
        ("BIC:", f"{results.bic:.2f}"),
        ("ICL-BIC:", f"{results.icl_bic:.2f}"),
        ("CE-BIC:", f"{results.ce_bic:.2f}"),
        ("Entropy:", f"{results.entropy:.3f}" if results.n_classes > 1 else "-"),
        (
            "Converged:",
            ("yes" if results.converged else "NO") + f" ({procedure.effort.method})",
        ),
        ("Starts at optimum:", f"{reached.sum()} of {len(reached)}"),
    ]
    if results.degenerate:
        right.append(("DEGENERATE:", results._fit.status))
    rows = [[*a, *b] for a, b in zip_longest(left, right, fillvalue=("", ""))]
    return Table(rows, None, title, "lrlr")


def _effects(
    results: Results, contrasts: Contrasts, ratio: str, title: str, alpha: float
) -> list[Table]:
    """A table for each class."""
    frame = effect_table(results._fit, contrasts, ratio, alpha)
    rows: dict[int, list[list[str]]] = {}
    for (k, term), (coef, se, *ratios, p) in zip(frame.index, frame.to_numpy()):
        cells = ["inf", *["-"] * 5]
        if np.isfinite(se):
            z = f"{coef / se:.2f}" if se else "-"
            cells = [number(se, 4), z, f"{p:.3f}", *map(number, ratios)]
        rows.setdefault(k, []).append([term, number(coef, 4), *cells])
    limits = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    headers = ["", "coef", "std err", "z", "P>|z|", ratio, *limits]
    return [Table(body, headers, title.format(k)) for k, body in rows.items()]


def _model_notes(results: Results) -> list[str]:
    facts, notes = results.model._facts, []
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
    if results._procedure.effort.penalty:
        notes.append(
            "Estimates are shrunk by the penalty, and standard errors include its "
            "curvature. The log-likelihood and the criteria are unpenalised."
        )
    groups = results._procedure.n_groups
    if groups is not None and groups < max(20, results.df_model + 1):
        notes.append(
            f"With only {groups} clusters, standard errors tend to be too small."
        )
    text = results.model._design.text
    if text["formula"]:
        notes.append(". ".join(f"{k.title()}: {v}" for k, v in text.items() if v))
    return notes


def summarise(results: Results, title: str | None, alpha: float) -> Report:
    fit, design = results._fit, results.model._design
    layout = fit.layout
    tables = [
        _overview(results, title or "Latent class proportional hazards regression")
    ]
    if layout.n_classes > 1:
        level = layout.hazards[:, 0] @ fit.theta
        rows = [
            [
                f"Class {k + 1}",
                f"{size / fit.sizes.sum():.1%}",
                f"{size:.1f}",
                number(ratio),
            ]
            for k, (size, ratio) in enumerate(
                zip(fit.sizes, np.exp(np.minimum(level, 700)))
            )
        ]
        headers = ["", "share", "expected subjects", "HR at mean covariates"]
        if results.model._facts.weights == "sampling":  # Their sums count nobody.
            headers = ["", "weighted share", headers[3]]
            rows = [[label, share, ratio] for label, share, _, ratio in rows]
        tables.append(Table(rows, headers, "Class shares"))
    for build, ratio, caption in [
        (membership_effects, "OR", "Membership: class {} against class 1"),
        (hazard_effects, "HR", "Hazard in class {}"),
        (shifts, "HR", "Shift in hazard: class {} against class 1"),
    ]:
        tables += _effects(results, build(layout, design), ratio, caption, alpha)
    warnings = [
        f"WARNING. {text}"
        for text in (fault(results), coarse_times(results), long_step(results))
        if text
    ]
    legend = "Intervals are for the odds ratio (OR) or hazard ratio (HR), exp(coef)."
    if layout.n_classes > 1:
        legend += " An intercept applies at covariates zero."
    if common := design.names("common"):
        legend += f" Common to all classes: {', '.join(common)}."
    return Report(
        tables, [*warnings, *search_notes(results), legend, *_model_notes(results)]
    )
