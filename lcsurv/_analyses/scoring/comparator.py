"""The models that cross-validation refits, and the Cox models that it derives."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.data.sample import Sample
from ..._core.data.study import Traits
from ..._core.likelihood.layout import Constraints
from ..._fit.record import Specification
from ..._input.formula.indicator_values import indicator_columns, log_curve, mean_filled


class Candidate(NamedTuple):
    """A model to refit in each fold, or with `rival` the model whose rival is wanted.

    `markers` are further covariates, whose gaps and skew each fold mends for itself.
    """

    sample: Sample
    n_classes: int
    steps: int = 1
    constraints: Constraints | None = None
    markers: tuple[Array, ...] = ()
    rival: bool = False


def _not_spanned(sample: Sample, columns: Iterable[int]) -> tuple[int, ...]:
    """The columns that add to the hazard's terms and strata, and to each other."""
    roles, stratum = sample.roles, sample.covariates.stratum
    used = [*roles.hazard, *roles.common]
    wanted = [j for j in columns if j not in used]
    if not wanted:
        return ()
    if roles.patterns:  # A trend over the periods leaves room for a constant effect.
        used = [j for j in used if set(roles.patterns[j]) <= {0, 1}]
    group = np.zeros(len(sample), int) if stratum is None else stratum
    sizes = np.maximum(np.bincount(group), 1)
    values = sample.covariates.values / sample.scaling.scale[:, None]
    values = np.array([x - (np.bincount(group, x) / sizes)[group] for x in values])
    moments = values @ values.T / len(sample)
    added: list[int] = []
    for j in wanted:
        known = used + added
        slopes = np.linalg.lstsq(moments[np.ix_(known, known)], moments[known, j])[0]
        if moments[j, j] - moments[known, j] @ slopes > 1e-9:
            added.append(j)
    return tuple(added)


def membership_only(sample: Sample) -> tuple[int, ...]:
    return _not_spanned(sample, sample.roles.member)


def with_markers(candidate: Candidate, weight: Array) -> Sample:
    """The sample with the markers as hazard terms, learnt under `weight` alone."""
    sample = candidate.sample
    curves = [curve(x) for x in candidate.markers if (curve := log_curve(x, weight))]
    filled = (mean_filled(x, weight) for x in (*candidate.markers, *curves))
    added = [x for x in filled if x[weight > 0].std() > 1e-9 * np.abs(x).max()]
    if not added:
        return sample
    old, roles = sample.covariates.values, sample.roles
    if roles.patterns:
        constant = ((1.0,) * sample.study.n_periods,) * len(added)
        roles = replace(roles, patterns=roles.patterns + constant)
    covariates = replace(sample.covariates, values=np.vstack([old, *added]))
    sample = replace(sample, covariates=covariates, roles=roles)
    positions = range(len(old), len(covariates.values))
    new = _not_spanned(sample.reweighted(weight), positions)
    return replace(sample, roles=replace(roles, common=roles.common + new))


def derived(spec: Specification, kind: str | None) -> Candidate:
    """The default comparator, or the one of that name."""
    sample = spec.cohort.sample
    if kind == "rival" and not spec.design.indicators:
        return Candidate(sample, spec.layout.n_classes, rival=True)
    common = sample.roles.common + (membership_only(sample) if kind == "full" else ())
    cox = replace(
        sample,
        covariates=sample.covariates.without_indicators(),
        roles=replace(sample.roles, common=common),
        study=replace(
            sample.study,
            cure=False,
            shape_df=0,
            frailty=None,
            indicators=(),
            traits=Traits(),
        ),
    )
    markers = tuple(indicator_columns(spec.design, spec.cohort.table).values())
    return Candidate(cox, 1, markers=markers, rival=kind == "rival")


class ComparatorTerms(NamedTuple):
    """The columns that the comparator has, and those that the default lacks."""

    has: list[str]
    lacks: list[str]


def comparator_terms(
    spec: Specification, other: Specification | None, kind: str | None
) -> ComparatorTerms:
    design = (other or spec).design
    names = design.names("hazard") + design.names("common")
    if other is not None:
        if other.layout.uses_membership:
            names += design.names("member")
        return ComparatorTerms(list(dict.fromkeys(names)), [])
    extra = [design.covariate_names[j] for j in membership_only(spec.cohort.sample)]
    if kind == "full":
        return ComparatorTerms(names + extra, [])
    return ComparatorTerms(names, [] if kind == "rival" else extra)
