"""The one description of a study's design."""

from __future__ import annotations

from dataclasses import dataclass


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

    @property
    def coupled(self) -> bool:
        """Whether an event's term holds its jump, and not only the level after it."""
        return self.grouped or self.shape_df > 0
