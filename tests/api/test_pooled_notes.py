"""A pooled summary is what gets published, so it keeps the fits' doubts."""

import numpy as np
import pytest

import lcsurv

pytestmark = pytest.mark.filterwarnings("ignore")


def test_the_summary_keeps_cautions_and_verdicts():
    data = lcsurv.simulate("cure", 500, rng=0)
    end = data.t[data.d == 1].median()
    data = data.assign(t=data.t.clip(upper=end), d=data.d * (data.t <= end))
    fit = lcsurv.from_formula("Surv(t, d) ~ x1", data, cure=True).fit()
    text = " ".join(str(lcsurv.pool([fit, fit]).summary()).split())
    assert "In 2 of 2 fits: Follow-up may be too short" in text
    assert f'"{fit.check_classes().verdict}" in 2' in text


def test_fits_with_and_without_weights_are_not_pooled():
    data = lcsurv.simulate("I", 100, rng=0)
    fits = [
        lcsurv.from_formula("Surv(t, d) ~ x1", data, n_classes=1, weights=w).fit()
        for w in (None, np.linspace(0.5, 2, 100))
    ]
    with pytest.raises(ValueError, match="kind of weights"):
        lcsurv.pool(fits)
