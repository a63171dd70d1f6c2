"""An allocation among related ads, and the steps that improve it. It only steers."""

import copy
from typing import Self

import numpy as np

from revmax.core.arrays import Floats, Users
from revmax.core.market import Market
from revmax.methods.calibrated.moves import COST, FREE, REVENUE, SEEDS, DualPrices, State
from revmax.methods.calibrated.search import Search
from revmax.methods.related import moves
from revmax.methods.related.moves import Books, Links, Unions
from revmax.problem.instance import Instance
from revmax.sampling.engine import Engine

_WORK_PER_CALL, _MOVES_PER_CALL = 50_000_000, 4096  # after which Ctrl-C is heard
_RUN = 16  # users whose gains share a cache line
_STIFFEST_PRICES = 2.0  # stiffer ones overshoot from sweep to sweep
_MOST_LIFT = 2.0  # on shared sets: chances stop at 1, so larger effects add little
_STALE = 0.95  # of its rate: a user who fell further has to be ranked again
_MOST_RANKINGS, _MOST_ROUNDS = 4, 6  # each leaves a small part of the last one's change
_TRIED, _MAY_FIT = 16, 1.5  # users; and times a budget, since rivals may hold a seed back
_TELLING, _HELP_SCALES = 0.01, (0.5, 5.0)  # of a budget: less help is lost in a look's noise
_FILLED, _WORTH_A_SWAP = 1e-4, 1e-3  # of a target


class JointSearch:
    """It starts from the choice of a `Search`, for which each ad spread by itself."""

    def __init__(
        self, instance: Instance, blind: Search, duals: DualPrices, engine: Engine
    ) -> None:
        self.instance, self.candidates = instance, blind.sample.candidates
        h, empty = len(blind.targets), blind.copy()
        empty.adopt([])
        self._coverage, self._state = empty.coverage, empty.state
        self._links, samples = links_of(empty, self.instance.markets or [])
        rows = len(samples), len(self.candidates)
        coverage = self._coverage._replace(
            bases=self._coverage.bases[samples],
            set_values=(self._coverage.set_values / self.instance.cpes)[samples],
            cost_rows=self._coverage.cost_rows[samples],
        )
        owners, gains = np.full(rows, FREE, np.int16), np.zeros(rows, np.float32)
        self._unions = Unions(coverage, owners, gains, np.zeros((3, len(samples))))
        self._betas, self._random = duals.budgets.copy(), engine.generator("joint search")
        prices = self._betas.copy(), duals.seats.copy()
        self.books = Books(np.zeros(h), self.instance.budgets, *prices, np.zeros(2 * h))
        self.adopt({ad: self.candidates[blind.seeds(ad)] for ad in range(h)})

    @property
    def revenue(self) -> float:
        return float((self.books.spends - self._state.totals[COST]).sum())

    @property
    def spends_alone(self) -> Floats:
        """If each ad spread by itself."""
        return self._state.totals[REVENUE] + self._state.totals[COST]

    @property
    def work(self) -> int:
        return int(self._state.clock[moves.WORK])

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._state = State(*map(np.copy, self._state))
        twin._unions = Unions(self._unions.coverage, *map(np.copy, self._unions[1:]))
        twin.books, twin._betas = Books(*map(np.copy, self.books)), self._betas.copy()
        return twin

    def seeds(self, ad: int) -> Users:
        """By their numbers in the network: the required users, and then the best buys first."""
        own = self._unlocked(ad)
        own = own[np.argsort(-self._rates(ad, own)[0], kind="stable")]
        return np.r_[self.instance.required[ad], self.candidates[own]]

    def adopt(self, seeds: dict[int, Users]) -> None:
        """Give these ads these seeds, who go by their numbers in the network."""
        owners = np.where(np.isin(self._state.owners, [*seeds]), FREE, self._state.owners).astype(
            int
        )
        for ad, users in seeds.items():
            owners[np.searchsorted(self.candidates, users)] = ad
        changed = np.flatnonzero(owners != self._state.owners)
        for first in range(0, len(changed), _MOVES_PER_CALL):
            users = changed[first : first + _MOVES_PER_CALL]
            moves.assign_all(*self._arrays(), users, owners[users])

    def scale_help(self, foreseen: Floats) -> None:
        """Scale what complements do for each ad from the `foreseen` spends to the true ones.

        Their help compounds along a cascade, which shared sets don't show.
        """
        links, alone = self._links, self.spends_alone
        telling = foreseen - alone > _TELLING * self.instance.budgets
        ratios = np.ones(len(alone))
        np.divide(self.books.spends - alone, foreseen - alone, out=ratios, where=telling)
        ratios, owners = (
            ratios.clip(*_HELP_SCALES),
            np.repeat(range(len(alone)), np.diff(links.starts)),
        )
        for lifts, ads in (links.taken, owners), (links.given, links.partners):
            lifts *= np.where(lifts > 0, ratios[ads], 1)

    def sweep(self, stiffness: float) -> None:
        """Offer every user to every ad once, and move the prices towards the targets."""
        runs = self._random.permutation(-(-len(self.candidates) // _RUN))
        users = (_RUN * runs[:, None] + np.arange(_RUN)).ravel()
        users, books = users[users < len(self.candidates)], self.books
        while len(users):
            terms = self._betas, users, stiffness, self.work + _WORK_PER_CALL
            users = users[moves.sweep(*self._arrays(), *terms) :]
        stiffness, betas = min(stiffness, _STIFFEST_PRICES), self._betas
        excess = np.clip(books.spends / np.maximum(books.targets, 1e-300) - 1, -0.5, 0.5)
        self._betas = np.clip(betas + stiffness * (betas + 0.02) * (1 - betas) * excess, 0, 0.999)
        taken = self._state.totals[SEEDS] / np.maximum(self._coverage.caps, 1)
        books.seats[:] *= np.clip(1 + stiffness * (taken - 1), 0.5, 2)
        books.betas[:] = self._betas

    def refill(self, ads: list[int], hiring: bool = True) -> None:
        """Bring these ads to their targets with few changes. One's change moves the others."""
        spends, targets = self.books[:2]
        for turn in range(2 * _MOST_ROUNDS):
            before = spends.copy()
            for ad in ads:
                if spends[ad] > targets[ad] or self._seats_left(ad) < 0:
                    self._release(ad)
                if hiring and turn < _MOST_ROUNDS:
                    self._hire(ad)
            if (abs(spends - before) <= _FILLED * targets).all():
                break
        for ad in ads if hiring else ():
            self._close_gap(ad)

    def offers(self, ad: int) -> tuple[Users, Floats, Floats]:
        """The free users worth anything to the ad, best first, with their rates and spends."""
        costs = self._coverage.costs[self._coverage.cost_rows[ad]]
        users = np.flatnonzero((self._state.owners == FREE) & (costs < np.inf))
        rates, spends = self._rates(ad, users)
        order = np.flatnonzero(rates > 0)
        order = order[np.argsort(-rates[order], kind="stable")]
        return users[order], rates[order], spends[order]

    def worth_trying(self, ad: int) -> Users:
        """By their numbers in the network: the best free buys, and the largest that may fit."""
        users, _, spends = self.offers(ad)
        fits = spends <= _MAY_FIT * self.instance.advertisers[ad].budget
        largest = users[fits][np.argsort(-spends[fits], kind="stable")]
        return self.candidates[np.union1d(users[fits][:_TRIED], largest[: _TRIED // 2])]

    def _release(self, ad: int) -> None:
        """The worst buys go, but not a large one for a small excess: it would be misjudged more."""
        own, excess = self._unlocked(ad), self.books.spends[ad] - self.books.targets[ad]
        rates, spends = self._rates(ad, own)
        sizes = np.maximum(spends, excess if self._seats_left(ad) >= 0 else np.inf)
        moves.adjust(*self._arrays(), ad, own[np.lexsort((rates, sizes))], rates)

    def _hire(self, ad: int) -> None:
        spends, targets = self.books[:2]
        for _ in range(_MOST_RANKINGS):
            before = self._seats_left(ad), spends[ad]
            if before[0] <= 0 or targets[ad] - spends[ad] <= _FILLED * targets[ad]:
                return
            users, rates, costs = self.offers(ad)
            fits = costs <= targets[ad] - spends[ad]
            # Twice the room, so that those who fall behind are ranked again before far worse ones.
            count = np.searchsorted(np.cumsum(costs[fits]), 2 * (targets[ad] - spends[ad])) + 16
            moves.adjust(*self._arrays(), ad, users[fits][:count], _STALE * rates[fits][:count])
            if before == (self._seats_left(ad), spends[ad]):
                return

    def _close_gap(self, ad: int) -> None:
        """Where nobody fits any more, swap a small seed for a slightly larger one."""
        room, own = self.books.targets[ad] - self.books.spends[ad], self._unlocked(ad)
        if room <= _WORTH_A_SWAP * self.books.targets[ad] or not len(own):
            return
        spends, costs = self._rates(ad, own)[1], self._coverage.costs[self._coverage.cost_rows[ad]]
        small = np.argsort(spends, kind="stable")[:_TRIED]
        users, _, offered = self.offers(ad)
        fits = np.flatnonzero(offered <= spends[small[-1]] + room)[: _TRIED**2]
        more = offered[fits, None] - spends[small]
        gains = np.where(more <= room, more - costs[users[fits], None] + costs[own[small]], 0)
        if gains.max(initial=0) > 0:
            new, old = np.unravel_index(gains.argmax(), gains.shape)
            pair = np.array([own[small[old]], users[fits[new]]])
            moves.assign_all(*self._arrays(), pair, np.array([FREE, ad]))
            if self.books.spends[ad] > self.books.targets[ad]:  # the two overlapped
                moves.assign_all(*self._arrays(), pair[::-1].copy(), np.array([FREE, ad]))

    def _seats_left(self, ad: int) -> float:
        return float(self._coverage.caps[ad] - self._state.totals[SEEDS, ad])

    def _unlocked(self, ad: int) -> Users:
        return np.flatnonzero((self._state.owners == ad) & ~self._coverage.locked)

    def _rates(self, ad: int, users: Users) -> Floats:
        found = np.empty((2, len(users)))
        moves.rate_all(*self._arrays(), ad, users, found)
        return found

    def _arrays(self) -> tuple[moves.Coverage, Links, State, Unions, Books]:
        return self._coverage, self._links, self._state, self._unions, self.books


def links_of(empty: Search, markets: list[Market]) -> tuple[Links, list[int]]:
    """Beside the links: for each row of the unions, an ad that has its sample."""
    instance, cpes, h = empty.instance, empty.instance.cpes, len(empty.targets)
    market_of, union_of, unions, samples = np.full(h, -1), np.full(h, -1), [0], list[int]()
    pairs = [np.zeros((4, 0))]
    for number, market in enumerate(markets):
        ads, rows = np.array(market.ads), dict[str, int]()
        for ad in market.ads:
            if (key := instance.models[ad].key) not in rows:
                rows[key] = len(samples)
                samples.append(ad)
            market_of[ad], union_of[ad] = number, rows[key]
        unions.append(len(samples))
        # Either of two ads comes first as often as the other.
        lifts = np.minimum((market.effects - 1) / 2, _MOST_LIFT) * cpes[ads, None]
        one, other = np.nonzero((lifts != 0) | (lifts.T != 0))
        pairs.append(np.array([ads[one], ads[other], lifts[one, other], lifts[other, one]]))
    alone = np.flatnonzero(market_of < 0)
    market_of[alone] = len(markets) + np.arange(len(alone))
    links = np.concatenate(pairs, axis=1)
    owners, partners, taken, given = map(
        np.ascontiguousarray, links[:, np.argsort(links[0], kind="stable")]
    )
    return Links(
        np.searchsorted(owners, np.arange(h + 1)),
        partners.astype(np.int64),
        taken,
        given,
        cpes,
        empty.state.gains.copy(),
        market_of,
        union_of,
        np.array(unions + unions[-1:] * len(alone)),
    ), samples
