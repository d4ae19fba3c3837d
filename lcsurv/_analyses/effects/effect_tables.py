"""The summary's tables of effects."""

from __future__ import annotations

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._display.labels import Labels
from ..._display.tables import (
    Table,
    align,
    limit_headers,
    number,
    profile_cells,
    pvalue,
    ratio_cells,
)
from ..._fit.record import Record
from ..._input.messages import Message
from .class_table import class_table, level_contrasts
from .contrasts import effect_table
from .parts import PARTS
from .resampling import profile_intervals, with_profile

MARK = "*"
WHERE_IT_APPLIES = (
    "where the other variable is 0 or at its reference level, or at its centre if the "
    "product subtracts one"
)
METHODS = {
    "wald": "Wald's",
    "profile": "from the profile likelihood",
    "adjusted": "from the adjusted profile likelihood",
}


def has_ratio(part: str, term: str, labels: Labels) -> bool:
    """Whether a coefficient gets a ratio. Intercepts and pieces of curves do not."""
    if PARTS[part].ratio is None or term == "Intercept" or labels.term(term).spline:
        return False
    overlap = labels.overlap(PARTS[part].predictor, term)
    return overlap is None or not overlap.curve


def is_conditional(part: str, term: str, labels: Labels) -> bool:
    """Whether a ratio is shown that holds another term of the same column fixed."""
    return (
        has_ratio(part, term, labels)
        and labels.overlap(PARTS[part].predictor, term) is not None
    )


class SummaryEstimates(NamedTuple):
    """Each part's effects, the table of classes, and any doubts about their limits."""

    effects: dict[str, pd.DataFrame]
    classes: pd.DataFrame
    doubts: list[Message]


def summary_estimates(
    record: Record, labels: Labels, alpha: float, method: str
) -> SummaryEstimates:
    """The summary's estimates. Each effect names the first `parameter` in it."""
    fit = record.fit
    frames, wanted = {}, []
    for part in PARTS:
        contrasts = PARTS[part].contrasts(fit.layout, record.design)
        if contrasts.labels:
            frame = effect_table(fit, contrasts, "ratio", alpha)
            enters = np.abs(contrasts.weights @ fit.layout.from_user) > 0.5
            shown = np.array(
                [has_ratio(part, term, labels) for _, term in contrasts.labels]
            )
            frame["parameter"] = enters.argmax(axis=1)
            frame["shown"] = shown
            frame["is_sum"] = enters.sum(axis=1) > 1
            frames[part] = frame
            wanted.append(contrasts.weights[shown])
    wanted.append(level_contrasts(fit.layout))
    if method == "wald" or not any(own.size for own in wanted):
        return SummaryEstimates(frames, class_table(record, alpha), [])
    weights = np.concatenate(wanted)
    found = profile_intervals(record, weights, alpha, method, None, tested=True)
    ends = np.cumsum([len(x) for x in wanted[:-1]], dtype=int)
    *limits, levels = np.split(found.limits, ends)
    for (part, frame), own, z in zip(frames.items(), limits, np.split(found.z, ends)):
        shown = frame["shown"].to_numpy()
        # An effect without an interval gets no test either, since that would be Wald's.
        every = np.full((len(frame), 3), np.nan)
        every[shown] = np.c_[own, z]
        frames[part] = with_profile(frame, every[:, :2], every[:, 2])
        frames[part]["z"] = np.copysign(every[:, 2], frame["coef"])
    return SummaryEstimates(frames, class_table(record, alpha, levels), found.doubts)


def _test_cells(row: Any) -> list[str]:
    """The coefficient, its error, the test's statistic and the p-value."""
    if not np.isfinite(row.se):
        return [number(row.coef, 4), "inf", "-", "-"]
    if not row.se:
        return [number(row.coef, 4), "fixed", "", ""]
    z = getattr(row, "z", row.coef / row.se)
    statistic = "-" if np.isnan(z) else f"{z:.2f}"
    return [number(row.coef, 4), number(row.se, 4), statistic, pvalue(row.pvalue)]


def _ratio_cells(row: Any, method: str) -> list[str]:
    if not row.shown:
        return ["", "", ""]
    if not row.se:
        return [number(row.ratio), "", ""]
    if method == "wald":
        return ratio_cells(row.ratio, row.lower, row.upper)
    return profile_cells(row.ratio if row.se < np.inf else np.nan, row.lower, row.upper)


def _imputation_cells(row: Any) -> list[str]:
    return [f"{row.df:.0f}", f"{row.fmi:.2f}"] if np.isfinite(row.se) else ["-", "-"]


def read_xname(record: Record, xname: Any) -> list[str] | None:
    if xname is None:
        return None
    count = record.fit.layout.size
    if np.ndim(xname) != 1 or len(xname) != count:
        raise ValueError(
            f"xname needs a name for each of the {count} parameters, in the order of "
            'params. To name variables, pass labels={"column": "text"}.'
        )
    return list(map(str, xname))


def _name(part: str, term: str, labels: Labels) -> str:
    return term if part == "shape" else labels.term(term).text


def _caption(part: str, place: tuple[Any, ...], labels: Labels, shared: bool) -> str:
    *causes, k = place
    template = PARTS[part].caption
    if labels.n_classes == 1 and k:
        template = PARTS[part].noun.title()
    caption = template.format(
        own="all classes" if shared else labels.in_sentence(k - 1),
        first=labels.in_sentence(0),
        reference=labels.in_sentence(int(labels.cure)),
    )
    return caption + "".join(f", for {labels.cause(cause)}" for cause in causes)


def _tables(
    frames: dict[str, pd.DataFrame],
    labels: Labels,
    headers: Callable[[list[str]], list[str]],
    cells: Callable[[str, Any], list[str]],
    alpha: float,
) -> dict[str, list[Table]]:
    """For each part of the model, a table for each class and cause.

    `headers` is given those of the ratio, and `cells` a part and one of its rows.
    """
    marked = any(
        is_conditional(part, key[-1], labels)
        for part, frame in frames.items()
        for key in frame.index
    )
    tables = {}
    for part, frame in frames.items():
        ratio = ["", "", ""]
        if frame["shown"].any():
            ratio = [str(PARTS[part].ratio), *limit_headers(alpha)]
        head = [*headers(ratio), ""] if marked else headers(ratio)
        bodies: dict[tuple[Any, ...], list[list[str]]] = {}
        # If every term is common, one table serves all classes.
        common = all(labels.is_common(key[-1]) for key in frame.index)
        shared = part == "hazard" and labels.n_uncured > 1 and common
        for key, values in zip(frame.index, frame.to_numpy(object)):
            # Several times as fast as itertuples, on so few rows.
            row = SimpleNamespace(Index=key, **dict(zip(frame.columns, values)))
            *place, term = key
            line = cells(part, row)
            if marked:
                line.append(MARK if is_conditional(part, term, labels) else "")
            bodies.setdefault(tuple(place), []).append(line)
        tables[part] = [
            Table(body, head, _caption(part, place, labels, shared))
            for place, body in bodies.items()
            if not shared or place[-1] == labels.n_classes
        ]
    align([table for own in tables.values() for table in own])
    return tables


def fit_tables(
    frames: dict[str, pd.DataFrame],
    labels: Labels,
    alpha: float,
    method: str,
    names: list[str] | None,
) -> dict[str, list[Table]]:
    """The tables of one fit's `summary_estimates`, with `names` for parameters."""

    def cells(part: str, row: Any) -> list[str]:
        name = _name(part, row.Index[-1], labels)
        if names and not row.is_sum:
            name = names[row.parameter]
        return [name, *_test_cells(row), *_ratio_cells(row, method)]

    def headers(ratio: list[str]) -> list[str]:
        return ["", "coef", "std err", "z", "P>|z|", *ratio]

    return _tables(frames, labels, headers, cells, alpha)


def tabulated(
    frames: dict[str, pd.DataFrame], labels: Labels, alpha: float
) -> dict[str, list[Table]]:
    """The tables of effects pooled by Rubin's rules."""

    def cells(part: str, row: Any) -> list[str]:
        numbers = _test_cells(row) + _ratio_cells(row, "wald") + _imputation_cells(row)
        return [_name(part, row.Index[-1], labels), *numbers]

    def headers(ratio: list[str]) -> list[str]:
        return ["", "coef", "std err", "t", "P>|t|", *ratio, "df", "FMI"]

    return _tables(frames, labels, headers, cells, alpha)


def _overlap_legend(labels: Labels) -> list[Message]:
    notes = []
    if columns := labels.shared_columns(curve=True):
        notes.append(
            Message(
                f"In more than one term: {', '.join(map(labels.given, columns))}. A "
                "term that cannot change alone has no ratio.",
                f'See term_ratios("{columns[0]}").',
            )
        )
    if columns := labels.shared_columns(curve=False):
        notes.append(
            Message(
                f"{MARK} Not the whole effect. In an interaction, this ratio applies "
                f"{WHERE_IT_APPLIES}. In several terms: "
                f"{', '.join(map(labels.given, columns))}.",
                f'See term_ratios("{columns[0]}").',
            )
        )
    return notes


def effect_legend(labels: Labels, method: str = "wald") -> list[Message | str]:
    ratios = "hazard ratio (HR)"
    if labels.n_classes > 1:
        ratios = f"odds ratio (OR) or {ratios}"
    text = f"Intervals are for the {ratios}, exp(coef)."
    if method != "wald":
        text += f" They are {METHODS[method]}, as are z and the p-values."
    if labels.causes:
        text += " Hazards are cause-specific."
    if labels.n_classes > 1:
        text += " An intercept applies at covariates zero, and has no ratio."
    if labels.shapes or labels.splines:
        curve = "spline" if labels.splines else "shape"
        curve += " or a shape" if labels.shapes and labels.splines else ""
        text += (
            f" The coefficients of a {curve} mean nothing alone, and have no ratios."
        )
    if labels.common and labels.n_uncured > 1:
        names = "; ".join(labels.term(name).text for name in labels.common)
        text += f" Common to all classes: {names}."
    if labels.n_traits:
        text += " A covariate's HR is between subjects with equal traits"
        text += ", and applies at average traits." if labels.modified else "."
    return [*_overlap_legend(labels), *labels.period_values(), text]
