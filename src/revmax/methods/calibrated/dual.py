"""Finding good multipliers for the bound, by primal-dual steps on the sample's linear relaxation.

It keeps a fractional allocation x. A step moves x towards the users who are worth most, sets β and
γ so that x spends the budgets, and lowers t_R where x covers set R more than once (after Chambolle
and Pock 2011). Any multipliers give a valid bound, so it stops when its work runs out.
"""

import copy
import math
from functools import partial
from itertools import pairwise

import numpy as np

from revmax.core.arrays import Floats
from revmax.estimation.effort import fine_enough
from revmax.methods.calibrated.bound import Bound, Multipliers
from revmax.methods.calibrated.dual_steps import step_users
from revmax.methods.calibrated.moves import DualPrices
from revmax.methods.calibrated.sample import Sample
from revmax.methods.calibrated.search import Search
from revmax.methods.calibrated.set_prices import Overlaps, SetPrices
from revmax.sampling.engine import Engine
from revmax.sampling.reverse import Counts

_USER_STEP, _SET_STEP = 3.0, 2.0  # near the most that converges
_FAVOURS = (4.0, 1.0)  # how much more than a counted set a stored one weighs
_REPRICING_STEPS = 12  # from prices that are near already
_RISE = 1e-3  # of the bound, which the noise of a step stays under
FEWEST_STEPS, _MOST_STEPS = 8, 400  # the prices need the first; the last gain nothing
_STEPS_A_LAYER = 10  # with fewer, sharing a layer gives the lower bound
_CHECK_EVERY = 4  # steps; two checks in a row that gain too little for the work end them
_VIRAL_SLACK = 2.5  # times that gain: beside a giant cascade's margins, it shows far less
_FAR_OFF, _PATIENCE = 1.1, 4  # so far above the search's revenue, more work is well spent
_FEWEST_CHUNKS = 4  # so that threads have work to share
_WORK_PER_PAIR = 4  # of user and ad, in members read
_PAIRS_PER_CALL = 1 << 16  # worth a thread's waking
_HIGHEST_BETA = 0.999  # steps are divided by 1 − β
_MOST_PRICE_TURNS = 5  # Newton's method needs no more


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

    _averages: list[Floats]
    _best: tuple[float, list[Floats]]
    _steps: int

    def __init__(self, bound: Bound, search: Search, work: float) -> None:
        self._bound, self._sample, self._work = bound, search.sample, work
        instance, users = bound.instance, bound.candidates
        self._kinds = bound.kinds  # a bound with other budgets may have other kinds
        self._ads = ads = [kind[0] for kind in bound.kinds]
        self._sizes = np.array([len(kind) for kind in bound.kinds], float)
        self._costs = np.array([bound.costs(ad)[users] for ad in ads], np.float32)
        self._values, self._locked = bound.values[ads], search.coverage.locked
        self._capped = np.array([instance.advertisers[ad].max_seeds is not None for ad in ads])

        is_viral = any(own.giant for own in self._sample.groups)
        self._little = fine_enough(work) * (_VIRAL_SLACK if is_viral else 1)

        self._layers, self._layer_groups = _layers(bound, 1)
        firsts = [own.stored.hits[users] for own in self._sample.groups]
        self._loads, self._slacks = np.array(firsts, float), np.zeros(len(self._layer_groups))
        self._hits, self._chunks = self._loads.copy(), _chunks(self._sample)

        owners, self._revenue = search.state.owners, search.revenues.sum()
        self._x = np.array([np.isin(owners, kind) for kind in bound.kinds], np.float32)
        self._start(*_first_prices(search, ads))

    def split_layers(self) -> None:
        """Give a group's advertisers t_R of their own, as far as the work goes.

        They share them at first, since the first steps would be much the same for all.
        """
        stored = len(self._sample.overlaps.members) + 6 * len(self._sample.overlaps)
        each = int(np.clip(self._work / (_STEPS_A_LAYER * stored + 1), 1, 8))
        self._layers, groups = _layers(self._bound, each)
        self._layer_groups, self._hits = groups, self._hits[groups]
        self._loads, self._slacks = self._loads[groups], self._slacks[groups]
        value, best = self._best
        self._averages, best = (
            [*own[:2], own[2][groups], own[3][groups]] for own in (self._averages, best)
        )
        self._best, self._split_at = (value, best), self._steps
        self._last, self._calm = np.inf, 0
        self._chunks = [
            (layer, prices.copy())
            for layer, group in enumerate(groups)
            for own, prices in self._chunks
            if own == group
        ]

    def solve(self, engine: Engine, steps: int = _MOST_STEPS) -> Multipliers:
        """Go on up to this many steps in all, as far as the work goes, and give the best so far.

        The multipliers are averaged over the later steps, which is steadier than the last.
        """
        figures = self._betas, self._seats, self._loads, self._slacks
        while self._steps < steps and (self._steps < FEWEST_STEPS or self._may_go_on()):
            job = partial(_move_sets, self._move_users(engine))
            for layer, changes, slack, work in engine.threads.each(job, self._chunks):
                self._loads[layer] += changes
                self._slacks[layer] += slack
                self._spent += work
            self._steps += 1
            for average, figure in zip(self._averages, figures, strict=True):
                average += (figure - average) * (8 / (self._steps + 7))
            if self._steps % _CHECK_EVERY == 0:
                self._check()
        self._check()
        return self._multipliers(*self._best[1])

    def least(self, bound: Bound, counted: list[Counts], engine: Engine) -> float:
        """The lowest bound found, as ever more weight goes from the stored to the `counted` sets.

        The t_R stay, and β and γ are fitted anew. `bound` may have lower budgets than this one's.
        """
        _, _, loads, slacks = self._best[1]
        best = bound.least(self._multipliers(*self._best[1]), counted, math.inf)
        for favour in _FAVOURS if any(own.sets for own in counted) else ():
            mixed = copy.copy(self)
            mixed._bound, mixed._x, mixed._chunks = bound, self._x.copy(), []
            mixed._loads, mixed._slacks = loads.copy(), slacks.copy()
            for layer in range(len(loads)):
                ad = self._ads[np.argmax(self._layers == layer)]
                heavy, light, more = bound.weights(ad, counted, favour)
                value = bound.values[ad] or 1.0
                mixed._loads[layer] = (
                    heavy * loads[layer] + light * more.hits[bound.candidates]
                ) / value
                mixed._slacks[layer] *= heavy / value
            mixed._start(*(own.copy() for own in self._best[1][:2]))
            mixed.solve(engine, _REPRICING_STEPS)
            betas, seats, *_ = mixed._best[1]
            found = bound.least(self._multipliers(betas, seats, loads, slacks), counted, favour)
            if found > best:
                break
            best = found
        return best

    def _may_go_on(self) -> bool:
        far_off = _FAR_OFF * self._revenue < self._last < np.inf
        return self._calm < 2 and self._spent < self._work * (_PATIENCE if far_off else 1)

    def _start(self, betas: Floats, seats: Floats) -> None:
        self._betas, self._seats, self._balanced, self._split_at = betas, seats, False, 0
        self._beta_steps, self._seat_steps = _Steps(len(betas)), _Steps(len(betas))
        self._averages = [own.copy() for own in (betas, seats, self._loads, self._slacks)]
        self._best = np.inf, self._averages
        self._spent, self._steps, self._pace, self._last, self._calm = 0.0, 0, _USER_STEP, np.inf, 0

    def _check(self) -> None:
        """Keep the best average. Long steps may not converge, so a rise shortens them."""
        value, best = self._rough_value(*self._averages), self._best[0]
        if value < best:
            self._best = value, [average.copy() for average in self._averages]
        elif value > (1 + _RISE) * best and self._steps > self._split_at + _CHECK_EVERY:
            self._pace *= 0.8
        if value != self._last:
            is_calm = abs(value - self._last) <= self._little * value
            self._calm = self._calm + 1 if is_calm else 0
        self._last = value

    def prices(self, multipliers: Multipliers) -> DualPrices:
        """The multipliers as shadow prices for the search."""
        betas, seats = multipliers.betas, multipliers.seats
        prices = self._user_prices(betas[self._ads], seats[self._ads], multipliers.loads)
        return DualPrices(np.maximum(betas, 1e-6), seats, prices)

    def _user_prices(self, betas: Floats, seats: Floats, loads: Floats) -> Floats:
        prices = np.zeros(self._x.shape[1])
        for kind, (beta, layer) in enumerate(zip(betas, self._layers, strict=True)):
            worth = (1 - beta) * self._values[kind] * loads[layer] - seats[kind]
            np.maximum(prices, worth - max(beta, 1e-9) * self._costs[kind], out=prices)
        return prices

    def _rough_value(self, betas: Floats, seats: Floats, loads: Floats, slacks: Floats) -> float:
        """The part of the bound that moves from step to step."""
        own = betas * self._bound.instance.budgets[self._ads] + seats * self._bound.caps[self._ads]
        own += (1 - betas) * (self._values * slacks[self._layers] + self._bound.unseen[self._ads])
        return float((self._sizes * own).sum() + self._user_prices(betas, seats, loads).sum())

    def _multipliers(
        self, betas: Floats, seats: Floats, loads: Floats, slacks: Floats
    ) -> Multipliers:
        kind_of = np.zeros(len(self._bound.values), int)
        for number, kind in enumerate(self._kinds):
            kind_of[kind] = number
        layers = self._layers[kind_of].tolist()
        return Multipliers(betas[kind_of], seats[kind_of], layers, loads, slacks)

    def _move_users(self, engine: Engine) -> np.ndarray:
        """One step of x, β and γ. Returns each layer's x, carried as far again past the step."""
        bound, ads, betas, seats = self._bound, self._ads, self._betas, self._seats
        budgets = self._sizes * bound.instance.budgets[ads]
        unseen = self._sizes * (bound.unseen[ads] + self._values * self._slacks[self._layers])
        weights = (1 - betas) * self._values
        shares = weights / np.bincount(self._layers, weights * self._sizes + 1e-300)[self._layers]
        covers = np.zeros(self._hits.shape, np.float32)
        terms = self._values, betas, seats, shares, self._layers
        tables = self._costs, self._hits, self._loads, self._locked
        caps, n_users = self._sizes * bound.caps[ads], len(bound.candidates)
        cuts = [*range(0, max(n_users, 1), _PAIRS_PER_CALL // len(ads) + 1), n_users]

        def step(committing: bool, users: tuple[int, int]) -> Floats:
            sums, moved = np.zeros((5, len(ads))), np.zeros(len(ads))
            step_users(terms, tables, self._pace, committing, self._x, covers, users, sums, moved)
            return sums

        each_part = engine.threads.each if len(cuts) > 2 else map
        # A cap is filled by few users, so the last step's balance says little about this one's.
        self._balanced &= not self._capped.any()
        for turns_left in range(_MOST_PRICE_TURNS, -1, -1):
            committing = self._balanced or turns_left == 0
            parts = list(each_part(partial(step, committing), pairwise(cuts)))
            spends, slopes, counts, count_slopes, revenues = np.sum(parts, axis=0)
            self._spent += _WORK_PER_PAIR * self._x.size
            # The floors on the slopes stand in for users who are about to come in or drop out.
            excess = spends + unseen - budgets
            slopes += 0.1 * self._pace * (budgets + 1e-300) / (1 - betas)
            reach = np.minimum(betas + 0.02, 1 - betas)
            betas += reach * self._beta_steps.limit(0.7 * excess / slopes / reach)
            np.clip(betas, 0, _HIGHEST_BETA, out=betas)
            crowding = self._capped * (counts - caps)
            each = seats + (1 - betas) * (revenues + self._values) / (counts + 1)
            count_slopes += 0.1 * self._pace * (caps + 1) / (each + 1e-300)
            seats += each * self._seat_steps.limit(0.7 * crowding / count_slopes / (each + 1e-300))
            np.maximum(seats, 0, out=seats)
            at_a_limit = np.where(excess < 0, betas == 0, betas == _HIGHEST_BETA)
            balanced = (abs(excess) <= 0.05 * budgets) | at_a_limit
            self._balanced = (balanced & ((abs(crowding) <= 0.05 * caps) | (seats == 0))).all()
            if committing:
                break
        return covers


def _move_sets(covers: np.ndarray, chunk: tuple[int, SetPrices]) -> tuple[int, Floats, float, int]:
    layer, prices = chunk
    return layer, *prices.step(covers[layer], _SET_STEP)


def _chunks(sample: Sample) -> list[tuple[int, SetPrices]]:
    """Each group's sets, as its first layer."""
    overlaps, n_users = (
        Overlaps(sample.overlaps, sample.repeats, sample.index),
        len(sample.candidates),
    )
    fewest = -(-_FEWEST_CHUNKS // len(sample.groups))
    return [
        (g, prices)
        for g, own in enumerate(sample.groups)
        for prices in SetPrices.in_chunks(overlaps, own.overlaps, g * n_users, n_users, fewest)
    ]


def _layers(bound: Bound, layers_each: int) -> tuple[np.ndarray, list[int]]:
    """Each kind's layer, and each layer's group. Kinds that want about as many users share one."""
    instance = bound.instance
    firsts = np.array([kind[0] for kind in bound.kinds])
    demands = np.log(instance.budgets / instance.cpes + 1)[firsts]
    layers, groups = np.zeros(len(firsts), np.int64), list[int]()
    for number, group in enumerate(instance.groups()):
        kinds = np.flatnonzero(np.isin(firsts, group))
        kinds = kinds[np.argsort(demands[kinds], kind="stable")]
        widest_gaps = np.argsort(-np.diff(demands[kinds]), kind="stable")[: layers_each - 1]
        for part in np.split(kinds, np.sort(widest_gaps) + 1):
            layers[part] = len(groups)
            groups.append(number)
    return layers, groups


def _first_prices(search: Search, ads: list[int]) -> tuple[Floats, Floats]:
    """β at which an ad's weaker seeds just pay, or γ where its cap stopped it."""
    betas, seats = np.zeros((2, len(ads)))
    for kind, ad in enumerate(ads):
        seeds = search.seeds(ad)
        if len(seeds):
            gains = np.maximum(search.state.gains[ad, seeds], search.coverage.least_gains[ad])
            if len(seeds) >= search.coverage.caps[ad]:
                seats[kind] = gains.max()
            elif search.spends[ad] > 0.9 * search.targets[ad]:
                rates = np.sort(gains / (gains + search.costs(ad)[seeds]))
                betas[kind] = min(rates[len(rates) // 10], _HIGHEST_BETA)
    return betas, seats
