"""Read a second cohort, and work out all that is said of a fit in it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._core.arrays import Array
from ..._core.blas_threads import one_blas_thread
from ..._core.data.censoring import entry_times
from ..._core.data.sample import Sample
from ..._fit.record import Record
from ..._input.frames import errors
from ..._input.frames.columns import as_frame, column
from ..._input.messages import Message
from ..scoring.calibration import by_risk_group
from ..scoring.differences import few_clusters
from ..scoring.measures.ipcw import entered
from ..scoring.scores import Rows, Scored, read_rows, to_score
from . import cautions, measures
from .curves import Curves, curves_of
from .replication import Replication, replication
from .wording import Setting


class Assessment(NamedTuple):
    """The numbers of a fit in a second cohort."""

    setting: Setting
    table: pd.DataFrame
    concordance: pd.Series
    classes: Replication | None


class Figures(NamedTuple):
    """What is drawn: the groups of like risk at each time, and the curves."""

    calibration: dict[float, pd.DataFrame]
    curves: Curves


def _by_time(read: Rows) -> Rows:
    """The rows in order of time, which makes every search of a curve faster."""
    order = np.argsort(read.outcome.time)
    covariates, outcome = read.covariates.take(order), read.outcome.take(order)
    return Rows(
        covariates, outcome, read.weight[order], read.positions[order], read.n_missing
    )


def _clusters(record: Record, frame: pd.DataFrame) -> Array | None:
    """The rows' clusters, if the fit had some in a column that these data have too."""
    name = record.procedure.group_column
    if record.procedure.cov_type != "cluster":
        return None
    if name is not None and name in frame.columns:
        codes, distinct = pd.factorize(column(frame, name))
        if (codes < 0).any():
            raise ValueError(
                f"The cluster {name!r} is missing in "
                f"{errors.rows_named(frame.index, codes < 0)}. Fill it, or drop them."
            )
        if len(distinct) > 1:
            return np.asarray(codes)
    errors.warn(
        Message(
            "The fit has clusters, but these intervals take subjects as independent.",
            "If these too are clustered, name the column in the fit's cov_kwds, and "
            "give the data a column of that name.",
        ),
        ValueWarning,
    )
    return None


def _whole_sample(record: Record, read: Rows, sampling: bool) -> Sample:
    layout, weight = record.fit.layout, read.weight
    weight = weight / weight.mean() if sampling else weight
    model = layout.roles, layout.study, sampling, record.fit.timeline.n_strata
    return Sample(read.outcome, read.covariates, weight, *model)


def _setting(
    record: Record, n_rows: int, read: Rows, scored: Scored, **more: Any
) -> Setting:
    outcome, copies = scored.outcome, scored.copies
    times, given, cause = scored.target
    event = outcome.event if cause is None else outcome.code == cause + 1
    layout, causes = record.fit.layout, record.design.cause_labels
    weights = "sampling" if scored.sampling else "frequency"
    counts = {}
    if np.ptp(entry_times(outcome)):
        for time, present in zip(times.tolist(), entered(outcome, scored.target).T):
            cases = event & (outcome.time <= time)
            counts[time] = round(copies[present].sum()), round(copies[cases].sum())
    return Setting(
        n_subjects=round(copies.sum()),
        n_events=round(copies[event].sum()),
        left_out={
            "with missing values": read.n_missing,
            "of weight zero": n_rows - len(read.weight) - read.n_missing,
            "not under observation at the landmark": len(read.weight) - len(copies),
        },
        given=given,
        cause=None if cause is None or causes is None else causes[cause],
        weights=weights if (read.weight != 1).any() else None,
        entered=counts,
        strata=record.fit.timeline.n_strata > 1,
        proportional=layout.is_cox
        and layout.study.n_segments == record.fit.timeline.n_strata == 1,
        **more,
    )


@np.errstate(all="ignore")
def _figures(
    record: Record, scored: Scored, times: Array, clusters: Array | None, alpha: float
) -> Figures:
    with errors.collected_warnings():  # The figure's intervals show thin groups.
        calibration = {
            time: by_risk_group(
                record.fit, measures.at_time(scored, k), None, clusters, alpha
            )
            for k, time in enumerate(times.tolist())
        }
    return Figures(calibration, curves_of(record, scored))


@np.errstate(all="ignore")
def assess(
    record: Record,
    data: Any,
    times: Array,
    weights: Any,
    given: Any,
    cause: Any,
    alpha: float,
) -> tuple[Assessment, Callable[[], Figures]]:
    """The numbers, and a call that works out the figures if they are wanted."""
    frame = as_frame(data)
    read = _by_time(read_rows(record, data, weights, "A validation"))
    followed = read._replace(outcome=cautions.followed_to(read.outcome, times))
    scored = to_score(record, followed, times, given, cause, weighted=True)
    used = frame.iloc[read.positions]
    sample = _whole_sample(record, read, scored.sampling)
    every = _clusters(record, used)
    clusters = None if every is None else every[scored.rows]
    doubts: list[Message | str] = [
        *cautions.reused_subjects(record, sample),
        *cautions.other_units(record, used, sample),
        *cautions.check_events(scored, times),
        *few_clusters(clusters),
    ]
    errors.warn_each(doubts, ValueWarning)
    z, classes = measures.critical_value(alpha, clusters), None
    count = None if clusters is None else len(np.unique(clusters))
    with one_blas_thread():
        if record.n_classes > 1:
            record.warn_if_doubtful("its classes")
            classes = replication(record, sample, every, scored.target.cause, z)
        found = Assessment(
            _setting(record, len(frame), read, scored, alpha=alpha, n_clusters=count),
            measures.measures_table(record, scored, times, clusters, z),
            measures.concordance(record, scored, clusters, z),
            classes,
        )
    errors.warn_each(cautions.implausible(found.table, record.facts.end), ValueWarning)
    return found, partial(_figures, record, scored, times, clusters, alpha)
