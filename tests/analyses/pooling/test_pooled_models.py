"""Pooled fits: the newer kinds of model, predictions, and joint tests."""

import pickle

import numpy as np
import pytest
from marked import KINDS, MARKERS, marked, model
from numpy.testing import assert_allclose
from printed import words
from scipy import stats

import lcsurv

pytestmark = pytest.mark.filterwarnings("ignore")


def imputations(count=3, n=300):
    data, rng = marked(n, 1), np.random.default_rng(0)
    gaps = np.arange(n) % 6 == 0
    return [
        data.assign(x=data["x"].mask(gaps, rng.normal(size=n))) for _ in range(count)
    ]


def by_hand(estimates, se):
    m = len(estimates)
    between = np.var(estimates, axis=0, ddof=1) * (1 + 1 / m)
    return np.mean(estimates, axis=0), np.sqrt(np.mean(np.square(se), 0) + between)


@pytest.mark.parametrize("kind", KINDS)
def test_parameters_and_survival_follow_rubins_rules(kind):
    fits = [model(kind, data).fit(n_starts=3) for data in imputations()]
    pooled = lcsurv.pool(fits)
    assert pooled.aligned
    mean, se = by_hand([x.params for x in fits], [x.bse for x in fits])
    assert_allclose(pooled.params, mean, atol=1e-10)
    assert_allclose(pooled.bse, se)
    new, times = marked(4, 9), [0, 0.5]
    each = [x.get_prediction(new, "cumhaz", times[1:]) for x in fits]
    mean, se = by_hand(
        [np.log(x.predicted) for x in each], [x.se / x.predicted for x in each]
    )
    found = pooled.get_prediction(new, times=times)
    assert_allclose(found.predicted[[0.5]], np.exp(-np.exp(mean)))
    assert_allclose(found.se[[0.5]], se * np.exp(mean - np.exp(mean)))
    assert_allclose(found.summary_frame().xs(0, level="time"), [[1, 0, 1, 1]] * 4)
    assert pickle.loads(pickle.dumps(found)).se.equals(found.se)


@pytest.mark.parametrize(
    "which", ["cumhaz", "rmst", "membership", "posterior", "median"]
)
def test_one_fit_pooled_with_itself_predicts_as_it_does(which):
    fit = model("indicators", marked(600, 1)).fit(n_starts=3)
    new = marked(5, 2).assign(x=[1, 1.5, np.nan, 2, 1])
    times = [1.0] if which in ("cumhaz", "rmst") else None
    own, pooled = (
        x.get_prediction(new, which, times).summary_frame()
        for x in (fit, lcsurv.pool([fit, fit]))
    )
    assert_allclose(pooled.iloc[:, :2], own.iloc[:, :2])
    if which != "median":  # One fit's limits are read off the curve's band.
        assert_allclose(pooled, own, rtol=0.01)


@pytest.mark.parametrize("steps", [1, 2])
def test_indicators_align_classes_of_one_hazard_despite_a_bound(steps):
    frames = [x.assign(flag=x["b"] > 72) for x in imputations(2)]
    fits = [
        lcsurv.from_formula("Surv(t, d) ~ x", x, indicators=MARKERS + " + flag").fit(
            n_starts=3, steps=steps
        )
        for x in frames
    ]
    pooled = lcsurv.pool([fits[0], fits[1].reorder([2, 1])])
    assert pooled.aligned
    assert_allclose(pooled.params, (fits[0].params + fits[1].params) / 2, atol=1e-8)
    assert np.isinf(pooled.bse["indicator[2]:flag:shift"])
    assert np.isfinite(pooled.wald_test("shift[2]:x = 0").pvalue)
    with pytest.raises(ValueError, match="no finite standard error"):
        pooled.wald_test("indicator[2]:flag:shift = 0")


def test_a_fixed_coefficient_stays_fixed():
    frames = imputations()
    fits = [model("frailty", x).fit_constrained("hazard:z = 0.1") for x in frames]
    pooled = lcsurv.pool(fits)
    assert pooled.bse["hazard:z"] == 0
    assert_allclose(pooled.conf_int().loc["hazard:z"], 0.1)
    assert "z 0.1000 fixed" in words(pooled)
    assert "nan" not in words(pooled)
    variance = np.mean([x.frailty_variance**0.5 for x in fits]) ** 2
    assert f"gamma frailty: {variance:.3f}" in words(pooled)
    with pytest.raises(ValueError, match="constraints fix"):
        pooled.wald_test("hazard:z = 0")


def test_other_models_are_not_pooled():
    data = marked(200, 1)

    def fit(terms="x + z", n_classes=1, constraints=(), steps=1, **options):
        built = lcsurv.from_formula(
            f"Surv(t, d) ~ {terms}", data, n_classes=n_classes, **options
        )
        return built.fit_constrained(list(constraints), n_starts=2, steps=steps)

    two = {"n_classes": 2, "indicators": MARKERS}
    for what, first, second in [
        ("frailty", fit(frailty="gamma"), fit(frailty="lognormal")),
        ("their periods", fit("by_period(x, 1)"), fit("by_period(x, 2)")),
        ("their indicators", fit(**two), fit(n_classes=2, indicators="a + b")),
        ("their constraints", fit(), fit(constraints=["hazard:z = 0"])),
        ("steps", fit(**two), fit(**two, steps=2)),
    ]:
        with pytest.raises(ValueError, match=f"differ in {what}"):
            lcsurv.pool([first, second])


def test_d1_on_paper():
    fits = [model("periods", data).fit() for data in imputations(5)]
    names = list(fits[0].params.index[1:])
    estimates = np.array([x.params[names] for x in fits])
    within = np.mean([x.cov_params().loc[names, names] for x in fits], axis=0)
    r = 1.2 * np.trace(np.cov(estimates.T) @ np.linalg.inv(within)) / 3
    mean = estimates.mean(axis=0)
    f = mean @ np.linalg.inv(within) @ mean / (3 * (1 + r))
    df = min(4 + 8 * (1 + (1 - 2 / 12) / r) ** 2, marked(300, 1)["d"].sum() - 4)
    pooled = pickle.loads(pickle.dumps(lcsurv.pool(fits)))
    test = pooled.wald_test(np.eye(4)[1:])
    assert_allclose([test.statistic, test.df_num, test.df_denom], [f, 3, df])
    assert_allclose(test.pvalue, stats.f.sf(f, 3, df))
    assert_allclose(
        pooled.wald_test("hazard:z = 0").statistic,
        (pooled.params / pooled.bse)["hazard:z"] ** 2,
    )
    with pytest.raises(ValueError, match="pickled result leaves out"):
        pooled.predict(marked(3, 1))


def test_the_forest_shows_the_pooled_ratios():
    pooled = lcsurv.pool([model("periods", x).fit() for x in imputations()])
    drawn = pooled.plot_effects().axes[0].lines[0].get_xdata()
    assert_allclose(drawn, pooled.hazard_ratios()["hazard_ratio"])
