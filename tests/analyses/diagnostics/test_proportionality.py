"""ph_test() and Schoenfeld residuals, against R and against finite differences."""

import numpy as np
import pandas as pd
import pytest
from cohorts import model_of, veterans
from families import Family
from family_twin import FamilyTwin
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning
from twin import jacobian

import lcsurv
from lcsurv._analyses.diagnostics.time_effects import time_score
from lcsurv._core.likelihood.objective import Likelihood

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TERMS = "karno + age + Celltype"
PLAIN, LATE = f"Surv(t, d) ~ {TERMS}", f"Surv(late, t, d) ~ {TERMS}"
# cox.zph(coxph(formula, v, weights, ties = "breslow"), transform), in survival 3.5
ZPH = [
    (PLAIN, None, "km", [14.4726028, 1.993037374, 13.9669656, 29.71163269]),
    (PLAIN, None, "rank", [15.08107099, 1.935059433, 14.14134962, 30.0814261]),
    (PLAIN, None, "identity", [7.264863339, 0.8207941268, 17.68639487, 24.61496249]),
    (PLAIN, None, "log", [11.41308626, 3.44201279, 12.70618188, 29.33577753]),
    (PLAIN, None, np.log, [11.41308626, 3.44201279, 12.70618188, 29.33577753]),
    (
        PLAIN + " + strata(test) + offset(w)",
        None,
        "km",
        [20.55688512, 2.148696364, 12.92099671, 36.434412],
    ),
    (LATE, None, "km", [6.207517374, 1.900083771, 6.523143311, 14.93037777]),
    (LATE, None, "rank", [7.603471542, 1.129383214, 7.896680526, 16.28688748]),
    (
        LATE + " + strata(test)",
        "f",
        "km_rows",
        [18.71525395, 1.740742994, 14.0436834, 30.54917396],
    ),
    (PLAIN, "w", "km", [14.88873381, 2.49383369, 17.68670845, 36.96522384]),
]


def cox(formula, weights=None):
    data = veterans()
    data["f"] = 1 + np.arange(len(data)) % 3
    return lcsurv.from_formula(formula, data, n_classes=1, weights=weights).fit()


@pytest.mark.parametrize(("formula", "weights", "transform", "expected"), ZPH)
def test_one_class_is_cox_zph(formula, weights, transform, expected):
    table = cox(formula, weights).ph_test(transform, False if weights == "w" else None)
    assert table["df"].to_dict() == {"karno": 1, "age": 1, "Celltype": 3, "global": 5}
    assert list(table) == ["chi2", "df", "pvalue"]
    order = ["karno", "age", "Celltype", "global"]
    assert_allclose(table["chi2"][order], expected, rtol=1e-7)


def test_one_class_has_rs_residuals():
    # r <- resid(coxph(formula, v, weights = f, ties = "breslow"), "schoenfeld")
    # colSums(r^2); r["411", ]; r["228", ]
    expected = [30706.81427, 13230.08388, 0, 5.191267493, -1.05135198, -13.87088826]
    r = cox("Surv(late, t, d) ~ karno + age + strata(test)", "f").schoenfeld_residuals
    found = np.r_[(r**2).sum(), r.iloc[1], r.iloc[2]]
    assert_allclose(found, expected, rtol=1e-7, atol=1e-12)  # A zero, up to rounding.
    assert r["age"].isna().equals(~veterans()["d"])


class Drifting(FamilyTwin):
    """The vector ends with the effects of x1 g(t) and x2 g(t), for each cause."""

    def __init__(self, data, *design):
        super().__init__(data, *design)
        self.x = data[["x1", "x2"]].to_numpy(float)
        self.g = (self.time - self.time.mean()) / self.time.max()
        if self.df:
            basis = self.spline(self.time)
            self.spline = lambda _: basis

    def model(self, vector, data):
        vector, gamma = np.split(vector, [-2 * self.causes])
        log_p, hazard = super().model(vector, data)
        slopes = self.x @ (self.cause @ gamma.reshape(-1, 2)).T
        return log_p, hazard * np.exp(slopes * self.g)[:, None]


def hessian(function, x, h=5e-4):
    """Central differences, with a quarter of the usual evaluations."""
    steps, out, center = h * np.eye(len(x)), np.zeros((len(x), len(x))), function(x)
    for i, j in zip(*np.triu_indices(len(x))):
        step = steps[i] + steps[j]
        out[i, j] = out[j, i] = function(x + step) + function(x - step) - 2 * center
    own = out.diagonal() / 4
    return (out - own - own[:, None]) / (2 * h**2)


def counted(family, visits):
    """Few distinct rows, with counts, so that dense algebra is quick."""
    data = family.cohort(4000, 1)
    cuts = data["t"][data["d"] > 0].quantile(np.linspace(0, 1, visits + 1)[1:])
    data["t"] = np.searchsorted(cuts, data["t"]) + 1.0
    data["x2"] = np.round(2 * data["x2"]) / 2
    data["o"] = 0.3 * data["x1"] * data["x2"]
    keys = ["t", "d", "x1", "x2"] + ["s", "o"] * family.strata
    if family.entry:
        data["entry"] = 1.0 * (data["entry"] > 0) * (data["t"] > 1)
    return data.groupby(keys + ["entry"] * family.entry).size().reset_index(name="w")


@pytest.mark.parametrize(
    ("words", "uncured", "visits"),
    [
        ("entry", 2, 10),
        ("cure strata", 1, 4),
        ("shape_df", 2, 10),
        ("causes grouped shape_df", 2, 4),
    ],
)
def test_mixtures_equal_the_twins_score_test(words, uncured, visits):
    family = Family.named(words + " weights")
    data, count = counted(family, visits), uncured + family.cure
    fit = family.model(data, count).fit(n_starts=5)
    assert not fit.degenerate
    own, layout = fit._record.fit, fit._record.fit.layout
    shift = (layout.origin @ own.theta)[own.timeline.cause] - layout.scaling.offset
    twin = Drifting(data, count, family.grouped, family.cure, family.shape_df)
    q = 2 * twin.causes
    vector = np.r_[fit.params, np.log(own.jumps) + shift, np.zeros(q)]
    scores = jacobian(twin.subjects, vector)
    # Second differences are accurate only along directions of like curvature.
    root = np.linalg.cholesky(scores.T * twin.weight @ scores)
    axes = np.linalg.inv(root).T
    curvature = hessian(lambda z: twin.loglike(vector + axes @ z), 0 * vector)
    information = -root @ curvature @ root.T
    slopes = np.linalg.solve(information[:-q, :-q], information[:-q, -q:])
    efficient = np.vstack([-slopes, np.eye(q)])
    scores = scores @ efficient
    total = twin.weight @ scores
    expected = total @ np.linalg.solve(scores.T * twin.weight @ scores, total)
    assert fit.ph_test("identity")["chi2"]["global"] == pytest.approx(expected, 2e-3)
    spec, g = fit._record.spec, own.timeline.step_times / twin.time.max()
    found = time_score(
        Likelihood(spec.problem, layout), own, spec.cohort.sample, g, None
    )
    scale = np.tile(layout.scaling.scale, twin.causes)
    assert_allclose(
        found.information * np.outer(scale, scale),
        efficient.T @ information @ efficient,
        atol=2e-3,
    )
    # The residuals are the events' shares of the score.
    residuals = fit.schoenfeld_residuals.fillna(0).mul(twin.weight, axis=0)
    assert_allclose(residuals.sum(), 0, atol=1e-6)
    g = data["t"] / twin.time.max()
    assert_allclose(g @ residuals, total.reshape(-1, 2).sum(axis=0), atol=1e-4)


def test_twins_in_clusters_count_once(data):
    doubled = pd.concat([data.assign(g=data.index)] * 2, ignore_index=True)
    fit = model_of(doubled).fit(cov_type="cluster", cov_kwds={"groups": "g"})
    assert_allclose(fit.ph_test(), model_of(data).fit().ph_test(), rtol=1e-6)


@pytest.mark.parametrize("n_classes", [1, 2])
def test_frequency_weights_are_repeated_rows(data, n_classes):
    data["f"] = 1 + (data["t"] < 0.5) * (data.index % 4)
    repeated = model_of(data.loc[data.index.repeat(data["f"])], n_classes).fit(
        n_starts=3
    )
    fit = model_of(data, n_classes, weights="f").fit(repeated.params)
    for transform in ("km", "rank"):
        expected = repeated.ph_test(transform)
        assert_allclose(fit.ph_test(transform), expected, rtol=1e-4)
        assert not np.allclose(fit.ph_test(f"{transform}_rows"), expected, rtol=1e-2)


@pytest.mark.parametrize(
    ("count", "lost"),
    [
        (2, {"karno", "age", "Celltype", "global"}),
        (5, {"Celltype", "global"}),
        (11, {"global"}),
        (21, set()),
    ],
)
def test_few_clusters_do_not_reassure(count, lost):
    # The 5% points on 1, 3 and 5 degrees of freedom are 3.84, 7.81 and 11.07.
    data = veterans()
    fit = lcsurv.from_formula(PLAIN, data, n_classes=1).fit(
        cov_type="cluster", cov_kwds={"groups": data.index % count}
    )
    with pytest.warns(SpecificationWarning, match=f"cannot exceed {count}") as caught:
        table = fit.ph_test()
    assert ("NaN" in str(caught[0].message)) == bool(lost)
    assert set(table.index[table["pvalue"].isna()]) == lost
    assert table["df"].to_dict() == {"karno": 1, "age": 1, "Celltype": 3, "global": 5}
    assert_allclose(fit.ph_test(robust=False), cox(PLAIN).ph_test())


def test_sampling_weights_scale_does_not_matter():
    data = veterans()
    a, b = (
        lcsurv.from_formula(PLAIN, data, n_classes=1, weights=k * data["w"]).fit()
        for k in (1, 50)
    )
    assert_allclose(a.ph_test(), b.ph_test())


def test_finds_an_effect_that_reverses_within_classes():
    rng = np.random.default_rng(0)
    data = lcsurv.simulate("IV", 2000, rng)
    data["z"] = rng.integers(2, size=len(data))
    data["t"] = np.where(data["z"], 1.5 * np.sqrt(data["t"] / 1.5), data["t"])
    assert model_of(data, common="~ z").fit().ph_test().loc["z", "pvalue"] < 1e-6


def test_bad_requests(fitted, data):
    with pytest.raises(ValueError, match="transform"):
        fitted.ph_test("sqrt")
    with pytest.raises(ValueError, match="finite number for each"):
        fitted.ph_test(lambda t: t[:3])
    with pytest.raises(ValueError, match="times are equal"):
        fitted.ph_test(np.ones_like)
    with pytest.raises(ValueError, match="robust"):
        fitted.ph_test(robust="yes")
    bare = model_of(data, 1, "1").fit()
    assert bare.schoenfeld_residuals.shape == (len(data), 0)
    with pytest.raises(ValueError, match="no covariates"):
        bare.ph_test()
