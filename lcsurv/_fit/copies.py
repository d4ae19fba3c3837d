"""Copies that keep what a pickle leaves out."""

from __future__ import annotations

from copy import deepcopy
from typing import Any, Self


class CopiedWhole:
    """Python's own copies would go through ``__getstate__``, and lose the rows."""

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        memo[id(self)] = twin = object.__new__(type(self))
        vars(twin).update(deepcopy(vars(self), memo))
        return twin


class Immutable:
    """What never changes can serve as its own copy."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self
