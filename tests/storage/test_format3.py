"""Files saved in format 3 stand for users' files, and must always open."""

import json

import pandas as pd
import pytest
from cohorts import DATA
from numpy.testing import assert_allclose

import lcsurv

EXPECTED = json.loads((DATA / "format3.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_a_saved_fit_gives_what_it_gave(name):
    expected, fit = EXPECTED[name], lcsurv.load(DATA / f"format3_{name}.pkl")
    for key in ("params", "bse", "llf", "bic"):
        assert_allclose(getattr(fit, key), expected[key], rtol=1e-9)
    survival = fit.predict(pd.DataFrame(expected["new"]), times=[0.5, 1])
    assert_allclose(survival, expected["survival"], rtol=1e-9)
    assert f"{fit.llf:.3f}" in str(fit.summary())
    if "verdict" in expected:
        check = fit.check_classes()
        assert (check.verdict, check.calls) == (expected["verdict"], expected["calls"])


def test_a_saved_check_still_gives_its_models():
    check = lcsurv.load(DATA / "format3_checked.pkl").check_classes()
    assert_allclose([check.revised.llf, check.rival.llf], check.table["llf"].iloc[1::2])


def test_saved_revised_classes_still_give_their_rival():
    check = lcsurv.load(DATA / "format3_revised.pkl").check_classes()
    assert check.rival.llf == pytest.approx(check.table.loc["rival", "llf"])
