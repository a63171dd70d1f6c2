"""How much memory a run may use, and how that is shared out.

Shares follow from the problem's size, never from a measurement or the number of threads, so that
one seed and one limit give one plan. docs/scale.md has the measurements behind the figures.
"""

from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

from revmax.model.errors import MemoryLimitError
from revmax.model.instance import Instance
from revmax.model.network import Network
from revmax.sampling.walk import table_bytes

_PROGRAM = 300_000_000
"""Python, the libraries and the compiler."""
_WORKING_A_USER = 120
"""Prices, counts and orders that a method holds at once."""
_SMALLEST_SAMPLE = 1 << 24
_TABLES_SHARE, _THREADS_SHARE = 1 / 4, 1 / 8
"""Of what the limit leaves beyond the least that a graph needs."""
_FEWEST_THREADS = 2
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
    return max((step for step in steps if step <= 0.95 * size), default=_SMALLEST_SAMPLE)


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


def require_room(limit: int, network: Network) -> None:
    """Refuse a network that leaves no room for the smallest sample."""
    needed = _least(network) + _SMALLEST_SAMPLE
    if needed > limit:
        raise MemoryLimitError(
            f"A graph of {network.n_users:,} users and {network.n_edges:,} edges needs about "
            f"{-(-needed // 10**7) / 100:g} GB of memory, and the limit is {limit / 1e9:.3g} GB. "
            "Raise --memory, which by default is what the machine has free."
        )


def room_for_tables(limit: int, network: Network) -> int:
    """The bytes for walk tables that are kept between calls: at least one mix's, both ways."""
    return _table_pair(network) + int(_spare(limit, network) * _TABLES_SHARE)


def most_threads(limit: int, network: Network) -> int:
    """How many threads' scratch arrays and waiting results fit in their share."""
    return _FEWEST_THREADS + int(_spare(limit, network) * _THREADS_SHARE) // _thread(network)


def room_for_samples(limit: int, instance: Instance) -> int:
    """The bytes left for a method's samples and search, beside the program, graph and tables."""
    network = instance.network
    tables = min(len(set(instance.mixes)) * _table_pair(network), room_for_tables(limit, network))
    threads = most_threads(limit, network) * _thread(network)
    columns = {id(own) for own in (*instance.costs, *instance.audiences) if own is not None}
    taken = _fixed(network) + tables + threads + 8 * network.n_users * len(columns)
    return max(limit - taken, _SMALLEST_SAMPLE)


def _fixed(network: Network) -> int:
    """The program, the graph, and the arrays that building a table needs for a moment."""
    given = network._probabilities
    an_edge = 4 + (8 if given is None else 16 + 8 * len(given))
    a_user = 8 + _WORKING_A_USER + (8 if network.users.dtype.is_integer() else 48)
    return _PROGRAM + an_edge * network.n_edges + a_user * network.n_users


def _table_pair(network: Network) -> int:
    return table_bytes(network, forward=False) + table_bytes(network, forward=True)


def _thread(network: Network) -> int:
    """Queue, hash table and marks, and two blocks' results. Blocks grow with the users."""
    return 24_000_000 + min(80 * network.n_users, 150_000_000 + 24 * network.n_users)


def _least(network: Network) -> int:
    return _fixed(network) + _table_pair(network) + _FEWEST_THREADS * _thread(network)


def _spare(limit: int, network: Network) -> int:
    return max(limit - _least(network), 0)
