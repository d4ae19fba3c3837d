"""Whether indicators are independent within classes, and the classes differ in risk."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ..._core.arrays import Array
from ..._core.blas_threads import one_blas_thread
from ..._core.likelihood.layout import Layout
from ..._core.likelihood.objective import Likelihood
from ..._core.search.attempts import SearchSettings
from ..._core.search.baseline import cold_start
from ..._core.search.diagnosis import curvature
from ..._core.search.multistart import search
from ..._core.search.newton import maximise
from ..._core.search.starts import Start, cox_fit
from ..._fit.record import Record
from ..._input.cohort.study import most_traits
from .local_dependence import PairTest, pair_tests

SIGNIFICANCE = 0.05
# The summary tests the pairs unasked if that takes fewer products: about a second.
_CHEAP = 5e9
_NULL_STARTS = 5


def is_testable(record: Record) -> bool:
    explained = bool(record.design.indicators) and not record.fit.layout.is_cox
    return explained and record.fit.status == "regular"


def _pair_tests(record: Record) -> Array:
    spec, settings = record.spec, record.procedure.settings
    lik = Likelihood(spec.problem, spec.layout, settings.penalty)
    sample = record.cohort.sample
    two_steps = settings.steps == 2
    with one_blas_thread(), np.errstate(all="ignore"):
        return np.array(pair_tests(lik, record.fit, sample, record.groups, two_steps))


def dependence_at_hand(record: Record) -> bool:
    """Whether the pairs have been tested, or can be in little time."""
    layout = record.fit.layout
    components = len(record.fit.components.owner)
    pairs = (len(layout.study.indicators) + 1) ** 2 / 2
    work = record.facts.n_rows * pairs * (layout.size + 200) * (components + 1)
    cheap = record.spec.has_rows and work < _CHEAP
    return cheap or "indicator_test" in record.findings


def _remedy(record: Record, first: int, second: int) -> str:
    terms = record.design.indicators
    if second < len(terms):
        if record.procedure.chosen:  # The check has tried more traits and classes.
            return "drop or combine the two"
        count = record.fit.layout.study.traits.count + 1
        possible = count <= most_traits(len(terms)) and not record.has_shapes
        more = f"try traits={count}" if possible else "add a class"
        return f"drop or combine the two, or {more}"
    return f"add {terms[first].name} to common=, which drops any subject who lacks it"


def indicator_test(
    record: Record, text: Callable[[str], str] = str, hazard: str = "(hazard)"
) -> pd.DataFrame:
    """The table of pairs' tests. `text` labels indicators; `hazard`, the outcome."""
    found = record.finding("indicator_test", _pair_tests)
    if found is None:
        raise ValueError(
            "indicator_test() needs the subjects' data, which were removed. Call it "
            "before removing them, and its result is kept."
        )
    table = pd.DataFrame(found, columns=PairTest._fields)
    table = table.astype({"first": int, "second": int, "df": int})
    table["pvalue"] = chdtrc(table["df"], table["chi2"])
    table = table.sort_values("pvalue", kind="stable")
    # statsmodels' Holm method collects garbage, which takes longer than the tests.
    remaining = table["pvalue"].count() - np.arange(len(table))
    table["pvalue_holm"] = (remaining * table["pvalue"]).cummax().clip(upper=1)
    table["remedy"] = [
        _remedy(record, j, k) if p < SIGNIFICANCE else ""
        for j, k, p in zip(table["first"], table["second"], table["pvalue_holm"])
    ]
    names = [*(text(term.name) for term in record.design.indicators), hazard]
    for side in ("first", "second"):
        table[side] = [names[j] for j in table[side]]
    return table.set_index(["first", "second"])


def _differences(layout: Layout) -> list[int]:
    """The parameters in which the classes' hazards differ."""
    return [p for p, x in enumerate(layout.parameters) if x.kind in ("shift", "shape")]


def why_no_outcome_test(record: Record) -> str | None:
    layout = record.fit.layout
    if layout.n_classes == 1:
        return "This fit has one class, so there are no hazards to compare."
    if layout.study.cure:
        return (
            "With cure=True, class 1 has no hazard by assumption, so equal hazards are "
            "not a special case of the model. Fit without cure=True to test them."
        )
    tested = _differences(layout)
    if layout.constraints:
        matrix, values = layout.constraints
        involved = matrix[:, tested].any(axis=1)
        if values[involved].any() or np.delete(matrix, tested, 1)[involved].any():
            return (
                "A constraint sets the classes' hazards apart, or ties their "
                "difference to other parameters. Fit without it to test equal hazards."
            )
    if layout.is_fixed(layout.to_user[tested]).all():
        return "The constraints already give all classes one hazard."
    return None


def _one_hazard(layout: Layout) -> tuple[Layout, Array]:
    """The model in which classes share a hazard, and the contrasts that it adds."""
    added = []
    for p in _differences(layout):
        if not layout.constraints or not layout.is_fixed(layout.to_user[[p]])[0]:
            layout = layout.holding(slice(p, p + 1), np.zeros(layout.size))
            added.append(p)
    return layout, layout.to_user[added]


def _likelihood_ratio(record: Record) -> list[float]:
    """The likelihood ratio and its df. NaN unless indicators identify the classes."""
    fit = record.fit
    lik = record.likelihood()
    settings = record.procedure.settings
    null, contrasts = _one_hazard(lik.layout)
    cox = fit.layout.unpack(cox_fit(lik.problem, fit.layout))
    own = fit.coefficients._replace(hazards=cox.hazards)
    if fit.layout.study.traits:  # A Cox model's effects would not allow for them.
        own = fit.coefficients._replace(
            hazards=fit.coefficients.hazards[[0] * len(own.hazards)]
        )
    start = null.constrained(fit.layout.pack(own))
    if settings.steps == 2:
        held = Likelihood(lik.problem, null, settings.penalty)
        lower = maximise(held, cold_start(held, start)).point.value
    else:
        # Classes that the outcome shaped may be far from those of the indicators.
        best = search(
            record.cohort.sample,
            lik.problem,
            null,
            SearchSettings(n_starts=_NULL_STARTS, penalty=settings.penalty),
            np.random.default_rng(0),
            [Start("given", start)],
        ).best
        lower = best.point.value if best.status == "regular" else np.nan
    top = lik.evaluate(fit.theta, fit.jumps)
    chi2 = np.maximum(2 * (top.value - lower), 0)
    if record.procedure.cov_type in ("HC0", "cluster"):
        # Rao and Scott's correction: the mean design effect of these contrasts.
        naive = contrasts @ curvature(lik, top).inverse @ contrasts.T
        robust = contrasts @ fit.cov @ contrasts.T
        chi2 /= np.trace(np.linalg.solve(naive, robust)) / len(contrasts)
    return [float(chi2), len(contrasts)]


def outcome_test(record: Record) -> pd.Series:
    if why := why_no_outcome_test(record):
        raise ValueError(why)
    with one_blas_thread(), np.errstate(all="ignore"):
        chi2, df = record.finding("outcome_test", _likelihood_ratio) or [np.nan] * 2
    return pd.Series({"chi2": chi2, "df": df, "pvalue": chdtrc(df, chi2)})
