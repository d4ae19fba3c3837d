"""external and bootstrap_lrt with periods, frailties, constraints and indicators."""

import numpy as np
import pytest
from marked import MARKERS, marked, model
from numpy.testing import assert_allclose
from printed import words

import lcsurv
from lcsurv._analyses.distal.first_step import influence_through_fit
from lcsurv._analyses.effects.replicates import draw_outcome

pytestmark = pytest.mark.filterwarnings("ignore")
CASES = {
    "indicators": ("x", {"indicators": MARKERS}, []),
    "a bound": ("x", {"indicators": MARKERS + " + flag"}, []),
    "periods": ("by_period(x, 0.5)", {"indicators": MARKERS}, []),
    "constraints": ("x", {"indicators": MARKERS}, ["shift[2]:x = 0"]),
    "frailty": ("x", {"membership": "z", "cure": True, "frailty": "gamma"}, []),
}


@pytest.mark.parametrize("case", CASES)
def test_a_subjects_influence_is_what_reweighting_it_does(case):
    terms, options, constraints = CASES[case]
    data = marked(400, 1)
    data["flag"] = data["b"] > 72
    if case == "frailty":
        cured = data["z"] + data["s"] > 1
        data = data.assign(t=data["t"].mask(cured, 9), d=data["d"] & ~cured)
        data.loc[::7, ["t", "d"]] = 9, False

    def fit(weights, start=None):
        built = lcsurv.from_formula(
            f"Surv(t, d) ~ {terms}", data, weights=weights, **options
        )
        return built.fit_constrained(constraints, start)

    base = fit(None)
    record, y = base._record, data["y"].to_numpy()
    slopes = np.stack([0 * y, y], axis=1)[..., None]
    sample = record.cohort.sample
    found = influence_through_fit(record.likelihood(), record.fit, sample, slopes)
    rows = (data["s"] == 1).to_numpy() & (np.arange(400) < 40)
    # So small a change leaves the indicators' cuts where they are.
    rows &= data["a"].isna().to_numpy()
    up, down = (y @ fit(1 + h * rows, base.params).posterior[2] for h in (0.01, -0.01))
    assert_allclose(found[rows].sum(), (up - down) / 0.02, rtol=2e-3)
    table = base.external("y ~ 1").table
    assert np.isfinite(table).all(axis=None)
    if case != "frailty":
        assert (abs(table["estimate"] - [0, 1]) < 3 * table["se"]).all()


def test_an_indicator_is_in_the_model_and_is_tested_for_a_direct_effect():
    data = marked(600, 2)
    built = model("indicators", data.assign(w=data["y"] + data["b"].fillna(57) / 10))
    fit = built.fit(n_starts=3)
    assert "'b' is in the model" in words(fit.external("b ~ 1"))
    assert "seems to depend on 'b'" in words(fit.external("w ~ 1"))
    with pytest.raises(ValueError, match="steps=2"):
        built.fit(n_starts=3, steps=2).external("y ~ 1")


def test_the_bootstrap_test_refuses_what_it_cannot_repeat():
    data = marked(200, 3)

    def built(terms, count, **options):
        return lcsurv.from_formula(f"Surv(t, d) ~ {terms}", data, "1", count, **options)

    two, steps = built("x", 2).fit(n_starts=2), {"n_starts": 2, "steps": 2}
    for why, smaller, larger in [
        ("frailty", built("x", 1, frailty="gamma").fit(), two),
        ("constraints", built("x", 1).fit_constrained("hazard:x = 1"), two),
        ("steps=2", *(built("x", k, indicators=MARKERS).fit(**steps) for k in (1, 2))),
        (
            "periods",
            built("by_period(x, 1)", 1).fit(),
            built("by_period(x, 2)", 2).fit(n_starts=2),
        ),
    ]:
        with pytest.raises(ValueError, match=why):
            lcsurv.bootstrap_lrt(smaller, larger, 3)


def test_the_bootstrap_test_draws_periods_and_indicators():
    data = marked(3000, 4)
    fit = model("periods", data).fit_constrained(
        (np.eye(4)[:3], np.array([1.0, 0, -1]))
    )
    record = fit._record
    drawn = draw_outcome(record.fit, record.cohort.sample, np.random.default_rng(0))
    again = model("periods", data.assign(t=drawn.time, d=drawn.event)).fit()
    assert (abs(again.params - fit.params) < 3.5 * again.bse).all()
    fits = model("indicators and periods", data[:200]).select_classes(
        [1, 2], n_starts=2
    )
    test = lcsurv.bootstrap_lrt(*fits.results.values(), 9)
    assert np.nanmax(test.replicates) < 45 < test.statistic
