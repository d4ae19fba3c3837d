"""Memory, long input, files, threads and copies."""

import copy
import io
import os
import sys
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from marked import marked
from numpy.testing import assert_allclose, assert_array_equal

import lcsurv
from lcsurv._input import limits as _limits
from lcsurv._input.frames import errors

DATA = marked(1000, 0, gaps=0)
CUTS = np.quantile(DATA["t"][DATA["d"]], np.linspace(0, 1, 21)[1:-1]).tolist()
PERIODS = " + ".join(f"by_period({x}, {CUTS})" for x in "xzy")


def cox(terms, data=DATA):
    return lcsurv.from_formula(f"Surv(t, d) ~ {terms}", data, n_classes=1)


def peak_bytes(job):
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_with_periods_outputs_need_about_the_memory_of_the_fit():
    model = cox(PERIODS)
    fitting = peak_bytes(model.fit)
    assert peak_bytes(model.fit().summary) < 3 * fitting
    assert peak_bytes(lambda: model.fit(cov_type="HC0")) < 4 * fitting


def test_a_fit_with_periods_is_saved_small_and_exactly():
    fit = cox(PERIODS).fit()
    fit.save(file := io.BytesIO())
    own, saved = (
        x._record.fit for x in (fit, lcsurv.load(io.BytesIO(file.getvalue())))
    )
    assert len(file.getvalue()) < own.slopes.nbytes / 4
    assert_array_equal(saved.slopes, own.slopes)
    assert_array_equal(saved.baseline_error.earlier, own.baseline_error.earlier)


def test_periods_have_limits(monkeypatch):
    own = (
        f"by_period({x}, {[c + k / 1e4 for c in CUTS]})" for k, x in enumerate("xzy")
    )
    with pytest.raises(ValueError, match="58 periods, past the limit of 40"):
        cox(" + ".join(own))
    monkeypatch.setattr(_limits, "MAX_WORK_CELLS", 10**6)
    with pytest.raises(ValueError, match="event times, in 20 parts"):
        cox(PERIODS).fit()


def test_term_ratios_grow_with_their_table():
    fit = cox("x * z").fit()

    def table(size):
        grid = np.linspace(-1, 1, size)
        return lambda: fit.term_ratios("x", grid, others={"z": grid})

    assert peak_bytes(table(120)) < 5 * peak_bytes(table(60))
    with pytest.raises(ValueError, match="too large a table"):
        table(5000)()


@pytest.mark.parametrize("count", [250, 400, 20_000])
@pytest.mark.parametrize("form", ["I({})", "offset({})"])
def test_a_long_sum_is_fitted_or_refused_briefly(form, count):
    terms = "z + " + form.format(" + ".join(["x / 1000"] * count))
    if count <= _limits.MAX_NESTING:
        same = cox("z + " + form.format(f"x * {count / 1000}")).fit()
        assert f"{same.llf:.3f}" in str(cox(terms).fit().summary())
    else:
        with pytest.raises(ValueError, match="too long") as error:
            cox(terms)
        assert len(str(error.value)) < 400


@pytest.mark.parametrize(
    "text", [" + hazard:x" * 5000, " + hazard:x" * 100 + " + ?"], ids=len
)
def test_a_long_equation_gets_a_short_error(text):
    model = cox("x + z")
    for call in (model.fit_constrained, model.fit().wald_test, model.fit().t_test):
        with pytest.raises(ValueError, match="Cannot read the") as error:
            call("hazard:z" + text)
        assert len(str(error.value)) < 800


def imputed():
    return lcsurv.pool(
        [cox("x", DATA.assign(x=DATA.x + k * DATA.z)).fit() for k in (0, 0.1)]
    )


@pytest.mark.parametrize("make", [cox("x").fit, imputed])
def test_a_failed_report_leaves_the_old_one(make, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("no space left")

    (path := tmp_path / "fit.html").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        make().report(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_report_leaves_other_threads_their_warnings(fitted, tmp_path, monkeypatch):
    coded = DATA.assign(x=DATA["x"].mask(DATA.index < 5, -999))
    with (
        errors.collected_warnings() as collected,
        pytest.warns(UserWarning, match="-999"),
        ThreadPoolExecutor(1) as threads,
    ):
        threads.submit(cox, "x", coded).result()
    assert not collected
    callers, catch = [], warnings.catch_warnings.__enter__

    def enter(self):
        callers.append(sys._getframe(1).f_globals["__name__"])
        return catch(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", enter)
    fitted.report(tmp_path / "fit.html")
    assert not [name for name in callers if name.startswith("lcsurv")]


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copy_can_do_what_the_original_can(duplicate):
    pooled, new = imputed(), {"x": [0.0]}
    assert (
        duplicate(pooled).predict(new, times=[1]).equals(pooled.predict(new, times=[1]))
    )
    fit = cox("x").fit()
    twin = duplicate(fit)
    assert_allclose(twin.external("y ~ 1").table, fit.external("y ~ 1").table)
    twin.remove_data()
    assert len(fit.posterior) == len(DATA)


def test_labels_of_another_depth_are_named():
    data, weights = DATA.set_index("s", append=True), pd.Series(2, DATA.index)
    with pytest.raises(ValueError, match="index of weights does not match"):
        lcsurv.from_formula("Surv(t, d) ~ x", data, weights=weights)
