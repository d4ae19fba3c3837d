"""A validation in tables and sentences."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._display.labels import Labels
from ..._display.tables import (
    Table,
    confidence_level,
    counted,
    limit_headers,
    number,
    percent,
    profile_cells,
)
from .measures import MEASURES
from .replication import Replication

_FINDINGS = {
    "same": "replicates",
    "weaker": "replicates in direction, but is weaker",
    "stronger": "replicates in direction, but is stronger",
    "differs": "does not replicate",
    "unclear": "is neither confirmed nor ruled out",
}
_UNSEEN = (
    "The classes are not seen again: in this cohort they do not fit clearly better "
    "than one hazard for all. So their hazard ratios are not determined, and do not "
    "count as replicated."
)


class Setting(NamedTuple):
    """Who was scored, and for what. `left_out` counts rows by the reason, in words."""

    n_subjects: int
    n_events: int
    left_out: dict[str, int]
    given: float | None
    cause: Any
    alpha: float
    weights: str | None
    n_clusters: int | None
    delayed_entry: bool
    # Whether the model's predicted hazards are proportional between subjects.
    proportional: bool


def cohort_sentence(setting: Setting, labels: Labels) -> str:
    text = (
        f"The second cohort has {counted(setting.n_subjects, 'subject', 'subjects')} "
        f"and {counted(setting.n_events, 'event', 'events')}"
    )
    if setting.cause is not None:
        text += f" of {labels.cause(setting.cause)}"
    if setting.given is not None:
        text += f", from a landmark at {setting.given:g}"
    lost = [f"{count:,} {why}" for why, count in setting.left_out.items() if count]
    return f"{text}. Rows left out: {'; '.join(lost)}." if lost else f"{text}."


def _interval(value: float, lower: float, upper: float) -> str:
    return f"{value:.2f} ({lower:.2f} to {upper:.2f})"


def score_sentences(table: pd.DataFrame, concordance: pd.Series) -> list[str]:
    """The concordance, and whether risks are too high or too low on average."""
    found: dict[str, list[str]] = {}
    for time, (value, _, lower, upper) in table.loc["observed_expected"].iterrows():
        verdict = "agree with those observed"
        if not lower <= 1 <= upper:
            verdict = f"are too {'low' if value > 1 else 'high'}"
        elif upper > 2 * lower:
            verdict = "cannot be judged closely"
        found.setdefault(verdict, []).append(
            f"{_interval(value, lower, upper)} at time {time:g}"
        )
    value, _, lower, upper = concordance
    ranking = f"Concordance is {_interval(value, lower, upper)}"
    sentences = [ranking + ("." if lower > 0.5 else ", no better than chance.")]
    for verdict, values in found.items():
        sentences.append(
            f"On average, predicted risks {verdict}: observed over expected is "
            f"{', '.join(values)}."
        )
    return [" ".join(sentences)]


def _class_name(key: Any, labels: Labels) -> str:
    *cause, k = key if isinstance(key, tuple) else [key]
    return labels.of_class(k - 1) + "".join(f", {labels.cause(x)}" for x in cause)


def class_sentences(found: Replication, labels: Labels) -> list[str]:
    if "unseen" in found.findings:
        return [_UNSEEN]
    reference = labels.in_sentence(int(labels.cure))
    sentences = []
    for (key, row), finding in zip(found.table.iterrows(), found.findings):
        if finding:
            new = "not determined"
            if row["lower"] > 0 or row["upper"] < np.inf:
                new = _interval(*row[["hazard_ratio", "lower", "upper"]])
            sentences.append(
                f"{_class_name(key, labels)}: its hazard ratio against {reference} "
                f"{_FINDINGS[finding]}. It is {new} here, and "
                f"{row['fitted_hazard_ratio']:.2f} in the fit."
            )
    return sentences


def score_table(
    table: pd.DataFrame, concordance: pd.Series, labels: Labels, alpha: float
) -> Table:
    def cells(values: pd.Series) -> list[str]:
        return [f"{x:.3f}" if np.isfinite(x) else "-" for x in values]

    rows = [["Concordance", "all", *cells(concordance)]]
    for (measure, time), values in table.iterrows():
        rows.append([MEASURES[measure], f"{time:g}", *cells(values)])
    headers = ["", labels.outcome("time"), "estimate", "std err", *limit_headers(alpha)]
    return Table(rows, headers, "Scores in the second cohort")


def class_table(found: Replication, labels: Labels, alpha: float) -> Table:
    rows = []
    for (key, row), finding in zip(found.table.iterrows(), found.findings):
        old = number(row["fitted_hazard_ratio"])
        new = [old, "", ""]
        if finding:
            new = profile_cells(*row[["hazard_ratio", "lower", "upper"]])
        shares = map(percent, row[["fitted_share", "share"]])
        rows.append([_class_name(key, labels), *shares, old, *new])
    headers = ["", "fitted share", "share", "fitted HR", "HR", *limit_headers(alpha)]
    return Table(rows, headers, "The classes in the second cohort")


def _class_notes(found: Replication, labels: Labels) -> list[str]:
    if labels.n_uncured == 1:
        return [
            "The share of the cured is the model's prediction for these subjects, and "
            "is not tested by their follow-up."
        ]
    held = "their indicators' distributions" if found.marked else "membership"
    shares = (
        "are estimated afresh from the indicators and covariates"
        if found.marked
        else "are the model's predictions from the covariates, and are no test of it"
    )
    return [
        f"The classes' new hazard ratios (HR) hold {held} as fitted, with a new "
        "baseline and new effects of the covariates. They use all subjects and all "
        f"follow-up, and apply at the fit's mean covariates. Shares {shares}.",
        "Replication does not show that classes are real. A continuum, or a misfit "
        "that both cohorts share, would replicate too.",
    ]


def notes(setting: Setting, found: Replication | None, labels: Labels) -> list[str]:
    slope = (
        "The slope is the Cox coefficient of log(-log(predicted survival)), with "
        "follow-up cut at that time."
    )
    by_cause = setting.cause is not None and len(labels.causes or ()) > 1
    if by_cause:
        slope = (
            "The slope is that of a complementary log-log regression of having had "
            "this cause on its predicted risk."
        )
    slope += " Below 1, predictions are too extreme, and above 1 too alike."
    if not (setting.proportional or by_cause):
        slope += (
            " This model's hazards are not proportional between subjects, so its slope "
            "can differ from 1 even if it is right: see the calibration plot."
        )
    optional = {
        f"Rows carry {setting.weights} weights.": setting.weights,
        f"Errors allow for {setting.n_clusters} clusters.": setting.n_clusters,
        "Risks run from each subject's entry, among those who had entered by the "
        "time.": setting.delayed_entry,
    }
    return [
        f"The {confidence_level(setting.alpha)} intervals take the fitted model as "
        "fixed: they allow for chance in the second cohort, and not in the first.",
        "Concordance (Harrell's C) and the AUC are 0.5 by chance, and a lower Brier "
        "score is better. Censoring is taken to be unrelated to the covariates.",
        slope,
        *(text for text, holds in optional.items() if holds),
        *(_class_notes(found, labels) if found else []),
        *labels.censoring_note(),
    ]
