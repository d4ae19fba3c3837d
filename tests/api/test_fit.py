"""Whole fits against references, and what must not change them."""

import numpy as np
import pandas as pd
import patsy
import pytest
from cohorts import model_of, reference, veterans
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import entr
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.duration.hazard_regression import PHReg
from twin import Twin, fitted_vector, jacobian

import lcsurv


@pytest.mark.parametrize("scenario", ["I", "IV", "V"])
def test_default_fit_agrees_with_reference(scenario):
    data, expected = reference(scenario)
    model, maximum = model_of(data, data["true_class"].max()), expected["maximum"]
    fit = model.fit()
    assert list(fit.params.index) == expected["names"]
    assert fit.converged and not fit.degenerate
    names = ["params", "llf", "aic", "bic", "icl_bic", "entropy"]
    # The next test has scenario IV's CE-BIC.
    for name in names + ["ce_bic"] * (scenario != "IV"):
        assert_allclose(getattr(fit, name), maximum[name], atol=1e-4, rtol=0)
    for kind in ["nonrobust", "profile", "HC0"]:
        assert_allclose(model.fit(cov_type=kind).bse, maximum[f"bse_{kind}"], atol=1e-4)
    baseline = fit.baseline_cumulative_hazard([2, 3, 4])
    assert_allclose(baseline["cumhaz"], maximum["cumhaz_at_2_3_4"], atol=1e-4)
    assert_allclose(baseline["se"], maximum["cumhaz_se_at_2_3_4"], atol=1e-4)
    assert model.loglike(fit.params) == pytest.approx(fit.llf, abs=1e-8)
    assert_allclose(model.score(fit.params), 0, atol=1e-5)


def test_ce_bic_of_scenario_iv_is_that_of_the_exact_maximum():
    # The reference stops 3e-6 short in the parameters, which moves its CE-BIC by
    # 1.3e-4. The twin confirms which of the two points is stationary.
    data, expected = reference("IV")
    fit, twin = model_of(data).fit(), Twin(data, 2)
    vector = fitted_vector(fit)
    tau = twin.posterior(vector)
    assert_allclose(np.log(twin.breslow_jumps(vector[:8], tau)), vector[8:], atol=1e-9)
    score = jacobian(lambda theta: twin.loglike(np.r_[theta, vector[8:]]), vector[:8])
    assert abs(score).max() < 1e-6
    assert abs(fit.model.score(expected["maximum"]["params"])).max() > 1e-5
    assert fit.ce_bic == pytest.approx(fit.bic + 2 * entr(tau).sum(), abs=1e-8)


@pytest.mark.parametrize("scenario", ["I", "IV", "V"])
def test_em_agrees_with_lcphr(scenario):
    data, expected = reference(scenario)
    count = data["true_class"].max()
    start = np.where(np.eye(count)[data["true_class"] - 1], 0.95, 0.05 / (count - 1))
    fit = model_of(data, count).fit(method="em", start=start)
    assert fit.converged
    assert_allclose(fit.params, expected["lcphR"]["params"], atol=0.03)


@pytest.mark.parametrize("method", ["newton", "em"])
def test_one_class_is_cox_regression(method):
    data = veterans()
    fit = model_of(data, 1, "karno + age + Celltype").fit(method=method)
    exog = np.asarray(patsy.dmatrix("Celltype + karno + age", data))[:, 1:]
    cox = PHReg(data["t"].to_numpy(), exog, data["d"].to_numpy(), ties="breslow").fit()
    assert_allclose(fit.params, cox.params, atol=1e-6)
    assert_allclose(fit.bse, cox.bse, atol=1e-6)
    deaths = data["t"][data["d"]].value_counts()
    assert fit.llf == pytest.approx(cox.llf + deaths @ (np.log(deaths) - 1))
    assert np.isnan(fit.entropy)


def test_no_covariates_give_nelson_aalen():
    data = pd.DataFrame({"t": [1, 1, 2, 3], "d": [1, 0, 1, 0]})
    fit = lcsurv.from_formula("Surv(t, d) ~ 1", data, n_classes=1).fit()
    baseline = fit.baseline_cumulative_hazard()
    assert_allclose(baseline["cumhaz"], [1 / 4, 3 / 4])
    assert_allclose(baseline["se"] ** 2, [1 / 16, 5 / 16])
    assert "Subjects" in str(fit.summary())
    assert fit.hazard_ratios().empty


def test_veterans_maximum():
    with pytest.warns(UserWarning, match="did not settle"):
        fit = model_of(veterans(), 2, "karno + age + Treatment").fit(n_starts=20)
    assert fit.llf == pytest.approx(-547.095, abs=1e-3)
    assert np.isclose(fit.starts["llf"], -547.215, atol=2e-3).any()
    assert len(fit.starts) == 20 and fit.starts["selected"].sum() == 1


@given(
    st.integers(0, 99),
    st.sampled_from([1e-6, 0.3, 1e9]),
    st.sampled_from([0, -7, 2000]),
)
def test_order_origin_and_unit_change_nothing(fitted, seed, unit, origin):
    data = reference("I")[0].sample(frac=1, random_state=seed)
    fit = model_of(data.assign(x2=(data["x2"] + origin) * unit)).fit()
    assert fit.llf == pytest.approx(fitted.llf, abs=1e-7)
    assert_allclose(fit.starts["llf"], fitted.starts["llf"], atol=1e-4)
    slopes = ~fit.params.index.str.contains("Intercept")
    scale = np.where(fit.params.index.str.contains("x2"), unit, 1)
    assert_allclose((fit.params * scale)[slopes], fitted.params[slopes], atol=1e-6)
    assert_allclose((fit.bse * scale)[slopes], fitted.bse[slopes], atol=1e-6)
    assert_allclose(fit.posterior.sort_index(), fitted.posterior, atol=1e-6)
    new = fit.predict(times=[1, 2]).sort_index()
    assert_allclose(new, fitted.predict(times=[1, 2]), atol=1e-6)
    hypothesis = "shift[2]:x1 = 0, shift[2]:x2 = 0"
    expected = fitted.wald_test(hypothesis).statistic
    assert fit.wald_test(hypothesis).statistic == pytest.approx(expected, 1e-5)


def test_every_kind_of_start(data, fitted):
    model = fitted.model
    swapped = np.eye(2)[2 - data["true_class"]]
    for options in [
        {"start": "kmeans"},
        {"start": "random"},
        {"start": swapped},
        {"n_starts": 1},
        {"start_params": fitted.reorder([2, 1]).params[::-1]},
    ]:
        fit = model.fit(**options)
        assert len(fit.starts) == 1
        assert_allclose(fit.params, fitted.params, atol=1e-6)
    pd.testing.assert_frame_equal(model.fit().starts, fitted.starts, check_exact=True)


def test_arrays_give_the_same_fit(data, fitted):
    x = data[["x1", "x2"]]
    for exog, member in [(x, x), (x.to_numpy(), np.c_[np.ones(len(x)), x])]:
        model = lcsurv.LatentClassPH(data["t"], exog, data["d"], exog_membership=member)
        assert isinstance(model, GenericLikelihoodModel)
        fit = model.fit()
        pd.testing.assert_series_equal(fit.params, fitted.params)
        assert_allclose(fit.predict(exog[:3], times=1), fitted.predict(x[:3], times=1))


@pytest.mark.parametrize(
    ("hazard", "membership", "size"), [("1", "x1 + x2", 4), ("x1 + x2", "1", 6)]
)
def test_an_empty_side(hazard, membership, size):
    params = [2, -4, 0, 0, 0, 3, 0, 0] if hazard == "1" else None
    data = lcsurv.simulate("I", 2000, 0, params=params)
    fit = lcsurv.from_formula(f"Surv(t, d) ~ {hazard}", data, f"~ {membership}").fit()
    truth = pd.Series(data.attrs["params"])[fit.params.index]
    assert len(truth) == size
    assert (abs(fit.params - truth) < 3.5 * fit.bse).all()


@pytest.mark.parametrize("event_rate", [0.1, 3.0])
def test_screening_on_a_subsample_finds_the_same_maximum(event_rate):
    data = lcsurv.simulate("I", 30_000, 0, censoring_rate=event_rate)
    data["t"] = data["t"].round(4)
    model = model_of(data)
    screened, direct = (
        model.fit(n_starts=4),
        model.fit(list(data.attrs["params"].values())),
    )
    assert_allclose(screened.params, direct.params, atol=1e-6)
    shuffled = model_of(data.sample(frac=1, random_state=0)).fit(n_starts=4)
    assert list(shuffled.starts["iterations"]) == list(screened.starts["iterations"])


@pytest.mark.parametrize(
    ("scenario", "censored"),
    [("I", 11), ("II", 17), ("III", 38), ("IV", 19), ("V", 15)],
)
def test_simulated_censoring_is_the_papers(scenario, censored):
    data = lcsurv.simulate(scenario, 100_000, 0)
    assert list(data) == ["t", "d", "x1", "x2", "true_class"]
    assert 100 * (1 - data["d"].mean()) == pytest.approx(censored, abs=1)


def test_simulate_with_own_parameters():
    covariates = pd.DataFrame({"dose": np.random.default_rng(0).normal(size=5000)})
    truth = [0.5, 1, -1, 2, 2]
    data = lcsurv.simulate(
        params=truth, covariates=covariates, rng=1, inverse_cumhaz=np.sqrt
    )
    fit = model_of(data, terms="dose").fit()
    assert (abs(fit.params - truth) < 3.5 * fit.bse).all()
    assert list(covariates) == ["dose"]
    with pytest.raises(ValueError, match="8 finite numbers"):
        lcsurv.simulate(params=np.zeros(7))


@pytest.mark.parametrize("name", ["stratum", "offset"])
def test_simulate_never_overwrites_a_covariate(name):
    own = lcsurv.simulate(n=20, rng=0)[["x1", "x2"]].rename(columns={"x2": name})
    assert lcsurv.simulate(covariates=own, rng=0)[name].equals(own[name])
    with pytest.raises(ValueError, match="Give the covariates other names"):
        lcsurv.simulate("strata", covariates=own)
