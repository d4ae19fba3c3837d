"""Where predictions and scores stop: strata's follow-up, few subjects, split rows."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from printed import warned, words
from statsmodels.tools.sm_exceptions import ValueWarning

import lcsurv
from lcsurv._analyses.scoring.calibration import calibration_table
from lcsurv._analyses.scoring.measures import ranking


def trial(n=300):
    """Everyone is followed to 8, except in site b, which closes at 3."""
    rng = np.random.default_rng(5)
    data = pd.DataFrame({"x": rng.normal(size=n), "site": rng.choice(list("abc"), n)})
    time = rng.exponential(6 * np.exp(-0.5 * data.x))
    end = np.where(data.site == "b", 3, 8)
    return data.assign(t=np.minimum(time, end), d=time <= end)


def cox(data, formula="Surv(t, d) ~ x"):
    return lcsurv.from_formula(formula, data, n_classes=1).fit()


def calibration(fit, time, n_groups=None):
    return calibration_table(fit._record, None, time, n_groups, None, None, None, 0.05)


@pytest.fixture(scope="module")
def by_site():
    return cox(trial(), "Surv(t, d) ~ x + strata(site)")


PAST = {
    "survival": lambda fit, t: fit.predict(times=t),
    "rmst": lambda fit, t: fit.get_prediction({"x": 0, "site": "b"}, "rmst", t),
    "given": lambda fit, t: fit.predict(which="median", given=t),
    "baseline": lambda fit, t: fit.baseline_cumulative_hazard([1, t]),
    "brier": lambda fit, t: lcsurv.brier_score(fit, None, [1, t]),
    "auc": lambda fit, t: lcsurv.auc(fit, trial(), t),
    "calibration": lambda fit, t: calibration(fit, t, 2),
    "validation": lambda fit, t: lcsurv.cross_validate(fit.model, [t], 2),
}


@pytest.mark.parametrize("name", PAST)
def test_one_warning_past_a_stratums_follow_up(by_site, name):
    PAST[name](by_site, 3)
    with pytest.warns(ValueWarning, match="ends at 3 in the stratum .*b") as caught:
        PAST[name](by_site, 5)
    assert len(caught) == 1


def test_only_a_subjects_own_stratum_counts_even_without_the_rows():
    fit = cox(trial(), "Surv(t, d) ~ x + strata(site)")
    fit.remove_data()
    new = pd.DataFrame({"x": 0, "site": ["a", "b"]})
    assert not warned(lambda: fit.predict(new[:1], times=8))
    assert not warned(lambda: fit.predict(new, "median", given=[7, 3]))
    assert "ends at 3 in" in warned(lambda: fit.predict(new, times=3.01))


def test_matched_sets_get_one_short_warning():
    data = trial().assign(pair=np.arange(300) // 2)
    fit = cox(data, "Surv(t, d) ~ x + strata(pair)")
    text = warned(lambda: fit.predict(times=5))
    assert text.count("Follow-up ends as early as") == 1 and len(text) < 260


def test_calibration_reaches_the_administrative_end():
    data = trial().query("site != 'b'")
    fit, share = cox(data), data.d.mean()
    expected = [share, np.sqrt(share * (1 - share) / len(data))]
    assert_allclose(calibration(fit, 8, 1).loc[0, ["observed", "se"]], expected)
    with pytest.warns(ValueWarning), pytest.raises(ValueError, match="followed past 8"):
        calibration(fit, 8.5)


def test_calibration_groups_of_a_few_are_merged_or_flagged():
    data = trial().assign(x=np.repeat([0, 1, 2], [148, 4, 148]))
    assert len(calibration(cox(data), 2)) == 2
    with pytest.warns(ValueWarning, match="In 60 of the 60 groups fewer than 10"):
        plt.close(cox(trial()).plot_calibration(2, n_groups=60))


def test_cross_validation_cautions_of_few_clusters():
    options = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(300) % 6}}
    with pytest.warns(ValueWarning, match="only 6 clusters"):
        found = lcsurv.cross_validate(cox(trial()).model, [2], 2, **options)
    assert "Caution: With only 6 clusters" in words(found)


@pytest.fixture(scope="module")
def split():
    """The trial with each subject's follow-up cut in two, and its fit."""
    data = trial().assign(start=0.0, marker=lambda x: x.index % 7)
    cut = data.t * np.random.default_rng(0).uniform(0.2, 0.8, len(data))
    rows = pd.concat([data.assign(t=cut, d=False), data.assign(start=cut)])
    rows = rows.sort_index(kind="stable").reset_index()
    return data, rows, cox(rows, "Surv(start, t, d) ~ x")


def test_splitting_rows_changes_neither_concordance_nor_scores_of_subjects(split):
    data, _, fit = split
    whole = cox(data)
    assert lcsurv.concordance(fit) == pytest.approx(lcsurv.concordance(whole))
    assert_allclose(
        lcsurv.brier_score(fit, data, 2), lcsurv.brier_score(whole, None, 2)
    )
    assert "intervals, not subjects" in warned(lambda: fit.predict(times=2))
    assert "Rows: 600" in words(lcsurv.pool([fit, other_imputation(split)]))


def other_imputation(split):
    rows = split[1]
    return cox(rows.assign(x=rows.x.round(1)), "Surv(start, t, d) ~ x")


def test_what_needs_whole_subjects_refuses_split_rows(split):
    data, rows, fit = split
    for call in [
        partial(lcsurv.brier_score, fit, None, 2),
        partial(lcsurv.auc, fit, rows, 2),
        partial(lcsurv.auc, cox(data, "Surv(start, t, d) ~ x"), rows, 2),
        partial(lcsurv.concordance, fit, given=1),
        partial(fit.plot_calibration, 2),
        partial(lcsurv.cross_validate, fit.model, 2),
        partial(fit.external, "marker ~ 1"),
    ]:
        with pytest.raises(ValueError, match="needs one row for each subject"):
            call()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("given", [None, 1.5])
@pytest.mark.parametrize("options", [{}, {"cure": True}, {"shape_df": 1}])
def test_small_strata_at_once_equal_restricted_means(options, given, monkeypatch):
    monkeypatch.setattr(ranking, "_SMALL_STRATUM", 1000)
    data = lcsurv.simulate("I", 400, 0).assign(s=lambda x: np.minimum(x.index // 7, 40))
    model = lcsurv.from_formula("Surv(t, d) ~ x1 + x2 + strata(s)", data, **options)
    fit = model.fit(n_starts=1)
    covariates = fit._record.cohort.sample.covariates
    lost = ranking.time_lost(fit._record.fit, covariates, 4, given)
    assert_allclose(lost, 4 - fit.predict(None, "rmst", 4, given=given)[4], atol=1e-10)
