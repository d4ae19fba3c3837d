"""The kernels against the NumPy twin, finite differences and a paper case."""

import numpy as np
import pandas as pd
import pytest
from cohorts import model_of, study
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from twin import Twin, hessian, jacobian

import lcsurv
from lcsurv._core.likelihood.objective import Likelihood
from lcsurv._core.search.em import (
    e_step,
    em_step,
    weighted_multinomial_logit,
    weighted_partial_likelihood,
)

DESIGNS = [(g, e) for g in (False, True) for e in (False, True)]


def build(n, seed, n_classes, grouped, entry):
    data = study(n, seed, grouped, entry)
    if not grouped:
        data["t"] = np.ceil(data["t"] * 30) / 30
    weights = np.random.default_rng(seed).integers(1, 4, len(data))
    ties = "grouped" if grouped else "breslow"
    model = model_of(data, n_classes, common="~ z", ties=ties, weights=weights)
    return model, Twin(data, n_classes, grouped, ["z"], weights)


def evaluate(model, lik, vector):
    layout = model._spec.layout
    theta = layout.from_user @ vector[: layout.size]
    return lik.evaluate(theta, np.exp(vector[layout.size :] - layout.origin[0] @ theta))


@given(st.integers(0, 999), st.integers(1, 4), st.sampled_from(DESIGNS))
def test_e_step_equals_twin(seed, n_classes, design):
    model, twin = build(300, seed, n_classes, *design)
    rng = np.random.default_rng(seed)
    vector = np.r_[rng.normal(size=twin.r), rng.normal(-3, 1, len(twin.times))]
    lik = Likelihood(model._spec.problem, model._spec.layout)
    assert evaluate(model, lik, vector).llf == pytest.approx(
        twin.loglike(vector), 1e-12
    )
    theta, jumps, *_ = lik.latest
    lik = Likelihood(lik.problem, lik.layout)
    e_step(lik, theta, jumps)
    own = lik.problem.weight > 0
    expected = twin.posterior(vector)[lik.problem.subject[own]]
    assert_allclose(lik.posterior.T[own], expected, atol=1e-12)


@pytest.mark.parametrize(
    "step", [weighted_multinomial_logit, weighted_partial_likelihood]
)
def test_each_m_step_maximises_its_term(step):
    model, twin = build(200, 1, 2, False, False)
    rng = np.random.default_rng(0)
    params, tau = rng.normal(0, 0.5, twin.r), rng.dirichlet([1, 1], 200)
    layout = model._spec.layout
    lik = Likelihood(model._spec.problem, layout)
    with lik.given_classes(tau[lik.problem.subject].T.copy()):
        start = lik.evaluate(layout.from_user @ params, lik.problem.null_jumps)
        found = layout.to_user @ step(lik, start).theta
    alpha = np.arange(twin.r) < 3
    own = alpha if step is weighted_multinomial_logit else ~alpha
    score = jacobian(lambda x: twin.m_step_objective(x, tau), found)
    assert_allclose(score[own], 0, atol=1e-4)
    assert_allclose(found[~own], params[~own], atol=1e-12)


@pytest.mark.parametrize("n_classes", [1, 2, 3])
def test_breslow_and_partial_likelihood_equal_twin(n_classes):
    model, twin = build(200, 1, n_classes, False, False)
    rng = np.random.default_rng(0)
    params, tau = rng.normal(0, 0.5, twin.r), rng.dirichlet([1] * n_classes, 200)
    layout, lik = (
        model._spec.layout,
        Likelihood(model._spec.problem, model._spec.layout),
    )
    theta = layout.from_user @ params
    with lik.given_classes(tau[lik.problem.subject].T.copy()):
        lik.evaluate(theta, lik.problem.null_jumps)
        point = lik.evaluate(theta, lik.breslow_jumps())
        kernel, _ = lik.differentiate(complete=True)
    jumps = point.jumps * np.exp(layout.origin[0] @ theta)
    assert_allclose(jumps, twin.breslow_jumps(params, tau), rtol=1e-12)

    def objective(theta):
        return twin.m_step_objective(layout.to_user @ theta, tau)

    deaths = lik.problem.deaths
    assert point.llf == pytest.approx(objective(theta) + deaths @ (np.log(deaths) - 1))
    assert_allclose(kernel.score, jacobian(objective, theta), atol=1e-6)
    assert_allclose(kernel.matrix, -hessian(objective, theta), atol=1e-4)


@pytest.mark.parametrize(("grouped", "entry"), DESIGNS)
@pytest.mark.parametrize("n_classes", [1, 2, 3])
def test_profile_derivatives_match_differences(n_classes, grouped, entry):
    model, twin = build(300, 2, n_classes, grouped, entry)
    params = np.random.default_rng(3).normal(0, 0.4, twin.r)
    assert model.loglikeobs(params).sum() == pytest.approx(model.loglike(params), 1e-12)
    assert_allclose(model.score(params), jacobian(model.loglike, params), atol=2e-6)
    assert_allclose(model.hessian(params), jacobian(model.score, params), atol=2e-5)
    differences = jacobian(model.loglikeobs, params)
    assert_allclose(model.score_obs(params), differences, atol=1e-5)


def test_tied_cox_case_worked_on_paper():
    # With u = exp(b): two events at time 1 among 2u + 2 at risk, one at time 2
    # among u + 1. The partial likelihood u^2 / (4 (u + 1)^3) peaks at u = 2, where
    # the information is 3u / (u + 1)^2 = 2/3 and both jumps are 1/3.
    data = pd.DataFrame({"t": [2, 1, 3, 1], "d": [1, 1, 0, 1], "x": [1, 0, 0, 1]})
    fit = lcsurv.from_formula("Surv(t, d) ~ x", data, n_classes=1).fit()
    assert_allclose(fit.params, [np.log(2)])
    assert_allclose(fit.bse, [np.sqrt(1.5)])
    assert fit.llf == pytest.approx(np.log(1 / 27) + 2 * np.log(2) - 3)
    baseline = fit.baseline_cumulative_hazard([0.5, 1, 2])
    assert_allclose(baseline["cumhaz"], [0, 1 / 3, 2 / 3])
    # At time 1: 2 / 6^2 from the jump, and (2/9)^2 * 3/2 through the coefficient.
    assert baseline["se"][1] ** 2 == pytest.approx(1 / 18 + 2 / 27)


def test_tied_mixture_case_worked_on_paper():
    # Equal shares, hazard ratio 2, and one jump of log 2: survival is 1/2 or 1/4.
    # An event has weights 1/2 : 2/4, and a survivor 1/2 : 1/4.
    data = pd.DataFrame({"t": [1, 2, 1], "d": [1, 0, 1]})
    model = lcsurv.from_formula("Surv(t, d) ~ 1", data)
    lik = Likelihood(model._spec.problem, model._spec.layout)
    point = lik.evaluate(np.log([1, 2]), np.log([2.0]))
    assert point.llf == pytest.approx(2 * np.log(np.log(2) / 2) + np.log(3 / 8))
    assert_allclose(lik.posterior[1], [1 / 2, 1 / 2, 1 / 3])
    assert_allclose(lik.breslow_jumps(), [2 / (3 / 2 + 3 / 2 + 4 / 3)])


@given(st.integers(0, 999), st.integers(2, 3), st.sampled_from(DESIGNS))
def test_em_never_lowers_the_likelihood(seed, n_classes, design):
    model, twin = build(200, seed, n_classes, *design)
    lik = Likelihood(model._spec.problem, model._spec.layout)
    point = lik.evaluate(
        np.random.default_rng(seed).normal(size=twin.r), lik.problem.null_jumps
    )
    path = [point.llf]
    for _ in range(8):
        point = em_step(lik, lik.posterior.copy(), point.theta, point.jumps)
        path.append(point.llf)
    assert np.diff(path).min() > -1e-9
    assert path[-1] > path[0]


@pytest.mark.parametrize("specials", ["", " + strata(s)"])
def test_a_rough_sweep_has_the_exact_score_and_nearly_the_matrix(specials):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(3000, 7)), columns=list("abcefgh"))
    data = lcsurv.simulate(params=rng.normal(0, 0.5, 23), covariates=x, rng=rng)
    data["s"], terms = rng.integers(3, size=3000), " + ".join(x)
    model = lcsurv.from_formula(f"Surv(t, d) ~ {terms}{specials}", data, f"~ {terms}")
    fit = model.fit(list(data.attrs["params"].values()))._record.fit
    lik = Likelihood(model._spec.problem, fit.layout)
    lik.evaluate(fit.theta + 0.01, fit.jumps)
    kernel = lik.kernel()
    kernel.run(False, 0.02, rough=True)
    score, matrix = kernel.score.copy(), kernel.matrix.copy()
    step = rng.normal(0, 0.01, len(score))
    moves = np.log(lik.moved_jumps(step, fit.jumps) / fit.jumps)
    kernel.run(False, 0.02)
    exact = np.log(lik.moved_jumps(step, fit.jumps) / fit.jumps)
    assert 0 < np.linalg.norm(moves - exact) < 0.05 * np.linalg.norm(exact)
    assert_allclose(score, kernel.score, atol=1e-9)
    error = np.linalg.eigvals(np.linalg.solve(kernel.matrix, matrix)) - 1
    assert 0 < abs(error).max() < 0.02
