"""The one description of a study's design."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..arrays import TIME_TOLERANCE, Array


@dataclass(frozen=True)
class Indicator:
    """A variable that the class causes. A normal one is standardised for the fit."""

    kind: Literal["ordinal", "nominal", "normal"]
    n_categories: int = 0
    center: float = 0.0
    scale: float = 1.0
    free_variance: bool = False

    @property
    def width(self) -> int:
        """How many coefficients describe it in one class."""
        return 2 if self.kind == "normal" else self.n_categories - 1


@dataclass(frozen=True)
class Traits:
    """The latent traits. All are normal, unless the first is `free`.

    They are integrated out on a grid, with a step and a reach for each. A fit chooses
    those, and they are no part of the model.
    """

    count: int = 0
    free: bool = False
    steps: tuple[float, ...] = field(default=(), compare=False)
    reaches: tuple[float, ...] = field(default=(), compare=False)

    @classmethod
    def coarse(cls, count: int, free: bool = False) -> Traits:
        """The traits on the grid that a search begins with."""
        return cls(count, free and count > 0, (1.0,) * count, (4.0,) * count)

    def __bool__(self) -> bool:
        return self.count > 0

    @property
    def normal(self) -> range:
        return range(int(self.free), self.count)

    @property
    def n_rotations(self) -> int:
        """In how many ways the normal traits can rotate without changing the model."""
        return len(self.normal) * (len(self.normal) - 1) // 2

    @property
    def n_priors(self) -> int:
        """The numbers that fix their distribution: means, and a skew and tails."""
        return self.count + 2 * self.free


@dataclass(frozen=True)
class Study:
    """How events were observed, and which hazards they follow.

    What differs by subject (entry, cause, stratum, offset) is in the sample. The
    `Timeline` and the `Layout` turn a design into levels and parameters, and most
    other code sees only those.
    """

    # An event is known only to have happened since the previous event time.
    grouped: bool = False
    # The first class has no hazard.
    cure: bool = False
    n_causes: int = 1
    # Degrees of freedom of a class's log hazard ratio over time.
    shape_df: int = 0
    # "gamma" or "lognormal".
    frailty: str | None = None
    # The ends of all periods but the last, where some effect may change.
    cuts: tuple[float, ...] = ()
    indicators: tuple[Indicator, ...] = ()
    traits: Traits = Traits()

    @property
    def coupled(self) -> bool:
        """Whether an event's jump stays inside the sum over the classes."""
        return self.grouped or self.shape_df > 0

    @property
    def n_periods(self) -> int:
        return len(self.cuts) + 1

    @property
    def n_segments(self) -> int:
        """The number of segments: one for each cause in each period.

        They run over the periods, and within those over the causes.
        """
        return self.n_periods * self.n_causes

    @property
    def segment_causes(self) -> Array:
        return np.arange(self.n_segments) % self.n_causes

    def period(self, times: Array) -> Array:
        """Each time's period. A cut belongs to the period that it ends."""
        return np.searchsorted(np.array(self.cuts) * (1 + TIME_TOLERANCE), times)

    def segment_code(self, code: Array, times: Array) -> Array:
        """Event codes by segment in place of cause, with 0 for censoring."""
        if not self.cuts:
            return code
        return np.where(code > 0, code + self.n_causes * self.period(times), 0)
