"""Whether the indicators that are fitted as ordered behave so."""

from __future__ import annotations

import numpy as np
from scipy.special import xlogy

from ..._core.inference.design_effect import weighting_effect
from ..._core.prediction.queries import posteriors
from ..._fit.record import Record


def _leads(record: Record) -> list[float]:
    """By indicator, how far BIC would at least fall if it were nominal.

    One EM step to free probabilities gives that bound: the likelihood rises by no less
    than its expected complete-data part.
    """
    fit, sample = record.fit, record.cohort.sample
    assert sample.covariates.indicators is not None
    mass = posteriors(fit, sample.covariates, sample.outcome).T * sample.weight
    leads = []
    for j, term in enumerate(record.design.indicators):
        count = len(term.categories)
        if term.kind != "ordinal" or term.cuts or count < 3:
            leads.append(-np.inf)
            continue
        seen = mass @ (sample.covariates.indicators[j][:, None] == np.arange(count))
        fitted = fit.layout.blocks.indicators.distribution(
            j, fit.coefficients.indicators
        )
        expected = np.maximum(fitted * seen.sum(axis=1, keepdims=True), 1e-300)
        deviance = 2 * xlogy(seen, seen / expected).sum() / weighting_effect(sample)
        more = (record.n_classes - 1) * (count - 2)
        leads.append(float(deviance - more * np.log(sample.n_subjects)))
    return leads


def unordered_indicators(record: Record) -> dict[int, float]:
    """The indicators that BIC prefers as nominal, each with its least gain."""
    layout = record.fit.layout
    # With traits, free probabilities at every node would be no nominal indicator.
    if not layout.study.indicators or layout.n_classes == 1 or layout.study.traits:
        return {}
    held = (
        layout.constraints and layout.constraints.matrix[:, layout.n_survival :].any()
    )
    leads = None if held else record.finding("nominal_leads", _leads)
    return {j: lead for j, lead in enumerate(leads or []) if lead > 0}
