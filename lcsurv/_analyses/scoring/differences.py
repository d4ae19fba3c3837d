"""Differences between two models' held-out scores, and their standard errors."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..effects.contrasts import wald_table
from .folds import MEASURES, Fold
from .measures.brier import time_average

_MIN_CLUSTERS = 20


def few_clusters(groups: Array | None) -> list[str]:
    if groups is None or (count := len(np.unique(groups))) >= _MIN_CLUSTERS:
        return []
    return [
        f"With only {count} clusters, the intervals are unreliable and tend to be "
        "too short. Read them as a rough guide."
    ]


def variance_of_sum(
    influence: Array, weight: Array, sampling: bool, groups: Array | None
) -> Array:
    """The variance of weight @ influence, by column, from its independent units."""
    if groups is None:
        return np.asarray((weight**2 if sampling else weight) @ influence**2)
    sums = np.array([np.bincount(groups, weight * column) for column in influence.T])
    count = len(np.unique(groups))
    return np.asarray((sums**2).sum(axis=1) * count / max(count - 1, 1))


def fold_scores(folds: list[Fold], measure: int) -> Array:
    """One measure's scores by fold, model and time."""
    return np.array([[own[measure].value(f.weight) for own in f.parts] for f in folds])


@np.errstate(all="ignore")
def _mean_and_influence(
    folds: list[Fold], measure: int, scores: Array
) -> tuple[Array, Array]:
    """Both models' means over the folds, and each row's influence on their gap.

    Parts are centred on the overall gap, so that even folds of one subject vary.
    """
    known = ~np.isnan(scores.sum(axis=1))
    count = known.sum(axis=0)
    mean = np.where(known[:, None], scores, 0).sum(axis=0) / count
    influence = []
    for fold, used in zip(folds, known):
        own, other = (parts[measure] for parts in fold.parts)
        gap = own.numerator - other.numerator - (mean[0] - mean[1]) * own.denominator
        total = fold.weight @ own.denominator
        influence.append(np.where(used, own.order * gap / total, 0) / count)
    return mean, np.concatenate(influence)


def differences(
    folds: list[Fold],
    scores: list[Array],
    times: Array,
    sampling: bool,
    groups: Array | None,
) -> pd.DataFrame:
    """The table of differences, from the `fold_scores` of each measure."""
    weight = np.concatenate([fold.weight for fold in folds])
    if groups is not None:
        groups = groups[np.concatenate([fold.rows for fold in folds])]
    tables = {}

    def add(name: str, at: Array, mean: Array, influence: Array) -> None:
        se = np.sqrt(variance_of_sum(influence, weight, sampling, groups))
        columns = {"model": mean[0], "comparator": mean[1], "se": se}
        tables[name] = pd.DataFrame(columns, pd.Index(at, name="time"))

    whole = np.array([np.nan])
    for k, name in enumerate(MEASURES):
        found = _mean_and_influence(folds, k, scores[k])
        add(name, whole if name == "concordance" else times, *found)
        if name.startswith("brier") and np.ptp(times):
            averages = (time_average(x, times)[:, None] for x in found)
            add(f"integrated_{name}", whole, *averages)
    table = pd.concat(tables, names=["measure"])
    table.insert(2, "difference", table["model"] - table["comparator"])
    return table.assign(df=np.inf if groups is None else len(np.unique(groups)) - 1)


@np.errstate(all="ignore")
def with_intervals(table: pd.DataFrame, alpha: float) -> pd.DataFrame:
    gap, se, df = table[["difference", "se", "df"]].to_numpy().T
    wald = wald_table(gap, se, table.index, alpha, df=df)
    # Two models that agree differ by rounding alone, which is no evidence.
    pvalue = wald["pvalue"].mask(np.abs(gap) < 1e-9, 1)
    return table.drop(columns="df").assign(
        lower=wald["lower"], upper=wald["upper"], pvalue=pvalue
    )
