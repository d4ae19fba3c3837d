"""Figures and the report, for every family."""

import html
import re
from functools import cache

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from cohorts import model_of
from families import Family
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import lcsurv
from lcsurv._analyses.check.verdict import verdict_notes
from lcsurv._analyses.effects import resampling
from lcsurv._analyses.prediction import curves
from lcsurv._display.canvas import class_color
from lcsurv._display.labels import Labels
from lcsurv._report.writeup import document

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CURE, CAUSES = "cure strata", "causes shape_df entry weights"


@cache
def case(words):
    family = Family.named(words)
    data = family.cohort(500, 0)
    data["t"] = np.ceil(data["t"] * 16) / 16
    return data, family.model(data, 2).fit(n_starts=1, penalty=0.1)


def drawn(plot, **options):
    ax = Figure(layout="constrained").subplots()
    plot(ax=ax, **options)
    return ax, {line.get_label(): line for line in ax.lines}


@pytest.mark.parametrize("words", [CURE, CAUSES, "cure grouped entry"])
def test_survival_has_numbers_at_risk(words):
    data, fit = case(words)
    ax, lines = drawn(fit.plot_survival, labels={"t": "Years"})
    assert ax.get_xlabel() == "Years"
    entry, ticks = data.get("entry", 0 * data["t"]), ax.get_xticks()
    expected = [
        (data.get("w", 1) * ((entry < max(t, 1e-9)) & (data["t"] >= t))).sum()
        for t in ticks
    ]
    texts = np.reshape([text.get_text() for text in ax.texts], (3, -1))
    counts = texts[:, 1:].astype(int)
    assert list(counts[0]) == expected
    assert_allclose(counts[1:].sum(axis=0), expected, atol=1)
    overall, *classes, observed = lines.values()
    assert [line.get_color() for line in classes] == [class_color(0), class_color(1)]
    assert_allclose(overall.get_ydata(), observed.get_ydata(), atol=0.03)
    if "cure" in words:
        assert_allclose(classes[0].get_ydata(), 1)


def test_incidence_follows_aalen_johansen():
    data, fit = case(CAUSES)
    figure = fit.plot_incidence(labels={2: "death"})
    plt.close(figure)
    assert figure.axes[1].get_ylabel() == "Cumulative incidence of death"
    for cause, ax in enumerate(figure.axes, 1):
        overall, *_, observed = (line.get_ydata() for line in ax.lines)
        assert_allclose(overall, observed, atol=0.02)
        assert overall[-1] == pytest.approx((data["d"] == cause).mean(), abs=0.12)
    with pytest.raises(ValueError, match="pass cause="):
        drawn(fit.plot_incidence)
    with pytest.raises(ValueError, match="cause must be one of"):
        drawn(fit.plot_incidence, cause=3)


def test_shapes_and_effects_of_a_cause(fitted):
    fit = case(CAUSES)[1]
    line = drawn(fit.plot_shapes, cause=2)[1]["Class 2"]
    assert_allclose(line.get_ydata(), fit.shape_ratios().loc[2, "hazard_ratio"])
    ratios = fit.hazard_ratios()["hazard_ratio"].xs(1, level="class")
    for cause, expected in [(2, ratios.loc[2]), (None, ratios)]:
        line = drawn(fit.plot_effects, cause=cause)[1]["Class 1"]
        assert_allclose(line.get_xdata(), expected)
    with pytest.raises(ValueError, match="no shapes"):
        fitted.plot_shapes()


def test_forest_prints_values_and_hides_nothing(data):
    data["g"] = data.index % 3
    fit = model_of(data, common="~ C(g)").fit(n_starts=2)
    ax, _ = drawn(fit.plot_effects, class_labels=["_low", r"$\high$"])
    ax.figure.draw_without_rendering()
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names == ["x1", "x2", "g: 0", "g: 1 vs 0", "g: 2 vs 0"]
    row, texts = fit.hazard_ratios().loc[2, "x2"], [x.get_text() for x in ax.texts]
    assert "{hazard_ratio:.2f} ({lower:.2f} to {upper:.2f})".format(**row) in texts
    assert len(texts) == 7 and "reference" in texts
    assert len(ax.get_legend().get_texts()) == 3
    assert ax.get_legend().get_window_extent().y0 >= ax.get_window_extent().y1


def test_summaries_serve_each_family():
    (_, cure), (data, causes) = case(CURE), case(CAUSES)
    first, second = (" ".join(str(x.summary()).split()) for x in (cure, causes))
    share, lower, upper = cure.class_table().iloc[0, :3]
    assert f"fraction: {share:.1%} (95% interval {lower:.1%} to {upper:.1%})" in first
    assert "Strata: 2 (s)" in first and "Offset: o" in first
    assert f"Events, cause 2: {data['w'][data['d'] == 2].sum()}" in second
    assert f"chi2 = {causes.shape_test()['chi2']:.2f} on 2 df" in second
    assert causes.summary().tables[-1].data[1][-3:] == ["", "", ""]
    assert not re.search(r"\bnan\b", first + second, re.IGNORECASE)


@pytest.mark.parametrize(("words", "full", "bare"), [(CURE, 7, 2), (CAUSES, 16, 5)])
def test_the_report_stands_alone(tmp_path, words, full, bare):
    fit, path, odd = case(words)[1], tmp_path / "fit.html", '<script src="x">&'
    before = dict(matplotlib.rcParams), plt.get_fignums()
    fit.report(path, title=odd, labels={"x1": odd, 1: odd}, class_labels=[odd, "b"])
    assert (dict(matplotlib.rcParams), plt.get_fignums()) == before
    text = path.read_text("utf-8")
    assert "<script" not in text and html.escape(odd) in text
    assert re.findall(r'(?:src|href)="(.{5})', text) == ["data:"] * full
    verdict = html.escape(verdict_notes(fit._record)[0].finding)
    assert text.index(verdict) < text.index("<table")
    assert f"lcsurv {lcsurv.__version__}" in text and "seed was 0" in text

    fit.save(tmp_path / "fit", remove_data=True)
    loaded = lcsurv.load(tmp_path / "fit")
    assert str(loaded.summary()) == str(fit.summary())
    loaded.report(path)
    assert path.read_text("utf-8").count("<img") == bare


def test_a_report_without_matplotlib_names_no_subject(data, tmp_path, monkeypatch):
    monkeypatch.setattr(document, "find_spec", lambda name: None)
    data.loc[3, "x2"] = np.nan
    fit = model_of(data.rename(index="patient{}".format), 1).fit()
    fit.report(tmp_path / "fit.html")
    text = (tmp_path / "fit.html").read_text("utf-8")
    assert "need matplotlib" in text and "Cox" in text and "patient" not in text


def test_text_stays_on_a_figure_without_a_layout(fitted):
    figure = Figure((10, 4))
    left, right = figure.subplots(1, 2)
    fitted.plot_survival(left), fitted.plot_effects(right)
    boxes = [ax.get_tightbbox() for ax in (left, right)]
    assert all(figure.bbox.contains(*xy) for box in boxes for xy in box.get_points())
    assert not boxes[0].overlaps(boxes[1])


def test_long_labels_leave_the_curves_their_room(three):
    names = [f"Indolent disease with a good prognosis, type {k}" for k in "ABC"]
    figure = three.plot_survival(class_labels=names)
    plt.close(figure)
    figure.draw_without_rendering()
    box = figure.axes[0].get_position()
    assert box.height > 0.55 and box.width > 0.75


def test_a_band_that_says_nothing_is_left_out():
    record = case(CAUSES)[1]._record
    bands = np.tile(np.array([0.1, 0.05, 0.2])[:, None], (3, 1, 5))
    bands[1] = np.array([0, 0, 1])[:, None]
    ax = Figure().subplots()
    curves._draw(ax, record, Labels(record), [], np.arange(5), bands)
    assert len(ax.collections) == 2 and "too wide" in ax.lines[1].get_label()


def test_the_forest_takes_a_cause_as_predict_does(data):
    data["d"] = np.where(data["d"], np.where(data.index % 2, "a", "b"), "none")
    fit = model_of(data, 1, causes=["a", "b"]).fit()
    plain, padded = (
        [x.get_text() for x in fit.plot_effects(cause=cause).axes[0].texts]
        for cause in ("b", "b ")
    )
    assert plain == padded and len(plain) == 2
    plt.close("all")


def test_the_report_profiles_each_ratio_once(data, monkeypatch, tmp_path):
    calls, profile = [], resampling.prepare
    monkeypatch.setattr(
        resampling, "prepare", lambda *a: calls.append(a) or profile(*a)
    )
    model_of(data, 1).fit().report(tmp_path / "a.html", method="profile")
    assert len(calls) == 1
