"""Deal subjects into folds, and score a refit on each."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._core.arrays import Array
from .._core.data.censoring import Censoring
from .._core.data.sample import Sample
from .._core.inference.covariance import estimate_of
from .._core.likelihood.layout import Layout
from .._core.likelihood.problem import Problem
from .._core.prediction.brier import brier_scores, landmark
from .._core.search.attempts import Effort
from .._core.search.multistart import search


def held_out(
    sample: Sample, n_folds: int, groups: Array | None, rng: np.random.Generator
) -> Array:
    """The weight that each fold holds out of each row.

    Clusters stay whole. Otherwise events are dealt evenly, and so are the
    identical subjects that a whole weight stands for.
    """
    folds = np.arange(n_folds)[:, None]
    if groups is not None:
        return (
            rng.permutation(groups.max() + 1)[groups] % n_folds == folds
        ) * sample.weight
    order = rng.permutation(len(sample))
    order = order[np.argsort(sample.outcome.code[order], kind="stable")]
    if sample.covariates.stratum is not None:
        order = order[np.argsort(sample.covariates.stratum[order], kind="stable")]
    copies = np.ones(len(sample)) if sample.sampling else sample.weight
    end = np.empty(len(sample))
    end[order] = np.cumsum(copies[order])
    dealt = (end - 1 - folds) // n_folds - (end - copies - 1 - folds) // n_folds
    return dealt * (sample.weight / copies)


def score_fold(
    shared: tuple[Sample, Censoring, int, Effort, Array, float | None, int | None],
    fold: tuple[Array, np.random.Generator],
) -> tuple[Array, bool]:
    """Scores by model (mixture, one class), kind and time; and a doubtful flag."""
    sample, censoring, n_classes, effort, times, given, cause = shared
    weight, rng = fold
    train, test = sample.reweighted(sample.weight - weight), sample.reweighted(weight)
    cox = replace(train, study=replace(train.study, cure=False, shape_df=0))
    rows, outcome = landmark(test.outcome, given)
    scores, doubtful = [], False
    for own, count in [(train, n_classes), (cox, 1)]:
        layout = Layout.of(own, count)
        found = search(own, Problem.build(own, layout), layout, effort, rng)
        doubtful |= found.best.status != "regular"
        scores.append(
            brier_scores(
                estimate_of(found),
                test.covariates.take(rows),
                outcome,
                test.weight[rows],
                censoring,
                times,
                given is not None,
                cause,
            )
        )
    return np.array(scores), doubtful
