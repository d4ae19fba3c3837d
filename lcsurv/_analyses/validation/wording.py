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
from ..check.headline import listed
from .measures import MEASURES
from .replication import Replication

_FINDINGS = {
    "same": "replicates",
    "weaker": "replicates in direction, but is weaker",
    "stronger": "replicates in direction, but is stronger",
    "differs": "does not replicate",
    "unclear": "is neither confirmed nor ruled out",
    "absent": "cannot be tested",
}
_OBSTACLES = {
    "unseen": "The classes are not seen again: in this cohort they do not fit clearly "
    "better than one hazard for all. So their hazard ratios are not determined, and do "
    "not count as replicated.",
    "untested": "Without their indicators, the classes cannot be tested here.",
}
# Where hazards are not proportional, only a slope this many times off 1 is remarked on.
_SLOPE_SLACK = 1.25
METHODS = (
    "A fitted model was applied, unchanged, to a second cohort. Discrimination was "
    "measured by Harrell's C and the time-dependent AUC, and accuracy by the Brier "
    "score, both of the latter with inverse probability of censoring weights. "
    "Calibration was measured by the ratio of observed to expected risk, and by its "
    "slope. Standard errors came from influence functions, with the model fixed."
)
CLASS_METHODS = (
    "The classes' hazard ratios were estimated again there, with what defines the "
    "classes held fixed. One replicated if its interval lay on the fitted side of 1."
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
    # With delayed entry, by time: how many had entered, and had had the event.
    entered: dict[float, tuple[int, int]]
    strata: bool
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
    text += f". Rows left out: {'; '.join(lost)}." if lost else "."
    for time, (count, cases) in setting.entered.items():
        text += f" By time {time:g}, {count:,} had entered and {cases:,} had the event."
    if setting.weights == "frequency":
        text += " The weights are whole numbers, and were taken to count subjects."
    return text


def _interval(value: float, lower: float, upper: float) -> str:
    digits = 3 if 1 in (round(lower, 2), round(upper, 2)) or value < 0.1 else 2
    return f"{value:.{digits}f} ({lower:.{digits}f} to {upper:.{digits}f})"


def _by_verdict(
    rows: pd.DataFrame, name: str, verdicts: tuple[str, str, str], slack: float = 1
) -> list[str]:
    """A sentence for the times whose intervals are below 1, around it, and above."""
    found: dict[str, dict[float, str]] = {}
    for time, (value, _, lower, upper) in rows.dropna().iterrows():
        side = 0 if upper < 1 / slack else 2 if lower > slack else 1
        found.setdefault(verdicts[side], {})[time] = _interval(value, lower, upper)
    return [
        f"At {'times' if len(own) > 1 else 'time'} {listed([f'{x:g}' for x in own])}, "
        f"{verdict}: {name} is {listed(list(own.values()))}."
        for verdict, own in found.items()
        if verdict
    ]


def _slope_is_exact(setting: Setting, labels: Labels) -> bool:
    """Whether a true model would have a slope of 1."""
    return setting.proportional or _by_cause(setting, labels)


def _by_cause(setting: Setting, labels: Labels) -> bool:
    return setting.cause is not None and len(labels.causes or ()) > 1


def score_sentences(
    setting: Setting, table: pd.DataFrame, concordance: pd.Series, labels: Labels
) -> str:
    """The concordance, and whether risks are too high or low, or too extreme."""
    value, _, lower, upper = concordance
    within = " within strata" if setting.strata else ""
    mean = "the mean predicted risk"
    levels = f"{mean} is too high", f"{mean} is not clearly off", f"{mean} is too low"
    exact = _slope_is_exact(setting, labels)
    are, slack = ("are", 1) if exact else ("seem", _SLOPE_SLACK)
    spreads = f"predictions {are} too extreme", "", f"predictions {are} too alike"
    sentences = [
        f"Concordance{within} is {_interval(value, lower, upper)}.",
        *_by_verdict(table.loc["observed_expected"], "observed over expected", levels),
        *_by_verdict(table.loc["slope"], "the calibration slope", spreads, slack),
    ]
    return " ".join(sentences)


def _class_name(key: Any, labels: Labels) -> str:
    *cause, k = key if isinstance(key, tuple) else [key]
    return labels.of_class(k - 1) + "".join(f", {labels.cause(x)}" for x in cause)


def _share_sentence(found: Replication, labels: Labels) -> str:
    shares = found.table[["share", "fitted_share"]].to_numpy()[: labels.n_classes]
    each = [
        f"{labels.in_sentence(k)}, {new:.0%} ({old:.0%})"
        for k, (new, old) in enumerate(shares)
    ]
    text = f"Shares here, and in the fit: {'; '.join(each)}."
    if found.absent:
        names = listed(list(map(labels.in_sentence, found.absent)))
        text += f" The indicators show no clear sign of {names} in this cohort."
    return text


def class_sentences(found: Replication, labels: Labels) -> list[str]:
    if obstacles := [text for key, text in _OBSTACLES.items() if key in found.findings]:
        return obstacles
    reference = labels.in_sentence(int(labels.cure))
    sentences = [_share_sentence(found, labels)] if found.marked else []
    for (key, row), finding in zip(found.table.iterrows(), found.findings):
        if finding:
            name = _class_name(key, labels)
            text = f"{name}: its hazard ratio against {reference} {_FINDINGS[finding]}."
            if not np.isnan(row["hazard_ratio"]):
                new = _interval(*row[["hazard_ratio", "lower", "upper"]])
                old = row["fitted_hazard_ratio"]
                text += f" It is {new} here, and {old:.2f} in the fit."
            sentences.append(text)
    if not found.marked and {"weaker", "stronger", "differs"} & set(found.findings):
        sentences.append(
            "Without indicators, a change in the classes' shares can look like this."
        )
    if found.averaged:
        sentences.append(
            "In the fit the classes' hazards are not proportional. So each ratio is an "
            "average over follow-up, and changes with its length."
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
            new = ["-"] * 3 if np.isnan(row["hazard_ratio"]) else new
        shares = map(percent, row[["fitted_share", "share"]])
        rows.append([_class_name(key, labels), *shares, old, *new])
    headers = ["", "fitted share", "share", "fitted HR", "HR", *limit_headers(alpha)]
    return Table(rows, headers, "The classes in the second cohort")


def _class_notes(found: Replication, labels: Labels) -> list[str]:
    if labels.n_uncured == 1:
        known = "indicators and covariates" if found.marked else "covariates"
        return [f"The share of the cured comes from the {known}, not from follow-up."]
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
    if _by_cause(setting, labels):
        slope = (
            "The slope is that of a complementary log-log regression of having had "
            "this cause on its predicted risk."
        )
    slope += " Below 1, predictions are too extreme, and above 1 too alike."
    if not _slope_is_exact(setting, labels):
        slope += (
            " This model's hazards are not proportional between subjects, so its slope "
            "can differ from 1 even if it is right: see the calibration plot."
        )
    optional = {
        "Rows carry sampling weights.": setting.weights == "sampling",
        "If the weights describe a sampling, divide them by their mean, or the "
        "intervals are too short.": setting.weights == "frequency",
        f"Errors allow for {setting.n_clusters} clusters.": setting.n_clusters,
        "Risks run from each subject's entry, among those who had entered by the "
        "time.": setting.entered,
    }
    return [
        f"The {confidence_level(setting.alpha)} intervals take the fitted model as "
        "fixed: they allow for chance in the second cohort, and not in the first.",
        "Concordance is Harrell's C over all follow-up, ranking by restricted mean. It "
        "and the AUC are 0.5 by chance, and a lower Brier score is better. Censoring "
        "is taken to be unrelated to the covariates.",
        slope,
        *(text for text, holds in optional.items() if holds),
        *(_class_notes(found, labels) if found else []),
        *labels.censoring_note(),
    ]
