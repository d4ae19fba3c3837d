"""Scores of models with periods, frailties, constraints and indicators."""

import numpy as np
import pandas as pd
import pytest
from cohorts import study
from marked import KINDS, MARKERS, marked, model
from numpy.testing import assert_allclose
from sksurv.metrics import brier_score, cumulative_dynamic_auc
from sksurv.util import Surv

import lcsurv
from lcsurv._analyses.scoring.calibration import calibration_table
from lcsurv._analyses.scoring.comparator import derived
from lcsurv._analyses.scoring.folds import held_out, refitted
from lcsurv._core.prediction.queries import Query, predict
from lcsurv._core.search.attempts import SearchSettings
from lcsurv._input.formula.indicator_values import log_curve

pytestmark = pytest.mark.filterwarnings("ignore")
TIMES = np.array([0.4, 1.5])


def harrell(data, mean, stratified):
    t, d, s = data["t"].values, data["d"].values, data["s"].values * stratified
    pairs = d[:, None] & (t[:, None] < t) & (s[:, None] == s)
    return ((mean[:, None] < mean) + (mean[:, None] == mean) / 2)[pairs].mean()


@pytest.mark.parametrize("kind", KINDS)
def test_scores_are_those_of_the_predictions(kind):
    fit, new = model(kind, marked(300, 1)).fit(n_starts=3), marked(150, 2)
    for given in (None, 0.4):
        mean = fit.predict(new, which="rmst", given=given).values[:, 0]
        left = new["t"].values > (given or 0)
        expected = harrell(new[left], mean[left], "strata" in KINDS[kind][0])
        assert_allclose(lcsurv.concordance(fit, new, given=given), expected)
    survival = fit.predict(new, times=TIMES).values
    y = Surv.from_arrays(new["d"], new["t"])
    expected = brier_score(y, y, survival, TIMES)[1]
    assert_allclose(lcsurv.brier_score(fit, new, TIMES), expected)
    expected = cumulative_dynamic_auc(y, y, 1 - survival, TIMES, tied_tol=0)[0]
    assert_allclose(lcsurv.auc(fit, new, TIMES), expected)
    table = calibration_table(fit._record, new, 1.5, 3, None, None, None, 0.05)
    thirds = np.sort(1 - survival[:, 1]).reshape(3, -1).mean(axis=1)
    assert_allclose(table["predicted"], thirds)


def folds_of(built, data):
    held = held_out(built._spec.cohort.sample, 2, None, np.random.default_rng(0))
    return [(data[own == 0], data[own > 0]) for own in held]


def test_the_default_comparator_is_cox_on_the_indicators_and_a_logarithm():
    data = marked(300, 3)
    built = model("indicators", data)
    found = lcsurv.cross_validate(built, TIMES, 2, steps=2, n_starts=3)
    data = data.assign(
        **{k: (data["site"] == k) + 0 * data["site"].str.len() for k in "qr"}
    )
    for fold, (train, test) in enumerate(folds_of(built, data), start=1):
        curve = log_curve(train["a"].to_numpy(), np.ones(len(train)))
        train, test = (x.assign(log_a=curve(x["a"])) for x in (train, test))
        means = train[["a", "log_a", "b", "grade", "q", "r"]].mean()
        formula = "Surv(t, d) ~ x + a + log_a + b + grade + q + r"
        cox = lcsurv.from_formula(formula, train.fillna(means), n_classes=1).fit()
        expected = lcsurv.concordance(cox, test.fillna(means))
        assert_allclose(found.concordance.loc[fold, "cox_concordance"], expected)
    text = " ".join(str(found).split())
    assert "on x and the indicators' own values (a, b, site, grade)" in text
    assert "two steps" in text


def test_an_indicator_may_be_a_hazard_term_and_a_category_may_be_held_out_whole():
    data = marked(200, 4, gaps=0)
    data.loc[0, "site"], data.loc[1, "grade"] = "rare", 5
    built = lcsurv.from_formula("Surv(t, d) ~ 1", data, common="b", indicators=MARKERS)
    found = lcsurv.cross_validate(built, TIMES, 2, n_starts=3)
    assert found.table.notna().all(axis=None)
    assert (found.concordance > 0.6).all(axis=None)


def test_frailty_and_constraints_belong_to_the_model_alone():
    data = marked(300, 5)
    built = model("frailty", data)
    found = lcsurv.cross_validate(built, TIMES, 2, constraints="hazard:z = 0.5")
    for fold, (train, test) in enumerate(folds_of(built, data), start=1):
        own = model("frailty", train).fit_constrained("hazard:z = 0.5")
        cox = lcsurv.from_formula("Surv(t, d) ~ x + z", train, n_classes=1).fit()
        expected = [lcsurv.concordance(fit, test) for fit in (own, cox)]
        assert_allclose(found.concordance.loc[fold], expected)
    assert "without frailty" in " ".join(str(found).split())


def bent(seed):
    data, rng = marked(500, seed), np.random.default_rng(seed)
    time = rng.exponential(np.exp(-0.7 * data["x"] ** 2 - data["z"] * data["s"]))
    return data.assign(t=np.minimum(time, 3), d=time < 3)


def crossing(seed):
    data, rng = marked(500, seed), np.random.default_rng(seed)
    time = rng.exponential(size=500) ** np.where(data["s"], 2, 0.6)
    return data.assign(t=np.minimum(time, 3), d=time < 3)


@pytest.mark.parametrize(
    ("data", "formula"),
    [
        (bent(0), "Surv(t, d) ~ x + z + strata(s)"),
        (crossing(0), "Surv(t, d) ~ s + offset(0.1 * z)"),
        (marked(900, 6), "Surv(t, d) ~ x"),
        (study(500, 0, entry=True), "Surv(entry, t, d) ~ x1 + x2"),
        (study(500, 0, grouped=True), "Surv(t, d) ~ x1 + x2"),
    ],
)
def test_the_rival_of_a_fold_is_that_of_its_check(data, formula):
    ties = "grouped" if data["t"].nunique() < 50 else "breslow"
    kept = np.arange(len(data)) % 4 > 0
    rival = derived(lcsurv.from_formula(formula, data, ties=ties)._spec, "rival")
    fit, covariates, _ = refitted(rival, 1.0 * kept, SearchSettings(), None)
    found = predict(fit, covariates, None, Query("survival", TIMES))
    trained = lcsurv.from_formula(formula, data[kept], ties=ties).fit(n_starts=2)
    expected = trained.check_classes().rival.predict(data, times=TIMES)
    assert_allclose(found, expected, atol=2e-3)


def test_the_rival_beats_cox_where_the_effects_bend():
    built = lcsurv.from_formula(
        "Surv(t, d) ~ 1", bent(1), common="z", indicators="x + a"
    )
    cox, rival = (
        lcsurv.cross_validate(built, TIMES, 2, comparator=kind, n_starts=2)
        for kind in (None, "rival")
    )
    pd.testing.assert_series_equal(cox.auc["auc"], rival.auc["auc"])
    assert rival.auc["comparator_auc"].mean() > cox.auc["cox_auc"].mean() + 0.05
    assert "chosen afresh" in " ".join(str(rival).split())
