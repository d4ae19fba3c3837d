"""The ways in which a rival's effects may change with time, and a screen for them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._core.arrays import Array, quantile_positions, sums_so_far
from ...._core.likelihood.objective import Likelihood
from ...._core.likelihood.problem import Problem
from .quadratic import score_tests, whitened
from .terms import Pattern

# The period ends, as shares of the events. Hazard ratios change fastest early on.
_CUTS = np.array([0.05, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9])
_MAX_SEGMENTS = 16
_EVENTS_PER_PERIOD = 10


def with_cuts(problem: Problem, cuts: tuple[float, ...]) -> Problem:
    """The same rows and jumps, in the segments of other periods."""
    if cuts == problem.study.cuts:
        return problem
    study = replace(problem.study, cuts=cuts)
    timeline = problem.timeline
    cause = timeline.cause % study.n_causes
    code = study.segment_code(cause + 1, timeline.step_times[timeline.step])
    rows, jump = problem.event_jumps()
    event = problem.event.copy()
    event[rows] = code[jump]
    timeline = replace(timeline, cause=(code - 1).astype(np.intc))
    return replace(problem, event=event, timeline=timeline, study=study)


def _short(values: Array) -> tuple[float, ...]:
    """Multipliers rounded to three digits, so that a formula can hold them."""
    return tuple(float(f"{x:.3g}") for x in values)


class PeriodResiduals(NamedTuple):
    """One cause's martingale residuals and expected events, by period and subject."""

    residuals: Array
    expected: Array


class Periods(NamedTuple):
    """The periods and patterns of a rival's time-varying effects.

    The finest periods that a rival uses, and the patterns that it may choose from.
    """

    cuts: tuple[float, ...]
    patterns: list[Pattern]

    @classmethod
    def of(cls, problem: Problem) -> Periods | None:
        timeline, deaths = problem.timeline, problem.deaths
        times = timeline.step_times[timeline.step]
        by_causes = _MAX_SEGMENTS / problem.study.n_causes
        most = max(int(min(by_causes, deaths.sum() / _EVENTS_PER_PERIOD)), 2)
        levels = _CUTS if most > len(_CUTS) else np.arange(1, most) / most
        order = times.argsort()
        found = np.unique(
            times[order[quantile_positions(order, deaths[order], levels)]]
        )
        if not (cuts := tuple(found[found < times.max()].tolist())):
            return None
        period = np.searchsorted(cuts, times)
        share = np.bincount(period, deaths) / deaths.sum()
        mean = np.bincount(period, deaths * times) / deaths.sum() / share
        patterns = [Pattern("step", (cut,), (0.0, 1.0)) for cut in cuts]
        if len(cuts) > 1:
            logs = np.log(np.maximum(mean, 1e-3 * mean[1]) / mean[-1])
            patterns.append(Pattern("trend", cuts, _short(mean / mean[-1])))
            patterns.append(Pattern("log trend", cuts, _short(logs)))
        for k, pattern in enumerate(patterns):
            values = np.take(
                pattern.values, np.searchsorted(pattern.cuts, [*cuts, np.inf])
            )
            patterns[k] = pattern._replace(center=_short(share @ values[:, None])[0])
        return cls(cuts, patterns)

    def residuals(self, lik: Likelihood, gradients: Array) -> list[PeriodResiduals]:
        """Each cause's residuals by period.

        For each cause, at the point evaluated last, whose row gradients are given.
        """
        problem, study = lik.problem, lik.problem.study
        timeline, d = problem.timeline, study.n_segments
        baseline = gradients[-d * (1 + study.coupled) :]
        period = np.searchsorted(self.cuts, timeline.step_times)
        segments = study.period(np.array([*self.cuts, np.inf])) * study.n_causes
        event_period = period[problem.level - (not study.coupled)]
        found = []
        for cause in range(study.n_causes):
            own = study.segment_causes == cause
            rises = np.zeros((timeline.size, len(segments)))
            rises[np.arange(timeline.size), period] = lik.rises[:, own].sum(axis=1)
            cumhaz = sums_so_far(np.roll(rises, 1, axis=0), timeline.begins)
            expected = -baseline[segments + cause] * cumhaz[problem.level].T
            if study.coupled:
                observed = baseline[d:][own].sum(axis=0)
            else:
                observed = (
                    np.isin(problem.event - 1, np.flatnonzero(own)) * problem.weight
                )
            residuals = -expected
            residuals[event_period, np.arange(len(observed))] += observed
            if study.coupled:  # An event's own step is expected too.
                expected[event_period, np.arange(len(observed))] += observed / 2
            by_subject = (
                np.array([np.bincount(problem.subject, row) for row in part])
                for part in (residuals, expected)
            )
            found.append(PeriodResiduals(*by_subject))
        return found

    def tests(
        self,
        by_period: PeriodResiduals,
        values: Array,
        present: Sequence[list[Pattern]],
    ) -> Array:
        """Approximate score tests, by row of `values` and pattern.

        Each allows for the patterns that its own column has, which `present` lists.
        """
        residuals, expected = by_period
        total = np.maximum(expected.sum(axis=1), 1e-300)
        variances = values**2 @ expected.T - (values @ expected.T) ** 2 / total
        patterns = np.array([pattern.over(self.cuts) for pattern in self.patterns])
        out = np.empty((len(values), len(patterns)))
        for j, score in enumerate(values @ residuals.T):
            variance = np.maximum(variances[j], 0)
            explained = np.zeros(1)
            if present[j]:
                known = np.array([pattern.over(self.cuts) for pattern in present[j]])
                basis = whitened(known, variance)
                explained = ((patterns * variance @ basis.T) ** 2).sum(axis=1)
            out[j] = score_tests(patterns @ score, patterns**2 @ variance, explained)
        return out
