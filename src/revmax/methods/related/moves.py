"""The compiled moves of the search among related ads. Users are candidates by number.

Two ads meet where their seeds are in the same reverse sets. So a user's worth to an ad is its gain
with that ad alone, corrected for those of its sets that only the ad's rivals or complements cover;
and on those sets it changes their revenues too. For exclusive rivals of one topic mix, the changes
add up to exactly what the user adds to all their seeds together.
"""

from typing import NamedTuple

import numpy as np

from revmax.methods.calibrated.moves import FREE, SEEDS, WORK, Coverage, State, move
from revmax.runtime.compiling import bare_kernel

Array = np.ndarray


class Links(NamedTuple):
    """Each ad's partners, the ads with which it has any effect, start at `starts`."""

    starts: Array
    partners: Array
    taken: Array
    """The change in the ad's revenue for an engagement's worth of sets shared with the partner."""
    given: Array
    """The change in the partner's."""
    cpes: Array
    first_gains: Array
    """`State.gains` without any seeds."""
    market_of: Array
    """An ad in no market has one of its own."""
    union_of: Array
    unions: Array
    """Where each market's rows of the `Unions` start."""


class Unions(NamedTuple):
    """For each market and sample, all the market's seeds as if they were one ad's."""

    coverage: Coverage
    owners: Array
    gains: Array
    """Less than 0 by the engagements of a user that others reach."""
    totals: Array


class Books(NamedTuple):
    """For each ad. `spends` are estimates of the true ones, and `betas` the prices at those."""

    spends: Array
    targets: Array
    betas: Array
    seats: Array
    shared: Array
    """Scratch: the engagements of the user at hand that each ad reaches, then each market's sum."""


@bare_kernel
def _meet(links: Links, state: State, books: Books, user: int) -> None:
    h = len(links.cpes)
    books.shared[h:] = 0
    for ad in range(h):
        shared = max(links.first_gains[ad, user] - state.gains[ad, user], 0) / links.cpes[ad]
        books.shared[ad] = shared
        books.shared[h + links.market_of[ad]] += shared


@bare_kernel
def _weigh(
    links: Links, state: State, unions: Unions, books: Books, user: int, ad: int
) -> tuple[float, float, float]:
    """After `_meet`: the ad's gain, the partners' at their prices, and the share of their sets.

    Sets that several partners cover are divided among them.
    """
    gain, others, share = float(state.gains[ad, user]), 0.0, 0.0
    if links.union_of[ad] >= 0:
        theirs = books.shared[len(links.cpes) + links.market_of[ad]] - books.shared[ad]
        only_theirs = -unions.gains[links.union_of[ad], user] - books.shared[ad]
        share = min(only_theirs / theirs, 1.0) if min(theirs, only_theirs) > 0 else 0.0
    for link in range(links.starts[ad], links.starts[ad + 1] if share else 0):
        partner = links.partners[link]
        met = share * books.shared[partner]
        gain += met * links.taken[link]
        others += met * links.given[link] * (1 - books.betas[partner])
    return gain, others, share


@bare_kernel
def _assign(
    coverage: Coverage, links: Links, state: State, unions: Unions, books: Books, user: int, to: int
) -> None:
    """Give the user to an ad, or to none."""
    owner = int(np.int64(state.owners[user]))
    _meet(links, state, books, user)
    for turn in range(2):
        ad, other, sign = (to, owner, 1) if turn else (owner, to, -1)
        if ad == FREE:
            continue
        gain, _, share = _weigh(links, state, unions, books, user, ad)
        books.spends[ad] += sign * (gain + coverage.costs[coverage.cost_rows[ad], user])
        for link in range(links.starts[ad], links.starts[ad + 1]):
            partner = links.partners[link]
            books.spends[partner] += sign * share * books.shared[partner] * links.given[link]
        move(coverage, state, user, ad, sign)
        market = links.market_of[ad]
        if other == FREE or links.market_of[other] != market:
            for row in range(links.unions[market], links.unions[market + 1]):
                own = State(unions.owners[row], unions.gains, unions.totals, state[3], state[4])
                move(unions.coverage, own, user, row, sign)


@bare_kernel
def _price(beta: float, stiffness: float, spend: float, target: float) -> float:
    beta += stiffness * (beta + 0.02) * (1 - beta) * (spend / max(target, 1e-300) - 1)
    return min(max(beta, 0.0), 1.0)


@bare_kernel
def sweep(
    coverage: Coverage,
    links: Links,
    state: State,
    unions: Unions,
    books: Books,
    betas: Array,
    users: Array,
    stiffness: float,
    until: int,
) -> int:
    """Give each user in turn to the ad, or none, where it is worth most. Returns how many had one.

    Worth is Σ (1 − β)·(change in revenue) − β·cost − γ. Prices rise from `betas` with the spends.
    """
    h, moved = len(betas), True
    for place in range(len(users)):
        user = users[place]
        if state.clock[WORK] >= until:
            return place
        if coverage.locked[user]:
            continue
        for ad in range(h if moved else 0):
            books.betas[ad] = _price(betas[ad], stiffness, books.spends[ad], books.targets[ad])
        owner, best = int(np.int64(state.owners[user])), FREE
        best_worth, own_worth, stake = 0.0, 0.0, 0.0
        _meet(links, state, books, user)
        for ad in range(h):
            cost, cap, worth = (
                coverage.costs[coverage.cost_rows[ad], user],
                coverage.caps[ad],
                -np.inf,
            )
            gain, others, _ = _weigh(links, state, unions, books, user, ad)
            if gain + cost <= books.targets[ad] and gain > coverage.least_gains[ad] and cap:
                half = -0.5 if ad == owner else 0.5
                spend = books.spends[ad] + half * (gain + cost)
                beta = _price(betas[ad], stiffness, spend, books.targets[ad])
                crowding = max(1 + stiffness * ((state.totals[SEEDS, ad] + half) / cap - 1), 0)
                worth = (1 - beta) * gain + others - beta * cost - crowding * books.seats[ad]
                if worth > best_worth and ad != owner:
                    best, best_worth = ad, worth
                stake = max(stake, (1 - beta) * gain)
            if ad == owner:
                own_worth = worth
        state.clock[WORK] += 6 * h + len(links.partners)
        moved = best != owner and best_worth - own_worth > 1e-4 * stake
        if moved:
            _assign(coverage, links, state, unions, books, user, best)
    return len(users)


@bare_kernel
def _rate(
    coverage: Coverage, links: Links, state: State, unions: Unions, books: Books, user: int, ad: int
) -> tuple[float, float]:
    """What the user adds to all revenues for its price, and what it adds to the ad's spend."""
    _meet(links, state, books, user)
    gain, others, _ = _weigh(links, state, unions, books, user, ad)
    beta, cost = books.betas[ad], coverage.costs[coverage.cost_rows[ad], user]
    least = coverage.least_gains[ad]
    worth = (1 - beta) * (gain - least) + others
    return worth / (max(beta, 1e-6) * cost + books.seats[ad] + 1e-3 * least), gain + cost


@bare_kernel
def rate_all(
    coverage: Coverage,
    links: Links,
    state: State,
    unions: Unions,
    books: Books,
    ad: int,
    users: Array,
    found: Array,
) -> None:
    for place in range(len(users)):
        found[0, place], found[1, place] = _rate(
            coverage, links, state, unions, books, users[place], ad
        )


@bare_kernel
def adjust(
    coverage: Coverage,
    links: Links,
    state: State,
    unions: Unions,
    books: Books,
    ad: int,
    users: Array,
    floors: Array,
) -> None:
    """Release these seeds in turn while the ad is over, or hire these free users where they fit.

    One whose rate has fallen below its floor is not hired.
    """
    for place in range(len(users)):
        user, room = users[place], books.targets[ad] - books.spends[ad]
        seats = coverage.caps[ad] - state.totals[SEEDS, ad]
        if state.owners[user] == ad:
            if room < 0 or seats < 0:
                _assign(coverage, links, state, unions, books, user, FREE)
        elif seats > 0:
            rate, spend = _rate(coverage, links, state, unions, books, user, ad)
            if rate >= floors[place] and spend <= room:
                _assign(coverage, links, state, unions, books, user, ad)


@bare_kernel
def assign_all(
    coverage: Coverage,
    links: Links,
    state: State,
    unions: Unions,
    books: Books,
    users: Array,
    ads: Array,
) -> None:
    for place in range(len(users)):
        _assign(coverage, links, state, unions, books, users[place], ads[place])
