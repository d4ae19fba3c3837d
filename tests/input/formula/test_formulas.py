"""Formulas mean what they mean to patsy, and warn where that misleads."""

import numpy as np
import patsy
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from messy import ROW, N, cohort, model
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

import lcsurv
from lcsurv._input.cohort.newdata import read_subjects
from lcsurv._input.formula.transforms import migrate_states

rng = np.random.default_rng(1)
DATA = cohort(
    **{name: rng.uniform(1, 3, N) for name in "xyz"},
    g=rng.choice(list("abc"), N),
    flag=rng.random(N) < 0.5,
)
FACTORS = [
    ["x", "log(x)", "center(x)", "bs(x, df=4)", "I(x > 2)", "x.map(log)"],
    ["y", "standardize(y, ddof=1)", "cr(y, df=3, constraints='center')", "I(y * k)"],
    [
        "cc(z, df=3, constraints='center')",
        "bs(center(z), knots=[0], degree=1)",
        "te(cr(z, df=3), cr(age, df=3), constraints='center')",
        "I(z + z**2)",
    ],
    ["g", "C(g, Sum)", "C(g, Treatment(1))", "C(g, Poly)", "C(g, levels=list('cab'))"],
    ["k", "C(k * 2)", "I(k**2 // 3)", "C(k, Helmert)", "C(k, Treatment(3))"],
    ["flag", "I(~flag)", "I(flag ^ (sex == 'Male'))", "C(flag, Diff)", "sex"],
]


@st.composite
def formulas(draw):
    groups = draw(st.permutations(FACTORS))
    a, b, c = (draw(st.sampled_from(group)) for group in groups[:3])
    first, second = (draw(st.sampled_from("+*:/")) for _ in range(2))
    shapes = [
        f"{a} {first} {b} {second} {c}",
        f"({a} + {b}) {first} {c}",
        f"({a} + {b} + {c}) ** 2 - {a}:{b}",
    ]
    return draw(st.sampled_from(shapes))


@settings(max_examples=60)
@given(formulas(), st.integers(0, N - 1))
def test_generated_formulas_match_patsy(terms, row):
    expected = patsy.dmatrix(
        terms, DATA, eval_env=patsy.EvalEnvironment([{"log": np.log}])
    )
    assume(expected.shape[1] < 40 and np.linalg.cond(expected) < 1e5)
    got = model(terms, DATA)
    info, new = expected.design_info, DATA.iloc[[row]]
    assert got.exog_names == [f"hazard:{name}" for name in info.column_names[1:]]
    assert_allclose(got.exog, expected[:, 1:], atol=1e-10)
    subjects = read_subjects(got._spec.design, new)
    (one,) = patsy.build_design_matrices([info], new)
    assert_allclose(subjects.covariates.values.T, one[:, 1:], atol=1e-10)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("center", {}),
        ("standardize", {}),
        ("bs", {"df": 4}),
        ("cr", {"df": 4, "constraints": "center"}),
        ("cc", {"df": 4, "constraints": "center"}),
    ],
)
def test_format_1_states_become_plain_words(name, options):
    code = f"{name}(x{''.join(f', {k}={v!r}' for k, v in options.items())})"
    old = getattr(patsy, name).__patsy_stateful_transform__()
    old.memorize_chunk(DATA.x, **options)
    old.memorize_finish()
    (migrated,) = migrate_states(code, {0: vars(old)}).values()
    (state,) = model(code, DATA)._spec.design.factors[code].expression.states.values()
    assert state.pop("transform") == migrated.pop("transform") == name
    assert set(state) <= {
        "mean",
        "variance",
        "count",
        "degree",
        "knots",
        "bounds",
        "constraints",
    }
    for key, value in state.items():
        assert_allclose(value, np.asarray(migrated[key], dtype=float))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x + x**2", r"I\(x \*\* 2\)"),
        ("x * x", r"I\(x \*\* 2\)"),
        ("g * x * x", r"I\(x \*\* 2\)"),
        ("x + log(y)**3", r"I\(log\(y\) \*\* 3\)"),
        ("x - y", r"- y does nothing.* I\(a - b\)"),
        ("x * y - x:z", "- x:z does nothing"),
        ("x - strata(g)", r"- strata\(g\) does nothing"),
        ("x - offset(y + z)", r"does nothing.* \+ offset\(-\(y \+ z\)\)"),
        ("I(flag + (x > 2))", r"1 \* a \+ 1 \* b"),
        ("x + x:log(t)", r"time 't' is also a covariate, in x:log\(t\)"),
        ("Surv(x, x + t, d) ~ t", "also a covariate"),
        ("Surv(t / 12, d) ~ t", "also a covariate"),
        ("d", "event 'd' is also a covariate"),
    ],
)
def test_misleading_formulas_warn(formula, message):
    with pytest.warns(SpecificationWarning, match=message):
        model(formula, DATA)


def test_a_minus_removes_an_offset_like_any_term():
    got = model("x + y + offset(z) - offset(z) - y - 1", DATA)
    assert got.exog_names == ["hazard:x"]
    assert got._spec.cohort.sample.covariates.offset is None
    with pytest.warns(SpecificationWarning, match="does nothing"):
        got = lcsurv.from_formula("Surv(t, d) ~ x", DATA, common="~ y - offset(z)")
    assert got._spec.cohort.sample.covariates.offset is None


def test_a_difference_as_an_external_variable_warns():
    fit = model("x", DATA).fit()
    with pytest.warns(SpecificationWarning, match="- z does nothing"):
        fit.external("y - z ~ 1")


def test_time_among_other_covariates():
    with pytest.warns(SpecificationWarning, match="also a covariate"):
        lcsurv.from_formula("Surv(t, d) ~ x", DATA, "~ t")
    with pytest.warns(SpecificationWarning, match="also a covariate, in x2"):
        lcsurv.LatentClassPH(DATA.t, DATA[["x", "t"]].to_numpy(), DATA.d)


@pytest.mark.parametrize("outcome", ["x, x + t", "end - x"])
def test_the_origin_may_be_a_covariate(outcome):
    got = model(f"Surv({outcome}, d) ~ x", DATA.assign(end=DATA.x + DATA.t))
    assert got.exog_names == ["hazard:x"]


def test_absent_reference_levels():
    data = DATA[DATA.k > 1]
    with pytest.warns(ValueWarning, match="level 1 .* 2, 3, 4. 3 serves"):
        model("C(k, Treatment(1))", data)
    with pytest.warns(ValueWarning, match="level 1 .* 2 serves"):
        model("C(k, levels=[1, 2, 3, 4])", data)
    with pytest.raises(ValueError, match="level 'z' .* 'a', 'b', 'c'"):
        model("C(g, Treatment('z'))", data)


def test_positions_count_levels_that_are_dropped():
    levels = "levels=['a', 'none', 'b', 'c']"
    for contrast, expected in [
        ("Treatment(2)", "Treatment('b')"),
        ("Sum(2)", "Sum('b')"),
        ("Poly", "Poly([0, 2, 3])"),
        ("[[0], [1], [2], [5]]", "[[0], [2], [5]]"),
    ]:
        got = model(f"C(g, {contrast}, {levels})", DATA).exog
        assert_allclose(got, patsy.dmatrix(f"C(g, {expected})", DATA)[:, 1:])


def test_local_names_are_no_columns():
    terms = "x.map(lambda x: x**2) + I(k * sum(z**k for k in (1, 2)))"
    expected = np.c_[DATA.x**2, DATA.k * (DATA.z + DATA.z**2)]
    assert_allclose(model(terms, DATA).exog, expected)


def test_integers_do_not_overflow():
    big = DATA.assign(k=DATA.k * 10**7)
    got = model("I(k * k * k) + I(k ** -1)", big).exog
    assert_allclose(got, np.c_[(1.0 * big.k) ** 3, 1 / big.k])


def test_a_transform_learns_from_each_call():
    got = model("x.groupby(g).transform(lambda v: center(v))", DATA)
    assert_allclose(got.exog[:, 0], DATA.x - DATA.groupby("g").x.transform("mean"))
    with pytest.raises(ValueError, match="depends on all rows"):
        got.fit().predict(DATA[:1], times=1)


@pytest.mark.parametrize(
    "term",
    [
        "I(x / k.max())",
        "I(x - k.min())",
        "I(x * (k == k.max()))",
        "x.clip(upper=x.quantile(0.99))",
        "I(x / g.nunique())",
    ],
)
def test_terms_across_rows_are_not_predicted(term):
    with pytest.raises(ValueError, match="depends on all rows"):
        model(term, DATA).fit().predict(DATA[:1], times=1)


@pytest.mark.parametrize(
    "terms",
    [
        "bs(x, df=10**9)",
        "cr(x, 10**9)",
        "bs(x, knots=[2], degree=10**9)",
        "te(bs(x, df=99), bs(y, df=99), bs(z, df=99), bs(age, df=99))",
        "({}) ** 24".format(" + ".join(f"I(x + {i})" for i in ROW[:24])),
        " * ".join(f"I(x + {i})" for i in ROW[:40]),
    ],
)
def test_the_limit_acts_before_the_work(terms):
    with pytest.raises(ValueError, match="limit of 300"):
        model(terms, DATA)
