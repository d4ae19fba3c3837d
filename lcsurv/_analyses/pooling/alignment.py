"""Give fits to imputed data one labelling, and test that their classes are the same."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import chdtrc

from ..._core.arrays import Array
from ..._core.blas_threads import one_blas_thread
from ..._core.data.sample import Covariates
from ..._core.inference.estimate import Estimate
from ..._core.likelihood.rotation import matching_traits, standardised_loadings
from ..._core.prediction.queries import posteriors
from ..._core.search.newton import maximise
from ..._core.search.starts import Start, first_point
from ..._fit.record import Record

# Classes whose posterior probabilities correlate less are plainly unlike.
MIN_AGREEMENT = 0.8
# On the same data, posteriors that correlate more belong to one maximum.
_SAME_MAXIMUM = 0.99
_WALD_LEVEL = 0.05
# The congruence of loadings from which two traits are usually called equal.
_SAME_TRAIT = 0.95


class Aligned(NamedTuple):
    """Fits under one labelling.

    `agreement` is each fit's lowest correlation of a class with its match. `unmatched`
    lists the fits whose classes are not the first's, and `recoded` those whose terms
    mean something else.
    """

    records: list[Record]
    agreement: Array
    unmatched: list[int]
    recoded: list[int]


def _strata_in(record: Record, host: Record) -> Array:
    """The fit's number for each host subject's stratum, or -1 if it has none such."""
    stratum = host.cohort.sample.covariates.stratum
    if stratum is None:
        return np.zeros(host.facts.n_rows, dtype=int)
    number = {label: s for s, label in enumerate(record.design.specials.labels)}
    return np.array([number.get(x, -1) for x in host.design.specials.labels])[stratum]


def _coded(record: Record, host: Record, rows: Array) -> Covariates | None:
    """The host's subjects in the fit's own coding, unless that cannot be had."""
    design = record.design
    table = host.cohort.table.take(rows)
    try:
        covariates = design.covariates(table)
        if not design.indicators:
            return covariates
        codes = [term.codes(table, design.scope) for term in design.indicators]
        return replace(covariates, indicators=np.array(codes))
    except (ValueError, KeyError):
        return None


def _same_meaning(first: Record, other: Record, host: Record) -> bool:
    known = (_strata_in(first, host) >= 0) & (_strata_in(other, host) >= 0)
    a, b = (_coded(record, host, np.flatnonzero(known)) for record in (first, other))
    if a is None or b is None:
        return False
    scale = host.cohort.sample.scaling.scale[:, None]
    if (np.abs(a.values - b.values) > 1e-6 * scale).any():
        return False
    pairs = zip(first.design.indicators, other.design.indicators)
    if any(x.categories != y.categories for x, y in pairs):
        return False
    own, theirs = (record.fit.layout.scaling.time_basis for record in (first, other))
    if own is None or theirs is None:
        return True
    return np.allclose(np.r_[own.knots, own.center], np.r_[theirs.knots, theirs.center])


def _classified(record: Record, host: Record) -> Array:
    """The fit's posteriors for the host's subjects; its shares in unknown strata."""
    sample = host.cohort.sample
    stratum = _strata_in(record, host)
    rows = np.flatnonzero(stratum >= 0)
    covariates = _coded(record, host, rows)
    if covariates is None:
        covariates = replace(sample.covariates.take(rows), stratum=stratum[rows])
    tau = np.tile(record.shares, (len(sample), 1))
    tau[rows] = posteriors(record.fit, covariates, sample.outcome.take(rows))
    return tau


def _match(target: Array, tau: Array, host: Record) -> tuple[list[int], float]:
    """The order of `tau`'s classes most like `target`, and the lowest correlation."""
    weight = host.cohort.sample.weight
    n_cured = host.fit.layout.reference

    def standardised(x: Array) -> Array:
        x = (x - np.average(x, axis=0, weights=weight)) * np.sqrt(weight)[:, None]
        return np.nan_to_num(x / np.maximum(np.linalg.norm(x, axis=0), 1e-300))

    correlation = standardised(target[:, n_cured:]).T @ standardised(tau[:, n_cured:])
    rows, order = linear_sum_assignment(correlation, maximize=True)
    return [*range(n_cured), *(order + n_cured)], float(correlation[rows, order].min())


@np.errstate(all="ignore")
def _leads_to(record: Record, host: Record) -> bool:
    """Whether the host's data, fitted from this fit's classes, give the host's fit."""
    fit, sample = host.fit, host.cohort.sample
    start = Start("given", posterior=_classified(record, host).T)
    with one_blas_thread():
        lik = host.likelihood()
        end = maximise(lik, first_point(lik, start), tol=1e-8, warm_up=3).point
    reached = Estimate(fit.layout, end.theta, end.jumps, fit.timeline)
    own, other = (
        posteriors(x, sample.covariates, sample.outcome) for x in (fit, reached)
    )
    return _match(own, other, host)[1] > _SAME_MAXIMUM


def _within_errors(first: Record, other: Record) -> bool:
    """Whether two fits' estimates agree within their errors.

    Wald's test, as if of two samples. Imputations lie closer together than those.
    """
    fits = first.fit, other.fit
    own, theirs = (fit.layout.params(fit.theta) for fit in fits)
    cov = np.add(*(fit.covariance(fit.layout.to_user) for fit in fits))
    se = np.sqrt(np.diag(cov))
    if not np.isfinite(se[: first.fit.layout.n_survival]).all():
        return False
    # What is fixed, or an indicator's estimate at a bound, cannot be tested.
    tested = (se > 0) & (se < np.inf)
    cov = cov[np.ix_(tested, tested)]
    se = se[tested]
    gap = (own - theirs)[tested] / se
    statistic = gap @ np.linalg.pinv(cov / np.outer(se, se), hermitian=True) @ gap
    return bool(chdtrc(min(len(gap), first.fit.layout.df), statistic) > _WALD_LEVEL)


def _same_classes(first: Record, other: Record, agreement: float) -> bool:
    """Whether two aligned fits are one maximum, which the imputed values have moved.

    Each fit should lead to the other. A shallow maximum can vanish from one data set,
    so one direction is enough if the estimates agree within their errors.
    """
    if agreement > 1 - 1e-9:
        return True
    similar = agreement >= MIN_AGREEMENT
    if first.procedure.settings.steps == 2:  # Held indicators lead back from anywhere.
        return similar
    leads = (
        similar if not host.spec.has_rows else _leads_to(record, host)
        for record, host in [(other, first), (first, other)]
    )
    return any(leads) if _within_errors(first, other) else similar and all(leads)


def _with_traits_of(first: Record, other: Record) -> Record:
    """The other fit, with its traits in the order and with the signs of the first's."""
    own, its = first.fit, other.fit
    if not own.layout.study.traits:
        return other
    matrix = matching_traits(its.layout, its.theta, own.layout, own.theta)
    if (matrix == np.eye(len(matrix))).all():
        return other
    fit = its.turned(matrix)
    spec = other.spec.with_traits(fit.layout.study.traits)
    return replace(other, spec=spec, fit=fit, scratch={})


def _congruence(first: Record, other: Record) -> float:
    """The least cosine between a trait's loadings in two aligned fits."""
    a, b = (standardised_loadings(x.fit.layout, x.fit.theta) for x in (first, other))
    lengths = np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0)
    return float(((a * b).sum(axis=0) / np.maximum(lengths, 1e-300)).min())


def align(records: list[Record]) -> Aligned:
    """Match the fits' classes on one set of subjects, so their rows may differ."""
    first = records[0]
    records = [first, *(_with_traits_of(first, record) for record in records[1:])]
    several = first.fit.layout.n_uncured > 1
    out = Aligned([*records], np.ones(len(records)), [], [])
    if first.fit.layout.study.traits:
        out.agreement[:] = [_congruence(first, record) for record in records]
        out.unmatched.extend(np.flatnonzero(out.agreement < _SAME_TRAIT).tolist())
    # The host only lends its subjects. The first fit sets numbers and codings.
    host = next((record for record in records if record.spec.has_rows), None)
    if host is None:
        if several:
            raise ValueError(
                "Classes are aligned on subjects, but the data were removed from every "
                "fit. Keep them in at least one: save it with remove_data=False."
            )
        return out
    others = list(enumerate(records))[1:]
    out.recoded.extend(k for k, x in others if not _same_meaning(first, x, host))
    if not several:
        return out
    target = _classified(first, host)
    for k, record in others:
        if k in out.unmatched:
            continue
        order, agreement = _match(target, _classified(record, host), host)
        out.agreement[k] = min(agreement, out.agreement[k])
        if record.fit.layout.broken_by(order):  # Its constraints are on other classes.
            out.unmatched.append(k)
            continue
        if order != sorted(order):
            out.records[k] = record.relabelled(order)
        if not _same_classes(first, out.records[k], agreement):
            out.unmatched.append(k)
    return out
