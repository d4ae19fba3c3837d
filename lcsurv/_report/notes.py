"""Say in words what is doubtful about a fit, and what to try."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning

from .._analysis.class_table import thin_estimates, wald_doubt
from .._analysis.comparison import criteria_of
from .._analysis.effects import (
    hazard_effects,
    membership_effects,
    shape_effects,
    shifts,
)
from .._analysis.plateau import without_plateau
from .._core.search.diagnosis import duplicate_classes, empty_classes, unbounded
from .._input.errors import listing, warn
from .._record import Record

_TIE_SHIFT = 0.5
# For fits whose shift says little. The paper's first scenario shows bias from 0.05.
_COARSE = 0.04
_STEP_ERROR = 0.1
# In the paper's first scenario, coverage recovers from about this size.
_STRATUM_EVENTS = 75


def _runaways(record: Record) -> str:
    fit, design = record.fit, record.design
    places = []
    for where, build in [
        ("membership of class", membership_effects),
        ("hazard of class", hazard_effects),
        ("hazard level of class", shifts),
        ("shape of class", shape_effects),
    ]:
        labels, weights, causes = build(fit.layout, design)
        terms: dict[str, list[str]] = {}
        for i in np.flatnonzero(unbounded(fit.layout, fit.flat, weights)):
            k, term = labels[i]
            if build is not shifts or term == "Intercept":
                place = f"{k} for {causes[i]}" if causes else str(k)
                terms.setdefault(place, []).append(term)
        places += [
            f"{', '.join(names)} in the {where} {k}" for k, names in terms.items()
        ]
    return "; ".join(places)


def fault(record: Record) -> str | None:
    """Why the fit is degenerate or unconverged, if it is."""
    fit = record.fit
    fewer = "Try fewer classes"
    if fit.status == "regular":
        return None
    if fit.status == "unconverged":
        return (
            "The fit did not converge, so its numbers are not those of a maximum. Try "
            "a larger maxiter, more starts, or penalty=0.2."
        )
    if fit.status == "unidentified":
        return (
            "Degenerate fit: without covariates the baseline can absorb any mixture, "
            "so the classes are not identified. Add a covariate, or use one class."
        )
    free = _runaways(record)
    if fit.status == "boundary":
        remedy = "Try penalty=0.2, or removing or merging the term"
        if record.n_classes > 1:
            remedy = f"{fewer}, penalty=0.2, removing the term, or moving it to common="
        return (
            "Degenerate fit: a boundary solution. The likelihood is flat, or rises "
            f"towards infinite values, in: {free}. Those estimates mean nothing, and "
            f"their standard errors are infinite. {remedy}."
        )
    also = f" Undetermined: {free}." if free else ""
    if fit.status == "empty":
        k = (empty_classes(fit.layout, fit.sizes) or [int(fit.sizes.argmin())])[0]
        size = f"{fit.sizes[k]:.1f} expected subjects"
        if record.facts.weights == "sampling":
            size = f"{fit.sizes[k] / fit.sizes.sum():.2%} of the weight"
        return (
            f"Degenerate fit: class {k + 1} is all but empty, with {size}.{also} "
            f"{fewer}, or more starts."
        )
    pairs = duplicate_classes(fit.layout, fit.theta)
    named = ", ".join(f"class {a + 1} and class {b + 1}" for a, b in pairs)
    return (
        f"Degenerate fit: duplicate classes. The same hazard is shared by {named}, so "
        f"membership between them means nothing.{also} {fewer}, or more starts."
    )


def coarse_times(record: Record) -> str | None:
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
    return (
        f"Times in {record.spec.time_name!r} are coarse, which biases Breslow's "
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


def unstable(record: Record) -> str | None:
    """Evidence against the reported maximum. A search that was kept short has none."""
    search, count = record.fit.search, len(record.fit.search.starts["llf"])
    if record.fit.status != "regular" or search.stable:
        return None
    own, look = search.maxima[search.reported], "See results.maxima and at_maximum()"
    if search.reported:
        gap = search.maxima[0].value - own.value
        return f"Unstable fit: this maximum lies {gap:.2f} below the best one. {look}."
    if (rival := search.rival) is not None:
        gap = own.value - rival.value
        kind = (
            "another maximum" if rival.status == "regular" else "a degenerate solution"
        )
        side = "lower" if gap > 0 else "higher"
        return (
            f"Unstable fit: {kind}, {abs(gap):.2f} {side} in "
            f"log-likelihood, tells a different story: it agrees on the class of "
            f"{rival.agreement:.0%} of subjects, and on {rival.overlap:.0%} of their "
            f"posterior probabilities. {look}, and report what they share. Fewer "
            "classes, common= or penalty=0.2 may leave a single one."
        )
    if not record.procedure.effort.extend:
        return None
    return (
        f"Unstable fit: the search did not settle. Of {count} starts, {own.reached} "
        f"reached this maximum and {len(search.maxima) - 1} other maxima were met, so "
        f"a higher one may exist. {look}; try fewer classes, common= or n_starts=1000."
    )


def thin_evidence(record: Record) -> str | None:
    found = thin_estimates(record) if record.fit.status == "regular" else []
    if not found:
        return None
    named = "; ".join(
        f"{where} ({count:.{int(count < 10)}f} {unit})"
        for where, count, unit in found[:8]
    )
    more = f"; and {len(found) - 8} more" if len(found) > 8 else ""
    remedy = "Merge rare levels, or remove the term"
    if record.n_classes > 1:
        remedy = (
            "Move such hazard terms to common=, drop such membership terms, or use "
            "fewer classes; a small penalty does little"
        )
    return (
        "Thin evidence: these estimates rest on so few expected events or subjects "
        f"that they are likely exaggerated, whatever their intervals: {named}{more}. "
        f"{remedy}."
    )


def interval_advice(record: Record) -> str | None:
    """Which intervals to use, if Wald's are not to be trusted."""
    reason = wald_doubt(record)
    if reason is None:
        return None
    remedy = 'method="adjusted" in summary(), conf_int() or the ratio tables'
    if record.procedure.cov_type == "cluster" or record.facts.weights == "sampling":
        remedy = "the percentiles of bootstrap()"
    return f"These Wald intervals are likely too short, because {reason}. Use {remedy}."


# Doubts about the data, whatever the search found.
DATA_CHECKS = (coarse_times, long_step, short_follow_up, small_strata)


def cautions(record: Record) -> list[str]:
    """All that makes a fit doubtful, and that fit() warns of."""
    checks = [fault, unstable, *DATA_CHECKS]
    return [text for check in checks if (text := check(record))]


def search_notes(record: Record) -> list[str]:
    starts, notes = record.fit.search.starts, []
    value, chosen = starts["penalized_llf"], starts["selected"].argmax()
    higher = np.flatnonzero(value > value[chosen] + 1e-3)
    regular = starts["status"] == "regular"
    if len(higher) and not record.fit.search.reported:
        top = higher[value[higher].argmax()]
        kind = str(starts["status"][top])
        kind = "boundary" if kind == "boundary" else f"doubtful ({kind})"
        notes.append(
            f"A {kind} solution with a higher log-likelihood, "
            f"{starts['llf'][top]:.2f}, was also met. It leads by less than one unit "
            f"for each of the {record.fit.layout.size} parameters, so the best regular "
            "maximum is shown."
        )
    elif not regular[chosen] and regular.any():
        notes.append(
            "The best regular maximum found has a far lower log-likelihood, "
            f"{starts['llf'][regular].max():.2f}."
        )
    if record.fit.layout.study.shape_df and record.fit.layout.n_uncured == 1:
        notes.append(
            "shape_df has no effect here: shapes need two classes with a hazard."
        )
    if record.n_classes > 1 and len(value) == 1:
        notes.append("One start was tried, so this may be a local maximum.")
    elif not (record.fit.search.settled or record.procedure.effort.extend):
        count = starts["reached_optimum"].sum()
        reached = "Only one start" if count == 1 else f"{count} starts"
        notes.append(
            f"{reached} of {len(value)} reached this maximum. That is too few to be "
            'sure of no higher one, so the search has not settled. Try n_starts="auto".'
        )
    return notes


def warn_about(fits: Sequence[Record]) -> None:
    """One warning for all that is wrong with some fits of the same data.

    Needless classes are seldom stable, so that is said only of BIC's choice.
    """
    sound = [record for record in fits if record.fit.status == "regular"]
    best = min(sound or fits, key=lambda record: criteria_of(record)["bic"])
    faults = [
        text if len(fits) == 1 else f"With n_classes={record.n_classes}: {text}"
        for record in fits
        if (text := fault(record) or (record is best and unstable(record)))
    ]
    worst = max(fits, key=lambda record: record.fit.step_error)
    by_harm = sorted(fits, key=lambda record: not record.fit.tie_sways_bic)
    ties = next(filter(None, map(coarse_times, by_harm)), None)
    data = (ties, long_step(worst), short_follow_up(fits[-1]), small_strata(fits[-1]))
    others = [text for text in data if text]
    if faults or others:
        category = ConvergenceWarning if faults else SpecificationWarning
        warn(" ".join(faults + others), category)
