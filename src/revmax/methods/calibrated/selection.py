"""Choosing seeds on the sample: greedily, then again at the bound's shadow prices, then by moves."""

import os

import numpy as np

from revmax.methods.calibrated.bound import Bound
from revmax.methods.calibrated.dual import Dual
from revmax.methods.calibrated.moves import Tariff
from revmax.methods.calibrated.sample import Sample
from revmax.methods.calibrated.search import Search
from revmax.model.instance import Instance
from revmax.sampling.engine import Engine

# Shares of the work allowed. A unit of this work is several times quicker than one of sampling.
_DUAL, _POOLED_DUAL, _SWEEPS = 0.9, 0.05, float(os.environ.get("SW", 0.5))
_MOST_SWEEPS = int(os.environ.get("MS", 40))
_STIFFNESS = float(os.environ.get("ST", 2.0))
_HEAT = float(os.environ.get("HE", 0.01))


def select(
    instance: Instance, sample: Sample, engine: Engine, work: float, delta: float
) -> tuple[Search, Tariff, float]:
    """The best allocation found, the prices to adjust it by, and the bound on the optimum."""
    empty = Search(instance, sample, engine)
    greedy, plain = empty.copy(), empty.plain_tariff()
    with engine.progress.stage("Choosing seeds"):
        greedy.hire(plain)
    shares = greedy.new_shares()
    for search in (empty, greedy):
        search.trust_counts(shares)

    bound = Bound(instance, sample.candidates, sample.counts, delta / 2)
    dual = Dual(bound, greedy, _DUAL * work, overlaps=True)
    multipliers = dual.solve(engine)
    optimum, tariff = bound.value(multipliers), dual.tariff(multipliers)
    del dual
    if sample.pooled:
        # Ignoring overlaps costs little where seeds seldom meet, and allows the larger sample.
        bound = Bound(instance, sample.candidates, sample.pooled, delta / 2)
        multipliers = Dual(bound, greedy, _POOLED_DUAL * work, overlaps=False).solve(engine)
        optimum = min(optimum, bound.value(multipliers))

    with engine.progress.stage("Improving the choice"):
        refill(greedy, plain)
        empty.hire(tariff)
        found = [(greedy, plain), (empty, tariff)]
        search, prices = max(found, key=lambda pair: pair[0].revenues.sum())
        swept = search.copy()
        swept_prices = _anneal(swept, tariff, _SWEEPS * work)
        refill(swept, swept_prices)
    if os.environ.get("DBG2"):
        print(
            greedy.revenues.sum(),
            empty.revenues.sum(),
            swept.revenues.sum(),
            (swept.work - search.work) / work,
            optimum,
        )
    if swept.revenues.sum() > search.revenues.sum() and _MOST_SWEEPS:
        return swept, swept_prices, optimum
    return search, prices, optimum


def refill(search: Search, tariff: Tariff) -> None:
    """Bring every advertiser to its target, from above or below."""
    search.trim(tariff)
    search.hire(tariff)


def _anneal(search: Search, tariff: Tariff, work: float) -> Tariff:
    """Sweep until the work is done, cooling so that the last sweeps take only sure gains."""
    start = search.work
    for done in range(_MOST_SWEEPS):
        progress = max((search.work - start) / work, done / _MOST_SWEEPS)
        if progress >= 1:
            break
        tariff = search.sweep(tariff, _STIFFNESS, _HEAT * max(0.0, 1 - progress / 0.8))
    return Tariff(tariff.budgets, tariff.seats, np.zeros_like(tariff.users))
