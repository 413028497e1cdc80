"""The memory that a process may use: the machine's, its control groups', and its own limits."""

from __future__ import annotations

import contextlib
import os
import resource
from collections.abc import Iterator
from pathlib import Path

_PROC, _CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
# OpenBLAS maps 128 MiB at its first large product, and tries for ever if it cannot.
_BLAS_BUFFER = 2**27


def _group_limits() -> Iterator[int]:
    """A batch system or systemd sets them on any group between this process's and the root."""
    with contextlib.suppress(OSError):
        for line in (_PROC / "cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            file = "memory.limit_in_bytes" if controllers else "memory.max"
            root, path = _CGROUPS / ("memory" if controllers else ""), Path(group.lstrip("/"))
            for folder in (path, *path.parents):
                with contextlib.suppress(OSError, ValueError):
                    yield int((root / folder / file).read_text())


def machine_memory() -> int:
    """In bytes, shared by all the ranks on this machine."""
    return min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *_group_limits()])


def process_memory(ranks_here: int = 1) -> int:
    """In bytes: what this process has left of its share of the machine, and under `ulimit`."""
    pages = [0] * 6
    with contextlib.suppress(OSError):
        pages = list(map(int, (_PROC / "statm").read_text().split()))
    mapped, resident, shared, _, _, data = (n * os.sysconf("SC_PAGE_SIZE") for n in pages[:6])
    left = [machine_memory() // ranks_here - (resident - shared)]
    for kind, used in ((resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, data)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            # Half of a little is kept, so that a problem too small to need the buffer still runs.
            left.append(limit - used - min(_BLAS_BUFFER, (limit - used) // 2))
    return max(min(left), 0)
