"""The thread pool that runs kernels over chunks of lines.

A pool lives only as long as one ``use_threads`` scope, so concurrent fits share
nothing and a forked child inherits no threads. Chunks depend on the data alone,
never on the number of threads, which keeps results identical for any number.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from joblib import cpu_count
from threadpoolctl import ThreadpoolController

T = TypeVar("T")


def available_threads() -> int:
    """The cores this process may use, within the limit joblib sets for its workers."""
    cores = _usable_cores(os.getpid())
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        limit = os.environ.get(name, "").split(",")[0]
        if limit.isdigit() and int(limit) > 0:
            cores = min(cores, int(limit))
    if hasattr(os, "sched_getaffinity"):
        cores = min(cores, len(os.sched_getaffinity(0)))
    return cores


@cache
def _usable_cores(process: int) -> int:
    return int(cpu_count())  # reads the cgroup's files, so once per process


class _Pool:
    """Helpers for the calling thread, started only when there is work to share."""

    def __init__(self, n_threads: int | None) -> None:
        self.n_threads = n_threads
        self.executor: ThreadPoolExecutor | None = None

    def start(self, work: Callable[[], None], n_tasks: int) -> list[Any]:
        self.n_threads = self.n_threads or available_threads()
        if self.n_threads == 1:
            return []
        self.executor = self.executor or ThreadPoolExecutor(self.n_threads - 1, "skcomplete")
        return [self.executor.submit(work) for _ in range(min(self.n_threads, n_tasks) - 1)]


_current: ContextVar[_Pool | None] = ContextVar("skcomplete_pool", default=None)


@contextmanager
def use_threads(n_threads: int | None) -> Iterator[None]:
    """Run the kernels called inside this scope on so many threads (None: all)."""
    pool = _Pool(n_threads)
    token = _current.set(pool)
    try:
        yield
    finally:
        _current.reset(token)
        if pool.executor is not None:
            pool.executor.shutdown()


def run(task: Callable[[Any], T], chunks: Sequence[Any]) -> list[T]:
    """Call ``task`` on every chunk and return the results in order."""
    pool = _current.get()
    if pool is None or len(chunks) < 2:
        return [task(chunk) for chunk in chunks]
    results: list[Any] = [None] * len(chunks)
    waiting = list(reversed(range(len(chunks))))

    def work() -> None:
        while True:
            try:
                position = waiting.pop()
            except IndexError:
                return
            results[position] = task(chunks[position])

    helpers = pool.start(work, len(chunks))
    token = _current.set(None)  # a task that calls `run` keeps to its own thread
    try:
        work()
    finally:
        _current.reset(token)
        waiting.clear()  # after an error or Ctrl-C, helpers finish only the chunk in hand
        helpers = [helper for helper in helpers if not helper.cancel()]
        wait(helpers)
    for helper in helpers:
        helper.result()
    return results


class _SerialBlas:
    """Holds BLAS at one thread while any scope is open.

    The limit is process-wide, so overlapping scopes are counted: otherwise the last
    to leave could restore the limit that an earlier one had set.
    """

    def __init__(self) -> None:
        self.controller: ThreadpoolController | None = None
        self.limit: Any = None
        self.users = 0
        self.lock = threading.Lock()

    def __enter__(self) -> None:
        with self.lock:
            if self.users == 0:
                self.controller = self.controller or ThreadpoolController()
                self.limit = self.controller.limit(limits=1, user_api="blas")
            self.users += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.users -= 1
            if self.users == 0:
                self.limit.restore_original_limits()

    def after_fork(self) -> None:
        self.lock = threading.Lock()  # another thread may have held it


serial_blas = _SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=serial_blas.after_fork)
