"""The parametric bootstrap test for one more class."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ._comparison import check_comparable
from ._core.parallel import run_tasks
from ._core.replicates import NullModel, lrt_replicate
from ._core.sample import Array, Sample
from ._input import errors
from ._input.limits import check_size
from ._notes import warn_if_doubtful
from ._resampling import need_independent_subjects
from ._results import LatentClassPHResults


@dataclass(frozen=True, eq=False)
class BootstrapLRT:
    """The outcome of :func:`bootstrap_lrt`.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood, or 0 if there is none.
    pvalue : float
        (1 + replicates at least as large) / (1 + replicates that did not fail).
    n_boot : int
        Replicates drawn.
    n_failed : int
        Replicates that could not be fitted or did not converge.
    n_degenerate : int
        Replicates with a degenerate fit. They count: a needless class often is one.
    replicates : ndarray
        Each replicate's statistic, NaN if it failed.
    """

    __module__ = "lcsurv"

    statistic: float
    pvalue: float
    n_boot: int
    n_failed: int
    n_degenerate: int
    replicates: Array = field(repr=False)


def _one_row_each(sample: Sample) -> Sample:
    """Repeated subjects each draw their own outcome."""
    rows = np.repeat(np.arange(len(sample)), sample.weight.astype(int))
    return sample.take(rows).reweighted(np.ones(len(rows)))


def _check_nested(smaller: LatentClassPHResults, larger: LatentClassPHResults) -> None:
    check_comparable({"smaller": smaller, "larger": larger})
    if larger.n_classes != smaller.n_classes + 1:
        raise ValueError(
            "The larger fit must have one class more than the smaller, but they have "
            f"{larger.n_classes} and {smaller.n_classes}."
        )
    for results in (smaller, larger):
        need_independent_subjects(results, "bootstrap_lrt", "Use cross_validate().")
        if results._procedure.effort.start == "given":
            raise ValueError(
                "A given start cannot be repeated on simulated data. Fit both models "
                "without start_params or an array as start."
            )
    small, large = (results.model._cohort.sample for results in (smaller, larger))
    nested = (
        small.roles == large.roles and small.covariates.shape == large.covariates.shape
    )
    if smaller.n_classes == 1:  # One class has no membership model to agree with.
        width = len(small.roles.hazard + small.roles.common)
        nested = width == len(large.roles.hazard + large.roles.common)
    else:
        width = len(small.covariates)
    if not (
        nested
        and np.array_equal(small.covariates[:width], large.covariates[:width])
        and np.array_equal(small.outcome.time, large.outcome.time)
    ):
        raise ValueError("Both fits must have the same formulas and order of rows.")


def bootstrap_lrt(
    smaller: LatentClassPHResults,
    larger: LatentClassPHResults,
    n_boot: int = 199,
    *,
    rng: Any = 0,
    n_jobs: int | None = None,
    disp: bool | None = None,
) -> BootstrapLRT:
    """Test L classes against L + 1, by simulating from the smaller fit.

    Events and censoring are drawn for the subjects' own covariates, and each
    replicate is searched with the options that the two fits were made with.

    Parameters
    ----------
    smaller, larger : LatentClassPHResults
        Fits of the same formulas and data.
    n_boot : int
        Number of replicates. The smallest p-value is 1 / (n_boot + 1).
    rng : int or numpy.random.Generator
        Seed.
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on it.
    disp : bool, optional
        Whether to show a progress bar.

    Returns
    -------
    BootstrapLRT
    """
    _check_nested(smaller, larger)
    check_size(larger.nobs, larger.df_model)
    warn_if_doubtful(smaller, "data simulated from it")
    if larger._fit.status == "unconverged":
        warn_if_doubtful(larger, "the statistic and its p-value")
    effort = smaller._procedure.effort
    first = smaller.n_classes - effort.split
    efforts = {first + k: replace(effort, split=k) for k in range(effort.split + 1)}
    efforts[larger.n_classes] = larger._procedure.effort
    source, sample = (_one_row_each(r.model._cohort.sample) for r in (smaller, larger))
    null = NullModel(smaller._fit.bare(), source, sample, efforts)
    outcomes = run_tasks(
        lrt_replicate,
        null,
        errors.generator(rng).spawn(errors.whole("n_boot", n_boot)),
        n_jobs=errors.workers(n_jobs),
        label="bootstrap test",
        disp=disp,
    )
    replicates, degenerate = np.array(outcomes).T
    statistic = max(2 * (larger.llf - smaller.llf), 0.0)
    failed = int(np.isnan(replicates).sum())
    if failed:
        errors.warn(
            f"{failed} of {n_boot} replicates failed, and are left out of the p-value. "
            "Refit both models with a larger maxiter, or with penalty=0.2.",
            ConvergenceWarning,
        )
    pvalue = (1 + (replicates >= statistic).sum()) / (1 + n_boot - failed)
    return BootstrapLRT(
        statistic,
        float(pvalue) if failed < n_boot else np.nan,
        n_boot,
        failed,
        int(degenerate.sum()),
        replicates,
    )
