"""The data that every kernel reads."""

from .frailty cimport GAMMA, LOGNORMAL, NO_FRAILTY
from .vector cimport check_shape

import numpy as np

KNOWN_CURED, KNOWN_UNCURED = CURED, UNCURED
FRAILTIES = {None: NO_FRAILTY, "gamma": GAMMA, "lognormal": LOGNORMAL}


cdef class Rows:
    """Likelihood terms, sorted by ascending `level`.

    A level is a vector of cumulative baseline hazards, its *channels*: one for each
    cause, and with shapes one for each cause and class. The step from a level to
    the next holds at most one jump for each cause. A step with none leads to a new
    stratum, whose first level is zero.

    A row adds ``weight * log sum_l p_l f_l``. With e = exp(eta), H the row's level,
    x = e times the next step's rise, and X the sum of x over the causes, f_l is
    exp(-sum e H) times:

    ===========================  ===============================================
    censored                     1
    exact event                  e; each jump adds ``deaths * log(jump)`` besides
    exact event, with shapes     x exp(-X)
    grouped event                (1 - exp(-X)) x / X
    ===========================  ===============================================

    The last two are *coupled* to their step, and stand at the level before it. A
    delayed entry is a censored row of negative weight. `frailty` and `indicators`
    say how those change f_l. With effects by period, each cause in each period counts
    as a cause here.

    The linear predictors are the membership logits of classes 2..L, then those that
    `loadings` adds up to log hazards, and then a frailty's spread or those of the
    traits' distribution. Theta holds their coefficients, then the shapes', and then the
    indicators'.

    Parameters
    ----------
    design : (columns, rows) array
    weight, event, level : (rows,) arrays
        An event is 0, a cause from 1, KNOWN_CURED or KNOWN_UNCURED.
    offset : (rows,) array or None
    first_jump : (levels + 1,) array
        Where the jumps of the step after each level begin.
    cause, deaths : (jumps,) arrays
        Each jump's cause from 0, and the weight of its events.
    time_basis : (levels, shape_df) array
        The shapes' basis at the step after each level.
    predictor, column : (linear parameters,) arrays
        Where each parameter acts, and on what.
    loadings : (causes * uncured classes, predictors of the hazard) array
    n_classes, n_causes : int
    cure, grouped : bool
    frailty : {None, "gamma", "lognormal"}
    n_periods : int
        The causes run over the periods, and then over the true causes.
    membership : bool
        False leaves out the logits, so that the classes are equally likely.
    n_nodes, n_priors : int
        With traits, their nodes and the predictors of their distribution.
    """

    def __init__(
        self, *, design, weight, event, level, offset, first_jump, cause, deaths,
        time_basis, predictor, column, loadings, n_classes, n_causes, cure, grouped,
        frailty=None, n_periods=1, membership=True, n_nodes=1, n_priors=0,
    ):
        self.design, self.weight, self.offset = design, weight, offset
        self.event, self.level = event, level
        self.first_jump, self.cause, self.deaths = first_jump, cause, deaths
        self.time_basis, self.predictor, self.column = time_basis, predictor, column
        self.n_columns, self.n = design.shape
        self.n_levels, self.shape_df = time_basis.shape
        self.n_classes, self.n_causes = n_classes, n_causes
        self.cure, self.grouped = bool(cure), grouped
        self.coupled = grouped or self.shape_df
        self.n_jumps, self.n_linear = len(deaths), len(predictor)
        self.n_uncured = n_classes - self.cure
        self.n_hazards = self.n_uncured * n_causes
        self.n_shapes = self.n_uncured if self.shape_df else 1
        self.n_channels = n_causes * self.n_shapes
        self.loadings, self.frailty = loadings, FRAILTIES[frailty]
        self.n_logits = n_classes - 1 if membership else 0
        self.n_predictors = self.n_logits + loadings.shape[1] + bool(frailty) + n_priors
        self.n_nodes = n_nodes
        if n_periods < 1 or n_causes % n_periods:
            raise ValueError("A cause is missing in some period.")
        self.n_shaped = n_causes // n_periods
        self.n_survival = self.n_linear
        self.n_survival += self.n_shaped * (self.n_uncured - 1) * self.shape_df
        check_shape("loadings", loadings.shape[:1], (self.n_hazards,))
        if frailty and (self.n_uncured != 1 or self.shape_df):
            raise ValueError("A frailty needs one uncured class, without shapes.")

        by_row = {"weight": weight, "event": event, "level": level, "offset": offset}
        for name, values in by_row.items():
            if values is not None:
                check_shape(name, values.shape, (self.n,))
        check_shape("first_jump", first_jump.shape, (self.n_levels + 1,))
        check_shape("cause", cause.shape, deaths.shape)
        check_shape("column", column.shape, predictor.shape)
        if not (sizes_fit(self) and steps_fit(self) and rows_fit(self)):
            raise ValueError(
                "The rows are not sorted, or refer to a missing jump, cause or column."
            )


# The kernels index by these arrays without checking bounds.
cdef bint sizes_fit(Rows rows):
    cdef Py_ssize_t p
    for p in range(rows.n_linear):
        if not (
            0 <= rows.predictor[p] < rows.n_predictors
            and 0 <= rows.column[p] < rows.n_columns
        ):
            return False
    return min(rows.n, rows.n_columns, rows.n_jumps, rows.n_uncured, rows.n_causes) > 0


cdef bint steps_fit(Rows rows):
    cdef Py_ssize_t step, j, last = rows.n_levels - 1
    first = np.asarray(rows.first_jump)
    if last < 1 or first[0] or first[last] != rows.n_jumps:
        return False
    if first[last + 1] != rows.n_jumps or (first[1:] < first[: last + 1]).any():
        return False
    for step in range(last):
        for j in range(rows.first_jump[step], rows.first_jump[step + 1]):
            if not 0 <= rows.cause[j] < rows.n_causes or (
                j > rows.first_jump[step] and rows.cause[j] <= rows.cause[j - 1]
            ):
                return False
    return True


cdef bint rows_fit(Rows rows):
    cdef Py_ssize_t i, before = 0
    for i in range(rows.n):
        if not (
            before <= rows.level[i] < rows.n_levels
            and UNCURED <= rows.event[i] <= rows.n_causes
        ):
            return False
        before = rows.level[i]
    return True
