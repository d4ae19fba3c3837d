"""The data that every kernel reads."""

import numpy as np


cdef check_shape(str name, tuple shape, tuple expected):
    if shape != expected:
        raise ValueError(f"{name} has shape {shape}; these rows need {expected}.")


cdef class Rows:
    """Likelihood terms, sorted by ascending `level`.

    With H the cumulative baseline at a row's level, h the next jump and
    e = exp(eta_l), the row adds ``weight * log sum_l p_l f_l``, where f_l is

    ==============  ===============================
    censored        exp(-e H)
    exact event     exp(-e H) e
    grouped event   exp(-e H) (1 - exp(-e h))
    ==============  ===============================

    Each jump adds ``deaths * log(jump)`` besides. A delayed entry is a censored
    row of negative weight.

    The 2L - 1 linear predictors are the membership logits of classes 2..L, the
    log hazard of class 1, and the shifts of classes 2..L from it.

    Parameters
    ----------
    design : (columns, rows) array
    weight, event : (rows,) arrays
    level : (rows,) array
        How many jumps make up H.
    deaths : (jumps,) array
        Weight of the exact events at each jump.
    predictor, column : (parameters,) arrays
        Where each parameter acts, and on what.
    n_classes : int
    grouped : bool
    """

    def __init__(
        self, design, weight, event, level, deaths, predictor, column,
        n_classes, grouped,
    ):
        self.design = design
        self.weight = weight
        self.event = event
        self.level = level
        self.deaths = deaths
        self.predictor = predictor
        self.column = column
        self.grouped = grouped
        self.n_columns, self.n = design.shape
        self.n_jumps = len(deaths)
        self.n_classes = n_classes
        self.n_predictors = 2 * n_classes - 1
        self.n_params = len(predictor)
        # The kernels index by these without checking bounds.
        for name, values in [("weight", weight), ("event", event), ("level", level)]:
            check_shape(name, values.shape, (self.n,))
        check_shape("column", column.shape, predictor.shape)
        if not (
            n_classes > 0 and self.n_columns > 0 and self.n_jumps > 0
            and np.all((0 <= predictor) & (predictor < self.n_predictors))
            and np.all((0 <= column) & (column < self.n_columns))
        ):
            raise ValueError("A parameter refers to a missing predictor or column.")
        reach = level + (event != 0) if grouped else level
        if not (
            self.n > 0
            and 0 <= level[0]
            and np.all(level[1:] >= level[: self.n - 1])
            and reach.max() <= self.n_jumps
        ):
            raise ValueError("The rows are not sorted, or refer to a missing jump.")

    cdef check_point(
        self, const double[::1] jumps, const double[::1] levels,
        const double[:, :, ::1] state,
    ):
        check_shape("jumps", (jumps.shape[0],), (self.n_jumps,))
        check_shape("levels", (levels.shape[0],), (self.n_jumps + 1,))
        check_shape(
            "state", (state.shape[0], state.shape[1], state.shape[2]),
            (3, self.n_classes, self.n),
        )
