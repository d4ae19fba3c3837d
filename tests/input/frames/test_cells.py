"""Text, codes and gaps as real files leave them. Any warning not expected fails."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from messy import ROW, N, assert_same, cohort, model, through
from numpy.testing import assert_allclose
from pandas.io.stata import StataMissingValue
from statsmodels.tools.sm_exceptions import ValueWarning

import lcsurv


def spoilt(column, cell, rows=ROW < 12):
    data = cohort()
    cells = [cell if bad else old for old, bad in zip(data[column], rows)]
    return data.assign(**{column: pd.Series(cells, dtype=object)})


@pytest.mark.parametrize("kind", ["csv", "xlsx", "dta", "sav"])
def test_padding_and_blanks_from_files(kind, tmp_path):
    clean, pad = cohort(), np.resize(["", " ", "\xa0", "\u200b"], N)
    data = clean.assign(sex=clean.sex + pad, status=pad + clean.status)
    data.loc[:4, "sex"], data.loc[5:9, "status"] = " ", ""
    data = through(kind, data, tmp_path)
    before, formula = data.copy(), "Surv(t, status == 'Dead') ~ sex + age"
    got, expected = model(formula, data), model(formula, clean[10:])
    assert_same(got, expected)
    assert got.exog_names == expected.exog_names
    new = got.fit().predict(data, times=1)
    assert new[:5].isna().all().item()
    assert_allclose(new[5:], expected.fit().predict(clean[5:], times=1))
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize("column", ["t", "d", "age", "k"])
def test_a_space_in_a_column_of_numbers_is_missing(kind, column, tmp_path):
    data = through(kind, spoilt(column, " "), tmp_path)
    assert_same(*(model("log(age)", x, weights="k") for x in (data, cohort()[12:])))


@pytest.mark.parametrize("dtype", [object, "category"])
def test_unicode_forms_and_bytes_are_one_value(dtype):
    forms = [
        "Gen\xe8ve",
        "Gene\u0300ve",
        b"Gen\xc3\xa8ve",
        b"Gen\xe8ve ",
        "Bern",
        b"Bern",
    ]
    data = cohort(g=pd.Series(forms * (N // 6), dtype=object).astype(dtype))
    assert_allclose(model("C(g, Treatment('Bern'))", data).exog[:, 0], ROW % 6 < 4)


@pytest.mark.parametrize(
    "term",
    [
        "I(sex == 'Male ')",
        "I(sex == wanted)",
        "sex.isin([wanted])",
        "sex.isin(pd.Series([wanted]))",
        "C(sex, levels=pd.array(['Female ', 'Male ']))",
        "sex.map({'Male ': 1, 'Female ': 0})",
        "C(sex, Treatment('Female '))",
        "C(sex, levels=['Female ', 'Male '])",
        "I(sex.str.strip() == 'Male')",
        "I(raw == b'Male')",
        "I(raw.str.decode('ascii') == 'Male')",
        "I(blank != '')",
    ],
)
def test_a_formula_may_spell_values_as_the_file_does(term):
    wanted, sex = "Male ", cohort().sex
    data = cohort(
        sex=sex + " ",
        raw=[x.encode() for x in sex],
        blank=sex.replace("Female", ""),
    )
    got = lcsurv.from_formula(f"Surv(t, d) ~ {term}", data, n_classes=1)
    assert_allclose(got.exog[:, 0], data.sex == wanted)


def test_format_1_takes_text_as_it_comes():
    data = cohort(g=np.resize(["a", "b", "c"], N))
    fit = model("C(g)", data).fit()
    design = fit.model._spec.design
    state = design.to_state()
    del state["schema"], state["factors"]["C(g)"]["verbatim"]
    state["factors"]["C(g)"]["levels"] = ["a", "a ", ""]
    expected = fit.predict(data[:3], times=1)
    vars(fit._record.spec)["design"] = type(design).from_state(state, {})
    assert_allclose(fit.predict({"g": ["a", "a ", ""]}, times=1), expected)


@pytest.mark.parametrize("cell", [np.ma.masked, StataMissingValue(101), "", b" "])
@pytest.mark.parametrize("column", ["t", "d", "age", "sex"])
def test_marks_for_missing(column, cell):
    terms = "sex + I(age > 60)"
    assert_same(model(terms, spoilt(column, cell)), model(terms, cohort()[12:]))


@pytest.mark.parametrize("argument", ["endog", "exog", "status", "weights"])
def test_masked_arrays(argument):
    data = cohort()
    columns = {"endog": "t", "exog": ["age"], "status": "d", "weights": "k"}
    arrays = {name: data[column].to_numpy() for name, column in columns.items()}
    arrays[argument] = np.ma.masked_array(arrays[argument], ROW < 12)
    got = lcsurv.LatentClassPH(**arrays, n_classes=1)
    assert_same(got, model("age", data[12:], weights="k"))
    new = got.fit().predict(np.ma.masked_equal([[50], [999]], 999), times=1)
    assert new.isna().to_numpy().ravel().tolist() == [False, True]


def test_groups_are_cleaned():
    site = pd.Series([f"site {i % 20}" for i in ROW])

    def errors(groups):
        fit = model("age", cohort()).fit(
            cov_type="cluster", cov_kwds={"groups": groups}
        )
        return fit.bse

    assert_allclose(errors(site.where(ROW < 100, site + " ")), errors(site))
    with pytest.raises(ValueError, match="groups is missing in row 3"):
        errors(site.where(ROW != 3, " "))
    with pytest.warns(ValueWarning, match="'SITE 3'"):
        errors(site.where(ROW != 3, "SITE 3"))


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("MALE", "case or punctuation.*'MALE', 'Male'"),
        ("Male.", "case or punctuation"),
        (".", r"'\.' as a value in 12 rows"),
        ("?", r"'\?' as a value in 12 rows"),
        (9, "mixes numbers"),
    ],
)
def test_doubtful_labels_warn_unless_meant(cell, message):
    data = spoilt("sex", cell)
    for term in ("sex", "I(sex == 'Male')"):
        with pytest.warns(ValueWarning, match=message):
            model(term, data)
    with pytest.warns(ValueWarning, match=message):
        model("I(sex == 'Male')", cohort()).fit().predict(data, times=1)
    assert model("C(sex)", data).exog.shape[1] == 2


def test_spellings_that_the_formula_handles():
    data = spoilt("sex", "MALE", (cohort().sex == "Male") & (ROW < 50))
    for term in ("I(sex.str.lower() == 'male')", "sex.isin(['Male', 'MALE'])"):
        assert_same(model(term, data), model("sex", cohort()))


@pytest.mark.parametrize(
    "levels",
    [
        ["A+", "A-", "A"],
        ["+", "-"],
        ["<5 mg", ">5 mg", "5 mg"],
        ["1.5 mg", "15 mg"],
        ["ER-/PR+", "ER+/PR-", "ER-/PR-"],
        ["None", "Unknown", "May"],
    ],
)
def test_distinct_labels_do_not_warn(levels):
    assert model("g", cohort(g=np.resize(levels, N))).exog.shape[1] == len(levels) - 1


@pytest.mark.parametrize("cell", ["2020-01-0{}", "0{}/01/2020", "0{}jan2020", None])
def test_dates_as_a_factor(cell):
    days = [cell.format(k) if cell else datetime.date(2020, 1, k) for k in cohort().k]
    with pytest.warns(ValueWarning, match="'g' holds dates"):
        model("g", cohort(g=days))
    assert_same(model("C(g)", cohort(g=days)), model("C(k)", cohort()))


def test_partly_labelled_number(tmp_path):
    path = tmp_path / "a.dta"
    cohort().to_stata(path, value_labels={"k": {4: "Refused"}})
    data = pd.read_stata(path)
    for subset in (None, data.k != "Refused"):
        with pytest.warns(ValueWarning, match="'k' mixes numbers.*'Refused'"):
            model("k", data, subset=subset)
    with pytest.raises(ValueError, match="Refused"):
        model("Surv(k, d) ~ age", data)


@pytest.mark.parametrize(
    ("column", "code", "formula"),
    [
        ("age", -999, "age"),
        ("age", 999, "I(age > 60)"),
        ("age", -9, "center(age)"),
        ("k", 99, "k"),
        ("k", 9, "k"),
        ("t", 9999, "age"),
        ("d", 9, "Surv(t, d == 1) ~ age"),
    ],
)
def test_codes_for_missing(column, code, formula):
    with pytest.warns(ValueWarning, match=f"'{column}' is {code} in 12 rows of 240"):
        model(formula, spoilt(column, code))


def test_codes_that_are_meant_and_codes_in_new_data():
    assert model("C(k)", spoilt("k", 99)).exog.shape[1] == 4
    assert model("age + I(age == -999)", spoilt("age", -999)).exog.shape[1] == 2
    fit = pickle.loads(pickle.dumps(model("age", cohort()).fit()))
    assert fit.predict({"age": 99}, times=1).notna().all().item()
    with pytest.warns(ValueWarning, match="-999 in 1 row of 1"):
        fit.predict({"age": -999}, times=1)


@pytest.mark.parametrize(("outcome", "words"), [(0, "censored rows"), (1, "events")])
def test_gaps_that_take_most_of_an_outcome(outcome, words):
    rows = cohort().d == outcome
    lost = rows & (ROW % 10 > 0)
    with pytest.warns(ValueWarning, match=f"{lost.sum()} of {rows.sum()} {words}"):
        model("age", spoilt("age", np.nan, lost))


def test_a_blank_for_censored():
    with pytest.warns(ValueWarning, match="and 0 censored rows remain"):
        model("Surv(t, status == 'Dead') ~ age", spoilt("status", "", cohort().d == 0))


@pytest.mark.parametrize("codes", [("Deceased", "Living"), ("no", "yes"), (1, 2)])
def test_event_codes_are_listed_and_none_is_chosen(codes):
    with pytest.raises(ValueError, match=f"d == {codes[0]!r} or d == {codes[1]!r}"):
        model("age", cohort(d=lambda x: np.where(x.d, *codes)))


@pytest.mark.parametrize(
    ("column", "formula"),
    [
        ("t", "k"),
        ("d", "k"),
        ("d", "Surv(t, d == 1) ~ k"),
        ("age", "age"),
        ("age", "log(age)"),
        ("age", "I(age == 60)"),
    ],
)
def test_the_error_shows_a_stray_cell_even_in_a_dropped_row(column, formula, tmp_path):
    data = spoilt(column, "units", ROW == 200).assign(w=np.where(ROW == 200, np.nan, 1))
    with pytest.raises(ValueError, match="'units' in row 200"):
        model(formula, through("csv", data, tmp_path), weights="w")
