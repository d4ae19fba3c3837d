"""The variables of a fit that are not its covariates, and which way each one faces."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...._core.arrays import Array
from ...._core.data.sample import Sample
from ...._core.likelihood.layout import Layout


def extra_variables(sample: Sample) -> dict[str, Array]:
    """The offset and the entry time, unless constant or already a covariate."""
    found = {}
    known = list(sample.covariates.values)
    candidates = {"offset": sample.covariates.offset, "entry": sample.outcome.entry}
    for name, x in candidates.items():
        if x is None or not np.ptp(x) > 1e-12 * np.abs(x).max():
            continue
        if all(abs(np.corrcoef(x, other)[0, 1]) < 1 - 1e-9 for other in known):
            found[name] = x
            known.append(x)
    return found


def with_extra_variables(sample: Sample, layout: Layout) -> tuple[Sample, Layout]:
    """The sample with those variables after its covariates, in no role."""
    if not (extra := extra_variables(sample)):
        return sample, layout
    values = np.vstack([sample.covariates.values, *extra.values()])
    roles = sample.roles
    if roles.patterns:
        constant = ((1.0,) * sample.study.n_periods,) * len(extra)
        roles = replace(roles, patterns=roles.patterns + constant)
    covariates = replace(sample.covariates, values=values)
    sample = replace(sample, covariates=covariates, roles=roles)
    old = layout.scaling
    new = sample.scaling
    count = len(extra)
    scaling = replace(
        old,
        center=np.r_[old.center, new.center[-count:]],
        scale=np.r_[old.scale, new.scale[-count:]],
        correlation=new.correlation,
    )
    return sample, replace(layout, roles=roles, scaling=scaling)


def orientation(x: Array, sample: Sample) -> int:
    """1 or -1, such that x times it is the same whichever sign x was given.

    The long tail then points up. Without one, the outcome decides.
    """
    share = sample.weight / sample.weight.sum()
    x = x - x @ share
    for other in (x**2, sample.outcome.event, sample.outcome.time):
        moment = (x * other) @ share
        if abs(moment) > 1e-7 * (np.abs(x * other) @ share):
            return 1 if moment > 0 else -1
    return 1
