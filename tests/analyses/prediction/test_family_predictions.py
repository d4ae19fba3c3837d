"""Predictions of every family, and their errors, against dense algebra."""

import numpy as np
import pytest
from families import Family
from numpy.testing import assert_allclose
from twin import hessian, jacobian

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TIMES = [0.7, 1.5, 2.2]


def quantities(twin, new, rows, family):
    """The arguments of each prediction, and the twin's function for it."""

    def over_times(function, *more):
        return lambda v: np.array([function(v, new, t, *more) for t in TIMES]).T

    def membership(v):
        joint = twin.classes(v, new, 1.0)
        return joint / joint.sum(axis=1, keepdims=True)

    yield {"which": "posterior"}, lambda v: twin.posterior(v)[rows]
    yield {"which": "membership", "given": 1}, membership
    if family.cure:
        yield {"which": "cure", "given": 1}, lambda v: membership(v)[:, :1]
    for given in (None, 1):
        both = {"times": TIMES, "given": given}
        yield both, over_times(twin.survival, given or -1)
        yield both | {"which": "rmst"}, over_times(twin.rmst, given or -1)
        if family.causes:
            incidence = over_times(twin.incidence, 1, given or -1)
            yield both | {"which": "incidence", "cause": 2}, incidence


@pytest.mark.parametrize(
    ("words", "cov_type"),
    [
        ("cure entry", "nonrobust"),
        ("cure shape_df grouped", "HC0"),
        ("causes strata weights", "HC0"),
        ("causes shape_df grouped entry", "nonrobust"),
    ],
)
def test_values_and_errors_equal_the_twins(words, cov_type):
    family = Family.named(words)
    data = family.cohort(240, 0)
    data = data.assign(t=np.ceil(data["t"].clip(0, 9 if family.cure else 3)))
    data.loc[data["t"] > 3, "d"] = 0
    count = 2 + family.cure * family.shape_df
    # The penalty keeps so small a cohort regular, and adds its curvature.
    fit = family.model(data, count).fit(penalty=0.5, n_starts=1, cov_type=cov_type)
    twin, layout = family.twin(data, count), fit._record.fit.layout
    estimate, r = fit._record.fit, twin.r
    shift = (layout.origin @ estimate.theta)[estimate.timeline.cause]
    vector = np.r_[fit.params, np.log(estimate.jumps) + shift - layout.scaling.offset]
    scores = jacobian(twin.subjects, vector)
    full = -hessian(twin.loglike, vector, 1e-3)
    full[:r, :r] += 0.5 * layout.from_user.T @ layout.ridge @ layout.from_user
    cov = np.linalg.inv(full)
    if cov_type == "HC0":
        cov = cov @ (scores.T * twin.weight @ scores) @ cov
    assert_allclose(fit.bse, np.sqrt(np.diag(cov))[:r], rtol=1e-4)

    rows = [0, 1, 2, int(data["t"].argmax())]
    new, order = data.iloc[rows], [1, 3, 2] if count == 3 else [2, 1]
    for arguments, function in quantities(twin, new, rows, family):
        slopes = jacobian(function, vector)
        se = np.sqrt(np.einsum("itp,pq,itq->it", slopes, cov, slopes))
        relabel = "times" in arguments and layout.n_uncured > 1
        for results in [fit, fit.reorder(order)] if relabel else [fit]:
            found = results.get_prediction(new, **arguments).summary_frame()
            assert_allclose(found["predicted"], function(vector).ravel(), atol=1e-10)
            assert_allclose(found["se"], se.ravel(), atol=2e-5)
