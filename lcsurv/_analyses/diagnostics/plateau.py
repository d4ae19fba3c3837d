"""Whether follow-up is long enough to tell the cured from those with late events."""

from __future__ import annotations

from typing import TypedDict

import numpy as np

from ..._core.arrays import Array
from ..._core.data.censoring import entry_times
from ..._core.data.risk_sets import product_limit
from ..._core.data.sample import Outcome
from ..._core.prediction.queries import by_stratum
from ..._fit.record import Record

# Maller and Zhou's count that passes their test at 5%. Without a plateau the count is
# about geometric with ratio 3/4, so only the larger one is evidence by itself.
_PASSES, _CONVINCES = 3, 11
# Events still to come may be this share of those seen.
_MAX_TO_COME = 0.025
# Follow-up lasts while this many are seen, so that one wrong date makes no plateau.
_WITNESSES = 5
# Strata without a plateau matter once they hold this share of the subjects.
_MAX_SHARE = 0.1


class ShortStrata(TypedDict):
    """The strata without a plateau, and their share of the subjects."""

    strata: list[int]
    share: float


def _end_of_follow_up(outcome: Outcome, copies: Array, last_event: float) -> float:
    seen = np.flatnonzero(entry_times(outcome) < last_event)
    seen = seen[np.argsort(-outcome.time[seen])]
    witness = min(int(np.cumsum(copies[seen]).searchsorted(_WITNESSES)), len(seen) - 1)
    return float(max(outcome.time[seen[witness]], last_event))


def _levels_off(outcome: Outcome, weight: Array, copies: Array) -> bool:
    """Whether a curve has a plateau: by Maller and Zhou, or few events to come.

    For those, Kaplan-Meier's falls in the last two quarters of follow-up are continued
    as a geometric series, which is exact for an exponential tail.
    """
    first, last = np.sort(outcome.time[outcome.event])[[0, -1]]
    end = _end_of_follow_up(outcome, copies, last)
    count = copies @ (outcome.event & (outcome.time > 2 * last - end))
    if count >= _CONVINCES or end == first:
        return bool(count >= _CONVINCES)
    times = first + (end - first) * np.array([0.5, 0.75, 1])
    fallen = -np.expm1(-product_limit(outcome, weight).at(times))
    earlier, later = np.diff(fallen)
    if count < _PASSES:
        # Few may be at risk, so the curve must pass even with one more late event.
        at_risk = copies @ (outcome.time >= times[1:].mean())
        later += (1 - fallen[-1]) / max(at_risk, 1)
    return bool(later**2 <= _MAX_TO_COME * fallen[-1] * (earlier - later))


def _short(record: Record) -> ShortStrata:
    sample = record.cohort.sample
    copies = sample.copies
    strata = []
    mass = 0.0
    for rows in by_stratum(sample.covariates):
        outcome = sample.outcome.take(rows)
        weight = sample.weight[rows]
        if outcome.event.any() and not _levels_off(outcome, weight, copies[rows]):
            stratum = sample.covariates.stratum
            strata.append(0 if stratum is None else int(stratum[rows[0]]))
            mass += weight.sum()
    return {"strata": strata, "share": float(mass / sample.weight.sum())}


def without_plateau(record: Record) -> list[int]:
    """The strata of a cure model whose follow-up is too short, if they matter."""
    found = record.finding("plateau", _short) if record.fit.layout.study.cure else None
    return found["strata"] if found and found["share"] >= _MAX_SHARE else []
