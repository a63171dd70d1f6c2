"""The memory that the machine or container has free, as the default of --memory."""

from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

# A control group's files: its limit, its use, and the line that tells how much of that is cache.
_GROUPS_V1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"
_GROUPS_V2 = "memory.max", "memory.current", "inactive_file"


def default_limit() -> int:
    """What this process holds and could still take, rounded down so that it seldom changes."""
    free = min([psutil.virtual_memory().available, *free_in_groups(Path("/"))])
    return rounded_down(free + psutil.Process().memory_info().rss)


def rounded_down(size: int) -> int:
    """The next of ... 0.5, 0.75, 1, 1.5, 2, 3, 4, 6 ... GB that leaves a twentieth to spare."""
    steps = (int(half * 2.0**power * 1e9) for power in range(-5, 20) for half in (1, 1.5))
    return max((step for step in steps if step <= 0.95 * size), default=size)


def free_in_groups(root: Path) -> list[int]:
    """The bytes free in each limited control group around the process: a container, or a job."""
    free: list[int] = []
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            mount, group = root / "sys/fs/cgroup" / controllers, PurePosixPath(name.lstrip("/"))
            limit, use, cache = _GROUPS_V1 if controllers else _GROUPS_V2
            # In a container the group's own folder is often the mount itself.
            for folder in (mount / part for part in (group, *group.parents)):
                with suppress(OSError, ValueError):  # no such folder, or the limit "max"
                    left = int((folder / limit).read_text()) - int((folder / use).read_text())
                    words = (folder / "memory.stat").read_text().split()
                    free.append(max(left + int(words[words.index(cache) + 1]), 0))
    return free
