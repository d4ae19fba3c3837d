"""Workers change nothing but the time; progress and interrupts behave."""

import io
import os
import signal
import subprocess
import sys
import time

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info

import lcsurv
from lcsurv._core import parallel


def all_parallel_work(model, n_jobs):
    fits = model.select_classes([1, 2], n_starts=4, n_jobs=n_jobs).results
    return np.r_[
        fits[2].starts["llf"],
        fits[2].bootstrap(4, n_jobs=n_jobs)[2].to_numpy().ravel(),
        fits[2].conf_int(method="profile", cols=[0], n_jobs=n_jobs).iloc[0],
        lcsurv.bootstrap_lrt(fits[1], fits[2], 3, n_jobs=n_jobs).replicates,
        lcsurv.cross_validate(model, [1], 3, n_starts=2, n_jobs=n_jobs).table[
            "brier_data"
        ],
    ]


@pytest.fixture(scope="module")
def serial(fitted):
    return all_parallel_work(fitted.model, 1)


def test_any_n_jobs_gives_the_same_bits(fitted, serial):
    before = threadpool_info()
    assert np.array_equal(all_parallel_work(fitted.model, 2), serial)
    assert threadpool_info() == before


@pytest.mark.parametrize("backend", ["threading", "loky"])
@pytest.mark.parametrize(("n", "shared"), [(500, False), (4000, True)])
def test_starts_are_shared_out_only_where_that_pays(monkeypatch, n, shared, backend):
    model = lcsurv.from_formula(
        "Surv(t, d) ~ x1 + x2", lcsurv.simulate("I", n, 0), "x1"
    )
    alone, calls, real = model.fit(), [], parallel._through_joblib
    monkeypatch.setattr(
        parallel, "_through_joblib", lambda *x: calls.append(x) or real(*x)
    )
    with joblib.parallel_config(backend=backend):
        together = model.fit(n_jobs=2)
    assert bool(calls) == shared
    assert together.starts.equals(alone.starts)
    assert together.params.equals(alone.params)


class Counted:
    """Counts how often this process serialises it."""

    sent = 0

    def __reduce__(self):
        Counted.sent += 1
        return list, ([10, 20, 30],)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_dask_gives_the_same_bits_and_gets_the_data_once(fitted, serial):
    # Even with no dashboard, the scheduler takes port 8787 unless given another.
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **loopback)
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        assert np.array_equal(all_parallel_work(fitted.model, None), serial)
        options = {"n_jobs": None, "label": "", "prefer": "threads"}
        pids = parallel.run_tasks(lambda *_: os.getpid(), None, [0, 1], **options)
        assert os.getpid() not in pids
        items = [0, 1, 2] * 20
        found = parallel.run_tasks(
            list.__getitem__, Counted(), items, n_jobs=-1, label=""
        )
    assert found == [10, 20, 30] * 20
    assert Counted.sent == 1


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "quiet_seconds", "shown"),
    [(Terminal, 0, True), (Terminal, 600, False), (io.StringIO, 0, False)],
)
def test_progress_only_when_watched_and_slow(
    fitted, monkeypatch, stream, quiet_seconds, shown
):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", quiet_seconds)
    fitted.bootstrap(3, store=False)
    assert ("bootstrap" in sys.stderr.getvalue()) == shown


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_a_long_fit():
    script = (
        "import lcsurv, signal\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "data = lcsurv.simulate('V', 20000, 0)\n"
        "model = lcsurv.from_formula('Surv(t, d) ~ x1 + x2', data, '~ x1', 4)\n"
        "print(flush=True)\n"
        "model.fit(n_starts=20000)\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as child:
        try:
            child.stdout.readline()
            time.sleep(1.5)
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()


def test_optional_libraries_load_lazily():
    script = "import sys, lcsurv; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"matplotlib", "joblib", "tqdm"} & set(loaded)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_every_backend_gives_the_same_bits(fitted, serial, backend):
    # With max_nbytes=0, processes get every array as a read-only memory map.
    with joblib.parallel_config(backend=backend, n_jobs=2, max_nbytes=0):
        assert np.array_equal(all_parallel_work(fitted.model, None), serial)


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_a_slow_check_counts_its_fits(fitted, monkeypatch, stream):
    fit = fitted.model.fit(fitted.params)
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", 0)
    fit.check_classes()
    assert ("checking the classes" in sys.stderr.getvalue()) == (stream is Terminal)
