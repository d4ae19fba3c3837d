"""Harrell's concordance and the time-dependent AUC, with each subject's part."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...._core.arrays import Array
from ...._core.data.censoring import Censoring, entry_times
from ...._core.data.sample import Covariates, Outcome
from ...._core.inference.estimate import Estimate
from ...._core.prediction.queries import Query, predict
from .ipcw import Parts, Target, ipcw_weights

# Scores closer than this, relative to their size, differ only by rounding.
_TIED = 1e-13


@np.errstate(invalid="ignore")
def ranks(scores: Array) -> Array:
    """Dense ranks from 0."""
    order = np.argsort(scores)
    ordered = scores[order]
    out = np.zeros(len(scores), dtype=np.intp)
    out[order[1:]] = np.cumsum(np.diff(ordered) > _TIED * np.abs(ordered[:-1]))
    return out


def _sums(values: Array) -> Array:
    out = np.zeros(len(values) + 1, dtype=np.result_type(values, np.intp))
    np.cumsum(values, out=out[1:])
    return out


def weight_below(
    rank: Array, weight: Array, start: Array, stop: Array, limit: Array
) -> Array:
    """For each slice start:stop, the weight of ranks under `limit`, ties halved.

    A wavelet matrix: each pass sorts stably by one bit of the rank, and each slice
    follows the items that share its limit's leading bits.
    """
    out = np.zeros(len(limit))
    top = int(max(rank.max(initial=0), limit.max(initial=0)))
    for bit in reversed(range(top.bit_length())):
        low = rank & (1 << bit) == 0
        high = limit & (1 << bit) != 0
        count = _sums(low)
        mass = _sums(weight * low)
        out += high * (mass[stop] - mass[start])
        first, last = count[start], count[stop]
        start = np.where(high, count[-1] + start - first, first)
        stop = np.where(high, count[-1] + stop - last, last)
        order = np.r_[np.flatnonzero(low), np.flatnonzero(~low)]
        rank, weight = rank[order], weight[order]
    mass = _sums(weight)
    return np.asarray(out + (mass[stop] - mass[start]) / 2)


def _pairs(
    key: Array, rank: Array, weight: Array, start: Array, stop: Array, limit: Array
) -> Array:
    """Among start <= key < stop: the weight ranked under `limit`, and all weight."""
    order, asked = np.argsort(key), np.argsort(stop)  # In order, for the cache.
    key = key[order]
    weight = weight[order]
    out = np.empty((2, len(limit)))
    start = key.searchsorted(start[asked])
    stop = key.searchsorted(stop[asked])
    out[0, asked] = weight_below(rank[order], weight, start, stop, limit[asked])
    out[1, asked] = _sums(weight)[stop] - _sums(weight)[start]
    return out


def concordance_parts(
    scores: Array,
    outcome: Outcome,
    weight: Array,
    stratum: Array | None,
    cause: int | None = None,
    both_sides: bool = True,
) -> Parts:
    """Pairs of an event and someone of its stratum who is at risk and outlasts it.

    After an event of another cause than `cause`, a subject outlasts everyone.
    Without `both_sides`, a pair counts for its event only, as the value needs.
    """
    if cause is not None:
        other = outcome.event & (outcome.code != cause + 1)
        time = np.where(other, np.inf, outcome.time)
        outcome = replace(outcome, time=time, event=outcome.event & ~other)
    event = outcome.event
    rank = ranks(scores)
    visits = np.unique(outcome.time[event])
    span = len(visits) + 1
    base = np.zeros(len(rank), np.intp) if stratum is None else stratum * np.intp(span)
    # Each subject is the survivor of a pair at the visits enters <= k < leaves.
    enters = base + visits.searchsorted(entry_times(outcome), "right")
    leaves = base + visits.searchsorted(outcome.time, "right") - event
    out = np.zeros((2, len(rank)))
    later = (leaves[event] + 1, base[event] + span, rank[event])
    out[:, event] = _pairs(leaves, rank, weight, *later)
    if np.any(enters > base):
        out[:, event] -= _pairs(enters, rank, weight, *later)
    if both_sides:
        below, total = _pairs(
            leaves[event], rank[event], weight[event], enters, leaves, rank
        )
        out += [total - below, total]
    # Sums that cancel leave rounding behind, which must not pass for a pair.
    out[:, out[1] < 1e-6 * weight.min(initial=1)] = 0
    return Parts(out[0, :, None], out[1, :, None], 2)


def auc_parts(
    estimate: Estimate,
    covariates: Covariates,
    outcome: Outcome,
    weight: Array,
    censoring: Censoring,
    target: Target,
    grouped: bool,
) -> Parts:
    """Pairs of a case and a control, ranked by their predicted risk since entry.

    A case is weighted at its own time, as by Uno and in scikit-survival. With grouped
    times, many are censored then, but only after that visit's events were seen.
    """
    cases, controls = ipcw_weights(outcome, censoring, target, before=grouped)
    # A hazard keeps the order where the risk would round to 1.
    which = "cumhaz" if target.cause is None else "incidence"
    query = Query(which, target.times, None, outcome.entry, target.cause or 0)
    scores = predict(estimate, covariates, None, query)
    numerator, denominator = np.zeros((2, *scores.shape))
    for k, (score, case, control) in enumerate(zip(scores.T, cases.T, controls.T)):
        rank = ranks(score)
        ill, well = (np.bincount(rank, x * weight) for x in (case, control))
        below = np.cumsum(well) - well / 2
        above = ill.sum() - np.cumsum(ill) + ill / 2
        numerator[:, k] = case * below[rank] + control * above[rank]
        denominator[:, k] = case * well.sum() + control * ill.sum()
    return Parts(numerator, denominator, 2)
