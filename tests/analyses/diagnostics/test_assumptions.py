"""The tests of what a fit with indicators assumes, and the Cox model beside it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from printed import words
from scipy import stats

import lcsurv
from lcsurv._analyses.diagnostics.assumptions import membership_pvalues
from lcsurv._input.formula.indicator_values import log_curve


def cohort(favoured=0.0, fading=0.0, n=1500):
    """The treatment is useless. Class 2's Weibull shape is 1 - fading."""
    rng = np.random.default_rng(0)
    second = rng.random(n) < 0.4
    data = pd.DataFrame(rng.normal(1.3 * second, size=(4, n)).T, columns=list("abce"))
    data["treated"] = 1 * (rng.random(n) < 0.3 + favoured * second)
    wait = rng.exponential(np.exp(-1.0 * second)) ** (1 / (1 - fading * second))
    limit = rng.uniform(0, 3, n)
    return data.assign(t=np.minimum(wait, limit), d=wait <= limit)


def fit(data, membership="1", steps=1, **options):
    options = {"common": "treated", "indicators": "a + b + c + e"} | options
    model = lcsurv.from_formula("Surv(t, d) ~ 1", data, membership, **options)
    return model.fit(n_starts=2, steps=steps)


@pytest.mark.parametrize(
    "options",
    [{}, {"steps": 2}, {"n_classes": 1, "traits": 1}],
    ids=["classes", "two steps", "trait"],
)
def test_a_confounded_treatment_is_named_and_the_remedy_works(options):
    with pytest.warns(UserWarning, match="add treated to membership="):
        wrong = fit(cohort(0.4), **options)
    assert "Next: add treated to membership=" in words(wrong)
    right = fit(cohort(0.4), "treated", **options)
    assert abs(right.params["hazard:treated"]) < wrong.params["hazard:treated"]
    assert right.pvalues["hazard:treated"] > 0.05


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("options", [{}, {"n_classes": 1, "traits": 1}])
def test_the_membership_test_is_near_the_likelihood_ratio(options):
    data = cohort(0.07)
    small, large = fit(data, **options), fit(data, "treated", **options)
    chi2 = stats.chi2.isf(membership_pvalues(small._record)["treated"], 1)
    assert chi2 == pytest.approx(2 * (large.llf - small.llf), rel=0.1)


def test_the_classes_test_is_near_the_likelihood_ratio_of_shapes():
    data = cohort(fading=0.08, n=20_000)  # The two agree only in large samples.
    plain, shaped = fit(data), fit(data, shape_df=1)
    chi2 = plain.ph_test("identity").loc["(classes)", "chi2"]
    assert chi2 == pytest.approx(2 * (shaped.llf - plain.llf), rel=0.1)


def test_hazards_that_cross_are_pointed_out():
    assert "are not proportional" not in words(fit(cohort()))
    text = words(fit(cohort(fading=0.5), common=None))
    assert "classes' hazards are not proportional" in text and "shape_df=1" in text


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_effect_far_from_coxs_is_pointed_out(tmp_path):
    # Treatment follows a skewed marker, which raises the hazard within the classes.
    data, rng = cohort(n=800), np.random.default_rng(1)
    data["treated"] = 1 * (data["a"] + rng.normal(0, 0.7, len(data)) > 0.5)
    data = data.assign(
        t=rng.exponential(np.exp(-data["a"])), d=True, a=np.exp(data["a"])
    )
    results = fit(data, "treated")
    cox = results.check_classes().cox
    assert "hazard:a" in cox.params and cox.pvalues["hazard:treated"] > 0.05
    ratio = f"{np.exp(cox.params['hazard:treated']):.3f}"
    assert f"here, {ratio} there" in words(results)
    assert "differ much" not in words(fit(cohort()))
    results.report(tmp_path / "fit.html")
    assert "Beside a Cox model" in (tmp_path / "fit.html").read_text()


@given(st.floats(0.6, 1.5), st.floats(-50, 50), st.sampled_from([-1e3, -1, 1e-4, 1]))
def test_a_log_curve_removes_skew_and_its_code_gives_its_values(sd, shift, unit):
    logs = sd * stats.norm.ppf(np.linspace(0.002, 0.998, 250))
    x, weight = unit * (np.exp(logs) + shift), np.ones(250)
    curve = log_curve(x, weight)
    assert np.corrcoef(curve(x), logs)[0, 1] > 0.98 and log_curve(logs, weight) is None
    np.testing.assert_allclose(eval(curve.code("x"), {"np": np, "x": x}), curve(x))
