"""Predictions averaged over a cohort, with errors that take its subjects as fixed."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ..arrays import JUST_AFTER, TIME_TOLERANCE, Array, batches
from ..data.censoring import entry_times
from ..data.risk_sets import product_limit
from ..data.sample import Covariates, Sample
from ..inference.fit import Fit
from .mixture import Gradient, Mixture, all_causes
from .queries import log_interval, logit_interval

_STEPS = 150
_MAX_AT_RISK = 2000
_FEW_NODES = 10


class _Linear(NamedTuple):
    """Some functions' derivatives in theta and the levels' channels, a row each."""

    in_theta: Array
    in_levels: sparse.csr_array


def _summed(mixture: Mixture, gradient: Gradient, weight: Array) -> _Linear:
    """The gradient at each time, summed over subjects with a weight for each time."""
    estimate, d = mixture.estimate, mixture.estimate.layout.n_channels
    in_theta = mixture.total_in_theta(gradient, weight)
    shape = (weight.shape[1], estimate.levels.size)
    entries = []
    for level, slope in gradient.levels:
        values = weight[..., None] * slope
        if len(level) == 1:
            values = values.sum(axis=0, keepdims=True)
        columns = d * estimate.finite(level)[..., None] + np.arange(d)
        cells = np.broadcast_arrays(values, np.arange(shape[0])[:, None], columns)
        entries.append([cell.ravel() for cell in cells])
    # Built once, since making a sparse array costs more than all the sums.
    data, *position = map(np.concatenate, zip(*entries))
    return _Linear(in_theta, sparse.csr_array((data, position), shape=shape))


def _standard_errors(fit: Fit, parts: _Linear, combination: Array) -> Array:
    """Standard errors of combinations of the parts, one in each row."""
    out = np.empty(len(combination))
    for rows in batches(len(out), fit.levels.size):
        in_levels = (combination[rows] @ parts.in_levels).reshape(-1, *fit.levels.shape)
        out[rows] = fit.variance_over_levels(
            combination[rows] @ parts.in_theta, in_levels
        )
    return np.sqrt(out)


@np.errstate(all="ignore")
def mean_survival(
    fit: Fit,
    covariates: Covariates,
    weight: Array,
    times: Array,
    latent_class: int | None,
    alpha: float,
    traits: Array | None = None,
) -> Array:
    """The subjects' average survival curve, and its lower and upper limits."""
    mean = np.zeros(len(times))
    parts = []
    for rows in batches(len(weight), len(times) * fit.gradient_width):
        mixture = Mixture(fit, covariates.take(rows), latent_class, traits=traits)
        level = mixture.level_at(times)
        share = np.exp(-mixture.cumhaz(level)) * weight[rows, None] / weight.sum()
        mean += share.sum(axis=0)
        parts.append(_summed(mixture, mixture.cumhaz_gradient(level), share))
    total = _Linear(*(sum(part[1:], part[0]) for part in zip(*parts)))
    se = _standard_errors(fit, total, np.eye(len(times)))
    lower, upper = log_interval(-np.log(mean), se / mean, ndtri(1 - alpha / 2))
    return np.array([mean, np.exp(-upper), np.exp(-lower)])


def _grid(fit: Fit, sample: Sample) -> Array:
    """Event times at which to renew the risk set: often, where it is small."""
    last = len(fit.timeline.event_times)
    if last <= 2 * _STEPS:
        return np.arange(last + 1)
    scarcity = np.cumsum(1 / product_limit(sample.outcome, sample.weight).at_risk)
    scarce = np.searchsorted(scarcity, np.linspace(0, scarcity[-1], _STEPS))
    # Where events are sparse, steps by their count alone would be long in time.
    times = fit.timeline.event_times
    even = np.searchsorted(times, np.linspace(times[0], times[-1], _STEPS))
    return np.unique(np.r_[np.linspace(0, last, _STEPS).astype(int), scarce, even])


def affordable(fit: Fit, subjects: int) -> int:
    """How many subjects to average over: with traits, fewer on a large grid."""
    if not fit.layout.study.traits:
        return subjects
    return int(subjects * np.clip(_FEW_NODES / len(fit.components.owner), 0.05, 1))


def _stand_ins(rows: Array, weight: Array, most: int) -> tuple[Array, Array]:
    """The rows and their weights, or a systematic sample if they are many."""
    if len(rows) <= most:
        return rows, weight[rows]
    total = np.cumsum(weight[rows])
    marks = (np.arange(most) + 0.5) * total[-1] / most
    return rows[np.searchsorted(total, marks)], np.ones(most)


def _step_risk(
    mixture: Mixture, weight: Array, level: Array, k: int | None, cause: int | None
) -> tuple[float, _Linear]:
    """The mean risk up to `level` in class k, or in all; of one cause, or of any."""
    x = mixture.hazards(level)
    fall = -np.expm1(mixture.log_survival(level))
    ended = (level == mixture.timeline.size)[..., None]
    risk = fall
    in_x = (1 - fall)[..., None]
    if cause is not None:
        total = np.maximum(all_causes(x), 1e-300)
        final = mixture.timeline.final_shares[:, cause]
        final = final[0 if mixture.stratum is None else mixture.stratum[..., None]]
        # A cure model's infinite step has no events, and its one cause takes it all.
        own = mixture.of_cause(cause)
        share = np.where(ended, final + mixture.timeline.strict, x @ own / total)
        in_share = (fall / total * ~ended)[..., None] * (own - share[..., None])
        risk = fall * share
        in_x = in_x * share[..., None] + in_share
    probability = members = np.exp(mixture.log_weight)
    if k is not None:
        members = np.maximum(probability, 1e-200) * (mixture.components.owner == k)
    size = weight @ members.sum(axis=(1, 2))
    mean = weight @ (members * risk).sum(axis=(1, 2)) / size
    pull = members * (risk - mean)
    pull -= probability * pull.sum(axis=-1, keepdims=True)
    in_x = in_x * members[..., None] * ~ended[..., None]
    lost = pull[..., None]
    gradient = Gradient(
        pull,
        in_x * x - lost * mixture.risk * mixture.start,
        (
            (level, mixture.in_channels(in_x * mixture.risk)),
            (mixture.given, -mixture.in_channels((in_x + lost) * mixture.risk)),
        ),
    )
    return float(mean), _summed(mixture, gradient, weight[:, None] / size)


def _curve(
    fit: Fit, steps: list[tuple[float, _Linear]], count: int, alpha: float
) -> Array:
    """A curve from `count` steps' risks of any event, then any of one cause."""
    risk = np.array([value for value, _ in steps])
    z = ndtri(1 - alpha / 2)
    parts = _Linear(
        np.concatenate([part.in_theta for _, part in steps]),
        sparse.vstack([part.in_levels for _, part in steps], format="csr"),
    )
    staying = np.maximum(1 - risk[:count], 1e-100)
    so_far = np.tri(count)
    cumhaz = np.cumsum(-np.log(staying))
    if len(risk) == count:
        lower, upper = log_interval(
            cumhaz, _standard_errors(fit, parts, so_far / staying), z
        )
        return np.exp(-np.array([cumhaz, upper, lower])) * (cumhaz < 200)
    before = np.exp(-np.r_[0, cumhaz[:-1]])
    incidence = np.cumsum(before * risk[count:])
    through_survival = so_far * (incidence - incidence[:, None]) / staying
    se = _standard_errors(fit, parts, np.hstack([through_survival, so_far * before]))
    return np.array([incidence, *logit_interval(incidence, se, z)])


@np.errstate(all="ignore")
def cohort_curves(
    fit: Fit,
    sample: Sample,
    classes: list[int | None],
    alpha: float,
    cause: int | None = None,
    traits: Array | None = None,
) -> tuple[Array, Array]:
    """Times, and a curve with its lower and upper limits for each of `classes`.

    The curve is survival, or the cumulative incidence of `cause`, from the mean
    fitted hazard of those at risk. That is what Kaplan-Meier and Aalen-Johansen
    estimate, also under delayed entry: averaging whole curves would need weights of
    1 / S(entry), which a few old entrants dominate. None stands for everyone. Within
    a class, those at risk count by their probability of it.
    """
    grid = _grid(fit, sample)
    times = fit.timeline.event_times
    entry = entry_times(sample.outcome)
    leaving = sample.outcome.time
    causes = [None] if cause is None else [None, cause]
    steps: dict[tuple[int | None, int | None], list[tuple[float, _Linear]]] = {
        (k, c): [] for k in classes for c in causes
    }
    spans = [(times[start], times[stop - 1]) for start, stop in pairwise(grid)]
    after = min(times[-1] * JUST_AFTER, leaving.max())
    if (
        fit.timeline.strict
        and ((entry < after) & (leaving >= after)).any()
        and after > times[-1]
    ):
        spans.append((after, after))  # Only the cured outlive the last event.
    ends = np.array([0, *(last for _, last in spans)])
    for i, (first, last) in enumerate(spans):
        at_risk = np.flatnonzero((entry < first) & (first <= leaving))
        rows, weight = _stand_ins(at_risk, sample.weight, affordable(fit, _MAX_AT_RISK))
        before = first * (1 - 2 * TIME_TOLERANCE) - 1e-300
        if fit.timeline.strict and i:  # A stratum's uncured may have ended since.
            before = np.maximum(entry[rows], ends[i])
        mixture = Mixture(
            fit, sample.covariates.take(rows), given=before, traits=traits
        )
        level = mixture.level_at(np.array([last]))
        for (k, c), own in steps.items():
            own.append(_step_risk(mixture, weight, level, k, c))
    curves = np.full((len(classes), 3, len(ends)), float(cause is None))
    for k, curve in zip(classes, curves):
        own = [step for c in causes for step in steps[k, c]]
        curve[:, 1:] = _curve(fit, own, len(spans), alpha)
    return ends, curves


@np.errstate(all="ignore")
def membership_errors(
    fit: Fit, covariates: Covariates, weight: Array, entry: Array | None, squares: float
) -> Array:
    """Standard errors of the classes' mean probabilities at entry.

    Unlike the curves' errors, these count the sampling of the covariates too.
    `squares` sums the subjects' squared weights.
    """
    rows, share = _stand_ins(
        np.argsort(covariates.values.sum(axis=0)), weight, affordable(fit, 10**4)
    )
    given = None if entry is None else entry[rows]
    mixture = Mixture(fit, covariates.without_indicators().take(rows), given=given)
    value, gradient = mixture.classes()
    share = np.broadcast_to(share[:, None] / share.sum(), value.shape)
    through_fit = _standard_errors(
        fit, _summed(mixture, gradient, share), np.eye(value.shape[1])
    )
    variance = (share * (value - (share * value).sum(axis=0)) ** 2).sum(axis=0)
    return np.sqrt(through_fit**2 + variance * squares / weight.sum() ** 2)
