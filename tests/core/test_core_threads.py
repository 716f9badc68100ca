"""Threads and vector instructions change no bit, and respect the usual limits."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading

import pytest
from threadpoolctl import threadpool_limits

from bwsnooping import threads
from bwsnooping.critical import tables
from bwsnooping.critical.process import get_process

NEAR_BOUNDARY = get_process("uniform", 1, True, 0, None, 0.5)
FITS = """
import hashlib
import numpy as np
import bwsnooping as bws

def digest(threads):
    rng = np.random.default_rng(0)
    x, y, z = rng.normal(size=(3, 310_000))
    x[::7] = x[::7].round(2)
    found = hashlib.sha256()
    for options in (
        {"rho": 1},
        {"vce": "hc1", "rho": 0.5, "weights": z**2},
        {"vce": "hc3", "covariates": z, "treatment": (x >= 0) + z**3 / 9},
        {"cluster": np.arange(len(x)) % 999},
        {"critical": "design"},
    ):
        band = bws.rd_band(y, x, h_range=(0.1, 3), n_grid=8, threads=threads, **options)
        found.update(band.table.to_numpy().tobytes())
    return found.hexdigest()
"""
fits = {}
exec(FITS, fits)


@pytest.fixture(scope="module")
def expected():
    return fits["digest"](1)


@pytest.mark.parametrize("count", [2, 3])
def test_any_thread_count_gives_the_same_bits(count, expected):
    assert fits["digest"](count) == expected


@pytest.mark.parametrize("cap", ["portable", "avx2"])
def test_fallback_instructions_give_the_same_bits(cap, expected):
    report = "from bwsnooping._core import ordering\nprint(ordering.INSTRUCTIONS, digest(2))"
    printed = subprocess.check_output(
        [sys.executable, "-c", FITS + report], env=os.environ | {"BWSNOOPING_SIMD": cap}, text=True
    )
    instructions, digest = printed.split()
    assert instructions in (cap, "portable")
    assert digest == expected


def test_simulated_critical_values_do_not_depend_on_threads():
    found = set()
    for limit in (1, 2):
        with threadpool_limits(limit):
            found.add(
                tables.get_surface.__wrapped__(NEAR_BOUNDARY, 2, True).every_quantile().tobytes()
            )
    assert len(found) == 1


def digest_in_child():
    return fits["digest"](2)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this platform cannot fork")
def test_threads_work_after_fork(expected):
    fits["digest"](2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(digest_in_child).get(timeout=120) == expected


def test_thread_count_respects_the_usual_limits(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with threadpool_limits(2):
        assert threads.thread_count() == min(2, threads.usable_cores())
        monkeypatch.setenv("OMP_NUM_THREADS", "1")
        assert (threads.thread_count(), threads.thread_count(3)) == (1, 3)
    monkeypatch.delenv("OMP_NUM_THREADS")
    with threadpool_limits(1):
        assert threads.thread_count() == 1


def test_an_error_in_one_thread_stops_the_others():
    def work(item):
        if item == 0:
            raise ZeroDivisionError
        while True:
            threads.checkpoint()

    for items in ([0, 1], [1, 0]):
        with pytest.raises(ZeroDivisionError):
            threads.map_threads(work, items, 2)


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_ctrl_c_reaches_the_compiled_loops():
    # Left alone, this fit would take several minutes.
    script = (
        "import signal, numpy as np, bwsnooping as bws\n"
        # A shell's background job starts with the signal ignored.
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "x, y = np.random.default_rng(0).uniform(-1, 1, (2, 2_000_000))\n"
        "bws.rd_band(y, x, bandwidths=[1])\n"
        "print(flush=True)\n"
        "bws.rd_band(y, x, h_range=(0.5, 1), n_grid=100_000, vce='hc3', threads=2)\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as child:
        child.stdout.readline()
        threading.Timer(1.5, child.send_signal, [signal.SIGINT]).start()
        try:
            assert "KeyboardInterrupt" in child.communicate(timeout=30)[1]
        finally:
            child.kill()
