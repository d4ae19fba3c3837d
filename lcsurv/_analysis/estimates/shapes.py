"""How the classes' hazard ratios change with time."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from ..._core.blas_threads import one_blas_thread
from ..._core.search.baseline import cold_start, settle
from ..._core.search.diagnosis import curvature
from ..._core.search.newton import climb
from ..._core.search.starts import cox_fit, graded_start
from ..._frames import errors
from ..._record import Record


def has_shapes(record: Record) -> bool:
    return record.fit.layout.n_shape_params > 0


def _need_shapes(record: Record) -> None:
    if not has_shapes(record):
        raise ValueError(
            "This fit's classes have no shapes. Fit two or more classes with a hazard, "
            "and shape_df=1 or more."
        )


def shape_ratios(record: Record, times: Any, alpha: float) -> pd.DataFrame:
    _need_shapes(record)
    fit, layout, causes = record.fit, record.fit.layout, record.design.cause_labels
    if times is None:
        first, last = fit.timeline.event_times[[0, -1]]
        times = np.linspace(first, last, 100)
    times, z = errors.time_points(times), ndtri(1 - alpha / 2)
    classes, tables = range(layout.reference + 1, layout.n_classes), []
    for c, k in product(range(layout.study.n_causes), classes):
        rows = layout.time_basis(times) @ layout.selectors.shapes[k, c]
        rows += layout.selectors.hazards[k, c, 0]
        half = z * fit.standard_errors(rows)
        tables.append(
            (rows @ fit.theta + np.array([np.zeros(len(times)), -half, half])).T
        )
    levels = {"cause": causes, "class": [k + 1 for k in classes], "time": times}
    levels = {name: values for name, values in levels.items() if values is not None}
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    with np.errstate(over="ignore"):
        ratios = np.exp(np.concatenate(tables))
    return pd.DataFrame(ratios, index, ["hazard_ratio", "lower", "upper"])


def _likelihood_ratio(record: Record) -> float:
    """Against the best proportional fit near this one, or from the usual starts.

    With robust errors it is divided by their mean design effect (Rao and Scott).
    Wald's test would not do: it rejected 22% of proportional data sets in scenario I.
    """
    fit, layout, problem = record.fit, record.fit.layout, record.spec.problem
    basis, best = np.eye(layout.size)[:, : layout.slots.shape[1]], -np.inf
    with one_blas_thread():
        lik = record.likelihood()
        top, cox = lik.evaluate(fit.theta, fit.jumps), cox_fit(problem, layout)
        shapes = np.s_[len(basis.T) :, len(basis.T) :]
        model_based = curvature(lik, top).inverse[shapes]
        effect = np.linalg.solve(model_based, fit.joint_cov[shapes]).diagonal().mean()
        thetas: list[Any] = [basis @ (m.theta @ basis) for m in fit.search.maxima[:5]]
        thetas += [graded_start(layout, cox, gap).theta for gap in (2, 4)]
        for k, theta in enumerate(thetas):
            near = k == fit.search.reported
            point = settle(lik, theta, fit.jumps) if near else cold_start(lik, theta)
            run = climb(lik, point, tol=1e-8, warm_up=2, basis=basis)
            # Any point reached bounds the maximum from below; only an end counts.
            if run.ending != "maxiter":
                best = max(best, run.point.value)
    return float(max(2 * (top.value - best), 0) / effect) if best > -np.inf else np.nan


def shape_test(record: Record) -> pd.Series:
    _need_shapes(record)
    df = record.fit.layout.n_shape_params
    chi2 = record.finding("shape_test", _likelihood_ratio)
    chi2 = np.nan if chi2 is None else chi2
    return pd.Series({"chi2": chi2, "df": df, "pvalue": chdtrc(df, chi2)})
