"""Reverse-reachable sets (Borgs et al. 2014): the users whose influence reaches a root.

Seeds S meet the set of a uniform root with probability σ(S)/n. With an audience, a root is drawn
among the users of positive weight, and its set is left empty unless a coin of that weight lands.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from revmax.core.arrays import Floats, Ints, Users, Words
from revmax.core.errors import MemoryLimitError
from revmax.core.graph import Graph
from revmax.diffusion.model import MOST_LANES, NOWHERE, Block, Roots, SpreadModel, Walk
from revmax.sampling.engine import Engine
from revmax.sampling.sets import MOST_SETS, Sets, bytes_needed

Result = TypeVar("Result")

_NONE = np.zeros(0, np.uint32)
_PILOT_SETS, _PILOT_WORK = 1 << 15, 1 << 19  # a few milliseconds


class ReverseSampler:
    """Draws one model's sets. Each `purpose` names an independent sample."""

    def __init__(self, engine: Engine, graph: Graph, model: SpreadModel) -> None:
        self.engine, self.graph, self.model, audience = engine, graph, model, model.audience
        self._users, self._odds = _NONE, _NONE
        self.round = graph.n_users
        """The sets in one round: one for each user that may be a root."""
        self.scale = float(graph.n_users)
        """Spread is this times the chance that the seeds meet a set."""
        if audience is not None and not audience.any():
            self.scale = 0.0
        elif audience is not None:
            self._users = np.flatnonzero(audience).astype(np.uint32)
            shares = audience[self._users] / audience.max()
            self._odds = (np.ceil(shares * 2.0**32) - 1).astype(np.uint32)
            self.round = len(self._users)
            self.scale = self.round * float(audience.max())
        key = graph, model.key
        if key not in engine.pilots:
            engine.pilots[key] = next(engine.threads.each(self._pilot, [self.walk]))
        self.mean_size, self.mean_work = engine.pilots[key]

    @property
    def walk(self) -> Walk:
        return self.engine.walk(self.graph, self.model, forward=False)

    def whole_rounds(self, sets: float) -> int:
        """About `sets`, in whole rounds where that makes several, since those vary least."""
        if sets < 4 * self.round:
            return max(1, int(sets))
        return int(sets // self.round) * self.round

    def roots(self, sets: int) -> Roots:
        """Roots in turn if `sets` is whole rounds, and at random if not."""
        return Roots(self._users, self._odds, 0 if sets % self.round else sets // self.round)

    def spreads(self, sets: int, purpose: str) -> Floats:
        """Each user's spread as the only seed, from `sets` rounded up to whole rounds."""
        sets = -(-sets // self.round) * self.round
        return self.counts(sets, purpose).astype(np.float64) * (self.scale / sets)

    def counts(self, sets: int, purpose: str) -> Ints:
        """The number of sets that hold each user."""
        job = partial(_count_block, self.roots(sets))
        return self.total(job, self.graph.n_users, sets, purpose, "Measuring each user's reach")

    def prefix_hits(self, orders: Sequence[Users], sets: int, purpose: str) -> list[Ints]:
        """For disjoint lists of users, the sets that each prefix meets, the empty one first."""
        lengths = [len(order) for order in orders]
        positions = np.full(self.graph.n_users, NOWHERE)
        positions[np.concatenate(orders)] = np.arange(sum(lengths))
        order_of = np.repeat(np.arange(len(orders), dtype=np.uint32), lengths)
        job = partial(_hit_block, self.roots(sets), positions, order_of)
        hits = self.total(job, sum(lengths), sets, purpose, "Measuring the seeds' reach")
        return [np.r_[0, np.cumsum(own)] for own in np.split(hits, np.cumsum(lengths)[:-1])]

    def sets(self, count: int, purpose: str) -> Sets:
        """Exactly `count` stored sets, with independent uniform roots."""
        self._check_memory(count, self.mean_size)
        roots = Roots(self._users, self._odds)
        offsets = np.zeros(count + 1, np.int64)
        members = np.empty(int(1.25 * count * self.mean_size) + 1024, np.uint32)
        done = size = 0
        job = partial(collect_block, roots, _NONE, self.mean_size)
        for part, _ in self.stream(job, count, purpose, "Drawing reverse sets"):
            end = size + len(part.members)
            if end > len(members):
                self._check_memory(count, end / count)
                members.resize(end + end // 4, refcheck=False)
            members[size:end] = part.members
            np.add(part.offsets[1:], size, out=offsets[done + 1 : done + 1 + len(part)])
            done, size = done + len(part), end
        members.resize(size, refcheck=False)
        return Sets(offsets, members)

    def stream(
        self, job: Callable[[Walk, Block], Result], sets: int, purpose: str, title: str
    ) -> Iterator[Result]:
        """`job(walk, block)` for each block of a sample, in order."""
        blocks = self._blocks(sets, purpose)
        with self.engine.progress.stage(title, len(blocks)) as advance:
            for result in self.engine.executor.map(job, self.walk, blocks):
                yield result
                advance(1)

    def total(
        self,
        job: Callable[[Walk, Block], Words | Ints],
        size: int,
        sets: int,
        purpose: str,
        title: str,
    ) -> Ints:
        """The sum of `job(walk, block)` over a sample."""
        total, blocks = np.zeros(size, np.int64), self._blocks(sets, purpose)
        with self.engine.progress.stage(title, len(blocks)) as advance:
            for done, counts in self.engine.executor.sums(job, self.walk, blocks):
                total += counts
                advance(done)
        return total

    def _blocks(self, sets: int, purpose: str) -> list[Block]:
        lanes = _lanes(self.mean_size)
        return self.engine.blocks(purpose, sets, lanes, self.mean_work, self.graph.n_users)

    def _check_memory(self, count: int, mean_size: float) -> None:
        needed = bytes_needed(count, mean_size)
        if needed > self.engine.memory or count > MOST_SETS:
            raise MemoryLimitError(
                f"{count:,} reverse sets need about {needed / 1e9:,.1f} GB, and the limit is "
                f"{self.engine.memory / 1e9:,.1f} GB. Raise --memory, or use the default method, "
                "which fits its sample to the memory."
            )

    def _pilot(self, walk: Walk) -> tuple[float, float]:
        """A set's mean size and work, from a sample that serves only to size later ones."""
        roots = Roots(self._users, self._odds)
        counts = np.zeros(self.graph.n_users, np.uint32)
        sets = work = 0
        # A rare huge set must not end the pilot alone, so the work asked grows with the graph.
        while sets < _PILOT_SETS and (sets < 16 or work < _PILOT_WORK + 4 * self.graph.n_users):
            count = max(4, sets)
            lanes = min(count, _lanes(work / max(sets, 1)))
            block = Block(0, count, lanes, self.engine.stream("reverse pilot", sets))
            more, spent = walk.count_members(block, roots)
            counts += more
            sets, work = sets + count, work + spent
        return max(float(counts.sum()) / sets, 0.01), 1 + work / sets


def _lanes(mean_size: float) -> int:
    """Enough walks at once to hide the wait for memory, and few enough to stay in the cache."""
    return int(np.clip(4096 / max(mean_size, 1), 1, MOST_LANES))


def _count_block(roots: Roots, walk: Walk, block: Block) -> Words:
    return walk.count_members(block, roots)[0]


def _hit_block(roots: Roots, positions: Words, order_of: Words, walk: Walk, block: Block) -> Words:
    return walk.count_first_hits(block, roots, positions, order_of)


def collect_block(
    roots: Roots, numbers: Words, mean_size: float, walk: Walk, block: Block
) -> tuple[Sets, Words]:
    """A block's sets. With `numbers`, cut down to the numbered users, beside counts for all."""
    offsets, members, counts = walk.collect_sets(block, roots, numbers, mean_size)
    return Sets(offsets, members), counts
