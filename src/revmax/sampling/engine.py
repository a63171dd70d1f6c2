"""One run's seed, threads, memory and progress, and the walk tables that it has built."""

import copy
import hashlib
import os
import threading
from collections.abc import Hashable
from typing import Self

import numpy as np

from revmax.core.graph import Mix, Network
from revmax.core.progress import Progress
from revmax.diffusion.cascade_tables import Walk, build_walk, table_bytes
from revmax.runtime.executors import Executor, Threads
from revmax.runtime.free_memory import default_limit
from revmax.sampling.memory import most_threads, require_room, room_for_tables


class Engine:
    """Everything that a method needs beside the problem. Use it as a context manager."""

    def __init__(
        self,
        seed: int = 0,
        threads: int | None = None,
        memory: int | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
        coin_per_edge: bool = False,
    ) -> None:
        self.seed = seed
        self.threads = Threads(threads or _usable_cores())
        self.memory = memory or default_limit()
        self.executor: Executor = executor or self.threads
        self.progress = progress or Progress()
        self.pilots: dict[Hashable, tuple[float, float]] = {}
        """The mean size and work of a reverse set, for each sampler that has measured them."""
        self._coin_per_edge = coin_per_edge
        self._walks: dict[tuple[Network, Mix, bool], Walk] = {}
        self._building = threading.Lock()

    def walk(self, network: Network, mix: Mix, forward: bool) -> Walk:
        """The tables for this mix, kept for later calls while their share of memory holds them."""
        key = (network, mix, forward)
        with self._building:
            walk = self._walks.pop(key, None)
            if walk is None:
                require_room(self.memory, network)
                self.threads.narrow(most_threads(self.memory, network))
                room = room_for_tables(self.memory, network) - table_bytes(network, forward)
                while sum(kept.nbytes for kept in self._walks.values()) > room:
                    del self._walks[next(iter(self._walks))]
                walk = build_walk(network, mix, forward, self._coin_per_edge)
            self._walks[key] = walk
        return walk

    def stream(self, purpose: str, block: int = 0) -> int:
        """The 64 bits that start the random stream of this (seed, purpose, block)."""
        digest = hashlib.blake2b(repr((self.seed, purpose, block)).encode(), digest_size=8)
        return int.from_bytes(digest.digest(), "little")

    def salted(self, salt: object) -> Self:
        """The same engine, whose streams also depend on `salt`."""
        twin = copy.copy(self)
        twin.seed = self.stream(repr(salt))
        return twin

    def generator(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng(self.stream(purpose))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.threads.close()
        self.executor.close()


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
