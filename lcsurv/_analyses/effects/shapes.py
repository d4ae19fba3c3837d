"""How the classes' hazard ratios change with time."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import Any, TypedDict

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from ..._core.blas_threads import one_blas_thread
from ..._core.data.sample import NoLikelihood, Sample
from ..._core.inference.estimate import Estimate
from ..._core.likelihood.layout import Layout
from ..._core.likelihood.objective import Likelihood, Point
from ..._core.likelihood.problem import Problem
from ..._core.search.baseline import cold_start, improve_baseline
from ..._core.search.diagnosis import curvature
from ..._core.search.newton import maximise
from ..._core.search.starts import cox_fit, graded_start
from ..._fit.record import Record
from ..._input.frames import errors
from .contrasts import wald_table
from .replicates import draw_outcome

_REPLICATES = 40
# Outside these p-values of the chi-squared, calibration changes no conclusion.
_WORTH_CALIBRATING = (1e-6, 0.2)
# In larger cohorts the chi-squared is close, and simulation slow.
_MAX_SUBJECTS = 10_000


class ShapeEvidence(TypedDict):
    """The likelihood ratio, and its values on simulated proportional cohorts."""

    chi2: float
    replicates: list[float]


def _need_shapes(record: Record) -> None:
    if not record.has_shapes:
        raise ValueError(
            "This fit's classes have no shapes. Fit two or more classes with a hazard, "
            "and shape_df=1 or more."
        )


def shape_ratios(record: Record, times: Any, alpha: float) -> pd.DataFrame:
    _need_shapes(record)
    fit, layout, causes = record.fit, record.fit.layout, record.design.cause_labels
    if times is None:
        first, last = fit.timeline.event_times[[0, -1]]
        times = np.linspace(first, last, 100)
    times = errors.time_points(times)
    classes = range(layout.reference + 1, layout.n_classes)
    rows = np.concatenate(
        [
            layout.time_basis(times) @ layout.selectors.shapes[k, c]
            + layout.selectors.hazards[k, c, 0]
            for c, k in product(range(layout.study.n_causes), classes)
        ]
    )
    levels = {"cause": causes, "class": [k + 1 for k in classes], "time": times}
    levels = {name: values for name, values in levels.items() if values is not None}
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    se = fit.standard_errors(rows)
    with np.errstate(all="ignore"):
        table = wald_table(rows @ fit.theta, se, index, alpha, "hazard_ratio")
    return table[["hazard_ratio", "lower", "upper"]]


def one_row_each(sample: Sample) -> Sample:
    """The sample with counted subjects repeated, so each can draw its own outcome."""
    rows = np.repeat(np.arange(len(sample)), sample.copies.astype(int))
    return sample.take(rows).reweighted(np.ones(len(rows)))


def _proportional(layout: Layout) -> Layout:
    """The layout with the shapes held at zero."""
    return layout.holding(layout.spans["shapes"], np.zeros(layout.size))


def _best_proportional(record: Record, lik: Likelihood) -> Point | None:
    """The best proportional fit, from the fit's maxima or the usual starts."""
    fit = record.fit
    layout = _proportional(lik.layout)
    thetas: list[Any] = [maximum.theta for maximum in fit.search.maxima[:5]]
    if not (lik.layout.constraints or layout.study.indicators):
        cox = cox_fit(record.spec.problem, fit.layout)
        thetas += [graded_start(fit.layout, cox, gap).theta for gap in (2, 4)]
    ends = []
    for k, theta in enumerate(map(layout.constrained, thetas)):
        near = k == fit.search.reported
        point = (
            improve_baseline(lik, theta, fit.jumps) if near else cold_start(lik, theta)
        )
        run = maximise(lik, point, tol=1e-8, warm_up=2, basis=layout.unit_basis)
        # Any point reached bounds the maximum from below; only an end counts.
        if run.ending != "maxiter" and np.isfinite(run.point.value):
            ends.append(run.point)
    return max(ends, key=lambda point: point.value, default=None)


def _simulated_ratios(record: Record, layout: Layout, null: Point) -> list[float]:
    """Likelihood ratios of cohorts drawn from the proportional fit."""
    timeline = record.fit.timeline
    # Classes and rows go in a fixed order, so that the draws depend on neither.
    order = layout.by_risk(null.theta)
    if layout.constraints:  # They name the classes.
        order = np.sort(order)
    theta = layout.relabelling(order) @ null.theta
    factor = layout.baseline_of(order[layout.reference], null.theta, timeline)
    truth = Estimate(layout, theta, null.jumps * factor, timeline)
    sample = one_row_each(record.cohort.sample)
    outcome = sample.outcome
    predictors = truth.coefficients.hazards[-1, 0] @ layout.design(
        sample.covariates.values
    )
    sample = sample.take(np.lexsort((predictors, outcome.event, outcome.time)))
    basis = _proportional(layout).unit_basis
    ratios = []
    for rng in np.random.default_rng(0).spawn(_REPLICATES):
        drawn = replace(sample, outcome=draw_outcome(truth, sample, rng))
        try:
            problem = Problem.build(drawn, layout)
        except NoLikelihood:  # No events were drawn.
            continue
        lik = Likelihood(problem, layout, record.procedure.settings.penalty)
        without = maximise(lik, cold_start(lik, theta), tol=1e-6, basis=basis).point
        shaped = maximise(lik, without, tol=1e-6).point
        ratios.append(float(2 * (shaped.value - without.value)))
    return [ratio for ratio in ratios if np.isfinite(ratio)]


def _evidence(record: Record) -> ShapeEvidence:
    """The likelihood ratio, over any design effect of robust errors (Rao and Scott).

    Wald's test would not do: it rejected 22% of proportional data sets in scenario I.
    Nor would the score test, which missed a third of plainly different shapes.
    """
    fit, df = record.fit, record.fit.layout.n_shape_params
    span, constraints = fit.layout.spans["shapes"], fit.layout.constraints
    if constraints and constraints.matrix[:, span].any():
        return {"chi2": np.nan, "replicates": []}
    with one_blas_thread():
        lik = record.likelihood()
        top = lik.evaluate(fit.theta, fit.jumps)
        model_based = curvature(lik, top).inverse[span, span]
        effects = np.linalg.solve(model_based, fit.joint_cov[span, span]).diagonal()
        null = _best_proportional(record, lik)
        # A fit below the model that it contains has missed its maximum.
        if null is None or null.value > top.value + 0.01:
            return {"chi2": np.nan, "replicates": []}
        chi2 = float(max(2 * (top.value - null.value), 0) / effects.mean())
        low, high = _WORTH_CALIBRATING
        if low < chdtrc(df, chi2) < high and record.facts.n_subjects <= _MAX_SUBJECTS:
            ratios = _simulated_ratios(record, lik.layout, null)
            return {"chi2": chi2, "replicates": ratios}
    return {"chi2": chi2, "replicates": []}


def shape_test(record: Record) -> pd.Series:
    """The test of the shapes, with Bartlett's correction from a simulated mean."""
    _need_shapes(record)
    df = record.fit.layout.n_shape_params
    found: ShapeEvidence | None = record.finding("shape_evidence", _evidence)
    if found is None:  # An older file without its rows has the ratio alone.
        found = {"chi2": record.findings.get("shape_test", np.nan), "replicates": []}
    chi2, replicates = found["chi2"], found["replicates"]
    pvalue = chdtrc(df, chi2)
    if sum(replicates) > 0:
        # F in place of chi-squared allows for the noise in that mean.
        pvalue = max(
            pvalue, fdtrc(df, df * len(replicates), chi2 / np.mean(replicates))
        )
    return pd.Series({"chi2": chi2, "df": df, "pvalue": pvalue})
