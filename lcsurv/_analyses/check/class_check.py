"""The result of a check as plain data, for a fit or for a comparison of fits."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ..._core.data.sample import NoLikelihood
from ..._fit.criteria import criteria_of
from ..._fit.record import Record
from .judging import Judgement
from .outcome import Outcome, outcome_among, outcome_of
from .refits.sides import checked_sides
from .with_traits import TraitModels, is_ranked, traits_of
from .wording import Wording


def _unknown() -> list[float]:
    return [np.nan] * 4


@dataclass(frozen=True)
class Check:
    """The result of a class check. New fields need defaults: old files lack them.

    The defaults are those of a check for which no rival could be fitted.
    """

    cure: bool
    n_classes: int
    # The fit's rows, and those that the check used.
    all_rows: int
    rows: int
    # Whether there are sampling weights or clusters.
    dependent: bool
    verdict: str = "unclear"
    margin: float = np.nan
    doubts: list[str] = field(default_factory=lambda: ["failed"])
    # For the classes as fitted and revised, the plain model, the rival and any fewer
    # classes. `bic` has the log-likelihoods divided by the design effect.
    llf: list[float] = field(default_factory=_unknown)
    k: list[float] = field(default_factory=_unknown)
    bic: list[float] = field(default_factory=_unknown)
    design_effect: float = 1.0
    # What the rival adds, and what the classes take on and drop.
    terms: list[str] = field(default_factory=list)
    taken: list[str] = field(default_factory=list)
    dropped: int = 0
    # The same terms with their names left open for labels, and the strata's names.
    phrases: dict[str, list[str]] = field(default_factory=dict)
    strata_names: dict[str, str] = field(default_factory=dict)
    # The rival's frailty, which is also the last of its terms.
    frailty: str | None = None
    # The rival's formulas, where no calls are saved beside the check.
    formula: str | None = None
    membership: str | None = None
    # Parameters that the rival is charged for choosing a step's place or some strata.
    charged: int = 0
    # False in a check saved by a release whose rivals could not all be refitted.
    refittable: bool = False
    # With indicators the rival is a continuum. Its traits, whether the first has a free
    # shape, and the traits that the revised classes have within them.
    continuum: bool = False
    traits: int = 0
    shaped: bool = False
    traits_within: int = 0
    # In old files: whether the revised classes differ along one line.
    in_a_row: bool = False
    # What the comparison with a continuum did not take over from the fit, in words.
    departures: list[str] = field(default_factory=list)
    # False in a check saved by a release that tried no fewer classes, and could not
    # return traits.
    against_fewer: bool = False
    # Whether the revised classes are another model than the fit, whatever their terms.
    refitted: bool = False
    # Whether the continuum is not at a regular maximum.
    rival_doubtful: bool = False
    # Whether the fit is itself the rival, as a cure model with traits can be.
    is_rival: bool = False
    # Whether the classes were under the user's constraints, and so not revised.
    constrained: bool = False
    # The best model with fewer classes: its classes, traits and added terms.
    fewer: list[int] = field(default_factory=list)
    fewer_doubtful: bool = False
    # If these classes are not supported, the check of any that are.
    winner: dict[str, Any] | None = None
    # The most traits that were allowed: without classes, and within them.
    most_traits: list[int] = field(default_factory=list)
    # The largest number of classes tried, unless this is a fit's own check; and for a
    # comparison, the number that BIC prefers.
    most_classes: int = 0
    picked: int = 0

    @classmethod
    def from_state(cls, state: dict[str, object]) -> Check:
        known = {k: v for k, v in state.items() if k in cls.__dataclass_fields__}
        return cls(**known)  # type: ignore[arg-type]

    @property
    def of_cure(self) -> bool:
        """Whether the question is of the cure class, not of classes with a hazard."""
        return self.cure and self.n_classes == 2 and not self.continuum

    @property
    def rival_gain(self) -> float:
        """How far the rival's BIC is below the plain model's."""
        return self.bic[2] - self.bic[3]

    @property
    def is_revised(self) -> bool:
        return bool(self.dropped or self.taken or self.refitted)

    @property
    def supported(self) -> Check | None:
        """The check of the classes that are supported: this one, another, or none."""
        if self.verdict == "supported":
            return self
        return Check.from_state(self.winner) if self.winner else None


def _failed(record: Record) -> Check:
    return Check(
        cure=record.fit.layout.study.cure,
        n_classes=record.n_classes,
        all_rows=record.facts.n_rows,
        rows=record.facts.n_rows,
        dependent=record.facts.weights == "sampling" or record.groups is not None,
        continuum=bool(record.fit.layout.study.indicators),
    )


def _of_terms(record: Record, outcome: Outcome, judged: Judgement) -> dict[str, Any]:
    wording, model = Wording(record), outcome.models.rival.model
    rival, classes = wording.phrases(model), wording.phrases(judged.revised.model)
    fewer = judged.fewer
    return {
        "terms": wording.filled(rival),
        "taken": wording.filled(classes),
        "frailty": model.frailty,
        "dropped": getattr(judged.revised.model, "dropped", 0),
        "phrases": {"terms": rival, "taken": classes},
        "strata_names": wording.strata_names,
        "charged": model.size - len(model.effects),
        "refitted": judged.revised.n_classes != record.n_classes,
        "fewer": [fewer.n_classes, 0, len(fewer.model.taken)] if fewer else [],
    }


def _of_traits(
    record: Record, models: TraitModels, judged: Judgement
) -> dict[str, Any]:
    layout, rival, fewer = record.fit.layout, traits_of(models.rival), judged.fewer
    departures = {
        "on the ranks of normal indicators": is_ranked(layout),
        "in one step": record.procedure.settings.steps == 2,
    }
    return {
        "terms": [f"latent trait {t + 1}" for t in range(rival.count)],
        "traits": rival.count,
        "shaped": rival.free,
        "is_rival": judged.fitted.n_classes == 1
        and (
            record.procedure.chosen == "rival"
            or judged.fitted.model is models.rival.model
        ),
        "rival_doubtful": not models.rival.sound,
        "traits_within": traits_of(judged.revised).count,
        "departures": [phrase for phrase, holds in departures.items() if holds],
        "refitted": judged.revised.model is not models.given(record).model,
        "fewer": [fewer.n_classes, traits_of(fewer).count, 0] if fewer else [],
        "most_traits": [models.most_traits(1), models.most_traits(3)],
    }


def _described(record: Record, outcome: Outcome, judged: Judgement) -> Check:
    models = outcome.models
    entries = [judged.fitted.entry, judged.revised.entry, models.plain]
    entries += [x.entry for x in (models.rival, judged.fewer) if x]
    bic = [float(x.criterion(models.bic_penalty) / models.inflation) for x in entries]
    if not np.isfinite(bic).all():
        raise NoLikelihood("A model of the check has no likelihood.")
    winner = outcome.winner if judged is outcome.judged else None
    if isinstance(models, TraitModels):
        sides = _of_traits(record, models, judged)
    else:
        sides = _of_terms(record, outcome, judged)
    return replace(
        _failed(record),
        n_classes=judged.revised.n_classes,
        rows=models.n_rows,
        verdict=judged.verdict,
        margin=float(judged.margin),
        doubts=judged.doubts,
        llf=[float(x.llf) for x in entries],
        k=[int(x.size) for x in entries],
        bic=bic,
        design_effect=models.inflation,
        refittable=True,
        against_fewer=True,
        fewer_doubtful=bool(judged.fewer and not judged.fewer.sound),
        constrained=judged is outcome.judged and bool(record.fit.layout.constraints),
        winner=winner and asdict(_described(record, outcome, winner)),
        most_classes=0 if judged is outcome.judged else record.n_classes,
        **sides,
    )


def _check(record: Record) -> dict[str, object]:
    # With too little data for a rival, a summary must still print, and says so.
    try:
        outcome = outcome_of(record)
        check = _described(record, outcome, outcome.judged)
    except (NoLikelihood, np.linalg.LinAlgError):
        return asdict(_failed(record))
    if check.continuum or check.fewer:
        # These models can come from other fits, which a saved fit does not have.
        with suppress(ValueError):  # Asking for a side raises it again.
            record.finding("sides", checked_sides)
    return asdict(check)


def class_check(record: Record) -> Check | None:
    """The fit's check. None for one class, or if its rows were removed before it."""
    state = record.finding("check", _check) if record.n_classes > 1 else None
    return None if state is None else Check.from_state(state)


def _preferred(records: Sequence[Record]) -> Record:
    sound = [x for x in records if x.converged and not x.degenerate]
    return min(sound or records, key=lambda x: criteria_of(x)["bic"])


def _same_terms(one: Record, other: Record) -> bool:
    """Whether two fits of the same rows differ only in their classes and traits."""

    def model(record: Record) -> tuple[object, ...]:
        layout, settings = record.fit.layout, record.procedure.settings
        return (
            record.design.covariate_names,
            layout.scaling.center.tolist(),
            layout.roles,
            replace(layout.study, traits=one.fit.layout.study.traits),
            (settings.penalty, settings.steps, record.spec.has_rows),
        )

    return not other.fit.layout.constraints and model(one) == model(other)


def with_conclusion(records: Sequence[Record]) -> Record | None:
    """A copy of a fit with classes, whose check is the conclusion of a comparison.

    None if no fit has classes.
    """
    if not (mixtures := [x for x in records if x.n_classes > 1]):
        return None
    # Without indicators, a cure model is checked for cure and not for classes.
    several = [x for x in mixtures if x.design.indicators or x.fit.layout.n_uncured > 1]
    picked = _preferred(several or mixtures)
    if not (several and picked.spec.has_rows) or picked.fit.layout.constraints:
        return picked
    fits = [x for x in records if _same_terms(picked, x)]
    try:
        outcome = outcome_among(picked, fits)
        check = _described(picked, outcome, outcome.judged)
    except (NoLikelihood, np.linalg.LinAlgError):
        return picked
    cure = [x for x in fits if x in mixtures and x not in several]
    if cure and check.verdict != "supported":
        return _preferred(cure)
    check = replace(
        check,
        most_classes=max(x.n_classes for x in fits),
        picked=_preferred(records).n_classes,
    )
    own = {"check", "sides", "recipes"}
    findings = {k: v for k, v in picked.findings.items() if k not in own}
    findings["check"] = asdict(check)
    return replace(picked, findings=findings, scratch={"outcome": outcome})
