"""The `Walk` of any model's tables: it gives the kernels their arrays, and more room if needed."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from revmax.core.arrays import Flags, Floats, Ints, Users, Words
from revmax.diffusion import label_search, lane_kernels
from revmax.diffusion import lane_search as search
from revmax.diffusion.arrivals import add_arrivals
from revmax.diffusion.model import (
    ALL_STEPS,
    NOWHERE,
    Block,
    CascadeTask,
    Drawn,
    Orders,
    Roots,
    Tally,
)
from revmax.diffusion.reachable import trace
from revmax.diffusion.smoothing import room_for
from revmax.diffusion.tables import Tables, aligned_rows
from revmax.runtime.compiling import read_only

Result = TypeVar("Result")

_FIRST_ROOM = 1 << 19  # items in the queue: enough for all but giant cascades
_USERS_PER_CALL = 1 << 18  # short enough for Ctrl-C
_GRAIN = 2.0**-18  # multiples of this add up exactly, however threads group the blocks
_local = threading.local()


class TableWalk:
    """Reverse sets of both models, and plain cascades, run in lanes. Other cascades use labels."""

    def __init__(self, tables: Tables, steps: int | None, threshold: bool = False) -> None:
        rows, rates, edges, starts = (read_only(np.asarray(own)) for own in tables)
        self._tables, self._threshold = (rows, rates, edges, starts), threshold
        self._steps = ALL_STEPS if steps is None else min(steps, ALL_STEPS)
        self._n_users = len(starts) - 1 if len(starts) else len(rates)
        # Neighbours that are the graph's own take no further memory.
        self.nbytes = sum(own.nbytes for own in tables) - (
            0 if tables.edges.flags.owndata else edges.nbytes
        )

    def __reduce__(self) -> tuple[Callable[..., "TableWalk"], tuple[Any, ...]]:
        return _realigned, (*self._tables, self._steps, self._threshold)

    def tally_sets(self, block: Block, roots: Roots, orders: Orders, members: bool) -> Tally:
        positions, order_of, worths, exposures, list_worths = map(read_only, orders)
        lanes = (int(order_of.max(initial=0)) + 1) * search.LANES

        def attempt(scratch: _Scratch) -> Tally | None:
            counts = np.zeros(members * self._n_users, np.uint32), np.zeros(len(order_of), np.int64)
            lists = positions, order_of, worths, exposures
            tallies, smoothed = (*counts, np.full(lanes, NOWHERE)), room_for(list_worths)
            args = *self._reverse(scratch, block, roots), block.size, block.lanes, lists, tallies
            squares = lane_kernels.tally_sets(*args, smoothed)
            return None if squares < 0 else _tally(scratch, *counts, squares, smoothed[-1])

        return self._run(block, attempt, roots.cap)

    def collect_sets(
        self, block: Block, roots: Roots, numbers: Words, mean_size: float
    ) -> tuple[Ints, Words, Tally]:
        def attempt(scratch: _Scratch) -> tuple[Ints, Words, Tally] | None:
            counts, offsets = np.zeros(len(numbers), np.uint32), np.zeros(block.size + 1, np.int64)
            members = np.empty(
                int(1.5 * block.size * mean_size) + 2 * len(scratch.queue), np.uint32
            )
            args = *self._reverse(scratch, block, roots), block.lanes, read_only(numbers)
            size = lane_kernels.collect_sets(*args, counts, offsets[1:], members)
            return (
                None
                if size < 0
                else (offsets, members[:size], _tally(scratch, counts, np.zeros(0, np.int64)))
            )

        return self._run(block, attempt, roots.cap)

    def arrivals(self, visits: Words) -> Floats:
        arrivals = np.zeros(self._n_users)
        for begin in range(0, self._n_users, _USERS_PER_CALL):
            end = min(begin + _USERS_PER_CALL, self._n_users)
            add_arrivals(self._tables, read_only(visits), begin, end, arrivals)
        return arrivals

    def run_cascades(self, block: Block, task: CascadeTask) -> Drawn:
        offers, weights = _offers(task), read_only(task.weights)
        in_lanes = self._steps == ALL_STEPS and not self._threshold
        assert in_lanes or not task.cap

        def attempt(scratch: _Scratch) -> Drawn | None:
            found = np.zeros((4, len(task.seeds))), np.zeros(block.size), np.zeros(block.size)
            if in_lanes:
                arrays = scratch.for_lanes(self._n_users, block.lanes, task.engaged, hashed=False)
                how = block.lanes, offers, weights, task.alone, task.cap_each_seed
                end = lane_kernels.run_cascades(self._tables, arrays, *how, found)
            else:
                with scratch.for_labels(self._n_users, task) as labelled:
                    own = self._tables, self._threshold, labelled, offers, weights, task.alone
                    end = label_search.run_cascades(*own, found, np.zeros((2, len(task.seeds))))
            return None if end < 0 else Drawn(*found, int(scratch.state[search.WORK]))

        return self._run(block, attempt, task.cap)

    def run_histories(self, block: Block, task: CascadeTask) -> tuple[Ints, Ints]:
        def attempt(scratch: _Scratch) -> tuple[Ints, Ints] | None:
            with scratch.for_labels(self._n_users, task) as labelled:
                ends, rows = np.zeros(block.size, int), np.empty((len(scratch.queue), 3), int)
                own = self._tables, self._threshold, labelled, _offers(task)
                written = label_search.run_histories(*own, ends, rows)
            return None if written < 0 else (ends, rows[:written].copy())

        return self._run(block, attempt, 0)

    def reachable(self, task: CascadeTask, work: int) -> tuple[Users, Ints]:
        seeds = task.seeds
        users, queue = np.zeros((2, min(self._n_users, work + len(seeds) + 1)), np.int64)
        ends, left = np.zeros(len(seeds) + 1, np.int64), np.zeros(self._n_users, np.uint32)
        left[np.flatnonzero(task.engaged)] = self._steps + 1
        own = self._tables, self._threshold, self._steps
        traced = trace(*own, read_only(seeds), work, (left, queue), users, ends)
        return users, ends[: traced + 1]

    def _reverse(
        self, scratch: "_Scratch", block: Block, roots: Roots
    ) -> tuple[search.Tables, search.Scratch, lane_kernels.Roots]:
        """The arguments that the kernels of reverse sets start with."""
        arrays = read_only(roots.users), read_only(roots.odds), read_only(roots.acceptance)
        own = len(roots.users) or self._n_users, *arrays, block.first, roots.rounds
        scratch.revisits = np.zeros(roots.revisits * self._n_users, np.uint32)
        lanes = scratch.for_lanes(self._n_users, block.lanes, roots.engaged, hashed=True)
        return self._tables, lanes, own

    def _run(
        self, block: Block, attempt: Callable[["_Scratch"], Result | None], cap: int
    ) -> Result:
        """The result of `attempt`. None stands for an overflow.

        The block then starts again, on the same stream, with more room. Neither the room nor the
        form of `seen` changes what is drawn.
        """
        # The arrays are taken out while in use, so that a failure can't leave marks behind.
        scratch = _local.__dict__.pop("scratch", None) or _Scratch()
        while True:
            state = scratch.state
            state[search.RANDOM], state[search.WORK] = block.stream, 0
            state[search.CAP], state[search.STOPPED] = cap, 0
            state[search.MASK], state[search.STEPS] = search.FIRST_SLOTS - 1, self._steps
            result = attempt(scratch)
            if result is not None:
                _local.scratch = scratch
                return result
            room, scratch = 2 * len(scratch.queue), _Scratch()
            scratch.queue = np.empty(room, np.uint64)


class _Scratch:
    """One thread's arrays, kept between blocks. Only the parts that walks touch take memory."""

    def __init__(self) -> None:
        self.marks = self.table = self.wide_picks = np.zeros(0, np.uint64)
        self.labels = self.words = self.revisits = np.zeros(0, np.uint32)
        self.queue, self.picks = (np.empty(n, np.uint64) for n in (_FIRST_ROOM, search.PICKS))
        # Padded, so that no two threads write to one cache line.
        self.state = np.zeros(32 + search.LANES, np.uint64)[8:]
        self.state[search.BATCH] = search.FIRST_BATCH

    def for_lanes(self, n_users: int, lanes: int, engaged: Flags, hashed: bool) -> search.Scratch:
        words, room = -(-lanes // 64), len(self.queue)
        rest = self.picks, self.state, read_only(engaged), self.revisits
        small = search.FIRST_SLOTS if room == _FIRST_ROOM else room
        if hashed and small < words * n_users:
            if len(self.table) < room:
                self.table = np.zeros(room, np.uint64)
            return self.table, np.uint64(0), self.queue[: room * 3 // 4], *rest
        if len(self.marks) < words * n_users:
            self.marks = np.zeros(words * n_users, np.uint64)
        return self.marks[: words * n_users], np.uint64(words), self.queue, *rest

    @contextmanager
    def for_labels(self, n_users: int, task: CascadeTask) -> Iterator[label_search.Scratch]:
        if len(self.labels) < n_users:
            self.labels = np.full(n_users, NOWHERE)
        while len(self.queue) <= len(task.seeds):
            self.queue = np.empty(2 * len(self.queue), np.uint64)
        if len(self.wide_picks) != len(self.queue):
            self.wide_picks = np.empty(len(self.queue), np.uint64)
            self.words = np.empty((2, len(self.queue)), np.uint32)
        engaged = np.flatnonzero(task.engaged)
        self.labels[engaged] = 0  # no seed can bring a lower one
        yield self.labels, self.queue, self.words[0], self.wide_picks, self.words[1], self.state
        self.labels[engaged] = NOWHERE


def _offers(task: CascadeTask) -> lane_kernels.Offers:
    seeds, chances, fees, allowances = map(
        read_only, (task.seeds, task.chances, task.fees, task.allowances)
    )
    return seeds, chances, fees, allowances


def _tally(
    scratch: _Scratch,
    members: Words,
    firsts: Ints,
    squares: float = 0.0,
    shares: Floats | None = None,
) -> Tally:
    stopped, work = scratch.state[[search.STOPPED, search.WORK]].tolist()
    revisits, scratch.revisits = scratch.revisits, np.zeros(0, np.uint32)
    shares = np.zeros((2, 0)) if shares is None else np.rint(shares / _GRAIN) * _GRAIN
    return Tally(members, revisits, firsts, stopped, math.ceil(squares), work, shares)


def _realigned(
    rows: Words, rates: Floats, edges: Words, starts: Words, steps: int, threshold: bool
) -> TableWalk:
    """A walk that has travelled, out of the network's buffer and with rows on cache lines again."""
    own = aligned_rows(len(rates))
    own[:] = rows
    return TableWalk(Tables(own, rates.copy(), edges.copy(), starts.copy()), steps, threshold)
