"""Files, codes and identifiers that could be taken for something else."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from messy import ROW, assert_same, cohort, model
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import lcsurv

DATA = cohort(site=np.array(["North", "South", "West"])[ROW % 3], w=1 + ROW % 4)
DATA["state"] = np.where(DATA.d, np.where(ROW % 2, "relapse", "death"), "alive")
CAUSES = ["relapse", "death"]


@pytest.mark.parametrize(
    ("title", "sep", "advice"),
    [
        *[("", sep, "sep=") for sep in ";\t| "],
        ("Trial 7\n", ",", "skiprows="),
        ("Trial 7" + "," * (DATA.shape[1] - 1) + "\n", ",", "skiprows="),
    ],
)
def test_a_misread_file_is_named(title, sep, advice):
    data = pd.read_csv(io.StringIO(title + DATA.to_csv(sep=sep, index=False)))
    with pytest.raises(ValueError, match=advice):
        model("age", data)
    with pytest.raises(ValueError, match=advice):
        model("age", DATA).fit().predict(data)


@pytest.mark.parametrize("cell", ["North\tmore", "North\nsee notes", "<i>North</i>"])
@pytest.mark.parametrize("term", ["site", "strata(site)"])
def test_a_stray_cell_is_named(cell, term):
    with pytest.warns(ValueWarning, match="common one with more text: .*North"):
        model(term, DATA.assign(site=DATA.site.mask(ROW == 0, cell)))


def test_colour_codes_are_invisible():
    data = DATA.assign(site=DATA.site.mask(ROW == 0, "\x1b[1;31mNorth\x1b[0m"))
    assert_same(model("site", data), model("site", DATA))


@pytest.mark.parametrize("slip", ["Death", "deaht", "relapsed"])
def test_a_misspelt_cause_is_questioned(slip):
    data = DATA.replace({"state": {"alive": slip}})
    with pytest.warns(ValueWarning, match=f"'{slip}' is read as censoring"):
        model("Surv(t, state) ~ age", data, causes=CAUSES)


def test_zero_as_a_cause_is_questioned():
    with pytest.warns(ValueWarning, match="2 is read as censoring, though 0"):
        model("Surv(t, k % 3) ~ age", DATA, causes=[0, 1])


def test_causes_may_be_written_as_a_factor():
    data = DATA.replace({"state": {"alive": "no relapse"}})
    assert_same(
        model("Surv(t, C(state)) ~ age", data, causes=CAUSES),
        model("Surv(t, state) ~ age", DATA, causes=CAUSES),
    )


def test_a_fit_without_censoring_scores_censored_rows():
    fit = model(
        "Surv(t, state) ~ age", DATA[DATA.d == 1], causes=["death", "relapse"]
    ).fit()
    with pytest.warns(ValueWarning, match="'alive' .* read as censoring"):
        found = lcsurv.concordance(fit, DATA)
    # Both fits rank by age.
    assert found == pytest.approx(lcsurv.concordance(model("age", DATA).fit()))
    with pytest.raises(ValueError, match="neither a cause"):
        lcsurv.concordance(fit, DATA.replace({"state": {"alive": "Death"}}))


@pytest.mark.parametrize("terms", ["sex + sex:C(site)", "sex:site"])
def test_a_factors_effect_by_stratum_is_that_of_separate_fits(terms):
    apart = sum(model("sex", x).fit().llf for _, x in DATA.groupby("site"))
    assert model(f"{terms} + strata(site)", DATA).fit().llf == pytest.approx(apart)


def test_an_arrow_table_that_carries_an_index():
    data = DATA.sort_values("age")
    table, expected = pa.Table.from_pandas(data), model("age", data, weights="w")
    with pytest.warns(ValueWarning, match="matched by position"):
        assert_same(model("age", table, weights=table["w"].to_pandas()), expected)
    fit = model("age", table, weights=data.w[::-1]).fit()
    assert_allclose(fit.params, expected.fit().params)
    assert list(fit.posterior.index) == list(data.index)


def test_arrow_dictionaries():
    levels = ["West", "North", "South"]
    data = DATA.assign(site=pd.Categorical(DATA.site, levels, ordered=True))
    table, expected = pa.Table.from_pandas(data), model("site", data)
    assert_same(model("site", table.to_pandas(types_mapper=pd.ArrowDtype)), expected)
    unused = pa.array(["a", None] * 120).dictionary_encode(null_encoding="encode")
    assert_same(model("site", table.append_column("unused", unused)), expected)


@pytest.mark.parametrize("first", [10**17, 10**19])
@pytest.mark.parametrize("kind", ["integers", "decimals", "arrow", "polars"])
def test_long_identifiers_stay_distinct(first, kind):
    cells = [first + k for k in DATA.k.tolist()]
    data = {name: DATA[name].to_numpy() for name in ("t", "d", "age")}
    data["k"] = cells if kind == "integers" else list(map(Decimal, cells))
    if kind == "arrow":
        data = pa.table(data)
    elif kind == "polars":
        data = pytest.importorskip("polars").DataFrame(data)
    for formula in ("age + strata(k)", "age + C(k)"):
        assert_same(model(formula, data), model(formula, DATA))


def test_arrow_keeps_the_periods_of_pandas():
    data = DATA.assign(year=pd.PeriodIndex.from_ordinals(DATA.k, freq="Y"))
    assert_same(model("C(year)", pa.table(data)), model("C(k)", DATA))
    assert (
        model("C(year)", pa.table(data)).exog_names == model("C(year)", data).exog_names
    )
