"""The calibration slope: how the outcome follows log(-log(predicted survival))."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.arrays import TIME_TOLERANCE, Array
from ..._core.data.sample import Covariates, NoLikelihood, Outcome, Roles, Sample
from ..._core.data.study import Study
from ..._core.inference.estimate import Estimate
from ..._core.likelihood.layout import Layout
from ..._core.likelihood.objective import Likelihood
from ..._core.likelihood.problem import Problem
from ..._core.prediction.queries import Query, predict
from ..scoring.differences import variance_of_sum
from ..scoring.measures.ipcw import entered, ipcw_weights
from ..scoring.scores import Scored
from .refit import refit

_UNKNOWN = np.nan, np.nan


def _varies(x: Array) -> bool:
    return len(x) > 2 and np.ptp(x) > 1e-9


def cox_slope(
    fit: Estimate, scored: Scored, clusters: Array | None
) -> tuple[float, float]:
    """The Cox coefficient and its error, with follow-up cut at the time scored.

    Predictions run from the first entry for all, or a late entry would lower them.
    """
    outcome, (time,) = scored.outcome, scored.target.times
    start = None if outcome.entry is None else float(outcome.entry.min())
    query = Query("cumhaz", scored.target.times, None, start)
    x = np.log(predict(fit, scored.covariates, None, query)[:, 0])
    rows = np.flatnonzero(np.isfinite(x) & entered(outcome, scored.target)[:, 0])
    if not _varies(x[rows]):
        return _UNKNOWN
    later = outcome.time > time * (1 + TIME_TOLERANCE)
    exits = np.where(later, time * (1 + TIME_TOLERANCE), outcome.time)
    cut = Outcome(exits, outcome.event & ~later, outcome.entry)
    study, roles = Study(grouped=fit.layout.study.grouped), Roles((), (0,), ())
    sample = Sample(cut, Covariates(x[None]), scored.weight, roles, study)
    sample = replace(sample.take(rows), sampling=scored.sampling)
    layout = Layout.of(sample, 1)
    try:
        lik = Likelihood(Problem.build(sample, layout), layout)
    except NoLikelihood:
        return _UNKNOWN
    units = None if clusters is None else clusters[rows]
    found = refit(lik, np.zeros(1), layout.to_user, sample, units)
    return found.estimate[0], found.se[0]


def binomial_slope(
    risk: Array, scored: Scored, clusters: Array | None
) -> tuple[float, float]:
    """The slope for one of several causes, from who had it by the time scored.

    A Cox model would judge that cause's hazard, and not the risk that is predicted.
    """
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    outcome, weight, (time,) = scored.outcome, scored.weight, scored.target.times
    cases, controls = ipcw_weights(outcome, scored.censoring, scored.target)
    x, known = np.log(-np.log1p(-risk)), (cases + controls)[:, 0]
    rows = np.flatnonzero(np.isfinite(x) & (known > 0))
    had = 1.0 * (cases[rows, 0] > 0)
    if not (_varies(x[rows]) and _varies(had)):
        return _UNKNOWN
    design = np.c_[np.ones(len(rows)), x[rows]]
    family = families.Binomial(families.links.CLogLog())
    model = GLM(had, design, family, var_weights=(weight * known)[rows])
    params = model.fit(tol=1e-12).params
    inverse = np.linalg.inv(-model.hessian(params))
    influence = np.zeros(len(x))
    influence[rows] = model.score_obs(params) @ inverse[1] / weight[rows]
    influence += scored.censoring.influence(outcome, weight, time, influence)
    variance = variance_of_sum(influence[:, None], weight, scored.sampling, clusters)
    return params[1], np.sqrt(variance[0])
