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

_QUEUE_TO_AIM_AT = 1 << 20
_local = threading.local()


@dataclass(frozen=True)
class Block:
    first: int
    count: int
    lanes: int
    stream: int


def cut_blocks(
    engine: Engine, purpose: str, count: int, n_users: int, work_each: float, size_each: float
) -> list[Block]:
    """Cut `count` walks into blocks of some milliseconds, or more where the graph is large.

    A block's result may be as long as the users, which must stay small beside its work.
    """
    work = min(max(1 << 22, 12 * n_users), 1 << 25)
    lanes = int(np.clip(min(_QUEUE_TO_AIM_AT / size_each, work / work_each), 1, kernels.LANES))
    step = lanes * max(1, int(work / work_each / lanes))
    return [
        Block(first, min(step, count - first), lanes, engine.stream(purpose, number))
        for number, first in enumerate(range(0, count, step))
    ]


def run_block(
    walk: Walk,
    block: Block,
    attempt: Callable[[kernels.Tables, kernels.Scratch], Result | None],
) -> tuple[Result, int]:
    """Call `attempt` with this thread's scratch arrays; return its result and the work done.

    None stands for an overflow. The block then starts again, on the same stream, with more room.
    """
    tables = (read_only(walk.rows), read_only(walk.rates), read_only(walk.edges), walk.equal)
    # The arrays are taken out while in use, so that a failure can't leave marks behind.
    seen, queue = _local.__dict__.pop("scratch", (None, np.empty(1 << 18, np.uint64)))
    while True:
        if seen is None or len(seen) != walk.n_users:
            seen = np.zeros(walk.n_users, np.uint64)
        state = np.array([block.stream, 0], np.uint64)
        result = attempt(tables, (seen, queue, np.empty(kernels.PICKS, np.uint64), state))
        if result is not None:
            _local.scratch = seen, queue
            return result, int(state[kernels.WORK])
        seen, queue = None, np.empty(2 * len(queue), np.uint64)
