"""Files saved in format 2 stand for users' files, and must always open."""

import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcsurv

DATA = Path(__file__).parents[1] / "data"


@pytest.mark.parametrize("name", ["I", "cure", "causes", "strata", "shapes"])
def test_a_saved_fit_gives_what_it_gave(name):
    expected = json.loads((DATA / "format2.json").read_text())[name]
    fit = lcsurv.load(DATA / f"format2_{name}.pkl")
    for key in ("params", "bse", "llf"):
        assert_allclose(getattr(fit, key), expected[key], rtol=1e-9)
    survival = fit.predict(pd.DataFrame(expected["new"]), times=[0.5, 1])
    assert_allclose(survival, expected["survival"], rtol=1e-9)
    assert fit.check_classes().verdict == expected["verdict"]
