"""Climb from many starts, and choose the solution to report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..data.sample import Sample
from ..likelihood.layout import Layout
from ..likelihood.objective import Likelihood, Point
from ..likelihood.problem import Problem
from ..parallel import run_tasks, with_progress
from . import em, newton
from .diagnosis import Status, diagnose
from .newton import Run, climb
from .screening import carry_over, subsample
from .starts import Start, cox_fit, first_point, make_starts

_WARM_UP = 2
# Starts stop this near a maximum; only the one reported is taken further.
_ROUGH_TOL = 1e-5
_SAME_VALUE = 1e-3
_SAME_PLACE = 0.2
# How many runaways are followed to their end, and how many maxima of a
# subsample are tried on the whole sample.
_FINALISTS = 3
# Keeps rare covariates, which a subsample may barely contain, finite there.
_SCREENING_PENALTY = 0.05


@dataclass(frozen=True)
class Effort:
    """How to search.

    `start` names a single start. `split` counts the fits below this one, each with
    a class fewer, whose splits joined the starts of the next.
    """

    method: str = "newton"
    start: str | None = None
    n_starts: int = 20
    penalty: float = 0.0
    maxiter: int = newton.MAXITER
    tol: float = newton.TOL
    split: int = 0


class Attempt(NamedTuple):
    """What became of one start. Its classes are in order of risk."""

    point: Point
    iterations: int
    status: Status


class Search(NamedTuple):
    """The solution chosen, its likelihood (evaluated there), and every start."""

    lik: Likelihood
    best: Attempt
    starts: dict[str, Array]


def _in_order(layout: Layout, point: Point) -> Point:
    """Relabel the classes by ascending risk."""
    order = layout.by_risk(point.theta)
    if (order[1:] > order[:-1]).all():
        return point
    matrix, shift = layout.relabelling(order)
    factor = np.exp(np.clip(shift @ point.theta, -300, 300))
    return point._replace(theta=matrix @ point.theta, jumps=point.jumps * factor)


def _conclude(lik: Likelihood, run: Run, earlier: int = 0) -> Attempt:
    status = diagnose(lik, run)
    return Attempt(_in_order(lik.layout, run.point), earlier + run.iterations, status)


def _attempt(shared: tuple[Problem, Layout, Effort], start: Start) -> Attempt:
    problem, layout, effort = shared
    lik = Likelihood(problem, layout, effort.penalty)
    point = first_point(lik, start)
    if effort.method == "newton":
        run = climb(
            lik,
            point,
            tol=max(effort.tol, _ROUGH_TOL),
            maxiter=effort.maxiter,
            warm_up=_WARM_UP * (layout.n_classes > 1 and start.kind != "given"),
            impatient=True,
        )
        return _conclude(lik, run)
    run = em.run_em(lik, point, effort.tol, effort.maxiter)
    attempt = _conclude(lik, run)
    if run.ending == "maxiter":
        return attempt
    # Aitken's rule also fires on a plateau, or on the slow way to infinity.
    probe = _conclude(lik, climb(lik, run.point, tol=_ROUGH_TOL), run.iterations)
    if probe.status != "regular":
        return probe
    if probe.point.value - run.point.value > 0.05 or run.ending != "converged":
        return attempt._replace(status="unconverged")
    return attempt


def _same(layout: Layout, a: Attempt, b: Attempt) -> bool:
    if abs(a.point.value - b.point.value) > _SAME_VALUE:
        return False
    if a.status != "regular" or b.status != "regular":
        return a.status == b.status
    # Two classes of nearly equal mean risk may stand in either order.
    gaps = np.diff(layout.hazards[:, 0] @ a.point.theta)
    apart = layout.length(a.point.theta - b.point.theta)
    return apart < _SAME_PLACE or gaps.min(initial=1) < _SAME_PLACE


def _groups(layout: Layout, attempts: Sequence[Attempt]) -> list[list[int]]:
    """Positions of the attempts that ended together, highest likelihood first."""
    groups: list[list[int]] = []
    for i, attempt in enumerate(attempts):
        for group in groups:
            if _same(layout, attempts[group[0]], attempt):
                group.append(i)
                break
        else:
            groups.append([i])
    return sorted(groups, key=lambda group: -attempts[group[0]].point.value)


def _resume(lik: Likelihood, attempt: Attempt, effort: Effort) -> Attempt:
    point = lik.evaluate(attempt.point.theta, attempt.point.jumps)
    steps = max(effort.maxiter - attempt.iterations, 0)
    run = climb(lik, point, tol=effort.tol, maxiter=steps)
    if run.ending == "maxiter" and attempt.status != "unconverged":
        # Out of steps while refining: the earlier verdict stands.
        return Attempt(_in_order(lik.layout, run.point), effort.maxiter, attempt.status)
    return _conclude(lik, run, attempt.iterations)


def _choose(layout: Layout, attempts: dict[int, Attempt]) -> int:
    """The best regular maximum, unless another beats it by a unit a parameter."""

    def merit(i: int) -> float:
        bonus = layout.size + _SAME_VALUE if attempts[i].status == "regular" else 0
        return attempts[i].point.value + bonus

    top = max(map(merit, attempts))
    return next(i for i in sorted(attempts) if merit(i) >= top - _ROUGH_TOL)


def _finish(lik: Likelihood, attempts: dict[int, Attempt], effort: Effort) -> int:
    """Take the attempts that matter to their end, in place, and choose one."""
    finished: set[int] = set()
    # A start that was stopped as a runaway may yet turn out regular, or higher.
    keys = [i for i in attempts if attempts[i].status != "regular"]
    for group in _groups(lik.layout, [attempts[i] for i in keys])[:_FINALISTS]:
        attempt = _resume(lik, attempts[keys[group[0]]], effort)
        attempts.update((keys[i], attempt) for i in group)
        finished.update(keys[i] for i in group)
    while (chosen := _choose(lik.layout, attempts)) not in finished:
        finished.add(chosen)
        attempts[chosen] = _resume(lik, attempts[chosen], effort)
    return chosen


def _promote(
    part: Likelihood,
    tried: list[Attempt],
    lik: Likelihood,
    effort: Effort,
    disp: bool | None,
) -> dict[int, Attempt]:
    """Climb on the whole sample from the maxima of a subsample that could win."""
    attempts = {}
    groups = _groups(lik.layout, tried)
    hopeless = tried[groups[0][0]].point.value - 10 - lik.layout.size
    finalists = [
        g for g in groups[:_FINALISTS] if not tried[g[0]].point.value < hopeless
    ]
    for group in with_progress(finalists, len(finalists), "whole sample", disp):
        point = carry_over(part, tried[group[0]].point, lik)
        run = climb(lik, point, tol=effort.tol, maxiter=effort.maxiter, impatient=True)
        attempt = _conclude(lik, run)
        for i in group:
            total = tried[i].iterations + run.iterations
            attempts[i] = attempt._replace(iterations=total)
    return attempts


def _table(
    layout: Layout, starts: list[Start], attempts: dict[int, Attempt], chosen: int
) -> dict[str, Array]:
    rows = [(np.nan, np.nan, 0, "screened out", False)] * len(starts)
    for i, a in attempts.items():
        reached = _same(layout, attempts[chosen], a)
        rows[i] = (a.point.llf, a.point.value, a.iterations, a.status, reached)
    names = ["llf", "penalized_llf", "iterations", "status", "reached_optimum"]
    table = {"start": np.array([start.kind for start in starts])}
    table.update((name, np.array(values)) for name, values in zip(names, zip(*rows)))
    table["selected"] = np.arange(len(starts)) == chosen
    return table


def search(
    sample: Sample,
    problem: Problem,
    layout: Layout,
    effort: Effort,
    rng: np.random.Generator,
    extra: Sequence[Start] = (),
    *,
    n_jobs: int | None = 1,
    disp: bool | None = False,
) -> Search:
    """Find the maximum. With ``effort.start == "given"``, only `extra` is tried."""
    lik = Likelihood(problem, layout, effort.penalty)
    is_newton = effort.method == "newton"
    part = None
    if is_newton and effort.start != "given":
        part = subsample(sample, problem, layout)
    screening_problem, rules = problem, effort
    if part is not None:
        screening_problem = Problem.build(part, layout.scaling)
        penalty = effort.penalty * len(part) / sample.weight.sum() + _SCREENING_PENALTY
        rules = Effort(penalty=penalty, maxiter=effort.maxiter)

    starts = list(extra)
    if effort.start != "given":
        cox = cox_fit(screening_problem, layout)
        kind, count = effort.start, effort.n_starts
        starts = make_starts(part or sample, layout, cox, rng, kind, count) + starts
    tried = run_tasks(
        _attempt,
        (screening_problem, layout, rules),
        starts,
        n_jobs=n_jobs,
        label="starts",
        disp=disp,
        prefer="threads",
    )
    if part is None:
        attempts = dict(enumerate(tried))
    else:
        attempts = _promote(
            Likelihood(screening_problem, layout), tried, lik, effort, disp
        )

    chosen = _finish(lik, attempts, effort) if is_newton else _choose(layout, attempts)
    best = attempts[chosen]
    best = best._replace(point=lik.evaluate(best.point.theta, best.point.jumps))
    return Search(lik, best, _table(layout, starts, attempts, chosen))
