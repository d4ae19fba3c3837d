"""The models that one check compares, for a fit or for a comparison of fits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._core.blas_threads import one_blas_thread
from ..._core.inference.design_effect import design_effect
from ..._core.parallel import counting_fits
from ..._fit.record import Record
from ..diagnostics.plateau import without_plateau
from .judging import BestModels, Judgement
from .rival.comparison import RivalComparison, compare_with_rival
from .with_curves import CurveModels
from .with_traits import TraitModels


class Outcome(NamedTuple):
    """The judgement of some classes, and if they fail, of any that are supported."""

    models: BestModels
    judged: Judgement
    winner: Judgement | None = None


@dataclass
class _Family:
    """Fits that differ only in their classes and traits, and their checks' models.

    Those go by the rows and the design effect, which can depend on the fit.
    """

    fits: list[Record]
    models: dict[tuple[int, float], BestModels] = field(default_factory=dict)


def share_searches(records: Sequence[Record]) -> None:
    """Let the checks of these fits of one model use each other's fits."""
    family = _Family(list(records))
    for record in records:
        record.scratch["family"] = family


def _family_of(record: Record) -> _Family:
    family: _Family = record.scratch.setdefault("family", _Family([record]))
    return family


@contextmanager
def _searching() -> Iterator[None]:
    progress = counting_fits("checking the classes")
    with progress, one_blas_thread(), np.errstate(all="ignore"):
        yield


def _input_doubts(record: Record) -> list[str]:
    reasons = {
        "several rows": record.facts.repeated_outcomes or record.start_stop,
        "one variable": record.facts.dependent_indicators,
        "short follow-up": without_plateau(record),
    }
    return [reason for reason, holds in reasons.items() if holds]


def _inflation(record: Record) -> float:
    independent = record.facts.weights != "sampling" and record.groups is None
    if independent and record.design.indicators:
        return 1.0
    sample, penalty = record.cohort.sample, record.procedure.settings.penalty
    return design_effect(sample, record.spec.problem, record.fit, penalty)


def _trait_models(record: Record, family: _Family) -> TraitModels:
    inflation = _inflation(record)
    if (key := (record.facts.n_rows, inflation)) not in family.models:
        family.models[key] = TraitModels(family.fits, inflation, _input_doubts(record))
    models = family.models[key]
    assert isinstance(models, TraitModels)
    return models


def _curve_models(
    record: Record, family: _Family
) -> tuple[CurveModels, RivalComparison]:
    inflation, penalty = _inflation(record), record.procedure.settings.penalty
    sample, problem = record.cohort.sample, record.spec.problem
    found = compare_with_rival(sample, problem, record.fit, penalty, inflation)
    models = CurveModels(found, family.fits, inflation, _input_doubts(record))
    if record.fit.layout.n_uncured > 1:  # Cure itself is tested on other times.
        shared = family.models.setdefault((found.n_rows, inflation), models)
        assert isinstance(shared, CurveModels)
        models = shared
    return models, found


def _of_fit(record: Record) -> Outcome:
    family, most = _family_of(record), record.n_classes
    models: TraitModels | CurveModels
    if record.design.indicators:
        models = _trait_models(record, family)
        judged = models.judge_own(record)
    else:
        models, found = _curve_models(record, family)
        judged = models.judge_own(record, found)
        # Fresh starts for the fit's own number would slow every summary.
        most -= most <= models.least
    if judged.verdict == "supported":
        return Outcome(models, judged)
    if record.fit.layout.constraints:
        most = record.n_classes - 1
    return Outcome(models, judged, models.winner(most, models.bic(judged.revised)))


def outcome_of(record: Record) -> Outcome:
    """The outcome of a fit's own check."""
    if "outcome" not in record.scratch:
        with _searching():
            record.scratch["outcome"] = _of_fit(record)
    outcome: Outcome = record.scratch["outcome"]
    return outcome


def outcome_among(picked: Record, fits: list[Record]) -> Outcome:
    """The outcome for fits of one model, of which BIC has `picked` one with classes."""
    family = _family_of(picked)
    if set(family.fits) != set(fits):
        family = _Family(fits)
    with _searching():
        models: TraitModels | CurveModels
        if picked.design.indicators:
            models = _trait_models(picked, family)
            to_beat = models.bic(models.given(picked))
        else:
            models, found = _curve_models(picked, family)
            to_beat = found.fitted.criterion(models.bic_penalty) / models.inflation
        most = max(x.n_classes for x in fits)
        if winner := models.winner(most, to_beat):
            return Outcome(models, winner)
        judged = map(models.judge_best, models.numbers_in_reach(most, to_beat))
        return Outcome(models, min(judged, key=lambda x: models.bic(x.revised)))
