"""Where a few seeds fill a budget: trying other allocations on joint cascades. It only steers.

Ranking by rate misses such sums, and the search foresees a large seed's joint spend poorly. So a
random change is screened on a few worlds that all changes share, and measured if it looks better.
"""

from collections.abc import Callable

import numpy as np

from revmax.core.advertiser import BUDGET_SLACK
from revmax.core.arrays import Floats, Users
from revmax.sampling.joint import JointCascades, JointSampler

_SCREENS, _FEWEST_SCREENS, _SCREEN_RUNS = 600, 30, 128
_FINE_ENOUGH = 0.004  # a relative standard error, near that of a test
_PENALTY = 10.0  # on spend beyond a target, which the next refill would pay for with a whole seed
_SCREEN_SLACK = 0.01  # of a budget: what a screen may be off by

Allocation = tuple[tuple[int, ...], ...]


def best_by_trials(
    sampler: JointSampler,
    seeds: list[Users],
    offers: list[Users],
    targets: Callable[[JointCascades], Floats],
    work: float,
    purpose: str,
) -> list[Users]:
    """`offers` has each ad's free users worth a try, and `targets` what a sample may spend."""
    instance, pilot = sampler.instance, sampler.pilot(seeds)
    screens = min(int(work / 2 / (_SCREEN_RUNS * pilot.work)), _SCREENS)
    if screens < _FEWEST_SCREENS:
        return seeds
    count = pilot.runs_for(_FINE_ENOUGH, work / 16) + 4 * _SCREEN_RUNS
    random, users = sampler.engine.generator(purpose), np.concatenate([*seeds, *offers])
    floors = [
        dict(zip(users, costs[users] + cpe * instance.own_engagement(ad)[users], strict=True))
        for ad, (costs, cpe) in enumerate(zip(instance.costs, instance.cpes, strict=True))
    ]

    def measured(allocation: Allocation, runs: int) -> Floats:
        """Each ad's revenue, and its spend beyond its target."""
        nonlocal work
        lists = [np.array(users, np.int64) for users in allocation]
        found = sampler.run(lists, runs, f"{purpose}: {runs}", pilot.work)
        revenues, work = instance.cpes * found.spreads.mean, work - runs * found.work
        return np.array([revenues, revenues + sampler.costs(lists) - targets(found)])

    def worth(figures: Floats, slack: float = 0.0) -> float:
        excess = np.maximum(figures[1] - slack * instance.budgets, 0)
        return float(figures[0].sum() - _PENALTY * excess.sum())

    best = tuple(tuple(sorted(users.tolist())) for users in seeds)
    known, seen = measured(best, count), {best}
    luck, pools = measured(best, _SCREEN_RUNS) - known, [own.tolist() for own in offers]
    for _ in range(4 * screens):  # many changes break a rule, or were tried before
        trial = _changed(best, pools, floors, sampler, random)
        if work < 0 or len(seen) > screens:
            break
        if trial is None or trial in seen:
            continue
        seen.add(trial)
        screened = measured(trial, _SCREEN_RUNS)
        if worth(screened - luck, _SCREEN_SLACK) > worth(known):
            found = measured(trial, count)
            if worth(found) > worth(known):
                pools = [[*{*pool, *own}] for pool, own in zip(pools, best, strict=True)]
                best, known, luck = trial, found, screened - found
    return [np.array(users, np.int64) for users in best]


def _changed(
    allocation: Allocation,
    pools: list[list[int]],
    floors: list[dict[int, float]],
    sampler: JointSampler,
    random: np.random.Generator,
) -> Allocation | None:
    """One to three times: an ad takes a user, maybe another ad's, and may let some go.

    `floors` has what each ad spends on a user at least: its cost and its own engagement.
    """
    instance, lists = sampler.instance, [set(users) for users in allocation]
    required = {user for users in instance.required for user in users.tolist()}
    loose = {user for users in allocation for user in users} - required
    for ad in random.integers(len(lists), size=int(random.integers(4)) or 1).tolist():
        for _ in range(random.binomial(2, 0.5)):
            if own := sorted(lists[ad] - required):
                lists[ad].remove(own[random.integers(len(own))])
        if users := sorted({*pools[ad], *loose} - lists[ad] - required):
            user = users[random.integers(len(users))]
            lists = [own - {user} for own in lists]
            lists[ad].add(user)
    for terms, least, hired in zip(instance.advertisers, floors, lists, strict=True):
        if sum(least[user] for user in hired) > BUDGET_SLACK * terms.budget or len(hired) > (
            terms.max_seeds if terms.max_seeds is not None else np.inf
        ):
            return None
    return tuple(tuple(sorted(users)) for users in lists)
