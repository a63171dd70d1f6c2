"""A log's times as whole ticks since each item's first action."""

from dataclasses import dataclass

import numpy as np

from revmax.core.actions import Actions
from revmax.core.arrays import Ints

_ON_GRID = 0.75  # of the actions; the rest may have finer times, which are rounded down
_SLACK = 0.12  # months differ by a tenth, and days by an hour when the clocks change
_MOST_TICKS = 2**40  # sums of ticks stay exact as floats


@dataclass(frozen=True, eq=False)
class Clock:
    tick: float
    """In microseconds."""
    ages: Ints
    """Each action's tick, from 0 for its item's first."""
    ends: Ints
    """For each item, the number of ticks that the log covers."""


def clock_of(actions: Actions) -> Clock:
    """The tick is the step to which times were rounded, be it a second, a day or a month."""
    times = actions.times
    ages, ends = _since_launch(actions, times)
    tick = max(int(np.gcd.reduce(ages)), 1 + int(ends.max()) // _MOST_TICKS)
    if (grid := _uneven_grid(times)) and grid[0] > (1 + _SLACK) * tick:
        ages, ends = _since_launch(actions, grid[1])
        return Clock(grid[0], ages, ends + 1)
    return Clock(tick, ages // tick, ends // tick + 1)


def _since_launch(actions: Actions, times: Ints) -> tuple[Ints, Ints]:
    """Each action's time, and for each item the log's last, from the item's first action."""
    launches = np.full(actions.n_items, times.max())
    np.minimum.at(launches, actions.items, times)
    return times - launches[actions.items], times.max() - launches


def _uneven_grid(times: Ints) -> tuple[float, Ints] | None:
    """The step and each time's place, if most actions crowd on nearly evenly spaced times."""
    moments, crowds = np.unique(times, return_counts=True)
    least = max(2, _quantile(crowds, crowds, 1 - _ON_GRID))
    moments, crowds = moments[crowds >= least], crowds[crowds >= least]
    if len(moments) < 3 or crowds.sum() < _ON_GRID * len(times):
        return None
    gaps = np.diff(moments)
    step = _quantile(gaps, crowds[1:], 0.5)
    steps = np.round(gaps / step).astype(np.int64)
    even = (steps > 0) & (np.abs(gaps / step - steps) < _SLACK)
    if crowds[1:][even].sum() < _ON_GRID * crowds[1:].sum():
        return None
    places = np.r_[0, np.cumsum(steps)]
    before = np.maximum(np.searchsorted(moments, times, "right") - 1, 0)
    latest = np.r_[np.maximum(places[1:] - 1, places[:-1]), _MOST_TICKS]
    return step, np.minimum(places[before] + (times - moments[before]) // step, latest[before])


def _quantile(values: Ints, weights: Ints, share: float) -> int:
    order = np.argsort(values)
    running = np.cumsum(weights[order])
    return int(values[order[np.searchsorted(running, share * running[-1])]])
