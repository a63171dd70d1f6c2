"""Cutting lists of users where an upper confidence bound on their spend meets the budget.

True spend rises along a list. Its prefixes are tested in order and the first failure ends it, so a
budget is broken only if the test of one fixed prefix, the shortest that breaks it, goes wrong.
"""

import math
from dataclasses import dataclass

import numpy as np

from revmax.core.arrays import Floats, Users
from revmax.estimation.confidence import normal_score, rate_at_most
from revmax.estimation.estimator import Estimator
from revmax.estimation.ledger import Ledger
from revmax.estimation.pilot import SeedPilot, pilots_for
from revmax.estimation.shared_sets import SharedSets
from revmax.problem.instance import Instance
from revmax.sampling.engine import Engine

SPEND_WORK, RISK_WORK = 0.42, 0.2
"""Shares of the work allowed. The margin of the test of spend is money left unspent."""


@dataclass(frozen=True)
class Cut:
    """The prefix to keep, with its estimated spend and the margin above that, in money."""

    users: Users
    whole: bool
    spend: float
    margin: float
    by_risk: bool


@dataclass(frozen=True)
class Cutting:
    """The cuts, and what was measured for them."""

    cuts: list[Cut]
    shared: list[SharedSets]


def cut_orders(
    instance: Instance,
    orders: list[Users],
    engine: Engine,
    ledger: Ledger,
    work: float,
    anchors: list[int] | None = None,
    members: bool = False,
) -> Cutting:
    """Where to cut each list so that all keep their budgets and overrun risk, but for δ."""
    pilots = pilots_for(instance, orders, engine)
    each = delta_of_test(instance, ledger.delta)
    estimator = Estimator(instance, pilots, engine, each, work * SPEND_WORK, anchors=anchors)
    spreads = estimator.bounds(ledger, False, members)
    cuts = []
    for ad, (pilot, own) in enumerate(zip(pilots, spreads, strict=True)):
        cpe = pilot.advertiser.cpe
        length = affordable = _passed(own.at_most <= pilot.allowances)
        if instance.overrun_risk is not None:
            count = risk_cascades(instance, pilot, each, work)
            sample = pilot.sampler.run(count, ledger.stream(f"bills {ad}"), pilot.allowances[1:])
            risks = rate_at_most(sample.overruns, count, ledger.spend(f"risk {ad}", each))
            safe = risks <= instance.overrun_risk
            length = min(length, _passed(safe | pilot.never_over))
        spend = cpe * own.mean[length] + pilot.costs[length]
        first_out = min(length + 1, len(pilot.users))
        margin = cpe * (own.at_most[first_out] - own.mean[first_out])
        kept, whole = pilot.users[:length], length == len(pilot.users)
        cuts.append(Cut(kept, whole, float(spend), float(margin), by_risk=length < affordable))
    return Cutting(cuts, estimator.shared)


def delta_of_test(instance: Instance, delta: float) -> float:
    """Each advertiser has a test of its budget, and one of its overrun risk if that is limited."""
    return delta / (len(instance.advertisers) * (1 if instance.overrun_risk is None else 2))


def risk_cascades(instance: Instance, pilot: SeedPilot, delta: float, work: float) -> int:
    """Enough cascades to prove a risk within a twentieth of the limit, as far as the work goes."""
    risk = instance.overrun_risk or 1.0
    affordable = work * RISK_WORK / (len(instance.advertisers) * pilot.sampler.mean_work)
    needed = min(-4 * math.log(delta) / risk, 10 * affordable)
    return 32 + int(max(needed, min(affordable, 400 * normal_score(delta) ** 2 / risk)))


def provable_risk(risk: float, count: int, delta: float) -> float:
    """The highest share of overruns among `count` cascades that still proves `risk`."""
    shares: Floats = np.linspace(0, risk, 101)
    return float(shares[_passed(rate_at_most(shares * count, count, delta) <= risk)])


def _passed(tests: np.ndarray) -> int:
    """The last place before the first failure. The first place, the empty prefix, needs no test."""
    return int(np.argmin(np.r_[tests[1:], False]))
