"""Inference by refitting: profile intervals and the bootstrap of the parameters."""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._core.arrays import Array
from .._core.inference.intervals import profile_limit
from .._core.parallel import run_tasks
from .._input import errors
from .._options import read_effort
from .._record import Record
from .replicates import bootstrap_replicate


def need_independent_subjects(record: Record, what: str, remedy: str) -> None:
    if record.facts.weights == "sampling" or record.procedure.cov_type == "cluster":
        raise ValueError(
            f"{what} needs a true likelihood, which sampling weights and clusters "
            f"do not give. {remedy}"
        )


def profile_intervals(
    record: Record, contrasts: Array, z: float, n_jobs: int | None
) -> Array:
    need_independent_subjects(
        record, 'method="profile"', "Use the robust Wald intervals, or bootstrap()."
    )
    if record.fit.status in ("unconverged", "unidentified"):
        raise ValueError(
            "A profile must start from a maximum. See the fit's summary()."
        )
    shared = record.spec.problem, record.fit, record.procedure.effort.penalty, z
    sides = [sign * contrast for contrast in contrasts for sign in (-1, 1)]
    limits = run_tasks(profile_limit, shared, sides, n_jobs=n_jobs, label="profiles")
    if (excess := max((limit.excess for limit in limits), default=0)) > 0.05:
        errors.warn(
            f"A profile rose {excess:.2f} above the fit's log-likelihood, so a higher "
            "solution lies nearby. The intervals are relative to the fit. Try more "
            "starts, or penalty=0.2.",
            ConvergenceWarning,
        )
    if failed := sum(np.isnan(limit.value) for limit in limits):
        errors.warn(
            f"{failed} of {len(limits)} limits are NaN: the constrained fit did not "
            "converge on the way to them. Try penalty=0.2, or bootstrap().",
            ConvergenceWarning,
        )
    return np.reshape([limit.value for limit in limits], (-1, 2)) * [-1, 1]


def bootstrap(
    record: Record, nrep: int, method: str, disp: bool | None, rng: Any, n_jobs: Any
) -> Array:
    cohort, fit = record.cohort, record.fit
    if fit.status != "regular":
        raise ValueError(
            f"The fit is doubtful ({fit.status}), so its resamples would mean nothing. "
            "See its summary()."
        )
    effort = read_effort(method, record.procedure.effort.penalty)
    n_jobs = errors.workers(n_jobs)
    shared = fit.bare(), cohort.sample, record.groups, effort
    seeds = errors.generator(rng).spawn(errors.whole("nrep", nrep, 2))
    thetas = np.array(
        run_tasks(
            bootstrap_replicate,
            shared,
            seeds,
            n_jobs=n_jobs,
            label="bootstrap",
            disp=disp,
        )
    )
    if failed := np.isnan(thetas).any(axis=1).sum():
        errors.warn(
            f"{failed} of {nrep} resamples had no regular maximum near the fit, and "
            "are NaN. The spread of the rest understates the uncertainty; "
            "penalty=0.2 keeps more of them finite.",
            ConvergenceWarning,
        )
    return thetas
