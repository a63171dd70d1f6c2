"""Blocks: fixed runs of walks, each with its own random stream, that can be drawn anywhere."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from revmax.sampling import kernels
from revmax.sampling.compiling import read_only
from revmax.sampling.engine import Engine
from revmax.sampling.walk import Walk

Result = TypeVar("Result")

_MOST_WALKS = 1 << 21  # the hash table's keys number a block's batches in 22 bits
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
    work = min(max(1 << 21, 12 * n_results), 1 << 25)
    step = lanes * max(1, int(min(work / work_each, _MOST_WALKS) / lanes))
    return [
        Block(first, min(step, count - first), lanes, engine.stream(purpose, number))
        for number, first in enumerate(range(0, count, step))
    ]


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
    words = -(-block.lanes // 64)
    # The arrays are taken out while in use, so that a failure can't leave marks behind.
    marks, queue = _local.__dict__.pop("scratch", (np.zeros(0, np.uint64),) * 2)
    room = 1 << 15 if hashed else max(len(queue), 1 << 18)
    while True:
        hashed = hashed and room < words * walk.n_users
        if len(queue) < room:
            queue = np.empty(room, np.uint64)
        if not hashed and len(marks) < words * walk.n_users:
            marks = np.zeros(words * walk.n_users, np.uint64)
        seen = (np.zeros(room, np.uint64), np.uint64(0)) if hashed else (marks, np.uint64(words))
        usable = queue[: room * 3 // 4] if hashed else queue
        state = np.array([block.stream, 0, kernels.FIRST_BATCH], np.uint64)
        result = attempt(tables, (*seen, usable, np.empty(kernels.PICKS, np.uint64), state))
        if result is not None:
            _local.scratch = marks, queue
            return result, int(state[kernels.WORK])
        marks, room = np.zeros(0, np.uint64), 2 * room
