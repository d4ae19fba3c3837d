"""Grouped times, delayed entry, weights, clusters and common effects."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from cohorts import model_of, on_grid, study, veterans
from numpy.testing import assert_allclose

import lcsurv


@pytest.mark.parametrize("entry", [False, True])
@pytest.mark.parametrize("exhausted", [False, True])
def test_one_grouped_class_is_a_cloglog_glm(entry, exhausted):
    data = study(600, 0, grouped=True, entry=entry)
    times = np.unique(data["t"][data["d"] == 1])
    if exhausted:
        data.loc[data["t"] >= times[-1], ["t", "d"]] = [times[-1], 1]
    fit = model_of(data, 1, ties="grouped").fit()
    periods = data.merge(
        pd.DataFrame({"end": times[: len(times) - exhausted]}), "cross"
    )
    periods = periods[
        (periods.get("entry", 0) < periods.end) & (periods.end <= periods.t)
    ]
    glm = sm.GLM(
        ((periods.d == 1) & (periods.t == periods.end)).astype(float),
        np.c_[periods[["x1", "x2"]], pd.get_dummies(periods.end, dtype=float)],
        sm.families.Binomial(sm.families.links.CLogLog()),
    ).fit(method="newton", tol=1e-12)
    assert_allclose(fit.params, glm.params[:2], atol=1e-6)
    assert_allclose(fit.bse, glm.bse[:2], atol=1e-6)
    assert fit.llf == pytest.approx(glm.llf, abs=1e-6)
    last = fit.get_prediction(times=times[-1]).summary_frame()
    assert last.notna().all(axis=None)
    assert (last == 0).all(axis=None) == exhausted
    assert abs(fit.martingale_residuals.sum()) < 1e-5


def test_grouped_stays_close_where_breslow_diverges():
    data = lcsurv.simulate("I", 8000, 0)
    exact, coarse = model_of(data).fit(n_starts=4), on_grid(data, 0.25)
    grouped = model_of(coarse, ties="grouped").fit(n_starts=4)
    assert (abs(grouped.params - exact.params) < 2 * grouped.bse).all()
    with pytest.warns(Warning, match="grouped"):
        breslow = model_of(coarse).fit(n_starts=4)
    assert abs(breslow.params - exact.params)["shift[2]:Intercept"] > 1


# survival 3.5.3, on cohorts.veterans(). Every call has ties="breslow".
@pytest.mark.parametrize(
    ("late", "weights", "cluster", "params", "bse"),
    [
        (  # coxph(Surv(t, d) ~ karno + age + test + cluster(g))
            *(False, None, True),
            [-0.0342305395657, -0.00376213758698, 0.185459775976],
            [0.00448057898731, 0.00931065321075, 0.169567518971],
        ),
        (  # coxph(Surv(late, t, d) ~ karno + age + test)
            *(True, None, False),
            [-0.0219724203509, 0.0078202537218, 0.13118152935],
            [0.00522793401671, 0.00916235847654, 0.188490063206],
        ),
        (  # coxph(Surv(t, d) ~ karno + age + test, weights=w, robust=TRUE)
            *(False, "w", False),
            [-0.0340372447938, -0.00871165535018, 0.145195138625],
            [0.00538353424646, 0.0111168508967, 0.221414154865],
        ),
        (  # coxph(Surv(late, t, d) ~ karno + age + test + cluster(g), weights=w)
            *(True, "w", True),
            [-0.0221485293747, 0.0027615498997, 0.110495862806],
            [0.00476218382467, 0.0102966243035, 0.141729656506],
        ),
    ],
)
def test_one_class_equals_r(late, weights, cluster, params, bse):
    data = veterans().rename(columns={"late": "entry"} if late else {})
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}} if cluster else {}
    fit = model_of(data, 1, "karno + age + test", weights=weights).fit(**options)
    assert_allclose(fit.params, params, atol=1e-7)
    assert_allclose(fit.bse, bse, atol=1e-7)
    if late and not weights:
        # survfit(fit, data.frame(karno=0, age=0, test=0), ctype=1) at 30 and 100
        baseline = fit.baseline_cumulative_hazard([30, 100])
        assert_allclose(baseline["cumhaz"], [1.48548794343, 3.42798153558], rtol=1e-6)
        assert_allclose(baseline["se"], [0.953811090624, 2.24519611956], rtol=1e-6)


def test_entry_recovers_what_ignoring_it_loses():
    data = lcsurv.simulate("I", 20_000, 0)
    truth = pd.Series(data.attrs["params"])
    data["entry"] = np.random.default_rng(1).uniform(0, 1, len(data))
    data = data[data["entry"] < data["t"]]
    fit = model_of(data).fit(n_starts=3)
    assert (abs(fit.params - truth) < 3 * fit.bse).all()
    naive = model_of(data.drop(columns="entry")).fit(n_starts=3)
    assert (abs(naive.params - truth) > 5 * naive.bse).any()


def test_bad_entry_and_weights(data):
    with pytest.raises(ValueError, match="at or after the time 't' in rows 2, 4"):
        model_of(data.assign(entry=data["t"].where(data.index.isin([2, 4]), 0)))
    with pytest.raises(ValueError, match="negative in row 3"):
        model_of(data, weights=np.where(data.index == 3, -1, 1))
    gap = pd.DataFrame({"entry": [0, 1, 1], "t": [1, 2, 3], "d": [1, 1, 0]})
    with pytest.raises(ValueError, match="Everyone at risk at 't' = 1"):
        model_of(gap, 1, "1", ties="grouped")
    late = pd.DataFrame({"entry": [0, 0, 2], "t": [1, 2, 3], "d": [1, 1, 0]})
    with pytest.raises(ValueError, match="Everyone at risk at 't' = 2"):
        model_of(late, 1, "1", ties="grouped")


@pytest.mark.parametrize(
    ("strata", "named"),
    [("site", "'b' of strata(site)"), ("site, arm", "('b', 7) of strata(site, arm)")],
)
def test_an_interval_that_nobody_survives_names_its_stratum(strata, named):
    sound = pd.DataFrame({"entry": 0, "t": [1, 2, 3], "d": [1, 1, 0]})
    parts = [sound.assign(site=site, arm=7) for site in "cba"]
    parts[1]["entry"] = [0, 0, 2]
    formula = f"Surv(entry, t, d) ~ strata({strata})"
    with pytest.raises(ValueError, match="Everyone at risk") as caught:
        lcsurv.from_formula(formula, pd.concat(parts), n_classes=1, ties="grouped")
    assert f"'t' = 2 in the stratum {named} has" in str(caught.value)


@pytest.mark.parametrize("cov_type", ["nonrobust", "profile", "HC0", "cluster"])
@pytest.mark.parametrize("ties", ["breslow", "grouped"])
def test_whole_weights_equal_repeated_rows(ties, cov_type):
    data = study(900, 1, grouped=ties == "grouped", entry=True)
    data["w"] = np.resize([1, 0, 2, 3], len(data))
    repeated = data.loc[data.index.repeat(data["w"])]
    kwds = {"groups": "g"} if cov_type == "cluster" else None
    a, b = (
        model.fit(cov_type=cov_type, cov_kwds=kwds, n_starts=3)
        for model in (
            model_of(data, ties=ties, weights="w"),
            model_of(repeated, ties=ties),
        )
    )
    for name in ["params", "bse", "llf", "nobs", "bic", "icl_bic", "ce_bic", "entropy"]:
        assert_allclose(getattr(a, name), getattr(b, name), rtol=1e-6)
    assert_allclose(
        a.baseline_cumulative_hazard(), b.baseline_cumulative_hazard(), 1e-5
    )
    assert_allclose(a.classification_table(), b.classification_table(), 1e-6)
    assert_allclose(a.covjhj, b.covjhj, rtol=1e-4)
    pd.testing.assert_frame_equal(a.describe_classes(), b.describe_classes())
    assert_allclose(
        lcsurv.brier_score(a, data, [1]), lcsurv.brier_score(b, repeated, [1])
    )
    assert len(a.posterior) == (data["w"] > 0).sum()


def test_sampling_weights_are_robust_and_have_no_scale(data):
    weights = np.random.default_rng(0).uniform(0.5, 2, len(data))
    a, b = (model_of(data, weights=weights * k).fit(n_starts=1) for k in (1, 1234.5))
    assert a.cov_type == "HC0" and "sampling weights" in str(a.summary())
    assert_allclose(a.cov_params(), a.covjhj, rtol=1e-5)
    assert_allclose([*a.bse, a.bic], [*b.bse, b.bic])
    assert len(lcsurv.compare([a, b]).table) == 2
    with pytest.raises(ValueError, match="fractional"):
        a.model.fit(cov_type="profile")
    with pytest.raises(ValueError, match="true likelihood"):
        a.conf_int(method="profile")


def test_groups_follow_the_rows_that_were_kept(data):
    data["g"] = np.random.default_rng(0).integers(50, size=len(data))
    data.loc[::7, "x1"] = np.nan
    kept = data.dropna()

    def errors(frame, groups):
        return (
            model_of(frame, 1).fit(cov_type="cluster", cov_kwds={"groups": groups}).bse
        )

    for groups in ["g", data.g, data.g.to_numpy(), data.g[::-1], kept.g, list(kept.g)]:
        assert_allclose(errors(data, groups), errors(kept, "g"))
    with pytest.raises(ValueError, match="one value for each"):
        errors(data, np.arange(10))
    with pytest.raises(ValueError, match="groups is missing in row 1"):
        errors(data, data.g.mask(data.index == 1))


def test_common_terms_have_one_effect():
    data = lcsurv.simulate("I", 4000, 0, params=[0.5, 0, 0, -2, 1, 2, 2, 0])
    fit = lcsurv.from_formula("Surv(t, d) ~ x1", data, common="~ x2").fit(n_starts=3)
    assert list(fit.params.index[1:3]) == ["hazard:x1", "hazard:x2"]
    assert (abs(fit.params - [0.5, -2, 1, 2, 2]) < 3 * fit.bse).all()
    ratios = fit.hazard_ratios()
    assert_allclose(ratios.loc[1, "x2"], ratios.loc[2, "x2"])
    assert_allclose(fit.reorder([2, 1]).params["hazard:x2"], fit.params["hazard:x2"])


@pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning"
)
def test_everything_together(tmp_path):
    data = study(3000, 0, grouped=True, entry=True)
    data["w"] = np.resize([0.5, 1.25], len(data))
    model = model_of(data, ties="grouped", weights="w", common="~ z")
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}, "n_starts": 3}
    fit = model.select_classes([1, 2], **options).best()
    assert fit.n_classes == 2 and fit.converged
    by_em = model.fit(method="em", start="kmeans")
    assert_allclose(by_em.params, fit.params, atol=0.03)
    scores = lcsurv.cross_validate(model, [1, 2], 3, **options).mean()
    assert_allclose(
        scores["brier_data"], lcsurv.brier_score(fit, data, [1, 2]), atol=0.01
    )
    assert_allclose(scores["brier_data"], scores["brier_model"], atol=0.01)
    assert abs(fit.martingale_residuals.mean()) < 0.03
    assert_allclose(fit.bootstrap(60)[1], fit.bse, rtol=0.4)
    fit.save(tmp_path / "fit")
    frames = [
        f.get_prediction(data[:3], "rmst", 2, given=1).summary_frame()
        for f in (fit, lcsurv.load(tmp_path / "fit"))
    ]
    pd.testing.assert_frame_equal(*frames)
