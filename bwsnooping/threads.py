"""Threads for compiled loops that release the GIL.

No pool outlives a call, so a forked child inherits nothing that could hang it.
"""

import contextlib
import contextvars
import functools
import itertools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from bwsnooping import arguments, limits

Item = TypeVar("Item")
Result = TypeVar("Result")

# Starting a thread costs about as much as a pass over this many rows.
_ROWS_PER_THREAD = 100_000
_worker = threading.local()
_blas_limit = threading.Lock()


def thread_count(threads: int | None = None) -> int:
    """`threads` if given; else the usable cores, capped by OMP_NUM_THREADS and threadpoolctl."""
    if threads is not None:
        return arguments.integer("threads", threads, 1, limits.MAX_THREADS)
    caps = [usable_cores(), *(pool.num_threads for pool in _native_pools().lib_controllers)]
    outermost = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if outermost.isdecimal():
        caps.append(int(outermost))
    return min((cap for cap in caps if cap), default=1)


def usable_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads_for(n_rows: int, threads: int | None) -> int:
    """The threads worth starting for a pass over this many rows."""
    if threads is None and n_rows < 2 * _ROWS_PER_THREAD:
        return 1
    return max(1, min(thread_count(threads), n_rows // _ROWS_PER_THREAD))


@functools.cache
def _native_pools() -> Any:
    # threadpoolctl keeps no limit of its own: it sets each loaded library's, so we read those.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Keep matrix products on their caller's thread, so that they do not compete with ours.

    This reaches OpenBLAS, MKL and BLIS. Apple's Accelerate is beyond threadpoolctl, and keeps the
    threads that VECLIB_MAXIMUM_THREADS allowed it at start-up.
    """
    # The limit is the whole process's, so of overlapping calls only the first sets and restores it.
    if not _blas_limit.acquire(blocking=False):
        yield
        return
    try:
        with _native_pools().limit(limits=1, user_api="blas"):
            yield
    finally:
        _blas_limit.release()


def checkpoint() -> None:
    """Long loops call this now and then. It raises after Ctrl-C, or once their run has failed."""
    if getattr(_worker, "failures", None):
        raise InterruptedError


def map_threads(
    function: Callable[[Item], Result], items: Sequence[Item], threads: int
) -> list[Result]:
    """`function` of each item, in order. Ctrl-C or an error stops the run between items."""
    if threads <= 1 or len(items) <= 1:
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    # The first item stays on this thread, where Ctrl-C also reaches any threads that it starts.
    pending = iter(range(1, len(items)))
    failures: list[BaseException] = []

    def work(*first: int) -> None:
        _worker.failures = failures
        try:
            for position in itertools.chain(first, pending):
                if failures:
                    return
                results[position] = function(items[position])
        except BaseException as failure:
            failures.append(failure)

    outer = getattr(_worker, "failures", None)
    try:
        # The context holds numpy's error state.
        helpers = [
            threading.Thread(target=contextvars.copy_context().run, args=(work,), daemon=True)
            for _ in range(min(threads, len(items)) - 1)
        ]
        for helper in helpers:
            helper.start()
        work(0)
        for helper in helpers:
            helper.join()
    except BaseException as interrupt:
        failures.append(interrupt)
    finally:
        _worker.failures = outer
    if failures:
        raise failures[0]
    return results
