"""Predictions and their errors, against scikit-survival and dense algebra."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from cohorts import model_of, study, veterans
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv
from statsmodels.tools.sm_exceptions import ValueWarning
from twin import Twin, fitted_vector, hessian, jacobian

import lcsurv


def test_one_class_survival_equals_scikit_survival():
    data, columns = veterans(), ["karno", "age", "test"]
    cox = CoxPHSurvivalAnalysis(tol=1e-14).fit(
        data[columns], Surv.from_arrays(data.d, data.t)
    )
    fit = model_of(data, 1, " + ".join(columns)).fit()
    expected = cox.predict_survival_function(data[columns], return_array=True)
    assert_allclose(fit.predict(times=cox.unique_times_), expected, atol=1e-7)


@cache
def dense_case(grouped, entry):
    data = study(500 if grouped else 260, 4, grouped, entry)
    if not grouped:
        data["t"] = np.ceil(data["t"] * 12) / 12
    model = model_of(data, ties="grouped" if grouped else "breslow")
    twin = Twin(data, 2, grouped)
    vector = fitted_vector(model.fit(n_starts=3))
    return data, model, twin, vector, np.linalg.inv(-hessian(twin.loglike, vector))


@pytest.mark.filterwarnings("ignore:Times in 't' are coarse")
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster"])
@pytest.mark.parametrize(("grouped", "entry"), [(False, False), (True, True)])
def test_errors_match_the_dense_information(grouped, entry, cov_type):
    data, model, twin, vector, cov = dense_case(grouped, entry)
    kwds = {"groups": "g"} if cov_type == "cluster" else None
    fit = model.fit(n_starts=3, cov_type=cov_type, cov_kwds=kwds)
    if cov_type != "nonrobust":
        scores = pd.DataFrame(jacobian(twin.subjects, vector))
        scores = scores.groupby(data["g"].to_numpy() if kwds else scores.index).sum()
        cov = cov @ scores.T.dot(scores).to_numpy() @ cov
    times, s = np.array([0.01, 0.6, 1.1, 2.2]), 0.7

    def survival(v, times=times, s=-1, k=slice(None)):
        later = twin.by_class(v, np.maximum(times, s))[..., k].sum(axis=-1)
        return later / twin.by_class(v, [s])[..., k].sum(axis=-1)

    def rmst(v, s=-1):
        edges = np.r_[0, twin.times, np.inf]
        widths = np.diff(np.minimum(edges[:, None], times), axis=0)
        return survival(v, edges[:-1], s) @ widths

    def membership(v, s):
        joint = twin.by_class(v, [s])[:, 0]
        return joint / joint.sum(axis=1, keepdims=True)

    def check(values, errors, function):
        gradient = jacobian(function, vector)
        assert_allclose(values, function(vector), rtol=1e-7, atol=1e-9)
        expected = np.sqrt(((gradient @ cov) * gradient).sum(axis=-1))
        assert_allclose(errors, expected, rtol=2e-4, atol=1e-7)

    check(fit.params, fit.bse, lambda v: v[:8])
    baseline = fit.baseline_cumulative_hazard(twin.times)
    check(baseline["cumhaz"], baseline["se"], lambda v: twin.cumhaz(v, twin.times))
    for options, function in [
        ({"times": times}, survival),
        ({"times": times, "given": s}, lambda v: survival(v, s=s)),
        ({"times": times, "latent_class": 1}, lambda v: survival(v, k=[0])),
        ({"times": times, "which": "cumhaz"}, lambda v: -np.log(survival(v))),
        ({"times": times, "which": "rmst"}, rmst),
        ({"times": times, "which": "rmst", "given": s}, lambda v: rmst(v, s)),
        ({"which": "membership"}, lambda v: membership(v, -1)),
        ({"which": "membership", "given": s}, lambda v: membership(v, s)),
        ({"which": "posterior"}, twin.posterior),
    ]:
        # Relabelling twice goes through the transformed covariance and back.
        for results in (fit, fit.reorder([2, 1]).reorder([2, 1])):
            prediction = results.get_prediction(data, **options)
            check(prediction.predicted, prediction.se, function)


@given(
    st.floats(-3, 3),
    st.sampled_from(["survival", "rmst", "membership", "median"]),
    st.sampled_from([None, 0.0, 1.5]),
    st.sampled_from([0.001, 0.05, 0.5]),
)
def test_intervals_hold_the_estimate_and_stay_in_range(three, x2, which, s, alpha):
    times = [0, 0.5, 2, 5] if which in ("survival", "rmst") else None
    prediction = three.get_prediction({"x1": 1, "x2": x2}, which, times, given=s)
    frame = prediction.summary_frame(alpha)
    top = {"rmst": np.array(times), "median": np.inf}.get(which, 1)
    assert (frame["ci_lower"] >= 0).all() and (frame["ci_upper"] <= top).all()
    assert (frame["ci_lower"] <= frame["predicted"] + 1e-12).all()
    assert (frame["ci_upper"] >= frame["predicted"] - 1e-12).all()


@pytest.mark.parametrize("options", [{}, {"given": 1.0}, {"latent_class": 1}])
def test_median_is_where_the_curves_cross_one_half(fitted, data, options):
    def crossing(curves):
        return (curves <= 0.5).idxmax(axis=1).where((curves <= 0.5).any(axis=1), np.inf)

    new = pd.concat([data[:5], data[:1].assign(x1=6)], ignore_index=True)
    curves = fitted.get_prediction(new, **options).summary_frame()
    medians = fitted.get_prediction(new, "median", **options).summary_frame()
    for column in ["predicted", "ci_lower", "ci_upper"]:
        assert_allclose(medians[column], crossing(curves[column].unstack()))


@pytest.mark.filterwarnings("ignore:Unstable fit")
def test_new_data_in_any_form():
    data = veterans()
    formula = "Surv(t, d) ~ center(karno) + C(Celltype) + Treatment"
    fit = lcsurv.from_formula(formula, data, "~ age").fit(penalty=1)
    expected, new = fit.predict(times=[30, 90]), data.drop(columns=["t", "d"])
    for row in (
        new.iloc[[4]],
        new.iloc[4],
        new.iloc[4].to_dict(),
        [new.iloc[4].to_dict()],
    ):
        assert_allclose(fit.predict(row, times=[30, 90]), expected[4:5])
    holed = new[:3].assign(karno=[new.karno[0], np.nan, new.karno[2]])
    assert_allclose(
        fit.predict(holed, times=[30, 90]), expected[:3].mask(holed.karno.isna())
    )
    assert (
        fit.get_prediction(holed[1:2], times=30).summary_frame().isna().all(axis=None)
    )
    assert fit.predict(new[:0], times=30).shape == (0, 1)
    assert_allclose(
        fit.predict(new[["age"]], "membership"), fit.predict(which="membership")
    )
    with pytest.raises(ValueError, match="'Treatment' has the category 'placebo'"):
        fit.predict(new.assign(Treatment="placebo"))
    with pytest.raises(ValueError, match="lack 't', 'd'"):
        fit.predict(new, "posterior")


@pytest.mark.parametrize(
    "term", ["I(x2 - x2.mean())", "I(x2 > x2.median())", "pd.qcut(x2, 3)"]
)
def test_terms_that_depend_on_other_rows_refuse_new_data(data, term):
    with pytest.raises(ValueError, match="depends on all rows"):
        model_of(data, 1, term).fit().predict(data[:5], times=1)


def test_before_and_after_follow_up(fitted, data):
    assert (fitted.predict(times=[0, data["t"].min() / 2]) == 1).all(axis=None)
    with pytest.warns(ValueWarning, match="Follow-up ends"):
        assert_allclose(fitted.predict(times=99), fitted.predict(times=data["t"].max()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"which": "hazard"}, "'survival'"),
        ({"times": [-1]}, ">= 0"),
        ({"which": "median", "times": 1}, "no meaning"),
        ({"latent_class": 3}, "1 to 2"),
        ({"exog": pd.DataFrame({"x1": np.zeros(200_000), "x2": 0})}, "Pass times="),
    ],
)
def test_bad_requests(fitted, options, message):
    with pytest.raises(ValueError, match=message):
        fitted.predict(**options)


def test_residuals(fitted, data):
    own = np.diag(fitted.predict(which="cumhaz", times=data["t"]))
    assert_allclose(fitted.cox_snell_residuals, own)
    assert_allclose(fitted.martingale_residuals, data["d"] - own)
    assert abs(model_of(data, 1).fit().martingale_residuals.sum()) < 1e-6
