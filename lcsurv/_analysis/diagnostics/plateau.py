"""Whether follow-up is long enough to tell the cured from those with late events."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.data.censoring import entry_times
from ..._core.data.risk_sets import product_limit
from ..._core.data.sample import Outcome
from ..._core.prediction.queries import by_stratum
from ..._record import Record

# Maller and Zhou's count that passes their test at 5%. Without a plateau the count is
# about geometric with ratio 3/4, so only the larger one is evidence by itself.
_PASSES, _CONVINCES = 3, 11
_MAX_LATE_FALL = 0.05
# Follow-up lasts while this many are seen, so that one wrong date makes no plateau.
_WITNESSES = 5
# Strata without a plateau matter once they hold this share of the subjects.
_MAX_SHARE = 0.1


def _levels_off(outcome: Outcome, weight: Array, copies: Array) -> bool:
    first, last = np.sort(outcome.time[outcome.event])[[0, -1]]
    seen = np.flatnonzero(entry_times(outcome) < last)
    seen = seen[np.argsort(-outcome.time[seen])]
    witness = np.cumsum(copies[seen]).searchsorted(_WITNESSES)
    end = max(outcome.time[seen[min(int(witness), len(seen) - 1)]], last)
    count = copies @ (outcome.event & (outcome.time > 2 * last - end))
    if not _PASSES <= count < _CONVINCES:
        return bool(count >= _CONVINCES)
    times = np.array([first + (end - first) * 2 / 3, end])
    fall = -np.expm1(-product_limit(outcome, weight).at(times))
    return bool(fall[0] > (1 - _MAX_LATE_FALL) * fall[1])


def _short(record: Record) -> dict[str, Any]:
    sample, strata, mass = record.cohort.sample, [], 0.0
    copies = sample.copies
    for rows in by_stratum(sample.covariates):
        outcome, weight = sample.outcome.take(rows), sample.weight[rows]
        if outcome.event.any() and not _levels_off(outcome, weight, copies[rows]):
            stratum = sample.covariates.stratum
            strata.append(0 if stratum is None else int(stratum[rows[0]]))
            mass += weight.sum()
    return {"strata": strata, "share": float(mass / sample.weight.sum())}


def without_plateau(record: Record) -> list[int]:
    """The strata of a cure model whose follow-up is too short, if they matter."""
    found = record.finding("plateau", _short) if record.fit.layout.study.cure else None
    return found["strata"] if found and found["share"] >= _MAX_SHARE else []
