"""What follows a fit, against simulated truth under each design."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from cohorts import model_of, on_grid, veterans
from numpy.testing import assert_allclose

import lcsurv
from lcsurv._analyses.effects.replicates import draw_outcome
from lcsurv._analyses.effects.shapes import one_row_each
from lcsurv._analyses.prediction import curves

DESIGNS = ["entry", "grouped", "grouped entry", "frequency", "case-cohort", "clusters"]
TIMES = np.array([0.5, 1, 2])
each_design = pytest.mark.parametrize("design", DESIGNS)


def rates(data):
    return np.c_[0.3 * np.exp(-1.5 * data.x1 + data.x2), 1.5 * np.exp(data.x1)]


def survival(data, time):
    """By class. Each class is half of the population."""
    return np.exp(-rates(data) * np.reshape(time, (-1, 1)))


def population(n, rng):
    data = pd.DataFrame(
        {"x1": rng.integers(2, size=n), "x2": rng.integers(-2, 3, n) / 2}
    )
    data["label"] = rng.integers(2, size=n)
    data["death"] = rng.exponential(size=n) / rates(data)[np.arange(n), data.label]
    end = rng.uniform(0.5, 4, n)
    return data.assign(end=end, t=np.minimum(data.death, end), d=data.death <= end)


def observe(design, n, seed):
    """The cohort with its hidden truth, and the model of what a study would see."""
    rng, options = np.random.default_rng(seed), {}
    full = population(n, rng)
    if "entry" in design:
        full["entry"] = rng.integers(-2, 5, n).clip(0) / 4
        full = full[full.entry < full.death]
        end = full.entry + full.end
        full = full.assign(end=end, t=np.minimum(full.death, end), d=full.death <= end)
    if "grouped" in design or design == "frequency":
        end = np.floor(full.end * 4) / 4
        full = full.assign(t=np.minimum(full.death, end), d=full.death <= end)
        full, options = on_grid(full, 0.25), {"ties": "grouped"}
    seen = full.assign(w=1)
    if design == "frequency":
        seen = full.value_counts(["x1", "x2", "t", "d"]).rename("w").reset_index()
        options |= {"weights": "w", "weight_type": "frequency"}
    if design == "case-cohort":
        seen = full.assign(w=np.where(full.d, 1, 4))[full.d | (rng.random(n) < 0.25)]
        options = {"weights": "w", "weight_type": "sampling"}
    if design == "clusters":  # Twins who share their fate.
        seen = pd.concat([seen.assign(g=seen.index)] * 2, ignore_index=True)
    outcome = "entry, t, d" if "entry" in design else "t, d"
    return (
        full,
        seen,
        lcsurv.from_formula(f"Surv({outcome}) ~ x1 + x2", seen, **options),
    )


def fit_options(design):
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}
    return {"n_starts": 3} | (clustered if design == "clusters" else {})


@cache
def case(design):
    full, seen, model = observe(design, 12_000, 0)
    return full, seen, model.fit(**fit_options(design))


@each_design
def test_predictions(design):
    fit, new = case(design)[2], pd.DataFrame({"x1": [0, 1], "x2": [0.5, -0.5]})
    by_class = np.stack([survival(new, time) for time in TIMES], axis=1)
    overall = by_class.mean(axis=-1)
    for options, truth in [
        ({}, overall),
        ({"latent_class": 1}, by_class[..., 0]),
        ({"latent_class": 2}, by_class[..., 1]),
        ({"given": 0.5}, overall / overall[:, :1]),
    ]:
        got = fit.get_prediction(new, times=TIMES, **options)
        assert (abs(got.predicted - truth) <= 3.5 * got.se + 1e-4).all(axis=None)
        assert (got.se < 0.04).all(axis=None)


@each_design
def test_plotted_bands_hold_the_true_curves(design, monkeypatch):
    monkeypatch.setattr(curves, "_MAX_TIMES", 20)
    everyone = population(50_000, np.random.default_rng(1))
    times, bands = curves._fitted_curves(case(design)[2]._record, [], 0.001)
    shown = np.searchsorted(times, TIMES, "right") - 1
    by_class = np.array([survival(everyone, t).mean(axis=0) for t in times[shown]]).T
    truth = np.array([by_class.mean(axis=0), *by_class])
    _, lower, upper = bands[..., shown].swapaxes(0, 1)
    assert ((lower < truth) & (truth < upper)).all()
    # Any band that is wide enough holds the truth. These reach 3.3 errors either way.
    assert (upper - lower < 0.12).all()


@each_design
@pytest.mark.parametrize("given", [None, 0.5])
def test_scores(design, given):
    full, seen, fit = case(design)
    full = full.assign(entry=full.get("entry", 0))
    if given:
        full = full[(full.entry <= given) & (full.t > given)].assign(entry=given)
    alive = survival(full, 2).sum(axis=1) / survival(full, full.entry).sum(axis=1)
    truth = (((full.death > 2) - alive) ** 2).mean()
    scores = [
        lcsurv.brier_score(fit, seen, [2], kind, given=given).item()
        for kind in ("data", "model")
    ]
    folds = lcsurv.cross_validate(fit.model, [2], 2, given=given, **fit_options(design))
    assert_allclose([*scores, *folds.mean().iloc[0, :2]], truth, atol=0.008)


@each_design
def test_residuals(design):
    _, seen, fit = case(design)
    for _, group in seen.groupby("x1"):
        mean = np.average(fit.martingale_residuals[group.index], weights=group.w)
        assert abs(mean) < 0.025
    if fit.model._spec.facts.ties == "breslow":
        start = survival(seen, seen.get("entry", 0)).sum(axis=1)
        truth = np.log(start / survival(seen, seen.t).sum(axis=1))
        assert np.average(abs(fit.cox_snell_residuals - truth), weights=seen.w) < 0.03


@each_design
def test_class_tables(design):
    full, seen, fit = case(design)
    assert fit.class_shares[2] == pytest.approx(full.label.mean(), abs=0.025)
    modal = fit.predict(full, "posterior").idxmax(axis=1)
    truth = pd.crosstab(modal, full.label, normalize="index")
    assert_allclose(fit.classification_table(), truth, atol=0.03)
    cells = fit.describe_classes().loc[["subjects", "x1"], 2]
    n, percent = cells.str.extract(r"(\d+) \((.*)%\)").astype(float).to_numpy().T
    shares = [(modal == 2).mean(), full.x1[modal == 2].mean()]
    assert_allclose(percent / 100, shares, atol=0.015)
    counted = (fit.classes == 2) * (seen.w if design == "frequency" else 1)
    assert list(n) == [counted.sum(), counted @ seen.x1]


@each_design
@pytest.mark.filterwarnings("ignore:Unstable fit")
def test_errors_of_curves_match_their_spread(design):
    new, z = pd.DataFrame({"x1": [0, 1], "x2": [0.5, -0.5]}), []
    for seed in range(40):
        fit = observe(design, 1500, seed)[2].fit(**fit_options(design))
        got = fit.get_prediction(new, times=1)
        z.append((got.predicted[1] - survival(new, 1).mean(axis=1)) / got.se[1])
    # The root mean square of 80 standard normals is 1, give or take 0.08: three errors.
    assert 0.75 < np.sqrt(np.mean(np.square(z))) < 1.25


@pytest.mark.parametrize("design", DESIGNS[:4])
def test_simulated_cohorts_resemble_the_data(design):
    fit = case(design)[2]
    sample = one_row_each(fit.model._spec.cohort.sample)
    drawn = draw_outcome(fit._record.fit, sample, np.random.default_rng(0))
    shares = [
        [np.mean((o.time < t + 0.1) & (o.event == d)) for t in TIMES for d in (0, 1)]
        for o in (drawn, sample.outcome)
    ]
    assert_allclose(*shares, atol=0.015)


@each_design
def test_bootstrap_test_finds_the_second_class_or_refuses(design):
    fits = observe(design, 1000, 0)[2].select_classes([1, 2], **fit_options(design))
    if design in ("case-cohort", "clusters"):
        with pytest.raises(ValueError, match="true likelihood"):
            lcsurv.bootstrap_lrt(*fits.results.values())
        return
    test = lcsurv.bootstrap_lrt(*fits.results.values(), 19)
    # No replicate reaches the data's ratio, and they are of a chi-square's size.
    assert test.pvalue == 0.05 and 1 < np.median(test.replicates) < 10


def test_tables_under_sampling_weights_count_rows():
    fit = case("case-cohort")[2]
    assert fit.describe_classes().loc["x1", "statistic"] == "n sampled (weighted %)"
    text = str(fit.summary())
    assert "weighted share" in text and "expected subjects" not in text


# survival 3.5.3: coxph(Surv(t, d) ~ karno + age + test, weights=1 + g %% 4,
# ties="breslow"), with robust=TRUE for sampling weights and robust=FALSE for counts.
@pytest.mark.parametrize("kind", ["sampling", "frequency", None])
def test_whole_weights_equal_r(kind):
    data = veterans()
    options = {"weights": 1 + data.g % 4, "weight_type": kind}
    fit = model_of(data, 1, "karno + age + test", **options).fit()
    robust = [0.00476426176606, 0.01007958415447, 0.21600749930709]
    plain = [0.00333494225317, 0.00570964043864, 0.11781981123261]
    assert_allclose(fit.params, [-0.035696754765, -0.00445659383979, 0.122501309674])
    assert_allclose(fit.bse, robust if kind == "sampling" else plain, rtol=1e-6)
    assert ("weight_type" in str(fit.summary())) == (kind is None)
