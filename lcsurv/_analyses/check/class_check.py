"""Set a fit's classes against the best model without them, and give a verdict."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace

import numpy as np

from ..._core.blas_threads import one_blas_thread
from ..._core.data.sample import NoLikelihood
from ..._core.inference.design_effect import design_effect
from ..._core.parallel import counting_fits
from ..._fit.record import Record
from ..diagnostics.plateau import without_plateau
from .continuum import against_continuum
from .judging import Entries
from .rival.comparison import RivalComparison, compare_with_rival
from .wording import Wording

# The lead in BIC that is conventionally called strong evidence.
CLEAR_MARGIN = 6.0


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
    # For the classes as fitted and revised, the plain model and the rival. `bic` has
    # the log-likelihoods divided by the design effect.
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
    # Whether the revised classes differ along one line, as grades of severity do.
    in_a_row: bool = False
    # What the comparison with a continuum did not take over from the fit, in words.
    departures: list[str] = field(default_factory=list)

    @classmethod
    def from_state(cls, state: dict[str, object]) -> Check:
        known = {k: v for k, v in state.items() if k in cls.__dataclass_fields__}
        return cls(**known)  # type: ignore[arg-type]

    @property
    def of_cure(self) -> bool:
        """Whether the question is of the cure class, not of classes with a hazard."""
        return self.cure and self.n_classes == 2 and not self.continuum

    @property
    def is_revised(self) -> bool:
        return bool(self.dropped or self.taken)


def _verdict(margin: float, doubts: list[str]) -> str:
    if margin <= 0:
        return "not supported"
    return "supported" if margin > CLEAR_MARGIN and not doubts else "unclear"


def comparison_of(record: Record) -> tuple[RivalComparison, float]:
    """The models of the check, and the design effect. Nothing in them is random."""
    if "comparison" not in record.scratch:
        fit, penalty = record.fit, record.procedure.settings.penalty
        sample, problem = record.cohort.sample, record.spec.problem
        with one_blas_thread(), np.errstate(all="ignore"):
            inflation = design_effect(sample, problem, fit, penalty)
            found = compare_with_rival(sample, problem, fit, penalty, inflation)
        record.scratch["comparison"] = found, inflation
    return record.scratch["comparison"]


def _judged(
    record: Record,
    failed: Check,
    found: Entries,
    inflation: float,
    reasons: dict[str, bool],
) -> Check:
    """The table and the verdict. Each of the `reasons` that holds is a doubt."""
    entries = [found.fitted, found.revised, found.plain, found.rival]
    bic = [float(found.log_n * e.size - 2 * e.llf / inflation) for e in entries]
    if not np.isfinite(bic).all():
        raise NoLikelihood("A model of the check has no likelihood.")
    reasons = {
        "several rows": record.facts.repeated_outcomes or record.start_stop,
        "one variable": record.facts.dependent_indicators,
        "doubtful fit": record.fit.status != "regular",
        "short follow-up": bool(without_plateau(record)),
    } | reasons
    doubts = [reason for reason, holds in reasons.items() if holds]
    margin = bic[3] - bic[1]
    return replace(
        failed,
        rows=found.n_rows,
        verdict=_verdict(margin, doubts),
        margin=margin,
        doubts=doubts,
        llf=[float(e.llf) for e in entries],
        k=[int(e.size) for e in entries],
        bic=bic,
        design_effect=inflation,
        refittable=True,
    )


def _against_rival(record: Record, failed: Check) -> Check:
    found, inflation = comparison_of(record)
    reasons = {
        "plain wins": found.plain_wins,
        "uneven frailty": found.frailty_margin <= CLEAR_MARGIN,
    }
    check = _judged(record, failed, found.entries, inflation, reasons)
    wording = Wording(record)
    rival, classes = wording.phrases(found.model), wording.phrases(found.classes)
    return replace(
        check,
        terms=wording.filled(rival),
        taken=wording.filled(classes),
        frailty=found.model.frailty,
        dropped=getattr(found.classes, "dropped", 0),
        phrases={"terms": rival, "taken": classes},
        strata_names=wording.strata_names,
        charged=found.model.size - len(found.model.effects),
    )


def _departures(record: Record) -> list[str]:
    layout, settings = record.fit.layout, record.procedure.settings
    normal = any(x.kind == "normal" for x in layout.study.indicators)
    departures = {
        "on the ranks of normal indicators": normal,
        "in one step": settings.steps == 2,
        "without constraints": layout.constraints,
        "without the penalty": settings.penalty,
        "with steps in time for the shapes": layout.study.shape_df,
    }
    return [phrase for phrase, holds in departures.items() if holds]


def _against_continuum(record: Record, failed: Check) -> Check:
    fit, sample = record.fit, record.cohort.sample
    penalty, inflation = record.procedure.settings.penalty, 1.0
    with one_blas_thread(), np.errstate(all="ignore"):
        if failed.dependent:
            inflation = design_effect(sample, record.spec.problem, fit, penalty)
        found = against_continuum(sample, fit, inflation, CLEAR_MARGIN)
    reasons = {"other classes": not found.same_classes, "alike": not found.marked}
    rival = found.rival
    return replace(
        _judged(record, failed, found.entries, inflation, reasons),
        terms=[f"latent trait {t + 1}" for t in range(rival.n_traits)],
        traits=rival.n_traits,
        shaped=rival.shaped,
        traits_within=found.revised.n_traits,
        in_a_row=found.revised.in_a_row,
        departures=_departures(record),
    )


def _check(record: Record) -> dict[str, object]:
    check = Check(
        cure=record.fit.layout.study.cure,
        n_classes=record.n_classes,
        all_rows=record.facts.n_rows,
        rows=record.facts.n_rows,
        dependent=record.facts.weights == "sampling" or record.groups is not None,
        continuum=bool(record.fit.layout.study.indicators),
    )
    against = _against_continuum if check.continuum else _against_rival
    # With too little data for a rival, a summary must still print, and says so.
    with (
        suppress(NoLikelihood, np.linalg.LinAlgError),
        counting_fits("checking the classes"),
    ):
        check = against(record, check)
    return asdict(check)


def class_check(record: Record) -> Check | None:
    """The fit's check. None for one class, or if its rows were removed before it."""
    state = record.finding("check", _check) if record.n_classes > 1 else None
    return None if state is None else Check.from_state(state)
