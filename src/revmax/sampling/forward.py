"""Forward cascades, which add seeds one at a time and so measure every prefix of a list at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from revmax.core.graph import Mix, Network
from revmax.diffusion import cascade_kernels as kernels
from revmax.diffusion.cascade_tables import COINS, DEGREE, ENTRY, FIRST, ROW, Walk
from revmax.diffusion.instance import Users
from revmax.runtime.compiling import bare_kernel, read_only
from revmax.sampling.blocks import Block, cut_blocks, run_block
from revmax.sampling.engine import Engine

Floats = NDArray[np.float64]
_EDGES_TO_TRACE = 100_000
_PILOT_CASCADES, _PILOT_WORK = 2048, 1 << 17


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
        self,
        engine: Engine,
        network: Network,
        mix: Mix,
        seeds: Users,
        audience: Floats | None = None,
        alone: bool = False,
    ) -> None:
        self.engine, self.network, self.mix = engine, network, mix
        self._seeds = np.ascontiguousarray(seeds, np.int64)
        if len(seeds) and not 0 <= self._seeds.min() <= self._seeds.max() < network.n_users:
            raise IndexError("a seed is not a user of the network")
        self._weights = np.zeros(0) if audience is None else audience
        self._alone = alone
        self.mean_work = 1.0
        """The work of one cascade."""
        self._largest_step = network.n_users / 8
        """The most users that one seed adds, on average."""
        self.pilot = self._pilot()
        """A small sample, to size and centre later ones."""

    def run(self, count: int, purpose: str, allowances: Floats | None = None) -> Cascades:
        return run_together([Order(self, count, purpose, allowances)])[0]

    def extremes(self) -> tuple[Floats, Floats]:
        """The least and the most that a cascade from each prefix can reach."""
        seeds, n_users = self._seeds, self.network.n_users
        weights = self._weights if len(self._weights) else np.broadcast_to(1.0, n_users)
        least = np.r_[0, np.cumsum(weights[seeds])]
        if self.network.n_edges > _EDGES_TO_TRACE:
            everyone = self._weights.sum() if len(self._weights) else n_users
            return least, np.r_[0.0, np.full(len(seeds), everyone)]
        walk = self.engine.walk(self.network, self.mix, forward=True)
        order, ends = np.zeros(n_users, np.int64), np.zeros(len(seeds) + 1, np.int64)
        graph = read_only(walk.rows), read_only(walk.edges)
        _trace(*graph, read_only(seeds), np.zeros(n_users, bool), order, ends)
        return least, np.r_[0, np.cumsum(weights[order])][ends]

    def _lanes(self, count: int) -> int:
        """Lanes hide the wait for memory. Each takes a bit a user, and its place in the queue."""
        by_marks = 64 * int(np.clip((1 << 21) // self.network.n_users, 1, 4))
        by_queue = (1 << 21) / max(self._largest_step, 1)
        several_blocks = max(16, -(-count // 8))
        return max(1, int(min(by_marks, by_queue, several_blocks, (1 << 25) / self.mean_work)))

    def _job(self, allowances: Floats | None) -> partial:
        if allowances is None:
            allowances = np.full(len(self._seeds), np.inf)
        return partial(_cascade_block, self._seeds, self._weights, self._alone, allowances)

    def _pilot(self) -> Cascades:
        walk, job = self.engine.walk(self.network, self.mix, forward=True), self._job(None)
        moments, results = np.zeros((3, len(self._seeds))), []
        count = work = 0
        while count < _PILOT_CASCADES and (count < 16 or work < _PILOT_WORK):
            stream = self.engine.stream("forward pilot", count)
            step = max(4, min(3 * count, count * _PILOT_WORK // (work + 1)))
            more, sizes, spent = job(walk, Block(0, step, self._lanes(8 * step), stream))
            moments += more
            results.append([sizes, spent])
            count, work = count + step, work + spent
            self.mean_work = 1 + work / count
            steps = moments[0] if self._alone else np.diff(moments[0], prepend=0)
            # Weights hide how many users there are.
            self._largest_step = (
                self.mean_work if len(self._weights) else steps.max(initial=0) / count
            )
        return _summarise(moments, results)


class Order(NamedTuple):
    """`allowances` gives the size that each prefix, but for the empty one, shouldn't pass."""

    sampler: ForwardSampler
    cascades: int
    purpose: str
    allowances: Floats | None = None


def run_together(orders: Sequence[Order]) -> list[Cascades]:
    """Each order's cascades. Those of one mix go out at once, so that no worker waits between."""
    by_mix: dict[Mix, list[int]] = {}
    for number, order in enumerate(orders):
        by_mix.setdefault(order.sampler.mix, []).append(number)
    moments = [np.zeros((3, len(order.sampler._seeds))) for order in orders]
    results: list[list] = [[] for _ in orders]
    for mix, numbers in by_mix.items():
        jobs, blocks = {}, []
        for number in numbers:
            sampler, count, purpose, allowances = orders[number]
            engine, jobs[number] = sampler.engine, sampler._job(allowances)
            own = cut_blocks(engine, purpose, count, sampler._lanes(count), sampler.mean_work, 0)
            blocks += [(number, block) for block in own]
        walk = engine.walk(sampler.network, mix, forward=True)
        with engine.progress.stage("Running cascades", len(blocks)) as advance:
            done = engine.executor.map(partial(_block_of_order, jobs), walk, blocks)
            for (number, _), (more, *rest) in zip(blocks, done, strict=True):
                moments[number] += more
                results[number].append(rest)
                advance(1)
    return list(map(_summarise, moments, results))


def _block_of_order(jobs: dict[int, partial], walk: Walk, numbered: tuple[int, Block]) -> tuple:
    return jobs[numbered[0]](walk, numbered[1])


def _summarise(moments: Floats, results: list[list]) -> Cascades:
    sizes = np.concatenate([sizes for sizes, _ in results])
    totals, squares, overruns = np.pad(moments, ((0, 0), (1, 0)))
    mean = totals / len(sizes)
    variance = np.maximum(squares / len(sizes) - mean**2, 0)
    return Cascades(mean, variance, overruns, sizes, sum(work for _, work in results))


def _cascade_block(
    seeds: Users, weights: Floats, alone: bool, allowances: Floats, walk: Walk, block: Block
) -> tuple[Floats, Floats, int]:
    def attempt(tables: kernels.Tables, scratch: kernels.Scratch) -> tuple[Floats, Floats] | None:
        moments, sizes = np.zeros((3, len(seeds))), np.zeros(block.count)
        args = (read_only(seeds), read_only(weights), alone, read_only(allowances), moments, sizes)
        failed = kernels.run_cascades(tables, scratch, block.lanes, *args) < 0
        return None if failed else (moments, sizes)

    (moments, sizes), work = run_block(walk, block, attempt)
    return moments, sizes, work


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
