"""Values that a formula names, and data that are coded otherwise."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from messy import ROW, N, assert_same, cohort, model
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

import lcsurv

DATA = cohort()
DATA["code"] = DATA.d + 1
DATA["cause"] = np.where(DATA.d, np.where(DATA.k > 2, "cancer", "other"), "alive")


def notes_of(built):
    return tuple(map(str, built._spec.facts.input_notes))


def scores(fit, data, times, given):
    return np.r_[
        lcsurv.brier_score(fit, data, times),
        lcsurv.brier_score(fit, data, times[3:], given=given),
        fit.predict(data[:3], times=times).to_numpy().ravel(),
        fit.predict(data[:3], times=times[-1], given=given).to_numpy().ravel(),
    ]


@pytest.mark.parametrize("step", [1 / 12, 1 / 7, 30 / 365.25, 4 / 52])
@pytest.mark.parametrize("single", ["fit", "scored", "times", "fit scored times"])
def test_float32_fractions_are_the_same_visits(step, single):
    wide = DATA.assign(t=np.ceil(DATA.t * 3) * step)
    narrow, times = wide.astype({"t": "f4"}), np.arange(1, 9) * step
    expected = scores(model("age", wide, ties="grouped").fit(), wide, times, times[1])
    fit = model("age", narrow if "fit" in single else wide, ties="grouped").fit()
    times = times.astype("f4" if "times" in single else float)
    got = scores(fit, narrow if "scored" in single else wide, times, times[1])
    assert_allclose(got, expected, atol=1e-9)


def test_float32_times_find_visits_in_no_common_unit():
    data = DATA.assign(t=np.ceil(DATA.t) / np.pi)
    with pytest.warns(SpecificationWarning, match="coarse"):
        fit, times = model("age", data).fit(), np.arange(1, 8) / np.pi
    expected = fit.predict(data[:2], times=times)
    assert_allclose(fit.predict(data[:2], times=times.astype("f4")), expected)
    assert (fit.predict(data[:2], times=times - 1e-6).values > expected.values).all()


@pytest.mark.parametrize(
    "term",
    [
        "pd.cut(x, [0, 0.6, 0.7, 1])",
        "x.isin([0.5, 0.6, 0.7])",
        "np.digitize(x, [0.6, 0.7])",
        "np.digitize(x, edges)",
        "pd.cut(x, list(edges), include_lowest=True)",
        "x.gt(0.6)",
        "I(x * 100 > 60)",
        "I(x - data.x.min() > 0)",
        "I(months > 61 / 12)",
    ],
)
def test_float32_covariates_fall_on_their_cut_points(term):
    built = []
    for dtype in ("f4", "f8"):
        data = DATA.assign(x=DATA.age / 100, months=DATA.age / 12)
        data = data.astype({"x": dtype, "months": dtype})
        edges = np.array([data.x.min(), 0.6, data.x.max()], dtype)  # noqa: F841
        built.append(model(term, data))
    assert_same(*built)


@pytest.mark.parametrize(
    "formula",
    [
        'Surv(t, status != "Censored") ~ age',
        "Surv(t, status != 0) ~ age",
        'Surv(t, code != "1") ~ age',
        "Surv(t, code.ne(0)) ~ age",
        'Surv(t, cause.isin(["cancer", "othr"])) ~ age',
        'Surv(t, np.isin(cause, ["cancer", "othr"])) ~ age',
        'Surv(t, (cause == "cancer") | ("othr" == cause)) ~ age',
        'Surv(t, status.str.lower() != "Alive") ~ age',
        'site.isin(["cancer", "othr"])',
        'age + strata(site.isin(["cancer", "othr"]))',
    ],
)
def test_a_value_that_no_row_has(formula):
    data = DATA.assign(site=DATA.cause.to_numpy()[::-1])
    with pytest.warns(ValueWarning, match="which no row has: the values are"):
        assert "no row has" in notes_of(model(formula, data))[0]


def test_values_that_may_well_be_absent():
    model("age.isin([50, 51, 52, 500])", DATA)
    model('Surv(t, status.isin(["Dead", "dead"])) ~ age', DATA)
    event = 'Surv(t, cause.isin(["cancer", "other"])) ~ age'
    assert not notes_of(model(event, DATA, subset=DATA.cause != "other"))


def test_new_data_in_another_coding():
    fit = model('Surv(t, code == 2) ~ I(sex == "Male") + I(k == 1)', DATA).fit()
    for fitted in (fit, pickle.loads(pickle.dumps(fit))):
        with pytest.warns(ValueWarning) as caught:
            lcsurv.brier_score(fitted, DATA.assign(code=DATA.d), [2])
        assert "the new data have 0" in str(caught[0].message)
        assert "have no event" in str(caught[1].message)
        with pytest.warns(ValueWarning, match="have 'M', 'F', which the training"):
            fitted.predict({"sex": ["M", "F", "Male"], "k": [1, 2, 3]}, times=1)
    fit.predict(DATA[DATA.d == 0].assign(k=5), "posterior")
    lowered = model('I(sex.str.lower() == "male")', DATA).fit()
    lowered.predict({"sex": ["MALE"]}, times=1)


def test_zeros_of_a_sas_transport_file(tmp_path):
    import pyreadstat

    data = DATA[["t", "d"]].assign(x=DATA.k - 2, w=DATA.k - 1).astype(float)
    pyreadstat.write_xport(data, str(tmp_path / "a.xpt"), file_format_version=5)
    read = pd.read_sas(tmp_path / "a.xpt")
    for formula in ["Surv(t, d) ~ C(x)", "Surv(t, d != 0) ~ I(x > 0)"]:
        assert_same(model(formula, read), model(formula, data))
    assert model("x", read, weights="w").fit().nobs == data.w.sum()


@pytest.mark.parametrize("usual", [1, 9, 2.5])
def test_a_code_among_equal_weights(usual):
    with pytest.warns(ValueWarning, match="9999 in 3 rows"):
        model("age", DATA, weights=np.where(ROW < 3, 9999, usual))
    model("age", DATA, weights=np.where(DATA.d, 1, 9), weight_type="sampling")


def test_gaps_go_before_the_formula_can_fill_them():
    data = DATA.assign(x=DATA.age.mask(ROW < 7))
    for term in ["x.fillna(0)", "np.nan_to_num(x)"]:
        with pytest.warns(ValueWarning, match="7 rows in which 'x' is missing"):
            assert_same(model(term, data), model("x", data))
    with pytest.raises(ValueError, match="constant.*dropped before isna"):
        model("k + x.isna()", data)
    model("k.fillna(0) + x", data)


def test_empty_cells_among_numbers():
    text = DATA.assign(age=DATA.age.astype(str).mask(ROW < 3, ""))
    assert_same(model("age", text), model("age", DATA[3:]))


def test_terms_that_new_data_cannot_have():
    data = DATA
    for term in [
        "pd.get_dummies(sex, drop_first=True, dtype=float)",
        "I(age - data.age.mean())",
    ]:
        with pytest.raises(ValueError, match="depends on all rows.*center"):
            model(term, data).fit().predict(data[:1], times=1)
    with pytest.raises(ValueError, match="'data', a frame"):
        model("data.age", data).fit().predict(data[:1], times=1)


@pytest.mark.parametrize("time", ["t / t.max()", "t - t.min()", "t.rank() / 100"])
def test_an_outcome_across_rows(time):
    fit = pickle.loads(pickle.dumps(model(f"Surv({time}, d) ~ age", DATA).fit()))
    expected = lcsurv.brier_score(fit, None, [0.4])
    assert_allclose(lcsurv.brier_score(fit, DATA[::-1], [0.4]), expected)
    with pytest.raises(ValueError, match="depends on all rows"):
        lcsurv.brier_score(fit, DATA[DATA.t.between(0.1, 5)], [0.4])


def test_an_outcome_across_rows_that_means_the_same():
    fit = model("Surv(t, code == code.max()) ~ age", DATA).fit()
    expected = lcsurv.brier_score(model("age", DATA).fit(), DATA[:99], [2])
    assert_allclose(lcsurv.brier_score(fit, DATA[:99], [2]), expected)
    with pytest.raises(ValueError, match="depends on all rows"):
        fit.predict(DATA[DATA.d == 0], "posterior")


def test_messy_strata_offsets_and_causes():
    causes = {"causes": ["cancer", "other"], "n_classes": 1}
    data = DATA.assign(s=[f"0{k}" for k in DATA.k], o=DATA.k / 10)
    formula = "Surv(t, cause) ~ age + strata(s) + offset(o)"
    expected = lcsurv.from_formula(formula, data[3:], **causes).fit()
    messy = data.assign(
        s=data.s.mask(ROW % 2 == 0, data.s + "\xa0").mask(ROW == 0, ""),
        o=data.o.astype(str).mask(ROW == 1, " "),
        cause=(data.cause + " ").mask(ROW == 2, "").str.encode("utf8"),
    )
    by_row = {"strata": list(messy.s), "offset": messy.o}
    for built in (
        lcsurv.from_formula(formula, messy, **causes),
        lcsurv.LatentClassPH(messy.t, messy.age, messy.cause, **by_row, **causes),
    ):
        fit = built.fit()
        assert_allclose(fit.params, expected.params)
        got = fit.predict(data.assign(strata=data.s), times=1)
        assert_allclose(got, expected.predict(data, times=1))


def test_doubts_about_strata_offsets_and_causes():
    with pytest.warns(ValueWarning, match="-999 in 9 rows.*a stratum"):
        model("age + strata(s)", DATA.assign(s=DATA.k.mask(ROW < 9, -999)))
    with pytest.warns(ValueWarning, match="99 in 2 rows"):
        lcsurv.LatentClassPH(DATA.t, DATA.age, DATA.d, offset=99 * (ROW < 2))
    with pytest.warns(SpecificationWarning, match=r"in offset\(log\(t\)\)"):
        model("age + offset(log(t))", DATA)
    coded = DATA.assign(e=DATA.cause.map({"cancer": 1, "other": 2, "alive": 9}))
    model("Surv(t, e) ~ age", coded, causes=[1, 2])
    lost = DATA.assign(age=DATA.age.mask((DATA.cause == "alive") & (ROW > 9)))
    with pytest.warns(ValueWarning, match=f"0 of {DATA.d.sum()} events"):
        model("Surv(t, cause) ~ age", lost, causes=["cancer", "other"])


def test_kept_notes_name_no_subject():
    names = [f"Smith{k}" for k in range(N // 2 - 1)] + ["smith0"]
    data = DATA.assign(family=names * 2, age=DATA.age.mask(ROW < 2, -999))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        built = model("age + strata(family)", data)
    assert "Smith0" in str(caught[0].message)
    twins, code = notes_of(pickle.loads(pickle.dumps(built)))
    assert "differ only by case" in twins and "mith" not in twins
    assert code == str(caught[1].message)
