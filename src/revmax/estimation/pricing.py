"""Prices by rule: the incentive models of the paper's section 5.1, and two that need no sample.

A price table depends on the network, the topic mix, the rule, the seed and `samples`, and on
nothing else: not on the method, the budgets, the other advertisers, the threads or the memory.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import polars as pl
from numpy.typing import NDArray

from revmax.core.cost_rule import CostRule
from revmax.core.graph import Mix, Network
from revmax.diffusion.cascade_tables import Walk
from revmax.sampling.blocks import Block
from revmax.sampling.engine import Engine
from revmax.sampling.reverse import ReverseSampler, RootChoice, collect_block

# With r sets rooted at each user, a spread's standard error is at most 0.5/√r of it.
_MOST_ROUNDS = 40_000
_FAIR_ROUNDS = 100
# Work is in the sampler's steps. Small graphs take what is quick, large ones what is bearable.
_QUICK_WORK = 5e7
_BEARABLE_WORK = 2e8, 3e9
_WORK_AN_EDGE = 200
_FEWEST_SETS = 500


def prices(
    rule: CostRule, network: Network, mixes: Sequence[Mix], engine: Engine, samples: int | None
) -> tuple[NDArray[np.float64], ...]:
    """Each user's price for each mix. Equal mixes share one array."""
    if not rule.needs_spreads:
        base, rate = (*rule.numbers, 0.0)[:2]
        return (_rounded(base + rate * network._out_degrees()),) * len(mixes)
    distinct = list(dict.fromkeys(mixes))
    table: dict[Mix, NDArray[np.float64]] = {}
    with engine.progress.stage("Pricing users", len(distinct)) as advance:
        for mix in distinct:
            table[mix] = prices_of(rule, single_spreads(network, mix, engine, samples))
            advance(1)
    return tuple(table[mix] for mix in mixes)


def prices_of(rule: CostRule, spreads: NDArray[np.float64]) -> NDArray[np.float64]:
    """ασ, ασ ln σ or ασ²."""
    factor: NDArray[np.float64] | float = 1.0
    if rule.kind != "linear":
        factor = spreads if rule.kind == "superlinear" else np.log(spreads)
    return _rounded(rule.numbers[0] * spreads * factor)


def single_spreads(
    network: Network, mix: Mix, engine: Engine, samples: int | None = None
) -> NDArray[np.float64]:
    """σ: each user's expected spread as the only seed, which is never below 1."""
    sampler = ReverseSampler(engine, network, mix)
    sets = samples or default_samples(network.n_users, network.n_edges, sampler.mean_work)
    if sets >= network.n_users:
        return np.maximum(sampler.spreads(sets, "prices"), 1)
    return _spreads_from_few_sets(sampler, sets)


def default_samples(n_users: int, n_edges: int, work_each: float) -> int:
    """Whole rounds of a set for each user, unless sets are so large that one round is too much."""
    round_work = n_users * work_each
    bearable = float(np.clip(_WORK_AN_EDGE * n_edges, *_BEARABLE_WORK))
    fair = min(_FAIR_ROUNDS, bearable / round_work)
    rounds = int(min(_MOST_ROUNDS, max(fair, _QUICK_WORK / round_work)))
    return rounds * n_users or max(_FEWEST_SETS, int(bearable / work_each))


def _spreads_from_few_sets(sampler: ReverseSampler, count: int) -> NDArray[np.float64]:
    """Spreads from fewer sets than users, where most users are the root of none."""
    network, n = sampler.network, sampler.network.n_users
    job = partial(_count_without_roots, sampler.roots(count), sampler.mean_size)
    hits = sampler._total(job, n, count, "prices", "Measuring each user's reach")
    # A seed surely counts itself, and reaches each follower with at least the edge's probability.
    direct = np.bincount(network._sources, network._edge_probabilities(sampler.mix), n)
    return np.minimum(1 + np.maximum(hits * (n / count), direct), n)


def _count_without_roots(
    roots: RootChoice, mean_size: float, walk: Walk, block: Block
) -> NDArray[np.int64]:
    sets, _ = collect_block(roots, np.zeros(0, np.uint32), mean_size, walk, block)
    hits = np.bincount(sets.members, minlength=walk.n_users)
    np.subtract.at(hits, sets.members[sets.offsets[:-1]], 1)
    return hits


def _rounded(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Without the last digits' noise, so that a price of 0.45 is written as 0.45."""
    return pl.Series(values, dtype=pl.Float64).round_sig_figs(12).to_numpy(writable=True)
