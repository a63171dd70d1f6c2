"""Scoring an allocation of which some ads are related, on samples that didn't choose it."""

import numpy as np

from revmax.core.arrays import Users
from revmax.core.errors import InputError
from revmax.core.results import Score, SeedFigures, crossing
from revmax.estimation.effort import work_allowed
from revmax.estimation.joint import JointEstimator
from revmax.estimation.ledger import Ledger
from revmax.estimation.pilot import sum_at_least
from revmax.estimation.reach import reach_alone
from revmax.estimation.scoring import advertiser_result, lottery_note, score, summed
from revmax.problem.instance import Instance
from revmax.sampling.engine import Engine
from revmax.sampling.joint import JointSampler, joint_samplers

_ESTIMATES, _BOUNDS, _ALONE = 0.18, 0.4, 0.015  # shares of the work allowed


def score_together(
    instance: Instance,
    seeds: list[Users],
    engine: Engine,
    ledger: Ledger,
    by: str = "auto",
    samples: int | None = None,
    effort: float = 1.0,
) -> Score:
    """`score`, for an instance that may have markets."""
    if not instance.markets:
        return score(instance, seeds, engine, ledger, by, samples, effort)
    if by == "reverse":
        raise InputError(
            "--by reverse can't score --relations, since reverse sets know of one ad only. "
            "Give --by forward, or leave it out."
        )
    others, work = instance.unrelated(), work_allowed(instance, effort)
    share = len(others) / len(seeds)
    samplers = joint_samplers(engine, instance)
    parts = [score_markets(samplers, seeds, ledger.part("related", 1 - share), work, by, samples)]
    if others:
        own = instance.for_ads(others), [seeds[ad] for ad in others], engine
        parts.append((others, score(*own, ledger.part("unrelated", share), by, samples, effort)))
    return merged(parts)


def score_markets(
    samplers: list[JointSampler],
    seeds: list[Users],
    ledger: Ledger,
    work: float,
    by: str = "auto",
    samples: int | None = None,
    within_budget: bool = False,
) -> tuple[list[int], Score]:
    """The related ads, and their score. A third of δ each: lower bounds, upper bounds, the sum."""
    ads = [ad for sampler in samplers for ad in sampler.market.ads]
    each, results, figures, parts, notes = ledger.delta / (3 * len(ads)), [], [], [], []
    for number, (sampler, share) in enumerate(zip(samplers, shares_of(samplers), strict=True)):
        instance, own = sampler.instance, sampler.own(seeds)
        allowed = share * work * (_ESTIMATES if within_budget else _BOUNDS)
        cascades_only = within_budget or by == "forward" or bool(samples)
        estimator = JointEstimator(sampler, own, each, allowed, cascades_only, samples)
        paying = ledger.part(f"market {number}", 2 * len(own) / (3 * len(ads)))
        highs, found = estimator.at_most(paying)
        lows = estimator.at_least(found, paying)
        parts.append(estimator.revenue(found))
        alone = reach_alone(instance, own, sampler.engine, share * work * _ALONE, [])
        for ad, pilot in enumerate(estimator.pilots):
            cascades, mean = found.of(ad), max(found.spreads.mean[ad], lows[ad])
            notes += crossing(lows[ad], highs[ad]) + lottery_note(pilot, cascades)
            result = advertiser_result(pilot, mean, lows[ad], highs[ad], cascades, within_budget)
            results.append(result)
            prices = instance.prices[ad][pilot.users]
            figures.append(SeedFigures(pilot.users, prices, alone[ad], found.credits[ad]))
    total = sum_at_least(parts, ledger.spend("revenue", ledger.delta / 3))
    return ads, summed(results, figures, total, notes, within_budget)


def shares_of(samplers: list[JointSampler]) -> list[float]:
    """Of the work, for each market: half by its ads, and half by the engagements that they want."""
    terms = [(own.instance.budgets / own.instance.cpes, own.instance.graph) for own in samplers]
    sizes = np.array([(len(own), own.clip(1, graph.n_users).sum()) for own, graph in terms])
    return (sizes / sizes.sum(axis=0)).mean(axis=1).tolist()


def merged(parts: list[tuple[list[int], Score]]) -> Score:
    """One score from those of some ads each, in the order of the ads."""
    order, scores = np.argsort([ad for ads, _ in parts for ad in ads]), [own for _, own in parts]
    results = [result for own in scores for result in own.advertisers]
    figures = [seeds for own in scores for seeds in own.seeds]
    return Score(
        sum(own.revenue for own in scores),
        sum(own.revenue_at_least for own in scores),
        sum(own.revenue_at_most for own in scores),
        [results[place] for place in order],
        [figures[place] for place in order],
        notes=list(dict.fromkeys(note for own in scores for note in own.notes)),
    )
