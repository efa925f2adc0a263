"""Compile kernels on first use."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numba import config, njit
from numba.core import event

# Arguments of a kernel that go together. Its first lines name them.
Arrays = tuple[np.ndarray, ...]


@cache
def _fingerprint() -> str:
    """Of every source file of the kernels, and of whether bounds are checked."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(b"".join([*sources, bytes(bool(config.BOUNDSCHECK))])).hexdigest()[:8]


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile on first call, without the GIL, and cache on disk where possible."""
    # numba checks a cached function against its own file alone, though it holds code from others.
    # It names the cache's files after the function.
    function.__qualname__ += f"_{_fingerprint()}"
    jit = partial(njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
    try:
        return jit(cache=True)(function)
    except RuntimeError:  # No folder is writable.
        return jit()(function)


def reordering_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel whose sums may be added in any order, so that they run on vectors."""
    return kernel(function, fastmath={"reassoc", "contract", "arcp", "nsz"})


@contextmanager
def on_compiling(tell: Callable[[bool], object]) -> Iterator[None]:
    """Call `tell` with True when numba starts to compile, and with False when it has done."""

    class Listener(event.Listener):
        depth = 0  # a kernel compiles those that it calls

        def on_start(self, _: object) -> None:
            self.depth += 1
            tell(True)

        def on_end(self, _: object) -> None:
            self.depth = max(self.depth - 1, 0)
            tell(self.depth > 0)

    with event.install_listener("numba:compile", Listener()):
        yield
