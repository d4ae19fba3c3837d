"""Fits with indicators, as a user meets them."""

import io
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from indicator_twin import SIX, marked, reference_data
from numpy.testing import assert_allclose
from printed import warned, words
from statsmodels.tools.sm_exceptions import (
    ConvergenceWarning,
    SpecificationWarning,
    ValueWarning,
)

import lcsurv

MIXED = "normal(m1) + normal(m2, variance='free') + m3 + m4 + sign + site"
ONE_HAZARD = [-0.4, 0, 0, 0.5, 0, 0, 0, 0]


def simulated(n=600, **options):
    return lcsurv.simulate("indicators", n, 0, **options)


def mixed_model(data=None, indicators=MIXED, **options):
    data = reference_data() if data is None else data
    return marked(data, indicators, "~ x", **options)


@pytest.fixture(scope="module", params=[1, 2])
def steps(request):
    return request.param


@pytest.fixture(scope="module")
def fit(steps):
    return mixed_model().fit(steps=steps)


def test_the_scenario_has_its_true_parameters():
    data = simulated(5000)
    normal = " + ".join(f"normal(m{j})" for j in range(1, 7))
    model = lcsurv.from_formula(
        "Surv(t, d) ~ x1 + x2", data, "~ x1 + x2", indicators=normal
    )
    fit, truth = model.fit(n_starts=2), pd.Series(data.attrs["params"])
    assert list(truth.index) == list(fit.params.index)
    assert ((fit.params - truth) / fit.bse).abs().max() < 3.5
    with pytest.raises(ValueError, match="m5 and m6"):
        lcsurv.simulate("indicators", covariates=data[["x1", "m1"]])


def test_one_class_has_the_sample_moments():
    data = reference_data()
    fit = mixed_model(n_classes=1).fit()
    table = fit.indicator_table()
    m1, sign = data["m1"].dropna(), data["sign"].dropna()
    want = [m1.mean(), m1.std(ddof=0) / len(m1) ** 0.5]
    assert_allclose(table.loc[[("m1", "mean", 1)], ["estimate", "se"]], [want], 1e-6)
    want = [sign.mean(), sign.std(ddof=0) / len(sign) ** 0.5]
    assert_allclose(table.loc[[("sign", "1", 1)], ["estimate", "se"]], [want], 1e-6)
    assert fit.indicator_test()["pvalue_holm"].iloc[0] < 1e-6
    with pytest.raises(ValueError, match="one class"):
        fit.outcome_test()


def test_outputs_take_labels_and_outlive_the_rows(fit):
    names = {"labels": {"m1": "Sodium $"}, "class_labels": ["Mild", "Severe"]}
    text, file = words(fit.summary(**names)), io.BytesIO()
    assert "Sodium $, mean" in text and "site = trunk" in text
    missing = reference_data().isna().sum().sum()
    assert f"{missing} indicator values are missing" in text
    assert "one hazard: chi2" in text and "Dependence is left" not in text
    fit.save(file, remove_data=True)
    file.seek(0)
    for other in (lcsurv.load(file), pickle.loads(pickle.dumps(fit))):
        assert words(other.summary(**names)) == text
        table = other.indicator_table(**names)
        assert list(table.loc["Sodium $", "mean"].index) == ["Mild", "Severe"]
        assert_allclose(table.iloc[:, :4], fit.indicator_table().iloc[:, :4])
        pd.testing.assert_frame_equal(other.indicator_test(), fit.indicator_test())
        assert other.outcome_test().equals(fit.outcome_test())
        assert_allclose(*(x.predict(reference_data()[:5]) for x in (other, fit)))
    ax = other.plot_profiles(**names).axes[0]
    assert ax.get_yticklabels()[0].get_text() == r"Sodium \$, mean"
    drawn = [x.get_xdata()[0] for x in ax.lines if len(x.get_xdata()) == 1]
    assert_allclose(drawn[-2:], table.query("category == 'trunk'")["estimate"])
    plt.close(ax.figure)
    assert {"m1", "sign", "site: head"} <= set(fit.describe_classes().index)


def test_outputs_need_indicators(fitted):
    for name in ("indicator_table", "plot_profiles", "indicator_test", "outcome_test"):
        with pytest.raises(ValueError, match=f"{name}.. needs a model with indicators"):
            getattr(fitted, name)()


def test_reordering_moves_the_profiles_and_no_test(steps):
    fit = mixed_model().fit(steps=steps, n_starts=2)
    other = fit.reorder([2, 1])
    table = other.indicator_table().rename({1: 2, 2: 1}, level="class")
    want = fit.indicator_table().astype(float)
    assert_allclose(table.reindex(want.index).astype(float), want, atol=1e-6)
    assert_allclose(other.outcome_test(), fit.outcome_test(), 1e-5)
    assert_allclose(other.indicator_test()["chi2"], fit.indicator_test()["chi2"], 1e-4)


def test_an_empty_cell_leaves_a_regular_fit(steps):
    data = simulated()
    data["rash"] = (data["true_class"] == 2) & (data.index % 2 == 0)
    data["rash"] &= data.filter(regex="^m").sum(axis=1) > 4
    fit = marked(data, f"{SIX} + rash").fit(steps=steps)
    assert fit.converged and not fit.degenerate and fit.stable
    # Some hundreds of events give an error near 0.1, which the boundary must not spoil.
    assert 0.05 < fit.bse["shift[2]:Intercept"] < 0.2
    for results, k in [(fit, 1), (fit.reorder([2, 1]), 2)]:
        table = results.indicator_table()
        empty = table[table["boundary"]]
        assert list(empty.index) == [("rash", "False", k), ("rash", "True", k)]
        assert list(empty["estimate"]) == [1, 0] and empty["lower"].isna().all()
        assert np.isfinite(table["se"][~table["boundary"]]).all()
    assert "probability 0: rash (True) in class 1" in words(fit)


@pytest.mark.parametrize("seed", range(3))
def test_many_empty_cells_do_not_unsettle_the_search(seed):
    data, rng = simulated(), np.random.default_rng(seed)
    # Each class lacks five of the twenty sites.
    data["site"] = rng.integers(15, size=len(data)) + 5 * (data["true_class"] == 2)
    fit = marked(data, f"{SIX} + C(site)").fit()
    assert fit.indicator_table()["boundary"].sum() >= 3
    assert fit.stable and len(fit.starts) == 20


def test_a_collapsing_variance_is_flagged_and_not_preferred():
    data = simulated()
    data.loc[:59, "m1"] = 0.25
    with pytest.warns(ValueWarning, match="'m1' has a heap: 10%"):
        model = marked(data, SIX.replace("m1", "normal(m1, variance='free')"))
    heap = np.c_[data["m1"] == 0.25, data["m1"] != 0.25] * 1.0
    with pytest.warns(ConvergenceWarning, match="variance of m1 collapses"):
        collapsed = model.fit(start=heap)
    with pytest.warns(ConvergenceWarning, match="collapsed"):
        table = collapsed.indicator_table()
    assert [key[:2] for key in table.index[table["boundary"]]] == [("m1", "sd")]
    assert collapsed.degenerate and not model.fit().degenerate


def test_classes_need_neither_covariates_nor_different_hazards(steps):
    model = marked(simulated(params=ONE_HAZARD), common=None)
    fit = model.fit(steps=steps)
    assert not fit.degenerate and fit.stable
    assert "not shown to differ in survival" in words(fit)
    equal = model.fit_constrained("shift[2]:Intercept = 0", steps=steps)
    assert not equal.degenerate
    chi2, df, _ = fit.outcome_test()
    assert df == 1 and chi2 == pytest.approx(2 * (fit.llf - equal.llf), abs=1e-4)
    with pytest.raises(ValueError, match="already give all classes one hazard"):
        equal.outcome_test()


def test_outcome_test_counts_free_differences_and_scales_for_clusters():
    data = simulated().assign(g=range(600))

    def model(data, **options):
        return lcsurv.from_formula("Surv(t, d) ~ x1", data, indicators=SIX, **options)

    assert model(data, shape_df=1).fit(n_starts=2).outcome_test()["df"] == 3
    held = model(data).fit_constrained("shift[2]:x1 = 0", n_starts=2)
    assert_allclose(held.outcome_test(), marked(data).fit().outcome_test(), 1e-4)
    once = model(data).fit(n_starts=2, cov_type="HC0").outcome_test()
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}
    thrice = model(pd.concat([data] * 3, ignore_index=True)).fit(n_starts=2, **clusters)
    assert_allclose(thrice.outcome_test()[:2], once[:2], 1e-4)
    with pytest.raises(ValueError, match="sets the classes' hazards apart"):
        model(data).fit_constrained("shift[2]:x1 = 0.1", n_starts=2).outcome_test()


@pytest.mark.filterwarnings("ignore:.*plateau")
def test_outcome_test_refuses_what_it_cannot_test():
    with pytest.raises(ValueError, match="cure=True"):
        marked(simulated(), cure=True).fit(n_starts=2).outcome_test()
    data = lcsurv.simulate("IV", 600, 0)
    data["sign"] = (data["true_class"] == 2) ^ (data.index % 5 == 0)
    fit = lcsurv.from_formula("Surv(t, d) ~ x2", data, indicators="sign").fit()
    with pytest.warns(SpecificationWarning, match="no regular fit of the classes"):
        assert np.isnan(fit.outcome_test()["pvalue"])


def test_indicator_test_names_the_culprits_and_their_remedies(steps):
    data = simulated(1500)
    data["m2"] += 0.5 * (data["m1"] - data["true_class"])
    data["m3"] -= 0.6 * (data["t"] - data.groupby("true_class")["t"].transform("mean"))
    fit = marked(data).fit(n_starts=2, steps=steps)
    table = fit.indicator_test()
    assert len(table) == 21 and (table["correlation"][:2] > 0.15).all()
    assert dict(table["remedy"][:2]) == {
        ("m1", "m2"): "drop or combine the two, or try traits=1",
        ("m3", "(hazard)"): "add m3 to common=, which drops any subject who lacks it",
    }
    assert table["pvalue_holm"].iloc[0] == pytest.approx(21 * table["pvalue"].iloc[0])
    assert "m3 with the hazard" in words(fit)
    mended = marked(data, SIX.replace("m2 + ", ""), "~ x1 + m3").fit(n_starts=2)
    assert mended.indicator_test()["pvalue_holm"].min() > 0.05


def test_rare_signs_that_never_meet_are_no_finding():
    data = simulated().assign(a=np.arange(600) % 60 == 0, b=np.arange(600) % 60 == 1)
    fit = marked(data, f"{SIX} + a + b").fit(n_starts=2)
    assert fit.indicator_test()["pvalue"]["a", "b"] > 0.3


def test_selection_and_resampling(steps):
    model = mixed_model()
    fits = model.select_classes([1, 2], n_starts=2, steps=steps).results
    assert fits[2].bic < fits[1].bic - 50
    if steps == 1:
        test = lcsurv.bootstrap_lrt(fits[1], fits[2], n_boot=4, rng=0)
        assert test.statistic > 150 and np.nanmax(test.replicates) < 50
    fits[2].bootstrap(30, rng=0)
    ratio = np.std(fits[2].bootstrap_results, axis=0) / fits[2].bse
    # An SD from 30 replicates errs by 13%, and the median over parameters by far less.
    assert 0.85 < np.median(ratio) < 1.15


def test_profile_intervals(fit, steps):
    cols = ["shift[2]:Intercept", "indicator[2]:m1:mean"]
    if steps == 2:
        with pytest.raises(ValueError, match="steps=2"):
            fit.conf_int(method="profile")
        return
    limits = fit.conf_int(cols=cols, method="profile")
    for name, (lower, _) in limits.iterrows():
        row = 1.0 * (fit.params.index == name)
        held = fit.model.fit_constrained((row[None], [lower]), n_starts=2)
        assert 2 * (fit.llf - held.llf) == pytest.approx(3.841, abs=0.02)


@pytest.mark.filterwarnings("ignore:.*Unstable")
def test_another_maximum(steps):
    data = simulated()
    other = np.arange(600) % 2 - (data["true_class"] - 1)
    data[["m4", "m5", "m6"]] = data[["m4", "m5", "m6"]].add(other, axis=0)
    data[["m1", "m2", "m3"]] = data[["m1", "m2", "m3"]].add(data["true_class"], axis=0)
    data[["m4", "m5", "m6"]] = data[["m4", "m5", "m6"]].add(data.index % 2, axis=0)
    fit = marked(data).fit(steps=steps)
    second = fit.at_maximum(1)
    gaps = [x.params["indicator[2]:m4:shift"] for x in (fit, second)]
    assert min(np.abs(gaps)) < 0.6 and max(np.abs(gaps)) > 2
    assert_allclose(second.at_maximum(0).llf, fit.llf, atol=1e-4)
    assert ("of the indicators alone" in words(second)) == (steps == 2)


def test_cautions_suit_classes_that_indicators_define(steps):
    data = simulated(90)
    data.loc[data["true_class"] == 2, ["m1", "m2", "m3"]] += 1
    normal = "normal(m1) + normal(m2) + normal(m3)"
    text = words(marked(data, normal).fit(steps=steps))
    assert "Thin evidence" not in text and "likely too short" not in text
    data["rare"] = data.index < 4
    text = words(marked(data, normal, "~ rare").fit(steps=steps))
    assert ("Use the percentiles of bootstrap()" in text) == (steps == 2)


def test_new_subjects(fit):
    new = reference_data()[:4]
    unknown = new.assign(
        **dict.fromkeys(["m1", "m2", "m3", "m4", "sign", "site"], np.nan)
    )
    prior = 1 / (1 + np.exp(-fit.params["member[2]:Intercept"]))
    assert_allclose(fit.predict(unknown, "membership")[2], prior)
    head = fit.indicator_table().query("category == 'head'")["estimate"].to_numpy()
    joint = head * [1 - prior, prior]
    got = fit.predict(unknown.assign(site="head"), "membership")
    assert_allclose(got, [joint / joint.sum()] * 4)
    with pytest.raises(ValueError, match="lack the indicators 'sign'.*NaN"):
        fit.predict(new.drop(columns="sign"))
    for column, value in [("site", "neck"), ("sign", 2)]:
        with pytest.raises(ValueError, match=f"{column}.*{value}|{value}.*{column}"):
            fit.predict(new.assign(**{column: value}))


@pytest.mark.parametrize(
    "values, message",
    [
        (1.0, "'odd' is 1.0 wherever"),
        (np.nan, "'odd' is always missing"),
        ([f"id{k}" for k in range(600)], "'odd' has 600 different values"),
    ],
)
def test_useless_indicators_are_refused_by_name(values, message):
    with pytest.raises(ValueError, match=message):
        marked(simulated().assign(odd=values), "m1 + odd")


def test_doubtful_indicators_are_named():
    data = simulated().assign(number=range(600))
    data.loc[:99, "m2"] = 0.0
    text = warned(lambda: marked(data, "m1 + m2 + number"))
    assert "'m2' has a heap" in text and "'number' is a different whole" in text
    with pytest.raises(ValueError, match="As one variable"):
        marked(data, "m1 + normal(m1)")


def test_compare_refuses_other_indicators(fit):
    for other in (MIXED.replace("m3", "normal(m3)"), MIXED.replace(" + sign", "")):
        with pytest.raises(ValueError, match="indicators"):
            lcsurv.compare([fit, mixed_model(indicators=other).fit(n_starts=1)])


def test_two_hundred_indicators():
    data, rng = simulated(300), np.random.default_rng(0)
    signs = rng.random((300, 251)) < 0.2 * data[["true_class"]].to_numpy()
    given = {"endog": data["t"], "status": data["d"]}
    fit = lcsurv.LatentClassPH(**given, indicators=signs[:, :200]).fit(n_starts=1)
    assert (fit.classes == data["true_class"]).mean() > 0.98
    assert len(fit.indicator_table()) == 800
    with pytest.raises(ValueError, match="251 indicators, past the limit of 250"):
        lcsurv.LatentClassPH(**given, indicators=signs)


def test_an_indicator_in_another_role():
    data = lcsurv.simulate("indicators", n=200, rng=0).assign(entry=0.0)
    with pytest.raises(ValueError, match="'m1' cannot both indicate the class"):
        lcsurv.from_formula("Surv(t, d) ~ 1", data, "~ m1", indicators="m1 + m2")
    data["entry"] = data["t"] / 2
    with pytest.warns(UserWarning, match="'m1' is also a hazard term"):
        lcsurv.from_formula("Surv(entry, t, d) ~ m1", data, indicators="m1 + m2")
