"""fit_constrained(), against the same models written without constraints."""

import pickle

import numpy as np
import pytest
from cohorts import model_of
from numpy.testing import assert_allclose
from printed import words

import lcsurv


@pytest.fixture(scope="module")
def common(fitted):
    return fitted.model.fit_constrained("shift[2]:x1 = 0")


def test_a_shift_of_zero_is_a_common_effect(common, data):
    formula = "Surv(t, d) ~ x2"
    same = lcsurv.from_formula(formula, data, "~ x1 + x2", common="~ x1").fit()
    names = same.params.index
    assert_allclose(common.params[names], same.params, atol=1e-6)
    assert_allclose(common.bse[names], same.bse, rtol=1e-5)
    for name in ("llf", "aic", "bic", "icl_bic", "df_model", "df_resid"):
        assert getattr(common, name) == pytest.approx(getattr(same, name))
    ours, theirs = (x.get_prediction(data[:3], times=[1, 2]) for x in (common, same))
    assert_allclose(ours.summary_frame(), theirs.summary_frame(), rtol=1e-5)
    ours, theirs = (
        x.conf_int(method="profile", cols=["hazard:x1"]) for x in (common, same)
    )
    assert_allclose(ours, theirs, atol=1e-4)
    assert_allclose(common.ph_test().loc[["x2", "x1"]], same.ph_test()[:2], rtol=1e-4)


def test_a_fixed_coefficient_says_so(common):
    name = "shift[2]:x1"
    assert (common.params[name], common.bse[name]) == (0, 0)
    assert np.isnan(common.pvalues[name]) and "x1 0.0000 fixed" in words(common)
    assert common.conf_int(method="profile", cols=[name]).abs().max().max() < 1e-12
    assert set(common.model.fit_constrained(f"{name} = 2").bootstrap(3)[2][name]) == {2}
    assert "shift:x1" not in common.wald_test_terms().table.index
    assert common.wald_test(f"{name} = 0, shift[2]:x2 = 0").df_denom == 1
    with pytest.raises(ValueError, match="have fixed all"):
        common.wald_test(f"{name} = 0")
    loaded = pickle.loads(pickle.dumps(common))
    assert words(loaded) == words(common) and loaded.model.df_model == 8


def test_a_value_is_an_offset_and_a_tie_is_a_sum(data):
    model = model_of(data, 1)
    offset = lcsurv.from_formula(
        "Surv(t, d) ~ x1 + offset(0.5 * x2)", data, n_classes=1
    ).fit()
    for constraint in ["hazard:x2 = 0.5", ["2 * hazard:x2 = 1"] * 2, ([[0, 1]], [0.5])]:
        fit = model.fit_constrained(constraint, cov_type="HC0")
        assert (fit.llf, fit.df_model) == (pytest.approx(offset.llf), 1)
    tied, total = (
        model.fit_constrained("hazard:x1 = hazard:x2"),
        model_of(data, 1, "I(x1 + x2)").fit(),
    )
    assert_allclose([tied.params, tied.bse], np.tile([total.params, total.bse], 2))
    assert "tie coefficients: hazard:x1 - hazard:x2 = 0" in words(tied)
    assert model.fit_constrained(
        ["hazard:x1 = 0", "hazard:x2 = 0"]
    ).llf == pytest.approx(model_of(data, 1, "1").fit().llf)


def test_a_constraint_stays_with_its_class(fitted):
    # In truth x2 has no effect in class 1, which has the lower risk.
    fit = fitted.model.fit_constrained("hazard:x2 = 0")
    assert fit.params["hazard:x2"] == 0 and fit.class_table()["hazard_level"][2] > 1
    assert 0 < fitted.llf - fit.llf < 3
    with pytest.raises(ValueError, match="would break the constraint 'hazard:x2 = 0'"):
        fit.reorder([2, 1])


def test_symmetric_constraints_survive_relabelling(common):
    assert common.reorder([2, 1]).params["shift[2]:x1"] == 0


@pytest.mark.parametrize(
    ("constraints", "options", "message"),
    [
        (["hazard:x1 = 0", "2 * hazard:x1 = 1"], {}, "contradicts 'hazard:x1 = 0'"),
        ("hazard:age = 0", {}, "Cannot read the constraints(.|\n)*'hazard:x1'"),
        ((np.eye(3), np.zeros(3)), {}, "Cannot read the constraints"),
        ("hazard:x1 = 0", {"cov_type": "profile"}, "cannot be combined with constr"),
        (
            ["shift[2]:Intercept = -2", "shift[2]:x1 = 0", "shift[2]:x2 = 0"],
            {},
            "would break the constraint 'shift.2.:Intercept = -2'",
        ),
    ],
)
def test_bad_constraints_are_named(fitted, constraints, options, message):
    with pytest.raises(ValueError, match=message):
        fitted.model.fit_constrained(constraints, **options)


def test_the_shape_test_keeps_indicators_free_and_constraints_held():
    data = lcsurv.simulate("indicators", n=300, rng=0)
    options = {"common": "x1", "indicators": "m1 + m2 + m3"}
    shaped, proportional = (
        lcsurv.from_formula(
            "Surv(t, d) ~ 1", data, shape_df=df, **options
        ).fit_constrained("hazard:x1 = 0.3", n_starts=3)
        for df in (1, 0)
    )
    gain = shaped.llf - proportional.llf
    assert shaped.shape_test()["chi2"] == pytest.approx(2 * gain, abs=1e-5)


def test_the_inherited_sandwiches_keep_to_the_constraints(common, data):
    same = lcsurv.from_formula("Surv(t, d) ~ x2", data, "~ x1 + x2", common="x1").fit()
    own = common.params.index.get_indexer(same.params.index)
    assert_allclose(common.bsejhj[own], same.bsejhj, rtol=1e-4)
    assert_allclose(common.bsejac[own], same.bsejac, rtol=1e-4)
    assert not np.delete([common.bsejhj, common.bsejac], own, axis=1).any()


@pytest.mark.parametrize(
    "hypothesis",
    ["shift[2]:x1 = 5, hazard:x2 = 0", "hazard:x1 = 0, hazard:x1 + shift[2]:x1 = 1"],
)
def test_a_hypothesis_that_the_constraints_deny_is_refused(common, hypothesis):
    for test in (common.wald_test, common.f_test):
        with pytest.raises(ValueError, match="cannot hold under the fit's constraints"):
            test(hypothesis)


def test_a_frailty_that_is_tied_has_the_interval_of_its_profile(data):
    model = model_of(data, 1, frailty="gamma")
    tie = "frailty:sd + hazard:x1 = 0"
    fit = model.fit_constrained(tie)
    for variance in fit.frailty_test()[["lower", "upper"]]:
        held = model.fit_constrained([tie, f"frailty:sd = {variance**0.5}"])
        assert 2 * (fit.llf - held.llf) == pytest.approx(3.8415, abs=0.01)
