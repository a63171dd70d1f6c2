"""Scoring an allocation on samples that had no part in choosing it."""

from dataclasses import replace
from functools import partial

import numpy as np

from revmax.core.arrays import Floats, Users
from revmax.core.results import AdvertiserResult, Score, SeedFigures
from revmax.core.wording import listed
from revmax.estimation.effort import fine_enough, work_allowed
from revmax.estimation.estimator import Estimator
from revmax.estimation.ledger import Ledger
from revmax.estimation.pilot import SeedPilot, Spreads, pilots_for, revenue_at_least
from revmax.problem.instance import Instance
from revmax.sampling.engine import Engine
from revmax.sampling.forward import CascadeJob, Cascades, ForwardSampler, run_together
from revmax.sampling.reverse import ReverseSampler

# Shares of the work allowed. The first two narrow a promise; the others only serve the report.
_CASCADES, _BOUNDS, _ALONE, _BEYOND = 0.14, 0.25, 0.025, 0.005
_FEWEST_CASCADES, _MOST_FOR_ESTIMATES = 32, 20_000  # the latter gives them to about 1%
_CURVE_POINTS = 40  # smooth at a chart's width
_SIDES = "at least", "at most"
_BROKEN = (
    "The score shows expected spend above the budget for {}, although the plan's test had passed "
    "it. That should happen no more often than --delta allows. Plan again with another --seed, "
    "and report a fault if it happens again."
)


def score(
    instance: Instance,
    seeds: list[Users],
    engine: Engine,
    ledger: Ledger,
    by: str = "auto",
    samples: int | None = None,
    effort: float = 1.0,
    within_budget: bool = False,
    spare: list[Users] | None = None,
) -> Score:
    """All figures of an allocation, with bounds that hold together with probability 1 − δ.

    `within_budget` says that the budgets are already proven, so that cascades alone are enough.
    `spare` users carry each advertiser's curve on past its budget.
    """
    work, h = work_allowed(instance, effort), len(seeds)
    pilots = pilots_for(instance, seeds, engine)
    either_way = by == "reverse" or (by == "auto" and not within_budget)
    counts = _cascade_counts(pilots, work * (_BOUNDS if by == "forward" else _CASCADES))
    if samples and not either_way:
        counts = [samples] * h
    cascades = run_together(
        [
            CascadeJob(
                pilot.sampler, counts[ad], ledger.stream(f"bills {ad}"), pilot.allowances[1:]
            )
            for ad, pilot in enumerate(pilots)
        ]
    )

    # A third of δ each: the lower bounds, the upper bounds, and the lower bound on the sum.
    each = ledger.delta / (3 * h)
    if either_way:
        only = by == "reverse"
        estimator = Estimator(
            instance, pilots, engine, each, work * _BOUNDS, reverse_only=only, draws=samples
        )
        spreads = estimator.bounds(ledger, both_sides=True)
    else:
        spreads = [
            pilot.spreads(own, *(ledger.spend(f"{side} {ad}", each) for side in _SIDES))
            for ad, (pilot, own) in enumerate(zip(pilots, cascades, strict=True))
        ]

    results, figures, alone = [], [], _reach_alone(instance, seeds, engine, work * _ALONE)
    for ad, (pilot, own) in enumerate(zip(pilots, cascades, strict=True)):
        results.append(_result(pilot, spreads[ad], own, within_budget))
        # The two come from different samples, and no seed adds more than it reaches alone.
        added, costs = np.diff(own.mean), instance.costs[ad][pilot.users]
        figures.append(SeedFigures(pilot.users, costs, np.maximum(alone[ad], added), added))

    if spare is not None:
        longer = pilots_for(
            instance, [*map(np.concatenate, zip(seeds, spare, strict=True))], engine
        )
        results = _with_curves_beyond(results, longer, work * _BEYOND)

    revenue = sum(result.revenue for result in results)
    at_least = sum(result.revenue_at_least for result in results)
    if by != "reverse":
        share = ledger.spend("revenue", ledger.delta / 3)
        at_least = max(at_least, revenue_at_least(pilots, cascades, share))
    at_most = sum(result.revenue_at_most for result in results)
    broken = [ad.name for ad in results if within_budget and ad.spend_at_most > ad.budget]
    notes = [_BROKEN.format(listed(broken))] if broken else []
    return Score(revenue, min(at_least, revenue), at_most, results, figures, notes=notes)


def _cascade_counts(pilots: list[SeedPilot], work: float) -> list[int]:
    """Half of the work goes where it steadies the total most, and half is shared out evenly."""
    each = np.array([pilot.sampler.mean_work for pilot in pilots])
    errors = np.array([pilot.advertiser.cpe * pilot.variance[-1] ** 0.5 for pilot in pilots])
    shares = errors * np.sqrt(each)
    counts = work * (shares / shares.sum() + 1 / len(pilots)) / (2 * each)
    # A bound lies about four standard errors out, and further by ten times the mean over the count.
    revenue = sum(p.advertiser.cpe * max(p.centre[-1], p.unit) for p in pilots)
    margin = fine_enough(work)
    enough = (4 * np.linalg.norm(errors) / (revenue * margin)) ** 2 + 20 / margin
    return np.maximum(np.minimum(counts, enough), _FEWEST_CASCADES).astype(int).tolist()


def _result(
    pilot: SeedPilot, spreads: Spreads, own: Cascades, within_budget: bool
) -> AdvertiserResult:
    ad, cost = pilot.advertiser, float(pilot.costs[-1])
    at_most = float(spreads.at_most[-1])
    # Two bounds that both hold leave their overlap. Where there is none, one of them is wrong.
    if within_budget and spreads.at_least[-1] <= pilot.allowances[-1]:
        at_most = min(at_most, float(pilot.allowances[-1]))
    engagements = min(float(spreads.mean[-1]), at_most)
    revenue = ad.cpe * engagements
    spend, spend_at_most = revenue + cost, ad.cpe * at_most + cost
    if at_most <= pilot.allowances[-1]:  # against rounding
        spend, spend_at_most = min(spend, ad.budget), min(spend_at_most, ad.budget)
    low, high = np.quantile(ad.cpe * own.sizes + cost, [0.05, 0.95]).tolist()
    unbilled = np.maximum(own.sizes - max(pilot.allowances[-1], 0), 0).mean()
    # The curve is scaled to end at the estimate, which may come from another sample.
    revenues = own.mean * (revenue / own.mean[-1] if own.mean[-1] else 0.0)
    return AdvertiserResult(
        name=ad.name,
        budget=ad.budget,
        cpe=ad.cpe,
        seeds=len(pilot.users),
        engagements=engagements,
        revenue=revenue,
        revenue_at_least=min(ad.cpe * float(spreads.at_least[-1]), revenue),
        revenue_at_most=ad.cpe * at_most,
        seed_cost=cost,
        spend=spend,
        spend_at_most=spend_at_most,
        budget_used=spend / ad.budget if ad.budget else float(spend > 0),
        rate_of_return=revenue / spend if spend else None,
        bill_low=low,
        bill_high=high,
        overrun_chance=float(own.overruns[-1]) / own.count,
        capped_revenue=float(np.clip(revenue - ad.cpe * unbilled, 0, max(ad.budget - cost, 0))),
        curve=_points(pilot.costs + revenues, revenues, _CURVE_POINTS),
    )


def _with_curves_beyond(
    results: list[AdvertiserResult], longer: list[SeedPilot], work: float
) -> list[AdvertiserResult]:
    orders = {}
    for ad, pilot in enumerate(longer):
        count = min(int(work / len(longer) / pilot.sampler.mean_work), _MOST_FOR_ESTIMATES)
        if len(pilot.users) > results[ad].seeds and count > 2 * pilot.sampler.pilot.count:
            orders[ad] = CascadeJob(pilot.sampler, count, f"score: beyond {ad}")
    samples = dict(zip(orders, run_together([*orders.values()]), strict=True))
    extended = []
    for ad, (result, pilot) in enumerate(zip(results, longer, strict=True)):
        reach = samples.get(ad, pilot.sampler.pilot).mean[result.seeds :]
        revenues = result.revenue + result.cpe * (reach - reach[0])
        points = _points(pilot.costs[result.seeds :] + revenues, revenues, _CURVE_POINTS // 4)
        extended.append(replace(result, curve=result.curve + points[1:]))
    return extended


def _points(spends: Floats, revenues: Floats, most: int) -> list[tuple[float, float]]:
    """At most `most` + 1 points, evenly spread over spend, with both ends."""
    marks = np.searchsorted(spends, np.linspace(spends[0], spends[-1], most, endpoint=False))
    places = sorted({*marks.tolist(), len(spends) - 1})
    return [(float(spends[place]), float(revenues[place])) for place in places]


def _reach_alone(
    instance: Instance, seeds: list[Users], engine: Engine, work: float
) -> list[Floats]:
    """Each seed's own spread: by cascades, unless so many reach so far that sets cost less."""
    reaches: dict[int, np.ndarray] = {}
    for group in instance.groups():
        graph, model = instance.graph, instance.models[group[0]]
        # Without the audience, since a cascade's work goes by all whom it reaches.
        everyone = ReverseSampler(engine, graph, model.unweighted)
        share = work * len(group) / len(seeds)
        sets = min(int(share / 8 / everyone.mean_work), 50 * everyone.round) + _FEWEST_CASCADES
        works = everyone.counts(sets, "score: work alone") * (everyone.scale / sets) + 2
        works *= everyone.mean_work / everyone.mean_size
        count = min(
            int(share / (1 + sum(works[seeds[ad]].sum() for ad in group))), _MOST_FOR_ESTIMATES
        )
        if count < _FEWEST_CASCADES:
            sampler = ReverseSampler(engine, graph, model)
            sets = sampler.whole_rounds(2 * share / sampler.mean_work + _FEWEST_CASCADES)
            spreads = sampler.counts(sets, "score: alone") * (sampler.scale / sets)
            found: list[np.ndarray] = [spreads[seeds[ad]] for ad in group]
        else:
            alone = partial(ForwardSampler, engine, graph, model, alone=True)
            samplers = engine.threads.each(alone, [seeds[ad] for ad in group])
            pairs = zip(group, samplers, strict=True)
            orders = [CascadeJob(own, count, f"score: alone {ad}") for ad, own in pairs]
            found = [sample.mean[1:] for sample in run_together(orders)]
        reaches |= zip(group, found, strict=True)
    return [reaches[ad] for ad in range(len(seeds))]
