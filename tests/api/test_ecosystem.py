"""Multiple imputation, and scikit-learn."""

import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from cohorts import model_of
from families import Family
from indicator_twin import marked, reference_data
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator
from sksurv import metrics
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv
from statsmodels.imputation.bayes_mi import MI, BayesGaussMI
from statsmodels.imputation.mice import MICE, MICEData
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

import lcsurv
from lcsurv._analyses.pooling.rubin import rubin
from lcsurv.sklearn import LatentClassCox


def relabelled(fit, order):
    return type(fit)(fit.model, fit._record.relabelled(order))


def test_rubins_rules_on_paper():
    # W = 1 and B = 1, so T = 7/3 and the missing share is 4/7. Rubin's degrees of
    # freedom are 2 / (4/7)^2 = 49/8, and the observed data's 8/10 * 7 * 3/7 = 12/5.
    got = rubin(np.array([[1.0], [2], [3]]), np.ones((3, 1)), 7)
    df = 1 / (8 / 49 + 5 / 12)
    fmi = (4 / 3 + 2 / (df + 3)) / (7 / 3)
    assert_allclose(np.ravel(list(got.values())), [2, np.sqrt(7 / 3), df, fmi])


@pytest.mark.filterwarnings("ignore:All fits are identical")
def test_switched_labels_are_undone(three):
    pooled = lcsurv.pool([three, relabelled(three, [1, 2, 0])])
    pooled = pickle.loads(pickle.dumps(pooled))
    assert pooled.aligned and "Hazard in class 3" in repr(pooled)
    assert_allclose(pooled.params, three.params, atol=1e-10)
    assert_allclose(pooled.cov_params(), three.cov_params(), atol=1e-9)
    for name in ("hazard_ratios", "odds_ratios"):
        got, own = (getattr(x, name)().iloc[:, :3] for x in (pooled, three))
        pd.testing.assert_frame_equal(got, own)


@pytest.mark.parametrize("words", ["cure", "causes strata", "grouped entry weights"])
def test_fits_with_other_rows_and_scalings_are_pooled_in_the_users_units(words):
    family = Family.named(words)
    data, count = family.cohort(1500, 0), 2 + family.cure
    parts = [data, data[data.x2 > 0.1].reset_index(), data[300:][::-1]]
    fits = [family.model(part, count).fit() for part in parts]
    switched = relabelled(fits[1], [0, 2, 1] if family.cure else [1, 0])
    pooled = lcsurv.pool([fits[0], switched, fits[2]])
    params = np.array([fit.params for fit in fits])
    total = np.mean([fit.bse**2 for fit in fits], 0) + 4 / 3 * params.var(0, ddof=1)
    assert_allclose(pooled.params, params.mean(axis=0), atol=1e-9)
    assert_allclose([pooled.bse**2, np.diag(pooled.cov_params())], [total] * 2)
    effects = np.mean([fit.hazard_ratios()["coef"] for fit in fits], axis=0)
    assert_allclose(pooled.hazard_ratios()["coef"], effects, atol=1e-9)


def test_unlike_fits_are_flagged_or_refused(fitted, three, data):
    other = model_of(lcsurv.simulate("IV", 1000, 0)).fit()
    with pytest.warns(ConvergenceWarning) as caught:
        pooled = lcsurv.pool([fitted, other])
    assert "otherwise in the 2nd fit" in str(caught[0].message)
    assert not pooled.aligned and "cannot be aligned" in pooled._repr_html_()
    centred = [model_of(x, 1, "center(x2)").fit() for x in (data, data[100:])]
    with pytest.warns(ConvergenceWarning, match="other centres"):
        lcsurv.pool(centred)
    for fits, reason in [
        ([fitted], "two"),
        ([fitted, three], "differ"),
        (fitted, "list"),
    ]:
        with pytest.raises(ValueError, match=reason):
            lcsurv.pool(fits)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_mice_points_to_pool(data):
    gaps = data[["t", "d", "x1", "x2"]].assign(x2=data.x2.mask(data.index % 5 == 0))
    mice = MICE("Surv(t, d) ~ x1 + x2", lcsurv.LatentClassPH, MICEData(gaps), 0)
    with pytest.raises(NotImplementedError, match="lcsurv.pool"):
        mice.fit(0, 3)
    mice.init_kwds = {"n_classes": 1}
    with pytest.raises(NotImplementedError, match="lcsurv.pool"):
        mice.fit(0, 3)
    pooled = lcsurv.pool(mice.next_sample() for _ in range(3))
    assert pooled.frac_miss_info.between(0, 1).all()


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_mi_may_average_one_class_only(data):
    gaps = data[["t", "d", "x2"]].assign(x2=data.x2.mask(data.index % 5 == 0))

    def averaged(n_classes):
        return MI(
            BayesGaussMI(gaps.astype(float)),
            lambda x: lcsurv.LatentClassPH(x.t, x.x2, x.d, n_classes=n_classes),
            model_args_fn=lambda x: [x],
            burn=1,
            skip=0,
        ).fit()

    with pytest.raises(NotImplementedError, match="lcsurv.pool"):
        averaged(2)
    assert 0 < averaged(1).fmi[0] < 1


def arrays(data):
    return data[["x1", "x2"]], Surv.from_arrays(data.d, data.t)


def test_one_class_is_scikit_survivals_cox_model(data):
    X, y = arrays(data)
    ours, theirs = LatentClassCox(1).fit(X, y), CoxPHSurvivalAnalysis().fit(X, y)
    assert ours.score(X, y) == pytest.approx(theirs.score(X, y), abs=1e-12)
    for name in ("predict_survival_function", "predict_cumulative_hazard_function"):
        got, expected = (getattr(x, name)(X[:3], True) for x in (ours, theirs))
        assert_allclose(got, expected, atol=1e-6)
        assert_allclose(getattr(ours, name)(X[:3])[2](ours.unique_times_), got[2])


def test_estimator_is_the_model(data, fitted):
    X, y = arrays(data)
    estimator = LatentClassCox().fit(X, y)
    assert_allclose(estimator.results_.params, fitted.params)
    assert estimator.score(X, y) == pytest.approx(lcsurv.concordance(fitted))
    assert_allclose(estimator.predict_membership(X), fitted.predict(X, "membership"))
    assert list(estimator.results_.describe_classes().index[1:3]) == ["time", "event"]
    chosen = LatentClassCox(membership=[], common=[1], n_starts=2).fit(X, y)
    names = lcsurv.from_formula("Surv(t, d) ~ x1", data, common="~ x2").exog_names
    assert chosen.results_.params.index.tolist() == names
    with pytest.raises(ValueError, match="membership must be"):
        LatentClassCox(membership=["age"]).fit(X, y)


@pytest.mark.parametrize(
    "wrap",
    [
        None,
        lambda x: metrics.as_concordance_index_ipcw_scorer(x, tau=3),
        lambda x: metrics.as_cumulative_dynamic_auc_scorer(x, [1, 2]),
        lambda x: metrics.as_integrated_brier_score_scorer(x, [1, 2]),
    ],
)
def test_grid_search_finds_two_classes(wrap):
    X, y = arrays(lcsurv.simulate("IV", 1000, 0).eval("d = d * (t < 4)").clip(upper=4))
    pipeline = make_pipeline(StandardScaler(), LatentClassCox(n_starts=4))
    name = "estimator__" * bool(wrap) + "latentclasscox__n_classes"
    search = GridSearchCV(wrap(pipeline) if wrap else pipeline, {name: [1, 2]}, cv=2)
    assert search.fit(X, y).best_params_ == {name: 2}


class WithPlainTarget(LatentClassCox):
    """The checks pass numbers for y, which here become times of events."""

    @staticmethod
    def outcome(y):
        if y is None:
            return None
        time = np.abs(np.asarray(y, dtype=float)).ravel() + 1
        return Surv.from_arrays(np.ones(len(time), dtype=bool), time)

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, self.outcome(y), sample_weight)

    def score(self, X, y):
        return super().score(X, self.outcome(y))


@pytest.mark.filterwarnings("ignore")
def test_estimator_checks():
    results = check_estimator(WithPlainTarget(1), on_fail=None)
    failed = [r["check_name"] for r in results if r["status"] == "failed"]
    # That check has more columns than subjects, which the model refuses.
    assert failed == ["check_sample_weight_equivalence_on_dense_data"]


def test_sample_weights_count_subjects(data):
    (X, y), weight = arrays(data), np.arange(len(data)) % 3
    weighted = LatentClassCox(n_starts=3).fit(X, y, weight)
    copies = X.loc[X.index.repeat(weight)], y.repeat(weight)
    repeated = LatentClassCox(n_starts=3).fit(*copies)
    assert_allclose(weighted.predict(X), repeated.predict(X), rtol=1e-6)
    assert weighted.score(X, y, weight) == pytest.approx(weighted.score(*copies))


def test_a_failed_refit_leaves_no_fit(data):
    X, y = arrays(data)
    estimator = LatentClassCox(1).fit(X, y)
    with pytest.raises(ValueError, match="sample_weight is missing in row 3"):
        estimator.score(X, y, np.where(data.index == 3, np.nan, 1))
    with pytest.raises(ValueError, match="constant"):
        estimator.fit(X.assign(x2=0), y)
    with pytest.raises(NotFittedError):
        estimator.predict(X)


def test_no_random_state_means_numpys_own(data, monkeypatch):
    starts = []
    for seed in (4, 4, 5):
        monkeypatch.setattr(np.random.mtrand, "_rand", np.random.RandomState(seed))
        estimator = LatentClassCox(3, n_starts=8, random_state=None)
        with warnings.catch_warnings(action="ignore"):
            starts.append(estimator.fit(*arrays(data[:300])).results_.starts)
    assert starts[0].equals(starts[1]) and not starts[0].equals(starts[2])


def test_a_penalty_gives_a_constant_column_no_effect(data):
    X, y = arrays(data)
    estimator = LatentClassCox(penalty=0.2, n_starts=2, common=[0])
    with pytest.warns(ValueWarning, match="'rare': constant"):
        estimator.fit(X.assign(rare=0), y)
    found = estimator.predict(X.assign(rare=1))
    assert_allclose(found, estimator.fit(X, y).predict(X))


def test_scikit_learn_is_imported_on_first_use():
    code = "import sys, lcsurv; assert 'sklearn' not in sys.modules; lcsurv.sklearn"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_estimator_takes_indicators():
    data = reference_data()
    data["site"] = pd.factorize(data["site"], sort=True)[0]
    data["site"] = data["site"].where(data["site"] >= 0)
    X = data[["x", "m1", "m3", "sign", "site"]]
    y = Surv.from_arrays(data["d"], data["t"])
    want = marked(data, "normal(m1) + m3 + sign + C(site)", "~ x").fit()
    kinds = {1: "normal", "m3": "ordinal", "sign": "ordinal", "site": "nominal"}
    options = {"membership": [], "common": "all", "n_starts": 3}
    fit = clone(LatentClassCox(indicators=kinds, **options)).fit(X, y)
    assert_allclose(fit.results_.params, want.params, atol=1e-5)
    assert_allclose(fit.predict_membership(X), want.predict(data, "membership"), 1e-4)
    plain = LatentClassCox(indicators=[1, 2, 3], n_starts=3).fit(X.to_numpy()[:, :4], y)
    assert plain.results_.df_model == 5 + 5 + 5 + 2
    assert plain.score(X.to_numpy()[:, :4], y) > 0.6
    with pytest.raises(ValueError, match="NaN in 'x'"):
        fit.predict(X.assign(x=np.nan))
    for wrong, message in [
        ({"indicators": {"m1": "gaussian"}}, "type of 'm1'"),
        ({"indicators": "m1"}, "indicators must be"),
        ({"indicators": ["m1"], "membership": ["m1"]}, "'m1'.*membership"),
    ]:
        with pytest.raises(ValueError, match=message):
            LatentClassCox(**wrong).fit(X.fillna(0), y)
