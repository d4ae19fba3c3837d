"""Take one start to its end, and tell which ends are the same."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..likelihood.layout import Layout
from ..likelihood.objective import Likelihood, Point
from ..likelihood.problem import Problem
from ..likelihood.rotation import standard_turning, turned_towards
from . import em, newton
from .diagnosis import Status, diagnose
from .newton import Run, maximise
from .starts import Start, first_point

_WARM_UP = 2
# Starts stop this near a maximum; only the one reported is taken further.
ROUGH_TOL = 1e-5
SAME_VALUE = 1e-3
_SAME_PLACE = 0.2
# On a coarse grid, rotating the traits changes the likelihood a little.
_SAME_VALUE_ROTATED = 1.0


@dataclass(frozen=True)
class SearchSettings:
    """How to search.

    `start` names a single start. With `extend`, an unsettled search goes on past
    `n_starts`. `split` counts the fits below this one, each with a class fewer,
    whose splits joined the starts of the next.
    """

    method: str = "newton"
    start: str | None = None
    n_starts: int = 20
    penalty: float = 0.0
    maxiter: int = newton.MAXITER
    tol: float = newton.TOL
    split: int = 0
    extend: bool = False
    # 2 fits the indicators alone first, and then holds them fixed.
    steps: int = 1


class Attempt(NamedTuple):
    """What became of one start. Its classes are in order of risk.

    A regular one has the penalised `information` there.
    """

    point: Point
    iterations: int
    status: Status
    information: Array | None = None


class SearchProblem:
    """A problem to search, whose work arrays serve one start after another."""

    def __init__(self, problem: Problem, layout: Layout, settings: SearchSettings):
        self.problem, self.layout, self.settings = problem, layout, settings
        self._idle: list[Likelihood] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem, self.layout, self.settings)

    @contextmanager
    def borrowed(self) -> Iterator[Likelihood]:
        """A likelihood that no other thread is using."""
        try:
            lik = self._idle.pop()
        except IndexError:
            lik = Likelihood(self.problem, self.layout, self.settings.penalty)
        yield lik
        self._idle.append(lik)

    @property
    def lik(self) -> Likelihood:
        """A likelihood for use while no starts are running."""
        with self.borrowed() as lik:
            return lik


def _standard_form(layout: Layout, theta: Array) -> Array | None:
    """The map that puts the classes in order of risk, and a frailty's spread above 0.

    It also turns traits to their standard form. None if all is so already.
    """
    spread = layout.spans["frailty"]
    if layout.study.frailty and theta[spread] < 0:  # There is one uncured class.
        matrix = np.eye(layout.size)
        matrix[spread] *= -1
        return matrix
    order = layout.by_risk(theta).tolist()
    if layout.study.traits:
        matrix = layout.relabelling(order) @ standard_turning(layout, theta)
        return None if np.allclose(matrix, np.eye(layout.size), 0, 1e-9) else matrix
    return None if order == sorted(order) else layout.relabelling(order)


def _folded(lik: Likelihood, run: Run) -> Run:
    """The run with a free shape's angles within a quarter turn of zero."""
    end = lik.layout.spans["traits"].stop
    theta, angles = run.point.theta.copy(), slice(end - 2, end)
    if not lik.layout.study.traits.free or (np.abs(theta[angles]) <= np.pi / 2).all():
        return run
    theta[angles] = np.arcsin(np.sin(theta[angles]))
    return run._replace(point=lik.evaluate(theta, run.point.jumps))


def classify_run(lik: Likelihood, run: Run, earlier: int = 0) -> Attempt:
    """Classify the end of a run, and relabel its classes by ascending risk."""
    layout, run = lik.layout, _folded(lik, run)
    point = run.point
    status = diagnose(lik, run)
    steps = earlier + run.iterations
    information = lik.kernel().matrix + lik.ridge if status == "regular" else None
    if (matrix := _standard_form(layout, point.theta)) is None:
        return Attempt(point, steps, status, information)
    order = layout.by_risk(point.theta)
    if layout.broken_by(order):
        return Attempt(point, steps, "misordered")
    reference = order[layout.reference]
    factor = layout.baseline_of(reference, point.theta, lik.problem.timeline)
    point = point._replace(theta=matrix @ point.theta, jumps=point.jumps * factor)
    if information is not None:
        back = np.linalg.inv(matrix)
        information = back.T @ information @ back
    return Attempt(point, steps, status, information)


def _basin(layout: Layout, point: Point, known: Sequence[Attempt]) -> Attempt | None:
    """The known maximum, if any, whose quadratic model accounts for `point`."""
    theta = point.theta
    if (matrix := _standard_form(layout, theta)) is not None:
        theta = matrix @ theta
    for maximum in known:
        below = maximum.point.value - point.value
        apart = theta - maximum.point.theta
        if -1e-4 < below < newton.NEAR and maximum.information is not None:
            predicted = apart @ maximum.information @ apart / 2
            if abs(predicted - below) < 0.25 * below + 1e-3:
                return maximum
    return None


def _by_newton(
    lik: Likelihood, settings: SearchSettings, start: Start, known: Sequence[Attempt]
) -> Attempt:
    point = first_point(lik, start)
    steps = 0
    latent = lik.layout.n_classes > 1 or lik.layout.study.traits
    warm_up = _WARM_UP if latent and start.kind != "given" else 0
    values = np.array([maximum.point.value for maximum in known])
    while True:
        run = maximise(
            lik,
            point,
            tol=max(settings.tol, ROUGH_TOL),
            maxiter=settings.maxiter - steps,
            warm_up=0 if steps else warm_up,
            impatient=True,
            known=values,
        )
        if run.ending != "near":
            return classify_run(lik, run, steps)
        point = run.point
        steps = steps + run.iterations
        if maximum := _basin(lik.layout, point, known):
            return maximum._replace(iterations=steps)
        # Asking again would cost a slow run its damping at every step.
        values = values[(values - point.value > newton.NEAR) | (steps < 20)]


def _by_em(lik: Likelihood, settings: SearchSettings, start: Start) -> Attempt:
    run = em.run_em(lik, first_point(lik, start), settings.tol, settings.maxiter)
    found = classify_run(lik, run)
    if run.ending == "maxiter":
        return found
    # Aitken's rule also fires on a plateau, or on the slow way to infinity.
    probe = classify_run(lik, maximise(lik, run.point, tol=ROUGH_TOL), run.iterations)
    if probe.status != "regular":
        return probe
    if probe.point.value - run.point.value > 0.05 or run.ending != "converged":
        return found._replace(status="unconverged")
    return found


def attempt(shared: tuple[SearchProblem, Sequence[Attempt]], start: Start) -> Attempt:
    """Maximise from a start, but no further than into the basin of a known maximum."""
    task, known = shared
    with task.borrowed() as lik:
        if task.settings.method == "newton":
            return _by_newton(lik, task.settings, start, known)
        return _by_em(lik, task.settings, start)


def resume(lik: Likelihood, stopped: Attempt, settings: SearchSettings) -> Attempt:
    steps = max(settings.maxiter - stopped.iterations, 0)
    run = maximise(lik, stopped.point, tol=settings.tol, maxiter=steps)
    found = classify_run(lik, run, stopped.iterations)
    if run.ending == "maxiter" and stopped.status != "unconverged":
        # Out of steps while refining: the earlier verdict stands.
        return found._replace(iterations=settings.maxiter, status=stopped.status)
    return found


def same_solution(layout: Layout, a: Attempt, b: Attempt) -> bool:
    if a.point is b.point:
        return True
    traits = layout.study.traits
    tolerance = _SAME_VALUE_ROTATED if traits.n_rotations else SAME_VALUE
    if not abs(a.point.value - b.point.value) <= tolerance:
        return False
    if a.status != "regular" or b.status != "regular":
        return a.status == b.status
    theta = a.point.theta
    if traits:
        theta = turned_towards(layout, theta, b.point.theta)
    if layout.survival_length(theta - b.point.theta) < _SAME_PLACE:
        return True
    # Two classes of nearly equal mean risk may stand in either order.
    return bool(np.diff(layout.risk_levels(a.point.theta)).min(initial=1) < _SAME_PLACE)


def group_by_solution(
    layout: Layout, attempts: dict[int, Attempt], earlier: Sequence[list[int]] = ()
) -> list[list[int]]:
    """Keys of the attempts that ended together, highest likelihood first.

    `earlier` groups the first attempts, and is added to.
    """
    groups = list(earlier)
    for i in list(attempts)[sum(map(len, groups)) :]:
        for group in groups:
            if same_solution(layout, attempts[group[0]], attempts[i]):
                group.append(i)
                break
        else:
            groups.append([i])
    return sorted(groups, key=lambda group: -attempts[group[0]].point.value)


def choose_solution(layout: Layout, attempts: dict[int, Attempt]) -> int:
    """Choose the highest regular maximum.

    An irregular solution wins only if its log-likelihood is higher by more than the
    number of parameters.
    """
    # These may have any likelihood, and count only if there is nothing else.
    bonus = {"regular": layout.df + SAME_VALUE, "collapsed": -1e8, "misordered": -1e9}
    merit = {i: a.point.value + bonus.get(a.status, 0) for i, a in attempts.items()}
    top = max((value for value in merit.values() if value == value), default=np.nan)
    return next((i for i in sorted(merit) if merit[i] >= top - ROUGH_TOL), min(merit))
