"""The terms that a check's rival writes, as readers see them."""

import pytest
from cohorts import veterans

import lcsurv
from lcsurv._display.labels import Labels


@pytest.mark.parametrize(
    ("code", "shown"),
    [
        ("np.maximum(age - 61.53219, 0)", "bend in Age above 61.53"),
        ("np.maximum(1985.26 - year, 0)", "bend in year below 1985.3"),
        ("np.maximum(np.log(x) + 0.25, 0)", "bend in log(x) above -0.25"),
        ("np.maximum(-2 - x, 0)", "bend in x below -2"),
        ("np.maximum(x - y, 0)", "maximum(x - y, 0)"),
        ("np.log1p(np.maximum(age, 0) / 2.1)", "log(Age + 2.1)"),
        ("np.log1p(np.maximum(age - 2, 0) / 2.1)", "log(Age + 0.1)"),
        ("np.log1p(np.maximum(age - 2, 0) / 2)", "log(Age)"),
        ("np.log1p(np.maximum(x - 1000, 0) / 0.05)", "log(x - 999.95)"),
        ("np.log1p(np.maximum(x + 3, 0) / 0.5)", "log(x + 3.5)"),
        ("np.log1p(np.maximum(100 - x, 0) / 4)", "log(104 - x)"),
        ("I(1 * (age > 60.12345))", "Age > 60.12345"),
        ("I((age - 61.53219) * (x + 0.123456))", "(Age - 61.53) \xd7 (x + 0.1235)"),
        ("I(1 * (sex == 'M'))", "sex = M"),
        ("I(age * (1 * (sex == 'M')))", "Age \xd7 (sex = M)"),
        ("I(age * np.isin(site, [1, 3]))", "Age \xd7 (site in [1, 3])"),
        ("by_period(I(1 * (sex == 'M')), [2], values=[0, 1])", "sex = M"),
    ],
)
def test_a_term_in_words(code, shown):
    assert Labels({"formula": True}, {"age": "Age"}).variable(code) == shown


def test_a_change_by_period_has_no_ratio():
    terms = "karno + by_period(karno, [90], values=[0, 1]) + age"
    terms += " + by_period(I(age**2), [90], values=[0, 1])"
    model = lcsurv.from_formula(f"Surv(t, d) ~ {terms}", veterans(), n_classes=1)
    rows = model.fit().summary().tables[-1].data[1:]
    assert [row[0] for row in rows if not row[5]] == [
        "karno",
        "karno \xd7 (t after 90)",
        "age",
        "age ** 2 \xd7 (t after 90)",
    ]


def test_the_summary_defines_a_periods_values():
    terms = "karno + by_period(karno, [30, 90], values=[0, 0.5, 2])"
    fit = lcsurv.from_formula(f"Surv(t, d) ~ {terms}", veterans(), n_classes=1).fit()
    text = " ".join(str(fit.summary()).split())
    assert "multiplied by 0 (0 to 30), 0.5 (30 to 90), 2 (after 90). That adds" in text
    assert "karno, changing with time" in text
