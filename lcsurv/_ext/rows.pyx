"""The data that every kernel reads."""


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
