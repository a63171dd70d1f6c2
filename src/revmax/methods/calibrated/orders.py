"""Laying the choice out as lists for the final test to cut, with small seeds around the cut."""

from dataclasses import dataclass

import numpy as np

from revmax.core.arrays import Flags, Floats, Users
from revmax.core.results import FULL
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
    anchors: list[int]
    """Where each list is expected to be cut."""
    least_free: Floats
    """The smallest spend on a free user who adds anything; infinite if there is none."""


def lay_out(search: Search, duals: DualPrices, widths: Floats) -> SeedOrders:
    """Order each ad's seeds, and hire on past its target. `widths` should hold the cut."""
    search, small = search.copy(), _SMALL_SHARE * search.instance.budgets
    ads, outside = range(len(small)), np.ones(search.instance.graph.n_users, bool)
    outside[search.sample.candidates] = False
    bodies = [ordered(search, duals, ad, width) for ad, width in enumerate(widths)]
    least, enough = np.transpose([_small_change(search, ad, widths) for ad in ads])
    small = np.where(least == np.inf, 0, np.maximum(small, 1.2 * enough))
    tails = _hire_on(search, duals, search.targets + widths + small, small * ~search.settled)
    left = [_spends(search, ad, outside)[1].min(initial=np.inf) for ad in ads if outside.any()]
    others = [_from_outside(search, ad, outside) for ad in ads]
    spare = _hire_on(search, duals, _CURVE_BEYOND * search.targets, None)
    users = [np.concatenate(parts) for parts in zip(bodies, tails, others, strict=True)]
    return SeedOrders(users, spare, [*map(len, bodies)], np.minimum(least, left or np.inf))


def _small_change(search: Search, ad: int, widths: Floats) -> tuple[float, float]:
    """The least spend on a free user, and that up to which they could fill all the `widths`."""
    spends = np.r_[np.sort(search.spends_of(ad, search.hireable(ad))), np.inf]
    enough = spends[np.searchsorted(np.cumsum(spends), widths.sum())]
    return spends[0], max(spends[0], min(enough, widths[ad] / 2))


def _spends(search: Search, ad: int, among: Flags) -> tuple[Users, Floats]:
    """Those of these users who reach anyone, and what each would spend as the only seed."""
    instance, group = search.instance, search.group(ad)
    reach = np.maximum((group.stored + group.counted).reach, instance.own_engagement(ad))
    users = np.flatnonzero(among & (reach > 0))
    return users, instance.cpes[ad] * reach[users] + instance.costs[ad][users]


def _from_outside(search: Search, ad: int, outside: Flags) -> Users:
    """Where the shortlist ran out, the best buys of the others. They are taken off `outside`."""
    room, seats = search.targets[ad] - search.spends[ad], search.coverage.caps[ad]
    if room <= (1 - FULL) * search.targets[ad] or len(search.hireable(ad)):
        return np.zeros(0, np.int64)
    users, spends = _spends(search, ad, outside)
    users, spends = users[spends <= room], spends[spends <= room]
    order = np.argsort(search.instance.costs[ad][users] / spends, kind="stable")
    # Twice the room, since their overlaps are unknown and the cut ends the list anyway.
    count = min(np.searchsorted(np.cumsum(spends[order]), 2 * room), seats - len(search.seeds(ad)))
    outside[users[order[: int(count)]]] = False
    return users[order[: int(count)]]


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
