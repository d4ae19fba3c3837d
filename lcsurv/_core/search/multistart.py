"""Maximise from many starts, and choose the solution to report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..data.sample import Sample
from ..likelihood.layout import Layout
from ..likelihood.objective import Likelihood, Point
from ..likelihood.problem import Problem
from ..parallel import with_progress
from .attempts import (
    Attempt,
    SearchProblem,
    SearchSettings,
    attempt,
    choose_solution,
    classify_run,
    group_by_solution,
    resume,
    same_solution,
)
from .diagnosis import Status
from .maxima import COMPETITOR_GAP, SearchRecord, describe_solutions
from .newton import maximise
from .quadrature import FOR_A_FIT, FOR_STARTS, PROMISED_ERROR, improved, refined, settle
from .rounds import Rounds, consensus, effort_for
from .screening import subsample, to_whole_sample
from .starts import Start, first_point, make_starts
from .two_step import first_step_start, indicators_alone, second_steps

# How many divergent starts are followed to their end, and how many maxima of a
# subsample are tried on the whole sample.
_FINALISTS = 3
# Keeps rare covariates, which a subsample may barely contain, finite there.
_SCREENING_PENALTY = 0.05
# A maximum this far behind on the starts' grid of traits cannot compete on a finer one.
_BEHIND_ON_GRID = 8.0
_ROUGH_TOL, _ROUGH_STEPS = 1e-2, 30


class Search(NamedTuple):
    """The solution chosen, its likelihood (evaluated there), and all that was met.

    After two steps, `first_step` is the likelihood of the indicators alone.
    """

    lik: Likelihood
    best: Attempt
    record: SearchRecord
    first_step: Likelihood | None = None


def _finish(
    lik: Likelihood, attempts: dict[int, Attempt], settings: SearchSettings
) -> int:
    """Take the attempts that matter to their end, in place, and choose one."""
    finished: set[int] = set()
    # A start that was stopped as divergent may yet turn out regular, or higher.
    doubtful = {i: found for i, found in attempts.items() if found.status != "regular"}
    for group in group_by_solution(lik.layout, doubtful)[:_FINALISTS]:
        end = resume(lik, attempts[group[0]], settings)
        attempts.update(dict.fromkeys(group, end))
        finished.update(group)
    while (chosen := choose_solution(lik.layout, attempts)) not in finished:
        finished.add(chosen)
        attempts[chosen] = resume(lik, attempts[chosen], settings)
    return chosen


def _finalists(rounds: Rounds, lik: Likelihood) -> dict[int, Point]:
    """The solutions that could win, by their first start, as points of `lik`."""
    tried, part = rounds.attempts, rounds.task.problem
    firsts = [group[0] for group in rounds.groups]
    if lik.layout.study.traits:  # Degenerate solutions are dear to follow.
        chosen = choose_solution(lik.layout, {i: tried[i] for i in firsts})
        others = [i for i in firsts if i != chosen and tried[i].status == "regular"]
        firsts = [chosen, *others]
    behind = _BEHIND_ON_GRID if part is lik.problem else 10 + lik.layout.size
    hopeless = tried[firsts[0]].point.value - behind
    points = {i: tried[i].point for i in firsts[:_FINALISTS]}
    return {
        i: point if part is lik.problem else to_whole_sample(part, point, lik)
        for i, point in points.items()
        if not point.value < hopeless
    }


def _promote(
    rounds: Rounds, lik: Likelihood, points: dict[int, Point], settings: SearchSettings
) -> dict[int, Attempt]:
    """Maximise `lik` from the finalists, for all the starts that had reached them."""
    attempts, groups = {}, {group[0]: group for group in rounds.groups}
    for first in with_progress(points, len(points), "best maxima", rounds.disp):
        run = maximise(
            lik,
            points[first],
            tol=settings.tol,
            maxiter=settings.maxiter,
            impatient=True,
        )
        end = classify_run(lik, run)
        for i in groups[first]:
            steps = rounds.attempts[i].iterations + run.iterations
            attempts[i] = end._replace(iterations=steps)
    return attempts


def _finish_on_fine_grid(
    rounds: Rounds, lik: Likelihood, settings: SearchSettings
) -> tuple[Likelihood, dict[int, Attempt], int]:
    """`_finish` for traits, on a grid that is fine enough for the solution chosen."""
    points = _finalists(rounds, lik)
    chosen = next(iter(points))
    if settings.maxiter:
        points[chosen] = improved(lik, points[chosen])
        lik, _ = refined(lik, points[chosen], FOR_A_FIT)
    while True:
        attempts = _promote(rounds, lik, points, settings)
        chosen = _finish(lik, attempts, settings)
        best = attempts[chosen]
        better, error = refined(lik, best.point, FOR_A_FIT)
        if better is lik:
            break
        lik, points = better, {i: attempts[i].point for i in points}
        if settings.maxiter:
            first = next(group[0] for group in rounds.groups if chosen in group)
            lik, points[first] = settle(lik, points[first], FOR_A_FIT)
    if error > PROMISED_ERROR and best.status == "regular":
        for i, found in attempts.items():
            if same_solution(lik.layout, best, found):
                attempts[i] = found._replace(status="inexact")
    return lik, attempts, chosen


def _on_grid_for_starts(task: SearchProblem, start: Start) -> SearchProblem:
    """The task on a grid of traits that is about right at the end of a first start."""
    lik, _ = settle(task.lik, first_point(task.lik, start), FOR_STARTS, warm_up=2)
    return SearchProblem(task.problem, lik.layout, task.settings)


def rough_search(
    problem: Problem,
    layout: Layout,
    penalty: float,
    starts: Sequence[Start],
    highest: bool = False,
) -> tuple[Likelihood, Attempt]:
    """The best end of a few starts with traits, exact enough to rank models.

    That is the one which a fit would choose, or else the `highest` of any status.
    """
    settings = SearchSettings(penalty=penalty, maxiter=_ROUGH_STEPS, tol=_ROUGH_TOL)
    lik = Likelihood(problem, layout, penalty)

    def on_its_grid(
        lik: Likelihood, point: Point, warm_up: int = 0
    ) -> tuple[Likelihood, Attempt]:
        lik, point = settle(lik, point, FOR_STARTS, warm_up)
        run = maximise(lik, point, tol=_ROUGH_TOL, maxiter=_ROUGH_STEPS, impatient=True)
        return lik, classify_run(lik, run)

    warm_up = 0 if starts[0].kind == "given" else 2
    lik, first = on_its_grid(lik, first_point(lik, starts[0]), warm_up)
    task, known = SearchProblem(problem, lik.layout, settings), [first]
    ends = dict(enumerate(known + [attempt((task, known), x) for x in starts[1:]]))
    best = ends[choose_solution(layout, ends)]
    if highest:
        best = max(ends.values(), key=lambda end: end.point.value)
    if best.point.value - first.point.value > 1 or best.status != first.status:
        return on_its_grid(lik, best.point)
    return lik, first


def _table(
    layout: Layout, starts: list[Start], attempts: dict[int, Attempt], chosen: int
) -> dict[str, Array]:
    rows = [(np.nan, np.nan, 0, "screened out", False)] * len(starts)
    for i, a in attempts.items():
        reached = same_solution(layout, attempts[chosen], a)
        rows[i] = (a.point.llf, a.point.value, a.iterations, a.status, reached)
    names = ["llf", "penalized_llf", "iterations", "status", "reached_optimum"]
    table = {"start": np.array([start.kind for start in starts])}
    table.update((name, np.array(values)) for name, values in zip(names, zip(*rows)))
    table["selected"] = np.arange(len(starts)) == chosen
    return table


def _record(
    lik: Likelihood, rounds: Rounds, attempts: dict[int, Attempt], chosen: int
) -> SearchRecord:
    best = attempts[chosen]
    solutions: list[tuple[Point, Status, int]] = []
    for group in group_by_solution(lik.layout, {chosen: best} | attempts):
        point, _, status, _ = attempts[group[0]]
        if group[0] == chosen:
            solutions.insert(0, (point, status, len(group)))
        elif status in ("collapsed", "misordered"):
            continue
        elif status == "regular" or point.value > best.point.value - COMPETITOR_GAP:
            solutions.append((point, status, len(group)))
    first, *others = describe_solutions(lik, best.point, solutions)
    # A search that was overtaken while finishing has not settled on this solution.
    settled = rounds.settled() and same_solution(
        lik.layout,
        best,
        attempts.get(choose_solution(lik.layout, rounds.attempts), best),
    )
    table = _table(lik.layout, rounds.starts, attempts, chosen)
    # Starts that had stopped short may all have joined it in the end.
    settled |= consensus(table["reached_optimum"].sum(), len(rounds.starts))
    return SearchRecord(
        table,
        (first, *(m for m in others if m.status == "regular")),
        tuple(m for m in others if m.status != "regular"),
        bool(settled),
    )


def search(
    sample: Sample,
    problem: Problem,
    layout: Layout,
    settings: SearchSettings,
    rng: np.random.Generator,
    extra: Sequence[Start] = (),
    *,
    n_jobs: int | None = 1,
    disp: bool | None = False,
) -> Search:
    """Find the maximum. With ``settings.start == "given"``, only `extra` is tried."""
    if settings.steps == 2:
        alone, measurement = indicators_alone(sample, layout)
        first = search(
            alone,
            Problem.build(alone, measurement),
            measurement,
            replace(settings, steps=1),
            rng,
            [first_step_start(layout, measurement, start) for start in extra],
            n_jobs=n_jobs,
            disp=disp,
        )
        lik = Likelihood(problem, layout, settings.penalty)
        return Search(*second_steps(lik, first.lik, first.record, 0, settings))
    whole = task = SearchProblem(problem, layout, settings)
    is_newton = settings.method == "newton"
    given = settings.start == "given"
    part = subsample(sample, problem, layout) if is_newton and not given else None
    if part is not None:
        penalty = (
            settings.penalty * len(part) / sample.weight.sum() + _SCREENING_PENALTY
        )
        rules = SearchSettings(penalty=penalty, maxiter=settings.maxiter)
        task = SearchProblem(Problem.build(part, layout), layout, rules)

    starts = list(extra)
    if not given:
        count = settings.n_starts
        if settings.extend and layout.study.traits:
            count = effort_for(layout).round
        own, center = make_starts(
            part or sample, task.problem, layout, rng, settings.start, count
        )
        starts = own + starts
    if layout.study.traits:
        task = _on_grid_for_starts(task, starts[0])
    rounds = Rounds(task, n_jobs, disp)
    if given:
        rounds.run(starts)
    else:
        rounds.run_in_stages(starts)
        if settings.extend:
            rounds.extend(center, rng)

    if layout.study.traits:
        lik = Likelihood(problem, task.layout, settings.penalty)
        lik, attempts, chosen = _finish_on_fine_grid(rounds, lik, settings)
    elif is_newton:
        lik, attempts = whole.lik, dict(rounds.attempts)
        if part is not None:
            attempts = _promote(rounds, lik, _finalists(rounds, lik), settings)
        chosen = _finish(lik, attempts, settings)
    else:
        lik, attempts = whole.lik, dict(rounds.attempts)
        chosen = choose_solution(layout, attempts)
    return Search(lik, attempts[chosen], _record(lik, rounds, attempts, chosen))


def at_maximum(
    sample: Sample,
    lik: Likelihood,
    record: SearchRecord,
    k: int,
    settings: SearchSettings,
) -> Search:
    """The search as if it had chosen its k-th maximum."""
    here = np.abs(record.starts["penalized_llf"] - record.maxima[k].value) <= 1e-3
    selected = np.arange(len(here)) == here.argmax()
    starts = record.starts | {"reached_optimum": here, "selected": selected}
    record = replace(record, starts=starts, reported=k)
    if settings.steps == 2:
        alone, measurement = indicators_alone(sample, lik.layout)
        first = Likelihood(Problem.build(alone, measurement), measurement, lik.penalty)
        layout = lik.layout
        record = record.changed(
            theta=lambda x: first_step_start(layout, measurement, Start("", x)).theta
        )
        return Search(*second_steps(lik, first, record, k, settings))
    solutions = [
        (Point(m.theta, m.rough_jumps(), m.llf, m.value), m.status, m.reached)
        for m in (*record.maxima, *record.doubtful)
    ]
    point, status, reached = solutions[k]
    best = resume(
        lik, Attempt(point, 0, status), SearchSettings(penalty=settings.penalty)
    )
    solutions[k] = (best.point, best.status, reached)
    described = describe_solutions(lik, best.point, solutions)
    count = len(record.maxima)
    maxima = tuple(described[:count])
    doubtful = tuple(described[count:])
    return Search(lik, best, replace(record, maxima=maxima, doubtful=doubtful))
