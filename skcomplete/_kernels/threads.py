"""The thread pool that runs kernels over chunks of lines.

A pool lives only as long as one ``use_threads`` scope, so concurrent fits share
nothing and a forked child inherits no threads. Chunks depend on the data alone,
never on the number of threads, which keeps results identical for any number.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from joblib import cpu_count

from .blas import parallel_libraries, serial_blas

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


# The helpers of the calling thread, and how many there may be.
_current: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("pool", default=None)


@contextmanager
def use_threads(n_threads: int | None) -> Iterator[None]:
    """Run the kernels called inside this scope on so many threads (None: all)."""
    n_helpers = (n_threads or available_threads()) - 1
    with ThreadPoolExecutor(max(n_helpers, 1), "skcomplete") as pool:
        token = _current.set((pool, n_helpers) if n_helpers else None)
        try:
            yield
        finally:
            _current.reset(token)


def spans(size: int, step: int) -> list[slice]:
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]


def run(task: Callable[[Any], T], chunks: Sequence[Any]) -> list[T]:
    """Call ``task`` on every chunk and return the results in order."""
    if len(chunks) < 2 or (current := _current.get()) is None:
        return [task(chunk) for chunk in chunks]
    pool, n_helpers = current
    results: dict[int, T] = {}
    waiting = iter(range(len(chunks)))  # A future for each chunk would cost more than small ones.

    def work(limit: Callable[[], Any] = nullcontext) -> None:
        with limit():
            for at in waiting:
                results[at] = task(chunks[at])

    limit = nullcontext if parallel_libraries() else serial_blas  # MKL has one for each thread.
    helpers, token = [], _current.set(None)  # A task that calls `run` keeps to its own thread.
    try:
        try:
            for _ in range(min(n_helpers, len(chunks) - 1)):
                helpers.append(pool.submit(work, limit))
        except RuntimeError:  # No thread can start, or the main one has ended.
            pool.shutdown()
        work()
    finally:
        _current.reset(token)
        list(waiting)  # After an error or Ctrl-C, helpers finish only the chunk in hand.
        if helpers := [helper for helper in helpers if not helper.cancel()]:
            wait(helpers)
    for helper in helpers:
        helper.result()
    return [results[at] for at in range(len(chunks))]


def in_order(task: Callable[[Any], T], items: Sequence[Any]) -> Iterator[T]:
    """`run` for results too large to hold at once. Threads share each item that is left over."""
    n_threads = 1 + (current[1] if (current := _current.get()) else 0)
    n_whole = len(items) - len(items) % n_threads
    for start in range(0, n_whole, n_threads):
        yield from run(task, items[start : start + n_threads])
    yield from map(task, items[n_whole:])
