"""Result objects pickle under their public names, with no private class inside."""

import pickle

import numpy as np
import pytest

import lcsurv

MAKERS = {
    "ExternalResults": lambda fit: fit.external("m ~ x1"),
    "PooledResults": lambda fit: lcsurv.pool([fit, fit]),
    "CrossValidation": lambda fit: lcsurv.cross_validate(fit.model, [1], 2, n_starts=3),
    "ClassCheck": lambda fit: fit.check_classes(),
}


@pytest.fixture(scope="module")
def fit():
    data = lcsurv.simulate("I", n=1000, rng=0)
    data["m"] = np.random.default_rng(1).normal(2 * data.true_class)
    return lcsurv.from_formula("Surv(t, d) ~ x1 + x2", data, "~ x1 + x2").fit()


@pytest.mark.parametrize("name", MAKERS)
def test_no_private_class_is_pickled(fit, name):
    result = MAKERS[name](fit)
    saved = pickle.dumps(result)
    assert type(result) is getattr(lcsurv, name)
    assert b"lcsurv." not in saved
    assert str(pickle.loads(saved)) == str(result)
