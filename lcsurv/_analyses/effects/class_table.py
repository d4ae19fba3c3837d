"""How large the classes are, and how much evidence each estimate rests on."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._core.arrays import Array
from ..._core.likelihood.layout import Layout
from ..._core.prediction.averages import membership_errors
from ..._core.prediction.queries import logit_interval, posteriors
from ..._fit.record import Record

# Fewer events per variable (EPV) than this is the usual sign of sparse-data bias.
_MIN_EVENTS_PER_VARIABLE = 10
# In the emptier half of the range of a covariate with few values.
_MIN_EVENTS_PER_LEVEL = 5
# A centred product of two binary covariates has this many values.
_FEW_VALUES = 4
# A class this small is free to pick its own events, and so to inflate its effects.
_MIN_EVENTS_PER_CLASS = 50
# A hazard level known no better than this has a skewed likelihood.
_LEVEL_SE = 0.25
# Indicators pin the classes down if a hazard level's variance is at most this many
# times what it would be with the classes known.
_PINNED = 3


class SparseEstimate(NamedTuple):
    """An estimate with too few events, or subjects, per variable.

    `term` is None for a whole part, and the class `k` for a common effect.
    """

    part: str
    k: int | None
    cause: Any
    term: str | None
    amount: float
    unit: str


class Counts(TypedDict):
    """What the rows say of each class, which is every array's first axis.

    Events then run over causes. This is saved with a fit.
    """

    share_se: Array
    subjects: Array
    events: Array
    subjects_by_column: Array
    events_by_column: Array


class ClassEstimates(TypedDict):
    """Estimates by class. `level`, a log hazard ratio, and `events` go by cause too."""

    share: Array
    share_se: Array
    level: Array
    level_se: Array
    subjects: Array
    events: Array


def _has_few_values(x: Array) -> bool:
    # The first rows settle it quickly for most columns.
    return all(len(pd.unique(part)) <= _FEW_VALUES for part in (x[:100], x))


def _support(values: Array, mass: Array, acts: Array) -> Array:
    """How much of each row of `mass` informs each column, where that column `acts`.

    For a column of few values, the mass in the emptier half of its range. For any
    other, all of it.
    """
    least, most = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)
    middle, rounding = (least + most) / 2, 1e-9 * (most - least)
    high = mass @ ((values >= middle - rounding) & acts).T
    low = mass @ ((values <= middle + rounding) & acts).T
    few = list(map(_has_few_values, values))
    return np.where(few, np.minimum(high, low), mass @ acts.T)


def _count(record: Record) -> Counts:
    fit, sample = record.fit, record.cohort.sample
    covariates, outcome = sample.covariates, sample.outcome
    subjects = posteriors(fit, covariates, outcome).T * sample.copies
    causes = np.arange(1, sample.study.n_causes + 1)[:, None]
    events = subjects[:, None] * (outcome.code == causes)
    segment = sample.study.segment_code(outcome.code, outcome.time)
    in_period = (fit.layout.patterns[:, 1:] != 0).T[:, segment - 1]
    always = np.ones_like(in_period)
    # A frequency weight stands for that many subjects of weight 1.
    squares = (sample.weight**2 if sample.sampling else sample.weight).sum()
    return {
        "share_se": membership_errors(
            fit, covariates, sample.weight, outcome.entry, squares
        ),
        "subjects": subjects.sum(axis=1),
        "events": events.sum(axis=2),
        "subjects_by_column": _support(covariates.values, subjects, always),
        "events_by_column": _support(covariates.values, events, in_period),
    }


def _share_errors(record: Record, se: Array) -> Array:
    fit = record.fit
    membership = fit.layout.selectors.logits[1:].reshape(-1, fit.layout.size)
    if np.isinf(fit.standard_errors(membership)).any():
        return np.full_like(se, np.inf)
    return se


def _levels(record: Record) -> tuple[Array, Array]:
    """Log hazard ratios at the mean covariates and their errors, by class and cause."""
    fit = record.fit
    rows = fit.layout.selectors.hazards[:, :, 0]
    se = fit.standard_errors(
        rows.reshape(rows.shape[0] * rows.shape[1], fit.layout.size)
    )
    return rows @ fit.theta, se.reshape(rows.shape[:2])


def level_contrasts(layout: Layout) -> Array:
    """The log hazard ratios of the classes after the reference, by cause."""
    rows = layout.selectors.hazards[layout.reference + 1 :, :, 0]
    return rows.reshape(rows.shape[0] * rows.shape[1], layout.size)


def lowest_class(record: Record) -> int:
    """The class of least hazard, of the first cause, at the mean covariates."""
    return int(_levels(record)[0][:, 0].argmin())


def class_estimates(record: Record) -> ClassEstimates:
    """The classes' estimates. Format 1 without rows lacks events and intervals."""
    counts: Counts | None = record.finding("classes", _count)
    unknown = np.full((record.n_classes, record.fit.layout.study.n_causes), np.nan)
    share_se = np.zeros(1)
    if record.n_classes > 1:
        share_se = _share_errors(
            record, counts["share_se"] if counts else unknown[:, 0]
        )
    level, level_se = _levels(record)
    return {
        "share": record.shares,
        "share_se": share_se,
        "level": level,
        "level_se": level_se,
        "subjects": counts["subjects"] if counts else record.fit.sizes,
        "events": counts["events"] if counts else unknown,
    }


@np.errstate(all="ignore")
def class_frame(
    found: ClassEstimates,
    causes: list[Any] | None,
    cure: bool,
    z_share: Any,
    z_level: Any,
    limits: Array | None = None,
) -> pd.DataFrame:
    """The class table, with intervals of `z_share` and `z_level` standard errors.

    `limits` of the `level_contrasts` replace theirs.
    """
    share = found["share"]
    level = found["level"].copy()
    lower, upper = logit_interval(share, found["share_se"], z_share)
    table = {"share": share, "share_lower": lower, "share_upper": upper}
    table["subjects"] = found["subjects"]
    if cure:
        level[0] = -np.inf
    half = z_level * found["level_se"]
    ends = np.stack([level - half, level + half], axis=-1)
    if limits is not None:
        ends[1 + cure :] = limits.reshape(ends[1 + cure :].shape)
    for k, cause in enumerate(causes or [None]):
        tag = "" if cause is None else f"[{cause}]"
        table[f"events{tag}"] = found["events"][:, k]
        table[f"hazard_level{tag}"] = np.exp(level[:, k])
        table[f"level_lower{tag}"] = np.exp(ends[:, k, 0])
        table[f"level_upper{tag}"] = np.exp(ends[:, k, 1])
    return pd.DataFrame(table, pd.RangeIndex(1, len(share) + 1, name="class"))


def class_table(
    record: Record, alpha: float, limits: Array | None = None
) -> pd.DataFrame:
    z = ndtri(1 - alpha / 2)
    cure = record.fit.layout.study.cure
    causes = record.design.cause_labels
    return class_frame(class_estimates(record), causes, cure, z, z, limits)


def _effective_events(record: Record, rows: Array) -> Array:
    """How many events would give a Cox model these errors for the same covariates.

    Not knowing the classes can leave a coefficient almost nothing of its events.
    """
    layout = record.fit.layout
    own = [*layout.roles.hazard, *layout.roles.common]
    inflation = np.ones(len(rows))
    inflation[own] = np.diag(
        np.linalg.inv(layout.scaling.correlation[np.ix_(own, own)])
    )
    with np.errstate(divide="ignore"):
        return inflation / record.fit.standard_errors(rows) ** 2


def _outcome_shapes_classes(record: Record) -> bool:
    """Whether the classes can choose their events, which indicators may prevent."""
    layout = record.fit.layout
    if record.procedure.settings.steps == 2:
        return False
    if not layout.study.indicators:
        return True
    found = class_estimates(record)
    events = np.maximum(found["events"][layout.reference :], 1e-9)
    known = 1 / events + 1 / events[0]
    return not (found["level_se"][layout.reference :] ** 2 <= _PINNED * known).all()


def _sparse_hazards(record: Record, found: Counts) -> Iterator[SparseEstimate]:
    layout, names = record.fit.layout, record.design.covariate_names
    own = len(layout.roles.hazard) + 1 + layout.study.shape_df
    least = _MIN_EVENTS_PER_VARIABLE * own
    if _outcome_shapes_classes(record):
        least = max(least, _MIN_EVENTS_PER_CLASS)
    for c, cause in enumerate(record.design.cause_labels or [None]):
        counts = found["events_by_column"][:, c]
        for k in range(layout.reference, layout.n_classes):
            events = found["events"][k, c]
            if layout.n_uncured > 1 and events < least:
                part = "hazard" if layout.roles.hazard else "hazard level"
                yield SparseEstimate(part, k, cause, None, events, "events")
                continue
            effective = _effective_events(record, layout.selectors.hazards[k, c, 1:])
            for j in layout.roles.hazard:
                where = "hazard", k, cause, names[j]
                if np.isinf(effective[j]):  # A constraint fixes it.
                    continue
                if counts[k, j] < _MIN_EVENTS_PER_LEVEL:
                    yield SparseEstimate(*where, counts[k, j], "events in one group")
                elif layout.n_uncured > 1 and effective[j] < _MIN_EVENTS_PER_LEVEL:
                    yield SparseEstimate(
                        *where, effective[j], "events' worth of information"
                    )
        for j in layout.roles.common:
            if (events := counts[:, j].sum()) < _MIN_EVENTS_PER_LEVEL:
                shared = "common hazard", None, cause, names[j]
                yield SparseEstimate(*shared, events, "events in one group")


def _sparse_membership(record: Record, found: Counts) -> Iterator[SparseEstimate]:
    layout, names = record.fit.layout, record.design.covariate_names
    if layout.n_classes == 1:
        return
    for k in range(layout.n_classes):
        size = found["subjects"][k]
        if size < _MIN_EVENTS_PER_VARIABLE * (len(layout.roles.member) + 1):
            part = "membership" if layout.roles.member else "share"
            yield SparseEstimate(part, k, None, None, size, "subjects")
            continue
        for j in layout.roles.member:
            if (count := found["subjects_by_column"][k, j]) < _MIN_EVENTS_PER_LEVEL:
                yield SparseEstimate("membership", k, None, names[j], count, "subjects")


def sparse_estimates(record: Record) -> list[SparseEstimate]:
    found = record.finding("classes", _count)
    if found is None:
        return []
    return [*_sparse_hazards(record, found), *_sparse_membership(record, found)]


def wald_doubt(record: Record) -> str | None:
    """Why a regular mixture's likelihood is far from quadratic, if it is."""
    if record.fit.status != "regular" or record.fit.layout.n_uncured == 1:
        return None
    skewed = _outcome_shapes_classes(record)
    if skewed and record.fit.layout.study.shape_df:
        return "the likelihood of a class's shape is skewed"
    if record.fit.search.nearby:
        return "other maxima lie within their reach"
    if sparse_estimates(record):
        return "some estimates rest on thin evidence"
    if skewed and _levels(record)[1].max() > _LEVEL_SE:
        return "the classes' levels of risk are poorly determined"
    return None
