"""Scores, curves and simulated censoring when entry spans more than follow-up."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from cohorts import cohort, model_of, study
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning
from twin import Twin, fitted_vector, hessian, jacobian

import lcsurv
from lcsurv._analyses.effects.replicates import draw_outcome
from lcsurv._core.prediction.averages import cohort_curves


@cache
def entrants(span=30, clock="entry", n=20_000, seed=0):
    """Entry from age 50 and a Gompertz hazard, with the ages at death."""
    rng = np.random.default_rng(seed)
    x, entry = rng.normal(size=n), rng.uniform(50, 50 + span, n)
    rate = 1e-3 * np.exp(0.7 * x)
    death = 10 * np.log(np.exp(entry / 10) + rng.exponential(size=n) / rate)
    end = {
        "entry": entry + rng.uniform(5, 14, n),
        "fixed": entry + 14,
        "age": entry + rng.exponential(15, n),
        "both": entry + rng.exponential(40 - 30 * (entry - 50) / span),
    }[clock]
    data = pd.DataFrame({"x": x, "entry": entry, "death": death, "rate": rate})
    data = data.assign(t=np.minimum(death, end), d=death <= end)
    return data, model_of(data, 1, "x").fit()


def true_score(data, time, given=None):
    data = data[data.entry < time]
    if given is not None:
        data = data[(data.entry <= given) & (data.t > given)].assign(entry=given)
    alive = np.exp(-data.rate * (np.exp(time / 10) - np.exp(data.entry / 10)))
    return (((data.death > time) - alive) ** 2).mean()


@pytest.mark.parametrize("kind", ["data", "model"])
@pytest.mark.parametrize(
    ("span", "clock", "times", "given"),
    [
        (30, "entry", [58, 63], None),
        (30, "fixed", [58, 63], None),
        (30, "age", [60, 80], None),
        (30, "both", [60, 80], None),
        (2, "entry", [55, 62], None),
        (2, "fixed", [60, 65], None),
        (5, "fixed", [62, 66], None),
        (8, "entry", [60, 63], None),
        (30, "entry", [70, 73, 78], 70),
    ],
)
def test_scores_match_the_uncensored_truth(span, clock, times, given, kind):
    data, fit = entrants(span, clock)
    truth = [true_score(data, time, given) for time in times]
    scores = lcsurv.brier_score(fit, data, times, kind, given=given)
    assert_allclose(scores, truth, atol=0.006)
    area = lcsurv.integrated_brier_score(fit, None, times, kind, given=given)
    assert area == pytest.approx(np.trapezoid(truth, times) / np.ptp(times), abs=0.006)


def test_short_spans_of_entry_are_scored_to_the_end():
    data, fit = entrants(5)
    scores = lcsurv.cross_validate(fit.model, [66], 2).mean()
    assert_allclose(scores, true_score(data, 66), atol=0.01)


@pytest.mark.parametrize("clock", ["entry", "fixed"])
def test_times_beyond_the_reach_of_early_entrants_are_refused(clock):
    data, fit = entrants(clock=clock)
    with pytest.raises(ValueError, match=r"do not exist at time 80.*given="):
        lcsurv.brier_score(fit, data, [60, 80])
    with pytest.raises(ValueError, match="do not exist at time 80"):
        lcsurv.auc(fit, data, [80])
    with pytest.warns(ValueWarning, match="do not exist at time 80"):
        folds = lcsurv.cross_validate(fit.model, [60, 80], 2)
    assert folds.mean().isna().to_numpy().tolist() == [[False] * 4, [True, False] * 2]
    assert folds.differences().loc["auc", "se"].isna().tolist() == [False, True]
    assert_allclose(folds.mean().loc[80, "brier_model"], true_score(data, 80), 0, 0.006)
    score = lcsurv.brier_score(fit, data, [80], "model").item()
    assert score == pytest.approx(true_score(data, 80), abs=0.006)


@pytest.mark.parametrize(("time", "given"), [(62, None), (78, 70)])
def test_cross_validation_matches_the_truth(time, given):
    data, fit = entrants()
    scores = lcsurv.cross_validate(fit.model, [time], 3, given=given).mean()
    assert_allclose(scores, true_score(data, time, given), atol=0.006)


def test_landmark_score_is_unbiased_when_few_can_be_followed_so_far():
    # Of those seen at 60, only the entrants after 58 can reach 72.
    errors = [
        lcsurv.brier_score(fit, None, [72], given=60).item() - true_score(data, 72, 60)
        for data, fit in (
            entrants.__wrapped__(clock="fixed", seed=k) for k in range(20)
        )
    ]
    assert abs(np.mean(errors)) < 0.004


def test_landmark_at_the_origin_changes_nothing(fitted):
    scores = (lcsurv.brier_score(fitted, None, [1, 2], given=s) for s in (None, 0))
    assert_allclose(*scores)


@pytest.mark.parametrize(
    ("time", "given", "message"),
    [
        (65, 70, "before given=70"),
        (60, 40, "Nobody is under observation"),
        (85, 70, "Nobody under observation at 70 is followed past"),
        (60, -1, "given"),
    ],
)
def test_bad_landmarks(time, given, message):
    with pytest.raises(ValueError, match=message):
        lcsurv.brier_score(entrants()[1], None, [time], given=given)


@pytest.mark.parametrize("clock", ["entry", "fixed", "age", "both"])
def test_simulated_follow_up_resembles_the_data(clock):
    data, fit = entrants(clock=clock)
    drawn = draw_outcome(
        fit._record.fit, fit.model._spec.cohort.sample, np.random.default_rng(0)
    )
    copy = data.assign(t=drawn.time, d=drawn.event)
    length, band = copy.t - copy.entry, pd.qcut(data.entry, 3, labels=False)
    assert length.min() > 0
    if clock in ("entry", "fixed"):
        assert length.max() < 14.001 and length[~copy.d].min() > 4.999
    means = [frame.groupby(band)[["t", "d"]].mean() for frame in (copy, data)]
    assert_allclose(means[0].d, means[1].d, atol=0.02)
    assert_allclose(means[0].t, means[1].t, atol=0.25)


@pytest.mark.filterwarnings("ignore:.*(doubtful|Degenerate|coarse)")
@pytest.mark.parametrize("n_classes", [1, 2])
def test_curve_on_the_age_scale_follows_kaplan_meier(n_classes):
    data = cohort("flchain").query("t > 0")
    data = data.assign(entry=data["age"], t=data["age"] + data["t"] / 365.25)
    fit = model_of(data, n_classes, "sex + kappa").fit(n_starts=3)
    ax = Figure().subplots()
    fit.plot_survival(ax)
    overall, *_, observed = (line.get_xydata() for line in ax.lines)
    # summary(survfit(Surv(age, age + futime / 365.25, death) ~ 1, flchain), 80)
    assert np.interp(80, *observed.T) == pytest.approx(0.619, abs=0.002)
    assert_allclose(overall, observed, atol=0.015)


def test_curves_and_bands_match_dense_algebra():
    data = study(500, 4, grouped=True, entry=True)
    fit, twin = model_of(data, ties="grouped").fit(n_starts=3), Twin(data, 2, True)
    vector, times = fitted_vector(fit), twin.times
    at_risk = (data[["entry"]].to_numpy() < times) & (data[["t"]].to_numpy() >= times)

    def cumhaz(v):
        joint = twin.by_class(v, np.r_[-1, times]).transpose(2, 0, 1)
        alive = joint.sum(axis=0)
        part, weight = np.array([alive, *joint]), at_risk / alive[:, :-1]
        ratio = (weight * part[..., 1:]).sum(1) / (weight * part[..., :-1]).sum(1)
        return -np.cumsum(np.log(ratio), axis=1)

    gradient, value = jacobian(cumhaz, vector), cumhaz(vector)
    cov = np.linalg.inv(-hessian(twin.loglike, vector))
    factor = np.exp(1.959964 * np.sqrt((gradient @ cov * gradient).sum(-1)) / value)
    expected = np.exp(np.stack([-value, -value * factor, -value / factor], axis=1))
    _, curves = cohort_curves(
        fit._record.fit, fit.model._spec.cohort.sample, [None, 0, 1], 0.05
    )
    assert_allclose(curves[..., 1:-1], expected, atol=1e-4)
    assert (curves[..., 0] == 1).all()
    assert (curves[..., -1] == 0).all()  # Everyone left dies in the last interval.
