"""Inference by refitting: profile intervals and the bootstrap of the parameters."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..._core.arrays import Array
from ..._core.blas_threads import one_blas_thread
from ..._core.inference.intervals import Interval, interval, prepare
from ..._core.parallel import run_tasks
from ..._fit.options import check_trait_fit, read_settings
from ..._fit.record import Record
from ..._input.frames import errors
from ..._input.messages import Message
from ..._input.remedies import more_penalty
from .replicates import bootstrap_replicate


def need_independent_subjects(record: Record, what: str, remedy: str) -> None:
    if record.facts.weights == "sampling" or record.procedure.cov_type == "cluster":
        raise ValueError(
            f"{what} needs a true likelihood, which sampling weights and clusters "
            f"do not give. {remedy}"
        )


class Profiled(NamedTuple):
    """By contrast: two limits, and the size of z in the test of 0 that goes with them.

    The `doubts` were also given as warnings.
    """

    limits: Array
    z: Array
    doubts: list[Message]


def profile_intervals(
    record: Record,
    contrasts: Array,
    alpha: float,
    method: str,
    n_jobs: Any,
    tested: bool = False,
) -> Profiled:
    """Intervals from the "profile" or the "adjusted" likelihood."""
    need_independent_subjects(
        record, f'method="{method}"', "Use the robust Wald intervals, or bootstrap()."
    )
    if record.procedure.settings.steps == 2:
        raise ValueError(
            f'method="{method}" needs a joint maximum, which steps=2 does not give. '
            "Use the Wald intervals, which allow for both steps, or bootstrap()."
        )
    if record.fit.layout.study.traits.n_rotations:
        raise ValueError(
            f'method="{method}" cannot follow traits that are reported after a '
            "rotation. Use the Wald intervals, which allow for it, or bootstrap()."
        )
    if record.fit.status in ("unconverged", "unidentified"):
        raise ValueError(
            "A profile must start from a maximum. See the fit's summary()."
        )
    z = ndtri(1 - errors.tail_probability(alpha) / 2)
    n_jobs = errors.workers(n_jobs)
    problem, penalty = record.spec.problem, record.procedure.settings.penalty
    with one_blas_thread():
        profile = prepare(problem, record.fit, penalty, z, method == "adjusted")
    profile = profile._replace(tested=tested)
    # A common effect stands once in each class.
    distinct, position = np.unique(contrasts, axis=0, return_inverse=True)
    found = run_tasks(
        interval, profile, list(distinct), n_jobs=n_jobs, label="profiles"
    )
    found_array = np.reshape(found, (-1, len(Interval._fields)))[position.ravel()]
    limits = found_array[:, :2]
    excess = found_array[:, 2].max(initial=0)
    doubts = []
    if excess > 0.05:
        doubts.append(
            Message(
                f"A profile rose {excess:.2f} above the fit's log-likelihood, so a "
                "higher solution lies nearby. The intervals are relative to the fit.",
                f"Try more starts, or {more_penalty(penalty)}.",
            )
        )
    if closed := int(found_array[:, 3].sum()):
        doubts.append(
            Message(
                f"The adjustment alone makes {closed} of {limits.size} limits finite: "
                "the likelihood itself does not bound them.",
                'method="profile" shows which, as open ends. Say so if you report '
                "them.",
            )
        )
    if failed := np.isnan(limits).sum():
        doubts.append(
            Message(
                f"{failed} of {limits.size} limits are NaN: the constrained fit did "
                "not converge on the way to them.",
                f"Try {more_penalty(penalty)}, or bootstrap().",
            )
        )
    errors.warn_each(doubts, ConvergenceWarning)
    # Two walks along one path can meet different maxima. The interval's decides.
    roots, (lower, upper) = found_array[:, 4], limits.T
    roots = np.where((lower <= 0) & (upper >= 0), np.minimum(roots, z), roots)
    roots = np.where((lower > 0) | (upper < 0), np.maximum(roots, z), roots)
    return Profiled(limits, roots, doubts)


def with_profile(table: pd.DataFrame, limits: Array, z: Array) -> pd.DataFrame:
    """A table of ratios, with these limits and tests in place of Wald's."""
    with np.errstate(over="ignore"):
        lower, upper = np.exp(limits).T
    return table.assign(lower=lower, upper=upper, pvalue=2 * ndtr(-z))


def bootstrap(
    record: Record, nrep: int, method: str, disp: bool | None, rng: Any, n_jobs: Any
) -> Array:
    cohort, fit = record.cohort, record.fit
    if fit.status != "regular":
        raise ValueError(
            f"The fit is doubtful ({fit.status}), so its resamples would mean nothing. "
            "See its summary()."
        )
    settings = read_settings(method, record.procedure.settings.penalty)
    settings = replace(settings, steps=record.procedure.settings.steps)
    check_trait_fit(fit.layout.study, settings)
    n_jobs = errors.workers(n_jobs)
    shared = fit.bare(), cohort.sample, record.groups, settings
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
            f"{more_penalty(settings.penalty)} keeps more of them finite.",
            ConvergenceWarning,
        )
    return thetas
