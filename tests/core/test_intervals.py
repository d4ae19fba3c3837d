"""Profile limits against SciPy's optimiser on the NumPy twin."""

import joblib
import numpy as np
import pytest
from cohorts import model_of, study
from scipy.optimize import minimize
from scipy.stats import chi2
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from twin import Twin, fitted_vector, jacobian

import lcsurv
from lcsurv._core.inference import intervals


def constrained_maximum(twin, vector, position, value):
    """BFGS over everything else. For exact times, EM fits the many jumps."""
    theta, jumps = np.split(vector, [twin.r])

    def grouped_loss(free):
        return -twin.loglike(np.insert(free, position, value))

    def exact_loss(free):
        theta = np.insert(free, position, value)
        for _ in range(500):
            new = np.log(twin.breslow_jumps(theta, twin.posterior(np.r_[theta, jumps])))
            change, jumps[:] = abs(new - jumps).max(), new
            if change < 1e-5:
                break
        slope = jacobian(lambda x: twin.loglike(np.r_[x, jumps]), theta)
        return -twin.loglike(np.r_[theta, jumps]), -np.delete(slope, position)

    loss, start = (grouped_loss, vector) if twin.grouped else (exact_loss, theta)
    start = np.delete(start, position)
    return -minimize(loss, start, jac=not twin.grouped, options={"gtol": 1e-2}).fun


@pytest.mark.parametrize(("grouped", "position"), [(True, 1), (False, 5)])
def test_limits_are_where_an_independent_optimiser_puts_them(grouped, position):
    data = study(500 if grouped else 250, 3, grouped, grouped, "IV")
    fit = model_of(data, ties="grouped" if grouped else "breslow").fit()
    twin = Twin(data, 2, grouped)
    for limit in fit.conf_int(method="profile", cols=[position]).iloc[0]:
        drop = fit.llf - constrained_maximum(twin, fitted_vector(fit), position, limit)
        assert 2 * drop == pytest.approx(chi2.ppf(0.95, 1), abs=2e-3)


def test_a_likelihood_that_levels_off_leaves_the_interval_open(monkeypatch):
    # One branch of this profile crosses the threshold at 5.6; a higher one never does.
    data = lcsurv.simulate("III", 500, rng=1)
    fit, passed, advance = model_of(data).fit(), [], intervals._Path.advance

    def record(path, station, step):
        passed.append((path.lik.layout, station.point))
        advance(path, station, step)

    monkeypatch.setattr(intervals._Path, "advance", record)
    assert fit.conf_int(method="profile", cols=[5]).iloc[0, 1] == np.inf
    layout, (theta, jumps, *_) = passed[-1]
    far = np.r_[
        layout.to_user @ theta, np.log(jumps).ravel() + layout.origin[0] @ theta
    ]
    assert far[5] > 40
    assert 0 < 2 * (fit.llf - Twin(data, 2).loglike(far)) < chi2.ppf(0.95, 1)


def test_threads_give_the_same_limits(fitted):
    expected = fitted.conf_int(method="profile")
    with joblib.parallel_config(backend="threading", n_jobs=2):
        assert all(fitted.conf_int(method="profile").equals(expected) for _ in range(3))


def test_a_run_that_fails_gives_no_limit(fitted, monkeypatch):
    maximise = intervals.maximise
    monkeypatch.setattr(
        intervals, "maximise", lambda *a, **k: maximise(*a, **k, maxiter=0)
    )
    with pytest.warns(ConvergenceWarning, match="2 of 2 limits are NaN"):
        assert fitted.conf_int(method="profile", cols=[0]).isna().all(axis=None)
