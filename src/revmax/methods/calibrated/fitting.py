"""Fitting the choice to its true spend, and laying it out as ladders for the final test to cut.

A search favours users who were lucky in its sample, so it thinks them dearer than they are. Fresh
samples show by how much. They only steer: no promise rests on them.
"""

import os
from dataclasses import dataclass

import numpy as np

from revmax.methods import calibration
from revmax.methods.calibrated.moves import Tariff
from revmax.methods.calibrated.search import Search
from revmax.methods.calibrated.selection import refill
from revmax.model.instance import Users
from revmax.sampling.confidence import Floats
from revmax.sampling.engine import Engine
from revmax.sampling.gauge import Gauge
from revmax.sampling.probe import Probe

# Shares of the work allowed.
_FIRST_LOOK, _CLOSE_LOOK, _KICKS = 0.015, 0.08, float(os.environ.get("KI", 0.1))
_MOST_LOOKS = 4
_SETTLED = 0.03
_KICKS_PER_PAIR = 30
_SMALL_SHARE = 5e-4
_CURVE_BEYOND = 1.25
_FLOAT32_SLACK = 2e-6


@dataclass(frozen=True)
class Ladders:
    """Each list starts with the required users, and has small seeds around the likely cut."""

    users: list[Users]
    spare: list[Users]
    """Whom a larger budget would hire next."""
    exhausted: list[bool]
    """Whether no one who adds anything was left to hire."""


def fit(search: Search, tariff: Tariff, engine: Engine, work: float, delta: float) -> Ladders:
    """`delta` is that of the final test, whose margin the targets leave free."""
    budgets = search.instance.budgets
    for look in range(_MOST_LOOKS):
        share = _CLOSE_LOOK if look else _FIRST_LOOK
        targets, doubts = _aim(search, engine, work, delta, share, f"fitting {look}")
        before, search.targets = search.spends, targets
        refill(search, tariff)
        search.kick(_KICKS_PER_PAIR * search.state.gains.size, _KICKS * work)
        for ad in range(len(budgets) if look else 0):
            search.close_gap(ad, close_enough=max(doubts[ad] / 4, 1e-4 * budgets[ad]))
        if look and (abs(search.spends - before) <= _SETTLED * budgets + 3 * doubts).all():
            break
    return _ladders(search, tariff, 3 * doubts + 0.2 * abs(search.spends - before))


def _aim(
    search: Search, engine: Engine, work: float, delta: float, share: float, purpose: str
) -> tuple[Floats, Floats]:
    """The spend on the sample at which the final test should just pass, and the doubt in that."""
    instance, users = search.instance, search.sample.candidates
    cpes, each = instance.cpes, calibration.delta_of_test(instance, delta)
    seeds = [search.seeds(ad) for ad in range(len(cpes))]
    probes = [Probe(instance, ad, users[own], engine) for ad, own in enumerate(seeds)]
    look = Gauge(instance, probes, engine, each, share * work, proving=False)
    final = Gauge(instance, probes, engine, each, calibration.SPEND_WORK * work)
    revenues = cpes * [spreads.mean[-1] for spreads in look.measure(purpose)]
    doubts = cpes * np.hypot(look.errors, final.errors)

    # Where even the smallest seed is large, failing the test by a hair would cost all of it.
    smallest = [_spends(search, ad, own).min(initial=np.inf) for ad, own in enumerate(seeds)]
    headroom = cpes * final.margins + np.minimum(2 * doubts, np.array(smallest) / 2)
    if instance.overrun_risk is not None:
        for ad, probe in enumerate(probes):
            count = calibration.risk_cascades(instance, probe, each, work)
            risk = calibration.provable_risk(instance.overrun_risk, count, each)
            looked = 32 + int(count * share / calibration.RISK_WORK)
            sizes = probe.sampler.run(looked, f"{purpose}: bills {ad}").sizes
            high = np.quantile(sizes, 1 - risk, method="higher")
            headroom[ad] = max(headroom[ad], cpes[ad] * high - revenues[ad])
            doubts[ad] += 3 * cpes[ad] * sizes.std() / looked**0.5

    spends = revenues + [probe.costs[-1] for probe in probes]
    inflation = ((search.spends + cpes) / (spends + cpes)).clip(0.5, 4)
    targets = search.spends + inflation * (instance.budgets - headroom - spends)
    if instance.overrun_risk is not None:
        # Headroom shrinks with the campaign, so a large one is not all taken off at once.
        targets = np.maximum(
            targets, search.spends * instance.budgets / (spends + headroom + 1e-300)
        )
    return np.maximum(targets, 0) * (1 + _FLOAT32_SLACK), doubts


def _spends(search: Search, ad: int, users: Users) -> Floats:
    return search.state.gains[ad, users] + search.costs(ad)[users]


def _ladders(search: Search, tariff: Tariff, widths: Floats) -> Ladders:
    """Order each ad's seeds, and hire on past its target. The cut should fall within `widths`."""
    ads, budgets = range(len(widths)), search.instance.budgets
    bodies, small = [], _SMALL_SHARE * budgets
    for ad in ads:
        seeds, free = search.seeds(ad), search.hireable(ad)
        locked = search.market.locked[seeds]
        required, seeds = seeds[locked], seeds[~locked]
        seeds = seeds[np.argsort(-search.rates(ad, seeds, tariff), kind="stable")]
        spends = _spends(search, ad, seeds)
        # Of those small enough, the worst buys go last.
        order = np.argsort(-np.maximum(spends, small[ad]), kind="stable")
        last = order[::-1][: np.searchsorted(np.cumsum(spends[order][::-1]), widths[ad]) + 1][::-1]
        bodies.append(np.r_[required, np.delete(seeds, last), seeds[last]])
        small[ad] = max(small[ad], 1.2 * _spends(search, ad, free).min()) if len(free) else 0
    exhausted = (small == 0).tolist()

    tails = _hire_on(search, tariff, search.targets + widths + small, small)
    spare = _hire_on(search, tariff, _CURVE_BEYOND * search.targets, None)
    users = search.sample.candidates
    ladders = [users[np.r_[body, tail]] for body, tail in zip(bodies, tails, strict=True)]
    return Ladders(ladders, [users[own] for own in spare], exhausted)


def _hire_on(
    search: Search, tariff: Tariff, targets: Floats, largest: Floats | None
) -> list[Users]:
    hired_at, search.targets = search.state.hired_at, targets
    before = search.state.owners.copy()
    search.hire(tariff, largest)
    new = np.flatnonzero(search.state.owners != before)
    new = new[np.argsort(hired_at[new])]
    return [new[search.state.owners[new] == ad] for ad in range(len(targets))]
