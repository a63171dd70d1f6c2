"""Joint cascades: the ads of one market spread together, from a whole allocation."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from revmax.core.advertiser import BUDGET_SLACK
from revmax.core.arrays import Flags, Floats, Users
from revmax.core.errors import MemoryLimitError
from revmax.core.market import Market
from revmax.diffusion.joint import JointTask, JointWalk, Spreading, ways_of
from revmax.diffusion.model import NOBODY, Block
from revmax.problem.instance import Instance
from revmax.sampling.engine import Engine
from revmax.sampling.forward import Cascades
from revmax.sampling.memory import room_for_samples

Result = TypeVar("Result")

_SIZES_KEPT, _FEWEST_KEPT = 1 << 19, 2000  # enough for any percentile that is shown
_FEWEST_IN_PILOT, _MOST_IN_PILOT, _PILOT_WORK = 32, 2048, 1 << 20  # some milliseconds
_BYTES_A_USER, _BYTES_AN_EDGE = 40, 16  # in a table, unless many edges take coins
_BYTES_TO_BUILD = 48  # an edge, while one table is built


class Moments(NamedTuple):
    mean: Floats
    variance: Floats

    def squares_around(self, centre: Floats) -> Floats:
        return self.variance + (self.mean - centre) ** 2


@dataclass(frozen=True, eq=False)
class JointCascades:
    """Arrays go by the market's ads."""

    count: int
    work: float
    spreads: Moments
    revenue: Moments
    """Of all the ads together."""
    shortfalls: Moments
    """By how much each ad falls short of its boosted spread in the same world, if asked for."""
    overruns: Floats
    sizes: Floats
    """Those of the first runs, a row each."""
    bills: Floats
    """Those sizes with the fees beyond the expected ones, as in `Cascades`."""
    credits: list[Floats]
    """The engagements that go back to each seed, on average."""

    def runs_for(self, error: float, work: float) -> int:
        """The runs that give each spread to this relative standard error, as far as `work` goes."""
        mean, variance = self.spreads
        # A pilot can miss rare cascades, so its variance is taken as no less than its mean.
        enough = (np.maximum(variance, mean) / np.where(mean, mean, 1) ** 2).max() / error**2
        return max(int(min(enough, work / self.work)), _FEWEST_IN_PILOT)

    def of(self, ad: int) -> Cascades:
        """One ad's figures, in which a prefix has the engagements that go back to its seeds."""
        means = np.r_[0, np.cumsum(self.credits[ad])]
        last = self.spreads.variance[[ad]], self.overruns[[ad]], np.zeros(1)
        sizes, bills = self.sizes[:, ad], self.bills[:, ad]
        return Cascades(means, *last, sizes, bills, self.count, self.work, np.inf)


class JointSampler:
    """Runs one market's cascades. `instance` and all lists of seeds have only its ads."""

    def __init__(self, engine: Engine, whole: Instance, market: Market) -> None:
        self.engine, self.market, self.instance = engine, market, whole.for_ads(market.ads)
        self.walk = JointWalk(whole.graph, self.instance.models, market, engine.joint_tables)
        local = Market([*range(len(market.ads))], market.effects)
        self.boosted = replace(self.instance, markets=[local]).boosted()

    def own(self, seeds: list[Users]) -> list[Users]:
        """This market's among the lists of all ads."""
        return [seeds[ad] for ad in self.market.ads]

    def costs(self, seeds: list[Users]) -> Floats:
        pairs = zip(self.instance.costs, seeds, strict=True)
        return np.array([costs[users].sum() for costs, users in pairs])

    def task(self, seeds: list[Users]) -> JointTask:
        instance, users = self.instance, np.concatenate(seeds).astype(np.int64)
        if len(users) and not 0 <= users.min() <= users.max() < instance.graph.n_users:
            raise IndexError("a seed is not a user of the network")
        chances = [
            np.ones(len(own)) if model.acceptance is None else model.acceptance[own]
            for model, own in zip(instance.models, seeds, strict=True)
        ]
        prices = [table[own] for table, own in zip(instance.prices, seeds, strict=True)]
        ads = np.repeat(np.arange(len(seeds)), [len(own) for own in seeds])
        # A seed who has engaged before doesn't again.
        fresh = ~np.concatenate(self._engaged(seeds))
        new = ads, users, np.concatenate(chances) * fresh, np.concatenate(prices)
        before = [
            np.flatnonzero(NOBODY if m.engaged is None else m.engaged) for m in instance.models
        ]
        ads = np.repeat(np.arange(len(seeds)), [len(own) for own in before])
        old = ads, np.concatenate(before), np.ones(len(ads)), np.zeros(len(ads))
        earlier = len(ads)
        ads, users, accepting, paid = (np.r_[parts] for parts in zip(old, new, strict=True))
        return JointTask(ads, users, accepting, paid, earlier)

    def _engaged(self, seeds: list[Users]) -> list[Flags]:
        return [
            np.zeros(len(own), bool) if model.engaged is None else model.engaged[own]
            for model, own in zip(self.instance.models, seeds, strict=True)
        ]

    def pilot(self, seeds: list[Users], shortfalls: bool = False) -> JointCascades:
        """A small sample, to size and centre later ones."""
        few = self.run(seeds, 4, "joint pilot: work", _PILOT_WORK, shortfalls)
        count = int(np.clip(_PILOT_WORK / few.work, _FEWEST_IN_PILOT, _MOST_IN_PILOT))
        return self.run(seeds, count, "joint pilot", few.work, shortfalls)

    def estimate(
        self, seeds: list[Users], error: float, work: float, purpose: str
    ) -> JointCascades:
        """As many runs as `runs_for` asks for, or the pilot if that has more."""
        pilot = self.pilot(seeds)
        count = pilot.runs_for(error, work)
        return self.run(seeds, count, purpose, pilot.work) if count > pilot.count else pilot

    def run(
        self, seeds: list[Users], count: int, purpose: str, work: float, shortfalls: bool = False
    ) -> JointCascades:
        """`work` is a guess at one run's. It and the `purpose` decide the worlds, not the seeds."""
        instance, h = self.instance, len(seeds)
        costs = self.costs(seeds)
        allowances = (BUDGET_SLACK * instance.budgets - costs) / instance.cpes
        # No run starts from those who have engaged before, so they count as paid in all.
        idle = zip(instance.prices, seeds, self._engaged(seeds), strict=True)
        costs -= [prices[users[engaged]].sum() for prices, users, engaged in idle]
        terms = instance.cpes, costs, allowances
        kept = max(_SIZES_KEPT // h, _FEWEST_KEPT)
        task = self.task(seeds)
        job = partial(_summed_block, task, terms, shortfalls, kept)
        totals, firsts = list[Floats](), []
        for sums, first in self.stream(job, count, purpose, work):
            totals = [*map(np.add, totals, sums)] if totals else [*sums]
            firsts.append(first)
        *moments, overruns, credits, spent = totals
        spreads, revenue, short = (
            Moments(mean, np.maximum(square - mean**2, 0))
            for mean, square in (own / count for own in moments)
        )
        ends = np.cumsum([len(own) for own in seeds])[:-1]
        each = np.split(credits[task.earlier :] / count, ends)
        sizes, bills = np.concatenate(firsts, axis=1)
        work = float(spent / count)
        return JointCascades(count, work, spreads, revenue, short, overruns, sizes, bills, each)

    def stream(
        self, job: Callable[[JointWalk, Block], Result], count: int, purpose: str, work: float
    ) -> Iterator[Result]:
        """`job(walk, block)` for each block of `count` runs, in order."""
        blocks = self.engine.blocks(purpose, count, 1, work, 0)
        # One block is quicker run than sent.
        executor = self.engine.executor if len(blocks) > 1 else self.engine.threads
        with self.engine.progress.stage("Running joint cascades", len(blocks)) as advance:
            for result in executor.map(job, self.walk, blocks):
                yield result
                advance(1)


def joint_samplers(engine: Engine, instance: Instance) -> list[JointSampler]:
    if instance.markets:
        beside_joint_tables(engine, instance)
    return [JointSampler(engine, instance, market) for market in instance.markets or ()]


def beside_joint_tables(engine: Engine, instance: Instance) -> Engine:
    """The engine with the memory that the markets' tables leave. Too little is refused."""
    graph, models = instance.graph, instance.models
    stacks = {
        frozenset(ways_of([models[ad] for ad in market.ads], market))
        for market in instance.markets or ()
    }
    needed = sum(map(len, stacks)) * (
        _BYTES_A_USER * graph.n_users + _BYTES_AN_EDGE * graph.n_edges
    )
    building = _BYTES_TO_BUILD * graph.n_edges
    if (lack := needed + building - room_for_samples(engine.memory, instance)) > 0:
        raise MemoryLimitError(
            f"The related ads' tables need about {(engine.memory + 2 * lack) / 1e9:.2g} GB of "
            f"memory in all, and the limit is {engine.memory / 1e9:.3g} GB. Raise --memory, or "
            "give those ads fewer topic mixes."
        )
    twin = copy.copy(engine)
    twin.memory -= needed
    return twin


def _summed_block(
    task: JointTask,
    terms: tuple[Floats, Floats, Floats],
    shortfalls: bool,
    kept: int,
    walk: JointWalk,
    block: Block,
) -> tuple[tuple[Floats, ...], Floats]:
    """The block's sums, and its sizes and bills if it is among the first."""
    cpes, costs, allowances = terms
    sizes, paid, credits, _, work = walk.run(block, task, Spreading.TOGETHER)
    short, bills = sizes[:0], sizes
    if shortfalls:
        boosted = walk.run(block, task, Spreading.BOOSTED)
        short, work = boosted.sizes - sizes, work + boosted.work
    if (task.chances < 1).any():
        bills = sizes + (paid - costs) / cpes
    figures = sizes, (sizes * cpes).sum(axis=1), short
    sums = (np.array([own.sum(axis=0), np.square(own).sum(axis=0)]) for own in figures)
    firsts = slice(max(kept - block.first, 0))
    overruns = (bills > allowances).sum(axis=0, dtype=float)
    return (*sums, overruns, credits, np.array(work, float)), np.array(
        [sizes[firsts], bills[firsts]]
    )
