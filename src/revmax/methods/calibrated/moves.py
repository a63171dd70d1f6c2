"""The compiled moves of the search. Users are candidates by number, and amounts are money.

`gains[ad, user]` is always what the user would add to the ad's revenue on the sample or, for one of
its seeds, what would be lost without it. So weighing a move is a look-up, and only making one costs
work. Kernels count their work in `clock`, and return once it passes `until`.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64 as u64

from revmax.runtime.compiling import bare_kernel
from revmax.runtime.heap import heapify, sift
from revmax.runtime.intrinsics import prefetch

FREE = -1
REVENUE, COST, SEEDS = 0, 1, 2
"""The rows of `totals`."""
WORK, TURN, RANDOM = 0, 1, 2
"""The places in `clock`."""
_MISFITS_BEFORE_REBUILD = 32  # then one scan beats popping more
_WORK_PER_SET = 8  # a set's cache miss, in members read
_1 = u64(1)

Array = np.ndarray


class Coverage(NamedTuple):
    """What no move changes. From `bases` on, arrays have an entry for each advertiser."""

    offsets: Array
    members: Array
    repeats: Array
    index_offsets: Array
    index_sets: Array
    costs: Array
    locked: Array
    bases: Array
    set_values: Array
    cost_rows: Array
    caps: Array
    least_gains: Array


class State(NamedTuple):
    owners: Array
    gains: Array
    totals: Array
    hired_at: Array
    clock: Array


class DualPrices(NamedTuple):
    """Shadow prices: β of each budget, γ of each place under max_seeds, and ν of each user."""

    budgets: Array
    seats: Array
    users: Array


@bare_kernel
def move(coverage: Coverage, state: State, user: int, ad: int, sign: int) -> None:
    """Hire the user for the ad (`sign` 1), or release it (-1)."""
    offsets, members, index, owners = (
        coverage.offsets,
        coverage.members,
        coverage.index_sets,
        state.owners,
    )
    base, gains = u64(coverage.bases[ad]), state.gains[ad]
    own_gain, value, work = gains[user], sign * coverage.set_values[ad], u64(0)
    owners[user] = FREE
    row = base + u64(user)
    first, last = u64(coverage.index_offsets[row]), u64(coverage.index_offsets[row + _1])
    for place in range(first, last):
        ahead = u64(index[min(place + u64(12), last - _1)])
        prefetch(offsets, ahead)
        prefetch(coverage.repeats, ahead)
        prefetch(members, u64(offsets[index[min(place + u64(6), last - _1)]]))
        number = u64(index[place])
        begin, end = u64(offsets[number]), u64(offsets[number + _1])
        others, other, at = 0, u64(0), begin
        while at < end and others < 2:
            member = members[at] - base
            other = member if owners[member] == ad else other
            others += owners[member] == ad
            at += _1
        work += at - begin + u64(_WORK_PER_SET)
        change = np.float32(value * coverage.repeats[number])
        if others == 1:
            gains[other] -= change
        for each in range(begin, begin if others else end):
            gains[members[each] - base] -= change
    gains[user] = own_gain
    state.totals[REVENUE, ad] += sign * own_gain
    state.totals[COST, ad] += sign * coverage.costs[coverage.cost_rows[ad], user]
    state.totals[SEEDS, ad] += sign
    state.clock[WORK] += np.int64(work) + _WORK_PER_SET
    if sign > 0:
        owners[user], state.hired_at[user] = ad, state.clock[TURN]
        state.clock[TURN] += 1


@bare_kernel
def _uniform(clock: Array) -> float:
    clock[RANDOM] = clock[RANDOM] * 6364136223846793005 + 1442695040888963407
    return ((clock[RANDOM] >> 11 & (1 << 53) - 1) + 0.5) * 2.0**-53


@bare_kernel
def _room(coverage: Coverage, totals: Array, targets: Array, ad: int) -> float:
    """What the ad may still spend; nothing if it has all the seeds that it may have."""
    room = targets[ad] - totals[REVENUE, ad] - totals[COST, ad]
    return room if totals[SEEDS, ad] < coverage.caps[ad] else min(room, 0.0)


@bare_kernel
def _turn_over(keys: Array, users: Array, size: int, sign: int) -> None:
    """Multiply the keys by `sign`, and make a heap of them."""
    for place in range(size):
        keys[place] *= sign
    heapify(keys, users, size)


@bare_kernel
def hire(
    coverage: Coverage,
    state: State,
    duals: DualPrices,
    targets: Array,
    largest: Array,
    heaps: tuple[Array, Array, Array, Array, Array],
    until: int,
) -> bool:
    """Hire the best buy that fits, again and again, at most `largest` each. True when none is left.

    `heaps` holds each ad's keys and users, their number (-1: to be built), its recent misfits, and
    its floor. A heap is small enough for the cache: users with keys below the floor are left out.
    """
    all_keys, all_users, sizes, misfits, floors = heaps
    while state.clock[WORK] < until:
        ad, top = FREE, -1.0
        for rival in range(len(sizes)):
            key = all_keys[rival, 0] if sizes[rival] > 0 else -1.0
            if sizes[rival] < 0 or key < floors[rival]:
                sizes[rival], key = -1, np.inf
            if key > top:
                ad, top = rival, key
        if ad == FREE:
            return True
        keys, users, gains = all_keys[ad], all_users[ad], state.gains[ad]
        costs, least = coverage.costs[coverage.cost_rows[ad]], coverage.least_gains[ad]
        room = min(_room(coverage, state.totals, targets, ad), largest[ad])
        beta, seat, size = duals.budgets[ad], duals.seats[ad] + 1e-3 * least, sizes[ad]
        if size < 0:
            size, floor = 0, -1.0
            for user in range(len(gains) if room > 0 else 0):
                key = (1 - beta) * gains[user] / (beta * costs[user] + duals.users[user] + seat)
                fits = gains[user] + costs[user] <= room
                if (key > floor) & (state.owners[user] == FREE) & (gains[user] > least) & fits:
                    if size < len(keys):
                        keys[size], users[size] = key, user
                        size += 1
                        if size < len(keys):
                            continue
                        _turn_over(keys, users, size, -1)  # the worst is now on top, to be replaced
                    else:
                        keys[0], users[0] = -key, user
                        sift(keys, users, size, 0)
                    floor = -keys[0]
            _turn_over(keys, users, size, -1 if size == len(keys) else 1)
            sizes[ad], misfits[ad], floors[ad] = size, 0, floor
            state.clock[WORK] += len(gains) + 20 * size
            continue
        state.clock[WORK] += 20 + len(sizes)
        user = int(np.int64(users[0]))
        if state.owners[user] == FREE and gains[user] > least:
            key = (1 - beta) * gains[user] / (beta * costs[user] + duals.users[user] + seat)
            if np.float32(key) < keys[0]:
                keys[0] = key
                sift(keys, users, size, 0)
                continue
            if gains[user] + costs[user] <= room:
                move(coverage, state, user, ad, 1)
            else:
                misfits[ad] += 1
        keys[0], users[0] = keys[size - 1], users[size - 1]
        sift(keys, users, size - 1, 0)
        sizes[ad] = size - 1 if misfits[ad] < _MISFITS_BEFORE_REBUILD else -1
    return False


@bare_kernel
def sweep(
    coverage: Coverage,
    state: State,
    duals: DualPrices,
    targets: Array,
    users: Array,
    stiffness: float,
    until: int,
) -> int:
    """Give each user in turn to the ad, or none, where it is worth most. Returns how many had one.

    Worth is (1 − β)·gain − β·cost − γ, where β and γ rise as an ad passes its target and its cap.
    """
    totals = state.totals
    for place in range(len(users)):
        user = users[place]
        owner = int(np.int64(state.owners[user]))
        if state.clock[WORK] >= until:
            return place
        if coverage.locked[user]:
            continue
        best, best_worth, own_worth, stake = FREE, 0.0, 0.0, 0.0
        for ad in range(len(targets)):
            gain, cost = state.gains[ad, user], coverage.costs[coverage.cost_rows[ad], user]
            worth, cap = -np.inf, coverage.caps[ad]
            if gain + cost <= targets[ad] and gain > coverage.least_gains[ad] and cap:
                half = -0.5 if ad == owner else 0.5
                spend = totals[REVENUE, ad] + totals[COST, ad] + half * (gain + cost)
                beta = duals.budgets[ad]
                beta += stiffness * (beta + 0.02) * (1 - beta) * (spend / targets[ad] - 1)
                beta = min(max(beta, 0.0), 1.0)
                crowding = max(1 + stiffness * ((totals[SEEDS, ad] + half) / cap - 1), 0)
                worth = (1 - beta) * gain - beta * cost - crowding * duals.seats[ad]
                if worth > best_worth and ad != owner:
                    best, best_worth = ad, worth
                stake = max(stake, (1 - beta) * gain)
            if ad == owner:
                own_worth = worth
        state.clock[WORK] += 3 * len(targets)
        if best != owner and best_worth - own_worth > 1e-4 * stake:
            if owner != FREE:
                move(coverage, state, user, owner, -1)
            if best != FREE:
                move(coverage, state, user, best, 1)
    return len(users)


@bare_kernel
def _logged_move(
    coverage: Coverage, state: State, log: Array, user: int, ad: int, sign: int
) -> None:
    log[0, 0] += 1
    log[log[0, 0], 0], log[log[0, 0], 1], log[log[0, 0], 2] = user, ad, sign
    move(coverage, state, user, ad, sign)


@bare_kernel
def _refill(coverage: Coverage, state: State, targets: Array, log: Array, ad: int) -> None:
    """Hire best buys while they fit, and at the end, by a coin, the largest instead."""
    gains, costs = state.gains[ad], coverage.costs[coverage.cost_rows[ad]]
    least = coverage.least_gains[ad]
    while log[0, 0] < len(log) - 1:
        room, best, largest = _room(coverage, state.totals, targets, ad), FREE, FREE
        best_rate, largest_gain = 0.0, 0.0
        for user in range(len(gains)):
            gain = gains[user]
            if (state.owners[user] == FREE) & (gain > least) & (gain + costs[user] <= room):
                if gain > best_rate * (costs[user] + least):
                    best, best_rate = user, gain / (costs[user] + least)
                if gain > largest_gain:
                    largest, largest_gain = user, gain
        state.clock[WORK] += 2 * len(gains)
        if best == FREE:
            return
        last_seats = coverage.caps[ad] - state.totals[SEEDS, ad] < 3
        ending = last_seats or room < 3 * (gains[best] + costs[best])
        chosen = largest if ending and _uniform(state.clock) < 0.5 else best
        _logged_move(coverage, state, log, chosen, ad, 1)


@bare_kernel
def _pick_newcomer(coverage: Coverage, state: State, targets: Array, ad: int) -> int:
    """The best buy among a random number of random users, other ads' seeds included."""
    gains, costs = state.gains[ad], coverage.costs[coverage.cost_rows[ad]]
    best, best_rate, draws = FREE, 0.0, 1 << int(7 * _uniform(state.clock))
    for _ in range(min(draws, 1 + len(gains) // 8) if coverage.caps[ad] else 0):
        user = int(_uniform(state.clock) * len(gains))
        rate = gains[user] / (costs[user] + coverage.least_gains[ad])
        movable = state.owners[user] != ad and not coverage.locked[user]
        if movable and rate > best_rate and gains[user] + costs[user] <= targets[ad]:
            best, best_rate = user, rate
    state.clock[WORK] += 10 * draws
    return best


@bare_kernel
def _make_room(
    coverage: Coverage, state: State, targets: Array, log: Array, ad: int, new: int
) -> bool:
    """Release weak seeds, but not the `new` one, until the ad fits, and now and then one more."""
    totals, gains, costs = state.totals, state.gains[ad], coverage.costs[coverage.cost_rows[ad]]
    fits, one_more = False, _uniform(state.clock) < 0.3
    while log[0, 0] < len(log) // 2:
        fits = totals[REVENUE, ad] + totals[COST, ad] <= targets[ad]
        fits &= totals[SEEDS, ad] <= coverage.caps[ad]
        if fits and not one_more:
            break
        one_more &= not fits
        leaver, worst = FREE, np.inf
        for seed in range(len(gains)):
            if state.owners[seed] == ad and seed != new and not coverage.locked[seed]:
                merit = gains[seed] / (gains[seed] + costs[seed] + coverage.least_gains[ad])
                merit *= 1 + 4 * _uniform(state.clock) / totals[SEEDS, ad]
                if merit < worst:
                    leaver, worst = seed, merit
        state.clock[WORK] += len(gains)
        if leaver == FREE:
            break
        _logged_move(coverage, state, log, leaver, ad, -1)
    return fits


@bare_kernel
def perturb(
    coverage: Coverage, state: State, targets: Array, log: Array, perturbations: int, until: int
) -> int:
    """Force a user on an ad, make room, refill, and undo it all unless revenue rose.

    This finds what ranking by rate misses when a few seeds fill a budget. An ad that loses the user
    may take one in its turn. Returns the perturbations made.
    """
    for done in range(perturbations):
        if state.clock[WORK] >= until:
            return done
        ad, fits, log[0, 0], change = int(_uniform(state.clock) * len(targets)), True, 0, 0.0
        for revenue in state.totals[REVENUE]:
            change -= revenue
        while ad != FREE and fits:
            user = _pick_newcomer(coverage, state, targets, ad)
            if user == FREE:
                break
            loser = int(np.int64(state.owners[user]))
            if loser != FREE:
                _logged_move(coverage, state, log, user, loser, -1)
            _logged_move(coverage, state, log, user, ad, 1)
            fits = _make_room(coverage, state, targets, log, ad, user)
            ad = loser if _uniform(state.clock) < 0.5 else FREE
        for step in range(1, log[0, 0] + 1 if fits else 0):
            if step == 1 or log[step, 1] != log[step - 1, 1]:
                _refill(coverage, state, targets, log, log[step, 1])
        for revenue in state.totals[REVENUE]:
            change += revenue
        if not fits or change < 0:
            for step in range(log[0, 0], 0, -1):
                move(coverage, state, log[step, 0], log[step, 1], -log[step, 2])
    return perturbations
