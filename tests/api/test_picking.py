"""Parameters picked by mask, position or part of a name."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose


@pytest.mark.parametrize(
    "form",
    [
        list,
        np.array,
        pd.Series.to_list,
        lambda s: s[::-1],
        lambda s: s.astype("boolean"),
    ],
)
def test_a_mask_picks_its_parameters(fitted, form):
    names = fitted.params.index
    mask = pd.Series(names.str.startswith("shift"), index=names)
    same = pd.testing.assert_frame_equal
    same(fitted.conf_int(cols=form(mask)), fitted.conf_int()[mask])
    same(fitted.cov_params(column=form(mask)), fitted.cov_params().loc[mask, mask])


@pytest.mark.parametrize(
    "cols",
    [
        True,
        [True, False],
        [True, 2],
        [0.5],
        [8],
        [None],
        pd.Series(True, list("abcdefgh")),
    ],
)
def test_what_picks_no_parameter_is_refused(fitted, cols):
    with pytest.raises(ValueError, match="The parameters are"):
        fitted.conf_int(cols=cols)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("shift[2]", ["shift[2]:Intercept", "shift[2]:x1", "shift[2]:x2"]),
        ("[3]:x1", ["member[3]:x1", "shift[3]:x1"]),
        ("shift:x1", ["shift[2]:x1", "shift[3]:x1"]),
        ("shift", ["shift[2]:x1", "shift[2]:x2", "shift[3]:x1", "shift[3]:x2"]),
    ],
)
def test_combined_terms_are_the_joint_wald_test(three, text, names):
    row = three.wald_test_terms(combine_terms=[text]).table.iloc[-1]
    b, cov = three.params[names], three.cov_params().loc[names, names]
    assert_allclose(row["statistic"], b @ np.linalg.solve(cov, b))
    assert row["df_constraint"] == len(names)


def test_combining_nothing_is_refused(fitted):
    with pytest.raises(ValueError, match="'age' is part of no"):
        fitted.wald_test_terms(combine_terms=["age"])
