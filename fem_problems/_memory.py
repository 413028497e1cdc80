"""The memory that a process may use: the machine's, its control groups', and its own limits."""

from __future__ import annotations

import contextlib
import os
import resource
from collections.abc import Iterator
from pathlib import Path

_PROC, _CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")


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


def process_memory() -> int:
    """In bytes: the machine's, or what `ulimit -v` and `ulimit -d` still leave this process."""
    pages = [0] * 6
    with contextlib.suppress(OSError):
        pages = list(map(int, (_PROC / "statm").read_text().split()))
    limits = [machine_memory()]
    for kind, used in ((resource.RLIMIT_AS, pages[0]), (resource.RLIMIT_DATA, pages[5])):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            limits.append(max(limit - used * os.sysconf("SC_PAGE_SIZE"), 0))
    return min(limits)
