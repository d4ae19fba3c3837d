"""How the classes differ in a variable that is not in the model."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._core.arrays import Array
from ..._core.blas_threads import one_blas_thread
from ..._core.inference.covariance import independent_units
from ..._core.prediction.queries import posteriors
from ..._fit.record import Record
from ..._input.formula.indicator_values import indicator_columns, mean_filled
from ..prediction.requests import refuse_start_stop
from .bias import bias_by_axis, own_directions, principal_directions, reweighted_fits
from .first_step import influence_through_fit
from .second_step import SecondStep
from .variable import Variable

# Standard errors between two estimates that agree if the family is right.
_DISCORD = 3.5
# Fewer expected subjects in a class, or with either outcome, make limits rough.
_THIN = 10
# A bias of more first-order errors than this is too large for its own expansion.
_LARGE = 2.0
# The chance of naming some covariate when none affects the variable.
_DIRECT_LEVEL = 0.025
# Each covariate that is named takes a refit of the second step.
_MAX_NAMED = 5
# More strata than this are too many to test one by one.
_MAX_STRATA = 20

Correction = Literal["none", "made", "large", "failed"]


class TwoStep(NamedTuple):
    """The classes' intercepts at the mean terms, then the slopes, in the user's units.

    `free` marks those without a finite error, `discordant` says that the family does
    not fit, and `thin` lists classes with too few subjects. `correction` is that of the
    bias: "none" for one class, and where another doubt rules it out. `skew` has a row
    for each class and then each difference: its limits, z errors away, both move by
    ``skew @ [1, z**2]`` errors. `direct` names the model's covariates that affect the
    variable within classes, and is None if that could not be tested.
    """

    estimates: Array
    cov: Array
    free: Array
    sd: float | None
    converged: bool
    discordant: bool
    thin: list[int]
    correction: Correction
    skew: Array
    direct: list[str] | None


def _check(variable: Variable, binary: bool, n_classes: int) -> None:
    name = variable.name
    distinct = len(np.unique(variable.y))
    if distinct == 1:
        raise ValueError(f"{name!r} is constant, so the classes cannot differ in it.")
    if not binary and distinct <= max(n_classes, 2):
        raise ValueError(
            f"{name!r} has only {distinct} values, which normal classes would fit "
            'exactly. Pass family="binomial", with a true-or-false variable.'
        )
    if len(variable.y) <= n_classes + variable.z.shape[1] + 1:
        raise ValueError(f"Only {len(variable.y)} rows have {name!r}: too few to fit.")


def _standardised(values: Array, weight: Array) -> tuple[Array, Array, Array]:
    center = weight @ values / weight.sum()
    scale = np.sqrt(weight @ (values - center) ** 2 / weight.sum())
    return (values - center) / scale, center, scale


def _influence(record: Record, rows: Array, own: Array, in_tau: Array) -> Array:
    """Each row's whole influence: its `own`, and that through the posteriors."""
    sample = record.cohort.sample
    influence = np.zeros((len(sample), own.shape[1]))
    influence[rows] = own
    if record.n_classes > 1:
        slopes = np.zeros((len(sample), *in_tau.shape[1:]))
        slopes[rows] = in_tau * sample.weight[rows, None, None]
        lik = record.likelihood()
        influence += influence_through_fit(lik, record.fit, sample, slopes)
    return influence


def _corrected(
    record: Record, rows: Array, step: SecondStep, beta: Array, cov: Array
) -> tuple[Array, Array, Correction]:
    """The estimates less the bias from the fit's noise, with that term's variance."""
    sample = record.cohort.sample
    lik = record.likelihood()
    units = independent_units(sample, record.groups)
    axes = principal_directions(lik, record.fit, sample, units)
    pairs = reweighted_fits(lik, record.fit, sample, axes)
    if (parts := bias_by_axis(step, beta, rows, pairs)) is None:
        return beta, cov, "failed"
    bias = parts.sum(axis=0)
    large = (np.abs(bias) > _LARGE * np.sqrt(np.diag(cov))).any()
    # Each part multiplies the square of a standard normal, whose variance is 2.
    return beta - bias, cov + 2 * parts.T @ parts, "large" if large else "made"


def _skew(
    record: Record, rows: Array, step: SecondStep, beta: Array, influence: Array
) -> Array | None:
    """The ABC interval of DiCiccio and Efron (1992), to second order."""
    k, sample = record.n_classes, record.cohort.sample
    each = np.eye(k, len(beta))
    contrasts = np.r_[each, each[1:] - each[0]]
    units = independent_units(sample, record.groups)
    axes, errors, acceleration = own_directions(influence @ contrasts.T, sample, units)
    pairs = reweighted_fits(record.likelihood(), record.fit, sample, axes)
    if (parts := bias_by_axis(step, beta, rows, pairs)) is None:
        return None
    bend = (parts * contrasts).sum(axis=1) / errors
    return np.c_[acceleration + bend, 2 * acceleration + bend]


def _discordant(record: Record, rows: Array, step: SecondStep, beta: Array) -> bool:
    """Whether the residuals, or least squares, contradict the normal model."""
    if step.binary or record.n_classes == 1:
        return False
    squares = step.weight**2 if record.cohort.sample.sampling else step.weight
    if step.misfit(beta, squares):
        return True
    other, own = step.regression()
    units = independent_units(record.cohort.sample, record.groups)[:, rows] @ own
    distance = np.abs(other - beta[:-1]) / np.sqrt((units**2).sum(axis=0))
    return bool((distance > _DISCORD).any())


def _model_columns(record: Record, rows: Array) -> dict[str, Array]:
    """All that the posteriors read besides the outcome."""
    covariates = record.cohort.sample.covariates.take(rows)
    columns = dict(zip(record.design.covariate_names, covariates.values))
    weight = record.cohort.sample.weight[rows]
    for name, x in indicator_columns(record.design, record.cohort.table).items():
        columns.setdefault(name, mean_filled(x[rows], weight))
    if covariates.offset is not None:
        columns["the offset"] = covariates.offset
    labels = record.design.specials.labels
    if covariates.stratum is not None and len(labels) <= _MAX_STRATA:
        for s, label in enumerate(labels):
            columns[f"stratum {label}"] = 1.0 * (covariates.stratum == s)
    return columns


def _beyond_terms(step: SecondStep, columns: dict[str, Array]) -> dict[str, Array]:
    """What the terms leave unexplained of each column, standardised, if anything."""
    terms = np.c_[np.ones(len(step.y)), step.z]
    values = np.array(list(columns.values())).reshape(-1, len(terms)).T
    left = values - terms @ np.linalg.lstsq(terms, values)[0]
    return {
        name: rest / rest.std()
        for name, rest, whole in zip(columns, left.T, values.T)
        if np.ptp(whole) and rest.std() > 1e-6 * whole.std()
    }


def _score_tests(
    record: Record, rows: Array, step: SecondStep, beta: Array, extra: Array
) -> Array:
    """|z| for adding each `extra` column to the terms, with the fit's uncertainty."""
    first = step.tau.shape[1] + step.z.shape[1]
    zeros = np.zeros(extra.shape[1])
    wider = replace(step, z=np.c_[step.z, extra])
    at = wider.derivatives(np.insert(beta, first, zeros))
    new = np.insert(np.zeros(len(beta), dtype=bool), first, zeros == 0)
    # The efficient score: what refitting the other parameters leaves of each score.
    efficient = np.eye(len(new))[:, new]
    inverse = np.linalg.pinv(at.information[np.ix_(~new, ~new)], hermitian=True)
    efficient[~new] = -inverse @ at.information[np.ix_(~new, new)]
    scores = at.scores @ efficient
    influence = _influence(record, rows, scores, at.in_tau @ efficient)
    by_unit = independent_units(record.cohort.sample, record.groups) @ influence
    return np.nan_to_num(np.abs(step.weight @ scores) / np.linalg.norm(by_unit, axis=0))


def _direct_effects(
    record: Record, rows: Array, step: SecondStep, beta: Array
) -> list[str]:
    """Forward selection at Bonferroni's level.

    One covariate's effect distorts the classes' means, and so makes others seem to
    have one. Hence the strongest joins the terms before the rest are tested again.
    """
    named: list[str] = []
    columns = _model_columns(record, rows)
    while len(named) < _MAX_NAMED and (columns := _beyond_terms(step, columns)):
        extra = np.column_stack(list(columns.values()))
        z = _score_tests(record, rows, step, beta, extra)
        if z.max() < -ndtri(_DIRECT_LEVEL / 2 / len(z)):
            break
        named.append(list(columns)[z.argmax()])
        step = replace(step, z=np.c_[step.z, columns.pop(named[-1])])
        if len(_beyond_terms(step, {"y": step.y})) == 0:  # Nothing is left to explain.
            break
        beta = step.maximise()
        if step.divergent(beta).any():
            break
    return named


def _thin(step: SecondStep, sampling: bool) -> list[int]:
    mass = step.tau * (1.0 if sampling else step.weight[:, None])
    counts = mass.sum(axis=0)
    if step.binary:
        counts = np.minimum(step.y @ mass, (1 - step.y) @ mass)
    return [int(k) + 1 for k in np.flatnonzero(counts < _THIN)]


@np.errstate(all="ignore")
def two_step(record: Record, variable: Variable, binary: bool) -> TwoStep:
    refuse_start_stop(record.start_stop, "external")
    if record.procedure.settings.steps == 2:
        raise ValueError(
            "external cannot allow for the first step of a fit with steps=2, so its "
            "errors would be too small. Fit with steps=1."
        )
    k, sample = record.n_classes, record.cohort.sample
    rows = variable.rows
    _check(variable, binary, k)
    weight = sample.weight[rows]
    z, _, z_scale = _standardised(variable.z, weight)
    y, center, scale = (
        (variable.y, 0, 1) if binary else _standardised(variable.y, weight)
    )
    with one_blas_thread():
        tau = posteriors(record.fit, sample.covariates, sample.outcome)[rows]
        step = SecondStep(y, z, tau, weight, binary)
        beta = step.maximise()
        at = step.derivatives(beta)
        # What has run away is held there, so that the rest keep their errors.
        free = step.divergent(beta)
        inverse = np.zeros_like(at.information)
        inner = np.ix_(~free, ~free)
        inverse[inner] = np.linalg.pinv(at.information[inner], hermitian=True)
        influence = _influence(record, rows, at.scores @ inverse, at.in_tau @ inverse)
        by_unit = independent_units(sample, record.groups) @ influence
        cov = by_unit.T @ by_unit
    kept = at._replace(scores=at.scores[:, ~free], information=at.information[inner])
    converged = bool(free.all()) or step.is_maximum(kept)
    if not converged or record.fit.flat.size or not np.isfinite(cov).all():
        free[:] = True
    discordant = _discordant(record, rows, step, beta)
    correction: Correction = "none"
    skew = None
    direct = None
    if k > 1 and not free.any() and not variable.in_model:
        with one_blas_thread():
            direct = _direct_effects(record, rows, step, beta)
    if k > 1 and record.fit.status == "regular" and not free.any():
        with one_blas_thread():
            skew = _skew(record, rows, step, beta, influence)
            if skew is None:
                correction = "failed"
            else:
                beta, cov, correction = _corrected(record, rows, step, beta, cov)
    if skew is None or correction == "failed":
        skew = np.zeros((2 * k - 1, 2))
    unit = scale * np.r_[np.ones(k), 1 / z_scale]
    m = len(unit)
    return TwoStep(
        beta[:m] * unit + center * (np.arange(m) < k),
        cov[:m, :m] * np.outer(unit, unit),
        free[:m],
        None if binary else float(np.exp(beta[-1]) * scale),
        converged,
        discordant,
        _thin(step, sample.sampling),
        correction,
        skew,
        direct,
    )
