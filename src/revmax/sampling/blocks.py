"""Blocks: fixed runs of walks, each with its own random stream, that can be drawn anywhere."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from revmax.diffusion import cascade_kernels as kernels
from revmax.diffusion.cascade_tables import Walk
from revmax.runtime.compiling import read_only
from revmax.sampling.engine import Engine

Result = TypeVar("Result")

_MOST_WALKS = 1 << 21
_FIRST_ROOM = 1 << 19
_local = threading.local()


@dataclass(frozen=True)
class Block:
    """Walks `first` to `first + count` of a sample, `lanes` at a time."""

    first: int
    count: int
    lanes: int
    stream: int


def cut_blocks(
    engine: Engine, purpose: str, count: int, lanes: int, work_each: float, n_results: int
) -> list[Block]:
    """Cut `count` walks into blocks of some milliseconds, or more where each has many results."""
    work = min(max(count * work_each / 16, 1 << 20), 1 << 22)
    work = min(max(work, 12 * n_results), 1 << 25)
    step = lanes * max(1, int(min(work / work_each, _MOST_WALKS) / lanes))
    return [
        Block(first, min(step, count - first), lanes, engine.stream(purpose, number))
        for number, first in enumerate(range(0, count, step))
    ]


class _Scratch:
    """One thread's arrays, kept between blocks. Only the parts that walks touch take memory."""

    def __init__(self) -> None:
        self.marks = self.table = np.zeros(0, np.uint64)
        self.queue, self.picks = (np.empty(n, np.uint64) for n in (_FIRST_ROOM, kernels.PICKS))
        # Padded, so that no two threads write to one cache line.
        self.state = np.zeros(32, np.uint64)[8:]
        self.state[kernels.BATCH] = kernels.FIRST_BATCH

    def arrays(self, n_users: int, lanes: int, hashed: bool) -> kernels.Scratch:
        words, room = -(-lanes // 64), len(self.queue)
        small = kernels.FIRST_SLOTS if room == _FIRST_ROOM else room
        if hashed and small < words * n_users:
            if len(self.table) < room:
                self.table = np.zeros(room, np.uint64)
            return self.table, np.uint64(0), self.queue[: room * 3 // 4], self.picks, self.state
        if len(self.marks) < words * n_users:
            self.marks = np.zeros(words * n_users, np.uint64)
        return self.marks[: words * n_users], np.uint64(words), self.queue, self.picks, self.state


def run_block(
    walk: Walk,
    block: Block,
    attempt: Callable[[kernels.Tables, kernels.Scratch], Result | None],
    hashed: bool = False,
) -> tuple[Result, int]:
    """Call `attempt` with scratch arrays, and return its result and the work done.

    None stands for an overflow. The block then starts again, on the same stream, with more room.
    Neither the room nor the form of `seen` changes what is drawn.
    """
    tables = (read_only(walk.rows), read_only(walk.rates), read_only(walk.edges), walk.equal)
    # The arrays are taken out while in use, so that a failure can't leave marks behind.
    scratch = _local.__dict__.pop("scratch", None) or _Scratch()
    while True:
        state = scratch.state
        state[kernels.RANDOM], state[kernels.WORK] = block.stream, 0
        state[kernels.MASK] = kernels.FIRST_SLOTS - 1
        result = attempt(tables, scratch.arrays(walk.n_users, block.lanes, hashed))
        if result is not None:
            _local.scratch = scratch
            return result, int(state[kernels.WORK])
        room, scratch = 2 * len(scratch.queue), _Scratch()
        scratch.queue = np.empty(room, np.uint64)
