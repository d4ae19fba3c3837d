"""Run independent tasks through joblib, with one BLAS thread each."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

_QUIET_SECONDS = 2.0
_lock = threading.Lock()
_holders: list[Any] = []


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our blocks are too small to share, and threads would change the rounding."""
    # The limit is process-wide, so only the last thread out restores it.
    with _lock:
        _holders.append(_holders[0] if _holders else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            limiter = _holders.pop()
            if not _holders:
                limiter.restore_original_limits()


class _Parcel:
    """The data that all tasks share.

    joblib's Dask backend sends an argument once if it looks large, and otherwise
    with every task.
    """

    def __init__(self, content: Any):
        self.content = content

    def __sizeof__(self) -> int:
        return 1 << 20


def _call(
    function: Callable[[Any, Item], Result], parcel: _Parcel, item: Item
) -> Result:
    with one_blas_thread():
        return function(parcel.content, item)


def with_progress(
    results: Iterable[Result], total: int, label: str, disp: bool | None
) -> Iterable[Result]:
    """Show a bar if told to, or else once watched work has proved slow."""
    watched = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
    if not (watched if disp is None else disp):
        return results
    from tqdm import tqdm

    delay = 0 if disp else _QUIET_SECONDS
    return tqdm(results, desc=label, total=total, delay=delay, leave=False)


def run_tasks(
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    *,
    n_jobs: int | None,
    label: str,
    disp: bool | None = None,
    prefer: str | None = None,
) -> list[Result]:
    """Return ``[function(shared, item) for item in items]``."""
    parcel = _Parcel(shared)
    # Without joblib imported, no enclosing parallel_config can ask for workers.
    unasked = n_jobs is None and "joblib" not in sys.modules
    results: Iterable[Result]
    with one_blas_thread():
        if n_jobs == 1 or unasked or len(items) < 2:
            results = (function(shared, item) for item in items)
        else:
            from joblib import Parallel, delayed

            pool = Parallel(n_jobs=n_jobs, prefer=prefer, return_as="generator")
            results = pool(delayed(_call)(function, parcel, item) for item in items)
        return list(with_progress(results, len(items), label, disp))
