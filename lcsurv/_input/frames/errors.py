"""Errors, warnings and the checks of simple arguments."""

from __future__ import annotations

import difflib
import inspect
import numbers
import os
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import MissingDataError

from ..._core.arrays import Array
from ..messages import Message, as_message
from .precision import as_times
from .text import unmasked

_PACKAGE = str(files("lcsurv")) + os.sep
_COLLECTED: ContextVar[list[Message] | None] = ContextVar("collected", default=None)


class UnknownOptionError(ValueError, TypeError):
    """Bad input like any other, and what Python raises for a wrong keyword."""


class MissingValueError(ValueError, MissingDataError):
    """Bad input like any other, and what statsmodels raises for missing data."""


@contextmanager
def collected_warnings() -> Iterator[list[Message]]:
    """Meanwhile, `warn` adds to this list in place of warning.

    Unlike ``warnings.catch_warnings``, this flag belongs to one thread.
    """
    messages: list[Message] = []
    token = _COLLECTED.set(messages)
    try:
        yield messages
    finally:
        _COLLECTED.reset(token)


def warn(message: Message | str, category: type[Warning]) -> None:
    """Warn, pointing at the user's line."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append(as_message(message))
        return
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level = level + 1
    warnings.warn(str(message), category, stacklevel=level)


def warn_each(messages: Iterable[Message | str], category: type[Warning]) -> None:
    for message in dict.fromkeys(messages):
        warn(message, category)


def listing(values: Iterable[Any], most: int = 5) -> str:
    items = [v.item() if isinstance(v, np.generic) else v for v in values]
    more = f", ... ({len(items)} in all)" if len(items) > most else ""
    return ", ".join(map(repr, items[:most])) + more


def shortened(text: str, most: int = 200) -> str:
    """For an error that quotes the user's text, which may run to pages."""
    return (
        text if len(text) <= most else f"{text[: most // 2]} ... {text[-most // 4 :]}"
    )


def ordinals(noun: str, positions: Iterable[int]) -> str:
    """For example "the 1st and 3rd fits", from the positions 0 and 2."""
    endings = {1: "st", 2: "nd", 3: "rd"}
    *rest, last = (
        f"{k}{'th' if 10 < k % 100 < 14 else endings.get(k % 10, 'th')}"
        for k in (position + 1 for position in positions)
    )
    return f"the {', '.join(rest)} and {last} {noun}s" if rest else f"the {last} {noun}"


def rows_named(index: pd.Index, bad: Array) -> str:
    """For example "rows 3, 17"."""
    rows = np.flatnonzero(bad)
    more = f", ... ({len(rows)} in all)" if len(rows) > 5 else ""
    noun = "rows" if len(rows) > 1 else "row"
    return f"{noun} {listing(index[rows[:5]])}{more}"


def unseen_category(
    name: str, values: Any, bad: Array, index: pd.Index, known: Iterable[Any]
) -> ValueError:
    return ValueError(
        f"{name!r} has the category {listing(pd.unique(values[bad]))} in "
        f"{rows_named(index, bad)}, which the model has not seen. "
        f"Use one of {listing(known, 12)}."
    )


def closest(word: str, choices: Iterable[str]) -> str | None:
    lowered = {choice.lower(): choice for choice in choices}
    matches = difflib.get_close_matches(word.lower(), lowered, n=1)
    return lowered[matches[0]] if matches else None


def no_unknown(given: Iterable[str], known: Collection[str], where: str) -> None:
    for name in given:
        if name not in known:
            guess = closest(str(name), known)
            hint = f" Did you mean {guess!r}?" if guess else ""
            raise UnknownOptionError(
                f"{where} has no option {name!r}.{hint} "
                f"Its options are: {', '.join(known) or 'none'}."
            )


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {listing(choices, 9)}, not {value!r}.")
    return value


def whole(name: str, value: Any, least: int = 1) -> int:
    integral = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not integral or value < least:
        raise ValueError(
            f"{name} must be a whole number of at least {least}, not {value!r}."
        )
    return int(value)


def not_negative(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 <= float(value) < np.inf:
        shown = repr(value) if np.isscalar(value) or value is None else None
        shown = shown or f"a {type(value).__name__}"
        raise ValueError(f"{name} must be one finite number >= 0, not {shown}.")
    return float(as_times(np.array([float(value)]))[0])


def tail_probability(alpha: Any) -> float:
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise ValueError(
            f"alpha must lie between 0 and 1 (0.05 gives 95% intervals), not {alpha!r}."
        )
    return float(alpha)


def time_points(times: Any) -> Array:
    values = np.atleast_1d(np.asarray(unmasked(times)))
    if values.dtype.kind not in "iuf" or values.ndim != 1 or not len(values):
        raise ValueError("times must be a number or a list of numbers.")
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(f"times must be finite and >= 0, not {listing(values)}.")
    return as_times(values.astype(float))


def generator(rng: Any) -> np.random.Generator:
    if isinstance(rng, np.random.RandomState):
        rng = rng.randint(2**31, size=4)
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"rng must be a seed or a numpy.random.Generator, not {rng!r}."
        ) from error


def workers(n_jobs: Any) -> int | None:
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or not n_jobs):
        raise ValueError(
            f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}."
        )
    return None if n_jobs is None else int(n_jobs)
