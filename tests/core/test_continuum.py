"""The likelihood of classes and traits, against a twin written from its formula."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from marked import marked
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, softmax

import lcsurv
from lcsurv._analyses.check.continuum import ContinuumSearch
from lcsurv._core.traits.fitting import TraitLikelihood
from lcsurv._core.traits.grid import Form, Grid, Parameters

FORMS = [
    Form(2, True, 2),
    Form(3, True, in_a_row=True),
    Form(1, False, 3),
    Form(1, False, 2, shaped=True),
    Form(2, False, 2),
]


@cache
def setting(n_classes, cure):
    data = marked(120, 0)
    data = data.assign(entry=data["t"] * data["s"] / 3, w=1 + data.index % 3)
    model = lcsurv.from_formula(
        "Surv(entry, t, d) ~ x",
        data,
        "~ z",
        n_classes,
        cure=cure,
        weights="w",
        weight_type="frequency",
        indicators="a + site + grade",
    )
    record = model.fit(n_starts=2)._record
    return record.cohort.sample, ContinuumSearch(record.cohort.sample, record.fit, 1.0)


def at_random(form):
    cure = form.n_classes == 2 and not form.marked
    sample, search = setting(max(form.n_classes, 2), cure)
    rng, n_outer = (
        np.random.default_rng(1),
        min(form.n_traits, 1 + (cure or form.shaped)),
    )
    shapes = [
        (5, form.n_features),
        (form.n_classes - 1, 2),
        n_outer * cure,
        (form.n_traits, 1),
        2 * (form.shaped or form.in_a_row),
    ]
    random = [rng.normal(0, 0.5, shape) for shape in shapes]
    parameters = Parameters(search.plain.parameters.intercepts, *random)
    nodes = [np.linspace(-3.5, 3.5, 5 - t) for t in range(form.n_traits)]
    grid = Grid(form, nodes, n_outer, search.member, parameters.shape)
    model = search.markers, search.outcome, grid
    terms = TraitLikelihood(*model, {}, search.plain.jumps).hazards.terms
    hazards = {term: rng.normal(0, 0.3) for term in terms}
    return sample, parameters, TraitLikelihood(*model, hazards, search.plain.jumps)


def twin(sample, parameters, ascent):
    """One cell at a time. Only a shaped trait's values come from the package."""
    grid, form, outcome = ascent.grid, ascent.grid.form, sample.outcome
    hazards = list(zip(ascent.hazards.terms, ascent.hazards.theta))
    scaling, cure = sample.scaling, sample.study.cure
    design = [1, *((sample.covariates.values.T - scaling.center) / scaling.scale).T]
    z = design[1 + sample.roles.member[0]]
    times, jumps = np.unique(outcome.time[outcome.event]), ascent.hazards.jumps
    total, entered = np.zeros((2, len(sample)))
    for k, *at in product(range(form.n_classes), *(range(len(x)) for x in grid.nodes)):
        traits, prior = [x[i] for x, i in zip(grid.nodes, at)], 1
        for nodes, i, (mean,) in zip(grid.nodes, at, parameters.means):
            density = stats.norm.pdf(nodes[:, None], mean * z)
            prior = prior * density[i] / density.sum(axis=0)
        if form.shaped:
            traits[0] = np.unique(grid.outer_points[0])[at[0]]
        slope = parameters.cure_slopes @ traits[: parameters.cure_slopes.size]
        logits = [0 * z, *(a + b * z + slope for a, b in parameters.logits)]
        prior = prior * softmax(logits, axis=0)[k]
        classes = np.eye(form.n_classes)[k, 1:] if form.marked else []
        classes = [classes @ parameters.shape] if form.in_a_row else classes
        shift, own = parameters.loadings @ [*classes, *traits], parameters.intercepts
        tables = [
            np.diff([0, *expit(own[:4] + shift[0]), 1]),
            softmax(own[4:7] + shift[1:4]),
            np.diff([0, *expit(own[7:] + shift[4]), 1]),
        ]
        markers = 1
        for table, y in zip(tables, sample.covariates.indicators):
            markers = (
                markers * np.append(table, 1)[np.nan_to_num(y, nan=-1).astype(int)]
            )
        eta = 0
        for (kind, number, _, column, _), value in hazards:
            times_it = (
                traits[number] if kind == "trait" else kind == "all" or k == number
            )
            eta = eta + value * times_it * design[column]
        risk = np.exp(eta) * (k >= cure)
        survival, at_entry = (
            np.exp(-risk * ((times <= t[:, None]) @ jumps))
            * (t <= times[-1] if cure and k else 1)
            for t in (outcome.time, outcome.entry)
        )
        hazard = risk * ((times == outcome.time[:, None]) @ jumps)
        total += prior * markers * survival * np.where(outcome.event, hazard, 1)
        entered += prior * at_entry
    return sample.weight @ np.log(total / entered)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("form", FORMS)
def test_likelihood_and_gradient(form):
    sample, parameters, ascent = at_random(form)
    point = ascent.evaluate(parameters)
    assert_allclose(point.llf, twin(sample, parameters, ascent), rtol=1e-10)
    flat, differences = parameters.flat(), []
    for step in 1e-5 * np.eye(len(flat)):
        up, down = (ascent.evaluate(parameters.like(flat + s)) for s in (step, -step))
        differences.append((up.value - down.value) / 2e-5)
    assert_allclose(point.gradient, differences, atol=1e-3)


@pytest.mark.parametrize(
    "shape, quantile",
    [
        ([0, 0], stats.norm.ppf),
        ([np.arcsin(0.5 / 1.5), 0], stats.lognorm(0.5).ppf),
        ([0, np.pi / 2 + np.arcsin(1 / 3)], stats.uniform.ppf),
    ],
)
def test_a_shaped_trait_can_be_normal_log_normal_or_uniform(shape, quantile):
    nodes = np.linspace(-3.5, 3.5, 41)
    grid = Grid(Form(1, False, 1, True), [nodes], 1, np.ones((1, 1)), np.array(shape))
    expected = quantile(stats.norm.cdf(nodes))
    assert np.corrcoef(grid.outer_points[0], expected)[0, 1] > 1 - 1e-6
