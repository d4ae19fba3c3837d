"""Check a request for predictions, and label the answer."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import PrecisionWarning, ValueWarning

from ..._core.arrays import TIME_TOLERANCE, Array
from ..._core.data.sample import Covariates, Sample
from ..._core.data.timeline import Timeline
from ..._core.inference.fit import Fit
from ..._core.prediction.queries import Query, baseline, levels_visited
from ..._core.search.diagnosis import unbounded
from ..._fit.record import Record
from ..._input.cohort.given import for_each_subject, read_given
from ..._input.cohort.newdata import Subjects, read_subjects
from ..._input.formula.design import PARTS, Design
from ..._input.frames import errors
from ..._input.frames.precision import onto_visits
from ..._input.limits import MAX_RESULT_CELLS

_OVER_TIME = ("survival", "cumhaz", "rmst", "incidence")
_BY_CLASS = ("membership", "posterior")
_MAX_STEPS = 10**10


def last_exits(sample: Sample) -> Array:
    """The last exit time in each stratum."""
    if sample.covariates.stratum is None:
        return np.array([sample.outcome.time.max()])
    ends = np.zeros(sample.n_strata)
    np.maximum.at(ends, sample.covariates.stratum, sample.outcome.time)
    return ends


def follow_up_ends(record: Record) -> Array:
    """The last time followed in each stratum.

    A file that lost its rows without keeping these gives the last event times.
    """
    timeline = record.fit.timeline
    if timeline.n_strata == 1:
        return np.array([record.facts.end])
    ends = record.finding("follow_up_ends", lambda x: last_exits(x.cohort.sample))
    if ends is None:
        last_step = timeline.times[timeline.first_level[1:] - 1]
        ends = np.where(np.isfinite(timeline.ends), timeline.ends, last_step)
    return np.asarray(ends)


def past_follow_up(
    design: Design,
    timeline: Timeline,
    ends: Array,
    latest: Array | float,
    stratum: Array | None,
) -> str | None:
    """A caution if the `latest` time, one for all or one each, is past a stratum's end.

    Without `stratum`, it is asked of every stratum.
    """
    if stratum is None:
        stratum = np.arange(len(ends))
        latest = float(np.max(latest, initial=0))
    # An end may have been rounded down to float32.
    slack = np.where(ends.astype(np.float32) == ends, 2.0**-23, TIME_TOLERANCE)
    # After an infinite step, survival is known for good.
    known_until = np.where(np.isinf(timeline.ends), ends * (1 + slack), np.inf)
    passed = np.unique(stratum[latest > known_until[stratum]])
    if not len(passed):
        return None
    where = f"at {ends[passed].min():g}"
    if len(ends) > 1:
        names = errors.listing((design.specials.labels[s] for s in passed), 3)
        where += f" in the {'strata' if len(passed) > 1 else 'stratum'} {names}"
    if np.ptp(ends[passed]):
        where = f"as early as {where.removeprefix('at ')}"
    return (
        f"Follow-up ends {where}, and the fit's data say nothing of later times. "
        "The baseline is held at its last value there, which overstates survival."
    )


def warn_past_follow_up(
    record: Record, latest: Array | float, stratum: Array | None = None
) -> None:
    timeline = record.fit.timeline
    ends = follow_up_ends(record)
    if caution := past_follow_up(record.design, timeline, ends, latest, stratum):
        errors.warn(caution, ValueWarning)


def refuse_start_stop(start_stop: bool, what: str) -> None:
    if start_stop:
        raise ValueError(
            f"{what} needs one row for each subject, but these are start-stop rows, "
            "several to a subject. Give each subject one row, with its whole follow-up "
            "and the covariates known at its start."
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
        where = "" if covariates.stratum is None else " in their stratum"
        raise ValueError(
            f"In this fit nobody survives to given={first:g}{where}{whose}."
        )


def _check_which(record: Record, which: str, **arguments: Any) -> None:
    errors.one_of("which", which, [*_OVER_TIME, "median", *_BY_CLASS, "cure", "traits"])
    if which == "traits" and not record.fit.layout.study.traits:
        raise ValueError('which="traits" needs a model with traits=1, 2 or 3.')
    if which == "cure" and not record.fit.layout.study.cure:
        raise ValueError('which="cure" needs a model with cure=True.')
    unused = {
        "times": which not in _OVER_TIME,
        "latent_class": which in (*_BY_CLASS, "cure"),
        "given": which in ("posterior", "traits"),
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
        sample = cohort.sample
        rows = np.arange(len(cohort.sample))
        outcome = sample.outcome if posterior else None
        return Subjects(cohort.table.index, rows, sample.covariates, outcome)
    parts: tuple[str, ...] = PARTS
    if query.which in ("membership", "cure", "traits") and query.given is None:
        parts = ("member",)
    elif query.latent_class is not None and not record.fit.layout.study.traits:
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
    if len(subjects.rows):
        latest = np.maximum(
            query.times.max(), 0 if query.given is None else query.given
        )
        warn_past_follow_up(record, latest, subjects.covariates.stratum)
    if exog is None and record.start_stop and query.which not in _BY_CLASS:
        errors.warn(
            "The fit's rows are intervals, not subjects. Each prediction is for "
            "someone whose covariates stay as in that row for all time. Pass the "
            "rows that you mean, such as each subject's first.",
            ValueWarning,
        )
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
    if query.which in (*_BY_CLASS, "traits"):
        name = "trait" if query.which == "traits" else "class"
        columns = pd.RangeIndex(1, values.shape[1] + 1, name=name)
    return pd.DataFrame(values, index=labels, columns=columns, copy=False)


def _baseline_rows(record: Record, times: Array | None) -> tuple[Array, Array, Array]:
    """The stratum, time and level of each row. By default, each stratum's own times."""
    timeline = record.fit.timeline
    if times is None:
        steps = np.flatnonzero(~timeline.begins)
        stratum = timeline.first_level.searchsorted(steps, side="right") - 1
        # A strict end comes just after the last event, and so has no row.
        ended = np.flatnonzero(np.isfinite(timeline.ends) & (not timeline.strict))
        stratum = np.r_[stratum, ended]
        times = np.r_[timeline.times[steps], timeline.ends[ended]]
        level = np.r_[steps, np.full(len(ended), timeline.size)]
        order = np.argsort(stratum, kind="stable")
        return stratum[order], times[order], level[order]
    warn_past_follow_up(record, times.max())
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
    by_segment = unbounded(layout, fit.flat, layout.origin)
    for cause in range(layout.study.n_causes):
        free = by_segment[layout.study.segment_causes == cause].any()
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
