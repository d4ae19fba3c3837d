"""Check a request to standardise, and tabulate the means and their contrasts."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtri
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._core.arrays import JUST_AFTER, Array
from ..._core.blas_threads import one_blas_thread
from ..._core.data.sample import Covariates
from ..._core.inference.covariance import independent_units
from ..._core.prediction.queries import Query, log_interval, logit_interval
from ..._fit.record import Record
from ..._input.cohort.newdata import read_subjects
from ..._input.cohort.weights import interpret, read_weights
from ..._input.frames import errors
from ..._input.frames.columns import as_frame
from ..._input.messages import Message
from ..prediction.requests import (
    at_visits,
    follow_up_ends,
    past_follow_up,
    read_cause,
    refuse_start_stop,
)
from .g_formula import Population, influence_on, mean_prediction, standard_errors
from .settings import Setting, check_column, columns_in, model_columns

_QUARTILES = (0.25, 0.5, 0.75)
_MOST_TIMES, _CURVE_TIMES, _MOST_VALUES = 5, 100, 200
_COLUMNS = ["estimate", "se", "lower", "upper"]


class Standardized(NamedTuple):
    """Standardised estimates. `curves` is `table` at enough times to draw."""

    table: pd.DataFrame
    differences: pd.DataFrame
    ratios: pd.DataFrame
    curves: pd.DataFrame
    population: str
    doubts: list[Message | str]


def _check(record: Record, column: str, which: str, times: Any, cause: Any) -> None:
    design = record.design
    refuse_start_stop(record.start_stop, "standardize()")
    check_column(design, column)
    errors.one_of("which", which, ["survival", "rmst", "incidence", "cure"])
    if cause is not None and which != "incidence":
        raise ValueError(f'cause has no meaning for which="{which}": leave it out.')
    if which == "cure":
        if not record.fit.layout.study.cure:
            raise ValueError('which="cure" needs a model with cure=True.')
        if times is not None:
            raise ValueError('times has no meaning for which="cure": leave it out.')
        if column not in columns_in(design, design.factors_of(["member"])):
            raise ValueError(
                f"{column!r} is not in the membership formula, so in this model it "
                "cannot change the chance of cure. Add it there, and fit again."
            )
    indicators = design.variables_of(term.expression for term in design.indicators)
    if both := [x for x in model_columns(design) if x in indicators and x != column]:
        raise ValueError(
            f"standardize() averages over the indicators, but holds covariates as they "
            f"were, and {errors.listing(both)} is both. Fit a model in which it is one."
        )


def _through_the_classes(record: Record, column: str, which: str) -> list[Message]:
    """A caution if setting the column also moves what the indicators measure."""
    design, layout = record.design, record.fit.layout
    latent = ["class"] * (layout.n_uncured > 1) + ["trait"] * bool(layout.study.traits)
    moves = column in columns_in(design, design.factors_of(["member"]))
    if not (design.indicators and latent and moves) or which == "cure":
        return []
    return [
        Message(
            f"Setting this variable also changes a subject's {' and '.join(latent)}, "
            "so these contrasts are not adjusted for that, or for the indicators. That "
            "is right if it causes them. A treatment that was given more often to the "
            "sicker will seem harmful.",
            "For such a treatment, report this fit's hazard ratio if the "
            f"{' or '.join(latent)} decided it. If the measured values did, "
            "standardize a Cox model with the indicators as covariates, as "
            "check_classes().cox is. Keep a randomised one out of membership=.",
        )
    ]


def _frame(record: Record, data: Any) -> pd.DataFrame:
    if data is not None:
        return as_frame(data)
    if not record.spec.has_rows:
        raise ValueError(
            "standardize() averages over subjects, and this fit's were removed. Pass "
            "them as data=, or save with remove_data=False."
        )
    variables = record.cohort.table.variables
    return pd.DataFrame({k: x for k, x in variables.items() if np.ndim(x) == 1})


def _new_population(
    record: Record, frame: pd.DataFrame, rows: Array
) -> tuple[Population, str]:
    """A population from new data, with the fit's weights and clusters if present."""
    facts, procedure = record.facts, record.procedure
    weight = scores = np.ones(len(rows))
    unit = np.arange(len(rows))
    words = f"the {len(rows):,} rows of data="
    if facts.weight_column is not None and facts.weight_column in frame:
        name, weight = read_weights(facts.weight_column, frame, rows)
        if not weight.sum() > 0:
            raise ValueError(
                f"The weights {name!r} in data= have gaps, or are all 0. Correct them."
            )
        weight = interpret(name, weight, facts.weights, frame.index[rows]).values
        scores = weight if facts.weights == "sampling" else np.sqrt(weight)
        words += f", weighted by {name!r}"
    elif facts.weights:
        words += ", unweighted"
    if procedure.group_column is not None and procedure.group_column in frame:
        unit = pd.factorize(frame[procedure.group_column].iloc[rows])[0]
        scores = weight
        if unit.min() < 0:
            raise ValueError(
                f"The clusters {procedure.group_column!r} in data= have gaps. Fill "
                "them."
            )
        words += f", clustered by {procedure.group_column!r}"
    elif procedure.n_groups:
        words += ", taken as independent"
    units = sparse.csr_array((scores, (unit, np.arange(len(rows)))))
    return Population(weight, units), words


def _own_population(record: Record) -> tuple[Population, str]:
    sample, facts = record.cohort.sample, record.facts
    words = f"the {facts.n_subjects:,} subjects of the fit"
    if facts.weights == "sampling":
        words += ", with their weights"
    if facts.delayed_entry:
        words += ", who all survived to enter, but are followed here from time 0"
    return Population(sample.weight, independent_units(sample, record.groups)), words


def _strata(arms: list[Covariates]) -> Array:
    return np.unique([0 if arm.stratum is None else arm.stratum for arm in arms])


def _round_times(record: Record, strata: Array) -> Array:
    """Default times: a few round ones, before any stratum's events grow sparse."""
    last = float(np.quantile(record.fit.timeline.event_times, 0.95))
    last = min(last, follow_up_ends(record)[strata].min()) or record.facts.end
    power = math.floor(math.log10(last)) - 1
    step = next(
        x for x in (1, 2, 5, 10, 20) if last / 10.0**power / x < _MOST_TIMES + 1
    )
    times = np.arange(1, _MOST_TIMES + 1) * step * 10.0**power
    return times[times <= last].round(1 - power)


def _late_times(record: Record, times: Array, strata: Array) -> list[str]:
    timeline = record.fit.timeline
    ends = follow_up_ends(record)
    for time in np.sort(times):
        if caution := past_follow_up(record.design, timeline, ends, time, strata):
            return [f"The time {time:g} is past follow-up, as is any later. {caution}"]
    return []


def _curve_times(record: Record, last: float) -> Array:
    """Every event time up to the last, or some spread evenly by count and by time."""
    timeline = record.fit.timeline
    events = timeline.event_times[timeline.event_times < last]
    if len(events) > _CURVE_TIMES:
        by_count = np.linspace(0, len(events) - 1, _CURVE_TIMES // 2).astype(int)
        by_time = events.searchsorted(np.linspace(0, events[-1], _CURVE_TIMES // 2))
        events = events[np.r_[by_count, by_time]]
    # Only the cured outlive the last event, so the curves step just after it.
    ends = timeline.ends * JUST_AFTER
    return np.unique(np.r_[0, events, ends[timeline.strict & (ends < last)], last])


def _table(
    parts: list[Array], column: str, values: list[Any], times: Array | None
) -> pd.DataFrame:
    index = pd.Index(values, name=column)
    if times is not None:
        index = pd.MultiIndex.from_product([index, times], names=[column, "time"])
    return pd.DataFrame(np.reshape(parts, (-1, len(_COLUMNS))), index, _COLUMNS)


@np.errstate(all="ignore")
def _estimates(
    record: Record,
    arms: list[Covariates],
    population: Population,
    query: Query,
    count: int,
    own_subjects: bool,
    alpha: float,
) -> tuple[list[Array], list[Array], list[Array]]:
    """Rows of each arm's means, and of its differences and ratios at `count` times."""
    fit = record.fit
    z = ndtri(1 - alpha / 2)
    influence = None
    if own_subjects and fit.baseline_error.with_theta is not None:
        influence = influence_on(fit, record.likelihood(), population)
    most = np.maximum(query.times, 1e-300) if query.which == "rmst" else 1.0
    means, differences, ratios, first = [], [], [], None
    for arm in arms:
        mean = mean_prediction(fit, arm, population, query)
        se = standard_errors(fit, mean, influence)
        lower, upper = logit_interval(mean.value / most, se / most, z)
        means.append(np.c_[mean.value, se, lower * most, upper * most])
        mean = mean.take(np.arange(count))
        if first is None:
            first = mean
            continue
        gap = mean.minus(first)
        se = standard_errors(fit, gap, influence)
        differences.append(np.c_[gap.value, se, gap.value - z * se, gap.value + z * se])
        ratio = mean.value / first.value
        se = (
            standard_errors(fit, mean.minus(first.scaled(ratio)), influence)
            / first.value
        )
        ratios.append(np.c_[ratio, se, *log_interval(ratio, se, z)])
    return means, differences, ratios


def standardize(
    record: Record,
    column: str,
    values: Any,
    which: str,
    times: Any,
    cause: Any,
    data: Any,
    alpha: float,
) -> Standardized:
    _check(record, column, which, times, cause)
    cause = read_cause(record.design, cause, needed=which == "incidence") or 0
    frame = _frame(record, data)
    setting = Setting(record, column)
    if values is None:
        values = Setting(record, column, frame).spread(_QUARTILES)
    values = setting.read("values", values)
    if len(values) > _MOST_VALUES:
        raise ValueError(
            f"{len(values)} values of {column!r} are too many. Pass a few as values=."
        )
    doubts: list[Message | str] = [
        *_through_the_classes(record, column, which),
        *setting.extrapolation(values),
    ]
    arms = []
    for value in values:
        everyone = frame.assign(**{column: value})
        subjects = read_subjects(record.design, everyone, with_indicators=False)
        arms.append(subjects.covariates)
    if not len(subjects.rows):
        raise ValueError("data has no complete row to average over. Fill its gaps.")
    if lost := len(frame) - len(subjects.rows):
        doubts.append(
            f"Missing values leave out {lost} of the {len(frame)} rows of data=."
        )
    if data is None:
        population, words = _own_population(record)
    else:
        population, words = _new_population(record, frame, subjects.rows)

    if which == "cure":
        drawn = None
        count = 1
        query = Query(which, np.zeros(1))
    else:
        strata = _strata(arms)
        times = (
            _round_times(record, strata) if times is None else errors.time_points(times)
        )
        times = pd.unique(times)
        doubts += _late_times(record, times, strata)
        drawn = _curve_times(record, times.max())
        count = len(times)
        query = at_visits(Query(which, np.r_[times, drawn], cause=cause), record.fit)
    with one_blas_thread():
        means, differences, ratios = _estimates(
            record, arms, population, query, count, data is None, alpha
        )
    errors.warn_each(doubts, ValueWarning)
    record.warn_if_doubtful("the standardised estimates and their errors")
    table = _table([x[:count] for x in means], column, values, times)
    return Standardized(
        table,
        _table(differences, column, values[1:], times),
        _table(ratios, column, values[1:], times),
        table
        if drawn is None
        else _table([x[count:] for x in means], column, values, drawn),
        words,
        doubts,
    )
