"""Whether follow-up is long enough to tell the cured from those with late events."""

from __future__ import annotations

import numpy as np

from .._core.data.risk_sets import product_limit
from .._record import Record

# Maller and Zhou's count that passes their test at 5%. Without a plateau the count is
# about geometric with ratio 3/4, so only the larger one is evidence by itself.
_PASSES, _CONVINCES = 3, 11
_MAX_LATE_FALL = 0.05


def _late_fall(record: Record) -> float:
    """The share of Kaplan-Meier's fall that comes in the last third of follow-up."""
    sample = record.cohort.sample
    first, last = record.fit.timeline.event_times[0], record.facts.end
    times = np.array([first + (last - first) * 2 / 3, last])
    fall = -np.expm1(-product_limit(sample.outcome, sample.weight).at(times))
    return float(1 - fall[0] / fall[1])


def has_plateau(record: Record) -> bool:
    count = record.facts.plateau_events or 0
    if not _PASSES <= count < _CONVINCES:
        return count >= _CONVINCES
    fall = record.finding("late_fall", _late_fall)
    return fall is not None and fall < _MAX_LATE_FALL
