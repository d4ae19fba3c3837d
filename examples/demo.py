"""Fit two classes to a simulated cohort, and print the summary."""

import lcsurv

data = lcsurv.simulate("I", n=1000, rng=0)
model = lcsurv.from_formula("Surv(t, d) ~ x1 + x2", data, membership="~ x1 + x2")
print(model.fit().summary())
