"""Refuse work that cannot fit in the memory this process may still use."""

import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

# Asking the system costs more than a small request does, and any machine can spare this much.
ALWAYS_AVAILABLE = 2**25

PROC = Path("/proc")
CGROUP = Path("/sys/fs/cgroup")


class TooLargeError(MemoryError, ValueError):
    """The arguments ask for more memory than there is; nothing was allocated."""


def require_memory(n_bytes: float, what: str, way_out: str) -> None:
    """Raise "<what> needs about ... <way_out>" unless `n_bytes` more can be allocated."""
    if n_bytes <= ALWAYS_AVAILABLE:
        return
    available = available_bytes()
    if n_bytes > available:
        raise TooLargeError(
            f"{what} needs about {n_bytes / 1e9:,.2f} GB of memory, and "
            f"{available / 1e9:,.2f} GB is available. {way_out}"
        )


def available_bytes() -> float:
    """Return the least that the machine, the cgroup and the resource limits leave, or inf."""
    used = _read_sizes(PROC / "self/status")
    left = [
        _machine_bytes(),
        *(limit - used.get("RssAnon", 0) for limit in _cgroup_limits()),
        *(limit - used.get(counter, 0) for limit, counter in _resource_limits()),
    ]
    return max(0, min(left))


def _machine_bytes() -> float:
    sizes = _read_sizes(PROC / "meminfo")
    if "MemAvailable" in sizes:
        return sizes["MemAvailable"] + sizes.get("SwapFree", 0)
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return math.inf


def _cgroup_limits() -> Iterator[int]:
    """Yield the limits of this process's cgroup and of its ancestors, version 1 or 2."""
    for line in _read(PROC / "self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            root, name = CGROUP, "memory.max"
        elif "memory" in controllers.split(","):
            root, name = CGROUP / "memory", "memory.limit_in_bytes"
        else:
            continue
        folder = Path(group.lstrip("/"))
        for ancestor in (folder, *folder.parents):
            limit = _read(root / ancestor / name).strip()
            if limit.isdigit():
                yield int(limit)


def _resource_limits() -> Iterator[tuple[int, str]]:
    """Yield each limit that is set, with the counter of /proc/self/status that it bounds."""
    if sys.platform != "win32":
        import resource

        for kind, counter in (resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData"):
            limit, _ = resource.getrlimit(kind)
            if limit != resource.RLIM_INFINITY:
                yield limit, counter


def _read_sizes(path: Path) -> dict[str, int]:
    lines = (line.split() for line in _read(path).splitlines() if line.endswith(" kB"))
    return {words[0].rstrip(":"): int(words[-2]) * 1024 for words in lines}


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
