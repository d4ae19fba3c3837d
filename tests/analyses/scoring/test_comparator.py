"""What the comparator of a cross-validation has, and what it lacks."""

import pandas as pd
import pytest
from printed import words

import lcsurv


@pytest.fixture(scope="module")
def data():
    return lcsurv.simulate("I", n=600, rng=0)


def validate(model, **options):
    return lcsurv.cross_validate(model, [1, 2], 2, n_starts=2, penalty=0.2, **options)


@pytest.mark.parametrize(
    ("hazard", "member", "cox"),
    [
        ("x1", "x2", "x1 + x2"),
        ("1", "x1 + x2", "x1 + x2"),
        ("x1", "I(2 * x1) + x2", "x1 + x2"),
        ("strata(x1)", "x1 + x2", "x2 + strata(x1)"),
    ],
)
@pytest.mark.filterwarnings("ignore:Fits are degenerate")
def test_full_is_the_cox_model_on_every_covariate(data, hazard, member, cox):
    model = lcsurv.from_formula(f"Surv(t, d) ~ {hazard}", data, f"~ {member}")
    other = lcsurv.from_formula(f"Surv(t, d) ~ {cox}", data, n_classes=1)
    full, named = validate(model, comparator="full"), validate(model, comparator=other)
    pd.testing.assert_frame_equal(full.differences(), named.differences())
    assert words(full) == words(named)
    assert "lacks" not in words(full)


def test_the_default_says_what_it_lacks(data):
    model = lcsurv.from_formula("Surv(t, d) ~ x1", data, "~ x1 + x2")
    result = validate(model, given=0.5)
    assert "the Cox model lacks x2, which" in words(result)
    assert "is a Cox model on x1." in words(result)
    assert "given survival to 0.5, in 2 folds of a cohort of 600" in words(result)
    assert result.plot().axes[0].get_title("left").endswith("terms\nx2")
    with pytest.raises(ValueError, match='a model, "full" or "rival"'):
        validate(model, comparator="cox")
