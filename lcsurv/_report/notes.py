"""Say in words what is doubtful about a fit, and what to try."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning

from .._analysis.effects import hazard_effects, membership_effects, shifts
from .._core.search.diagnosis import duplicate_classes, empty_classes, unbounded
from .._input.errors import warn
from .._record import Record

_TIE_SHIFT = 0.5
# For fits whose shift says little. The paper's first scenario shows bias from 0.05.
_COARSE = 0.04
_STEP_ERROR = 0.1


def _runaways(record: Record) -> str:
    fit, design = record.fit, record.design
    places = []
    for where, build in [
        ("membership of class", membership_effects),
        ("hazard of class", hazard_effects),
        ("hazard level of class", shifts),
    ]:
        labels, weights = build(fit.layout, design)
        terms: dict[int, list[str]] = {}
        for (k, term), free in zip(labels, unbounded(fit.layout, fit.flat, weights)):
            if free and (build is not shifts or term == "Intercept"):
                terms.setdefault(k, []).append(term)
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
    if record.n_classes == 1 or facts.ties != "breslow":
        return None
    shift, harm = fit.tie_shift, []
    if shift is not None and shift >= _TIE_SHIFT and fit.status != "unconverged":
        harm.append(f"move the estimates by about {shift:.1f} standard errors")
    if fit.tie_sways_bic:
        harm.append(f"change BIC's choice between 1 and {record.n_classes} classes")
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
    )


def search_notes(record: Record) -> list[str]:
    starts, notes = record.fit.starts, []
    value, chosen = starts["penalized_llf"], starts["selected"].argmax()
    higher = np.flatnonzero(value > value[chosen] + 1e-3)
    regular = starts["status"] == "regular"
    if len(higher):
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
    if record.n_classes > 1 and len(value) == 1:
        notes.append("One start was tried, so this may be a local maximum.")
    elif record.n_classes > 1 and starts["reached_optimum"].sum() == 1:
        notes.append(
            f"Only one start of {len(value)} reached this maximum, so a higher one may "
            f"exist. Try n_starts={max(100, 5 * len(value))}."
        )
    return notes


def warn_about(fits: Sequence[Record]) -> None:
    """One warning for all that is wrong with some fits of the same data."""
    faults = [
        text if len(fits) == 1 else f"With n_classes={record.n_classes}: {text}"
        for record in fits
        if (text := fault(record))
    ]
    worst = max(fits, key=lambda record: record.fit.step_error)
    by_harm = sorted(fits, key=lambda record: not record.fit.tie_sways_bic)
    ties = next(filter(None, map(coarse_times, by_harm)), None)
    cautions = [text for text in (ties, long_step(worst)) if text]
    if faults or cautions:
        category = ConvergenceWarning if faults else SpecificationWarning
        warn(" ".join(faults + cautions), category)
