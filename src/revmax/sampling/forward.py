"""Forward cascades, which add seeds one at a time and so measure every prefix of a list at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from revmax.core.arrays import Floats, Users
from revmax.core.graph import Graph
from revmax.diffusion.model import Block, SpreadModel, Walk
from revmax.sampling.engine import Engine

_EDGES_TO_TRACE = 100_000  # a larger graph's seeds can mostly reach everyone anyway
_PILOT_CASCADES, _PILOT_WORK = 2048, 1 << 17  # about a millisecond

_Drawn = tuple[Floats, Floats, int]
_BlockJob = Callable[[Walk, Block], _Drawn]


@dataclass(frozen=True, eq=False)
class Cascades:
    """Figures for each prefix of the seeds, the empty one first."""

    mean: Floats
    variance: Floats
    overruns: Floats
    """The number of cascades that passed the prefix's allowance."""
    sizes: Floats
    """Each cascade's size with all the seeds."""
    work: float

    @property
    def count(self) -> int:
        return len(self.sizes)


class ForwardSampler:
    """Runs cascades from one list of seeds. Each `purpose` names an independent sample.

    With `alone`, each seed spreads by itself, and a prefix's figures are those of its last seed.
    """

    def __init__(
        self, engine: Engine, graph: Graph, model: SpreadModel, seeds: Users, alone: bool = False
    ) -> None:
        self.engine, self.graph, self.model = engine, graph, model
        self._seeds = np.ascontiguousarray(seeds, np.int64)
        if len(seeds) and not 0 <= self._seeds.min() <= self._seeds.max() < graph.n_users:
            raise IndexError("a seed is not a user of the network")
        self._weights = np.zeros(0) if model.audience is None else model.audience
        self._alone = alone
        self.mean_work = 1.0
        """The work of one cascade."""
        self._largest_step = graph.n_users / 8
        """The most users that one seed adds, on average."""
        self.pilot = self._pilot()
        """A small sample, to size and centre later ones."""

    @property
    def walk(self) -> Walk:
        return self.engine.walk(self.graph, self.model, forward=True)

    def run(self, count: int, purpose: str, allowances: Floats | None = None) -> Cascades:
        return run_together([CascadeJob(self, count, purpose, allowances)])[0]

    def extremes(self) -> tuple[Floats, Floats]:
        """The least and the most that a cascade from each prefix can reach."""
        graph, seeds = self.graph, self._seeds
        least = np.r_[0, np.cumsum(self.model.own_engagement(graph)[seeds])]
        weights = self._weights if len(self._weights) else np.broadcast_to(1.0, graph.n_users)
        if graph.n_edges > _EDGES_TO_TRACE:
            return least, np.r_[0.0, np.full(len(seeds), weights.sum())]
        users, ends = self.walk.reachable(seeds)
        return least, np.r_[0, np.cumsum(weights[users])][ends]

    def _lanes(self, count: int) -> int:
        """Lanes hide the wait for memory. Each takes a bit a user, and its place in the queue."""
        by_marks = 64 * int(np.clip((1 << 21) // self.graph.n_users, 1, 4))
        by_queue = (1 << 21) / max(self._largest_step, 1)
        several_blocks = max(16, -(-count // 8))
        return max(1, int(min(by_marks, by_queue, several_blocks, (1 << 25) / self.mean_work)))

    def _job(self, allowances: Floats | None) -> _BlockJob:
        if allowances is None:
            allowances = np.full(len(self._seeds), np.inf)
        return partial(_cascade_block, self._seeds, self._weights, self._alone, allowances)

    def _pilot(self) -> Cascades:
        walk, job = self.walk, self._job(None)
        tally, count, work = _Tally(), 0, 0
        while count < _PILOT_CASCADES and (count < 16 or work < _PILOT_WORK):
            stream = self.engine.stream("forward pilot", count)
            step = max(4, min(3 * count, count * _PILOT_WORK // (work + 1)))
            tally.add(*job(walk, Block(0, step, self._lanes(8 * step), stream)))
            count, work, moments = count + step, tally.work, tally.moments
            self.mean_work = 1 + work / count
            steps = moments[0] if self._alone else np.diff(moments[0], prepend=0)
            # Weights hide how many users there are.
            self._largest_step = (
                self.mean_work if len(self._weights) else steps.max(initial=0) / count
            )
        return tally.cascades()


class CascadeJob(NamedTuple):
    """`allowances` gives the size that each prefix, but for the empty one, shouldn't pass."""

    sampler: ForwardSampler
    cascades: int
    purpose: str
    allowances: Floats | None = None


def run_together(jobs: Sequence[CascadeJob]) -> list[Cascades]:
    """Each job's cascades. Those of one walk go out at once, so that no worker waits between."""
    by_walk: dict[str, list[int]] = {}
    for number, job in enumerate(jobs):
        by_walk.setdefault(job.sampler.model.unweighted.key, []).append(number)
    tallies = [_Tally() for _ in jobs]
    for numbers in by_walk.values():
        calls, blocks = {}, []
        for number in numbers:
            sampler, count, purpose, allowances = jobs[number]
            engine, calls[number] = sampler.engine, sampler._job(allowances)
            own = engine.blocks(purpose, count, sampler._lanes(count), sampler.mean_work, 0)
            blocks += [(number, block) for block in own]
        with engine.progress.stage("Running cascades", len(blocks)) as advance:
            done = engine.executor.map(partial(_numbered_block, calls), sampler.walk, blocks)
            for (number, _), drawn in zip(blocks, done, strict=True):
                tallies[number].add(*drawn)
                advance(1)
    return [tally.cascades() for tally in tallies]


def _numbered_block(jobs: dict[int, _BlockJob], walk: Walk, numbered: tuple[int, Block]) -> _Drawn:
    return jobs[numbered[0]](walk, numbered[1])


class _Tally:
    def __init__(self) -> None:
        self.moments, self.sizes, self.work = np.zeros((3, 1)), list[Floats](), 0

    def add(self, moments: Floats, sizes: Floats, work: int) -> None:
        self.moments, self.work = self.moments + moments, self.work + work
        self.sizes.append(sizes)

    def cascades(self) -> Cascades:
        sizes = np.concatenate(self.sizes)
        totals, squares, overruns = np.pad(self.moments, ((0, 0), (1, 0)))
        mean = totals / len(sizes)
        variance = np.maximum(squares / len(sizes) - mean**2, 0)
        return Cascades(mean, variance, overruns, sizes, self.work)


def _cascade_block(
    seeds: Users, weights: Floats, alone: bool, allowances: Floats, walk: Walk, block: Block
) -> _Drawn:
    return walk.run_cascades(block, seeds, weights, alone, allowances)
