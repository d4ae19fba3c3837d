"""The curves behind the figures, against R and dense algebra."""

import numpy as np
import pytest
from families import Family
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from statsmodels.tools.numdiff import approx_hess3
from twin import jacobian

from lcsurv._core.data.risk_sets import aalen_johansen, product_limit
from lcsurv._core.data.sample import Outcome
from lcsurv._core.prediction.averages import cohort_curves

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def outcome_of(time, code, entry=None):
    code = np.array(code)
    return Outcome(np.array(time, float), code > 0, entry, np.maximum(code - 1, 0))


def test_aalen_johansen_equals_r():
    # summary(survfit(Surv(e, t, factor(s)) ~ 1, id=id, weights=w), times=times)$pstate
    e = np.array([0, 0, 0, 1, 2, 0, 3, 2, 0, 4, 1, 0.0])
    t, s = [2, 2, 3, 3, 4, 5, 5, 6, 2, 7, 7, 8], [1, 2, 0, 1, 2, 1, 0, 2, 0, 1, 0, 2]
    w = np.array([1, 2, 0.5, 1, 3, 1, 1.5, 1, 2, 1, 1, 0.5])
    times = np.array([1, 2, 3, 4.5, 6, 8])
    expected = [
        [0, 0.111111111, 0.194444444, 0.194444444, 0.255208333, 0.342013889],
        [0, 0.222222222, 0.222222222, 0.440972222, 0.527777778, 0.657986111],
    ]
    found = [aalen_johansen(outcome_of(t, s, e), w, c, times) for c in (0, 1)]
    assert_allclose(found, expected, atol=1e-9)


@given(st.integers(0, 999))
def test_incidences_and_survival_sum_to_one(seed):
    rng, times = np.random.default_rng(seed), np.arange(10.0)
    t, weight = rng.integers(1, 9, 30), rng.uniform(0.2, 2, 30)
    outcome = outcome_of(t, rng.integers(4, size=30), np.floor(t * rng.random(30)))
    total = sum(aalen_johansen(outcome, weight, c, times) for c in range(3))
    assert_allclose(total + np.exp(-product_limit(outcome, weight).at(times)), 1)


def dense_curves(twin, vector, cause):
    """Overall and by class: chain the mean risk of those at risk at each time."""
    data, alive, incidence, out = twin.data, 1, 0, []
    log_p, hazard = twin.model(vector, data)
    for u in np.unique(twin.time):
        weight = twin.weight * (twin.column(data, "entry", -1) < u) * (twin.t >= u)
        now, before = hazard * (twin.time == u), twin.alive(hazard, data, u - 1e-6)
        joint = np.exp(log_p) * before
        members = weight[:, None] * joint / np.maximum(joint.sum(1), 1e-300)[:, None]
        fall = 1 - twin.alive(hazard, data, u) / np.maximum(before, 1e-300)
        share = now @ twin.cause[:, cause or 0] / np.maximum(now.sum(axis=2), 1e-300)
        size, every, own = (
            np.r_[x.sum(), x.sum(axis=0)]
            for x in (members, members * fall, members * fall * share)
        )
        incidence, alive = incidence + alive * own / size, alive * (1 - every / size)
        out.append(alive if cause is None else incidence)
    return np.transpose(out)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("causes strata weights entry", 1),
        ("shape_df grouped", 0),
        ("cure strata", 0),
        ("strata entry", None),
    ],
)
def test_curves_and_bands_equal_dense_algebra(words, cause):
    family = Family.named(words)
    data = family.cohort(100, 0)
    data = data.assign(t=np.ceil(data["t"].clip(0, 9 if family.cure else 4)))
    data.loc[data["t"] > 3, "d"] = 0
    record = family.model(data, 2).fit(penalty=0.5, n_starts=1)._record
    twin, fit, layout = family.twin(data, 2), record.fit, record.fit.layout
    shift = (layout.origin @ fit.theta)[fit.timeline.cause] - layout.scaling.offset
    vector = np.r_[layout.to_user @ fit.theta, np.log(fit.jumps) + shift]
    full = -approx_hess3(vector, twin.loglike, 1e-3)
    ridge = layout.from_user.T @ layout.ridge @ layout.from_user
    full[: twin.r, : twin.r] += 0.5 * ridge
    rows = [0, 2] if family.cure else [0, 1, 2]

    def on_scale(v):
        curve = dense_curves(twin, v, cause)[rows]
        return np.log(-np.log(curve)) if cause is None else logit(curve)

    slopes = jacobian(on_scale, vector)
    half = 1.959964 * np.sqrt((slopes @ np.linalg.inv(full) * slopes).sum(axis=-1))
    half = np.stack([0 * half, -half, half], axis=1)
    middle = on_scale(vector)[:, None]
    expected = np.exp(-np.exp(middle - half)) if cause is None else expit(middle + half)
    _, curves = cohort_curves(fit, record.cohort.sample, [None, 0, 1], 0.05, cause)
    # With a cure class, one more step follows the last event.
    assert_allclose(
        curves[rows, :, 1 : -1 if family.cure else None], expected, atol=1e-4
    )
    if family.cure:
        assert not curves[1].any()


@pytest.mark.parametrize("words", ["cure", "cure strata", "cure entry"])
def test_all_the_uncured_have_the_event_in_the_end(words):
    family = Family.named(words)
    record = family.model(family.cohort(400, 0), 2).fit()._record
    fit, sample = record.fit, record.cohort.sample
    times, curves = cohort_curves(fit, sample, [None, 0, 1], 0.05, 0)
    assert times[-1] == pytest.approx(fit.timeline.event_times[-1], rel=1e-5)
    assert_allclose(curves[1:, 0, -1], [0, 1], atol=1e-9)
    assert np.isfinite(curves).all()
    if "entry" not in words:
        assert curves[0, 0, -1] == pytest.approx(record.shares[1], abs=0.01)
