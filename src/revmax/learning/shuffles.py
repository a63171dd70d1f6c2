"""Logs from which a reason for acting together has been taken, and how much influence they show."""

from dataclasses import dataclass, replace

import numpy as np

from revmax.core.actions import Actions
from revmax.core.arrays import Floats
from revmax.learning.chain import Posterior, arrived
from revmax.learning.timeline import Timeline, position_of

RANGE = (0.05, 0.95)
"""The quantiles of every range."""
_CLEAR_EXCESS = 0.01  # of the actions; a short chain on a log without influence strays less
_TASTE_LEAVES = 1 / 3
"""Of the odds, with times shuffled. Simulated influence leaves far less, and taste about all."""
_LEAST_SHARE = 0.005  # keeps odds finite


@dataclass(frozen=True)
class Explained:
    """Shares of a log's actions that a lead caused."""

    share: float
    low: float
    high: float
    prompt: float
    """Those caused within the median delay of the log as it is."""
    odds: float
    """`prompt` over the share that came after an item's launch with no lead for a cause."""


def with_users_shuffled(actions: Actions, rng: np.random.Generator) -> Actions:
    """The users are dealt anew among all actions. Each stays as active, and links mean nothing."""
    count = len(actions.starts) - 1
    users = rng.permutation(np.repeat(np.arange(count), np.diff(actions.starts)))
    return Actions.first_of(users, actions.items, actions.times, count, actions.n_items)


def with_times_shuffled(actions: Actions, rng: np.random.Generator) -> Actions:
    """Each item's times are dealt anew among its users. Shared taste stays, and order goes."""
    times = np.empty_like(actions.times)
    dealt = np.lexsort((rng.random(len(actions)), actions.items))
    times[np.argsort(actions.items, kind="stable")] = actions.times[dealt]
    return replace(actions, times=times)


def median_delay(log: Timeline, fit: Posterior) -> float:
    return float(np.interp(0.5, np.r_[0, np.cumsum(fit.delays.mean(axis=0))], log.bin_times))


def explained(fit: Posterior, bins: Floats, median: float) -> Explained:
    """`bins` and `median` are in microseconds."""
    low, high = np.quantile(fit.influenced, RANGE).tolist()
    within = arrived(position_of(np.array([median]), bins), fit.caused)[0]
    odds = within / max(float(fit.alone), _LEAST_SHARE)
    return Explained(float(fit.influenced.mean()), low, high, float(within), float(odds))


def verdict(explained: dict[str, Explained], forecasts_better: bool) -> str:
    """`none`, `taste` where it can't be told from shared taste, or `influence`."""
    real, users, times = (explained[key] for key in ("log", "users_shuffled", "times_shuffled"))
    if real.low - users.high <= (0 if forecasts_better else _CLEAR_EXCESS):
        return "none"
    return "taste" if times.odds >= _TASTE_LEAVES * real.odds else "influence"
