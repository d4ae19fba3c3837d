"""The summary of a cross-validation."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd

from ..._display.labels import Labels, Vocabulary
from ..._display.tables import Report, Table, confidence_level, pvalue
from ..._input.frames.errors import ordinals

_TITLES = {
    "brier_data": "Brier score, data-based (lower is better)",
    "brier_model": "Brier score, model-based (lower is better)",
    "auc": "time-dependent AUC (higher is better)",
    "concordance": "Harrell's concordance (higher is better)",
}


class AboutScores(TypedDict):
    """What was scored, as the plain data that is pickled.

    `has` and `lacks` are the comparator's columns, and `n_classes` is its too.
    """

    has: list[str]
    lacks: list[str]
    n_classes: int
    n_folds: int
    n_subjects: int
    given: float | None
    cause: Any
    words: NotRequired[Vocabulary]
    comparator_words: NotRequired[Vocabulary]
    cautions: NotRequired[list[str]]
    # "default", "full", "rival", or "given" for the user's own comparator.
    kind: NotRequired[str]
    # Of that own comparator, or else of the model that it is derived from.
    indicators: NotRequired[list[str]]
    frailty: NotRequired[str | None]
    # Of the model.
    steps: NotRequired[int]
    constraints: NotRequired[list[str]]


def comparator_of(mean: pd.DataFrame) -> tuple[str, str]:
    """The prefix of the comparator's columns, and its name."""
    return (
        ("cox_", "Cox") if "cox_brier_data" in mean else ("comparator_", "Comparator")
    )


def _cell(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:z.4f}"


def _row(measure: str, time: float, row: pd.Series) -> list[str]:
    whole = "all" if measure == "concordance" else "integrated"
    values = row[["model", "comparator", "difference", "lower", "upper"]]
    p = pvalue(row["pvalue"])
    return [whole if np.isnan(time) else f"{time:g}", *map(_cell, values), p]


def _the_comparator(about: AboutScores, rival: Labels) -> Iterator[str]:
    count = about["n_classes"]
    kind = about.get("kind")
    name = "Cox model" if count == 1 else f"model of {count} classes"
    terms = ", ".join(rival.phrases(about["has"]))
    markers = ", ".join(map(rival.variable, about.get("indicators", [])))
    if markers and kind != "given":
        values = f"the indicators' own values ({markers})"
        terms = f"{terms} and {values}" if terms else values
    text = f"a {name} on {terms or 'no covariates'}"
    if markers and kind == "given":
        text += f", with the indicators {markers}"
    frailty = about.get("frailty")
    if kind == "rival":
        yield (
            "The comparator is the rival without latent classes, chosen afresh by BIC "
            f"in each fold. It starts from {text}, and may add other terms, effects "
            "that change with time, or a frailty."
        )
    elif frailty:
        own = f"with a {frailty} frailty" if kind == "given" else "without frailty"
        yield f"The comparator is {text}, {own}."
    else:
        yield f"The comparator is {text}."
    if markers and kind != "given":
        yield "It takes an unknown indicator to be at its mean in the training fold."


def _what_was_scored(
    about: AboutScores, labels: Labels, rival: Labels
) -> Iterator[str]:
    yield from (f"Caution: {text}" for text in about.get("cautions", []))
    if lacks := ", ".join(labels.phrases(about["lacks"])):
        yield (
            f"Caution: the Cox model lacks {lacks}, which the model has in its "
            "membership formula. A gain may come from that and not from the classes. "
            'For a fair comparison, pass comparator="full".'
        )
    event = (
        "any event"
        if about["cause"] is None
        else f"cause {labels.given(about['cause'])}"
    )
    start = "" if about["given"] is None else f", given survival to {about['given']:g}"
    yield (
        f"Scored: {event}{start}, in {about['n_folds']} folds of a cohort of "
        f"{about['n_subjects']} subjects."
    )
    yield from labels.censoring_note()
    if about.get("steps") == 2:
        yield "The model is fitted in two steps, and the comparator in one."
    if constraints := about.get("constraints"):
        yield f"The model alone is constrained: {'; '.join(constraints)}."
    yield from _the_comparator(about, rival)


def summarise_scores(
    mean: pd.DataFrame,
    apart: pd.DataFrame | None,
    doubtful: list[int],
    alpha: float,
    about: AboutScores | None,
    labels: Labels,
    rival: Labels,
) -> Report:
    notes = list(_what_was_scored(about, labels, rival)) if about else []
    if doubtful:
        folds = ordinals("fold", (k - 1 for k in doubtful))
        notes.append(f"A fit is degenerate or unconverged in {folds}.")
    if apart is None:
        rows = [[f"{time:g}", *map(_cell, row)] for time, row in mean.iterrows()]
        title = "Cross-validated Brier scores, mean of the folds"
        return Report([Table(rows, ["time", *mean.columns], title)], notes)
    name = comparator_of(mean)[1]
    headers = ["time", "Model", name, "difference", "lower", "upper", "p"]
    blocks: dict[str, list[list[str]]] = {measure: [] for measure in _TITLES}
    for (measure, time), row in apart.iterrows():
        blocks[measure.removeprefix("integrated_")].append(_row(measure, time, row))
    every = [headers, *(row for rows in blocks.values() for row in rows)]
    widths = [max(map(len, column)) for column in zip(*every)]
    headers = [headers[0].ljust(widths[0]), *map(str.rjust, headers[1:], widths[1:])]
    tables = [
        Table(rows, headers, f"Cross-validated {_TITLES[measure]}")
        for measure, rows in blocks.items()
    ]
    notes.append(
        f"Scores are means of the folds. The {confidence_level(alpha)} intervals are "
        "of the differences, and take the fits of the folds as given."
    )
    if apart["difference"].isna().any():
        notes.append(
            "A dash marks a score without censoring weights, or without pairs."
        )
    return Report(tables, notes)
