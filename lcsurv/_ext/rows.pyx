"""The data that every kernel reads."""

import numpy as np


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
        reach = level + event if grouped else level
        if not (
            len(weight) == len(event) == len(level) == self.n > 0
            and 0 <= level[0]
            and np.all(level[1:] >= level[: self.n - 1])
            and reach.max() <= self.n_jumps
        ):
            raise ValueError("The rows are not sorted, or refer to a missing jump.")
