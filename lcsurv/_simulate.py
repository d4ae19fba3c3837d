"""Simulated cohorts, as in the study of Fei, Hanfelt and Peng."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._core.arrays import Array
from ._core.data.sample import Roles, Scaling
from ._core.data.study import Study
from ._core.likelihood.layout import Layout
from ._input import errors
from ._input.design import parameter_names
from ._options import parameters

# Parameters in the order of a fit, and the rate of censoring.
_SCENARIOS = {
    "I": ([np.log(2), 0, 0, -2, 0, 2, 2, 2], 0.1),
    "II": ([np.log(2), 0, 0, -2, 0, 0, 2, 2], 0.1),
    "III": ([np.log(2), 0, 0, -2, 0, 2, 2, 2], 0.6),
    "IV": ([2, -4, 0, 0, -3, 0.5, 0, 6], 0.1),
    "V": ([0, -0.5, 0, 0, 0, 0.5, -2, -2, 2, 2, 2, 4, 4, 4], 0.1),
}


def _covariates(
    covariates: Any, n: int | None, rng: np.random.Generator
) -> pd.DataFrame:
    if covariates is None:
        n = 1000 if n is None else errors.whole("n", n)
        return pd.DataFrame({"x1": rng.integers(2, size=n), "x2": rng.random(n)})
    if not isinstance(covariates, pd.DataFrame) or n not in (None, len(covariates)):
        raise ValueError("covariates must be a DataFrame of n rows, or n left out.")
    for name, values in covariates.items():
        numeric = values.dtype.kind in "biuf" and values.notna().all()
        if (
            name in ("t", "d", "true_class")
            or not numeric
            or not np.isfinite(values).all()
        ):
            raise ValueError(
                f"The covariate {name!r} must hold finite numbers, and must not be "
                "named t, d or true_class."
            )
    return covariates


def simulate(
    scenario: str = "I",
    n: int | None = None,
    rng: Any = None,
    *,
    params: ArrayLike | None = None,
    covariates: pd.DataFrame | None = None,
    censoring_rate: float | None = None,
    follow_up: tuple[float, float] = (5.0, 6.0),
    inverse_cumhaz: Callable[[Array], Array] | None = None,
) -> pd.DataFrame:
    """Draw a cohort from one of the paper's scenarios, or from your own model.

    Parameters
    ----------
    scenario : {"I", "II", "III", "IV", "V"}
        Supplies whatever the other arguments leave open. V has three classes, and
        the others two.
    n : int, optional
        Number of subjects: 1,000 by default, or the rows of `covariates`.
    rng : int or numpy.random.Generator, optional
        Seed.
    params : array_like, optional
        True parameters in the order of a fit with every covariate in both formulas,
        such as ``results.params``. Their number sets the number of classes.
    covariates : DataFrame, optional
        Numeric columns to use instead of a fair coin ``x1`` and a uniform ``x2``.
    censoring_rate : float, optional
        Rate of exponential dropout.
    follow_up : pair of float
        Follow-up ends at a time drawn uniformly between these.
    inverse_cumhaz : callable, optional
        Takes baseline cumulative hazards to times. The default inverts
        ``0.1 * (exp(t) - 1)``.

    Returns
    -------
    DataFrame
        Time ``t``, event ``d``, the covariates and ``true_class``. The true
        parameters are in ``attrs["params"]``, by name.
    """
    truth, rate = _SCENARIOS[errors.one_of("scenario", scenario, _SCENARIOS)]
    if censoring_rate is not None:
        rate = errors.not_negative("censoring_rate", censoring_rate)
    if np.shape(follow_up) != (2,) or not 0 < follow_up[0] <= follow_up[1] < np.inf:
        raise ValueError("follow_up must be two finite, positive, ascending times.")
    rng = errors.generator(rng)
    frame = _covariates(covariates, n, rng)
    n, p = frame.shape
    values: Any = truth if params is None else params
    n_classes = max(round((len(values) - p) / (2 * p + 2)), 0) + 1
    columns = [str(name) for name in frame.columns]
    names = parameter_names(n_classes, columns, columns, [])
    theta = parameters("params", values, names)

    roles = Roles(tuple(range(p)), tuple(range(p)), ())
    scaling = Scaling(np.zeros(p), np.ones(p), np.eye(p))
    layout = Layout(n_classes, roles, scaling, Study())
    design = layout.design(frame.to_numpy(float).T)
    label = (layout.logits @ theta @ design + rng.gumbel(size=(n_classes, n))).argmax(
        axis=0
    )
    eta = (layout.hazards @ theta @ design)[label, np.arange(n)]
    cumhaz = rng.exponential(size=n) * np.exp(-np.clip(eta, -600, 600))
    time = np.log1p(10 * cumhaz) if inverse_cumhaz is None else inverse_cumhaz(cumhaz)
    dropout = rng.exponential(1 / rate if rate else np.inf, n)
    limit = np.minimum(dropout, rng.uniform(*follow_up, n))

    out = frame.assign(true_class=label + 1)
    out.insert(0, "d", (time <= limit).astype(int))
    out.insert(0, "t", np.minimum(time, limit))
    out.attrs["params"] = dict(zip(names, theta.tolist()))
    return out
