"""Simulated cohorts, as in the study of Fei, Hanfelt and Peng."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.arrays import Array
from .._core.data.sample import Roles, Scaling
from .._core.data.study import Study
from .._core.likelihood.layout import Layout
from .._fit.options import parameters
from .._input.formula.design import parameter_names
from .._input.frames import errors
from .._input.frames.columns import columns_of
from .._input.limits import MAX_CLASSES

_PAPER = [np.log(2), 0, 0, -2, 0, 2, 2, 2]
# Parameters in the order of a fit, the rate of censoring, and the design.
_SCENARIOS: dict[str, tuple[list[float], float, Study]] = {
    "I": (_PAPER, 0.1, Study()),
    "II": ([np.log(2), 0, 0, -2, 0, 0, 2, 2], 0.1, Study()),
    "III": (_PAPER, 0.6, Study()),
    "IV": ([2, -4, 0, 0, -3, 0.5, 0, 6], 0.1, Study()),
    "V": ([0, -0.5, 0, 0, 0, 0.5, -2, -2, 2, 2, 2, 4, 4, 4], 0.1, Study()),
    "cure": ([1, -1, 0.5, 0.5, 1], 0.1, Study(cure=True)),
    "causes": (
        [2, -4, 0, 0, -3, 0.5, 0, 6, 0.5, -1, 0.5, 0, 3],
        0.1,
        Study(n_causes=2),
    ),
    "strata": ([2, -4, 0, 0, -3, 0.5, 0, 6], 0.1, Study()),
    "shapes": ([2, -4, 0, 0, -3, 0.5, 0, 6, -0.8], 0.1, Study(shape_df=1)),
    "indicators": ([-0.4, 0, 0, 0.5, 0, 1, 0, 0], 0.1, Study()),
}
_MARKERS = [f"m{j}" for j in range(1, 7)]
_ADDED_COLUMNS = {"strata": ["stratum", "offset"], "indicators": _MARKERS}
# In the scenario "strata", how much faster each stratum's clock runs.
_PACES = np.array([0.7, 1, 1.4, 2])


def _layout(study: Study, p: int, n_params: int) -> Layout:
    """The layout whose size is nearest to this one, on unscaled covariates."""
    roles = Roles(tuple(range(p)), tuple(range(p)), ())
    scaling = Scaling(np.zeros(p), np.ones(p), np.eye(p))
    counts = range(1 + study.cure, MAX_CLASSES + 1)
    layouts = (Layout(count, roles, scaling, study) for count in counts)
    return min(layouts, key=lambda layout: abs(layout.size - n_params))


def _times(cumhaz: Array, trend: Array) -> Array:
    """Invert the integral of 0.1 * exp((1 + trend) * t), which may be bounded."""
    rate = np.where(trend == -1, 1e-12, 1 + trend)
    with np.errstate(all="ignore"):
        return np.nan_to_num(
            np.log1p(10 * rate * cumhaz) / rate, nan=np.inf, posinf=np.inf
        )


def _covariates(
    covariates: Any, n: int | None, rng: np.random.Generator
) -> pd.DataFrame:
    if covariates is None:
        n = 1000 if n is None else errors.whole("n", n)
        return pd.DataFrame({"x1": rng.integers(2, size=n), "x2": rng.random(n)})
    covariates = columns_of(covariates)
    if n not in (None, len(covariates)):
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
    return pd.DataFrame(covariates)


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
    scenario : str
        Supplies whatever the other arguments leave open. "I" to "V" are the paper's; V
        has three classes, and all others two. In "cure" class 1 has no events. In
        "causes" ``d`` is 0, 1 or 2, and both causes have the same baseline. "strata"
        adds the columns ``stratum`` and ``offset``. In "shapes" the classes' log hazard
        ratio is linear in time, as with ``shape_df=1``; there the intercepts of
        `params` apply at time 0, and those returned at the mean event time, as a fit's
        do.
        "indicators" adds normal markers ``m1`` to ``m6``, whose means rise by one
        standard deviation from each class to the next. Class 2's log hazard ratio is
        1, that of ``x1`` is 0.5, and ``x2`` has no effect.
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
        parameters are in ``attrs["params"]``, by name; the markers' are those of
        ``normal(m1)`` and so on.
    """
    truth, rate, study = _SCENARIOS[errors.one_of("scenario", scenario, _SCENARIOS)]
    if censoring_rate is not None:
        rate = errors.not_negative("censoring_rate", censoring_rate)
    if np.shape(follow_up) != (2,) or not 0 < follow_up[0] <= follow_up[1] < np.inf:
        raise ValueError("follow_up must be two finite, positive, ascending times.")
    if study.shape_df and inverse_cumhaz is not None:
        raise ValueError(
            'The scenario "shapes" has its own baseline: drop inverse_cumhaz.'
        )
    rng = errors.generator(rng)
    frame = _covariates(covariates, n, rng)
    added = _ADDED_COLUMNS.get(scenario, [])
    if frame.columns.isin(added).any():
        raise ValueError(
            f'The scenario "{scenario}" adds the columns {", ".join(added[:-1])} and '
            f"{added[-1]}. Give the covariates other names."
        )
    n, p = frame.shape
    values: Any = truth if params is None else params
    layout = _layout(study, p, len(values))
    columns = list(map(str, frame.columns))
    causes = [1, 2] if study.n_causes > 1 else None
    names = parameter_names(layout, columns, causes)
    theta = parameters("params", values, names)

    own = layout.unpack(theta)
    design = layout.design(frame.to_numpy(float).T)
    label = (own.logits @ design + rng.gumbel(size=(layout.n_classes, n))).argmax(
        axis=0
    )
    eta = (own.hazards @ design)[label, :, np.arange(n)]
    pace = np.ones(n)
    if scenario == "strata":
        stratum = rng.integers(len(_PACES), size=n)
        offset = rng.normal(0, 0.5, n)
        frame = frame.assign(stratum=stratum + 1, offset=offset)
        eta = eta + offset[:, None]
        pace = _PACES[stratum]
    cumhaz = rng.exponential(size=eta.shape) * np.exp(-np.clip(eta, -600, 600))
    first = cumhaz.min(axis=1)
    trend = own.shapes[label, 0].sum(axis=1)
    time = _times(first, trend) if inverse_cumhaz is None else inverse_cumhaz(first)
    time = np.where(label < layout.reference, np.inf, time / pace)
    dropout = rng.exponential(1 / rate if rate else np.inf, n)
    limit = np.minimum(dropout, rng.uniform(*follow_up, n))

    out = frame.assign(true_class=label + 1)
    out.insert(0, "d", (time <= limit) * (cumhaz.argmin(axis=1) + 1))
    out.insert(0, "t", np.minimum(time, limit))
    if study.shape_df:  # A fit's intercepts apply at the mean event time.
        own.hazards[:, :, 0] += own.shapes[:, :, 0] * out["t"][out["d"] > 0].mean()
        theta = layout.pack(own)
    true_params = dict(zip(names, theta.tolist()))
    if scenario == "indicators":
        for marker in _MARKERS:
            out.insert(out.shape[1] - 1, marker, rng.normal(label))
            for k in range(layout.n_classes):
                true_params[f"indicator[{k + 1}]:{marker}:mean"] = float(k)
            true_params[f"indicator:{marker}:log_sd"] = 0.0
    out.attrs["params"] = true_params
    return out
