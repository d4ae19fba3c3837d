"""Frames as users really have them."""

import numpy as np
import pandas as pd
import patsy
import pytest
from cohorts import model_of, reference
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

import lcsurv


@pytest.fixture
def data():
    data = reference("I")[0].head(300)
    return data.assign(
        g=np.resize(["a", "b", "c"], 300), k=np.resize([3, 1, 4, 1, 5, 9, 2], 300)
    )


def cox(formula, data, **options):
    before = data.copy()
    fit = lcsurv.from_formula(formula, data, n_classes=1, eval_env=1, **options).fit()
    pd.testing.assert_frame_equal(data, before)
    return fit


def with_cell(data, column, value, row=7):
    values = data[column].astype(object if isinstance(value, str) else float)
    return data.assign(**{column: values.mask(data.index == row, value)})


@pytest.mark.parametrize(
    "terms",
    [
        "g * x2 + C(x1)",
        "0 + g + x2",
        "g:x2 + C(k, Sum)",
        "C(g, Treatment('b')):C(x1) + I(x2 > 0.5)",
        "bs(x2, df=4) + g:center(k)",
        "cr(x2, df=3, constraints='center') + standardize(np.log(k))",
        "C(g, levels=['c', 'a', 'b']):bs(center(x2), df=3)",
    ],
)
def test_terms_are_coded_as_patsy_codes_them(data, terms):
    fit = cox(f"Surv(t, d) ~ {terms}", data)
    expected = patsy.dmatrix(terms.removeprefix("0 + "), data, return_type="dataframe")
    assert list(fit.params.index) == [f"hazard:{c}" for c in expected.columns[1:]]
    assert_allclose(fit.model.exog, expected.iloc[:, 1:], atol=1e-12)
    assert_allclose(fit.predict(data[5:6], times=1), fit.predict(times=1)[5:6])


@pytest.mark.parametrize(
    ("column", "dtype"),
    [
        *[
            ("d", t)
            for t in ["bool", "float", "boolean", "Int64", "category", "object"]
        ],
        *[("d", "bool[pyarrow]"), ("t", "Float64"), ("t", "float64[pyarrow]")],
        *[("k", t) for t in ["Int64", "int8", "float32", "int64[pyarrow]", "object"]],
        *[("g", t) for t in ["string", "string[pyarrow]", "category", "object"]],
        ("g", pd.CategoricalDtype(["unused", "a", "b", "c"])),
    ],
)
def test_dtypes_give_the_same_fit(data, column, dtype):
    formula = "Surv(t, d) ~ g + k + I(k ** 3)"
    expected, typed = cox(formula, data), data.astype({column: dtype})
    fit = cox(formula, typed)
    pd.testing.assert_series_equal(fit.params, expected.params)
    assert_allclose(fit.predict(typed, times=1), expected.predict(times=1))
    holed = typed.assign(**{column: typed[column].where(data.index != 7)})
    assert_allclose(cox(formula, holed).params, cox(formula, data.drop(7)).params)


def test_expressions_scope_and_read_only_arrays(data):
    expected = cox("Surv(t, d) ~ x2", data.drop(3))
    outside = data["x2"].mask(data.index == 3).to_numpy(copy=True)
    outside.flags.writeable = False
    frame, days = data.assign(status=data["d"] + 1), 365

    def same(x):
        return x

    fit = cox("Surv(t * days, event=status == 2) ~ same(outside)", frame)
    assert_allclose(fit.params, expected.params)
    assert fit.baseline_cumulative_hazard().index.max() > days


def test_odd_names_and_indexes(data):
    expected = cox("Surv(t, d) ~ g + x1 + x2 + k", data)
    names = {
        "t": "Surv",
        "d": "I",
        "g": "C",
        "x1": "Q",
        "x2": "ph.ecog",
        "k": "âge en a",
    }
    formula = 'Surv(Surv, I) ~ C(C) + I(Q) + Q("ph.ecog") + Q("âge en a")'
    for index in [
        pd.Index([5, 2, 5] * 100),
        pd.MultiIndex.from_arrays([data["g"], data["k"]]),
    ]:
        fit = cox(formula, data.rename(columns=names).set_axis(index))
        assert_allclose(fit.params, expected.params)
        assert fit.posterior.index.equals(index)
        assert_allclose(fit.martingale_residuals, expected.martingale_residuals)
        assert len(fit.get_prediction(times=[1, 2]).summary_frame()) == 600


def test_time_zero_and_rounding(data):
    data.loc[:3, ["t", "d"]] = [[0, 1], [0, 0], [0.3, 1], [0.3, 1]]
    exact = cox("Surv(t, d) ~ x2", data)
    assert_allclose(exact.params, cox("Surv(t + 1, d) ~ x2", data).params)
    assert exact.baseline_cumulative_hazard([0])["cumhaz"].item() > 0
    assert cox("Surv(t, d) ~ x2", with_cell(data, "t", 0.1 + 0.2, 3)).llf == exact.llf


def test_missing_rows_go_once_and_before_transforms(data):
    holed = with_cell(with_cell(data, "x1", np.nan), "t", np.nan, 9).assign(
        other=np.nan
    )
    fits = [
        lcsurv.from_formula("Surv(t, d) ~ standardize(x2)", frame, "~ x1", 1).fit()
        for frame in (holed, data.drop([7, 9]))
    ]
    assert fits[0].params.equals(fits[1].params)
    assert fits[0].classes.index.equals(data.index.drop([7, 9]))
    assert "(missing): 2 " in " ".join(str(fits[0].summary()).split())
    with pytest.raises(ValueError, match="'t' is missing in row 9"):
        model_of(holed, missing="raise")
    with pytest.warns(ValueWarning, match="'x2' removed every censored row"):
        model_of(data.assign(x2=data["x2"].where(data["d"] == 1)))


def test_subset(data):
    mask = data["g"] != "a"
    expected = cox("Surv(t, d) ~ g + center(x2)", data[mask]).params
    for subset in (mask, mask.to_numpy(), data.index[mask]):
        assert cox("Surv(t, d) ~ g + center(x2)", data, subset=subset).params.equals(
            expected
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.assign(d=f.d + 1), r"holds 1, 2.*d == 2"),
        (lambda f: with_cell(f, "d", 2), r"holds 0.0, 1.0, 2.0"),
        (lambda f: f.assign(d=np.where(f.d, "dead", "alive")), "d == 'dead'"),
        (lambda f: f.assign(d=0), "no events: 'd'"),
        (lambda f: f[:0], "no rows"),
        (lambda f: f.assign(x1=np.nan), "no rows.*'x1'"),
        (lambda f: with_cell(f, "t", -1), "'t' is negative in row 7"),
        (lambda f: with_cell(f, "t", np.inf), "'t' is infinite .* row 7"),
        (lambda f: with_cell(f, "x2", -np.inf), "'x2' is infinite .* row 7"),
        (lambda f: f.assign(t=pd.to_timedelta(f.t, "D")), "Timedelta"),
        (lambda f: f.assign(t=pd.to_datetime(f.t, unit="D")), "Timedelta"),
        (lambda f: with_cell(f, "t", "."), r"'t' holds numbers as text, such as '\.'"),
        *[
            (
                lambda f, c=cell: with_cell(f.astype({"x1": str}), "x1", c),
                f"'x1' holds numbers as text, such as '{cell}' in row 7",
            )
            for cell in ["1,5", " 3", "n/a", "."]
        ],
        (lambda f: f.assign(x2=[f"P{i}" for i in f.index]), "'x2' has 300 .*'P0'"),
        (lambda f: f.assign(d=f.t, t=f.d), "in order"),
        (lambda f: f.assign(x2=0.1), "'x2': constant"),
        (lambda f: f.assign(x2="a"), "'x2' is constant"),
        (lambda f: f.assign(x2=3 - 2 * f.x1), "'x1', 'x2' are collinear"),
        (lambda f: pd.concat([f, f.x1], axis=1), "several columns named 'x1'"),
        (lambda f: f.to_numpy().tolist(), "DataFrame"),
    ],
)
def test_bad_data(data, change, message):
    with pytest.raises(ValueError, match=message):
        model_of(change(data))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("t ~ x1", r"Surv\(time, event\)"),
        ("~ x1", r"Surv\(time, event\)"),
        ("Surv(t) ~ x1", r"Surv\(time, event\)"),
        ("Surv(t, d) ~ x22", "Did you mean x2"),
        ("Surv(t, d) ~ id", "'id', which is not a column"),
        ("Surv(t, d) ~ a.b", r'Did you mean Q\("a.b"\)'),
        ("Surv(t, d) ~ lambda", r'Q\("name"\)'),
        ("Surv(t, d) ~ x1 * strata(g)", "must stand alone"),
        ("Surv(t, d) ~ x1 + cluster(g)", "cov_type="),
        ("Surv(t, d) ~ I(k ^ 2)", r"x \*\* 2"),
        ("Surv(t, d) ~ log(x1)", r"'log\(x1\)' is infinite"),
        ("Surv(t, d) ~ log(x2 - 0.5)", "undefined in rows"),
        ("Surv(t, d) ~ g * I((g == 'a') & (x1 == 1))", r"g\[T.b\]:.*empty cell"),
        ("Surv(t, d) ~ C(x2):g", "900 columns"),
        ("Surv(t, d) ~ x1 +", "Cannot read formula"),
    ],
)
def test_bad_formulas(data, formula, message):
    with pytest.raises(ValueError, match=message):
        lcsurv.from_formula(formula, data.assign(**{"a.b": 1}))


def test_explicit_categories_are_respected(data):
    fit = cox("Surv(t, d) ~ C(k)", data.astype({"k": str}))
    assert_allclose(fit.params, cox("Surv(t, d) ~ C(k)", data).params)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_clases": 3}, "Did you mean 'n_classes'"),
        ({"n_classes": 0}, "whole number"),
        ({"n_classes": 2.5}, "whole number"),
        ({"n_classes": 10**9}, "limit of 20"),
        ({"ties": "efron"}, "'breslow', 'grouped'"),
        ({"missing": "skip"}, "'drop'"),
        ({"membership": "d ~ x1"}, "no left side"),
        ({"membership": "~ 0 + x1"}, "intercept"),
        ({"common": "~ x1"}, "'x1' is in both"),
        ({"weights": "kk"}, "Did you mean 'k'"),
        ({"weights": [1, 2]}, "300 rows"),
        ({"subset": "x1 > 0"}, "mask"),
    ],
)
def test_bad_model_options(data, options, message):
    with pytest.raises(ValueError, match=message):
        lcsurv.from_formula("Surv(t, d) ~ x1", data, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nstarts": 3}, "Did you mean 'n_starts'"),
        ({"method": "bfgs"}, "'newton', 'em'"),
        ({"start": "kmeans", "n_starts": 5}, "one start"),
        ({"start": "kmeans", "start_params": np.zeros(8)}, "not both"),
        ({"start": np.ones((300, 2))}, "sum to 1"),
        ({"start": np.ones((300, 3)) / 3}, r"\(300, 2\)"),
        ({"start_params": [0, 1]}, "8 finite numbers"),
        ({"penalty": -1}, "penalty"),
        ({"cov_type": "HC3"}, "'HC0'"),
        ({"cov_type": "cluster"}, "groups"),
        ({"cov_kwds": {"groups": "g"}}, "no option 'groups'"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"rng": "seed"}, "rng"),
    ],
)
def test_bad_fit_options(data, options, message):
    with pytest.raises(ValueError, match=message):
        model_of(data).fit(**options)


def test_too_few_events(data):
    with pytest.raises(ValueError, match="events cannot support 26 parameters"):
        model_of(data[:20], 5).fit()


def test_profile_differences_mind_the_units(data):
    with pytest.warns(SpecificationWarning, match="too long"):
        fit = model_of(data.assign(x2=data["x2"] * 30), 1).fit(cov_type="profile")
    assert "WARNING" in str(fit.summary())
    with pytest.raises(ValueError, match="standardize"):
        model_of(data.assign(x2=data["x2"] * 1e4)).fit(cov_type="profile")
