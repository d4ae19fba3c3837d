"""A cohort with indicators, and a model of each newer kind for it."""

import numpy as np
import pandas as pd

import lcsurv

MARKERS = "a + normal(b) + site + grade"
KINDS = {
    "periods": ("by_period(x, [0.3, 0.9]) + z", {"n_classes": 1}),
    "periods in strata": ("by_period(x, [0.5]) + strata(s)", {"n_classes": 1}),
    "frailty": ("x + z", {"n_classes": 1, "frailty": "gamma"}),
    "frailty in strata": ("x + strata(s)", {"n_classes": 1, "frailty": "lognormal"}),
    "frailty and periods": (
        "x + by_period(z, [0.5])",
        {"n_classes": 1, "frailty": "gamma"},
    ),
    "frailty and cure": (
        "x + strata(s)",
        {"membership": "z", "cure": True, "frailty": "gamma"},
    ),
    "indicators": ("x", {"indicators": MARKERS}),
    "indicators and periods": (
        "1",
        {"indicators": MARKERS, "common": "by_period(x, [0.5])"},
    ),
}


def marked(n, seed, gaps=0.15):
    rng = np.random.default_rng(seed)
    high = rng.random(n) < 0.45
    x, z, noise = rng.normal(size=(3, n))
    time = rng.exponential(np.exp(1 - 2.2 * high - 0.9 * x))
    limit = rng.uniform(0.5, 6, n)
    data = pd.DataFrame(
        {
            "a": np.exp(rng.normal(1.6 * high)),
            "b": 50 + 10 * rng.normal(1.5 * high),
            "site": np.array(list("pqr"))[rng.binomial(2, 0.3 + 0.4 * high)],
            "grade": np.array([1.0, 2, 10])[rng.binomial(2, 0.3 + 0.4 * high)],
        }
    )
    return data.mask(rng.random(data.shape) < gaps).assign(
        t=np.minimum(time, limit),
        d=time <= limit,
        x=x,
        z=z,
        s=rng.integers(2, size=n),
        y=high + noise,
    )


def graded(n, seed, words=()):
    """Markers of a trait. The `words` add classes, a second trait or a design."""
    rng = np.random.default_rng(seed)
    x, z, first, second = rng.normal(size=(4, n))
    first += 0.3 * z
    high = (rng.random(n) < 0.6) * bool({"classes", "cure"} & set(words))
    second = second if "two" in words else first
    time = rng.exponential(np.exp(0.5 - high - 0.6 * first - 0.3 * second - 0.5 * x))
    limit = rng.uniform(0.5, 6, n)
    if "cure" in words:
        time, limit = np.where(high, np.minimum(time, 2 + x / 10), np.inf), limit + 1
    logits = (
        np.outer(first, [0, 1, -1])
        + np.outer(high, [0, 0, 2])
        + rng.gumbel(size=(n, 3))
    )
    data = pd.DataFrame(
        {
            "a": np.exp(rng.normal(first - 3 * high)),
            "b": 50 + 10 * rng.normal(first + 3 * high),
            "site": np.array(list("pqr"))[logits.argmax(axis=1)],
            "grade": np.array([1.0, 2, 10])[
                np.digitize(rng.normal(second), [-0.7, 0.7])
            ],
            "c": rng.normal(second),
            "e": rng.normal(second),
        }
    )
    data = data.mask(rng.random(data.shape) < 0.1).assign(x=x, z=z, o=z / 5)
    data["t"] = (
        np.ceil(20 * np.minimum(time, limit)) / 20
        if "classes" in words
        else np.minimum(time, limit)
    )
    data["d"] = (time <= limit) * rng.integers(1, 2 + ("causes" in words), n)
    if "entry" in words:
        data["entry"] = data["t"].clip(upper=1) * rng.uniform(0, 0.2, n)
    return data


def model(kind, data):
    terms, options = KINDS[kind]
    return lcsurv.from_formula(f"Surv(t, d) ~ {terms}", data, **options)
