"""Laying the choice out as lists for the final test to cut, with small seeds around the cut."""

from dataclasses import dataclass

import numpy as np

from revmax.core.arrays import Floats, Users
from revmax.methods.calibrated.moves import DualPrices
from revmax.methods.calibrated.search import Search

_SMALL_SHARE = 5e-4  # of a budget: losing such a seed at the cut doesn't show
_CURVE_BEYOND = 1.25  # of a budget: the report tells what a tenth more would buy


@dataclass(frozen=True)
class SeedOrders:
    """Each list starts with the required users."""

    users: list[Users]
    spare: list[Users]
    """Whom a larger budget would hire next."""
    least_free: Floats
    """The smallest spend on a free user who adds anything; infinite if there is none."""
    least_of_all: Floats
    """The smallest spend on any user of the network who reaches someone, free or not."""


def lay_out(search: Search, duals: DualPrices, widths: Floats) -> SeedOrders:
    """CascadeJob each ad's seeds, and hire on past its target. `widths` should hold the cut."""
    search, small = search.copy(), _SMALL_SHARE * search.instance.budgets
    bodies = [ordered(search, duals, ad, width) for ad, width in enumerate(widths)]
    least = np.array(
        [search.spends_of(ad, search.hireable(ad)).min(initial=np.inf) for ad in range(len(small))]
    )
    of_all = [_least_spend(search, ad) for ad in range(len(small))]
    small = np.where(least == np.inf, 0, np.maximum(small, 1.2 * least))
    tails = _hire_on(search, duals, search.targets + widths + small, small)
    spare = _hire_on(search, duals, _CURVE_BEYOND * search.targets, None)
    users = [np.r_[body, tail] for body, tail in zip(bodies, tails, strict=True)]
    return SeedOrders(users, spare, least, np.array(of_all))


def _least_spend(search: Search, ad: int) -> float:
    instance = search.instance
    reach = np.maximum(search.counts(ad).reach, instance.own_engagement(ad))
    return float(
        (instance.cpes[ad] * reach + instance.costs[ad]).min(where=reach > 0, initial=np.inf)
    )


def ordered(search: Search, duals: DualPrices, ad: int, width: float) -> Users:
    """The required users, then the best buys, and last `width` of spend in the smallest seeds."""
    seeds = search.seeds(ad)
    locked = search.coverage.locked[seeds]
    required, seeds = seeds[locked], seeds[~locked]
    seeds = seeds[np.argsort(-search.rates(ad, seeds, duals), kind="stable")]
    spends = search.spends_of(ad, seeds)
    # Among those small enough, the worst buys go last.
    small = _SMALL_SHARE * search.instance.advertisers[ad].budget
    from_last = np.argsort(-np.maximum(spends, small), kind="stable")[::-1]
    last = from_last[: np.searchsorted(np.cumsum(spends[from_last]), width) + 1][::-1]
    return search.sample.candidates[np.r_[required, np.delete(seeds, last), seeds[last]]]


def _hire_on(
    search: Search, duals: DualPrices, targets: Floats, largest: Floats | None
) -> list[Users]:
    owners, before, search.targets = search.state.owners, search.state.owners.copy(), targets
    search.hire(duals, largest)
    new = np.flatnonzero(owners != before)
    new = new[np.argsort(search.state.hired_at[new])]
    return [search.sample.candidates[new[owners[new] == ad]] for ad in range(len(targets))]
