"""How much memory this process may still take."""

from __future__ import annotations

import contextlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import psutil

# For each version of Linux's control groups: its folder, then the names of the limit, of the use,
# and of the cache within that use which the kernel would give back.
_CGROUPS = (
    ("", "memory.max", "memory.current", "inactive_file"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def available_bytes() -> float:
    """Return the free memory, within the limits of a container and of `ulimit`."""
    return min([float(psutil.virtual_memory().available), *cgroup_room(), *_ulimit_room()])


def cgroup_room(root: Path = Path("/")) -> Iterator[float]:
    """Yield the room that is left in this process's control group, and in each one above it."""
    groups = {Path()}
    with contextlib.suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            own = Path(line.split(":", 2)[-1].lstrip("/"))
            groups |= {own, *own.parents}
    for mount, limit, use, cache in _CGROUPS:
        for folder in (root / "sys/fs/cgroup" / mount / group for group in groups):
            with contextlib.suppress(OSError, ValueError):  # With no limit, the file holds "max".
                room = float((folder / limit).read_text()) - float((folder / use).read_text())
                cached = re.search(rf"(?m)^{cache} (\d+)", (folder / "memory.stat").read_text())
                yield room + (float(cached[1]) if cached else 0.0)


def _ulimit_room() -> Iterator[float]:
    if sys.platform == "linux":
        process = psutil.Process()
        used = process.memory_info()
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield float(limit - taken)
