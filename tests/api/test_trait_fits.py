"""Fits with traits, as users meet them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from marked import graded
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import lcsurv
from lcsurv.sklearn import LatentClassCox

MARKERS = ["a", "normal(b)", "site", "grade", "c", "e"]
DATA = graded(400, 0)


def model(data=DATA, markers=MARKERS, n_classes=1, traits=1, **options):
    options = {"common": "x", "indicators": " + ".join(markers)} | options
    return lcsurv.from_formula(
        "Surv(t, d) ~ 1", data, "z", n_classes, traits=traits, **options
    )


@pytest.fixture(scope="module")
def fit():
    return model().fit()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_no_model_of_the_table_is_below_one_nested_in_it():
    comparison = model().select_classes([1, 2, 3], traits=[0, 1, 2], n_starts=2)
    llf = {size: fit.llf for size, fit in comparison.results.items()}
    assert list(llf) == [(k, t) for k in (1, 2, 3) for t in (0, 1, 2)]
    for (k, t), value in llf.items():
        assert all(value > x - 0.01 for (j, s), x in llf.items() if j <= k and s <= t)
    assert comparison.best() is comparison.results[1, 1]


def test_expected_traits_ignore_the_outcome_and_need_no_marker(fit):
    new = DATA[:5].drop(columns=["t", "d"])
    assert_allclose(fit.predict(new, "traits"), fit.predict(which="traits")[:5])
    unknown = new.assign(**dict.fromkeys(["a", "b", "site", "grade", "c", "e"], np.nan))
    prior = fit.params["mean:trait[1]:z"] * (new["z"] - DATA["z"].mean())
    assert_allclose(np.ravel(fit.predict(unknown, "traits")), prior, atol=1e-3)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.permutations(MARKERS), st.integers(0, 100))
def test_two_traits_do_not_depend_on_the_order_of_markers_or_rows(markers, seed):
    data = graded(500, 1, ["two"])
    one = model(data, traits=2).fit()
    other = model(data.sample(frac=1, random_state=seed), markers, traits=2).fit()
    assert_allclose(other.params[one.params.index], one.params, atol=2e-3)
    assert_allclose(other.bse[one.params.index], one.bse, 0.01)


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: model(indicators=None), "indicators"),
        (lambda: model(markers=MARKERS[:3], traits=2), "indicators"),
        (lambda: model(traits=4), "traits"),
        (lambda: model(trait_shape="skewed"), "trait_shape"),
        (lambda: model(traits=0, trait_shape="free"), "trait_shape"),
        (lambda: model(n_classes=2, shape_df=1), "shape_df"),
        (lambda: model(n_classes=2).fit(steps=2), "steps"),
        (lambda: model().fit(method="em"), "em"),
        (lambda: model().fit(cov_type="profile"), "profile"),
        (lambda: model().select_classes([1], traits=1), "list"),
    ],
)
def test_what_cannot_work_is_refused_by_name(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_grid_too_large_for_memory_is_refused():
    rng = np.random.default_rng(0)
    many = pd.DataFrame(rng.integers(10, size=(400, 100))).add_prefix("m")
    with pytest.raises(ValueError, match="grid"):
        model(DATA.join(many), list(many), 10, traits=3)


@pytest.mark.parametrize(
    "form, words", [("{}", "loading runs to infinity"), ("normal({})", "collapses")]
)
def test_markers_that_repeat_each_other_are_named(form, words):
    noise = np.random.default_rng(0).normal(0, 1e-4, len(DATA))
    data = DATA.assign(twin=DATA["c"] + noise)
    with pytest.warns(UserWarning) as caught:
        fit = model(data, ["a", "grade", form.format("c"), form.format("twin")]).fit()
    (text,) = [str(x.message) for x in caught if x.category is ConvergenceWarning]
    assert fit.degenerate and words in text and "twin" in text


def test_an_integral_that_does_not_settle_is_flagged(monkeypatch):
    from lcsurv._core.search import multistart, quadrature

    few = quadrature.FOR_A_FIT._replace(components=9)
    for name in ("FOR_A_FIT", "FOR_STARTS"):
        monkeypatch.setattr(multistart, name, few)
    with pytest.warns(ConvergenceWarning, match="did not settle.*finest grid is"):
        assert model().fit().degenerate


def test_the_estimator_and_the_formula_agree():
    data = DATA[["x", "a", "c", "e"]]
    outcome = np.rec.fromarrays([DATA["d"] > 0, DATA["t"]], names="event,time")
    found = LatentClassCox(n_classes=1, indicators=["a", "c", "e"], traits=1)
    fit = lcsurv.from_formula(
        "Surv(t, d) ~ x", DATA, "x", 1, indicators="a + c + e", traits=1
    ).fit()
    assert found.fit(data, outcome).results_.llf == pytest.approx(fit.llf, abs=0.01)


def test_copies_of_one_fit_pool_to_that_fit(fit):
    with pytest.warns(ConvergenceWarning, match="identical"):
        pooled = lcsurv.pool([fit, model().fit()])
    assert_allclose(pooled.params, fit.params, atol=1e-4)
    assert_allclose(pooled.bse, fit.bse, 1e-3)
    assert "Loadings" in str(pooled.summary())


def test_markers_that_nearly_repeat_each_other_are_named():
    twin = DATA["c"] + np.random.default_rng(0).normal(0, 0.3, len(DATA))
    with pytest.warns(UserWarning, match="'c' and 'twin' nearly repeat"):
        model(DATA.assign(twin=twin), [*MARKERS, "twin"])


def test_a_trait_that_one_marker_measures_is_flagged():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1500, 5)), columns=list("abcxz"))
    data = data.assign(t=rng.exponential(np.exp(-data["a"])), d=True)
    with pytest.warns(
        UserWarning, match="At most one indicator loads clearly on trait 1"
    ):
        model(data, list("abc"), common=None).fit(penalty=0.2)
