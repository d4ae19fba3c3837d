"""Fits with indicators against the dense twin, and the kernel's own checks."""

import json

import numpy as np
import pytest
from cohorts import DATA
from families import Family
from indicator_twin import (
    FORMULA,
    IndicatorTwin,
    cohort,
    hessian,
    marked,
    reference_data,
    vector_of,
)
from lcsurv._ext.indicators import KINDS, Indicators
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from twin import jacobian

pytestmark = pytest.mark.filterwarnings("ignore:.*(coarse|too small|plateau)")
REFERENCES = json.loads((DATA / "indicators.json").read_text())
CLUSTERS = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}


@pytest.mark.parametrize("formula", REFERENCES)
def test_reference_fits(formula):
    fit, want = marked(reference_data(), formula, "~ x").fit(), REFERENCES[formula]
    assert fit.llf == pytest.approx(want["llf"], abs=1e-4)
    assert (fit.nobs, fit.df_model) == (600, want["parameters"])
    got = [*fit.params[["shift[2]:Intercept", "hazard:x"]], fit.class_shares[2]]
    keys = ["class_log_hazard_ratio", "x", "riskier_share"]
    assert_allclose(got, [want[key] for key in keys], atol=1e-3)


def fitted(words, **options):
    family = Family.named(words)
    data = cohort(family, 300, 0)
    model = family.model(data, 2, indicators=FORMULA)
    fit = model.fit(n_starts=3, **options)
    assert not fit.degenerate and fit.converged
    return model, fit, IndicatorTwin(data, family), vector_of(fit)


def errors(twin, cov):
    """Of the parameters, without the jumps."""
    return np.sqrt(np.r_[np.diag(cov)[: twin.r], np.diag(cov)[-14:]])


def by_cluster(twin, influence):
    sums = np.zeros((twin.data["g"].max() + 1, influence.shape[1]))
    np.add.at(sums, twin.data["g"], twin.weight[:, None] * influence)
    return sums.T @ sums


def check_errors(twin, vector, *fits_and_covariances):
    new = twin.data[:12]
    slopes = jacobian(lambda v: twin.predicted(v, new, 2), vector)
    for fit, cov in fits_and_covariances:
        assert_allclose(fit.bse, errors(twin, cov), 2e-3)
        got = fit.get_prediction(new, "survival", [2]).summary_frame()
        assert_allclose(got.iloc[:, 0], twin.predicted(vector, new, 2), atol=1e-7)
        assert_allclose(got.iloc[:, 1], np.diag(slopes @ cov @ slopes.T) ** 0.5, 2e-3)


@pytest.mark.parametrize(
    "words", ["entry grouped weights", "cure strata", "causes", "shape_df"]
)
def test_one_step_equals_twin(words):
    model, fit, twin, vector = fitted(words)
    assert fit.llf == pytest.approx(twin.loglike(vector), 1e-11)
    assert_allclose(fit.posterior, twin.posterior(vector), atol=1e-10)
    scores = jacobian(twin.subjects, vector)
    assert_allclose(twin.weight @ scores, 0, atol=1e-4)
    cov = np.linalg.inv(-hessian(twin.loglike, vector))
    robust, sandwich = model.fit(fit.params, **CLUSTERS), by_cluster(twin, scores @ cov)
    check_errors(twin, vector, (fit, cov), (robust, sandwich))

    def table(own):
        return np.concatenate([x.T.ravel() for x in twin.distributions(own)])

    got, slopes = robust.indicator_table(), jacobian(table, vector[-14:])
    assert_allclose(got["estimate"], table(vector[-14:]), 1e-6)
    variance = np.diag(slopes @ sandwich[-14:, -14:] @ slopes.T)
    assert_allclose(got["se"], np.sqrt(variance), 2e-3)


@pytest.mark.parametrize("words", ["entry grouped weights", "cure"])
def test_two_steps_equal_twin(words):
    model, fit, twin, vector = fitted(words, steps=2)

    def alone(first):
        return twin.weight @ twin.alone(first)

    logit = minimize_scalar(lambda x: -alone(np.r_[x, vector[-14:]])).x
    first = np.r_[logit, vector[-14:]]
    first_scores, scores = jacobian(twin.alone, first), jacobian(twin.subjects, vector)
    assert_allclose(twin.weight @ first_scores, 0, atol=1e-3)
    assert_allclose(twin.weight @ scores[:, :-14], 0, atol=1e-4)
    first_cov = np.linalg.inv(-hessian(alone, first))
    information = -hessian(twin.loglike, vector)
    second = np.pad(np.linalg.inv(information[:-14, :-14]), (0, 14))
    following = (np.eye(len(vector)) - second @ information)[:, -14:]
    cov = second + following @ first_cov[1:, 1:] @ following.T
    influence = scores @ second + first_scores @ first_cov[:, 1:] @ following.T
    robust = model.fit(n_starts=3, steps=2, **CLUSTERS)
    check_errors(twin, vector, (fit, cov), (robust, by_cluster(twin, influence)))


@pytest.mark.parametrize("words", ["entry weights", "cure"])
def test_the_test_of_a_pair_equals_twin(words):
    _, fit, twin, vector = fitted(words)
    level, spread = twin.distributions(vector[-14:])[2:]
    a, b = (
        np.nan_to_num((y[:, None] - x[:, 0]) / x[:, 1])
        for y, x in zip(twin.values[2:], (level, spread))
    )
    w, mass = twin.weight, twin.weight[:, None] * twin.posterior(vector)
    mass[np.isnan(twin.values[2])] = 0
    means = (twin.posterior(vector) * a * b).sum(axis=1)
    slope = jacobian(lambda v: w @ (twin.posterior(v) * a * b).sum(axis=1), vector)
    move = np.linalg.solve(-hessian(twin.loglike, vector), slope)
    variance = w @ (means + jacobian(twin.subjects, vector) @ move) ** 2
    expected = ((mass * a**2).sum(0) * (mass * b**2).sum(0) / mass.sum(0)).sum()
    variance += w @ means**2 * max(expected / (mass * (a * b) ** 2).sum() - 1, 0)
    got = fit.indicator_test()["chi2"]["level", "spread"]
    assert got == pytest.approx((w @ means) ** 2 / variance, 2e-3)


def kernel(**changes):
    """One binary indicator in two classes, with a threshold and a shift."""
    whole = {"kind": [KINDS["ordinal"]], "first_own": [0, 1], "first_param": [0, 2]}
    whole |= {"source": [[[0, 0]], [[0, 1]]]}
    given = whole | {"values": [[0, 1, np.nan]], "log_scale": [0]}
    given |= {"factor": [[[1, 0]], [[1, -1]]]} | changes
    return Indicators(
        **{k: np.array(x, np.intc if k in whole else float) for k, x in given.items()}
    )


def test_the_kernel_on_paper():
    density = np.exp(kernel().log_density(np.log([3.0, 3.0])))
    assert_allclose(density, [[0.75, 0.25, 1], [0.5, 0.5, 1]])
    for method in (kernel().log_density, kernel().scores):
        with pytest.raises(ValueError, match="params"):
            method(np.zeros(3))


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"kind": [0, 0]}, "kind"),
        ({"log_scale": [0, 0]}, "log_scale"),
        ({"first_own": [0]}, "first_own"),
        ({"first_param": [0]}, "first_param"),
        ({"source": [[[0], [0]], [[0], [0]]]}, "source"),
        ({"factor": [[[-1]]]}, "factor"),
        ({"first_param": [1, 2]}, "counted from 0"),
        ({"kind": [7]}, "missing parameter"),
        ({"kind": [KINDS["normal"]]}, "missing parameter"),
        ({"source": [[[0, 0]], [[2, 1]]]}, "missing parameter"),
        ({"source": [[[0, -1]], [[0, 1]]]}, "missing parameter"),
        ({"values": [[0, 2, 1]]}, "category"),
        ({"values": [[0, -1, 1]]}, "category"),
    ],
)
def test_the_kernel_checks_its_arrays(changes, message):
    with pytest.raises(ValueError, match=message):
        kernel(**changes)
