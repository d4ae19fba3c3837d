"""The summary's tables of effects."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._analysis.estimates import contrasts as effects
from ..._analysis.estimates.resampling import profile_ratios
from ..._record import Record
from ..labels import Labels
from ..tables import Table, align, number, pvalue, ratio_cells
from .overview import limit_headers

PARTS = {
    "membership": (effects.membership_effects, "Membership: {own} against {first}"),
    "hazard": (effects.hazard_effects, "Hazard in {own}"),
    "shift": (effects.shifts, "Shift in hazard: {own} against {reference}"),
    "shape": (effects.shape_effects, "Shape over time: {own} against {reference}"),
}


def has_ratio(part: str, term: str, labels: Labels) -> bool:
    return part != "shape" and term != "Intercept" and not labels.term(term).spline


def effect_frames(
    record: Record, labels: Labels, alpha: float, method: str
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Each part's effects, with the first parameter that enters each; and any doubts
    about their limits."""
    fit, frames, wanted = record.fit, {}, []
    doubts: list[str] = []
    for part, (build, _) in PARTS.items():
        contrasts = build(fit.layout, record.design)
        if contrasts.labels:
            frame = effects.effect_table(fit, contrasts, "ratio", alpha)
            enters = np.abs(contrasts.weights @ fit.layout.from_user) > 0.5
            shown = np.array(
                [has_ratio(part, term, labels) for _, term in contrasts.labels]
            )
            frames[part] = frame.assign(
                parameter=enters.argmax(axis=1),
                is_sum=enters.sum(axis=1) > 1,
                shown=shown,
            )
            wanted.append(contrasts.weights[shown])
    if method != "wald" and any(own.size for own in wanted):
        limits, doubts = profile_ratios(record, np.concatenate(wanted), alpha, method)
        parts = np.split(limits, np.cumsum([len(x) for x in wanted]))
        for frame, own in zip(frames.values(), parts):
            frame.loc[frame["shown"], ["lower", "upper"]] = own
    return frames, doubts


def _cells(row: Any, method: str) -> list[str]:
    bounded, ratios = np.isfinite(row.se), ratio_cells(row.ratio, row.lower, row.upper)
    if method != "wald" and (not bounded or ratios[0] == "-"):
        # A profile can still bound it on one side.
        ratios = [number(row.ratio) if bounded else "-"]
        ratios += [number(row.lower), number(row.upper)]
    tests = ["inf", "-", "-"]
    if bounded:
        z = f"{row.coef / row.se:.2f}" if row.se else "-"
        tests = [number(row.se, 4), z, pvalue(row.pvalue)]
    cells = [number(row.coef, 4), *tests, *(ratios if row.shown else [""] * 3)]
    if hasattr(row, "fmi"):
        cells += [f"{row.df:.0f}", f"{row.fmi:.2f}"] if bounded else ["-", "-"]
    return cells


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


def tabulated(
    frames: dict[str, pd.DataFrame],
    labels: Labels,
    alpha: float,
    method: str = "wald",
    names: list[str] | None = None,
) -> dict[str, list[Table]]:
    """For each part of the model, a table for each class and cause."""
    tables = {}
    others = {
        "first": labels.in_sentence(0),
        "reference": labels.in_sentence(int(labels.cure)),
    }
    for part, frame in frames.items():
        caption = PARTS[part][1] if labels.n_classes > 1 else "Hazard"
        bodies: dict[tuple[Any, ...], list[list[str]]] = {}
        for row in frame.itertuples():
            *place, term = row.Index
            text = term if part == "shape" else labels.term(term).text
            text = names[row.parameter] if names and not row.is_sum else text
            bodies.setdefault(tuple(place), []).append([text, *_cells(row, method)])
        ratio = ["OR" if part == "membership" else "HR", *limit_headers(alpha)]
        pooled = "fmi" in frame
        headers = [
            "",
            "coef",
            "std err",
            *(["t", "P>|t|"] if pooled else ["z", "P>|z|"]),
        ]
        headers += (ratio if frame["shown"].any() else [""] * 3) + [
            "df",
            "FMI",
        ] * pooled
        tables[part] = [
            Table(
                body,
                headers,
                caption.format(own=labels.in_sentence(k - 1), **others)
                + "".join(f", for {labels.cause(c)}" for c in cause),
            )
            for (*cause, k), body in bodies.items()
        ]
    align([table for own in tables.values() for table in own])
    return tables
