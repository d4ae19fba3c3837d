"""Starting points. None depends on the order of the rows or on units."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..data.sample import Sample
from ..likelihood.layout import Layout
from ..likelihood.objective import Likelihood, Point
from ..likelihood.problem import Problem
from .baseline import cold_start
from .em import em_step
from .newton import climb

_SPREAD = 0.7


class Start(NamedTuple):
    """Either parameters, or class probabilities of shape (classes, subjects)."""

    kind: str
    theta: Array | None = None
    posterior: Array | None = None


def cox_fit(problem: Problem, layout: Layout) -> Array:
    """Coefficients by column of a one-class fit to centre starts on."""
    single = layout.resized(1)
    # The ridge keeps the centre finite when a covariate separates the events.
    lik = Likelihood(problem, single, penalty=0.1)
    point = lik.evaluate(np.zeros(single.size), lik.problem.null_jumps)
    point = climb(lik, point, tol=1e-2, maxiter=10).point
    return single.hazards[0] @ point.theta


def around(layout: Layout, cox: Array, change: Array) -> Array:
    """Theta for the Cox fit plus a change in logits [0] and log hazards [1]."""
    logits, hazards = change - change.mean(axis=1, keepdims=True)
    return layout.pack(logits, cox + hazards)


def graded_start(layout: Layout, cox: Array, gap: float) -> Start:
    """Classes of equal size that differ only in their level of risk."""
    change = np.zeros((2, layout.n_classes, len(cox)))
    change[1, :, 0] = gap * np.arange(layout.n_classes)
    return Start("spread", around(layout, cox, change))


def random_start(
    layout: Layout, cox: Array, rng: np.random.Generator, gap: float = 0.0
) -> Start:
    """Random coefficients, with neighbouring levels of risk up to `gap` apart."""
    # Differences between two classes get the standard deviation _SPREAD.
    change = rng.normal(0, _SPREAD / np.sqrt(2), (2, layout.n_classes, len(cox)))
    change[1][:, [j + 1 for j in layout.roles.common]] = 0
    change[1, :, 0] += gap * np.cumsum(rng.random(layout.n_classes))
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


def make_starts(
    sample: Sample,
    layout: Layout,
    cox: Array,
    rng: np.random.Generator,
    kind: str | None,
    count: int,
) -> list[Start]:
    """One start of the given kind, or the first `count` of the usual mix.

    Maxima often differ in how far apart the classes lie, and a start that has them
    close seldom finds one that has them far. So the mix has both.
    """
    if kind == "kmeans":
        return [kmeans_start(sample, layout.n_classes)]
    if kind == "random":
        return [random_start(layout, cox, rng)]
    starts = [graded_start(layout, cox, 2.0)]
    if layout.n_classes > 1 and count > 1:
        starts += [
            kmeans_start(sample, layout.n_classes),
            graded_start(layout, cox, 4.0),
        ]
        starts += [
            random_start(layout, cox, rng, 6.0 * (k % 2)) for k in range(count - 3)
        ]
    return starts[:count]


def first_point(lik: Likelihood, start: Start) -> Point:
    if start.theta is not None:
        return cold_start(lik, start.theta)
    assert start.posterior is not None
    posterior = start.posterior.take(lik.problem.subject, axis=1)
    return em_step(lik, posterior, np.zeros(lik.layout.size), lik.problem.null_jumps)
