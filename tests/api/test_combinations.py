"""Every cell of the manual's table of what combines, against what was observed."""

from itertools import combinations, product

import matplotlib.pyplot as plt
import numpy as np
import pytest
from families import Family
from numpy.testing import assert_allclose

import lcsurv
from lcsurv._analyses.effects.replicates import draw_outcome
from lcsurv._analyses.effects.shapes import one_row_each
from lcsurv._analyses.prediction import curves
from lcsurv._core.data.risk_sets import product_limit

FAMILIES = ["cure", "causes", "strata", "shape_df"]
DESIGNS = ["entry", "weights", "sampling", "clusters", "grouped", "common"]
CELLS = [*product(FAMILIES, DESIGNS), *combinations(FAMILIES, 2)]
CELLS.remove(("cure", "causes"))
# Surplus classes and small cohorts are flagged, which other tests check.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_cure_with_causes_is_refused():
    family = Family(cure=True, causes=True)
    with pytest.raises(ValueError, match="cannot be combined with several causes"):
        family.model(family.noise(100, 0), 2)


@pytest.mark.parametrize(("first", "second"), CELLS)
def test_a_cell_agrees_with_its_data(first, second, monkeypatch):
    monkeypatch.setattr(curves, "_MAX_TIMES", 100)  # The plot's bands take the longest.
    words = {"sampling": "weights", "clusters": "", "common": ""}.get(second, second)
    family = Family.named(f"{first} {words}")
    # With causes or shapes, 700 subjects are too few for the check to find the classes.
    data, count = family.cohort(2000, 0), 2 + family.cure
    built = {"sampling": {"weight_type": "sampling"}, "common": {"common": "~ z"}}
    options = {"n_starts": 2}
    if second == "clusters":
        options |= {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}
    model = family.model(data, count, **built.get(second, {}))
    fit = model.select_classes([count - 1, count], **options).best()
    assert fit.n_classes == count
    assert fit.check_classes().verdict == "supported"

    sample, times = fit._record.cohort.sample, np.array([1.0, 2.0])
    observed = np.exp(-product_limit(sample.outcome, sample.weight).at(times))
    if not family.entry:
        mean = np.average(fit.predict(times=times), axis=0, weights=sample.weight)
        assert_allclose(mean, observed, atol=0.02)
    assert abs(np.average(fit.martingale_residuals, weights=sample.weight)) < 0.03
    scored = {"cause": 2} if family.causes else {}
    kinds = [
        lcsurv.brier_score(fit, data, times, k, **scored) for k in ("data", "model")
    ]
    assert_allclose(*kinds, atol=0.015)
    if not sample.sampling:  # What the bootstrap test draws must look like the data.
        copies = one_row_each(sample.reweighted(7 * sample.weight))
        drawn = draw_outcome(fit._record.fit, copies, np.random.default_rng(0))
        again = np.exp(-product_limit(drawn, copies.weight).at(times))
        assert_allclose(again, observed, atol=0.03)
        shares = [np.bincount(x.code) / len(x.code) for x in (drawn, copies.outcome)]
        assert_allclose(*shares, atol=0.03)
    curve = fit.plot_survival().axes[0].lines[0]
    at = np.searchsorted(curve.get_xdata(), times, "right") - 1
    assert_allclose(curve.get_ydata()[at], observed, atol=0.03)
    plt.close("all")
