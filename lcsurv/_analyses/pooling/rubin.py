"""Combine aligned fits to imputed data by Rubin's rules."""

from __future__ import annotations

from typing import Any, TypedDict

import numpy as np
import pandas as pd
from scipy import stats

from ..._core.arrays import Array
from ..._fit.record import Record
from ..effects.class_table import ClassEstimates, class_estimates, class_frame
from ..effects.contrasts import (
    effect_table,
    hazard_effects,
    membership_effects,
    shape_effects,
    shifts,
    trait_means,
    wald_table,
)


@np.errstate(all="ignore")
def rubin(estimates: Array, se: Array, complete: float) -> dict[str, Array]:
    """Rubin's rules over the rows, with Barnard and Rubin's (1999) df."""
    m = len(estimates)
    within = (se**2).mean(axis=0)
    between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    between = np.where((within == 0) & (between < 1e-20), 0, between)  # It is fixed.
    total = within + between
    share = np.where(total == 0, 0, between / total)
    observed = (complete + 1) / (complete + 3) * complete * (1 - share)
    df = 1 / (share**2 / (m - 1) + 1 / observed)
    return {
        "coef": estimates.mean(axis=0),
        "se": np.sqrt(total),
        "df": df,
        "fmi": (share + (1 - share) * 2 / (df + 3)) * (total != 0),
    }


def complete_df(records: list[Record]) -> float:
    """The df of complete data: events less survival parameters, or clusters less 1."""
    layout = records[0].fit.layout
    used = layout.df - layout.size + layout.n_survival
    each = [
        max(record.facts.n_events - used, 1)
        if record.procedure.n_groups is None
        else record.procedure.n_groups - 1
        for record in records
    ]
    return float(np.mean(each))


def pooled_tables(records: list[Record]) -> dict[str, pd.DataFrame]:
    """Rubin's rules for the parameters and the effects.

    Each fit has its own scaling, so all is combined in the user's units.
    """
    design = records[0].design
    names = pd.Index(records[0].spec.parameter_names)
    fits = [record.fit for record in records]
    complete = complete_df(records)
    params = np.array([fit.layout.params(fit.theta) for fit in fits])
    se = np.array([fit.standard_errors(fit.layout.to_user) for fit in fits])
    tables = {"params": pd.DataFrame(rubin(params, se, complete), names)}
    for name, effects in [
        ("member", membership_effects),
        ("hazard", hazard_effects),
        ("shift", shifts),
        ("shape", shape_effects),
        ("means", trait_means),
    ]:
        each = [
            effect_table(fit, effects(fit.layout, design), "ratio", 0.05)
            for fit in fits
        ]
        coef, se = (np.array([table[x] for table in each]) for x in ("coef", "se"))
        tables[name] = pd.DataFrame(rubin(coef, se, complete), each[0].index)
    return tables


class Spread(TypedDict):
    """Each fit's parameters in a row, their mean covariance, and `complete_df`."""

    params: Array
    within: Array
    complete: float


def spread_of(records: list[Record]) -> Spread:
    fits = [record.fit for record in records]
    return Spread(
        params=np.array([fit.layout.params(fit.theta) for fit in fits]),
        within=np.mean([fit.covariance(fit.layout.to_user) for fit in fits], axis=0),
        complete=complete_df(records),
    )


def _between(estimates: Array) -> Array:
    m = len(estimates)
    centred = estimates - estimates.mean(axis=0)
    return np.asarray((1 + 1 / m) * centred.T @ centred / (m - 1))


def total_covariance(spread: Spread) -> Array:
    return np.asarray(spread["within"] + _between(spread["params"]))


def joint_test(
    spread: Spread, matrix: Array, values: Array
) -> tuple[float, int, float]:
    """D1 of Li, Raghunathan and Rubin (1991): F, and its two degrees of freedom.

    The second is never more than complete data would have.
    """
    used = matrix.any(axis=0)
    cov = spread["within"][np.ix_(used, used)]
    matrix = matrix[:, used]
    if not np.isfinite(cov).all():
        raise ValueError(
            "A parameter of this hypothesis has no finite standard error in some fit, "
            "so there is no Wald test of it."
        )
    gaps = spread["params"][:, used] @ matrix.T - values
    m, k = gaps.shape
    # On the scale of the errors, so that no covariate's unit hides a restriction.
    scale = np.maximum(np.abs(matrix) @ np.sqrt(np.diag(cov)), 1e-300)
    gaps = gaps / scale
    matrix = matrix / scale[:, None]
    within = matrix @ cov @ matrix.T
    if np.linalg.eigvalsh(within)[0] < 1e-12:
        raise ValueError(
            "The hypothesis repeats itself, or tests what the fits' constraints fix, "
            "or has more parts than the clusters can test. Leave some part out."
        )
    increase = np.trace(np.linalg.solve(within, _between(gaps))) / k
    mean = gaps.mean(axis=0)
    statistic = mean @ np.linalg.solve(within, mean) / (k * (1 + increase))
    t = k * (m - 1)
    inverse = 1 / max(increase, 1e-100)
    df = t * (1 + 1 / k) * (1 + inverse) ** 2 / 2
    if t > 4:
        df = 4 + (t - 4) * (1 + (1 - 2 / t) * inverse) ** 2
    return float(statistic), k, float(min(df, spread["complete"]))


class PooledClasses(ClassEstimates):
    """Means of the class estimates, with Rubin's errors and degrees of freedom."""

    share_df: Array
    level_df: Array


def pooled_classes(records: list[Record]) -> PooledClasses:
    each = [class_estimates(record) for record in records]
    complete = complete_df(records)
    share = rubin(
        np.array([x["share"] for x in each]),
        np.array([x["share_se"] for x in each]),
        complete,
    )
    level = rubin(
        np.array([x["level"] for x in each]),
        np.array([x["level_se"] for x in each]),
        complete,
    )
    return PooledClasses(
        share=share["coef"],
        share_se=share["se"],
        level=level["coef"],
        level_se=level["se"],
        subjects=np.mean([x["subjects"] for x in each], axis=0),
        events=np.mean([x["events"] for x in each], axis=0),
        # What is undefined, as a cured class's level, has no degrees of freedom.
        share_df=np.nan_to_num(share["df"], nan=1),
        level_df=np.nan_to_num(level["df"], nan=1),
    )


def pooled_class_table(
    found: PooledClasses, causes: list[Any] | None, cure: bool, alpha: float
) -> pd.DataFrame:
    t_share = stats.t.isf(alpha / 2, found["share_df"])
    t_level = stats.t.isf(alpha / 2, found["level_df"])
    return class_frame(found, causes, cure, t_share, t_level)


@np.errstate(all="ignore")
def with_limits(table: pd.DataFrame, alpha: float, ratio: str | None) -> pd.DataFrame:
    """The table with limits `lower` and `upper`, of the ratio if one is named."""
    coef, se, df = table[["coef", "se", "df"]].to_numpy().T
    wald = wald_table(coef, se, table.index, alpha, ratio, df)
    return wald.assign(df=df, fmi=table["fmi"].to_numpy())
