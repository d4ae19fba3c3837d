"""Result objects pickle under their public names, with no private class inside."""

import io
import json
import pickle
import re

import numpy as np
import pytest
from cohorts import DATA
from printed import warned, words

import lcsurv

MAKERS = {
    "ExternalResults": lambda fit: fit.external("m ~ x1"),
    "PooledResults": lambda fit: lcsurv.pool([fit, fit]),
    "CrossValidation": lambda fit: lcsurv.cross_validate(fit.model, [1], 2, n_starts=3),
    "ClassCheck": lambda fit: fit.check_classes(),
}


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert not module.startswith("lcsurv.")
        return super().find_class(module, name)


@pytest.fixture(scope="module")
def fit():
    data = lcsurv.simulate("I", n=1000, rng=0)
    data["m"] = np.random.default_rng(1).normal(2 * data.true_class)
    return lcsurv.from_formula("Surv(t, d) ~ x1 + x2", data, "~ x1 + x2").fit()


@pytest.mark.filterwarnings("ignore:All fits are identical")
@pytest.mark.parametrize("name", MAKERS)
def test_no_private_class_is_pickled(fit, name):
    result = MAKERS[name](fit)
    saved = pickle.dumps(result)
    assert type(result) is getattr(lcsurv, name)
    assert str(PublicOnly(io.BytesIO(saved)).load()) == str(result)


@pytest.fixture(scope="module")
def released():
    pytest.importorskip("pandas", "3", reason="it holds frames that pandas 3 pickled")
    return pickle.loads((DATA / "release1_results.pkl").read_bytes())


@pytest.mark.parametrize("name", ["external", "pooled", "validation", "lrt"])
def test_a_result_of_the_first_release_prints_its_numbers(released, name):
    printed = json.loads((DATA / "release1_results.json").read_text())[name]
    decimals = re.compile(r"-?\d+\.\d+")
    assert decimals.findall(words(released[name])) == decimals.findall(printed) != []


def test_results_of_the_first_release_claim_no_later_test(released):
    assert released["pooled"].aligned
    assert "A test found no covariate" not in words(released["external"])
    assert len(released["validation"].differences()) == 9
    bare, subject = released["bare_strata"], {"x1": 0, "s": 1}
    assert not warned(lambda: bare.predict(subject, times=1))
    assert "in the stratum" in warned(lambda: bare.predict(subject, times=7))
