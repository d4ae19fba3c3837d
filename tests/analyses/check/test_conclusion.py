"""Classes against fewer classes at their best, and the conclusion of a comparison."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from printed import words
from SurvSet.data import SurvLoader

import lcsurv
from lcsurv._analyses.check.judging import BestModels, Contender, Entry

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def subtypes_and_severity(subtypes=True):
    rng, n = np.random.default_rng(0), 1000
    second, severity = subtypes & (rng.random(n) < 0.35), rng.normal(size=n)
    means = [3 * second] * 3 + [1.3 * severity] * 3
    data = pd.DataFrame(rng.normal(means).T, columns=list("abcefg"))
    data = data.mask(rng.random(data.shape) < 0.05)
    wait = rng.exponential(np.exp(-0.5 * second - 0.7 * severity))
    limit = rng.uniform(0, 4, n)
    data = data.assign(t=np.minimum(wait, limit), d=wait <= limit)
    return lcsurv.from_formula(
        "Surv(t, d) ~ 1", data, indicators="a + b + c + e + f + g"
    )


def curved(n=1500):
    rng = np.random.default_rng(0)
    x1, x2, second = rng.integers(2, size=n), rng.normal(size=n), rng.random(n) < 0.6
    wait = rng.exponential(np.exp(-np.where(second, 2.5 + x2, -2 * x1) - 0.5 * x2**2))
    return pd.DataFrame({"x1": x1, "x2": x2, "t": wait.clip(max=20), "d": wait < 20})


@pytest.fixture(scope="module")
def marked():
    return subtypes_and_severity().select_classes(range(1, 5), n_starts=5)


@pytest.fixture(scope="module")
def unmarked():
    model = lcsurv.from_formula("Surv(t, d) ~ x1 + x2", curved(), "x1 + x2")
    return model.select_classes(range(1, 4), n_starts=20)


def follow(result):
    """What the one "Next:" line of a summary says to report."""
    (step,) = re.findall(r"Next: .*", "\n".join(result.summary().lead))
    name = re.search(r"report check_classes\(\)\.(\w+)", step)
    return getattr(result.check_classes(), name[1]) if name else result


def test_slices_of_a_severity_are_not_further_classes(marked):
    picked = marked.best()
    check = picked.check_classes()
    assert picked.n_classes == 4 and check.verdict == "not supported"
    assert words(picked).startswith(
        "Four classes are not supported. Two classes with a latent trait fit better"
    )
    bic = check.table["bic"]
    assert check.margin == pytest.approx(bic["fewer classes"] - bic["classes, revised"])
    assert check.best.bic == pytest.approx(bic["fewer classes"], abs=0.5)


def test_the_conclusion_is_the_fit_that_the_full_table_prefers(marked):
    best = marked.check_classes().best
    table = subtypes_and_severity().select_classes([1, 2], traits=[0, 1], n_starts=4)
    assert table.best() is table.results[2, 1] and best.nobs == 1000
    assert_allclose(best.params, table.best().params, atol=2e-3)
    assert table.check_classes().best.llf == table.best().llf
    assert "No more classes were tried" in words(table)
    assert "No more classes" not in words(marked)


def test_a_curve_is_not_a_further_class(unmarked):
    check = unmarked.check_classes()
    assert unmarked.best().n_classes == 3 and check.best.n_classes == 2
    assert "BIC alone would have picked three classes" in words(unmarked)
    truth = lcsurv.from_formula(
        "Surv(t, d) ~ x1 + x2", curved(), "x1 + x2", common="I(x2 ** 2)"
    ).fit()
    assert check.best.bic <= truth.bic + 0.01
    assert check.best.llf == pytest.approx(check.table["llf"].iloc[1], abs=0.01)
    own = unmarked.best().check_classes()
    called = eval(own.calls["best"], {"lcsurv": lcsurv, "np": np, "data": curved()})
    assert_allclose([called.llf, own.best.llf], check.best.llf, atol=0.01)


@pytest.mark.parametrize("name", ["marked", "unmarked"])
def test_every_next_step_can_be_followed_to_its_end(name, request, tmp_path):
    comparison = request.getfixturevalue(name)
    picked = comparison.best()
    saved = pickle.loads(pickle.dumps(picked))
    picked.save(tmp_path / "bare", remove_data=True)
    for start in (comparison, picked, saved, lcsurv.load(tmp_path / "bare")):
        best = follow(start)
        assert best.n_classes == 2 and follow(best) is best
        own = best.check_classes()
        assert own.verdict == "supported" and own.best.llf == best.llf
    comparison.report(tmp_path / "fit.html", class_labels=["Mild", "Severe"])
    text = (tmp_path / "fit.html").read_text()
    assert "The model to report is two classes with" in text and "Severe" in text
    body, appendices = text.split("<h2>Methods</h2>")
    assert appendices.count("Next:") == 1 and "Next:" not in body
    assert "side by side" in appendices and "side by side" not in body
    assert "Overview" not in appendices  # BIC picked another number of classes.


def test_a_continuum_ends_in_one_class_with_a_trait():
    comparison = subtypes_and_severity(False).select_classes([1, 2, 3], n_starts=3)
    assert comparison.best().n_classes > 1
    best = follow(comparison)
    assert best.n_classes == 1 and best.trait_table().shape[0] == 6
    assert comparison.check_classes().verdict == "not supported"


def test_a_cox_model_ends_in_its_own_terms():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=400), "d": True})
    data["t"] = rng.exponential(np.exp(-data["x"]))
    model = lcsurv.from_formula("Surv(t, d) ~ x", data)
    comparison = model.select_classes([1, 2], n_starts=5)
    assert comparison.best().n_classes == 1
    assert_allclose(follow(comparison).params, comparison.best().params)
    with pytest.raises(ValueError, match="no classes to check"):
        model.select_classes([1]).check_classes()


def test_a_constrained_fit_is_judged_as_constrained():
    fit = subtypes_and_severity().fit_constrained(
        "indicator[2]:a:shift = 0", n_starts=3
    )
    check = fit.check_classes()
    assert_allclose(check.table["bic"].iloc[:2], fit.bic)
    assert check.verdict == "not supported" and check.best.bic < fit.bic


def test_a_summary_of_markers_has_no_table_of_a_lone_intercept(marked):
    assert "Intercept" not in words(marked.best())


class Listed(BestModels):
    def __init__(self, criteria):
        super().__init__(100, 1.0, 1.0, [])
        self.criteria = criteria
        (self.rival,) = self.search(1)

    def search(self, n_classes):
        return [Contender(n_classes, Entry(-self.criteria[n_classes - 1] / 2, 0), None)]

    def doubts(self, fitted, revised, ahead):
        return []


@given(st.lists(st.integers(0, 40), min_size=2, max_size=7))
def test_the_winner_is_the_largest_number_that_beats_all_smaller_by_six(criteria):
    beats = [k + 1 for k, x in enumerate(criteria) if k and x < min(criteria[:k]) - 6]
    winner = Listed(criteria).winner(len(criteria), min(criteria))
    assert (winner.revised.n_classes if winner else 1) == max(beats, default=1)


def test_classes_that_need_no_revision_end_in_themselves():
    rng = np.random.default_rng(0)
    second = rng.random(600) < 0.4
    data = pd.DataFrame(rng.normal(2 * second, size=(4, 600)).T, columns=list("abce"))
    data = data.assign(t=rng.exponential(np.exp(-1.0 * second)), d=True)
    model = lcsurv.from_formula("Surv(t, d) ~ 1", data, indicators="a + b + c + e")
    comparison = model.select_classes([1, 2, 3], n_starts=3)
    best = follow(comparison)
    assert follow(best) is best and best.llf == comparison.results[2].llf


def test_a_degenerate_continuum_is_not_recommended():
    rng = np.random.default_rng(0)
    severity = rng.normal(size=600)
    data = pd.DataFrame(rng.normal(severity, size=(3, 600)).T, columns=list("abc"))
    data = data.assign(t=rng.exponential(np.exp(-severity)), d=True, exact=severity)
    fit = lcsurv.from_formula(
        "Surv(t, d) ~ 1", data, indicators="a + b + c + exact"
    ).fit()
    assert "continuum is itself a degenerate fit" in words(fit)
    assert fit.check_classes().best.degenerate and not follow(fit).degenerate


def test_a_narrow_win_is_tried_against_more_starts():
    # Two classes with two traits fit best, at a maximum that few starts reach.
    data = SurvLoader().load_dataset("rhc")["df"].sample(1000, random_state=0)
    markers = [f"num_{x}1" for x in ["meanbp", "wblc", "hrt", "resp", "temp", "crea"]]
    model = lcsurv.from_formula(
        "Surv(time, event) ~ 1", data, n_classes=3, indicators=" + ".join(markers)
    )
    check = model.fit(n_starts=10).check_classes()
    assert check.verdict == "not supported"
    assert check.table["bic"].idxmin() == "fewer classes"


def test_a_fading_hazard_ratio_is_not_a_further_class():
    rng = np.random.default_rng(0)
    second = rng.random(1000) < 0.4
    data = pd.DataFrame(rng.normal(2 * second, size=(4, 1000)).T, columns=list("abce"))
    early = rng.exponential(np.where(second, 1 / 8, 1))
    late = 0.15 + rng.exponential(size=1000)
    data = data.assign(t=np.where(early < 0.15, early, late), d=True)
    model = lcsurv.from_formula("Surv(t, d) ~ 1", data, indicators="a + b + c + e")
    comparison = model.select_classes([2, 3], n_starts=10)
    assert comparison.best().n_classes == 3
    assert comparison.check_classes().best.n_classes == 2
    assert "indicators of two of them hardly differ" in words(comparison.results[3])


def test_a_fit_without_its_rows_reports_its_revised_classes(tmp_path):
    data = lcsurv.simulate("I", n=1000, rng=0)
    fit = lcsurv.from_formula("Surv(t, d) ~ x1 + x2", data, "~ x1 + x2").fit()
    fit.remove_data()
    fit.report(tmp_path / "fit.html", class_labels=["Slow", "Fast"])
    text = (tmp_path / "fit.html").read_text("utf-8")
    assert "The model to report: the revised classes" in text and "Fast" in text
