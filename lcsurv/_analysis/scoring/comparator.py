"""The Cox models that cross-validation can derive from a model."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core.data.sample import Sample
from ..._record import Specification


def membership_only(sample: Sample) -> tuple[int, ...]:
    """The columns of membership that the hazard's terms and strata do not span."""
    roles, stratum = sample.roles, sample.covariates.stratum
    used = [*roles.hazard, *roles.common]
    wanted = [j for j in roles.member if j not in used]
    if not wanted:
        return ()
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


def cox_sample(sample: Sample, full: bool) -> Sample:
    """With `full`, the covariates of membership enter the hazard too."""
    common = sample.roles.common + (membership_only(sample) if full else ())
    study = replace(sample.study, cure=False, shape_df=0)
    return replace(sample, study=study, roles=replace(sample.roles, common=common))


class ComparatorTerms(NamedTuple):
    """The columns that the comparator has, and those that the default lacks."""

    has: list[str]
    lacks: list[str]


def comparator_terms(
    spec: Specification, other: Specification | None, full: bool
) -> ComparatorTerms:
    design = (other or spec).design
    names = design.names("hazard") + design.names("common")
    if other is not None:
        if other.layout.n_classes > 1:
            names += design.names("member")
        return ComparatorTerms(list(dict.fromkeys(names)), [])
    extra = [design.covariate_names[j] for j in membership_only(spec.cohort.sample)]
    return ComparatorTerms(names + extra, []) if full else ComparatorTerms(names, extra)
