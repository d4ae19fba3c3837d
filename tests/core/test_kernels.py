"""Every kernel entry point refuses arrays of the wrong shape."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lcsurv._ext.estep import EStep
from lcsurv._ext.information import Information
from lcsurv._ext.jumps import matched
from lcsurv._ext.newton import NewtonRaphson
from lcsurv._ext.nodes import NodeStep
from lcsurv._ext.response import moved_jumps
from lcsurv._ext.rows import Rows
from marked import graded
from numpy.testing import assert_allclose

import lcsurv
from lcsurv._core.likelihood import objective
from lcsurv._ext import vector


def ints(*values):
    return np.array(values, dtype=np.intc)


ROWS = {
    "design": np.ones((2, 4)),
    "weight": np.ones(4),
    "event": ints(0, 1, 1, 0),
    "level": ints(0, 1, 2, 2),
    "offset": None,
    "first_jump": ints(0, 1, 2, 2),
    "cause": ints(0, 0),
    "deaths": np.ones(2),
    "time_basis": np.empty((3, 0)),
    "predictor": ints(0, 1, 2),
    "column": ints(0, 1, 0),
    "loadings": np.array([[1.0, 0], [1, 1]]),
    "n_classes": 2,
    "n_causes": 1,
    "cure": False,
    "grouped": False,
}
SHAPES = {
    "theta": (3,),
    "jumps": (2,),
    "posterior": (2, 4),
    "terms": (4,),
    "metric": (3, 3),
    "ridge": (3, 3),
}


def swept(point):
    point.run(np.zeros(3), np.ones(2))
    kernel = Information(point)
    kernel.run(False, 0.1)
    return kernel


CALLS = [
    (EStep.run, "theta jumps terms"),
    (EStep.freeze, "posterior"),
    (matched, "theta jumps"),
    (lambda p, *a: moved_jumps(swept(p), *a), "theta jumps"),
    (
        lambda p, t, j, *a: NewtonRaphson(swept(p), t, j, 0, 0, *a),
        "theta jumps metric ridge",
    ),
]


def wrong_shapes(shape):
    for axis in range(len(shape)):
        for change in (-1, 1):
            yield (*shape[:axis], shape[axis] + change, *shape[axis + 1 :])


@pytest.mark.parametrize(("call", "names"), CALLS)
def test_each_argument_is_checked(call, names):
    point = EStep(Rows(**ROWS))
    good = {name: np.ones(SHAPES[name]) for name in names.split()}
    call(point, *good.values())
    for name in good:
        for shape in wrong_shapes(SHAPES[name]):
            with pytest.raises(ValueError, match="has shape"):
                call(point, *(good | {name: np.ones(shape)}).values())


@pytest.mark.parametrize("shape", [(2, 2), (4, 2), (3, 4), (3, 0)])
def test_a_basis_is_checked(shape):
    kernel, point = swept(EStep(Rows(**ROWS))), (np.ones(3), np.ones(2), 0, 0)
    with pytest.raises(ValueError, match="basis has shape"):
        NewtonRaphson(kernel, *point, np.eye(3), None, np.ones(shape))


@pytest.mark.parametrize(
    "change",
    [
        {"weight": np.ones(3)},
        {"offset": np.ones(3)},
        {"event": ints(0, 1, 1, 0, 0)},
        {"event": ints(0, 2, 1, 0)},
        {"level": ints(0, 1, 2, 3)},
        {"level": ints(0, 2, 1, 2)},
        {"level": ints(-1, 1, 2, 2)},
        {"first_jump": ints(0, 1, 2)},
        {"first_jump": ints(0, 1, 2, 3)},
        {"first_jump": ints(0, 3, 2, 2)},
        {"first_jump": ints(0, 2, 2, 2)},
        {"cause": ints(0, 1)},
        {"time_basis": np.ones((2, 1))},
        {"predictor": ints(0, 1, 3)},
        {"column": ints(0, 2, 0)},
        {"column": ints(0, 1)},
        {"loadings": np.ones((3, 2))},
        {"loadings": np.ones((2, 1))},
        {"n_periods": 2},
        {"n_classes": 1, "cure": True, "loadings": np.ones((0, 3))},
    ],
)
def test_rows_are_checked(change):
    with pytest.raises(ValueError, match="has shape|missing"):
        Rows(**ROWS | change)


def test_running_sums_restart():
    values, restart = np.arange(8.0).reshape(4, 2), np.array([1, 0, 1, 0], np.uint8)
    assert_allclose(vector.running_sums(values, restart)[:, 0], [0, 2, 4, 10])
    with pytest.raises(ValueError, match="has shape"):
        vector.running_sums(values, restart[:3])


@given(st.integers(0, 999), st.sampled_from([1e-9, 1, 700]))
def test_exp_and_log_equal_numpys(seed, width):
    x = np.random.default_rng(seed).uniform(-width, width, 1001)
    exp, log = vector.elementary(x, np.exp(x))
    assert_allclose(exp, np.exp(x), rtol=5e-16)
    assert_allclose(log, np.log(np.exp(x)), rtol=7e-16)


@given(st.integers(0, 99), st.integers(1, 40), st.integers(1, 110))
def test_every_copy_of_the_gram_matrix_equals_numpys(seed, rows, width):
    a = np.random.default_rng(seed).normal(size=(rows, width))
    assert_allclose(vector.grams(a), [np.tril(a.T @ a)] * 2, atol=1e-12)


def test_log_at_the_edges():
    _, log = vector.elementary(np.zeros(4), np.array([0, 1, np.inf, np.nan]))
    assert_allclose(log, [-np.inf, 0, np.inf, np.nan])


def node_step(**change):
    """A step of two classes and a trait, with one argument replaced."""
    model = lcsurv.from_formula(
        "Surv(t, d) ~ 1", graded(100, 0), indicators="a + c + e", traits=1
    )
    calls = []
    with mock.patch.object(
        objective, "NodeStep", lambda *a, **k: calls.append((a, k)) or NodeStep(*a, **k)
    ):
        objective.Likelihood(model._spec.problem, model._spec.layout)
    arguments, named = calls[0]
    return NodeStep(*arguments, **named | {k: f(named[k]) for k, f in change.items()})


@pytest.mark.parametrize("name", ["nodes", "log_volume", "pattern", "feature"])
def test_nodes_are_checked(name):
    node_step(**{name: np.copy})
    with pytest.raises(ValueError, match="has shape"):
        node_step(**{name: lambda x: np.ascontiguousarray(x[..., 1:])})
