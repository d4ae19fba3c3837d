"""Check a request for predictions, and label the answer."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import PrecisionWarning, ValueWarning

from .._core.arrays import TIME_TOLERANCE, Array
from .._core.inference.fit import Fit
from .._core.prediction.queries import Query, baseline, levels_visited
from .._core.search.diagnosis import unbounded
from .._input import errors
from .._input.design import PARTS
from .._input.limits import MAX_RESULT_CELLS
from .._input.newdata import Subjects, read_subjects
from .._input.precision import onto_visits
from .._record import Record

_OVER_TIME = ("survival", "cumhaz", "rmst")
_BY_CLASS = ("membership", "posterior")
_MAX_STEPS = 10**10


def warn_past_follow_up(record: Record, times: Array) -> None:
    end, fit = record.facts.end, record.fit
    # The end may have been rounded down to float32.
    late = times.max() > end * (
        1 + (2.0**-23 if float(np.float32(end)) == end else TIME_TOLERANCE)
    )
    if late and len(fit.times) == len(fit.jumps):
        errors.warn(
            f"Follow-up ends at {end:g}, and the data say nothing of later times. The "
            "baseline is held at its last value there, which overstates survival.",
            ValueWarning,
        )


def read_query(
    record: Record, which: str, times: Any, latent_class: Any, given: Any
) -> Query:
    fit = record.fit
    errors.one_of("which", which, [*_OVER_TIME, "median", *_BY_CLASS])
    unused = {
        "times": times is not None and which not in _OVER_TIME,
        "latent_class": latent_class is not None and which in _BY_CLASS,
        "given": given is not None and which == "posterior",
    }
    for name, wrong in unused.items():
        if wrong:
            raise ValueError(
                f'{name} has no meaning for which="{which}": leave it out.'
            )
    if latent_class is not None:
        latent_class = errors.whole("latent_class", latent_class) - 1
        if latent_class >= record.n_classes:
            raise ValueError(f"latent_class must be from 1 to {record.n_classes}.")
    if times is not None:
        times = errors.time_points(times)
    elif which == "rmst":
        times = np.array([record.facts.end])
    else:
        times = fit.times if which in _OVER_TIME else np.zeros(1)
    if given is not None:
        given = errors.not_negative("given", given)
        given = float(onto_visits(np.array([given]), fit.times)[0])
        if fit.level_at(given) > len(fit.jumps):
            raise ValueError(f"In this fit nobody survives to given={given:g}.")
    warn_past_follow_up(record, np.r_[times, given or 0])
    return Query(which, times, latent_class, given)


def subjects_for(record: Record, exog: Any, query: Query) -> Subjects:
    posterior = query.which == "posterior"
    if exog is None:
        cohort = record.cohort
        sample, rows = cohort.sample, np.arange(len(cohort.sample))
        outcome = sample.outcome if posterior else None
        return Subjects(cohort.table.index, rows, sample.covariates, outcome)
    parts: tuple[str, ...] = PARTS
    if query.which == "membership" and query.given is None:
        parts = ("member",)
    elif query.latent_class is not None:
        parts = ("hazard", "common")
    return read_subjects(record.design, exog, parts, outcome=posterior)


def check_work(fit: Fit, query: Query, n: int, with_se: bool) -> None:
    if n * len(query.times) * (4 if with_se else 1) > MAX_RESULT_CELLS:
        raise ValueError(
            f"{n} subjects at {len(query.times)} times is too large a result for "
            "memory. Pass times= with the times that you need, or fewer rows."
        )
    if n * levels_visited(fit, query, with_se) > _MAX_STEPS:
        raise ValueError(
            f'which="{query.which}" visits every event time for each of the {n} '
            "subjects, which would take hours. Pass fewer rows."
        )


def at_visits(query: Query, fit: Fit) -> Query:
    """The query to compute. The times asked for stay the labels."""
    if query.which not in _OVER_TIME:
        return query
    return query._replace(times=onto_visits(query.times, fit.times))


def labelled(values: Array, query: Query, subjects: Subjects) -> Any:
    labels, rows = subjects.labels, subjects.rows
    if len(rows) < len(labels):
        values, known = np.full((len(labels), values.shape[1]), np.nan), values
        values[rows] = known
    if query.which == "median":
        return pd.Series(values[:, 0], index=labels, name="median")
    columns = pd.Index(query.times, name="time")
    if query.which in _BY_CLASS:
        columns = pd.RangeIndex(1, values.shape[1] + 1, name="class")
    return pd.DataFrame(values, index=labels, columns=columns, copy=False)


def baseline_table(record: Record, times: Any, alpha: float) -> pd.DataFrame:
    fit = record.fit
    times = fit.times if times is None else errors.time_points(times)
    warn_past_follow_up(record, times)
    record.warn_if_doubtful("the baseline and its errors")
    if abs(fit.layout.origin @ fit.theta) > 600:
        errors.warn(
            "Covariates zero lie so far from the data that the baseline overflows. "
            "Centre the covariates, or use predict(), which is not affected.",
            PrecisionWarning,
        )
    at = onto_visits(times, fit.times)
    cumhaz, se, lower, upper = baseline(fit, at, errors.tail_probability(alpha))
    if unbounded(fit.layout, fit.flat, fit.layout.origin[None]).any():
        started = fit.level_at(at) > 0
        se[started], lower[started], upper[started] = np.inf, 0, np.inf
    columns = {"cumhaz": cumhaz, "se": se, "lower": lower, "upper": upper}
    return pd.DataFrame(columns, index=pd.Index(times, name="time"))
