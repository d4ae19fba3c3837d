"""What a summary needs of the rows is declared, and so outlives them."""

import pytest
from cells import MODELS

from lcsurv._analyses.findings import without_subjects

NAMES = ["cox+gamma", "cure+three+strata", "shapes", "indicators", "cox+causes+periods"]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", NAMES)
def test_a_summary_needs_no_undeclared_finding(name):
    fit = MODELS[name].fit(MODELS[name].cohort(), n_starts=3)
    bare = fit._wrap(without_subjects(fit._record))
    declared, text = set(fit._record.findings), str(bare.summary())
    assert str(fit.summary()) == text and set(fit._record.findings) == declared
