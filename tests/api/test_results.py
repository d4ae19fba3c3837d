"""Reading a fit: summary, tests, tables, relabelling and plots."""

import html
import inspect

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cohorts import model_of, study
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight
from statsmodels.iolib.summary import Summary

import lcsurv


def test_summary_has_the_numbers_in_every_format(fitted):
    summary = fitted.summary()
    assert isinstance(summary, Summary)
    ratio = fitted.hazard_ratios().loc[2, "x2"]
    for text in (
        summary.as_text(),
        summary.as_html(),
        summary.as_latex(),
        summary.as_csv(),
    ):
        for figure in [
            "-6011.329",
            "12038.66",
            "12077.92",
            "12215.46",
            "12384.15",
            "0.779",
        ]:
            assert figure in text
        assert f"{ratio['coef']:.4f}" in text and f"{ratio['upper']:.3f}" in text


def test_names_stay_text(data):
    name = "<b>a_b & 5%</b>"
    summary = (
        model_of(data.rename(columns={"x1": name}), 1, f"Q('{name}')").fit().summary()
    )
    assert html.escape(name) in summary.as_html() and "<b>" not in summary.as_html()
    latex = summary.as_latex()
    assert r"\textless{}b\textgreater{}a\_b \& 5\%" in latex and "a_b" not in latex
    assert name in summary.as_text()


def test_effects_and_tests_by_name(fitted):
    pair = ["hazard:x1", "shift[2]:x1"]
    total, se = (
        fitted.params[pair].sum(),
        fitted.cov_params(column=pair).sum().sum() ** 0.5,
    )
    test = fitted.t_test("hazard:x1 + shift[2]:x1 = 0")
    row = fitted.hazard_ratios(0.1).loc[2, "x1"]
    assert_allclose(
        [*test.effect, *test.sd, test.pvalue.item()], row[["coef", "se", "pvalue"]]
    )
    assert_allclose(
        np.log(row[["lower", "upper"]]), stats.norm.interval(0.9, total, se)
    )
    odds = fitted.odds_ratios().loc[2]
    assert_allclose(odds[["lower", "upper"]], np.exp(fitted.conf_int()[:3]))
    b, cov = fitted.params[pair] - [-2, 2], fitted.cov_params().loc[pair, pair]
    hypothesis = "hazard:x1 = -2, shift[2]:x1 = 2"
    chi2 = b @ np.linalg.solve(cov, b)
    assert fitted.wald_test(hypothesis).pvalue == pytest.approx(stats.chi2.sf(chi2, 2))
    assert fitted.f_test(hypothesis).fvalue == pytest.approx(chi2 / 2)
    with pytest.raises(ValueError, match="The parameters are"):
        fitted.t_test("x1 = 0")


def test_terms_are_tested_over_all_classes(three):
    row = three.wald_test_terms().table.loc["shift:x2"]
    joint = three.wald_test("shift[2]:x2 = 0, shift[3]:x2 = 0")
    assert_allclose(row[["statistic", "df_constraint"]], [joint.statistic, 2])


def test_inherited_members_work_or_refuse(fitted):
    model, params = fitted.model, fitted.params
    for owner in (fitted, model):
        for name in dir(owner):
            if not name.startswith("_") and not inspect.ismethod(getattr(owner, name)):
                assert getattr(owner, name) is not None
    assert_allclose(np.linalg.inv(-fitted.hessv), fitted.cov_params(), atol=1e-7)
    assert_allclose(fitted.bsejhj, model.fit(cov_type="HC0").bse, atol=1e-6)
    assert_allclose(fitted.bsejac, model.fit(cov_type="profile").bse, rtol=0.01)
    assert model.nloglike(params) == pytest.approx(-fitted.llf)
    for method in [
        *(model.predict, model.hessian_factor, model.expandparams, model.reduceparams),
        *(fitted.t_test_pairwise, fitted.get_nlfun, fitted.initialize),
        fitted._get_robustcov_results,
    ]:
        with pytest.raises(NotImplementedError, match=r"\w+ \w+"):
            method(params)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_reorder_is_exact(three, cov_type):
    fit = three.model.fit(three.params, cov_type=cov_type)
    moved = fit.reorder([3, 1, 2])
    assert fit.model.loglike(moved.params) == pytest.approx(fit.llf, abs=1e-7)
    direct = moved.covjhj if cov_type == "HC0" else np.linalg.inv(-moved.hessv)
    assert_allclose(moved.cov_params(), direct, atol=1e-6)
    assert_allclose(moved.posterior, fit.posterior[[3, 1, 2]], atol=1e-12)
    assert_allclose(moved.hazard_ratios().loc[1], fit.hazard_ratios().loc[3])
    assert_allclose(moved.class_shares, fit.class_shares[[3, 1, 2]])
    zero = fit.get_prediction({"x1": 0, "x2": 0}, "cumhaz", [0.5, 1], latent_class=3)
    assert_allclose(moved.baseline_cumulative_hazard([0.5, 1]), zero.summary_frame())
    with pytest.raises(ValueError, match="each of"):
        fit.reorder([1, 1, 2])


def test_class_tables(fitted, data):
    expected = fitted.posterior.groupby(fitted.classes).mean()
    assert_allclose(fitted.classification_table(), expected)
    table, p = fitted.describe_classes(), "p-value (descriptive)"
    first, second = (data[fitted.classes == k] for k in (1, 2))
    quartiles = first["x2"].quantile([0.5, 0.25, 0.75])
    assert table.loc["x2", 1] == "{:.4g} ({:.4g}, {:.4g})".format(*quartiles)
    assert table.loc["x1", 2] == f"{second.x1.sum()} ({second.x1.mean():.1%})"
    assert table.loc["x2", p] == pytest.approx(
        stats.kruskal(first.x2, second.x2).pvalue
    )
    chi2 = stats.chi2_contingency(
        pd.crosstab(data.x1, fitted.classes), correction=False
    )
    assert table.loc["x1", p] == pytest.approx(chi2.pvalue)
    other = fitted.describe_classes(pd.DataFrame({"site": np.where(data.x1, "b", "a")}))
    assert other.loc["site: b", 2] == table.loc["x1", 2]


@pytest.mark.parametrize("entry", [False, True])
def test_survival_plot_follows_kaplan_meier(entry):
    data = study(3000, 0, entry=entry)
    figure = model_of(data).fit(n_starts=2).plot_survival()
    lines = {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}
    km = SurvfuncRight(data["t"], data["d"], entry=data.get("entry"))
    times, curve = lines["Kaplan-Meier"][1:].T
    assert_allclose(
        curve, km.surv_prob[np.searchsorted(km.surv_times, times, "right") - 1]
    )
    assert_allclose(lines["Overall"], lines["Kaplan-Meier"], atol=0.02)
    plt.close(figure)


def test_plots_draw_on_given_axes(fitted):
    figure, (a, b, c) = plt.subplots(3)
    comparison = fitted.model.select_classes([1, 2], n_starts=2)
    scores = lcsurv.cross_validate(fitted.model, [1, 2], n_starts=1)
    assert fitted.plot_effects(a) is comparison.plot(b) is scores.plot(c) is figure
    assert_allclose(
        a.lines[1].get_xdata(), fitted.hazard_ratios().loc[2, "hazard_ratio"]
    )
    bic = comparison.table["bic"]
    assert_allclose(b.lines[1].get_ydata(), bic - bic.min())
    assert_allclose(c.lines[0].get_ydata(), scores.mean()["brier_data"])
    figure.canvas.draw()
    plt.close(figure)


@pytest.mark.filterwarnings("ignore")
def test_other_fits_leave_a_fit_its_likelihood():
    # Strata this small have several maxima in the baseline.
    data = lcsurv.simulate("I", 150, 0).assign(s=np.arange(150) % 10)
    model = lcsurv.from_formula("Surv(t, d) ~ x2 + strata(s)", data, "~ x1", shape_df=2)
    fit = model.fit(n_starts=6)
    others = [fit.reorder([2, 1]), fit.at_maximum(len(fit.maxima) - 1)]
    others.append(model.fit(start="kmeans", maxiter=0))
    assert fit.model is model and others[2].model is model
    for each in (fit, others[0]):
        assert each.model.loglike(each.params) == pytest.approx(each.llf, abs=1e-6)
    # A lower maximum need not have the best baseline for its parameters.
    assert others[1].model.loglike(others[1].params) >= others[1].llf - 1e-6
