"""What in a second cohort would make its scores mislead."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._core.arrays import TIME_TOLERANCE, Array
from ..._core.data.sample import Sample
from ..._fit.record import Record
from ..._input.cohort.facts import fingerprints, row_checksums
from ..._input.frames.columns import column
from ..._input.frames.errors import listing
from ..._input.messages import Message
from ..scoring.measures.ipcw import ipcw_weights
from ..scoring.scores import Scored

# With fewer cases or controls than this, the intervals fall short of their level.
_FEW = 30
# A column is suspect if this share of it is outside the fit's range, or if the two
# ranges differ by this factor.
_OUTSIDE, _RANGE_FACTOR = 1 / 3, 8
# So is a ranked indicator of at least so many cuts, with this share beyond an end one.
_LEAST_CUTS, _PILED = 3, 0.75
_CONVERT = "Convert it to the units and coding of the fit, unless it is so already."
_OPTIMISTIC = "Pass a second cohort, or use cross_validate()."


def check_events(scored: Scored, asked: Array) -> Iterator[Message]:
    """Refuse times with no cases or no controls, and warn of those with few."""
    outcome, target = scored.outcome, scored.target
    end = outcome.time.max()
    if (late := target.times > end * (1 + TIME_TOLERANCE)).any():
        raise ValueError(
            f"Nobody in the data is followed past {end:g}, so nothing is observed at "
            f"times {listing(asked[late])}. Pass earlier times."
        )
    copies = np.ones(len(scored.weight)) if scored.sampling else scored.weight
    known = ipcw_weights(outcome, scored.censoring, target)
    for time, cases, controls in zip(asked, *(copies @ (x > 0) for x in known)):
        finding = (
            f"By time {time:g}, {cases:,.0f} subjects have had the event and "
            f"{controls:,.0f} are known not to have."
        )
        remedy = f"Pass {'later' if cases < controls else 'earlier'} times"
        if min(cases, controls) < 2:
            raise ValueError(
                f"{finding} That is too few to judge a model. {remedy} or more "
                "subjects, and check how the event is coded."
            )
        if min(cases, controls) < _FEW:
            yield Message(
                f"{finding} With so few, the scores there are rough and their "
                "intervals too short.",
                f"{remedy}, or more subjects.",
            )


def _shared_subjects(record: Record, sample: Sample) -> float:
    """How many of these subjects the fit has too, if that is more than chance."""
    own = record.cohort.sample
    keys, position = np.unique(
        row_checksums(own.outcome, own.covariates), return_inverse=True
    )
    counts = np.bincount(position, own.copies)
    # A stranger matches someone about as often as the fit's subjects match each other.
    chance = counts[counts > 1].sum() / counts.sum()
    matches = np.isin(row_checksums(sample.outcome, sample.covariates), keys)
    total, shared = sample.copies.sum(), sample.copies @ matches
    noise = np.sqrt(max(chance, 2 / counts.sum()) * (1 / total + 2 / counts.sum()))
    return float(shared) if shared / total > chance + 4 * noise else 0.0


def reused_subjects(record: Record, sample: Sample) -> Iterator[Message]:
    if fingerprints(sample)[0] == record.facts.fingerprint:
        yield Message(
            "These are the subjects of the fit, so the scores are optimistic and this "
            "is no validation.",
            _OPTIMISTIC,
        )
    elif record.spec.has_rows and (shared := _shared_subjects(record, sample)):
        yield Message(
            f"{shared:,.0f} of the {sample.n_subjects:,} subjects have the values of a "
            "subject of the fit. If they are the same people, the scores are "
            "optimistic.",
            _OPTIMISTIC,
        )


def _unlike(values: Array, low: float, high: float, is_outcome: bool) -> bool:
    slack = 0.05 * max(abs(low), abs(high))  # The fit's range is rounded.
    outside = np.mean((values < low - slack) | (values > high + slack))
    if outside > _OUTSIDE and not is_outcome:  # Follow-up may well be longer.
        return True
    if len(np.unique(values)) <= 2 or low == high:
        return False
    return not 1 / _RANGE_FACTOR < np.ptp(values) / (high - low) < _RANGE_FACTOR


def other_units(
    record: Record, frame: pd.DataFrame, sample: Sample
) -> Iterator[Message]:
    """Cautions on the columns of the rows used, and on their indicators."""
    design, suspect = record.design, set()
    outcome = design.variables_of(design.outcome.values())
    labels = {str(label): label for label in frame.columns}
    for name, (low, high) in (design.schema.ranges if design.schema else {}).items():
        numbers = pd.to_numeric(column(frame, labels[name]), errors="coerce")
        values = numbers.dropna().to_numpy(float)
        if len(values) and _unlike(values, low, high, name in outcome):
            suspect.add(name)
            yield Message(
                f"{name!r} may be in other units: it runs from about "
                f"{values.min():.2g} to {values.max():.2g} here, and from {low:g} to "
                f"{high:g} in the fit.",
                _CONVERT,
            )
    markers = sample.covariates.indicators
    for term, codes in zip(design.indicators, () if markers is None else markers):
        known, cuts = codes[~np.isnan(codes)], term.cuts or []
        if not len(known):
            yield Message(
                f"The indicator {term.name!r} is missing for everyone, so these are "
                "the scores of predictions made without it."
            )
        elif len(cuts) >= _LEAST_CUTS:
            share = max(np.mean(known == 0), np.mean(known == len(cuts)))
            if share > _PILED and suspect.isdisjoint(term.expression.values):
                yield Message(
                    f"The indicator {term.name!r} may be in other units: {share:.0%} "
                    f"of its values are in one of its {len(cuts) + 1} categories.",
                    _CONVERT,
                )
