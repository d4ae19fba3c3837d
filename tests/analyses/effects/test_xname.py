import lcsurv


def test_a_name_stands_beside_its_own_parameter_only():
    data = lcsurv.simulate("IV", 600, rng=0)
    fit = lcsurv.from_formula("Surv(t, d) ~ x1 + x2", data, "~ x1 + x2").fit()
    names = [f"name{j}" for j in range(len(fit.params))]
    rows = [line.split() for line in str(fit.summary(xname=names)).splitlines()]
    named = [row for row in rows if row and row[0] in names]
    assert named
    for name, coef, *_ in named:
        assert abs(float(coef) - fit.params.iloc[names.index(name)]) < 1e-4
