"""Starting points. None depends on the order of the rows or on units."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..data.sample import Sample
from ..likelihood.layout import Coefficients, Layout
from ..likelihood.objective import Likelihood, Point
from ..likelihood.problem import Problem
from .baseline import cold_start, settle
from .em import em_step
from .newton import climb

# Standard deviation of a random difference between two classes' coefficients.
_BETWEEN_CLASSES = 0.7
_JITTER = 0.5


class Start(NamedTuple):
    """Either parameters, or class probabilities of shape (classes, subjects).

    Parameters may come with the `jumps` of a fit near them.
    """

    kind: str
    theta: Array | None = None
    posterior: Array | None = None
    jumps: Array | None = None


def cox_fit(problem: Problem, layout: Layout) -> Array:
    """Coefficients, by cause and column, of one uncured class to centre starts on."""
    single = layout.resized(1 + layout.reference)
    # The ridge keeps the centre finite when a covariate separates the events.
    lik = Likelihood(problem, single, penalty=0.1)
    point = lik.evaluate(np.zeros(single.size), problem.null_jumps)
    point = climb(lik, point, tol=1e-2, maxiter=10).point
    return single.unpack(point.theta).hazards[-1]


def _no_change(layout: Layout) -> Coefficients:
    return Coefficients(*(np.zeros(part.shape[:-1]) for part in layout.selectors))


def _random_change(layout: Layout, rng: np.random.Generator, sd: float) -> Coefficients:
    classes, causes, columns, _ = layout.selectors.hazards.shape
    linear = rng.normal(0, sd, (1 + causes, classes, columns))
    hazards = linear[1:].swapaxes(0, 1)
    if layout.roles.common:
        hazards[..., [j + 1 for j in layout.roles.common]] = 0
    shapes = rng.normal(0, sd / 2, layout.selectors.shapes.shape[:-1])
    return Coefficients(linear[0], hazards, shapes)


def _around(layout: Layout, cox: Array, change: Coefficients) -> Array:
    """Theta for classes that differ by `change`, and are the Cox fit on average."""
    mean = change.hazards[layout.reference :].sum(axis=0) / layout.n_uncured
    return layout.pack(change._replace(hazards=change.hazards + (cox - mean)))


def graded_start(layout: Layout, cox: Array, gap: float) -> Start:
    """Classes of equal size that differ only in their level of risk."""
    change = _no_change(layout)
    change.hazards[:, :, 0] = gap * np.arange(layout.n_classes)[:, None]
    return Start("spread", _around(layout, cox, change))


def random_start(
    layout: Layout, cox: Array, rng: np.random.Generator, gap: float = 0.0
) -> Start:
    """Random coefficients, with neighbouring levels of risk up to `gap` apart."""
    change = _random_change(layout, rng, _BETWEEN_CLASSES / 2**0.5)
    change.hazards[:, 0, 0] += gap * rng.random(layout.n_classes).cumsum()
    return Start("random", _around(layout, cox, change))


def fresh_starts(
    layout: Layout, cox: Array, rng: np.random.Generator, count: int
) -> list[Start]:
    """Maxima often differ in how far apart the classes lie, and a start that has
    them close seldom finds one that has them far. So these take turns."""
    return [random_start(layout, cox, rng, 6.0 * (k % 2)) for k in range(count)]


def jittered_start(
    layout: Layout, cox: Array, theta: Array, rng: np.random.Generator
) -> Start:
    """A maximum, shrunk towards the Cox fit and shaken."""
    center = _around(layout, cox, _no_change(layout))
    jitter = _around(layout, 0 * cox, _random_change(layout, rng, _JITTER / 2**0.5))
    return Start("restart", center + rng.uniform(0.4, 1) * (theta - center) + jitter)


def redrawn_start(layout: Layout, theta: Array, rng: np.random.Generator) -> Start:
    """A maximum, with one class replaced by a small and distant copy of another."""
    classes = np.arange(layout.n_classes)
    lost, copied = rng.choice(classes[layout.reference :], 2, replace=False)
    classes[lost] = copied
    own = layout.unpack(theta).take(classes)
    for part, change in zip(own, _random_change(layout, rng, _JITTER)):
        part[lost] += change[lost]
    own.logits[lost, 0] -= rng.uniform(1, 4)
    own.hazards[lost, :, 0] += rng.choice([-1, 1, 1]) * rng.uniform(1, 5)
    return Start("restart", layout.pack(own))


def kmeans_start(sample: Sample, n_classes: int) -> Start:
    """Cluster the observed times by Lloyd's algorithm, from their quantiles."""
    order = np.argsort(sample.outcome.time)
    time, weight = sample.outcome.time[order], sample.weight[order]
    mass, moment = np.zeros((2, len(time) + 1))
    mass[1:], moment[1:] = weight.cumsum(), (weight * time).cumsum()
    quantiles = (np.arange(n_classes) + 0.5) / n_classes
    means = time[mass[1:].searchsorted(quantiles * mass[-1])]
    cuts = np.full(n_classes + 1, len(time))
    cuts[0] = 0
    for _ in range(100):
        inner = time.searchsorted((means[1:] + means[:-1]) / 2, "right")
        if (inner == cuts[1:-1]).all():
            break
        cuts[1:-1] = inner
        size, total = (x[cuts[1:]] - x[cuts[:-1]] for x in (mass, moment))
        np.divide(total, size, out=means, where=size > 0)
    label = np.empty(len(time), dtype=np.intp)
    label[order] = np.repeat(np.arange(n_classes), np.diff(cuts))
    # Hard labels would order the classes in time, and send the M-step to infinity.
    posterior = 0.8 * np.eye(n_classes)[::-1, label] + 0.2 / n_classes
    return Start("kmeans", posterior=posterior)


def split_starts(smaller: Layout, theta: Array) -> list[Start]:
    """Starts with one more class: each uncured class in turn is cut in two."""
    larger, starts = smaller.resized(smaller.n_classes + 1), []
    for cut in range(smaller.reference, smaller.n_classes):
        own = smaller.unpack(theta).take([*range(smaller.n_classes), cut])
        own.logits[[cut, -1], 0] -= np.log(2)
        own.hazards[[cut, -1], :, 0] += [[-0.5], [0.5]]
        starts.append(Start("split", larger.pack(own)))
    return starts


def make_starts(
    sample: Sample,
    problem: Problem,
    layout: Layout,
    rng: np.random.Generator,
    kind: str | None,
    count: int,
) -> tuple[list[Start], Array]:
    """One start of the given kind, or `count` of the usual mix; and their centre."""
    cox = cox_fit(problem, layout)
    if kind == "kmeans":
        return [kmeans_start(sample, layout.n_classes)], cox
    if kind == "random":
        return [random_start(layout, cox, rng)], cox
    starts = [graded_start(layout, cox, 2.0)]
    if layout.n_classes > 1 and count > 1:
        starts += [kmeans_start(sample, layout.n_classes), graded_start(layout, cox, 4)]
        starts += fresh_starts(layout, cox, rng, count - 3)
    return starts[:count], cox


def first_point(lik: Likelihood, start: Start) -> Point:
    if start.theta is not None and start.jumps is not None:
        # The baseline has several maxima, and a cold start can miss the fit's.
        points = [cold_start(lik, start.theta), settle(lik, start.theta, start.jumps)]
        best = max(points, key=lambda point: point.value)
        return lik.evaluate(best.theta, best.jumps)
    if start.theta is not None:
        return cold_start(lik, start.theta)
    assert start.posterior is not None
    problem = lik.problem
    posterior = problem.admissible(start.posterior.take(problem.subject, axis=1))
    return em_step(lik, posterior, np.zeros(lik.layout.size), problem.null_jumps)
