"""How many cores this process may keep busy.

A container sees all the machine's cores, but may have a CPU quota. Threads beyond the quota use it
up early in each period, and the kernel then stops them all until the next.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_MOST_THREADS = 4


def usable_cores(root: Path = Path("/")) -> int:
    """Those that it may run on, but no more than the whole cores of its tightest quota."""
    seen = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(int(min([seen or 1, *map(_quota_cores, _control_groups(root))])), 1)


def assessment_threads() -> int:
    return min(usable_cores(), _MOST_THREADS)


def _control_groups(root: Path) -> Iterator[Path]:
    """The folders of the process's own groups and of all above them, in cgroup v1 and v2."""
    with suppress(OSError, ValueError):
        own = {}
        for line in _lines(root / "proc/self/cgroup"):
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
        for line in _lines(root / "proc/self/mountinfo"):
            mount, _, source = line.partition(" - ")
            if group := own.get(source.partition(" ")[0]):
                # A container is often given only its own part of the tree.
                top, mount_point = mount.split()[3:5]
                below = group.relative_to(top) if group.is_relative_to(top) else PurePosixPath()
                yield from (root / mount_point[1:] / each for each in (below, *below.parents))


def _quota_cores(group: Path) -> float:
    """Version 2 writes no quota as `max`, and version 1 as -1."""
    for names in ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"):
        with suppress(OSError, ValueError):
            quota, period = (int(x) for name in names for x in (group / name).read_text().split())
            if quota > 0:
                return quota / period
    return math.inf


def _lines(path: Path) -> list[str]:
    return os.fsdecode(path.read_bytes()).splitlines()
