"""Reverse-reachable sets (Borgs et al. 2014): the users whose influence reaches a root.

Seeds S meet the set of a uniform root with probability σ(S)/n. With an audience, a root is drawn
among the users of positive weight, and its set is left empty unless a coin of that weight lands.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from revmax.core.errors import MemoryLimitError
from revmax.core.graph import Mix, Network
from revmax.diffusion import cascade_kernels as kernels
from revmax.diffusion.cascade_tables import Walk
from revmax.diffusion.instance import Users
from revmax.runtime.compiling import read_only
from revmax.sampling.blocks import Block, cut_blocks, run_block
from revmax.sampling.engine import Engine
from revmax.sampling.sets import MOST_SETS, Sets, bytes_needed

_NONE = np.zeros(0, np.uint32)
_PILOT_SETS, _PILOT_WORK = 1 << 15, 1 << 19


@dataclass(frozen=True, eq=False)
class RootChoice:
    """The users that may be roots (empty: all), each with its odds of counting, in 32 bits."""

    users: NDArray[np.uint32]
    odds: NDArray[np.uint32]
    rounds: int = 0
    """The sets that each root gets, all in a row since they touch the same memory; 0 for random."""

    def of(self, block: Block) -> kernels.Roots:
        return read_only(self.users), read_only(self.odds), block.first, self.rounds


class ReverseSampler:
    """Draws sets for one topic mix and audience. Each `purpose` names an independent sample."""

    def __init__(
        self,
        engine: Engine,
        network: Network,
        mix: Mix,
        audience: NDArray[np.float64] | None = None,
    ) -> None:
        self.engine, self.network, self.mix = engine, network, mix
        self._users, self._odds = _NONE, _NONE
        self.round = network.n_users
        """The sets in one round: one for each user that may be a root."""
        self.scale = float(network.n_users)
        """Spread is this times the chance that the seeds meet a set."""
        if audience is not None and not audience.any():
            self.scale = 0.0
        elif audience is not None:
            self._users = np.flatnonzero(audience).astype(np.uint32)
            shares = audience[self._users] / audience.max()
            self._odds = (np.ceil(shares * 2.0**32) - 1).astype(np.uint32)
            self.round = len(self._users)
            self.scale = self.round * float(audience.max())
        key = (
            network,
            mix,
            None if audience is None else hashlib.blake2b(audience.tobytes()).digest(),
        )
        if key not in engine.pilots:
            engine.pilots[key] = next(engine.threads.each(self._pilot, [self.walk]))
        self.mean_size, self.mean_work = engine.pilots[key]

    @property
    def walk(self) -> Walk:
        return self.engine.walk(self.network, self.mix, forward=False)

    def whole_rounds(self, sets: float) -> int:
        """About `sets`, in whole rounds where that makes several, since those vary least."""
        if sets < 4 * self.round:
            return max(1, int(sets))
        return int(sets // self.round) * self.round

    def roots(self, sets: int) -> RootChoice:
        """Roots in turn if `sets` is whole rounds, and at random if not."""
        return RootChoice(self._users, self._odds, 0 if sets % self.round else sets // self.round)

    def blocks(self, sets: int, purpose: str) -> list[Block]:
        lanes = _lanes(self.mean_size)
        return cut_blocks(self.engine, purpose, sets, lanes, self.mean_work, self.network.n_users)

    def spreads(self, sets: int, purpose: str) -> NDArray[np.float64]:
        """Each user's spread as the only seed, from `sets` rounded up to whole rounds."""
        sets = -(-sets // self.round) * self.round
        return self.counts(sets, purpose).astype(np.float64) * (self.scale / sets)

    def counts(self, sets: int, purpose: str) -> NDArray[np.int64]:
        """The number of sets that hold each user."""
        job = partial(_count_block, self.roots(sets))
        return self._total(job, self.network.n_users, sets, purpose, "Measuring each user's reach")

    def prefix_hits(
        self, ladders: Sequence[Users], sets: int, purpose: str
    ) -> list[NDArray[np.int64]]:
        """For disjoint lists of users, the sets that each prefix meets, the empty one first."""
        lengths = [len(ladder) for ladder in ladders]
        rungs = np.full(self.network.n_users, kernels.NOWHERE)
        rungs[np.concatenate(ladders)] = np.arange(sum(lengths))
        ladder_of = np.repeat(np.arange(len(ladders), dtype=np.uint32), lengths)
        job = partial(_hit_block, self.roots(sets), rungs, ladder_of, len(ladders))
        hits = self._total(job, sum(lengths), sets, purpose, "Measuring the seeds' reach")
        return [np.r_[0, np.cumsum(own)] for own in np.split(hits, np.cumsum(lengths)[:-1])]

    def sets(self, count: int, purpose: str) -> Sets:
        """Exactly `count` stored sets, with independent uniform roots."""
        self._check_memory(count, self.mean_size)
        roots = RootChoice(self._users, self._odds)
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

    def stream(self, job: partial, sets: int, purpose: str, title: str) -> Iterator:
        """`job(walk, block)` for each block of a sample, in order."""
        blocks = self.blocks(sets, purpose)
        with self.engine.progress.stage(title, len(blocks)) as advance:
            for result in self.engine.executor.map(job, self.walk, blocks):
                yield result
                advance(1)

    def _total(self, job: partial, size: int, sets: int, purpose: str, title: str) -> np.ndarray:
        total, blocks = np.zeros(size, np.int64), self.blocks(sets, purpose)
        with self.engine.progress.stage(title, len(blocks)) as advance:
            for done, counts in self.engine.executor.sums(job, self.walk, blocks):
                total += counts
                advance(done)
        return total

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
        roots = RootChoice(self._users, self._odds)
        counts = np.zeros(walk.n_users, np.uint32)
        sets = work = 0
        # A rare huge set must not end the pilot alone, so the work asked grows with the graph.
        while sets < _PILOT_SETS and (sets < 16 or work < _PILOT_WORK + 4 * walk.n_users):
            count = max(4, sets)
            lanes = min(count, _lanes(work / max(sets, 1)))
            block = Block(0, count, lanes, self.engine.stream("reverse pilot", sets))
            more, spent = _count_members(roots, walk, block)
            counts += more
            sets, work = sets + count, work + spent
        return max(float(counts.sum()) / sets, 0.01), 1 + work / sets


def _lanes(mean_size: float) -> int:
    """Enough walks at once to hide the wait for memory, and few enough to stay in the cache."""
    return int(np.clip(4096 / max(mean_size, 1), 1, kernels.LANES))


def _count_members(roots: RootChoice, walk: Walk, block: Block) -> tuple[np.ndarray, int]:
    def attempt(tables: kernels.Tables, scratch: kernels.Scratch) -> np.ndarray | None:
        counts = np.zeros(walk.n_users, np.uint32)
        args = (roots.of(block), block.count, block.lanes, counts)
        return None if kernels.count_members(tables, scratch, *args) < 0 else counts

    return run_block(walk, block, attempt, hashed=True)


def _count_block(roots: RootChoice, walk: Walk, block: Block) -> np.ndarray:
    return _count_members(roots, walk, block)[0]


def _hit_block(
    roots: RootChoice,
    rungs: np.ndarray,
    ladder_of: np.ndarray,
    n_ladders: int,
    walk: Walk,
    block: Block,
) -> np.ndarray:
    def attempt(tables: kernels.Tables, scratch: kernels.Scratch) -> np.ndarray | None:
        hits = np.zeros(len(ladder_of), np.uint32)
        lowest = np.full(n_ladders * kernels.LANES, kernels.NOWHERE)
        ladders = (read_only(rungs), read_only(ladder_of), lowest, hits)
        args = (roots.of(block), block.count, block.lanes, *ladders)
        return None if kernels.count_first_hits(tables, scratch, *args) < 0 else hits

    return run_block(walk, block, attempt, hashed=True)[0]


def collect_block(
    roots: RootChoice, numbers: np.ndarray, mean_size: float, walk: Walk, block: Block
) -> tuple[Sets, np.ndarray]:
    """A block's sets. With `numbers`, cut down to the numbered users, beside counts for all."""

    def attempt(tables: kernels.Tables, scratch: kernels.Scratch) -> tuple[Sets, np.ndarray] | None:
        counts = np.zeros(len(numbers), np.uint32)
        offsets = np.empty(block.count + 1, np.int64)
        offsets[0] = 0
        members = np.empty(int(1.5 * block.count * mean_size) + 2 * len(scratch[2]), np.uint32)
        args = (roots.of(block), block.lanes, read_only(numbers), counts, offsets[1:], members)
        size = kernels.collect_sets(tables, scratch, *args)
        return None if size < 0 else (Sets(offsets, members[:size]), counts)

    return run_block(walk, block, attempt, hashed=True)[0]
