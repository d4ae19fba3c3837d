"""Labels and readable terms reach everything that is printed."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cohorts import model_of
from matplotlib.figure import Figure
from printed import words

import lcsurv
from lcsurv._analyses.check.refits.added_terms import AddedTerms
from lcsurv._analyses.check.rival.models import OneClassModel
from lcsurv._analyses.check.rival.terms import Effect, Pattern, Piece
from lcsurv._analyses.check.verdict import check_summary
from lcsurv._analyses.check.wording import Wording
from lcsurv._display.labels import Labels

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NAMES = {
    "labels": {"t": "Years", "x1": "Arm", "x2": "Dose {0}", "g": "Site", "m": "CRP"},
    "class_labels": ["Slow", "Fast"],
}
P = "p-value (descriptive)"


@pytest.fixture(scope="module")
def fit():
    data = lcsurv.simulate("I", 600, rng=0)
    data["g"], data["m"] = data.index % 2, np.random.default_rng(0).normal(size=600)
    data["t"] *= np.exp(-4 * np.maximum(data.x2 - 0.5, 0))
    model = lcsurv.from_formula("Surv(t, d) ~ x2", data, "~ C(x1)", common="~ C(g)")
    return model.fit(n_starts=3)


@pytest.mark.filterwarnings("ignore:All fits are identical")
def test_pool_and_external(fit):
    pooled, external = pickle.loads(
        pickle.dumps([lcsurv.pool([fit, fit]), fit.external("m ~ C(g)")])
    )
    text = words(pooled.summary(**NAMES))
    for part in [
        "Hazard in Fast",
        "Arm: 1 vs 0",
        "all classes: Site: 1 vs 0.",
        "Years",
    ]:
        assert part in text
    text = words(external.summary(**NAMES))
    for part in [
        "Mean of CRP",
        "Against Slow",
        "Fast",
        "Site: 1 vs 0",
        "class, CRP is",
    ]:
        assert part in text
    assert "[T." not in str(pooled) + str(external)


def test_the_verdict(fit, tmp_path):
    fit.save(tmp_path / "fit", remove_data=True)
    back = lcsurv.load(tmp_path / "fit")
    check = pickle.loads(pickle.dumps(back.check_classes()))
    for summary in (back.check_classes().summary(**NAMES), check.summary(**NAMES)):
        assert "Arm (1 vs 0)" in words(summary) and "Dose {0}" in words(summary)
    assert "C(x1)[T.1]" in check.terms and "x2" in check.formula
    older = replace(check._check, phrases={}, taken=["x2 squared"])
    text = words(check_summary(older, Labels(fit._record), {}))
    assert "C(x1)[T.1]" in text and "1 term added: x2 squared" in text


def test_words_round_a_knot_that_the_formula_keeps(fit):
    wording, labels = Wording(fit._record), Labels(fit._record, **NAMES)
    column = (Piece(0, "step", 0.3),)
    cut = float(np.median(wording.event_times))
    phrase = wording.phrase(Effect(column, 0, Pattern("step", (cut,), (0, 1))))
    text = labels.in_phrase(phrase, wording.strata_names)
    assert re.fullmatch(r".* Dose \{0\} at 0\.\d{1,3} .* Years = \d\.\d{1,4}", text)
    model = OneClassModel({Effect(column, 0): 1.0}, np.ones(1), 0.0)
    (block,) = AddedTerms(wording, fit._record.design).blocks(model).values()
    assert re.search(r"x2 > 0\.\d{4}", block.term)


def test_scores(fit):
    scores = lcsurv.cross_validate(fit.model, [0.5], 2, n_starts=1)
    text = words(scores.summary(**NAMES))
    assert "lacks Arm (1 vs 0)," in text and "on Dose {0}, Site (1 vs 0)." in text
    figure = scores.plot(Figure().subplots(), **NAMES)
    assert "Arm (1 vs 0)" in figure.axes[0].get_title("left")
    assert figure.axes[1].get_xlabel() == "Years"
    figure = fit.plot_calibration(0.5, Figure().subplots(), **NAMES)
    assert figure.axes[0].get_xlabel() == "Predicted risk by 0.5 (Years)"


def test_a_description_prints_for_a_paper_and_keeps_its_numbers(fitted):
    for by in ("modal", "posterior"):
        table = fitted.describe_classes(by=by)
        assert list(table) == ["statistic", 1, 2, P, "test"]
        assert table[P].dtype == float and np.isnan(table.loc["t", P])
        for text in (
            str(table),
            table._repr_html_(),
            table.to_html(),
            table.to_string(),
        ):
            assert not re.search(r"\bnan\b|\de-\d", text, re.IGNORECASE)
            assert ("p-value" in text) == ("test" in text) == (by == "modal")
            assert ("0.001" in text) == (by == "modal") and "Class 2" in text
        back = pickle.loads(pickle.dumps(table))
        assert type(back) is pd.DataFrame and back.equals(table)
        assert table.to_csv() == back.to_csv()
        assert table.to_html(columns=[1]) == back.to_html(columns=[1])
    table = fitted.describe_classes(**NAMES)
    assert r"\textless{}0.001" in table.to_latex() and r"n (\%)" in table.to_latex()
    assert table.loc["Years", "Fast"] == fitted.describe_classes().loc["t", 2]


@pytest.mark.parametrize("given", [["a", "a"], {1: "Class 2"}])
def test_two_classes_cannot_share_a_label(fitted, given):
    with pytest.raises(ValueError, match="several classes"):
        fitted.summary(class_labels=given)


def test_a_ratio_near_one_gets_more_digits(data):
    fit = model_of(data, 1, "x1 + I(x2 * 1e6)").fit()
    usual, small = (row[-3:] for row in fit.summary().tables[-1].data[1:])
    assert len(usual[0]) == 5 and len(set(small)) == 3
    exact = fit.hazard_ratios().iloc[1][["hazard_ratio", "lower", "upper"]]
    assert np.abs(np.array(small, float) - exact).max() < np.ptp(exact) / 4


def test_a_spline_has_no_ratios(data, tmp_path):
    fit = model_of(data, 1, "x1 + bs(x2, df=3)").fit()
    ratios = [row[-3] for row in fit.summary().tables[-1].data[1:]]
    assert ratios[0] and not any(ratios[1:])
    ax = fit.plot_effects(Figure().subplots()).axes[0]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x1"]
    assert "Splines not drawn: bs(x2, df=3)" in ax.get_xlabel()
    alone = model_of(data, 1, "bs(x2, df=3)").fit()
    with pytest.raises(ValueError, match="spline's coefficients"):
        alone.plot_effects()
    alone.report(tmp_path / "fit.html")
    assert (tmp_path / "fit.html").read_text("utf-8").count("<img") == 3


def test_a_cure_fit_that_trails_the_cox_model_says_so(fit):
    found = replace(fit.check_classes()._check, cure=True, doubts=["plain wins"])
    text = words(check_summary(found, Labels(fit._record), {}))
    assert "the classes lose even to the plain Cox model" in text
