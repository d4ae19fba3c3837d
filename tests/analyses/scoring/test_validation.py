"""Cross-validated differences, comparators, and a time for each subject."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cohorts import model_of
from numpy.testing import assert_allclose

import lcsurv
from lcsurv._analyses.scoring.folds import held_out

TIMES = [1, 2, 3]


def contest(data, times=TIMES, weights=None, weight_type=None, **options):
    model, other = (
        model_of(data, 1, terms, weights=weights, weight_type=weight_type)
        for terms in ("x1 + x2", "x2")
    )
    return lcsurv.cross_validate(model, times, 3, comparator=other, **options)


def test_comparator_is_scored_as_it_would_be_alone(data):
    scores = contest(data)
    other = model_of(data, 1, "x2")
    alone = lcsurv.cross_validate(other, TIMES, 3)
    assert_allclose(scores.table.iloc[:, 2:], alone.table.iloc[:, :2])
    assert_allclose(scores.auc["comparator_auc"], alone.auc["auc"])
    assert_allclose(alone.differences()["pvalue"], 1)
    out = held_out(other._spec.cohort.sample, 3, None, np.random.default_rng(0))[0] > 0
    first = lcsurv.concordance(model_of(data[~out], 1).fit(), data[out])
    assert scores.concordance.loc[1, "concordance"] == pytest.approx(first)
    table, gap = scores.differences()["difference"], scores.integrated()
    assert table["integrated_brier_data"].item() == pytest.approx(
        gap["brier_data"] - gap["comparator_brier_data"]
    )


def test_comparator_of_other_subjects_is_refused(data):
    for other, reason in [(data[1:], "rows"), (data[::-1], "their times")]:
        with pytest.raises(ValueError, match=reason):
            lcsurv.cross_validate(model_of(data), 1, comparator=model_of(other, 1))


def test_errors_count_the_independent_units(data):
    se = contest(data).differences()["se"]
    twins = pd.concat([data.assign(g=data.index)] * 4, ignore_index=True)
    four = np.full(len(data), 4)
    for scores, ratio in [
        (contest(twins, cov_type="cluster", cov_kwds={"groups": "g"}), 1),
        (contest(data, weights=four, weight_type="sampling"), 1),
        (contest(data, weights=four, weight_type="frequency"), 0.5),
    ]:
        assert_allclose(scores.differences()["se"] / se, ratio, rtol=0.1)


def test_errors_match_the_spread_of_differences():
    # The errors take the fits as given, so the effects are too strong to change sign.
    def cohort(rng):
        x1, x2 = rng.normal(size=(2, 300))
        death, end = rng.exponential(2 * np.exp(-x1 - x2)), rng.uniform(1, 6, 300)
        columns = {"t": np.minimum(death, end), "d": death < end, "x1": x1, "x2": x2}
        return pd.DataFrame(columns)

    rng = np.random.default_rng(0)
    tables = [contest(cohort(rng), 2).differences() for _ in range(50)]
    groups = pd.concat(tables).groupby("measure")
    assert_allclose(groups["difference"].std() / groups["se"].mean(), 1, atol=0.25)


def test_printing_plotting_and_pickles(data):
    scores = contest(data, [0.5, 1, 2, 3])
    assert repr(pickle.loads(pickle.dumps(scores))) == repr(scores)
    assert "Harrell" in repr(scores) and "nan" not in repr(scores)
    assert scores._repr_html_().count("<table") == 4
    figure, expected = scores.plot(), scores.differences().loc["brier_data"]
    assert_allclose(figure.axes[1].lines[0].get_ydata(), expected["difference"])
    band = figure.axes[1].collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(np.unique(band), np.unique(expected[["lower", "upper"]]))

    old = object.__new__(lcsurv.CrossValidation)  # As a pickle of two fields opens.
    table = scores.table.rename(columns=lambda x: x.replace("comparator", "cox"))
    vars(old).update(table=table, doubtful_folds=[2])
    assert "unconverged in the 2nd fold." in repr(old) and len(old.plot().axes) == 1
    with pytest.raises(ValueError, match="again"):
        old.differences()
    plt.close("all")


@pytest.mark.parametrize("which", ["survival", "rmst", "median", "membership"])
def test_given_for_each_subject(fitted, data, which):
    new = data[:4].assign(seen=[0.5, np.nan, 0, 1.5])
    options = {"times": [1, 2]} if which in ("survival", "rmst") else {}
    expected = pd.concat(
        fitted.get_prediction(new[k : k + 1], which, given=s, **options).summary_frame()
        for k, s in new.seen.dropna().items()
    )
    for given in ("seen", new.seen[::-1], new.seen.tolist()):
        got = fitted.get_prediction(new, which, given=given, **options)
        frame = pickle.loads(pickle.dumps(got)).summary_frame()
        assert np.isnan(got.predicted.loc[1]).all()
        assert_allclose(frame.drop(1), expected, atol=1e-12)


def test_given_follows_dropped_rows_and_is_checked(data):
    data = data.assign(x2=data.x2.mask(data.index == 0), seen=data.t / 2)
    fit = model_of(data, 1).fit()
    expected = fit.predict(data, times=3, given="seen")[1:]
    for given in ("seen", data.seen, data.seen.to_numpy(), data.seen[1:].to_numpy()):
        assert_allclose(fit.predict(times=3, given=given), expected)
    for given, reason in [
        ("sean", "Did you mean 'seen'"),
        ([1, 2], "one value for each"),
        (-data.seen, "finite and >= 0"),
        (data.seen > 1, "must hold numbers"),
    ]:
        with pytest.raises(ValueError, match=reason):
            fit.predict(data, times=3, given=given)
