"""Indicators get the care that covariates do."""

import numpy as np
import pytest
from marked import marked
from numpy.testing import assert_allclose
from printed import warned, words
from statsmodels.tools.sm_exceptions import ValueWarning

import lcsurv

DATA = marked(600, 0, gaps=0).assign(count=lambda x: np.minimum(x["a"] // 2, 4))


def model(term, data=DATA):
    return lcsurv.from_formula("Surv(t, d) ~ 1", data, indicators=f"b + site + {term}")


@pytest.mark.parametrize("term", ["log(y)", "normal(np.sqrt(y))", "ranked(y ** 0.5)"])
def test_an_undefined_value_is_an_error(term):
    with pytest.raises(ValueError, match="y.* is undefined in rows"):
        model(term)
    fit = model(term, DATA.assign(y=DATA["a"])).fit(n_starts=2)
    with pytest.raises(ValueError, match="undefined in rows"):
        fit.predict(DATA, "membership")


def test_gaps_that_are_asked_for_stay_gaps():
    asked = model("np.where(y > 0, log(y), np.nan)").fit(n_starts=2)
    column = model("y", DATA.assign(y=DATA["y"].where(DATA["y"] > 0))).fit(n_starts=2)
    assert asked.llf == pytest.approx(column.llf)
    assert "counts as missing" in warned(lambda: model("grade.map({1: 0, 2: 1})"))


def test_fillna_never_sees_the_gaps():
    data = DATA.assign(y=DATA["y"].mask(DATA.index < 7))
    assert "7 rows that lack 'y'" in warned(lambda: model("y.fillna(0)", data))


@pytest.mark.parametrize("code", ["-999", "99", "?"])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_missing_code_in_text_is_pointed_out(code, dtype):
    fever = np.where(DATA.index < 20, code, np.where(DATA["y"] > 0.5, "yes", "no"))
    data = DATA.assign(fever=fever).astype({"fever": dtype})
    for term in ("fever", "C(fever)"):
        assert f"has {code!r} as a value in 20" in warned(lambda x=term: model(x, data))
    assert code in warned(lambda: lcsurv.from_formula("Surv(t, d) ~ fever", data))


def test_a_missing_code_among_nominal_numbers_is_pointed_out():
    data = DATA.assign(count=DATA["count"].mask(DATA.index < 20, -999))
    assert "-999 in 20 rows" in warned(lambda: model("C(count)", data))


def test_an_unseen_count_takes_the_nearest_category():
    fit, new = model("count").fit(n_starts=2), DATA[:2]
    with pytest.warns(ValueWarning, match="is 7.0 in the new data.*nearest"):
        beyond = fit.predict(new.assign(count=7), "membership")
    assert_allclose(beyond, fit.predict(new.assign(count=4), "membership"))
    with pytest.raises(ValueError, match="has not seen"):
        fit.predict(new.assign(count=-999), "membership")


def test_unordered_codes_are_questioned_and_can_be_compared():
    rng = np.random.default_rng(1)
    middle = rng.random(600) < np.where(DATA["a"] > 2.2, 0.8, 0.1)
    data = DATA.assign(home=np.where(middle, 2, rng.choice([1, 3], 600)))
    ordinal, nominal = (model(f"a + {x}", data).fit() for x in ("home", "C(home)"))
    assert "Write C(home)" in words(ordinal) and "unordered" not in words(nominal)
    bic = lcsurv.compare([ordinal, nominal]).table["bic"]
    # What the advice promises is a lower bound.
    assert 0 < ordinal._record.findings["nominal_leads"][-1] <= bic[0] - bic[1]
    assert "unordered" not in words(model("a + grade").fit())


def test_a_comparison_does_not_hide_an_undefined_value():
    assert "undefined in some rows" in warned(lambda: model("I(log(y) > 0)"))
    formula = "Surv(t, d) ~ I(log(y) > 0)"
    assert "undefined in some rows" in warned(
        lambda: lcsurv.from_formula(formula, DATA)
    )
