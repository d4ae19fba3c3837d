"""Whole numbers can be counts or sampling weights."""

import pytest
from cohorts import model_of
from numpy.testing import assert_allclose

import lcsurv


def test_whole_sampling_weights_have_no_scale(data):
    w = 1 + 4 * (data.index % 2)
    fit = model_of(data, 1, weights=w, weight_type="sampling").fit()
    assert_allclose(fit.bse, model_of(data, 1, weights=w / 7).fit().bse)
    facts = fit.model._spec.facts
    assert (facts.weight_scale, facts.weight_guessed) == (3, False)
    arrays = lcsurv.LatentClassPH(
        data.t,
        data[["x1", "x2"]],
        data.d,
        n_classes=1,
        weights=w,
        weight_type="sampling",
    )
    assert_allclose(arrays.fit().bse, fit.bse)


@pytest.mark.parametrize("kind", [None, "frequency"])
def test_counts_are_repeated_rows(data, kind):
    w = 1 + data.index % 2
    fit = model_of(data, 1, weights=w, weight_type=kind).fit()
    assert_allclose(fit.bse, model_of(data.loc[data.index.repeat(w)], 1).fit().bse)
    assert fit.model._spec.facts.weight_guessed == (kind is None)


@pytest.mark.parametrize(
    ("weights", "kind", "message"),
    [
        ("x2", "frequency", "'x2' is not a whole number in rows 0"),
        (None, "sampling", "both, or neither"),
        ("x2", "survey", "'frequency', 'sampling'"),
    ],
)
def test_bad_weight_type(data, weights, kind, message):
    with pytest.raises(ValueError, match=message):
        model_of(data, weights=weights, weight_type=kind)
