"""Data without row labels meet pandas input by position, and labels are kept."""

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
    with pytest.warns(ValueWarning, match="matched by position"):
        found = outputs(data, shuffled)
    apart = outputs(data, shuffled.set_axis(shuffled.index + 1000))
    for numbers, table in (found, apart):
        assert_allclose(numbers, expected[0])
        pd.testing.assert_frame_equal(table, expected[1])


def test_another_length_is_refused(shuffled):
    t, x, d = (shuffled[name].to_numpy()[:500] for name in ("t", "x1", "d"))
    with pytest.raises(ValueError, match="must have 500 rows, not 600"):
        lcsurv.LatentClassPH(t, x, d, weights=1 + shuffled.d)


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
