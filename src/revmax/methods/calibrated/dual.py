"""Finding good multipliers for the bound, by primal-dual steps on the sample's linear relaxation.

It keeps a fractional allocation x. A step moves x towards the users who are worth most, sets β and
γ so that x spends the budgets, and lowers t_R where x covers set R more than once (after Chambolle
and Pock 2011). Any multipliers give a valid bound, so it stops when its work runs out.
"""

import os

import numpy as np
from numpy import uint64 as u64

from revmax.methods.calibrated.bound import Bound, Multipliers
from revmax.methods.calibrated.moves import Tariff
from revmax.methods.calibrated.search import Search
from revmax.sampling.compiling import bare_kernel
from revmax.sampling.confidence import Floats
from revmax.sampling.engine import Engine

_USER_STEP, _SET_STEP = float(os.environ.get("US", 1.0)), float(os.environ.get("SS", 1.0))
_FEWEST_STEPS, _MOST_STEPS = 12, 400
_STEPS_A_LANE = float(os.environ.get("SL", 30))
_WORK_PER_SET, _WORK_PER_PAIR = 6, 4
_SETS_PER_CALL = 1 << 22
_HIGHEST_BETA = 0.999
_MOST_PRICE_TURNS = 5


class _Steps:
    """Limits on Newton steps, which shrink when a step overshoots and grow back when not."""

    def __init__(self, count: int) -> None:
        self._radii, self._last = np.full(count, 0.05), np.zeros(count)

    def limit(self, steps: Floats) -> Floats:
        overshot = steps * self._last < 0
        self._radii = np.where(overshot, abs(self._last) / 2, 1.5 * self._radii).clip(1e-4, 0.3)
        self._last = steps.clip(-self._radii, self._radii)
        return self._last


class Dual:
    """Arrays go by kind of advertiser (see `Bound.kinds`), and by candidate."""

    def __init__(self, bound: Bound, search: Search, work: float, overlaps: bool) -> None:
        self._bound, self._sample, self._work = bound, search.sample, work
        instance, users = bound.instance, bound.candidates
        self._ads = ads = [kind[0] for kind in bound.kinds]
        self._sizes = np.array([len(kind) for kind in bound.kinds], float)
        self._costs = np.array([bound.costs(ad)[users] for ad in ads], np.float32)
        self._values, self._locked = bound.values[ads], search.market.locked
        self._capped = np.array([instance.advertisers[ad].max_seeds is not None for ad in ads])

        stored = len(self._sample.overlaps.members) + _WORK_PER_SET * len(self._sample.overlaps)
        lanes_each = int(np.clip(work / (_STEPS_A_LANE * stored + 1), 1, 8)) if overlaps else 1
        self._lanes, self._lane_groups = _lanes(bound, lanes_each)
        self._hits = np.array(
            [
                bound.counts[ads[np.argmax(self._lanes == lane)]].hits[users]
                for lane in range(len(self._lane_groups))
            ],
            float,
        )
        self._loads, self._slacks = self._hits.copy(), np.zeros(len(self._hits))
        spans = [self._sample.first_overlap[g : g + 2] for g in self._lane_groups]
        self._spans = spans if overlaps else [[0, 0]] * len(spans)
        self._t = [np.ones(end - begin, np.float32) for begin, end in self._spans]
        self._naps = [np.zeros(end - begin, np.uint8) for begin, end in self._spans]

        owners = search.state.owners
        self._x = np.array([np.isin(owners, kind) for kind in bound.kinds], np.float32)
        self._betas, self._seats = _first_prices(search, ads)
        self._beta_steps, self._seat_steps = _Steps(len(ads)), _Steps(len(ads))
        self._spent = 0.0

    def solve(self, engine: Engine) -> Multipliers:
        """The multipliers averaged over the later steps, which is steadier than the last."""
        figures = self._betas, self._seats, self._loads, self._slacks
        averages = [figure.copy() for figure in figures]
        steps = 0
        with engine.progress.stage("Bounding the optimum"):
            while steps < _FEWEST_STEPS or (self._spent < self._work and steps < _MOST_STEPS):
                covers = self._move_users()
                lanes = range(len(self._hits))
                self._spent += sum(
                    engine.threads.each(lambda k, c=covers: self._move_sets(k, c[k]), lanes)
                )
                steps += 1
                for average, figure in zip(averages, figures, strict=True):
                    average += (figure - average) * (8 / (steps + 7))
                if os.environ.get("DBG") and steps % int(os.environ["DBG"]) == 0:
                    print(
                        steps,
                        len(lanes),
                        int(self._spent / 1e6),
                        self._bound.value(self._multipliers(*figures)),
                        self._bound.value(self._multipliers(*averages)),
                        self._betas[:3].round(3),
                    )
        return self._multipliers(*averages)

    def tariff(self, multipliers: Multipliers) -> Tariff:
        """The multipliers as shadow prices for the search."""
        prices = np.zeros(self._x.shape[1])
        for kind, ad in enumerate(self._ads):
            beta, loads = multipliers.betas[ad], multipliers.loads[multipliers.lanes[ad]]
            worth = (1 - beta) * self._values[kind] * loads - multipliers.seats[ad]
            np.maximum(prices, worth - max(beta, 1e-9) * self._costs[kind], out=prices)
        return Tariff(multipliers.betas.copy(), multipliers.seats.copy(), prices)

    def _multipliers(
        self, betas: Floats, seats: Floats, loads: Floats, slacks: Floats
    ) -> Multipliers:
        kind_of = np.zeros(len(self._bound.values), int)
        for number, kind in enumerate(self._bound.kinds):
            kind_of[kind] = number
        lanes = self._lanes[kind_of].tolist()
        return Multipliers(betas[kind_of], seats[kind_of], lanes, loads, slacks)

    def _move_users(self) -> np.ndarray:
        """One step of x, β and γ. Returns each lane's x, carried as far again past the step."""
        bound, ads, betas, seats = self._bound, self._ads, self._betas, self._seats
        budgets = self._sizes * bound.instance.budgets[ads]
        unseen = self._sizes * (bound.errors[ads] + self._values * self._slacks[self._lanes])
        weights = (1 - betas) * self._values
        shares = weights / np.bincount(self._lanes, weights * self._sizes + 1e-300)[self._lanes]
        covers = np.zeros(self._hits.shape, np.float32)
        terms = self._values, betas, seats, shares, self._lanes
        tables = self._costs, self._hits, self._loads, self._locked
        caps, moved = self._sizes * bound.caps[ads], np.zeros(len(ads))
        settled = False
        for turns_left in range(_MOST_PRICE_TURNS, -1, -1):
            committing, sums = settled or turns_left == 0, np.zeros((5, len(ads)))
            _step_users(terms, tables, _USER_STEP, committing, self._x, covers, sums, moved)
            spends, slopes, counts, count_slopes, revenues = sums
            self._spent += _WORK_PER_PAIR * self._x.size
            # The floors on the slopes stand in for users who are about to come in or drop out.
            excess = spends + unseen - budgets
            slopes += 0.1 * _USER_STEP * (budgets + 1e-300) / (1 - betas)
            reach = np.minimum(betas + 0.02, 1 - betas)
            betas += reach * self._beta_steps.limit(0.7 * excess / slopes / reach)
            np.clip(betas, 0, _HIGHEST_BETA, out=betas)
            crowding = self._capped * (counts - caps)
            each = seats + (1 - betas) * (revenues + self._values) / (counts + 1)
            count_slopes += 0.1 * _USER_STEP * (caps + 1) / (each + 1e-300)
            seats += each * self._seat_steps.limit(0.7 * crowding / count_slopes / (each + 1e-300))
            np.maximum(seats, 0, out=seats)
            if committing:
                break
            at_a_limit = np.where(excess < 0, betas == 0, betas == _HIGHEST_BETA)
            balanced = (abs(excess) <= 0.05 * budgets) | at_a_limit
            settled = (balanced & ((abs(crowding) <= 0.05 * caps) | (seats == 0))).all()
        return covers

    def _move_sets(self, lane: int, covers: np.ndarray) -> float:
        (first, last), overlaps, work = self._spans[lane], self._sample.overlaps, 0.0
        base = self._lane_groups[lane] * len(covers)
        for begin in range(first, last, _SETS_PER_CALL):
            end = min(begin + _SETS_PER_CALL, last)
            sets = (
                overlaps.offsets[begin : end + 1],
                overlaps.members,
                self._sample.repeats[begin:end],
            )
            own = (
                self._t[lane][begin - first :],
                self._naps[lane][begin - first :],
                self._loads[lane],
            )
            slack, more = _step_sets(*sets, base, covers, _SET_STEP, *own)
            self._slacks[lane] += slack
            work += more
        return work


def _lanes(bound: Bound, lanes_each: int) -> tuple[np.ndarray, list[int]]:
    """Each kind's lane, and each lane's group. Kinds that want about as many users share one."""
    instance = bound.instance
    firsts = np.array([kind[0] for kind in bound.kinds])
    demands = np.log(instance.budgets / instance.cpes + 1)[firsts]
    lanes, groups = np.zeros(len(firsts), np.int64), list[int]()
    for number, group in enumerate(instance.groups()):
        kinds = np.flatnonzero(np.isin(firsts, group))
        kinds = kinds[np.argsort(demands[kinds], kind="stable")]
        widest_gaps = np.argsort(-np.diff(demands[kinds]), kind="stable")[: lanes_each - 1]
        for part in np.split(kinds, np.sort(widest_gaps) + 1):
            lanes[part] = len(groups)
            groups.append(number)
    return lanes, groups


def _first_prices(search: Search, ads: list[int]) -> tuple[Floats, Floats]:
    """β at which an ad's weaker seeds just pay, or γ where its cap stopped it."""
    betas, seats = np.zeros((2, len(ads)))
    for kind, ad in enumerate(ads):
        seeds = search.seeds(ad)
        if len(seeds):
            gains = np.maximum(search.state.gains[ad, seeds], search.market.least_gains[ad])
            if len(seeds) >= search.market.caps[ad]:
                seats[kind] = gains.max()
            elif search.spends[ad] > 0.9 * search.targets[ad]:
                rates = np.sort(gains / (gains + search.costs(ad)[seeds]))
                betas[kind] = min(rates[len(rates) // 10], _HIGHEST_BETA)
    return betas, seats


@bare_kernel
def _step_users(
    terms: tuple,
    tables: tuple,
    step: float,
    committing: bool,
    x: np.ndarray,
    covers: np.ndarray,
    sums: np.ndarray,
    moved: np.ndarray,
) -> None:
    """Move each user's shares along their worth, and project them back to a sum of at most 1.

    `sums` gains each kind's spend and its slope in β, its seeds and their slope in γ, and revenue.
    """
    values, betas, seats, shares, lanes = terms
    costs, hits, loads, locked = tables
    for user in range(x.shape[1]):
        scale = 1e-300
        for kind in range(len(moved)):
            scale = max(scale, (1 - betas[kind]) * values[kind] * (hits[lanes[kind], user] + 1))
        pace, total, active = step / scale, 0.0, 0
        for kind in range(len(moved)):
            worth = (1 - betas[kind]) * values[kind] * loads[lanes[kind], user] - seats[kind]
            share = x[kind, user] + pace * (worth - (betas[kind] + 1e-12) * costs[kind, user])
            moved[kind] = x[kind, user] if locked[user] else max(share, 0.0)
            total += moved[kind]
            active += moved[kind] > 0
        level = 0.0
        while total > 1 + active * level + 1e-9:  # Michelot's projection
            level, total, active = (total - 1) / active, 0.0, 0
            for kind in range(len(moved)):
                if moved[kind] > level:
                    total += moved[kind]
                    active += 1
        give = 0.0 if locked[user] else pace * (1 - 1 / max(active, 1) if level else 1)
        for kind in range(len(moved)):
            share = max(moved[kind] - level, 0.0)
            if share > 0:
                revenue = values[kind] * loads[lanes[kind], user]
                spend = revenue + costs[kind, user]
                sums[0, kind] += share * spend
                sums[1, kind] += give * spend * spend
                sums[2, kind] += share
                sums[3, kind] += give
                sums[4, kind] += share * revenue
            if committing:
                covers[lanes[kind], user] += shares[kind] * (2 * share - x[kind, user])
                x[kind, user] = share


@bare_kernel
def _step_sets(
    offsets: np.ndarray,
    members: np.ndarray,
    repeats: np.ndarray,
    base: int,
    covers: np.ndarray,
    step: float,
    t: np.ndarray,
    naps: np.ndarray,
    loads: np.ndarray,
) -> tuple[float, int]:
    """Move each t_R against how far its set is covered past once. Returns the new slack and work.

    Most t_R rest at 0 or 1, and those that are pressed hard against it skip some steps.
    """
    slack, work = 0.0, len(repeats)
    for number in range(u64(len(repeats))):
        if naps[number]:
            naps[number] -= 1
            continue
        begin, end = u64(offsets[number]), u64(offsets[number + u64(1)])
        excess = np.float32(-1)
        for place in range(begin, end):
            excess += covers[members[place] - u64(base)]
        old = t[number]
        t[number] = min(max(old - step * excess / np.float32(end - begin) ** 0.5, 0.0), 1.0)
        change = (np.float64(t[number]) - old) * repeats[number]
        work += np.int64(end - begin) + _WORK_PER_SET
        if change == 0:
            naps[number] = min(int(6 * abs(excess)), 12)
            continue
        slack -= change
        for place in range(begin, end):
            loads[members[place] - u64(base)] += change
        work += np.int64(end - begin)
    return slack, work
