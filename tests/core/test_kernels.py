"""Every kernel entry point refuses arrays of the wrong shape."""

import numpy as np
import pytest
from lcsurv._ext.derivatives import Derivatives
from lcsurv._ext.estep import EStep, breslow
from lcsurv._ext.information import Information
from lcsurv._ext.rows import Rows


def ints(*values):
    return np.array(values, dtype=np.intc)


ROWS = {
    "design": np.ones((2, 4)),
    "weight": np.ones(4),
    "event": np.array([0.0, 1, 1, 0]),
    "level": ints(0, 1, 2, 2),
    "deaths": np.ones(2),
    "predictor": ints(0, 1, 2),
    "column": ints(0, 1, 0),
}
SHAPES = {
    "theta": (3,),
    "step": (3,),
    "jumps": (2,),
    "moved": (2,),
    "levels": (3,),
    "state": (3, 2, 4),
    "by_class": (2, 4),
    "risk": (2, 4),
    "terms": (4,),
    "gradients": (5, 4),
}
CALLS = [
    (lambda r, *a: EStep(r).run(*a), "theta jumps levels state by_class terms"),
    (breslow, "by_class risk jumps"),
    (lambda r, *a: Derivatives(r).scores(*a), "jumps levels state gradients"),
    (lambda r, *a: Information(r).run(*a, False, 0.1), "jumps levels state"),
    (lambda r, step, *a: Information(r).move(step, 1, *a), "step jumps moved"),
]


def wrong_shapes(shape):
    for axis in range(len(shape)):
        for change in (-1, 1):
            yield (*shape[:axis], shape[axis] + change, *shape[axis + 1 :])


@pytest.mark.parametrize(("call", "names"), CALLS)
def test_each_argument_is_checked(call, names):
    rows = Rows(**ROWS, n_classes=2, grouped=False)
    good = {name: np.ones(SHAPES[name]) for name in names.split()}
    call(rows, *good.values())
    for name in good:
        for shape in wrong_shapes(SHAPES[name]):
            with pytest.raises(ValueError, match="has shape"):
                call(rows, *(good | {name: np.ones(shape)}).values())


@pytest.mark.parametrize(
    "change",
    [
        {"weight": np.ones(3)},
        {"event": np.ones(5)},
        {"level": ints(0, 1, 2, 3)},
        {"level": ints(0, 2, 1, 2)},
        {"level": ints(-1, 1, 2, 2)},
        {"predictor": ints(0, 1, 3)},
        {"column": ints(0, 2, 0)},
        {"column": ints(0, 1)},
    ],
)
def test_rows_are_checked(change):
    with pytest.raises(ValueError):
        Rows(**ROWS | change, n_classes=2, grouped=False)
