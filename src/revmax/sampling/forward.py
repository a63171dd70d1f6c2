"""Forward cascades, which add seeds one at a time and so measure every prefix of a list at once."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from revmax.model.instance import Users
from revmax.model.network import Mix, Network
from revmax.sampling import kernels
from revmax.sampling.blocks import Block, cut_blocks, run_block
from revmax.sampling.compiling import read_only
from revmax.sampling.engine import Engine
from revmax.sampling.walk import Walk

Floats = NDArray[np.float64]
_PILOT_CASCADES, _PILOT_WORK = 4096, 1 << 19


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
        self.pilot = self._pilot()
        """A small sample, to size and centre later ones."""

    def run(self, count: int, purpose: str, allowances: Floats | None = None) -> Cascades:
        """`allowances` gives the size that each prefix, but for the empty one, shouldn't pass."""
        blocks = cut_blocks(self.engine, purpose, count, 0, self.mean_work, self.mean_work / 2)
        walk = self.engine.walk(self.network, self.mix, forward=True)
        results = []
        moments = np.zeros((3, len(self._seeds)))
        with self.engine.progress.stage("Running cascades", len(blocks)) as advance:
            for more, *rest in self.engine.executor.map(self._job(allowances), walk, blocks):
                moments += more
                results.append(rest)
                advance(1)
        return _summarise(moments, results)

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
            lanes = int(np.clip(count * _PILOT_WORK // (work + 1), 1, kernels.LANES))
            more, sizes, spent = job(walk, Block(0, step, lanes, stream))
            moments += more
            results.append([sizes, spent])
            count, work = count + step, work + spent
        self.mean_work = 1 + work / count
        return _summarise(moments, results)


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
