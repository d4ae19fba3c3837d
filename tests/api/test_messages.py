"""Near misses in the input of scores and of external work, or say what to do."""

import numpy as np
import pandas as pd
import pytest
from cohorts import model_of
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import lcsurv
from lcsurv._analyses.scoring.measures.brier import risks
from lcsurv._core.inference.covariance import estimate_of
from lcsurv._core.likelihood.layout import Layout
from lcsurv._core.likelihood.problem import Problem
from lcsurv._core.search.multistart import search


def test_external_takes_an_array(fitted, data):
    y = np.random.default_rng(0).lognormal(size=len(data))
    expected = fitted.external("np.log(z) ~ x1", {"z": y}).table
    assert_allclose(fitted.external("np.log(z) ~ x1", y).table, expected)
    with pytest.raises(ValueError, match="pass a dict of arrays"):
        fitted.describe_classes(pd.DataFrame({"z": y}).rename(str))


@pytest.mark.parametrize("left", ["C(grade)", "word"])
def test_external_refuses_categories(fitted, data, left):
    grade = data.index % 3
    other = {"grade": grade, "word": np.array(["a", "b", "c"])[grade]}
    with pytest.raises(ValueError, match="several is not supported"):
        fitted.external(f"{left} ~ 1", other)


def test_scores_take_one_landmark(fitted, data):
    for given in (data.x2, "x2", [1, 2]):
        for score in (
            lambda x: lcsurv.auc(fitted, None, [2], given=x),
            lambda x: lcsurv.concordance(fitted, given=x),
            lambda x: lcsurv.cross_validate(fitted.model, [2], given=x),
            lambda x: fitted.plot_calibration(2, given=x),
        ):
            with pytest.raises(ValueError, match="^A score takes one landmark"):
                score(given)
    with pytest.raises(ValueError, match="not a Series.$"):
        fitted.plot_calibration(data.t)


def test_a_comparator_may_list_the_causes_in_another_order(data):
    data["d"] *= 1 + data.index % 3
    model, other = (model_of(data, 1, causes=x) for x in ([1, 2, 3], [2, 3, 1]))
    scores = lcsurv.cross_validate(model, [1], 2, comparator=other, cause=2)
    assert_allclose(scores.differences()["difference"].dropna(), 0, atol=1e-12)
    assert "Scored: cause relapse," in str(scores.summary(labels={2: "relapse"}))


def test_a_stratum_that_is_held_out_whole_is_named(data):
    data["s"] = np.where(data.index == 5, "z", np.where(data.x1, "a", "b"))
    model = lcsurv.from_formula("Surv(t, d) ~ x2 + strata(s)", data, n_classes=1)
    with pytest.warns(ValueWarning, match="stratum 'z' .* 1 of the .* no risk"):
        scores = lcsurv.cross_validate(model, [1], 2)
    assert "stratum 'z'" in str(scores)
    record = model.fit()._record
    sample, settings = record.cohort.sample, record.procedure.settings
    train = sample.reweighted(sample.weight * (data.index != 5))
    layout = Layout.of(train, 1)
    found = search(
        train, Problem.build(train, layout), layout, settings, np.random.default_rng(0)
    )
    assert (
        risks(estimate_of(found), sample.covariates.take([5]), np.ones(1), None, None)
        == 0
    )
