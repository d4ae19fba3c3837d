"""The paper's table of several fits' effects."""

import pickle

import numpy as np
import pandas as pd
import pytest
from marked import MARKERS, graded
from numpy.testing import assert_allclose

import lcsurv

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def comparison():
    data = lcsurv.simulate("I", 600, 0)
    return lcsurv.from_formula("Surv(t, d) ~ x1 + x2", data, "x2").select_classes(
        [1, 2]
    )


def test_columns_hold_each_fits_own_estimates(comparison):
    table, (cox, fit) = comparison.effects(0.1), comparison.results.values()
    assert table.index.tolist() == ["Intercept", "x1", "x2"]
    limits = ["lower", "upper"]
    assert_allclose(table[1]["hazard"][1][limits][1:], cox.conf_int(0.1))
    member = table[2]["membership"][2]
    assert_allclose(member[limits].dropna(), fit.conf_int(0.1)[:2])
    assert np.isnan(member.loc["x1", "coef"])
    second = table[2]["hazard"][2]
    total = fit.t_test("hazard:x1 + shift[2]:x1")
    assert_allclose(
        second.loc["x1", ["coef", "se"]], [total.effect[0], total.sd.item()]
    )
    assert second.loc["Intercept", "coef"] == pytest.approx(
        fit.params["shift[2]:Intercept"]
    )
    assert type(pickle.loads(pickle.dumps(table))) is pd.DataFrame


def test_labels_stay_text_in_every_format(comparison, tmp_path):
    names = {"labels": {"x1": "<Dose> 5%"}, "class_labels": ["Slow & low", "Fast"]}
    table = comparison.effects(**names)
    row = table[1]["hazard"][1].loc["x1"]
    cell = f"{row['coef']:.2f} ({row['lower']:.2f},{row['upper']:.2f})"
    assert cell in str(table) and "Cox: hazard" in str(table)
    assert r"5\%" in table.to_latex() and r"\&" in table.to_latex()
    assert "&lt;Dose&gt;" in table.to_html()
    comparison.report(tmp_path / "fit.html", **names)
    text = (tmp_path / "fit.html").read_text("utf-8")
    assert cell in text and "hazard in Slow &amp; low" in text


def test_each_cause_has_its_columns():
    data = lcsurv.simulate("causes", 600, 0)
    model = lcsurv.from_formula("Surv(t, d) ~ x1", data, causes=[1, 2])
    comparison = model.select_classes([1, 2], n_starts=3)
    table, cox = comparison.effects(), comparison.results[1]
    found = [table[1][f"hazard[{c}]"][1].loc["x1", "coef"] for c in (1, 2)]
    assert_allclose(found, cox.params)
    assert "hazard of cause 2 in class 2" in str(table)


def test_fits_with_traits_are_named_and_a_changed_frame_prints_plainly():
    model = lcsurv.from_formula(
        "Surv(t, d) ~ 1", graded(300, 0, set()), indicators=MARKERS
    )
    table = model.select_classes([1, 2], traits=[0, 1], n_starts=2).effects()
    assert "One class with a latent trait: hazard" in str(table)
    assert "trait 1, per SD" in str(table)
    table.columns = range(table.shape[1])
    assert "trait[1]" in str(table)
