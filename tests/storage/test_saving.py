"""Saved fits open whole: in a fresh process, and from earlier releases."""

import json
import os
import pickle
import pickletools
import subprocess
import sys

import joblib
import numpy as np
import pandas as pd
import pytest
from cohorts import DATA, model_of
from numpy.testing import assert_allclose

import lcsurv


@pytest.fixture
def rich(data):
    knots, cut = [0.4], 0.5  # noqa: F841 (the formula reads it)

    def bend(x):
        return np.maximum(x - cut, 0)

    data = data.assign(g=np.resize(["north", "south", "west"], len(data)))
    data.index = [f"patient{i}" for i in range(len(data))]
    model = lcsurv.from_formula(
        "Surv(t, d) ~ C(x1) + center(x2)",
        data,
        "~ g + bend(x2)",
        common="~ bs(x2 ** 2, knots=knots, degree=2) + C(g, Sum)",
    )
    return data, model.fit(n_starts=2, cov_type="HC0")


def test_round_trips_into_a_fresh_process(rich, tmp_path):
    data, fit = rich
    fit.save(tmp_path / "full")
    fit.save(tmp_path / "bare", remove_data=True)
    (tmp_path / "pickle").write_bytes(pickle.dumps(fit))
    joblib.dump(fit, tmp_path / "joblib")
    data[:4].to_pickle(tmp_path / "new")
    script = (
        "import json, os, pickle, sys, joblib, lcsurv, pandas\n"
        "os.chdir(sys.argv[1])\n"
        "fits = [lcsurv.load('full'), lcsurv.load('bare'), joblib.load('joblib'),\n"
        "        pickle.load(open('pickle', 'rb'))]\n"
        "new = pandas.read_pickle('new')\n"
        "print(json.dumps([(str(f.summary()),\n"
        "    f.get_prediction(new, times=1).summary_frame().values.tolist())\n"
        "    for f in fits]))"
    )
    output = json.loads(
        subprocess.check_output([sys.executable, "-c", script, tmp_path])
    )
    assert len(output) == 4
    for summary, values in output:
        assert summary == str(fit.summary())
        assert_allclose(values, fit.get_prediction(data[:4], times=1).summary_frame())


def test_removed_data_leave_no_subject_behind(rich, tmp_path):
    data, fit = rich
    fit.save(tmp_path / "bare", remove_data=True)
    content = (tmp_path / "bare").read_bytes()
    private = [
        *data["x2"].sort_values()[1:-1],
        *data["t"][data["d"] == 0].sort_values()[:-1],
    ]
    assert not any(np.float64(value).tobytes() in content for value in private)
    assert b"patient" not in content
    assert len(fit.posterior) == len(data)
    model = fit.model
    fit.remove_data()
    assert len(model.endog) == len(data)
    for bare in (fit, lcsurv.load(tmp_path / "bare")):
        with pytest.raises(ValueError, match="removed"):
            bare.predict()
        with pytest.raises(ValueError, match="removed"):
            bare.get_prediction(data[:1], "rmst").summary_frame()


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-01-01", periods=1000, tz="Europe/Paris", name="when"),
        pd.MultiIndex.from_product([list("ab"), range(500)], names=["site", None]),
        pd.CategoricalIndex(list("xy") * 500),
        pd.Index(np.arange(1000)[::-1], dtype="Int64"),
    ],
)
def test_a_full_save_keeps_everything(data, index):
    data = data.assign(x1=data["x1"].map({0: "no", 1: "yes"}).where(data.index != 3))
    fit = model_of(data.set_axis(index)).fit(n_starts=2).reorder([2, 1])
    fit.bootstrap(2)
    back = pickle.loads(pickle.dumps(fit))
    for name in ("posterior", "starts", "bootstrap_results"):
        pd.testing.assert_frame_equal(getattr(back, name), getattr(fit, name))
    pd.testing.assert_frame_equal(back.describe_classes(), fit.describe_classes())
    assert back.model.fit(n_starts=2).llf == fit.llf


def test_models_and_comparisons_pickle(fitted):
    comparison = lcsurv.compare({"only": fitted})
    model, back = pickle.loads(pickle.dumps((fitted.model, comparison)))
    assert model.loglike(fitted.params) == pytest.approx(fitted.llf)
    pd.testing.assert_frame_equal(back.table, comparison.table)


def test_the_file_names_no_class_but_numpys(data, tmp_path):
    data["g"] = pd.Categorical(np.resize(list("abc"), len(data)))
    model_of(data, 1, "g + bs(x2, df=3) + center(x1)").fit().save(tmp_path / "fit")
    texts = {
        str(arg) for _, arg, _ in pickletools.genops((tmp_path / "fit").read_bytes())
    }
    assert not [
        t for t in texts if t.startswith(("lcsurv.", "pandas", "patsy", "scipy"))
    ]


def test_wrong_files_are_refused(fitted, tmp_path):
    path = tmp_path / "fit"
    fitted.save(path)
    good = path.read_bytes()
    for content, message in [
        (pickle.dumps(pickle.loads(good) | {"version": 5}), "newer lcsurv"),
        (pickle.dumps([1]), "not a fit"),
        (good[:500], "Cannot read"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            lcsurv.load(path)


def test_a_failed_save_leaves_the_old_file(fitted, tmp_path, monkeypatch):
    path = tmp_path / "fit"
    path.write_text("precious")

    def full_disk(descriptor):
        raise OSError("no space left")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        fitted.save(path)
    assert path.read_text() == "precious" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", ["full", "bare", "pickle"])
def test_format_1_still_opens(name):
    expected = json.loads((DATA / "format1.json").read_text())
    fit = lcsurv.load(DATA / f"format1_{name}.pkl")
    assert fit.params.to_dict() == pytest.approx(expected["params"])
    assert_allclose([*fit.bse, fit.llf, fit.icl_bic], expected["figures"])
    frame = fit.get_prediction(expected["new"], times=[1, 2]).summary_frame()
    assert_allclose(frame, expected["survival"])
    assert "robust (cluster)" in str(fit.summary())
    if name != "bare":
        assert fit.model.loglike(fit.params) == pytest.approx(fit.llf)
        assert fit.classes.value_counts().sort_index().tolist() == expected["sizes"]
        assert "site: west" in fit.describe_classes().index
        outcome = fit.model._spec.cohort.sample.outcome
        again = lcsurv.LatentClassPH(
            outcome.time,
            status=outcome.event,
            entry=outcome.entry,
            n_classes=1,
            weights=fit.model._spec.cohort.sample.weight,
        )
        assert len(lcsurv.compare([fit, again.fit()]).table) == 2


def test_a_format_1_prediction_still_opens():
    expected = json.loads((DATA / "format1.json").read_text())
    prediction = pickle.loads((DATA / "format1_prediction.pkl").read_bytes())
    assert_allclose(prediction.summary_frame(), expected["survival"])


@pytest.mark.parametrize("which", ["rmst", "median", "posterior"])
def test_a_pickled_prediction_names_no_private_class(data, which):
    new = data.head(4).assign(x2=[0.1, np.nan, 0.5, 0.9]).set_axis(list("abcd"))
    fit = model_of(data).fit(n_starts=1, cov_type="HC0")
    prediction = fit.get_prediction(new, which)
    payload = pickle.dumps(prediction)
    assert b"lcsurv._" not in payload
    pd.testing.assert_frame_equal(
        pickle.loads(payload).summary_frame(), prediction.summary_frame()
    )
