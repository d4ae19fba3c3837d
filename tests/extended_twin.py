"""Effects by period and frailties in dense NumPy, on top of the families' twin."""

import numpy as np
from family_twin import FamilyTwin
from scipy import stats
from twin import log_softmax

CUT = 1.5


class ExtendedTwin(FamilyTwin):
    """Adds common="~ by_period(z, [1.5])", and perhaps a frailty on a fine grid."""

    def __init__(self, data, n_classes, grouped, cure, frailty=None):
        super().__init__(data, n_classes, grouped, cure)
        self.frailty, self.inner = frailty, self.r
        width, first = 3 * (n_classes - self.cure) + 1, 3 * (n_classes - 1)
        self.by_period = [
            first + width * c + k for c in range(self.causes) for k in (2, 3)
        ]
        self.size = self.r + len(self.by_period) + bool(frailty)

    def model(self, vector, data):
        added = self.by_period + [self.size - 1] * bool(self.frailty)
        log_p, hazard = super().model(np.delete(vector, added), data)
        slopes = self.cause @ vector[self.by_period].reshape(-1, 2)
        slopes = np.where(self.time <= CUT, *slopes.T)
        hazard = hazard * np.exp(np.outer(data["z"], slopes))[:, None]
        if not self.frailty:
            return log_p, hazard
        sd, grid = vector[self.size - 1], np.arange(-30, 9, 0.25)
        density = stats.norm.logpdf(grid, 0, sd)
        if self.frailty == "gamma":
            density = stats.gamma.logpdf(np.exp(grid), sd**-2, scale=sd**2) + grid
        return (
            np.hstack([log_p[:, :-1], log_p[:, -1:] + log_softmax(density)]),
            np.hstack([hazard[:, :-1], hazard[:, -1:] * np.exp(grid)[:, None]]),
        )

    def by_class(self, values):
        if not self.frailty:
            return values
        return np.c_[values[:, : self.cure], values[:, self.cure :].sum(axis=1)]
