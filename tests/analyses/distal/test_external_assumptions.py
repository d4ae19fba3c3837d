"""What `external` checks before its numbers can be trusted."""

import numpy as np
import pytest
from cohorts import model_of
from printed import warned, words

import lcsurv


@pytest.fixture(scope="module")
def case():
    data = lcsurv.simulate("I", 1200, 3).assign(id=lambda x: x.index + 100)
    marker = np.random.default_rng(0).normal(data.true_class)
    return data.assign(m=marker), model_of(data).fit(n_starts=3)


@pytest.mark.parametrize("columns", [["t", "m"], ["x2", "m"], ["id", "m"]])
def test_rows_numbered_afresh_after_sorting_are_refused(case, columns):
    data, fit = case
    moved = data.sort_values("m")[columns]
    right = fit.external("m ~ 1", data[["m"]]).table
    assert fit.external("m ~ 1", moved).table.equals(right)
    with pytest.raises(ValueError, match=f"{columns[0]}' in other rows"):
        fit.external("m ~ 1", moved.reset_index(drop=True))


def test_a_recoded_column_warns_unless_another_proves_the_rows(case):
    data, fit = case
    years = data.assign(t=data.t / 12)
    assert "differ in 't'" in warned(lambda: fit.external("m ~ 1", years[["t", "m"]]))
    assert not warned(lambda: fit.external("m ~ 1", years))
    assert not warned(lambda: fit.external("m ~ 1", data[["t", "m"]].astype("f4")))


@pytest.mark.parametrize("names", [["x1"], ["x2"], ["x1", "x2"]])
def test_the_covariates_with_a_direct_effect_are_named(case, names):
    data, fit = case
    marker = (data.m + 1.5 * data[names].sum(axis=1)).rename("y")
    text = warned(lambda: fit.external("y ~ 1", marker))
    assert [x for x in ("x1", "x2") if repr(x) in text] == names
    adjusted = fit.external(f"y ~ {' + '.join(names)}", marker)
    assert "A test found no covariate" in words(adjusted)
    assert abs(adjusted.differences.estimate[2] - 1) < 3 * adjusted.differences.se[2]


def test_a_direct_effect_on_a_binary_variable_is_named(case):
    data, fit = case
    ill = (data.m + data.x1 > 2).rename("y")
    assert "depend on 'x1'" in warned(lambda: fit.external("y ~ 1", ill, "binomial"))
