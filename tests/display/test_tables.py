"""What summaries say, and in which words."""

import csv
import io
import pickle
import re

import numpy as np
import pytest
from cohorts import model_of
from printed import words

import lcsurv
from lcsurv._analyses.check.verdict import verdict_notes, verdict_of
from lcsurv._display.labels import Labels
from lcsurv._display.tables import pvalue


def rows_of(summary, title):
    (table,) = (table for table in summary.tables if table.title == title)
    return {row[0]: row[1:] for row in table.data[1:]}


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("C(stage)", ["Stage: 2 vs 1", "Stage: 3 vs 1"]),
        ("C(stage, Treatment(3))", ["Stage: 1 vs 3", "Stage: 2 vs 3"]),
        ("C(stage, Sum)", ["Stage[S.1.0]", "Stage[S.2.0]"]),
        ("np.log(x2) + I(x2 ** 2)", ["log(Dose)", "Dose ** 2"]),
        ("Q('an arm')", ["Arm: b vs a"]),
        ("x2:Q('an arm')", ["Dose \xd7 (Arm: a)", "Dose \xd7 (Arm: b)"]),
        ("x1:bs(x2, df=3)", [f"x1 \xd7 bs(Dose, df=3)[{k}]" for k in range(3)]),
        (
            "C(stage) * Q('an arm')",
            ["Stage: 2 vs 1", "Stage: 3 vs 1", "Arm: b vs a"]
            + [f"(Stage: {k} vs 1) \xd7 (Arm: b vs a)" for k in (2, 3)],
        ),
    ],
)
def test_terms_are_readable(data, terms, expected):
    data["stage"] = data.index % 3 + 1.0
    data["an arm"] = np.where(data.index % 2, "a", "b")
    fit = model_of(data, 1, terms).fit()
    labels = {"stage": "Stage", "x2": "Dose", "an arm": "Arm", "unused": "?"}
    rows = rows_of(fit.summary(labels=labels), "Hazard")
    assert list(rows) == expected
    assert [float(x[0]) for x in rows.values()] == pytest.approx(fit.params, abs=1e-4)


def test_labels_for_classes_and_statsmodels_names(fitted):
    names = [f"p{k}" for k in range(8)]
    summary = fitted.summary("Years", names, class_labels=["Slow", "Fast {0}"])
    assert "Time: Years" in words(summary)
    assert list(rows_of(summary, "Membership: Fast {0} against Slow")) == names[:3]
    assert list(rows_of(summary, "Hazard in Fast {0}")) == ["x1", "x2"]  # Sums.
    assert list(rows_of(summary, "Shift in hazard: Fast {0} against Slow")) == names[5:]
    assert Labels(fitted._record, None, {2: "Fast"}).of_class(0) == "Class 1"


@pytest.mark.parametrize(
    "wrong",
    [
        {"class_labels": ["one"]},
        {"class_labels": "ab"},
        {"class_labels": {0: "a"}},
        {"labels": ["a"]},
        {"xname": ["a"]},
        {"method": "exact"},
    ],
)
def test_wrong_options_are_named(fitted, wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        fitted.summary(**wrong)


def test_cells_and_columns(fitted):
    summary = fitted.summary()
    shift = rows_of(summary, "Shift in hazard: class 2 against class 1")
    assert shift["Intercept"][3:] == ["<0.001", "", "", ""]
    assert len({line for line in str(summary).splitlines() if "std err" in line}) == 2
    assert len({x.find("std err") for x in str(summary).splitlines()} - {-1}) == 1
    assert [pvalue(p) for p in (0.00099, 0.001, np.nan)] == ["<0.001", "0.001", "-"]
    row, shown = fitted.class_table().loc[2], rows_of(summary, "Class shares and risks")
    numbers = [float(cell.strip("%")) for cell in shown["Class 2"]]
    assert numbers == pytest.approx(row * [100, 100, 100, 1, 1, 1, 1, 1], abs=0.05)


def test_other_intervals_are_those_of_the_ratios(data):
    fit = model_of(data[:300]).fit(n_starts=2)
    summary = fit.summary(method="adjusted")
    for title, table in [
        ("Hazard in class 2", fit.hazard_ratios(method="adjusted")),
        ("Membership: class 2 against class 1", fit.odds_ratios(method="adjusted")),
    ]:
        shown = [float(x) for x in rows_of(summary, title)["x1"][-2:]]
        limits = table.loc[(2, "x1"), ["lower", "upper"]]
        assert shown == pytest.approx(limits, rel=0.01, abs=1e-3)
    assert "adjusted profile" in words(summary)


def test_the_verdict_comes_first_in_every_format(fitted):
    summary, verdict = fitted.summary(), str(verdict_notes(fitted._record)[0])
    assert words(summary).startswith(verdict)
    assert [verdict] == next(csv.reader(io.StringIO(summary.as_csv())))
    for text in (summary.as_html(), summary.as_latex()):
        assert text.index(verdict[:15]) < text.index("Latent class")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_comparisons_check_on_first_need(data):
    comparison = model_of(data[:400]).select_classes([1, 2, 3], n_starts=1)
    two, three = (comparison.results[k]._record for k in (2, 3))
    comparison.best()
    assert "check" not in two.findings
    text = words(repr(comparison))
    assert text.startswith("Two classes are supported.")
    assert "check" not in three.findings
    assert not two.stable and re.search(r"% unstable 3 ", text)
    assert list(comparison.table["verdict"]) == ["", verdict_of(two), verdict_of(three)]


def test_results_print_without_work(data):
    fit = model_of(data).fit(n_starts=2)
    for text in (repr(fit), fit._repr_html_()):
        assert f"{fit.llf:.3f}" in text and "summary()" in text
    assert not fit._record.findings


def test_predictions_and_tests_print(fitted, data):
    found = fitted.get_prediction(data.rename(index={0: "<a>"}), given=0.5)
    assert len(repr(found).splitlines()) < 20 and "given survival to 0.5" in repr(found)
    assert f"{found.predicted.iloc[-1, -1]:.4f}" in repr(found)
    assert "&lt;a&gt;" in found._repr_html_()
    test = lcsurv.BootstrapLRT(12.345, 0.05, 20, 1, 3, np.zeros(20))
    assert "p-value: 0.050" in words(repr(test)) and "smallest" in test._repr_html_()


@pytest.mark.parametrize(("rng", "seed"), [(7, 7), (np.random.default_rng(0), None)])
def test_the_seed_is_saved(data, rng, seed):
    fit = model_of(data, 1).fit(rng=rng)
    assert pickle.loads(pickle.dumps(fit))._record.procedure.seed == seed


def test_a_factor_with_a_contrast_is_described_by_its_levels(data):
    data["g"] = 1 + data.index % 3
    plain, coded = (
        model_of(data, 1, term).fit().describe_classes()
        for term in ("C(g)", "C(g, Treatment(2))")
    )
    assert coded.equals(plain)
