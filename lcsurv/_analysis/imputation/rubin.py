"""Combine aligned fits to imputed data by Rubin's rules."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..._core.arrays import Array
from ..._record import Record
from ..estimates.class_table import ClassEstimates, class_estimates, class_frame
from ..estimates.contrasts import (
    hazard_effects,
    membership_effects,
    shape_effects,
    shifts,
    wald_table,
)


@np.errstate(all="ignore")
def rubin(estimates: Array, se: Array, complete: float) -> dict[str, Array]:
    """Rows are imputations. The degrees of freedom are Barnard and Rubin's (1999)."""
    m = len(estimates)
    between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    total = (se**2).mean(axis=0) + between
    share = between / total
    observed = (complete + 1) / (complete + 3) * complete * (1 - share)
    df = 1 / (share**2 / (m - 1) + 1 / observed)
    return {
        "coef": estimates.mean(axis=0),
        "se": np.sqrt(total),
        "df": df,
        "fmi": share + (1 - share) * 2 / (df + 3),
    }


def _complete_df(records: list[Record]) -> float:
    each = [
        max(record.facts.n_events - record.fit.layout.size, 1)
        if record.procedure.n_groups is None
        else record.procedure.n_groups - 1
        for record in records
    ]
    return float(np.mean(each))


def pooled_tables(
    records: list[Record],
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    """Rubin's rules for the parameters and the effects, and the former's covariance."""
    design, names = records[0].design, pd.Index(records[0].spec.parameter_names)
    fits, complete = [record.fit for record in records], _complete_df(records)
    # Each fit has its own scaling, so all is combined in the user's units.
    maps = {"params": (names, [fit.layout.to_user for fit in fits])}
    for name, effects in [
        ("member", membership_effects),
        ("hazard", hazard_effects),
        ("shift", shifts),
        ("shape", shape_effects),
    ]:
        each = [effects(fit.layout, design) for fit in fits]
        maps[name] = (each[0].keys, [contrasts.weights for contrasts in each])
    tables = {}
    for name, (index, weights) in maps.items():
        estimates = np.array([w @ fit.theta for w, fit in zip(weights, fits)])
        se = np.array([fit.standard_errors(w) for w, fit in zip(weights, fits)])
        tables[name] = pd.DataFrame(rubin(estimates, se, complete), index)
    params = np.array([fit.layout.to_user @ fit.theta for fit in fits])
    cov = np.mean([fit.covariance(fit.layout.to_user) for fit in fits], axis=0)
    params -= params.mean(axis=0)
    cov += (1 + 1 / len(fits)) * params.T @ params / (len(fits) - 1)
    return tables, pd.DataFrame(cov, names, names)


class PooledClasses(ClassEstimates):
    """Means of the class estimates, with Rubin's errors and degrees of freedom."""

    share_df: Array
    level_df: Array


def pooled_classes(records: list[Record]) -> PooledClasses:
    each = [class_estimates(record) for record in records]
    complete = _complete_df(records)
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
        # What has no variance, as the reference's level, has no degrees of freedom.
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
    """`lower` and `upper` bound the ratio, if it is named."""
    coef, se, df = table[["coef", "se", "df"]].to_numpy().T
    wald = wald_table(coef, se, table.index, alpha, ratio, df)
    return wald.assign(df=df, fmi=table["fmi"].to_numpy())
