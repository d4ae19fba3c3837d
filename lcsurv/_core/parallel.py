"""Run independent tasks through joblib, with one BLAS thread each."""

from __future__ import annotations

import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from .blas_threads import one_blas_thread

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

_QUIET_SECONDS = 2.0
_TASKS_PER_ROUND = 16  # For each worker.
_COUNTER: ContextVar[Any] = ContextVar("counter", default=None)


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


def _watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def with_progress(
    results: Iterable[Result], total: int, label: str, disp: bool | None
) -> Iterable[Result]:
    """Show a bar if told to, or else once watched work has proved slow."""
    if not (_watched() if disp is None else disp):
        return results
    from tqdm import tqdm

    delay = 0 if disp else _QUIET_SECONDS
    return tqdm(results, desc=label, total=total, delay=delay, leave=False)


@contextmanager
def counting_fits(label: str) -> Iterator[None]:
    """For work of unknown length. Once it proves slow, show how many fits are done."""
    if not _watched():
        yield
        return
    from tqdm import tqdm

    with tqdm(desc=label, unit=" fits", delay=_QUIET_SECONDS, leave=False) as counter:
        token = _COUNTER.set(counter)
        try:
            yield
        finally:
            _COUNTER.reset(token)


def count_fit() -> None:
    if (counter := _COUNTER.get()) is not None:
        counter.update()


def _through_joblib(
    calls: list[tuple[Any, ...]], n_jobs: int | None, prefer: str | None
) -> Generator[Any, None, None]:
    """The results in order, each as soon as the backend can give it."""
    from joblib.parallel import Parallel, ThreadingBackend, delayed, get_active_backend

    backend, configured = get_active_backend(prefer=prefer)
    n_jobs = configured if n_jobs is None else n_jobs
    workers = backend.effective_n_jobs(n_jobs)
    if isinstance(backend, ThreadingBackend) and workers > 1:
        # joblib looks for results only every 10 ms, which is as long as a round.
        threads = ThreadPoolExecutor(workers)
        try:
            yield from threads.map(_call, *zip(*calls))
        finally:  # Ctrl-C must not wait for the tasks in hand.
            threads.shutdown(wait=False, cancel_futures=True)
        return
    tasks = [delayed(_call)(*call) for call in calls]
    if backend.supports_return_generator:
        yield from Parallel(n_jobs, prefer=prefer, return_as="generator")(tasks)
        return
    # multiprocessing returns only whole lists, so progress comes in rounds.
    with Parallel(n_jobs, prefer=prefer) as pool:
        size = _TASKS_PER_ROUND * workers
        for first in range(0, len(tasks), size):
            yield from pool(tasks[first : first + size])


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
    results: Generator[Result, None, None]
    with one_blas_thread():
        if n_jobs == 1 or unasked or len(items) < 2:
            results = (function(shared, item) for item in items)
        else:
            calls = [(function, parcel, item) for item in items]
            results = _through_joblib(calls, n_jobs, prefer)
        with closing(results):  # Or workers would carry on after Ctrl-C.
            return list(with_progress(results, len(items), label, disp))
