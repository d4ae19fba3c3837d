"""The two-step estimator, against dense algebra and simulated truth."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from families import Family
from numpy.testing import assert_allclose
from scipy.optimize import root
from scipy.special import expit
from statsmodels.tools.numdiff import approx_fprime, approx_hess2
from statsmodels.tools.sm_exceptions import SpecificationWarning

import lcsurv
from lcsurv._analyses.distal import two_step as external
from lcsurv._analyses.distal.second_step import SecondStep
from lcsurv._core.likelihood.objective import Likelihood

# It keeps these small fits finite.
PENALTY = 1.0
FORMULAS = "Surv(t, d) ~ x1 + x2", "~ x1 + x2"


def marked(n=2000, seed=0):
    data, rng = lcsurv.simulate("I", n, rng=seed), np.random.default_rng(seed + 1)
    second, z = data.true_class == 2, rng.normal(5, 2, n)
    y = 10 + 3 * second + 0.5 * (z - 5) + rng.normal(0, 2, n)
    return data.assign(z=z, y=y, b=rng.random(n) < np.where(second, 0.7, 0.2))


def fit_of(data, n_classes=2, **options):
    model = lcsurv.from_formula(FORMULAS[0], data, FORMULAS[1], n_classes, **options)
    return model.fit()


@pytest.fixture(scope="module")
def case():
    return (data := marked()), fit_of(data)


def uncorrected(fit, *arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(external, "_corrected", lambda *given: (*given[-2:], "none"))
        patch.setattr(external, "_skew", lambda *given: np.zeros((3, 2)))
        return fit.external(*arguments)


def dense(twin, fit, data, binary, units):
    """Both steps as one stacked estimating equation, by finite differences."""
    first, known, w = twin_vector(twin, fit), data.y.notna().to_numpy(), twin.weight
    y, tau = data.y.fillna(0).to_numpy()[:, None], twin.posterior(first)
    z = (data.z - np.average(data.z[known], weights=w[known])).to_numpy()[:, None]

    def terms(beta, tau):
        eta = beta[:2] + beta[2] * z
        if binary:
            return np.log((tau * expit((2 * y - 1) * eta)).sum(axis=1)) * known
        f = np.exp(-(((y - eta) / beta[3]) ** 2) / 2) / beta[3]
        return np.log((tau * f).sum(axis=1)) * known

    def slope(function, at):
        return approx_fprime(at, function, 2e-4, centered=True)

    def scores(beta, tau):
        return slope(lambda b: terms(b, tau), beta)

    start = [-0.7, 0.8, 0.5] + [1.0] * (not binary)
    beta = root(lambda b: w @ scores(b, tau), start).x
    layout, r = fit._record.fit.layout, len(fit.params)
    ridge = Likelihood(fit._record.spec.problem, layout, PENALTY).ridge
    # A twin's sampling weights are as given, and the fit's have a mean of 1.
    ridge = (
        layout.from_user.T @ ridge @ layout.from_user * fit._record.facts.weight_scale
    )
    information = -approx_hess2(first, twin.loglike, 1e-4)
    information[:r, :r] += ridge
    moves = slope(twin.subjects, first) @ np.linalg.inv(information)
    cross = slope(lambda v: w @ scores(beta, twin.posterior(v)), first)
    bread = np.linalg.inv(slope(lambda b: w @ scores(b, tau), beta))
    influence = units @ (scores(beta, tau) + moves @ cross.T) @ bread
    return beta, influence.T @ influence


def twin_vector(twin, fit):
    """The fit in the twin's terms: the parameters, and the baseline's log jumps."""
    estimate = fit._record.fit
    origin = estimate.layout.origin @ estimate.theta - estimate.layout.scaling.offset
    return np.r_[fit.params, np.log(estimate.jumps) + origin[estimate.timeline.cause]]


@pytest.mark.parametrize(
    ("words", "binary", "errors"),
    [
        ("", True, "plain"),
        ("grouped entry weights", False, "plain"),
        ("weights strata", True, "sampling"),
        ("cure grouped", False, "plain"),
        ("causes", False, "plain"),
        ("shape_df", False, "cluster"),
    ],
)
@pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.SpecificationWarning"
)
@pytest.mark.filterwarnings("ignore:Unstable fit")
def test_against_the_dense_twin(words, binary, errors):
    family, rng = Family.named(words), np.random.default_rng(1)
    data = family.cohort(400, 0).reset_index(drop=True)
    data["t"] = np.ceil(data.t.clip(0.01, 3)) + 3 * (data.t > 4) * (data.d == 0)
    if family.entry:
        data["entry"] = (data.t > 1) * rng.integers(2, size=len(data))
    options = {"weight_type": "sampling"} if errors == "sampling" else {}
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}
    model = family.model(data, 2, **options)
    options = clusters if errors == "cluster" else {}
    fit = model.fit(n_starts=4, penalty=PENALTY, **options)
    second = rng.random(len(data)) < fit.posterior[2]
    y = 1.5 * second + 0.5 * data.z - 0.7
    y = 1.0 * (rng.random(len(y)) < expit(y)) if binary else y + rng.normal(size=len(y))
    data["y"] = y.mask(rng.random(len(y)) < 0.1)
    arguments = "y ~ z", data, "binomial" if binary else "gaussian"
    found = uncorrected(fit, *arguments)

    twin = family.twin(data, 2)
    units = np.diag(twin.weight ** (0.5 if errors == "plain" else 1))
    if errors == "cluster":
        units = pd.get_dummies(data.g).to_numpy().T @ units
    beta, cov = dense(twin, fit, data, binary, units)
    se, mean = np.sqrt(np.diag(cov)), expit(beta[:2]) if binary else beta[:2]
    assert_allclose(found.table.estimate, mean, atol=1e-5)
    assert_allclose(found.table.se, se[:2] * (mean * (1 - mean)) ** binary, rtol=1e-3)
    assert_allclose(found.coefficients.iloc[0, :2], [beta[2], se[2]], rtol=1e-3)
    wald = (beta[1] - beta[0]) ** 2 / (cov[0, 0] + cov[1, 1] - 2 * cov[0, 1])
    assert found.statistic == pytest.approx(wald, rel=2e-3)
    assert found.pvalue == pytest.approx(found.differences.pvalue[2])
    unstable = any("unstable" in doubt for doubt in found.doubts)
    assert unstable == (fit._record.fit.search.competitor is not None)

    corrected = fit.external(*arguments)
    assert "are corrected" in " ".join(repr(corrected).split())
    before, after = found.differences.loc[2], corrected.differences.loc[2]
    assert 0 < abs(after.estimate - before.estimate) < after.se
    assert before.se < after.se


@pytest.mark.filterwarnings("ignore:Unstable fit")
def test_the_correction_is_the_jackknifes():
    data = marked(600).assign(g=np.arange(600) // 4)

    def fitted(rows, **options):
        model = lcsurv.from_formula(FORMULAS[0], rows, FORMULAS[1])
        return model.fit(penalty=PENALTY, **options)

    def gap(fit):
        return uncorrected(fit, "y ~ 1").differences.estimate[2]

    fit = fitted(data, cov_type="cluster", cov_kwds={"groups": "g"})
    others = [fitted(data[data.g != g], start_params=fit.params) for g in range(150)]
    bias = 149 * (np.mean([gap(other) for other in others]) - gap(fit))
    corrected = fit.external("y ~ 1").differences.estimate[2]
    # The jackknife also has the baseline's and the second step's own small biases.
    assert gap(fit) - corrected == pytest.approx(bias, rel=0.25)


@pytest.mark.filterwarnings("ignore:Unstable fit")
def test_the_shift_is_the_abc_methods():
    data = marked(600).assign(g=np.arange(600) // 15)
    model = lcsurv.from_formula(FORMULAS[0], data, FORMULAS[1])
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": "g"})

    def estimates(change):
        weights = {"weights": 1 + change[data.g], "weight_type": "sampling"}
        model = lcsurv.from_formula(FORMULAS[0], data, FORMULAS[1], **weights)
        found = uncorrected(model.fit(fit.params), "y ~ 1")
        return np.r_[found.table.estimate, found.differences.estimate]

    center = estimates(np.zeros(40))
    influence = (
        np.array([estimates(0.01 * unit) - center for unit in np.eye(40)]) / 0.01
    )
    found = fit.external("y ~ 1")
    table = pd.concat([found.table, found.differences])
    shifts = ((table.lower + table.upper) / 2 - table.estimate) / table.se
    assert shifts.abs().max() > 0.05
    for j, (u, shift) in enumerate(zip(influence.T, shifts)):
        error = np.linalg.norm(u)
        ends = estimates(u / error)[j] + estimates(-u / error)[j]
        a, c = (u**3).sum() / (6 * error**3), (ends / 2 - center[j]) / error
        assert shift == pytest.approx(a + c + (2 * a + c) * 1.96**2, abs=0.01)


def test_row_order_and_coding_do_not_matter(case):
    data, fit = case
    other = data.sample(frac=1, random_state=0)
    other = fit_of(other.assign(x2=100 * other.x2 + 30 * other.x1))
    for arguments in [("y ~ z",), ("b ~ 1", None, "binomial")]:
        tables = (x.external(*arguments).table for x in (fit, other))
        assert_allclose(*tables, rtol=1e-5)


def test_a_nearby_maximum_must_be_finite():
    tau, z = np.repeat([[0.9, 0.1], [0.1, 0.9]], 20, axis=0), np.zeros((40, 0))

    def near(*cases):
        y = 1.0 * (np.arange(20) < np.c_[list(cases)]).ravel()
        return SecondStep(y, z, tau, np.ones(40), True).near(np.zeros(2))

    # The shares of cases are tau @ p, so 1 in 20 would need a negative p.
    assert_allclose(tau[[0, -1]] @ expit(near(6, 14)), [0.3, 0.7], rtol=1e-5)
    assert near(1, 14) is None


def test_a_doubtful_correction_says_so(case, monkeypatch):
    fit = case[1]
    monkeypatch.setattr(external, "_LARGE", 0)
    with pytest.warns(SpecificationWarning, match="bias in 'y' is large"):
        fit.external("y ~ z")
    monkeypatch.setattr(SecondStep, "near", lambda *_: None)
    with pytest.warns(SpecificationWarning, match="not corrected for bias"):
        found = fit.external("y ~ z")
    assert_allclose(found.table, uncorrected(fit, "y ~ z").table)


def test_it_finds_the_truth_that_modal_classes_miss(case):
    data, fit = case
    means, risks = fit.external("y ~ z"), fit.external("b ~ 1", family="binomial")
    for table, truth in [(means.table, [10, 13]), (risks.table, [0.2, 0.7])]:
        assert (abs(table.estimate - truth) < 3 * table.se).all()
    modal = data.y.groupby(fit.classes).mean().diff()[2]
    assert modal < means.differences.estimate[2] - 0.2
    swapped = fit.reorder([2, 1]).external("y ~ z").table
    assert_allclose(swapped[::-1], means.table, rtol=1e-5)


def test_one_class_is_a_robust_regression(case):
    data, fit = case[0].assign(c=case[0].b * 1), fit_of(case[0], 1)
    for name, family, peer in [
        ("y", "gaussian", smf.ols),
        ("c", "binomial", smf.logit),
    ]:
        found = fit.external(f"{name} ~ z + C(x1)", data, family)
        other = peer(f"{name} ~ z + C(x1)", data).fit(cov_type="HC0", disp=0)
        terms = found.coefficients.index
        assert_allclose(found.coefficients.estimate, other.params[terms], rtol=1e-5)
        assert_allclose(found.coefficients.se, other.bse[terms], rtol=1e-5)
        assert np.isnan(found.pvalue) and "Against" not in repr(found)


@pytest.mark.filterwarnings("ignore:Times in")
def test_counts_are_repeated_rows():
    data = marked().assign(w=np.arange(2000) % 3)
    counted = fit_of(data, weights="w").external("y ~ z")
    repeated = fit_of(data.loc[data.index.repeat(data.w)]).external("y ~ z")
    assert_allclose(counted.table, repeated.table, rtol=1e-5)
    assert counted.nobs == repeated.nobs


def test_where_the_variable_comes_from(case):
    data, fit = case
    marker = data.y.where(data.index % 3 > 0)
    expected = fit.external("marker ~ x1")
    assert expected.nobs == marker.count()
    loaded = pickle.loads(pickle.dumps(fit))
    for given in (marker.dropna()[::-1].rename("m"), {"m": marker.to_numpy()}):
        assert_allclose(loaded.external("m ~ x1", given).table, expected.table, 1e-6)
    with pytest.raises(ValueError, match="index of data"):
        fit.external("m ~ 1", pd.DataFrame({"m": marker.dropna().to_numpy()}))
    with pytest.raises(ValueError, match="data="):
        loaded.external("y ~ 1")


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("~ y", "gaussian", "must be like"),
        ("b ~ 1", "gaussian", "only 2 values"),
        ("true_class ~ 1", "binomial", "holds 2, 1|holds 1, 2"),
        ("y ~ z + I(2 * z)", "gaussian", "collinear"),
        ("I(0 * y) ~ 1", "gaussian", "constant"),
        ("y ~ 1", "poisson", "family must be"),
    ],
)
def test_refusals(case, formula, family, message):
    with pytest.raises(ValueError, match=message):
        case[1].external(formula, family=family)


def test_doubts(case):
    data, fit = case
    with pytest.warns(SpecificationWarning, match="does not look normal"):
        fit.external("exp(y / 4) ~ 1")
    with pytest.warns(SpecificationWarning, match="with one spread"):
        fit.external("I((z - 5) * true_class) ~ 1")
    with pytest.warns(SpecificationWarning, match="'x1' is in the model"):
        fit.external("x1 ~ 1", family="binomial")
    sure = (fit.posterior[2] > 0.99) & data.b
    with pytest.warns(SpecificationWarning, match="as 0 or 1"):
        found = fit.external("s ~ 1", sure.rename("s"), "binomial")
    assert list(found.table.iloc[0, 1:]) == [np.inf, 0, 1] and np.isnan(found.pvalue)
    assert np.isfinite(found.table.se[2]) and "Warning" in repr(found)


def test_printing(case):
    data, fit = case
    found = fit.external('Q("<b>") ~ z', data.y.rename("<b>"))
    assert f"{found.table.estimate[2]:.3f}" in repr(found) and "p<0.001" in repr(found)
    assert max(map(len, repr(found).splitlines())) <= 78
    assert "&lt;b&gt;" in found._repr_html_() and "<b>" not in found._repr_html_()


def test_describing_by_posteriors(case):
    data, fit = case
    table, tau = fit.describe_classes(by="posterior"), fit.posterior[2]
    assert table.loc["subjects", 2] == f"{tau.sum():.0f} ({fit.class_shares[2]:.1%})"
    assert (
        table.loc["x1", 2] == f"{tau @ data.x1:.0f} ({tau @ data.x1 / tau.sum():.1%})"
    )
    ordered = data.x2.sort_values()
    median = ordered[tau[ordered.index].cumsum() >= tau.sum() / 2].iloc[0]
    assert table.loc["x2", 2].startswith(f"{median:.4g} (")
    assert (table.test == "").all()


def test_censored_times_are_not_rank_tested(case):
    data, fit = case
    assert list(fit.describe_classes().test[["t", "x2"]]) == ["", "Wilcoxon rank sum"]
    other = fit.describe_classes(pd.DataFrame({"months": 12 * data.t, "y": data.y}))
    assert list(other.test) == ["", "", "Wilcoxon rank sum"]


def test_the_first_subjects_and_a_loaded_fits_columns(case):
    data, fit = case
    first = data[["y"]].iloc[:900].rename(columns={"y": "u"})
    with pytest.raises(ValueError, match="900 rows from 0.*reindex"):
        fit.external("u ~ 1", first)
    assert fit.external("u ~ 1", first.reindex(fit.posterior.index)).nobs == 900
    with pytest.raises(ValueError, match="The columns are .*'x1'"):
        pickle.loads(pickle.dumps(fit)).external("y ~ 1")


def test_a_capped_shift_is_marked(case, monkeypatch):
    assert "skew is too large" not in " ".join(repr(case[1].external("y ~ z")).split())
    monkeypatch.setattr(external, "_skew", lambda *_: np.ones((3, 2)))
    found = case[1].external("y ~ z")
    assert "skew is too large" in " ".join(repr(found).split())
    assert (found.table.lower < found.table.estimate).all()


def test_doubts_hold_an_invalid_comparison_and_few_clusters(case):
    data, fit = case
    assert "unrelated to the model's" in " ".join(repr(fit.external("y ~ z")).split())
    with pytest.warns(SpecificationWarning) as caught:
        found = fit.external("x2 ~ 1")
    assert any("not valid" in text for text in found.doubts)
    assert len(caught) == len(found.doubts)
    groups = {"groups": np.arange(len(data)) % 10}
    with pytest.warns(UserWarning, match="only 10 clusters"):
        few = fit.model.fit(cov_type="cluster", cov_kwds=groups)
    with pytest.warns(SpecificationWarning):
        assert any("only 10 clusters" in x for x in few.external("y ~ z").doubts)
