"""An allocation on the sample, and the steps that improve it. Users are candidates by number."""

import copy
from typing import Self

import numpy as np

from revmax.core.arrays import Floats, Users
from revmax.methods.calibrated import moves
from revmax.methods.calibrated.moves import (
    COST,
    FREE,
    REVENUE,
    SEEDS,
    WORK,
    Coverage,
    DualPrices,
    State,
)
from revmax.methods.calibrated.sample import Group, Sample
from revmax.methods.calibrated.shrinkage import shrunk_reach
from revmax.problem.instance import Instance
from revmax.sampling.engine import Engine

_WORK_PER_CALL = 50_000_000  # a tenth of a second, after which Ctrl-C is heard
_LEAST_ENGAGEMENTS = 1e-3  # a smaller gain is float32's rounding
_RUN = 16  # users whose gains share a cache line
_SMALLEST_HEAP = 8192  # fits in the second cache
_MOST_SWAPS = 12  # each closes most of the gap that is left
_STIFFEST_PRICES = 2.0  # stiffer ones overshoot from sweep to sweep


class Search:
    """It starts with the required users hired. Each ad may spend its `targets` on the sample."""

    def __init__(self, instance: Instance, sample: Sample, engine: Engine) -> None:
        self.instance, self.sample = instance, sample
        self.coverage = _coverage(instance, sample)
        self._group_of = {ad: g for g, group in enumerate(instance.groups()) for ad in group}
        self.targets = instance.budgets
        self._random = engine.generator("search")
        n_users, h = len(sample.candidates), len(instance.advertisers)
        gains = np.empty((h, n_users), np.float32)
        for ad, terms in enumerate(instance.advertisers):
            gains[ad] = terms.cpe * self.group(ad).reach_for(terms.budget / terms.cpe)
        clock = np.array([0, 0, engine.stream("moves") >> 1])
        owners, hired_at = np.full(n_users, FREE, np.int16), np.zeros(n_users, np.int64)
        self.state = State(owners, gains, np.zeros((3, h)), hired_at, clock)
        self._trusted, self._charged = np.zeros(h), np.zeros(h, bool)
        self.settled = np.zeros(h, bool)
        """The ads whose seeds were measured, and who must not hire on by the sample."""
        self._errors = _errors(instance, sample)
        self.trust_counts(np.full(h, 0.7))
        for ad, users in enumerate(instance.required):
            for user in np.searchsorted(sample.candidates, users).tolist():
                self._move(user, ad, 1)

    @property
    def revenues(self) -> Floats:
        return self.state.totals[REVENUE]

    @property
    def spends(self) -> Floats:
        return self.state.totals[REVENUE] + self.state.totals[COST]

    @property
    def risk_charges(self) -> Floats:
        """The part of `spends` that is no real cost; see `charge_for_risk`."""
        charges = np.zeros(len(self.targets))
        for ad in np.flatnonzero(self._charged).tolist():
            prices = self.instance.costs[ad][self.sample.candidates[self.seeds(ad)]]
            charges[ad] = self.state.totals[COST, ad] - prices.sum()
        return charges

    @property
    def work(self) -> int:
        return int(self.state.clock[WORK])

    def seeds(self, ad: int) -> Users:
        return np.flatnonzero(self.state.owners == ad)

    def group(self, ad: int) -> Group:
        return self.sample.groups[self._group_of[ad]]

    def reach(self, ad: int) -> Floats:
        """Each candidate's spread as the only seed."""
        return self.group(ad).reach_for(0)

    def costs(self, ad: int) -> Floats:
        return self.coverage.costs[self.coverage.cost_rows[ad]]

    def spends_of(self, ad: int, users: Users) -> Floats:
        return self.state.gains[ad, users] + self.costs(ad)[users]

    def hireable(self, ad: int) -> Users:
        """The free users who have a price and would add something."""
        adding = self.state.gains[ad] > self.coverage.least_gains[ad]
        return np.flatnonzero((self.state.owners == FREE) & adding & (self.costs(ad) < np.inf))

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.state = State(*(array.copy() for array in self.state))
        twin._random, twin._trusted = copy.deepcopy(self._random), self._trusted.copy()
        return twin

    def trust_counts(self, shares: Floats) -> None:
        """Correct each gain by this share of its reach's error, as other counts show it.

        That is a control variate, whose best weight is the share of a seed's reach that is new.
        """
        for ad, errors in enumerate(self._errors):
            change = (shares[ad] - self._trusted[ad]) * self.instance.advertisers[ad].cpe
            self.state.gains[ad] += change * errors
            self.state.totals[REVENUE, ad] += change * errors[self.seeds(ad)].sum()
        self._trusted = shares

    def new_shares(self) -> Floats:
        """For each ad, the share of its seeds' reach that no other of them has."""
        shares = np.ones(len(self.targets))
        for ad, value in enumerate(self.coverage.set_values):
            seeds = self.seeds(ad)
            if alone := value * self.group(ad).stored.hits[self.sample.candidates[seeds]].sum():
                shares[ad] = np.clip(self.state.gains[ad, seeds].sum() / alone, 0, 1)
        return shares

    def charge_for_risk(self, ad: int, headroom: float) -> None:
        """Spread the headroom that the overrun risk takes over the costs of the users who cause it.

        A seed's own engagement is certain, so the charge goes by its reach beyond that.
        """
        instance, users, seeds = self.instance, self.sample.candidates, self.seeds(ad)
        uncertain = np.maximum(self.reach(ad) - instance.own_engagement(ad)[users], 0)
        if uncertain[seeds].sum() > self.coverage.least_gains[ad]:
            prices, costs = instance.costs[ad][users], self.costs(ad)
            charged = prices + uncertain * (headroom / uncertain[seeds].sum())
            # Later looks meet the earlier ones halfway, lest the choice swing to and fro.
            costs[:] = (costs + charged) / 2 if self._charged[ad] else charged
            self._charged[ad], self.state.totals[COST, ad] = True, costs[seeds].sum()

    def plain_prices(self) -> DualPrices:
        """No shadow prices, so that the best buy is the paper's largest marginal rate."""
        h = len(self.targets)
        return DualPrices(np.full(h, 0.5), np.zeros(h), np.zeros(len(self.state.owners)))

    def hire(self, duals: DualPrices, largest: Floats | None = None) -> None:
        """Fill the targets greedily."""
        h, n_users = self.state.gains.shape
        shape = h, max(_SMALLEST_HEAP, n_users // 64)
        tables = np.empty(shape, np.float32), np.empty(shape, np.uint32)
        heaps = *tables, np.full(h, -1), np.zeros(h, np.int64), np.zeros(h)
        largest = self.targets if largest is None else largest
        args = self.coverage, self.state, duals, self.targets, largest, heaps
        while not moves.hire(*args, self.work + _WORK_PER_CALL):
            pass

    def adopt(self, seeds: list[Users]) -> None:
        """Change to this allocation, whose users go by their numbers in the network."""
        owners = np.full_like(self.state.owners, FREE)
        for ad, users in enumerate(seeds):
            owners[np.searchsorted(self.sample.candidates, users)] = ad
        for user in np.flatnonzero(owners != self.state.owners).tolist():
            for ad, sign in (self.state.owners[user], -1), (owners[user], 1):
                if ad != FREE:
                    self._move(user, int(ad), sign)

    def settle(self, ad: int, seeds: Users, gains: Floats, revenue: float) -> None:
        """Give the ad these seeds and no more room, with figures that were measured elsewhere."""
        lists = [seeds if own == ad else self.seeds(own) for own in range(len(self.targets))]
        self.adopt([self.sample.candidates[users] for users in lists])
        self.state.gains[ad, seeds], self.state.totals[REVENUE, ad] = gains, revenue
        self.targets[ad], self.settled[ad] = self.spends[ad], True

    def refill(self, duals: DualPrices) -> None:
        """Release the worst buys of each ad that is over its target or cap, and hire what fits."""
        for ad in range(len(self.targets)):
            if self._is_over(ad):
                seeds = self.seeds(ad)
                seeds = seeds[~self.coverage.locked[seeds]]
                order = np.argsort(self.rates(ad, seeds, duals), kind="stable")
                for user in seeds[order].tolist():
                    if not self._is_over(ad):
                        break
                    self._move(user, ad, -1)
        self.hire(duals)

    def rates(self, ad: int, users: Users, duals: DualPrices) -> Floats:
        """Gain over cost, in which a place under max_seeds counts at its shadow price."""
        prices = duals.budgets[ad] * self.costs(ad)[users] + duals.seats[ad]
        return self.state.gains[ad, users] / (prices + 1e-3 * self.coverage.least_gains[ad])

    def sweep(self, duals: DualPrices, stiffness: float) -> DualPrices:
        """Offer every user to every ad once. Returns the shadow prices as it left them."""
        n_users = len(self.state.owners)
        runs = self._random.permutation(-(-n_users // _RUN))  # neighbours share cache lines
        users = (_RUN * runs[:, None] + np.arange(_RUN)).ravel()
        users = users[users < n_users]
        while len(users):
            args = self.targets, users, stiffness, self.work + _WORK_PER_CALL
            users = users[moves.sweep(self.coverage, self.state, duals, *args) :]
        stiffness = min(stiffness, _STIFFEST_PRICES)
        betas, caps = duals.budgets, np.maximum(self.coverage.caps, 1)
        excess = np.clip(self.spends / np.maximum(self.targets, 1e-300) - 1, -0.5, 0.5)
        betas = np.clip(betas + stiffness * (betas + 0.02) * (1 - betas) * excess, 0, 0.999)
        crowding = np.clip(1 + stiffness * (self.state.totals[SEEDS] / caps - 1), 0.5, 2)
        return DualPrices(betas, duals.seats * crowding, duals.users)

    def perturb(self, perturbations: int, work: float) -> None:
        end, log = self.work + int(work), np.zeros((128, 3), np.int64)
        while perturbations and self.work < end:
            until = min(end, self.work + _WORK_PER_CALL)
            perturbations -= moves.perturb(
                self.coverage, self.state, self.targets, log, perturbations, until
            )

    def close_gap(self, ad: int, close_enough: float) -> None:
        """Swap one seed for a larger one while that fits and earns more."""
        gains, costs, refused = self.state.gains[ad], self.costs(ad), list[int]()
        for _ in range(_MOST_SWAPS):
            room = self.targets[ad] - self.spends[ad]
            if room < close_enough and self.state.totals[SEEDS, ad] < self.coverage.caps[ad]:
                return
            seeds, free = self.seeds(ad), self.hireable(ad)
            seeds, free = seeds[~self.coverage.locked[seeds]], free[~np.isin(free, refused)]
            if not (len(seeds) and len(free)):
                return
            seeds = seeds[np.argsort(gains[seeds] + costs[seeds], kind="stable")]
            # The least that is lost by releasing a seed whose spend is at least that of each.
            losses = np.r_[np.minimum.accumulate(gains[seeds][::-1])[::-1], np.inf]
            firsts = np.searchsorted(gains[seeds] + costs[seeds], gains[free] + costs[free] - room)
            best = int(np.argmax(gains[free] - losses[firsts]))
            if gains[free[best]] - losses[firsts[best]] <= self.coverage.least_gains[ad]:
                return
            leaver = int(seeds[firsts[best] + np.argmin(gains[seeds[firsts[best] :]])])
            self._swap(ad, leaver, int(free[best]))
            if self._is_over(ad):  # the two overlapped, so the newcomer adds more than it seemed
                self._swap(ad, int(free[best]), leaver)
                refused.append(int(free[best]))

    def _swap(self, ad: int, leaver: int, newcomer: int) -> None:
        self._move(leaver, ad, -1)
        self._move(newcomer, ad, 1)

    def _move(self, user: int, ad: int, sign: int) -> None:
        moves.move(self.coverage, self.state, user, ad, sign)

    def _is_over(self, ad: int) -> bool:
        revenue, cost, seeds = self.state.totals[:, ad]
        return bool(revenue + cost > self.targets[ad] or seeds > self.coverage.caps[ad])


def _errors(instance: Instance, sample: Sample) -> list[Floats]:
    """For each ad, the best estimate of each candidate's reach, less that of the stored sets."""
    errors, users = {}, sample.candidates
    for group, own in zip(instance.groups(), sample.groups, strict=True):
        pooled, stored, known = own.stored + own.counted, own.stored.reach[users], {}
        for ad in group:
            costs, sure = instance.costs[ad], instance.own_engagement(ad)
            if id(costs) not in known:
                known[id(costs)] = shrunk_reach(pooled, costs, sure, users) - stored
            errors[ad] = known[id(costs)]
    return [errors[ad] for ad in range(len(errors))]


def _coverage(instance: Instance, sample: Sample) -> Coverage:
    h, users = len(instance.advertisers), sample.candidates
    bases, weights = np.zeros(h, np.int64), np.zeros(h)
    for number, group in enumerate(instance.groups()):
        bases[group], weights[group] = number * len(users), sample.groups[number].stored.weight
    # Ads with equal costs share a row, unless each will add its own charge for risk.
    keys = [*map(id, instance.costs)] if instance.overrun_risk is None else range(h)
    tables = dict(zip(keys, instance.costs, strict=True))
    rows = {key: row for row, key in enumerate(tables)}
    locked = np.zeros(len(users), bool)
    locked[np.searchsorted(users, np.concatenate(instance.required))] = True
    units = [model.unit for model in instance.models]
    caps = [np.inf if ad.max_seeds is None else ad.max_seeds for ad in instance.advertisers]
    return Coverage(
        sample.overlaps.offsets,
        sample.overlaps.members,
        sample.repeats,
        sample.index.offsets,
        sample.index.members,
        np.array([costs[users] for costs in tables.values()]),
        locked,
        bases,
        weights * instance.cpes,
        np.array([rows[key] for key in keys]),
        np.array(caps, float),
        _LEAST_ENGAGEMENTS * instance.cpes * units,
    )
