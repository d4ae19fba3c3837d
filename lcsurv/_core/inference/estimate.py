"""Fitted parameters and baseline as plain arrays, on the standardised scale."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, sums_so_far
from ..data.timeline import Timeline
from ..likelihood.components import Components
from ..likelihood.layout import Coefficients, Layout


@dataclass(frozen=True, eq=False)
class Estimate:
    """Theta and the baseline: all that a prediction needs."""

    layout: Layout
    theta: Array
    jumps: Array
    timeline: Timeline

    @cached_property
    def coefficients(self) -> Coefficients:
        return self.layout.unpack(self.theta)

    @cached_property
    def rises(self) -> Array:
        """What the step after each level adds to each channel."""
        layout, timeline = self.layout, self.timeline
        out = np.zeros((timeline.size, layout.n_channels))
        step = timeline.step
        basis = layout.time_basis(timeline.step_times[step])
        cause = timeline.cause % layout.study.n_causes
        shaped = layout.n_uncured if layout.study.shape_df else 1
        for k in range(layout.reference, layout.reference + shaped):
            ratio = (basis * self.coefficients.shapes[k, cause]).sum(axis=1)
            rise = self.jumps * np.exp(np.clip(ratio, -100, 100))
            out[step, layout.channels[k, timeline.cause]] = rise
        return out

    @cached_property
    def levels(self) -> Array:
        """The cumulative baseline, by finite level and channel."""
        return sums_so_far(np.roll(self.rises, 1, axis=0), self.timeline.begins)

    @cached_property
    def components(self) -> Components:
        spread = self.theta[self.layout.spans["frailty"]].sum()
        return Components.of(self.layout, spread, self.levels.max())

    @property
    def gradient_width(self) -> int:
        """About how many numbers the derivatives of one prediction take."""
        return max(self.layout.size + 1, self.components.channels.size)

    @property
    def score_width(self) -> int:
        """The numbers that one subject's indicators add to those, if there are traits.

        A quarter is counted, since each batch of subjects tabulates the grid afresh.
        """
        count = len(self.layout.blocks.indicators.parameters)
        return (
            len(self.components.owner) * count // 4 if self.layout.study.traits else 0
        )

    def finite(self, level: Array) -> Array:
        """The levels with the infinite one replaced by level 0, which has no error."""
        return np.where(level < self.timeline.size, level, 0)
