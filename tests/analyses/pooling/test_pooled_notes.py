"""A pooled summary is what gets published, so it keeps the fits' doubts."""

import pickle

import numpy as np
import pytest
from cohorts import model_of
from numpy.testing import assert_allclose
from printed import words
from scipy import stats
from scipy.special import expit, logit
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import lcsurv
from lcsurv._analyses.pooling import alignment
from lcsurv._display.tables import ratio_cells
from lcsurv._input.frames.errors import ordinals

pytestmark = pytest.mark.filterwarnings("ignore")


def test_the_summary_keeps_cautions_and_verdicts():
    data = lcsurv.simulate("cure", 500, rng=0)
    end = data.t[data.d == 1].median()
    data = data.assign(t=data.t.clip(upper=end), d=data.d * (data.t <= end))
    fit = lcsurv.from_formula("Surv(t, d) ~ x1", data, cure=True).fit()
    text = " ".join(str(lcsurv.pool([fit, fit]).summary()).split())
    assert "In 2 of 2 fits: Follow-up may be too short" in text
    assert f'"{fit.check_classes().verdict}" in 2' in text
    assert f"Cured fraction: {fit.class_shares[1]:.1%}" in text
    assert "The cured are class 1." in text


def test_fits_with_and_without_weights_are_not_pooled():
    data = lcsurv.simulate("I", 100, rng=0)
    fits = [
        lcsurv.from_formula("Surv(t, d) ~ x1", data, n_classes=1, weights=w).fit()
        for w in (None, np.linspace(0.5, 2, 100))
    ]
    with pytest.raises(ValueError, match="kind of weights"):
        lcsurv.pool(fits)


def cox(data, formula="Surv(t, d) ~ x1"):
    return lcsurv.from_formula(formula, data, n_classes=1).fit()


def test_shares_follow_rubins_rules_after_alignment(data):
    fits = [model_of(part).fit(n_starts=3) for part in (data, data[200:])]
    found = lcsurv.pool([fits[0], fits[1].reorder([2, 1])])
    own, table = [fit.class_table() for fit in fits], found.class_table()
    means = ["share", "subjects", "events"]
    assert_allclose(table[means], (own[0][means] + own[1][means]) / 2)
    assert_allclose(table.hazard_level**2, own[0].hazard_level * own[1].hazard_level)
    p, upper = np.transpose([x.loc[1, ["share", "share_upper"]] for x in own])
    se = (logit(upper) - logit(p)) * p * (1 - p) / 1.959964
    total, mean = np.mean(se**2) + 1.5 * p.var(ddof=1), p.mean()
    lost, n = 1.5 * p.var(ddof=1) / total, (data.d.sum() + data.d[200:].sum()) / 2 - 8
    df = 1 / (lost**2 + (n + 3) / ((n + 1) * n * (1 - lost)))
    half = stats.t.isf(0.025, df) * np.sqrt(total) / (mean * (1 - mean))
    assert table.share_upper[1] == pytest.approx(expit(logit(mean) + half), rel=1e-6)
    text = words(found)
    assert f"Subjects: {len(data) - 200} to {len(data)}" in text
    assert f"Class 1 {mean:.1%}" in text


def test_the_check_waits_for_the_summary_and_outlives_pickling(data):
    fit = model_of(data).fit(n_starts=3)
    pooled = lcsurv.pool([fit, fit])
    pooled.hazard_ratios(), pooled.class_table()
    assert "check" not in fit._record.findings
    back = pickle.loads(pickle.dumps(pooled))
    assert f'"{fit.check_classes().verdict}" in 2' in words(back)
    assert not back._unchecked


def test_a_result_saved_with_its_effects_alone_prints(fitted):
    pooled = lcsurv.pool([fitted, fitted])
    tables = {k: pooled._tables[k] for k in ("params", "hazard", "member")}
    old = lcsurv.PooledResults(pooled.agreement, tables, pooled._cov, [])
    assert "Hazard in b" in words(old.summary(class_labels=["a", "b"]))


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        ("Surv(e, t, d) ~ x1", "delayed entry"),
        ("Surv(t, d * x1) ~ x2", r"outcome, Surv\(t, d\) against"),
        ("Surv(2 * t, d) ~ x1", "outcome"),
        ("Surv(t, d) ~ x1 + offset(x2)", "offset"),
        ("Surv(t, d) ~ x1 + strata(x2 > 0.5)", "strata"),
    ],
)
def test_other_designs_are_refused_with_the_reason(data, formula, reason):
    with pytest.raises(ValueError, match=f"1st and 3rd fits differ in .*{reason}"):
        lcsurv.pool([cox(data), cox(data), cox(data.assign(e=data.t / 3), formula)])


def test_only_covariates_are_expected_to_differ(data):
    other = data.assign(x2=data.x2[::-1].to_numpy(), time=data.t)
    terms = " ~ x1 + offset(x2)"
    fits = [cox(data, "Surv(t, d)" + terms), cox(other, "Surv(time,d)" + terms)]
    assert not lcsurv.pool(fits)._doubts
    with pytest.warns(ConvergenceWarning, match="times or events in the 2nd fit"):
        lcsurv.pool([cox(data), cox(data.assign(d=data.d * (data.x2 > 0.5)))])


def test_unbounded_ratios_are_dashed_as_in_a_fit(data):
    fit = cox(data.assign(z=(1 - data.d) * data.x1), "Surv(t, d) ~ x2 + z")
    own, pooled = (x.summary().tables[-1].data for x in (fit, lcsurv.pool([fit, fit])))
    assert own[2][2:] == ["inf", *"-----"] and pooled[2] == [*own[2], "-", "-"]
    assert pooled[1][5] == own[1][5] != "-"
    assert ratio_cells(704.3, 0, np.inf) == ["-"] * 3


def test_fits_and_folds_are_counted_in_words():
    assert ordinals("fold", [1]) == "the 2nd fold"
    assert ordinals("fit", [0, 10, 22]) == "the 1st, 11th and 23rd fits"


def test_classes_are_numbered_as_in_a_first_fit_without_rows(fitted):
    swapped = fitted.reorder([2, 1])
    swapped.remove_data()
    assert_allclose(lcsurv.pool([swapped, fitted]).params, swapped.params)


def test_codings_are_set_against_a_first_fit_without_rows(data):
    a, b, c = (
        model_of(rows, 1, "center(x2)").fit() for rows in (data[:500], data, data[:500])
    )
    a.remove_data()
    with pytest.warns(ConvergenceWarning, match="knots in the 2nd fit than in the 1st"):
        lcsurv.pool([a, b, c])


def test_other_options_warn(data):
    model = model_of(data, 1)
    for options in ({"penalty": 20}, {"cov_type": "HC0"}):
        with pytest.warns(ConvergenceWarning, match="penalty or cov_type in the 2nd"):
            lcsurv.pool([model.fit(), model.fit(**options)])


def test_the_summary_states_the_model_and_its_short_intervals():
    model = model_of(lcsurv.simulate("I", 1000, 0))
    text = words(lcsurv.pool([model.fit(penalty=0.01)] * 2))
    assert "In 2 of 2 fits: Wald intervals are likely too short" in text
    assert "shrunk by the penalty" in text and "Formula: Surv(t, d)" in text


def test_classes_that_cannot_be_aligned_are_said_first(fitted, monkeypatch):
    monkeypatch.setattr(alignment, "_same_classes", lambda *_: False)
    with pytest.warns(ConvergenceWarning, match="cannot be aligned"):
        text = words(lcsurv.pool([fitted, fitted]))
    assert text.index("WARNING. The classes cannot be") < text.index("verdicts")
