"""The parametric bootstrap test for one more class."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..._core.arrays import Array
from ..._core.data.sample import Sample
from ..._core.parallel import run_tasks
from ..._fit.record import Record
from ..._input.frames import errors
from ..._input.limits import check_size
from ..._input.remedies import more_penalty
from ..effects.replicates import NullModel, lrt_replicate
from ..effects.resampling import need_independent_subjects
from ..effects.shapes import one_row_each
from ..prediction.requests import refuse_start_stop
from .criteria import check_comparable


class LikelihoodRatioTest(NamedTuple):
    """The fields of a BootstrapLRT."""

    statistic: float
    pvalue: float
    n_boot: int
    n_failed: int
    n_degenerate: int
    replicates: Array


def _indicators(record: Record) -> list[tuple[str, list[str]]]:
    return [(term.name, term.categories) for term in record.design.indicators]


def _alike_over_time(small: Sample, large: Sample, width: int) -> bool:
    same_patterns = small.roles.patterns[:width] == large.roles.patterns[:width]
    return same_patterns and small.study.cuts == large.study.cuts


def _refuse_other_models(record: Record) -> None:
    layout = record.fit.layout
    if layout.constraints:
        raise ValueError(
            "bootstrap_lrt cannot carry constraints from one number of classes to "
            "another. Test the fits without them."
        )
    if layout.study.frailty:
        raise ValueError(
            "bootstrap_lrt needs nested fits, and a model with a frailty is not nested "
            "in one with classes. Use check_classes(), which sets them side by side."
        )
    if record.procedure.settings.steps == 2:
        raise ValueError(
            "With steps=2 the log-likelihood is no maximum, so bootstrap_lrt has no "
            "likelihood ratio to test. Fit both models with steps=1."
        )


def _check_nested(smaller: Record, larger: Record) -> None:
    check_comparable({"smaller": smaller, "larger": larger})
    if larger.n_classes != smaller.n_classes + 1:
        raise ValueError(
            "The larger fit must have one class more than the smaller, but they have "
            f"{larger.n_classes} and {smaller.n_classes}."
        )
    for record in (smaller, larger):
        refuse_start_stop(record.start_stop, "bootstrap_lrt")
        need_independent_subjects(record, "bootstrap_lrt", "Use cross_validate().")
        _refuse_other_models(record)
        if record.procedure.settings.start == "given":
            raise ValueError(
                "A given start cannot be repeated on simulated data. Fit both models "
                "without start_params or an array as start."
            )
    small, large = (record.cohort.sample for record in (smaller, larger))
    few, many = small.covariates, large.covariates
    nested = small.roles == large.roles and few.values.shape == many.values.shape
    width = len(few.values)
    if not smaller.fit.layout.uses_membership:  # There is none to agree with.
        width = len(small.roles.hazard + small.roles.common)
        nested = width == len(large.roles.hazard + large.roles.common)
    if not (
        nested
        and (small.study == large.study or smaller.fit.layout.n_uncured == 1)
        and small.study.traits == large.study.traits
        and _alike_over_time(small, large, width)
        and _indicators(smaller) == _indicators(larger)
        and np.array_equal(few.values[:width], many.values[:width])
        and np.array_equal(np.asarray(few.offset), np.asarray(many.offset))
        and np.array_equal(small.outcome.time, large.outcome.time)
    ):
        raise ValueError(
            "Both fits must have the same formulas, shape_df, traits and order of "
            "rows, and the same periods and order of indicators."
        )


def likelihood_ratio_test(
    smaller: Record,
    larger: Record,
    n_boot: int,
    rng: Any,
    n_jobs: Any,
    disp: bool | None,
) -> LikelihoodRatioTest:
    _check_nested(smaller, larger)
    check_size(larger.facts.n_subjects, larger.fit.layout.size, larger.fit.layout)
    smaller.warn_if_doubtful("data simulated from it")
    if larger.fit.status == "unconverged":
        larger.warn_if_doubtful("the statistic and its p-value")
    settings = smaller.procedure.settings
    first = smaller.n_classes - settings.split
    each_settings = {
        first + k: replace(settings, split=k) for k in range(settings.split + 1)
    }
    each_settings[larger.n_classes] = larger.procedure.settings
    source, sample = (one_row_each(r.cohort.sample) for r in (smaller, larger))
    null = NullModel(smaller.fit.bare(), source, sample, each_settings)
    outcomes = run_tasks(
        lrt_replicate,
        null,
        errors.generator(rng).spawn(errors.whole("n_boot", n_boot)),
        n_jobs=errors.workers(n_jobs),
        label="bootstrap test",
        disp=disp,
    )
    replicates, degenerate = np.array(outcomes).T
    statistic = max(2 * (larger.fit.llf - smaller.fit.llf), 0.0)
    failed = int(np.isnan(replicates).sum())
    if failed:
        errors.warn(
            f"{failed} of {n_boot} replicates failed, and are left out of the p-value. "
            "Refit both models with a larger maxiter, or with "
            f"{more_penalty(larger.procedure.settings.penalty)}.",
            ConvergenceWarning,
        )
    pvalue = (1 + (replicates >= statistic).sum()) / (1 + n_boot - failed)
    pvalue = float(pvalue) if failed < n_boot else np.nan
    return LikelihoodRatioTest(
        statistic, pvalue, n_boot, failed, int(degenerate.sum()), replicates
    )
