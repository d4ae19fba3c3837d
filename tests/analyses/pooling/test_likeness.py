"""What `pool` notices of its fits: their subjects, their strata and their maxima."""

import numpy as np
import pytest
from cohorts import model_of, reference
from numpy.testing import assert_allclose
from printed import warned

import lcsurv


def imputed(data):
    return data.assign(x2=data.x2.mask(data.index % 10 == 0, 0.5))


def pooling(*frames):
    return warned(lambda: lcsurv.pool(model_of(x, 1).fit() for x in frames))


def test_identical_fits_warn(data):
    assert "All fits are identical" in pooling(data, data.copy(), data[::-1])
    assert not pooling(data, data, imputed(data))


def test_different_people_warn_but_exclusions_do_not(data):
    people = "subjects in the 2nd fit seem not"
    assert people in pooling(data[:400], data[400:].reset_index())
    visits = data.assign(t=np.ceil(data.t * 20))
    assert people in pooling(visits[:450], visits[450:])
    assert not pooling(*(x[x.x2 > 0.2] for x in (data, imputed(data))))


@pytest.mark.parametrize("order", [1, -1])
def test_a_rare_stratum_in_one_imputation(data, order):
    usual = data.assign(s=np.where(data.index % 2, "b", "c"))
    rare = usual.assign(s=usual.s.mask(usual.index < 3, "a"))
    formula = "Surv(t, d) ~ x1 + x2 + strata(s)"
    fits = [lcsurv.from_formula(formula, x, "~ x1 + x2").fit() for x in (usual, rare)]
    first, second = fits[::order]
    pooled = lcsurv.pool([first, second.reorder([2, 1])])
    assert pooled.aligned and pooled.agreement.min() > 0.99
    assert_allclose(pooled.params, (first.params + second.params) / 2, atol=1e-9)


@pytest.mark.filterwarnings("ignore")
def test_other_maxima_are_not_aligned_but_a_moved_one_is(three):
    other = model_of(imputed(reference("V")[0]), 3)
    assert lcsurv.pool([three, other.fit(three.params)]).aligned
    noise = np.random.default_rng(0).normal(0, 2, (8, len(three.params)))
    fits = [three.model.fit(three.params + x) for x in noise]
    lower = [x for x in fits if three.llf - x.llf > 0.01 and not x.degenerate]
    assert lower and not any(lcsurv.pool([three, fit]).aligned for fit in lower)
