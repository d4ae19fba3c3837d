"""Hold BLAS to one thread while we work, and give the user's setting back."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import LibController, ThreadpoolController

Counts = dict[LibController, int]

_lock = threading.Lock()
_working: set[int] = set()
# Process-wide settings, which the last thread to finish must restore.
_owed: Counts = {}


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _counts() -> Counts:
    return {library: library.num_threads for library in _blas().lib_controllers}


def _set(counts: Counts) -> None:
    if not counts:
        return
    try:
        for library, count in counts.items():
            library.set_num_threads(count)
    finally:
        # From threadpoolctl 3.8, a thread that sets a limit shuts all others out
        # until it leaves a context. This one changes nothing else.
        with _blas().limit(limits=None):
            pass


def _process_wide(limited: Counts) -> Counts:
    """The BLAS libraries whose thread limit holds for the whole process."""
    seen: Counts = {}
    if limited:
        reader = threading.Thread(target=lambda: seen.update(_counts()))
        reader.start()
        reader.join()
    return {library: n for library, n in limited.items() if seen[library] == 1}


def _restore(before: Counts) -> None:
    if _working:
        _owed.update(_process_wide(before))
        due = {library: n for library, n in before.items() if library not in _owed}
    else:
        due = _owed | before
        _owed.clear()
    # A count other than 1 is one that the user has chosen since.
    _set({library: n for library, n in due.items() if library.num_threads == 1})


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Use one BLAS thread: our blocks are small, and threads change the rounding."""
    me = threading.get_ident()
    if me in _working:
        yield
        return
    before: Counts = {}
    try:
        with _lock:
            _working.add(me)
            before = {library: n for library, n in _counts().items() if n != 1}
            _set(dict.fromkeys(before, 1))
        yield
    finally:
        with _lock:
            _working.discard(me)
            _restore(before)


def _forget_other_threads() -> None:
    """Reset the state in a forked child, which lacks the parent's other threads."""
    global _lock
    _lock = threading.Lock()
    _working.intersection_update({threading.get_ident()})


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)
