"""Say in words what is doubtful about a fit, and what to try."""

from __future__ import annotations

from collections.abc import Sequence

from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning

from ..._analysis.diagnostics.plateau import without_plateau
from ..._analysis.estimates.class_table import wald_doubt
from ..._analysis.selection.criteria import criteria_of
from ..._frames.errors import listing, warn
from ..._record import Record
from ..labels import Labels
from .faults import fault
from .stability import unstable

_TIE_SHIFT = 0.5
# For fits whose shift says little. The paper's first scenario shows bias from 0.05.
_COARSE = 0.04
_STEP_ERROR = 0.1
# In the paper's first scenario, coverage recovers from about this size.
_STRATUM_EVENTS = 75


def coarse_times(record: Record, time: str | None = None) -> str | None:
    facts, fit = record.facts, record.fit
    if fit.layout.n_uncured == 1 or facts.ties != "breslow":
        return None
    shift, harm = fit.tie_shift, []
    if shift is not None and shift >= _TIE_SHIFT and fit.status != "unconverged":
        harm.append(f"move the estimates by about {shift:.1f} standard errors")
    if fit.tie_sways_bic:
        counts = f"{1 + fit.layout.reference} and {record.n_classes}"
        harm.append(f"change BIC's choice between {counts} classes")
    if (shift is None or fit.status != "regular") and facts.coarseness >= _COARSE:
        harm.append(f"join an event to {facts.coarseness:.0%} of those at risk")
    if not harm:
        return None
    name = time or record.spec.time_name
    return (
        f"Times in {name!r} are coarse, which biases Breslow's "
        f'likelihood for a mixture: ties {" and ".join(harm)}. Use ties="grouped".'
    )


def long_step(record: Record) -> str | None:
    if record.fit.step_error < _STEP_ERROR:
        return None
    return (
        'The step of cov_type="profile" is too long in the units of these covariates: '
        f"standard errors are off by up to {1 + record.fit.step_error:.3g} times. "
        'Use standardize(x) in the formulas, or cov_type="nonrobust".'
        + " With shape_df, time too must be in units near 1."
        * bool(record.fit.layout.study.shape_df)
    )


def short_follow_up(record: Record) -> str | None:
    if not (strata := without_plateau(record)):
        return None
    labels = record.design.specials.labels
    where = f" in the strata {listing(labels[s] for s in strata)}" if labels else ""
    return (
        f"Follow-up may be too short to show a plateau{where}: events go on until near "
        "its end (Maller and Zhou's test), so the cured cannot be told from those "
        "whose event comes later, and the cured fraction is likely too high. Report "
        "survival at a fixed time instead, or drop cure=True."
    )


def small_strata(record: Record) -> str | None:
    count = record.facts.stratum_events
    if count is None:
        return None
    if record.n_classes > 1 and count < _STRATUM_EVENTS:
        harm = "tell classes apart: their own baselines absorb the mixture, and bias it"
    elif record.facts.ties == "grouped" and count < _STRATUM_EVENTS / 3:
        harm = (
            'give each a probability for every visit: ties="grouped" inflates effects'
        )
    else:
        return None
    return (
        f"The strata are too small, with typically {count} events, to {harm}. Merge "
        "strata, or put the variable in common= instead."
    )


def few_clusters(record: Record) -> str | None:
    if not record.few_clusters:
        return None
    return (
        f"With only {record.procedure.n_groups} clusters for {record.fit.layout.size} "
        "parameters, robust standard errors are unreliable and tend to be too small, "
        'as are those of bootstrap(). Leave out cov_type="cluster", and adjust for '
        "the clusters in the formula, as strata() or as a factor."
    )


def interval_advice(record: Record) -> str | None:
    """Which intervals to use, if Wald's are not to be trusted."""
    reason = "the clusters are too few" if record.few_clusters else wald_doubt(record)
    if reason is None:
        return None
    remedy = 'method="adjusted" in summary(), conf_int() or the ratio tables'
    if record.few_clusters:
        remedy = "a fit that adjusts for the clusters in its formula"
    elif record.procedure.cov_type == "cluster" or record.facts.weights == "sampling":
        remedy = "the percentiles of bootstrap()"
    return f"These Wald intervals are likely too short, because {reason}. Use {remedy}."


# Doubts about the data, whatever the search found.
DATA_CHECKS = (coarse_times, long_step, short_follow_up, small_strata, few_clusters)


def cautions(record: Record, labels: Labels) -> list[str]:
    """All that makes a fit doubtful, and that fit() warns of."""
    data = [coarse_times(record, labels.outcome("time"))]
    data += [check(record) for check in DATA_CHECKS if check is not coarse_times]
    return [text for text in (fault(record, labels), unstable(record), *data) if text]


def warn_about(fits: Sequence[Record]) -> None:
    """One warning for all that is wrong with some fits of the same data.

    Needless classes are seldom stable, so that is said only of BIC's choice.
    """
    sound = [record for record in fits if record.fit.status == "regular"]
    best = min(sound or fits, key=lambda record: criteria_of(record)["bic"])
    faults = []
    for record in fits:
        which = f"With n_classes={record.n_classes}: " * (len(fits) > 1)
        text = fault(record, Labels(record)) or (record is best and unstable(record))
        faults += [which + text] if text else []
    worst = max(fits, key=lambda record: record.fit.step_error)
    by_harm = sorted(fits, key=lambda record: not record.fit.tie_sways_bic)
    ties = next(filter(None, map(coarse_times, by_harm)), None)
    data = (ties, long_step(worst), short_follow_up(fits[-1]), small_strata(fits[-1]))
    others = [text for text in (*data, few_clusters(fits[-1])) if text]
    if faults or others:
        category = ConvergenceWarning if faults else SpecificationWarning
        warn(" ".join(faults + others), category)
