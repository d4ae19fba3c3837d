"""Traits on top of the families' twin, by Gauss-Hermite rules, and cohorts for them."""

from itertools import product

import numpy as np
import pandas as pd
from family_twin import FamilyTwin
from numpy.polynomial.hermite_e import hermegauss
from scipy.optimize import minimize_scalar
from scipy.special import expit, softmax
from twin import log_softmax

import lcsurv

MARKERS = "grade + site + normal(level) + normal(size) + sign"
LOADED = ["grade", "site[b]", "site[c]", "level", "size", "sign"]


def cohort(family, n, seed, n_classes=1, n_traits=1, skewed=False):
    """Few distinct times. With two traits, some markers follow the second."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x1": rng.integers(2, size=n), "x2": rng.random(n)})
    label = (rng.random(n) < expit(0.3 + data["x1"]).to_numpy()) * (n_classes > 1)
    a, b = rng.normal(size=(2, n))
    a = (np.exp(0.3 * a) - 1) / 0.3 if skewed else a
    a = a + 0.4 * data["x2"].to_numpy()
    b = b if n_traits > 1 else a
    wait = rng.exponential(4, n) * np.exp(-0.7 * label - 0.4 * a - 0.3 * b)
    wait = np.ceil(np.where(label | (not family.cure), wait, np.inf))
    limit = rng.integers(2, 4, n)
    data["t"] = np.minimum(wait, limit)
    data["d"] = (wait <= limit) * rng.integers(1, 2 + family.causes, n)
    if family.cure:
        data.loc[(data["t"] == 3) & ~(label > 0), "t"] = 7
    data["grade"] = np.digitize(1.2 * a - 3 * label + rng.logistic(size=n), [-1, 1])
    scores = np.c_[0 * a, a, -b] + rng.gumbel(size=(n, 3))
    data["site"] = np.array(list("abc"))[scores.argmax(axis=1)]
    data["level"] = rng.normal(50 + 30 * label + 7 * a, 10)
    data["size"] = rng.normal(0.8 * b + 0.2 * a)
    data["sign"] = 1.0 * (1.3 * b + rng.logistic(size=n) > 0)
    for name in ("grade", "site", "level"):
        data[name] = data[name].mask(rng.random(n) < 0.1)
    data["g"] = rng.integers(n // 4, size=n)
    if family.strata:
        data["s"], data["o"] = rng.integers(2, size=n), rng.normal(1, 0.3, n)
    if family.weights:
        data["w"] = rng.integers(1, 3, n)
    if family.entry:
        data["entry"] = rng.integers(2, size=n)
        data = data[data["entry"] < data["t"]]
    return data


def model(family, data, n_classes, **options):
    outcome = "entry, t, d" if family.entry else "t, d"
    return lcsurv.from_formula(
        f"Surv({outcome}) ~ x1" + " + strata(s) + offset(o)" * family.strata,
        data,
        "x2",
        n_classes,
        indicators=MARKERS,
        cure=bool(family.cure),
        causes=[1, 2] if family.causes else None,
        ties="grouped" if family.grouped else "breslow",
        weights="w" if family.weights else None,
        **options,
    )


class TraitTwin(FamilyTwin):
    """The likelihood of `model` in the vector (params, log jumps), read by name."""

    def __init__(self, data, family, n_classes, names, nodes):
        self._read = {}
        super().__init__(data, n_classes, family.grouped, family.cure)
        self.names, self.r = list(names), len(names)
        self.n_traits = sum(name.startswith("indicator:sign:trait") for name in names)
        z, w = hermegauss(nodes)
        self.axis, self.axis_weight = z, w / w.sum()
        self.places = np.array(list(product(range(nodes), repeat=self.n_traits)))
        self.log_weight = np.log(self.axis_weight)[self.places].sum(axis=1)
        # The cured class's components come first.
        self.cure *= len(self.places)

    def column(self, data, name, default=None):
        """Read once, since pandas would take most of a Hessian's time."""
        if (key := (id(data), name, default)) not in self._read:
            own = data.assign(site=data["site"].map({"a": 0, "b": 1, "c": 2}))
            self._read[key] = data, super().column(own, name, default)
        return self._read[key][1]

    def named(self, vector):
        values = dict(zip(self.names, vector))
        return lambda name: values.get(name, 0.0)

    def traits(self, get, data):
        """By subject, node and trait."""
        z = self.axis[self.places]
        skew = 1.5 * np.sin(get("trait[1]:skew"))
        power = 1 + 0.7 * np.sin(get("trait[1]:tails"))
        x = np.sinh(power * (np.arcsinh(self.axis) + skew))
        x -= self.axis_weight @ x
        z[:, 0] = (x / np.sqrt(self.axis_weight @ x**2))[self.places[:, 0]]
        means = [get(f"mean:trait[{t + 1}]:x2") for t in range(self.n_traits)]
        return z + np.outer(self.centred(data, "x2"), means)[:, None]

    def centred(self, data, name):
        mean = np.average(self.column(self.data, name), weights=self.weight)
        return self.column(data, name) - mean

    def along(self, get, z, name):
        return z @ [get(name.format(f"trait[{t + 1}]")) for t in range(self.n_traits)]

    def model(self, vector, data):
        get, n = self.named(vector), len(data)
        z, x1, x2 = (
            self.traits(get, data),
            self.column(data, "x1"),
            self.column(data, "x2"),
        )
        classes = range(1, self.n_classes + 1)
        logits = [
            get(f"member[{k}]:Intercept") + get(f"member[{k}]:x2") * x2 for k in classes
        ]
        log_p = log_softmax(np.transpose(logits), axis=1)[..., None] + self.log_weight
        eta = np.empty((n, self.n_classes, len(self.places), self.causes))
        for k, c in product(classes, range(self.causes)):
            of = f"[{c + 1}]" if self.causes > 1 else ""
            slope = get(f"hazard{of}:x1") + get(f"shift[{k}]{of}:x1")
            own = (
                get(f"shift[{k}]{of}:Intercept")
                + slope * x1
                + self.column(data, "o", 0)
            )
            modified = self.along(get, z, f"hazard{of}:{{}}:x1")
            eta[:, k - 1, :, c] = own[:, None] + self.along(get, z, f"hazard{of}:{{}}")
            eta[:, k - 1, :, c] += modified * self.centred(data, "x1")[:, None]
        hazard = np.exp(eta.reshape(n, -1, self.causes)) @ self.cause.T
        hazard *= np.exp(vector[self.r :])
        hazard *= self.column(data, "s", 0)[:, None, None] == self.stratum
        hazard[:, : self.cure] = 0
        return log_p.reshape(n, -1), hazard

    def density(self, vector, data):
        """Of the markers, by subject and component."""
        get, rows = self.named(vector), np.arange(len(data))
        z, out = self.traits(get, data), []
        moved = {x: self.along(get, z, f"indicator:{x}:{{}}") for x in LOADED}
        for k in range(1, self.n_classes + 1):
            each = []
            for name, count in [("grade", 2), ("sign", 1)]:
                cuts = [get(f"indicator:{name}:threshold{a + 1}") for a in range(count)]
                cuts = np.array([-np.inf, *cuts, np.inf]) - get(
                    f"indicator[{k}]:{name}:shift"
                )
                y = np.nan_to_num(self.column(data, name)).astype(int)
                upper, lower = (expit(cuts[y + a, None] - moved[name]) for a in (1, 0))
                each.append((name, upper - lower))
            logits = [
                get(f"indicator[{k}]:site[{x}]") + moved[f"site[{x}]"] for x in "bc"
            ]
            y = np.nan_to_num(self.column(data, "site")).astype(int)
            each.append(("site", softmax([0 * logits[0], *logits], axis=0)[y, rows]))
            for name in ("level", "size"):
                sd = np.exp(get(f"indicator:{name}:log_sd"))
                gap = (
                    self.column(data, name)[:, None]
                    - get(f"indicator[{k}]:{name}:mean")
                    - moved[name]
                )
                each.append(
                    (name, np.exp(-((gap / sd) ** 2) / 2) / sd / np.sqrt(2 * np.pi))
                )
            gaps = [np.isnan(self.column(data, x))[:, None] for x, _ in each]
            out.append(np.prod([np.where(g, 1, p) for g, (_, p) in zip(gaps, each)], 0))
        return np.hstack(out)

    def joint(self, vector):
        return super().joint(vector) * self.density(vector, self.data)

    def known(self, vector, data):
        """The components' probabilities given the markers, and their hazards."""
        log_p, hazard = self.model(vector, data)
        weight = np.exp(log_p) * self.density(vector, data)
        return weight / weight.sum(axis=1, keepdims=True), hazard

    def predicted(self, vector, data, t):
        weight, hazard = self.known(vector, data)
        return (weight * self.alive(hazard, data, t)).sum(axis=1)

    def expected_traits(self, vector, data):
        z = np.tile(self.traits(self.named(vector), data), (self.n_classes, 1))
        return np.einsum("ic,ict->it", self.known(vector, data)[0], z).ravel()

    def varimax(self, vector):
        """The parameters of two traits, turned to the nearest top of the criterion."""
        get = self.named(vector)
        rows = {
            x: np.array([get(f"indicator:{x}:trait[{t}]") for t in (1, 2)])
            for x in LOADED
        }
        site = np.array([[0, 0], rows.pop("site[b]"), rows.pop("site[c]")])
        blocks = {x: row[None] for x, row in rows.items()}
        blocks["site"] = (site - site.mean(axis=0)) * 2 / np.sqrt(3)
        errors = dict.fromkeys(blocks, np.pi**2 / 3)
        errors |= {
            x: np.exp(2 * get(f"indicator:{x}:log_sd")) for x in ("level", "size")
        }
        loadings = np.vstack(
            [b / np.sqrt((b**2).sum() + errors[x]) for x, b in blocks.items()]
        )

        def turn(a):
            return np.array([[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]])

        def loss(a):
            return -((loadings @ turn(a)) ** 2).var(axis=0).sum()

        angle = minimize_scalar(loss, bracket=(-0.01, 0.01), tol=1e-12).x
        out = vector[: self.r].copy()
        for p, name in enumerate(self.names):
            if "trait[1]" in name:
                pair = [p, self.names.index(name.replace("trait[1]", "trait[2]"))]
                out[pair] = vector[pair] @ turn(angle)
        return out


def vector_of(results):
    fit = results._record.fit
    shift = (fit.layout.origin @ fit.theta)[fit.timeline.cause]
    return np.r_[results.params, np.log(fit.jumps) + shift - fit.layout.scaling.offset]
