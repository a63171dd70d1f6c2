"""The limits of the Linux control groups around the process: a container's, or a batch job's."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_ROOT = Path("/")
# Each is named as in version 2, and then as in version 1. Above memory.high a process is slowed to
# a crawl, so it counts as a limit.
_MEMORY_LIMITS = "memory.max", "memory.high", "memory.limit_in_bytes"
_MEMORY_USE = "memory.current", "memory.usage_in_bytes"
# What the kernel gives back when memory is asked for. Files in tmpfs are not among it.
_RECLAIMABLE = (
    ("active_file", "inactive_file", "slab_reclaimable"),
    ("total_active_file", "total_inactive_file"),
)


def usable_cores(root: Path = _ROOT) -> int:
    """The cores that the process may run on, or fewer if its CPU quota pays for no more."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    for folder in _groups(root, "cpu"):
        quota = _numbers(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(quota) == 2:
            cores = min(cores, math.ceil(quota[0] / quota[1]))
    return cores


def free_in_groups(root: Path = _ROOT) -> list[int]:
    """The bytes free in each group that has a limit."""
    free = []
    for folder in _groups(root, "memory"):
        if limits := _numbers(folder, *_MEMORY_LIMITS):
            words = _words(folder / "memory.stat")
            stat = dict(zip(words[::2], words[1::2], strict=False))
            cache = max(sum(int(stat.get(name, 0)) for name in names) for names in _RECLAIMABLE)
            held = max(sum(_numbers(folder, *_MEMORY_USE)) - cache, 0)
            free.append(max(min(limits) - held, 0))
    return free


def _groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of the process's group and of those around it."""
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                mount = root / "sys/fs/cgroup" / (controllers and controller)
                group = PurePosixPath(name.lstrip("/"))
                # In a container the group's own folder is often the mount itself.
                yield from (mount / part for part in (group, *group.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """Those in the files that exist. No limit is spelled "max" or -1, and is left out."""
    return [int(word) for name in names for word in _words(folder / name) if word.isdecimal()]


def _words(file: Path) -> list[str]:
    try:
        return file.read_text().split()
    except OSError:
        return []
