"""Filling a budget that is below the giant cascade with a few seeds whose chances are measured.

The sample's giant sets are too few to tell small chances apart, or too dear for the search to try
many lists. But so few seeds are nearly independent: with G the giant cascade, they reach
G·(1 − e^(−Σ hazards)), and choosing them is a knapsack. Like all fitting, this only steers.
"""

import numpy as np

from revmax.core.arrays import Flags, Floats, Ints, Users
from revmax.methods.calibrated.moves import FREE
from revmax.methods.calibrated.search import Search
from revmax.sampling.engine import Engine
from revmax.sampling.forward import ForwardSampler
from revmax.sampling.giant import quickest_sampler

_SIZES, _EACH_SIZE = 32, 3  # the pool: the cheapest users of each size
_SMALLEST, _LARGEST = 1 / 300, 2.0  # of a budget, by the sample's rough figures
_BINS = 2048  # of hazard: their rounding is far below a look's error
_SUREST = 0.999  # a chance whose hazard is still finite


class Knapsack:
    """One advertiser's seeds and a pool of others. Users are candidates by number."""

    def __init__(self, search: Search, ad: int, engine: Engine, work: float) -> None:
        instance, seeds = search.instance, search.seeds(ad)
        self._users = np.union1d(seeds, _graded(search, ad))
        self._costs, self._cap = search.costs(ad)[self._users], search.coverage.caps[ad]
        self._locked = search.coverage.locked[self._users]
        self._giant = instance.cpes[ad] * search.group(ad).giant
        graph, model = instance.graph, instance.models[ad]
        cap, users = quickest_sampler(engine, graph, model).cap, search.sample.candidates
        sampler = ForwardSampler(engine, graph, model, users[self._users], alone=True, cap=cap)
        found = sampler.run(1 + int(work / sampler.mean_work), f"chances {ad}")
        revenues = instance.cpes[ad] * found.mean + self._giant * found.stopped / found.count
        self._hazards = self._hazard(revenues[1:])
        self._measured = np.zeros(len(self._users), bool)

    def best(self, goal: float) -> Users:
        """The seeds who seem to earn most for this spend, changed least from those measured."""
        locked, width = self._locked, float(self._hazard(goal)) / (_BINS - 1)
        steps = np.maximum(np.rint(self._hazards / width), 1).astype(np.int64)
        terms = np.array([(self._costs + 1e-9) * ~self._measured, self._costs, np.ones(len(steps))])
        steps[locked] = _BINS
        (_, costs, seeds), taken = _lightest(steps, terms)
        revenues = self._revenue(self._hazards[locked].sum() + width * np.arange(_BINS))
        fits = revenues + costs + self._costs[locked].sum() <= goal
        fits &= seeds + locked.sum() <= self._cap
        place, chosen = np.flatnonzero(fits).max(initial=0), locked.copy()
        for user in reversed(range(len(steps))):
            if taken[user, place]:
                chosen[user], place = True, place - steps[user]
        return self._users[chosen]

    def learn(self, seeds: Users, revenue: float) -> Floats:
        """Scale these seeds' hazards to their measured revenue. Returns what each adds to it."""
        self._measured = own = np.isin(self._users, seeds)
        total = self._hazard(revenue)
        self._hazards[own] *= total / (self._hazards[own].sum() + 1e-300)
        return self._revenue(total) - self._revenue(total - self._hazards[own])

    def _hazard(self, revenues: Floats | float) -> Floats:
        return np.asarray(-np.log1p(-np.minimum(revenues / self._giant, _SUREST)))

    def _revenue(self, hazards: Floats) -> Floats:
        return -self._giant * np.expm1(-hazards)


def _graded(search: Search, ad: int) -> Users:
    """The best buys of each size among the free users."""
    instance = search.instance
    free = np.flatnonzero((search.state.owners == FREE) & (search.costs(ad) < instance.budgets[ad]))
    shares = instance.cpes[ad] * search.reach(ad)[free] / instance.budgets[ad]
    free, shares = (own[(shares > 0) & (shares < _LARGEST)] for own in (free, shares))
    sizes = np.searchsorted(np.geomspace(_SMALLEST, _LARGEST, _SIZES), shares)
    order = np.lexsort((search.costs(ad)[free] / shares, sizes))
    places = np.arange(len(order)) - np.searchsorted(sizes[order], sizes[order])
    return free[order[places < _EACH_SIZE]]


def _lightest(steps: Ints, terms: Floats) -> tuple[Floats, Flags]:
    """For each sum of steps, the subset with the least first term: its sums, and who is in it."""
    sums, taken = np.full((len(terms), _BINS), np.inf), np.zeros((len(steps), _BINS), bool)
    sums[:, 0] = 0
    for user in np.flatnonzero(steps < _BINS):
        step = steps[user]
        more = sums[:, :-step] + terms[:, user, None]
        taken[user, step:] = more[0] < sums[0, step:]
        sums[:, step:] = np.where(taken[user, step:], more, sums[:, step:])
    return sums, taken
