"""Estimate a few parameters afresh in the new cohort."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.data.sample import Sample
from ..._core.inference.covariance import independent_units
from ..._core.inference.scores import subject_scores
from ..._core.likelihood.objective import Likelihood, Point
from ..._core.search.baseline import cold_start
from ..._core.search.diagnosis import curvature, unbounded
from ..._core.search.newton import maximise


class Refit(NamedTuple):
    """A maximum, and some contrasts there with their robust and model-based errors."""

    point: Point
    estimate: Array
    se: Array
    naive_se: Array


def refit(
    lik: Likelihood,
    start: Array,
    contrasts: Array,
    sample: Sample,
    clusters: Array | None,
) -> Refit:
    """Maximise from `start`, with a new baseline. The classes keep their labels."""
    run = maximise(lik, cold_start(lik, start), tol=1e-10, warm_up=2)
    cov, flat, _ = curvature(lik, run.point)
    scores, _ = subject_scores(lik, lik.baseline_response()[0], sample.weight)
    influence = independent_units(sample, clusters) @ (scores @ cov @ contrasts.T)
    se = np.linalg.norm(influence, axis=0)
    se[unbounded(lik.layout, flat, contrasts)] = np.inf
    if run.ending != "converged" and not flat.size:
        se[:] = np.inf
    naive_se = np.sqrt((contrasts @ cov * contrasts).sum(axis=1))
    if not sample.sampling:  # The sandwich alone runs a little small.
        se = np.maximum(se, naive_se)
    return Refit(run.point, contrasts @ run.point.theta, se, naive_se)
