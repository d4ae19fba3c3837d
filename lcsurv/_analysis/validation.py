"""Cross-validated Brier scores, beside those of the Cox model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._core.parallel import run_tasks
from .._input import errors
from .._input.checks import check_covariates, check_events
from .._input.limits import check_support
from .._input.precision import onto_visits
from .._options import Options
from .._record import Specification
from .folds import held_out, score_fold
from .predictions import read_cause
from .scoring import KINDS, checked_censoring, read_landmark


def validate(
    spec: Specification,
    options: Options,
    times: Any,
    n_folds: int,
    given: Any,
    cause: Any,
) -> tuple[pd.DataFrame, list[int]]:
    """Scores by fold and time, and the folds with a doubtful fit."""
    sample, asked = spec.cohort.sample, errors.time_points(times)
    cause = read_cause(spec.design, cause, needed=False)
    visits = np.unique(sample.outcome.time[sample.outcome.event])
    points = onto_visits(asked, visits)
    given = read_landmark(given, sample.outcome, points, visits)
    censoring = checked_censoring(
        sample.outcome, sample.weight, sample.sampling, points, given
    )
    units = sample.n_subjects if options.groups is None else options.groups.max() + 1
    if errors.whole("n_folds", n_folds, 2) > units:
        raise ValueError(
            f"n_folds must be at most {units}, one subject or cluster each."
        )
    rng = errors.generator(options.rng)
    folds = held_out(sample, n_folds, options.groups, rng)
    for fold, weight in enumerate(folds, start=1):
        train = sample.reweighted(sample.weight - weight)
        try:
            check_events(train, spec.design)
            check_covariates(train, spec.design)
            check_support(train.n_events, spec.layout.size, spec.layout.n_classes)
        except ValueError as error:
            raise ValueError(f"Without fold {fold} the model fails. {error}") from error
    outcomes = run_tasks(
        score_fold,
        (
            sample,
            censoring,
            spec.layout.n_classes,
            options.effort,
            points,
            given,
            cause,
        ),
        list(zip(folds, rng.spawn(n_folds))),
        n_jobs=options.n_jobs,
        label="folds",
        disp=options.disp,
    )
    doubtful = [fold for fold, (_, flag) in enumerate(outcomes, start=1) if flag]
    if doubtful:
        errors.warn(
            f"Fits are degenerate or unconverged in folds {doubtful}, and are scored "
            "as they are. Try fewer classes, or penalty=0.2.",
            ConvergenceWarning,
        )
    table = pd.DataFrame(
        np.concatenate([scores.reshape(4, -1).T for scores, _ in outcomes]),
        pd.MultiIndex.from_product(
            [range(1, n_folds + 1), asked], names=["fold", "time"]
        ),
        [f"{which}brier_{kind}" for which in ("", "cox_") for kind in KINDS],
    )
    return table, doubtful
