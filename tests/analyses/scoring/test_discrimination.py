"""Concordance, AUC and calibration, against other packages and simulated truth."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cohorts import model_of, veterans
from families import Family
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score
from sksurv.metrics import cumulative_dynamic_auc
from sksurv.util import Surv
from statsmodels.tools.sm_exceptions import ValueWarning

import lcsurv
from lcsurv._analyses.scoring.calibration import calibration_table
from lcsurv._analyses.scoring.measures.discrimination import concordance_parts
from lcsurv._analyses.scoring.measures.ranking import time_lost
from lcsurv._core.data.sample import Outcome

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.SpecificationWarning"
)


def tied():
    i = np.arange(120)
    x, z = i * 7 % 3, i * 5 % 4
    t = 1 + (i * 11 % 13) // (1 + x) + z % 2
    data = pd.DataFrame({"t": t, "d": (i * 3 % 7 > 1) * 1, "x": x, "z": z})
    data = data.assign(s=i % 5 % 2, o=i % 7 / 10, entry=(i % 8 // 3) * t // 3)
    return data.assign(w=1 + i % 11 % 3, v=0.5 + i % 9 / 4)


# concordance(coxph(formula, data, weights = ..., ties = "breslow")): none, w and v.
R = {
    "Surv(t, d) ~ x + z": [0.684305408271474, 0.690755707627869, 0.676748704663212],
    "Surv(entry, t, d) ~ x + z": [
        0.652898768398919,
        0.64532293986637,
        0.638188278565069,
    ],
    "Surv(t, d) ~ x + z + strata(s)": [
        0.693501655629139,
        0.698920408866429,
        0.689491911544745,
    ],
    "Surv(entry, t, d) ~ x + z + strata(s) + offset(o)": [
        0.689532820816085,
        0.675992628581002,
        0.667743045879981,
    ],
}


@pytest.mark.parametrize("formula", R)
def test_concordance_is_that_of_r(formula):
    for weights, expected in zip([None, "w", "v"], R[formula]):
        fit = lcsurv.from_formula(formula, tied(), n_classes=1, weights=weights).fit()
        for data in (None, tied()[::-1]):
            assert lcsurv.concordance(fit, data) == pytest.approx(expected, abs=1e-13)


@given(st.integers(0, 999), st.integers(1, 60), st.sampled_from([None, 0, 1]))
def test_each_subjects_pairs_match_a_count_of_all_pairs(seed, n, cause):
    rng = np.random.default_rng(seed)
    time, code, stratum, score = (rng.integers(k, size=n) for k in (6, 3, 2, 9))
    entry, weight = time - rng.integers(1, 5, n), rng.random(n) + 0.1
    outcome = Outcome(time * 1.0, code > 0, entry * 1.0, code - 1)
    parts = concordance_parts(score * 1.0, outcome, weight, stratum, cause)
    event = code > 0 if cause is None else code == cause + 1
    leaves = np.where((code > 0) & ~event, np.inf, time + 0.5 * ~event)
    pair = (leaves > time[:, None]) & (entry < time[:, None]) & event[:, None]
    pair = pair * (stratum == stratum[:, None]) * 1.0
    right = pair * (1 + np.sign(score[:, None] - score)) / 2
    assert_allclose(parts.numerator[:, 0], (right + right.T) @ weight, atol=1e-11)
    assert_allclose(parts.denominator[:, 0], (pair + pair.T) @ weight, atol=1e-11)


@pytest.mark.parametrize("n_classes", [1, 2])
def test_auc_is_that_of_scikit_survival(n_classes, data):
    if n_classes == 1:  # Tied in time and in risk.
        data = veterans().assign(x1=lambda x: x.karno, x2=lambda x: x.test)
    fit, y = model_of(data, n_classes).fit(), Surv.from_arrays(data.d, data.t)
    times = np.quantile(data.t, [0.2, 0.5, 0.8], method="lower")
    risk = fit.predict(data, "cumhaz", times)
    expected = cumulative_dynamic_auc(y, y, risk, times)[0]
    assert_allclose(lcsurv.auc(fit, data, times), expected, atol=1e-12)


def test_scores_without_pairs_say_so(fitted, data):
    with pytest.warns(ValueWarning, match="NaN at times 0.0"):
        assert lcsurv.auc(fitted, None, [0, 1]).isna().tolist() == [True, False]
    with pytest.raises(ValueError, match="no pairs"):
        lcsurv.concordance(fitted, data[:1])


def test_observed_risk_is_that_of_aalen_and_johansen():
    # summary(survfit(Surv(t, factor(d * (1 + s))) ~ 1, data), times = 5)
    data = tied().assign(d=lambda x: x.d * (1 + x.s))
    fit = lcsurv.from_formula("Surv(t, d) ~ x", data, n_classes=1, causes=[1, 2]).fit()
    for cause, expected in [
        (None, [1 - 0.45133852049195, 0.049329019358581]),
        (2, [0.22663573592205, 0.040960023922758]),
    ]:
        table = calibration_table(fit._record, None, 5, 1, None, None, cause, 0.05)
        assert_allclose(table.loc[0, ["observed", "se"]], expected, rtol=1e-11)


def test_a_group_without_events_has_a_binomial_limit(fitted, data):
    spared = data[:20].assign(t=3, d=1)
    table = calibration_table(fitted._record, spared, 2, 1, None, None, None, 0.05)
    assert_allclose(table.loc[0, ["lower", "upper"]], [0, 1 - 0.025 ** (1 / 20)])


def test_calibration_plot_shows_a_wrong_model(fitted, data):
    def gaps(data):
        figure = fitted.plot_calibration(2, data=data, n_groups=4)
        predicted, observed = figure.axes[0].lines[0].get_data()
        plt.close(figure)
        return np.asarray(observed - predicted)

    assert abs(gaps(data)).max() < 0.06 and gaps(data.assign(t=data.t / 2)).min() > 0.1


FAMILIES = [
    "weights",
    "cure entry",
    "causes",
    "causes strata entry weights",
    "causes grouped",
    "shape_df strata",
    "cure grouped strata",
]


@cache
def case(words):
    """A fit, new subjects, and the same subjects with no censoring before time 2."""
    family = Family.named(words)
    fit = family.model(family.cohort(1500, 0), 2 + family.cure).fit(n_starts=3)
    full, rng = family.cohort(6000, 1), np.random.default_rng(2)
    full = full.assign(entry=full.get("entry", 0), w=full.get("w", 1))
    limit = rng.uniform(0.75, 3.5, len(full))
    limit = np.floor(4 * limit) / 4 if family.grouped else limit
    seen = full.assign(t=np.minimum(full.t, limit), d=full.d * (full.t <= limit))
    return fit, seen, full


@pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning"
)
@pytest.mark.parametrize("start", [None, 0.5])
@pytest.mark.parametrize("words", FAMILIES)
class TestEachDesign:
    def test_ranking_is_by_the_restricted_mean(self, words, start):
        fit = case(words)[0]
        record, new = fit._record, fit._record.cohort.source[:40]
        covariates = record.cohort.sample.covariates.take(slice(40))
        lost = time_lost(record.fit, covariates, 3.5, start)
        exact = 3.5 - fit.predict(new, "rmst", 3.5, given=start)[3.5]
        assert_allclose(lost, exact, atol=1e-4 if "causes" in words else 1e-12)
        if "causes" in words:
            times = np.union1d(new.t, record.fit.timeline.event_times)
            times = times[times < 3.5]
            curves = fit.predict(new, "incidence", times, given=start, cause=2)
            exact = curves @ np.diff(np.r_[times, 3.5])
            lost = time_lost(record.fit, covariates, 3.5, start, 1)
            assert_allclose(lost, exact, atol=1e-3)

    def test_censored_scores_match_the_uncensored_truth(self, words, start):
        fit, seen, full = case(words)
        options = {"given": start, "cause": 2 if "causes" in words else None}
        if start:
            full = full[full.t > start].assign(entry=start)
        if options["cause"]:
            risk = fit.predict(full, "incidence", 1.75, given="entry", cause=2)[1.75]
        else:
            risk = 1 - fit.predict(full, times=1.75, given="entry")[1.75]
        ill = (full.t <= 1.75) & (full.d == (options["cause"] or 1))
        brier = np.average((ill - risk) ** 2, weights=full.w)
        for kind in ("data", "model"):
            got = lcsurv.brier_score(fit, seen, 1.75, kind, **options).item()
            assert got == pytest.approx(brier, abs=0.006)
        area = roc_auc_score(ill, risk, sample_weight=full.w)
        got = lcsurv.auc(fit, seen, 1.75, **options).item()
        assert got == pytest.approx(area, abs=0.012)
        table = calibration_table(
            fit._record, seen, 1.75, 1, None, *options.values(), 0.05
        ).loc[0]
        assert abs(table.observed - np.average(ill, weights=full.w)) < 2 * table.se
        assert table.predicted == pytest.approx(np.average(risk, weights=full.w))

    def test_cross_validation_is_near_the_scores_on_new_subjects(self, words, start):
        fit, _, full = case(words)
        options = {"given": start, "cause": 2 if "causes" in words else None}
        clusters = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}} if start else {}
        got = lcsurv.cross_validate(
            fit.model, 1.75, 2, n_starts=2, **options, **clusters
        )
        table = got.differences().droplevel("time")
        assert table.notna().all(axis=None)
        new = [
            lcsurv.auc(fit, full, 1.75, **options).item(),
            lcsurv.concordance(fit, full, **options),
        ]
        assert_allclose(table.loc[["auc", "concordance"], "model"], new, atol=0.05)
