"""Choosing the number of classes, and judging predictions."""

import numpy as np
import pandas as pd
import pytest
from cohorts import model_of, on_grid, reference, study
from numpy.testing import assert_allclose
from sksurv import metrics
from sksurv.util import Surv
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

import lcsurv
from lcsurv._analyses.effects.replicates import draw_outcome
from lcsurv._analyses.scoring.folds import held_out
from lcsurv._core.data.risk_sets import product_limit


@pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning"
)
@pytest.mark.parametrize(("scenario", "truth"), [("I", 2), ("IV", 2), ("V", 3)])
def test_bic_picks_the_true_number(scenario, truth):
    comparison = model_of(reference(scenario)[0]).select_classes(range(1, 5))
    table, best = comparison.table, comparison.best("bic")
    assert best is comparison.results[truth] and table["bic"].idxmin() == truth
    assert list(table["k"]) == [2, 8, 14, 20]
    assert "bic" in table.loc[truth, "best_by"].split(", ")
    assert f"{best.bic:.1f}*" in str(comparison.summary())
    assert (comparison.results[4].starts["start"] == "split").sum() == 3


def test_doubtful_fits_do_not_win(data):
    model = model_of(data)
    with pytest.warns(ConvergenceWarning):
        rough = model.fit(maxiter=5, n_starts=1)
    cox = model_of(data, 1).fit()
    comparison = lcsurv.compare({"<cox>": cox, "rough": rough})
    assert rough.bic < cox.bic and comparison.best() is cox
    assert "&lt;cox&gt;" in comparison.summary().as_html()


def test_unlike_fits_are_refused(data, fitted):
    assert len(lcsurv.compare([fitted, model_of(data[::-1], 1).fit()]).table) == 2
    for other, message in [
        (model_of(data[1:], 1), "different rows"),
        (model_of(data.assign(d=data["d"].to_numpy()[::-1]), 1), "different rows"),
        (model_of(data, 1, ties="grouped"), "ties"),
    ]:
        with pytest.raises(ValueError, match=message):
            lcsurv.compare([fitted, other.fit()])


def test_bootstrap_test_rejects_one_class_for_two(data):
    fits = model_of(data).select_classes([1, 2], n_starts=2).results
    test = lcsurv.bootstrap_lrt(fits[1], fits[2], n_boot=19)
    assert test.statistic == pytest.approx(2 * (fits[2].llf - fits[1].llf))
    assert (test.pvalue, test.n_failed) == (0.05, 0)
    # Of the size of the parameters that a second class adds, or a few times that.
    assert 2 < test.replicates.mean() < 20
    with pytest.raises(ValueError, match="one class more"):
        lcsurv.bootstrap_lrt(fits[2], fits[1])
    with pytest.raises(ValueError, match="same formulas"):
        lcsurv.bootstrap_lrt(model_of(data, 1, "x1").fit(), fits[2])


def test_failed_replicates_are_counted(data):
    with pytest.warns(ConvergenceWarning):
        larger = model_of(data).fit(maxiter=3, n_starts=1)
    with pytest.warns(ConvergenceWarning) as caught:
        test = lcsurv.bootstrap_lrt(model_of(data, 1).fit(), larger, n_boot=5)
    statistic, replicates = (str(warning.message) for warning in caught)
    assert "p-value are not reliable" in statistic
    assert "of 5 replicates failed" in replicates
    assert test.n_failed == np.isnan(test.replicates).sum() > 0


@pytest.mark.parametrize("entry", [False, True])
@pytest.mark.parametrize("grouped", [False, True])
def test_replicates_look_like_the_data(grouped, entry):
    data = study(20_000, 0, grouped, entry, "III")
    fit = model_of(data, ties="grouped" if grouped else "breslow").fit(n_starts=2)
    sample, times = fit.model._spec.cohort.sample, np.array([0.5, 1, 2])
    drawn = draw_outcome(fit._record.fit, sample, np.random.default_rng(0))
    for censoring in (False, True):
        curves = [
            np.exp(-product_limit(outcome, sample.weight, censoring).at(times))
            for outcome in (drawn, sample.outcome)
        ]
        assert_allclose(*curves, atol=0.02)
    events = drawn.time[drawn.event]
    assert (len(set(events)) == len(events)) != grouped
    assert not entry or (drawn.entry < drawn.time).all()


def test_data_based_score_equals_scikit_survival(data):
    fit, test, times = model_of(data[:500], 1).fit(), data[500:], [0.5, 1, 2, 4]
    y, survival = Surv.from_arrays(test.d == 1, test.t), fit.predict(test, times=times)
    expected = metrics.brier_score(y, y, survival, times)[1]
    assert_allclose(lcsurv.brier_score(fit, test, times), expected)
    integral = metrics.integrated_brier_score(y, y, survival, times)
    assert lcsurv.integrated_brier_score(fit, test, times) == pytest.approx(integral)


def test_scores_worked_on_paper():
    # Nelson-Aalen jumps by 1/4 at time 1 and by 1/2 at time 2. At time 1 the event
    # leaves first, so one of three is censored and survivors weigh 3/2.
    data = pd.DataFrame({"t": [1, 1, 2, 3], "d": [1, 0, 1, 0]})
    fit = lcsurv.from_formula("Surv(t, d) ~ 1", data, n_classes=1).fit()
    s, goes_on = np.exp(-3 / 4), np.exp(-1 / 2)
    dead, alive = s**2, (1 - s) ** 2
    weighted = (dead + 1.5 * dead + 1.5 * alive) / 4
    imputed = (2 * dead + alive + goes_on * alive + (1 - goes_on) * dead) / 4
    assert lcsurv.brier_score(fit, data, 2.5).item() == pytest.approx(weighted)
    assert lcsurv.brier_score(fit, data, 2.5, "model").item() == pytest.approx(imputed)
    with pytest.raises(ValueError, match="Nobody is followed past 3"):
        lcsurv.brier_score(fit, data, 3)


def test_censoring_weights_undo_censoring_after_late_entry():
    full = lcsurv.simulate("I", 40_000, 0, censoring_rate=0)
    rng = np.random.default_rng(1)
    full["entry"] = rng.uniform(-0.5, 1, len(full)).clip(0)
    limit = full["entry"] + rng.exponential(2, len(full))
    cut = full.assign(t=np.minimum(full.t, limit), d=full.d & (full.t <= limit))
    full, cut = full[full.entry < full.t], cut[full.entry < full.t]
    fit = model_of(cut).fit(n_starts=1)
    for kind in ("data", "model"):
        scores = [lcsurv.brier_score(fit, f, [0.5, 2], kind) for f in (cut, full)]
        assert_allclose(*scores, atol=0.004)


def test_rows_left_out_of_a_score_are_reported(fitted, data):
    with pytest.warns(ValueWarning, match="1 rows"):
        score = lcsurv.brier_score(
            fitted, data.assign(x1=data.x1.mask(data.index == 0)), 1
        )
    assert_allclose(score, lcsurv.brier_score(fitted, data[1:], 1))


def test_cross_validation_beats_cox_on_scenario_iv():
    scores = lcsurv.cross_validate(model_of(reference("IV")[0]), [0.5, 1, 2, 3, 4])
    assert scores.table.shape == (25, 4) and not scores.doubtful_folds
    integrated = scores.integrated()
    assert integrated["brier_data"] < integrated["cox_brier_data"]
    assert integrated["brier_model"] < integrated["cox_brier_model"]


def test_a_fold_is_scored_by_a_fit_that_never_saw_it(data):
    model = model_of(on_grid(data, 0.25), ties="grouped")
    scores = lcsurv.cross_validate(model, [1, 2], 3, n_starts=2)
    out = held_out(model._spec.cohort.sample, 3, None, np.random.default_rng(0))[0] > 0
    fit = model_of(on_grid(data, 0.25)[~out], ties="grouped").fit()
    expected = lcsurv.brier_score(fit, on_grid(data, 0.25)[out], [1, 2], "model")
    assert_allclose(scores.table.loc[1, "brier_model"], expected, rtol=1e-6)


def test_folds_share_out_weights_and_keep_clusters_whole(data):
    weights, rng = np.resize([1, 7, 2], len(data)), np.random.default_rng(0)
    sample = model_of(data, weights=weights)._spec.cohort.sample
    folds = held_out(sample, 4, None, rng)
    assert_allclose(folds.sum(axis=0), weights)
    assert np.ptp(folds.sum(axis=1)) <= 1 and np.ptp(folds @ data["d"]) <= 1
    groups = np.arange(len(data)) % 30
    fold_of = pd.Series(held_out(sample, 4, groups, rng).argmax(axis=0))
    assert (fold_of.groupby(groups).nunique() == 1).all()
