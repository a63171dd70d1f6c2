"""How far an advertiser's expected spend is in doubt, given the log. These are estimates.

The same seeds are run in each world that `learn` drew from its posterior. A world is stored as
each user's sums of probabilities out and in, and its edges are scaled to meet both.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import stdtrit

from revmax.core.arrays import Floats
from revmax.core.graph import Graph, Mix
from revmax.core.lessons import STEPS_A_UNIT
from revmax.core.market import Market
from revmax.core.results import AdvertiserResult, Score
from revmax.problem.instance import Instance
from revmax.sampling.engine import Engine
from revmax.sampling.forward import ForwardSampler
from revmax.sampling.joint import JointSampler

_UPPER = 0.95  # so the range holds 90%
_WIDENING = 1.3
"""The posterior takes users' sway as log-normal. Under other laws, simulated errors were about this
much larger than it expected."""
_SCALINGS = 4  # of followers and senders in turn; the sums are then met to about a percent
_FINE_ENOUGH = 0.005  # one world's relative standard error; few logs leave less doubt
_WORK_A_WORLD = 2e6  # for one advertiser: some hundredths of a second
_FEWEST_CASCADES = 32  # to tell their own noise
_BOUNDS_APART = 7  # standard errors between a score's two bounds, at least


def spend_ranges(
    instance: Instance, score: Score, draws: np.ndarray, from_nothing: bool, engine: Engine
) -> list[tuple[float, float]]:
    """For each advertiser, the 5th and 95th percentile.

    `from_nothing` starts each range at the seeds' own engagements.
    """
    sharing: dict[Mix, list[int]] = {}
    for ad in instance.unrelated():
        if len(score.seeds[ad].users):
            sharing.setdefault(instance.models[ad].mix, []).append(ad)

    def measure(ads: list[int], numbered: tuple[int, Graph]) -> list[tuple[float, float]]:
        """Each advertiser's mean cascade in one world, and the variance of that mean."""
        found = []
        with Engine(engine.seed, 1, engine.memory) as local:
            for ad in ads:
                model = replace(instance.models[ad], mix=(1.0,))
                sampler = ForwardSampler(local, numbered[1], model, score.seeds[ad].users)
                pilot = sampler.pilot.sizes
                enough = pilot.var() / (_FINE_ENOUGH * (pilot.mean() or 1)) ** 2
                count = max(_FEWEST_CASCADES, int(min(enough, _WORK_A_WORLD / sampler.mean_work)))
                sizes = sampler.run(count, f"range {numbered[0]} {ad}").sizes
                found.append((sizes.mean(), sizes.var(ddof=1) / count))
        return found

    def measure_market(
        market: Market, numbered: tuple[int, tuple[Graph, ...]]
    ) -> list[tuple[float, float]]:
        """The same, in a world that has a graph for each of the market's mixes."""
        (number, graphs), mixes = numbered, _mixes(instance, market)
        rows = np.array([own.edge_probabilities((1.0,)) for own in graphs])
        graph = replace(graphs[0], probabilities=rows, topics=tuple(map(str, mixes)))
        models = (
            replace(own, mix=tuple(float(own.mix == mix) for mix in mixes))
            for own in instance.models
        )
        with Engine(engine.seed, 1, engine.memory) as local:
            joint = JointSampler(
                local, replace(instance, graph=graph, models=tuple(models)), market
            )
            seeds = joint.own([own.users for own in score.seeds])
            runs = joint.estimate(
                seeds, _FINE_ENOUGH, len(seeds) * _WORK_A_WORLD, f"range {number}"
            )
        return [*zip(runs.spreads.mean, runs.spreads.variance / (runs.count - 1), strict=True)]

    jobs: list[tuple[list[int], Callable[[Any], list[tuple[float, float]]], Iterator[Any]]] = [
        (ads, partial(measure, ads), enumerate(worlds(instance.graph, mix, draws)))
        for mix, ads in sharing.items()
    ]
    for market in instance.markets or ():
        each = (worlds(instance.graph, mix, draws) for mix in _mixes(instance, market))
        jobs.append(
            (market.ads, partial(measure_market, market), enumerate(zip(*each, strict=True)))
        )
    ranges = [(ad.spend, ad.spend) for ad in score.advertisers]
    steps = len(jobs) * draws.shape[1]
    with engine.progress.stage("Trying what else the log allows", steps) as advance:
        for ads, job, drawn in jobs:
            results = []
            for result in engine.threads.each(job, drawn, ahead=1):
                results.append(result)
                advance(1)
            for ad, (means, noises) in zip(ads, np.transpose(results, (1, 2, 0)), strict=True):
                own = float(instance.own_engagement(ad)[score.seeds[ad].users].sum())
                ranges[ad] = _range(score.advertisers[ad], means, noises, own, from_nothing)
    return ranges


def _mixes(instance: Instance, market: Market) -> list[Mix]:
    return sorted({instance.models[ad].mix for ad in market.ads})


def worlds(graph: Graph, mix: Mix, draws: np.ndarray) -> Iterator[Graph]:
    """The graph for an ad of this mix, as each draw has it."""
    mixed, targets, size = graph.edge_probabilities(mix), graph.targets(), graph.n_users
    into = sparse.csr_array((mixed, graph.sources, graph.starts), shape=(size, size))
    sums = user_sums(graph) * np.array(mix)
    for draw in range(draws.shape[1]):
        sent, heard = (sums * np.exp(draws[:, draw] / STEPS_A_UNIT)).sum(axis=2).T
        senders = np.ones(size)
        for _ in range(_SCALINGS):
            followers = heard / np.maximum(into @ senders, 1e-100)
            senders = sent / np.maximum(into.T @ followers, 1e-100)
        row = np.minimum(mixed * senders[graph.sources] * followers[targets], 1)
        yield replace(graph, probabilities=row[None], topics=(), lessons=None)


def user_sums(graph: Graph) -> Floats:
    """The probabilities out of and into each user: by user, side and topic."""
    rows, sides = np.asarray(graph.probabilities), (graph.sources, graph.targets())
    sums = [[np.bincount(users, row, graph.n_users) for row in rows] for users in sides]
    return np.transpose(sums, (2, 0, 1))


def as_draws(graph: Graph, totals: np.ndarray) -> np.ndarray:
    """From drawn sums, by draw, side, user and topic, to the form of `Lessons.draws`."""
    sums = user_sums(graph) + 1e-30
    draws = np.empty((graph.n_users, len(totals), *sums.shape[1:]), np.int16)
    for draw, drawn in enumerate(totals):
        draws[:, draw] = (STEPS_A_UNIT * np.log((drawn.swapaxes(0, 1) + 1e-30) / sums)).round()
    return draws


def _range(
    ad: AdvertiserResult, means: Floats, noises: Floats, own: float, from_nothing: bool
) -> tuple[float, float]:
    """Student's interval for the logarithm of revenue, about the plan's own estimate."""
    least, most = min(ad.revenue, ad.cpe * own), max(ad.revenue, ad.cpe * float(means.max()))
    if ad.revenue and means.all():  # else an audience is hardly ever reached
        noise = (noises / means**2).mean()
        # The difference is itself known only to about a quarter of the noise.
        variance = _WIDENING**2 * max(np.log(means).var(ddof=1) - noise, noise / 4)
        variance += ((ad.revenue_at_most - ad.revenue_at_least) / ad.revenue / _BOUNDS_APART) ** 2
        factor = float(np.exp(stdtrit(len(means) - 1, _UPPER) * np.sqrt(variance)))
        least = least if from_nothing else max(least, ad.revenue / factor)
        most = ad.revenue * factor
    return ad.seed_cost + least, ad.seed_cost + most
