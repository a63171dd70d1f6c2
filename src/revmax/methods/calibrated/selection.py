"""Choosing seeds on the sample: greedily, again at the bound's shadow prices, then by moves."""

from dataclasses import replace

import numpy as np

from revmax.estimation.ledger import Ledger
from revmax.methods.calibrated.bound import Bound
from revmax.methods.calibrated.dual import Dual
from revmax.methods.calibrated.moves import DualPrices
from revmax.methods.calibrated.sample import Sample
from revmax.methods.calibrated.search import Search
from revmax.problem.instance import Instance
from revmax.sampling.engine import Engine

# Shares of the work allowed. A unit of this work is several times quicker than one of sampling.
_DUAL, _POOLED_DUAL, _SWEEPS = 0.8, 0.04, 0.1
_STIFFNESSES = (2.0, 2.0, 2.0, 4.0, 8.0, 16.0)  # loose to trade users, then tight to fit


def select(
    instance: Instance, sample: Sample, engine: Engine, work: float, ledger: Ledger
) -> tuple[Search, DualPrices, float]:
    """The best allocation found, the prices to adjust it by, and the bound on the optimum."""
    priced = Search(instance, sample, engine)
    greedy, plain = priced.copy(), priced.plain_prices()
    with engine.progress.stage("Choosing seeds"):
        greedy.hire(plain)
    shares = greedy.new_shares()
    for search in (priced, greedy):
        search.trust_counts(shares)

    bound = Bound(instance, sample.candidates, sample.counts, ledger.part("stored", 1 / 2))
    dual = Dual(bound, greedy, _DUAL * work, overlaps=True)
    multipliers = dual.solve(engine)
    optimum, duals = bound.value(multipliers), dual.prices(multipliers)
    del dual
    # Ignoring overlaps costs little where seeds seldom meet, and allows the pooled sample.
    apart = bound
    if sample.pooled:
        apart = Bound(instance, sample.candidates, sample.pooled, ledger.part("pooled", 1 / 2))
    simple = Dual(apart, greedy, _POOLED_DUAL * work, overlaps=False).solve(engine)
    if len(sample.candidates) < instance.graph.n_users:
        # The dual doesn't see the users off the shortlist, who may call for a higher β.
        for step in (0.25, 0.5, 1.0):
            betas = multipliers.betas + step * (simple.betas - multipliers.betas)
            value = bound.value(replace(multipliers, betas=betas))
            if value >= optimum:
                break
            optimum = value
    optimum = min(optimum, apart.value(simple))
    del bound, apart

    with engine.progress.stage("Improving the choice"):
        greedy.refill(plain)
        priced.hire(duals)
        best = greedy if greedy.revenues.sum() > priced.revenues.sum() else priced
        del greedy, priced, search
        # From here on, users are few enough that the moves themselves settle who gets whom.
        duals = DualPrices(duals.budgets, duals.seats, np.zeros_like(duals.users))
        return rebalanced(best, duals, work), duals, optimum


def rebalanced(search: Search, duals: DualPrices, work: float) -> Search:
    """The search brought to its targets, with users moved among the ads if that earns more."""
    swept, prices = search.copy(), duals
    for stiffness in _STIFFNESSES:
        if swept.work - search.work < _SWEEPS * work:
            prices = swept.sweep(prices, stiffness)
    for own in (search, swept):
        own.refill(duals)
    return swept if swept.revenues.sum() > search.revenues.sum() else search
