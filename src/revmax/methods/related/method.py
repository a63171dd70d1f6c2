"""The steps of the default method where some ads are related, and where each part of δ goes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from revmax.core.arrays import Floats, Users
from revmax.core.results import FULL, Limit
from revmax.estimation.effort import work_allowed
from revmax.estimation.joint_scoring import merged, score_markets, shares_of
from revmax.estimation.ledger import Ledger
from revmax.methods.calibrated.bound import Bound
from revmax.methods.calibrated.limits import notes_on
from revmax.methods.calibrated.rounds import Round
from revmax.methods.calibrated.sample import draw_sample
from revmax.methods.calibrated.selection import select
from revmax.methods.related.fitting import Fit, Proven, improved
from revmax.methods.related.optimum import RelaxedBound, exclusive_cliques
from revmax.methods.related.search import JointSearch
from revmax.problem.instance import Instance
from revmax.sampling.engine import Engine
from revmax.sampling.joint import beside_joint_tables, joint_samplers

DELTA_SHARES = {"budgets": 0.7, "score": 0.3}
"""Of the related ads' δ."""
_OPTIMUM = 0.08  # of δ; the rest is shared out by the number of ads
_SELECTION_WORK, _BOOSTED_WORK, _STEERING_WORK = 0.35, 0.12, 0.25  # of the work allowed


def plan_related(
    plan_unrelated: Callable[[Instance, Engine, float, Ledger], Round],
    instance: Instance,
    engine: Engine,
    effort: float,
    ledger: Ledger,
) -> Round:
    """Seeds that keep their budgets in the joint spread, their score and the optimum's bound."""
    others, h = instance.unrelated(), len(instance.advertisers)
    apart = (1 - _OPTIMUM) * len(others) / h
    parts = {k: ledger.part(k, (1 - _OPTIMUM - apart) * own) for k, own in DELTA_SHARES.items()}
    samplers, engine = joint_samplers(engine, instance), beside_joint_tables(engine, instance)
    work = work_allowed(instance, effort)
    search, optimum, sample = _start(instance, engine, effort, ledger.part("optimum", _OPTIMUM))

    fits = []
    for number, (sampler, share) in enumerate(zip(samplers, shares_of(samplers), strict=True)):
        own = parts["budgets"].part(f"market {number}", len(sampler.market.ads) / (h - len(others)))
        fits.append(Fit(sampler, own, share * work))
    with engine.progress.stage("Choosing with rivals and complements in mind"):
        search = improved(search, fits, work)
    seeds, limits, margins, tries = [*instance.required], [Limit.BUDGET] * h, np.zeros(h), []
    for fit in fits:
        fit.scale_work(search, effort)
        fit.settle(search)
        proven = fit.prove(search)
        margins[fit.ads] = proven.headroom
        tries.append(proven.tries)
        for place, ad in enumerate(fit.ads):
            seeds[ad], limits[ad] = proven.seeds[place], _limit(search, ad, proven, place)
    del search
    scores = [score_markets(samplers, seeds, parts["score"], work, within_budget=True)]

    short = sample["short_of_memory"]
    if others:
        taken = np.concatenate([seeds[ad] for ad in scores[0][0]])
        rest = _without(instance.for_ads(others), taken)
        plain = plan_unrelated(rest, engine, effort, ledger.part("unrelated", apart))
        scores.append((others, plain.score))
        margins[others] = np.array(plain.details["margins"])
        short = short or plain.short_of_memory
        for ad, users, limit in zip(others, plain.seeds, plain.limits, strict=True):
            seeds[ad], limits[ad] = users, limit or Limit.BUDGET
    details = {
        **sample,
        "margins": margins.tolist(),
        "tries": tries,
        "short_of_memory": short or None,
    }
    return Round(
        seeds,
        [*limits],
        {name: value for name, value in details.items() if value is not None},
        notes_on(instance, limits, bool(short)),
        score=merged(scores).bounded_by(optimum),
        short_of_memory=bool(short),
        optimum_with_headroom=None,
    )


def _start(
    instance: Instance, engine: Engine, effort: float, ledger: Ledger
) -> tuple[JointSearch, float, dict[str, int]]:
    """The choice for ads that spread by themselves, the bound on the optimum, and some details."""
    work, cliques = work_allowed(instance, effort), exclusive_cliques(instance)
    alone, optimum, betas = replace(instance, markets=None), np.inf, dict[int, float]()
    if any((market.boosts > 1).any() for market in instance.markets or ()):
        sample = draw_sample(instance.boosted(), engine, ledger, _BOOSTED_WORK * work, effort)
        optimum, betas = RelaxedBound(instance, sample, ledger, cliques).solve(sample, engine, work)
        del sample
        engine.drop_walks()
        steering = Ledger("steering")
        sample = draw_sample(alone, engine, steering, _STEERING_WORK * work, effort)
        blind, duals, _ = select(Bound(alone, sample, steering), sample, engine, work, False)
    else:
        sample = draw_sample(alone, engine, ledger, _SELECTION_WORK * work, effort)
        apart = RelaxedBound(instance, sample, ledger.part("apart", 1 / 2 if cliques else 1), [])
        blind, duals, finished = select(apart, sample, engine, work)
        if cliques:
            united = RelaxedBound(instance, sample, ledger.part("united", 1 / 2), cliques)
            optimum, betas = united.solve(sample, engine, work)
        with engine.progress.stage("Bounding the optimum"):
            counted = [own.counted for own in sample.groups]
            optimum = min(optimum, finished().least(apart, counted, engine))
    details = {
        "candidates": len(sample.candidates),
        "sets": sum(own.stored.sets + own.counted.sets for own in sample.groups),
        "short_of_memory": sample.short_of_memory,
    }
    duals.budgets[[*betas]] = [*betas.values()]
    return JointSearch(instance, blind, duals, engine), optimum, details


def _without(instance: Instance, taken: Users) -> Instance:
    """Those users are no longer for hire."""
    barred: dict[int, Floats] = {id(own): own.copy() for own in instance.costs}
    for costs in barred.values():
        costs[taken] = np.inf
    return replace(instance, costs=tuple(barred[id(own)] for own in instance.costs))


def _limit(search: JointSearch, ad: int, proven: Proven, place: int) -> Limit:
    instance, count = search.instance, len(proven.seeds[place])
    terms, headroom = instance.advertisers[ad], proven.headroom[place]
    unspent, offers = terms.budget - proven.spends[place], search.offers(ad)[2]
    if terms.max_seeds is not None and count >= terms.max_seeds:
        return Limit.MAX_SEEDS
    if not count and instance.least_spend(ad) > terms.budget:
        return Limit.PRICES
    if unspent <= (1 - FULL) * terms.budget:
        return Limit.BUDGET
    if not len(offers) and unspent > 2 * headroom:
        return Limit.USERS
    if proven.by_risk[place]:
        return Limit.RISK
    if headroom >= unspent / 2 or (offers < unspent - headroom).any():
        return Limit.MARGIN
    return Limit.BUDGET if count else Limit.PRICES
