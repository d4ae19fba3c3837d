"""Starting points. None depends on the order of the rows or on units."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .baseline import profile, settle
from .em import em_step
from .layout import Layout
from .likelihood import Likelihood, Point
from .newton import climb
from .problem import Problem
from .sample import Array, Sample

_SPREAD = 0.7


class Start(NamedTuple):
    """Either parameters, or class probabilities of shape (classes, subjects)."""

    kind: str
    theta: Array | None = None
    posterior: Array | None = None


def cox_fit(problem: Problem, layout: Layout) -> tuple[Array, Array]:
    """Coefficients by column, and jumps, of a one-class fit to centre starts on."""
    single = layout.resized(1)
    # The ridge keeps the centre finite when a covariate separates the events.
    lik = Likelihood(problem, single, penalty=0.1)
    point = lik.evaluate(np.zeros(single.size), lik.null_jumps())
    point = climb(lik, point, tol=1e-2, maxiter=10).point
    return single.hazards[0] @ point.theta, point.jumps


def around(layout: Layout, cox: Array, change: Array) -> Array:
    """Theta for the Cox fit plus a change in logits [0] and log hazards [1]."""
    logits, hazards = change - change.mean(axis=1, keepdims=True)
    return layout.pack(logits, cox + hazards)


def spread_start(layout: Layout, cox: Array) -> Start:
    """Classes of equal size that differ only in their level of risk."""
    change = np.zeros((2, layout.n_classes, len(cox)))
    change[1, :, 0] = 2.0 * np.arange(layout.n_classes)
    return Start("spread", around(layout, cox, change))


def random_start(layout: Layout, cox: Array, rng: np.random.Generator) -> Start:
    # Differences between two classes get the standard deviation _SPREAD.
    change = rng.normal(0, _SPREAD / np.sqrt(2), (2, layout.n_classes, len(cox)))
    change[1][:, [j + 1 for j in layout.roles.common]] = 0
    return Start("random", around(layout, cox, change))


def kmeans_start(sample: Sample, n_classes: int) -> Start:
    """Cluster the observed times by Lloyd's algorithm, from their quantiles."""
    time, weight = sample.outcome.time, sample.weight
    quantiles = (np.arange(n_classes) + 0.5) / n_classes
    means = np.quantile(time, quantiles, weights=weight, method="inverted_cdf")
    for _ in range(100):
        label = np.searchsorted((means[1:] + means[:-1]) / 2, time)
        size = np.bincount(label, weight, n_classes)
        total = np.bincount(label, weight * time, n_classes)
        old, means = means, np.divide(total, size, out=means.copy(), where=size > 0)
        if (old == means).all():
            break
    # Hard labels would order the classes in time, and send the M-step to infinity.
    posterior = 0.8 * np.eye(n_classes)[::-1, label] + 0.2 / n_classes
    return Start("kmeans", posterior=posterior)


def split_starts(smaller: Layout, theta: Array) -> list[Start]:
    """Starts with one more class: each class in turn is cut in two."""
    larger = smaller.resized(smaller.n_classes + 1)
    starts = []
    for cut in range(smaller.n_classes):
        rows = [*range(smaller.n_classes), cut]
        logits, hazards = smaller.logits[rows] @ theta, smaller.hazards[rows] @ theta
        logits[[cut, -1], 0] -= np.log(2)
        hazards[[cut, -1], 0] += [-0.5, 0.5]
        starts.append(Start("split", larger.pack(logits, hazards)))
    return starts


def first_point(lik: Likelihood, start: Start, jumps: Array) -> Point:
    """Evaluate a start. `jumps` are those of the one-class fit."""
    if start.theta is None:
        assert start.posterior is not None
        posterior = start.posterior.take(lik.problem.subject, axis=1)
        return em_step(lik, posterior, np.zeros(lik.layout.size), lik.null_jumps())
    if start.kind == "given":
        return profile(lik, start.theta).point
    mean_intercept = np.mean(lik.layout.hazards[:, 0] @ start.theta)
    return settle(lik, start.theta, jumps * np.exp(-np.clip(mean_intercept, -50, 50)))
