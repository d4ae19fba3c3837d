"""What the traits measure: the indicators' loadings, and a free trait's shape."""

from __future__ import annotations

from typing import TypedDict

import numpy as np
import pandas as pd

from ..._display.labels import Labels
from ..._display.tables import Table, confidence_level
from ..._fit.record import Record
from ..._input.messages import Message
from .contrasts import wald_table

_MOST_ROWS = 30
# An indicator that correlates less than this with a trait hardly measures it.
_WEAK = 0.15
_CLEAR_Z = 2.5
_MEANINGS = {
    "ordinal": "the log odds of a higher category",
    "nominal": "the log odds of a category against the first",
    "normal": "the mean of a normal indicator, in its units",
}


class Loading(TypedDict):
    """A row of loadings, as plain data. `positions` in theta go by trait.

    `scale` is the SD of a normal indicator, and else 1.
    """

    name: str
    category: str | None
    kind: str
    scale: float
    positions: list[int]


def loadings_of(record: Record) -> list[Loading]:
    layout, rows = record.fit.layout, []
    block = layout.blocks.indicators
    for places in block.loadings:
        parameter = block.parameters[places[0]]
        term = record.design.indicators[parameter.group]
        indicator = layout.study.indicators[parameter.group]
        rows.append(
            Loading(
                name=term.name,
                category=term.categories[parameter.term] if parameter.term else None,
                kind=indicator.kind,
                scale=indicator.scale,
                positions=(layout.n_survival + places).tolist(),
            )
        )
    return rows


def loading_name(labels: Labels, row: Loading) -> str:
    name = labels.variable(row["name"])
    return name if row["category"] is None else f"{name} = {row['category']}"


def _wald(record: Record, alpha: float) -> pd.DataFrame:
    layout, theta = record.fit.layout, record.fit.theta
    se = record.fit.standard_errors(layout.to_user)
    return wald_table(layout.params(theta), se, pd.RangeIndex(layout.size), alpha)


def trait_table(record: Record, alpha: float) -> pd.DataFrame:
    found = loadings_of(record)
    names = [
        x["name"] if x["category"] is None else f"{x['name']}[{x['category']}]"
        for x in found
    ]
    traits = range(1, record.fit.layout.study.traits.count + 1)
    # Levels in their order of appearance, or pandas takes the index for unsorted.
    codes = np.indices((len(names), len(traits))).reshape(2, -1)
    index = pd.MultiIndex([names, traits], codes, names=["indicator", "trait"])
    table = _wald(record, alpha).iloc[np.ravel([x["positions"] for x in found])]
    table = table.drop(columns="pvalue").rename(columns={"coef": "estimate"})
    return table.set_axis(index)


def loading_tables(
    found: list[Loading], params: pd.DataFrame, labels: Labels, alpha: float
) -> list[Table]:
    """The summary's table, from all parameters' `coef`, `se`, `lower` and `upper`."""
    values = params[["coef", "se", "lower", "upper"]].to_numpy()
    title = f"Loadings, with {confidence_level(alpha)} intervals"
    if len(found) > _MOST_ROWS:
        title += f": the {_MOST_ROWS} largest of {len(found)} rows"
        sizes = [np.abs(values[x["positions"], 0]).max() / x["scale"] for x in found]
        found = [found[j] for j in np.sort(np.argsort(sizes)[-_MOST_ROWS:])]
    rows = []
    for row in found:
        digits = max(2 - round(np.log10(row["scale"])), 0)
        cells = [loading_name(labels, row)]
        for coef, se, *limits in values[row["positions"]]:
            interval = " to ".join(f"{x:z.{digits}f}" for x in limits)
            if not 0 < se < np.inf:
                interval = "unbounded" if se else "fixed"
            cells.append(f"{coef:z.{digits}f} ({interval})")
        rows.append(cells)
    return [Table(rows, ["", *map(labels.trait, range(labels.n_traits))], title)]


def loading_legend(found: list[Loading], labels: Labels) -> str:
    kinds = [
        text
        for kind, text in _MEANINGS.items()
        if any(x["kind"] == kind for x in found)
    ]
    return (
        f"A loading is what one SD of a trait adds to {', or to '.join(kinds)}. "
        "A trait's sign is chosen so that it raises the hazard"
        + (f" of {labels.cause(labels.causes[0])}." if labels.causes else ".")
    )


def trait_tables(record: Record, labels: Labels, alpha: float) -> list[Table]:
    if not labels.n_traits:
        return []
    return loading_tables(loadings_of(record), _wald(record, alpha), labels, alpha)


def _shape_note(record: Record, labels: Labels) -> str:
    layout = record.fit.layout
    priors = np.zeros((1, layout.study.traits.n_priors))
    priors[0, -2:] = record.fit.theta[layout.spans["traits"]][-2:]
    weight = np.exp(layout.grid.log_weights(priors)[0])
    values = layout.grid.nodes[0] - np.average(layout.grid.nodes[0], weights=weight)
    variance, third, fourth = (np.average(values**k, weights=weight) for k in (2, 3, 4))
    return (
        f"The shape of {labels.trait(0)} is free: its skewness is "
        f"{third / variance**1.5:z.2f}, and its excess kurtosis "
        f"{fourth / variance**2 - 3:z.2f}."
    )


def lone_indicators(record: Record, labels: Labels) -> Message | None:
    """A doubt about traits on which at most one indicator loads clearly."""
    fit, layout = record.fit, record.fit.layout
    if not layout.study.traits:
        return None
    block, span = layout.blocks.indicators, layout.spans["indicators"]
    values = fit.theta[span]
    loadings = np.abs(values[block.loadings])
    whole = np.hypot(
        np.linalg.norm(loadings, axis=1), block.error_sds(values)[block.loaded]
    )
    clear = loadings > _WEAK * whole[:, None]
    if fit.status == "regular":
        errors = fit.standard_errors(np.eye(layout.size)[span])
        clear &= loadings > _CLEAR_Z * errors[block.loadings]
    lone = [
        labels.trait(t) for t, x in enumerate(clear.T) if len(set(block.loaded[x])) < 2
    ]
    if not lone:
        return None
    return Message(
        f"At most one indicator loads clearly on {' and on '.join(lone)}. Such a trait "
        "measures nothing that the indicators share, so its hazard ratio means little.",
        "Use a trait fewer, or a Cox model with the indicators as covariates.",
    )


def trait_notes(record: Record, labels: Labels) -> list[Message | str]:
    traits = record.fit.layout.study.traits
    if not traits:
        return []
    notes: list[Message | str] = [loading_legend(loadings_of(record), labels)]
    firsts = [
        f"{labels.variable(term.name)} = {term.categories[0]}"
        for term in record.design.indicators
        if term.kind == "nominal"
    ]
    if firsts:
        notes.append(f"First categories: {'; '.join(firsts)}.")
    if traits.n_rotations:
        notes.append(
            "Normal traits are uncorrelated, and rotated by varimax. Another rotation "
            "would fit as well, and share the effects among the traits otherwise."
        )
    return [*notes, _shape_note(record, labels)] if traits.free else notes
