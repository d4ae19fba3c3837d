"""Deal subjects into folds, and score a refit on each."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.data.censoring import Censoring
from ..._core.data.sample import Covariates, Sample
from ..._core.inference.covariance import estimate_of
from ..._core.inference.estimate import Estimate
from ..._core.likelihood.layout import Layout
from ..._core.likelihood.problem import Problem
from ..._core.search.attempts import SearchSettings
from ..._core.search.multistart import search
from ..check.rival.comparison import rival_for
from .comparator import Candidate, with_markers
from .measures.brier import brier_parts, landmark
from .measures.discrimination import auc_parts, concordance_parts
from .measures.ipcw import Parts, Target
from .measures.ranking import risk_scores

MEASURES = ["brier_data", "brier_model", "auc", "concordance"]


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
    copies = sample.copies
    end = np.empty(len(sample))
    end[order] = np.cumsum(copies[order])
    dealt = (end - 1 - folds) // n_folds - (end - copies - 1 - folds) // n_folds
    return dealt * (sample.weight / copies)


class Plan(NamedTuple):
    """What all folds share. `models` has the model, and then its comparator."""

    models: list[Candidate]
    censoring: Censoring
    settings: SearchSettings
    target: Target


class Fold(NamedTuple):
    """The rows scored, their weights, and each model's parts of the `MEASURES`."""

    rows: Array
    weight: Array
    parts: list[list[Parts]]
    doubtful: bool


def _shared_strata(first: Array | None, second: Array | None) -> Array | None:
    """The strata if both models share them, so that both rank the same pairs."""
    if first is None or second is None:
        return None
    cells = np.unique(first * (int(second.max()) + 1) + second)
    return (
        first if len(cells) == len(np.unique(first)) == len(np.unique(second)) else None
    )


def refitted(
    model: Candidate, weight: Array, settings: SearchSettings, rng: np.random.Generator
) -> tuple[Estimate, Covariates, bool]:
    """The fit under `weight`, all rows' covariates, and False if it is irregular."""
    sample = with_markers(model, weight)
    if model.rival:
        return *rival_for(sample, weight, model.n_classes - sample.study.cure), True
    train = sample.reweighted(weight)
    layout = replace(Layout.of(train, model.n_classes), constraints=model.constraints)
    settings = replace(settings, steps=model.steps)
    found = search(train, Problem.build(train, layout), layout, settings, rng)
    return estimate_of(found), sample.covariates, found.best.status == "regular"


def score_fold(plan: Plan, fold: tuple[Array, np.random.Generator]) -> Fold:
    held, rng = fold
    censoring, target = plan.censoring, plan.target
    whole = plan.models[0].sample
    rows = np.flatnonzero(held)
    present, outcome = landmark(whole.outcome.take(rows), target.given)
    rows = rows[present]
    weight = held[rows]
    end = float(whole.outcome.time.max())
    strata = _shared_strata(*(x.sample.covariates.stratum for x in plan.models))
    stratum = None if strata is None else strata[rows]
    parts = []
    doubtful = False
    for model in plan.models:
        fit, covariates, sound = refitted(
            model, whole.weight - held, plan.settings, rng
        )
        doubtful |= not sound
        tested = covariates.take(rows)
        scores = risk_scores(
            fit, tested, end, target.given, target.cause, strata is not None
        )
        grouped = whole.study.grouped
        parts.append(
            [
                *brier_parts(fit, tested, outcome, censoring, target),
                auc_parts(fit, tested, outcome, weight, censoring, target, grouped),
                concordance_parts(scores, outcome, weight, stratum, target.cause),
            ]
        )
    return Fold(rows, weight, parts, doubtful)
