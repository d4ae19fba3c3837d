"""Say in words what is doubtful about a fit, and what to try."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning

from ..._display.labels import Labels
from ..._display.tables import stated_p
from ..._fit.criteria import criteria_of
from ..._fit.record import Record
from ..._input.frames.errors import listing, warn
from ..._input.messages import Message, advice, as_text
from ..effects.class_table import wald_doubt
from ..effects.traits import lone_indicators
from .assumptions import membership_remedy, related_covariates
from .degeneracy import fault
from .plateau import without_plateau
from .proportionality import SIGNIFICANCE, changing_terms, cox_pvalues
from .stability import unstable

_TIE_SHIFT = 0.5
# For fits whose shift says little. The paper's first scenario shows bias from 0.05.
_COARSE = 0.04
_STEP_ERROR = 0.1
# In the paper's first scenario, coverage recovers from about this size.
_STRATUM_EVENTS = 75
_MOST_TERMS = 5
_SAME_LLF, _ROUGH_LLF = 0.01, 0.1


def coarse_times(record: Record, labels: Labels | None = None) -> Message | None:
    facts, fit = record.facts, record.fit
    study = fit.layout.study
    mixed = fit.layout.n_uncured > 1 or study.frailty or study.traits
    if facts.ties != "breslow":
        return None
    shift = fit.tie_shift
    harm = []
    climbing = fit.status in ("unconverged", "collapsed")  # It would rise without ties.
    if shift is not None and shift >= _TIE_SHIFT and not climbing:
        harm.append(f"move the estimates by about {shift:.1f} standard errors")
    if fit.tie_sways_bic:
        counts = f"{1 + fit.layout.reference} and {record.n_classes}"
        harm.append(f"change BIC's choice between {counts} classes")
    unmeasured = shift is None or fit.status != "regular"
    if mixed and unmeasured and facts.coarseness >= _COARSE:
        harm.append(f"join an event to {facts.coarseness:.0%} of those at risk")
    if not harm:
        return None
    name = (labels or Labels(record)).outcome("time")
    return Message(
        f"Times in {name!r} are coarse or heaped, which biases the fit. Breslow's ties "
        f"{' and '.join(harm)}.",
        'Use ties="grouped".',
    )


def long_step(record: Record, labels: Labels | None = None) -> Message | None:
    if record.fit.step_error < _STEP_ERROR:
        return None
    remedy = 'Use standardize(x) in the formulas, or cov_type="nonrobust".'
    if record.fit.layout.study.shape_df:
        remedy += " With shape_df, time too must be in units near 1."
    return Message(
        f"Standard errors are off by up to {1 + record.fit.step_error:.3g} times: the "
        "step of their numerical differences is too long for these units.",
        remedy,
    )


def short_follow_up(record: Record, labels: Labels | None = None) -> Message | None:
    if not (strata := without_plateau(record)):
        return None
    names = record.design.specials.labels
    where = f" in the strata {listing(names[s] for s in strata)}" if names else ""
    return Message(
        f"Follow-up may be too short to show a plateau{where}: events go on until near "
        "its end (Maller and Zhou's test). Later events then pass for cures, so the "
        "cured fraction is likely too high.",
        "Report survival at a fixed time, or drop cure=True.",
    )


def small_strata(record: Record, labels: Labels | None = None) -> Message | None:
    count = record.facts.stratum_events
    if count is None:
        return None
    if record.spec.needs_whole_subjects and count < _STRATUM_EVENTS:
        harm = "Their own baselines absorb the mixture, which biases it."
    elif record.facts.ties == "grouped" and count < _STRATUM_EVENTS / 3:
        harm = "Grouped times give each a risk for every visit, which inflates effects."
    else:
        return None
    return Message(
        f"The strata are too small, with typically {count} events. {harm}",
        "Merge strata, or put the variable in common=.",
    )


def few_clusters(record: Record, labels: Labels | None = None) -> Message | None:
    if not record.few_clusters:
        return None
    return Message(
        f"With only {record.procedure.n_groups} clusters for {record.fit.layout.df} "
        "parameters, robust and bootstrap intervals are likely too short.",
        'Leave out cov_type="cluster", and put the clusters in the formula, as '
        "strata() or a factor.",
    )


def not_as_judged(record: Record, labels: Labels | None = None) -> Message | None:
    judged = record.procedure.judged_llf
    if judged is None or abs(record.fit.llf - judged) < _SAME_LLF:
        return None
    if record.design.indicators and record.fit.llf - judged > -_ROUGH_LLF:
        return None  # A full search may improve on the check's few starts.
    return Message(
        f"This refit has the log-likelihood {record.fit.llf:.2f}, and the check's "
        f"table has {judged:.2f}. So it is not quite the model on which the verdict "
        "rests.",
        "Compare its BIC with the table's before you report it.",
    )


def not_proportional(record: Record, labels: Labels) -> list[Message]:
    """The verdict on a Cox or cure model, if the Schoenfeld test rejects it."""
    found = cox_pvalues(record)
    if found is None or (terms := changing_terms(found)) is None:
        return []
    named = [
        f"{labels.whole_term(term)} ({stated_p(found['terms'][term])})"
        for term in terms[:_MOST_TERMS]
    ]
    if len(terms) > _MOST_TERMS:
        named.append(f"{len(terms) - _MOST_TERMS} more")
    text = "Hazards are not proportional"
    if found["overall"] < SIGNIFICANCE:
        text += f" (Schoenfeld test, {stated_p(found['overall'])})"
    text += ", so some ratios are averages over time."
    if named:
        text += f" Effects that change: {', '.join(named)}."
    return [Message(text)]


def one_class_notes(record: Record, labels: Labels) -> list[Message]:
    """What a summary opens with, if one uncured class fails an assumption."""
    found = not_proportional(record, labels)
    if record.n_classes > 1:  # The verdict on its classes has the one next step.
        return found
    if remedy := membership_remedy(record):
        return [*found, advice(f"Next: {remedy}.")]
    step = (
        "Next: see ph_test(), then use by_period(x, cuts) or strata(x) for such terms, "
        "or other cuts if they have some."
    )
    return [*found, advice(step)] if found else []


def interval_advice(record: Record) -> Message | None:
    """What to use in place of Wald's. Few clusters have their own caution."""
    reason = wald_doubt(record)
    if reason is None or record.few_clusters:
        return None
    remedy = 'summary(method="adjusted")'
    robust = (
        record.procedure.cov_type == "cluster" or record.facts.weights == "sampling"
    )
    rotated = record.fit.layout.study.traits.n_rotations
    if robust or rotated or record.procedure.settings.steps == 2:
        remedy = "the percentiles of bootstrap()"
    return Message(
        f"These Wald intervals are likely too short, because {reason}.",
        f"Use {remedy}.",
    )


# Doubts about the data, whatever the search found. Those that bias the estimates come
# before those that touch only their errors.
DATA_CHECKS = (
    not_as_judged,
    coarse_times,
    short_follow_up,
    small_strata,
    few_clusters,
    long_step,
)


def cautions(record: Record, labels: Labels) -> list[Message]:
    """All that makes a fit doubtful and that fit() warns of, most serious first."""
    texts = [fault(record, labels), unstable(record)]
    texts += [lone_indicators(record, labels), related_covariates(record, labels)]
    texts += [check(record, labels) for check in DATA_CHECKS]
    return [text for text in texts if text]


def _which(record: Record) -> str:
    count = record.fit.layout.study.traits.count
    traits = f" and traits={count}" if count else ""
    return f"With n_classes={record.n_classes}{traits}:"


def _worst(
    check: Callable[[Record], Message | None], fits: Sequence[Record]
) -> Message | None:
    """A data check's message about the fit it harms most, named if it spares any."""
    by_harm = sorted(fits, key=lambda x: (not x.fit.tie_sways_bic, -x.fit.step_error))
    harmed = [(record, text) for record in by_harm if (text := check(record))]
    if not harmed:
        return None
    record, text = harmed[0]
    return text.prefixed(_which(record)) if len(harmed) < len(fits) else text


def warn_about(fits: Sequence[Record]) -> None:
    """One warning for all that is wrong with some fits of the same data.

    Needless classes are seldom stable, so that is said only of BIC's choice. So are
    doubts about its traits, and covariates that belong in membership.
    """
    sound = [record for record in fits if record.fit.status == "regular"]
    best = min(sound or fits, key=lambda record: criteria_of(record)["bic"])
    faults = []
    for record in fits:
        text = None
        if record.fit.status != "regular":
            text = fault(record, Labels(record))
        elif record is best:
            text = unstable(record)
        if text:
            faults.append(text.prefixed(_which(record)) if len(fits) > 1 else text)
    others = [text for check in DATA_CHECKS if (text := _worst(check, fits))]
    if best.design.indicators:
        labels = Labels(best)
        of_best = lone_indicators(best, labels), related_covariates(best, labels)
        others = [*filter(None, of_best), *others]
    if faults or others:
        category = ConvergenceWarning if faults else SpecificationWarning
        warn(as_text([*faults, *others]), category)
