"""Risk scores from restricted means, in time linear in subjects plus event times."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import chebyshev

from ...._core.arrays import Array, batches
from ...._core.data.sample import Covariates
from ...._core.inference.estimate import Estimate
from ...._core.prediction.mixture import Mixture
from ...._core.prediction.paths import falls
from ...._core.prediction.queries import by_stratum

# On a unit of log risk, a polynomial of this degree is exact to rounding.
_DEGREE = 17
_NODES = chebyshev.chebpts1(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
# With several causes or periods, curves are interpolated between this many levels.
_MAX_LEVELS = 500
# Up to this many subjects times levels, a stratum is quicker summed term by term.
_SMALL_STRATUM = 40_000


def _time_lost(risk: Array, cumhaz: Array, width: Array) -> Array:
    """The sum of width * (1 - exp(-risk * cumhaz)), for each risk.

    It is smooth in the log risk, so only a few risks visit every level.
    """
    rising = cumhaz[cumhaz > 0]
    if not len(rising):
        return np.zeros(len(risk))
    # Beyond these bounds the sum is proportional to the risk, or constant.
    low = 1e-16 / rising.max()
    high = 40 / rising.min()
    log_risk = np.log(np.clip(risk, low, high))
    unit = np.floor(log_risk)
    out = np.empty(len(risk))
    for start in np.unique(unit):
        nodes = np.exp(start + (_NODES + 1) / 2)
        values = [-(np.expm1(-node * cumhaz) * width).sum() for node in nodes]
        rows = unit == start
        out[rows] = chebyshev.chebval(
            2 * (log_risk[rows] - start) - 1, _TO_SERIES @ values
        )
    return np.asarray(out * np.minimum(risk / low, 1))


def _of_one_cause(mixture: Mixture, levels: Array, width: Array) -> Array:
    finite = levels < mixture.timeline.size
    cumhaz = mixture.baseline(levels[finite])[..., 0] - mixture.start[0, 0, :, 0]
    weight = np.exp(mixture.log_weight[:, 0])
    out = np.zeros(len(mixture.risk))
    owner = mixture.components.owner
    for k in np.unique(owner[mixture.uncured]):
        own = owner == k
        risk = mixture.risk[:, 0, own, 0]
        lost = _time_lost(risk.ravel(), cumhaz[:, own.argmax()], width[finite])
        lost = lost.reshape(risk.shape) + width[~finite].sum()
        out += (weight[:, own] * lost).sum(axis=1)
    return out


def _term_by_term(
    mixture: Mixture, stratum: Array, n_levels: int, start: float, end: float
) -> Array:
    """The time lost to one cause, for subjects whose strata all have `n_levels`."""
    estimate, timeline = mixture.estimate, mixture.timeline
    strata, own = np.unique(stratum, return_inverse=True)
    levels = timeline.first_level[strata, None] + np.arange(n_levels)
    edges = np.c_[timeline.times[levels], timeline.ends[strata]].clip(start, end)
    width = np.diff(edges)[own]
    after_last_step = end - edges[own, -1]
    weight = np.exp(mixture.log_weight[:, 0])
    out = np.zeros(len(stratum))
    for k in np.flatnonzero(mixture.uncured):
        baseline = estimate.levels[levels, mixture.channels[k, 0]]
        cumhaz = np.maximum(baseline[own] - mixture.start[:, 0, k], 0)
        lost = -(np.expm1(-mixture.risk[:, 0, k] * cumhaz) * width).sum(axis=1)
        out += weight[:, k] * (lost + after_last_step)
    return out


def _thinned(estimate: Estimate, levels: Array, width: Array) -> tuple[Array, Array]:
    """Fewer levels, and widths that interpolate between them in the hazard."""
    if len(levels) <= _MAX_LEVELS:
        return levels, width
    last = len(levels) - 2  # The very last may be infinite, and is kept as it is.
    # Closest at both ends, where the frailest leave and the jumps are largest.
    kept = np.unique(
        np.rint(last * np.sin(np.linspace(0, np.pi / 2, _MAX_LEVELS)) ** 2)
    )
    kept = kept.astype(int)
    total = estimate.levels[levels[:-1]].sum(axis=1)
    place = np.interp(total, total[kept], np.arange(len(kept)))
    below = place.astype(int)
    share = place % 1
    out = np.bincount(below, width[:-1] * (1 - share), len(kept) + 1)
    out += np.bincount(below + 1, width[:-1] * share, len(kept) + 1)
    out[-1] = width[-1]
    return np.append(levels[kept], levels[-1]), out


@np.errstate(all="ignore")
def time_lost(
    estimate: Estimate,
    covariates: Covariates,
    end: float,
    given: float | None = None,
    cause: int | None = None,
) -> Array:
    """`end` less the restricted mean survival; or the part that one cause takes."""
    stratum = covariates.stratum
    if stratum is None or estimate.layout.study.n_segments > 1:
        return _stratum_by_stratum(estimate, covariates, end, given, cause)
    n_levels = np.diff(estimate.timeline.first_level)[stratum]
    small = np.bincount(stratum)[stratum] * n_levels <= _SMALL_STRATUM
    out = np.empty(len(stratum))
    large = covariates.take(np.flatnonzero(~small))
    out[~small] = _stratum_by_stratum(estimate, large, end, given, cause)
    for count in np.unique(n_levels[small]):
        alike = np.flatnonzero(small & (n_levels == count))
        for part in batches(len(alike), max(count, len(estimate.components.owner))):
            rows = alike[part]
            mixture = Mixture(estimate, covariates.take(rows), given=given)
            out[rows] = _term_by_term(mixture, stratum[rows], count, given or 0, end)
    return out


def _stratum_by_stratum(
    estimate: Estimate,
    covariates: Covariates,
    end: float,
    given: float | None,
    cause: int | None,
) -> Array:
    timeline = estimate.timeline
    out = np.zeros(len(covariates))
    if not len(out):
        return out
    for rows in by_stratum(covariates, 1):
        stratum = 0 if covariates.stratum is None else int(covariates.stratum[rows[0]])
        levels, begin = timeline.path(stratum)
        width = np.diff(np.clip(np.append(begin, end), given or 0, end))
        if given is not None:
            later = levels >= timeline.level_at(given, stratum)
            levels, width = levels[later], width[later]
        if levels[0] == timeline.size:  # Only the cured are left.
            continue
        if estimate.layout.study.n_segments == 1:
            # Large batches, since each visits all the levels.
            for part in batches(len(rows), len(estimate.components.owner) // 8):
                mixture = Mixture(estimate, covariates.take(rows[part]), given=given)
                out[rows[part]] = _of_one_cause(mixture, levels, width)
            continue
        levels, width = _thinned(estimate, levels, width)
        remaining = np.cumsum(width[::-1])[::-1][1:]
        cells = max(
            len(levels) * estimate.layout.channels.size, estimate.gradient_width
        )
        for part in batches(len(rows), cells):
            mixture = Mixture(estimate, covariates.take(rows[part]), given=given)
            out[rows[part]] = falls(mixture, levels, cause) @ remaining
    return out


def risk_scores(
    estimate: Estimate,
    covariates: Covariates,
    end: float,
    given: float | None,
    cause: int | None,
    within_strata: bool = True,
) -> Array:
    """Scores that fall as the restricted mean rises."""
    one_baseline = within_strata or covariates.stratum is None
    one_hazard = estimate.layout.channels.size == 1 and not estimate.layout.study.traits
    if one_hazard and one_baseline:
        # The same order, with a frailty too, but rounding cannot tie the extremes.
        return Mixture(estimate, covariates).risk[:, 0, 0, 0]
    return time_lost(estimate, covariates, end, given, cause)
