"""How data without row labels meet pandas input, and that labels are kept."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import lcsurv

FORMULA = "Surv(t, d) ~ x1 + x2"


@pytest.fixture(scope="module")
def shuffled():
    data = lcsurv.simulate("I", n=600, rng=0)
    data["m"] = np.random.default_rng(1).normal(2 * data.true_class)
    return data.sample(frac=1, random_state=0)


def outputs(data, s):
    z = s.m  # noqa: F841
    cox = lcsurv.from_formula(
        FORMULA + " + z", data, n_classes=1, subset=s.m > 2, weights=1 + 2 * s.d
    ).fit(cov_type="cluster", cov_kwds={"groups": (10 * s.m).round()})
    fit = lcsurv.from_formula(FORMULA, data, "~ x1 + x2").fit(n_starts=3)
    numbers = [
        cox.params,
        cox.bse,
        lcsurv.auc(fit, data, [2], weights=1 + s.x1),
        fit.external("y ~ 1", s.m.rename("y")).table,
        fit.predict(None, "survival", [2], given=s.x2),
        fit.predict(data, "survival", [2], given=s.x2),
    ]
    return np.concatenate([np.ravel(x) for x in numbers]), fit.describe_classes(s.m)


@pytest.mark.parametrize("kind", ["polars", "dict", "records"])
def test_unlabelled_data_give_what_pandas_gives(shuffled, kind):
    data = {name: x.to_numpy() for name, x in shuffled.items()}
    if kind == "polars":
        data = pytest.importorskip("polars").DataFrame(data)
    elif kind == "records":
        data = shuffled.to_records(index=False)
    expected = outputs(shuffled, shuffled)
    # The data's row numbers, as the labels of the same subjects in another order.
    other = shuffled.reset_index(drop=True).sample(frac=1, random_state=1)
    how = "matched by position" if kind == "polars" else "taken for their row numbers"
    with pytest.warns(ValueWarning, match=how):
        found = outputs(data, shuffled if kind == "polars" else other)
    apart = outputs(data, shuffled.set_axis(shuffled.index + 1000))
    for numbers, table in (found, apart):
        assert_allclose(numbers, expected[0])
        pd.testing.assert_frame_equal(table, expected[1])


def test_another_length_is_refused(shuffled):
    t, x, d = (shuffled[name].to_numpy()[:500] for name in ("t", "x1", "d"))
    with pytest.raises(ValueError, match="must have 500 rows, not 600"):
        lcsurv.LatentClassPH(t, x, d, weights=1 + shuffled.d.rename(str))


def test_a_longer_series_is_matched_to_row_numbers(shuffled):
    first = shuffled.sort_index()[:500]
    t, x, d = (first[name].to_numpy() for name in ("t", "x1", "d"))

    def errors(s):
        model = lcsurv.LatentClassPH(t, x, d, n_classes=1, weights=1 + s.d)
        return model.fit(cov_type="cluster", cov_kwds={"groups": s.m.round(1)}).bse

    with pytest.warns(ValueWarning, match="reset_index"):
        assert_allclose(errors(shuffled), errors(first))


@pytest.mark.parametrize(
    ("kind", "warning"),
    [("pandas", None), ("dict", "row numbers, from 0"), ("polars", "is matched by")],
)
def test_a_saved_fit_matches_as_it_did(shuffled, tmp_path, kind, warning):
    data = shuffled.reset_index(drop=True)
    if kind != "pandas":
        data = {name: x.to_numpy() for name, x in data.items()}
    if kind == "polars":
        data = pytest.importorskip("polars").DataFrame(data)
    lcsurv.from_formula(FORMULA, data, n_classes=1).fit().save(tmp_path / "fit")
    fit, given = lcsurv.load(tmp_path / "fit"), shuffled.x2
    with pytest.warns(ValueWarning, match=warning) if warning else nullcontext():
        found = fit.predict(times=2, given=given)
    given = given if kind == "polars" else given.sort_index()
    assert_allclose(found, fit.predict(times=2, given=given.to_numpy()))


def test_the_estimator_keeps_the_index_of_x(shuffled):
    util = pytest.importorskip("sksurv.util")
    s = shuffled[:500]
    x, y = s[["x1", "x2"]], util.Surv.from_arrays(s.d, s.t)
    fit = lcsurv.from_formula(FORMULA, s, "~ x1 + x2").fit(n_starts=3)
    expected = fit.external("m ~ 1").table
    results = lcsurv.sklearn.LatentClassCox(n_starts=3).fit(x, y).results_
    assert results.posterior.index.equals(s.index)
    for data in (s, shuffled.sort_index()):
        assert_allclose(results.external("m ~ 1", data[["m"]]).table, expected, 1e-5)
    bare = lcsurv.sklearn.LatentClassCox(n_starts=3).fit(x.to_numpy(), y).results_
    assert_allclose(bare.external("m ~ 1", s[["m"]]).table, expected, 1e-5)
    with pytest.raises(ValueError, match="no row labels"):
        bare.external("m ~ 1", shuffled.sort_index()[["m"]])
