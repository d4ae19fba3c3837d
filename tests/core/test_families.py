"""Cure, causes, strata and shapes against the dense twin and finite differences."""

import numpy as np
import pytest
from families import Family
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from twin import hessian, jacobian

from lcsurv._core.likelihood.objective import Likelihood
from lcsurv._core.search.baseline import maximise_baseline
from lcsurv._core.search.em import em_step

families = st.builds(
    Family, *[st.booleans()] * 3, st.integers(0, 2), *[st.booleans()] * 3
).filter(lambda family: not (family.cure and family.causes))
CASES = [
    "cure",
    "causes",
    "strata",
    "shape_df",
    "cure strata shape_df grouped entry weights",
    "causes strata shape_df grouped entry",
    "causes shape_df entry weights",
]


def in_user_units(spec, theta, jumps):
    layout, cause = spec.layout, spec.problem.timeline.cause
    shift = (layout.origin @ theta)[cause] - layout.scaling.offset
    return np.r_[layout.to_user @ theta, np.log(jumps) + shift]


@given(families, st.integers(1, 3), st.integers(0, 999))
def test_e_step_equals_twin(family, uncured, seed):
    data, rng = family.noise(300, seed), np.random.default_rng(seed)
    spec = family.model(data, uncured + family.cure)._spec
    twin, lik = (
        family.twin(data, uncured + family.cure),
        Likelihood(spec.problem, spec.layout),
    )
    theta, jumps = rng.normal(0, 0.4, twin.r), rng.uniform(0.05, 0.3, len(twin.time))
    vector = in_user_units(spec, theta, jumps)
    assert lik.evaluate(theta, jumps).llf == pytest.approx(twin.loglike(vector), 1e-11)
    own = lik.problem.weight > 0
    expected = twin.posterior(vector)[lik.problem.subject[own]]
    assert_allclose(lik.posterior.T[own], expected, atol=1e-10)


@given(families, st.integers(0, 999))
def test_em_never_lowers_the_likelihood(family, seed):
    spec = family.model(family.noise(200, seed), 2 + family.cure)._spec
    lik, rng = Likelihood(spec.problem, spec.layout), np.random.default_rng(seed)
    point = lik.evaluate(rng.normal(0, 0.5, spec.layout.size), spec.problem.null_jumps)
    path = [point.llf]
    for _ in range(5):
        point = em_step(lik, lik.posterior.copy(), point.theta, point.jumps)
        path.append(point.llf)
    assert np.diff(path).min() > -1e-9
    assert path[-1] > path[0]


@pytest.mark.parametrize("words", CASES)
def test_profile_derivatives_match_differences(words):
    family = Family.named(words)
    model = family.model(family.noise(300, 1), 2 + family.cure)
    params = np.random.default_rng(3).normal(0, 0.2, model.df_model)
    assert model.loglikeobs(params).sum() == pytest.approx(model.loglike(params), 1e-12)
    assert_allclose(model.score(params), jacobian(model.loglike, params), atol=2e-6)
    assert_allclose(model.hessian(params), jacobian(model.score, params), atol=2e-5)
    differences = jacobian(model.loglikeobs, params)
    assert_allclose(model.score_obs(params), differences, atol=1e-5)


@pytest.mark.parametrize("words", CASES[:4])
def test_the_sweep_equals_dense_elimination(words):
    family = Family.named(words)
    data = family.noise(150, 1)
    spec, twin = family.model(data, 2)._spec, family.twin(data, 2)
    lik, r = Likelihood(spec.problem, spec.layout), twin.r
    point = maximise_baseline(lik, np.random.default_rng(0).normal(0, 0.2, r)).point
    full = -hessian(twin.loglike, in_user_units(spec, point.theta, point.jumps))
    dense = full[:r, :r] - full[:r, r:] @ np.linalg.solve(full[r:, r:], full[r:, :r])
    kernel, change = lik.differentiate()[0], spec.layout.from_user
    assert_allclose(change.T @ kernel.matrix @ change, dense, atol=1e-4)
    expected = np.linalg.slogdet(full[r:, r:])[1]
    assert kernel.log_determinant == pytest.approx(expected, abs=1e-5)
