"""What we borrow from NumPy, SciPy, joblib and threadpoolctl, on their own terms."""

import os
import runpy
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import pytest
from threadpoolctl import ThreadpoolController

from lcsurv._core import blas_threads, parallel
from lcsurv._core.blas_threads import one_blas_thread
from lcsurv._ext import vector

BLAS = ThreadpoolController().select(user_api="blas")


def threads():
    return {library["num_threads"] for library in BLAS.info()}


def elsewhere(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@pytest.fixture
def three_threads():
    """Set by a thread that ends, so that nobody is left in control."""
    limiter = elsewhere(lambda: BLAS.limit(limits=3))
    try:
        if threads() != {3}:
            pytest.skip("needs a BLAS with a process-wide limit")
        yield
    finally:
        elsewhere(limiter.restore_original_limits)


def overlap(read):
    """Enter, let a second thread enter, and leave first. What each then reads."""
    entered, left = threading.Event(), threading.Event()

    def second():
        with one_blas_thread():
            entered.set()
            assert left.wait(60)
            during = read()
        return during, read()

    with ThreadPoolExecutor(1) as pool:
        with one_blas_thread():
            future = pool.submit(second)
            assert entered.wait(60)
        between = read()
        left.set()
        return between, *future.result()


def test_the_last_of_overlapping_fits_restores_blas(three_threads):
    assert overlap(threads) == ({1}, {1}, {3})


def test_a_limit_for_each_thread_is_set_and_restored_in_each(monkeypatch):
    class Library(threading.local):
        num_threads = 4

        def set_num_threads(self, n):
            self.num_threads = n

    library = Library()
    monkeypatch.setattr(blas_threads, "_counts", lambda: {library: library.num_threads})
    assert overlap(lambda: library.num_threads) == (4, 1, 4)


def test_a_fit_gives_up_control_of_blas(three_threads, fitted):
    def limited():
        with BLAS.limit(limits=2):
            return threads()

    fitted.model.fit(n_starts=2)
    assert threads() == {3} and elsewhere(limited) == {2}


def test_the_users_own_limit_outlives_a_fit(three_threads, fitted):
    with BLAS.limit(limits=2):
        fitted.model.fit(n_starts=2, n_jobs=2)
        assert threads() == {2}
    assert threads() == {3}


def test_a_worker_that_outlives_ctrl_c_restores_blas(three_threads):
    started, interrupted, workers = threading.Event(), threading.Event(), []

    def task(_, item):
        if item == 0:
            assert started.wait(60)
            raise KeyboardInterrupt
        workers.append(threading.current_thread())
        started.set()
        interrupted.wait(60)

    with pytest.raises(KeyboardInterrupt):
        parallel.run_tasks(task, None, [0, 1], n_jobs=2, label="", prefer="threads")
    assert workers[0].is_alive()  # The caller has not waited for it.
    interrupted.set()
    workers[0].join(60)
    assert threads() == {3}


def _pid(shared, item):
    return shared + item, os.getpid()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_multiprocessing_backend_keeps_order_over_rounds():
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        found = parallel.run_tasks(_pid, 100, range(70), n_jobs=None, label="")
    values, pids = zip(*found)
    assert values == tuple(range(100, 170)) and os.getpid() not in pids


def test_the_self_test_notices_wrong_arithmetic(monkeypatch):
    vector.self_test()
    right = vector.elementary
    monkeypatch.setattr(vector, "elementary", lambda *x: right(*x) * (1 + 1e-12))
    with pytest.raises(ImportError, match="fast-math"):
        vector.self_test()


def test_the_build_refuses_wide_blas_integers():
    script = Path(__file__).parents[2] / "setup.py"
    if not script.exists():
        pytest.skip("needs the source")
    pytest.importorskip("Cython")
    check = runpy.run_path(str(script))["check_blas_integers"]
    ddot = "cdef d ddot(blas_int *n, d *dx)"
    check(f"ctypedef int blas_int\n{ddot}")
    for declarations in (f"ctypedef int64_t blas_int\n{ddot}", ddot, ""):
        with pytest.raises(SystemExit, match="32-bit"):
            check(declarations)
