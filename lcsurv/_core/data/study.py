"""The one description of a study's design."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Study:
    # An event is known only to have happened since the previous event time.
    grouped: bool = False
