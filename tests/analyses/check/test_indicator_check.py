"""check_classes() on fits with indicators."""

import pickle

import diagnoses
import numpy as np
import pandas as pd
import pytest
from cohorts import on_grid
from numpy.testing import assert_allclose
from printed import words
from sklearn.metrics import adjusted_rand_score
from SurvSet.data import SurvLoader

import lcsurv
from lcsurv._analyses.check import marker_samples as comparison

MARKERS = "a + b + c + e + f + site"


def cohort(real, n=600, seed=0, count=2):
    rng = np.random.default_rng(seed)
    x, z, level = rng.normal(size=(3, n))
    level = 1.7 * rng.integers(count, size=n) if real else level
    data = pd.DataFrame(rng.normal(level, size=(5, n)).T, columns=list("abcef"))
    data["site"] = np.array(list("pqr"))[np.digitize(rng.logistic(level), [0, 1.5])]
    data = data.mask(rng.random(data.shape) < 0.05)
    wait, limit = rng.exponential(np.exp(-0.6 * level - 0.4 * x)), rng.uniform(0, 3, n)
    t, d, s = np.minimum(wait, limit), wait <= limit, rng.integers(2, size=n)
    return data.assign(t=t, d=d, x=x, z=z, s=s, level=level, w=rng.integers(1, 4, n))


def fit(data, formula="Surv(t, d) ~ 1", fitting=None, **options):
    options = {"common": "x", "indicators": MARKERS} | options
    return lcsurv.from_formula(formula, data, **options).fit(**fitting or {})


def designed(design, data):
    if design == "entry":
        entry = data["s"] * np.abs(data["z"]) / 10
        return fit(data.assign(u=entry)[entry < data["t"]], "Surv(u, t, d) ~ 1")
    if design == "grouped":
        return fit(on_grid(data, 0.1).query("t > 0"), ties="grouped")
    if design == "causes":
        return fit(data.assign(d=data["d"] * (1 + data["s"])), causes=[1, 2])
    if design == "cure":
        cured = data["level"] + data["z"] / 4 < 0.8
        data = data.assign(t=data["t"].mask(cured, 20), d=data["d"] & ~cured)
        return fit(data, cure=True)
    if design == "cure and two":
        others = cohort(real=False, n=250, seed=1).assign(t=20, d=False)
        others[list("abcef")] = np.random.default_rng(2).normal(size=(250, 5))
        others[list("abc")] += 2
        others["site"] = np.resize(list("pqr"), 250)
        return fit(pd.concat([data, others], ignore_index=True), cure=True, n_classes=3)
    if design == "a marker in the hazard":
        return fit(data.dropna(subset="a"), common="x + a")
    if design == "constraints":
        model = lcsurv.from_formula("Surv(t, d) ~ x", data, indicators=MARKERS)
        return model.fit_constrained("shift[2]:x = 0")
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": data.index // 3}}
    options = {
        "membership": {"formula": "Surv(t, d) ~ x", "membership": "z", "common": None},
        "strata and offset": {"formula": "Surv(t, d) ~ strata(s) + offset(z / 9)"},
        "periods": {"common": "by_period(x, [0.4])"},
        "weights": {"weights": "w"},
        "clusters": {"fitting": clusters},
        "shapes": {"shape_df": 1, "common": "by_period(x, [0.4])"},
        "two steps": {"fitting": {"steps": 2}},
        "normal": {"indicators": "normal(a) + normal(b, variance='free') + c + e + f"},
    }
    return fit(data, **options[design])


OWN = ["entry", "grouped", "causes", "cure", "a marker in the hazard", "membership"]
OWN += ["strata and offset", "periods", "weights", "clusters", "cure and two"]
OWN += ["constraints", "shapes"]
REFITTED = ["two steps", "normal"]


@pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning"
)
@pytest.mark.parametrize("design", OWN + REFITTED)
def test_classes_are_supported_under_every_design(design):
    results = designed(design, cohort(real=True))
    check = results.check_classes()
    assert check.verdict == "supported"
    assert ("not the fit's own" in words(check.summary())) == (design in REFITTED)
    assert check.rival.nobs == check.best.nobs == results.nobs
    if design in OWN:
        # A needless trait has several maxima, and a full search may find a higher one.
        assert check.rival.llf > check.table.loc["rival", "llf"] - 0.1
        assert check.rival.bic - check.best.bic > 6
        assert_allclose(check.table["llf"].iloc[0], results.llf, atol=0.02)
        assert check.table["k"].iloc[0] == results.df_model


@pytest.mark.parametrize("design", sorted({*OWN, *REFITTED} - {"cure and two"}))
def test_a_continuum_is_not_taken_for_classes(design):
    check = designed(design, cohort(real=False)).check_classes()
    assert check.verdict == "not supported" and check.terms


def test_supported_classes_are_the_best_model():
    results = fit(cohort(real=True))
    check = results.check_classes()
    assert check.rival.n_classes == 1 and len(check.table) == 4
    assert check.best.params.equals(results.params) and check.revised.llf == results.llf
    assert "Classes supported. This fit beats a continuum of 1 latent" in words(results)
    assert "Next: report this fit." in words(results)
    assert pickle.loads(pickle.dumps(check)).table.equals(check.table)


@pytest.mark.filterwarnings("ignore:.*missing")
def test_without_support_the_call_fits_a_cox_model_on_the_indicators():
    data = cohort(real=False).dropna()
    results = fit(data, common="x + np.exp(a / 9)")
    check = results.check_classes()
    assert check.best is check.rival and check.calls["cox"] in str(check.summary())
    assert "Next: report check_classes().best" in words(results)
    scope = {"lcsurv": lcsurv, "np": np, "data": data}
    assert_allclose(eval(check.calls["rival"], scope).llf, check.best.llf, atol=0.01)
    cox = eval(check.calls["cox"], scope)
    formula = "Surv(t, d) ~ x + np.exp(a / 9) + b + c + e + f + site"
    expected = lcsurv.from_formula(formula, data, n_classes=1).fit().llf
    assert_allclose([cox.llf, check.cox.llf], expected)


def test_the_plain_model_is_cox_regression_and_the_indicators_frequencies():
    data = cohort(real=True)
    data[list("abcef")] = data[list("abcef")].round()
    counts = [data[name].value_counts() for name in MARKERS.split(" + ")]
    llf = lcsurv.from_formula("Surv(t, d) ~ x", data, n_classes=1).fit().llf
    llf += sum(count @ np.log(count / count.sum()) for count in counts)
    assert_allclose(fit(data).check_classes().table.loc["plain", "llf"], llf, atol=0.01)


@pytest.mark.parametrize("rows", [10_000, 300])
def test_order_units_and_labels_change_nothing(rows, monkeypatch):
    monkeypatch.setattr(comparison, "_MIN_ROWS", rows)
    data = on_grid(cohort(real=True, n=900), 0.01).query("t > 0")
    data["x"] = data["x"].round()
    other = data.sample(frac=1, random_state=0)
    other = other.assign(a=np.exp(other["a"]), x=5 - 100 * other["x"], t=7 * other["t"])
    other["site"] = other["site"].map({"p": "z", "q": "a", "r": "m"})
    first, second = (fit(x, ties="grouped").check_classes() for x in (data, other))
    assert_allclose(first.table, second.table, atol=1e-3)
    assert ("even sample" in words(first.summary())) == (rows == 300)


def test_frequency_weights_equal_repeated_rows():
    data = cohort(real=True, n=300)
    weighted = fit(data, weights="w", weight_type="frequency").check_classes()
    repeated = fit(data.loc[data.index.repeat(data["w"])].reset_index()).check_classes()
    assert_allclose(weighted.table, repeated.table, atol=0.1)


def test_twins_in_clusters_do_not_double_the_margin():
    data = cohort(real=True, n=300)
    twice = pd.concat([data, data]).reset_index(names="g")
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}
    margin = fit(twice, fitting=clusters).check_classes().margin
    assert_allclose(margin, fit(data).check_classes().margin, rtol=0.15)


def test_three_ordered_classes():
    check = fit(cohort(real=True, count=3), n_classes=3).check_classes()
    assert check.verdict == "supported"


def test_a_curve_in_the_hazard_gets_no_support_from_idle_indicators():
    data, rng = cohort(real=False), np.random.default_rng(1)
    markers = MARKERS.split(" + ")
    data[markers] = data[markers].apply(lambda x: rng.permutation(x.to_numpy()))
    data = data.assign(t=rng.exponential(np.exp(-2.5 * (data["x"] > 0.3))), d=True)
    fitting = {"n_starts": 5, "penalty": 0.2}
    results = fit(data, "Surv(t, d) ~ x", fitting, membership="x", common=None)
    assert results.check_classes().verdict == "unclear"
    assert "their indicators hardly differ" in words(results)


@pytest.mark.filterwarnings("ignore:.*heap", "ignore:numpy.core:DeprecationWarning")
@pytest.mark.parametrize(
    "load, found, verdict",
    [
        (diagnoses.prostate, True, "supported"),
        # Three traits fit this one as well as classes with two within them.
        (diagnoses.rhc, True, "unclear"),
        (diagnoses.pbc, False, "not supported"),
    ],
)
def test_real_cohorts(load, found, verdict):
    model, diagnosis = load()
    results = model.fit()
    modal = results.posterior.to_numpy().argmax(axis=1)
    assert (adjusted_rand_score(diagnosis, modal) >= 0.7) == found
    assert results.check_classes().verdict == verdict


@pytest.mark.filterwarnings("ignore")
def test_a_degenerate_model_counts_at_the_end_of_its_run():
    data = SurvLoader().load_dataset("stagec")["df"].astype({"fac_grade": float})
    markers = "fac_grade + num_gleason + num_g2 + fac_ploidy"
    options = {"common": "num_age", "indicators": markers, "n_classes": 3}
    fit = lcsurv.from_formula("Surv(time, event) ~ 1", data, "num_age", **options).fit()
    check = fit.check_classes()
    # The table must rank the two as their own fits do.
    assert check.rival.degenerate and check.rival.bic < fit.bic - 6
    assert check.table["bic"]["rival"] < check.table["bic"]["classes"] - 6
    assert check.verdict == "not supported" and "That fit is degenerate" in words(check)
