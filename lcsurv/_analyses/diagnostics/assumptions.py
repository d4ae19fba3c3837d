"""Score tests of two assumptions of a fit with indicators.

A hazard covariate outside membership is taken to be unrelated to the classes and
traits, and the classes' hazards are taken to be proportional.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from ..._core.blas_threads import one_blas_thread
from ..._core.inference.covariance import independent_units
from ..._core.inference.scores import subject_scores
from ..._core.likelihood.objective import Likelihood
from ..._core.search.diagnosis import curvature
from ..._display.labels import Labels
from ..._display.tables import stated_p
from ..._fit.record import Record
from ..._input.formula.blocks import TermColumns
from ..._input.messages import Message
from .indicator_tests import is_testable
from .proportionality import SIGNIFICANCE, chi_square, class_test, has_class_test

# A warning at every twentieth sound fit would teach users to ignore it.
_WARNS_AT = 0.01


def _outside_membership(record: Record) -> dict[str, list[int]]:
    """The covariates of each hazard term that membership and the indicators lack."""
    design, found = record.design, dict[str, list[int]]()

    def variables(block: TermColumns) -> set[str]:
        return set(
            design.variables_of(design.factors[f].expression for f in block.factors)
        )

    known = set(design.variables_of(x.expression for x in design.indicators))
    known = known.union(*map(variables, design.blocks["member"]))
    for block in design.blocks["hazard"] + design.blocks["common"]:
        if not variables(block) <= known:
            # A term by period repeats its columns.
            names = block.names[: len(block.names) // max(len(block.patterns), 1)]
            term = ":".join(block.factors) if block.patterns else block.term
            found.setdefault(term, []).extend(map(design.covariate_names.index, names))
    return found


def _membership_pvalues(record: Record) -> dict[str, float]:
    """Neyman's form of the score test, which holds after two steps or a penalty too."""
    fit, layout, sample = record.fit, record.fit.layout, record.cohort.sample
    terms = _outside_membership(record)
    added = tuple(dict.fromkeys(j for columns in terms.values() for j in columns))
    roles = replace(layout.roles, member=layout.roles.member + added)
    wide = replace(layout, roles=roles, constraints=None)
    own = Likelihood(record.spec.problem, layout)
    lik = Likelihood(record.spec.problem, wide)
    position = {parameter: p for p, parameter in enumerate(wide.parameters)}
    old = [position.pop(parameter) for parameter in layout.parameters]
    new = list(position.values())
    with one_blas_thread(), np.errstate(all="ignore"):
        cov, procedure = fit.cov, record.procedure
        if procedure.cov_type != "nonrobust" or procedure.settings.steps > 1:
            cov = curvature(own, own.evaluate(fit.theta, fit.jumps)).inverse
        lik.evaluate(wide.carried_from(layout, fit.theta), fit.jumps)
        cross = lik.differentiate()[0].matrix[np.ix_(old, new)]
        scores, _ = subject_scores(lik, lik.baseline_response()[0], sample.weight)
        efficient = scores[:, new] - scores[:, old] @ cov @ cross
    units = independent_units(sample, record.groups) @ efficient
    covariate = np.array([parameter.term - 1 for parameter in position])
    pvalues = {}
    for term, columns in terms.items():
        picked = np.isin(covariate, columns)
        variance = units[:, picked].T @ units[:, picked]
        chi2, df = chi_square(sample.weight @ efficient[:, picked], variance)
        pvalues[term] = float(chdtrc(df, chi2))
    return pvalues


def membership_pvalues(record: Record) -> dict[str, float]:
    """For each hazard term outside membership, the p-value of adding it there."""
    if not (is_testable(record) and _outside_membership(record)):
        return {}
    return record.finding("membership_test", _membership_pvalues) or {}


def _related_terms(record: Record) -> dict[str, float]:
    """Those that reject at Bonferroni's level, clearest first."""
    pvalues = membership_pvalues(record)
    found = {term: p for term, p in pvalues.items() if p < _WARNS_AT / len(pvalues)}
    return dict(sorted(found.items(), key=lambda item: item[1]))


def membership_remedy(record: Record) -> str | None:
    if not (terms := _related_terms(record)):
        return None
    where = "membership=" if record.design.text["formula"] else "exog_membership"
    return f"add {' + '.join(terms)} to {where} as well, and fit again"


def related_covariates(record: Record, labels: Labels | None = None) -> Message | None:
    if not (terms := _related_terms(record)):
        return None
    labels = labels or Labels(record)
    named = ", ".join(
        f"{labels.whole_term(x)} ({stated_p(p)})" for x, p in terms.items()
    )
    latent = ["class"] * (record.n_classes > 1) + ["trait"] * bool(labels.n_traits)
    return Message(
        f"The model takes the {' and '.join(latent)} to be unrelated to {named}, and a "
        "score test rejects that. Hazard ratios are then confounded: a useless "
        "treatment can seem harmful.",
        f"To mend it, {membership_remedy(record)}.",
    )


def class_pvalue(record: Record) -> float | None:
    """The p-value of proportional hazards between classes, if it can be tested."""
    if not (is_testable(record) and has_class_test(record)):
        return None
    found: float | None = record.finding(
        "class_ph_test", lambda x: float(chdtrc(*class_test(x, "km")[::-1]))
    )
    return found


def class_test_note(record: Record) -> list[str]:
    p = class_pvalue(record)
    if p is None or not p >= SIGNIFICANCE:
        return []
    return [f"Test that the classes' hazards are proportional: {stated_p(p)}."]


def classes_not_proportional(record: Record) -> Message | None:
    p = class_pvalue(record)
    if p is None or not p < SIGNIFICANCE:
        return None
    remedy = "Fit again with shape_df=1, and see plot_shapes()."
    if record.fit.layout.study.traits:
        remedy = (
            "Report this fit with that caveat. For a rough picture of the change, fit "
            "traits=0 with shape_df=1, and plot_shapes()."
        )
    return Message(
        f"The classes' hazards are not proportional (score test, {stated_p(p)}), so "
        "their hazard ratios are averages over time, and their curves may be wrong.",
        remedy,
    )
