"""Files saved in format 4 stand for users' files, and must always open."""

import json

import pandas as pd
from cohorts import DATA
from numpy.testing import assert_allclose

import lcsurv


def test_a_saved_rival_gives_what_it_gave():
    expected = json.loads((DATA / "format4.json").read_text())
    fit = lcsurv.load(DATA / "format4_rival.pkl")
    found = fit.get_prediction(pd.DataFrame(expected["new"]), times=[0.5, 1])
    assert_allclose(found.summary_frame(), expected["survival"], rtol=1e-9)
    assert "'z' is -99 in" in " ".join(str(fit.summary()).split())
