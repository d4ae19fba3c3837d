"""Wald's limits and p-values, against SciPy's distributions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from lcsurv._analyses.effects.contrasts import wald_table


@pytest.mark.parametrize("df", [None, np.array([3.0, 12.5])])
def test_limits_and_pvalues(df):
    coef, se = np.array([0.7, -1.2]), np.array([0.5, 0.3])
    law = stats.norm(coef, se) if df is None else stats.t(df, coef, se)
    table = wald_table(coef, se, pd.RangeIndex(2), 0.1, "ratio", df)
    assert_allclose(np.log(table[["lower", "upper"]]).T, law.interval(0.9))
    assert_allclose(table["pvalue"], 2 * np.minimum(law.cdf(0), law.sf(0)))
