"""What a search met: its distinct maxima, and whether they tell one story."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..arrays import Array
from ..likelihood.objective import Likelihood, Point
from .diagnosis import Status, class_sizes

# A solution is a competitor if its log-likelihood is at most this far below the fit's,
COMPETITOR_GAP = 2.0
# and it agrees on less than this share of the subjects, or of their posteriors.
COMPETITOR_AGREEMENT = 0.9


class Maximum(NamedTuple):
    """A solution that `reached` starts ended at, set against the one reported.

    `shares` follow the reported classes that they match. `agreement` is the share of
    subjects with the same modal class, and `overlap` that of posterior probability
    which the two have in common. `log_jumps` are rough, to keep a fit small, and go
    with the data.
    """

    theta: Array
    log_jumps: Array | None
    llf: float
    value: float
    status: Status
    reached: int
    shares: Array
    agreement: float
    overlap: float

    def rough_jumps(self) -> Array:
        assert self.log_jumps is not None
        return np.exp(self.log_jumps.astype(float))


@dataclass(frozen=True, eq=False)
class SearchRecord:
    """A row for each start, and the distinct solutions.

    `maxima` has the search's choice and the other regular maxima, best first, and
    the fit is at number `reported`. `doubtful` has the other solutions that are
    high enough to be competitors.
    """

    starts: dict[str, Array]
    maxima: tuple[Maximum, ...]
    doubtful: tuple[Maximum, ...]
    settled: bool
    reported: int = 0

    @property
    def nearby(self) -> list[Maximum]:
        """The other regular maxima that are nearly as high, or higher."""
        least = self.maxima[self.reported].value - COMPETITOR_GAP
        others = (m for k, m in enumerate(self.maxima) if k != self.reported)
        return [m for m in others if m.value > least]

    @property
    def competitor(self) -> Maximum | None:
        """A solution nearly as high that sorts the subjects differently."""
        different = (
            m
            for m in (*self.nearby, *self.doubtful)
            if min(m.agreement, m.overlap) < COMPETITOR_AGREEMENT
        )
        return next(different, None)

    @property
    def stable(self) -> bool:
        return self.settled and self.competitor is None and not self.reported

    def changed(self, **fields: object) -> SearchRecord:
        """The record with fields of every solution set, or mapped by a function."""

        def change(m: Maximum) -> Maximum:
            new = {k: v(getattr(m, k)) if callable(v) else v for k, v in fields.items()}
            return m._replace(**new)  # type: ignore[arg-type]

        maxima, doubtful = (tuple(map(change, x)) for x in (self.maxima, self.doubtful))
        return replace(self, maxima=maxima, doubtful=doubtful)


def matching(reference: Array, posterior: Array, weight: Array) -> Array:
    """For each reference class, the class whose posterior is most like it."""
    overlap = np.nan_to_num(reference * weight @ posterior.T)
    return np.asarray(linear_sum_assignment(overlap, maximize=True)[1])


def aligned(lik: Likelihood, reference: Array) -> Array:
    """`matching` for the point evaluated last. A cured class stays the first."""
    skip, weight = lik.layout.reference, lik.problem.subject_weight
    order = matching(reference[skip:], lik.posterior[skip:], weight)
    return np.append(0, order + 1) if skip else order


def describe_solutions(
    lik: Likelihood, reported: Point, solutions: Sequence[tuple[Point, Status, int]]
) -> list[Maximum]:
    """Describe solutions, with their counts. `reported` is left evaluated last."""
    weight, out = lik.problem.subject_weight, []
    reference = None
    if any(point is not reported for point, _, _ in solutions):
        lik.evaluate(reported.theta, reported.jumps)
        reference = lik.posterior.copy()
        modal = reference.argmax(axis=0)
        share = weight / weight.sum()
    for point, status, reached in solutions:
        lik.evaluate(point.theta, point.jumps)
        shares = class_sizes(lik) / weight.sum()
        agreement = 1.0
        overlap = 1.0
        if reference is not None and point is not reported:
            order = aligned(lik, reference)
            posterior, shares = lik.posterior[order], shares[order]
            agreement = float((posterior.argmax(axis=0) == modal) @ share)
            overlap = float(np.minimum(posterior, reference).sum(axis=0) @ share)
        with np.errstate(all="ignore"):
            rough = np.log(point.jumps).astype(np.float32)
        figures = (point.llf, point.value, status, reached, shares, agreement, overlap)
        out.append(Maximum(point.theta, rough, *figures))
    lik.evaluate(reported.theta, reported.jumps)
    return out
