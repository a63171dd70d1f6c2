"""The independent cascade's walk: it gives the kernels their arrays, and more room if needed."""

import threading
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from revmax.core.arrays import Flags, Floats, Ints, Users, Words
from revmax.diffusion import cascade_kernels as kernels
from revmax.diffusion.cascade_tables import (
    ALIAS,
    CHANCE_BITS,
    CHANCES,
    COINS,
    DEGREE,
    ENTRY,
    FIRST,
    NEIGHBOUR,
    ODDS,
    ROW,
    Tables,
    aligned_rows,
)
from revmax.diffusion.model import NOWHERE, Block, CascadeTask, Orders, Roots, Tally
from revmax.runtime.compiling import bare_kernel, read_only

Result = TypeVar("Result")

_FIRST_ROOM = 1 << 19  # items in the queue: enough for all but giant cascades
_local = threading.local()


class CascadeWalk:
    """The `Walk` of the independent cascade."""

    def __init__(self, tables: Tables) -> None:
        rows, rates, edges, starts = (read_only(np.asarray(own)) for own in tables)
        self._tables = rows, rates, edges, starts
        self._n_users = len(starts) - 1 if len(starts) else len(rates)
        # Neighbours that are the graph's own take no further memory.
        self.nbytes = sum(own.nbytes for own in tables) - (
            0 if tables.edges.flags.owndata else edges.nbytes
        )

    def __reduce__(self) -> tuple[Callable[..., "CascadeWalk"], kernels.Tables]:
        return _realigned, self._tables

    def tally_sets(self, block: Block, roots: Roots, orders: Orders, members: bool) -> Tally:
        positions, order_of, worths = map(read_only, orders)
        lanes = (int(order_of.max(initial=0)) + 1) * kernels.LANES

        def attempt(scratch: kernels.Scratch) -> Tally | None:
            counts = np.zeros(members * self._n_users, np.uint32), np.zeros(len(order_of), np.int64)
            lists, tallies = (positions, order_of, worths), (*counts, np.full(lanes, NOWHERE))
            args = _roots(roots, block), block.size, block.lanes, lists, tallies
            squares = kernels.tally_sets(self._tables, scratch, *args)
            return None if squares < 0 else _tally(scratch, *counts, squares)

        return self._run(block, attempt, roots.cap)

    def collect_sets(
        self, block: Block, roots: Roots, numbers: Words, mean_size: float
    ) -> tuple[Ints, Words, Tally]:
        def attempt(scratch: kernels.Scratch) -> tuple[Ints, Words, Tally] | None:
            counts, offsets = np.zeros(len(numbers), np.uint32), np.zeros(block.size + 1, np.int64)
            members = np.empty(int(1.5 * block.size * mean_size) + 2 * len(scratch[2]), np.uint32)
            args = _roots(roots, block), block.lanes, read_only(numbers), counts, offsets[1:]
            size = kernels.collect_sets(self._tables, scratch, *args, members)
            return (
                None
                if size < 0
                else (offsets, members[:size], _tally(scratch, counts, offsets[:0]))
            )

        return self._run(block, attempt, roots.cap)

    def run_cascades(self, block: Block, task: CascadeTask) -> tuple[Floats, Floats, int]:
        seeds, weights, allowances = map(read_only, task[:3])

        def attempt(scratch: kernels.Scratch) -> tuple[Floats, Floats, int] | None:
            found = np.zeros((4, len(seeds))), np.zeros(block.size)
            args = block.lanes, seeds, weights, task.alone, task.cap_each_seed, allowances, *found
            failed = kernels.run_cascades(self._tables, scratch, *args) < 0
            return None if failed else (*found, int(scratch[4][kernels.WORK]))

        return self._run(block, attempt, task.cap, hashed=False)

    def reachable(self, seeds: Users, work: int) -> tuple[Users, Ints]:
        users = np.zeros(min(self._n_users, work + len(seeds)), np.int64)
        ends, seen = np.zeros(len(seeds) + 1, np.int64), np.zeros(self._n_users, bool)
        traced = _trace(self._tables, read_only(seeds), work, seen, users, ends)
        return users, ends[: traced + 1]

    def _run(
        self,
        block: Block,
        attempt: Callable[[kernels.Scratch], Result | None],
        cap: int,
        hashed: bool = True,
    ) -> Result:
        """The result of `attempt`. None stands for an overflow.

        The block then starts again, on the same stream, with more room. Neither the room nor the
        form of `seen` changes what is drawn.
        """
        # The arrays are taken out while in use, so that a failure can't leave marks behind.
        scratch = _local.__dict__.pop("scratch", None) or _Scratch()
        while True:
            state = scratch.state
            state[kernels.RANDOM], state[kernels.WORK] = block.stream, 0
            state[kernels.CAP], state[kernels.STOPPED] = cap, 0
            state[kernels.MASK] = kernels.FIRST_SLOTS - 1
            result = attempt(scratch.arrays(self._n_users, block.lanes, hashed))
            if result is not None:
                _local.scratch = scratch
                return result
            room, scratch = 2 * len(scratch.queue), _Scratch()
            scratch.queue = np.empty(room, np.uint64)


class _Scratch:
    """One thread's arrays, kept between blocks. Only the parts that walks touch take memory."""

    def __init__(self) -> None:
        self.marks = self.table = np.zeros(0, np.uint64)
        self.queue, self.picks = (np.empty(n, np.uint64) for n in (_FIRST_ROOM, kernels.PICKS))
        # Padded, so that no two threads write to one cache line.
        self.state = np.zeros(32 + kernels.LANES, np.uint64)[8:]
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


def _tally(scratch: kernels.Scratch, members: Words, firsts: Ints, squares: int = 0) -> Tally:
    stopped, work = scratch[4][[kernels.STOPPED, kernels.WORK]].tolist()
    return Tally(members, firsts, stopped, squares, work)


def _realigned(rows: Words, rates: Floats, edges: Words, starts: Words) -> CascadeWalk:
    """A walk that has travelled, out of the network's buffer and with rows on cache lines again."""
    own = aligned_rows(len(rates))
    own[:] = rows
    return CascadeWalk(Tables(own, rates.copy(), edges.copy(), starts.copy()))


@bare_kernel
def _trace(
    tables: kernels.Tables, seeds: Users, work: int, seen: Flags, users: Users, ends: Ints
) -> int:
    """List the users that any path of possible edges reaches. Returns the seeds traced."""
    rows, rates, edges, starts = tables
    at = end = 0
    for step in range(len(seeds)):
        if not seen[seeds[step]]:
            seen[seeds[step]], users[end] = True, seeds[step]
            end += 1
        while at < end:
            number = int(np.int64(kernels.row_number(starts, np.uint64(users[at]))))
            row = ROW * number
            first = np.int64(starts[users[at]] if len(starts) else rows[row + FIRST])
            picked, coins = np.int64(rows[row + DEGREE]), np.int64(rows[row + COINS])
            work -= int(picked + coins)
            if work < 0:
                return step
            # Edges without any rate are never picked, nor is an entry's neighbour without odds.
            is_idle = rates[number] == 0 and rows[row + CHANCES] >> CHANCE_BITS
            for edge in range(first + (picked if is_idle else 0), first + picked + coins):
                one = other = edges[edge if len(starts) else ENTRY * edge + ALIAS]
                if not len(starts) and edges[ENTRY * edge + ODDS]:
                    other = edges[ENTRY * edge + NEIGHBOUR]
                for user in (one, other):
                    if not seen[user]:
                        seen[user], users[end] = True, user
                        end += 1
            at += 1
        ends[step + 1] = end
    return len(seeds)
