"""Refuse work that cannot fit in the memory this process may still use."""

import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

# Asking the system costs more than a small request does, and any machine can spare this much.
ALWAYS_AVAILABLE = 2**25

PROC = Path("/proc")
CGROUP = Path("/sys/fs/cgroup")

# For each version of cgroups: the counters of the caches. Not "file" or "cache": they include
# shared memory and tmpfs, which cannot be dropped.
CACHES_1 = "total_active_file", "total_inactive_file"
CACHES_2 = "active_file", "inactive_file", "slab_reclaimable"
# With its folder, and the files of the limit and the usage.
VERSION_1 = "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", CACHES_1
VERSION_2 = "", "memory.max", "memory.current", CACHES_2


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
        *(limit - max(in_use, used.get("RssAnon", 0)) for limit, in_use in _cgroups()),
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


def _cgroups() -> Iterator[tuple[int, int]]:
    """Yield the limit of this process's cgroup and of each ancestor, with what is in use there."""
    for line in _read(PROC / "self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        root, limit_file, usage_file, caches = VERSION_1 if controllers else VERSION_2
        for ancestor in (own := Path(group.lstrip("/")), *own.parents):
            folder = CGROUP / root / ancestor
            limit, usage = _read(folder / limit_file).strip(), _read(folder / usage_file).strip()
            counters = _read_sizes(folder / "memory.stat")
            cached = [counters[name] for name in caches if name in counters]
            if limit.isdigit():
                yield int(limit), int(usage) - sum(cached) if usage.isdigit() and cached else 0


def _resource_limits() -> Iterator[tuple[int, str]]:
    """Yield each limit that is set, with the counter of /proc/self/status that it bounds."""
    if sys.platform != "win32":
        import resource

        for kind, counter in (resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData"):
            limit, _ = resource.getrlimit(kind)
            if limit != resource.RLIM_INFINITY:
                yield limit, counter


def _read_sizes(path: Path) -> dict[str, int]:
    lines = re.findall(r"^(\w+):?\s+(\d+)( kB)?$", _read(path), re.MULTILINE)
    return {name: int(size) * (1024 if in_kb else 1) for name, size, in_kb in lines}


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
