"""Starting points. None depends on the order of the rows or on units."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..data.sample import Sample
from ..data.study import Traits
from ..likelihood.layout import Coefficients, Layout
from ..likelihood.objective import Likelihood, Point
from ..likelihood.problem import Problem
from .baseline import cold_start, improve_baseline
from .em import em_step
from .indicator_starts import IndicatorStart, IndicatorStarts
from .newton import maximise

# Standard deviation of a random difference between two classes' coefficients.
_BETWEEN_CLASSES = 0.7
_JITTER = 0.5
# Where a frailty's standard deviation starts.
_SPREADS = (0.7, 1.8)
# With indicators, one start in this many ignores them, in case they are weak.
_SURVIVAL_TURN = 5


class Start(NamedTuple):
    """Either parameters, or class probabilities of shape (classes, subjects).

    Parameters may come with the `jumps` of a fit near them.
    """

    kind: str
    theta: Array | None = None
    posterior: Array | None = None
    jumps: Array | None = None


def cox_fit(problem: Problem, layout: Layout) -> Array:
    """What starts are centred on: classes that are all the same Cox model."""
    study = replace(layout.study, frailty=None, indicators=(), traits=Traits())
    single = replace(layout.resized(1 + layout.reference), study=study)
    # The ridge keeps the centre finite when a covariate separates the events.
    lik = Likelihood(problem, single, penalty=0.1)
    point = lik.evaluate(np.zeros(single.size), problem.null_jumps)
    point = maximise(lik, point, tol=1e-2, maxiter=10).point
    center = _neutral(problem, layout)
    center.hazards[:] = single.unpack(point.theta).hazards[-1]
    return layout.pack(center)


def _no_change(layout: Layout) -> Coefficients:
    return layout.unpack(np.zeros(layout.size))


def _neutral(problem: Problem, layout: Layout) -> Coefficients:
    """No effects and equal classes, at values that the likelihood can leave."""
    own = _no_change(layout)
    own.frailty[:] = _SPREADS[0]
    if layout.study.indicators:
        own.indicators[:] = IndicatorStarts(problem, layout).marginal()
    return own


def _random_change(layout: Layout, rng: np.random.Generator, sd: float) -> Coefficients:
    return Coefficients(*[block.random_change(rng, sd) for block in layout.blocks])


def _centred(layout: Layout, change: Coefficients) -> Array:
    """A move of theta that sets the classes apart, and keeps their mean hazard."""
    mean = change.hazards[layout.reference :].sum(axis=0) / layout.n_uncured
    return layout.pack(change._replace(hazards=change.hazards - mean))


def graded_start(layout: Layout, center: Array, gap: float) -> Start:
    """Classes of equal size that differ only in their level of risk."""
    change = _no_change(layout)
    change.hazards[:, :, 0] = gap * np.arange(layout.n_classes)[:, None]
    return Start("spread", center + _centred(layout, change))


def random_start(
    layout: Layout, center: Array, rng: np.random.Generator, gap: float = 0.0
) -> Start:
    """Random coefficients, with neighbouring levels of risk up to `gap` apart."""
    change = _random_change(layout, rng, _BETWEEN_CLASSES / 2**0.5)
    change.hazards[:, 0, 0] += gap * rng.random(layout.n_classes).cumsum()
    return Start("random", center + _centred(layout, change))


def fresh_starts(
    problem: Problem,
    layout: Layout,
    center: Array,
    rng: np.random.Generator,
    count: int,
) -> list[Start]:
    """Random starts, with classes at varied distances.

    Maxima often differ in how far apart the classes lie, and a start that has them
    close seldom finds one that has them far. So these take turns.
    """
    if not layout.study.indicators:
        return [random_start(layout, center, rng, 6.0 * (k % 2)) for k in range(count)]
    clusters = IndicatorStarts(problem, layout)
    turn = _SURVIVAL_TURN
    if layout.study.traits:  # Clusters take up what may be the traits' part.
        turn = 2 if layout.n_classes > 1 else 1
    return [
        random_start(layout, center, rng, 3.0)
        if k % turn == turn - 1
        else _from_indicators(layout, center, clusters.random(rng))
        for k in range(count)
    ]


def _from_indicators(layout: Layout, center: Array, start: IndicatorStart) -> Start:
    own = layout.unpack(center)._replace(indicators=start.coefficients)
    own.logits[:, 0] = np.log(start.shares)
    return Start("indicators", layout.pack(own))


def jittered_start(
    layout: Layout, center: Array, theta: Array, rng: np.random.Generator
) -> Start:
    """A maximum, shrunk towards the Cox fit and shaken."""
    jitter = _centred(layout, _random_change(layout, rng, _JITTER / 2**0.5))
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
    mass[1:] = weight.cumsum()
    moment[1:] = (weight * time).cumsum()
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


def split_starts(smaller: Layout, theta: Array, gap: float = 1.0) -> list[Start]:
    """Starts with one more class: each uncured class in turn is cut in two."""
    larger = smaller.resized(smaller.n_classes + 1)
    starts = []
    for cut in range(smaller.reference, smaller.n_classes):
        own = smaller.unpack(theta).take([*range(smaller.n_classes), cut])
        own.logits[[cut, -1], 0] -= np.log(2)
        own.hazards[[cut, -1], :, 0] += [[-gap / 2], [gap / 2]]
        starts.append(Start("split", larger.pack(own)))
    return starts


def with_more_traits(
    problem: Problem,
    layout: Layout,
    smaller: Layout,
    theta: Array,
    size: float,
    posterior: Array | None = None,
) -> Array:
    """Theta from a model with fewer traits. New loadings are `size` times a guess.

    With a `posterior`, by class and row, the guess is from within the classes.
    """
    mass = problem.subject_weight[None] * (1 if posterior is None else posterior)
    guess = IndicatorStarts(problem, layout).loadings(mass)
    places = layout.spans["indicators"].start + layout.blocks.indicators.loadings
    new = slice(smaller.study.traits.count, None)
    theta = layout.carried_from(smaller, theta)
    theta[places[:, new]] = size * guess[:, new]
    return theta


def make_starts(
    sample: Sample,
    problem: Problem,
    layout: Layout,
    rng: np.random.Generator,
    kind: str | None,
    count: int,
) -> tuple[list[Start], Array]:
    """One start of the given kind, or `count` of the usual mix; and their centre."""
    center = cox_fit(problem, layout)
    if kind == "kmeans":
        return [kmeans_start(sample, layout.n_classes)], center
    if kind == "random":
        return [random_start(layout, center, rng)], center
    starts = [graded_start(layout, center, 2.0)]
    if layout.study.frailty:
        # A frailty hides part of each effect from a Cox model.
        wide = center.copy()
        wide[layout.spans["hazards"]] *= 1.5
        wide[layout.spans["frailty"]] = _SPREADS[1]
        starts.append(graded_start(layout, wide, 2.0))
    if layout.n_classes > 1 and layout.study.indicators:
        starts = [
            _from_indicators(layout, center, IndicatorStarts(problem, layout).graded())
        ]
    elif layout.n_classes > 1 and count > 1:
        starts += [
            kmeans_start(sample, layout.n_classes),
            graded_start(layout, center, 4),
        ]
    if (layout.n_classes > 1 or layout.study.traits) and count > len(starts):
        starts += fresh_starts(problem, layout, center, rng, count - len(starts))
    return starts[:count], center


def _within_constraints(layout: Layout, start: Start) -> Array:
    """A start moved into the constraints, which name classes by order of risk."""
    theta = start.theta
    assert theta is not None
    if layout.constraints and start.kind != "given":
        theta = layout.relabelling(layout.by_risk(theta)) @ theta
    return layout.constrained(theta)


def first_point(lik: Likelihood, start: Start) -> Point:
    problem, layout = lik.problem, lik.layout
    if start.posterior is not None and layout.study.traits:
        classes = Likelihood(problem, layout.with_traits(Traits()), lik.penalty)
        theta = first_point(classes, start).theta
        theta = with_more_traits(problem, layout, classes.layout, theta, 0.7)
        start = Start(start.kind, theta)
    if start.posterior is not None:
        posterior = problem.admissible(start.posterior.take(problem.subject, axis=1))
        theta = layout.constrained(layout.pack(_neutral(problem, layout)))
        return em_step(lik, posterior, theta, problem.null_jumps)
    theta = _within_constraints(layout, start)
    if start.jumps is None:
        return cold_start(lik, theta)
    # The baseline has several maxima, and a cold start can miss the fit's.
    points = [cold_start(lik, theta), improve_baseline(lik, theta, start.jumps)]
    best = max(points, key=lambda point: point.value)
    return lik.evaluate(best.theta, best.jumps)
