"""Likelihood-ratio intervals, found by following maxima outwards.

Profiling out hundreds of jumps makes a mixture's likelihood too sharp. The adjusted
profile subtracts half the log determinant of the baseline's information in the log
jumps (Cox and Reid), which for one class is a constant. A second form adjusts for the
other coefficients as well. Each alone covers too rarely, so the interval takes the
outer of their finite limits and the plain profile's.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import null_space

from ..arrays import Array
from ..likelihood.layout import Layout
from ..likelihood.objective import Likelihood, Point
from ..likelihood.problem import Problem
from ..search.baseline import cold_start, improve_baseline
from ..search.diagnosis import curvature
from ..search.maxima import aligned
from ..search.newton import DIVERGENT_LENGTH, maximise
from .fit import Fit

_MAX_STEPS = 100
# Points of the path from which a limit is approached afresh.
_RETRIES = 2
# Accuracy of the signed root of the likelihood ratio at a limit.
_ROOT_TOL = 1e-5
# The adjustment can lift a maximum by about this much against another.
_REORDERING = 1.5
_MAX_MAXIMA = 8
# Less information than this in a direction counts as this much, or a coefficient that
# runs away would lift the adjusted profile without bound.
_LEAST_INFORMATION = 0.25

Adjustment = Literal["none", "baseline", "all"]


class Profile(NamedTuple):
    """What all intervals of one fit share. The first of `maxima` is the fit.

    If `tested`, each contrast is also tested against 0.
    """

    problem: Problem
    layout: Layout
    penalty: float
    maxima: list[Point]
    z: float
    adjusted: bool
    tested: bool = False


class Interval(NamedTuple):
    """The limits, and how far a path rose above the fit.

    A limit is NaN if the constrained maximum could not be found. `closed` counts the
    limits that are finite only through the adjustment. `root` is the z at which the
    interval would just reach 0.
    """

    lower: float
    upper: float
    excess: float
    closed: int = 0
    root: float = math.nan


class _Station(NamedTuple):
    """A constrained maximum, and the value there of the function that is inverted."""

    point: Point
    height: float


@np.errstate(all="ignore")
def prepare(
    problem: Problem, fit: Fit, penalty: float, z: float, adjusted: bool
) -> Profile:
    """Gather the maxima that intervals start from, under the fit's labels."""
    layout = fit.layout
    lik = Likelihood(problem, fit.layout, penalty)
    maxima = [lik.evaluate(fit.theta, fit.jumps)]
    record = fit.search
    reference = lik.posterior.copy()
    least = maxima[0].value - z**2 / 2 - _REORDERING
    if adjusted:
        for k, other in enumerate(record.maxima[:_MAX_MAXIMA]):
            if k != record.reported and other.value > least:
                point = maximise(
                    lik, lik.evaluate(other.theta, other.rough_jumps())
                ).point
                order = aligned(lik, reference)
                if not layout.broken_by(order):
                    same = layout.relabelled(order, *point[:2], problem.timeline)
                    maxima.append(lik.evaluate(*same))
    return Profile(problem, layout, penalty, maxima, z, adjusted)


class _Path:
    """Constrained maxima as a contrast grows, in units of the linear predictors."""

    def __init__(
        self, lik: Likelihood, start: Point, contrast: Array, adjustment: Adjustment
    ):
        layout = lik.layout
        self.lik, self.adjustment, self.at = lik, adjustment, 0.0
        start = lik.evaluate(start.theta, start.jumps)
        self.reference = lik.posterior.copy()
        cov, flat, _ = curvature(lik, start)
        loading = contrast @ layout.unit_basis
        self.unit = unit = float(np.linalg.norm(loading))
        variance = contrast @ cov @ contrast
        self.first_step = min(math.sqrt(variance) / unit, 0.5)
        self.basis = layout.unit_basis @ null_space(loading[None])
        self.straight = layout.unit_basis @ loading / unit
        self.tangent = self.straight if flat.size else cov @ contrast / variance * unit
        self.drift = np.zeros_like(start.jumps)  # The log jumps' part of the tangent.
        self.passed = [(start, 0.0, self.tangent)]
        self.last = self._station(start)

    def _station(self, point: Point) -> _Station:
        if self.adjustment == "none":
            return _Station(point, point.value)
        kernel, _ = self.lik.differentiate()
        volume = kernel.log_determinant
        if self.adjustment == "all":
            matrix = self.basis.T @ (kernel.matrix + self.lik.ridge) @ self.basis
            values = np.linalg.eigvalsh(np.nan_to_num(matrix))
            volume += np.log(np.maximum(values, _LEAST_INFORMATION)).sum()
        return _Station(point, point.value - volume / 2)

    def _guesses(self, step: float) -> Iterator[Point]:
        theta, jumps, *_ = self.last.point
        theta = theta + step * self.tangent
        jumps = jumps * np.exp(step * self.drift)
        yield improve_baseline(self.lik, theta, jumps)
        # The baseline has several maxima, and a path can cling to a low one.
        for point, at, tangent in self.passed[:_RETRIES]:
            theta = point.theta + (self.at + step - at) * tangent
            yield improve_baseline(self.lik, theta, point.jumps)
            yield cold_start(self.lik, theta)

    def _maximise(self, guess: Point) -> _Station | Literal["failed", "swapped"]:
        point, _, ending = maximise(self.lik, guess, tol=1e-11, basis=self.basis)
        # At a divergent point the likelihood has reached its supremum, which will do.
        away = self.lik.layout.length(point.theta) > DIVERGENT_LENGTH
        settled = ending != "maxiter" and (ending != "stalled" or away)
        if not (settled and math.isfinite(point.value)):
            return "failed"
        order = aligned(self.lik, self.reference)
        return "swapped" if (order[1:] < order[:-1]).any() else self._station(point)

    def visit(self, step: float) -> _Station | Literal["failed", "swapped"]:
        """The maximum a step further."""
        return self._maximise(next(self._guesses(step)))

    def revisit(self, step: float, found: _Station) -> _Station:
        """The highest maximum there that other guesses lead to."""
        guesses = self._guesses(step)
        next(guesses)
        others = [x for x in map(self._maximise, guesses) if isinstance(x, _Station)]
        higher = [x for x in others if x.point.value > found.point.value + 1e-4]
        return max([found, *higher], key=lambda station: station.height)

    def advance(self, station: _Station, step: float) -> None:
        new, old = station.point, self.last.point
        self.tangent = (new.theta - old.theta) / step
        self.drift = np.log(new.jumps / old.jumps) / step
        if self.lik.layout.length(self.tangent) > 20:  # Divergence, or another mode.
            self.tangent = self.straight
            self.drift = 0 * self.drift
        self.last = station
        self.at = self.at + step
        self.passed.append((new, self.at, self.tangent))


def _peak(
    lik: Likelihood, start: Point, contrast: Array, adjustment: Adjustment
) -> _Station:
    """The top of the adjusted profile near a maximum, by a walk and a parabola."""
    if adjustment == "none":
        return _Station(start, start.value)
    paths = [_Path(lik, start, sign * contrast, adjustment) for sign in (1, -1)]
    step = paths[0].first_step / 2
    behind = None
    for path in paths:
        for _ in range(12):
            ahead = path.visit(step)
            if isinstance(ahead, str) or ahead.height <= path.last.height:
                break
            behind = path.last
            path.advance(ahead, step)
        else:
            return path.last
        if path.at or path is paths[1]:
            break
        behind = None if isinstance(ahead, str) else ahead
    if behind is None or isinstance(ahead, str):
        return path.last
    fall = 2 * path.last.height - ahead.height - behind.height
    top = path.visit(step * (ahead.height - behind.height) / (2 * fall) if fall else 0)
    return (
        top
        if isinstance(top, _Station) and top.height > path.last.height
        else path.last
    )


def _root(station: _Station, ceiling: float) -> float:
    return math.sqrt(max(2 * (ceiling - station.height), 0))


def _root_at_zero(
    lik: Likelihood,
    top: _Station,
    contrast: Array,
    adjustment: Adjustment,
    ceiling: float,
) -> float:
    """The largest root on the way from a peak to 0, or as far as the path goes."""
    value = float(contrast @ top.point.theta)
    path = _Path(lik, top.point, math.copysign(1, -value) * contrast, adjustment)
    distance = abs(value) / path.unit
    largest, step = _root(top, ceiling), path.first_step
    for _ in range(_MAX_STEPS):
        step = min(step, distance - path.at)
        if step < path.first_step * 1e-6:
            break
        station = path.visit(step)
        if isinstance(station, str):
            step /= 2
            if step < path.first_step / 100:
                break
            continue
        if adjustment == "none" and step == distance - path.at:
            station = path.revisit(step, station)
        path.advance(station, step)
        largest = max(largest, _root(station, ceiling))
        step *= 1.5
    return largest


def _limit(path: _Path, ceiling: float, z: float) -> Point | float:
    """Where the signed root reaches z: a point, or else infinity or NaN."""
    root = partial(_root, ceiling=ceiling)
    step, overshot = path.first_step, False
    farthest = DIVERGENT_LENGTH + path.lik.layout.length(path.last.point.theta)
    # A point past the limit is never kept as a bracket: reached by a long step, it
    # may belong to a lower mode, and would cut the interval short.
    for _ in range(_MAX_STEPS):
        station = path.visit(step)
        if isinstance(station, str):
            step /= 2
            if step > path.first_step / 100:
                continue
            # Classes that change places before the likelihood falls leave it open.
            return math.inf if station == "swapped" else math.nan
        if path.adjustment == "none" and abs(root(station) - z) < _ROOT_TOL:
            station = path.revisit(step, station)
        old = root(path.last)
        new = root(station)
        if abs(new - z) < _ROOT_TOL or (overshot and step < 1e-5 * path.first_step):
            return station.point
        if overshot := new > z:
            step *= max((z - old) / (new - old), 0.1)
            continue
        path.advance(station, step)
        if path.at > farthest:
            return math.inf
        if new > old:
            step *= min(1.5, (z - new) / (new - old))
        else:
            step = max(1.5 * step, path.first_step)
    return math.nan


def _inverted(
    lik: Likelihood, profile: Profile, contrast: Array, adjustment: Adjustment
) -> Interval:
    maxima, z = profile.maxima, profile.z
    tops = [_peak(lik, maximum, contrast, adjustment) for maximum in maxima]
    ceiling = max(top.height for top in tops)
    limits = []
    highest = best = max(maximum.value for maximum in maxima)
    for sign in (-1, 1):
        ends = []
        for top in (top for top in tops if not top.height < ceiling - z**2 / 2):
            path = _Path(lik, top.point, sign * contrast, adjustment)
            end = _limit(path, ceiling, z)
            ends.append(end if isinstance(end, float) else sign * contrast @ end.theta)
            highest = max(highest, *(point.value for point, _, _ in path.passed))
        limits.append(sign * (math.inf if math.inf in ends else float(np.max(ends))))
    root = math.nan
    if profile.tested:
        root = min(
            _root_at_zero(lik, top, contrast, adjustment, ceiling) for top in tops
        )
    return Interval(limits[0], limits[1], highest - best, 0, root)


def _wald(lik: Likelihood, profile: Profile, contrast: Array) -> Interval:
    fit = profile.maxima[0]
    cov = curvature(lik, lik.evaluate(fit.theta, fit.jumps)).inverse
    value, se = float(contrast @ fit.theta), math.sqrt(contrast @ cov @ contrast)
    half = profile.z * se
    return Interval(value - half, value + half, 0.0, 0, abs(value) / se)


@np.errstate(all="ignore")
def interval(profile: Profile, contrast: Array) -> Interval:
    """The range of `contrast @ theta` in which the signed root is within z."""
    layout = profile.layout
    if layout.is_fixed(contrast[None])[0]:
        value = float(contrast @ profile.maxima[0].theta)
        return Interval(value, value, 0.0)
    lik = Likelihood(profile.problem, layout, profile.penalty)
    if not profile.adjusted or layout.is_cox:
        return _inverted(lik, profile, contrast, "none")
    forms = [_inverted(lik, profile, contrast, form) for form in ("baseline", "all")]
    own = profile._replace(maxima=profile.maxima[:1])
    plain = _inverted(lik, own, contrast, "none")
    limits, roots, closed = [], [], 0
    for side, sign in enumerate((-1, 1)):
        counted = [form for form in forms if math.isfinite(form[side])]
        if not counted:
            counted = forms[:1]
        elif math.isfinite(plain[side]):
            counted.append(plain)
        else:
            # In a small sample the adjustment can outweigh a flat likelihood.
            counted.append(_wald(lik, profile, contrast))
            closed += math.isinf(plain[side])
        limits.append(sign * max(sign * form[side] for form in counted))
        roots.append(min(form.root for form in counted))
    towards_zero = int(contrast @ profile.maxima[0].theta < 0)
    return Interval(limits[0], limits[1], forms[0].excess, closed, roots[towards_zero])
