"""Profile intervals and the bootstrap."""

import numpy as np
import pytest
from cohorts import model_of, study, veterans
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import lcsurv


@pytest.mark.parametrize("late_visits", [False, True])
def test_profile_limits_lose_the_right_likelihood(late_visits):
    data = study(800, 0, grouped=late_visits, entry=late_visits)
    model = model_of(data, ties="grouped" if late_visits else "breslow")
    fit, j = model.fit(n_starts=3), 5
    for limit in fit.conf_int(0.1, "profile", cols=[j]).iloc[0]:
        best = optimize.minimize(
            lambda rest, at=limit: -model.loglike(np.insert(rest, j, at)),
            np.delete(fit.params.to_numpy(), j),
            jac=lambda rest, at=limit: (
                -np.delete(model.score(np.insert(rest, j, at)), j)
            ),
        )
        assert 2 * (fit.llf + best.fun) == pytest.approx(
            stats.chi2.ppf(0.9, 1), abs=1e-3
        )


def test_profile_follows_relabelling(fitted):
    cols = ["member[2]:x1", "shift[2]:Intercept"]
    limits = fitted.conf_int(method="profile", cols=cols).to_numpy()
    swapped = fitted.reorder([2, 1]).conf_int(method="profile", cols=cols)
    assert_allclose(swapped, -limits[:, ::-1], atol=1e-4)


def test_profile_of_a_single_parameter():
    fit = model_of(veterans(), 1, "karno").fit()
    drops = [
        2 * (fit.llf - fit.model.loglike([b]))
        for b in fit.conf_int(method="profile").iloc[0]
    ]
    assert_allclose(drops, stats.chi2.ppf(0.95, 1), atol=1e-3)


def test_an_open_end_is_infinite(data):
    data["immune"] = ((data["d"] == 0) & (data["t"] > 1)).astype(int)
    with pytest.warns(ConvergenceWarning):
        fit = model_of(data, 1, "immune").fit()
    lower, upper = fit.conf_int(method="profile").iloc[0]
    assert lower == -np.inf
    assert 2 * (fit.llf - fit.model.loglike([upper])) == pytest.approx(3.8415, abs=1e-3)


def test_bootstrap_agrees_with_the_information(fitted):
    mean, std, replicates = fitted.bootstrap(200)
    assert replicates.shape == (200, 8) and replicates is fitted.bootstrap_results
    assert (abs(mean - fitted.params) < 0.5 * fitted.bse).all()
    # The class intercept is not yet normal at this size: its bootstrap is wider.
    level = "shift[2]:Intercept"
    assert_allclose(std.drop(level), fitted.bse.drop(level), rtol=0.3)
    assert fitted.bse[level] < std[level] < 2 * fitted.bse[level]


def test_bootstrap_keeps_labels_when_mean_risks_are_equal():
    data = lcsurv.simulate("I", 2000, 0, params=[2, -4, 0, 0, -3, -3, 0, 6])
    fit = model_of(data).fit()
    slopes = fit.bootstrap(40)[2]["shift[2]:x2"]
    assert (abs(slopes - fit.params["shift[2]:x2"]) < 1.5).all()


def test_bootstrap_resamples_whole_clusters(data):
    copies = data.loc[data.index[:250].repeat(4)].reset_index()
    fit = model_of(copies, 1).fit(cov_type="cluster", cov_kwds={"groups": "index"})
    assert_allclose(fit.bse, model_of(data[:250], 1).fit(cov_type="HC0").bse)
    assert_allclose(fit.bootstrap(200)[1], fit.bse, rtol=0.2)
