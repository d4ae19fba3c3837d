"""The tables of test_invariance.py. A model or an output joins them with one line."""

import io
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from families import Family
from marked import MARKERS, graded, marked

import lcsurv

CUT = 0.75
ONE = {"n_classes": 1}
THREE = {"n_classes": 3}
CURE = {"cure": True}
CAUSES = {"causes": ["relapse", "death"]}
SHAPES = {"shape_df": 1}
GAMMA = {"frailty": "gamma"}
LOGNORMAL = {"frailty": "lognormal"}
MARKED = {"indicators": MARKERS}
TRAIT = {"indicators": MARKERS, "traits": 1}
TWO = {"indicators": f"{MARKERS} + normal(c) + e", "traits": 2}
GROUPED = {"ties": "grouped"}
COUNTS = {"weights": "w", "weight_type": "frequency"}
SAMPLED = {"weights": "w", "weight_type": "sampling"}
CLUSTERS = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}
STRATA = "arm + x + strata(s) + offset(o)"
PERIODS = "arm + by_period(x, [{cut}])"


class Model(NamedTuple):
    """`rows` has the words of a Family, "marked", "graded", or "split" in time."""

    rows: str = ""
    terms: str = "arm + x"
    built: dict = {}  # noqa: RUF012
    fitted: dict = {}  # noqa: RUF012

    def cohort(self):
        """A row for each subject, or for each interval, with a count `w`."""
        words, rng = set(self.rows.split()), np.random.default_rng(0)
        if "marked" in words:
            data = marked(200, 0).assign(x1=rng.integers(2, size=200))
            data["site"] = pd.Categorical("site_" + data["site"])
        elif "graded" in words:
            data = graded(300, 0, words).assign(x1=rng.integers(2, size=300))
            data["site"] = pd.Categorical("site_" + data["site"])
        else:
            family = Family.named(" ".join(words - {"split"}))
            data = family.cohort(300, 0).rename(columns={"x2": "x"})
        n = len(data)
        data["arm"] = pd.Categorical.from_codes(data["x1"], ["control", "treated"])
        data["s"] = np.where(data.get("s", data["z"] > 0), "north", "south")
        data["g"] = [f"ward_{k}" for k in rng.integers(60, size=n)]
        data["y"] = rng.normal(size=n)
        data["w"] = 1 + (rng.random(n) < 0.2)
        if "causes" in words:
            data["d"] = np.array(["alive", "relapse", "death"])[data["d"]]
        if "split" in words:
            at = data["t"] * rng.uniform(0.2, 0.8, n)
            data["g"] = [f"ward_{k}" for k in range(n)]
            early = data.assign(entry=0.0, t=at, d=0)
            data = pd.concat([early, data.assign(entry=at, x=data["x"] + 0.1)])
        return data.reset_index(drop=True)

    def fit(self, data, unit=1, names=None, **options):
        built = self.built | options.pop("built", {})
        if "causes" in built and names:
            built["causes"] = [names.get(cause, cause) for cause in built["causes"]]
        if built.get("n_classes") != 1 or "traits" in built:
            built.setdefault("membership", "arm")
        outcome = "entry, t, d" if "entry" in data else "t, d"
        formula = f"Surv({outcome}) ~ {self.terms.format(cut=CUT * unit)}"
        model = lcsurv.from_formula(formula, data, **built)
        fit = model.fit_constrained if "constraints" in self.fitted else model.fit
        return fit(**self.fitted, **options)


# The words of a name say which outputs refuse: see ONLY and NEVER. "cox" is one class.
MODELS = {
    "cox": Model(built=ONE),
    "classes": Model(),
    "common": Model(terms="x", built={"common": "arm + z"}),
    "cure": Model("cure", built=CURE),
    "causes": Model("causes", "x", CAUSES),
    "strata": Model("strata", STRATA),
    "shapes": Model(terms="x", built=SHAPES),
    "cox+periods": Model(terms=PERIODS, built=ONE),
    "periods": Model(terms="by_period(x, [{cut}])"),
    "cox+gamma": Model(built=ONE | GAMMA),
    "cox+gamma+zero": Model("marked", built=ONE | GAMMA),
    "cox+lognormal": Model(built=ONE | LOGNORMAL),
    "gamma+cure": Model("cure", built=CURE | GAMMA),
    "constrained": Model(
        terms="x + z", fitted={"constraints": "hazard:z = 0.1, shift[2]:z = 0"}
    ),
    "indicators": Model("marked", built=MARKED),
    "indicators+steps": Model("marked", built=MARKED, fitted={"steps": 2}),
    "entry": Model("entry"),
    "cox+split+clusters": Model("split", built=ONE, fitted=CLUSTERS),
    "grouped": Model("grouped", built=GROUPED),
    "counts": Model(built=COUNTS),
    "sampled": Model(built=SAMPLED),
    "clusters": Model(fitted=CLUSTERS),
    "penalty": Model(fitted={"penalty": 0.2}),
    "cure+three+strata": Model(
        "cure strata", "x + strata(s)", CURE | THREE, {"penalty": 0.2}
    ),
    "cure+grouped+entry": Model("cure grouped entry", built=CURE | GROUPED),
    "cox+causes+periods": Model(
        "causes strata", PERIODS + " + strata(s)", ONE | CAUSES
    ),
    "causes+entry+sampled+clusters": Model(
        "causes entry", "x", CAUSES | SAMPLED, CLUSTERS
    ),
    "cox+gamma+strata+entry": Model("strata entry", STRATA, ONE | GAMMA),
    "indicators+periods+sampled": Model("marked", PERIODS, MARKED | SAMPLED),
    "cox+trait": Model("graded", built=ONE | TRAIT | {"membership": "z"}),
    "cox+trait+two+clusters": Model(
        "graded two", built=ONE | TRAIT | TWO, fitted=CLUSTERS
    ),
    "cox+trait+free+periods": Model(
        "graded", PERIODS, ONE | TRAIT | {"trait_shape": "free"}
    ),
    "trait+grouped": Model("graded classes", built=TRAIT | GROUPED),
    "trait+cure+entry": Model("graded cure entry", built=TRAIT | CURE),
    "cox+trait+causes+sampled": Model(
        "graded causes strata", STRATA, ONE | TRAIT | CAUSES | SAMPLED
    ),
}


class Case(NamedTuple):
    """A fit, with what a user would need to know to ask the same of it."""

    model: Model
    fit: Any
    data: pd.DataFrame
    unit: float = 1
    names: dict = {}  # noqa: RUF012
    swapped: bool = False

    @property
    def times(self):
        return self.unit * np.array([0.5, 1, 2])

    @property
    def new(self):
        return self.data.loc[[3, 1, 4, 15]]

    @property
    def cause(self):
        causes = "causes" in self.model.built
        return {"cause": self.names.get("death", "death")} if causes else {}

    @property
    def last_class(self):
        return self.label(self.fit.n_classes)

    def label(self, k):
        """The present label of a class. It is the last two that are swapped."""
        last = self.fit.n_classes
        return {last: last - 1, last - 1: last}.get(k, k) if self.swapped else k

    def by_row(self, values):
        """Those of the first rows, which every version of the data has."""
        return pd.DataFrame(values, self.fit.classes.index).loc[range(40)]

    def predicted(self, which, *times, **options):
        found = self.fit.get_prediction(self.new, which, *times, **options)
        return found.summary_frame() / (self.unit if which in ("rmst", "median") else 1)

    def standardized(self, column, which, **options):
        times = None if which == "cure" else self.times
        found = self.fit.standardize(column, which=which, times=times, **options)
        unit = self.unit if which == "rmst" else 1
        return found.table / unit, found.differences / unit, found.ratios

    def external(self, formula, family):
        found = self.fit.external(formula, self.data[["y", "z"]], family)
        return fields(found, "table statistic nobs")

    def checked(self, side):
        found = getattr(self.fit.check_classes(), side)
        return found and (found.llf, found.predict(self.new, times=self.times))

    def validated(self):
        options = self.model.fitted | self.cause | {"n_starts": 1}
        found = lcsurv.cross_validate(self.fit.model, self.times, 2, **options)
        return found.mean, str(found.summary())

    def carried(self):
        """To its own rows, which every version of the data has."""
        found = lcsurv.validate(self.fit, self.data, self.times[:2], **self.cause)
        shares = found.classes is not None and found.classes["share"]
        return found.table, found.concordance, shares

    def pooled(self):
        imputed = self.data.assign(x=self.data["x"] + 0.01 * self.data["z"])
        other = self.model.fit(imputed, start_params=self.fit.params)
        found = lcsurv.pool([self.fit, other])
        predicted = found.get_prediction(self.new, times=self.times)
        return found.hazard_ratios(), predicted.se, str(found.summary())

    def tested(self):
        """A fit from a given start would be refused, so this searches."""
        least = 1 + self.model.built.get("cure", False)
        count = max(self.fit.n_classes - 1, least)
        fits = [
            self.model.fit(self.data, built={"n_classes": k}, n_starts=2)
            for k in (count, count + 1)
        ]
        return lcsurv.bootstrap_lrt(*fits, 2).pvalue

    def described(self):
        """A variable's test stands beside whichever of its levels sorts first."""
        table = self.fit.describe_classes().rename_axis(columns="class")
        return table.iloc[:, :-2], table.iloc[:, -2].dropna().to_numpy()

    def reported(self):
        with tempfile.TemporaryDirectory() as folder:
            self.fit.report(path := Path(folder, "report.html"))
            return path.read_text("utf-8")

    def reloaded(self, remove_data):
        self.fit.save(file := io.BytesIO(), remove_data)
        return self._replace(fit=lcsurv.load(io.BytesIO(file.getvalue())))


def fields(found, names):
    return {name: getattr(found, name) for name in names.split()}


# Why a change rightly alters an output.
CONTRAST = "relabelled"  # It is measured from class 1.
UNITS = "relabelled slopes"  # And a shape's slope is per unit of time.
SCORES = "relabelled slopes counted"  # And a row's score carries its weight.
TIMES = "rescaled"  # It prints the times of follow-up.
WORDS = "relabelled renamed rescaled counted"  # It prints labels, times and rows.
PATH = "shuffled renamed rescaled counted"  # It tells how the search went.

RARELY = 32


class Output(NamedTuple):
    """Without `ask`, the attribute that the output is named for, called if a method.

    `differs` has the changes that rightly alter it. A short run takes one cell in
    `every`. A `dear` output only has to answer or refuse.
    """

    ask: Callable | None = None
    differs: str = ""
    every: int = 7
    dear: bool = False


def plain(names, differs=""):
    return dict.fromkeys(names.split(), Output(differs=differs))


def slow(ask, differs="", every=12):
    return Output(ask, differs, every)


def dear(ask=None, every=12):
    return Output(ask, every=every, dear=True)


def first(case):
    """The hypothesis that the first two parameters are 0."""
    return np.eye(len(case.fit.params))[:2]


OUTPUTS = {
    **plain("llf aic bic icl_bic ce_bic entropy nobs n_classes cov_type use_t"),
    **plain("df_model df_resid df_modelwc converged degenerate stable"),
    **plain("class_shares classification_table hazard_ratios ph_test shape_test"),
    **plain("frailty_variance frailty_test"),
    **plain("indicator_table indicator_test outcome_test trait_table"),
    **plain("tvalues pvalues odds_ratios", CONTRAST),
    **plain("class_table maxima baseline_cumulative_hazard", CONTRAST),
    **plain("params bse conf_int cov_params normalized_cov_params", UNITS),
    **plain("hessv covjac covjhj bsejac bsejhj", UNITS),
    **plain("starts mle_retvals", PATH),
    "class_table shares": Output(lambda c: c.fit.class_table().iloc[:, :5]),
    "at_maximum": Output(lambda c: c.fit.at_maximum(0).class_shares),
    "t_test": Output(lambda c: c.fit.t_test(first(c)).sd, CONTRAST),
    "wald_test": Output(lambda c: c.fit.wald_test(first(c)).statistic, CONTRAST),
    "f_test": Output(lambda c: c.fit.f_test(first(c)).pvalue, CONTRAST),
    "wald_test_terms": slow(lambda c: c.fit.wald_test_terms().table, CONTRAST),
    "summary": slow(lambda c: str(c.fit.summary()), WORDS, 24),
    "endog": Output(lambda c: c.by_row(c.fit.endog) / c.unit),
    "exog": Output(lambda c: c.by_row(c.fit.exog)),
    "score_obsv": Output(lambda c: c.by_row(c.fit.score_obsv), SCORES),
    "posterior": Output(lambda c: c.by_row(c.fit.posterior)),
    "classes": Output(lambda c: c.by_row(c.fit.classes.map(c.label))),
    "cox_snell_residuals": Output(lambda c: c.by_row(c.fit.cox_snell_residuals)),
    "martingale_residuals": Output(lambda c: c.by_row(c.fit.martingale_residuals)),
    "schoenfeld_residuals": Output(lambda c: c.by_row(c.fit.schoenfeld_residuals)),
    "predict": Output(lambda c: c.by_row(c.fit.predict(times=c.times))),
    "get_prediction": slow(lambda c: c.predicted("survival", c.times)),
    "cumhaz": slow(lambda c: c.predicted("cumhaz", c.times)),
    "rmst": slow(lambda c: c.predicted("rmst", c.times)),
    "median": slow(lambda c: c.predicted("median")),
    "membership": slow(lambda c: c.predicted("membership")),
    "new_posterior": slow(lambda c: c.predicted("posterior")),
    "traits": Output(lambda c: c.predicted("traits")),
    "cured": Output(lambda c: c.predicted("cure")),
    "incidence": slow(lambda c: c.predicted("incidence", c.times, **c.cause)),
    "given": slow(lambda c: c.predicted("survival", c.times[1:], given=c.times[0])),
    "in_class": slow(lambda c: c.predicted("survival", c.times, c.last_class)),
    "shape_ratios": Output(lambda c: c.fit.shape_ratios(c.times), CONTRAST),
    "term_ratios": slow(lambda c: c.fit.term_ratios("x")),
    "term_ratios_at": slow(lambda c: c.fit.term_ratios("x", [0.5, 0.9], 0.2)),
    "standardize": slow(lambda c: c.standardized("arm", "survival"), every=24),
    "standardize_rmst": slow(lambda c: c.standardized("x", "rmst"), every=RARELY),
    "standardize_cure": Output(lambda c: c.standardized("arm", "cure")),
    "standardize_data": slow(
        lambda c: c.standardized("arm", "incidence", data=c.data, **c.cause),
        every=RARELY,
    ),
    "describe_classes": slow(Case.described, TIMES),
    "external": slow(lambda c: c.external("y ~ 1", "gaussian"), every=24),
    "external_binomial": slow(
        lambda c: c.external("I(y > 0) ~ z", "binomial"), every=RARELY
    ),
    "check_classes": slow(
        lambda c: fields(c.fit.check_classes(), "verdict table"), every=24
    ),
    "rival": slow(lambda c: c.checked("rival"), every=RARELY),
    "revised": slow(lambda c: c.checked("revised"), every=RARELY),
    "best": slow(lambda c: c.checked("best"), every=RARELY),
    "brier_score": slow(lambda c: lcsurv.brier_score(c.fit, None, c.times, **c.cause)),
    "brier_model": slow(
        lambda c: lcsurv.brier_score(c.fit, c.data, c.times, "model", **c.cause)
    ),
    "integrated_brier_score": slow(
        lambda c: lcsurv.integrated_brier_score(c.fit, None, c.times, given=c.unit / 4)
    ),
    "auc": slow(lambda c: lcsurv.auc(c.fit, None, c.times, **c.cause)),
    "concordance": slow(lambda c: lcsurv.concordance(c.fit, **c.cause)),
    "compare": slow(lambda c: lcsurv.compare([c.fit]).table, every=24),
    "effects": slow(lambda c: lcsurv.compare([c.fit]).effects().to_latex(), WORDS),
    "validate": slow(Case.carried, every=24),
    "pool": dear(Case.pooled),
    "cross_validate": dear(Case.validated),
    "bootstrap_lrt": dear(Case.tested),
    "bootstrap": dear(lambda c: c.fit.bootstrap(3, store=False), every=1),
    "profile": dear(lambda c: c.fit.conf_int(method="profile", cols=[0, -1]), every=1),
    "adjusted": dear(lambda c: c.fit.conf_int(method="adjusted", cols=[1]), every=3),
    "report": dear(Case.reported, every=RARELY),
    "plot_survival": dear(every=24),
    "plot_incidence": dear(every=RARELY),
    "plot_shapes": dear(every=1),
    "plot_profiles": dear(every=1),
    "plot_effects": dear(),
    "plot_term": dear(lambda c: c.fit.plot_term("x")),
    "plot_calibration": dear(lambda c: c.fit.plot_calibration(1, **c.cause)),
}

# These outputs answer only for a model with one of these words in its name,
ONLY = {
    "shape_test shape_ratios plot_shapes": "shapes",
    "frailty_test": "gamma lognormal",
    "indicator_table indicator_test outcome_test plot_profiles": "indicators trait",
    "trait_table traits": "trait",
    "cured standardize_cure": "cure",
}
# and these never do.
NEVER = {
    "check_classes rival revised best": "cox",
    "outcome_test": "cox cure",
    "external external_binomial": "split steps trait",
    "standardize standardize_rmst standardize_data cross_validate validate": "split",
    "brier_score brier_model integrated_brier_score auc plot_calibration": "split",
    "profile adjusted": "sampled clusters steps",
    "bootstrap_lrt": "sampled clusters steps constrained gamma lognormal",
}
# Once the rows are removed these refuse too,
NEED_ROWS = """
    endog exog hessv score_obsv covjac covjhj bsejac bsejhj posterior classes predict
    cox_snell_residuals martingale_residuals schoenfeld_residuals ph_test term_ratios
    classification_table describe_classes external external_binomial standardize
    standardize_rmst standardize_cure brier_score integrated_brier_score auc concordance
    cross_validate bootstrap profile adjusted plot_survival plot_incidence plot_term
    plot_calibration
"""
# and so do these, if errors are robust.
ROBUST_NEED_ROWS = "rmst incidence given standardize_data"

EXEMPT = {
    "reorder save load remove_data": "they make the changes that are tested",
    "get_nlfun initialize t_test_pairwise": "statsmodels' names, which always refuse",
    "k_constant scale": "statsmodels' constants",
    "model": "what was fitted, which cross_validate takes",
    "from_formula simulate": "they take no fit",
}
