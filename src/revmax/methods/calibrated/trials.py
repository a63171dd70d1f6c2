"""Under a limit on overrun risk, trying out short lists of seeds one change at a time.

With few seeds the bill is too lumpy for a charge on each user to stand for its risk.
"""

import numpy as np

from revmax.core.arrays import Users
from revmax.estimation import cutting
from revmax.estimation.pilot import SeedPilot
from revmax.methods.calibrated.search import Search
from revmax.sampling.engine import Engine

_SHORT_LIST = 8  # a longer list's bill is smooth enough
_NEWCOMERS = 12  # sizes of user to try
_CASCADES = 2000  # tells a risk of 5% to half a point
_WORK_SHARE, _LEAST_WORK, _WORK_PER_TRIAL = 0.15, 2e7, 2e5  # the last is Python's overhead


def try_out(search: Search, engine: Engine, work: float, delta: float) -> None:
    """Make each short list keep its risk, then add or swap users while it still does."""
    users, h = search.sample.candidates, len(search.targets)
    lists = [users[search.seeds(ad)] for ad in range(h)]
    for ad in range(h):
        if len(lists[ad]) - len(search.instance.required[ad]) <= _SHORT_LIST:
            free = np.setdiff1d(users, np.concatenate(lists[:ad] + lists[ad + 1 :] + [users[:0]]))
            trials = _Trials(search, ad, engine, work, delta)
            lists[ad] = trials.improve(lists[ad], free)
            search.adopt(lists)
            search.targets[ad] = search.spends[ad]


class _Trials:
    def __init__(self, search: Search, ad: int, engine: Engine, work: float, delta: float) -> None:
        self._search, self._ad, self._engine = search, ad, engine
        self._work, self._delta = work, cutting.delta_of_test(search.instance, delta)
        self._work_left = max(_WORK_SHARE * work, _LEAST_WORK) / len(search.targets)

    def improve(self, seeds: Users, free: Users) -> Users:
        instance = self._search.instance
        required, cap = instance.required[self._ad], instance.advertisers[self._ad].max_seeds
        chosen, newcomers = np.setdiff1d(seeds, required).tolist(), self._newcomers(free)
        while (best := self._reach([*required, *chosen])) < 0 and chosen:
            chosen.pop()
        while self._work_left > 0:
            bases = [[user for user in chosen if user != leaver] for leaver in (None, *chosen)]
            options = [[*base, new] for base in bases for new in newcomers if new not in chosen]
            options = [own for own in options if cap is None or len(required) + len(own) <= cap]
            reaches = [self._reach([*required, *own]) for own in options if self._work_left > 0]
            if max(reaches, default=-1) <= 1.01 * max(best, 0):
                break
            chosen, best = options[int(np.argmax(reaches))], max(reaches)
        return np.array([*required, *chosen], np.int64)

    def _newcomers(self, free: Users) -> list[int]:
        """Users of all sizes who might fit, the cheapest of each size."""
        instance, ad, users = self._search.instance, self._ad, self._search.sample.candidates
        free = np.setdiff1d(free, instance.required[ad])
        reach, costs = self._search.reach(ad)[np.searchsorted(users, free)], instance.costs[ad]
        revenues = instance.cpes[ad] * reach
        fitting = np.flatnonzero((revenues > 0) & (revenues + costs[free] <= instance.budgets[ad]))
        fitting = fitting[np.argsort(revenues[fitting], kind="stable")]
        sizes = np.array_split(fitting, _NEWCOMERS)
        return [
            int(free[own[np.argmin(costs[free[own]] / revenues[own])]]) for own in sizes if len(own)
        ]

    def _reach(self, users: list[int]) -> float:
        """The list's engagements, or -1 if it would fail the final test."""
        instance = self._search.instance
        pilot = SeedPilot(instance, self._ad, np.array(users, np.int64), self._engine)
        sample = pilot.sampler.run(_CASCADES, "trials", pilot.allowances[1:])
        self._work_left -= sample.work + _WORK_PER_TRIAL
        count = cutting.risk_cascades(instance, pilot, self._delta, self._work)
        risk = cutting.provable_risk(instance.overrun_risk or 1.0, count, self._delta)
        is_safe = sample.overruns[-1] <= max(risk * _CASCADES - (risk * _CASCADES) ** 0.5, 0)
        return sample.mean[-1] if is_safe and sample.mean[-1] <= pilot.allowances[-1] else -1.0
