"""What the same seeds would bring if all probabilities were lower or higher. These are estimates.

Each factor needs tables of its own for each topic mix. They serve a few cascades and are dropped,
so they are never sent to a cluster.
"""

from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from revmax.core.arrays import Floats
from revmax.core.results import AdvertiserResult, Score
from revmax.estimation.effort import work_allowed
from revmax.problem.instance import Instance
from revmax.runtime.free_memory import room_below_peak
from revmax.runtime.threads import Pool
from revmax.sampling.engine import Engine
from revmax.sampling.forward import ForwardSampler
from revmax.sampling.joint import joint_samplers

FACTORS = 0.8, 1.2  # measured probabilities are seldom known better
_WORK_SHARE = 0.005  # of the work allowed, so that nobody waits for it
_FINE_ENOUGH = 0.005  # a relative standard error: changes are shown in whole percents
_BYTES_A_USER = 48  # beside a table, while it is built: degrees, starts, cursors and chances


class Outcome(NamedTuple):
    """One advertiser's expected figures at one factor."""

    revenue: float
    revenue_error: float
    """The standard error."""
    spend: float
    capped_revenue: float


class Sensitivity(NamedTuple):
    """Each list has one entry an advertiser."""

    own_revenue: list[float]
    """What the seeds' own engagements are billed, whatever the probabilities."""
    outcomes: dict[float, list[Outcome]]
    """By factor."""


def sensitivity(
    instance: Instance, score: Score, engine: Engine, effort: float = 1.0
) -> Sensitivity:
    """Call it last: the engine's tables make room for those built here."""
    seeds, models = [figures.users for figures in score.seeds], instance.models
    work = _WORK_SHARE * work_allowed(instance, effort) / (len(FACTORS) * len(seeds))
    own = [
        min(ad.cpe * float(instance.own_engagement(number)[seeds[number]].sum()), ad.revenue)
        for number, ad in enumerate(score.advertisers)
    ]
    fees = [own.cost / ad.cpe for own, ad in zip(score.seeds, score.advertisers, strict=True)]
    sharing: dict[str, list[int]] = {}
    for ad in instance.unrelated():
        if len(seeds[ad]):
            sharing.setdefault(models[ad].walk_key, []).append(ad)
    jobs = [(factor, ads) for ads in sharing.values() for factor in FACTORS]

    engine.drop_walks()
    at_once = max(min(_tables_at_once(instance, engine), len(jobs)), 1)

    def measure(job: tuple[float, list[int]]) -> list[Outcome]:
        factor, ads = job
        if factor > 1 and models[ads[0]].is_saturated(instance.graph):
            stated = (score.advertisers[ad] for ad in ads)
            return [Outcome(ad.revenue, 0.0, ad.spend, ad.capped_revenue) for ad in stated]
        scaled = {ad: replace(models[ad], scale=models[ad].scale * factor) for ad in ads}
        # An engine that holds this job's tables alone, and borrows the run's own threads.
        local = Engine(engine.seed, 1, engine.memory, executor=engine.threads)
        local.walk(instance.graph, scaled[ads[0]], forward=True)
        samplers = engine.threads.each(
            lambda ad: ForwardSampler(local, instance.graph, scaled[ad], seeds[ad], fees=fees[ad]),
            ads,
        )
        return [
            _outcome(
                score.advertisers[ad], *_sizes(one, work, f"sensitivity {factor} {ad}"), factor
            )
            for ad, one in zip(ads, samplers, strict=True)
        ]

    outcomes = {factor: [Outcome(0.0, 0.0, 0.0, 0.0)] * len(seeds) for factor in FACTORS}
    stage = engine.progress.stage("Trying other probabilities", len(jobs))
    with stage as advance, closing(Pool(at_once)) as pool:
        for (factor, ads), found in zip(jobs, pool.each(measure, jobs), strict=True):
            for ad, outcome in zip(ads, found, strict=True):
                outcomes[factor][ad] = outcome
            advance(1)
    for factor in FACTORS if instance.markets else ():
        engine.drop_walks()
        scaled = tuple(replace(model, scale=model.scale * factor) for model in models)
        local = Engine(engine.seed, 1, engine.memory, executor=engine.threads)
        for joint in joint_samplers(local, replace(instance, models=scaled)):
            ads, purpose = joint.market.ads, f"sensitivity {factor}"
            runs = joint.estimate(joint.own(seeds), _FINE_ENOUGH, len(ads) * work, purpose)
            for ad, sizes, bills in zip(ads, runs.sizes.T, runs.bills.T, strict=True):
                outcomes[factor][ad] = _outcome(score.advertisers[ad], sizes, bills, None)
    return Sensitivity(own, outcomes)


def _tables_at_once(instance: Instance, engine: Engine) -> int:
    """As many as fit in the memory that the run has already used and freed. No result changes."""
    graph = instance.graph
    mixed = 0 if graph.probabilities is None else 8 * graph.n_edges
    each = instance.models[0].walk_bytes(graph, True) + mixed + _BYTES_A_USER * graph.n_users
    return min(room_below_peak(engine.memory) // each, engine.threads.count)


def _sizes(sampler: ForwardSampler, work: float, purpose: str) -> tuple[Floats, Floats]:
    """The sizes and bills of the pilot, and of as many more cascades as help and are affordable."""
    sizes = sampler.pilot.sizes
    # A pilot can miss rare cascades, so its variance is taken as no less than its mean.
    enough = max(sizes.var(), sizes.mean()) / (_FINE_ENOUGH * (sizes.mean() or 1)) ** 2
    more = int(min(work / sampler.mean_work, enough)) - len(sizes)
    samples = [sampler.pilot, *([sampler.run(more, purpose)] if more > 0 else [])]
    return np.concatenate([own.sizes for own in samples]), np.concatenate(
        [own.bills for own in samples]
    )


def _outcome(ad: AdvertiserResult, sizes: Floats, bills: Floats, factor: float | None) -> Outcome:
    """No `factor` is given for a related ad, which may lose by its rivals' higher probabilities."""
    earned = ad.cpe * sizes
    capped = np.clip(ad.budget - ad.seed_cost - ad.cpe * (bills - sizes), 0, earned)
    revenue, within = float(earned.mean()), float(capped.mean())
    if factor:  # spread grows with the probabilities, so an estimate on the other side is noise
        side = min if factor < 1 else max
        revenue, within = side(revenue, ad.revenue), side(within, ad.capped_revenue)
    error = float(earned.std(ddof=1) / len(earned) ** 0.5)
    return Outcome(revenue, error, revenue + ad.seed_cost, min(within, revenue))
