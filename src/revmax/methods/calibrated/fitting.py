"""Fitting the choice to its true spend.

A search favours users who were lucky in its sample, so it thinks them dearer than they are. Fresh
samples show by how much. They only steer: no promise rests on them.
"""

from itertools import compress
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from revmax.core.arrays import Flags, Floats, Users
from revmax.estimation import cutting
from revmax.estimation.estimator import Estimator
from revmax.estimation.pilot import SeedPilot, pilots_for
from revmax.methods.calibrated.moves import DualPrices
from revmax.methods.calibrated.packing import Knapsack
from revmax.methods.calibrated.search import Search
from revmax.methods.calibrated.selection import rebalanced
from revmax.methods.calibrated.trials import try_out
from revmax.sampling.engine import Engine

# Shares of the work allowed.
_FIRST_LOOK, _CLOSE_LOOK, _PERTURBING = 0.015, 0.06, 0.04
_MOST_LOOKS = 6  # most choices settle at the first
_SETTLED = 0.03  # of a budget: a smaller change leaves the look's measure valid
_PERTURBATIONS_PER_PAIR, _LEAST_PERTURBING = 30, 3e6  # a tiny market gets all tries
_PACKING, _MOST_PACKINGS = 0.04, 4  # each packing changes less of the list
_HEADROOM = 2.0  # doubts, where failing the test costs a large seed
_FILLED = 0.01  # of a budget: a knapsack is unlikely to gain what is left
_FLOAT32_SLACK = 2e-6


def fit(
    search: Search, duals: DualPrices, engine: Engine, work: float, delta: float
) -> tuple[Search, Floats]:
    """The search, aimed just under what the final test at δ passes, and how far off it may be."""
    instance, perturbations = search.instance, _PERTURBATIONS_PER_PAIR * search.state.gains.size
    perturbing = max(_PERTURBING * work, _LEAST_PERTURBING)
    unsettled = np.ones(len(instance.advertisers), bool)
    search.targets, doubts = _aim(search, unsettled, engine, work, delta, _FIRST_LOOK, "first look")
    too_much, moved = np.full(len(unsettled), np.inf), np.zeros(len(unsettled))
    giants = np.array([search.group(ad).giant for ad in range(len(unsettled))])
    lotteries = (instance.budgets < instance.cpes * giants) & (instance.overrun_risk is None)
    for look in range(1, _MOST_LOOKS):
        # Where most have settled, the others are mended without moving any of theirs.
        if unsettled.mean() > 1 / 2:
            search, duals = rebalanced(search, duals, work)
            search.perturb(perturbations, perturbing)
            unsettled[:] = True
        targets, found = _aim(search, unsettled, engine, work, delta, _CLOSE_LOOK, f"look {look}")
        doubts = np.where(unsettled, found, doubts)
        before, tolerances = search.spends, _SETTLED * instance.budgets + 3 * doubts
        real = before - search.risk_charges
        targets = np.minimum(targets, too_much + search.risk_charges)
        search.targets = np.where(unsettled, targets, search.targets)
        # Few seeds change now, so that what was just measured still holds.
        search.refill(duals)
        for ad in np.flatnonzero(unsettled).tolist():
            search.close_gap(ad, close_enough=max(doubts[ad] / 4, 1e-4 * instance.budgets[ad]))
        moved = np.where(unsettled, abs(search.spends - before), moved)
        if not (unsettled := (moved > tolerances) & ~lotteries).any():
            break
        # Without this, an advertiser could go back and forth between two choices.
        too_much = np.where(search.spends < before - tolerances, 0.999 * real, too_much)
    if instance.overrun_risk is not None:
        try_out(search, engine, work, delta)
    lumpy = (moved > tolerances) | (search.targets - search.spends > _FILLED * instance.budgets)
    for ad in np.flatnonzero(lotteries & lumpy).tolist():
        doubts[ad], moved[ad] = _pack(search, ad, engine, work, delta), 0
    return search, (3 + _HEADROOM) * doubts + moved * (0.2 if instance.overrun_risk is None else 1)


def _pack(search: Search, ad: int, engine: Engine, work: float, delta: float) -> float:
    """Give the ad the list that looks best, its own or a knapsack's. Returns the doubt."""
    h, budget = len(search.targets), search.instance.budgets[ad]
    knapsack, seeds = Knapsack(search, ad, engine, _PACKING * work), search.seeds(ad)
    tried: list[tuple[float, Users, Floats, float, float]] = []
    for turn in range(_MOST_PACKINGS + 1):
        lists = [seeds if other == ad else seeds[:0] for other in range(h)]
        look = _look(search, lists, engine, work / h, delta, _CLOSE_LOOK, f"packing {ad} {turn}")
        spend, doubt = look.spends[ad], look.doubts[ad]
        revenue = spend - search.costs(ad)[seeds].sum()
        gains = knapsack.learn(seeds, revenue)
        most, losses = budget - look.margins[ad], np.sort(gains)
        # The test cuts the smallest seeds off until the rest pass.
        excess = (spend - most - (np.cumsum(losses) - losses)) / (doubt + 1e-300)
        kept = revenue - losses @ [NormalDist().cdf(own) for own in excess]
        tried.append((kept, seeds, gains, revenue, doubt))
        goal = most - _HEADROOM * doubt
        if goal <= 0 or -doubt / 2 <= goal - spend <= doubt / 2 + _FILLED * budget / 2:
            break
        seeds, last = knapsack.best(goal), seeds
        if np.array_equal(seeds, last):
            break
    _, seeds, gains, revenue, doubt = max(tried, key=lambda own: own[0])
    search.settle(ad, seeds, gains, revenue)
    return doubt


class _Look(NamedTuple):
    """For each ad: the spend that the final test should find, its margin, and the doubt in both."""

    spends: Floats
    margins: Floats
    doubts: Floats
    pilots: list[SeedPilot]


def _look(
    search: Search,
    seeds: list[Users],
    engine: Engine,
    work: float,
    delta: float,
    share: float,
    purpose: str,
) -> _Look:
    instance, users = search.instance, search.sample.candidates
    cpes, each = instance.cpes, cutting.delta_of_test(instance, delta)
    pilots = pilots_for(instance, [users[own] for own in seeds], engine)
    look = Estimator(instance, pilots, engine, each, share * work, proving=False)
    final = Estimator(instance, pilots, engine, each, cutting.SPEND_WORK * work, alike=look)
    found = [spreads.mean[-1] for spreads in look.estimates(purpose)]
    revenues = cpes * (found - look.biases + final.biases)
    spends = revenues + [pilot.costs[-1] for pilot in pilots]
    return _Look(spends, cpes * final.margins, cpes * np.hypot(look.errors, final.errors), pilots)


def _aim(
    search: Search,
    ads: Flags,
    engine: Engine,
    work: float,
    delta: float,
    share: float,
    purpose: str,
) -> tuple[Floats, Floats]:
    """The spend on the sample at which the final test should just pass, and the doubt in that.

    Only the figures of `ads` mean anything.
    """
    instance, users = search.instance, search.sample.candidates
    cpes, each = instance.cpes, cutting.delta_of_test(instance, delta)
    seeds = [search.seeds(ad) if is_asked else users[:0] for ad, is_asked in enumerate(ads)]
    spends, margins, doubts, pilots = _look(
        search, seeds, engine, work * ads.mean(), delta, share, purpose
    )

    # Failing the test by a hair would cost a whole seed, while small ones can fill what is left.
    lumps = [_lump(search.spends_of(ad, own), 2 * doubts[ad]) for ad, own in enumerate(seeds)]
    headroom = margins + np.minimum(_HEADROOM * doubts, lumps)
    if instance.overrun_risk is not None:
        for ad, pilot in compress(enumerate(pilots), ads):
            count = cutting.risk_cascades(instance, pilot, each, work)
            risk = cutting.provable_risk(instance.overrun_risk, count, each)
            looked = 32 + int(count * share / cutting.RISK_WORK)
            sizes = pilot.sampler.run(looked, f"{purpose}: bills {ad}").bills
            tail = max(np.quantile(sizes, 1 - risk, method="higher") - sizes.mean(), 0)
            headroom[ad] = max(headroom[ad], cpes[ad] * tail)
            doubts[ad] += 3 * cpes[ad] * sizes.std() / looked**0.5
            search.charge_for_risk(ad, cpes[ad] * tail)
    return corrected(search, spends, instance.budgets - headroom), doubts


def _lump(spends: Floats, excess: float) -> float:
    """The largest seed to be cut off, if the smallest go first until the `excess` is gone."""
    spends = np.r_[np.sort(spends), np.inf]
    return float(spends[np.searchsorted(np.cumsum(spends), excess)])


def corrected(search: Search, spends: Floats, goals: Floats) -> Floats:
    """The spend on the sample that would take the true `spends` to `goals`."""
    cpes = search.instance.cpes
    inflation = ((search.spends - search.risk_charges + cpes) / (spends + cpes)).clip(0.5, 4)
    return np.maximum(search.spends + inflation * (goals - spends), 0) * (1 + _FLOAT32_SLACK)
