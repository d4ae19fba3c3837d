"""The rival's use of strata, offsets and entry times, and what is said of it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from printed import words

import lcsurv
from lcsurv._analyses.check.rival import comparison, stepwise
from lcsurv._analyses.check.rival.periods import Periods
from lcsurv._analyses.check.rival.stepwise import Stepwise
from lcsurv._analyses.check.rival.terms import Effect, Pattern, Piece

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def written_terms_only(monkeypatch):
    """Chance may suggest a frailty or an effect over time, which is not tested here."""
    monkeypatch.setattr(Periods, "of", lambda problem: None)
    monkeypatch.setattr(stepwise, "_HOPELESS", -np.inf)


def cohort(extra, strata=2, n=1500):
    """One class, in which `extra` of the data is added to the log hazard."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n)})
    data["s"], data["u"] = rng.integers(strata, size=n), rng.choice(["a", "{x0}'"], n)
    data["entry"] = rng.uniform(-0.5, 0.5, n).clip(0)
    wait = rng.exponential(size=n) * np.exp(-0.5 * data["x"] - extra(data))
    limit = rng.uniform(0, 4, n)
    return data.assign(t=np.minimum(wait, limit), d=(wait < limit).astype(int))


def checked(formula, data, *args, **options):
    model = lcsurv.from_formula(formula, data, *args, **options)
    return model.fit(n_starts=4).check_classes()


def pasted(check, data, **options):
    return lcsurv.from_formula(check.formula, data, n_classes=1, **options).fit()


@pytest.mark.parametrize(
    ("terms", "strata", "extra", "expected"),
    [
        ("strata(s)", 2, lambda v: v.s * v.x, "x times stratum 1 of s"),
        ("strata(s)", 5, lambda v: (v.s < 2) * v.x, "x times strata 0, 1 of s"),
        ("strata(s)", 30, lambda v: v.s % 2 * 2 * v.x, "15 of the 30 strata of s"),
        ("strata(C(u))", 2, lambda v: (v.u == "a") * v.x, "stratum {x0}' of"),
        ("strata(s, u)", 3, lambda v: (v.s == 1) * v.x, "of s by u"),
        ("strata(s)", 2, lambda v: (v.s - 0.5) * v.x**2, "x squared times stratum"),
        ("offset(z)", 2, lambda v: 0.3 * v.z, "a coefficient for the offset"),
        (
            "offset(z / 2) + offset(s)",
            2,
            lambda v: (v.z / 2 + v.s) * (1 + v.x),
            "x times the offset",
        ),
    ],
)
@pytest.mark.usefixtures("written_terms_only")
def test_strata_and_offsets_do_not_pass_for_classes(terms, strata, extra, expected):
    data = cohort(extra, strata)
    check = checked(f"Surv(t, d) ~ x + {terms}", data)
    assert check.verdict == "not supported"
    assert expected in " ".join(check.terms) and expected in words(check)
    assert pasted(check, data).llf == pytest.approx(
        check.table["llf"]["rival"], abs=0.02
    )


@pytest.mark.usefixtures("written_terms_only")
def test_the_entry_time_is_a_candidate():
    data = cohort(lambda v: 3 * v.entry * v.x)
    data["t"] += data["entry"]
    check = checked("Surv(entry, t, d) ~ x", data)
    assert "x times the entry time" in check.terms
    assert pasted(check, data).llf == pytest.approx(
        check.table["llf"]["rival"], abs=0.02
    )


def test_an_effect_that_reverses_in_one_stratum():
    data = cohort(lambda v: 0)
    early, wait = np.exp(0.6 * data["s"] * data["x"]), data["t"]
    data["t"] = np.where(
        wait < 0.4 * early, wait / early, 0.4 + (wait - 0.4 * early) * early
    )
    check = checked("Surv(t, d) ~ x + strata(s)", data)
    assert "an effect of x times stratum 1 of s" in " ".join(check.terms)
    assert pasted(check, data).llf == pytest.approx(check.table.llf["rival"], abs=1e-3)


@pytest.mark.usefixtures("written_terms_only")
def test_the_cured_share_may_differ_by_stratum():
    data = cohort(lambda v: np.where(v.z > 1.2 - 1.5 * v.s, -50, 3))
    check = checked("Surv(t, d) ~ x + strata(s)", data, "~ x", 3, cure=True)
    assert check.terms == ["stratum 1 of s in membership"]
    refit = lcsurv.from_formula(check.formula, data, check.membership, cure=True).fit()
    assert refit.llf == pytest.approx(check.table["llf"]["rival"], abs=0.02)


def test_chance_differences_between_many_strata_are_not_taken():
    for strata in (40, 700):
        check = checked("Surv(t, d) ~ x + z + strata(s)", cohort(lambda v: 0, strata))
        assert np.isfinite(check.margin) and "strat" not in " ".join(check.terms)


def test_real_classes_take_the_products_too():
    data = lcsurv.simulate("IV", 1500, 0).assign(s=np.arange(1500) % 2)
    data["t"] = np.expm1(data["t"]) * np.exp(-(4 * data["s"] - 2) * data["x2"])
    model = lcsurv.from_formula("Surv(t, d) ~ x1 + x2 + strata(s)", data, "~ x1 + x2")
    check = model.fit(n_starts=4).check_classes()
    assert check.verdict == "supported"
    shown = words(check.summary(labels={"s": "Site"}))
    assert "1 term added: x2 times stratum 1 of Site" in shown
    assert "Classes supported. The revised fit, with" in shown


@pytest.mark.parametrize("rows", [15_000, 700])
def test_signs_do_not_matter(rows, monkeypatch):
    monkeypatch.setattr(comparison, "_MIN_ROWS", rows)
    data = cohort(lambda v: 2 * (v.z > 0.5) * v.x + abs(v.x) + (v.s > 1) * v.z, 4)
    formula, checks = "Surv(t, d) ~ x + z + strata(s)", []
    for each in (data, data.assign(x=-data["x"], z=-data["z"])):
        checks.append(checked(formula, each))
    assert_allclose(checks[0].table, checks[1].table, atol=0.02)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.usefixtures("written_terms_only")
def test_the_paste_differs_by_what_is_said(sign):
    data = cohort(lambda v: 1.5 * (v.z > 0.5) + abs(v.x))
    data[["x", "z"]] *= sign
    check = checked("Surv(t, d) ~ x + z", data)
    assert "counts 1 more parameter than it has, for choosing" in words(check)
    gap = check.table["bic"]["rival"] - pasted(check, data).bic
    assert gap == pytest.approx(np.log(len(data)), abs=0.04)


@pytest.mark.usefixtures("written_terms_only")
def test_a_paste_that_agrees_needs_no_excuse():
    data = cohort(lambda v: v.x * v.z)
    check = checked("Surv(t, d) ~ x + z", data)
    assert pasted(check, data).bic == pytest.approx(
        check.table["bic"]["rival"], abs=0.04
    )
    assert "than it has" not in words(check)
    data["d"] *= 1 + data["s"]
    data.loc[(data["d"] == 0) & (data["u"] == "a"), "d"] = 3
    check = checked("Surv(t, d) ~ x + z", data, causes=[1, 2, 3])
    assert "fit_constrained(['hazard[" in check.calls["rival"]
    assert check.rival.bic == pytest.approx(check.table["bic"]["rival"], abs=1e-3)


def test_the_verdict_names_what_its_margin_is_against():
    check = checked("Surv(t, d) ~ x + z", cohort(lambda v: 0.4 * v.x**2), "~ x + z")
    assert check.table["k"]["classes, revised"] < check.table["k"]["classes"]
    assert "The revised classes have" in words(check)


def test_strata_that_are_intervals_can_be_written():
    data = cohort(lambda v: (v.z > 0) * v.x)
    data["band"] = pd.cut(data["z"], [-9, 0, 9])
    check = checked("Surv(t, d) ~ x + strata(band)", data)
    assert "(0, 9]" in check.formula
    assert pasted(check, data).llf == pytest.approx(check.table.llf["rival"], abs=1e-3)


def test_rounding_at_late_entries_is_no_gain():
    """An early effect of the entry time is huge for those who enter later."""
    data = lcsurv.simulate("IV", 400, 0)
    data["entry"] = data["t"] * (data.index % 2) / 2
    spec = lcsurv.from_formula("Surv(entry, t, d) ~ entry", data, n_classes=1)._spec
    search = Stepwise(spec.cohort.sample, spec.problem, spec.layout, 6.0)
    early = Effect((Piece(0),), 0, Pattern("step", (data["t"].quantile(0.1),), (1, 0)))
    assert np.isfinite(search.plain.llf)
    assert search.space([early]).fit({early: 0.0}).llf == -np.inf
