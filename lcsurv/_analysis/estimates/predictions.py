"""Check a request for predictions, and label the answer."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import PrecisionWarning, ValueWarning

from ..._cohort.given import for_each_subject, read_given
from ..._cohort.newdata import Subjects, read_subjects
from ..._core.arrays import TIME_TOLERANCE, Array
from ..._core.data.sample import Covariates
from ..._core.inference.fit import Fit
from ..._core.prediction.queries import Query, baseline, levels_visited
from ..._core.search.diagnosis import unbounded
from ..._formula.design import PARTS, Design
from ..._frames import errors
from ..._frames.precision import onto_visits
from ..._limits import MAX_RESULT_CELLS
from ..._record import Record

_OVER_TIME = ("survival", "cumhaz", "rmst", "incidence")
_BY_CLASS = ("membership", "posterior")
_MAX_STEPS = 10**10


def _last_exits(record: Record) -> Array:
    sample = record.cohort.sample
    ends = np.zeros(sample.n_strata)
    np.maximum.at(ends, np.asarray(sample.covariates.stratum), sample.outcome.time)
    return ends


def follow_up_ends(record: Record) -> Array:
    """The last time followed in each stratum.

    A file that lost its rows without keeping these gives the last event times.
    """
    timeline = record.fit.timeline
    if timeline.n_strata == 1:
        return np.array([record.facts.end])
    ends = record.finding("follow_up_ends", _last_exits)
    if ends is None:
        last_step = timeline.times[timeline.first_level[1:] - 1]
        ends = np.where(np.isfinite(timeline.ends), timeline.ends, last_step)
    return np.asarray(ends)


def warn_past_follow_up(record: Record, times: Array) -> None:
    end, fit = record.facts.end, record.fit
    # The end may have been rounded down to float32.
    late = times.max() > end * (
        1 + (2.0**-23 if float(np.float32(end)) == end else TIME_TOLERANCE)
    )
    if late and np.isinf(fit.timeline.ends).any():
        errors.warn(
            f"Follow-up ends at {end:g}, and the data say nothing of later times. The "
            "baseline is held at its last value there, which overstates survival.",
            ValueWarning,
        )


def read_cause(design: Design, cause: Any, needed: bool) -> int | None:
    """The position of a cause. One that is `needed` may be left out if it is alone."""
    if cause is not None and design.causes is None:
        raise ValueError("cause needs a model with causes=[...]: leave it out.")
    if design.causes is None or (cause is None and not needed):
        return None
    return (
        0
        if cause is None and len(design.causes.values) == 1
        else design.causes.position(cause)
    )


def read_one_given(given: Any, visits: Array) -> float:
    """One time that all subjects are known to have survived."""
    time = errors.not_negative("given", given)
    return float(onto_visits(np.array([time]), visits)[0])


def check_survivable(
    fit: Fit, covariates: Covariates, given: Array | float | None
) -> None:
    if given is None or fit.layout.study.cure:
        return
    ended = fit.timeline.ended(np.asarray(given), covariates.stratum)
    if ended.any():
        first = np.broadcast_to(given, ended.shape)[ended].min()
        whose = ""
        if ended.ndim:
            whose = f", for {ended.sum()} of the subjects: the first is number "
            whose += f"{ended.argmax() + 1} of the complete rows. Leave those out"
        where = " in their stratum" * (covariates.stratum is not None)
        raise ValueError(
            f"In this fit nobody survives to given={first:g}{where}{whose}."
        )


def _check_which(record: Record, which: str, **arguments: Any) -> None:
    errors.one_of("which", which, [*_OVER_TIME, "median", *_BY_CLASS, "cure"])
    if which == "cure" and not record.fit.layout.study.cure:
        raise ValueError('which="cure" needs a model with cure=True.')
    unused = {
        "times": which not in _OVER_TIME,
        "latent_class": which in (*_BY_CLASS, "cure"),
        "given": which == "posterior",
        "cause": which != "incidence",
    }
    for name, value in arguments.items():
        if value is not None and unused[name]:
            raise ValueError(
                f'{name} has no meaning for which="{which}": leave it out.'
            )


def _read_query(
    record: Record, which: str, times: Any, latent_class: Any, given: Any, cause: Any
) -> Query:
    visits = record.fit.timeline.event_times
    _check_which(
        record, which, times=times, latent_class=latent_class, given=given, cause=cause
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
        times = visits if which in _OVER_TIME else np.zeros(1)
    if given is not None and not for_each_subject(given):
        given = read_one_given(given, visits)
    cause = read_cause(record.design, cause, needed=which == "incidence")
    return Query(which, times, latent_class, given, cause or 0)


def _subjects_for(record: Record, exog: Any, query: Query) -> Subjects:
    posterior = query.which == "posterior"
    if exog is None:
        cohort = record.cohort
        sample, rows = cohort.sample, np.arange(len(cohort.sample))
        outcome = sample.outcome if posterior else None
        return Subjects(cohort.table.index, rows, sample.covariates, outcome)
    parts: tuple[str, ...] = PARTS
    if query.which in ("membership", "cure") and query.given is None:
        parts = ("member",)
    elif query.latent_class is not None:
        parts = ("hazard", "common")
    return read_subjects(record.design, exog, parts, outcome=posterior)


def read_request(record: Record, exog: Any, *request: Any) -> tuple[Query, Subjects]:
    """What to predict, and for whom. A missing `given` leaves its subject out."""
    query = _read_query(record, *request)
    subjects = _subjects_for(record, exog, query)
    if for_each_subject(query.given):
        cohort = record.cohort if exog is None else None
        given = read_given(query.given, exog, subjects.labels, cohort)[subjects.rows]
        known = np.flatnonzero(~np.isnan(given))
        subjects = subjects._replace(
            rows=subjects.rows[known], covariates=subjects.covariates.take(known)
        )
        visits = record.fit.timeline.event_times
        query = query._replace(given=onto_visits(given[known], visits))
    since = 0 if query.given is None else query.given
    warn_past_follow_up(record, np.r_[query.times, since])
    return query, subjects


def check_work(fit: Fit, query: Query, subjects: Subjects, with_se: bool) -> None:
    n = len(subjects.labels)
    check_survivable(fit, subjects.covariates, query.given)
    if fit.layout.study.cure and query.latent_class and query.given is not None:
        stratum = subjects.covariates.stratum
        if fit.timeline.ended(np.asarray(query.given), stratum).any():
            raise ValueError("In this fit only the cured survive to that given time.")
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
    return query._replace(times=onto_visits(query.times, fit.timeline.event_times))


def labelled(values: Array, query: Query, subjects: Subjects) -> Any:
    labels, rows = subjects.labels, subjects.rows
    if len(rows) < len(labels):
        values, known = np.full((len(labels), values.shape[1]), np.nan), values
        values[rows] = known
    if query.which in ("median", "cure"):
        return pd.Series(values[:, 0], index=labels, name=query.which)
    columns = pd.Index(query.times, name="time")
    if query.which in _BY_CLASS:
        columns = pd.RangeIndex(1, values.shape[1] + 1, name="class")
    return pd.DataFrame(values, index=labels, columns=columns, copy=False)


def _baseline_rows(record: Record, times: Array | None) -> tuple[Array, Array, Array]:
    """The stratum, time and level of each row. By default, each stratum's own times."""
    timeline = record.fit.timeline
    if times is None:
        paths = [timeline.path(s) for s in range(timeline.n_strata)]
        counts = [
            len(levels) - 1 - (timeline.strict and len(levels) > 1)
            for levels, _ in paths
        ]
        level, times = (
            np.concatenate(
                [path[k][1 : count + 1] for path, count in zip(paths, counts)]
            )
            for k in (0, 1)
        )
        return np.repeat(np.arange(len(paths)), counts), times, level
    warn_past_follow_up(record, times)
    strata = np.arange(timeline.n_strata)
    level = timeline.level_at(onto_visits(times, timeline.event_times), strata[:, None])
    return strata.repeat(len(times)), np.tile(times, len(strata)), level.ravel()


def baseline_table(record: Record, times: Any, alpha: float) -> pd.DataFrame:
    fit, design, layout = record.fit, record.design, record.fit.layout
    times = None if times is None else errors.time_points(times)
    stratum, times, level = _baseline_rows(record, times)
    record.warn_if_doubtful("the baseline and its errors")
    if np.abs(layout.origin @ fit.theta - layout.scaling.offset).max() > 600:
        errors.warn(
            "Covariates zero lie so far from the data that the baseline overflows. "
            "Centre the covariates, or use predict(), which is not affected.",
            PrecisionWarning,
        )
    index = pd.Index(times, name="time")
    if design.specials.strata:
        labels = pd.Index(design.specials.labels, tupleize_cols=False)[stratum]
        index = pd.MultiIndex.from_arrays([labels, index], names=["stratum", "time"])
    tables, timeline = [], fit.timeline
    last = timeline.first_level[stratum + 1] - 1
    for cause, free in enumerate(unbounded(layout, fit.flat, layout.origin)):
        # An infinite step is not so for a cause that has no share in it.
        spared = (level == timeline.size) & (timeline.final_shares[stratum, cause] == 0)
        own = np.where(spared & (layout.study.n_causes > 1), last, level)
        values = baseline(fit, own, cause, errors.tail_probability(alpha))
        unknown = free & (level > timeline.first_level[stratum])
        values[1:, unknown] = [[np.inf], [0], [np.inf]]
        tables.append(pd.DataFrame(values.T, index, ["cumhaz", "se", "lower", "upper"]))
    if design.causes is None:
        return tables[0]
    return pd.concat(tables, keys=design.causes.values, names=["cause"])
