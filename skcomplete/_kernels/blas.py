"""Hold BLAS at one thread during a fit, whose own threads already fill the cores."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def parallel_libraries() -> list[str]:
    """The files of those that would use several threads for the calling one."""
    return [each.filepath for each in _libraries().lib_controllers if each.num_threads != 1]


@contextmanager
def serial_blas() -> Iterator[None]:
    """A library that another fit holds at one is left to that fit, which knows what to restore."""
    with _lock:
        files = parallel_libraries()
        limit = _libraries().select(filepath=files).limit(limits=1) if files else nullcontext()
    with limit:
        yield
