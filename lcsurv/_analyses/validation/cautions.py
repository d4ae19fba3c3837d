"""What in a second cohort would make its scores mislead."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._core.arrays import TIME_TOLERANCE, Array
from ..._core.data.sample import Outcome, Sample
from ..._fit.record import Record
from ..._input.cohort.facts import fingerprints, row_checksums
from ..._input.formula.indicators import MOST_VALUES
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
_FAR_OFF = 3
_CHECK_OUTCOME = "check that the time has the fit's units, and the event its coding"
_CONVERT = "Convert it to the units and coding of the fit, unless it is so already."
_OPTIMISTIC = "Pass a second cohort, or use cross_validate()."


def followed_to(outcome: Outcome, times: Array) -> Outcome:
    """The outcome, after refusing times past its end.

    Follow-up is often cut at the very time of interest, which those cut have outlived.
    """
    end = outcome.time.max()
    if (late := times > end * (1 + TIME_TOLERANCE)).any():
        raise ValueError(
            f"Nobody in the data is followed past {end:g}, so nothing is observed at "
            f"times {listing(times[late])}. Pass earlier times, and {_CHECK_OUTCOME}."
        )
    if times.max() * (1 + TIME_TOLERANCE) < end:
        return outcome
    cut = ~outcome.event & (outcome.time * (1 + TIME_TOLERANCE) >= end)
    return replace(outcome, time=np.where(cut, end * (1 + 1e-7), outcome.time))


def check_events(scored: Scored, asked: Array) -> Iterator[Message]:
    """Refuse times with no cases or no controls, and warn of those with few."""
    known = ipcw_weights(scored.outcome, scored.censoring, scored.target)
    for time, cases, controls in zip(asked, *(scored.copies @ (x > 0) for x in known)):
        finding = (
            f"By time {time:g}, the event is known to have come in {cases:,.0f} of the "
            f"subjects, and not to have come in {controls:,.0f}."
        )
        remedy = f"Pass {'later' if cases < controls else 'earlier'} times"
        if min(cases, controls) < 2:
            raise ValueError(
                f"{finding} That is too few to judge a model. {remedy} or more "
                f"subjects, and {_CHECK_OUTCOME}."
            )
        if min(cases, controls) < _FEW:
            yield Message(
                f"{finding} With so few, the scores there are rough and their "
                "intervals too short.",
                f"{remedy}, or more subjects.",
            )


def implausible(table: pd.DataFrame, end: float) -> Iterator[Message]:
    """Signs that the data are at fault. The fit's follow-up stopped at `end`."""
    ratios = table.loc["observed_expected"]
    if ratios.index.max() > 2 * end:
        yield Message(
            "The times go far past the fit's follow-up, and may be in other units.",
            f"Before you trust these scores, {_CHECK_OUTCOME}.",
        )
    if ((ratios["upper"] < 1 / _FAR_OFF) | (ratios["lower"] > _FAR_OFF)).any():
        yield Message(
            f"Observed and expected risks differ over {_FAR_OFF} times, so the outcome "
            "may be in other units, or defined otherwise.",
            f"Before you trust these scores, {_CHECK_OUTCOME}.",
        )
    if (table.loc["auc", "upper"] < 0.5).all():
        yield Message(
            "The predictions are worse than chance.",
            "Check that the covariates are coded as in the fit.",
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


def _unlike(values: Array, low: float, high: float) -> bool:
    slack = 0.05 * max(abs(low), abs(high))  # The fit's range is rounded.
    if np.mean((values < low - slack) | (values > high + slack)) > _OUTSIDE:
        return True
    if len(np.unique(values)) <= MOST_VALUES or low == high:  # Perhaps a subgroup.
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
        if name in outcome or name not in labels:
            continue
        numbers = pd.to_numeric(column(frame, labels[name]), errors="coerce")
        values = numbers.dropna().to_numpy(float)
        if len(values) and _unlike(values, low, high):
            ends = [float(f"{x:.2g}") for x in (values.min(), values.max())]
            suspect.add(name)
            yield Message(
                f"{name!r} may be in other units: it runs from about "
                f"{ends[0]:g} to {ends[1]:g} here, and from {low:g} to {high:g} in the "
                "fit.",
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
