"""From the solution of a search to a fit with covariances."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..data.sample import Sample
from ..likelihood.objective import Likelihood, Point
from ..likelihood.rotation import held_at_varimax
from ..search.diagnosis import at_bounds, class_sizes, curvature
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
    rows = np.arange(len(sample))
    weight = sample.weight
    if groups is not None:
        return sparse.csr_array((weight, (groups, rows)))
    # Repeated subjects are independent, so their squares add.
    return sparse.csr_array((weight if sample.sampling else weight**0.5, (rows, rows)))


class Sensitivity(NamedTuple):
    """Theta's model-based covariance, and the directions in which it means nothing.

    A subject moves theta by its scores times `inverse`, and after two steps also by
    its row of `first_step`.
    """

    cov: Array
    flat: Array
    at_bounds: Array
    inverse: Array
    first_step: Array | float = 0.0


def of_one_step(lik: Likelihood, point: Point) -> Sensitivity:
    cov, flat, _ = curvature(lik, point)
    if lik.layout.study.traits.n_rotations:
        held = held_at_varimax(lik.layout, point.theta)
        cov = held @ cov @ held.T
    return Sensitivity(cov, flat, at_bounds(lik), cov)


def of_two_steps(
    lik: Likelihood, point: Point, first: Likelihood, sample: Sample
) -> Sensitivity:
    """The second step's errors, and what it inherits from the first's."""
    span, own = lik.layout.spans["indicators"], first.layout.spans["indicators"]
    held = Likelihood(lik.problem, lik.layout.holding(span, point.theta), lik.penalty)
    inverse, flat, _ = curvature(held, held.evaluate(point.theta, point.jumps))
    # How all of theta follows the indicators' parameters.
    following = np.eye(lik.layout.size) - inverse @ (held.kernel().matrix + held.ridge)
    following = following[:, span]
    assert first.latest is not None
    before = of_one_step(first, first.latest)
    weight = np.append(sample.weight, 1.0)
    scores = subject_scores(first, first.baseline_response()[0], weight)[0][:-1]
    bounds = np.zeros((lik.layout.size, before.at_bounds.shape[1]))
    bounds[span] = before.at_bounds[own]
    return Sensitivity(
        inverse + following @ before.cov[own, own] @ following.T,
        np.hstack([flat, following @ before.flat[own]]),
        bounds,
        inverse,
        scores @ before.cov[:, own] @ following.T,
    )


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

    if found.first_step is None:
        local = of_one_step(lik, point)
    else:
        local = of_two_steps(lik, point, found.first_step, sample)
    cov, flat = local.cov, local.flat
    if found.best.status in ("boundary", "unidentified") and not flat.size:
        # Still on its way to infinity: blame the direction of least curvature.
        basis = layout.unit_basis
        to_unit = basis.T @ layout.metric
        flat = basis @ np.linalg.eigh(to_unit @ cov @ to_unit.T)[1][:, -1:]
    slopes, chain = lik.baseline_response()
    error = BaselineError.from_chain(lik.problem.timeline.begins, chain)
    joint_cov = cov
    step_error = 0.0
    if cov_type in ("HC0", "cluster"):
        scores, in_levels = subject_scores(lik, slopes, sample.weight)
        units = independent_units(sample, groups)
        influence = units @ (scores @ local.inverse + local.first_step)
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

    if found.first_step is not None:
        held = layout.holding(layout.spans["indicators"], point.theta)
        lik = Likelihood(lik.problem, held, lik.penalty)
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
        at_bounds=local.at_bounds,
    )
