"""From the solution of a search to a fit with covariances."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..data.sample import Sample
from ..search.diagnosis import class_sizes, curvature
from ..search.multistart import Search
from .baseline_error import BaselineError
from .estimate import Estimate
from .fit import Fit
from .scores import difference_scores, subject_scores
from .ties import tie_effects


def estimate_of(found: Search) -> Estimate:
    lik, point = found.lik, found.best.point
    return Estimate(lik.layout, point.theta, point.jumps, lik.problem.timeline)


def independent_units(sample: Sample, groups: Array | None) -> sparse.csr_array:
    """The matrix that sums subjects' scores into independent units."""
    rows, weight = np.arange(len(sample)), sample.weight
    if groups is not None:
        return sparse.csr_array((weight, (groups, rows)))
    # Repeated subjects are independent, so their squares add.
    return sparse.csr_array((weight if sample.sampling else weight**0.5, (rows, rows)))


@np.errstate(all="ignore")
def infer(
    found: Search, sample: Sample, cov_type: str, groups: Array | None = None
) -> Fit:
    lik, point, layout = found.lik, found.best.point, found.lik.layout
    weight = lik.problem.subject_weight
    log_posterior = np.log(np.maximum(lik.posterior, 1e-300))
    entropy = -(lik.posterior * log_posterior).sum(axis=0) @ weight
    modal_log_loss = -log_posterior.max(axis=0) @ weight
    sizes = class_sizes(lik)

    cov, flat, _ = curvature(lik, point)
    if found.best.status in ("boundary", "unidentified") and not flat.size:
        # Still on its way to infinity: blame the direction of least curvature.
        basis = layout.unit_basis
        to_unit = basis.T @ layout.metric
        flat = basis @ np.linalg.eigh(to_unit @ cov @ to_unit.T)[1][:, -1:]
    slopes, chain = lik.baseline_response()
    error, joint_cov = BaselineError.from_chain(lik.problem.timeline.begins, chain), cov

    step_error = 0.0
    if cov_type in ("HC0", "cluster"):
        scores, in_levels = subject_scores(lik, slopes, sample.weight)
        units = independent_units(sample, groups)
        influence = units @ scores @ cov
        joint_cov = cov = influence.T @ influence
        error = error.sandwich(units @ in_levels, influence)
    elif cov_type == "profile" and not flat.size:
        exact, _ = subject_scores(lik, slopes, sample.weight)
        limit, cov = (
            np.linalg.inv(scores.T * sample.weight @ scores + lik.ridge)
            for scores in (exact, difference_scores(lik, point, sample.weight))
        )
        ratio = np.sqrt(np.diag(cov) / np.diag(limit))
        step_error = float(np.maximum(ratio, 1 / ratio).max(initial=1) - 1)

    tie_shift, tie_sways_bic = tie_effects(lik, point, sample)
    return Fit(
        **vars(estimate_of(found)),
        llf=point.llf,
        status=found.best.status,
        cov=cov,
        joint_cov=joint_cov,
        flat=flat,
        slopes=slopes,
        baseline_error=error,
        sizes=sizes,
        classification_entropy=float(entropy),
        modal_log_loss=float(modal_log_loss),
        step_error=step_error,
        search=found.record,
        tie_shift=tie_shift,
        tie_sways_bic=tie_sways_bic,
    )
