"""The steps of the `calibrated` method, and where each part of δ goes."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from revmax.core.results import Choice, Limit, Score
from revmax.core.settings import Settings
from revmax.estimation.cutting import cut_orders
from revmax.estimation.effort import work_allowed, work_for_budgets
from revmax.estimation.ledger import Ledger
from revmax.estimation.scoring import score
from revmax.methods.calibrated.bound import Bound
from revmax.methods.calibrated.fallback import ANY_RATIO, keep_worst_case
from revmax.methods.calibrated.fitting import fit
from revmax.methods.calibrated.limits import limit_of, notes_on
from revmax.methods.calibrated.orders import lay_out
from revmax.methods.calibrated.required import keep_required, refuse_plain_excess
from revmax.methods.calibrated.retry import retry
from revmax.methods.calibrated.rounds import Round, close_gap
from revmax.methods.calibrated.sample import Sample, draw_sample, steadied_for
from revmax.methods.calibrated.selection import select
from revmax.problem.instance import Instance
from revmax.sampling.engine import Engine

_FALLBACK = 0.02  # of δ: it seldom runs, and then needs little
# Of a round's δ. The cut gets most, since its margin is money. The others' only loosen a statement.
DELTA_SHARES = {
    "budgets": 0.55,
    "retry": 0.05,
    "required": 0.02,
    "optimum": 0.07,
    "headroom": 0.01,
    "score": 0.3,
}
_SELECTION_WORK = 0.35  # of the work allowed; most of the rest narrows the budgets' margins
_HEADROOM_STEPS = 400  # to which a budget's share in use is rounded up


def calibrated(instance: Instance, engine: Engine, settings: Settings, ledger: Ledger) -> Choice:
    """The seeds and their score, whose promises hold together but for the ledger's δ."""
    if any(len(users) for users in instance.required):
        # They may be an earlier plan's seeds, which this seed's usual samples chose.
        engine = engine.salted([np.sort(users).tolist() for users in instance.required])
    refuse_plain_excess(instance.for_ads(instance.unrelated()), engine)
    once: Callable[[Instance, Engine, float, Ledger], Round] = plan_once
    if instance.markets:
        from revmax.methods.related.method import plan_related

        once = partial(plan_related, plan_once)
    rounds = ledger.part("rounds", 1 - _FALLBACK)
    if settings.gap is None:
        choice: Choice = once(instance, engine, settings.effort, rounds)
    else:
        choice = close_gap(once, instance, engine, settings.gap, rounds)
    assert choice.score
    assert choice.score.optimum_at_most is not None
    share, optimum = choice.score.certified_share or 0.0, choice.score.optimum_at_most
    if share < ANY_RATIO:
        fallback = ledger.part("fallback", _FALLBACK)
        choice = keep_worst_case(instance, engine, settings, fallback, choice, share)
        if "kept" in choice.details:  # the scores chose between two plans, so can't be reported
            final = fallback.part("score", 1 / 4)
            scored = score(
                instance, choice.seeds, engine, final, effort=settings.effort, within_budget=True
            )
            choice = replace(choice, score=scored.bounded_by(optimum))
    return replace(choice, details={"delta": ledger.delta, **choice.details})


def plan_once(instance: Instance, engine: Engine, effort: float, ledger: Ledger) -> Round:
    """Seeds that keep their budgets, with their score and the bound on the optimum."""
    parts = {name: ledger.part(name, share) for name, share in DELTA_SHARES.items()}
    work = work_allowed(instance, effort)
    sample = draw_sample(instance, engine, parts["optimum"], _SELECTION_WORK * work, effort)
    bound = Bound(instance, sample, parts["optimum"])
    search, duals, finished = select(bound, sample, engine, work)
    work = work_for_budgets(instance, effort, any(own.giant for own in sample.groups))
    search, widths = fit(search, duals, engine, work, parts["budgets"].delta)
    orders = lay_out(search, duals, widths)

    test = cut_orders(
        instance, orders.users, engine, parts["budgets"], work, orders.anchors, not sample.crowded
    )
    cuts = keep_required(instance, test.cuts, engine, parts["required"], work)
    cuts = retry(search, duals, cuts, engine, parts["retry"], work)
    seeds = [cut.users for cut in cuts]
    hired = np.zeros(instance.graph.n_users, bool)
    hired[np.concatenate(seeds)] = True
    beyond = map(np.concatenate, zip(orders.users, orders.spare, strict=True))
    spare = [users[~hired[users]] for users in beyond]
    scored = score(instance, seeds, engine, parts["score"], "auto", None, effort, True, spare, test)

    tested = {
        own.sampler.model.key: steadied_for(instance, [*own.places], own.sampler, own.hits.counts)
        for own in test.shared
        if not sample.crowded
    }
    counted = [
        own.counted + tested[key] if (key := instance.models[ad].key) in tested else own.counted
        for own, (ad, *_) in zip(sample.groups, instance.groups(), strict=True)
    ]
    with engine.progress.stage("Bounding the optimum"):
        dual = finished()
        scored = scored.bounded_by(dual.least(bound, counted, engine))
    limits = [limit_of(bound, ad, cut, orders) for ad, cut in enumerate(cuts)]
    details: dict[str, object] = {
        "candidates": len(sample.candidates),
        "sets": sum(own.stored.sets + own.counted.sets for own in sample.groups),
        "margins": [cut.margin for cut in cuts],
    }
    if giants := [own.giant for own in sample.groups if own.giant]:
        details["giant_cascade"] = max(giants)
    if sample.short_of_memory:
        details["short_of_memory"] = True
    most = None
    if Limit.RISK in limits:
        most = dual.least(
            _with_headroom(instance, sample, scored, parts["headroom"]), counted, engine
        )
        details["optimum_with_headroom"] = most = max(most, scored.revenue_at_least)
    return Round(
        seeds,
        [*limits],
        details,
        notes_on(instance, limits, sample.short_of_memory),
        score=scored,
        short_of_memory=sample.short_of_memory,
        optimum_with_headroom=most,
    )


def _with_headroom(instance: Instance, sample: Sample, scored: Score, ledger: Ledger) -> Bound:
    """The bound on allocations that leave as much of each budget as this one seems to."""
    shares = (
        np.ceil([_HEADROOM_STEPS * own.budget_used for own in scored.advertisers]) / _HEADROOM_STEPS
    )
    ads = tuple(
        replace(ad, budget=ad.budget * min(share, 1))
        for ad, share in zip(instance.advertisers, shares.tolist(), strict=True)
    )
    choices = len(ads) * math.log(_HEADROOM_STEPS + 1)
    return Bound(replace(instance, advertisers=ads), sample, ledger, choices)
