"""Doubtful fits say so, and sound ones do not."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from cohorts import cohort, model_of, on_grid
from numpy.testing import assert_allclose
from printed import words
from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning
from twin import jacobian

import lcsurv

GBSG2 = "age + log(pnodes) + log1p(progrec) + horTh"


def test_gbsg2_prefers_a_regular_maximum_and_mentions_the_boundary():
    with pytest.warns(ConvergenceWarning, match="Unstable fit: a degenerate solution"):
        fit = model_of(cohort("gbsg2"), 2, GBSG2).fit(n_starts=20)
    assert fit.converged and not fit.degenerate
    assert fit.llf >= -1968.96  # The highest regular maximum known, rounded down.
    assert fit.starts["llf"].max() > fit.llf
    assert words(fit).count("higher in log-likelihood") == 1
    assert "passed over" not in words(fit)
    assert "at_maximum" not in words(fit)
    status, llf = re.search(r"status '(\w+)', llf (-[\d.]+)", words(fit)).groups()
    assert float(llf) in set(fit.starts["llf"][fit.starts["status"] == status].round(2))
    assert f"{fit.starts['reached_optimum'].sum()} of 20 starts reached" in words(fit)


@pytest.mark.parametrize(
    ("name", "terms"),
    [
        ("aids", "age + cd4 + tx + sex"),
        ("breast_cancer", "age + size + er + X200726_at"),
        ("flchain", "age + sex + mgus + log(kappa)"),
        ("gbsg2", GBSG2),
        ("veterans_lung_cancer", "Karnofsky_score + Celltype + Treatment"),
        ("whas500", "age + hr + bmi + chf + sho"),
    ],
)
@pytest.mark.parametrize("n_classes", [1, 2, 3, 4])
def test_real_cohorts_fit_or_say_why_not(name, terms, n_classes):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        # Searching for fewer classes in all 7,874 of flchain is slow.
        data = cohort(name)[:: 4 if name == "flchain" and n_classes > 2 else 1]
        fit = model_of(data, n_classes, terms).fit(n_starts=8)
        text = words(fit)
    doubtful = fit.degenerate or not fit.converged
    flagged = doubtful or "Unstable fit" in text
    assert [w.category for w in caught] == [ConvergenceWarning] * flagged
    assert ("WARNING" in text) == flagged
    assert doubtful or not (flagged and fit.stable)
    assert "nan" not in text.lower().split()
    assert np.isfinite(fit.params).all() and fit.bse.notna().all()
    assert doubtful or np.isfinite(fit.bse).all()
    assert fit.predict(times=50).stack().between(0, 1).all()


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "profile"])
@pytest.mark.parametrize("n_classes", [1, 2])
def test_a_divergent_estimate_is_named_and_has_no_confident_interval(
    data, n_classes, cov_type
):
    data["immune"] = ((data["d"] == 0) & (data["t"] > 1)).astype(int)
    with pytest.warns(ConvergenceWarning, match="immune in the hazard of class 1") as w:
        fit = model_of(data, n_classes, common="~ immune").fit(cov_type=cov_type)
    assert len(w) == 1 and w[0].filename == __file__
    assert fit.degenerate and not fit.converged
    assert list(fit.conf_int().loc["hazard:immune"]) == [-np.inf, np.inf]
    assert np.isfinite(fit.bse.drop("hazard:immune")).all()
    assert np.isfinite(fit.t_test("hazard:x1 = 0").sd).all()
    assert "penalty=0.2" in words(fit)
    with pytest.raises(ValueError, match="runs away"):
        fit.wald_test("hazard:immune = 0")
    with pytest.warns(ConvergenceWarning, match="doubtful"):
        fit.get_prediction(times=1)


def test_a_hard_split_wins_when_it_is_far_better():
    data = lcsurv.simulate("I", 600, 0, params=[-500, 0, 1000, 0, 0, 4, 0, 0])
    with pytest.warns(ConvergenceWarning, match="x2.* in the membership of class 2"):
        fit = model_of(data).fit()
    assert fit.degenerate
    assert fit.bse["member[2]:x2"] == np.inf
    penalised = fit.model.fit(penalty=0.2)
    assert penalised.converged and not penalised.degenerate


def test_duplicate_and_empty_classes(data):
    model, cox = model_of(data), model_of(data, 1).fit().params
    with pytest.warns(ConvergenceWarning, match="class 1 and class 2"):
        assert model.fit(penalty=1000).degenerate
    with pytest.warns(ConvergenceWarning, match="class . is all but empty"):
        # A class whose hazard is so high that it holds only the first event.
        assert model.fit([-7, 0, 0, *cox, 12, 0, 0]).degenerate


def test_classes_without_covariates_are_not_identified(data):
    with pytest.warns(ConvergenceWarning, match="not identified"):
        assert model_of(data, terms="1").fit().degenerate


@pytest.mark.parametrize("method", ["newton", "em"])
def test_too_few_steps(data, method):
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        fit = model_of(data).fit(method=method, maxiter=2, n_starts=2)
    assert not fit.converged


def test_correlated_columns_are_no_boundary(data):
    data["year"] = 2000 + 20 * data["x2"]
    raw = model_of(data, terms="x1 + year + I(year ** 2)").fit()
    centred = model_of(data, terms="x1 + x2 + I(x2 ** 2)").fit()
    assert not raw.degenerate
    assert raw.llf == pytest.approx(centred.llf, abs=1e-6)


def test_penalty_is_the_documented_ridge(three):
    model, x = three.model, three.model.exog
    fit = model.fit(penalty=2.0)

    def ridge(params):
        logits = np.r_[[np.zeros(3)], params[:6].reshape(2, 3)]
        hazards = np.r_[[np.zeros(3)], params[8:].reshape(2, 3)] + np.r_[0, params[6:8]]
        logits, hazards = (
            np.c_[b[:, 0] + b[:, 1:] @ x.mean(0), b[:, 1:] * x.std(0)]
            for b in (logits, hazards)
        )
        hazards[:, 0] -= hazards[:, 0].mean()
        return ((logits - logits.mean(0)) ** 2).sum() + (hazards**2).sum()

    assert_allclose(model.score(fit.params), jacobian(ridge, fit.params), atol=1e-5)
    assert fit.llf == pytest.approx(model.loglike(fit.params), abs=1e-7)


def test_penalty_keeps_every_start_finite():
    with pytest.warns(ConvergenceWarning, match="Unstable fit: another maximum"):
        fit = model_of(cohort("gbsg2"), 2, GBSG2).fit(penalty=0.2, n_starts=20)
    assert set(fit.starts["status"]) == {"regular"}
    gap, k = re.search(r"([\d.]+) lower in pen.*at_maximum\((\d+)", words(fit)).groups()
    heights = fit.maxima["penalized_llf"]
    assert heights[0] - heights[int(k)] == pytest.approx(float(gap), abs=0.005)
    assert "penalty=0.2" not in words(fit) and "a penalty above 0.2" in words(fit)


def test_a_comparison_names_the_fit_that_ties_harm(data):
    with pytest.warns(UserWarning, match="With n_classes=2: Times in 't' are coarse"):
        model_of(on_grid(data, 0.05)).select_classes([1, 2], n_starts=3)


def test_coarse_times_warn(data):
    coarse = on_grid(data, 0.1)
    with pytest.warns(
        (SpecificationWarning, ConvergenceWarning), match='ties="grouped"'
    ):
        fit = model_of(coarse).fit()
    assert "coarse" in words(fit)
    assert model_of(coarse, ties="grouped").fit().converged
    assert model_of(coarse, 1).fit().converged


def test_coarseness_worked_on_paper():
    # Three events tie among five at risk; the fourth is alone.
    data = pd.DataFrame({"t": [1, 1, 1, 2, 3], "d": [1, 1, 1, 1, 0]})
    assert model_of(data, 1, "1")._spec.facts.coarseness == pytest.approx(
        3 * (2 / 5) / 4
    )
