"""Choosing seeds on the sample: greedily, again at the bound's shadow prices, then by moves."""

from collections.abc import Callable
from functools import partial

import numpy as np

from revmax.methods.calibrated.bound import Bound
from revmax.methods.calibrated.dual import FEWEST_STEPS, Dual
from revmax.methods.calibrated.moves import DualPrices
from revmax.methods.calibrated.sample import Sample
from revmax.methods.calibrated.search import Search
from revmax.runtime.threads import aside
from revmax.sampling.engine import Engine

# Shares of the work allowed. A unit of this work is several times quicker than one of sampling.
_DUAL, _SWEEPS = 3.0, 1.0
_STIFFNESSES = (4.0, 4.0, 4.0, 4.0, 6.0, 8.0, 12.0, 16.0)  # to trade users, then to fit


def select(
    bound: Bound, sample: Sample, engine: Engine, work: float, bounding: bool = True
) -> tuple[Search, DualPrices, Callable[[], Dual]]:
    """The best allocation found, the prices to adjust it by, and a wait for the finished dual."""
    priced = Search(bound.instance, sample, engine)
    greedy, plain = priced.copy(), priced.plain_prices()
    with engine.progress.stage("Choosing seeds"):
        greedy.hire(plain)
        shares = greedy.new_shares()
        for search in (priced, greedy):
            search.trust_counts(shares)
        dual = Dual(bound, greedy, _DUAL * work)
        duals = dual.prices(dual.solve(engine, FEWEST_STEPS))
    # Only the bound needs the further steps, so they take the threads that the search leaves idle.
    finish = partial(_finished, dual, engine)
    finished = aside(finish).result if bounding and engine.threads.count > 1 else finish

    with engine.progress.stage("Improving the choice"):
        greedy.refill(plain)
        priced.hire(duals)
        best = greedy if greedy.revenues.sum() > priced.revenues.sum() else priced
        del greedy, priced, search
        # From here on, users are few enough that the moves themselves settle who gets whom.
        duals = DualPrices(duals.budgets, duals.seats, np.zeros_like(duals.users))
        return *rebalanced(best, duals, work), finished


def _finished(dual: Dual, engine: Engine) -> Dual:
    dual.split_layers()
    dual.solve(engine)
    return dual


def rebalanced(search: Search, duals: DualPrices, work: float) -> tuple[Search, DualPrices]:
    """The search brought to its targets, with users moved among the ads if that earns more.

    The prices are those that the moves settled on. From them, a later call moves far fewer users.
    """
    swept, prices = search.copy(), duals
    for stiffness in _STIFFNESSES:
        if swept.work - search.work < _SWEEPS * work:
            prices = swept.sweep(prices, stiffness)
    for own in (search, swept):
        own.refill(duals)
    return (swept, prices) if swept.revenues.sum() > search.revenues.sum() else (search, duals)
