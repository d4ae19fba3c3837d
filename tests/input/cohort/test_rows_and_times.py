"""Subsets, single precision, and the dtypes of new data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cohorts import cohort as real_cohort
from hypothesis import given
from hypothesis import strategies as st
from messy import ROW, assert_same, cohort, model, through
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import lcsurv
from lcsurv._input.cohort.outcome import tie_rounding
from lcsurv._input.frames.precision import as_typed


@given(st.integers(1, 999_999), st.integers(0, 9))
def test_float32_reads_as_typed(digits, places):
    typed = float(f"{digits}e-{places}")
    assert as_typed(np.float32(typed)) == as_typed(typed) == typed


@pytest.mark.parametrize("per_unit", [2.5, 12])
@pytest.mark.parametrize("widened", [False, True])
def test_float32_times_fall_on_their_visits(per_unit, widened, tmp_path):
    data = cohort(t=lambda x: np.ceil(x.t * per_unit) / per_unit)
    single = through("dta", data.astype({"t": "float32"}), tmp_path)
    single = single.astype({"t": float}) if widened else single
    right, got = (model("age", x, ties="grouped").fit() for x in (data, single))
    times, new = np.arange(2, 12) / per_unit, {"age": 60}
    expected = right.predict(new, times=times, given=times[0])
    for asked in (times, times.astype("float32")):
        assert_allclose(got.predict(new, times=asked, given=asked[0]), expected)


@pytest.mark.parametrize("first", [None, 2 / 12, 4 / 12, 5 / 12])
def test_baseline_and_scores_fall_on_float32_visits(first):
    data = cohort(t=lambda x: np.ceil(x.t * 12) / 12)
    times = np.arange(5, 12) / 12

    def outputs(frame):
        fit = model("age", frame, ties="grouped").fit()
        return (
            fit.baseline_cumulative_hazard(times),
            lcsurv.brier_score(fit, None, times, given=first),
            lcsurv.cross_validate(fit.model, times, 2, given=first).mean(),
        )

    for got, right in zip(outputs(data.astype({"t": "float32"})), outputs(data)):
        assert got.index.tolist() == times.tolist()
        assert_allclose(got, right, atol=1e-12)


def test_float32_in_times_entry_and_arithmetic():
    data = cohort(t=lambda x: np.ceil(x.t * 10) / 10, start=ROW % 8 / 10)
    formula, times = "Surv(start, start + t, d) ~ I(start > 0.3)", [0.7, 0.9, 1.3]
    right = model(formula, data).fit()
    got = model(formula, data.astype({"start": "float32", "t": "float32"})).fit()
    assert got.llf == right.llf
    pd.testing.assert_frame_equal(
        got.baseline_cumulative_hazard(np.float32(times)),
        right.baseline_cumulative_hazard(times),
    )


def test_a_run_of_near_times_is_one_time():
    times = np.array([1 + 12e-11, 2, 1, 1 + 6e-11, 0.1 + 0.2, 0.3, 1 + 6e-11, 1 + 1e-9])
    assert tie_rounding(times).tolist() == [1, 2, 1, 1, 0.3, 0.3, 1, 1 + 1e-9]


def test_float32_levels_match_new_doubles():
    data = cohort(dose=lambda x: x.k / 10)
    fit = model("C(dose)", data.astype({"dose": "float32"})).fit()
    assert_allclose(fit.predict(data, times=1), fit.predict(times=1))


@pytest.mark.parametrize("term", ["I(g >= 'medium')", "g.cat.codes"])
def test_new_data_take_the_training_order(term):
    levels = ["low", "medium", "high"]
    data = cohort(g=lambda x: pd.cut(x.age, [0, 55, 65, 200], labels=levels))
    fit = pickle.loads(pickle.dumps(model(term, data).fit()))
    text = data.g.astype(str)
    for g in (text, text + " ", pd.Categorical(text, ordered=True)):
        assert_allclose(fit.predict({"g": g}, times=1), fit.predict(times=1))
    with pytest.raises(ValueError, match="'huge' in row 0"):
        fit.predict({"g": "huge"}, times=1)


def test_times_from_dates_with_a_zone():
    data = cohort(start=pd.Timestamp("2020-01-01", tz="UTC"))
    data["end"] = data.start + pd.to_timedelta(data.t, "D")
    got = model("Surv((end - start).dt.total_seconds(), d) ~ age", data)
    assert_same(got, model("age", data))


def test_new_data_of_another_kind():
    data = cohort(a=ROW % 2, b=ROW % 3 // 2)
    fit = model("I(a + b) + I(sex == 'Male')", data).fit()
    flags = data.astype({"a": bool, "b": bool})
    assert_allclose(fit.predict(flags, times=1), fit.predict(times=1))
    with pytest.warns(ValueWarning, match="'sex' holds values such as 1"):
        fit.predict(data.assign(sex=1), times=1)


@pytest.mark.parametrize("dtype", [int, float, "Int8", object, "category"])
def test_subset_of_ones_and_zeros(dtype):
    data = cohort()
    mask = data.age > 55
    for subset in ((1 * mask).astype(dtype), list(1 * mask), (1 * mask)[::-1]):
        assert_same(model("age", data, subset=subset), model("age", data[mask]))


def test_subset_never_repeats_rows():
    data = cohort().set_axis(ROW // 2)
    expected = model("age", data[:100])
    assert_same(model("age", data, subset=data.index[:100]), expected)
    with pytest.warns(ValueWarning, match="all 100 are used"):
        assert_same(model("age", data, subset=range(50)), expected)
    for subset in (data.index[:101], data.index[::2]):
        with pytest.raises(ValueError, match="unclear which"):
            model("age", data, subset=subset)
    with pytest.raises(ValueError, match="subset repeats 1, 2"):
        model("age", cohort(), subset=1 + ROW % 2)
    with pytest.raises(ValueError, match="subset is missing in row 3"):
        model("age", cohort(), subset=np.where(ROW == 3, np.nan, 1))


@pytest.mark.parametrize("name", ["aids", "gbsg2", "veterans_lung_cancer", "whas500"])
def test_real_cohorts_raise_no_warning(name):
    data = real_cohort(name)
    for column in data.columns.drop(["t", "d"]):
        assert len(model(f"Q({column!r})", data).endog) == len(data)
