"""Cross-validated scores, beside those of a comparator."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

from ..._core.arrays import Array
from ..._core.data.censoring import entry_times
from ..._core.data.sample import Sample
from ..._core.data.timeline import Timeline
from ..._core.parallel import run_tasks
from ..._fit.options import Options
from ..._fit.record import Specification
from ..._input.cohort.checks import check_covariates, check_events
from ..._input.frames import errors
from ..._input.frames.precision import onto_visits
from ..._input.limits import check_support
from ..._input.lint.start_stop import chain_within
from ..._input.remedies import against_degeneracy
from ..prediction.requests import (
    last_exits,
    past_follow_up,
    read_cause,
    refuse_start_stop,
)
from .comparator import Candidate, derived
from .differences import differences, few_clusters, fold_scores
from .folds import MEASURES, Fold, Plan, held_out, score_fold
from .measures.ipcw import Target
from .scores import checked_censoring, read_landmark


class FoldScores(NamedTuple):
    """Scores by fold, their differences, and cautions for the summary."""

    brier: pd.DataFrame
    auc: pd.DataFrame
    concordance: pd.DataFrame
    differences: pd.DataFrame
    doubtful_folds: list[int]
    cautions: list[str]


def _in_order_of(spec: Specification, other: Specification) -> Sample:
    """The comparator's sample, with the same causes numbered as in the model."""
    sample, own, theirs = other.cohort.sample, spec.design.causes, other.design.causes
    if not own or not theirs or set(own.values) != set(theirs.values):
        return sample
    if (cause := sample.outcome.cause) is None:
        return sample
    cause = np.array([own.position(x) for x in theirs.values])[cause]
    outcome = replace(sample.outcome, cause=cause * sample.outcome.event)
    return replace(sample, outcome=outcome)


def _comparator(
    spec: Specification, other: Specification | None, kind: str | None
) -> Candidate:
    own = spec.cohort.sample
    if other is None:
        return derived(spec, kind)
    sample = _in_order_of(spec, other)
    if len(sample) != len(own):
        raise ValueError(
            f"The model has {len(own)} rows and the comparator {len(sample)}. Build "
            "both on the same rows: drop those that either finds incomplete."
        )
    a, b = own.outcome, sample.outcome
    shared: list[tuple[str, Any, Any]] = [
        ("times", a.time, b.time),
        ("events", a.code, b.code),
        ("times of entry", entry_times(a), entry_times(b)),
        ("weights", own.weight, sample.weight),
        ("weight_type", own.sampling, sample.sampling),
    ]
    for what, first, second in shared:
        if not np.array_equal(first, second):
            raise ValueError(
                f"The model and the comparator differ in their {what}. Build both on "
                "the same rows in the same order, with the same outcome and weights."
            )
    return Candidate(sample, other.layout.n_classes)


def _check_folds(spec: Specification, folds: Array, name: str) -> None:
    sample = spec.cohort.sample
    for fold, weight in enumerate(folds):
        train = sample.reweighted(sample.weight - weight)
        try:
            check_events(train, spec.design)
            check_covariates(train, spec.design)
            check_support(train.n_events, spec.layout)
        except ValueError as error:
            raise ValueError(
                f"Without {errors.ordinals('fold', [fold])} the {name} fails. {error}"
            ) from error


def _lone_strata(spec: Specification, folds: Array, name: str) -> Iterator[str]:
    """Strata that some fold holds out whole."""
    sample, labels = spec.cohort.sample, spec.design.specials.labels
    if (stratum := sample.covariates.stratum) is None:
        return
    left = np.array([np.bincount(stratum, sample.weight > held) for held in folds])
    if len(lone := np.flatnonzero((left == 0).any(axis=0))):
        count = sample.take(np.flatnonzero(np.isin(stratum, lone))).n_subjects
        yield (
            f"The {name}'s {'strata' if len(lone) > 1 else 'stratum'} "
            f"{errors.listing(labels[s] for s in lone)} cannot be both fitted and held "
            f"out. Without a baseline, {count} of the {sample.n_subjects} subjects "
            "are scored as having no risk. Merge small strata, and do not make "
            "clusters of whole strata."
        )


def _short_strata(spec: Specification, latest: float) -> list[str]:
    sample = spec.cohort.sample
    if sample.covariates.stratum is None:  # The censoring weights refuse such times.
        return []
    ends = last_exits(sample)
    caution = past_follow_up(spec.design, Timeline.of(sample), ends, latest, None)
    return [caution] if caution else []


def _doubtful(folds: list[Fold], spec: Specification, options: Options) -> list[int]:
    doubtful = [k for k, fold in enumerate(folds, start=1) if fold.doubtful]
    if doubtful:
        where = errors.ordinals("fold", (k - 1 for k in doubtful))
        errors.warn(
            f"A fit is degenerate or unconverged in {where}, and is scored as it is. "
            f"Try {against_degeneracy(spec.layout, options.settings.penalty)}.",
            ConvergenceWarning,
        )
    return doubtful


def _tables(scores: list[Array], times: Array, prefix: str) -> list[pd.DataFrame]:
    """The tables of the Brier scores, the AUC and the concordance."""
    folds = pd.RangeIndex(1, len(scores[0]) + 1, name="fold")
    cells = pd.MultiIndex.from_product([folds, times], names=["fold", "time"])
    return [
        pd.DataFrame(
            {
                who + MEASURES[k]: scores[k][:, model].ravel()
                for model, who in enumerate(["", prefix])
                for k in measures
            },
            index,
        )
        for measures, index in [([0, 1], cells), ([2], cells), ([3], folds)]
    ]


def score_folds(
    spec: Specification,
    other: Specification | None,
    options: Options,
    times: Any,
    n_folds: int,
    given: Any,
    cause: Any,
    kind: str | None,
) -> FoldScores:
    sample, groups = spec.cohort.sample, options.groups
    chained = groups is not None and chain_within(sample.outcome, groups)
    refuse_start_stop(spec.start_stop or chained, "cross_validate")
    asked = errors.time_points(times)
    layout = spec.layout
    own = Candidate(
        sample, layout.n_classes, options.settings.steps, layout.constraints
    )
    models = [own, _comparator(spec, other, kind)]
    cause = read_cause(spec.design, cause, needed=False)
    visits = np.unique(sample.outcome.time[sample.outcome.event])
    points = onto_visits(asked, visits)
    given = read_landmark(given, sample.outcome, points, visits)
    censoring, gaps = checked_censoring(
        sample.outcome, sample.weight, sample.sampling, points, given
    )
    units = sample.n_subjects if groups is None else groups.max() + 1
    if errors.whole("n_folds", n_folds, 2) > units:
        raise ValueError(
            f"n_folds must be at most {units}, one subject or cluster each."
        )
    rng = errors.generator(options.rng)
    held = held_out(sample, n_folds, groups, rng)
    _check_folds(spec, held, "model")
    cautions = list(_lone_strata(spec, held, "model"))
    if other is not None:
        _check_folds(other, held, "comparator")
        cautions += _lone_strata(other, held, "comparator")
    short = _short_strata(spec, points.max())
    if other is not None and not short:
        short = _short_strata(other, points.max())
    cautions += short + few_clusters(groups)
    errors.warn_each(cautions, ValueWarning)
    if gaps:
        errors.warn(
            f"The data-based Brier score and the AUC are NaN at {errors.listing(gaps)}"
            f". {gaps[max(gaps)]}",
            ValueWarning,
        )
    folds = run_tasks(
        score_fold,
        Plan(models, censoring, options.settings, Target(points, given, cause)),
        list(zip(held, rng.spawn(n_folds))),
        n_jobs=options.n_jobs,
        label="folds",
        disp=options.disp,
    )
    scores = [fold_scores(folds, k) for k in range(len(MEASURES))]
    for name in ("brier_data", "auc"):
        scores[MEASURES.index(name)][..., np.isin(points, list(gaps))] = np.nan
    prefix = "comparator_" if other or kind else "cox_"
    brier, auc, harrell = _tables(scores, asked, prefix)
    apart = differences(folds, scores, asked, sample.sampling, groups)
    doubtful = _doubtful(folds, spec, options)
    return FoldScores(brier, auc, harrell, apart, doubtful, cautions)
