"""Fits with traits against the dense twin and the reference fits."""

import json

import numpy as np
import pandas as pd
import pytest
from cohorts import DATA
from families import Family
from indicator_twin import SIX, hessian
from numpy.testing import assert_allclose
from trait_twin import TraitTwin, cohort, model, vector_of
from twin import jacobian

import lcsurv

pytestmark = pytest.mark.filterwarnings("ignore:.*(coarse|too small|plateau)")
REFERENCES = json.loads((DATA / "traits.json").read_text())
CLUSTERS = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}


@pytest.mark.parametrize(
    "name, n_classes", [("one_trait", 1), ("classes_and_trait", 2)]
)
def test_reference_fits(name, n_classes):
    data, want = pd.read_csv(DATA / f"{name}.csv"), REFERENCES[name]
    fit = lcsurv.from_formula(
        "Surv(t, d) ~ 1", data, "1", n_classes, common="x", indicators=SIX, traits=1
    ).fit()
    assert fit.llf == pytest.approx(want["llf"], abs=0.01)
    assert fit.df_model == want["parameters"]
    names = {"class": "shift[2]:Intercept", "trait": "hazard:trait[1]", "x": "hazard:x"}
    for key, value in want["log_hazard_ratio"].items():
        assert fit.params[names[key]] == pytest.approx(value, abs=0.003)
        assert fit.bse[names[key]] == pytest.approx(want["se"][key], rel=0.02)
    assert_allclose(fit.trait_table()["estimate"], want["loadings"], atol=0.003)
    assert fit.class_shares.iloc[-1] == pytest.approx(want["riskier_share"], abs=0.003)


def fitted(words, n_classes, nodes, **options):
    family = Family.named(words)
    skewed = "trait_shape" in options
    data = cohort(
        family, 250 * options["traits"], 0, n_classes, options["traits"], skewed
    )
    built = model(family, data, n_classes, **options)
    fit = built.fit(n_starts=2)
    assert fit.converged and not fit.degenerate
    twin = TraitTwin(data, family, n_classes, fit.params.index, nodes)
    vector = vector_of(fit)
    finer = TraitTwin(data, family, n_classes, fit.params.index, 2 * nodes)
    assert fit.llf == pytest.approx(finer.loglike(vector), abs=0.01)
    return built, fit, twin, vector


@pytest.mark.parametrize(
    "words, n_classes, shape",
    [
        ("entry grouped weights causes", 1, "normal"),
        ("cure strata", 2, "normal"),
        ("entry", 2, "normal"),
        ("", 1, "free"),
    ],
)
def test_one_trait_equals_twin(words, n_classes, shape):
    options = {"trait_shape": shape} if shape == "free" else {}
    built, fit, twin, vector = fitted(
        words, n_classes, 60 if options else 21, traits=1, **options
    )
    posterior = twin.posterior(vector).reshape(len(twin.data), n_classes, -1)
    assert_allclose(fit.posterior, posterior.sum(axis=2), atol=1e-3)
    scores = jacobian(twin.subjects, vector)
    cov = np.linalg.inv(-hessian(twin.loglike, vector))
    # The twin's own maximum lies within a fiftieth of a standard error.
    assert np.abs(twin.weight @ scores @ cov / np.diag(cov) ** 0.5).max() < 0.02
    sums = np.zeros((twin.data["g"].max() + 1, len(cov)))
    np.add.at(sums, twin.data["g"], twin.weight[:, None] * scores @ cov)
    new = twin.data[:8]
    for each, own in [(fit, cov), (built.fit(fit.params, **CLUSTERS), sums.T @ sums)]:
        assert_allclose(each.bse, np.diag(own)[: twin.r] ** 0.5, 0.01)
        for which, times, function in [
            ("survival", [2], lambda v: twin.predicted(v, new, 2)),
            ("traits", None, lambda v: twin.expected_traits(v, new)),
        ]:
            got = each.get_prediction(new, which, times).summary_frame()
            slopes = jacobian(function, vector)
            assert_allclose(got["predicted"], function(vector), atol=2e-3)
            assert_allclose(got["se"], np.diag(slopes @ own @ slopes.T) ** 0.5, 0.01)
    times = {"which": "survival", "times": [2]}
    for value, (got, se) in enumerate(
        fit.standardize("x1", **times).table.to_numpy()[:, :2]
    ):
        rows = twin.data.assign(x1=value)

        def mean(v, rows=rows):
            return np.average(
                twin.survival(v, rows, 2), weights=twin.weight, keepdims=True
            )

        slope = jacobian(mean, vector)[0]
        spread = np.cov(twin.survival(vector, rows, 2), fweights=twin.weight, ddof=0)
        assert got == pytest.approx(mean(vector)[0], abs=1e-3)
        assert se**2 == pytest.approx(
            slope @ cov @ slope + spread / twin.weight.sum(), 0.02
        )


def test_two_traits_equal_twin_after_varimax():
    _, fit, twin, vector = fitted("", 1, 11, traits=2)
    assert fit.df_model == twin.r - 1
    assert_allclose(twin.varimax(vector), fit.params, atol=1e-5)
    # Holding one loading stops the rotation, and varimax then puts it right.
    free = np.flatnonzero(
        np.arange(len(vector)) != twin.names.index("indicator:grade:trait[2]")
    )

    def whole(part):
        out = vector.copy()
        out[free] = part
        return out

    cov = np.linalg.inv(-hessian(lambda v: twin.loglike(whole(v)), vector[free]))
    steps = 1e-3 * np.eye(len(free))
    slopes = (
        np.array(
            [
                twin.varimax(whole(vector[free] + h))
                - twin.varimax(whole(vector[free] - h))
                for h in steps
            ]
        ).T
        / 2e-3
    )
    assert_allclose(fit.bse, np.diag(slopes @ cov @ slopes.T) ** 0.5, 0.02)
