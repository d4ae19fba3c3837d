"""Copies that keep what a pickle leaves out."""

from __future__ import annotations

from copy import deepcopy
from typing import Any, Self


class CopiedWhole:
    """A mixin whose copies keep the rows, which ``__getstate__`` would lose."""

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        memo[id(self)] = twin = object.__new__(type(self))
        vars(twin).update(deepcopy(vars(self), memo))
        return twin


class Immutable:
    """A mixin for what never changes, and so can serve as its own copy."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self
