"""The independent cascade's walk: it gives the kernels their arrays, and more room if needed."""

import threading
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from revmax.core.arrays import Floats, Ints, Users, Words
from revmax.diffusion import cascade_kernels as kernels
from revmax.diffusion.cascade_tables import COINS, DEGREE, ENTRY, FIRST, ROW, Tables, aligned_rows
from revmax.diffusion.model import NOWHERE, Block, Roots
from revmax.runtime.compiling import bare_kernel, read_only

Result = TypeVar("Result")

_FIRST_ROOM = 1 << 19  # items in the queue: enough for all but giant cascades
_local = threading.local()


class CascadeWalk:
    """The `Walk` of the independent cascade."""

    def __init__(self, tables: Tables) -> None:
        rows, rates, edges, equal = tables
        self._tables = read_only(rows), read_only(rates), read_only(edges), equal
        self._n_users = len(rates)
        self.nbytes = rows.nbytes + rates.nbytes + (0 if equal else edges.nbytes)

    def __reduce__(self) -> tuple[Callable[..., "CascadeWalk"], kernels.Tables]:
        return _realigned, self._tables

    def count_members(self, block: Block, roots: Roots) -> tuple[Words, int]:
        def attempt(scratch: kernels.Scratch) -> Words | None:
            counts = np.zeros(self._n_users, np.uint32)
            args = _roots(roots, block), block.size, block.lanes, counts
            return None if kernels.count_members(self._tables, scratch, *args) < 0 else counts

        return self._run(block, attempt)

    def collect_sets(
        self, block: Block, roots: Roots, numbers: Words, mean_size: float
    ) -> tuple[Ints, Words, Words]:
        def attempt(scratch: kernels.Scratch) -> tuple[Ints, Words, Words] | None:
            counts, offsets = np.zeros(len(numbers), np.uint32), np.zeros(block.size + 1, np.int64)
            members = np.empty(int(1.5 * block.size * mean_size) + 2 * len(scratch[2]), np.uint32)
            args = _roots(roots, block), block.lanes, read_only(numbers), counts, offsets[1:]
            size = kernels.collect_sets(self._tables, scratch, *args, members)
            return None if size < 0 else (offsets, members[:size], counts)

        return self._run(block, attempt)[0]

    def count_first_hits(
        self, block: Block, roots: Roots, positions: Words, order_of: Words
    ) -> Words:
        def attempt(scratch: kernels.Scratch) -> Words | None:
            hits = np.zeros(len(order_of), np.uint32)
            lowest = np.full((int(order_of.max(initial=0)) + 1) * kernels.LANES, NOWHERE)
            orders = read_only(positions), read_only(order_of), lowest, hits
            args = _roots(roots, block), block.size, block.lanes, *orders
            return None if kernels.count_first_hits(self._tables, scratch, *args) < 0 else hits

        return self._run(block, attempt)[0]

    def run_cascades(
        self, block: Block, seeds: Users, weights: Floats, alone: bool, allowances: Floats
    ) -> tuple[Floats, Floats, int]:
        def attempt(scratch: kernels.Scratch) -> tuple[Floats, Floats] | None:
            found = np.zeros((3, len(seeds))), np.zeros(block.size)
            args = block.lanes, read_only(seeds), read_only(weights), alone, read_only(allowances)
            return None if kernels.run_cascades(self._tables, scratch, *args, *found) < 0 else found

        (moments, sizes), work = self._run(block, attempt, hashed=False)
        return moments, sizes, work

    def reachable(self, seeds: Users) -> tuple[Users, Ints]:
        rows, _, edges, _ = self._tables
        users, ends = np.zeros(self._n_users, np.int64), np.zeros(len(seeds) + 1, np.int64)
        _trace(rows, edges, read_only(seeds), np.zeros(self._n_users, bool), users, ends)
        return users, ends

    def _run(
        self, block: Block, attempt: Callable[[kernels.Scratch], Result | None], hashed: bool = True
    ) -> tuple[Result, int]:
        """The result of `attempt`, and the work. None stands for an overflow.

        The block then starts again, on the same stream, with more room. Neither the room nor the
        form of `seen` changes what is drawn.
        """
        # The arrays are taken out while in use, so that a failure can't leave marks behind.
        scratch = _local.__dict__.pop("scratch", None) or _Scratch()
        while True:
            state = scratch.state
            state[kernels.RANDOM], state[kernels.WORK] = block.stream, 0
            state[kernels.MASK] = kernels.FIRST_SLOTS - 1
            result = attempt(scratch.arrays(self._n_users, block.lanes, hashed))
            if result is not None:
                _local.scratch = scratch
                return result, int(state[kernels.WORK])
            room, scratch = 2 * len(scratch.queue), _Scratch()
            scratch.queue = np.empty(room, np.uint64)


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


def _roots(roots: Roots, block: Block) -> kernels.Roots:
    return read_only(roots.users), read_only(roots.odds), block.first, roots.rounds


def _realigned(rows: Words, rates: Floats, edges: Words, equal: bool) -> CascadeWalk:
    """A walk that has travelled, out of the network's buffer and with rows on cache lines again."""
    own = aligned_rows(len(rates))
    own[:] = rows
    return CascadeWalk(Tables(own, rates.copy(), edges.copy(), equal))


@bare_kernel
def _trace(
    rows: np.ndarray,
    edges: np.ndarray,
    seeds: np.ndarray,
    seen: np.ndarray,
    order: np.ndarray,
    ends: np.ndarray,
) -> None:
    """List in `order` the users that any path reaches; prefix k reaches `order[:ends[k]]`."""
    at = end = 0
    for step in range(len(seeds)):
        if not seen[seeds[step]]:
            seen[seeds[step]], order[end] = True, seeds[step]
            end += 1
        while at < end:
            row = ROW * order[at]
            first = np.int64(rows[row + FIRST])
            for edge in range(first, first + rows[row + DEGREE] + rows[row + COINS]):
                neighbour = edges[ENTRY * edge]
                if not seen[neighbour]:
                    seen[neighbour], order[end] = True, neighbour
                    end += 1
            at += 1
        ends[step + 1] = end
