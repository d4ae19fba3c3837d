"""Frames of polars and Arrow, index levels, and scikit-survival's outcome."""

import datetime
import pickle
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from messy import ROW, assert_same, cohort, model
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning

import lcsurv

GRADES = ["low", "middle", "high", "unused"]
DATA = cohort(g=ROW // 4, w=1 + ROW % 3)
DATA["grade"] = pd.Categorical.from_codes(ROW % 3, GRADES, ordered=True)
DATA["dose"] = (ROW % 7) / 10
FORMULA = 'age + sex + C(k) + I(grade > "low") + I(dose > 0.3) + dose'


def foreign(kind):
    """Nulls are in the first five rows."""
    cells = {name: DATA[name].tolist() for name in DATA}
    cells["dose"] = [Decimal(str(x)) for x in cells["dose"]]
    cells["d"] = [bool(x) for x in cells["d"]]
    cells["day"] = [datetime.date(2020, 1, 1)] * len(DATA)
    cells["tags"] = [[1, 2]] * len(DATA)
    for row, name in enumerate(["d", "sex", "k", "grade", "dose"]):
        cells[name][row] = None
    if kind == "arrow":
        codes = [x and GRADES.index(x) for x in cells["grade"]]
        cells["grade"] = pa.DictionaryArray.from_arrays(codes, GRADES, ordered=True)
        return pa.table(cells)
    pl = pytest.importorskip("polars")
    types = {"grade": pl.Enum(GRADES), "sex": pl.Categorical}
    frame = pl.DataFrame(cells, schema_overrides=types)
    return frame.lazy() if kind == "lazy" else frame


@pytest.mark.parametrize("kind", ["polars", "lazy", "arrow"])
def test_frames_of_other_libraries(kind):
    data, clusters = foreign(kind), {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}
    got = model(FORMULA, data, weights="w").fit(**clusters)
    expected = model(FORMULA, DATA[5:], weights="w").fit(**clusters)
    pd.testing.assert_series_equal(got.bse, expected.bse)
    predicted = expected.predict(data, times=1)
    assert_allclose(predicted[5:], expected.predict(times=1))
    assert predicted[1:5].isna().all(axis=None)
    with pytest.warns(UserWarning, match="5 rows with missing"):
        score = lcsurv.brier_score(got, data, [2])
    assert_allclose(score, lcsurv.brier_score(expected, None, [2]))
    assert pickle.loads(pickle.dumps(got)).llf == got.llf


def test_polars_needs_no_arrow(monkeypatch):
    data = foreign("polars")
    for name in ("to_arrow", "to_pandas"):
        for kind in (type(data), type(data["t"])):
            monkeypatch.delattr(kind, name)
    assert_same(model(FORMULA, data), model(FORMULA, DATA[5:]))


def test_pandas_needs_no_polars(monkeypatch):
    monkeypatch.setitem(sys.modules, "polars", None)
    assert model("age", DATA).fit().predict(DATA, times=1).shape == (len(DATA), 1)


@pytest.mark.parametrize("kind", ["polars", "arrow"])
def test_columns_of_other_libraries_match_by_position(kind):
    data, labelled = foreign(kind), DATA.set_axis(ROW[::-1])
    expected = model("age + dose + strata(sex)", DATA.drop([0, 1, 4]), weights="w")
    by_row = {"strata": data["sex"], "weights": data["w"], "n_classes": 1}
    exog = data.select(["age", "dose"])
    for time in (data["t"], labelled.t):
        built = lcsurv.LatentClassPH(time, exog, data["d"], **by_row)
        assert_same(built, expected)
        assert built.exog_names == expected.exog_names
    amount = data["dose"]  # noqa: F841
    assert_same(model("amount", labelled), model("dose", DATA.drop(4)))
    fit = model("age", labelled).fit()
    assert_allclose(fit.predict(data["age"], times=1), fit.predict(times=1))
    for given in [data, data["dose"]][: 1 + (kind == "polars")]:
        mean = fit.external("dose ~ 1", given).table.estimate[1]
        assert mean == pytest.approx(DATA.dose.drop(4).mean())
    table = fit.describe_classes(data.select(["age"]))
    pd.testing.assert_frame_equal(table, fit.describe_classes(labelled[["age"]]))


def test_index_levels_are_variables():
    data = DATA.set_index(["g", "w", "sex", "t"])
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}
    got, expected = (
        model("age + sex", x, weights="w").fit(**clusters) for x in (data, DATA)
    )
    pd.testing.assert_series_equal(got.bse, expected.bse)
    assert got.posterior.index.equals(data.index) and "g" not in data.columns
    assert_allclose(
        *map(lcsurv.brier_score, [got, expected], [data[9:], DATA[9:]], [2, 2])
    )
    arrays = lcsurv.LatentClassPH(data.age, data.k, n_classes=1).fit(**clusters)
    assert_allclose(
        arrays.bse,
        model("Surv(age, k > 0) ~ dose", DATA.assign(dose=DATA.k)).fit(**clusters).bse,
    )


def test_a_variable_of_the_callers_keeps_its_meaning():
    dose = DATA.age.to_numpy()  # noqa: F841
    with pytest.warns(SpecificationWarning, match="both a level of the index"):
        assert_same(model("dose", DATA.set_index("dose")), model("age", DATA))


def test_structured_outcome():
    y = np.array(list(zip(DATA.d, DATA.t)), dtype=[("dead", bool), ("age", float)])
    expected = model("age", DATA)
    data = DATA.set_axis(ROW[::-1])
    assert_same(lcsurv.LatentClassPH(y, data[["age"]], n_classes=1), expected)
    assert_same(lcsurv.from_formula("y ~ age", data, n_classes=1), expected)
    assert "dead" not in data
    y = y.astype([("dead", bool), ("years", float)])
    fit = lcsurv.from_formula("y ~ age", data[["age"]], n_classes=1).fit()
    score = lcsurv.brier_score(fit, DATA.assign(dead=DATA.d, years=DATA.t), [2])
    assert_allclose(score, lcsurv.brier_score(expected.fit(), None, [2]))
    with pytest.raises(ValueError, match="leave status out"):
        lcsurv.LatentClassPH(y, DATA.age, DATA.d)
    with pytest.raises(ValueError, match="true-or-false event"):
        lcsurv.LatentClassPH(y.astype([("a", int), ("b", float)]), DATA.age)
